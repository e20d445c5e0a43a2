"""Noise, as read from the scatter of a trace along frequency."""

import numpy as np

from calibration.smoothing import running_median as running_median
from labctl.arrays import Complex, Mask, Real, spread_over

_ORDER = 4  # of the difference: a cubic leaves nothing
RAYLEIGH_MEDIAN = np.sqrt(2 * np.log(2))  # of a complex error, in deviations of its parts
_DELAY_STEPS = 256
MIN_POINTS = _ORDER + 3
ASSUMED_NOISE = 1e-3  # −60 dB, typical of a calibrated bench; for sweeps too short to show theirs


def roughness(
    frequency_hz: Real, traces: Complex, stride: int = 1, unit: Real | None = None
) -> Complex:
    """Return what a local cubic leaves of `traces[frequency, column]`.

    White noise keeps its size. With `unit`, laid out like `traces`, that size is counted in
    multiples of it.
    """
    count = len(frequency_hz) - _ORDER * stride
    nodes = [slice(k * stride, k * stride + count) for k in range(_ORDER + 1)]
    f = np.array([frequency_hz[node] for node in nodes])
    gaps = (f[:, None] - f) / (f[-1] - f[0])
    weights = 1 / np.prod(gaps + np.eye(_ORDER + 1)[:, :, None], axis=1)  # of a divided difference
    weights /= np.linalg.norm(weights, axis=0)
    parts = list(zip(weights[:, :, None], nodes, strict=True))
    rough = sum(weight.astype(complex) * traces[node] for weight, node in parts)
    if unit is not None:
        rough /= np.sqrt(sum((weight * unit[node]) ** 2 for weight, node in parts))
    return np.pad(rough, [(_ORDER * stride // 2,) * 2, (0, 0)], mode="reflect")


def typical_size(errors: Complex) -> Real:
    """Return each column's standard deviation in its real or imaginary part, ignoring outliers."""
    return np.asarray(np.median(abs(errors), axis=0) / RAYLEIGH_MEDIAN)


def scatter(frequency_hz: Real, traces: Complex) -> tuple[Real, Mask]:
    """Return an upper estimate of each column's noise, and whether it is white.

    Curvature on a coarse grid adds to the estimate, and grows sixteenfold at twice the stride.
    """
    slow = _without_delay(frequency_hz, traces)
    near = typical_size(roughness(frequency_hz, slow))
    if len(frequency_hz) < 4 * MIN_POINTS:
        return near, np.zeros(len(near), bool)
    return near, typical_size(roughness(frequency_hz, slow, stride=2)) < 2 * near


def local_scatter(frequency_hz: Real, traces: Complex, window: int = 101) -> Real:
    """Return `scatter` around each frequency, for noise that changes across the band."""
    rough = abs(roughness(frequency_hz, _without_delay(frequency_hz, traces)))
    return running_median(rough / RAYLEIGH_MEDIAN, window)


def _without_delay(frequency_hz: Real, traces: Complex) -> Complex:
    rows = spread_over(len(traces) - 1, _DELAY_STEPS)
    steps = np.angle(traces[rows + 1] * traces[rows].conj()) / np.diff(frequency_hz)[rows, None]
    return np.asarray(traces * np.exp(np.outer(-1j * np.median(steps, axis=0), frequency_hz)).T)
