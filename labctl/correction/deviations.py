"""A sweep that labctl corrected gets the deviations of its noise, its horns and its cables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibration.leakage import fading
from calibration.method import Corrected, Corrector
from labctl.arrays import Real
from labctl.correction.drift import Repeated
from labctl.correction.placement import among_pose
from labctl.correction.smooth_errors import SmoothErrors
from labctl.correction.thresholds import HORN_LEAKAGE, REPEAT_POINTS
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.extraction.models import MODELS
from labctl.extraction.noise import MIN_POINTS, local_scatter
from labctl.measurement.observations import Observation
from labctl.physics.incidence import IS_CROSS_POLARIZED, cos_sin


@dataclass(frozen=True)
class Deviations:
    """Adds what the whole bench contributes to the errors that a corrector states."""

    dataset: Dataset
    frequency_hz: Real
    repeated: Sequence[Repeated]  # the references that show this measurement's drift
    notes: dict[str, None]  # that it adds to, in order and each once

    def added(
        self,
        stated: MeasurementSpec,
        name: str,
        observation: Observation,
        corrected: Corrected,
        corrector: Corrector,
    ) -> Observation:
        """Add the deviations of a sweep that we corrected, whose scatter holds its standards'."""

        def placed(deviation: Real) -> Real:
            return deviation if deviation.shape[-1] == 1 else among_pose(stated, deviation)

        measured, noise = observation.measured, observation.noise
        errors = {**observation.errors, **corrector.bench_errors(observation.s)}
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
        if len(observation.s) >= 4 * MIN_POINTS:
            found, share = np.zeros(observation.s.shape), placed(corrected.standards_share)
            found[:, measured] = local_scatter(self.frequency_hz, observation.s[:, measured])
            own = found * np.sqrt(1 - share)
            noise = own if noise is None else np.maximum(noise, own)
            errors["standards"] = found * np.sqrt(share)
        leakage = None if corrected.leakage is None else placed(corrected.leakage)
        observation = replace(observation, measured=measured, noise=noise, errors=errors)
        smooth, is_tracked = self.smooth(stated), corrector.is_tracked_by_plate
        return smooth.of_corrected(name, observation, leakage, is_tracked)

    def smooth(self, stated: MeasurementSpec) -> SmoothErrors:
        return SmoothErrors(self.dataset, stated, self.frequency_hz, self.repeated, self.notes)

    def note(self, text: str) -> None:
        self.notes[text] = None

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
    noise = np.sqrt(variance / len(same))
    gating = first.gating and replace(first.gating, noise=noise)
    return replace(first, s=s.mean(axis=0), noise=noise, gating=gating)
