"""The folder of runs, and the name of a new run in it."""

import csv
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from labctl.bench.config import CONFIG_FILE, Config
from labctl.bench.planning.plan import plan_steps
from labctl.bench.running.record import MANIFEST_FILE, read_manifest
from labctl.console.entry import thickness_text
from labctl.data.files import read_text
from labctl.data.limits import MAX_JSON_BYTES
from labctl.errors import InputError
from labctl.report import RESULT_FILES
from labctl.report.comparison import COMPARISON_FILES
from labctl.series.files import SERIES_FILES, STATISTICS_FILE

_LONGEST_NAME = 32


@dataclass(frozen=True)
class PastRun:
    folder: Path
    started: str = ""  # in local time
    name: str = ""
    thickness: str = ""
    model: str = ""
    is_simulated: bool = False
    has_result: bool = False
    progress: tuple[int, int] | None = None  # sweeps taken and planned, where there is no result
    trouble: str = ""  # why it cannot be read
    members: int = 0  # of a series
    dk: str = ""
    df: str = ""
    has_failed: bool = False

    @property
    def has_curves(self) -> bool:
        return self.has_result and not self.members

    @property
    def is_unfinished(self) -> bool:
        return self.progress is not None and self.progress[0] < self.progress[1]


def new_folder(parent: Path, *words: str) -> Path:
    """Return a path that is not there yet, named by the words' plain letters and digits."""
    parts = ("-".join(re.findall(r"[A-Za-z0-9]+", each))[:_LONGEST_NAME] for each in words)
    name = "_".join(filter(None, (part.strip("-") for part in parts)))
    names = (name if number == 1 else f"{name}_{number}" for number in count(1))
    return next(parent / each for each in names if not (parent / each).exists())


def past_runs(runs: Path) -> tuple[PastRun, ...]:
    """Return the runs in a folder, the latest first."""
    found = [_past_run(manifest.parent) for manifest in runs.glob(f"*/{MANIFEST_FILE}")]
    return tuple(sorted(found, key=lambda run: (run.started, run.folder.name), reverse=True))


def _past_run(folder: Path) -> PastRun:
    try:
        manifest, config = read_manifest(folder), Config.load(folder / CONFIG_FILE)
        started = datetime.fromisoformat(str(manifest.get("started"))).astimezone()
        has_result = all(
            (folder / name).is_file() for name in (SERIES_FILES if config.series else RESULT_FILES)
        )
        taken = [] if has_result else [(folder / x.file).is_file() for x in plan_steps(config)]
    except (InputError, ValueError) as error:
        return PastRun(folder, name=folder.name, trouble=str(error))
    return PastRun(
        folder,
        f"{started:%Y-%m-%d %H:%M:%S}",
        config.sample.name,
        thickness_text(config),
        config.model,
        bool(manifest.get("simulated")),
        has_result,
        None if has_result else (sum(taken), len(taken)),
        members=config.series.members if config.series else 0,
        **(_values(folder, bool(config.series)) if has_result else {}),
    )


def _values(folder: Path, is_series: bool) -> dict[str, Any]:
    """Return Dk and Df as the report gives them first, or a series' means, if they are valid."""

    def rows(name: str) -> list[dict[str, str]]:
        return list(csv.DictReader(read_text(folder / name, MAX_JSON_BYTES).splitlines()))

    found: dict[str, Any] = {}
    with suppress(InputError, ValueError, KeyError, TypeError, csv.Error):  # opening it mends it
        if is_series:
            found["has_failed"] = any(row["passed"] == "0" for row in rows(COMPARISON_FILES[0]))
            means = {row["quantity"]: row["mean"] for row in rows(STATISTICS_FILE)}
            dk, df = means["eps_re"], means["eps_loss_tangent"]
        else:
            facts = json.loads(read_text(folder / "summary.json", MAX_JSON_BYTES))
            found["has_failed"] = "passed" in facts and not facts["passed"]
            eps = facts["reported" if "reported" in facts else "headline"]["parameters"]["eps"]
            dk, df = (eps["re"], eps["loss_tangent"]) if eps["valid"] else ("", "")
        found["dk"] = f"{float(dk):#.4g}"
        found["df"] = f"{float(df):z.4f}"
    return found
