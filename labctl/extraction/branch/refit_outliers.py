"""Second chances for the points of a fit that have strayed from the rest."""

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.chi_squared import chi_squared_limit
from labctl.extraction.branch.starts import Starts
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import Fit, fit
from labctl.extraction.fit.problem import Problem
from labctl.extraction.noise import running_median
from labctl.extraction.thresholds import RUNAWAY

_LOST_RESIDUAL = 0.03  # rms in S; more than spatial dispersion leaves
_NEGLIGIBLE_COST = 1e-12
_LEAST_RATIO = 2.0  # of χ² to the usual one; with many poses, any smooth error exceeds chance
_JUMP, _MOVE = 0.02, 1e-3  # relative to a parameter
_FAR_BETTER = 20.0  # in χ²
_MENDING_ROUNDS = 12
_RESCUE_TRIALS = 6000


def _usual_cost(best: Fit) -> float:
    """The lower quartile."""
    return min(float(np.sort(best.cost)[(len(best.cost) - 1) // 4]), 1e100)


def _outliers(problem: Problem, best: Fit) -> Mask:
    """Points that fit far worse than the better part of the band, or whose values ran away."""
    freedom = 2 * max(1, problem.measured.shape[1] - best.values.shape[1])
    chance = chi_squared_limit(freedom, 1e-4) / chi_squared_limit(freedom, 0.75)
    bound = _usual_cost(best) * max(chance, _LEAST_RATIO)
    ran_away = np.any(abs(best.values) > RUNAWAY, axis=1)
    return np.asarray((best.cost > max(bound, _NEGLIGIBLE_COST)) | ~best.converged | ran_away)


def refit_from_neighbours(problem: Problem, sd: Real, best: Fit, held: Mask | bool = False) -> None:
    """Restart stray points from those around them: closed forms fail at half-wave points.

    The points that are `held` stay as they are.
    """
    is_near = is_free = ~np.broadcast_to(held, len(best.cost))
    for _ in range(_MENDING_ROUNDS):
        outliers, before = _outliers(problem, best), best.values.copy()
        # A lone jump that fits no better than its surroundings is a slip of branch.
        smooth = running_median(before, 7)
        rows = np.flatnonzero(is_near & outliers)
        jumps = np.flatnonzero(is_near & _differ(before, smooth, _JUMP))
        if not len(rows) + len(jumps):
            break
        starts = _neighbouring_values(before, ~outliers, rows)
        points = np.concatenate([np.tile(rows, len(starts)), jumps])
        trials = fit(problem, sd, np.concatenate([*starts, smooth[jumps]]), points, 10)
        smoothed = trials[len(starts) * len(rows) :]
        if len(rows):
            nearby = trials[: len(starts) * len(rows)].best(len(rows))
            best.adopt(rows, nearby, nearby.cost < 0.99 * best.cost[rows])
        usual = 2 * running_median(best.cost, 7)[jumps]  # another branch may fit better by chance
        best.adopt(jumps, smoothed, smoothed.cost < np.maximum(1.2 * best.cost[jumps], usual))
        # Only a mended neighbour gives a new start.
        if not (moved := _differ(best.values, before, _MOVE)).any():
            break
        is_near = is_free & (np.convolve(moved, np.ones(3))[1:-1] > 0)
    if len(rows := np.flatnonzero(~best.converged & (best.cost < np.inf))):  # still on their way
        best.adopt(rows, fit(problem, sd, best.values[rows], rows), np.ones(len(rows), bool))


def _differ(values: Complex, others: Complex, share: float) -> Mask:
    return np.asarray(np.any(abs(values - others) > share * np.maximum(abs(others), 1), axis=1))


def _neighbouring_values(values: Complex, sound: Mask, rows: Index) -> list[Complex]:
    starts = [values[np.maximum(rows - 1, 0)], values[np.minimum(rows + 1, len(values) - 1)]]
    if sound.any():
        known = np.flatnonzero(sound)
        starts.append(np.stack([np.interp(rows, known, each[known]) for each in values.T], axis=1))
    return starts


def reconsider(problem: Problem, sd: Real, earlier: Complex, start: Complex, best: Fit) -> None:
    """Go back to an `earlier` start where it alone fits to the noise.

    A later choice of branch may lean on a wave near the noise, and undo a sound one.
    """
    at_noise = chi_squared_limit(2 * max(1, sd.shape[1] - start.shape[1]), 0.01)
    if len(rows := np.flatnonzero((best.cost > at_noise) & _differ(earlier, start, _JUMP))):
        other = fit(problem, sd, earlier[rows], rows, iterations=10)
        best.adopt(rows, other, other.cost < np.minimum(at_noise, best.cost[rows] - _FAR_BETTER))


def rescue(problem: Problem, sd: Real, starts: Starts, turns: Index, best: Fit) -> bool:
    """Try every branch at points that still fit badly, as across a line too sharp to follow."""
    # Among many branches one fits a little better by chance, so the gain must be a large one.
    factor = 2 + 1e6 ** (1 / spare_equations(problem.model, poses_of(problem.data)))
    usual = _usual_cost(best)
    outliers = np.flatnonzero(
        _outliers(problem, best) & ((best.cost > factor * usual) | ~best.converged)
    )
    if len(outliers) and np.quantile(np.minimum(best.cost, 1e100), 0.85) > 4 * sd.shape[1]:
        # Where the model itself misfits, a wrong branch may well fit better than the right one.
        residual = problem.predict(best.values[outliers], outliers) - problem.measured[outliers]
        outliers = outliers[~(np.sqrt(np.mean(abs(residual) ** 2, axis=1)) < _LOST_RESIDUAL)]
    rows = outliers[np.argsort(-best.cost[outliers])][: _RESCUE_TRIALS // len(turns)]
    if not len(rows):
        return False
    at = np.tile(rows, len(turns))
    trials = fit(problem, sd, starts.values(np.repeat(turns, len(rows)), at), at, iterations=6)
    trial = fit(problem, sd, trials.best(len(rows)).values, rows)
    decisive = trial.cost * factor < best.cost[rows]
    best.adopt(rows, trial, decisive)
    return bool(decisive.any())
