"""The sample between its known layers, and its S for any plane wave."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from labctl.arrays import Complex
from labctl.measurement.placement import Placement
from labctl.measurement.varied_stack import VariedStacks
from labctl.physics.incidence import Incidence
from labctl.physics.network import surrounded
from labctl.physics.stack import Part, stack_s

_REMEMBERED = 8  # matrices; all poses of a large dataset would fill the memory


@dataclass(frozen=True)
class Sample:
    """A material with one value of each parameter at each frequency."""

    part: Callable[[float], Part]  # from a thickness in metres
    has_axes: bool = True  # in its plane; without them, the solver is spared φ
    _last: dict[object, Complex] = field(default_factory=dict)
    _stacks: VariedStacks = field(default_factory=VariedStacks)

    def stack(self, placement: Placement) -> Callable[[Incidence], Complex]:
        """Return the S on the outer faces, as a function of the wave."""
        f, around = placement.data.frequency_hz, placement.sweep.surroundings
        sides = (around.front(f), around.back(f)) if around else ([], [])
        changes, changed = placement.sweep.changes + placement.changes, self._stacks.changed
        sides = ([changed(x, changes) for x in sides[0]], [changed(x, changes) for x in sides[1]])
        part = changed(placement.sweep.shown(self.part(placement.thickness)), placement.changes)

        def s_of(wave: Incidence) -> Complex:
            s = part.s(wave if self.has_axes else replace(wave, phi=0.0))
            return surrounded(s, *(stack_s(parts, wave) if parts else None for parts in sides))

        return s_of

    def s(self, placement: Placement) -> Complex:
        """Return the S on the outer faces for the placement's own plane wave."""
        return self.remembered(placement.pose, lambda: self.stack(placement)(placement.wave))

    def remembered(self, key: object, s: Callable[[], Complex]) -> Complex:
        """Work out `s` only if it was not among the last few, as a pose's sweeps share them."""
        if key not in self._last:
            if len(self._last) >= _REMEMBERED:
                del self._last[next(iter(self._last))]
            self._last[key] = s()
        return self._last[key]
