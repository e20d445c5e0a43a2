"""The least-squares problem of a sum of terms, for all of a model's parameters at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from labctl.arrays import Complex, Index, Real
from labctl.extraction.declaration import ModelParameter
from labctl.extraction.dispersion.thresholds import (
    EXCESS_SIGNIFICANCE,
    MIN_FREEDOM,
)
from labctl.extraction.structures import METRES
from labctl.physics.dispersion import (
    CONSTANT,
    Law,
    Pole,
    Term,
    pole_slopes,
    poles_of,
    shapes_of,
)

_REACH = 1e3  # how far outside the band a pole may lie, as a ratio
_SHARPEST = 1e-9  # width, over the lowest frequency
_DAMPINGS = 2.0 ** np.arange(-50, 1.1, 0.5)
_SETTLED = 0.2  # deviations, as the last step of the poles
# A trial ends when a step would remove less than these shares: of χ², and of a rival's lead.
_NEARLY, _CREEPING = 1e-4, 0.02
_ROWS_AT_ONCE = 64  # of a residual, which bounds the memory for many poses
_RANK = 1e-10  # the least singular value that counts, for columns of unit length


@dataclass(frozen=True, eq=False)
class Laws(Law):
    """The fitted law of all parameters, with what it leaves of their curves."""

    residual: Real  # [frequency, row], in deviations

    @cached_property
    def chi_squared(self) -> float:
        return float(np.sum(self.residual**2))


@dataclass(frozen=True)
class Reduced:
    """A law with its poles in place. A QR factorisation has left only a few of the equations.

    They give the same χ², and the same step of the poles, as all the equations would.
    """

    law: Law
    residual: Real  # [equation]
    basis: Real  # [equation, term], for the terms whose amplitude is not zero
    by_pole: Real  # [equation, k], the law's slopes by each pole's logarithm

    @cached_property
    def chi_squared(self) -> float:
        return float(self.residual @ self.residual)

    def slopes(self) -> Real:
        """Give the residual's slopes. The amplitudes follow, and take up what they can."""
        followed = np.linalg.lstsq(self.basis, self.by_pole, rcond=_RANK)[0]
        return np.asarray(self.basis @ followed - self.by_pole)

    def step(self, radius: float) -> tuple[Real, float]:
        """Give the poles' best step within that radius, and the χ² that it should remove."""
        u, singular, vh = np.linalg.svd(self.slopes(), full_matrices=False)
        along = self.residual @ u
        pull = singular * along
        # The largest damping keeps any step within the radius.
        damping = _DAMPINGS * (np.linalg.norm(pull) / radius) + np.finfo(float).tiny
        steps = pull / (singular**2 + damping[:, None])
        step = steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]
        return -step @ vh, float(np.sum(singular * step * (2 * along - singular * step)))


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
        return np.asarray(self.real_rows @ np.ascontiguousarray(parts)).reshape(
            self.target.size, -1
        )

    @cached_property
    def real_rows(self) -> Real:
        """The rows for the real parts of the values, and then for their imaginary parts."""
        return np.ascontiguousarray(np.concatenate([self.rows.real, -self.rows.imag], axis=2))

    def residual(self, law: Law) -> Real:
        """Give what a law leaves of the equations, [frequency, row]."""
        fitted = self.columns(law.at(self.frequency_hz)[:, :, None])
        return self.target - fitted.reshape(self.target.shape)

    @cached_property
    def _rows_by_parameter(self) -> Complex:
        return np.ascontiguousarray(self.rows.T)

    @cached_property
    def _constants(self) -> tuple[tuple[Term, ...], Real]:
        """Each parameter's constant, and its column."""
        terms = tuple(Term(i, CONSTANT) for i in range(len(self.parameters)))
        return terms, np.ascontiguousarray(self._rows_by_parameter.real)

    def _triangle(self, owners: Sequence[int], shapes: Complex) -> Real:
        """Give R of these columns: the constants, the shapes in their parameters, the target."""
        count = len(self.parameters)
        columns = np.empty((count + len(owners) + 1, *self.target.T.shape))
        columns[:count], columns[-1] = self._constants[1], self.target.T
        for column, owner, shape in zip(columns[count:-1], owners, shapes, strict=True):
            column[:] = (self._rows_by_parameter[owner] * shape).real
        # NumPy's own QR copies the matrix twice, which takes longer than the work.
        packed = scipy.linalg.lapack.dgeqrf(columns.reshape(len(columns), -1).T, overwrite_a=True)
        return np.asarray(np.triu(packed[0][: len(columns)]))

    def reduced(self, varying: Sequence[Term]) -> Reduced:
        """Find the best constants and amplitudes for these terms. Those of ε and μ are passive."""
        f, terms = self.frequency_hz, (*self._constants[0], *varying)
        owners, numbers, shapes = pole_slopes(terms, f)
        if varying:
            shapes = np.vstack([shapes_of(varying, f), shapes])
        small = self._triangle(
            [x.parameter for x in (*varying, *(terms[i] for i in owners))], shapes
        )
        basis, by_term, target = small[:, : len(terms)], small[:, len(terms) : -1], small[:, -1]
        size = np.linalg.norm(basis, axis=0) + np.finfo(float).tiny
        basis = basis / size
        # An amplitude that may have either sign is the difference of two that are not negative.
        signed = [i for i, x in enumerate(terms) if self._has_either_sign(x)]
        both = scipy.optimize.nnls(np.hstack([basis, -basis[:, signed]]), target, maxiter=1000)[0]
        both[signed] -= both[len(terms) :]
        law = Law(terms, both[: len(terms)] / size)
        shares = np.zeros((len(owners), law.numbers - len(terms)))
        shares[range(len(owners)), numbers] = law.amplitudes[owners]
        residual = target - basis @ both[: len(terms)]
        return Reduced(law, residual, basis[:, law.amplitudes != 0], by_term @ shares)

    def _has_either_sign(self, term: Term) -> bool:
        parameter = self.parameters[term.parameter]
        # A metal's eddy currents give a sheet a negative constant.
        return not parameter.is_diagonal or (parameter.unit == METRES and term.kind == CONSTANT)

    def refined(self, varying: Sequence[Term], steps: int = 0, rival: float | None = None) -> Laws:
        """Move the poles to their best places, and drop the terms that end with no amplitude.

        The amplitudes are solved for at every step, which is known as variable projection. Laws
        that are only tried against the χ² of a `rival` need not settle, and must not creep.
        """
        now, radius = self.reduced(varying), 1.0  # the first step is at most a factor of e
        for _ in range(steps if poles_of(varying) else 0):
            step, hope = now.step(radius)
            least = _SETTLED**2 * now.chi_squared / self.target.size
            if rival is not None:
                least = max(_NEARLY * now.chi_squared, _CREEPING * (now.chi_squared - rival))
            if hope <= least:
                break
            trial = self.reduced(self._moved(now.law.varying, step))
            gain, length = now.chi_squared - trial.chi_squared, float(np.linalg.norm(step))
            if gain < hope / 4:
                radius = length / 4
            elif gain > 3 * hope / 4:
                radius = max(radius, 2 * length)
            if gain > 0:
                now = trial
        law = now.law
        kept = [i for i, x in enumerate(law.terms) if law.amplitudes[i] or x.kind is CONSTANT]
        return Laws(tuple(law.terms[i] for i in kept), law.amplitudes[kept], self.residual(law))

    def _moved(self, terms: Sequence[Term], step: Real) -> list[Term]:
        """Add a step to the logarithms of the poles' frequencies, within their reach."""
        (lowest, highest), poles = self.frequency_hz[[0, -1]], poles_of(terms)
        low = [_SHARPEST if x == "gamma" else 1 / _REACH for pole in poles for x in pole.names]
        places = np.log([hz / lowest for pole in poles for hz in pole.hz]) + step
        places = places.clip(np.log(low), np.log(_REACH * highest / lowest))
        hz = iter((lowest * np.exp(places)).tolist())
        new = {x: Pole(x.names, tuple(next(hz) for _ in x.hz)) for x in poles}
        return [Term(x.parameter, x.kind, new.get(x.pole, x.pole)) for x in terms]

    def pole_bounds(self, laws: Laws) -> dict[Pole, tuple[float, ...]]:
        """Bound each pole's deviations, in Hz, however the errors of the points are correlated."""
        columns = self.columns(laws.slopes(self.frequency_hz))
        size = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
        gains = np.linalg.pinv(columns / size, rcond=1e-30)
        with np.errstate(over="ignore"):
            shares = iter((abs(gains).sum(axis=1) / size)[len(laws.terms) :].tolist())
        return {pole: tuple(hz * next(shares) for hz in pole.hz) for pole in poles_of(laws.terms)}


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
