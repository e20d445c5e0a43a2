"""Each calibration of a dataset is read from its files, solved once, and checked."""

import hashlib
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration import checks, thresholds
from calibration.checks import Check
from calibration.drift import Drift, Repeat, transmission_change
from calibration.error_model import CalibrationError
from calibration.method import Calibration
from calibration.methods import METHODS
from calibration.reciprocity import switch_effect
from calibration.standards import EmptyFixture, Grid, Standards
from labctl.arrays import Complex, Mask
from labctl.correction.drift import Repeated
from labctl.correction.reused_calibration import Reused, reused
from labctl.data.readers.raw_sweep import RawSweep
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.standards import CalibrationSpec
from labctl.errors import InputError
from labctl.loading.grids import describe, holds
from labctl.loading.sources import Sources
from labctl.loading.sweeps import SweepReader
from labctl.physics.beam import plate_factor

_LATEST: deque[tuple[RawSweep, bytes, Calibration]] = deque(maxlen=2)  # one for each polarization


@dataclass(frozen=True)
class CalibrationGroup:
    """A calibration as the dataset states it, and the measurements that it serves."""

    stated: CalibrationSpec
    served: list[MeasurementSpec]
    origin: Reused | None

    @property
    def samples(self) -> list[str]:
        """The files of the sweeps at normal incidence."""
        return [each.file for each in self.served if not each.reference]


def groups_of(dataset: Dataset, folder: Path) -> list[CalibrationGroup]:
    """Return the dataset's distinct calibrations, with those that it reuses looked up."""
    found: dict[CalibrationSpec, CalibrationGroup] = {}
    origins: dict[tuple[str, object], Reused] = {}
    for each in dataset.measurements:
        stated, origin = dataset.calibration_of(each), None
        if isinstance(stated, str):
            if (key := (stated, each.polarization)) not in origins:
                origins[key] = reused(dataset, each, folder, stated)
            stated, origin = origins[key].standards, origins[key]
        # One horn's calibration has nothing to say of a sweep from horn to horn.
        if stated and not (stated.method == "plate" and each.reference):
            found.setdefault(stated, CalibrationGroup(stated, [], origin)).served.append(each)
    return list(found.values())


def labels(groups: list[CalibrationGroup]) -> list[str]:
    """Return what goes before a remark, to tell which of several calibrations it is about."""
    return [f"with {each.stated.holder}, " if len(groups) > 1 else "" for each in groups]


def read_standards(
    dataset: Dataset,
    stated: CalibrationSpec,
    sweeps: SweepReader,
    exists: Callable[[str], bool] = lambda _: True,
) -> Standards:
    """Read those of the standards whose files exist. The thru's must."""
    thru = sweeps.s(stated.holder, (4,) if stated.is_dual else METHODS[stated.method].port_counts)

    def read(name: str) -> Complex:
        return sweeps.s(name, thru.shape[-1:])

    def optional(name: str | None) -> Complex | None:
        return read(name) if name and exists(name) else None

    fixture, wires, grid = dataset.fixture, stated.grid, None
    if wires and not wires.rolled and thru.shape[-1] == 4:
        raise CalibrationError(
            "four ports need the grid at two rolls; add grid.rolled, the sweep at φ = 45°"
        )
    if wires and wires.rolled and exists(wires.aligned) and exists(wires.rolled):
        grid = Grid(read(wires.aligned), read(wires.rolled), wires.roll)
    lines = [(read(line.file), line.length) for line in stated.lines if exists(line.file)]
    repeats = [
        Repeat(read(each.file), each.of == "plate", each.arm_moved)
        for each in stated.repeats
        if exists(each.file)
    ]
    if (last := optional(stated.thru_again)) is not None:
        repeats.append(Repeat(last, arm_moved=any(each.arm_moved for each in repeats)))
    beam = dataset.beam.at(sweeps.frequency_hz) if dataset.beam else None
    return Standards(
        sweeps.frequency_hz,
        sweeps.kz,
        thru,
        optional(stated.plate.file),
        # A guide is opened for its short, which is then flush with both planes.
        stated.plate.thickness if fixture.is_free_space else 0.0,
        lines,
        optional(stated.match),
        grid,
        repeats,
        EmptyFixture(fixture.is_free_space, fixture.index, fixture.cutoff_hz),
        bool(stated.switch_terms),
        0.0,
        plate_factor(beam, sweeps.frequency_hz, stated.plate.thickness) ** 2 if beam else 1.0,
        *dataset.uncertainty.cable_radians,
        len(stated.lines) - len(lines),
    )


