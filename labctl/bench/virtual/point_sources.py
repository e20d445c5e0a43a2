"""The coupling through the holder between Gaussian beams that may be focused or spreading.

Each beam is the wave of a point source at a complex place. Through empty space, or by way of a
mirror, two such sources couple as exp(−jkR)/R, where R is their complex distance. The holder's
contents multiply that by the mean of their S over the directions around R. With b = k0·w²/2,

    S_ba = 2j·√(b_a·b_b) · exp(−j·k0·R − k0·(b_a + b_b)) / R · (⟨S⟩ − ℓ·S_rim + ℓ·τ)

Here ℓ is the part of the beams' overlap that misses the sample, by Kirchhoff's integral. S_rim is S
at the slope of the wave on the rim, and τ is what passes outside it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from labctl.arrays import Complex, Real
from labctl.bench.virtual.axes import Aim, port_fields, pose_of
from labctl.bench.virtual.holder import Contents
from labctl.physics.incidence import wavenumber

# S is taken as a polynomial through 5 × 5 real directions, in standard deviations of the spectrum.
_NODES = np.polynomial.hermite_e.hermegauss(5)[0]
_WEIGHTS_OF_MOMENTS = np.linalg.inv(np.vander(_NODES, increasing=True))
_GRID = np.array(list(product(_NODES, repeat=2)))
_CROSS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
_RIM = (np.arange(16) + 0.5) * np.pi / 32  # radians, over a quarter of the rim
_LEAST_COSINE = 0.02  # against the sample's normal; a wave that is flatter is raised to this
_NEGLIGIBLE = 1e-5  # of a coupling
_MIRROR = np.array([1, 1, -1])


@dataclass(frozen=True)
class Edge:
    """The rim of whatever the holder holds, which is a disc."""

    diameter: float  # m
    passed: float  # of the field outside it: 1 on a bare stand, and little through a screen


@dataclass(frozen=True)
class Beams:
    """The coaxial Gaussian beams that each horn can send. The first is the main one."""

    frequency_hz: Real
    waists: Real  # [frequency, beam], in metres
    distance: float  # m, from the waists to the turntable's axis

    @cached_property
    def k0(self) -> Real:
        return wavenumber(self.frequency_hz)

    @cached_property
    def ranges(self) -> Real:
        """The Rayleigh ranges [frequency, beam], in metres."""
        return np.asarray(self.k0[:, None] * self.waists**2 / 2)

    def sources(self, aim: Aim) -> Complex:
        """Give the complex places [frequency, beam, 3] of a horn's sources."""
        return np.asarray(-(self.distance + aim.setback + 1j * self.ranges[..., None]) * aim.axis)

    def falloff(self, aim: Aim) -> Complex:
        """Give α [frequency, beam], where the field at the holder is exp(−α·radius²)."""
        return np.asarray(self.k0[:, None] / 2 / (self.ranges - 1j * (self.distance + aim.setback)))


class _Ray:
    """The straight way from each of one horn's sources to each of another's, or to its image."""

    def __init__(self, beams: Beams, start: Complex, end: Complex) -> None:
        k0, ranges = beams.k0[:, None, None], beams.ranges
        apart = end[:, :, None] - start[:, None]  # [frequency, received beam, sent beam, 3]
        length: Complex = 1j * np.sqrt(-(apart**2).sum(axis=-1))
        length = np.where(np.abs(k0 * length) < 1, 1j / k0, length)  # as for a holder edge on
        facing = ranges[:, :, None] + ranges[:, None]
        # Beams that face each other couple fully if they are alike and their waists meet.
        self.coupling = 2j * np.sqrt(ranges[:, :, None] * ranges[:, None]) / length
        self.coupling *= np.exp(-1j * k0 * (length - 2 * beams.distance) - k0 * facing)
        self.matters = np.abs(self.coupling).max() > _NEGLIGIBLE
        self._heading, self._variance = apart / length[..., None], 1j / (k0 * length)

    @cached_property
    def centre(self) -> Real:
        """The real direction [frequency, 3] between the main beams."""
        return _unit(self._heading[:, 0, 0].real)

    @cached_property
    def spread(self) -> Real:
        """The size [frequency] of the main beams' standard deviation about that direction."""
        return np.asarray(abs(self._variance[:, 0, 0]) ** 0.5)

    @cached_property
    def _across(self) -> Real:
        first = _unit(np.cross([0, 1, 0], self.centre))
        return np.stack([first, np.cross(self.centre, first)], axis=1)

    def directions(self, offsets: Real) -> Real:
        """Turn offsets [frequency, node, 2] into directions, keeping the solid angle."""
        squared = np.minimum((offsets**2).sum(axis=-1, keepdims=True), 2)
        sideways = np.sqrt(1 - squared / 4) * (offsets @ self._across)
        found = (1 - squared / 2) * self.centre[:, None] + sideways
        onward = np.copysign(1, self.centre[:, None, 2])
        found[..., 2] = onward * np.maximum(onward * found[..., 2], _LEAST_COSINE)
        return _unit(found)

    def weights(self) -> Complex:
        """Give the weights [frequency, beam, beam, node] of the mean over the spectrum."""
        spread = self.spread[:, None, None, None]
        mean = self._heading @ self._across.swapaxes(1, 2)[:, None] / spread
        variance = self._variance[..., None] / spread**2
        moments = [np.ones_like(mean), mean]
        for order in range(1, len(_NODES) - 1):
            moments.append(mean * moments[-1] + order * variance * moments[-2])
        each = np.stack(moments, axis=-1) @ _WEIGHTS_OF_MOMENTS
        return np.asarray(each[..., 0, :, None] * each[..., 1, None, :]).reshape(
            *mean.shape[:3], -1
        )


