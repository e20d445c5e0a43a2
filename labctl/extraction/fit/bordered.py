"""The one solver: values that are free at each frequency, and unknowns that the band shares.

Each step fits the values with the quick fitter, eliminates them, and moves the shared unknowns by
Gauss–Newton. See docs/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from labctl.arrays import Complex, Index, Real, spread_over
from labctl.extraction.fit.fitter import Fit
from labctl.extraction.fit.horns import fit_once, fit_through_horns
from labctl.extraction.fit.posterior import NOTHING_UNKNOWN, Equations, Posterior
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import Weights, initial_weights
from labctl.extraction.thresholds import SETTLED_CORRECTION
from labctl.measurement.model import Measurement, Slope
from labctl.measurement.unknowns import THICKNESS, Kind

_MAX_STEPS = 20
# The shared unknowns are judged at as many frequencies as give this many derivatives.
_DERIVATIVES, FEWEST_POINTS = 10_000, 64


@dataclass(frozen=True)
class Estimate:
    """The fitted values and shared unknowns, with the covariance of the latter."""

    measurement: Measurement  # with the unknowns as fitted
    problem: Problem  # with the data on the sample's true faces
    fit: Fit
    weights: Weights
    posterior: Posterior = NOTHING_UNKNOWN  # laid out like `measurement.inexact`

    @property
    def values(self) -> Complex:
        """The values [frequency, parameter]."""
        return self.fit.values

    @property
    def has_settled(self) -> bool:
        """Whether the solver's last step was a whole one, and not cut to the longest."""
        pairs = zip(self.measurement.inexact, self.posterior.step, strict=False)
        return all(abs(step) < each.kind.longest_step for each, step in pairs)

    @property
    def errors(self) -> dict[str, Real]:
        """The covariance of the unknowns by source, each as its root [felt unknown, error]."""
        unknowns, posterior = self.measurement.inexact, self.posterior
        if not len(root := posterior.root[posterior.is_felt]):
            return {}
        sources = np.array([unknowns[i].kind.source for i in posterior.causes], str)
        return {each: root[:, sources == each] for each in dict.fromkeys(sources.tolist())}

    def slopes(self, values: Complex) -> list[Slope]:
        """Return the derivatives of S by the unknowns that are felt, at those values."""
        sample = sample_of(self.problem.model, values)
        felt = list(compress(self.measurement.inexact, self.posterior.is_felt))
        return self.measurement.slopes(sample, self.problem.data, felt) if felt else []

    def found(self, quantity: Callable[[Measurement], float]) -> tuple[float, float]:
        """Return the value and the standard deviation of anything that the unknowns decide."""
        value = quantity(self.measurement)
        steps = np.array([1e-6 * each.kind.longest_step for each in self.measurement.inexact])
        changes = [quantity(self.measurement.moved(each)) - value for each in np.diag(steps)]
        return value, float(np.linalg.norm(changes / steps @ self.posterior.root))

    def of_kind(self, kind: Kind) -> tuple[float, float]:
        """Return `found` for a kind that has one unknown."""
        return self.found(lambda bench: bench.value_of(kind))

    def for_other_data(self) -> Measurement:
        """Return the bench for a fit that cannot find what this one found, and so is told it.

        A stated dimension starts afresh, unless a fitted thickness leans on its value.
        """
        pairs = zip(self.measurement.inexact, self.posterior.sd.tolist(), strict=True)
        keeps_all = self.measurement.seeks(THICKNESS)
        return self.measurement.having(
            replace(x, prior=sd, stated=x.value)
            if x.is_found or keeps_all
            else replace(x, value=x.stated)
            for x, sd in pairs
        )


def solve(start: Estimate, fewest: int = FEWEST_POINTS, is_near: bool = False) -> Estimate:
    """Fit everything that is not exact, from a fit on the right branch that ignored the horns.

    From a start that `is_near` the truth, the first whole step of the shared unknowns is the last.
    """
    measurement, weights, values = start.measurement, start.weights, start.values
    posterior, has_moved = NOTHING_UNKNOWN, False
    if measurement.inexact:
        rows = judged_points(start, fewest)
        few, has_moved = _shared(taken(start, rows) if len(rows) < len(values) else start, is_near)
        measurement, posterior = measurement.having(few.measurement.unknowns), few.posterior
        values = few.values if len(rows) == len(values) else values
    if not has_moved and start.measurement.sees_plane_wave and measurement.sees_plane_wave:
        return replace(start, measurement=measurement, posterior=posterior)
    found = fit_through_horns(start.problem.model, measurement, weights, values)
    return Estimate(measurement, *found, posterior)


def judged_points(estimate: Estimate, fewest: int = FEWEST_POINTS) -> Index:
    """Return the frequencies at which the shared unknowns are judged."""
    bench, entries = estimate.measurement, estimate.weights.total.shape[1]
    most = _DERIVATIVES // (max(len(bench.inexact), 1) * entries) * bench.sees_plane_wave
    return spread_over(len(estimate.values), max(most, fewest))


def at_truth(problem: Problem, values: Complex) -> Estimate:
    """Return the estimate that data would give if they were a plane wave's S of those values."""
    bench, weights = Measurement.of(problem.data), initial_weights(problem)
    best = Fit(values, np.zeros(len(values)), np.ones(len(values), bool))
    if not bench.inexact:
        return Estimate(bench, problem, best, weights)
    posterior = Posterior.of(Equations.of(bench, problem, weights, values))
    return Estimate(bench, problem, best, weights, posterior)


def taken(estimate: Estimate, points: Index) -> Estimate:
    """Return the same estimate at some of the frequencies."""
    parts = estimate.measurement.take(points), estimate.problem.take(points), estimate.fit[points]
    return Estimate(*parts, estimate.weights.take(points), estimate.posterior)


def _shared(start: Estimate, is_near: bool) -> tuple[Estimate, bool]:
    """Fit the shared unknowns, and say whether they moved by enough to change the values."""
    measurement, problem, best, weights = start.measurement, start.problem, start.fit, start.weights
    longest, values = np.array([x.kind.longest_step for x in measurement.inexact]), best.values
    for number in range(_MAX_STEPS):
        if number or not measurement.sees_plane_wave:
            problem, best = fit_once(problem.model, measurement, weights.total, values)
        equations = Equations.of(measurement, problem, weights, best.values)
        posterior = Posterior.of(equations)
        step = posterior.step / longest
        step /= max(1, abs(step).max())
        measurement = measurement.moved(step * longest)
        values = best.values - np.nan_to_num(np.tensordot(step, equations.drift, 1).T)
        # At one frequency, and in deviations of what the residual shows.
        in_values = abs(step) @ equations.matched / SETTLED_CORRECTION
        in_residual = 2 * np.linalg.norm(equations.slopes @ step) / np.sqrt(len(values))
        is_slight = max(in_values, in_residual) ** 2 < equations.variance
        is_last = is_near and np.all(abs(posterior.step) <= longest)
        if (
            is_last
            or is_slight
            or np.all(abs(step) < np.maximum(1e-9, 0.02 * posterior.sd / longest))
        ):
            break
    best = replace(best, values=values)
    return Estimate(measurement, problem, best, weights, posterior), number > 0 or is_near
