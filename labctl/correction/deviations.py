"""A sweep that labctl corrected gets the deviations of its noise, its horns and its cables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from calibration import thresholds as of_calibration
from calibration.checks import decibels
from calibration.leakage import fading
from calibration.method import Corrected, Corrector
from labctl.arrays import Complex, Real
from labctl.correction import thresholds
from labctl.correction.drift import Repeated, SweepDrift, drift_of
from labctl.correction.placement import among_pose
from labctl.correction.thresholds import HORN_LEAKAGE, REPEAT_POINTS
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.extraction.models import MODELS
from labctl.extraction.noise import MIN_POINTS, local_scatter
from labctl.measurement.observations import Cables, Gating, Observation
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION, cos_sin, wavenumber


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
        if self.dataset.fixture.is_free_space or stated.reference:
            errors["leakage"] = self._leakage(stated, observation, leakage)
        observation = replace(observation, measured=measured, noise=noise, errors=errors)
        smooth = self._smooth(stated, observation, leakage, corrector.is_tracked_by_plate)
        return self._to_gate(stated, name, observation, smooth, self.dataset.fixture.is_free_space)

    def of_calibrated(self, stated: MeasurementSpec, sweep: Observation) -> Observation:
        """Add a bench's errors to a calibrated file, if a key says that a bench measured it."""
        if not self.dataset.names_a_bench:
            return sweep
        smooth = self._smooth(stated, sweep, None, is_tracked=False)
        return self._to_gate(stated, stated.file, sweep, smooth, by_default=False)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def _to_gate(
        self,
        stated: MeasurementSpec,
        name: str,
        sweep: Observation,
        smooth: dict[str, Real],
        by_default: bool,
    ) -> Observation:
        """Correct the sweep's drift, and say how it is to be gated and what then counts."""
        dataset, errors = self.dataset, sweep.errors
        factor, cables, on_real_bench = self._cables(stated, name)
        # Drift also moves a little of the horn's own reflection into R, but that is an echo.
        lever = thresholds.UNEVEN_DRIFT * abs(sweep.s)
        smooth = smooth | _cable_errors(on_real_bench, lever, errors)
        lever = lever + of_calibration.DRIFTING_DIRECTIVITY * ~IS_TRANSMISSION
        errors = {**errors, **_cable_errors(cables, lever, errors)}
        sweep = replace(sweep, s=sweep.s * factor, cables=cables, errors=errors)
        gate = dataset.gate or ("auto" if by_default else "none")
        gating = Gating(
            {"auto": None, "none": np.inf}[gate] if isinstance(gate, str) else gate,
            *(sweep.noise, errors),
            *(smooth, on_real_bench, dataset.fixture.is_free_space and not dataset.beam),
            is_real=dataset.names_a_bench,
            stated_noise=dataset.noise or 0.0,
        )
        return replace(sweep, gating=gating)

    def _cables(self, stated: MeasurementSpec, name: str) -> tuple[Complex | float, Cables, Cables]:
        """Return the correction of drift, and what is left on a quiet bench and on a real one."""
        uncertainty, found = self.dataset.uncertainty, SweepDrift(1.0, 0.0, 0.0)
        (drift, flex), least = uncertainty.cable_radians, (0.0, 0.0)
        if self.repeated:
            found = drift_of(name, stated.reference, self.repeated, self.dataset.swept_at)
        if uncertainty.drift is None:
            least = (0.0, thresholds.LEAST_DRIFT) if self.repeated else thresholds.TYPICAL_DRIFT
        if uncertainty.drift is None and not self.repeated:
            self.note(
                "No reference was swept a second time, so drift was not measured. The standard "
                f"deviations assume a typical drift of {least[0]:g}°, or of {least[1]:g}° on a "
                "bench with echoes. Sweep the empty holder again after the sample, or state "
                "uncertainty.drift."
            )
        if times := self.dataset.swept_at:
            needed = [name, stated.reference, *(x for each in self.repeated for x in each.files)]
            if self.repeated and (
                lacking := next((x for x in needed if x and x not in times), None)
            ):
                self.note(
                    f"The key swept_at gives no time for {lacking}, so drift counts for more."
                )
        if np.ndim(found.factor):
            self.note(
                "Drift was corrected by interpolating between the repeats of the reference. The "
                "standard deviations count what that leaves."
            )
        # A plan takes all sweeps at one place of the arm together, for each setting of the horns.
        place = stated.theta if stated.geometry == "bistatic" else None
        arm = place, stated.polarization, stated.side, stated.mounting
        quiet, real = (
            Cables(
                stated.file,
                max(drift, found.left, float(np.radians(x))),
                max(flex, found.flex),
                arm,
            )
            for x in least
        )
        return found.factor, quiet, real

    def _leakage(self, stated: MeasurementSpec, sweep: Observation, removed: Real | None) -> Real:
        """Return the least that leakage leaves, even on a bench that shows no echo."""
        if removed is not None:
            self._advise_screen(stated, removed)
            return of_calibration.LEFT_OF_LEAKAGE * removed * self._blocked(stated, sweep)
        other = "empty holder" if stated.geometry == "bistatic" else "metal plate"
        self.note(
            "Leakage past the holder was not measured, and the standard deviations assume a usual "
            f"size for it. A sweep of the {other} at the same angles removes it."
        )
        return of_calibration.ASSUMED_LEAKAGE * self._blocked(stated, sweep)

    def _advise_screen(self, stated: MeasurementSpec, leakage: Real) -> None:
        size = float(np.median(leakage.max(axis=(1, 2))))
        if stated.geometry != "bistatic" and size > of_calibration.MAX_PLATE_LEAKAGE:
            self.note(
                f"More than {decibels(of_calibration.MAX_PLATE_LEAKAGE)} of the wave passes around "
                "the plate. That was taken off, which holds only if the sample has the plate's "
                "outline. For a closer result, mount the sample in an absorbing screen."
            )

    def _blocked(self, stated: MeasurementSpec, sweep: Observation) -> Real:
        """Return the share of leakage in each entry. It cancels where S is the reference's."""
        if stated.geometry == "bistatic":
            return np.asarray(abs(sweep.s + np.eye(4)) * ~IS_TRANSMISSION)
        kz = wavenumber(self.frequency_hz) * cos_sin(sweep.theta)[0]
        empty = np.exp(-1j * kz * sweep.thickness)[:, None, None] * ~IS_CROSS_POLARIZED
        return np.asarray(abs(sweep.s - empty) * IS_TRANSMISSION)

    def _smooth(
        self, stated: MeasurementSpec, sweep: Observation, removed: Real | None, is_tracked: bool
    ) -> dict[str, Real]:
        """Return the errors that real horns leave together with the sample's own wave."""
        sizes, beam, s = of_calibration, self.dataset.beam, sweep.s
        leakage: Real | float = sizes.UNMEASURED_LEAKAGE
        if removed is not None:
            leakage = np.maximum(sizes.LEAKAGE_BY_OUTLINE * removed, sizes.LEAST_LEAKAGE) * fading(
                s
            )
        elif beam and beam.distance:
            leakage = sizes.SPREAD_LEAKAGE
        leakage = leakage * self._blocked(stated, sweep)
        crossed = sizes.CROSSED_DIRECTIVITY * fading(s)
        tracking = sizes.TRACKING_AFTER_PLATE if is_tracked else sizes.TRACKING
        return {
            "tracking": tracking * abs(s) * ~IS_TRANSMISSION,
            "directivity": np.where(
                IS_CROSS_POLARIZED, crossed, sizes.DIRECTIVITY * ~IS_TRANSMISSION
            ),
            "leakage": np.maximum(leakage, sweep.errors.get("leakage", 0.0)),
        }

    def _unseen_contrast(self, observation: Observation) -> Real:
        """Return about how far S may differ between TE and TM, for horns that measure only one."""
        if not self.dataset.fixture.is_free_space:
            return np.array(0.0)
        has_axes = (model := MODELS.get(self.dataset.model or "")) and model.period
        if has_axes:
            return np.array(1.0)
        return cos_sin(observation.theta)[1] ** 2 * fading(observation.s)


def _cable_errors(cables: Cables, lever: Real, others: Mapping[str, Real]) -> dict[str, Real]:
    """Return the part of drift and flex that is not one phase, which the fit takes as unknown."""
    return {
        source: np.hypot(size * lever, others.get(source, 0.0))
        for source, size in (("drift", cables.drift), ("flex", cables.flex))
        if size
    }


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
