"""Starting values for the sample's place, from the phases of its S."""

from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Index, Real, spread_over
from labctl.extraction.selection.thresholds import ALIKE_REFLECTIONS, WORTHWHILE_SHIFT
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations
from labctl.measurement.unknowns import POSITION, Unknown
from labctl.physics.incidence import TE, TM
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_entries

_MAX_STEPS = 400  # of phase, from which a delay is read


@dataclass(frozen=True)
class _Sweep:
    """The mounting of a sweep that shows its own position."""

    number: int


def centred(measurement: Measurement) -> Measurement:
    """Let the position of a mirror-symmetric sample be found, wherever a sweep shows it.

    Each sweep with two like reflections has a position of its own, so that the result does not
    depend on it. The other sweeps of a mounting share that of the first.
    """
    others = tuple(each for each in measurement.unknowns if each.kind is not POSITION)
    faces, sweeps = Measurement(measurement.data, others).on_faces(), measurement.data.observations
    shifts = [_shift(each, faces.wave(each).kz) for each in faces.observations]
    shown = [i for i, shift in enumerate(shifts) if shift is not None]
    if not shown:
        return measurement
    first = {(sweeps[i].mounting, sweeps[i].thickness): i for i in reversed(shown)}

    def mounted(i: int, each: Observation) -> Observation:
        follows = not (each.has_both_reflections or each.surroundings)
        leader = first.get((each.mounting, each.thickness)) if follows else None
        leader = i if i in shown else leader
        return each if leader is None else replace(each, mounting=_Sweep(leader))

    data = replace(measurement.data, observations=tuple(map(mounted, range(len(sweeps)), sweeps)))
    kept = tuple(x for x in measurement.unknowns if any(map(x.affects, data.observations)))
    # The horns too make the reflections differ, and may hide a shift from the start.
    unseen = data.uncertainty.position if measurement.sees_plane_wave else np.inf
    found = (
        Unknown(POSITION, _Sweep(i), np.inf if shifts[i] else unseen, value=shifts[i] or 0.0)
        for i in shown
    )
    return Measurement(data, kept).having(found)


def largest_shift(measurement: Measurement) -> float:
    """Return the most, in metres toward the back, by which two reflections put the sample off."""
    shown = (x.value for x in measurement.of_kind(POSITION) if isinstance(x.group, _Sweep))
    return max(shown, key=abs, default=0.0)


def likely_offsets(data: Observations) -> tuple[float, float] | None:
    """Return the metres of empty fixture on each side of a plain dielectric, or None.

    The magnitudes of R and T give its ε, and their phases then give the two lengths.
    """
    each = data.observations[0]
    p = TE if each.measured[TE, TE] else TM
    if each.surroundings or not each.measured[[p, p + 2], p].all() or len(each.s) < 8:
        return None
    wave, measured = data.wave(each), each.s[:, [p, p + 2], p]
    sampled = spread_over(len(measured), 24)

    def slab(eps: Complex, points: Index) -> Complex:
        lit = wave.take(points)
        s = slab_entries(Medium.of(eps).system(lit), lit.k0 * each.thickness, [p])
        return np.stack([s[p, p], s[p + 2, p]], axis=-1)

    index, tangent = np.linspace(1.02, 8, 400), np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3])
    for _ in range(3):
        trials = np.outer(index**2, 1 - 1j * tangent).reshape(-1, 1).astype(complex)
        gaps = np.sum((abs(slab(trials, sampled)) - abs(measured[sampled])) ** 2, axis=(1, 2))
        row, column = divmod(int(np.argmin(gaps)), len(tangent))
        eps = trials[np.argmin(gaps)]
        index = index[row] + (index[1] - index[0]) * np.linspace(-2, 2, 41)
        tangent = (tangent[column] + 1e-4) * np.geomspace(0.5, 2, 9)
    beyond = measured * slab(eps, np.arange(len(measured))).conj()
    front, both = (
        _by_phase(product, rate, _by_delay(product, rate))
        for product, rate in zip(beyond.T, (2 * wave.kz, wave.kz), strict=True)
    )
    return front, both - front


def _shift(each: Observation, kz: Real) -> float | None:
    """Return the shift x that puts exp(−4j·kz·x) between two like reflections, or None."""
    both = [p for p in (TE, TM) if each.measured[[p, p + 2], [p, p + 2]].all()]
    if not both or each.surroundings:
        return None
    front, back = (each.s[:, ports, ports] for ports in (both, np.add(both, 2)))
    product, rate = np.sum(front * back.conj(), axis=1), 4 * kz

    def mismatch(shift: float) -> float:
        return float(np.sum(abs(front * np.exp(1j * rate * shift)[:, None] - back) ** 2))

    shift = _by_phase(product, rate, 0.0)
    left = mismatch(shift)
    # A quarter wave more only negates both reflections, so a far shift must be plainly better.
    far = _by_phase(product, rate, _by_delay(product, rate))
    if (far_left := mismatch(far)) < left / 2:
        shift, left = far, far_left
    if not left < ALIKE_REFLECTIONS * np.sum(abs(front) ** 2):
        return None
    return shift if left < WORTHWHILE_SHIFT * mismatch(0) else 0.0


def _by_phase(product: Complex, rate: Real, shift: float) -> float:
    """Refine the length that turns `product` by exp(−j·rate·length), from a start."""
    weights, turns = abs(product) * rate, np.angle(product) / (2 * np.pi)
    if not (total := weights @ rate) > 0:
        return shift
    for _ in range(8):
        left = turns + rate * (shift / (2 * np.pi))
        shift -= (step := 2 * np.pi * float(weights @ (left - left.round()) / total))
        if abs(step * rate[-1]) < 1e-12:
            break
    return shift


def _by_delay(product: Complex, rate: Real) -> float:
    """Find that length from the slope of the phase, over ever wider spans."""
    shift, lag = 0.0, 1
    while lag < len(rate):
        rows = slice(None, None, 1 + (len(rate) - lag) // _MAX_STEPS)
        spans = rate[lag:][rows] - rate[:-lag][rows]
        steps = product[lag:][rows] * product[:-lag][rows].conj() * np.exp(1j * spans * shift)
        span = abs(steps) @ spans / np.sum(abs(steps))
        shift -= float(np.nan_to_num(np.angle(steps.sum()) / span))
        lag = min(4 * lag, len(rate) // 3) if lag < len(rate) // 3 else len(rate)
    return shift
