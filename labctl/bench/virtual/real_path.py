"""The way from one horn's aperture to the other's on a real bench.

Each horn has two modes, which its lens or its rim reflects into each other. A calibration sees
one mode only, so it cannot remove all of the echoes between the horns and the sample.
"""

import numpy as np
import scipy

from labctl.arrays import Complex, Real
from labctl.bench.config.simulation import Simulation
from labctl.bench.virtual.axes import Stance, aims
from labctl.bench.virtual.holder import Contents
from labctl.bench.virtual.horns import BEAM_EFFICIENCY, HORN_DISTANCE
from labctl.bench.virtual.point_sources import Beams, Edge, coupling
from labctl.bench.virtual.room import Room
from labctl.data.schemas.beam import BeamSpec
from labctl.physics.incidence import SPEED_OF_LIGHT
from labctl.physics.network import move_planes

# In metres, on a bench for X band.
_LENS_DISTANCE = (0.35, 0.5)  # from the reference plane
_PHASE_CENTRE = 0.05  # behind the aperture of a plain horn
_PLAIN_WAIST = 0.9  # wavelengths, which gives a gain of 18 dB
_SCREEN = 0.02  # of the field that meets an absorbing screen and passes it
_UNLIKE = 0.3  # by which the higher modes of the two horns differ

# A narrower and a wider Gaussian together hold only Laguerre–Gauss modes of even order. Less the
# main beam, they are a mode that changes neither the power of that beam nor its best waist.
_RATIO = 1.6
_WAISTS = np.array([1, 1 / _RATIO, _RATIO])
_OVERLAPS = 2 / (_WAISTS[:, None] / _WAISTS + _WAISTS / _WAISTS[:, None])
_HIGHER = np.array([-2 * _OVERLAPS[0, 1], 1, 1])
_MODES = np.array([[1, 0, 0], _HIGHER / np.sqrt(_HIGHER @ _OVERLAPS @ _HIGHER)]).T  # [beam, mode]


class RealPath:
    """The lenses, the holder and the room. `scale` is the bench's size over one for X band."""

    def __init__(
        self, simulation: Simulation, beam: BeamSpec, size: float | None, scale: float
    ) -> None:
        random = np.random.default_rng([simulation.seed, 2])
        self._simulation, self._beam = simulation, beam
        self._edge = Edge(size, _SCREEN if simulation.screen else 1.0) if size else None
        self._distance = (beam.distance or 0.0) / 2
        self._lens, self._aperture = scale * random.uniform(*_LENS_DISTANCE), scale * HORN_DISTANCE
        if self._distance:  # the aperture's rim stands in for the lens
            depth = min(scale * _PHASE_CENTRE, self._distance / 4)
            self._lens = self._aperture = self._distance - depth
        self._room = Room(random, self._aperture, scale)
        phases = np.exp(2j * np.pi * random.random((2, 5)))
        higher = simulation.level("higher_modes") * phases[0, 0] * (1 + _UNLIKE / 2 * phases[:, 1])
        self._feeds = [np.array([[1], [x]]) / np.hypot(1, abs(x)) for x in higher]
        echo = simulation.level("horn_echo")
        self._reflections = [echo * np.array([[a, b], [b, c]]) for a, b, c in phases[:, 2:]]

    def s(self, contents: Contents, frequency_hz: Real, stance: Stance, horns: int = 2) -> Complex:
        """Give S[frequency, 4, 4] between the apertures. With one horn, the rest is zero."""
        beams, count = self._beams(frequency_hz), len(frequency_hz)
        between = coupling(contents, beams, aims(contents, stance)[:horns], self._edge)
        modes = np.kron(np.eye(horns), np.kron(_MODES, np.eye(2)))
        between = modes.T @ between.reshape(count, len(modes), -1) @ modes
        air = BEAM_EFFICIENCY**2 * np.exp(-2j * beams.k0 * self._lens)[:, None, None]
        s = np.zeros((count, 4, 4), complex)
        s[:, : 2 * horns, : 2 * horns] = self._through_lenses(air * between, horns)

        level = self._simulation.level
        echoes = level("room_echo") * self._room.echoes(contents, frequency_hz, stance)
        echoes += level("stand_echo") * self._room.stand(frequency_hz, stance)
        # Their levels are stated against the empty path, which loses where the wave spreads.
        empty = 1 / np.hypot(1, self._distance / beams.ranges[:, 0, None, None])
        s[:, : 2 * horns, : 2 * horns] += (air * empty * echoes)[:, : 2 * horns, : 2 * horns]
        return move_planes(s, beams.k0, *[self._aperture - self._lens] * 2)

    def _beams(self, frequency_hz: Real) -> Beams:
        waist = self._simulation.waist(self._beam, frequency_hz)
        if waist is None:
            waist = _PLAIN_WAIST * SPEED_OF_LIGHT / frequency_hz
        return Beams(frequency_hz, waist[:, None] * _WAISTS, self._distance)

    def _through_lenses(self, between: Complex, horns: int) -> Complex:
        """Close the modes' S with the lenses, which lose nothing, and feed it from the horns."""
        feeds, back = (
            np.kron(scipy.linalg.block_diag(*each[:horns]), np.eye(2))
            for each in (self._feeds, self._reflections)
        )
        identity = np.eye(len(back))
        # SciPy 1.14 returns extended precision, which NumPy cannot solve with.
        entering = scipy.linalg.sqrtm(identity - back @ back.conj()).astype(complex) @ feeds
        returning = np.linalg.solve(identity - between @ back, between @ entering)
        return np.asarray(entering.T @ returning - feeds.T @ back.conj() @ feeds)
