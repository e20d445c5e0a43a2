"""A check of the linear budget: simulated measurements of the fitted sample, each fitted again."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.extraction.correlation import AVERAGING
from labctl.extraction.fit import bordered
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import Weights
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import LOSS_BY_TILT, Unknown

_ROOT_3 = np.sqrt(3)


@dataclass(frozen=True)
class Draws:
    points: Index  # the frequencies that were simulated
    values: Complex  # [draw, point, parameter], as fitted; the truth is the estimate's
    sources: frozenset[str]  # of the budget, that were drawn


def drawn(
    estimate: Estimate, count: int, seed: int, rectangular: Collection[str], also: int
) -> Draws:
    """Measure the estimate's sample `count` times, on benches that differ as its budget allows.

    The frequencies are those at which the solver judges the bench, and the point `also`. The
    sources named `rectangular` are drawn evenly, and all others normally.
    """
    points = np.union1d(bordered.judged_points(estimate), [also])
    few, random = bordered.taken(estimate, points), np.random.default_rng(seed)
    model, weights, truth = few.problem.model, few.weights, few.values
    stated = few.measurement.having(
        each if each.is_found else replace(each, value=each.stated)
        for each in few.measurement.inexact
    )
    sample, found = sample_of(model, np.nan_to_num(truth, nan=1.0)), []
    for _ in range(count):
        true = stated.moved(_error(random, each, rectangular) for each in stated.inexact)
        bench = _measuring(true, list(true.predicted(sample)), _errors_of_s(random, weights))
        problem = Problem(model, bench.on_faces())
        first = few.fit  # through horns, the solver makes its own
        if bench.sees_plane_wave:
            first = fit(problem, weights.total, truth, problem.points)
        found.append(bordered.solve(Estimate(bench, problem, first, weights), is_near=True).values)
    sources = {"noise", *weights.errors, *(each.kind.source for each in stated.inexact)}
    return Draws(points, np.array(found), frozenset(sources))


def _error(random: np.random.Generator, unknown: Unknown, rectangular: Collection[str]) -> float:
    if unknown.is_found:
        return 0.0
    is_even = unknown.kind.source in rectangular
    error = random.uniform(-_ROOT_3, _ROOT_3) if is_even else random.normal()
    # A tilt's loss goes as its square, whose rms is the prior.
    is_squared = unknown.kind.formula is LOSS_BY_TILT.formula
    return float(unknown.prior * (error**2 / _ROOT_3 if is_squared else error))


def _errors_of_s(random: np.random.Generator, weights: Weights) -> Complex:
    """Draw the errors [frequency, entry]. One that does not average is the same over the band."""

    def normal(sd: Real, shape: tuple[int, ...]) -> Complex:
        return np.asarray(sd * (random.normal(size=shape) + 1j * random.normal(size=shape)))

    errors = normal(weights.noise, shape := weights.noise.shape)
    for source, sd in weights.errors.items():
        errors += normal(sd, shape if source in AVERAGING else shape[1:])
    return errors


def _measuring(bench: Measurement, exact: list[Complex], errors: Complex) -> Measurement:
    """Return the bench with new sweeps: each exact S, and the errors of its measured entries."""
    sweeps, first = [], 0
    for sweep, s in zip(bench.data.observations, exact, strict=True):
        s, count = s.copy(), int(sweep.measured.sum())
        s[:, sweep.measured] += errors[:, first : first + count]
        sweeps.append(replace(sweep, s=s))
        first += count
    return bench.changed(lambda data: replace(data, observations=tuple(sweeps)))
