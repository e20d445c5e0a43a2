"""An evenly stepped sweep shows when things arrive, over the whole time that its step allows."""

from dataclasses import dataclass

import numpy as np
import scipy

from calibration.error_model import CalibrationError
from calibration.ports import Complex, Real
from calibration.thresholds import MIN_ECHO_POWER, MIN_PEAK_OVER_FLOOR, NOTABLE_ECHO_POWER

MIN_POINTS = 21
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)  # side lobes of −92 dB
_SIDE_LOBES = 1e-9  # of the window, in power
_MAX_DELAYS, _MAX_ELEMENTS = 1500, 8_000_000  # the second is frequencies times delays


@dataclass(frozen=True)
class Arrivals:
    """One trace's time response, at two delays a cell. Later times fold back into it."""

    frequency_hz: Real
    trace: Complex
    delays: Real  # s
    power: Real
    period: float  # s, which is 1/step
    noise: float  # the variance of the complex noise on one point of the sweep
    floor: float  # the power of that noise at one delay

    @classmethod
    def of(cls, frequency_hz: Real, trace: Complex) -> "Arrivals":
        if not is_evenly_stepped(frequency_hz):
            raise CalibrationError(
                f"gating needs {MIN_POINTS} or more evenly spaced frequencies; sweep linearly"
            )
        window, count = band_window(frequency_hz), 2 * len(trace)
        period = float(1 / np.diff(frequency_hz).mean())
        power = abs(np.fft.ifft(window * trace, count, norm="forward")) ** 2
        # Noise has an exponential power, whose lowest fifth few echoes reach.
        quiet = float(np.quantile(power, 0.2) / -np.log(0.8))
        floor = max(quiet, _SIDE_LOBES * float(power.max()), 1e-60)
        delays = np.arange(count) * period / count
        return cls(
            frequency_hz, trace, delays, power, period, floor / float(window @ window), floor
        )

    @property
    def cell(self) -> float:
        """The finest time that the band resolves, in seconds."""
        return float(self.delays[2])

    @property
    def strongest(self) -> float:
        return float(self.delays[self.power.argmax()])

    def since(self, start: float) -> Real:
        """Return the delays, unfolded into the period that begins at `start`."""
        return np.asarray(start + (self.delays - start) % self.period)

    def peaks(self, least_power: float) -> Real:
        """Return the power of each peak, and zero at other delays."""
        is_peak = self.power == scipy.ndimage.maximum_filter1d(self.power, 3, mode="wrap")
        return np.where(
            is_peak & (self.power > max(least_power, MIN_PEAK_OVER_FLOOR * self.floor)),
            self.power,
            0,
        )

    def lags(self) -> tuple[Real, Real]:
        """Return each notable echo's lag in seconds, rising, and its size over the main arrival."""
        main = self.power.max()
        peaks, later = (
            self.peaks(MIN_ECHO_POWER * main),
            self.since(self.strongest) - self.strongest,
        )
        peaks[(later < self.cell) | (later > 0.75 * self.period)] = 0
        found = np.flatnonzero(peaks > NOTABLE_ECHO_POWER * peaks.max())
        found = found[np.argsort(later[found])]
        return later[found], np.sqrt(peaks[found] / main)

    def between(self, start: float, stop: float) -> tuple[Complex, Real]:
        """Return what arrives between those times, by the method of `gate`, and its deviation."""
        prior = np.maximum(self.power - 2 * self.floor, self.floor) / 2
        heard = np.flatnonzero(
            scipy.ndimage.maximum_filter1d(self.power, 7, mode="wrap") > 6 * self.floor
        )
        most = min(_MAX_DELAYS, _MAX_ELEMENTS // len(self.trace))
        heard = heard[np.argsort(-prior[heard])[:most]]
        delays = self.since(start)[heard]
        phasors = np.exp(-2j * np.pi * np.outer(self.frequency_hz, delays))
        basis = phasors * np.sqrt(prior[heard] / self.noise)
        amplitudes, root = fit_delays(basis, self.trace)
        kept = delays <= stop
        variance = self.noise * np.sum(abs(basis[:, kept] @ root[kept]) ** 2, axis=1)
        unexplained = scipy.ndimage.uniform_filter1d(abs(self.trace - basis @ amplitudes) ** 2, 9)
        variance += np.maximum(unexplained - 3 * self.noise, 0)
        return basis[:, kept] @ amplitudes[kept], np.sqrt(variance / 2)


def is_evenly_stepped(frequency_hz: Real) -> bool:
    steps = np.diff(frequency_hz)
    return len(frequency_hz) >= MIN_POINTS and bool(np.ptp(steps) < 0.02 * steps.mean())


def band_window(frequency_hz: Real) -> Real:
    """Return a Blackman–Harris window over the band, whose weights sum to 1."""
    turn = 2 * np.pi * (frequency_hz - frequency_hz[0]) / np.ptp(frequency_hz)
    window = sum(weight * np.cos(k * turn) for k, weight in enumerate(_BLACKMAN_HARRIS))
    window *= np.gradient(frequency_hz)
    return np.asarray(window / np.sum(window))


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
