"""Each sweep of a run is checked as it arrives, against those that were saved before it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from calibration import thresholds
from calibration.comparison import changes, is_unchanged, passed_share
from calibration.error_model import CalibrationError
from calibration.lines import line_index
from calibration.one_port import require_plate
from labctl.arrays import Complex
from labctl.correction.corrected_dataset import correct_dataset
from labctl.correction.unturned_horns import FLAG as UNTURNED
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.standards import CalibrationSpec, WireGrid
from labctl.errors import InputError
from labctl.loading.sources import Sources
from labctl.physics.incidence import Incidence

_MAX_TURN_CHECKS = 4  # of TM sweeps; each one solves the calibrations again


@dataclass(frozen=True)
class SweepFault:
    """What a sweep shows to be wrong, and which of the operator's tasks would mend it."""

    text: str  # full sentences: what was seen, and what it probably means
    cause: Literal["holder", "line", "horns"] = "holder"


def sweep_fault(dataset: Dataset, folder: Path, name: str) -> SweepFault | None:
    """Check the file `name`, which has just been saved. `dataset` may name files still to come.

    A file that cannot be compared gives None, and is left for the extraction to refuse.
    """
    with np.errstate(all="ignore"), suppress(InputError, ValueError):
        return next(_Arrival(dataset, folder, name).faults(), None)
    return None


def _missing(thing: str, seen: str) -> SweepFault:
    return SweepFault(f"{seen}, so the {thing} is probably not in the holder.")


def _sweeps_of(stated: CalibrationSpec, is_plate: bool) -> list[str | None]:
    repeats = (each.file for each in stated.repeats if (each.of == "plate") == is_plate)
    return [stated.plate.file if is_plate else stated.holder, *repeats]


