"""The choice of a material model by its score, when the user has named none."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real
from labctl.errors import InputError
from labctl.extraction.fit.determinacy import is_determined, poses_of, require_determined
from labctl.extraction.fit.least_squares import NormalEquations, effect_of
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS, SLABS, Model
from labctl.extraction.selection.axes import unasked_axes
from labctl.extraction.selection.explanation import Explanation, price_of_axes
from labctl.extraction.selection.identifiability import ANY_ANGLE, refusal, shows
from labctl.extraction.selection.least_score import least_score
from labctl.extraction.selection.position import centred, largest_shift
from labctl.extraction.selection.search import explained, placed
from labctl.extraction.selection.symmetry import MUCH_LESS, tilted_model, tried_wider
from labctl.extraction.thresholds import (
    COMPLETE,
    DECISIVE,
    MAX_LENGTH_ERROR,
    NEAR_ONE,
    NEAR_VALUE,
    RIPPLE,
)
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import AXES, THICKNESS
from labctl.physics.incidence import IS_CROSS_POLARIZED


@dataclass(frozen=True)
class ModelChoice:
    """The chosen model, the runner-up if it scores nearly as well, and the reason in words."""

    best: Explanation
    rival: Explanation | None
    reason: str

    def gap(self, frequency_hz: Real) -> Complex:
        """Return the rival's values less the chosen model's, [frequency, parameter]."""
        assert self.rival is not None
        own, other = self.best.estimate, self.rival.estimate
        gap = self.best.model.values_of(self.rival.model.medium(other.values)) - own.values
        known = own.problem.data.frequency_hz
        return np.stack([np.interp(frequency_hz, known, each) for each in gap.T], axis=1)

    def assumptions(self, is_from_transmission: bool) -> list[str]:
        """Name what the chosen model takes for granted, where these data cannot test it."""
        shift = abs(largest_shift(self.best.measurement))
        if shift > MAX_LENGTH_ERROR and not (self.best.is_tested and self.best.fits):
            return [
                "The sample's two faces are assumed to be alike, which puts it "
                f"{shift * 1e3:.2g} mm out of place. A sample with unlike faces looks "
                "the same, and has other values. Check its place, or use the model asymmetric."
            ]
        # A magnetic sample could hide in the residual, and would have another ε.
        if self.best.model.is_magnetic or len(self.best.model.parameters) > 1:
            return []
        if is_from_transmission:
            return [
                "μ = 1 is assumed, and with the reflection outweighed nothing tests it. If the "
                "sample may be magnetic, or have unlike faces, name its model."
            ]
        fit = self.best.estimate
        poses = poses_of(fit.problem.data)
        if fit.measurement.seeks(THICKNESS) and not shows(MODELS["isotropic"], poses, THICKNESS):
            return [
                "μ = 1 is assumed to find the thickness. A magnetic sample looks like a thicker "
                "one with a lower ε. If it may be magnetic, add a second angle."
            ]
        magnetic = Problem(MODELS["isotropic"], fit.problem.data)
        values = magnetic.model.values_of(self.best.model.medium(fit.values))
        slopes = np.nan_to_num(magnetic.jacobian(values, magnetic.points))
        drift, _ = NormalEquations(slopes[:1]).step(slopes[1])
        shown = np.sqrt(np.mean(abs(slopes[1] - effect_of(slopes[:1], drift)) ** 2, axis=0))
        level = max(self.best.level, float(np.median(fit.weights.total)))
        hidden = np.minimum(2 * level / shown, 1) * abs(drift[0] / fit.values[:, 0])
        if np.median(hidden) < NEAR_VALUE:
            return []
        return [
            "μ = 1 is assumed, and these data cannot test it. A magnetic sample would have another "
            "ε. Name the model, or add a second thickness, or measure both R and T."
        ]


def choose_model(measurement: Measurement) -> ModelChoice:
    """Try the models that the poses determine from the simplest, until none can score better."""
    poses = poses_of(measurement.data)
    require_determined(SLABS[0], poses)
    tried: list[Explanation] = []
    is_gated = measurement.data.observations[0].is_single_pass
    models = [x for x in SLABS if is_determined(x, poses) and not (is_gated and x.needs_echoes)]
    for each in _candidates(measurement, models, tried):
        tried.append(each)
        if each.is_tested and each.fits and all(each.score <= x.score for x in tried[:-1]):
            break
    if tried[0].model is SLABS[0] and len(tried) > 1 and tried[0].evidence.is_near_the_data:
        tried = [each for each in tried if not _is_a_dielectric(each)]
    best, *others = sorted(tried, key=lambda x: x.score) if len(tried) > 1 else tried
    if best.model in SLABS and (tilted := _with_tilted_axes(best, measurement)):
        return ModelChoice(tilted, None, _reason(tilted, tried))
    if plain := next((x for x in others if _is_as_good_without_mu(x, best)), None):
        best, others = plain, [x for x in (best, *others) if x is not plain]
    rivals = (x for x in others if x.score < best.score + DECISIVE and _is_credible(x))
    alike = (x for x in rivals if _has_same_axes(x, best))
    return ModelChoice(best, next(alike, None), _reason(best, tried))


def _is_credible(rival: Explanation) -> bool:
    """Return whether it is near the data and, if it could not have missed them, a passive slab."""
    values = rival.estimate.values[:, rival.model.diagonal]
    gain = np.median(values.imag / np.maximum(abs(values), 1), axis=0)
    is_active = rival.model.is_mirrored and not rival.is_tested and bool(np.any(gain > NEAR_VALUE))
    return rival.evidence.is_near_the_data and not is_active


def _has_same_axes(other: Explanation, best: Explanation) -> bool:
    """Return whether the other's values are along the best one's axes, and so can be compared."""
    if best.measurement.of_kind(AXES):
        return other.model in SLABS
    return not other.measurement.of_kind(AXES)


def _with_tilted_axes(best: Explanation, measurement: Measurement) -> Explanation | None:
    """Return a dielectric with tilted axes, if it removes most of the best model's misfit."""
    if best.fits or measurement.seeks(AXES):
        return None
    model = tilted_model(poses_of(measurement.data))
    trial = tried_wider(model, best.estimate)
    if not (model and trial and trial.share < MUCH_LESS):
        return None
    try:
        found = explained(model, measurement)
    except InputError:
        return None
    return found if found.level < MUCH_LESS * best.level and not refusal(found.estimate) else None


