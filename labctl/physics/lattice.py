"""A lattice of wires along x and split rings, for waves along z.

Numbers in brackets are the equations of Simovski, Belov and He. Their (29), (35) and (36) are
misprinted; the forms here follow from their (27), (28) and (30), as docs/periodic.md gives them.
"""

import math
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.physics.incidence import SPEED_OF_LIGHT, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.roots import root_between
from labctl.physics.split_ring import SplitRing

_HOLE_RADIUS = 1 / 1.438  # in periods, of the hole that a dipole leaves in its own grid
_SLOPE_STEP = 1e-7


@dataclass(frozen=True)
class WireRingLattice:
    """The lattice has the periods a, b and d along x, y and z. Lengths are in metres."""

    a: float
    b: float
    d: float
    wire_radius: float
    ring: SplitRing

    def _wire_term(self, k: Real) -> Real:
        """Return W, a grid of wires' reactance over η/2, from (21) and (26)."""
        return k * self.b / np.pi * math.log(self.b / (2 * np.pi * self.wire_radius))

    def dispersion(self, frequency_hz: Real) -> tuple[Real, Real]:
        """Return the numerator and the denominator of cos βd, neither of which has a pole."""
        k, area = wavenumber(frequency_hz), self.a * self.b
        hole = k * math.sqrt(area) * _HOLE_RADIUS
        q = (np.cos(hole) / hole - np.sin(hole)) / 2
        u, w = 2 * area / k * self.ring.detuning(frequency_hz) - q, self._wire_term(k)
        return (u * w + 1) * np.cos(k * self.d) + (u - w) * np.sin(k * self.d), u * w - 1

    def bloch_cosine(self, frequency_hz: Real) -> Real:
        """Return cos βd of the wave with E along the wires."""
        numerator, denominator = self.dispersion(frequency_hz)
        return numerator / denominator

    def bloch_phase(self, frequency_hz: Real) -> Complex:
        """Return βd in the first zone: its real part lies in [0, π], and it decays along z."""
        phase = np.arccos(self.bloch_cosine(frequency_hz) + 0j)
        return np.asarray(phase.real - 1j * abs(phase.imag))

    def group_velocity(self, frequency_hz: Real) -> Real:
        """Return dω/dβ over c for β > 0: negative for a backward wave, NaN where none travels."""
        cosine = self.bloch_cosine(frequency_hz)
        above, below = (self.bloch_cosine(frequency_hz * (1 + x * _SLOPE_STEP)) for x in (1, -1))
        sine = np.sqrt(np.where(abs(cosine) <= 1, 1 - cosine**2, np.nan))
        return sine * wavenumber(frequency_hz) * self.d * 2 * _SLOPE_STEP / (below - above)

    def parameters(self, frequency_hz: Real) -> tuple[Complex, Complex]:
        """Return εxx and μt by (32) to (34). They are real only where `is_homogeneous`."""
        k, phase = wavenumber(frequency_hz), self.bloch_phase(frequency_hz)
        kd = k * self.d
        alpha = -np.sin(phase) / (np.sin(kd) + self._wire_term(k) * (np.cos(kd) - np.cos(phase)))
        index = phase / kd
        impedance = (index + alpha) / (1 + alpha * index)
        return index / impedance, index * impedance

    @property
    def first_spatial_resonance_hz(self) -> float:
        """Return the frequency at which the longest period is half a wavelength."""
        return SPEED_OF_LIGHT / (2 * max(self.a, self.b, self.d))

    def is_homogeneous(self, frequency_hz: Real) -> Mask:
        """Return where a medium can describe it: no complex modes, and no spatial resonance."""
        is_fine = frequency_hz < self.first_spatial_resonance_hz
        return is_fine & (self.bloch_cosine(frequency_hz) >= -1)

    def medium(self, frequency_hz: Real) -> Medium:
        eps, mu = self.parameters(frequency_hz)
        return Medium.of([eps, 1, 1], [1, mu, mu])

    @property
    def plasma_hz(self) -> float:
        """Return the frequency at which the wires alone begin to pass: W·tan(kd/2) = 1."""
        slope = float(self._wire_term(np.array(1 / self.d)))
        kd = root_between(lambda x: slope * x * math.sin(x / 2) - math.cos(x / 2), 0, math.pi)
        return kd * SPEED_OF_LIGHT / (2 * math.pi * self.d)

    def quasi_static(self, frequency_hz: Real) -> tuple[Real, Real]:
        """Return the ε of the wires alone, (1), and the μ of the rings alone, (3)."""
        cell = self.a * self.b * self.d
        mu = 1 + 1 / (cell * self.ring.detuning(frequency_hz) - 1 / 3)
        return 1 - (self.plasma_hz / frequency_hz) ** 2, mu
