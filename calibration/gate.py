"""The time gate, which takes echoes out of a trace and holds up to the edges of the band.

A window in time smears each edge of the band into the emptiness beyond it. Here the traces are
fitted instead, as a sum of delays that are each expected to be as strong as the time response
shows. That is a Wiener filter, so it also states its own error. It is derived under "The gate" in
docs/derivations.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from calibration import thresholds
from calibration.arrivals import MIN_POINTS, is_evenly_stepped
from calibration.ports import Complex, Index, Mask, Real

_KAISER = 9.0  # its main lobe ends after three cells, and its side lobes are under −66 dB
_MAX_CELLS = 512  # of an uneven sweep, whose transform is slow
_MAX_FITTED = 256  # delays; the weakest of any more count as noise
_RANGE = 1e-10  # of the noise to the strongest delay, in power; the normal equations hold no more


@dataclass(frozen=True)
class Window:
    """The times in seconds at which the sample's own waves arrive, and a gate around them."""

    first: float = 0.0
    last: float = 0.0
    gate: float = 0.0  # that it stays open before the first and after the last
    rings: bool = False  # whether narrow lines ring on past it, and beat against each other

    def beyond(self, delays: Real) -> Real:
        """Return how far each delay lies outside the sample's own arrivals."""
        return np.asarray(np.maximum(self.first - delays, delays - self.last))


@dataclass(frozen=True)
class Gated:
    """What a gate takes out of the traces, and the deviations [frequency] that it leaves."""

    removed: Complex  # [frequency, trace]
    sd: Real  # of each real and imaginary part, from the noise and the echoes together
    noise: float  # the same before the gate, from the noise alone
    passed: Real  # the share of that noise which is still there


@dataclass(frozen=True)
class Grid:
    """A sweep's frequencies, and the delays that they resolve, at two to a cell of 1/bandwidth."""

    frequency_hz: Real

    @cached_property
    def cell(self) -> float:
        return float(1 / np.ptp(self.frequency_hz))

    @cached_property
    def steps(self) -> Index:
        """The delays in half cells. Later and earlier times fold back into them."""
        cells = len(self.frequency_hz) - 1
        if not self._is_even:
            cells = min(_MAX_CELLS, round(1 / (self.cell * np.diff(self.frequency_hz).max())))
        return np.arange(-cells, cells)

    @cached_property
    def delays(self) -> Real:
        return self.steps * self.cell / 2

    def allows(self, gate: float) -> bool:
        """Say whether the band resolves a gate of that many seconds, and the step leaves room."""
        if len(self.frequency_hz) < MIN_POINTS:
            return False
        return bool(thresholds.MIN_GATE_CELLS * self.cell <= gate < self.delays[-1] - self.cell)

    @cached_property
    def window(self) -> Real:
        across = 2 * (self.frequency_hz - self.frequency_hz[0]) * self.cell - 1
        window = np.i0(_KAISER * np.sqrt(np.maximum(1 - across**2, 0)))
        window *= np.gradient(self.frequency_hz)
        return np.asarray(window / window.sum())

    def to_time(self, traces: Complex, steps: Index | None = None) -> Complex:
        """Return the sums over `traces[frequency, trace]` at the delays, or at those half cells."""
        steps = self.steps if steps is None else steps
        if self._is_even:
            return np.fft.ifft(traces, len(self.steps), axis=0, norm="forward")[self._at(steps)]
        return np.asarray(self._phasors(steps).conj().T @ traces)

    def to_frequency(self, amplitudes: Complex, steps: Index) -> Complex:
        """Return the traces whose `amplitudes[delay, trace]` arrive at those half cells."""
        if not self._is_even:
            return np.asarray(self._phasors(steps) @ amplitudes)
        whole = np.zeros((len(self.steps), amplitudes.shape[1]), complex)
        np.add.at(whole, self._at(steps), amplitudes)
        return np.fft.fft(whole, axis=0)[: len(self.frequency_hz)]

    @cached_property
    def _is_even(self) -> bool:
        return is_evenly_stepped(self.frequency_hz)

    def _at(self, steps: Index) -> Index:
        return steps % len(self.steps)

    def _phasors(self, steps: Index) -> Complex:
        across = (self.frequency_hz - self.frequency_hz[0]) * self.cell
        return np.asarray(np.exp(-1j * np.pi * np.outer(across, steps)))


