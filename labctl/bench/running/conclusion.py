"""A whole run: its sweeps, its result, and the files that hold that."""

from dataclasses import dataclass
from pathlib import Path

from labctl.bench.config import ConfigFile
from labctl.bench.driving.locks import folder_lock
from labctl.bench.events import Event, Operator, Request, SweepSaved
from labctl.bench.running.runner import acquire
from labctl.bench.running.worker_thread import work_the_bench
from labctl.extraction.result import Result
from labctl.pipeline.extract import extract
from labctl.report import ALL_RESULT_FILES, result_texts
from labctl.report.keeping import Stored, keep
from labctl.series.ahead import Ahead
from labctl.series.extraction import Runner, in_turn
from labctl.series.files import extract_series, keep_series
from labctl.series.statistics import Series
from labctl.series.table import SERIES_FILE, read_table


@dataclass(frozen=True)
class _Following:
    """An operator who passes everything on, and has a series extracted as its members settle."""

    person: Operator
    ahead: Ahead

    def tell(self, event: Event) -> None:
        if isinstance(event, SweepSaved):
            self.ahead.reach(event.settled)
        self.person.tell(event)

    def ask(self, request: Request) -> None:
        self.person.ask(request)


def measure(file: ConfigFile, folder: Path, resume: bool, person: Operator) -> Ahead:
    """Take a run's sweeps, and return what has been extracted of a series meanwhile."""
    ahead = Ahead(folder)
    try:
        work_the_bench(
            lambda relay, control: acquire(file, folder, relay, resume, control),
            _Following(person, ahead),
        )
    finally:
        ahead.stop()
    return ahead


def conclude(folder: Path) -> tuple[Result, Stored]:
    """Extract a finished run, and see that its folder holds this result."""
    with folder_lock(folder):
        result = extract(folder)
        return result, store(result, folder)


def conclude_series(folder: Path, runner: Runner = in_turn) -> tuple[Series, Stored]:
    """Do the same for a run that is a series."""
    with folder_lock(folder):
        series = extract_series(read_table(folder / SERIES_FILE, {}), folder, runner)
        return series, keep_series(series, folder, folder.resolve().name)


def store(result: Result, folder: Path) -> Stored:
    return keep(result_texts(result), folder, ALL_RESULT_FILES)
