"""A response against its limit lines: pass or fail."""

from collections.abc import Sequence

import numpy as np

from labctl.arrays import Index, Mask, Real
from labctl.data.schemas.limit_lines import LimitLine
from labctl.errors import InputError
from labctl.extraction.flags import valid_points
from labctl.extraction.response import KINDS, Curve, Response
from labctl.extraction.result import LimitTest
from labctl.pipeline.phase_turns import unwrapped_phases

_NARROW_MARGIN = 2  # standard deviations; nearer to the limit, a repeat could end otherwise
_SAME_FREQUENCY = 1e-9  # relative


def tested_limits(
    limits: Sequence[LimitLine], response: Sequence[Response]
) -> tuple[LimitTest, ...]:
    """Test each limit at every frequency, pose and polarization for which it holds."""
    return tuple(_tested(each, number, response) for number, each in enumerate(limits, start=1))


def _tested(limit: LimitLine, number: int, response: Sequence[Response]) -> LimitTest:
    kind, f = KINDS[limit.kind], response[0].frequency_hz
    if not (tested := limit.curves_in(response)):
        given = dict.fromkeys(each.label for pose in response for each in pose.curves.values())
        raise InputError(
            f"limits[{number}]: no measurement gives the {limit.label}{_scope(limit)}; the data "
            f"give {'; '.join(given)}. Measure it, or change this limit"
        )
    band = limit.start or float(f[0]), limit.stop or float(f[-1])
    points = _points_in(f, *band)
    is_valid = valid_points(response[0].flags, len(f))
    readings = [_readings(pose, curve, is_valid)[:, points] for pose, curve in tested]
    low = -np.inf if limit.min is None else limit.min
    high = np.inf if limit.max is None else limit.max
    breaks = (np.any((each < low) | (each > high), axis=1) for each in readings)
    is_untold = np.array([each.any() and not each.all() for each in breaks])
    # Each of these is [curve, point].
    value = np.array([each[0] for each in readings])
    sd = np.array([curve.sd[points] for _, curve in tested])
    is_bound = np.array([curve.is_bound[points] for _, curve in tested])
    is_sound = is_valid[points] & np.isfinite(value)
    above_min, below_max = value - low, high - value
    margin = np.minimum(above_min, below_max)
    # A lower bound can prove that a minimum is met or that a maximum is broken, and nothing else.
    is_open = ~is_sound | is_bound & (below_max >= 0) & ((above_min < 0) | (limit.max is not None))
    is_open |= is_untold[:, None]
    worst = np.unravel_index(np.argmin(np.where(is_open, np.inf, margin)), margin.shape)
    is_broken = not is_open[worst] and margin[worst] < 0

    if is_untold.any() and not is_broken:
        pose, curve = tested[first := int(np.argmax(is_untold))]
        rivals = " or ".join(f"{x:.0f}°" for x in np.nanmean(readings[first][:3], axis=1))
        fix = "" if pose.empty_path and np.any(pose.empty_path[0]) else "give the thickness, or "
        finding = (
            f"This could not be shown, because the sweep does not tell the phase's whole turns. "
            f"It may be near {rivals} ({curve.polarization}, {pose.label}); {fix}widen the sweep."
        )
    elif is_open.any() and not is_broken:
        cause = "in the floor" if is_valid[points].all() else "flagged as not valid"
        gigahertz = f[points[is_open.any(axis=0)]] / 1e9
        finding = (
            f"This could not be shown at {len(gigahertz)} of {len(points)} frequencies, the first "
            f"at {gigahertz[0]:.5g} GHz, where the signal is {cause}."
        )
    else:
        pose, curve = tested[worst[0]]
        found = f"{'≥ ' * int(is_bound[worst])}{_amount(value[worst], kind.unit, '.4g')}"
        finding = (
            f"The worst value is {found}, at {f[points[worst[1]]] / 1e9:.5g} GHz "
            f"({curve.polarization}, {pose.label})."
        )
        if abs(value[worst] - (wrapped := curve.value[points[worst[1]]])) > 180:
            finding += f" Tables and plots leave out whole turns, and give it as {wrapped:.4g}°."
        if abs(margin[worst]) < _NARROW_MARGIN * sd[worst] and not is_bound[worst]:
            finding += (
                f" Its standard deviation is {_amount(sd[worst], kind.unit, '.2g')}, so another "
                "measurement could end otherwise."
            )
    passed = not (is_broken or is_open.any())
    verdict = f"Limit {'passed' if passed else 'failed'}: {_demand(limit, band)}. {finding}"
    return LimitTest(passed, verdict, limit.kind, limit.min, limit.max, band, limit.side)


def _readings(pose: Response, curve: Curve, is_valid: Mask) -> Real:
    """Return the values that a curve may stand for, [reading, frequency], the likeliest first."""
    if curve.kind == "insertion_phase":
        return unwrapped_phases(pose, curve, is_valid)
    return curve.value[None]


def _points_in(frequency_hz: Real, start: float, stop: float) -> Index:
    """Return the band's indices, or those on either side of a band that lies between two."""
    first, after = np.searchsorted(
        frequency_hz, [start * (1 - _SAME_FREQUENCY), stop * (1 + _SAME_FREQUENCY)]
    )
    if first == after:
        first, after = max(first - 1, 0), min(after + 1, len(frequency_hz))
    return np.arange(first, after)


def _demand(limit: LimitLine, band_hz: tuple[float, float]) -> str:
    kind, (start, stop) = KINDS[limit.kind], (f"{each / 1e9:.5g}" for each in band_hz)
    sides = {"at least": limit.min, "at most": limit.max}
    amounts = (f"{side} {_amount(x, kind.unit, 'g')}" for side, x in sides.items() if x is not None)
    where = f"at {start}" if start == stop else f"from {start} to {stop}"
    return f"{limit.label} of {' and '.join(amounts)} {where} GHz{_scope(limit)}"


def _scope(limit: LimitLine) -> str:
    angles = {"θ": limit.theta, "φ": limit.phi}
    named = [f"{name} = {x:g}°" for name, x in angles.items() if x is not None]
    named += [limit.polarization] if limit.polarization else []
    side = " from the back" if limit.side == "back" else ""
    return f"{side} for {', '.join(named)}" if named else side


def _amount(value: float, unit: str, style: str) -> str:
    return f"{value:{style}}{' ' * (unit == 'dB')}{unit}"
