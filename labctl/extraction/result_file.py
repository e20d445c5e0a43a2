"""A result in one file that holds only data: NumPy's zip of arrays, with a JSON description."""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from labctl.errors import InputError
from labctl.writing import write_whole

_FORMAT = 2  # version 1 lacks `shared_errors`, which then takes its default
_DESCRIPTION = "labctl_result"
T = TypeVar("T")


def save(result: object, path: Path, overwrite: bool) -> None:
    """Write a dataclass of arrays, mappings, sequences and plain values."""
    arrays: dict[str, Any] = {}

    def described(value: object) -> object:
        if isinstance(value, np.ndarray):
            arrays[name := str(id(value))] = value  # one that is shared is stored once
            return {"array": name}
        if is_dataclass(value):
            content = {each.name: described(getattr(value, each.name)) for each in fields(value)}
            return {"class": type(value).__name__, "fields": content}
        if isinstance(value, Mapping):
            return {"mapping": {key: described(each) for key, each in value.items()}}
        if isinstance(value, list | tuple):
            items = [described(each) for each in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        return value.item() if isinstance(value, np.generic) else value

    description = json.dumps({"format": _FORMAT, "result": described(result)})
    arrays[_DESCRIPTION] = np.frombuffer(description.encode(), np.uint8)
    np.savez_compressed(content := io.BytesIO(), allow_pickle=False, **arrays)
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists already; choose another name, or pass overwrite=True")
    write_whole(path, [content.getbuffer()])


def load(kind: type[T], path: Path, parts: Iterable[type]) -> T:
    """Read a `kind` back. No class is built but that one and its `parts`."""
    classes = {each.__name__: each for each in (kind, *parts)}

    def built(value: Any, arrays: Mapping[str, Any]) -> Any:
        match value:
            case list():
                return [built(each, arrays) for each in value]
            case {"array": name}:
                return arrays[name]
            case {"tuple": items}:
                return tuple(built(items, arrays))
            case {"complex": [real, imaginary]}:
                return complex(real, imaginary)
            case {"mapping": content}:
                return {key: built(each, arrays) for key, each in content.items()}
            case {"class": name, "fields": content}:
                return classes[name](**built({"mapping": content}, arrays))
        return value

    try:
        content = io.BytesIO(path.read_bytes())
    except OSError as error:
        advice = "; labctl.extract takes a run's folder" if path.is_dir() else ""
        raise InputError(f"{path}: cannot be read ({error.strerror}){advice}") from None
    try:
        with np.load(content, allow_pickle=False) as stored:
            arrays = dict(stored)
        description = json.loads(arrays[_DESCRIPTION].tobytes())
        is_newer = description["format"] > _FORMAT
        found = None if is_newer else built(description["result"], arrays)
    except Exception:  # a damaged archive raises errors of many kinds, by the bit that is wrong
        is_newer, found = False, None
    if is_newer:
        raise InputError(f"{path}: a newer labctl saved this result; upgrade labctl to open it")
    if not isinstance(found, kind):
        raise InputError(
            f"{path}: this is not a whole file from Result.save; save the result again"
        )
    return found
