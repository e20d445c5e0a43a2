"""From the search's candidates to one fitted stack, and any other that fits as well."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from calibration.gate import Grid
from labctl.arrays import Complex, Real, spread_over, squared
from labctl.errors import InputError
from labctl.extraction.branch.rational import rational_fit
from labctl.extraction.branch.refit_outliers import refit_from_neighbours
from labctl.extraction.fit import bordered
from labctl.extraction.fit.bordered import FEWEST_POINTS, Estimate
from labctl.extraction.fit.determinacy import poses_of, require_determined, spare_equations
from labctl.extraction.fit.horns import fit_once, fit_through_horns
from labctl.extraction.fit.posterior import Equations
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import Weights, initial_weights
from labctl.extraction.layers.search import Candidate, candidates
from labctl.extraction.models import Model
from labctl.extraction.residual import with_usual_errors_weighed
from labctl.extraction.selection.zero import with_zero
from labctl.extraction.stack_model import StackModel
from labctl.extraction.thresholds import DECISIVE, NEAR_VALUE, NOTABLE_RESIDUAL, SAME_VALUE
from labctl.measurement.gating import gated
from labctl.measurement.layers import LayerValue
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import Kind, Unknown

_FINAL_POINTS = 400  # from which the shared values are found
_GATES = 2
_POLES = 2  # of the law that stands for a free value in the gate
_ON_EDGE = 1e-6  # of a range
_APART = 3.0  # deviations, from which another stack is another answer
_LEVEL = Kind(
    "a sweep's magnitude",
    "tracking",
    lambda placement, x: replace(placement, gain=placement.gain * np.exp(x)),
    lambda *_: 0.0,
    longest_step=0.1,
    shared_by=lambda sweep: (sweep.theta, sweep.phi, sweep.geometry, sweep.measured.tobytes()),
)


@dataclass(frozen=True)
class StackFit:
    """The fitted stack, with each value within its range."""

    estimate: Estimate
    on_edge: dict[LayerValue, float]  # with where each lay before it was held there
    rival: Estimate | None  # at fewer frequencies
    is_complete: bool  # the search has very probably seen every stack that fits


def fit_stack(model: StackModel, bench: Measurement) -> StackFit:
    """Search the ranges, and fit the best stack with everything else that is not exact."""
    _require_enough(model, bench)
    problem = Problem(model, bench.on_faces())
    weights = initial_weights(problem)
    found, is_complete = candidates(model, problem.data, weights.total)
    best, rival = found[0], None
    if len(found) > 1:
        best, rival = _best_and_rival(model, bench, weights, found)
    estimate = _started(model, _at(bench, best), weights, best.values)
    if any(each.gating for each in bench.data.observations):
        estimate = _regated(_solved(estimate))
    bench = estimate.measurement
    estimate = replace(estimate, measurement=bench.having(_levels(estimate)))
    estimate, on_edge = _within_ranges(_solved(with_zero(estimate), _FINAL_POINTS))
    return StackFit(estimate, on_edge, rival, is_complete)


def _require_enough(model: StackModel, bench: Measurement) -> None:
    poses, count = poses_of(bench.data), len(bench.data.frequency_hz)
    sought = [each.kind.name for each in bench.unknowns if each.is_in_range]
    try:
        require_determined(model, poses)
    except InputError:
        raise InputError(
            f"layers: these poses cannot give {' and '.join(model.parameters)} at each frequency; "
            "add sweeps at other angles, or write a range in place of free"
        ) from None
    if len(sought) > (held := 2 * spare_equations(model, poses) * count):
        beside = f" beside {' and '.join(model.parameters)}" if model.parameters else ""
        raise InputError(
            f"layers: these data hold {held} numbers{beside}, which are too few for "
            f"{', '.join(sought)}; add sweeps at other angles or frequencies, or state more values"
        )


def _levels(estimate: Estimate) -> Iterator[Unknown]:
    """Yield an error of each sweep's magnitude, as large as its stated errors are.

    The solver takes those to vary over the band, but their constant part looks just like a loss.
    """
    weights, sweeps = estimate.weights, estimate.measurement.data.observations
    smooth = np.maximum(weights.total**2 - weights.noise**2, 0).mean(axis=0)
    ends = np.cumsum([each.measured.sum() for each in sweeps])
    sizes: dict[Hashable, float] = {}
    for sweep, own in zip(sweeps, np.split(smooth, ends[:-1]), strict=True):
        sizes[_LEVEL.shared_by(sweep)] = float(np.sqrt(own.min()))
    return (Unknown(_LEVEL, group, sd) for group, sd in sizes.items() if sd and weights.errors)


def _at(bench: Measurement, start: Candidate) -> Measurement:
    moved = (x for x in bench.unknowns if x.kind.of_layer in start.changes)
    return bench.having(replace(x, value=start.changes[_value(x)]) for x in moved)


def _value(unknown: Unknown) -> LayerValue:
    assert unknown.kind.of_layer is not None
    return unknown.kind.of_layer


def _started(model: Model, bench: Measurement, weights: Weights, values: Complex) -> Estimate:
    problem, best = fit_once(model, bench, weights.total, values)
    if model.parameters:
        refit_from_neighbours(problem, weights.total, best)
    return Estimate(bench, problem, best, weights)


def _solved(start: Estimate, points: int = FEWEST_POINTS) -> Estimate:
    """Run the solver, and bring the sweeps on the faces up to its very last step."""
    found = bordered.solve(start, points)
    if found.problem is not start.problem:
        return found
    bench, model = found.measurement, found.problem.model
    return Estimate(
        bench, *fit_through_horns(model, bench, found.weights, found.values), found.posterior
    )


def _has_reached_edge(unknown: Unknown) -> bool:
    value = unknown.kind.of_layer
    if value is None or value.role != "range":
        return False
    return abs(unknown.value) > _half_range(value) * (1 - _ON_EDGE)


def _half_range(value: LayerValue) -> float:
    return (value.high - value.low) / 2


def _within_ranges(free: Estimate) -> tuple[Estimate, dict[LayerValue, float]]:
    """Hold each value that has left its range on the edge, and fit the others again."""
    estimate, held = free, list[Unknown]()
    beyond = {}
    while outside := [x for x in estimate.measurement.inexact if _has_reached_edge(x)]:
        worst = max(outside, key=lambda each: abs(each.value) / each.prior)
        value = _value(worst)
        beyond[value] = value.stated + worst.value
        held.append(replace(worst, value=float(np.copysign(_half_range(value), worst.value))))
        bench = estimate.measurement.having([replace(held[-1], prior=0.0)])
        estimate = _solved(_started(free.problem.model, bench, free.weights, estimate.values))
    if not held:
        return free, {}
    bench = estimate.measurement.having(held)
    return replace(estimate, measurement=bench, posterior=free.posterior), beyond


def _best_and_rival(
    model: StackModel, bench: Measurement, weights: Weights, found: list[Candidate]
) -> tuple[Candidate, Estimate | None]:
    """Fit each candidate through the whole forward model, and compare them by χ²."""
    rows = spread_over(len(weights.noise), FEWEST_POINTS)
    few, weights = bench.take(rows), weights.take(rows)
    is_tested = spare_equations(model, poses_of(bench.data)) > 0
    found = [each for each in found if is_tested or each.is_tied]
    fits = [
        _within_ranges(_solved(_started(model, _at(few, each), weights, each.values[rows])))[0]
        for each in found
    ]
    costs = np.array([_cost(each) if is_tested else 0.0 for each in fits])
    least = fits[int(costs.argmin())]
    if is_tested and least.measurement.inexact:
        # An error of the calibration that one stack takes up wholly leaves no residual there.
        unseen = min(NOTABLE_RESIDUAL, 2 * float(np.median(weights.total)))
        level = Equations.of(least.measurement, least.problem, weights, least.values).level
        costs /= max(level, len(rows) * float(np.mean((unseen / weights.total) ** 2)))
    costs += [sum((x.value / x.prior) ** 2 for x in y.measurement.inexact) for y in fits]
    first, *others = np.argsort(costs, kind="stable").tolist()
    # The size of the errors is itself uncertain, so the lead must be twice the usual one.
    near = (fits[i] for i in others if costs[i] < costs[first] + 2 * DECISIVE)
    return found[first], next((each for each in near if _differs(each, fits[first])), None)


def _cost(estimate: Estimate) -> float:
    residual = estimate.problem.residual(estimate.values) / estimate.weights.total
    return float(np.nan_to_num(squared(residual).sum(), nan=np.inf))


def _differs(other: Estimate, best: Estimate) -> bool:
    pairs = zip(other.measurement.inexact, best.measurement.inexact, best.posterior.sd, strict=True)
    if any(x.is_in_range and abs(x.value - y.value) > _APART * sd for x, y, sd in pairs):
        return True
    if any(each.is_in_range for each in best.measurement.inexact):
        return bool(np.any(_gap(other, best) > NEAR_VALUE))  # they move with those values
    return bool(np.any(_gap(other, best) > SAME_VALUE))


def _gap(other: Estimate, best: Estimate) -> Real:
    shares = abs(other.values - best.values) / np.maximum(abs(best.values), 1)
    return np.asarray(np.median(shares, axis=0))


def _regated(estimate: Estimate) -> Estimate:
    """Gate what the stack leaves of each sweep, with a smooth law for each free value."""
    model, f = estimate.problem.model, estimate.problem.data.frequency_hz
    grid, start = Grid(f), estimate
    for _ in range(_GATES):
        bench, smooth = estimate.measurement, np.nan_to_num(estimate.values.T)
        if model.parameters and len(f) > 4 * _POLES:
            smooth = rational_fit(f, smooth, np.ones(smooth.shape), _POLES, ~model.diagonal)
        pairs = zip(
            bench.data.observations, bench.predicted(sample_of(model, smooth.T)), strict=True
        )
        sweeps = tuple(gated(grid, sweep, s) for sweep, s in pairs)
        if all(new is old for new, old in zip(sweeps, bench.data.observations, strict=True)):
            break
        bench = replace(bench, data=replace(bench.data, observations=sweeps))
        weights = initial_weights(Problem(model, bench.on_faces()))
        estimate = _solved(_started(model, bench, weights, estimate.values))
    return estimate if estimate is start else with_usual_errors_weighed(estimate)
