"""Sheets that tell x from y, patch arrays, metasurfaces and wires; see docs/derivations.md."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.adl_sums import dipole_correction
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, Incidence, cos_sin
from labctl.physics.medium import Entries, Medium, Value
from labctl.physics.network import cascade, from_quadrants, sparse_quadrants
from labctl.physics.stack import Layer, Part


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


@dataclass(frozen=True)
class Metasurface:
    """A sheet whose polarization per area is χ·(E, h), with the fields averaged over its sides.

    These are the generalized sheet transition conditions.
    """

    medium: Medium  # χ in metres, laid out as M is
    thickness: float = 0.0  # m between the planes; the sheet lies half way

    def s(self, wave: Incidence) -> Complex:
        # (I − X)/(I + X) takes the even and the odd waves that arrive to those that leave.
        x, delay = sheet_response(self.medium, wave), np.exp(-1j * wave.kz * self.thickness)
        a, b, c, d = sparse_quadrants(x)
        odd = d.plus(1).inverse()
        if all(row // 2 == column // 2 for row, column in x):
            even = a.plus(1).inverse()
            r, t = (even - odd) * delay, (even + odd).plus(-1) * delay
            return from_quadrants(r, t, t, r)
        even = (a - b @ odd @ c).plus(1).inverse()
        to_even, to_odd = even @ b @ odd * -1, odd @ c @ even * -1
        odd = odd - to_odd @ b @ odd
        r, t = even - odd, (even + odd).plus(-1)
        of_r, of_t = to_even - to_odd, to_even + to_odd
        return from_quadrants(*(x * delay for x in (r + of_r, t - of_t, t + of_t, r - of_r)))


def sheet_response(chi: Medium, wave: Incidence) -> Entries:
    """Return X = (jk0/2)·Vᵀ·χ·V, for the even and then the odd waves in TE and TM.

    V holds their fields on the sheet. Even waves arrive alike from both sides, and leave only Ex,
    Ey and hz there. Odd ones arrive with opposite signs, and leave the other three.
    """
    (cos, sin), root = cos_sin(wave.phi), np.sqrt(wave.cos_theta)
    normal = wave.sin_theta / root
    fields = (
        {0: -sin / root, 1: cos * root},
        {0: cos / root, 1: sin * root},
        {3: -normal},
        {2: -cos * root, 3: -sin / root},
        {2: -sin * root, 3: cos / root},
        {0: normal},
    )
    x: Entries = {}
    for (row, column), value in chi.entries.items():
        for (i, left), (j, right) in product(fields[row].items(), fields[column].items()):
            x[i, j] = x.get((i, j), 0) + value * (0.5j * wave.k0 * left * right)
    return x


@dataclass(frozen=True)
class Nonlocal:
    """A layer or a metasurface of wires, whose current depends on the wave vector along them."""

    part: Part
    axis: str  # x or y
    beta: Value  # 0 for a local medium, and 1 for perfect wires in air

    @property
    def thickness(self) -> float:
        return self.part.thickness

    def s(self, wave: Incidence) -> Complex:
        part, i = self.part, "xy".index(self.axis)
        assert isinstance(part, Layer | Metasurface)
        vacuum = int(isinstance(part, Layer))
        own = (part.medium.entries[i, i] - vacuum) / (1 - self.beta * share_along(wave, self.axis))
        return replace(part, medium=Medium({**part.medium.entries, (i, i): vacuum + own})).s(wave)


def share_along(wave: Incidence, axis: str) -> Real:
    """Return (k/k0)² along x or y."""
    return np.asarray((wave.sin_theta * cos_sin(wave.phi)["xy".index(axis)]) ** 2)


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
