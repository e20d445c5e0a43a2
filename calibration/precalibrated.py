"""An analyser's own calibration is kept, and a sweep of the empty holder shows what it leaves."""

import numpy as np

from calibration import thresholds
from calibration.error_model import CalibrationError
from calibration.holder import holder_length
from calibration.leakage import leakage_errors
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


class Precalibrated(Corrector):
    """Corrector for S whose front plane is the reference plane, at normal incidence.

    The empty holder's delay gives the place of the back plane, and its transmission is divided
    out. What it reflects, and what its transmission differs from a pure delay by, is error.
    """

    def __init__(self, kz: Real, empty: Complex) -> None:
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
        self._passed = transmissions(empty)
        self._mismatch = np.sqrt(running_power(reflections(empty)).mean(axis=1))[:, None, None]
        self._tracking = np.sqrt(running_power(self._passed - 1).mean(axis=1))[:, None, None]

    def correct(self, sweep: Complex, delay: Complex | None = None) -> Corrected:
        s = self._on_reference_plane(sweep)
        reflected = s - transmission_blocks(s)
        passed = transmission_blocks(s) / self._passed[:, None, :]
        # A residual match acts on T through the sample's reflections, and a directivity on R
        # directly. Both directions share them, which the factor √2 of a part's deviation cancels.
        own = abs(reflections(s))
        both = (own + of_other_horn(own))[:, None, :]
        error = self._mismatch * (np.eye(self.ports) + abs(passed) * (1 + both))
        error = np.hypot(error, self._tracking * abs(reflected))
        s = (reflected + passed) * (1 if delay is None else delay[:, None, None])
        share = abs(passed) ** 2 / (1 + abs(passed) ** 2)
        co_polarized = of_other_horn(np.eye(self.ports, dtype=bool))
        errors = {"analyser_calibration": error, **leakage_errors(passed, co_polarized, None)}
        return Corrected(s, np.ones(s.shape[1:], bool), share, errors)

    def _on_reference_plane(self, sweep: Complex) -> Complex:
        return np.asarray(sweep * self._shift[:, :, None] * self._shift[:, None, :])
