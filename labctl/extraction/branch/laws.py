"""The simplest rational law for each curve of a fit, and what its misfit and its poles cost."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction import thresholds
from labctl.extraction.branch.rational import rational_fit

POLE_PRICE = 2 * thresholds.PRICE  # for its place and its strength
_MAX_POLES = 4
_MAX_FINE_TESTS = 4  # entries that count as tests of a small misfit; they share their errors


def beyond_ripple(mean_square: Real) -> Real:
    """Return the score of an error of S that is too large for the ripple of a calibration."""
    return np.asarray(thresholds.SMOOTH_COUNT * np.log1p(mean_square / thresholds.RIPPLE**2))


def couplings(is_diagonal: Mask) -> Mask:
    """Return which curves are couplings. The last is n², or the only parameter."""
    return np.append(~is_diagonal[:-1], False)


@dataclass(frozen=True)
class CurveLaws:
    """One law for each curve. The arrays are laid out like the curves."""

    values: Complex  # with the frequency last
    poles: Index
    score: Real  # of the law's misfit and its poles
    price: Real  # the part of that score which pays for poles
    dispersion: Real  # a further score, for the curve's distance from a constant


@dataclass(frozen=True)
class Band:
    """The frequencies at which a score is taken, and how much an error of S counts at each."""

    frequency_hz: Real
    say: Real  # each one's share of the score
    noise: Real  # the mean square of S below which nothing counts as a misfit

    @classmethod
    def of(cls, frequency_hz: Real, say: Real, variance: Real) -> "Band":
        """Return the band in which each part of S has that variance, from the known errors."""
        return cls(frequency_hz, say, 4 * variance.clip(*np.square(thresholds.NOISE_RANGE)))

    @property
    def most_poles(self) -> int:
        """A law must leave at least half of the numbers in the data to test it."""
        return min(_MAX_POLES, max(int(np.count_nonzero(self.say)) // 2 - 1, 0))

    def cost(self, mean_square: Real) -> Real:
        """Return the score of a smooth error of S whose size was not known beforehand."""
        fine = thresholds.FINE_COUNT * np.log1p(mean_square / self.noise)
        return np.asarray(beyond_ripple(mean_square) + fine)

    def misfit(self, residual: Real, tests: int) -> Real:
        """Return the score of a mean square `residual` in S, which that many entries show."""
        fine = min(tests, _MAX_FINE_TESTS)
        return fine * self.cost(residual) + (tests - fine) * beyond_ripple(residual)

    def excess(self, curves: Complex, weight: Real, laws: Complex, residual: Real) -> Real:
        """Return by how much S would score worse with the laws in place of the curves."""
        away = np.fmin(squared((curves - laws) * weight), 4.0)
        return self.cost(residual + away) - self.cost(residual)

    def law(self, curves: Complex, weight: Real, poles: int, is_coupling: Mask) -> Complex:
        """Return the law with that many poles for each of `curves[curve, frequency]`."""
        weight = weight * np.sqrt(self.say)
        return rational_fit(self.frequency_hz, curves, weight, poles, is_coupling)

    def simplest_laws(
        self, curves: Complex, weight: Real, residual: Real, is_diagonal: Mask
    ) -> CurveLaws:
        """Add poles to each of `curves[curve, candidate, frequency]` for as long as they pay."""
        shape, count = curves.shape, curves.shape[0] * curves.shape[1]
        curves, weight = curves.reshape(count, -1), weight.reshape(count, -1)
        residual = np.tile(residual, (shape[0], 1))
        is_coupling = np.repeat(couplings(is_diagonal), shape[1])
        best, orders = np.zeros_like(curves), np.zeros(count, np.intp)
        score, rows = np.full(count, np.inf), np.arange(count)
        for poles in range(self.most_poles + 1):
            law = self.law(curves[rows], weight[rows], poles, is_coupling[rows])
            new = self.excess(curves[rows], weight[rows], law, residual[rows]) @ self.say
            away = squared((curves[rows] - law) * weight[rows]) / thresholds.RIPPLE**2
            # What lies beyond both the ripple and the residual is the material's, as a pole is.
            is_loose = (away > 1 + residual[rows] / thresholds.RIPPLE**2) @ self.say > 0.5
            new += POLE_PRICE * (poles + is_loose)
            if not poles:
                dispersion = thresholds.SIZE_COUNT * np.log1p(away) @ self.say
                # Only a pole outside the band can hold an ε or a μ below 1, or below its loss.
                lows = np.less.outer(law[:, 0].real, thresholds.LOW_VALUES).sum(axis=1)
                lows = np.maximum(lows, 2 * (law[:, 0].real < -law[:, 0].imag))
                low_price = thresholds.PRICE * lows * np.repeat(is_diagonal, shape[1])
                new += low_price
            is_better = new < score[rows]
            better = rows[is_better]
            best[better], orders[better], score[better] = law[is_better], poles, new[is_better]
            if not len(rows := rows[score[rows] > POLE_PRICE * (poles + 1)]):
                break
        return CurveLaws(
            best.reshape(shape),
            orders.reshape(shape[:2]),
            score.reshape(shape[:2]),
            np.where(orders, POLE_PRICE * orders, low_price).reshape(shape[:2]),
            dispersion.reshape(shape[:2]),
        )
