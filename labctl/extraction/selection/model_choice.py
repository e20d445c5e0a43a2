"""The choice of a material model by its score, when the user has named none."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Real
from labctl.errors import InputError
from labctl.extraction.fit.determinacy import is_determined, poses_of, require_determined
from labctl.extraction.fit.least_squares import NormalEquations, effect_of
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS, SLABS, Model
from labctl.extraction.observations import Observations
from labctl.extraction.selection.coarse_fit import CoarseFit
from labctl.extraction.selection.geometry import Placement, place
from labctl.extraction.selection.least_score import least_score
from labctl.extraction.selection.position import centred
from labctl.extraction.thresholds import (
    COMPLETE,
    DECISIVE,
    MAX_LENGTH_ERROR,
    NEAR_VALUE,
    PRICE,
)
from labctl.physics.incidence import IS_CROSS_POLARIZED

_ANY_ANGLE = 17.0  # degrees, at which a slab has no more symmetry than at any other


@dataclass(frozen=True)
class Candidate:
    """One model, the data as they were placed for it, and its quick fit."""

    model: Model
    placement: Placement
    fit: CoarseFit

    @cached_property
    def score(self) -> float:
        """The fit's score, with the price of the axes and of the sample's shift."""
        axes = _price_of_axes(self.model, "axes_degrees" in self.placement.found)
        shift = PRICE * np.log1p((2 * self.shift / MAX_LENGTH_ERROR) ** 2)
        return float(self.fit.score + axes + shift)

    @property
    def shift(self) -> float:
        """The metres by which the sample was moved to make its two reflections alike."""
        return abs(self.placement.found.get("shift_m", (0.0,))[0])


def _price_of_axes(model: Model, is_turned: bool) -> float:
    """Return the price of having axes in the sample's plane, and of an angle for them."""
    return 2 * PRICE * bool(model.period) + PRICE * is_turned


@dataclass(frozen=True)
class ModelChoice:
    """The chosen model, the runner-up if it scores nearly as well, and the reason in words."""

    best: Candidate
    rival: Candidate | None
    reason: str

    @property
    def explains_nothing(self) -> bool:
        """Whether the best model fits only as it fits anything, with values that obey no law."""
        return _is_lawless(self.best)

    def gap(self, frequency_hz: Real) -> Complex:
        """Return the rival's values less the chosen model's, [frequency, parameter]."""
        assert self.rival is not None
        own, other = self.best.fit, self.rival.fit
        gap = self.best.model.values_of(self.rival.model.medium(other.values)) - own.values
        known = own.problem.data.frequency_hz
        return np.stack([np.interp(frequency_hz, known, each) for each in gap.T], axis=1)

    def assumptions(self, is_from_transmission: bool) -> list[str]:
        """Name what the chosen model takes for granted, where these data cannot test it."""
        is_proven = self.best.fit.is_tested and self.best.fit.fits
        if self.best.shift > MAX_LENGTH_ERROR and not is_proven:
            return [
                "The sample's two faces are assumed to be alike, which puts it "
                f"{self.best.shift * 1e3:.2g} mm out of place. A sample with unlike faces looks "
                "the same, and has other values. Check its place, or use the model asymmetric."
            ]
        # A magnetic sample could hide in the residual, and would have another ε.
        if self.best.model.is_magnetic or len(self.best.model.parameters) > 1:
            return []
        if is_from_transmission:
            return [
                "μ = 1 is assumed, and with the reflection left out nothing tests it. If the "
                "sample may be magnetic, or have unlike faces, name its model."
            ]
        fit, magnetic = self.best.fit, Problem(MODELS["isotropic"], self.best.fit.problem.data)
        values = magnetic.model.values_of(self.best.model.medium(fit.values))
        slopes = np.nan_to_num(magnetic.jacobian(values, magnetic.points))
        drift, _ = NormalEquations(slopes[:1]).step(slopes[1])
        shown = np.sqrt(np.mean(abs(slopes[1] - effect_of(slopes[:1], drift)) ** 2, axis=0))
        level = max(fit.level, float(np.median(fit.weights.total)))
        hidden = np.minimum(2 * level / shown, 1) * abs(drift[0] / fit.values[:, 0])
        if np.median(hidden) < NEAR_VALUE:
            return []
        return [
            "μ = 1 is assumed, and these data cannot test it. A magnetic sample would have another "
            "ε. Name the model, or add a second thickness, or measure both R and T."
        ]


