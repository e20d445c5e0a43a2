"""Gated-reflect-line gates each horn's own reflections out of the empty holder's sweep.

The plate shows when a wave from the holder arrives. What comes sooner is the horn's own, and what
comes later is the other horn's. With the first as its match, the rest is thru-reflect-match.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from calibration.arrivals import Arrivals, band_window
from calibration.checks import gating_advice
from calibration.error_model import CalibrationError
from calibration.normal import calibrate
from calibration.ports import (
    Complex,
    Real,
    diagonal,
    horns,
    of_other_horn,
    polarizations,
    reflections,
    transmission_blocks,
    transmissions,
)
from calibration.smoothing import running_power
from calibration.standards import Standards
from calibration.thresholds import (
    CLEAR_CELLS,
    MAX_CROSS_POLARIZED_ECHO,
    MIN_PLATE_DELAY_CELLS,
    MIN_PLATE_SINE,
    SMOOTHING_POINTS,
)

_LEAD_CELLS = 2  # the gate opens at least this long before time zero


@dataclass(frozen=True)
class GatedMatch:
    """The sweep that a perfect absorber would give, [frequency, port, port]."""

    sweep: Complex
    deviation: Real  # of each real and imaginary part of `sweep`
    tracking: Real  # the size of each port's reflection of the plate
    stop: float  # s; the soonest that any port's gate closes
    points_needed: int | None = None  # where late echoes fold back into the gate

    @property
    def relative(self) -> Real:
        """The worst port's deviation in units of S, [frequency]."""
        return np.asarray(abs(reflections(self.deviation + 0j) / self.tracking).max(axis=1))


def gated_match(standards: Standards) -> GatedMatch:
    """Gate the thru, with each port's gate closing when the plate's echo would arrive."""
    f, reflected = standards.frequency_hz, reflections(standards.plate - standards.thru)
    plates = [Arrivals.of(f, trace) for trace in reflected.T]
    times, cell = np.array([each.strongest for each in plates]), plates[0].cell
    if times.min() < MIN_PLATE_DELAY_CELLS * cell:
        raise CalibrationError(
            "this sweep cannot separate the horns' own reflections from the plate's, as method grl "
            f"must; {gating_advice(f)}. Method trl needs no such separation"
        )
    # The last strong echo is from the far end of the other horn's cable, a period earlier.
    last = times + of_other_horn(times) - plates[0].period
    starts = np.maximum(np.minimum(last / 2, -_LEAD_CELLS * cell), -times)
    found = _gated(standards, standards.thru, starts, times)
    if last.max() < -CLEAR_CELLS * cell:
        return found
    without = standards.thru - diagonal(_far_connectors(standards, plates))
    other = _gated(standards, without, starts, times)
    found = min(found, other, key=lambda each: float(np.mean(each.relative)))
    # Only a plate with some thickness would show what is left of such an echo.
    echo = abs(reflections(found.sweep)).mean() * abs(transmissions(standards.thru)).mean() ** 2 / 2
    unseen = (_lever(standards) <= MIN_PLATE_SINE)[:, None, None] * np.eye(len(times))
    least = (
        echo
        * np.maximum(unseen, MAX_CROSS_POLARIZED_ECHO * (1 - np.eye(len(times))))
        * (found.deviation > 0)
    )
    needed = int(2 * times.max() / cell) + 4 * CLEAR_CELLS
    return replace(found, deviation=np.maximum(found.deviation, least), points_needed=needed)


def _gated(standards: Standards, thru: Complex, starts: Real, stops: Real) -> GatedMatch:
    sweep, deviation, ports = (
        transmission_blocks(standards.plate),
        np.zeros(thru.shape),
        range(len(stops)),
    )
    noise = np.zeros(len(stops))
    for horn in horns(thru):
        for i, j in product(ports[horn], repeat=2):
            found = Arrivals.of(standards.frequency_hz, thru[:, i, j])
            start, stop = (starts[i] + starts[j]) / 2, (stops[i] + stops[j]) / 2
            sweep[:, i, j], spread = found.between(start, stop)
            deviation[:, i, j] = np.hypot(spread, _late_echoes(found, start, stop))
            noise[i] += found.noise * (i == j)
    tracking = scipy.ndimage.uniform_filter1d(
        abs(reflections(standards.plate - sweep)), SMOOTHING_POINTS, axis=0
    )
    seen = _error_in_plate(replace(standards, match=sweep), noise / tracking**2)
    deviation[:, ports, ports] = np.maximum(deviation[:, ports, ports], seen * tracking)
    return GatedMatch(sweep, deviation, tracking, float(stops.min()))


def _late_echoes(found: Arrivals, start: float, stop: float) -> float:
    """Return the size of what bounces within the horn, and so misses the gate."""
    peaks, delays = found.peaks(1e-3 * found.power.max()), found.since(start)
    kept = (peaks > 0) & (delays <= stop)
    power, delays = peaks[kept], delays[kept]
    return float(np.sqrt(power**2 @ (2 * delays[:, None] - delays > stop) @ power / 2))


def _far_connectors(standards: Standards, plates: list[Arrivals]) -> Complex:
    """Return each port's echo in the thru from the other cable's far end, [frequency, port].

    It has crossed the bench both ways, so it is c·S21·S12 for a smooth c. The same reflection at
    the port's own end returns the plate's echo u as c·u². Plate less thru holds both, and nothing
    of the directivity that they would be taken for.
    """
    f, passed = standards.frequency_hz, transmissions(standards.thru)
    smooth = np.vander((f - f.mean()) / np.ptp(f), 2)
    weight = np.tile(np.sqrt(abs(band_window(f))), 2)
    echoes = np.zeros_like(passed)
    for pair in polarizations(passed):
        both_ways = passed[:, pair].prod(axis=1)[:, None] * smooth
        main = [
            each.between(each.strongest - 4 * each.cell, each.strongest + 4 * each.cell)[0]
            for each in plates[pair]
        ]
        front, back = (u[:, None] ** 2 * smooth for u in main)
        basis = np.block([[front, -both_ways], [-both_ways, back]])
        rest = np.concatenate([each.trace - u for each, u in zip(plates[pair], main, strict=True)])
        sizes = np.linalg.lstsq(basis * weight[:, None], rest * weight, rcond=0.02)[0]
        echoes[:, pair] = both_ways @ sizes.reshape(2, -1)[::-1].T
    return echoes


def _lever(standards: Standards) -> Real:
    phase = standards.kz * standards.plate_thickness
    return np.asarray(np.maximum(abs(np.sin(phase)), MIN_PLATE_SINE))


def _error_in_plate(standards: Standards, noise: Real) -> Real:
    """Return the gate's relative deviation, from the one equation that is left over.

    The plate's two corrected reflections have a smooth product, to which errors of the two
    directivities add their sum, times 2·sin(k·thickness).
    """
    f, plate = standards.frequency_hz, reflections(calibrate(standards).correct(standards.plate))
    both = plate * of_other_horn(plate)
    both /= standards.plate_at_its_centre[:, None] ** 2
    smooth = np.vander((f - f.mean()) / np.ptp(f), 3)
    left = both - smooth @ np.linalg.lstsq(smooth, both)[0]
    # About six sweeps' noise is in it, and twice that is no sign of anything else.
    excess = running_power(left) - 12 * noise.mean(axis=1, keepdims=True)
    return np.asarray(np.sqrt(excess.clip(min=0) / 2) / (2 * _lever(standards)[:, None]))