def check_switch_terms(
    stated: CalibrationSpec, sweeps: SweepReader, others: list[str]
) -> Iterator[Check]:
    """Check any switch terms on the thru and `others`, which name further sweeps that transmit."""
    if (terms := stated.switch_terms) and others:
        half, ports = len(terms) // 2, sweeps.s(stated.holder).shape[-1:]
        readers = map(sweeps.with_switch_terms, (terms, (), terms[half:] + terms[:half]))
        names = (stated.holder, *others)
        yield checks.switch_terms(*([each.s(name, ports) for name in names] for each in readers))


def require_same_sweep(group: CalibrationGroup, sources: Sources, name: str) -> None:
    """Refuse a sweep whose settings are not those of the calibration that it reuses."""
    if group.origin is None:
        return
    sample, standard = sources[name], sources[group.stated.holder]
    if sample.ports != standard.ports:
        fault = f"is a {sample.ports}-port sweep", f"is {standard.ports}-port"
    elif len(sample.s) != len(standard.s) or not holds(standard, sample.frequency_hz):
        ours, theirs = describe(sample.frequency_hz), describe(standard.frequency_hz)
        fault = f"has other frequencies ({ours})", f"has {theirs}"
    else:
        return
    raise InputError(
        f"{sample.path}: {fault[0]}, but the calibration of {group.origin.name} {fault[1]}; "
        "sweep with its settings, or calibrate again"
    )


def _solved(method: type[Calibration], standards: Standards, thru: RawSweep) -> Calibration:
    """Solve standards once, for all the datasets that share one reading of their `thru`."""
    digest = hashlib.sha256(pickle.dumps((method, standards))).digest()
    for earlier_thru, earlier_digest, solved in tuple(_LATEST):
        if earlier_thru is thru and earlier_digest == digest:
            return solved
    _LATEST.append((thru, digest, solved := method(standards)))
    return solved


def _repeated_reference(dataset: Dataset, each: MeasurementSpec, sweeps: SweepReader) -> Repeated:
    names = [each.reference or "", *each.reference_again]
    first = sweeps.s(names[0], (2, 4))
    changes = [transmission_change(first, sweeps.s(x, first.shape[-1:])) for x in names[1:]]
    flex = dataset.uncertainty.cable_radians[1]
    return Repeated(Drift(changes, flex), names, each.polarization)


