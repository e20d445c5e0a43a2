"""A measured sweep gets the errors that arrive with the sample's own wave, and is set to be gated.

Drift and leakage count on any bench. The rest are those of a usual bench, and count once a key or
an echo shows the sweep to come from one. docs/real-bench.md lists their sizes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration import thresholds as sizes
from calibration.checks import decibels
from calibration.leakage import fading
from labctl.arrays import Complex, Real
from labctl.correction import thresholds
from labctl.correction.drift import Repeated, SweepDrift, drift_of
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.measurement.observations import Cables, Gating, Observation
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION, cos_sin, wavenumber


@dataclass(frozen=True)
class SmoothErrors:
    """The smooth errors of one entry of a dataset's measurements."""

    dataset: Dataset
    stated: MeasurementSpec
    frequency_hz: Real
    repeated: Sequence[Repeated]  # the references that show its drift
    notes: dict[str, None]  # that it adds to, in order and each once

    def of_corrected(
        self, name: str, sweep: Observation, leakage: Real | None, is_tracked: bool
    ) -> Observation:
        """Add them to a sweep from which that `leakage` was taken off, if it was measured.

        Its reflections `is_tracked` if the plate's own have been divided out.
        """
        is_free_space = self.dataset.fixture.is_free_space
        if is_free_space or self.stated.reference:
            least = self._least_leakage(leakage) * self._blocked(sweep)
            sweep = replace(sweep, errors={**sweep.errors, "leakage": least})
        usual = self._of_usual_bench(sweep, leakage, is_tracked)
        return self._to_gate(name, sweep, usual, "auto" if is_free_space else "none")

    def of_calibrated(self, sweep: Observation) -> Observation:
        """Add them to a calibrated file, if a key says that a bench measured it."""
        if not self.dataset.names_a_bench:
            return sweep
        usual = self._of_usual_bench(sweep, None, is_tracked=False)
        return self._to_gate(self.stated.file, sweep, usual, "none")

    def _note(self, text: str) -> None:
        self.notes[text] = None

    def _to_gate(
        self, name: str, sweep: Observation, usual: dict[str, Real], default: str
    ) -> Observation:
        """Correct the sweep's drift, and say how it is to be gated and what then counts."""
        dataset, drift = self.dataset, self._drift(name)
        quiet, real = self._cables(drift)
        lever = thresholds.UNEVEN_DRIFT * abs(sweep.s)
        usual = usual | _uneven(real, lever, sweep.errors)
        # Drift also moves a little of the horn's own reflection into R, unless a gate removes that.
        lever = lever + sizes.DRIFTING_DIRECTIVITY * ~IS_TRANSMISSION
        errors = {**sweep.errors, **_uneven(quiet, lever, sweep.errors)}
        gate = dataset.gate or default
        gating = Gating(
            stated={"auto": None, "none": np.inf}[gate] if isinstance(gate, str) else gate,
            noise=sweep.noise,
            errors=errors,
            smooth=usual,
            cables=real,
            unstated_beam=dataset.fixture.is_free_space and not dataset.beam,
            is_real=dataset.names_a_bench,
            stated_noise=dataset.noise or 0.0,
        )
        s: Complex = sweep.s * drift.factor
        return replace(sweep, s=s, cables=quiet, errors=errors, gating=gating)

    def _drift(self, name: str) -> SweepDrift:
        """Return what the repeated references show of the drift until the sweep `name`."""
        if not self.repeated:
            return SweepDrift(1.0, 0.0, 0.0)
        times, reference = self.dataset.swept_at, self.stated.reference
        needed = [name, reference or name, *(x for each in self.repeated for x in each.files)]
        if times and (lacking := [x for x in needed if x not in times]):
            self._note(f"The key swept_at gives no time for {lacking[0]}, so drift counts more.")
        found = drift_of(name, reference, self.repeated, times)
        if np.ndim(found.factor):
            self._note(
                "Drift was corrected by interpolating between the repeats of the reference. The "
                "standard deviations count what that leaves."
            )
        return found

    def _cables(self, found: SweepDrift) -> list[Cables]:
        """Return what is left of drift and flex, on a quiet bench and on a real one."""
        uncertainty, stated = self.dataset.uncertainty, self.stated
        (drift, flex), least = uncertainty.cable_radians, (0.0, 0.0)
        if uncertainty.drift is None:
            least = (0.0, thresholds.LEAST_DRIFT) if self.repeated else thresholds.TYPICAL_DRIFT
        if uncertainty.drift is None and not self.repeated:
            self._note(
                "No reference was swept a second time, so drift was not measured. The standard "
                f"deviations assume a typical drift of {least[0]:g}°, or of {least[1]:g}° on a "
                "bench with echoes. Sweep the empty holder again after the sample, or state "
                "uncertainty.drift."
            )
        # A plan takes all sweeps at one place of the arm together, for each setting of the horns.
        place = stated.theta if stated.geometry == "bistatic" else None
        arm = place, stated.polarization, stated.side, stated.mounting
        drifts = np.maximum(np.radians(least), max(drift, found.left)).tolist()
        return [Cables(stated.file, each, max(flex, found.flex), arm) for each in drifts]

    def _least_leakage(self, removed: Real | None) -> Real | float:
        """Return the leakage that counts even on a bench that shows no echo."""
        is_bistatic = self.stated.geometry == "bistatic"
        if removed is None:
            other = "empty holder" if is_bistatic else "metal plate"
            self._note(
                "Leakage past the holder was not measured, and the standard deviations assume a "
                f"usual size for it. A sweep of the {other} at the same angles removes it."
            )
            return sizes.ASSUMED_LEAKAGE
        if not is_bistatic and np.median(removed.max(axis=(1, 2))) > sizes.MAX_PLATE_LEAKAGE:
            self._note(
                f"More than {decibels(sizes.MAX_PLATE_LEAKAGE)} of the wave passes around the "
                "plate. That was taken off, which holds only if the sample has the plate's "
                "outline. For a closer result, mount the sample in an absorbing screen."
            )
        return sizes.LEFT_OF_LEAKAGE * removed

    def _blocked(self, sweep: Observation) -> Real:
        """Return the share of leakage in each entry. It cancels where S is the reference's."""
        if self.stated.geometry == "bistatic":
            return np.asarray(abs(sweep.s + np.eye(4)) * ~IS_TRANSMISSION)
        kz = wavenumber(self.frequency_hz) * cos_sin(sweep.theta)[0]
        empty = np.exp(-1j * kz * sweep.thickness)[:, None, None] * ~IS_CROSS_POLARIZED
        return np.asarray(abs(sweep.s - empty) * IS_TRANSMISSION)

    def _of_usual_bench(
        self, sweep: Observation, removed: Real | None, is_tracked: bool
    ) -> dict[str, Real]:
        beam, share = self.dataset.beam, fading(sweep.s)
        leakage: Real | float = sizes.UNMEASURED_LEAKAGE
        if removed is not None:
            leakage = np.maximum(sizes.LEAKAGE_BY_OUTLINE * removed, sizes.LEAST_LEAKAGE) * share
        elif not self.dataset.fixture.is_free_space:  # nothing passes around a shield in a line
            leakage = leakage * share
        elif beam and beam.distance:
            leakage = sizes.SPREAD_LEAKAGE
        tracking = sizes.TRACKING_AFTER_PLATE if is_tracked else sizes.TRACKING
        own, crossed = sizes.DIRECTIVITY * ~IS_TRANSMISSION, sizes.CROSSED_DIRECTIVITY * share
        return {
            "tracking": tracking * abs(sweep.s) * ~IS_TRANSMISSION,
            "directivity": np.where(IS_CROSS_POLARIZED, crossed, own),
            "leakage": np.maximum(leakage * self._blocked(sweep), sweep.errors.get("leakage", 0.0)),
        }


def _uneven(cables: Cables, lever: Real, others: Mapping[str, Real]) -> dict[str, Real]:
    """Return the part of drift and flex that is not one phase, which the fit takes as unknown."""
    return {
        source: np.hypot(size * lever, others.get(source, 0.0))
        for source, size in (("drift", cables.drift), ("flex", cables.flex))
        if size
    }
