"""The fit of a model with β, from that of its local model, and whether β would help."""

from dataclasses import replace

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, spread_over
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.fit.fitter import Fit, chi_squared, fit
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.structures import NonlocalModel, takes_beta
from labctl.physics.sheets import share_along

_BETAS = (0.0, 0.5, 1.0)  # from a local medium to perfect wires in air
_ACROSS = 0.02  # a pose with a smaller sin²θ·cos²φ hardly shows β
_OF_WIRES = (0.05, 1.5)  # a β outside these stands for some other fault
_TRIED_POINTS = 7
_MOST_LEFT = 0.25  # of χ², so half of the residual


def local_problem(problem: Problem, model: NonlocalModel) -> tuple[Problem, Mask]:
    """Return the local model with the poses that β leaves alone, if they do, and their columns."""
    data = problem.data
    kept = [share_along(data.wave(x), model.axis).max() < _ACROSS for x in data.observations]
    across = tuple(x for x, keep in zip(data.observations, kept, strict=True) if keep)
    if across and is_determined(model.local, poses_of(few := replace(data, observations=across))):
        columns = np.repeat(kept, [x.measured.sum() for x in data.observations])
        return Problem(model.local, few), columns
    return Problem(model.local, data), np.ones(problem.measured.shape[1], bool)


def fit_beta(problem: Problem, sd: Real, local: Complex, points: Index) -> Fit:
    """Fit all parameters at `points`, from the local model's values there."""
    starts = np.vstack([np.column_stack([local, np.full(len(local), x)]) for x in _BETAS])
    return fit(problem, sd, starts, np.tile(points, len(_BETAS))).best(len(points))


def nonlocal_notes(problem: Problem, sd: Real, values: Complex, disperses: Mask) -> list[str]:
    """Name the key `nonlocal` if β removes most of the residual where the poses disagree."""
    axes = [axis for axis in "xy" if takes_beta(problem.model, axis)]
    if not (axes and disperses.any()):
        return []
    rows = np.flatnonzero(disperses)
    rows = rows[spread_over(len(rows), _TRIED_POINTS)]
    few, columns = pose_subset(Problem(problem.model, problem.data.take(rows)))
    sd, values = sd[rows][:, columns], values[rows]
    before, tried = chi_squared(few, sd, values, few.points), []
    for axis in axes:
        wired = Problem(NonlocalModel.of(few.model, axis), few.data)
        if is_determined(wired.model, poses_of(few.data)):
            found = fit_beta(wired, sd, values, few.points)
            beta = np.median(found.values[:, -1].real)
            if _OF_WIRES[0] < beta < _OF_WIRES[1]:
                tried.append((np.median(found.cost / before), axis, beta))
    if not tried or not min(tried)[0] < _MOST_LEFT:
        return []
    left, axis, beta = min(tried)
    return [
        f"The sample responds as wires along {axis} do. With β near {beta:.2g}, only "
        f"{np.sqrt(left) * 100:.2g} % of the residual is left where the angles disagree. To fit "
        f"β, state the keys model: {problem.model.name} and nonlocal: {axis}."
    ]
