"""A stack that a program passes as a dict, whose layers may hold results and arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labctl.arrays import Real
from labctl.data.schemas.documents import plain_key, validated, with_value
from labctl.data.schemas.given_values import as_parsed, converted
from labctl.data.schemas.law_entries import Tabulated
from labctl.data.schemas.stack_file import VariedStack
from labctl.data.stored_result import StoredResult
from labctl.errors import InputError
from labctl.extraction.result import Parameter, Result
from labctl.prediction.predict import frequencies_of

_AXES = 3


def stack_from_python(given: Mapping[str, object], keys: Mapping[str, object]) -> VariedStack:
    """Read the dict, with `keys` in place of its own."""
    arrays: dict[tuple[int, str], np.ndarray] = {}

    def layer(index: int, each: object) -> Any:
        each = {"result": each} if isinstance(each, Result) else each
        if not isinstance(each, Mapping):
            return as_parsed(each)
        return {str(key): value(index, plain_key(str(key)), x) for key, x in each.items()}

    def value(index: int, key: str, held: object) -> Any:
        held = held.value if isinstance(held, Parameter) else held
        if isinstance(held, Result) and key == "result":
            return StoredResult.of(held)
        if key in ("eps", "mu") and (array := _over_frequency(held)) is not None:
            arrays[index, key] = array
            return "1"
        return as_parsed(held)

    content: Any = {
        plain_key(str(key)): [layer(*item) for item in enumerate(each)]
        if plain_key(str(key)) == "layers" and isinstance(each, list | tuple)
        else as_parsed(each)
        for key, each in given.items()
    }

    def read() -> VariedStack:
        whole = content
        for dotted, each in converted(keys, VariedStack).items():
            whole = with_value(whole, dotted.split("."), each)
        return validated(VariedStack, whole, "stack")

    stack = read()
    for (index, key), array in arrays.items():
        own, f = content["layers"][index], frequencies_of(stack, Path("stack"))
        spelt = next(each for each in own if plain_key(each) == key)
        own[spelt] = _tables(array, f, f"stack: layers[{index + 1}].{key}")
    return read() if arrays else stack


def axes_warnings(given: Mapping[str, object], points: int) -> tuple[str, ...]:
    """Warn of an array of three values, if there are three frequencies too."""
    layers = given.get("layers")
    return tuple(
        f"layers[{number}]: The three values of {key} are taken for x, y and z. For one at each "
        "frequency, give an array of the shape (3, 1)."
        for number, each in enumerate(layers if isinstance(layers, list | tuple) else (), start=1)
        for key in ("eps", "mu")
        if points == _AXES and isinstance(each, Mapping)
        if isinstance(held := each.get(key), np.ndarray | Parameter)
        and (held.value if isinstance(held, Parameter) else held).shape == (_AXES,)
    )


def _over_frequency(held: object) -> np.ndarray | None:
    """Return numbers as an array, unless they are one value or the three of x, y and z."""
    try:
        array = np.asarray(held)
    except ValueError:  # a list of unlike things
        return None
    return array if array.dtype.kind in "ifc" and array.shape not in ((), (_AXES,)) else None


def _tables(array: np.ndarray, frequency_hz: Real, place: str) -> list[Tabulated]:
    count = len(frequency_hz)
    if array.shape not in ((count,), (count, 1), (count, _AXES)):
        raise InputError(
            f"{place}: this array has the shape {array.shape}; give one value for each of the "
            f"{count} frequencies, or three for each as ({count}, 3)"
        )
    if not np.isfinite(array).all():
        raise InputError(f"{place}: this array holds values that are not finite; remove them")
    columns = np.broadcast_to(array.reshape(count, -1), (count, _AXES)).astype(complex).T
    return [Tabulated.of(frequency_hz, each) for each in columns]
