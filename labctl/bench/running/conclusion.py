"""The result of a finished run, and the files that hold it."""

from pathlib import Path

from labctl.bench.driving.locks import folder_lock
from labctl.extraction.result import Result
from labctl.pipeline.extract import extract
from labctl.report import ALL_RESULT_FILES, result_texts
from labctl.report.keeping import Stored, keep
from labctl.series.extraction import Runner, in_turn
from labctl.series.files import extract_series, keep_series
from labctl.series.statistics import Series
from labctl.series.table import SERIES_FILE, read_table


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
