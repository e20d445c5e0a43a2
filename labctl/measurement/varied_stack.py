"""A stack that is solved again and again, each time with one value changed.

A derivative by each of N layers would otherwise solve N² layers. Here it solves only the layers
that have the value, between the S of all that lies in front of them and of all that lies behind.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from labctl.arrays import Complex
from labctl.measurement.layers import Changes, Layers, LayerValue, StatedLayer, changed
from labctl.physics.incidence import Incidence
from labctl.physics.stack import Part, stack_s


@dataclass(frozen=True)
class _Solved:
    """Layers whose S for one wave is known."""

    known: Complex
    thickness: float = 0.0

    def s(self, wave: Incidence) -> Complex:
        return self.known


@dataclass(frozen=True)
class _Base:
    """A stack without the change, and the S of its first and of its last 1, 2, … layers."""

    stack: Layers
    wave: Incidence
    _fronts: list[Part] = field(default_factory=list)
    _backs: list[Part] = field(default_factory=list)

    def matches(self, changes: Changes, wave: Incidence) -> bool:
        own = self.stack.changes
        return (
            len(own) == len(changes)
            and all(a[0] is b[0] and a[1] is b[1] for a, b in zip(own, changes, strict=True))
            and all(map(np.array_equal, vars(self.wave).values(), vars(wave).values()))
        )

    def s_of(self, stack: Layers, value: LayerValue) -> Complex:
        """Return the S of a stack that differs in that value alone."""
        layers = stack.layers
        owners = [i for i, x in enumerate(layers) if value in x.values or value in x.exact]
        if not owners:
            return self._front(len(layers))[0].s(self.wave)
        start, stop = owners[0], owners[-1] + 1
        between = replace(stack, layers=layers[start:stop])
        return stack_s([*self._front(start), between, *self._back(len(layers) - stop)], self.wave)

    def _front(self, count: int) -> list[Part]:
        for layer in self.stack.layers[len(self._fronts) : count]:
            parts = [*self._fronts[-1:], replace(self.stack, layers=(layer,))]
            self._fronts.append(_Solved(stack_s(parts, self.wave)))
        return self._fronts[:count][-1:]

    def _back(self, count: int) -> list[Part]:
        for layer in self.stack.layers[::-1][len(self._backs) : count]:
            parts = [replace(self.stack, layers=(layer,)), *self._backs[-1:]]
            self._backs.append(_Solved(stack_s(parts, self.wave)))
        return self._backs[:count][-1:]


@dataclass(frozen=True)
class _Varied:
    stack: Layers
    bases: dict[tuple[StatedLayer, ...], _Base]

    @property
    def thickness(self) -> float:
        return self.stack.thickness

    def s(self, wave: Incidence) -> Complex:
        stack, base = self.stack, self.bases.get(self.stack.layers)
        others, (value, _) = stack.changes[:-1], stack.changes[-1]
        if base and base.matches(others, wave):
            return base.s_of(stack, value.of or value)
        self.bases[stack.layers] = _Base(replace(stack, changes=others), wave)
        return stack.s(wave)


@dataclass(frozen=True)
class VariedStacks:
    """The stacks of one sample. Each is quick while only the last of its changes differs."""

    _bases: dict[tuple[StatedLayer, ...], _Base] = field(default_factory=dict)

    def changed(self, part: Part, changes: Changes) -> Part:
        """Return a part with those of the changes that concern it."""
        part = changed(part, changes)
        return _Varied(part, self._bases) if changes and isinstance(part, Layers) else part
