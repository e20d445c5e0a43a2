"""The one fitter: Levenberg–Marquardt on a batch of independent complex problems."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.fit.least_squares import MIN_DAMPING, NormalEquations
from labctl.extraction.fit.problem import Problem

_BATCH_ENTRIES = 100_000  # of the Jacobian at once, which bounds the memory and suits the cache
_MIN_BATCH = 500  # trials, below which the time goes to overhead for each pose
_MAX_ENTRIES = 4_000_000
_MAX_DAMPING = 1e4
_SETTLED_STEP = 1e-11  # relative to the parameter
_SETTLED_GAIN = 1e-5  # relative to the cost
_SHORT_STEP, _LAST_GAIN = 3e-2, 1e-3  # relative to the parameter, and to the cost
_CREEPING_GAIN = 1e-2  # enough in the last steps: a flat valley's floor is reached slowly
_LAST_STEPS = 3  # along a curved valley, every other step overshoots and is refused


@dataclass
class Fit:
    """The fitted `values[trial, parameter]`, with each trial's χ² and whether it converged."""

    values: Complex
    cost: Real  # χ², or infinity where the model could not be evaluated
    converged: Mask

    def adopt(self, rows: Index, other: "Fit", where: Mask) -> None:
        """Take those of `other`'s trials, which were made for `rows`, that `where` picks."""
        self.values[rows[where]] = other.values[where]
        self.cost[rows[where]] = other.cost[where]
        self.converged[rows[where]] = other.converged[where]

    def best(self, count: int) -> "Fit":
        """Return the best trial at each of `count` points, through which the trials cycle."""
        return self[self.cost.reshape(-1, count).argmin(axis=0) * count + np.arange(count)]

    def __getitem__(self, rows: Index | slice) -> "Fit":
        return Fit(self.values[rows], self.cost[rows], self.converged[rows])


def chi_squared(problem: Problem, sd: Real, values: Complex, points: Index) -> Real:
    """Return χ² [..., trial] of `values[..., trial, parameter]`, with no fit."""
    pooled = problem.pooled(sd, points)
    predicted = np.moveaxis(problem.distinct(values, points), 0, -2)
    return pooled.cost(np.moveaxis(pooled.residual(predicted), -2, 0))


def batches(problem: Problem, trials: int) -> list[slice]:
    """Split the trials into batches that fit in the processor's cache."""
    entries = problem.ties.count * max(len(problem.model.parameters), 1)
    size = max(_BATCH_ENTRIES // entries, min(_MIN_BATCH, _MAX_ENTRIES // entries), 1)
    count = max(1, round(trials / size))
    return [slice(i * trials // count, (i + 1) * trials // count) for i in range(count)]


def fit(problem: Problem, sd: Real, start: Complex, points: Index, iterations: int = 40) -> Fit:
    """Fit the parameters by least squares, from `start[trial, parameter]`.

    Trial i lies at the frequency `points[i]`. `sd[frequency, column]` is the standard deviation of
    each real and imaginary part of S, which weights it.
    """
    if not start.shape[1]:  # a stack may have no value that is free at each frequency
        return Fit(start, chi_squared(problem, sd, start, points), np.ones(len(points), bool))
    parts = [
        _fit_batch(problem, sd, start[rows], points[rows], iterations)
        for rows in batches(problem, len(points))
    ]
    if len(parts) == 1:
        return parts[0]
    return Fit(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.cost for part in parts]),
        np.concatenate([part.converged for part in parts]),
    )


def _fit_batch(problem: Problem, sd: Real, start: Complex, points: Index, iterations: int) -> Fit:
    """Fit one batch. The trials run along the last axis, and drop out as they converge."""
    pooled = problem.pooled(sd, points)
    now = np.ascontiguousarray(np.where(np.isfinite(start), start, 1).T, complex)
    predicted = problem.distinct(now.T, points)
    cost = pooled.cost(pooled.residual(predicted))
    found = Fit(now.T.copy(), cost.copy(), np.zeros(len(points), bool))
    rows, damping = np.arange(len(points)), np.full(len(points), MIN_DAMPING)
    goes_on, last_steps = cost < np.inf, _LAST_STEPS if iterations > 3 * _LAST_STEPS else 1
    for left in reversed(range(iterations)):
        if not len(kept := goes_on.nonzero()[0]):
            break
        if len(kept) < len(rows):
            rows, points, cost, damping = rows[kept], points[kept], cost[kept], damping[kept]
            now, predicted = now.take(kept, axis=1), predicted.take(kept, axis=1)
            pooled = pooled.take(kept)
        slopes = problem.slopes(now.T, points, predicted, pooled.weight)
        equations = NormalEquations(slopes, damping)
        step, _ = equations.step(pooled.residual(predicted))
        trial = problem.distinct((now + step).T, points)
        after = pooled.cost(residual := pooled.residual(trial))

        better = after < cost
        stride = (abs(step) / np.maximum(abs(now), 1)).max(axis=0)
        damping = np.where(
            better, np.maximum(damping / 30, MIN_DAMPING), np.maximum(damping * 30, 1e-4)
        )
        converged = (
            (stride <= _SETTLED_STEP)
            | (abs(cost - after) <= (_CREEPING_GAIN if left < last_steps else _SETTLED_GAIN) * cost)
            | (damping > _MAX_DAMPING)  # no step goes downhill
        )
        now, predicted = np.where(better, now + step, now), np.where(better, trial, predicted)
        cost = np.minimum(after, cost)
        # After a short step the Jacobian still holds, and shows how little is left to gain.
        if (is_short := better & (stride < _SHORT_STEP) & (damping == MIN_DAMPING)).any():
            last, gain = equations.step(residual)
            is_done = is_short & (gain < _LAST_GAIN * after)
            now, converged = np.where(is_done, now + last, now), converged | is_done
        found.values[rows], found.cost[rows], found.converged[rows] = now.T, cost, converged
        goes_on = ~converged
    return found
