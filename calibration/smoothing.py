"""Filters that take noise out of a trace along frequency, which is the first axis."""

from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.ports import Complex, Real
from calibration.thresholds import SMOOTHING_POINTS

# Sorting this many numbers takes about a millisecond, and loading scipy's filter some hundreds.
_SORTED_AT_ONCE = 300_000


def running_median(values: NDArray[Any], window: int) -> NDArray[Any]:
    """Return the running median over an odd window, of real and imaginary parts apart."""
    if np.iscomplexobj(values):
        real, imaginary = (running_median(part, window) for part in (values.real, values.imag))
        return np.asarray(real + 1j * imaginary)
    window = min(window, len(values) - 1 + len(values) % 2)
    half = window // 2
    padded = np.concatenate([values[half:0:-1], values, values[-2 : -2 - half : -1]])
    if values.size * window < _SORTED_AT_ONCE:
        return np.sort(sliding_window_view(padded, window, axis=0), axis=-1)[..., half]
    # One pass over the columns laid end to end, as the filter is quick only in one dimension.
    line = scipy.ndimage.median_filter(padded.T.ravel(), size=window).reshape(padded.T.shape).T
    return np.asarray(line[half : half + len(values)])


def without_noise(traces: Complex) -> Complex:
    """Return the running median of each trace, over the usual window."""
    return running_median(traces, SMOOTHING_POINTS)


def running_power(traces: Complex | Real, window: int = SMOOTHING_POINTS) -> Real:
    """Return the running mean of the squared magnitude over that many points."""
    return np.asarray(scipy.ndimage.uniform_filter1d(abs(traces) ** 2, window, axis=0).clip(min=0))


def coherent_rms(traces: Complex) -> float:
    """Return the rms of the strongest column, from the products of neighbouring points.

    Noise averages out of those. A sweep too coarse for that is taken as it is.
    """
    if len(traces) < SMOOTHING_POINTS:
        return float(np.sqrt(np.mean(abs(traces) ** 2, axis=0)).max())
    return float(np.sqrt(abs(np.mean(traces[1:] * traces[:-1].conj(), axis=0))).max())