class CalibrationSet:
    """All the calibrations of a dataset, solved, with what their checks found."""

    def __init__(
        self, dataset: Dataset, folder: Path, sources: Sources, sweeps: SweepReader
    ) -> None:
        self._sweeps = sweeps
        self._solved: dict[int, tuple[SweepReader, Calibration]] = {}
        self.checks: list[Check] = []
        self._qualities: list[dict[str, object]] = []
        self._groups = groups_of(dataset, folder)
        self._stated = {id(each): group.stated for group in self._groups for each in group.served}
        for group, label in zip(self._groups, labels(self._groups), strict=True):
            for each in group.served:
                require_same_sweep(group, sources, each.file)
            try:
                found = self._add(dataset, group, sweeps, sources[group.stated.holder])
            except CalibrationError as error:
                raise CalibrationError(f"{label}{error}") from None
            self.checks += [Check(label + each.text, each.flag, each.where) for each in found]
        self._of_references = {
            id(each): _repeated_reference(dataset, each, sweeps)
            for each in dataset.measurements
            if each.reference_again
        }
        if self._of_references and "drift" not in self.flags():
            largest = np.max([x.drift.unwatched for x in self._of_references.values()], axis=0)
            expected = float(np.hypot(*dataset.uncertainty.cable_radians))
            self.checks.append(checks.drift(largest, expected))

    def of(self, each: MeasurementSpec) -> tuple[SweepReader, Calibration | None]:
        """Return the reader that removes a measurement's switch terms, and its calibration."""
        return self._solved.get(id(each), (self._sweeps, None))

    def repeated(self, each: MeasurementSpec) -> list[Repeated]:
        """Return the repeated references that show a sweep's drift, with the nearest first."""
        found = [*filter(None, [self._of_references.get(id(each))])]
        if (solved := self.of(each)[1]) and solved.drift and (stated := self.stated(each)):
            names = (stated.holder, *(x.file for x in stated.repeats), stated.thru_again)
            found.append(Repeated(solved.drift, [*filter(None, names)], each.polarization))
        others = [x for key, x in self._of_references.items() if key != id(each)]
        return found + ([x for x in others if x.polarization == each.polarization] or others)

    def stated(self, each: MeasurementSpec) -> CalibrationSpec | None:
        """Return the standards of a measurement's calibration, also where that is reused."""
        return self._stated.get(id(each))

    @property
    def simulated(self) -> bool:
        return any(each.origin and each.origin.simulated for each in self._groups)

    def flags(self) -> dict[str, Mask]:
        raised: dict[str, Mask] = {}
        nowhere = np.zeros(len(self._sweeps.frequency_hz), bool)
        for each in self.checks:
            if each.flag:
                raised[each.flag] = raised.get(each.flag, nowhere) | each.where
        return raised

    def notes(self) -> Iterator[str]:
        yield from dict.fromkeys(f"Calibration: {each.text}." for each in self.checks if each.flag)
        for name in dict.fromkeys(each.origin.name for each in self._groups if each.origin):
            yield (
                f"The calibration is that of {name}. Drift since then is not measured, and may be "
                "more than the deviations allow. Measure a known slab, with the key expected, to "
                "check it."
            )

    def quality(self) -> dict[str, object] | None:
        """Return the first calibration's summary, with those of any others under `others`."""
        if not self._qualities:
            return None
        first, *others = self._qualities
        return {**first, "others": others}

    def _add(
        self, dataset: Dataset, group: CalibrationGroup, sweeps: SweepReader, thru: RawSweep
    ) -> list[Check]:
        stated, sweeps = group.stated, sweeps.with_switch_terms(group.stated.switch_terms)
        if stated.method == "plate":
            sweeps = sweeps.with_one_horn(stated.holder, stated.plate.file)
        others = [*(line.file for line in stated.lines), *group.samples]
        method, standards = METHODS[stated.method], read_standards(dataset, stated, sweeps)
        found = [*method.inspect(standards), *check_switch_terms(stated, sweeps, others)]
        if stated.thru and not stated.switch_terms:
            reciprocal = others if dataset.is_reciprocal else others[: len(stated.lines)]
            ports, names = standards.thru.shape[-1:], [stated.thru, *reciprocal]
            effect = switch_effect([sweeps.s(name, ports) for name in names])
            if stated.estimate_switch_terms and effect > thresholds.MIN_SWITCH_ASYMMETRY:
                sweeps = sweeps.with_estimated_switch_terms(names, stated.plate.file)
                standards = read_standards(dataset, stated, sweeps)
                standards = replace(standards, switch_error=thresholds.LEFT_OF_SWITCH_TERMS)
            elif reciprocal:
                found.append(checks.missing_switch_terms(effect))
                standards = replace(standards, switch_error=effect if found[-1].flag else 0.0)
        solved = _solved(method, standards, thru)
        found += solved.checks
        self._solved |= {id(each): (sweeps, solved) for each in group.served}
        self._qualities.append(
            {
                "method": stated.method,
                "wire_grid": stated.grid is not None,
                "median_horn_match_db": round(float(20 * np.log10(solved.horn_match + 1e-15)), 1),
                "median_drift": float(np.median(solved.drift.largest)) if solved.drift else None,
                "gate_s": None,  # until the sweeps have been gated
                "reused_from": group.origin.name if group.origin else None,
                "checks": [{"passed": not each.flag, "text": each.text} for each in found],
                **solved.facts,
            }
        )
        return found
