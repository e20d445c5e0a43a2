"""The angle between an anisotropic sample's axes and the holder's."""

from dataclasses import replace
from functools import cache

import numpy as np

from labctl.arrays import squared
from labctl.extraction.fit.determinacy import poses_of
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.selection import thresholds
from labctl.extraction.selection.explanation import Explanation, price_of_axes
from labctl.extraction.selection.identifiability import shows
from labctl.extraction.selection.least_score import least_score
from labctl.extraction.thresholds import COMPLETE, DECISIVE, NOTABLE_RESIDUAL, RIPPLE
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import AXES
from labctl.physics.incidence import IS_CROSS_POLARIZED

_SCAN_STEP, _SAME_ANGLE = 15, 3  # degrees
_ALIGNED = [0.0, 90.0]
_CLEARLY_LESS = 0.9  # of a residual


def unasked_axes(
    model: Model, measurement: Measurement, to_beat: float = np.inf
) -> Explanation | None:
    """Find the axes if the model misfits along the holder's, and scores better along them.

    A first fit that scores worse than `to_beat` is returned as it is.
    """
    has_axes = model.period and not model.is_whole_tensor
    if measurement.seeks(AXES) or not (has_axes and _may_be_turned(model, measurement.data)):
        return None
    plain = cache(lambda: Explanation.of(model, measurement, thorough=True))
    least = least_score(Problem(model, measurement.on_faces()))  # it often spares that fit
    may_fit = least.may_fit_to_noise or least.level < NOTABLE_RESIDUAL
    if may_fit and (plain().fits or plain().level < NOTABLE_RESIDUAL):
        return None
    if not shows(model, poses_of(measurement.data), AXES):
        return None
    found = best_axes(model, measurement.with_kind(AXES, prior=np.inf), to_beat)
    if found.score > to_beat:
        return found
    degrees, sd = found.measurement.value_of(AXES), found.estimate.of_kind(AXES)[1]
    # A free angle can take up some of any misfit, which a quarter turn cannot.
    needed = found.score + DECISIVE * (abs(degrees - 90) > 3 * sd)
    bound = least.score + price_of_axes(model, False) - COMPLETE * least.may_fit_to_noise
    return found if abs(degrees) > sd and (needed < bound or needed < plain().score) else None


def _may_be_turned(model: Model, data: Observations) -> bool:
    """Judge from the cross-polarization alone, which spares most samples a search."""
    if model.signed:  # a quarter turn makes it cross-polarize in the wrong plane
        largest = {True: 0.0, False: 0.0}
        for each in data.observations:
            if (crossed := each.s[:, each.measured & IS_CROSS_POLARIZED]).size:
                is_wrong = model.has_principal_plane(each.phi)
                largest[is_wrong] = max(largest[is_wrong], np.sqrt(np.mean(squared(crossed))))
        return largest[True] > min(2 * largest[False], thresholds.NOTABLE_CROSS_POLARIZATION)
    nearest = min(map(abs, _likely_axes(data, model.period)))
    return not _seems_aligned(data) and nearest >= thresholds.ALIGNED_AXES


def _seems_aligned(data: Observations) -> bool:
    """A solver's exact zeros are not kept as data, but show the axes if other poses have none."""
    has_cross = [np.any(each.measured & IS_CROSS_POLARIZED) for each in data.observations]
    has_both = [each.measured[[2, 3], [0, 1]].all() for each in data.observations]
    pairs = zip(has_both, has_cross, strict=True)
    return any(has_cross) and any(both and not cross for both, cross in pairs)


def best_axes(model: Model, measurement: Measurement, to_beat: float = np.inf) -> Explanation:
    """Scan the angle of the axes, and fit the likeliest.

    If that misfits, further starts are tried, unless it scores worse than `to_beat`.
    """

    def trial_at(angle: float, thorough: bool = False) -> Explanation:
        return Explanation.of(model, measurement.with_kind(AXES, value=angle), thorough, holds=True)

    def best_of(starts: list[float]) -> Explanation:
        trials = {start: trial_at(start) for start in sorted(starts, key=abs)}
        # Of two that fit alike, the one nearer the holder's axes is taken.
        first, *others = sorted(trials, key=lambda x: trials[x].level * (1 + abs(x) / 900))
        best = trials[first].refitted()
        if others and not _is_settled(best) and trials[others[0]].level < 2 * trials[first].level:
            second = trials[others[0]].refitted()
            best = second if second.level < _CLEARLY_LESS * best.level else best
        return best

    starts, best = _likely_axes(measurement.data, model.period), None
    if model.signed and len(starts) > 2 and _seems_aligned(measurement.data):
        best = best_of(_ALIGNED)
    if best and _is_settled(best, RIPPLE / 2):
        starts = _ALIGNED
    else:
        best = best_of(starts)
    is_scanned = len(starts) > 2
    # A quarter turn only moves a coupling to the other plane, and a scan is too rough to tell.
    is_settled = _is_settled(best, 0.0 if model.signed and is_scanned else RIPPLE / 2)
    # A well-tested dielectric has no further start, so only another angle could change its fit.
    has_moved = min(abs(best.measurement.value_of(AXES) - x) for x in starts) > _SAME_ANGLE
    has_more = model.is_magnetic or has_moved or is_scanned or not best.is_well_tested
    if has_more and not is_settled and best.score <= to_beat:
        for angle in best.measurement.value_of(AXES) + np.arange(0, model.period, 90):
            again = trial_at(float(angle), thorough=True)
            if again.level < _CLEARLY_LESS * best.level:
                best = again.refitted()
    nearest = _wrapped(best.measurement.value_of(AXES), model.period)
    return replace(best, measurement=best.measurement.with_kind(AXES, value=nearest))


def _is_settled(found: Explanation, ripple: float = 0.0) -> bool:
    """Return whether the fit is a test, and leaves only noise or that much ripple.

    Where any ripple is allowed, data that test the fit well may have as much as a bench can.
    """
    if ripple and found.is_well_tested and found.evidence.leaves_only_ripple:
        return True
    return found.is_tested and (found.level < ripple or found.fits)


def _likely_axes(data: Observations, period: float) -> list[float]:
    """Return the axes of T at normal incidence or, without that, a scan."""
    for each in data.observations:
        if each.theta == 0 and each.measured[2:, :2].all():
            x, y = each.s[:, 2, 0] - each.s[:, 3, 1], each.s[:, 2, 1] + each.s[:, 3, 0]
            seen = np.arctan2(2 * np.vdot(x, y).real, np.sum(abs(x) ** 2 - abs(y) ** 2))
            angle = each.phi - np.degrees(seen) / 4
            return [_wrapped(angle + more, period) for more in range(0, int(period), 90)]
    return [_wrapped(angle + _SCAN_STEP / 2, period) for angle in range(0, int(period), _SCAN_STEP)]


def _wrapped(degrees: float, period: float) -> float:
    """Return the like angle nearest to zero. A quarter turn is +90°, whichever side it errs on."""
    highest = period / 2 + (5 if period == 180 else 0)
    return float(highest - (highest - degrees) % period)
