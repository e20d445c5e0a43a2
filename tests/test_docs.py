"""The manual's commands and examples run, and its lists hold."""

import re
import shlex

from typer.testing import CliRunner

from labctl.cli.app import app
from labctl.extraction.flags import FLAGS
from labctl.extraction.models import MODELS
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def succeeds(*arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, (arguments, done.output)


def test_the_readmes_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line for block in blocks(PAGES[0], "sh") for line in block.splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("labctl ")]
    assert len(commands) > 5
    for arguments in commands:
        succeeds(*arguments)


def test_the_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeeds("init")
    names = {}
    exec("\n".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert names["normal"].nports == 4


def test_every_flag_and_model_is_described():
    manual = "".join(map(text, PAGES))
    assert [name for name in (*FLAGS, *MODELS) if f"`{name}`" not in manual] == []
