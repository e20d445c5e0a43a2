"""Artificial dielectric layers of rectangular patches.

Numbers in brackets are the equations of van Schelven and Cavallo.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.adl_sums import dipole_correction, facing_sum, outer_sum
from labctl.physics.blocks import Block
from labctl.physics.incidence import Incidence, cos_sin
from labctl.physics.medium import Medium
from labctl.physics.network import from_quadrants
from labctl.physics.stack import Layer, Part, stack_s


@dataclass(frozen=True)
class Slots:
    """The slots that run along one axis. Lengths are along the other, in metres."""

    period: float
    gaps: tuple[float, ...]  # one for each layer
    shifts: tuple[float, ...]  # from each layer to the next

    def corrections(self, crossing: "Slots") -> Real:
        """Return each layer's connected-dipole factor, [layer]."""
        p = self.period
        pairs = zip(self.gaps, crossing.gaps, strict=True)
        return np.array([dipole_correction(w / p, c / p, crossing.period / p) for w, c in pairs])


@dataclass(frozen=True)
class PatchSheet:
    """A patch sheet is one layer of patches. Each susceptance is B/(ωε0), in metres."""

    b_x: complex  # of the slots along x, which a field along y crosses
    b_y: complex
    loop: complex  # Bx·By/(Bx + By) in vacuum, for no dielectric changes a magnetic moment

    @property
    def thickness(self) -> float:
        return 0.0

    def admittance(self, wave: Incidence) -> Block:
        """Return η0·Y between TE and TM: (1) and (2), with the coupling's sign for our e_TE."""
        cos, sin = cos_sin(wave.phi)
        jk0 = np.asarray(1j * wave.k0, complex)
        te = self.b_x * cos**2 + self.b_y * sin**2 - self.loop * wave.sin_theta**2
        coupling = jk0 * (sin * cos * (self.b_x - self.b_y))
        return Block(jk0 * te, coupling, coupling, jk0 * (self.b_x * sin**2 + self.b_y * cos**2))

    def s(self, wave: Incidence) -> Complex:
        y, cos = self.admittance(wave), wave.cos_theta
        t = (Block(y.a / cos, y.b, y.c, y.d * cos) * 0.5).plus(1).inverse()
        return from_quadrants(t.plus(-1), t, t, t.plus(-1))


@dataclass(frozen=True)
class PatchStack:
    """A patch stack is layers of patches in a host, from the front. Lengths are in metres."""

    along_x: Slots  # py, wx and sy
    along_y: Slots  # px, wy and sx
    spacings: tuple[float, ...]
    is_corrected: bool = True
    host: complex = 1
    margins: tuple[float, float] = (0.0, 0.0)  # of host, before the first layer and after the last
    outside: tuple[complex, complex] = (1, 1)  # the ε that near fields meet beyond each face

    @property
    def thickness(self) -> float:
        return sum(self.spacings) + sum(self.margins)

    @cached_property
    def susceptances(self) -> Complex:
        """Return B/(ωε0) in metres, [slots along x or y, layer]."""
        x, y = self.along_x, self.along_y
        plain = np.array([self._coupled(x), self._coupled(y)])
        return plain * self.corrections if self.is_corrected else plain

    @property
    def corrections(self) -> Real:
        """Return the connected-dipole factors, laid out like `susceptances`."""
        x, y = self.along_x, self.along_y
        return np.array([x.corrections(y), y.corrections(x)])

    @property
    def static_permittivity(self) -> Complex:
        """Return εx and εy over the whole thickness, as the frequency goes to zero."""
        return np.asarray(self.host + self.susceptances.sum(axis=1)[::-1] / self.thickness)

    def _coupled(self, slots: Slots) -> Complex:
        """Return (5) to (7), with each side of a layer weighted by the ε on that side."""
        p = slots.period
        gaps, sums = [w / p for w in slots.gaps], np.zeros(len(slots.gaps), complex)
        for n, (spacing, shift) in enumerate(zip(self.spacings, slots.shifts, strict=True)):
            for own, other in ((n, n + 1), (n + 1, n)):
                sums[own] += self.host * facing_sum(gaps[own], gaps[other], spacing / p, shift / p)
        for n, margin, outside in zip((0, -1), self.margins, self.outside, strict=True):
            sums[n] += outer_sum(gaps[n], margin / p, self.host, outside)
        return np.asarray(sums * (p / np.pi), complex)

    @cached_property
    def sheets(self) -> list[PatchSheet]:
        x, y = replace(self, host=1, outside=(1, 1)).susceptances
        return [PatchSheet(*each) for each in zip(*self.susceptances, x * y / (x + y), strict=True)]

    def s(self, wave: Incidence) -> Complex:
        host = Medium.of(complex(self.host))
        parts: list[Part] = [Layer(host, self.margins[0])]
        for sheet, depth in zip(self.sheets, (*self.spacings, self.margins[1]), strict=True):
            parts += [sheet, Layer(host, depth)]
        return stack_s(parts, wave)
