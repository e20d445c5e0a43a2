"""How the errors of one real quantity are related between frequencies.

An error that arrives over a span of time T is alike at frequencies that are nearer than 1/T. So
noise is new at each point, until a time gate cuts its span.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Index, Real

# Spans in seconds, each with its share of the variance. A negative share leaves a hole about zero.
Spans = tuple[tuple[float, float], ...]

_WHITE = ("noise", "standards", "gate")
AVERAGING = (*_WHITE, "echoes", "ripple")  # the sources that a mean over frequency lowers
_ECHO_CELLS = 4  # of 1/bandwidth; nearer echoes cannot be told from the sample's own wave
# Ripple is what the values show about their laws, so it has no constant part. Its two spans are in
# a whole ratio, so that no delay gets a negative power.
_RIPPLE_CELLS, _RIPPLE_RANGE = 3, 4


def time_spans(
    frequency_hz: Real, gates_s: Iterable[tuple[float, float] | None]
) -> dict[str, Spans]:
    """Return the spans of each source that averages, given each sweep's gate."""
    steps, width = np.diff(frequency_hz), float(np.ptp(frequency_hz) or 1)
    whole = 1 / float(steps.min()) if len(steps) else 1.0
    white = min([whole, *(stop - start for start, stop in filter(None, gates_s))])
    shortest, hole = min(_RIPPLE_CELLS / width, white / _RIPPLE_RANGE), 1 / (_RIPPLE_RANGE - 1)
    return {
        **dict.fromkeys(_WHITE, ((white, 1.0),)),
        "echoes": ((min(white, _ECHO_CELLS / width), 1.0),),
        "ripple": ((_RIPPLE_RANGE * shortest, 1 + hole), (shortest, -hole)),
    }


@dataclass(frozen=True)
class Errors:
    """A quantity's errors over frequency, in independent parts."""

    frequency_hz: Real
    shared: Real  # [frequency, error]: what each error that all frequencies share does
    averaging: tuple[tuple[float, float, Real], ...]  # each span and share, with its deviations

    @classmethod
    def of(
        cls,
        frequency_hz: Real,
        sd: Real,
        by_source: Mapping[str, Real],
        spans: Mapping[str, Spans],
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
            averaging = tuple(
                (*each, scale * part)
                for x, part in parts.items()
                if part.any()
                for each in spans[x]
            )
        return cls(frequency_hz, np.column_stack([shared, rest]), averaging)

    def averaging_between(self, first: int, second: int) -> float:
        """Return the covariance of two points that comes from the sources that average."""
        apart = float(abs(self.frequency_hz[first] - self.frequency_hz[second]))
        return sum(
            share * max(1 - apart * span, 0) * float(sd[first] * sd[second])
            for span, share, sd in self.averaging
        )

    def sd_of_mean(self, points: Index) -> float:
        variance = np.sum(self.shared[points].sum(axis=0) ** 2)
        f = self.frequency_hz[points] - self.frequency_hz[points[0]]
        for span, share, sd in self.averaging:
            # The correlation of two points is the overlap of their windows, each 1/span wide.
            edges = np.concatenate([f, f + 1 / span])
            order = np.argsort(edges)
            within = np.cumsum(np.concatenate([sd[points], -sd[points]])[order])[:-1]
            variance += share * span * within**2 @ np.diff(edges[order])
        return float(np.sqrt(variance)) / len(points)
