"""The one score by which branches, models and descriptions of a measurement are compared.

At one frequency, many explanations fit R and T exactly. Over the band they differ: a real material
needs a few numbers and is passive, and a wrong explanation needs new values at each point. The
score adds up misfit, the numbers of the simplest law that follows the values, and gain. It is in
units of χ², and lower is better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction import thresholds
from labctl.extraction.branch.laws import (
    MAX_FINE_TESTS,
    POLE_PRICE,
    Band,
    beyond_ripple,
    couplings,
    pole_prices,
)
from labctl.extraction.fit.determinacy import distinct_entries, poses_of
from labctl.extraction.fit.fitter import Fit
from labctl.extraction.fit.least_squares import NormalEquations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import SLABS

_MAX_TESTS = 10  # entries that count as tests of a large misfit; more would share their errors
_STEP = 1e-6  # relative, for a derivative


@dataclass(frozen=True)
class ScoredLaws:
    """The simplest law for each curve of each candidate, and the candidates' scores."""

    values: Complex  # [curve, candidate, frequency]
    poles: Index  # [curve, candidate]
    score: Real  # [candidate]
    price: Real  # [curve, candidate]: the part of the score that pays for poles
    complexity: Real  # [candidate]: the part that a passive, constant material would not have


@dataclass(frozen=True)
class Evidence:
    """Fitted values at a sample of the frequencies, for several candidates.

    The curves are the model's parameters and, if there are several, n², which the phase of a thick
    slab fixes far more closely than it fixes any one of them.
    """

    frequency_hz: Real
    curves: Complex  # [curve, candidate, frequency]
    weight: Real  # laid out like `curves`: the change of S for a unit change of each
    residual: Real  # [candidate, frequency]: the mean square in S
    variance: Real  # [frequency]: of each part of S, from the known errors
    shares: Real  # [frequency]: each one's share of the score
    is_diagonal: Mask  # [curve]: an ε or a μ
    tests: int
    may_be_stack: bool  # the faces differ, so the parameters may only stand for several layers
    index_squared: Callable[[Complex], Complex]  # from values [candidate, frequency, parameter]
    white: Real  # [candidate, frequency]: the score of χ², where noise is the only error

    @classmethod
    def of(
        cls,
        problem: Problem,
        sd: Real,
        points: Index,
        values: Complex,
        cost: Real,
        shares: Real,
        index_squared: Callable[[Complex, Index], Complex] | None = None,
    ) -> "Evidence":
        """Weigh `values[candidate, point, parameter]`, whose fits left the χ² `cost`.

        `shares` is each point's weight. Values that are NaN, or that miss S by far more than
        another candidate's, are left with no weight.
        """
        model, count = problem.model, values.shape[-1]
        residual, variance = mean_squares(cost, sd[points])
        values = np.where(abs(values) < thresholds.RUNAWAY, values, 0)
        index_of = index_squared or (lambda values, _: model.index_squared(values))
        curves = np.concatenate([values, index_of(values, points)[..., None]], axis=-1)

        live = residual < np.maximum(1e3 * residual.min(axis=0), thresholds.RIPPLE**2)
        at, here = points[live.nonzero()[1]], values[live]
        pooled = problem.pooled(sd, at)
        slopes = problem.slopes(here, at, problem.distinct(here, at), pooled.weight)
        response = NormalEquations(slopes, 1e-9).response()
        steps = _STEP * np.maximum(abs(here), 1)
        moved = index_of(here + np.eye(count)[:, None] * steps, at)
        gradient = (moved - curves[live][:, -1]) / steps.T
        response = np.concatenate([response, [(gradient[:, None] * response).sum(axis=0)]])
        unit = variance[live.nonzero()[1]] * problem.ties.count / sd.shape[1]
        spread = squared(response).sum(axis=1)
        weight = np.zeros((count + 1, *live.shape))
        weight[:, live] = np.nan_to_num(np.sqrt(unit / spread), posinf=0)
        kept = count + (count > 1)
        return cls(
            problem.data.frequency_hz[points],
            np.nan_to_num(np.moveaxis(curves, -1, 0)[:kept], posinf=0, neginf=0),
            weight[:kept],
            residual,
            variance,
            shares / shares.sum(),
            np.append(model.diagonal, False)[:kept],
            tests_of(problem),
            not model.is_mirrored,
            lambda values: index_of(values, points),
            np.zeros(residual.shape),
        )

    def of_fit(self, problem: Problem, sd: Real, fit: Fit) -> "Evidence":
        """Return the evidence of another fit over the whole band, at the same frequencies."""
        at = np.searchsorted(problem.data.frequency_hz, self.frequency_hz)
        return Evidence.of(problem, sd, at, fit.values[None, at], fit.cost[None, at], self.shares)

    def along(self, paths: Index) -> "Evidence":
        """Return new candidates, each of which takes `paths[new, frequency]` of the old ones."""
        cells = paths, np.arange(paths.shape[1])
        return replace(
            self,
            curves=self.curves[:, *cells],
            weight=self.weight[:, *cells],
            residual=self.residual[cells],
            white=self.white[cells],
        )

    def without_ripple(self, best: Index, columns: int) -> "Evidence":
        """Count χ² too. The path `best` fits `columns` entries to the noise, so there is no ripple.

        Each frequency is then an observation of its own.
        """
        usual = np.median(
            self.residual[best, np.arange(len(best))][self.shares > self.shares.max() / 2]
        )
        # Noise that was read from a coarse grid is too high, and the residual shows by how much.
        variance = np.maximum(np.minimum(self.variance, 2 * usual), thresholds.CONVERGED**2)
        excess = (self.residual - self.residual.min(axis=0)) * columns / variance
        white = thresholds.WHITE_SHARE * np.minimum(excess, 2 * thresholds.DECISIVE)
        return replace(self, white=white / self.shares.max())

    def within(self, where: Mask) -> "Evidence":
        """Return the evidence of those frequencies alone."""
        return replace(self, shares=self.shares * where / (self.shares @ where))

    @cached_property
    def misfit(self) -> Real:
        """The score [candidate, frequency] of what the fit leaves of S."""
        return self._band.misfit(self.residual, self.tests) + self.white

    @cached_property
    def pointwise(self) -> Real:
        """The score [candidate, frequency] of misfit, gain and the size of the index."""
        return np.asarray(
            self.misfit + self._gain + thresholds.SIZE_COUNT * np.log1p(abs(self.curves[-1]))
        )

    @cached_property
    def _gain(self) -> Real:
        gain = (self.curves.imag.clip(min=0) * self.weight)[self.is_diagonal] / thresholds.RIPPLE
        return np.asarray(thresholds.GAIN_COUNT * np.log1p(np.square(gain)).sum(axis=0))

    def excess_score(self, is_tested: bool) -> tuple[float, float]:
        """Return the parts of the first candidate's score that a wrong description could cause.

        The first is gain, and misfit beyond the ripple. With no spare equation nothing misfits,
        so the second is all that sets the material apart from a constant dielectric.
        """
        # Counted in every entry of several poses, the ripple alone would pass for such a misfit.
        misfit, numbers = min(self.tests, MAX_FINE_TESTS) * beyond_ripple(self.residual[0]), 0.0
        if not is_tested:
            own = self._parameters
            misfit += beyond_ripple(self._distance[own] ** 2).sum(axis=0)
            laws = self.laws.values[own, 0]
            away = abs(laws - self.is_diagonal[own, None]) @ self.shares > thresholds.NEAR_VALUE / 2
            numbers = self.laws.price[own, 0].sum() + 2 * thresholds.PRICE * away[1:].sum()
        return float((misfit + self._gain[0]) @ self.shares), float(numbers)

    @property
    def gain(self) -> Real:
        """The change of S [frequency] that the first candidate's gain causes."""
        gain = (self.curves[:, 0].imag.clip(min=0) * self.weight[:, 0])[self.is_diagonal]
        return np.asarray(gain.max(axis=0, initial=0))

    def ripple(self, least: float) -> Real:
        """Return the usual distance in S of each parameter from its law, or 0 below `least`.

        A weak dispersion does not pay for a pole, so a law with one more must leave `least` too.
        """
        own, usual = self._parameters, self._usual_distance
        if usual[own].max() < least:
            return np.zeros_like(usual[own])
        away = self._distance_with(min(int(self.laws.poles[:, 0].max()) + 1, self._band.most_poles))
        left = np.median(away[:, self.shares > self.shares.max() / 2], axis=1)
        is_rippled = np.minimum(left, usual) > least
        # The parameters of a stack follow no law even where the data are exact, but its n² does.
        return np.where(is_rippled & (is_rippled[-1] or not self.may_be_stack), usual, 0)[own]

    @property
    def score(self) -> float:
        """The whole score of the first candidate, as one homogeneous material."""
        return float(self.laws.score[0])

    @cached_property
    def as_stack(self) -> "Evidence":
        """The evidence of n² alone. The ε, μ and u of a stack obey no law, and show gain."""
        if not self.may_be_stack:
            return self
        last = slice(-1, None)
        return replace(
            self,
            curves=self.curves[last],
            weight=self.weight[last],
            is_diagonal=self.is_diagonal[last],
        )

    @property
    def stack_price(self) -> float:
        """What a score of `as_stack` must gain, to stand beside one of all the curves."""
        return self._constants * self.may_be_stack

    @property
    def is_near_the_data(self) -> bool:
        """Whether the first candidate misses S by no more than twice the ripple, at most points."""
        return self.is_within(2 * thresholds.RIPPLE)

    @property
    def leaves_only_ripple(self) -> bool:
        """Whether the first candidate misses S by less than the ripple, at every point."""
        return bool(np.all(self.residual[0] < thresholds.RIPPLE**2))

    def is_within(self, level: float) -> bool:
        """Return whether the first candidate misses S by less than that rms, at most points."""
        return bool((self.residual[0] < level**2) @ self.shares > 0.5)

    @property
    def _constants(self) -> float:
        return POLE_PRICE * len(self.curves[self._parameters])

    @property
    def _usual_distance(self) -> Real:
        return np.asarray(np.median(self._distance[:, self.shares > 0], axis=1))

    @property
    def _distance(self) -> Real:
        """The distance in S of the first candidate from its laws, [curve, frequency]."""
        return np.asarray(abs(self.curves[:, 0] - self.laws.values[:, 0]) * self.weight[:, 0])

    def _distance_with(self, poles: int) -> Real:
        """Return `_distance` for laws that all have that many poles."""
        curves, weight = self.curves[:, 0], self.weight[:, 0]
        laws = self._band.law(curves, weight, poles, couplings(self.is_diagonal))
        return np.asarray(abs(curves - laws) * weight)

    def implausibility(self, is_tested: bool) -> float:
        """Return what sets the first candidate apart from a model that explains the data.

        It is gain and error that no bench could cause, less a bonus for leaving only noise. With
        no spare equation every model fits, so the distance from its laws counts as its error.
        """
        away = self._distance[self._parameters] ** 2 * (not is_tested)
        error, poles = self.residual[0], self.laws.poles[:, 0]
        if not is_tested:
            # A resonance that is too weak to pay for its poles in one parameter is no error.
            richest = self._distance_with(int(poles.max())) if np.ptp(poles) else self._distance
            nearest = min(
                away, richest[self._parameters] ** 2, key=lambda x: x.sum(axis=0) @ self.shares
            )
            error = error + nearest.sum(axis=0) / self.tests
        # A resonance may fill only a part of the band.
        large = np.quantile(error, 0.75, weights=self.shares, method="inverted_cdf")
        follows_laws = np.median(away[:, self.shares > 0], axis=1).max() < np.median(
            self._band.noise
        )
        is_complete = is_negligible(self.residual[0], self.variance) @ self.shares > 0.8
        bonus = thresholds.COMPLETE * (is_complete and follows_laws)
        return float(2 * self.tests * beyond_ripple(large) + self._gain[0] @ self.shares - bonus)

    @property
    def _parameters(self) -> slice:
        """The curves without that of n²."""
        return slice(max(len(self.curves) - 1, 1))

    @property
    def fits_to_noise(self) -> bool:
        """Whether the first candidate leaves no more than noise, at four points in five."""
        return bool(is_noise(self.residual[0], self.variance) @ self.shares > 0.8)

    def away_from(self, laws: Complex) -> Real:
        """Return the score [candidate, frequency] of the distance from `laws[curve, frequency]`."""
        return _joined(self._band.excess(self.curves, self.weight, laws[:, None], self.residual))

    @cached_property
    def laws(self) -> ScoredLaws:
        """The simplest laws of every candidate, and with them its whole score."""
        own = self._band.simplest_laws(self.curves, self.weight, self.residual, self.is_diagonal)
        laws, score = own.values, own.score
        if len(laws) > 1:
            # n² has the poles of all parameters, and their laws may give it better than its own.
            implied = np.nan_to_num(self.index_squared(np.moveaxis(laws[:-1], 0, -1)))
            excess = self._band.excess(self.curves[-1], self.weight[-1], implied, self.residual)
            new = excess @ self.shares + pole_prices(own.poles)[:-1].sum(axis=0)
            laws[-1][new < score[-1]] = implied[new < score[-1]]
            score[-1] = np.minimum(score[-1], new)
        total = _joined(score + own.dispersion) + self.pointwise @ self.shares
        complexity = _joined(score) + (self._gain + beyond_ripple(self.residual)) @ self.shares
        return ScoredLaws(laws, own.poles, total + self._constants, own.price, complexity)

    @cached_property
    def _band(self) -> Band:
        return Band.of(self.frequency_hz, self.shares, self.variance)


def mean_squares(cost: Real, sd: Real) -> tuple[Real, Real]:
    """Return the mean square in S that left the χ² `cost`, and the variance of each part of S."""
    variance = 1 / np.mean(sd**-2.0, axis=1)
    return np.fmin(cost * variance / sd.shape[1], 4.0), variance


def is_noise(residual: Real, variance: Real) -> Mask:
    """Return where a mean square in S is no more than twice what the known errors give."""
    return residual < 4 * variance + 1e-16


def is_negligible(residual: Real, variance: Real) -> Mask:
    """Return where a mean square in S is noise, or as small as the error of a solver's mesh."""
    return is_noise(residual, variance) | (residual < thresholds.MESH_ERROR**2)


def tests_of(problem: Problem) -> int:
    """Return how many of the measured S-parameters count as separate tests of a fit."""
    return min(distinct_entries(SLABS[-1], poses_of(problem.data)), _MAX_TESTS)


def _joined(scores: Real) -> Real:
    """Add up the curves' scores. n² follows from the rest, so it counts only if larger."""
    return np.asarray(np.maximum(scores[:-1].sum(axis=0), scores[-1]))
