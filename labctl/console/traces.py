"""A live, uncorrected trace in frequency and time, with and without a gate."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from calibration.arrivals import band_window
from calibration.gate import Grid, Window, gate
from instruments.vna import Sweep
from labctl.arrays import Complex, Real

# Times are counted in cells of 1/bandwidth, as the gate counts them.
_LEAD_CELLS = 10  # that are shown before the main arrival
_NEAREST_ECHO_CELLS = 9
_GATE_SHARE = 0.7  # of the time until the echo, as in a run
_SAMPLES_A_CELL = 8
_MAX_POINTS = 1601
_FLOOR = 1e-7  # −140 dB


@dataclass(frozen=True, eq=False)
class Trace:
    """A trace holds levels in dB. Its delays are in seconds after the strongest arrival."""

    asked: tuple[tuple[int, int], float | None]  # the entry and the gate
    frequency_hz: Real
    ungated_db: Real
    gated_db: Real | None  # None where the sweep allows no such gate
    delay: Real
    response_db: Real
    gate: tuple[float, float]
    arrival: float  # of the strongest, after the analyser's port
    echo_db: float | None  # the strongest that the gate removes, against the main arrival


def decibels(values: Complex | Real) -> Real:
    return np.asarray(20 * np.log10(np.maximum(abs(values), _FLOOR)))


def trace_of(sweep: Sweep, entry: tuple[int, int], stop: float | None) -> Trace:
    """Gate one S-parameter at `stop` seconds or, with None, short of the strongest echo."""
    asked, every = (entry, stop), -(-len(sweep.frequency_hz) // _MAX_POINTS)
    f, s = sweep.frequency_hz[::every], sweep.values[::every, *entry]
    cell, count = 1 / float(np.ptp(f)), _SAMPLES_A_CELL * len(f)
    response = abs(np.fft.ifft(band_window(f) * s, count)) * count
    tick, peak = 1 / (count * float(f[1] - f[0])), int(response.argmax())
    lead = min(_LEAD_CELLS * _SAMPLES_A_CELL, count // 4)
    delay, response = (np.arange(count) - lead) * tick, np.roll(response, lead - peak)

    peaks = find_peaks(response)[0]
    if stop is None:
        echo = _strongest(response, peaks[delay[peaks] > _NEAREST_ECHO_CELLS * cell], count // 2)
        stop = _GATE_SHARE * (_NEAREST_ECHO_CELLS * cell if echo is None else float(delay[echo]))
    removed = _strongest(response, peaks[delay[peaks] > stop], count)
    gated = None
    if (grid := Grid(f)).allows(stop):
        arrived = (s * np.exp(2j * np.pi * f * peak * tick))[:, None]
        gated = decibels((arrived - gate(grid, arrived, Window(gate=stop)).removed)[:, 0])
    shown, level = delay <= max(3 * stop, 40 * cell), decibels(response)
    return Trace(
        asked,
        f,
        decibels(s),
        gated,
        delay[shown],
        level[shown],
        (-stop, stop),
        peak * tick,
        None if removed is None else float(level[removed] - level.max()),
    )


def _strongest(response: Real, peaks: np.ndarray, before: int) -> int | None:
    peaks = peaks[peaks < before]
    return int(peaks[response[peaks].argmax()]) if len(peaks) else None