@dataclass(frozen=True)
class TimeResponse:
    """The windowed power of some traces at each of the grid's delays, as their mean."""

    grid: Grid
    power: Real
    floor: float  # the mean power of their noise
    audible: float  # a power that neither that noise nor the window's side lobes reach

    @classmethod
    def of(cls, grid: Grid, traces: Complex) -> "TimeResponse":
        power = np.mean(abs(grid.to_time(grid.window[:, None] * traces)) ** 2, axis=1)
        # Noise gives a gamma distribution, whose lowest fifth few echoes reach. Forward and reverse
        # share some of their noise.
        count = max(traces.shape[1] / 2, 1)
        low, high = scipy.special.gammaincinv(count, [0.2, 1 - thresholds.FALSE_ECHO]) / count
        least = _RANGE * power.max() * (grid.window @ grid.window)
        # Ringing that fills all delays still leaves most of the band smooth.
        rough = np.median(abs(np.diff(traces, 4, axis=0)) ** 2, axis=0).mean() / (70 * np.log(2))
        quiet = min(np.quantile(power, 0.2) / low, rough * (grid.window @ grid.window))
        floor = float(max(quiet, least, 1e-60))
        return cls(grid, power, floor, max(high * floor, thresholds.MIN_ECHO_POWER * power.max()))

    @property
    def noise(self) -> float:
        """The standard deviation of each real and imaginary part of the noise on one point."""
        return float(np.sqrt(self.floor / (2 * self.grid.window @ self.grid.window)))

    def own_arrivals(self, round_trip: float = 0.0) -> Window:
        """Return when the sample's own waves arrive, where no model says so.

        They are the strongest arrival and the echoes within the sample. Those follow each other
        sooner than any horn's echo, or than the `round_trip` in seconds that the sample may have.
        """
        delays, gap = self.grid.delays, max(thresholds.NEAREST_HORN, round_trip)
        last = strongest = float(delays[self.power.argmax()])
        for peak in delays[self._peaks & (delays > strongest)].tolist():
            if peak - last < gap:
                last = peak
        if last > strongest and last + (last - strongest) / 2 > delays[-1]:
            return Window(delays[0], delays[-1])  # they go on, and fold back
        return Window(min(strongest, 0.0), max(last, 0.0))

    def first_echo(self, own: Window) -> float | None:
        """Return how many seconds lie between the sample's own arrivals and the nearest echo.

        An echo rises again after the sample's ringing has fallen, on either side of it.
        """
        power, beyond = self.power, own.beyond(self.grid.delays)
        is_echo = self._peaks & (power > thresholds.MIN_ECHO_RISE * self._falling(own))
        is_echo &= beyond >= thresholds.MIN_ECHO_CELLS * self.grid.cell
        is_echo &= power > thresholds.MIN_ECHO**2
        if not is_echo.any():
            return None
        is_echo &= power > thresholds.NOTABLE_ECHO_POWER * power[is_echo].max()
        return float(beyond[is_echo].min())

    def echo_size(self, inner: Window, outer: Window | None = None) -> float:
        """Return the deviation of each part of S from the echoes between two gates, or past one."""
        echoes = self.parts(inner)[1]
        if outer:
            echoes = echoes * (outer.beyond(self.grid.delays) <= outer.gate)
        return float(np.sqrt(echoes.sum() / 2))

    def is_faint(self, window: Window) -> bool:
        """Say whether the echoes outside that gate add little to the noise of each point."""
        return self.echo_size(window) < thresholds.FAINT_ECHOES * self.noise

    def parts(self, window: Window) -> tuple[Real, Real]:
        """Return the mean square that each delay gives of the sample's own wave, and of echoes."""
        grid, power, floor = self.grid, self.power, self.floor
        envelope, later = self._falling(window), grid.delays - window.last
        if not window.rings:  # Little is left to ring, and it goes on falling where echoes hide it.
            hidden = later[(later > window.gate) & (power > thresholds.MIN_ECHO_RISE * envelope)]
            fall = np.maximum(later / hidden[0], 1) ** thresholds.RINGING_FALL if len(hidden) else 1
            envelope *= (later > 0) / fall
        ringing = np.maximum(np.minimum(power, envelope) - 2 * floor, 0)
        # The window hides the band's edges, where more may ring than the time response shows.
        is_inside = window.beyond(grid.delays) <= window.gate
        least = thresholds.MIN_KEPT_POWER * power[is_inside].max() + 4 * floor
        own = np.where(is_inside, np.maximum(power, least), ringing)
        share = len(power) * (grid.window @ grid.window)
        return own / share, np.maximum(power - own - 2 * floor, 0) / share

    @property
    def _peaks(self) -> Mask:
        is_peak = self.power == scipy.ndimage.maximum_filter1d(self.power, 3)
        return np.asarray(is_peak & (self.power > self.audible))

    def _falling(self, own: Window) -> Real:
        """Return the envelope that never rises from the sample's own arrivals outward."""
        envelope = scipy.ndimage.maximum_filter1d(self.power, 3)  # it bridges the nulls of a beat
        delays, lobe = self.grid.delays, thresholds.LOBE_CELLS[own.rings] * self.grid.cell
        early, late = delays <= own.first - lobe, delays >= own.last + lobe
        if own.rings:
            # Slow beats are bridged too, and what rings for longer than 1/step comes before zero.
            later = np.roll(np.arange(len(delays)), -np.searchsorted(delays, own.last))
            spans, first = _largest_since_half(envelope[later]), round(2 * lobe / self.grid.cell)
            envelope[later[first:]] = np.minimum.accumulate(spans[first:])
        else:
            envelope[late] = np.minimum.accumulate(envelope[late])
            envelope[early] = np.minimum.accumulate(envelope[early][::-1])[::-1]
        return np.asarray(envelope)


