"""The whole turns of an insertion phase, which a sweep shows only in its slope over the band.

The echoes in a wall bend that slope by up to a turn. So a uniform slab is fitted to T for each
number of turns, and the fits are compared.
"""

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.extraction.response import Curve, Response, seen_from
from labctl.prediction.response import PredictedResponse

_TURN = 2 * np.pi
_STRETCHES = 12  # of the band; the misfit is averaged over each, which takes out the noise
_MAX_POINTS = 20 * _STRETCHES
_NEAR_TURNS = np.arange(-6, 7)  # that are tried about the slope's own
_MAX_INDEX = 15  # no delay is tried that would take a larger refractive index
_USUAL_INDEX = 6  # where the data cannot tell, a larger one is not considered
_RIVAL = 2  # times the best fit's misfit, within which another fit is as good
_LEAST_MISFIT = 0.003  # rad; no bench shows a trend more finely
_MAGNITUDE_WEIGHT = 0.2  # a layered wall departs from a uniform slab mostly in its magnitude
_STEPS = 12


def unwrapped_phases(pose: Response, curve: Curve, is_sound: Mask) -> Real:
    """Return the phase in degrees, [reading, frequency], for each turn that the data allow.

    The most likely reading is first. Only the sound points are unwrapped; the others are NaN.
    """
    assert pose.empty_path is not None  # or there would be no such curve
    if isinstance(pose, PredictedResponse) and curve.name in pose.whole_phases:
        return pose.whole_phases[curve.name][None]
    points = np.flatnonzero(is_sound & np.isfinite(curve.value))
    phase = np.full(len(curve.value), np.nan)
    if not points.size:
        return phase[None]
    phase[points] = np.unwrap(np.radians(curve.value[points]))
    phase -= _TURN * np.round(np.mean(phase[points]) / _TURN)
    some = points[:: -(-len(points) // _MAX_POINTS)]
    port = ("TE", "TM").index(curve.polarization)
    with np.errstate(all="ignore"):
        turns = _turns(
            pose.frequency_hz[some] / np.mean(pose.frequency_hz[some]),
            np.log(abs(seen_from(curve.side, pose.s)[some, port + 2, port])) + 1j * phase[some],
            np.real(pose.empty_path[0][some]),
            np.radians(pose.theta),
            is_tm=bool(port),
        )
    return np.asarray(np.degrees(phase - _TURN * turns[:, None]))


def _turns(f: Real, log_t: Complex, air: Real, theta: float, is_tm: bool) -> Real:
    """Return the further turns of delay that fit, the best first.

    `f` is relative to mid-band, `log_t` is ln T against the empty path, and `air` is that path's
    phase through the sample's place, which is zero if the thickness is not known.
    """
    offset, has_thickness = f - 1, bool(np.all(air > 0))
    delay = air - log_t.imag
    slope = np.sum(offset * delay) / (np.sum(offset**2) or np.inf)
    by_slope = np.round((slope - np.mean(delay)) / _TURN)
    turns = np.unique([0, 1, *(by_slope + _NEAR_TURNS)])
    total = np.mean(delay) + _TURN * turns
    index = total / np.mean(air) * np.cos(theta) if has_thickness else np.zeros(len(turns))
    is_possible = (turns == 0) | (turns > 0) & (index < _MAX_INDEX)
    turns, total, index = turns[is_possible], total[is_possible], index[is_possible]
    measured = log_t - 1j * _TURN * turns[:, None]

    if has_thickness:
        residual = _slab_residual(f, measured, air, total, theta if is_tm else None)
    else:
        residual = measured.imag - np.mean(measured.imag, axis=1, keepdims=True) * f + 0j
    residual = _MAGNITUDE_WEIGHT * residual.real + 1j * residual.imag
    stretches = np.array_split(residual, min(_STRETCHES, len(f)), axis=1)
    misfit = np.sqrt(np.mean([abs(each.mean(axis=1)) ** 2 for each in stretches], axis=0))
    misfit = np.hypot(np.nan_to_num(misfit, nan=np.inf), _LEAST_MISFIT)
    order = np.argsort(misfit, kind="stable")
    order = order[misfit[order] <= _RIVAL * misfit[order[0]]]
    is_usual = (index[order] < _USUAL_INDEX) | (turns[order] == 0)
    return np.asarray(turns[order[is_usual] if is_usual.any() else order])


def _slab_residual(
    f: Real, measured: Complex, air: Real, total: Real, tm_theta: float | None
) -> Complex:
    """Fit one permittivity to each row of ln T, starting from the delay `total`."""

    def slab(middle: Complex) -> Complex:
        """Return ln T of the slabs whose kz·d is `middle` at mid-band."""
        inside = np.sqrt(air**2 + (middle**2 - np.mean(air) ** 2) * f**2)
        inside = np.where((inside * middle.conj()).real < 0, -inside, inside)
        outside: Real | Complex = air
        if tm_theta is not None:
            outside = air * (1 + ((inside / air) ** 2 - 1) * np.cos(tm_theta) ** 2)
        echo = ((outside - inside) / (outside + inside)) ** 2
        return np.asarray(
            1j * (air - inside) + np.log(1 - echo) - np.log(1 - echo * np.exp(-2j * inside))
        )

    middle, small = total[:, None] + 0j, 1e-6
    for _ in range(_STEPS):
        now = slab(middle)
        slope = (slab(middle + small) - now) / small
        step = np.sum(slope.conj() * (measured - now), axis=1) / np.sum(abs(slope) ** 2, axis=1)
        middle = middle + (step / np.maximum(1, 2 * abs(step)))[:, None]  # half a radian at most
        middle = middle.real + 1j * np.minimum(middle.imag, 0)  # no gain
    return np.asarray(measured - slab(middle))
