"""The manual's examples print what it says that they do. `make docs` checks its links."""

import pytest

from labctl.extraction.flags import FLAGS
from labctl.extraction.models import MODELS
from tests.manual import agrees, follow
from tests.support import ROOT

DOCS = ROOT / "docs"
WORKED = [
    ROOT / "README.md",
    *(DOCS / f"{name}.md" for name in ("tutorial", "symptoms", "python")),
    *sorted((DOCS / "jobs").glob("*.md")),
]


@pytest.mark.parametrize("page", WORKED, ids=lambda page: page.stem)
def test_a_reader_can_follow(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert follow(page) > 0


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("eps   2.532 ± 0.004 at 40 points, all valid", True),
        ("eps 2.55 ± 0.003 at 40 points, all valid", False),
        ("eps 2.53 ± 0.03 at 40 points, all valid", False),
        ("eps 2.53 ± 0.003 at 39 points, all valid", False),
        ("mu 2.53 ± 0.003 at 40 points, all valid", False),
    ],
)
def test_a_shown_line_allows_only_small_changes(printed, expected):
    assert agrees("eps 2.53 ± 0.003 at 40 points, …", printed) == expected


def test_every_flag_and_model_is_described():
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md"))
    assert [name for name in (*FLAGS, *MODELS) if f"`{name}`" not in manual] == []
