"""The beam's effect at one angle of a layered slab, with the help of the other angles.

A beam's effect depends on how S changes with the angle. The medium that stands for a stack of
layers at one angle does not change as the stack does, so that change is taken from the media of the
neighbouring angles. In a thin stack, the series impedance and the shunt admittance of each
polarization are linear in sin²θ, and those are what is interpolated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labctl.arrays import Complex, Mask
from labctl.extraction.fit.bordered import Estimate
from labctl.measurement.model import Measurement
from labctl.measurement.sample import Sample
from labctl.physics.incidence import TE, TM, Incidence, cos_sin, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s

# The share of the slope's departure from a homogeneous slab's that two angles leave in doubt.
_DOUBT_OF_TWO = 0.3
# The share of the beam's whole effect that one angle leaves in doubt, in each part of S. A wave
# walks off by as much as the depth from which it returns, and one angle does not show that depth.
_DOUBT_OF_ONE = 0.15

Curve = Callable[[Complex], Complex]  # from sin²θ to ε, μ and u, on the first axis


@dataclass(frozen=True)
class ChannelMedium:
    """The medium that was fitted to one angle and polarization."""

    theta: float
    polarization: int
    values: Complex  # ε, μ and u, [frequency, 3]
    valid: Mask


@dataclass(frozen=True)
class _Stack:
    curves: tuple[Curve, Curve]  # for TE and TM
    thickness: float

    def s(self, wave: Incidence) -> Complex:
        both = (curve(wave.sin_theta**2 + 0j) for curve in self.curves)
        te, tm = (slab_s(Medium.of(eps, mu, u=u), self.thickness, wave) for eps, mu, u in both)
        return np.where(np.arange(4) % 2 == TE, te, tm)


def with_angles_of_stack(
    fitted: Estimate, own: ChannelMedium, media: Sequence[ChannelMedium]
) -> Measurement:
    """Return one channel's data, less the part of the beam's effect that its own medium lacks.

    `fitted` found that medium, and `media` are all those of its plane. The difference between the
    best and the next best interpolation becomes the error source `beam`.
    """
    curves = zip(*(_curves(p, own, media) for p in (TE, TM)), strict=True)
    best, other = (
        fitted.measurement.on_faces(Sample(partial(_Stack, pair), has_axes=False)).observations
        for pair in curves
    )
    changes = [new.s - x.s for new, x in zip(best, fitted.problem.data.observations, strict=True)]
    # Echoes inside a thick stack change between the angles in a way that no interpolation follows.
    gaps = [abs(cos_sin(x.theta)[0] - cos_sin(own.theta)[0]) for x in media if x.theta != own.theta]
    bench = fitted.for_other_data().with_error(changes)
    k0, sweeps = wavenumber(bench.data.frequency_hz)[:, None, None], []
    plain = fitted.measurement.on_faces().observations
    for i, (each, new) in enumerate(zip(bench.data.observations, best, strict=True)):
        share = np.minimum(k0 * each.thickness * min(gaps, default=1), 1)
        doubt = changes[i] if gaps else _DOUBT_OF_ONE * (new.s - plain[i].s)
        error = np.maximum(abs(new.s - other[i].s), share * abs(doubt))
        sweeps.append(replace(each, errors={**each.errors, "beam": error}))
    return replace(bench, data=replace(bench.data, observations=tuple(sweeps)))


def _curves(p: int, own: ChannelMedium, media: Sequence[ChannelMedium]) -> tuple[Curve, Curve]:
    """Return the best and the next best guess of one polarization's medium near `own`'s angle."""
    usable = [x for x in media if not x.theta] + [x for x in media if x.polarization == p]
    by_angle = {each.theta: each for each in usable} or {own.theta: own}
    nodes = sorted(by_angle.values(), key=lambda each: abs(each.theta - own.theta))[:3]
    x = [cos_sin(each.theta)[1] ** 2 for each in nodes]
    # Seen as a line, TE's ε is lessened by sin²θ/μ, and TM's μ by sin²θ/ε.
    lessened, divisor = (0, 1) if p == TE else (1, 0)
    y = [each.values.T.copy() for each in nodes]
    for line, sine_squared in zip(y, x, strict=True):
        line[lessened] -= sine_squared / line[divisor]

    in_air = np.zeros_like(y[0])
    in_air[lessened] = -1
    homogeneous = in_air / y[0][divisor]
    slope, rival, bend, second = homogeneous, in_air, 0 * in_air, 0.0
    if len(nodes) > 1:
        known, second = nodes[1].valid.copy(), x[1]
        slope = np.where(known, (y[1] - y[0]) / (x[1] - x[0]), slope)
        rival = np.where(known, slope + _DOUBT_OF_TWO * (slope - homogeneous), rival)
    if len(nodes) > 2:
        known &= nodes[2].valid
        bend = np.where(known, ((y[2] - y[0]) / (x[2] - x[0]) - slope) / (x[2] - x[1]), 0)
        rival = np.where(known, slope, rival)

    def curve(slope: Complex, bend: Complex) -> Curve:
        def at(sine_squared: Complex) -> Complex:
            line = [
                start + (sine_squared - x[0]) * (first + (sine_squared - second) * further)
                for start, first, further in zip(y[0], slope, bend, strict=True)
            ]
            line[lessened] = line[lessened] + sine_squared / line[divisor]
            return np.array(line)

        return at

    return curve(slope, bend), curve(rival, 0 * bend)
