"""What passes from horn to horn without meeting the sample sets the floor of a weak entry."""

from dataclasses import replace

import numpy as np

from calibration import thresholds
from calibration.error_model import ErrorModel
from calibration.gate import without_echoes
from calibration.ports import Complex, Real, is_transmission, transmission_blocks
from calibration.smoothing import running_power


def fading(s: Complex) -> Real:
    """Return the share, shaped like `s`, that applies of an error stated for ordinary samples.

    An error of the horns or of the calibration reaches a transmission only through the sample, so
    it fades with that. Noise and leakage alone are a floor.
    """
    is_passed = is_transmission(s)
    passed = abs(s * is_passed).max(axis=(1, 2), keepdims=True)
    return np.where(is_passed, np.minimum(passed / thresholds.ORDINARY_TRANSMISSION, 1), 1)


def without_inner_leakage(model: ErrorModel, plate: Complex, sweep: Complex) -> Complex:
    """Return the corrected sweep, with a weak transmission freed of leakage between the horns.

    The error model subtracts the plate's raw transmission, which is right for the analyser's own
    crosstalk. What passes around the holder also echoes between each horn and whatever the holder
    holds, so it must be subtracted after the correction. The form in which the plate's
    transmission is the smoother tells the two apart.
    """
    s, raw = model.correct(sweep), transmission_blocks(model.directivity)
    if not raw.any() or (share := fading(s)).min() == 1:
        return s
    bare = replace(model, directivity=model.directivity - raw)
    inner = transmission_blocks(bare.correct(plate))
    if _ripple(raw) < _ripple(inner):
        return s
    return np.asarray(share * s + (1 - share) * (bare.correct(sweep) - inner))


def _ripple(leakage: Complex) -> float:
    """Return the relative rms of its size about a cubic in frequency."""
    size = np.linalg.norm(leakage, axis=(1, 2))
    cubic = np.vander(np.linspace(-1, 1, len(size)), 4)
    return float(np.std(size - cubic @ np.linalg.lstsq(cubic, size)[0]) / size.mean())


def leakage_size(frequency_hz: Real, leakage: Complex) -> Real:
    """Return the size of what passes the plate together with the sample's own wave.

    What comes later is an echo, and what is left of that is for the gate to remove and count.
    """
    return np.sqrt(running_power(without_echoes(frequency_hz, leakage)[0]))
