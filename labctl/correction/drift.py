"""A sweep's drift is taken out as far as repeated references show it, and the rest is counted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.drift import Drift
from calibration.thresholds import FEW_REPEATS
from labctl.arrays import Complex
from labctl.correction import thresholds

_GAP = 4  # times the usual interval; a longer one is a stop, during which nothing was swept


@dataclass(frozen=True)
class Repeated:
    """A reference that was swept more than once."""

    drift: Drift
    files: Sequence[str]  # its first sweep, and then one for each of the drift's changes
    polarization: object

    def times(self, known: Mapping[str, float]) -> list[float] | None:
        return [known[x] for x in self.files] if known.keys() >= {*self.files} else None


@dataclass(frozen=True)
class SweepDrift:
    """What became of the drift between a sweep and its reference."""

    factor: Complex | float  # [frequency, 4, 4], by which S is corrected
    left: float  # the standard deviation in radians
    flex: float


def drift_of(
    name: str, reference: str | None, repeated: Sequence[Repeated], times: Mapping[str, float]
) -> SweepDrift:
    """Interpolate to the sweep `name` from its `reference`, or from the thru if it has none.

    Without `times`, only a repeat of its own reference serves, and the sweep counts as midway.
    """
    flex = max(each.drift.flex(each.times(times)) for each in repeated)
    bounds = []
    for each in repeated:
        start, size, share = reference or each.files[0], _rms(each.drift), 1.0
        change = None
        if {name, start} <= times.keys() and (knots := each.times(times)):
            is_long = len(each.drift.changes) > FEW_REPEATS
            # A series that was stopped has sweeps after its last reference.
            until = min(times[name], max(knots)) if is_long else times[name]
            change = each.drift.between(times[start], until, knots)
            # Drift is taken to grow as a random walk does.
            share = float(np.sqrt(abs(times[name] - times[start]) / (np.ptp(knots) or 1)))
            if change is not None and is_long:
                size, share = _between_neighbours(each.drift, knots, times[start], times[name]), 1.0
        elif start == each.files[0]:
            change = each.drift.between(0, (len(each.files) - 1) / 2, range(len(each.files)))
        if change is not None:
            ports = np.tile(change, 4 // change.shape[1]) / 2
            factor = np.exp(-ports[:, :, None] - ports[:, None, :])
            return SweepDrift(factor, thresholds.LEFT_OF_DRIFT * share * _less(size, flex), flex)
        # The largest change bounds the drift, and holds any flex too.
        bounds.append(share * _less(size, flex))
    return SweepDrift(1.0, float(max(bounds)), flex)


def _between_neighbours(drift: Drift, knots: Sequence[float], *moments: float) -> float:
    """Return the change that a random walk makes over the intervals that hold those moments.

    Its rate is that of the interval itself, or the mean of all if that is more, as two references
    may agree by chance. A moment at which the reference was swept adds nothing.
    """
    order = np.argsort(knots, kind="stable")
    trends = np.array([0 * drift.changes[0].trend, *(each.trend for each in drift.changes)])[order]
    times, steps = np.asarray(knots)[order], np.mean(abs(np.diff(trends, axis=0)) ** 2, axis=(1, 2))
    lengths = np.diff(times)
    has_length, variance = lengths > 0, 0.0
    usual_rate = np.mean(steps[has_length] / lengths[has_length])
    for moment in (each for each in moments if each not in knots):
        if moment > times[-1]:  # none of this is corrected, and it may go on in one direction
            intervals = max(1, (moment - times[-1]) / np.mean(lengths))
            variance += usual_rate * np.mean(lengths) * (intervals / thresholds.LEFT_OF_DRIFT) ** 2
            continue
        i = int(np.searchsorted(times, moment)) - 1
        nearest = min(moment - times[i], times[i + 1] - moment)
        span = min(lengths[i], _GAP * max(nearest, np.median(lengths)), np.ptp(moments))
        variance += max(steps[i] / lengths[i], usual_rate) * span
    return float(np.sqrt(variance))


def _less(change: float, flex: float) -> float:
    return float(np.sqrt(max(change**2 - flex**2, 0)))


def _rms(drift: Drift) -> float:
    return float(np.sqrt(np.mean(drift.largest**2)))
