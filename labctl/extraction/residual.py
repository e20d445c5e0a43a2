"""What a first fit leaves of S shows the bench's echoes, and the size of its smooth errors.

docs/uncertainty.md lists these errors.
"""

from dataclasses import replace

import numpy as np

from calibration.arrivals import MIN_POINTS
from calibration.gate import Grid
from calibration.leakage import fading
from calibration.thresholds import LARGEST_ECHO
from labctl.arrays import Complex, Mask, Real, spread_over, squared
from labctl.chi_squared import chi_squared_limit
from labctl.extraction import thresholds
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.joint_laws import joint_laws, nearest_in_s
from labctl.extraction.branch.laws import couplings
from labctl.extraction.branch.rational import rational_fit
from labctl.extraction.branch.solve import Solution, solve
from labctl.extraction.fit.bordered import Estimate, taken
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.linearised import Linearised
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import ASSUMED_ERRORS, initial_weights
from labctl.extraction.noise import RAYLEIGH_MEDIAN
from labctl.measurement.gating import MOST_MISSED, automatic_window, gated
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.physics.incidence import IS_TRANSMISSION

_POINTS, _ROUNDS = 48, 4  # at which, and in which, the errors' sizes are found
_NO_WEIGHT = 1e3  # times an entry's deviation
_GATES = 3  # passes; echoes bend the laws of the first


def regated(estimate: Estimate, evidence: Evidence | None) -> Estimate:
    """Gate what smooth laws leave of each sweep, and fit each frequency to the gated sweeps.

    A sheet has no `evidence`, as it has no branch to choose.
    """
    if not any(each.gating for each in estimate.measurement.data.observations):
        return estimate
    is_sharp = False
    for _ in range(_GATES):
        old, weight = estimate.problem, _curve_weights(estimate, evidence)
        ungated = Problem(old.model, _ungated(estimate))
        tried = [_laws(estimate, evidence, weight)] if evidence else []
        # The gate that knew no model may have cut a resonance that these laws miss too.
        is_sharp |= not any(abs(ungated.residual(x)).max() < MOST_MISSED for x in tried)
        if is_sharp:
            tried += _joint(ungated, estimate.values, weight)
        if not tried:
            break
        laws = nearest_in_s(ungated, tried) if is_sharp else tried[0]
        bench, problem = _gated_about(estimate, laws)
        if bench is estimate.measurement:
            break
        weights = initial_weights(problem)
        found = fit(problem, weights.total, estimate.values, problem.points)
        # Near a pole, another root may fit as well. The one beside the law is the likelier.
        if len(far := np.flatnonzero(_is_far(found.values, laws))):
            other = fit(problem, weights.total, laws[far], far)
            found.adopt(far, other, other.cost < found.cost[far] + thresholds.DECISIVE)
        estimate = Estimate(bench, problem, found, weights, estimate.posterior)
        if squared(problem.measured - old.measured).mean(axis=0).max() < thresholds.SETTLED_GATE**2:
            break
        evidence = evidence and evidence.of_fit(problem, weights.total, found)
    return estimate


def _joint(ungated: Problem, values: Complex, weight: Real) -> list[Complex]:
    """Return laws that are fitted to S, if echoes show beside them. Else a gate could only harm."""
    if len(values) < MIN_POINTS:
        return []
    laws, grid = joint_laws(ungated, values, weight), Grid(ungated.data.frequency_hz)
    pairs = zip(ungated.data.observations, ungated.matrices(laws, ungated.points), strict=True)
    return [laws] if any(automatic_window(grid, *each, rings=True).gate for each in pairs) else []


def chosen_again(solution: Solution, before: Estimate, after: Estimate) -> Solution:
    """Choose the branch anew if the first gate had cut the sample's own S, and left it in doubt."""
    moved = abs(after.problem.measured - before.problem.measured).max()
    if not (solution.ambiguous.any() and moved > LARGEST_ECHO):
        return solution
    again = solve(after.problem, after.weights.without(ASSUMED_ERRORS).total)
    differs = _is_far(again.fit.values, after.values)[:, None]
    return replace(
        solution,
        modes=again.modes,
        ambiguous=np.where(differs, solution.ambiguous, again.ambiguous),
        rival=np.where(differs, solution.rival, again.rival),
    )


def _is_far(values: Complex, laws: Complex) -> Mask:
    gaps = abs(values - laws) / np.maximum(abs(laws), 1)
    return np.asarray(gaps.max(axis=1) > thresholds.NEAR_VALUE)


def _gated_about(estimate: Estimate, laws: Complex) -> tuple[Measurement, Problem]:
    """Return the bench and the data on the faces, gated about the S of `laws`."""
    problem, bench = estimate.problem, estimate.measurement
    grid, sweeps, faces = Grid(problem.data.frequency_hz), [], []
    lawful = problem.matrices(laws, problem.points)
    for at, seen, s in zip(bench.placements, problem.data.observations, lawful, strict=True):
        # On the faces the residual is the forward model's, but for its phase.
        new = gated(grid, at.sweep, at.sweep.s - np.nan_to_num(seen.s - s) * at.factor)
        own = {name: getattr(new, name) for name in ("noise", "errors", "gating")}
        faces.append(replace(seen, s=seen.s + (new.s - at.sweep.s) / at.factor, **own))
        sweeps.append(new)
    if all(new is old for new, old in zip(sweeps, bench.data.observations, strict=True)):
        return bench, problem
    bench = replace(bench, data=replace(bench.data, observations=tuple(sweeps)))
    return bench, Problem(problem.model, replace(problem.data, observations=tuple(faces)))


