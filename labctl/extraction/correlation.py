"""How the errors of one real quantity are related between frequencies.

An error that arrives over a span of time T is alike at frequencies that are nearer than 1/T. So
noise is new at each point, until a time gate cuts its span. docs/uncertainty.md has the formulas.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Index, Real

_WHITE = ("noise", "standards", "gate")
_WAVY = ("ripple", "echoes")
AVERAGING = (*_WHITE, *_WAVY)  # the sources of a budget that a mean over frequency lowers
_WAVY_CELLS = 8  # independent values across a sweep


def time_spans(
    frequency_hz: Real, gates_s: Iterable[tuple[float, float] | None]
) -> dict[str, float]:
    """Return the span in seconds of each source that averages, given each sweep's gate."""
    steps = np.diff(frequency_hz)
    whole = 1 / float(steps.min()) if len(steps) else 1.0
    white = min([whole, *(stop - start for start, stop in filter(None, gates_s))])
    wavy = min(white, _WAVY_CELLS / float(np.ptp(frequency_hz) or 1))
    return dict.fromkeys(_WHITE, white) | dict.fromkeys(_WAVY, wavy)


@dataclass(frozen=True)
class Errors:
    """A quantity's errors over frequency, in independent parts."""

    frequency_hz: Real
    shared: Real  # [frequency, error]: what each error that all frequencies share does
    averaging: tuple[tuple[float, Real], ...]  # each span in seconds, with its deviations

    @classmethod
    def of(
        cls,
        frequency_hz: Real,
        sd: Real,
        by_source: Mapping[str, Real],
        spans: Mapping[str, float],
        shared: Real | None = None,
    ) -> "Errors":
        """Split what `shared` leaves of `sd` among the sources that average. Any rest does not."""
        shared = np.zeros((len(sd), 0)) if shared is None else shared
        parts = {source: by_source[source] for source in spans if source in by_source}
        with np.errstate(all="ignore"):
            left = np.maximum(sd**2 - np.sum(shared**2, axis=1), 0)
            total = sum((each**2 for each in parts.values()), 0 * left)
            scale = np.sqrt(np.fmin(left / total, 1))
            rest = np.sqrt(np.maximum(left - total, 0))
            averaging = tuple((spans[source], scale * each) for source, each in parts.items())
        return cls(frequency_hz, np.column_stack([shared, rest]), averaging)

    def averaging_between(self, first: int, second: int) -> float:
        """Return the covariance of two points that comes from the sources that average."""
        apart = abs(self.frequency_hz[first] - self.frequency_hz[second])
        return float(
            sum(max(1 - apart * x, 0) * sd[first] * sd[second] for x, sd in self.averaging)
        )

    def sd_of_mean(self, points: Index) -> float:
        variance = np.sum(self.shared[points].sum(axis=0) ** 2)
        f = self.frequency_hz[points]
        for span, sd in self.averaging:
            # The correlation of two points is the overlap of their windows, each 1/span wide.
            edges = np.concatenate([f - f[0], f - f[0] + 1 / span])
            order = np.argsort(edges)
            within = np.cumsum(np.concatenate([sd[points], -sd[points]])[order])[:-1]
            variance += span * within**2 @ np.diff(edges[order])
        return float(np.sqrt(variance)) / len(points)
