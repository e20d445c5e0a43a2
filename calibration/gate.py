"""A time gate that holds up to the edges of the band.

A window in time smears each edge of the band into the emptiness beyond it. Here the traces are
fitted instead, as a sum of delays each expected to be as strong as the time response shows, and the
delays inside the gate are kept. That is a Wiener filter, so it also states its own error. It is
derived under "The gate" in docs/derivations.md.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from calibration.ports import Complex, Real
from calibration.thresholds import GATE_LEAD_CELLS, GATE_SHARE, MIN_GATE_CELLS, MIN_KEPT_POWER

# Times are counted in cells of 1/bandwidth, the finest that the band resolves.
_MAX_CELLS = 160
_DELAYS_A_CELL = 2
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)  # side lobes of −92 dB


@dataclass(frozen=True)
class Gated:
    """Gated traces, with deviations [frequency] of each real and imaginary part."""

    traces: Complex  # [frequency, trace]
    noise: Real  # what is left of noise and echoes
    cut_ringing: Real  # what the gate may have taken of the sample's own response


def can_gate(frequency_hz: Real, stop: float) -> bool:
    """Say whether the band resolves a gate of `stop` seconds, and the step does not alias it."""
    if len(frequency_hz) < 2:
        return False
    cells = stop * np.ptp(frequency_hz)
    return bool(cells >= MIN_GATE_CELLS and stop * np.diff(frequency_hz).max() < 0.5)


def usable_gate(frequency_hz: Real, stop: float | None) -> float | None:
    """Return `stop` if the sweep allows such a gate, and None if not."""
    return stop if stop and can_gate(frequency_hz, stop) else None


def gate_before(frequency_hz: Real, echoes: Complex) -> float | None:
    """Return a gate that closes before the first of `echoes`, [frequency, trace], if one can.

    An echo just short of 1/step folds back to before time zero, where the gate is open too.
    """
    first, period = first_arrival(frequency_hz, echoes), 1 / np.diff(frequency_hz).max()
    folds_in = period - first < (GATE_LEAD_CELLS + 1) / np.ptp(frequency_hz)
    return None if folds_in else usable_gate(frequency_hz, GATE_SHARE * first)


def first_arrival(frequency_hz: Real, traces: Complex) -> float:
    """Return the delay, in seconds, of the earliest peak within 15 dB of the strongest."""
    delays = _delays(frequency_hz, earliest_share=0, most_cells=4 * _MAX_CELLS)
    power = _time_response(frequency_hz, phasors_of(frequency_hz, delays), traces)
    peaks = (power == scipy.ndimage.maximum_filter1d(power, 3)) & (power > 0.03 * power.max())
    return float(delays[peaks.argmax()])


def gate(
    frequency_hz: Real,
    traces: Complex,
    stop: float,
    echo_size: Real | None = None,
    noise: float = 0.0,
) -> Gated:
    """Keep what arrives from time zero until `stop` seconds in each column of `traces`.

    `echo_size` bounds the echoes. Whatever more is removed is counted as the sample's. `noise` is
    the least variance of one point, for traces that have been filtered already.
    """
    cell = 1 / float(np.ptp(frequency_hz))
    delays = _delays(frequency_hz, 0.2, max(_MAX_CELLS, 3 * stop / cell))
    phasors = phasors_of(frequency_hz, delays)
    power = _time_response(frequency_hz, phasors, traces)
    kept = (delays >= -GATE_LEAD_CELLS * cell) & (delays <= stop)

    window = band_window(frequency_hz)
    floor = max(np.quantile(power, 0.3), 1e-14 * power.max(), 1e-30)
    floor = max(floor, noise * np.sum(window**2))
    variance = floor / np.sum(window**2)  # of the complex noise on one point
    prior = np.maximum(power - 2 * floor, 0.01 * floor)
    prior[kept] = np.maximum(prior[kept], MIN_KEPT_POWER * power.max())

    basis = phasors * np.sqrt(prior / variance)
    amplitudes, root = fit_delays(basis, traces)
    gated = basis[:, kept] @ amplitudes[kept]
    spread = np.linalg.norm(basis[:, kept] @ root[kept], axis=1)

    # Ringing that outlasts the gate shows just beyond it, and as more removed than echoes explain.
    beyond = (delays > stop) & (delays <= 1.15 * stop)
    ringing = 4 * np.mean(abs(basis[:, beyond] @ amplitudes[beyond]) ** 2, axis=1)
    if echo_size is not None:
        removed = scipy.ndimage.uniform_filter1d(np.max(abs(traces - gated) ** 2, axis=1), 3)
        ringing += np.maximum(removed - echo_size**2 - 9 * variance, 0)
    reach = max(1, round(1 / (stop * np.diff(frequency_hz).mean())))  # of the gate, in points
    ringing = scipy.ndimage.maximum_filter1d(ringing, 2 * reach + 1)
    return Gated(gated, spread * np.sqrt(variance / 2), np.sqrt(ringing / 2))


def fit_delays(basis: Complex, traces: Complex) -> tuple[Complex, Complex]:
    """Return the amplitudes of the columns of `basis`, and a square root of their covariance.

    `basis` is [frequency, delay], scaled so that each amplitude is expected to equal the noise.
    """
    # By QR: the normal equations of overlapping delays lose too many digits. With the traces as
    # further columns, R holds all that is needed, and forming Q would double the work.
    count, columns = basis.shape[1], np.column_stack([basis, traces])
    tall = np.vstack([columns, np.eye(count, columns.shape[1])])
    upper, projected = np.hsplit(np.asarray(np.linalg.qr(tall, mode="r"))[:count], [count])
    amplitudes = np.linalg.solve(upper, projected).reshape(count, *traces.shape[1:])
    return np.asarray(amplitudes, complex), np.asarray(np.linalg.inv(upper), complex)


def _delays(frequency_hz: Real, earliest_share: float, most_cells: float) -> Real:
    bandwidth = np.ptp(frequency_hz)
    cells = min(most_cells, bandwidth / np.diff(frequency_hz).max())
    steps = np.arange(int(cells * _DELAYS_A_CELL)) - int(earliest_share * cells * _DELAYS_A_CELL)
    return np.asarray(steps / (_DELAYS_A_CELL * bandwidth))


def phasors_of(frequency_hz: Real, delays: Real) -> Complex:
    """Return the response of each delay in seconds, [frequency, delay]."""
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequency_hz, delays)))


def band_window(frequency_hz: Real) -> Real:
    """Return a Blackman–Harris window over the band, whose weights sum to 1."""
    turn = 2 * np.pi * (frequency_hz - frequency_hz[0]) / np.ptp(frequency_hz)
    window = sum(weight * np.cos(k * turn) for k, weight in enumerate(_BLACKMAN_HARRIS))
    window *= np.gradient(frequency_hz)
    return np.asarray(window / np.sum(window))


def _time_response(frequency_hz: Real, phasors: Complex, traces: Complex) -> Real:
    """Return the power at each delay, averaged over the traces."""
    response = phasors.conj().T @ (band_window(frequency_hz)[:, None] * traces)
    return np.asarray(np.mean(abs(response) ** 2, axis=1))
