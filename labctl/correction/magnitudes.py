"""Sweeps with no phase become |S|, as they stand or divided by a reference.

Nothing can be subtracted from a magnitude, and no gate can act on it. So the leakage stays in the
result, and its size becomes a standard deviation.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from calibration.checks import decibels
from calibration.ports import of_other_horn
from calibration.thresholds import ASSUMED_LEAKAGE
from labctl.arrays import Mask, Real
from labctl.correction.calibrations import groups_of
from labctl.correction.placement import among_pose, crossed_ports
from labctl.correction.reference_planes import Mounting
from labctl.correction.thresholds import TYPICAL_DRIFT
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.errors import InputError
from labctl.extraction.models import NONE
from labctl.loading.entries import copied_entries, measured_entries, one_way
from labctl.loading.sources import Sources
from labctl.loading.sweeps import SweepReader
from labctl.measurement.observations import Observation
from labctl.physics.incidence import IS_FRONT_REFLECTION

_KEYS_OF_THE_PHASE = ("offsets", "holder", "flipped", "time_convention")


def file_without_phase(dataset: Dataset, sources: Sources) -> Path | None:
    """Return the first sample or reference that has no phase, if the model can do without."""
    for each in dataset.measurements if dataset.model == NONE else ():
        samples = [sources[name] for name in (each.file, *each.repeats)]
        references = [sources[name] for name in (each.empty, each.plate) if name]
        # An ideal reference may truly have a phase of zero.
        lacking = [x for x in samples if not x.has_phase] + [x for x in references if x.phase_fault]
        if lacking:
            return lacking[0].path
    return None


class Magnitudes:
    """Gives the observations of a dataset in which the file `scalar` has no phase."""

    def __init__(self, dataset: Dataset, folder: Path, sweeps: SweepReader, scalar: Path) -> None:
        self._dataset, self._sweeps, self._scalar = dataset, sweeps, scalar
        groups = groups_of(dataset, folder)
        self._standards = {id(each): group.stated for group in groups for each in group.served}
        self.notes: dict[str, None] = {}  # in order, each once
        self._note(
            f"{scalar.name} holds magnitudes with no phase, so only magnitudes are used. There is "
            "no insertion phase and no axial ratio."
        )
        if dataset.gate:
            self._note("The key gate has no effect, because a time gate needs the phase.")
        for key in _KEYS_OF_THE_PHASE:
            if key in dataset.model_fields_set:
                self._note(f"The key {key} has no effect, because it changes only the phase.")

    def observe(self, stated: MeasurementSpec, mounting: Mounting) -> Iterator[Observation]:
        """Yield an observation for each repeat, and for each direction from horn to horn."""
        self._require_no_phase_needed(stated)
        noise = None if self._dataset.noise is None else np.array(self._dataset.noise)
        for name in (stated.file, *stated.repeats):
            size, measured, errors = self._corrected(stated, name)
            measured &= ~copied_entries(size, measured)
            for is_reverse in (False, True) if stated.is_horn_to_horn else (False,):
                present = _placed(stated, measured, is_reverse) > 0
                if mounting.on_metal:
                    present &= IS_FRONT_REFLECTION
                if present.any():
                    yield Observation(
                        stated.theta,
                        stated.phi,
                        mounting.thickness,
                        _placed(stated, size, is_reverse) + 0j,
                        present,
                        noise,
                        {source: _placed(stated, x, is_reverse) for source, x in errors.items()},
                        surroundings=mounting.surroundings,
                        is_reverse=is_reverse,
                        geometry=stated.geometry,
                    )

    def _require_no_phase_needed(self, stated: MeasurementSpec) -> None:
        standards = self._standards.get(id(stated))
        if standards and standards.method != "plate":
            need = f"a calibration of method {standards.method}"
        elif stated.reference_impedance or self._dataset.reference_impedance:
            need = "the key reference_impedance"
        elif stated.is_crossed and stated.reference:
            need = "the correction of crossed horns"
        else:
            return
        raise InputError(
            f"{self._scalar}: holds magnitudes with no phase, and {need} needs the phase; export "
            "real and imaginary parts, or magnitude and phase"
        )

    def _corrected(self, stated: MeasurementSpec, name: str) -> tuple[Real, Mask, dict[str, Real]]:
        """Return |S| in the ports of its file, its measured entries, and its deviations."""
        sweeps, reference, leakage = self._sweeps, stated.reference, stated.leakage
        ports: tuple[int, ...] = (2, 4) if reference or stated.is_horn_to_horn else ()
        if standards := self._standards.get(id(stated)):
            reference, leakage, ports = standards.plate.file, standards.holder, (1,)
            sweeps = sweeps.with_one_horn(leakage, reference)
        size = sweeps.magnitudes(name, (2,) if stated.is_crossed else ports)
        measured, ports = measured_entries(size), size.shape[-1:]
        if not reference:
            error = sweeps.interpolation_error(name)
            added = {} if error is None else {"interpolation": error[:, None, None] * measured}
            return size, measured, added

        own = np.eye(ports[0], dtype=bool)
        compared = own if standards else of_other_horn(own)
        full = sweeps.magnitudes(reference, ports)
        divided = compared & measured & measured_entries(full) & full.all(axis=0)
        if not divided.any():
            raise InputError(
                f"{sweeps.path(reference)}: shares no transmission with {sweeps.path(name).name}; "
                "export the same S-parameter in both files"
            )

        def relative(other: str) -> Real:
            return np.asarray(sweeps.magnitudes(other, ports) / np.where(divided, full, 1))

        ratio = relative(name)
        leaked = self._leakage(stated, relative(leakage)[:, divided] if leakage else None)
        again = [standards.thru_again] if standards and standards.thru_again else []
        changes = [relative(x) - 1 for x in stated.reference_again]
        changes += [relative(x) - relative(leakage or x) for x in again]
        errors = {"leakage": np.zeros(size.shape), "drift": self._drift(changes) * ratio * divided}
        # The leakage is in both sweeps, each time with a phase of its own.
        errors["leakage"][:, divided] = leaked * np.hypot(1, ratio[:, divided])
        # An analyser that was calibrated at the holder gives the reflection as it stands.
        return ratio, divided | (measured & own & (not stated.is_horn_to_horn)), errors

    def _leakage(self, stated: MeasurementSpec, share: Real | None) -> Real | float:
        """Return the deviation from leakage, whose measured `share` of the reference is given."""
        if share is None:
            level = f"The leakage was not measured, so it is taken as {decibels(ASSUMED_LEAKAGE)}."
        elif np.median(share) < 1:
            level = f"The leakage lies near {decibels(float(np.median(share)))} of the reference."
        else:
            raise InputError(
                f"{self._sweeps.path(stated.file)}: its leakage sweep is as strong as its "
                "reference; check that the files empty and plate are not swapped, or measure the "
                "phase, with which the leakage can be subtracted"
            )
        self._note(
            "Without the phase, leakage could not be subtracted, and echoes between the horns and "
            "the sample could not be gated out. The standard deviations include the leakage, but "
            f"not the echoes. {level}"
        )
        if share is None:
            return ASSUMED_LEAKAGE
        # The reference may owe that share of its size to the leakage. A random phase leaves 1/√2.
        return np.asarray(share / np.maximum(1 - share, share) / np.sqrt(2))

    def _drift(self, changes: list[Real]) -> Real | float:
        """Return the drift in gain that repeats of the reference show, or the stated one."""
        stated = self._dataset.uncertainty.drift
        if stated is None and not changes:
            stated = TYPICAL_DRIFT[0]
            self._note(
                "No reference was swept a second time, so the standard deviations assume a "
                f"typical drift of {100 * np.radians(stated):.2g} % in gain."
            )
        shown = np.sqrt(np.mean(np.square(changes), axis=(0, 1))) if changes else 0.0
        return np.asarray(np.maximum(shown, np.radians(stated or 0)))

    def _note(self, text: str) -> None:
        self.notes[text] = None


def _placed(stated: MeasurementSpec, matrix: Real | Mask, is_reverse: bool) -> Real:
    """Put a file's magnitudes, mask or deviations among the pose's four ports."""
    if stated.is_crossed:
        matrix = crossed_ports(stated, matrix)
    return among_pose(
        stated, one_way(stated, matrix, is_reverse) if stated.is_horn_to_horn else matrix
    )
