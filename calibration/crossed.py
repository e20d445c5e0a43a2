"""Single horns that are crossed measure one cross-polarized entry, calibrated by a wire grid.

Two single horns measure Σ W_ij·S_ij over one 2×2 block of S. Here W = b·aᵀ, where a is the fixed
horn's polarization vector and b the other's, in (TE, TM). The method is our own, and is derived
under "Crossed horns" in docs/derivations.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibration.error_model import CalibrationError
from calibration.gate import without_echoes
from calibration.method import Corrected, Corrector
from calibration.oblique import Normalisation
from calibration.ports import Complex, Real, forward_block, from_front
from calibration.thresholds import GRID_MODEL_ERROR, MAX_HORN_LEAKAGE

# From the grid's transmissions in TE and TM at θ = 0, [frequency, 2], to its block of S at this
# place of the arm, both aligned and rolled, [2, frequency, 2, 2].
GridModel = Callable[[Complex], Complex]


class CrossedHorns(Corrector):
    """Corrector that gives the horns' sum over the 2×2 block, with a weight of 1 on their entry.

    `to_rolled` divides by the rolled grid's sweep. `reference` is the sweep of the plate
    if `is_against_plate`, and otherwise of the empty holder. `entry` is the polarization of the
    receiving horn and that of the fixed one, 0 for TE. `passed` is what `grid` takes, as measured.
    """

    ports, has_grid = 2, True

    def __init__(
        self,
        to_rolled: Normalisation,
        reference: Complex,
        aligned: Complex,
        is_against_plate: bool,
        entry: tuple[int, int],
        passed: Complex,
        grid: GridModel,
    ) -> None:
        self._to_rolled, self.is_against_plate, self._entry = to_rolled, is_against_plate, entry
        self.drift, self.is_tracked_by_plate = to_rolled.drift, is_against_plate
        found = [to_rolled.correct(sweep) for sweep in (reference, aligned)]
        gated = [without_echoes(to_rolled.frequency_hz, _value(each)) for each in found]
        seen = np.stack([*(value for value, _ in gated), np.ones(len(passed))], axis=1)
        # Parallel horns see a little of the grid's other transmission, which the weights then show.
        weights = self._weights(seen, grid(passed))
        mixed = (weights[:, 0, 0] * weights[:, 1, 1] / weights[:, *entry] ** 2)[:, None]
        weights = self._weights(seen, grid(passed + mixed * (passed[:, ::-1] - passed)))
        self._scale = weights[:, *entry]
        self.weights = weights / self._scale[:, None, None]  # [frequency, 2, 2]
        leakage = np.median(abs(self.weights[:, [0, 1], [0, 1]]), axis=0)
        if not leakage.max() < MAX_HORN_LEAKAGE:
            raise CalibrationError(
                "the references of the crossed horns show no cross-polarization; check that one "
                "horn was turned by 90°, that the wire grid was in the holder, and that it was "
                "rolled for the sweep named rolled"
            )
        parts = [sd[:, None, None] for _, sd in gated]
        parts += [_largest(each.errors["echoes"]) for each in found if "echoes" in each.errors]
        self._weight_error = np.linalg.norm(parts, axis=0)

    def correct(self, sweep: Complex) -> Corrected:
        """Return the entry in a four-port sweep. `weights` says what else it holds."""
        found, size = self._to_rolled.correct(sweep), abs(self._scale)[:, None, None]
        measured, value = np.zeros((2, 2), bool), (_value(found) / self._scale)[:, None, None]
        measured[self._entry] = True
        errors = {name: _largest(error) / size for name, error in found.errors.items()}
        errors["grid"] = np.hypot(self._weight_error / size, GRID_MODEL_ERROR * abs(value))
        return replace(
            found,
            s=from_front(value * measured, self.is_against_plate),
            measured=from_front(measured, self.is_against_plate),
            standards_share=_largest(found.standards_share),
            errors=errors,
            leakage=None if found.leakage is None else _largest(found.leakage) / size,
        )

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        return self._to_rolled.bench_errors(s)

    def vectors(self) -> tuple[Complex, Complex]:
        """Return the polarization vectors of the fixed and of the other horn, [frequency, 2]."""
        receiving, driving = self._entry
        return self.weights[:, receiving, :], self.weights[:, :, driving]

    def _weights(self, seen: Complex, grids: Complex) -> Complex:
        """Solve W from three symmetric references, and from det W = 0."""
        reference = np.broadcast_to(
            np.eye(2) * (-1 if self.is_against_plate else 1), grids[0].shape
        )
        blocks = np.stack([reference, *grids], axis=1)
        te, tm, both = np.linalg.solve(blocks[..., [0, 1, 1], [0, 1, 0]], seen[..., None])[..., 0].T
        larger = both * (1 + np.sqrt(1 - 4 * te * tm / both**2)) / 2
        weights = np.array([[te, both - larger], [both - larger, tm]]).transpose(2, 0, 1)
        weights[:, *self._entry] = larger
        return weights


def turned(vector: Complex) -> Complex:
    """Return a horn's polarization vector after a quarter turn, apart from its sign."""
    return np.asarray(vector[:, ::-1] * [-1, 1])


def parallel_weights(receiving: Complex, driving: Complex) -> Complex:
    """Return W, [frequency, 2, 2], of a calibrated sweep between two such vectors."""
    weights = receiving[:, :, None] * driving[:, None, :]
    return np.asarray(weights / np.trace(weights, axis1=1, axis2=2)[:, None, None])


def separated(values: Complex, weights: Complex, entries: list[int]) -> tuple[Complex, Complex]:
    """Take the other measured entries out of each sum over one block.

    Sum i is `values[frequency, i]`, has the flattened `weights[frequency, i, 4]`, and is meant to
    be the block's entry `entries[i]`. Both come back with a weight of 1 on that entry, and others
    only on entries that no sum is meant for.
    """
    known = sorted(set(entries))
    rows, chosen = np.concatenate([weights, values[..., None]], axis=2), map(entries.index, known)
    first = rows[:, list(chosen)]
    solved = np.linalg.solve(first[..., known], first)
    others = weights[..., known] * np.not_equal.outer(entries, known)
    rows = rows - others @ solved
    rows /= rows[:, range(len(entries)), entries][..., None]
    return rows[..., 4], rows[..., :4]


def _value(found: Corrected) -> Complex:
    return forward_block(found.s)[:, 0, 0]


def _largest(deviation: Real) -> Real:
    return np.asarray(deviation.max(axis=(1, 2), keepdims=True))
