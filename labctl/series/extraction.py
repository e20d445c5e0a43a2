"""Extracting the rows of a series one by one. They share their standards and their calibration."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from calibration.thresholds import FEW_REPEATS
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
LEAST_REFERENCES = FEW_REPEATS + 1  # repeats, so that a member's drift has a measured rate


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
    """It holds the standards of the last row, so that the next need not read and solve them."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._standards: dict[str, RawSweep] = {}

    def outcomes(self, jobs: Iterable[RowJob]) -> Iterator[Sample | str]:
        for job in jobs:
            try:
                yield self.sample(job)
            except InputError as error:
                yield str(error)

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
            dataset = _with_own_references(dataset, sources.exists)
        result = extracted(path, dataset, sources)
        self._folder = path.parent
        self._standards = {name: sources[name] for name in _standards(dataset, path.parent)}
        return result


def in_turn(jobs: Sequence[RowJob]) -> Iterator[Sample | str]:
    """Run the jobs in this process, and yield each one's sample or error message."""
    return Extractor().outcomes(jobs)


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


def _with_own_references(dataset: Dataset, exists: Callable[[str], bool]) -> Dataset:
    """Keep the repeats of each reference up to the first that follows this member's sweeps.

    Later ones say nothing of its drift, and without them its result is final while the run goes on.
    """

    def time(name: str) -> float:
        return dataset.swept_at.get(name, math.inf)

    last = max(time(each.file) for each in dataset.measurements)

    def own(files: Iterable[str | None]) -> list[str]:
        kept: list[str] = []
        for name in filter(exists, sorted(filter(None, files), key=time)):
            kept.append(name)
            if len(kept) >= LEAST_REFERENCES and time(name) > last:
                break
        return kept

    def standards(stated: CalibrationSpec | str | None) -> dict[str, object]:
        if not isinstance(stated, CalibrationSpec):
            return {}
        repeats = {each.file: each for each in stated.repeats}
        kept = own([*repeats, stated.thru_again])
        update = {
            "repeats": tuple(repeats[name] for name in kept if name in repeats),
            "thru_again": stated.thru_again if stated.thru_again in kept else None,
        }
        return {"calibration": stated.model_copy(update=update)}

    def measurement(each: MeasurementSpec) -> MeasurementSpec:
        again = {"reference_again": tuple(own(each.reference_again))}
        return each.model_copy(update=standards(each.calibration) | again)

    measurements = {"measurements": tuple(map(measurement, dataset.measurements))}
    return dataset.model_copy(update=standards(dataset.calibration) | measurements)
