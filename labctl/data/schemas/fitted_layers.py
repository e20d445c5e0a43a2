"""The rules for the key `layers`, which a dataset and a config share."""

from typing import Any

from labctl.data import limits
from labctl.data.schemas.documents import Misplaced
from labctl.data.schemas.open_values import Kind
from labctl.data.schemas.stack_entries import METAL_ENTRY
from labctl.data.schemas.stack_values import open_values, require_kinds, resolve
from labctl.extraction.models import LAYERS, NONE

_EXAMPLE = "layers: [{name: skin, thickness: 0.5 to 1 mm, eps: 3 to 5}]"


def require_sound_layers(section: Any) -> None:
    """Tie a section's layers together, and refuse those that cannot be fitted.

    A section with `layers` and no `model` gets the model `layers`.
    """
    if not section.layers:
        if section.model == LAYERS:
            raise Misplaced(f"the model layers needs this key; add it, like {_EXAMPLE}", "layers")
        return
    if "model" not in section.model_fields_set:
        object.__setattr__(section, "model", LAYERS)
    if section.model not in (LAYERS, NONE):
        raise Misplaced(
            f"this is for the model layers, and not for {section.model}; name that model, or "
            "describe the known layers under stack",
            "layers",
        )
    resolve(section, "layers")
    kinds = Kind.TOLERANCE, Kind.RANGE, Kind.FREE
    require_kinds(section, ["layers"], kinds, "in a measurement; write a plain range, or a ±")
    if section.model == NONE:
        return
    if METAL_ENTRY in section.layers[:-1]:
        place = section.layers.index(METAL_ENTRY)
        raise Misplaced("nothing behind metal can be measured; put it last", "layers", place)
    values = open_values(section.layers)
    if not values:
        raise Misplaced(f"every value is exact; give some a range, like {_EXAMPLE}", "layers")
    if len(values) > limits.MAX_FITTED_VALUES:
        raise Misplaced(
            f"{len(values)} values are not exact, and at most {limits.MAX_FITTED_VALUES} can be "
            "fitted; state some exactly, or tie layers together with like",
            "layers",
        )
    if len({each.name.replace(" ", "_") for each in values}) < len(values):
        raise Misplaced("two names give the same name of a column; change one of them", "layers")
