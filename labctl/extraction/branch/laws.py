"""The simplest rational law for each curve of a fit, and what its misfit and its poles cost."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction import thresholds
from labctl.extraction.branch.rational import rational_fit

POLE_PRICE = 2 * thresholds.PRICE  # for its place and its strength
_MAX_POLES = 4
MAX_FINE_TESTS = 4  # entries that count as tests of a small misfit; they share their errors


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
    shares: Real  # each one's share of the score
    noise: Real  # the mean square of S below which nothing counts as a misfit

    @classmethod
    def of(cls, frequency_hz: Real, shares: Real, variance: Real) -> "Band":
        """Return the band in which each part of S has that variance, from the known errors."""
        return cls(frequency_hz, shares, 4 * variance.clip(*np.square(thresholds.NOISE_RANGE)))

    @property
    def most_poles(self) -> int:
        """A law must leave at least half of the numbers in the data to test it."""
        return min(_MAX_POLES, max(int(np.count_nonzero(self.shares)) // 2 - 1, 0))

    def cost(self, mean_square: Real) -> Real:
        """Return the score of a smooth error of S whose size was not known beforehand."""
        fine = thresholds.FINE_COUNT * np.log1p(mean_square / self.noise)
        return np.asarray(beyond_ripple(mean_square) + fine)

    def misfit(self, residual: Real, tests: int) -> Real:
        """Return the score of a mean square `residual` in S, which that many entries show."""
        fine = min(tests, MAX_FINE_TESTS)
        return fine * self.cost(residual) + (tests - fine) * beyond_ripple(residual)

    def excess(self, curves: Complex, weight: Real, laws: Complex, residual: Real) -> Real:
        """Return by how much S would score worse with the laws in place of the curves."""
        away = np.fmin(squared((curves - laws) * weight), 4.0)
        return self.cost(residual + away) - self.cost(residual)

    def law(self, curves: Complex, weight: Real, poles: int, is_coupling: Mask) -> Complex:
        """Return the law with that many poles for each of `curves[curve, frequency]`."""
        weight = weight * np.sqrt(self.shares)
        return rational_fit(self.frequency_hz, curves, weight, poles, is_coupling)

    def simplest_laws(
        self, curves: Complex, weight: Real, residual: Real, is_diagonal: Mask
    ) -> CurveLaws:
        """Add poles to each of `curves[curve, candidate, frequency]` for as long as they pay.

        A resonance mostly shows in several parameters. So each pays for a pole's strength, and
        they pay for its place together. The last curve, n², pays for both.
        """
        shape, half = curves.shape[:2], POLE_PRICE / 2
        residual = np.broadcast_to(residual, curves.shape)
        is_coupling = np.broadcast_to(couplings(is_diagonal)[:, None], shape)
        is_last = np.arange(shape[0]) == shape[0] - 1
        shares_with = np.equal.outer(is_last, is_last)  # [curve, curve]
        laws, orders, score = (
            np.zeros_like(curves),
            np.zeros(shape, np.intp),
            np.full(shape, np.inf),
        )
        best, best_orders, best_score = laws.copy(), orders.copy(), score.copy()
        least, at = score.copy(), np.ones(shape, bool)
        for poles in range(self.most_poles + 1):
            law = self.law(curves[at], weight[at], poles, is_coupling[at])
            new = self.excess(curves[at], weight[at], law, residual[at]) @ self.shares
            away = squared((curves[at] - law) * weight[at]) / thresholds.RIPPLE**2
            # What lies beyond both the ripple and the residual is the material's, as a pole is.
            is_loose = (away > 1 + residual[at] / thresholds.RIPPLE**2) @ self.shares > 0.5
            new += half * poles + POLE_PRICE * is_loose
            if not poles:
                dispersion = (thresholds.SIZE_COUNT * np.log1p(away) @ self.shares).reshape(shape)
                low_price = _low_price(law[:, 0].reshape(shape)) * is_diagonal[:, None]
                new += low_price.ravel()
            is_better = new < score[at]
            better = tuple(each[is_better] for each in at.nonzero())
            laws[better], orders[better], score[better] = law[is_better], poles, new[is_better]
            total = shares_with @ score + half * poles
            won = total < least
            best[won], best_orders[won], best_score[won] = laws[won], orders[won], score[won]
            least = np.minimum(least, total)
            hope = shares_with @ np.minimum(score, half * (poles + 1)) + half * (poles + 1)
            if not (at := (score > half * (poles + 1)) & (hope < least)).any():
                break
        price = np.where(best_orders, POLE_PRICE * best_orders, low_price)
        # So far each score holds the strengths of its poles, and not their places.
        best_score += pole_prices(best_orders) - half * best_orders
        return CurveLaws(best, best_orders, best_score, price, dispersion)


def pole_prices(poles: Index) -> Real:
    """Return what each of `poles[curve, candidate]` pays for their strengths and their places.

    Of the parameters, only the one with the most poles pays for places. The last curve pays too.
    """
    pays = np.ones(poles.shape, bool)
    if len(poles) > 1:
        pays[:-1] = np.arange(len(poles) - 1)[:, None] == poles[:-1].argmax(axis=0)
    return np.asarray(POLE_PRICE / 2 * (poles + poles * pays))


def _low_price(constant: Complex) -> Real:
    """Return the price of an ε or a μ below 1, or below its loss, which needs an unseen pole."""
    lows = np.less.outer(constant.real, thresholds.LOW_VALUES).sum(axis=-1)
    return np.asarray(thresholds.PRICE * np.maximum(lows, 2 * (constant.real < -constant.imag)))
