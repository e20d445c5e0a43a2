"""The fit at each frequency, for horns that see more than a plane wave at the stated angle.

The quick fitter knows only plane waves. It is given the forward model's residual, and that is
worked out again at the new values until it settles.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import Fit, fit
from labctl.extraction.fit.least_squares import NormalEquations
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import Weights
from labctl.extraction.models import Model
from labctl.extraction.thresholds import SETTLED_CORRECTION, SETTLED_IN_S, SLOW_SETTLING
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION

_PASSES, _ITERATIONS = 6, 10
_MARGIN = 0.01  # of the band, beside a slow point; values there may have settled on a false root
_MAX_SHARE = 0.1  # of an entry; what the horns add is guessed no higher
_LEAKAGE = 0.01  # in S, about what a crossed horn's weights add


def fit_once(
    model: Model, measurement: Measurement, sd: Real, start: Complex
) -> tuple[Problem, Fit]:
    """Fit each frequency, with the horns' effect as it is at `start[frequency, parameter]`."""
    problem = Problem(model, measurement.on_faces(sample_of(model, start)))
    return problem, fit(problem, sd, start, problem.points, _ITERATIONS)


def fit_through_horns(
    model: Model, measurement: Measurement, weights: Weights, start: Complex
) -> tuple[Problem, Fit, Weights]:
    """Fit each frequency to the whole forward model, from values on the right branch.

    The weights gain the source `beam` where an error moves the values more than with a plane wave.
    """
    sd = weights.total
    problem, best = fit_once(model, measurement, sd, start)
    if measurement.sees_plane_wave:
        return problem, best, weights
    faces, measured, rows = problem.data, problem.measured, problem.points
    tolerance = np.maximum(SETTLED_CORRECTION * sd, SETTLED_IN_S)
    last = (abs(measured - Problem(model, measurement.on_faces()).measured) / tolerance).max(axis=1)
    rows, is_slow = rows[last > 1], np.zeros(len(sd), bool)

    def renewed(rows: Index) -> Problem:
        """Work out the horns' effect at the present values of those rows."""
        part = measurement.take(rows).on_faces(sample_of(model, best.values[rows]))
        for whole, each in zip(faces.observations, part.observations, strict=True):
            whole.s[rows] = each.s
        return Problem(model, part)

    for _ in range(_PASSES):
        if not len(rows):
            break
        part = renewed(rows)
        found = fit(part, sd[rows], best.values[rows], part.points, _ITERATIONS)
        best.adopt(rows, found, np.ones(len(rows), bool))
        change = (abs(part.measured - measured[rows]) / tolerance[rows]).max(axis=1)
        # The changes fall geometrically, so the last two tell how large the next would be.
        ratio, last[rows], measured[rows] = change / last[rows], change, part.measured
        is_open = change * np.minimum(2 * ratio, 1) > 1
        is_slow[rows] = is_open & (ratio > SLOW_SETTLING)
        rows = rows[is_open & ~is_slow[rows]]
    is_slow[rows] = True
    if is_slow.any():
        is_slow |= _misfits(best.cost, best.cost)  # they have settled on a false root
        is_slow = np.convolve(is_slow, np.ones(2 * int(_MARGIN * len(sd)) + 1), "same") > 0
        rows = np.flatnonzero(is_slow)
        true = _fit_directly(model, measurement, sd, best, is_slow)
        ratio = (true / _variance(renewed(rows), sd[rows], best.values[rows])).max(axis=0)
        more = np.zeros(sd.shape)
        more[rows] = sd[rows] * np.sqrt(np.fmax(ratio - 1, 0))[:, None]
        more = np.hypot(more, weights.errors.get("beam", 0.0))
        weights = replace(weights, errors={**weights.errors, "beam": more})
    return Problem(model, faces), best, weights


def before_correction(problem: Problem, sd: Real) -> Real:
    """Return `sd` widened by about what the horns add, for data in which that is still there.

    The choice of branch comes first, and would otherwise search on for an exact fit. It does so
    only for a model of several parameters with entries to spare, so the others keep their `sd`.
    """
    data, model = problem.data, problem.model
    if (
        Measurement(data).sees_plane_wave
        or len(model.declared) < 2
        or not spare_equations(model, poses_of(data))
    ):
        return sd

    def size(each: Observation) -> Real:
        share = np.zeros(len(each.s))
        if data.beam:
            wave = data.wave(each)
            share += data.beam.spread(data.frequency_hz) ** 2 * (1 + wave.k0 * data.depth(each))
        # A weak co-polarized transmission errs only in proportion, and must not seem opaque.
        scale = np.where(IS_TRANSMISSION & ~IS_CROSS_POLARIZED, abs(each.s), 0.5)
        found = np.minimum(share / 2, _MAX_SHARE)[:, None, None] * scale
        if each.horn_weights is not None:
            found += IS_CROSS_POLARIZED * _LEAKAGE
        return np.asarray(found)

    return np.asarray(np.hypot(sd, problem.table(size)))


@dataclass(frozen=True)
class _WholeProblem(Problem):
    """A problem whose slopes too are those of the whole forward model. It is slow."""

    measurement: Measurement

    def matrices(self, values: Complex, points: Index) -> Iterator[Complex]:
        trials = values.shape[:-1]
        measurement = self.measurement.take(np.broadcast_to(points, trials).ravel())
        for s in measurement.predicted(sample_of(self.model, values.reshape(-1, values.shape[-1]))):
            yield s.reshape(*trials, 4, 4)

    @property
    def _slab(self) -> None:
        return None


def _fit_directly(
    model: Model, measurement: Measurement, sd: Real, best: Fit, is_slow: Mask
) -> Real:
    """Fit the points that do not settle, and return the variance of their values.

    Near a half-wave thickness the beam's own dependence on the parameters is no longer small
    beside the plane wave's. The fit starts from the settled points on both sides, and from the
    point's own values if that does not fit.
    """
    rows, known = np.flatnonzero(is_slow), np.flatnonzero(~is_slow)
    part, own = measurement.take(rows), best.values[rows]
    exact, start = _WholeProblem(model, part.data, part), own
    if len(known):
        start = np.stack([np.interp(rows, known, x[known]) for x in best.values.T], axis=1)
    found = fit(exact, sd[rows], start, exact.points, _ITERATIONS)
    if len(known) and len(again := np.flatnonzero(_misfits(found.cost, best.cost[known]))):
        other = fit(exact, sd[rows], own[again], again, _ITERATIONS)
        found.adopt(again, other, other.cost + 1 < found.cost[again])
    best.adopt(rows, found, np.ones(len(rows), bool))
    return _variance(exact, sd[rows], found.values)


def _misfits(cost: Real, others: Real) -> Mask:
    """Return which χ² lie far above the usual one among `others`."""
    return np.asarray(~(cost < 10 * (np.median(others) + 1)))


def _variance(problem: Problem, sd: Real, values: Complex) -> Real:
    """Return the variance of the fitted values, [parameter, point]."""
    response = NormalEquations(problem.jacobian(values, problem.points) / sd.T).response()
    return np.asarray(squared(response).sum(axis=1))
