"""The way from one horn's aperture to the other's on an ideal bench, where each has one mode."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real
from labctl.bench.config.simulation import Simulation
from labctl.bench.virtual.axes import Stance
from labctl.bench.virtual.gaussian_beam import beam_s, spilled_power
from labctl.bench.virtual.holder import Contents
from labctl.bench.virtual.horns import BEAM_EFFICIENCY, HORN_DISTANCE, reciprocal
from labctl.bench.virtual.plane_wave import plane_wave_s
from labctl.data.schemas.beam import BeamSpec
from labctl.physics.incidence import FRONT, wavenumber
from labctl.physics.network import move_planes

_NO_SPILL = 1e-8  # of the beam's power, far below the noise


@dataclass(frozen=True)
class IdealPath:
    """A plane wave or a Gaussian beam through the holder, and a stray coupling past it."""

    simulation: Simulation
    beam: BeamSpec | None
    size: float | None  # m, the sample's diameter
    stray: Complex  # [2, 2], from horn to horn

    def s(
        self,
        contents: Contents,
        frequency_hz: Real,
        stance: Stance,
        horns: int,
        around: Contents | None,
    ) -> Complex:
        """Give S[frequency, 4, 4] between the apertures. `around` is met beyond a sample's rim."""
        s = self._coupling(contents, frequency_hz, stance, around)
        if horns == 1:  # an absorbing wall stands in the place of the other
            s = reciprocal(s[:, FRONT, FRONT], *np.zeros((2, 2, 2), complex))
        k0 = wavenumber(frequency_hz)
        s = move_planes(s, k0, HORN_DISTANCE, HORN_DISTANCE)
        chord = 2 * HORN_DISTANCE * np.cos(np.radians(stance.arm) / 2)
        stray = self.stray * np.exp(-1j * k0 * (chord + 0.05))[:, None, None]
        return BEAM_EFFICIENCY**2 * s + reciprocal(0 * stray, stray, 0 * stray)

    def _coupling(
        self, contents: Contents, frequency_hz: Real, stance: Stance, around: Contents | None
    ) -> Complex:
        """Give S between the horns' beams, with both planes on the turntable's axis."""
        angles, travel = stance[:3], stance.travel
        if (waist := self.simulation.waist(self.beam, frequency_hz)) is None:
            s = plane_wave_s(contents, frequency_hz, *angles)
            return move_planes(s, wavenumber(frequency_hz), 0, travel)
        s = beam_s(contents, frequency_hz, waist, angles, travel)
        if around is None or not self.size:
            return s
        if (spill := spilled_power(self.size, waist, stance.turntable)).max() < _NO_SPILL:
            return s
        missing = beam_s(around, frequency_hz, waist, angles, travel)
        return np.asarray(s + spill[:, None, None] * (missing - s))
