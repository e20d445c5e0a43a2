"""A lattice's bands. Their edges are roots, so no band is too narrow to see."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from labctl.arrays import Mask, Real
from labctl.physics.lattice import WireRingLattice
from labctl.physics.roots import root_between

Span = tuple[float, float]  # Hz

_SCAN_POINTS = 2001
_BAND_POINTS = 200


@dataclass(frozen=True)
class Bands:
    """The bands of a lattice between two frequencies."""

    lattice: WireRingLattice
    frequency_hz: Real  # a grid that resolves each of them

    @classmethod
    def between(cls, lattice: WireRingLattice, start: float, stop: float) -> "Bands":
        scan, edges = np.geomspace(start, stop, _SCAN_POINTS), {start, stop}
        edges.update(_roots(lambda frequency_hz: lattice.dispersion(frequency_hz)[1], scan))
        for cosine in (1, -1):

            def miss(frequency_hz: Real, cosine: int = cosine) -> Real:
                numerator, denominator = lattice.dispersion(frequency_hz)
                return numerator - cosine * denominator

            edges.update(_roots(miss, scan))
        # Dense toward the edges, where β changes fastest, but never on one, where ε is 0/0.
        shares = (1 - np.cos(np.pi * (np.arange(_BAND_POINTS) + 0.5) / _BAND_POINTS)) / 2
        inner = [low + (high - low) * shares for low, high in pairwise(sorted(edges))]
        return cls(lattice, np.concatenate([[start], *inner, [stop]]))

    def kinds(self, frequency_hz: Real) -> dict[str, Mask]:
        """Return a mask over frequency for each kind of band. Exactly one holds at each point."""
        cosine = self.lattice.bloch_cosine(frequency_hz)
        travels, is_slowing = abs(cosine) <= 1, self.lattice.group_velocity(frequency_hz) < 0
        # Past the spatial resonance, a falling curve is only a forward wave folded into the zone.
        is_backward = is_slowing & (frequency_hz < self.lattice.first_spatial_resonance_hz)
        return {
            "stop": cosine > 1,
            "complex": cosine < -1,
            "backward": is_backward,
            "pass": travels & ~is_backward,
        }

    def of_kind(self, kind: str) -> list[Span]:
        return self._where(lambda frequency_hz: self.kinds(frequency_hz)[kind])

    def double_negative(self) -> list[Span]:
        def holds(frequency_hz: Real) -> Mask:
            eps, mu = self.lattice.parameters(frequency_hz)
            return self.lattice.is_homogeneous(frequency_hz) & (eps.real < 0) & (mu.real < 0)

        return self._where(holds)

    def matched(self) -> list[float]:
        """Return the frequencies in Hz at which ε = μ < 0."""

        def difference(frequency_hz: Real) -> Real:
            eps, mu = self.lattice.parameters(frequency_hz)
            return (eps - mu).real

        grid = self.frequency_hz
        inside = (grid[(low < grid) & (grid < high)] for low, high in self.double_negative())
        return [root for each in inside for root in _roots(difference, each)]

    def _where(self, holds: Callable[[Real], Mask]) -> list[Span]:
        grid = self.frequency_hz
        first, last = holds(grid[[0, -1]])
        changes = _roots(lambda frequency_hz: holds(frequency_hz) - 0.5, grid)
        edges = [float(grid[0]), *changes] if first else changes
        if last:
            edges = [*edges, float(grid[-1])]
        return list(zip(edges[::2], edges[1::2], strict=True))


def _roots(function: Callable[[Real], Real], grid: Real) -> list[float]:
    """Return one root for each change of sign between neighbours of the grid."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a search may land on a pole
        changes = np.flatnonzero(np.diff(function(grid) > 0))
        return [
            root_between(lambda x: function(np.array([x]))[0], grid[i], grid[i + 1])
            for i in changes
        ]
