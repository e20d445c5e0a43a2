"""The plane wave that lights a sample, and the port order of its S."""

import math
from dataclasses import dataclass
from typing import overload

import numpy as np

from labctl.arrays import Index, Real

SPEED_OF_LIGHT = 299_792_458.0  # m/s
FREE_SPACE_IMPEDANCE = 376.730313412  # Ω

TE, TM = 0, 1
FRONT, BACK = slice(0, 2), slice(2, 4)
# Masks over a 4×4 S.
IS_TRANSMISSION = np.kron(1 - np.eye(2), np.ones((2, 2))).astype(bool)
IS_FRONT_REFLECTION = np.kron([[1, 0], [0, 0]], np.ones((2, 2))).astype(bool)
IS_CROSS_POLARIZED = np.kron(np.ones((2, 2)), 1 - np.eye(2)).astype(bool)


def wavenumber(frequency_hz: Real) -> Real:
    """Return the wavenumber k0 of free space, in rad/m."""
    return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT


@overload
def cos_sin(degrees: float) -> tuple[float, float]: ...
@overload
def cos_sin(degrees: Real) -> tuple[Real, Real]: ...
def cos_sin(degrees: Real | float) -> tuple[Real | float, Real | float]:
    """Return an angle's cosine and sine.

    For one angle they are exact at right angles, so that TE and TM decouple in a principal plane.
    """
    if isinstance(degrees, np.ndarray):
        return np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    radians = math.radians(degrees)
    cos, sin = math.cos(radians), math.sin(radians)
    return (float(round(cos)), float(round(sin))) if degrees % 90 == 0 else (cos, sin)


@dataclass(frozen=True)
class Incidence:
    """An incidence is the tangential wave vector k0·sinθ·(cosφ, sinφ) at each frequency."""

    k0: Real
    sin_theta: Real
    phi: Real | float  # degrees; it changes with frequency only in the plane waves of a beam
    is_uniform: bool = False  # known to have one θ at every frequency

    @classmethod
    def at(
        cls, frequency_hz: Real, theta: float = 0.0, phi: float = 0.0, cutoff_hz: float = 0.0
    ) -> "Incidence":
        """Return the wave of a pose in degrees, or a guide's TE10 mode: TE with sinθ = cutoff/f."""
        sin_theta = cos_sin(theta)[1] + cutoff_hz / frequency_hz
        return cls(wavenumber(frequency_hz), sin_theta, phi, not cutoff_hz)

    @property
    def cos_theta(self) -> Real:
        return np.sqrt(1 - self.sin_theta**2)

    @property
    def kz(self) -> Real:
        """Return the normal wavenumber of the empty fixture, in rad/m."""
        return self.k0 * self.cos_theta

    def take(self, points: Index) -> "Incidence":
        """Return the same wave at some of its frequencies."""
        phi = self.phi[points] if isinstance(self.phi, np.ndarray) else self.phi
        return Incidence(self.k0[points], self.sin_theta[points], phi, self.is_uniform)
