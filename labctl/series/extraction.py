"""Extracting the rows of a series one by one. They share their standards and their calibration."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from labctl.correction.calibrations import groups_of
from labctl.data.readers.raw_sweep import RawSweep
from labctl.data.results import json_text
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.standards import CalibrationSpec
from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.loading.inputs import dataset_for
from labctl.loading.sources import Sources
from labctl.pipeline.extract import extracted
from labctl.report import REPORT_FILE, RESPONSE_FILE, SUMMARY_FILE, result_texts
from labctl.report.exports import write_export
from labctl.report.keeping import keep
from labctl.report.plots.comparison import Sample
from labctl.report.wording import Summary
from labctl.series.table import Row, table_at

RESULTS_FOLDER = "results"  # with a folder for each row


@dataclass(frozen=True)
class RowJob:
    """A row, and the series' folder if its own result is to be written."""

    row: Row
    folder: Path | None = None
    exports: Sequence[str] = ()

    @property
    def source(self) -> Path:
        return self.row.source


Runner = Callable[[Sequence[RowJob]], Iterable[Sample | str]]


class Extractor:
    """It holds the standards of the last row, so that they are read and solved only once."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._standards: dict[str, RawSweep] = {}

    def sample(self, job: RowJob) -> Sample:
        try:
            result = self.result(job.row)
        except InputError as error:
            raise InputError(f"{job.row.place}: {error}") from None
        sample = Sample.of(result)
        if job.folder:
            _write(result, sample.facts, job.folder / RESULTS_FOLDER / job.row.name, job.exports)
        return sample

    def result(self, row: Row) -> Result:
        if table_at(row.source) and not any(key.startswith("measurements") for key in row.keys):
            raise InputError(f"{row.source}: is a series itself; extract it alone")
        path, dataset = dataset_for(row.source, converted(row.keys, Dataset, MeasurementSpec))
        sources = Sources(path.parent, self._standards if path.parent == self._folder else None)
        if row.is_of_a_run:
            dataset = _with_references_so_far(dataset, sources.exists)
        result = extracted(path, dataset, sources)
        self._folder = path.parent
        self._standards = {name: sources[name] for name in _standards(dataset, path.parent)}
        return result


def in_turn(jobs: Sequence[RowJob]) -> Iterator[Sample | str]:
    """Run the jobs in this process, and yield each one's sample or error message."""
    extractor = Extractor()
    for job in jobs:
        try:
            yield extractor.sample(job)
        except InputError as error:
            yield str(error)


def _write(result: Result, facts: Summary, folder: Path, exports: Sequence[str]) -> None:
    """Write the values alone. A report of each row would hold the plotting library again."""
    large = (REPORT_FILE, RESPONSE_FILE) if result.parameters else (REPORT_FILE,)
    texts = result_texts(result) | {SUMMARY_FILE: partial(json_text, facts)}
    keep({name: text for name, text in texts.items() if name not in large}, folder)
    for kind in exports:
        write_export(result, folder / kind, kind)


def _standards(dataset: Dataset, folder: Path) -> Iterator[str]:
    for stated in (group.stated for group in groups_of(dataset, folder)):
        yield from (*stated.files, *(each.file for each in stated.repeats))
        yield from filter(None, [stated.thru_again])
    for each in dataset.measurements:
        yield from filter(None, (each.reference, *each.reference_again))


def _with_references_so_far(dataset: Dataset, exists: Callable[[str], bool]) -> Dataset:
    """Leave out the repeats of the references that a run has not swept yet."""

    def taken(stated: CalibrationSpec | str | None) -> dict[str, object]:
        if not isinstance(stated, CalibrationSpec):
            return {}
        last = stated.thru_again if stated.thru_again and exists(stated.thru_again) else None
        repeats = tuple(each for each in stated.repeats if exists(each.file))
        return {"calibration": stated.model_copy(update={"repeats": repeats, "thru_again": last})}

    def so_far(each: MeasurementSpec) -> MeasurementSpec:
        again = {"reference_again": tuple(filter(exists, each.reference_again))}
        return each.model_copy(update=taken(each.calibration) | again)

    measurements = {"measurements": tuple(map(so_far, dataset.measurements))}
    return dataset.model_copy(update=taken(dataset.calibration) | measurements)
