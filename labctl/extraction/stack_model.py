"""The model `layers`: a whole stack, whose parameters are its values that are free."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from labctl.arrays import Complex
from labctl.extraction.declaration import Model, ModelParameter
from labctl.extraction.models import LAYERS
from labctl.measurement.layers import Layers, LayerValue, StatedLayer, values_of
from labctl.physics.stack import Part


@dataclass(frozen=True, eq=False)
class StackModel(Model):
    """It may have no parameter at all. The values that the band shares are unknowns."""

    layers: tuple[StatedLayer, ...] = ()

    @classmethod
    def of(cls, layers: tuple[StatedLayer, ...], typical_hz: float) -> "StackModel":
        free = (each for each in values_of(layers) if each.role == "free")
        declared = tuple(ModelParameter(each.name, each.name, each.places) for each in free)
        return cls(LAYERS, declared, typical_hz=typical_hz, layers=layers)

    @cached_property
    def free(self) -> tuple[LayerValue, ...]:
        return tuple(each for each in values_of(self.layers) if each.role == "free")

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    @cached_property
    def is_slab(self) -> bool:
        return False

    @cached_property
    def is_mirrored(self) -> bool:
        return False

    @cached_property
    def period(self) -> float:
        """Any layer may have axes in its plane."""
        return 180.0

    def part(self, values: Complex) -> Callable[[float], Part]:
        changes = tuple((each, values[..., i] - each.centre) for i, each in enumerate(self.free))
        return lambda _: Layers(self.layers, changes)