def gate(grid: Grid, traces: Complex, window: Window) -> Gated:
    """Take out of `traces[frequency, trace]` the noise and the echoes outside the window.

    Ringing that falls steadily from the window outward is the sample's, and stays. So does a line
    that is too narrow to show above the echoes in time, but stands out from them along frequency.
    """
    found = _filtered(TimeResponse.of(grid, traces), traces, window, np.zeros(len(traces)))
    lines, doubts = _lines(found.removed, window.rings)
    if lines.any():
        seen = TimeResponse.of(grid, traces - found.removed * (lines > 0)[:, None])
        found = _filtered(seen, traces, window, 10 * lines)
    return replace(found, sd=np.sqrt(found.sd**2 + doubts / 8))  # they count as two deviations


def cuts_lines(seen: TimeResponse, traces: Complex, window: Window) -> bool:
    """Say whether most of what a gate would remove lies in a small part of the band.

    Echoes and noise fill the band. The ringing of narrow lines can look just like them in time.
    """
    grid = seen.grid
    later = (grid.delays - window.last) / grid.cell
    is_next = (later >= window.gate / grid.cell - 1) & (later <= window.gate / grid.cell + 2)
    if not (is_next.any() and np.median(seen.power[is_next]) > seen.audible):
        return False  # the ringing has ended when the gate closes
    found = _filtered(seen, traces, window, np.zeros(len(traces)))
    power = scipy.ndimage.uniform_filter1d(np.mean(abs(found.removed) ** 2, axis=1), 3)
    return bool(power.mean() ** 2 < thresholds.MIN_FILLED_BAND * np.mean(power**2))


def without_echoes(frequency_hz: Real, traces: Complex) -> tuple[Complex, Real]:
    """Return a standard's `traces[frequency, ...]` gated, and the deviation that this leaves.

    A standard does not ring. Where no echo shows, it stays as it is, with a deviation of zero.
    """
    grid, flat, echo = Grid(frequency_hz), traces.reshape(len(traces), -1), None
    if len(frequency_hz) >= MIN_POINTS:
        echo = TimeResponse.of(grid, flat).first_echo(Window())
    if not echo:
        return traces, np.zeros(len(traces))
    found = gate(grid, flat, Window(gate=max(echo / 2, thresholds.MIN_GATE_CELLS * grid.cell)))
    return traces - found.removed.reshape(traces.shape), found.sd


def resolves_echo(frequency_hz: Real, echo: Complex) -> bool:
    """Say whether a gate could part an `echo[frequency, trace]` from a wave at time zero."""
    if len(frequency_hz) < MIN_POINTS:
        return False
    grid = Grid(frequency_hz)
    delay = abs(grid.delays[TimeResponse.of(grid, echo).power.argmax()])
    return bool(delay >= thresholds.MIN_ECHO_CELLS * grid.cell)


