"""How far each measured entry is to be trusted, before the fit."""

from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Index, Mask, Real
from labctl.extraction.fit.problem import Problem
from labctl.extraction.noise import ASSUMED_NOISE, MIN_POINTS, scatter
from labctl.extraction.thresholds import (
    MIN_NOISE,
    NOISIER_ENTRY,
    WIDEST_RATIO,
)
from labctl.physics.incidence import IS_CROSS_POLARIZED

_MAX_VALUES, _MIN_ROWS, _STRETCHES = 20_000, 400, 5  # from which noise is estimated
# Their sizes are assumed for a usual bench, and were not measured on this one.
ASSUMED_ERRORS = frozenset({"tracking", "directivity", "leakage", "drift", "beam"})


@dataclass(frozen=True)
class Weights:
    """Standard deviations of S, laid out like `Problem.measured`."""

    noise: Real
    estimated: Mask  # the columns whose noise was not stated
    errors: dict[str, Real]  # by source; each may be smooth over frequency

    @cached_property
    def total(self) -> Real:
        """Return the deviation by which the fit weights each entry."""
        parts = self.errors.values()
        total = np.sqrt(sum((part**2 for part in parts), self.noise**2)) if parts else self.noise
        least = total.max(axis=1, keepdims=True) / WIDEST_RATIO
        return np.asarray(np.maximum(total, least, order="F"))

    @cached_property
    def known(self) -> "Weights":
        """The weights without the errors whose size was read from the values themselves."""
        return self.without({"ripple"})

    def without(self, sources: Set[str]) -> "Weights":
        if not sources & self.errors.keys():
            return self
        return replace(self, errors={k: x for k, x in self.errors.items() if k not in sources})

    def with_error(self, source: str, deviation: Real | float) -> "Weights":
        table = np.broadcast_to(deviation, self.noise.shape)
        return replace(self, errors={**self.errors, source: table})

    def take(self, points: Index) -> "Weights":
        """Return the weights at some of the frequencies."""
        errors = {source: error[points] for source, error in self.errors.items()}
        return Weights(self.noise[points], self.estimated, errors)

    def rescaled(self, factor: float) -> "Weights":
        """Return them with the estimated noise, and no other, multiplied by `factor`."""
        noise = self.noise * np.where(self.estimated, factor, 1)
        return replace(self, noise=np.maximum(noise, MIN_NOISE))


def initial_weights(problem: Problem) -> Weights:
    """Gather the known errors, and estimate any noise that is not stated from the scatter."""
    data = problem.data
    noise = problem.table(lambda each: np.nan if each.noise is None else each.noise)
    if (estimated := np.isnan(noise[0])).any():
        noise[:, estimated] = _estimated_noise(problem)[estimated]

    def error(source: str) -> Real:
        return problem.table(lambda each: each.errors.get(source, 0.0))

    sources = dict.fromkeys(source for each in data.observations for source in each.errors)
    errors = {source: error(source) for source in sources}
    if (beam := data.beam) and (size := data.sample_size):
        f = data.frequency_hz
        errors["edge"] = problem.table(lambda each: beam.spill(f, size, each.theta)[:, None, None])
    return Weights(np.maximum(noise, MIN_NOISE), estimated, errors)


def _estimated_noise(problem: Problem) -> Real:
    """Return one level for all columns, but for those that are plainly noisier than the rest."""
    frequency_hz, traces = problem.data.frequency_hz, problem.measured
    if len(frequency_hz) < MIN_POINTS:
        return np.full(traces.shape[1], ASSUMED_NOISE)
    length = max(_MAX_VALUES // traces.shape[1], _MIN_ROWS) // _STRETCHES
    if len(traces) > length * _STRETCHES:  # a few stretches across the band say as much
        firsts = np.arange(1, 2 * _STRETCHES, 2) * len(traces) // (2 * _STRETCHES) - length // 2
        rows = (firsts[:, None] + np.arange(length)).ravel()
        frequency_hz, traces = frequency_hz[rows], traces[rows]
    own, is_white = scatter(frequency_hz, traces)
    crossed = problem.columns(IS_CROSS_POLARIZED)
    copolarized = own[~crossed | crossed.all()]
    common = np.full_like(own, np.quantile(copolarized, 0.5, method="lower"))
    noisier = is_white & (own > NOISIER_ENTRY * common)
    if (ordinary := is_white & ~noisier & (own > common / NOISIER_ENTRY)).any():
        common[:] = np.mean(own[ordinary])
    return np.where(noisier, own, common)
