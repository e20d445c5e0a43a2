"""The schema of the lattice of wires and split rings."""

import math
from collections.abc import Iterable
from typing import Self

from pydantic import Field, model_validator

from labctl.arrays import Real
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import Frequency, Thickness
from labctl.physics.incidence import cos_sin
from labctl.physics.lattice import WireRingLattice
from labctl.physics.lattice_bands import Bands
from labctl.physics.split_ring import SPACINGS, SplitRing
from labctl.physics.stack import Layer

_THICKEST_WIRE = 0.1  # its radius, in periods


class Ring(Section):
    """A ring states the spacing of its two loops, or else the resonance that is to set it."""

    diameter: Thickness  # the outer one
    width: Thickness
    spacing: Thickness | None = None
    resonance: Frequency | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if 2 * self.width >= self.diameter:
            raise Misplaced("leaves no hole; make it less than half the diameter", "width")
        if (self.spacing is None) == (self.resonance is None):
            raise ValueError("give either the loops' spacing or the wanted resonance")
        if self.spacing and self.spacing > SPACINGS[1] * self._radius:
            raise Misplaced("is more than the ring's mean diameter; check the units", "spacing")
        low, high = SplitRing.reach(self._radius, self.width)
        if self.resonance and not low <= self.resonance <= high:
            raise Misplaced(
                f"this ring reaches only {low / 1e9:.3g} to {high / 1e9:.3g} GHz; "
                "change its diameter",
                "resonance",
            )
        return self

    @property
    def _radius(self) -> float:
        return (self.diameter - self.width) / 2

    @property
    def particle(self) -> SplitRing:
        if self.resonance:
            return SplitRing.resonant_at(self.resonance, self._radius, self.width)
        return SplitRing(self._radius, self.width, self.spacing or 0.0)


class Lattice(Section):
    """A lattice has wires along x, and the periods a, b and d along x, y and z."""

    a: Thickness
    b: Thickness
    d: Thickness
    wire_radius: Thickness
    ring: Ring
    cells: int = Field(default=1, ge=1, le=10_000)  # along z

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.ring.diameter >= min(self.a, self.b, self.d):
            raise Misplaced("must be less than each period, or the rings touch", "ring", "diameter")
        if self.wire_radius >= self.b / (2 * math.pi):
            raise Misplaced("the model needs thin wires; make it less than b/2π", "wire_radius")
        return self

    @property
    def crystal(self) -> WireRingLattice:
        return WireRingLattice(self.a, self.b, self.d, self.wire_radius, self.ring.particle)

    @property
    def thickness(self) -> float:
        """Return its thickness in metres."""
        return self.cells * self.d

    def at(self, frequency_hz: Real) -> Layer:
        """Return the homogenized slab at those frequencies."""
        return Layer(self.crystal.medium(frequency_hz), self.thickness)

    def warnings(self, frequency_hz: Real, poses: Iterable[tuple[float, float]] = ()) -> list[str]:
        """Return where the slab does not stand for the lattice. `poses` holds θ and φ."""
        crystal, found = self.crystal, []
        start, stop = float(frequency_hz.min()), float(frequency_hz.max())
        limit_hz = crystal.first_spatial_resonance_hz
        if start < limit_hz:
            found += [
                f"From {low / 1e9:.5g} to {high / 1e9:.5g} GHz the lattice has complex modes, so "
                "homogenization is not allowed: no ε and μ describe it there."
                for low, high in Bands.between(crystal, start, min(stop, limit_hz)).of_kind(
                    "complex"
                )
            ]
        if stop >= limit_hz:
            found.append(
                f"Above {limit_hz / 1e9:.5g} GHz a period of the lattice is over half a "
                "wavelength, so homogenization is not allowed."
            )
        oblique = [phi for theta, phi in poses if theta]
        if any(cos_sin(phi)[0] for phi in oblique):
            found.append(
                "A wave that travels partly along the wires meets spatial dispersion, which the "
                "homogenized slab lacks. Keep to theta 0, or to phi 90."
            )
        if oblique and self.b != self.d:
            found.append("With b unlike d, the lattice's ε and μ hold only at normal incidence.")
        return found + self._geometry_warnings(crystal.ring)

    def _geometry_warnings(self, ring: SplitRing) -> list[str]:
        doubts = {
            "The rings' interaction is known for a = b, and is estimated here from a square grid "
            "of the same area.": self.a != self.b,
            "With d under a or b, the near fields between the grids matter, and the model leaves "
            "them out.": self.d < max(self.a, self.b),
            "The wires' radius is over a tenth of b, and the model is for thin wires.": (
                self.wire_radius > _THICKEST_WIRE * self.b
            ),
            "The loops are further apart than they are wide, so the parallel-plate capacitance is "
            "too small and a real ring resonates lower.": ring.spacing > ring.width,
            "The loops are so close that the formula for their mutual inductance exceeds their "
            "own, so a real ring's resonance will differ. Check it with a field solver.": (
                ring.electric_resonance_hz is None
            ),
        }
        return [message for message, applies in doubts.items() if applies]
