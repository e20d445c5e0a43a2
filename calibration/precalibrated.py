"""An analyser's own calibration is kept, and the empty holder and the plate show what it leaves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration import checks, thresholds
from calibration.error_model import CalibrationError
from calibration.gate import without_echoes
from calibration.holder import holder_length
from calibration.leakage import leakage_size
from calibration.method import Corrected, Corrector
from calibration.ports import (
    Complex,
    Real,
    horns,
    of_other_horn,
    reflections,
    transmission_blocks,
    transmissions,
)
from calibration.smoothing import running_power
from calibration.standards import require_blocking


@dataclass(frozen=True)
class Plate:
    """The metal plate's sweep under the analyser's calibration."""

    sweep: Complex
    thickness: float | None  # m; None to take it from the two reflections
    defocus: Callable[[float], Complex | float]  # the beam's factor g, from that thickness


class Precalibrated(Corrector):
    """Corrector for S whose front plane is the reference plane, at normal incidence.

    The empty holder's delay gives the place of the back plane, and its transmission is divided
    out. What it reflects, and what its transmission differs from a pure delay by, is error. What
    passes a plate is taken off, and each reflection is divided by the plate's.
    """

    def __init__(
        self, frequency_hz: Real, kz: Real, empty: Complex, plate: Plate | None = None
    ) -> None:
        self.ports = empty.shape[-1]
        found = holder_length(empty, kz, 0.0) if np.all(transmissions(empty)) else None
        if found is None or abs(found[0]) > thresholds.MAX_PLANE_GAP:
            raise CalibrationError(
                "the empty holder's transmission is not near 1 in both directions, so the analyser "
                "was not calibrated at the holder; to use the transmission alone, give the "
                "measurement geometry: in-line"
            )
        self._shift = np.ones((len(kz), self.ports), complex)
        self._shift[:, horns(empty)[1]] = np.exp(1j * kz * found[0])[:, None]
        empty = self._on_reference_plane(empty)
        self._leaked = np.zeros_like(empty)
        self._leakage: Real | None = None
        self._tracked = np.ones((len(kz), self.ports), complex)
        prompt = without_echoes(frequency_hz, reflections(empty))[0]
        self._mismatch = np.sqrt(running_power(prompt).mean(axis=1))[:, None, None]
        prompt = without_echoes(frequency_hz, transmissions(empty) - 1)[0]
        self._tracking = np.sqrt(running_power(prompt).mean(axis=1))[:, None, None]
        if plate:
            self._take(frequency_hz, kz, empty, plate)
        self._passed = transmissions(empty - self._leaked)

    def _take(self, frequency_hz: Real, kz: Real, empty: Complex, plate: Plate) -> None:
        """Keep what the plate passes, and how far its reflections are from a perfect plate's."""
        require_blocking("plate", plate.sweep, empty)
        sweep = self._on_reference_plane(plate.sweep)
        self._leaked = without_echoes(frequency_hz, transmission_blocks(sweep))[0]
        self._leakage = leakage = leakage_size(frequency_hz, self._leaked)
        seen, back = -reflections(sweep), horns(sweep)[1]
        both = np.unwrap(np.angle(np.sum(seen * of_other_horn(seen), axis=1)))
        slope = np.polyfit(kz, both, 1)[0] if len(kz) > 1 else 0.0
        both -= 2 * np.pi * np.round(np.mean(both - slope * kz) / (2 * np.pi))
        measured = float(np.median(both / kz)) / 2
        stated = measured if plate.thickness is None else plate.thickness
        off = abs(measured - stated) * kz
        self.plate_thickness = stated
        if np.median(off) > thresholds.MAX_PLATE_TRACKING:
            self.checks = [checks.plate_thickness(off, measured, stated)]
            self.plate_thickness = measured
        # The plate's phase is its thickness or the bench's error, which grows with the leakage.
        doubt = leakage.max(axis=(1, 2)) if self.plate_thickness == measured else off / 3
        seen = seen / np.reshape(plate.defocus(self.plate_thickness), (-1, 1))
        seen[:, back] *= np.exp(-2j * kz * self.plate_thickness)[:, None]
        self._tracked = np.sqrt(1 + without_echoes(frequency_hz, seen - 1)[0])
        self._tracking, self.is_tracked_by_plate = doubt[:, None, None] / 2, True

    def correct(self, sweep: Complex) -> Corrected:
        s = self._on_reference_plane(sweep)
        reflected = (
            (s - transmission_blocks(s)) / self._tracked[:, :, None] / self._tracked[:, None]
        )
        passed = (transmission_blocks(s) - self._leaked) / self._passed[:, None, :]
        # A residual match acts on T through the sample's reflections, and a directivity on R
        # directly. Both directions share them, which the factor √2 of a part's deviation cancels.
        own = abs(reflections(s))
        both = (own + of_other_horn(own))[:, None, :]
        error = self._mismatch * (np.eye(self.ports) + abs(passed) * (1 + both))
        error = np.hypot(error, self._tracking * abs(reflected))
        share, errors = abs(passed) ** 2 / (1 + abs(passed) ** 2), {"analyser_calibration": error}
        measured = np.ones(s.shape[1:], bool)
        return Corrected(reflected + passed, measured, share, errors, self._leakage)

    def _on_reference_plane(self, sweep: Complex) -> Complex:
        return np.asarray(sweep * self._shift[:, :, None] * self._shift[:, None, :])