def with_usual_errors_weighed(estimate: Estimate) -> Estimate:
    """Narrow the errors that were assumed for a usual bench, as far as the residual speaks."""
    problem, weights = estimate.problem, estimate.weights
    spare = spare_equations(problem.model, poses_of(problem.data))
    if "tracking" not in weights.errors or not spare:
        return estimate
    few = taken(estimate, spread_over(len(estimate.values), _POINTS))
    shown = _excess(few, few.weights.total, np.ones(problem.measured.shape[1], bool))
    share = (thresholds.USUAL_BENCH_TESTS + spare * shown) / (thresholds.USUAL_BENCH_TESTS + spare)
    for source in weights.errors.keys() & ASSUMED_ERRORS:
        weights = weights.with_error(source, weights.errors[source] * np.sqrt(min(share, 1)))
    best = fit(problem, weights.total, estimate.values, problem.points)
    return replace(estimate, fit=best, weights=weights)


def _curve_weights(estimate: Estimate, evidence: Evidence | None) -> Real:
    """Return what multiplies the error of each value in a fit of laws, [parameter, frequency]."""
    problem, values, sd = estimate.problem, estimate.values, estimate.weights.total
    unit = Linearised(problem, sd, values, problem.distinct(values, problem.points)).deviation(sd)
    weight = np.nan_to_num(1 / unit.T, posinf=0) * np.isfinite(values.T)
    if not evidence:
        return np.asarray(weight)
    shares = np.interp(problem.data.frequency_hz, evidence.frequency_hz, evidence.shares)
    return np.asarray(weight * np.sqrt(shares))


def _laws(estimate: Estimate, evidence: Evidence, weight: Real) -> Complex:
    """Return each parameter's rational law at every frequency, with the poles that it earned."""
    f, count = estimate.problem.data.frequency_hz, len(weight)
    poles, is_coupling = evidence.laws.poles[:count, 0], couplings(evidence.is_diagonal)[:count]
    laws = np.nan_to_num(estimate.values.T)
    for order in np.unique(poles).tolist():
        own = poles == order
        laws[own] = rational_fit(f, laws[own], weight[own], order, is_coupling[own])
    return np.asarray(laws.T)


def _ungated(estimate: Estimate) -> Observations:
    """Return the data on the faces, with all that their gates have removed."""
    data, faces = estimate.problem.data, []
    for at, seen in zip(estimate.measurement.placements, data.observations, strict=True):
        removed = at.sweep.gating.removed if at.sweep.gating else 0.0
        faces.append(replace(seen, s=seen.s + removed / at.factor))
    return replace(data, observations=tuple(faces))


def ripple_size(estimate: Estimate, evidence: Evidence) -> float:
    """Return the deviation of S that the values show about their laws, beyond the known errors.

    With few equations to spare, a fit takes the ripple into its values and leaves no residual.
    """
    problem = estimate.problem
    if spare_equations(problem.model, poses_of(problem.data)) > thresholds.FEW_TESTS:
        return 0.0
    # From a distance in the distinct entries to each part of one measured entry.
    scale = np.sqrt(problem.measured.shape[1] / problem.ties.count) / RAYLEIGH_MEDIAN
    known = thresholds.RESIDUAL_AS_NOISE * float(np.median(estimate.weights.total))
    usual = evidence.ripple(max(thresholds.NOTABLE_RESIDUAL, known) / scale) * scale
    return min(float(usual.max()), thresholds.RIPPLE)


def conflict_sizes(estimate: Estimate) -> tuple[float, float]:
    """Return the further deviations of reflection and of transmission that explain the residual.

    Up to a working bench's error they are alike. Beyond it, reflection is the likelier to be wrong,
    unless the transmissions disagree among themselves.
    """
    few = taken(estimate, spread_over(len(estimate.values), _POINTS))
    problem, known = few.problem, few.weights.total
    is_passed = problem.columns(IS_TRANSMISSION)
    usual = float(np.median(known))
    alone = np.where(is_passed, usual, _NO_WEIGHT * usual) + 0 * known
    least = usual * np.sqrt(_excess(few, alone, is_passed))
    reflected = passed = thresholds.WORKING_BENCH
    for _ in range(_ROUNDS):
        sd = np.hypot(known, conflict_errors(problem, reflected, passed))
        reflected = min(reflected * np.sqrt(_excess(few, sd, is_passed | True)), 1.0)
        passed = max(min(reflected, np.sqrt(reflected * thresholds.WORKING_BENCH)), least)
    return reflected, passed


def conflict_errors(problem: Problem, reflected: float, passed: float) -> Real:
    """Return those deviations for each measured entry. A weak transmission's fades with it."""
    return problem.table(lambda each: np.where(IS_TRANSMISSION, passed * fading(each.s), reflected))


def _excess(estimate: Estimate, sd: Real, columns: Mask) -> float:
    """Return the usual χ² over its due, after a fit with these deviations.

    `columns` picks all entries, or the transmissions alone.
    """
    problem, values = estimate.problem, estimate.values
    entries = problem.distinct(values, problem.points)
    local = Linearised(problem, sd, values, entries)
    left = problem.measured - entries[problem.ties.entries].T
    left -= local.effect(local.step(left)).T
    part = problem.data if columns.all() else problem.data.only(IS_TRANSMISSION)
    spare = spare_equations(problem.model, poses_of(part))
    # An error repeats in the entries that symmetry ties, so they count once.
    weighted = problem.ties.summed((left / sd**2 * columns).T)
    cost = (squared(weighted) / problem.ties.summed((sd**-2.0).T)).sum(axis=0)
    return float(np.nanmedian(cost)) / chi_squared_limit(2 * spare, 0.5) if spare else 0.0
