"""Starts by search, for data that no closed form reaches, such as reflection from a coated plate.

Many media are tried at a few frequencies. Each distinct solution is followed across the band, and
then stands for a branch.
"""

import numpy as np

from labctl.arrays import Complex, Index, Real, spread_over
from labctl.extraction.branch.modes import Mode
from labctl.extraction.branch.starts import Starts
from labctl.extraction.branch.starts.pivots import isotropic_values
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import Fit, chi_squared, fit
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem

_ANCHORS = (0.1, 0.5, 0.9)  # where in the band the media are tried
_STEPS = 64  # across the band
_TRIALS = 900  # at each anchor
_MAX_TRACKS = 80  # from each anchor
_MAX_TESTED_TRACKS = 12  # where spare equations have already ranked them
_HIGHEST_INDEX = 11.0


def searched_start(problem: Problem, sd: Real) -> Starts:
    """Return starts in which each solution that the search found stands for a number of turns."""
    problem, columns = pose_subset(problem)
    data, sd = problem.data, sd[:, columns]
    steps = spread_over(len(data.frequency_hz), _STEPS)
    anchors = np.unique((len(steps) * np.array(_ANCHORS)).astype(np.intp))
    trials = _trial_media(problem)
    at = steps[anchors].repeat(_TRIALS)
    found = fit(problem, sd, np.tile(trials, (len(anchors), 1)), at, 5)
    is_tested = spare_equations(problem.model, poses_of(problem.data)) > 0
    ranks = found.cost.reshape(len(anchors), -1).argsort().argsort().ravel()
    promising = np.flatnonzero(ranks < _TRIALS / (8 if is_tested else 2))
    again = fit(problem, sd, found.values[promising], at[promising], 15)
    found.adopt(promising, again, again.cost <= found.cost[promising])
    rows = np.concatenate([_distinct(found, i * _TRIALS, is_tested) for i in range(len(anchors))])
    origins = anchors[rows // _TRIALS]

    tracks = np.zeros((len(rows), len(steps), trials.shape[1]), complex)
    tracks[np.arange(len(rows)), origins] = found.values[rows]
    track, direction = np.tile(np.arange(len(rows)), 2), np.repeat([-1, 1], len(rows))
    for distance in range(1, len(steps)):
        to = origins[track] + direction * distance
        if not np.any(on := (to >= 0) & (to < len(steps))):
            break
        before = tracks[track[on], (to - direction)[on]]
        tracks[track[on], to[on]] = fit(problem, sd, before, steps[to[on]], 4).values

    position = np.interp(data.frequency_hz, data.frequency_hz[steps], range(len(steps)))

    def values(turns: Index, points: Index) -> Complex:
        below, share = np.floor(position[points]).astype(np.intp), position[points, None] % 1
        above = np.minimum(below + 1, len(steps) - 1)
        return np.asarray((1 - share) * tracks[turns, below] + share * tracks[turns, above])

    thickest = max(data.observations, key=lambda each: each.thickness)
    level = np.zeros(len(position))
    # A track is unbroken by its making. On metal, the wave crosses the sample twice.
    reference = Mode(thickest, data.wave(thickest), None, level + 0j, level + np.inf, passes=2)
    return Starts(reference, values, likely_turns=np.arange(len(rows)))


def nearest_trials(problem: Problem, sd: Real) -> Complex:
    """Return the media [trial, frequency, parameter] that come nearest the data, with no fit."""
    trials = _trial_media(problem)
    cost = chi_squared(problem, sd, trials[:, None].repeat(len(sd), axis=1), problem.points)
    return trials[cost.argsort(axis=0)[:_MAX_TESTED_TRACKS]]


def _trial_media(problem: Problem) -> Complex:
    """Return media [trial, parameter]. They are seeded, so the same data give the same result."""
    random, names = np.random.default_rng(0), problem.model.parameters
    highest = max(_HIGHEST_INDEX, 1.5 * np.sqrt(problem.data.estimate or 0))
    losses = random.choice([0.003, 0.03, 0.15, 0.5], (2, _TRIALS))
    index = (0.9 + highest * random.random(_TRIALS) ** 1.7) * np.exp(-1j * losses[0])
    mu = index ** random.choice([0, 0.25, 0.5, 1], _TRIALS) * np.exp(-0.5j * losses[1])
    values = isotropic_values(problem.model, index**2 / mu, mu)
    if len(names) > 1:
        scatter = random.normal(size=values.shape) * random.choice([0.05, 0.3], (_TRIALS, 1))
        values = np.where(values == 0, scatter + 0j, values * np.exp(scatter))
    return values


def _distinct(found: Fit, first: int, is_tested: bool) -> Index:
    """Return the rows of one anchor's different solutions: those that fit, the plainest first."""
    values, cost = (each[first : first + _TRIALS] for each in (found.values, found.cost))
    sizes = np.maximum(abs(values), 1)
    gain = np.max(values.imag / sizes, axis=1).clip(min=0)
    fitness = np.log(np.maximum(cost, 4 * values.shape[1] + 3 * cost.min()))
    most = _MAX_TESTED_TRACKS if is_tested else _MAX_TRACKS
    kept: list[int] = []
    for row in np.argsort(fitness + 0.1 * np.log(sizes).sum(axis=1) + 3 * gain):
        if len(kept) == most or (kept and fitness[row] > fitness.min() + np.log(100)):
            break
        if np.all(np.max(abs(values[kept] - values[row]) / sizes[row], axis=1) > 0.01):
            kept.append(int(row))
    return first + np.array(kept, np.intp)
