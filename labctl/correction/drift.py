"""A sweep's drift is taken out as far as repeated references show it, and the rest is counted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.drift import Drift
from labctl.arrays import Complex
from labctl.correction import thresholds


@dataclass(frozen=True)
class Repeated:
    """A reference that was swept more than once."""

    drift: Drift
    files: Sequence[str]  # its first sweep, and then one for each of the drift's changes
    polarization: object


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
    flex = max(each.drift.flex for each in repeated)
    bounds = []
    for each in repeated:
        start, size, share = reference or each.files[0], _rms(each.drift), 1.0
        change = None
        if {name, start, *each.files} <= times.keys():
            knots = [times[x] for x in each.files]
            change = each.drift.between(times[start], times[name], knots)
            # Drift is taken to grow as a random walk does.
            share = float(np.sqrt(abs(times[name] - times[start]) / (np.ptp(knots) or 1)))
        elif start == each.files[0]:
            change = each.drift.between(0, (len(each.files) - 1) / 2, range(len(each.files)))
        if change is not None:
            ports = np.tile(change, 4 // change.shape[1]) / 2
            factor = np.exp(-ports[:, :, None] - ports[:, None, :])
            return SweepDrift(factor, thresholds.LEFT_OF_DRIFT * share * size, flex)
        # The largest change bounds the drift, and holds any flex too.
        bounds.append(share * np.sqrt(max(size**2 - flex**2, 0)))
    return SweepDrift(1.0, float(max(bounds)), flex)


def _rms(drift: Drift) -> float:
    return float(np.sqrt(np.mean(drift.largest**2)))
