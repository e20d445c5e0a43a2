"""A score that no values of a model can beat, found without a fit.

A model makes some S-parameters of a pose equal, or zero, whatever its values are. What the data
have beyond that is misfit for certain. So most explanations are ruled out before any search.
"""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Index, Real, spread_over, squared
from labctl.extraction.branch.evidence import is_negligible, mean_squares, tests_of
from labctl.extraction.branch.laws import POLE_PRICE, Band
from labctl.extraction.branch.modes import find_modes
from labctl.extraction.branch.search import nearest_trials
from labctl.extraction.branch.starts import Starts
from labctl.extraction.branch.starts.scalar import scalar_start
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import initial_weights
from labctl.extraction.models import MODELS
from labctl.measurement.observations import Observations

_POINTS, _FEW_POINTS = 32, 9
_HIGHEST_INDEX = 11
_SAME = 1e-11  # in S


@dataclass(frozen=True)
class LeastScore:
    """What the symmetry of a model leaves of the data, over the better part of the band."""

    score: float
    level: float  # rms in S
    may_fit_to_noise: bool


def least_score(problem: Problem) -> LeastScore:
    """Return it for a sample that is centred already."""
    problem, _ = pose_subset(problem)
    sd, points = initial_weights(problem).total, spread_over(len(problem.points), _POINTS)
    problem, sd = problem.take(points), sd[points]
    generic = 1.1 + np.sqrt(np.arange(len(problem.model.parameters))[None] + 2) + 0j
    pattern = problem.predict(generic, problem.points[-1:])[0]
    edges = np.cumsum([each.measured.sum() for each in problem.data.observations])[:-1]
    cost = sum(
        _asymmetry(pattern[own], problem.measured[:, own], sd[:, own])
        for own in np.split(np.arange(len(pattern)), edges)
    )
    residual, variance = mean_squares(np.asarray(cost), sd)
    band = Band.of(problem.data.frequency_hz, np.ones(len(points)) / len(points), variance)
    misfit = band.misfit(residual, tests_of(problem))
    # Points that a fit would give no weight, as in a stop band, must not raise the bound.
    quartile = np.argsort(misfit)[len(points) // 4]
    return LeastScore(
        float(misfit[quartile]) + POLE_PRICE * generic.size,
        float(np.sqrt(residual[quartile])),
        bool(is_negligible(residual, variance)[quartile]),
    )


def least_dielectric_level(data: Observations) -> float:
    """Return the usual rms misfit in S of a dielectric that may take any branch at each point."""
    model = MODELS["dielectric"]
    sample = data.take(spread_over(len(data.frequency_hz), _FEW_POINTS))
    problem, _ = pose_subset(Problem(model, sample))
    sd = np.ones(problem.measured.shape)
    if modes := find_modes(problem.data, model):
        starts = _every_branch(scalar_start(model, modes), problem.points)
    else:
        starts = nearest_trials(problem, sd).reshape(-1, 1)
    found = fit(problem, sd, starts, np.resize(problem.points, len(starts)), 3).best(len(sd))
    return float(np.sqrt(np.median(found.cost) / problem.measured.shape[1]))


def _every_branch(starts: Starts, points: Index) -> Complex:
    """Return the values [trial, parameter] up to the highest index, cycling through the points."""
    mode = starts.reference
    turns = np.arange(np.ceil(_HIGHEST_INDEX * mode.k0d[-1] / (2 * np.pi)) + 1, dtype=np.intp)
    tried = turns[:, None] - np.nan_to_num(mode.phase.real / (2 * np.pi)).round().astype(np.intp)
    return starts.values(tried.ravel(), np.tile(points, len(turns)))


def _asymmetry(pattern: Complex, measured: Complex, sd: Real) -> Real:
    """Return χ² [frequency] of one sweep about the nearest S with the symmetry of `pattern`."""
    equal, opposite = (abs(pattern - sign * pattern[:, None]) < _SAME for sign in (1, -1))
    signs = 1.0 * equal - opposite  # a zero is both, and so has no weight
    nearest = (measured / sd**2) @ signs / (sd**-2.0 @ abs(signs) + 1e-300)
    return np.asarray(np.sum(squared(measured - nearest) / sd**2, axis=1))
