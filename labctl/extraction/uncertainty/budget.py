"""The standard deviations of the fitted values: the solver's covariance, split by source.

The formulas are in docs/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Mask, Real, as_parts, squared
from labctl.chi_squared import chi_squared_limit
from labctl.extraction.correlation import AVERAGING
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import batches
from labctl.extraction.fit.linearised import Linearised
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import Weights
from labctl.extraction.noise import MIN_POINTS, roughness, running_median, typical_size
from labctl.extraction.thresholds import (
    FALSE_ALARM,
    MAX_SMOOTHED_NOISE,
    MISFIT_WINDOW,
    RESIDUAL_AS_NOISE,
    SMOOTHED_SCATTER,
)

_STEP = 1e-7
_SCATTER_POINTS = 400  # in mid-band, from which the scatter of the values is read

# The fitted parameters followed by any that are derived from them, [frequency, output].
Outputs = Callable[[Complex], Complex]


@dataclass(frozen=True)
class Assessment:
    """A fit's deviations, and how well the fit agrees with the data.

    A deviation is complex here: that of the real part, plus j times that of the imaginary part.
    """

    budget: dict[str, Complex]  # each [frequency, output]
    weights: Weights  # with the noise as finally estimated
    noise_source: str
    residual: Complex  # laid out like `Problem.measured`
    disagreement: Real  # rms in S that a medium for each pose would remove, if beyond chance
    misfit: Mask  # the residual is more than the known errors explain
    amplification: Real  # the largest relative error of a parameter, for a unit error of S
    correlation: Complex  # [frequency, parameter, parameter], from the errors of single entries
    shared: Complex  # [frequency, parameter, error]: what each error of the unknowns does
    shared_sources: tuple[str, ...] = ()  # of those errors

    @cached_property
    def sd(self) -> Complex:
        return self.sd_without()

    def sd_without(self, *sources: str) -> Complex:
        """Return the deviations, [frequency, output], from all sources but those named."""
        return _in_quadrature([part for name, part in self.budget.items() if name not in sources])

    @cached_property
    def covariance(self) -> Real:
        """Return the covariance of the model's own parameters, [frequency, 2P, 2P].

        The order is the first one's real and imaginary part, then the second one's, and so on.
        A source that `with_source` added counts as independent between all of them.
        """
        count, size = self.correlation.shape[:2]
        sources = ("noise", *self.weights.errors, "misfit")
        sd = _in_quadrature([self.budget[x] for x in sources if x in self.budget]).real[:, :size]
        shared = self.correlation * sd[:, :, None] * sd[:, None, :]
        found = np.empty((count, 2 * size, 2 * size))
        found[:, ::2, ::2] = found[:, 1::2, 1::2] = shared.real
        found[:, 1::2, ::2], found[:, ::2, 1::2] = shared.imag, -shared.imag
        of_unknowns = as_parts(self.shared)
        found += of_unknowns @ of_unknowns.mT
        own = np.arange(2 * size)
        found[:, own, own] = np.ascontiguousarray(self.sd[:, :size]).view(float) ** 2
        return found

    @property
    def across_band(self) -> Real:
        """What each error that all frequencies share does to the values, [frequency, 2P, error].

        An error that is only known to be smooth counts as the same at every frequency. Those that
        average over frequency are left out.
        """
        size, of_unknowns = self.correlation.shape[1], as_parts(self.shared)
        averaging = _in_quadrature([self.budget[x] for x in AVERAGING if x in self.budget])
        whole, noise = (as_parts(x[:, :size, None]) for x in (self.sd, averaging))
        left = whole**2 - noise**2 - np.sum(of_unknowns**2, axis=2, keepdims=True)
        if not np.any(is_smooth := left > 1e-9 * whole**2):
            return of_unknowns
        return np.concatenate([of_unknowns, np.sqrt(left * is_smooth) * np.eye(2 * size)], axis=2)

    @property
    def errors_in_s(self) -> dict[str, Real]:
        """The rms deviation over the measured entries, [frequency], of each source that has one."""
        every = {"noise": self.weights.noise, **self.weights.errors}.items()
        return {
            x: np.sqrt(np.mean(sd**2, axis=1)) for x, sd in every if x not in self.shared_sources
        }

    @cached_property
    def rms_residual(self) -> Real:
        return np.asarray(np.sqrt(np.nanmean(squared(self.residual), axis=1)))

    def with_source(self, name: str, deviation: Complex) -> "Assessment":
        """Return the assessment with one more source, [frequency, output]."""
        return replace(self, budget={**self.budget, name: deviation})


def _in_quadrature(deviations: list[Complex]) -> Complex:
    parts = np.array(deviations, complex, order="C").view(float)
    return np.asarray(np.sqrt(np.square(parts).sum(axis=0)).view(complex))


def assess(estimate: Estimate, outputs: Outputs | None = None) -> Assessment:
    """Carry every known error to the fitted values and their outputs."""
    problem, values, sd = estimate.problem, estimate.values, estimate.weights.total
    entries = problem.distinct(values, problem.points)
    residual = problem.measured - entries[problem.ties.entries].T
    cost = np.nan_to_num(np.sum(squared(residual) / sd**2, axis=1), nan=1e100)
    spare = spare_equations(problem.model, poses_of(problem.data))
    weights, noise_source = _final_noise(
        problem, estimate.weights, values, entries, residual, spare
    )
    weights = _with_standards_as_seen(problem, weights, values, entries)
    gradient = None if outputs is None else _gradient(outputs, values)
    sources = {"noise": weights.noise, **weights.errors}
    variance = sum((each**2 for each in weights.errors.values()), weights.noise**2)
    chance = chi_squared_limit(2 * sd.shape[1], FALSE_ALARM)
    slopes, by_source = estimate.slopes(values), estimate.errors

    count, freedom = len(values), residual.shape[1] - values.shape[1]
    shape = values.shape if gradient is None else gradient.shape[:2]
    budget = {name: np.zeros(shape, complex) for name in sources}
    unit, uneven = np.zeros((2, *shape))
    expected, of_known, amplification, disagreement = np.zeros((4, count))
    correlation = np.zeros((*values.shape, values.shape[1]), complex)
    drift = np.zeros((*values.shape, len(slopes)), complex)
    for rows in batches(problem, count):
        local = Linearised(problem, sd, values, entries, rows, gradient)
        for source, errors in sources.items():
            budget[source][rows] = (1 + 1j) * local.deviation(errors)
        expected[rows] = of_known[rows] = local.expected_cost(variance)
        if "ripple" in sources:
            of_known[rows] = local.expected_cost(weights.known.total**2)
        correlation[rows] = local.correlation(variance) if values.shape[1] > 1 else 1
        for i, (columns, change) in enumerate(slopes):
            drift[rows, :, i] = local.step(change[rows], columns).T
        unit[rows], amplification[rows] = local.deviation(sd), local.amplification()
        if spare and exceeds_chance(cost[rows] / expected[rows], 2 * freedom).any():
            uneven[rows] = local.deviation_like(residual)
        disagreement[rows] = local.disagreement(residual, chance * of_known[rows] / expected[rows])

    shared = [np.zeros((*values.shape, 0), complex)]
    for source, root in by_source.items():
        moves = np.asarray(np.tensordot(drift, root, 1), complex)
        shared.append(moves)
        moves = moves if gradient is None else np.asarray(gradient @ moves, complex)
        budget[source] = _in_quadrature([budget.get(source, 0 * unit), *np.moveaxis(moves, 2, 0)])

    misfit = np.zeros(count, bool)
    if freedom > 0:
        misfit = exceeds_chance(cost / expected, 2 * freedom)
        widening = unit * np.sqrt(_excess(cost, expected, misfit) / (2 * freedom))[:, None]
        if spare and misfit.any():
            # An error of the model repeats in the entries that symmetry ties, so they count once.
            share = (problem.ties.count - values.shape[1]) / freedom
            pooled = cost - problem.pooled(sd, problem.points).spread
            excess = _excess(pooled, share * expected, misfit)
            widening = np.fmax(widening, uneven * np.sqrt(excess / (2 * spare))[:, None])
        budget["misfit"] = (1 + 1j) * widening
        misfit = exceeds_chance(cost / of_known, 2 * freedom)
    parts = residual, disagreement, misfit, amplification, correlation, np.dstack(shared)
    causes = tuple(source for source, root in by_source.items() for _ in root.T)
    return Assessment(budget, weights, noise_source, *parts, causes)


def _excess(cost: Real, expected: Real, misfit: Mask) -> Real:
    """Return the χ² beyond what is expected, where there is misfit."""
    excess = np.maximum(np.maximum(cost, running_median(cost, MISFIT_WINDOW)) - expected, 0)
    excess = np.where(misfit, excess, 0)
    # Ripple that fills the band is still there at the points where it happens to cancel.
    return np.fmax(excess, np.median(np.nan_to_num(excess / expected)) * expected)


def _gradient(outputs: Outputs, values: Complex) -> Complex:
    """Return [frequency, output, parameter], from the side that crosses no cut of a root."""
    here, columns = outputs(values), []
    for direction in np.eye(values.shape[1]):
        size = _STEP * np.maximum(abs(values @ direction), 1)[:, None]  # or rounding would lose it
        up, down = ((outputs(values + step * direction) - here) / step for step in (size, -size))
        columns.append(np.where(abs(up) < abs(down), up, down))
    return np.stack(columns, axis=-1)


def exceeds_chance(ratio: Real, freedom: int) -> Mask:
    """Return where χ² over its expected value exceeds chance, alone or with its neighbours."""
    pooled = freedom * max(1, min(MISFIT_WINDOW, len(ratio)) // 2)  # a median is worth half of them
    return np.asarray(
        (ratio > chi_squared_limit(freedom, FALSE_ALARM) / freedom)
        | (running_median(ratio, MISFIT_WINDOW) > chi_squared_limit(pooled, FALSE_ALARM) / pooled)
    )


def _final_noise(
    problem: Problem,
    weights: Weights,
    values: Complex,
    entries: Complex,
    residual: Complex,
    spare: int,
) -> tuple[Weights, str]:
    """Replace the first estimate of any noise that was not stated."""
    if not weights.estimated.any():
        return weights, "stated"
    frequency_hz, sd = problem.data.frequency_hz, weights.total
    if spare:
        # Smooth errors may be far smaller than they are allowed to be, so they take no share of it.
        cost = np.nan_to_num(np.sum(squared(residual) / weights.noise**2, axis=1), nan=1e100)
        freedom = 2 * (sd.shape[1] - values.shape[1])
        factor = float(np.sqrt(np.median(cost) / chi_squared_limit(freedom, 0.5)))
        # A residual well above the scatter is misfit, and is reported as that.
        return (
            (weights.rescaled(factor), "residual")
            if factor < RESIDUAL_AS_NOISE
            else (weights, "misfit")
        )
    if len(frequency_hz) < MIN_POINTS:
        return weights, "assumed"
    # Fitted parameters are smoother than S, so their scatter is the cleaner measure.
    unit = Linearised(problem, sd, values, entries).deviation(weights.noise)

    def factor_at(stride: int) -> float:
        rough = np.nan_to_num(roughness(frequency_hz, values, stride, unit))
        return float(np.mean(typical_size(rough)))

    # Gated or smoothed data scatter only between points that lie far apart.
    stride = max(1, len(frequency_hz) // 16)
    near, far = factor_at(1), factor_at(stride)
    # Anything larger is ripple or the material's own, which the laws of the score tell apart.
    is_smoothed = SMOOTHED_SCATTER * near < far <= MAX_SMOOTHED_NOISE / np.median(weights.noise)
    return weights.rescaled(far if is_smoothed else near), "scatter"


def _with_standards_as_seen(
    problem: Problem, weights: Weights, values: Complex, entries: Complex
) -> Weights:
    """Enlarge the noise from the standards until it explains the scatter of the fitted values.

    One sweep of a standard enters several entries of S, so the fit averages less of it than it
    does of the sample's own noise. Two entries that share all of it double its variance.
    """
    standards = weights.errors.get("standards")
    if standards is None or not standards.any() or not values.size:  # layers may have no free value
        return weights
    first = max(len(values) - _SCATTER_POINTS, 0) // 2
    rows = slice(first, first + _SCATTER_POINTS)
    local = Linearised(problem, weights.total, values, entries, rows)
    own, shared = local.deviation(weights.noise), local.deviation(standards)
    white = np.hypot(own, shared)
    rough = roughness(problem.data.frequency_hz[rows], values[rows], unit=white)
    excess = np.mean(typical_size(np.nan_to_num(rough)) ** 2) - 1
    growth = np.nan_to_num(excess / np.nanmedian((shared / white) ** 2)).clip(0, 1)
    return weights.with_error("standards", standards * np.sqrt(1 + growth))
