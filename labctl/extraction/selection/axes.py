"""This module finds the angle between an anisotropic sample's axes and the holder's."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from labctl.arrays import squared
from labctl.errors import InputError
from labctl.extraction.fit.problem import Problem
from labctl.extraction.observations import Observations
from labctl.extraction.selection import thresholds
from labctl.extraction.selection.band_fit import Unknown, fit_unknowns, shows
from labctl.extraction.selection.coarse_fit import CoarseFit
from labctl.extraction.selection.least_score import least_score
from labctl.extraction.thresholds import COMPLETE, DECISIVE, PRICE, RIPPLE
from labctl.physics.incidence import IS_CROSS_POLARIZED

_SCAN_STEP = 15  # degrees
_CLEARLY_LESS = 0.9  # of a residual
_TURN = Unknown(Observations.turned, 8.0)


@dataclass(frozen=True)
class Axes:
    """This is the angle from the holder's x axis to the sample's, toward y, in degrees."""

    degrees: float
    sd: float
    trial: CoarseFit


def required_axes(problem: Problem) -> Axes:
    """Find the axes, or refuse data that do not show them."""
    if not problem.model.period:
        raise InputError(
            f"the model {problem.model.name} has no axes in its plane; use a biaxial one"
        )
    if shows(problem, _TURN) and (found := _best_axes(problem)).sd < thresholds.LOOSEST_AXES:
        return found
    raise InputError(
        "these data do not determine the angle of the axes; add cross-polarized entries, or a "
        "pose at phi: 45"
    )


def unasked_axes(problem: Problem) -> Axes | None:
    """Find the axes if the model misfits along the holder's, and scores better along them."""
    if not _may_be_turned(problem):
        return None
    plain = cache(lambda: CoarseFit.of(problem, thorough=True))
    least = least_score(problem)  # often it shows the misfit, and spares that fit
    may_fit = least.may_fit_to_noise or least.level < thresholds.NOTABLE_RESIDUAL
    if may_fit and (plain().fits or plain().level < thresholds.NOTABLE_RESIDUAL):
        return None
    if not shows(problem, _TURN):
        return None
    found = _best_axes(problem)
    # A free angle can take up some of any misfit, which a quarter turn cannot.
    needed = found.trial.score + PRICE + DECISIVE * (abs(found.degrees - 90) > 3 * found.sd)
    is_better = needed < least.score - COMPLETE * least.may_fit_to_noise or needed < plain().score
    return found if is_better and abs(found.degrees) > found.sd else None


def _may_be_turned(problem: Problem) -> bool:
    """Judge from the cross-polarization alone, which spares most samples a search."""
    model, data = problem.model, problem.data
    if model.signed:  # a quarter turn makes it cross-polarize in the wrong plane
        largest = {True: 0.0, False: 0.0}
        for each in data.observations:
            if (crossed := each.s[:, each.measured & IS_CROSS_POLARIZED]).size:
                is_wrong = model.has_principal_plane(each.phi)
                largest[is_wrong] = max(largest[is_wrong], np.sqrt(np.mean(squared(crossed))))
        return largest[True] > min(2 * largest[False], thresholds.NOTABLE_CROSS_POLARIZATION)
    # A solver's exact zeros are not kept as data, but show the axes if other poses have none.
    has_cross = [np.any(each.measured & IS_CROSS_POLARIZED) for each in data.observations]
    has_both = [each.measured[[2, 3], [0, 1]].all() for each in data.observations]
    is_aligned = any(has_cross) and any(
        both and not cross for both, cross in zip(has_both, has_cross, strict=True)
    )
    nearest = min(map(abs, _likely_axes(data, model.period)))
    return not is_aligned and nearest >= thresholds.ALIGNED_AXES


def _best_axes(problem: Problem) -> Axes:
    model = problem.model

    def trial_at(angle: float, thorough: bool = False) -> CoarseFit:
        return CoarseFit.of(Problem(model, problem.data.turned(angle)), thorough)

    def refined(start: float, trial: CoarseFit) -> Axes:
        found = fit_unknowns(trial.problem, trial.weights, trial.values, [_TURN])
        settled = replace(trial, problem=found.problem, values=found.values)
        return Axes(start + float(found.offsets[0]), float(found.sd[0]), settled)

    starts = sorted(_likely_axes(problem.data, model.period), key=abs)
    trials = {start: trial_at(start) for start in starts}
    # Of two that fit alike, the one nearer the holder's axes is taken.
    first, *others = sorted(starts, key=lambda x: trials[x].level * (1 + abs(x) / 900))
    best = refined(first, trials[first])
    if others and not _is_settled(best) and trials[others[0]].level < 2 * trials[first].level:
        second = refined(others[0], trials[others[0]])
        best = second if second.trial.level < _CLEARLY_LESS * best.trial.level else best
    if not _is_settled(best, RIPPLE / 2):
        # A quarter turn fits nearly as well, since it only moves the coupling to the other plane.
        for angle in [best.degrees + more for more in range(0, int(model.period), 90)]:
            again = trial_at(angle, thorough=True)
            if again.level < _CLEARLY_LESS * best.trial.level:
                best = refined(angle, again)
    return replace(best, degrees=_wrapped(best.degrees, model.period))


def _is_settled(axes: Axes, ripple: float = 0.0) -> bool:
    """Return whether the fit along them is a test, and leaves only noise or that much ripple."""
    return axes.trial.is_tested and (axes.trial.level < ripple or axes.trial.fits)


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