def _is_as_good_without_mu(other: Explanation, best: Explanation) -> bool:
    """Return whether a dielectric of as many parameters ties with a slab whose μ is nearly 1.

    At oblique incidence a small μ − 1 can stand in for an εz, which is by far the more common.
    """
    model = best.model
    if other.model.is_magnetic or len(other.model.parameters) != len(model.parameters):
        return False
    mu = model.medium(best.estimate.values).diagonal()[3:]
    is_tie = best.is_tested and other.score < best.score + DECISIVE
    return model.is_magnetic and is_tie and bool(np.median(abs(mu - 1)) < NEAR_VALUE)


def _candidates(
    measurement: Measurement, models: list[Model], tried: list[Explanation]
) -> Iterator[Explanation]:
    """Yield each model that could still win, along the holder's axes or along turned ones.

    One that leaves loose what is to be found comes only if no other does.
    """
    loose, refusals = [], []
    for model, seeks_axes, least in _by_promise(measurement, models):
        if any(each.score + DECISIVE < least for each in tried):
            continue
        try:
            if seeks_axes:
                found = unasked_axes(model, placed(model, measurement), _to_beat(tried))
            elif model in SLABS:
                found = explained(model, measurement)
            else:
                found = _with_tilted_axes(tried[0], measurement) if tried else None
        except InputError as error:
            refusals.append(error)
            continue
        if found and not seeks_axes and refusal(found.estimate):
            loose.append(found)
        elif found:
            yield found
    if not (tried or loose):
        raise refusals[0]
    yield from () if tried else loose[:1]


def _to_beat(tried: list[Explanation]) -> float:
    """Return the score beyond which a model is not worth a thorough search.

    That is so only once another model has come within a bench's ripple of data that test it well.
    """
    near = (x.score for x in tried if x.is_well_tested and x.level < RIPPLE)
    return min(near, default=np.inf) + DECISIVE


def _by_promise(
    measurement: Measurement, models: list[Model]
) -> Iterator[tuple[Model, bool, float]]:
    """Yield each model, whether to seek its axes, and the least score that it could then have.

    The simplest comes first. Turned axes come last, unless the holder's are plainly wrong. Tilted
    axes come only if the data break a symmetry that every other model has.
    """
    yield models[0], False, -np.inf
    data, in_the_middle = measurement.data, centred(measurement)
    fits_axes = measurement.seeks(AXES)

    def least(model: Model, is_turned: bool) -> float:
        bench = in_the_middle if model.is_mirrored else measurement
        bench = bench.with_kind(AXES, value=ANY_ANGLE) if is_turned else bench
        found = least_score(Problem(model, bench.on_faces()))
        return found.score + price_of_axes(model, is_turned) - COMPLETE * found.may_fit_to_noise

    # In one plane of incidence, only cross-polarization tells turned axes from other values.
    shows_axes = len({each.phi % 180 for each in data.observations}) > 1 or any(
        np.any(each.measured & IS_CROSS_POLARIZED) for each in data.observations
    )
    early = [(each, False, least(each, fits_axes)) for each in models[1:]]
    late: list[tuple[Model, bool, float]] = []
    for model, _, unturned in early[:] if shows_axes and not fits_axes else ():
        if model.period:
            turned = least(model, True)
            (early if turned < unturned else late).append((model, True, turned))
    if early and (tilted := tilted_model(poses_of(data))):
        bound = least(tilted, False)
        if bound + DECISIVE < min(each[2] for each in early):
            yield tilted, False, bound
    yield from sorted(early, key=lambda each: each[2]) + late


def _is_a_dielectric(found: Explanation) -> bool:
    """Return whether a magnetic slab's μ is 1, and any coupling 0, within their own scatter."""
    if found.model.parameters[:2] != ("eps", "mu"):
        return False
    evidence = found.evidence
    is_clear = evidence.shares > evidence.shares.max() / 2
    values, laws, weight = (
        x[1:-1, 0, is_clear] for x in (evidence.curves, evidence.laws.values, evidence.weight)
    )
    in_s = np.median(abs(values - laws) * weight, axis=1, keepdims=True)
    scatter = np.median(in_s / weight, axis=1, keepdims=True)
    return bool(np.all(abs(laws - evidence.is_diagonal[1:-1, None]) < np.fmax(NEAR_ONE, scatter)))


def _reason(best: Explanation, tried: list[Explanation]) -> str:
    if not best.is_tested:
        verdict = "It has as many unknowns as there are measured values, so its fit is no test."
    elif best.fits:
        verdict = "It fits the data to their known errors."
    else:
        verdict = f"It leaves {best.level:.1g} in S, which is more than the noise."
    others = ", ".join(dict.fromkeys(x.model.name for x in tried if x.model is not best.model))
    if others:
        verdict += f" The others that were tried explain the whole band less well: {others}."
    return f"No model was named. The simplest that the data support is {best.model.name}. {verdict}"