def coupling(contents: Contents, beams: Beams, horns: list[Aim], edge: Edge | None) -> Complex:
    """Give S[frequency, horn, beam, TE or TM, horn, beam, TE or TM].

    Both planes lie on the turntable's axis, and the loss of a spreading wave is kept.
    """
    count, each = beams.waists.shape
    s = np.zeros((count, *(len(horns), each, 2) * 2), complex)
    for (i, receiver), (j, sender) in product(enumerate(horns), repeat=2):
        start, end = beams.sources(sender), beams.sources(receiver)
        block = np.zeros((count, each, each, 2, 2), complex)
        if receiver.side == sender.side:
            if i != j and (direct := _Ray(beams, start, end)).matters:
                block += direct.coupling[..., None, None] * _in_air(direct, sender, receiver)
            face = contents.front + sender.side * contents.depth
            end = end * _MIRROR + [0, 0, 2 * face]
        if (ray := _Ray(beams, start, end)).matters:
            mean = _mean(contents, beams, ray, sender, receiver, edge)
            block += ray.coupling[..., None, None] * mean
        s[:, i, :, :, j] = block.swapaxes(2, 3)
    return s


def leaving(
    contents: Contents, frequency_hz: Real, sender: Aim, directions: Real
) -> tuple[Complex, Complex]:
    """Give the reflected and the passed E [frequency, node, TE or TM, 3] of a horn's plane waves.

    The reflection is that on the lit face, and the transmission is relative to air.
    """
    theta, phi = pose_of(directions)
    theta = np.minimum(theta, np.degrees(np.arccos(_LEAST_COSINE)))
    s = contents.solved(frequency_hz, theta, phi, sender.side)
    s = s.reshape(*s.shape[:2], 2, 2, 2).swapaxes(-1, -2)
    launched = sender.polarizations(directions) @ port_fields(directions).swapaxes(-1, -2)
    air = np.exp(1j * wavenumber(frequency_hz)[:, None] * contents.depth * abs(directions[..., 2]))
    reflected = launched @ s[:, :, sender.side] @ port_fields(directions * _MIRROR)
    passed = launched @ s[:, :, 1 - sender.side] @ port_fields(directions)
    return reflected, passed * air[..., None, None]


def _mean(
    contents: Contents, beams: Beams, ray: _Ray, sender: Aim, receiver: Aim, edge: Edge | None
) -> Complex:
    """Give the contents' S [frequency, beam, beam, 2, 2] as each pair of beams sees it."""
    is_reflection = receiver.side == sender.side

    def seen(offsets: Real) -> Complex:
        directions = ray.directions(offsets)
        fields = leaving(contents, beams.frequency_hz, sender, directions)[not is_reflection]
        outgoing = directions * _MIRROR if is_reflection else directions
        return np.asarray(receiver.polarizations(-outgoing) @ fields.swapaxes(-1, -2))

    weights = ray.weights()
    nodes = seen(ray.spread[:, None, None] * _GRID).reshape(len(weights), 1, -1, 4)
    mean = (weights @ nodes).reshape(*weights.shape[:3], 2, 2)
    if edge is None:
        return np.asarray(mean)

    # By Kirchhoff's integral, the part of the overlap outside the rim is a wave from the rim.
    radius, squeeze = edge.diameter / 2, np.maximum(ray.centre[:, 2:] ** 2, _LEAST_COSINE**2)
    rim_squared = radius**2 / (np.cos(_RIM) ** 2 / squeeze + np.sin(_RIM) ** 2)
    falloff = beams.falloff(receiver)[:, :, None] + beams.falloff(sender)[:, None]
    outside = np.exp(-falloff[..., None] * rim_squared[:, None, None]).mean(axis=-1)
    # That wave meets the sample at the slope which the wavefront has at the rim.
    slope = np.arctan(radius * falloff[:, 0, 0].imag / beams.k0)
    lost = seen(2 * np.sin(slope / 2)[:, None, None] * _CROSS).mean(axis=1)[:, None, None]
    if not is_reflection:
        lost = lost - edge.passed * _in_air(ray, sender, receiver)
    return np.asarray(mean - outside[..., None, None] * lost)


def _in_air(ray: _Ray, sender: Aim, receiver: Aim) -> Real:
    """Give how the horns' polarizations match along a ray, [frequency, 1, 1, 2, 2]."""
    sent, caught = sender.polarizations(ray.centre), receiver.polarizations(-ray.centre)
    return np.asarray(caught @ sent.swapaxes(1, 2))[:, None, None]


def _unit(vectors: Real) -> Real:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30))
