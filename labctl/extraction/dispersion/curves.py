"""The least-squares problem of a sum of terms, for all of a model's parameters at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import scipy

from labctl.arrays import Complex, Index, Real
from labctl.extraction.declaration import ModelParameter
from labctl.extraction.dispersion.thresholds import (
    CONSTANT_LOSS_NUMBERS,
    EXCESS_SIGNIFICANCE,
    MIN_FREEDOM,
)
from labctl.extraction.structures import METRES
from labctl.physics.dispersion import CONSTANT, CONSTANT_LOSS, Law, Pole, Term, poles_of, shapes_of

_REACH = 1e3  # how far outside the band a pole may lie, as a ratio
_SHARPEST = 1e-9  # width, over the lowest frequency
_ROWS_AT_ONCE = 64  # of a residual, which bounds the memory for many poses
_RANK = 1e-10  # the least singular value that counts, for columns of unit length


@dataclass(frozen=True)
class Laws(Law):
    """The fitted law of all parameters, with what it leaves of their curves."""

    residual: Real  # [frequency, row], in deviations

    @cached_property
    def chi_squared(self) -> float:
        return float(np.sum(self.residual**2))

    @cached_property
    def priced_numbers(self) -> float:
        losses = sum(term.kind == CONSTANT_LOSS for term in self.terms)
        return self.numbers + (CONSTANT_LOSS_NUMBERS - 1) * losses


@dataclass(frozen=True)
class Curves:
    """Curves hold what the data say of P parameters, as 2P equations at each frequency.

    The equations are Re(`rows` @ values) = `target`, each with an error of one deviation. Rows
    i and P + i are the two parts of one complex equation.
    """

    parameters: tuple[ModelParameter, ...]
    frequency_hz: Real
    rows: Complex  # [frequency, row, parameter]
    target: Real  # [frequency, row]

    def take(self, points: Index) -> "Curves":
        return Curves(
            self.parameters, self.frequency_hz[points], self.rows[points], self.target[points]
        )

    def columns(self, slopes: Complex) -> Real:
        """Turn changes of the values, [frequency, parameter, k], into [equation, k]."""
        parts = np.concatenate([slopes.real, slopes.imag], axis=1)
        return np.asarray(self._real_rows @ np.ascontiguousarray(parts)).reshape(
            self.target.size, -1
        )

    @cached_property
    def _real_rows(self) -> Real:
        return np.ascontiguousarray(np.concatenate([self.rows.real, -self.rows.imag], axis=2))

    @cached_property
    def _rows_by_parameter(self) -> Complex:
        return np.ascontiguousarray(np.moveaxis(self.rows, 2, 0))

    def _column(self, parameter: int, change: Complex) -> Real:
        """Give `columns` for a change [frequency] of one parameter alone."""
        return np.asarray((self._rows_by_parameter[parameter] * change[:, None]).real.ravel())

    def _basis(self, terms: Sequence[Term]) -> Real:
        """Give each term's column, as [term, equation]."""
        shapes = shapes_of(terms, self.frequency_hz) if terms else ()
        columns = [self._column(x.parameter, shape) for x, shape in zip(terms, shapes, strict=True)]
        return np.array(columns).reshape(len(terms), self.target.size)

    def solved(self, varying: Sequence[Term]) -> Laws:
        """Find the best constants and amplitudes for these terms. Those of ε and μ are passive."""
        terms = (*(Term(i, CONSTANT) for i in range(len(self.parameters))), *varying)
        basis = self._basis(terms)
        small, size = _triangle(basis, self.target.ravel())
        # An amplitude that may have either sign is the difference of two that are not negative.
        signed = [i for i, x in enumerate(terms) if self._has_either_sign(x)]
        both = scipy.optimize.nnls(
            np.hstack([small[:, :-1], -small[:, signed]]), small[:, -1], maxiter=1000
        )[0]
        both[signed] -= both[len(terms) :]
        amplitudes = both[: len(terms)] / size
        residual = self.target - (amplitudes @ basis).reshape(self.target.shape)
        return Laws(terms, amplitudes, residual)

    def _has_either_sign(self, term: Term) -> bool:
        parameter = self.parameters[term.parameter]
        # A metal's eddy currents give a sheet a negative constant.
        return not parameter.is_diagonal or (parameter.unit == METRES and term.kind == CONSTANT)

    def refined(self, varying: Sequence[Term], steps: int) -> Laws:
        """Move the poles to their best places, and drop the terms that end with no amplitude.

        The amplitudes are solved for at every step, which is known as variable projection.
        """
        laws = self.solved(varying)
        if poles := poles_of(varying):
            laws = self._with_best_poles(laws, poles, steps)
        kept = [i for i, x in enumerate(laws.terms) if laws.amplitudes[i] or x.kind == CONSTANT]
        return Laws(tuple(laws.terms[i] for i in kept), laws.amplitudes[kept], laws.residual)

    def _with_best_poles(self, laws: Laws, poles: list[Pole], steps: int) -> Laws:
        lowest, highest = self.frequency_hz[[0, -1]]
        names = [name for pole in poles for name in pole.names]
        start = np.log([hz / lowest for pole in poles for hz in pole.hz])
        low = np.log([_SHARPEST if name == "gamma" else 1 / _REACH for name in names])
        high = np.log(_REACH * highest / lowest)
        known = {np.zeros(len(start)).tobytes(): laws}

        def moved(step: Real) -> Laws:
            if step.tobytes() not in known:
                hz = iter((lowest * np.exp((start + step).clip(low, high))).tolist())
                new = {x: Pole(x.names, tuple(next(hz) for _ in x.hz)) for x in poles}
                varying = [replace(x, pole=new.get(x.pole, x.pole)) for x in laws.varying]
                known[step.tobytes()] = self.solved(varying)
            return known[step.tobytes()]

        def residual(step: Real) -> Real:
            return moved(step).residual.ravel()

        def jacobian(step: Real) -> Real:
            now = moved(step)
            if now.numbers < laws.numbers:  # two poles have met at the end of their reach
                return np.zeros((self.target.size, len(start)))
            return self.residual_slopes(now)

        # From zero, so that the first step changes no pole by more than a factor of e.
        found = scipy.optimize.least_squares(
            residual, np.zeros(len(start)), jacobian, max_nfev=steps, ftol=1e-4
        )
        return moved(found.x)

    def residual_slopes(self, laws: Laws) -> Real:
        """Give the residual's slopes [equation, k] by each pole's logarithm.

        The amplitudes that are not zero follow the poles, and take up what they can.
        """
        by_pole = np.zeros((laws.numbers - len(laws.terms), self.target.size))
        for parameter, number, change in laws.pole_slopes(self.frequency_hz):
            by_pole[number] += self._column(parameter, change)
        basis = self._basis(list(compress(laws.terms, laws.amplitudes != 0)))
        small, size = _triangle(basis, by_pole)
        own, rest = np.hsplit(small, [len(basis)])
        followed = np.linalg.lstsq(own, rest, rcond=_RANK)[0].T / size
        return np.asarray(followed @ basis - by_pole).T

    def pole_bounds(self, laws: Laws) -> dict[Pole, tuple[float, ...]]:
        """Bound each pole's deviations, in Hz, however the errors of the points are correlated."""
        columns = self.columns(laws.slopes(self.frequency_hz))
        size = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        gains = np.linalg.pinv(columns / size, rcond=1e-30)
        with np.errstate(over="ignore"):
            shares = iter((abs(gains).sum(axis=1) / size)[len(laws.terms) :].tolist())
        return {pole: tuple(hz * next(shares) for hz in pole.hz) for pole in poles_of(laws.terms)}