def _largest_since_half(values: Real) -> Real:
    """Return the largest of `values[k // 2 : k + 1]` for each k."""
    found = values.copy()
    for first in (2 ** np.arange(1, len(values).bit_length())).tolist():
        own = np.maximum.accumulate(values[first : 2 * first])
        before = np.maximum.accumulate(values[first // 2 : first][::-1])[::-1]
        found[first : 2 * first] = np.maximum(own, before.repeat(2)[: len(own)])
    return found


def _lines(removed: Complex, are_likely: bool) -> tuple[Real, Real]:
    """Return the power [frequency] of what was removed that is a narrow line, and that may be one.

    Echoes too add up to bursts along frequency, but their phase turns several times within one.
    """
    points, power = max(3, len(removed) // thresholds.LINES_IN_BAND), np.mean(abs(removed) ** 2, 1)
    local = scipy.ndimage.uniform_filter1d(power, points)
    (maybe, surely), (few, many) = thresholds.LINE_OVER_ECHOES, thresholds.TURNS_IN_LINE
    usual, (lines, doubts) = np.median(local), np.zeros((2, len(removed)))
    stands_out = scipy.ndimage.maximum_filter1d(local > maybe * usual, 2 * points + 1)
    for (at,) in scipy.ndimage.find_objects(scipy.ndimage.label(stands_out)[0]):
        step = abs(np.angle(np.vdot(removed[at][1:], removed[at][:-1])))
        turns = step / (2 * np.pi) * power[at].sum() ** 2 / (power[at] @ power[at])
        if turns < many:
            is_line = turns < few and (are_likely or local[at].max() > surely * usual)
            (lines if is_line else doubts)[at] = scipy.ndimage.maximum_filter1d(local[at], points)
    return lines, doubts


def _filtered(seen: TimeResponse, traces: Complex, window: Window, lines: Real) -> Gated:
    """Apply the filter that suits a time response, and keep a variance of `lines` besides."""
    grid, (own, echoes) = seen.grid, seen.parts(window)
    is_inside = window.beyond(grid.delays) <= window.gate
    prior = own + scipy.ndimage.maximum_filter1d(echoes, 3) * ~is_inside
    order = np.argsort(-np.where(is_inside, np.inf, prior))
    count = min(int(np.count_nonzero(prior)), max(_MAX_FITTED, 2 * int(is_inside.sum())))
    fitted, noise = order[:count], 2 * seen.noise**2 + prior[order[count:]].sum()
    steps, sizes = grid.steps[fitted], np.sqrt(prior[fitted])
    kept = own[fitted] / prior[fitted]

    weight, span = 1 / (noise + lines)[:, None], int(np.ptp(steps))
    lags, apart = np.arange(-span, span + 1), np.subtract.outer(steps, steps) + span
    normal = grid.to_time(weight + 0j, lags)[apart, 0] * np.outer(sizes, sizes)
    # Neighbouring delays are nearly alike, so a product with the inverse would lose many digits.
    pulls, identity = sizes[:, None] * grid.to_time(weight * traces, steps), np.eye(count)
    both = np.linalg.solve(normal + identity, np.hstack([identity, pulls]))
    covariance, amplitudes = both[:, :count], both[:, count:] * sizes[:, None]
    followed = kept @ (1 - covariance.diagonal().real) / len(traces)
    covariance = covariance * np.outer(sizes, sizes)

    def part(shares: Real) -> tuple[Complex, Real]:
        """Return what those shares of the delays add up to, and its variance."""
        products = (covariance * np.outer(shares, shares)).ravel()
        re, im = (np.bincount(apart.ravel(), x, len(lags)) for x in (products.real, products.imag))
        variance = grid.to_frequency((re + 1j * im)[:, None], lags)[:, 0].real
        unparted = prior[fitted] @ (shares * (1 - shares))
        return grid.to_frequency(amplitudes * shares[:, None], steps), abs(variance) + unparted

    (sample, variance), stays = part(kept), lines / (noise + lines)
    removed = traces - sample
    if lines.any():
        echo, of_echo = part(1 - kept)
        removed -= stays[:, None] * (removed - echo)
        variance += stays * (of_echo + noise - variance)
    passed = np.sqrt(followed + stays * (1 - followed))
    return Gated(removed, np.sqrt(variance / 2), seen.noise, passed)
