"""A sample's raw sweep becomes an `Observation`: S on the outer faces of its stack."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from calibration.checks import Check
from calibration.method import Calibration, Corrected, Corrector
from calibration.oblique import Normalisation
from calibration.precalibrated import Plate, Precalibrated
from labctl.arrays import Complex, Mask, Real
from labctl.correction.deviations import Deviations, averaged
from labctl.correction.placement import among_pose, crossed_ports, signs_in_pose
from labctl.correction.reference_planes import Mounting
from labctl.correction.single_horns import SingleHorns
from labctl.correction.thresholds import (
    MAX_NORMAL_DEGREES,
    MIN_FACE_MATCH,
)
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.errors import InputError
from labctl.loading.entries import copied_entries, measured_entries, one_way
from labctl.loading.impedance import completed, wave_impedance
from labctl.loading.sweeps import SweepReader
from labctl.measurement.observations import Observation
from labctl.physics.beam import plate_factor
from labctl.physics.incidence import (
    BACK,
    FRONT,
    IS_FRONT_REFLECTION,
    IS_TRANSMISSION,
    Incidence,
)
from labctl.physics.network import move_planes


@dataclass(frozen=True)
class Deembedder:
    """Corrects the sweeps of one calibration, and moves their planes to the sample."""

    dataset: Dataset
    sweeps: SweepReader
    calibration: Calibration | None
    single_horns: SingleHorns
    deviations: Deviations
    checks: list[Check]  # that it adds to

    def observe(self, stated: MeasurementSpec, mounting: Mounting) -> list[Observation]:
        """Return the mean of a file and its repeats.

        A calibrated file from horn to horn gives one observation for each direction.
        """
        corrector, names = self._corrector(stated), (stated.file, *stated.repeats)
        takes = [
            [self._corrected(stated, mounting, name, corrector)]
            if corrector
            else self._as_stored(stated, mounting, name)
            for name in names
        ]
        if len({tuple(each.measured.tobytes() for each in take) for take in takes}) > 1:
            raise InputError(
                f"{self.sweeps.path(stated.file)}: its repeats hold other S-parameters than it "
                "does; list those as measurements of their own"
            )
        return [averaged(same) for same in zip(*takes, strict=True)]

    def _corrector(self, stated: MeasurementSpec) -> Corrector | None:
        if not stated.reference:
            return self.calibration
        if stated.is_crossed:
            return self.single_horns.corrector(stated)
        sweeps, calibration = self.sweeps, self.calibration
        ports = sweeps.s(stated.file, (calibration.ports,) if calibration else (2, 4)).shape[-1:]
        reference = sweeps.s(stated.reference, ports)
        if not stated.is_horn_to_horn:
            plate = None
            if stated.plate:
                plate = Plate(sweeps.s(stated.plate, ports), stated.plate_thickness, self._defocus)
            found = Precalibrated(sweeps.frequency_hz, sweeps.kz, reference, plate)
            self.checks.extend(found.checks)
            return found
        return Normalisation(
            sweeps.frequency_hz,
            reference,
            sweeps.s(stated.leakage, ports) if stated.leakage else None,
            calibration,
            is_against_plate=stated.geometry == "bistatic",
            is_normal=stated.geometry == "in-line" and abs(stated.theta) < MAX_NORMAL_DEGREES,
            is_reciprocal=self.dataset.is_reciprocal,
        )

    def _defocus(self, plate_thickness: float) -> Complex | float:
        f, beam = self.sweeps.frequency_hz, self.dataset.beam
        return plate_factor(beam.at(f), f, plate_thickness) if beam else 1.0

    def _as_stored(
        self, stated: MeasurementSpec, mounting: Mounting, name: str
    ) -> list[Observation]:
        """Read a file that is already calibrated."""
        s = self.sweeps.s(name, (2, 4) if stated.is_horn_to_horn else ())
        noise = self.sweeps.noise(name)
        if stated.is_crossed:
            s = crossed_ports(stated, self.sweeps.s(name, (2,)))
            noise = None if noise is None else crossed_ports(stated, noise)
        present = measured_entries(s)
        if self.dataset.noise is None and noise is None:
            compares_faces = self.dataset.model in ("asymmetric", "nrw-averaged")
            present &= ~copied_entries(s, present) | (
                compares_faces & np.eye(len(present), dtype=bool)
            )
        if not stated.is_horn_to_horn:
            found = [self._with_mismatch(stated, mounting, s, present, noise)]
        else:
            found = [
                replace(
                    self._placed(
                        stated,
                        mounting,
                        one_way(stated, s, is_reverse),
                        one_way(stated, present, is_reverse),
                        None if noise is None else one_way(stated, noise, is_reverse),
                    ),
                    is_reverse=is_reverse,
                )
                for is_reverse in (False, True)
            ]
        if not present.any():
            raise InputError(f"{self.sweeps.path(name)}: holds only zeros; export it again")
        if (error := self.sweeps.interpolation_error(name)) is not None:
            more = {"interpolation": error[:, None, None]}
            found = [replace(each, errors={**each.errors, **more}) for each in found]
        smooth = self.deviations.smooth(stated)
        return [smooth.of_calibrated(each) for each in found if each.measured.any()]

    def _with_mismatch(
        self,
        stated: MeasurementSpec,
        mounting: Mounting,
        s: Complex,
        measured: Mask,
        noise: Real | None,
    ) -> Observation:
        """Place a file's S, and keep the steps to any other impedance that it was referred to."""
        dataset, f = self.dataset, self.sweeps.frequency_hz
        impedance = stated.reference_impedance or dataset.reference_impedance
        if impedance is None or dataset.normalised_to_empty:
            return self._placed(stated, mounting, s, measured, noise)
        whole = self._placed(
            stated, mounting, completed(s, measured_entries(s))[0], measured, noise
        )
        line = wave_impedance(
            dataset.fixture, impedance.line, f, stated.theta, np.arange(4) % 2 == 1
        )
        kz = Incidence.at(f, stated.theta, cutoff_hz=dataset.fixture.cutoff_hz).kz
        delays = np.exp(-2j * np.outer(kz, np.repeat(mounting.offsets, 2)))
        return replace(whole, mismatch=delays * (impedance.file - line) / (impedance.file + line))

    def _corrected(
        self, stated: MeasurementSpec, mounting: Mounting, name: str, corrector: Corrector
    ) -> Observation:
        """Correct a raw sweep, and move its planes from the reference plane to the faces."""
        fixture = self.dataset.fixture
        kz = Incidence.at(self.sweeps.frequency_hz, stated.theta, cutoff_hz=fixture.cutoff_hz).kz
        # A sample on metal lies on the plate, so its reflection comes that much sooner. A guide is
        # opened for its short, and the sample's holder then goes on its flange.
        on_plate = corrector.is_against_plate and mounting.on_metal and fixture.is_free_space
        is_back = stated.side == "back"
        stands_out = on_plate or (is_back and stated.turned == "holder")
        found = corrector.correct(self.sweeps.s(name, (corrector.ports,)))
        if stands_out:
            found = replace(found, s=found.s * np.exp(-2j * kz * mounting.depth)[:, None, None])
        if stated.reference:
            mounting = replace(mounting, offsets=(0.0, 0.0))
        elif self.calibration and self.single_horns.is_crossed_at(stated):
            found = _with_crossed_echoes(found, self.calibration)
        observation = self._placed(stated, mounting, found.s, found.measured)
        if is_back:
            observation = replace(observation, replaces_air=stands_out)
        elif fixture.is_free_space or stated.reference:
            # The planes stay where they were for the thru, so the back face lies beyond them.
            on_faces = observation.moved(kz, 0, mounting.depth * fixture.index)
            observation = replace(on_faces, replaces_air=fixture.index == 1, on_plate=on_plate)
        observation = replace(observation, plate_thickness=corrector.plate_thickness)
        if not stated.reference:
            observation = replace(observation, geometry="floquet")
        return self.deviations.added(stated, name, observation, found, corrector)

    def _placed(
        self,
        stated: MeasurementSpec,
        mounting: Mounting,
        s: Complex,
        measured: Mask,
        noise: Real | None = None,
    ) -> Observation:
        """Put a file's S in its place among a pose's four ports, and remove the offsets."""
        cutoff_hz, (front, back) = self.dataset.fixture.cutoff_hz, mounting.offsets
        wave = Incidence.at(self.sweeps.frequency_hz, stated.theta, cutoff_hz=cutoff_hz)
        s = move_planes(among_pose(stated, s), wave.kz, -front, -back)
        s, measured = s * signs_in_pose(stated), among_pose(stated, measured)
        if self.dataset.normalised_to_empty:
            s = self._from_empty_path(s, measured, mounting, wave.kz)
        if mounting.on_metal:
            measured &= IS_FRONT_REFLECTION
        if self.dataset.noise is not None:
            noise = np.array(self.dataset.noise)
        elif noise is not None:
            noise = among_pose(stated, noise)
        errors = {"holder": mounting.holder_error * abs(s)} if mounting.holder_error else {}
        is_reseated = stated.side == "back" and stated.turned == "sample"
        return Observation(
            stated.theta,
            stated.phi,
            mounting.thickness,
            s,
            measured,
            noise,
            errors,
            mounting.in_holder or self.dataset.normalised_to_empty,
            mounting.surroundings,
            mounting.offsets,
            self.dataset.single_pass,
            geometry="in-line" if stated.is_crossed and not stated.theta else stated.geometry,
            defocus=-mounting.depth if is_reseated else front,
            mounting=(stated.mounting or self._visit(stated), mounting.offsets, is_reseated),
        )

    def _visit(self, stated: MeasurementSpec) -> Hashable:
        """Return what tells apart the times that the sample was put in, where no label does.

        Each calibration, and each setting of single horns, has had its standards in the holder.
        """
        calibration = self.dataset.calibration_of(stated)
        return (calibration, stated.polarization) if calibration or stated.reference else None

    def _from_empty_path(self, s: Complex, measured: Mask, mounting: Mounting, kz: Real) -> Complex:
        """Return S on the faces, from a file whose transmission was divided by the empty path's.

        With the horns left in place, the back plane then lies on the front face too. But some labs
        set each reflection on its own face with a plate, and a symmetric sample shows that.
        """
        depth = mounting.depth * self.dataset.fixture.index
        empty = np.exp(-1j * kz * (sum(mounting.offsets) + depth))[:, None, None]
        s = np.where(IS_TRANSMISSION, s * empty, s)
        if mounting.offsets[1]:
            return s
        moved = np.where(IS_TRANSMISSION, s, move_planes(s, kz, 0, depth))
        both = measured[FRONT, FRONT] & measured[BACK, BACK]
        as_read, as_moved = (
            np.linalg.norm((each[:, FRONT, FRONT] - each[:, BACK, BACK])[:, both])
            for each in (s, moved)
        )
        if MIN_FACE_MATCH * as_read < as_moved:
            self.deviations.note(
                "The back reflection equals the front one as it stands, so its reference plane is "
                "taken to lie on the sample's back face already."
            )
            return s
        return moved


def _with_crossed_echoes(found: Corrected, calibration: Calibration) -> Corrected:
    """Count what no gate can remove from parallel single horns, if the sample cross-polarizes.

    The calibration knows each horn's match in its own polarization only. What the sample turns
    into the other one comes back uncorrected, and each of two passes turns at most 1/√2.
    """
    if not np.any(calibration.unresolved_echo(is_normal=True)):
        return found
    echoes = np.full((len(found.s), 1, 1), calibration.horn_match / 4)
    return replace(found, errors={**found.errors, "echoes": echoes})