def _triangle(basis: Real, further: Real) -> tuple[Real, Real]:
    """Give R of the columns `basis[k]` at unit length and then of `further`, and those lengths."""
    size = np.sqrt(np.einsum("ke,ke->k", basis, basis)) + np.finfo(float).tiny
    small = np.asarray(np.linalg.qr(np.vstack([basis, further]).T, mode="r"))
    small[:, : len(size)] /= size
    return small, size


def orthonormal(columns: Real) -> tuple[Real, Real]:
    """Give orthonormal U that spans `columns`, and the matrix X for which U = `columns` @ X."""
    size = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    u, singular, vh = np.linalg.svd(columns / size, full_matrices=False)
    kept = singular > _RANK
    return u[:, kept], vh[kept].T / singular[kept] / size[:, None]


def smooth_errors(residual: Real, fitted: float, white: float = 1.0) -> tuple[float, float]:
    """Measure the errors in `residual[frequency, row]` that are smooth over frequency.

    `fitted` numbers have already been taken out of it, and `white` is the variance of its noise.
    The first result is the variance of a white noise that would be as strong as the residual is in
    its slowest cosine terms, which are the ones that a law could mistake for its own. The second is
    the variance, at one point, of what clearly exceeds the noise in those terms.
    """
    count, rows = residual.shape
    parts = (residual[:, first : first + _ROWS_AT_ONCE] for first in range(0, rows, _ROWS_AT_ONCE))
    powers = [np.sum(scipy.fft.dct(part, axis=0, norm="ortho") ** 2, axis=1) for part in parts]
    power = np.cumsum(np.sum(powers, axis=0))
    terms = rows * np.arange(1, count + 1)
    freedom = np.maximum(terms - fitted, 1)
    usable = (freedom >= MIN_FREEDOM) | (terms == terms[-1])
    excess = power - white * (freedom + EXCESS_SIGNIFICANCE * np.sqrt(2 * freedom))
    # The law has absorbed its share of the errors in those terms, and that is added back.
    variance = (excess * terms / freedom)[usable].max() / residual.size
    return max(float((power / freedom)[usable].max()), white), max(float(variance), 0.0)