def choose_model(data: Observations, unknowns: Collection[str]) -> ModelChoice:
    """Try the models that the poses determine from the simplest, until none can score better."""
    poses = poses_of(data)
    require_determined(SLABS[0], poses)
    tried: list[Candidate] = []
    for each in _candidates(data, [x for x in SLABS if is_determined(x, poses)], unknowns, tried):
        tried.append(each)
        if each.fit.is_tested and each.fit.fits and all(each.score <= x.score for x in tried[:-1]):
            break
    best, *others = sorted(tried, key=lambda x: x.score) if len(tried) > 1 else tried
    rivals = (
        x for x in others if x.score < best.score + DECISIVE and x.fit.evidence.is_near_the_data
    )
    alike = (x for x in rivals if x.placement.found.keys() <= {"shift_m", *best.placement.found})
    return ModelChoice(best, next(alike, None), _reason(best, tried))


def _candidates(
    data: Observations, models: list[Model], unknowns: Collection[str], tried: list[Candidate]
) -> Iterator[Candidate]:
    """Yield each model that could still win, along the holder's axes or along turned ones."""
    refusals = []
    for model, seeks_axes, least in _by_promise(data, models, "axes" in unknowns):
        if any(each.score + DECISIVE < least for each in tried):
            continue
        try:
            placement = place(data, model, unknowns, seeks_axes)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if not seeks_axes or "axes_degrees" in placement.found:
            fit = placement.fit or CoarseFit.of(Problem(model, placement.data))
            yield Candidate(model, placement, fit)
    if not tried:
        raise refusals[0]


def _by_promise(
    data: Observations, models: list[Model], fits_axes: bool
) -> Iterator[tuple[Model, bool, float]]:
    """Yield each model, whether to seek its axes, and the least score that it could then have.

    The simplest comes first. Turned axes come last, unless the holder's are plainly wrong.
    """
    yield models[0], False, -np.inf
    in_the_middle = centred(data)[0]

    def least(model: Model, is_turned: bool) -> float:
        placed = in_the_middle if model.is_mirrored else data
        found = least_score(Problem(model, placed.turned(_ANY_ANGLE) if is_turned else placed))
        return found.score + _price_of_axes(model, is_turned) - COMPLETE * found.may_fit_to_noise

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
    yield from sorted(early, key=lambda each: each[2]) + late


def _is_lawless(best: Candidate) -> bool:
    if best.fit.is_tested:
        return False
    evidence = best.fit.evidence
    return evidence.is_lawless and evidence.as_stack.is_lawless


def _reason(best: Candidate, tried: list[Candidate]) -> str:
    if _is_lawless(best):
        return (
            f"No model was named, and none explains these data. The best is {best.model.name}, "
            "which fits any data, but its values follow no law of a material. Check the sample's "
            "contact, the planes and the fixture. If the sample is a metamaterial, name the model."
        )
    if not best.fit.is_tested:
        verdict = "It has as many unknowns as there are measured values, so its fit is no test."
    elif best.fit.fits:
        verdict = "It fits the data to their known errors."
    else:
        verdict = f"It leaves {best.fit.level:.1g} in S, which is more than the noise."
    others = ", ".join(dict.fromkeys(x.model.name for x in tried if x.model is not best.model))
    return (
        f"No model was named. The simplest that the data support is {best.model.name}. {verdict}"
        + f" The others that were tried explain the whole band less well: {others}." * bool(others)
    )
