"""The layers of a stack as they were stated, and as they are with other values."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.incidence import SPEED_OF_LIGHT, Incidence
from labctl.physics.stack import Part, stack_s

Role = Literal["known", "range", "loss", "free"]


@dataclass(frozen=True, eq=False)
class LayerValue:
    """One number of a layer, in SI units. Layers that are tied together share it.

    It is `known` to a standard deviation, or lies in a `range`, or is the `loss` that goes with a
    range. One that is `free` is complex, and has a number at each frequency.
    """

    layer: str
    parameter: str  # such as thickness or eps
    quantity: str  # the same with its unit or its part, such as thickness_m or eps_re
    role: Role
    centre: complex  # of the whole parameter as stated
    sd: float  # before the data are seen
    low: float = -np.inf
    high: float = np.inf
    grows: float = 0.0  # the metres that one unit of it adds to each layer that has it
    # Where a material's parameter stands in M. A change of it is then simply added there.
    places: tuple[tuple[int, int, complex], ...] = ()
    # What one unit of it is at each frequency, such as the deviation of an earlier result.
    shape: Callable[[Real], Real] | None = None
    of: "LayerValue | None" = None  # the value that it is added to with that shape, as a slope is

    @property
    def name(self) -> str:
        """That of its parameter in a result, such as skin_eps."""
        return f"{self.layer}_{self.parameter}".replace(" ", "_")

    @property
    def is_length(self) -> bool:
        return self.quantity == f"{self.parameter}_m"

    @property
    def direction(self) -> complex:
        """What one unit of it adds to its parameter."""
        return 1j if self.quantity.endswith("_im") else 1

    @property
    def stated(self) -> float:
        return (self.centre / self.direction).real

    @property
    def in_words(self) -> str:
        name = self.parameter if self.is_length else self.quantity
        return f"the {_SYMBOLS.get(name, name)} of {self.layer}"

    @property
    def error_in_words(self) -> str:
        """For one of a layer's `exact` values."""
        size = f"{self.sd * 1e3:.2g} mm" if self.grows else f"{self.sd * 100:g} %"
        return f"{size} in {self.in_words}"


_SYMBOLS = {"eps_re": "ε′", "eps_im": "ε″", "mu_re": "μ′", "mu_im": "μ″"}

# Each value with what is added to it. For many trials at once, that is an array [trial, 1].
Changes = tuple[tuple[LayerValue, Any], ...]


@dataclass(frozen=True, eq=False)
class StatedLayer:
    """One entry of a stack."""

    name: str
    thickness: float  # m
    text: str  # its other keys, as they were written
    values: tuple[LayerValue, ...]  # those that are not exact
    # Its thickness and its ε′ if they are exact, each with a small error as its `sd`.
    exact: tuple[LayerValue, ...]
    at: Callable[[Real, Mapping[LayerValue, Any]], Part]  # from frequencies in Hz, and changes


@dataclass(frozen=True)
class Layers:
    """Several layers as one part of a stack."""

    layers: tuple[StatedLayer, ...]
    changes: Changes = ()

    @property
    def thickness(self) -> float:
        """As it was stated."""
        return sum(each.thickness for each in self.layers)

    def s(self, wave: Incidence) -> Complex:
        frequency_hz = wave.k0 * (SPEED_OF_LIGHT / (2 * np.pi))
        changes: dict[LayerValue, Any] = defaultdict(float)
        for value, by in self.changes:
            shape = value.shape(frequency_hz) if value.of and value.shape else 1
            changes[value.of or value] = changes[value.of or value] + by * shape
        return stack_s([each.at(frequency_hz, changes) for each in self.layers], wave)


def changed(part: Part, changes: Changes) -> Part:
    """Return a part with those of the changes that concern it."""
    if changes and isinstance(part, Layers):
        return replace(part, changes=part.changes + changes)
    return part


def values_of(layers: Iterable[StatedLayer]) -> tuple[LayerValue, ...]:
    """Return the values that are not exact, from the front. One that layers share comes once."""
    return tuple(dict.fromkeys(value for each in layers for value in each.values))
