"""Single horns that are crossed for some sweeps give the cross-polarized entries on two ports."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from calibration.crossed import CrossedHorns, parallel_weights, separated, turned
from calibration.error_model import CalibrationError
from calibration.gate import without_echoes
from calibration.leakage import fading
from calibration.method import Calibration
from calibration.oblique import Normalisation
from calibration.ports import forward_block, from_front
from calibration.thresholds import MIN_GRID_CONTRAST
from labctl.arrays import Complex
from labctl.correction.calibrations import CalibrationSet
from labctl.correction.placement import among_pose, polarization_indices, signs_in_pose
from labctl.correction.thresholds import HORN_LEAKAGE, HORN_TWIST
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.extraction.models import BLOCH, NONE
from labctl.loading.sweeps import SweepReader
from labctl.measurement.observations import Observation
from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import BACK, FREE_SPACE_IMPEDANCE, FRONT, TE, TM
from labctl.physics.sheets import TensorSheet

_CROSS = np.array([False, True, True, False])  # of a flattened 2×2 block


class SingleHorns:
    """A dataset's crossed settings, and what they show of both horns' leakage."""

    def __init__(
        self, dataset: Dataset, sweeps: SweepReader, calibrations: CalibrationSet, beam: Beam | None
    ) -> None:
        self._dataset, self._sweeps, self._beam = dataset, sweeps, beam
        self._calibrations = calibrations
        self._crossed = [
            each for each in dataset.measurements if each.is_crossed and each.reference
        ]
        self._solved: dict[object, CrossedHorns] = {}

    def corrector(self, each: MeasurementSpec) -> CrossedHorns:
        """Return the corrector of a crossed sweep. One set of references is solved once."""
        is_bistatic = each.geometry == "bistatic"
        key = each.polarization, each.grid, each.reference, each.leakage, each.theta * is_bistatic
        if key not in self._solved:
            self._solved[key] = self._solve(each, is_bistatic)
        return self._solved[key]

    def is_crossed_at(self, each: MeasurementSpec) -> bool:
        """Say whether the horns were also crossed at this measurement's pose."""
        return any((x.theta, x.phi) == (each.theta, each.phi) for x in self._crossed)

    def unmixed(self, found: list[tuple[MeasurementSpec, Observation]]) -> list[Observation]:
        """Take the horns' leakage out of each entry, as far as the pose's other entries show it.

        What depends on an entry that was not measured is left to the model, as `horn_weights`.
        """
        observations = [each for _, each in found]
        if not self._crossed:
            return observations
        poses: dict[object, list[int]] = {}
        for i, (stated, each) in enumerate(found):
            if self._has_single_horns(stated):
                observations[i] = replace(each, horn_weights=self._weights(stated, each))
                poses.setdefault(each.pose, []).append(i)
        for same in poses.values():
            for i, each in zip(
                same, self._of_one_pose([observations[i] for i in same]), strict=True
            ):
                observations[i] = each
        return observations

    def _has_single_horns(self, each: MeasurementSpec) -> bool:
        sweeps, calibration = self._calibrations.of(each)
        return bool(calibration or each.reference) and sweeps.s(each.file).shape[-1] <= 2

    @cached_property
    def _grid(self) -> tuple[Complex, dict[int, Calibration]]:
        """The grid's transmissions, [frequency, 2], and the calibrations behind them."""
        passed, calibrations = {}, {}
        for each in self._dataset.measurements:
            stated, (sweeps, solved) = self._calibrations.stated(each), self._calibrations.of(each)
            p = polarization_indices(each)[0]
            if stated and stated.grid and solved and solved.ports == 2 and p not in passed:
                thru, plate, grid = map(
                    sweeps.s, (stated.holder, stated.plate.file, stated.grid.aligned)
                )
                ratio = Normalisation(
                    sweeps.frequency_hz,
                    thru,
                    plate,
                    solved,
                    is_normal=True,
                )
                seen = forward_block(ratio.correct(grid).s)[:, 0, 0]
                passed[p], calibrations[p] = without_echoes(sweeps.frequency_hz, seen)[0], solved
        if missing := [name for p, name in enumerate(("TE", "TM")) if p not in passed]:
            raise CalibrationError(
                "crossed horns need the wire grid's own transmission in both polarizations; add a "
                f"measurement in {missing[0]} whose calibration has grid: {{aligned: FILE}}"
            )
        if (contrast := np.median(abs(passed[TE]) - abs(passed[TM]))) < MIN_GRID_CONTRAST:
            raise CalibrationError(
                "the wire grid blocks TE; its wires must lie along the sample's x axis"
                if contrast < -MIN_GRID_CONTRAST
                else "the wire grid passes TE and TM alike; check that it was in the holder, and "
                "that both horns were turned for the TM sweeps"
            )
        return np.stack([passed[TE], passed[TM]], axis=1), calibrations

    def _solve(self, each: MeasurementSpec, is_bistatic: bool) -> CrossedHorns:
        assert each.grid is not None
        sweeps, f, roll = self._sweeps, self._sweeps.frequency_hz, each.grid.roll
        (passed, calibrations), (fixed, other) = self._grid, polarization_indices(each)
        reference, aligned, rolled = (
            sweeps.s(name or "", (2,))
            for name in (each.reference, each.grid.aligned, each.grid.rolled)
        )
        leakage = sweeps.s(each.leakage, (2,)) if each.leakage else None

        def seen(own: Complex, theta: float, phi: float) -> Complex:
            y, x = (FREE_SPACE_IMPEDANCE * own / (2 * (1 - own) + 1e-12)).T
            return beam_s(TensorSheet(x, y).s, self._beam, f, theta, phi)

        def grid(measured: Complex) -> Complex:
            own = measured
            for _ in range(2 * bool(self._beam)):  # the beam was in that measurement too
                own = own + measured - seen(own, 0, 0)[:, [2, 3], [0, 1]]
            side, theta = (FRONT, each.theta) if is_bistatic else (BACK, 0.0)
            return np.array([seen(own, theta, phi)[:, side, FRONT] for phi in (0.0, roll)])

        to_rolled = Normalisation(
            f,
            rolled,
            leakage,
            calibrations[fixed],
            is_normal=not is_bistatic,
        )
        return CrossedHorns(
            to_rolled, reference, aligned, is_bistatic, (other, fixed), passed, grid
        )

    def _vector(self, horn: int, polarization: int, is_bistatic: bool) -> Complex:
        """Return the vector of the fixed horn (0) or the other (1), from the likeliest setting."""

        def differences(each: MeasurementSpec) -> tuple[bool, bool]:
            is_turned = polarization_indices(each)[horn] != polarization
            return (each.geometry == "bistatic") != is_bistatic, is_turned

        nearest = min(self._crossed, key=differences)
        vector, (is_elsewhere, is_turned) = (
            self.corrector(nearest).vectors()[horn],
            differences(nearest),
        )
        if horn and is_elsewhere:  # a reflection reverses the TM direction, as the horn sees it
            vector = vector * np.array([1, -1])
        return turned(vector) if is_turned else vector

    def _weights(self, stated: MeasurementSpec, observation: Observation) -> Complex:
        """Return the weights of each block of the pose's S, [frequency, 4, 4]."""
        is_bistatic, p = stated.geometry == "bistatic", polarization_indices(stated)[0]
        if stated.is_crossed:
            weights = from_front(self.corrector(stated).weights, is_bistatic)
        else:
            both = [self._vector(horn, p, is_bistatic) for horn in (0, 1)]
            blocks = [[parallel_weights(row, column) for column in both] for row in both]
            weights = from_front(blocks[1][0], True) if is_bistatic else np.block(blocks)
        signs = signs_in_pose(stated)
        return np.asarray(among_pose(stated, weights) * signs * signs[observation.measured][0])

    def _of_one_pose(self, same: list[Observation]) -> Iterator[Observation]:
        s = np.array([each.s for each in same])
        weights, left = np.array([each.horn_weights for each in same]), np.zeros(s.shape)
        crossed = np.zeros(s.shape[1])
        for rows, columns in product((FRONT, BACK), repeat=2):
            masks = [each.measured[rows, columns].ravel() for each in same]
            if not (sums := [i for i, mask in enumerate(masks) if mask.any()]):
                continue
            entries = [int(masks[i].argmax()) for i in sums]
            values, mixed = separated(
                np.stack(
                    [s[i, :, rows, columns].reshape(-1, 4)[:, masks[i]][:, 0] for i in sums], 1
                ),
                np.stack([weights[i, :, rows, columns].reshape(-1, 4) for i in sums], axis=1),
                entries,
            )
            size = abs(values[:, _CROSS[entries]]).max(axis=1, initial=0)
            crossed = np.maximum(crossed, size)
            # An entry that no model supplies may be as large as 1, or as the other cross term.
            unknown = np.where(_CROSS, size[:, None], 1) * ~np.any(masks, axis=0)
            for k, i in enumerate(sums):
                s[i, :, rows, columns] = (values[:, k, None] * masks[i]).reshape(-1, 2, 2)
                weights[i, :, rows, columns] = mixed[:, k].reshape(-1, 2, 2)
                left[i, :, rows, columns] = np.linalg.norm(mixed[:, k] * unknown, axis=1)[
                    :, None, None
                ]
        # A parallel setting has one horn on another seat than the one that was measured.
        twist = np.sqrt(2) * np.radians(HORN_TWIST) * (crossed + HORN_LEAKAGE)[:, None, None]
        is_parallel = ~np.tile(_CROSS.reshape(2, 2), (2, 2))
        for i, each in enumerate(same):
            error = np.hypot(
                twist * is_parallel * fading(s[i]), left[i] * (self._dataset.model in (NONE, BLOCH))
            )
            errors = {**each.errors, "polarization": error}
            yield replace(each, s=s[i], horn_weights=weights[i], errors=errors)
