"""Sweeps from different frequency grids, brought onto one."""

from collections.abc import Sequence

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.data.readers.raw_sweep import RawSweep
from labctl.errors import InputError

_SAME_FREQUENCY = 1e-6  # relative; programs round frequencies differently
_HALVED_STEP = 8  # lowers a spline's error by 16 in theory, and by this much near a sharp feature


def describe(frequency_hz: Real) -> str:
    return f"{len(frequency_hz)} from {frequency_hz[0] / 1e9:g} to {frequency_hz[-1] / 1e9:g} GHz"


def common_grid(files: Sequence[RawSweep]) -> Real:
    """Return the coarsest grid in the band that all files span, so that no point is made up."""
    latest = max(files, key=lambda each: each.frequency_hz[0])
    earliest = min(files, key=lambda each: each.frequency_hz[-1])
    low = latest.frequency_hz[0] * (1 - _SAME_FREQUENCY)
    high = earliest.frequency_hz[-1] * (1 + _SAME_FREQUENCY)
    inside = [f[(f >= low) & (f <= high)] for f in (each.frequency_hz for each in files)]
    if not len(grid := min(inside, key=len)):
        raise InputError(
            f"{latest.path}: its frequencies ({describe(latest.frequency_hz)}) share no band with "
            f"those of {earliest.path.name} ({describe(earliest.frequency_hz)}); extract them apart"
        )
    return np.asarray(grid)


def holds(sweep: RawSweep, grid: Real) -> bool:
    """Return whether the sweep has a point at every frequency of the grid."""
    own = sweep.frequency_hz[nearest_rows(sweep, grid)]
    return bool(np.all(abs(own - grid) <= _SAME_FREQUENCY * grid))


def resampled(sweep: RawSweep, grid: Real) -> tuple[Complex, Real | None]:
    """Return S on the grid and, if it had to be interpolated, the deviation that this adds."""
    if holds(sweep, grid):
        return sweep.s[nearest_rows(sweep, grid)], None
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed
    from scipy.ndimage import maximum_filter1d

    f = sweep.frequency_hz
    # Each entry's mean delay is taken out first, as it is most of what changes.
    turns = np.angle(sweep.s[1:] * sweep.s[:-1].conj()) / np.diff(f)[:, None, None]
    rate = np.median(turns, axis=0)
    slow = sweep.s * np.exp(-1j * rate * f[:, None, None])
    missed = abs(CubicSpline(f[::2], slow[::2])(f[1:-1:2]) - slow[1:-1:2]).max(axis=(1, 2))
    error = np.interp(grid, f[1:-1:2], maximum_filter1d(missed, 3)) / _HALVED_STEP
    return CubicSpline(f, slow)(grid) * np.exp(1j * rate * grid[:, None, None]), error


def nearest_rows(sweep: RawSweep, grid: Real) -> Index:
    if np.array_equal(own := sweep.frequency_hz, grid):
        return np.arange(len(grid))
    return np.asarray(np.interp(grid, own, np.arange(len(own))).round(), np.intp)
