"""The fit of a sheet, which has no branch to choose."""

import numpy as np

from labctl.arrays import Complex, Real
from labctl.extraction.branch.refit_outliers import refit_from_neighbours
from labctl.extraction.fit.fitter import Fit, chi_squared, fit
from labctl.extraction.fit.least_squares import NormalEquations
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.structures import SheetModel, SusceptibilityModel, unit_sizes
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import BACK, FRONT, IS_CROSS_POLARIZED
from labctl.physics.medium import dense
from labctl.physics.network import swap_sides
from labctl.physics.sheets import sheet_response

_TRIED_POINTS = 4000  # of all trials at once, which bounds the memory
_DISTINCT = 1e-6  # of the strongest combination of the parameters, which a weaker one must reach


def fit_sheet(problem: Problem, sd: Real) -> Fit:
    """Fit from the linear inverse or, short of the data for that, from the nearest trials."""
    points, count = problem.points, len(problem.model.parameters)
    empty = np.zeros((len(points), count), complex)
    if (start := _linear_inverse(pose_subset(problem)[0])) is not None:
        best = fit(problem, sd, start, points)
    else:
        best = _from_nearest_trials(problem, sd, empty)
        if count == 1:
            return best
        # The first trials were chosen before the others were known.
        again = _from_nearest_trials(problem, sd, best.values)
        for other in (again, fit(problem, sd, empty, points)):
            best.adopt(points, other, other.cost < best.cost)
    refit_from_neighbours(problem, sd, best)
    return best


def _from_nearest_trials(problem: Problem, sd: Real, start: Complex) -> Fit:
    model, points, start = problem.model, problem.points, start.copy()
    assert isinstance(model, SheetModel)
    sizes = unit_sizes(model.declared, problem.data.frequency_hz).T
    at_once = max(1, _TRIED_POINTS // len(points))
    for i in np.flatnonzero(model.on_diagonal):
        costs: list[Real] = []
        for first in range(0, len(model.TRIALS), at_once):
            trials = model.TRIALS[first : first + at_once, None] * sizes[i]
            values = np.repeat(start[None], len(trials), axis=0)
            values[..., i] = trials
            costs.extend(chi_squared(problem, sd, values, points))
        start[:, i] = model.TRIALS[np.argmin(costs, axis=0)] * sizes[i]
    return fit(problem, sd, start, points)


def _linear_inverse(problem: Problem) -> Complex | None:
    """Return χ [frequency, parameter], if the waves whose R and T are both known determine it.

    X takes the sum of the waves that arrive and leave to their difference, and is linear in χ.
    """
    model, data = problem.model, problem.data
    if not isinstance(model, SusceptibilityModel):
        return None
    each_alone, slopes, targets = (
        model.medium(np.eye(len(model.parameters), dtype=complex)[:, None]),
        [],
        [],
    )
    for sweeps in data.by_pose():
        if waves := _waves_on_the_sheet(data, sweeps):
            arriving, leaving = waves
            x = dense(sheet_response(each_alone, data.wave(sweeps[0])), 4)
            slopes.append((x @ (arriving + leaving)).reshape(*x.shape[:2], -1))
            targets.append((arriving - leaving).reshape(len(arriving), -1))
    if not slopes:
        return None
    design = np.nan_to_num(np.concatenate(slopes, axis=2), posinf=0, neginf=0)
    if np.linalg.matrix_rank(design[:, design.shape[1] // 2], rtol=_DISTINCT) < len(design):
        return None
    return NormalEquations(design.swapaxes(1, 2)).step(np.hstack(targets).T)[0].T


def _waves_on_the_sheet(
    data: Observations, sweeps: list[Observation]
) -> tuple[Complex, Complex] | None:
    """Return the even and odd waves [frequency, 4, lit port] that arrive, and those that leave."""
    first, s, known = sweeps[0], np.zeros_like(sweeps[0].s), IS_CROSS_POLARIZED
    for each in sweeps:
        s, known = np.where(each.measured, each.s, s), known | each.measured
    if not (lit := known.all(axis=0)).any():
        return None
    front, back = data.sides(first)
    sent, halves = np.eye(4)[:, lit] + 0 * s[..., lit], []
    for ports, side in ((FRONT, front), (BACK, None if back is None else swap_sides(back))):
        inward: Complex = sent[:, ports]
        outward: Complex = s[:, ports][..., lit]
        if side is not None:
            outward = np.linalg.pinv(np.nan_to_num(side[:, FRONT, BACK])) @ (
                outward - side[:, FRONT, FRONT] @ inward
            )
            inward = side[:, BACK] @ np.hstack([inward, outward])
        halves.append((inward, outward))
    (forward, to_front), (backward, to_back) = halves
    through_air = np.exp(1j * data.wave(first).kz * first.thickness)[:, None, None]
    arriving = np.hstack([forward + backward, forward - backward])
    return arriving, np.hstack([to_back + to_front, to_back - to_front]) * through_air
