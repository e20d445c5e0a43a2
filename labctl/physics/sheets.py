"""Sheets that tell x from y, and arrays of patches; see docs/derivations.md."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.adl_sums import dipole_correction
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, Incidence, cos_sin
from labctl.physics.medium import Value
from labctl.physics.network import cascade


@dataclass(frozen=True)
class TensorSheet:
    """A tensor sheet has impedances in Ω per square along x and y. None carries no current."""

    x: Value | None
    y: Value | None

    @property
    def thickness(self) -> float:
        return 0.0

    def s(self, wave: Incidence) -> Complex:
        return cascade(_strips(self.x, -wave.phi, wave), _strips(self.y, 90 - wave.phi, wave))


@dataclass(frozen=True)
class PatchArray:
    """A patch array is square resistive patches, as a resistance in series with their gaps.

    The capacitance is that of a grating of strips, less what the crossing gaps take off. Its fall
    with angle in TE is van Schelven and Cavallo (2). Both hold for a period well below the
    wavelength.
    """

    period: float  # m
    size: float  # m
    resistance: float  # Ω per square of the film
    eps: Value  # the mean of the two media that touch it

    @property
    def thickness(self) -> float:
        return 0.0

    def s(self, wave: Incidence) -> Complex:
        gap = 1 - self.size / self.period
        grating = -2 / np.pi * wave.k0 * self.period * np.log(np.sin(np.pi / 2 * gap))
        susceptance = grating * dipole_correction(gap, gap, 1.0)
        te, tm = (
            self.resistance * (self.period / self.size) ** 2
            + FREE_SPACE_IMPEDANCE / (1j * susceptance * eps)
            for eps in (self.eps - wave.sin_theta**2 / 2, self.eps)
        )
        return cascade(_strips(te, 90, wave), _strips(tm, 0, wave))


def _strips(impedance: Value | None, degrees: Real | float, wave: Incidence) -> Complex:
    """Return the S of a sheet that conducts one way only, that far from the plane of incidence.

    Unlike an admittance matrix, this form is exact for a perfect conductor.
    """
    r = np.zeros((*wave.sin_theta.shape, 2, 2), complex)
    if impedance is not None:
        (cos, sin), root = cos_sin(degrees), np.sqrt(wave.cos_theta)
        along = np.stack([sin / root, cos * root], axis=-1)  # E there, of a unit TE and TM wave
        load = 2 * impedance / FREE_SPACE_IMPEDANCE + np.sum(along**2, axis=-1)
        r -= along[..., :, None] * along[..., None, :] / load[..., None, None]
    t = r + np.eye(2)
    return np.block([[r, t], [t, r]])
