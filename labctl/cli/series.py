"""Extracting a series on all cores, and showing what it says."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from labctl.cli.app import BAD_INPUT, FAILED_VERIFICATION
from labctl.cli.batch import run_all
from labctl.cli.terminal import batch_progress, say, show_json, show_table
from labctl.data.files import require_room
from labctl.report import wording
from labctl.report.keeping import Stored
from labctl.report.plots.comparison import Sample
from labctl.series.extraction import RESULTS_FOLDER, RowJob, Runner
from labctl.series.files import SERIES_FILES, extract_series, keep_series
from labctl.series.statistics import Series
from labctl.series.table import read_table
from labctl.series.wording import caption, findings, row_title, statistics_table

_STYLES = {"good": "bold green", "caution": "yellow", "bad": "bold red", "neutral": "bold"}
_MAX_FAILURES = 5


def extract_table(
    table: Path, keys: Mapping[str, object], out: Path | None, exports: Sequence[str], as_json: bool
) -> int:
    """Extract the files that a table lists, and return the exit status."""
    rows = read_table(table, keys)
    if out:
        require_room(out, [*SERIES_FILES, RESULTS_FOLDER])
    series = extract_series(rows, out, partial(with_progress, as_json, run_all), exports)
    stored = keep_series(series, out, table.name) if out else Stored(())
    return show_series(series, stored, out, as_json)


def with_progress(as_json: bool, runner: Runner, jobs: Sequence[RowJob]) -> Iterator[Sample | str]:
    with batch_progress(len(jobs), on_stderr=as_json) as finished:
        for job, outcome in zip(jobs, runner(jobs), strict=True):
            finished(job.row.name, outcome if isinstance(outcome, str) else None)
            yield outcome


def show_series(series: Series, stored: Stored, folder: Path | None, as_json: bool) -> int:
    """Print what a series shows and what was written, and return the exit status."""
    if as_json:
        each = zip(series.rows, series.facts, series.outcomes, strict=True)
        show_json({row.name: facts or {"error": error} for row, facts, error in each})
    else:
        _show(series)
        if stored.written:
            say(f"Wrote {', '.join(stored.written)} and the folder {RESULTS_FOLDER} to {folder}")
    if stored.remark:
        say(stored.remark, on_stderr=as_json)
    if not all(series.facts):
        return BAD_INPUT
    return 0 if series.passed.all() else FAILED_VERIFICATION


def _show(series: Series) -> None:
    say("")
    if series.main:
        is_simulated = any(each and each["simulated"] for each in series.facts)
        say(f"{caption(series)}{' (simulated)' if is_simulated else ''}:")
        show_table(*statistics_table(series, series.main))
    for tone, text in findings(series):
        say(text, _STYLES[tone])
    failures = [
        f"{row_title(series, i)}: {verdict}"
        for i, facts in enumerate(series.facts)
        if facts
        for passed, verdict in wording.pass_fail_tests(facts)
        if not passed
    ]
    for line in failures[:_MAX_FAILURES]:
        say(line, "red")
    if len(failures) > _MAX_FAILURES:
        say(f"{len(failures) - _MAX_FAILURES} more tests failed.", "red")
