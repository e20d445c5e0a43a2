"""The fit of each plausible branch at a few frequencies, with no more work than it deserves."""

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.branch.starts import Starts
from labctl.extraction.fit.fitter import Fit, chi_squared, fit
from labctl.extraction.fit.problem import Problem
from labctl.extraction.noise import running_median

_ITERATIONS = 6
_MAX_FITTED, _MAX_POLISHED = 600, 6  # values by each of two rankings, and branches
_AT_THE_NOISE, _FAR_OFF = 12, 3000  # χ² for each entry, of a start before it is fitted


def fitted_candidates(
    problem: Problem, sd: Real, starts: Starts, turns: Index, points: Index, clear: Mask
) -> tuple[Complex, Real]:
    """Fit `turns[branch, point]`, and return the values [branch, point, parameter] and their χ².

    Where one start is at the noise already, those that are far off are left as they are. Of very
    many branches, only those that fit best and those that are flattest where the waves are
    `clear` are kept.
    """
    at = np.tile(points, len(turns))
    values = starts.values(turns.ravel(), at).reshape(*turns.shape, -1)
    cost = chi_squared(problem, sd, values, points)
    is_settled = (
        np.quantile(np.fmin(cost[:, clear].min(axis=0), 1e100), 0.9) < _AT_THE_NOISE * sd.shape[1]
    )
    promising = cost < (_FAR_OFF * sd.shape[1] if is_settled else np.inf)
    promising |= (promising[:, clear].mean(axis=1) > 0.3)[:, None] | ~promising.any(axis=0)
    if promising.sum() > 2 * _MAX_FITTED:
        sizes = abs(values[:, clear, 0])
        # With no spare equation every branch fits alike, and the smaller values are then kept.
        misfit = (np.median(cost[:, clear], axis=1) + sd.shape[1]) * sizes.mean(axis=1) ** 0.1
        ranks = np.array([misfit, sizes.std(axis=1) / sizes.mean(axis=1)])
        is_kept = ranks.argsort().argsort().min(axis=0) < max(_MAX_FITTED // len(points), 8)
        promising[~is_kept], cost[~is_kept] = False, np.inf
    rows = np.flatnonzero(promising)
    trials = Fit(values.reshape(len(at), -1), cost.ravel(), np.zeros(len(at), bool))
    found = fit(problem, sd, trials.values[rows], at[rows], _ITERATIONS)
    trials.adopt(rows, found, np.ones(len(rows), bool))
    if not is_settled:
        _polish(problem, sd, trials, points, clear)
    return trials.values.reshape(values.shape), trials.cost.reshape(cost.shape)


def _polish(problem: Problem, sd: Real, trials: Fit, points: Index, clear: Mask) -> None:
    """Fit the better branches again from their own trend, so that none loses by a poor start."""
    cost = trials.cost.reshape(-1, len(points))
    near_best = np.sum(clear & (cost < 30 * cost.min(axis=0) + sd.shape[1]), axis=1)
    count = min(_MAX_POLISHED, int(np.count_nonzero(near_best)))
    if not count:
        return
    contenders = np.argsort(-near_best, kind="stable")[:count]
    rows = (contenders * len(points) + np.arange(len(points))[:, None]).ravel()
    trend = running_median(trials.values[rows].reshape(len(points), -1), 7).reshape(len(rows), -1)
    again = fit(problem, sd, trend, np.repeat(points, count), _ITERATIONS)
    trials.adopt(rows, again, again.cost < trials.cost[rows] - 1)