class _Arrival:
    """One new sweep, among the files of its dataset that exist so far."""

    def __init__(self, dataset: Dataset, folder: Path, name: str) -> None:
        self._dataset, self._folder, self._name = dataset, folder, name
        self._sources = Sources(folder)
        self._s = self._sources[name].s
        self._calibrations = {
            stated: each.polarization
            for each in dataset.measurements
            if isinstance(stated := dataset.calibration_of(each), CalibrationSpec)
        }

    def faults(self) -> Iterator[SweepFault]:
        for stated, polarization in self._calibrations.items():
            yield from self._as_standard(stated, polarization == "TM")
        for each in self._dataset.measurements:
            if each.is_crossed:
                yield from self._as_crossed_reference(each)
            elif self._name == each.file:
                yield from self._as_sample(each)
            elif self._name in (each.empty, each.plate):
                yield from self._as_reference(each)
            elif self._name in each.reference_again and not each.theta:
                yield from self._as_repeat([each.reference, *each.reference_again], is_plate=False)

    def _earlier(self, name: str | None) -> Complex | None:
        """Return another file's S, if it exists and has the new sweep's ports and points."""
        if not name or not self._sources.exists(name):
            return None
        return s if (s := self._sources[name].s).shape == self._s.shape else None

    def _parallel_thru(self) -> Complex | None:
        """Return the first other thru, which shows what passes between parallel horns."""
        thrus = (self._earlier(x.thru) for x in self._calibrations if x.thru != self._name)
        return next((each for each in thrus if each is not None), None)

    def _as_standard(self, stated: CalibrationSpec, is_tm: bool) -> Iterator[SweepFault]:
        name, s = self._name, self._s
        if (thru := self._earlier(stated.holder)) is None:
            return
        other = self._parallel_thru() if name == stated.thru else None
        if other is not None and passed_share(s, other) < thresholds.MAX_BLOCKED_TRANSMISSION:
            yield SweepFault(
                "The empty holder transmits far less than it did before the horns were turned. "
                "Probably only one horn was turned, or the holder is not empty.",
                "horns",
            )
        if name == stated.thru or name in (line.file for line in stated.lines):
            yield from self._lines(stated, thru)
        if name == stated.plate.file and stated.method == "plate":
            try:
                require_plate(thru[:, 0, 0], s[:, 0, 0])
            except CalibrationError:
                yield _missing("metal plate", "This sweep looks like that of the empty holder")
        elif name in (stated.plate.file, stated.match):
            if passed_share(s, thru) > thresholds.MAX_BLOCKED_TRANSMISSION:
                thing = "absorber" if name == stated.match else "metal plate"
                yield _missing(thing, "The beam is not blocked in this sweep")
        elif stated.grid and name in (stated.grid.aligned, stated.grid.rolled):
            yield from self._as_grid(stated.grid, thru, is_tm)
        elif name == stated.thru_again:
            yield from self._as_repeat(_sweeps_of(stated, is_plate=False), is_plate=False)
        for each in stated.repeats:
            if name == each.file:
                is_plate = each.of == "plate"
                yield from self._as_repeat(_sweeps_of(stated, is_plate), is_plate)

    def _lines(self, stated: CalibrationSpec, thru: Complex) -> Iterator[SweepFault]:
        lines = [(s, x.length) for x in stated.lines if (s := self._earlier(x.file)) is not None]
        if not lines:
            return
        least = thresholds.MIN_EMPTY_TRANSMISSION
        if max(passed_share(s, thru) for s, _ in lines) > 1 / least:
            yield SweepFault(
                "The thru transmits much less than the line, so the holder is probably not empty."
            )
        fixture, f = self._dataset.fixture, self._sources[self._name].frequency_hz
        kz = Incidence.at(f, cutoff_hz=fixture.cutoff_hz).kz
        try:
            for each in lines:
                line_index(kz, thru, [each], fixture.index, fixture.is_free_space)
        except CalibrationError as error:
            seen = str(error).partition(";")[0]
            yield SweepFault(
                f"{seen[0].upper()}{seen[1:]}. The horn was probably not moved back by that "
                "distance for the line, or not returned for the thru.",
                "line",
            )

    def _as_grid(self, grid: WireGrid, thru: Complex, is_tm: bool) -> Iterator[SweepFault]:
        s, is_single = self._s, self._s.shape[-1] == 2
        if is_unchanged(s, thru, thru, is_normal=True):
            yield _missing("wire grid", "This sweep looks like that of the empty holder")
        is_blocked = passed_share(s, thru) < thresholds.MIN_EMPTY_TRANSMISSION
        if is_single and is_tm and not is_blocked:
            yield SweepFault(
                "The wire grid should block TM, but it transmits. The horns were probably not "
                "turned to TM.",
                "horns",
            )
        if is_single and is_blocked and not is_tm:
            yield SweepFault(
                "The wire grid should transmit TE, but it blocks it. Its wires must lie along the "
                "sample's x axis, and the horns must stand in TE."
            )
        other = self._earlier(grid.rolled if self._name == grid.aligned else grid.aligned)
        if other is not None and changes(s, other, thru)[0] < thresholds.MIN_GRID_CONTRAST / 2:
            yield SweepFault(
                "The wire grid gives the same sweep at both rolls, so it was probably not rolled."
            )

    def _as_crossed_reference(self, each: MeasurementSpec) -> Iterator[SweepFault]:
        if each.grid is None or (thru := self._parallel_thru()) is None:
            return
        passed, limit = passed_share(self._s, thru), thresholds.MAX_CROSSED_TRANSMISSION
        if self._name == each.reference and passed > limit:
            yield SweepFault(
                "Crossed horns should pass almost nothing, but this sweep is nearly as strong as "
                "with parallel horns. The horn was probably not turned.",
                "horns",
            )
        if self._name == each.grid.rolled and passed < limit:
            yield SweepFault(
                "The rolled wire grid should couple the crossed horns, but almost nothing passes. "
                "The grid is probably not in the holder, or it was not rolled."
            )
        empty = self._earlier(each.empty) if each.geometry != "bistatic" else None
        is_standard = self._name in (each.plate, each.grid.aligned)
        if is_standard and empty is not None and is_unchanged(self._s, empty, thru, True):
            thing = "metal plate" if self._name == each.plate else "wire grid"
            yield _missing(thing, "This sweep looks like that of the empty holder")

    def _as_reference(self, each: MeasurementSpec) -> Iterator[SweepFault]:
        reference, leakage = self._earlier(each.reference), self._earlier(each.leakage)
        if reference is None or leakage is None:
            return
        if passed_share(leakage, reference) > thresholds.MAX_BLOCKED_TRANSMISSION:
            seen = "The sweeps of the empty holder and of the plate are much alike at this angle"
            if self._name == each.plate:
                yield _missing("metal plate", seen)
            yield SweepFault(f"{seen}, so the holder is probably not empty.")

    def _as_repeat(self, names: list[str | None], is_plate: bool) -> Iterator[SweepFault]:
        """Compare with the first of `names`, and with the latest, as a long series drifts far."""
        if (first := self._earlier(names[0])) is None:
            return
        others = [x for x in names if x and x != self._name and self._sources.exists(x)]
        latest = self._earlier(max(others, key=lambda x: self._dataset.swept_at.get(x, -np.inf)))
        found = (changes(self._s, x, x) for x in (first, latest) if x is not None)
        if (
            min(max(passed / 2, reflected) for passed, reflected in found)
            > thresholds.MAX_SLIP_DRIFT
        ):
            meant = "the plate has moved" if is_plate else "the sample is still in the holder"
            yield SweepFault(
                "This repeat differs from the first sweep by more than drift explains. Probably "
                f"{meant}, or a horn or a cable has moved."
            )

    def _as_sample(self, each: MeasurementSpec) -> Iterator[SweepFault]:
        stated, stack = self._dataset.calibration_of(each), each.stack or self._dataset.stack
        empty, plate = each.empty, each.plate
        if isinstance(stated, CalibrationSpec) and not each.reference:
            empty, plate = stated.holder, stated.plate.file
        rivals = []
        if each.geometry != "bistatic":
            rivals.append(("the empty holder", self._earlier(empty)))
        if stack and stack.backing:
            rivals.append(("the bare plate", self._earlier(plate)))
        for what, s in rivals:
            gain = self._earlier(plate) if self._s.shape[-1] == 1 else s
            if (
                s is not None
                and gain is not None
                and is_unchanged(self._s, s, gain, not each.theta)
            ):
                yield _missing("sample", f"This sweep looks like that of {what}")
        if each.polarization == "TM" and each.theta and self._are_horns_unturned(each):
            yield SweepFault(
                "This TM sweep is the same as the TE sweep at this angle, although this sample "
                "should treat them differently. The horns were probably not turned.",
                "horns",
            )

    def _are_horns_unturned(self, new: MeasurementSpec) -> bool:
        dataset, exists = self._dataset, self._sources.exists
        parallel = [x for x in dataset.measurements if not x.is_crossed and exists(x.file)]
        if sum(x.polarization == "TM" and x.theta != 0 for x in parallel) > _MAX_TURN_CHECKS:
            return False

        def so_far(each: MeasurementSpec) -> MeasurementSpec:
            stated = dataset.calibration_of(each)
            if isinstance(stated, CalibrationSpec):
                stated = stated.model_copy(update={"thru_again": None, "repeats": ()})
            return each.model_copy(update={"calibration": stated, "reference_again": ()})

        wanted = [x for x in parallel if (x.theta, x.phi) in ((new.theta, new.phi), (0, 0))]
        part = dataset.model_copy(update={"measurements": tuple(map(so_far, wanted))})
        return UNTURNED in correct_dataset(part, self._folder, self._sources).flags
