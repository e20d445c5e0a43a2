"""Two like broken rings on one axis.

Numbers in brackets are the equations of Simovski, Belov and He.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.incidence import SPEED_OF_LIGHT, wavenumber
from labctl.physics.roots import root_between

SPACINGS = (1e-5, 2.0)  # in radii: the range in which the resonance rises with the spacing


@dataclass(frozen=True)
class SplitRing:
    """A split ring is that pair. Lengths are in metres, and so are L/μ0 and C/ε0."""

    radius: float  # to the middle of the strip
    width: float
    spacing: float

    @classmethod
    def resonant_at(cls, frequency_hz: float, radius: float, width: float) -> "SplitRing":
        """Return the ring with that magnetic resonance, which must lie within `reach`."""
        ring = cls(radius, width, radius)

        def miss(radii: float) -> float:
            return replace(ring, spacing=radii * radius).magnetic_resonance_hz - frequency_hz

        return replace(ring, spacing=radius * root_between(miss, *SPACINGS))

    @classmethod
    def reach(cls, radius: float, width: float) -> tuple[float, float]:
        """Return the lowest and the highest magnetic resonance that a spacing can give, in Hz."""
        low, high = (cls(radius, width, each * radius).magnetic_resonance_hz for each in SPACINGS)
        return low, high

    @property
    def inductance(self) -> float:
        return self.radius * (math.log(32 * self.radius / self.width) - 2)

    @property
    def mutual_inductance(self) -> float:
        xi = self.spacing / (2 * self.radius)
        return self.radius * ((1 + 0.75 * xi**2) * math.log(4 / xi) - 2)

    @property
    def capacitance(self) -> float:
        return math.pi * self.radius * self.width / (2 * self.spacing)

    @property
    def magnetic_resonance_hz(self) -> float:
        """Return the resonance of like currents in the two loops, by (11)."""
        return self._resonance_hz(self.inductance + self.mutual_inductance)

    @property
    def electric_resonance_hz(self) -> float | None:
        """Return the resonance of opposed currents, or None where the formulas give M ≥ L."""
        opposed = self.inductance - self.mutual_inductance
        return self._resonance_hz(opposed) if opposed > 0 else None

    def _resonance_hz(self, inductance: float) -> float:
        return SPEED_OF_LIGHT / (2 * math.pi * math.sqrt(inductance * self.capacitance))

    def detuning(self, frequency_hz: Real) -> Real:
        """Return μ0·Re(1/a_mm) of (12), in 1/m³."""
        strength = (self.inductance + self.mutual_inductance) / (2 * math.pi**2 * self.radius**4)
        return np.asarray(strength * ((self.magnetic_resonance_hz / frequency_hz) ** 2 - 1))

    def polarizability(self, frequency_hz: Real) -> Complex:
        """Return a_mm/μ0 of a lone particle in m³, with the radiation loss of (13)."""
        radiation = wavenumber(frequency_hz) ** 3 / (6 * np.pi)
        return np.asarray(1 / (self.detuning(frequency_hz) + 1j * radiation))
