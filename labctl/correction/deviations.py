"""A sweep that labctl corrected gets the deviations of its noise, its horns and its cables."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibration.checks import decibels
from calibration.drift import Drift
from calibration.leakage import fading
from calibration.method import Corrected, Corrector
from calibration.thresholds import ASSUMED_LEAKAGE, SHARED_FLEX
from labctl.arrays import Complex, Real
from labctl.correction.placement import among_pose
from labctl.correction.thresholds import (
    HORN_LEAKAGE,
    REPEAT_POINTS,
    TYPICAL_DRIFT,
)
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.extraction.models import MODELS
from labctl.extraction.noise import MIN_POINTS, local_scatter
from labctl.measurement.observations import Observation
from labctl.physics.incidence import (
    IS_CROSS_POLARIZED,
    cos_sin,
)


@dataclass(frozen=True)
class Deviations:
    """Adds what the whole bench contributes to the errors that a corrector states."""

    dataset: Dataset
    frequency_hz: Real
    reference_drift: Drift | None  # as the key `reference_again` shows it
    notes: dict[str, None]  # that it adds to, in order and each once

    def added(
        self,
        stated: MeasurementSpec,
        observation: Observation,
        corrected: Corrected,
        corrector: Corrector,
    ) -> Observation:
        """Add the deviations of a sweep that we corrected, whose scatter holds its standards'."""

        def placed(deviation: Real) -> Real:
            return deviation if deviation.shape[-1] == 1 else among_pose(stated, deviation)

        self._note_limits(stated, corrected)
        measured, noise = observation.measured, observation.noise
        errors = {**observation.errors}
        errors |= {source: placed(error) for source, error in corrected.errors.items()}
        if np.any(measured & IS_CROSS_POLARIZED) and not corrector.has_grid:
            # The horns' leakage is still in the cross terms, and carries them into the others.
            crossed = abs(observation.s[:, measured & IS_CROSS_POLARIZED]).max(axis=1)
            leaked = HORN_LEAKAGE * (crossed + HORN_LEAKAGE)[:, None, None]
            errors["polarization"] = leaked * fading(observation.s)
            measured = measured & ~IS_CROSS_POLARIZED
        elif not corrector.has_grid and np.any(contrast := self._unseen_contrast(observation)):
            # Each horn has a little of the other polarization, which the sample treats otherwise.
            errors["polarization"] = HORN_LEAKAGE**2 * contrast
        found = None if corrected.noise is None else placed(corrected.noise)
        if found is None and len(observation.s) >= 4 * MIN_POINTS:
            found = np.zeros(observation.s.shape)
            found[:, measured] = local_scatter(self.frequency_hz, observation.s[:, measured])
        if found is not None:
            share = placed(corrected.standards_share)
            own = found * np.sqrt(1 - share)
            noise = own if noise is None else np.maximum(noise, own)
            errors["standards"] = found * np.sqrt(share)
        errors |= self._bench_errors(observation.s, corrector)
        return replace(observation, measured=measured, noise=noise, errors=errors)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def _note_limits(self, stated: MeasurementSpec, found: Corrected) -> None:
        """Note what a sweep's references could not remove."""
        is_normalised = stated.reference and stated.is_horn_to_horn
        if is_normalised and found.noise is None:
            self.note(
                "The sweeps from horn to horn were not time-gated, so any echoes between the horns "
                "remain in them. A gate needs a wide band with a fine, even step. If the sweeps "
                "show no echo, state the gate's length with the key gate."
            )
        if is_normalised and not stated.leakage:
            other = "empty holder" if stated.geometry == "bistatic" else "metal plate"
            self.note(
                "Leakage past the holder was not measured, and the standard deviations assume "
                f"{decibels(ASSUMED_LEAKAGE)}. A sweep of the {other} at the same angles "
                "removes it."
            )

    def _bench_errors(self, s: Complex, corrector: Corrector) -> dict[str, Real]:
        """Return the drift and flex that repeats show, or the stated ones where those are more."""
        errors, uncertainty = corrector.bench_errors(s), self.dataset.uncertainty
        drift, flex = uncertainty.cable_radians
        if uncertainty.drift is None and not (corrector.drift or self.reference_drift):
            drift = np.radians(TYPICAL_DRIFT)
            self.note(
                "No reference was swept a second time, so drift was not measured. The standard "
                f"deviations assume a typical drift of {TYPICAL_DRIFT:g}° in phase and as much in "
                "gain. Sweep the empty holder again after the sample, or state uncertainty.drift."
            )
        if flex:
            errors["flex"] = np.maximum(SHARED_FLEX * flex * abs(s), errors.get("flex", 0))
        least = drift * abs(s)
        if self.reference_drift:  # whose change holds any flex too
            change = self.reference_drift.errors(abs(s))["drift"]
            least = np.maximum(least, np.sqrt((change**2 - errors.get("flex", 0) ** 2).clip(min=0)))
        if least.any():
            errors["drift"] = np.maximum(least, errors.get("drift", 0))
        return errors

    def _unseen_contrast(self, observation: Observation) -> Real:
        """Return about how far S may differ between TE and TM, for horns that measure only one."""
        if not self.dataset.fixture.is_free_space:
            return np.array(0.0)
        has_axes = (model := MODELS.get(self.dataset.model or "")) and model.period
        if has_axes:
            return np.array(1.0)
        return cos_sin(observation.theta)[1] ** 2 * fading(observation.s)


def averaged(same: tuple[Observation, ...]) -> Observation:
    """Return the mean of repeated sweeps, whose spread gives their noise."""
    if len(same) == 1:
        return same[0]
    first, s = same[0], np.array([each.s for each in same])
    variance = np.var(s, axis=0, ddof=1) / 2
    if len(variance) < REPEAT_POINTS:  # too few points for each entry to have its own
        variance[:] = variance[:, first.measured].mean()
    variance = scipy.ndimage.uniform_filter1d(variance, REPEAT_POINTS, axis=0).clip(min=0)
    if first.noise is not None:
        variance = np.maximum(variance, first.noise**2)
    return replace(first, s=s.mean(axis=0), noise=np.sqrt(variance / len(same)))
