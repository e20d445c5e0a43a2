"""The far field of two slots in a ground plane, behind a superstrate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.incidence import Incidence, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.network import quadrants
from labctl.physics.stack import Layer, Part, stack_s


@dataclass(frozen=True)
class DoubleSlot:
    """Two slots along x, fed in phase, with sinusoidal fields. Lengths are in metres."""

    length: float
    width: float
    separation: float  # along y, between their centres
    height: float  # of air, up to the superstrate's back face

    def patterns(
        self, superstrate: Sequence[Part], frequency_hz: float, theta: Real
    ) -> tuple[Real, Real]:
        """Return the E-plane (y–z) and the H-plane (x–z) in dB from broadside, at θ under 90°.

        By reciprocity, each is the slots' spectrum times the current that a plane wave from that
        direction drives into the ground plane (docs/derivations.md).
        """
        sin = np.sin(np.radians(np.append(0.0, theta)))
        k0 = wavenumber(np.full(len(sin), frequency_hz))
        parts = [*superstrate, Layer(Medium.of(), self.height)]
        e_wave, h_wave = Incidence(k0, sin, 90.0), Incidence(k0, sin, 0.0)

        across = np.sinc(k0 * sin * self.width / (2 * np.pi))
        e_plane = across * np.cos(k0 * sin * self.separation / 2) * _arriving(parts, e_wave)[1]
        # (cos(kx·l/2) − cos(k0·l/2))/(k0² − kx²) as a product, which has no 0/0.
        along = np.prod([np.sinc(k0 * self.length * (1 + x) / (4 * np.pi)) for x in (sin, -sin)], 0)
        h_plane = along * h_wave.cos_theta * _arriving(parts, h_wave)[0]
        return _from_broadside(e_plane), _from_broadside(h_plane)


def _arriving(parts: Sequence[Part], wave: Incidence) -> tuple[Complex, Complex]:
    """Return the TE and TM waves that reach metal behind the parts, for unit incident waves."""
    _, _, through, back = quadrants(stack_s(parts, wave))
    arriving = back.plus(1).inverse() @ through
    return arriving.a, arriving.d


def _from_broadside(field: Complex) -> Real:
    return np.asarray(20 * np.log10(np.maximum(abs(field[1:] / field[0]), 1e-15)))
