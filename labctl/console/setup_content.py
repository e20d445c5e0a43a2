"""Reading and changing a config's content by the dotted keys of the Setup page's fields."""

import re
from typing import Any

from labctl.bench.config import Config
from labctl.bench.config.hardware import SIMULATED
from labctl.data.schemas.documents import plain_key, with_value
from labctl.data.schemas.given_values import Typed, converted

Content = dict[str, Any]
HORNS = ("analyser.fixed_horn", "analyser.arm_horn")


def value_at(content: Any, *steps: str) -> Any:
    """Return the value under a chain of keys, or None."""
    for step in steps:
        pairs = content.items() if isinstance(content, dict) else ()
        content = next((x for key, x in pairs if plain_key(key) == plain_key(step)), None)
    return content


def changed(content: Content, steps: list[str], value: object) -> Content:
    """Return the content with a value set. None removes its key, and a section that it empties."""
    if value is not None:
        result = with_value(content, steps, value)
        assert isinstance(result, dict)
        return result
    *outer, last = steps
    if value_at(content, *steps) is None:
        return content
    rest = {k: x for k, x in value_at(content, *outer).items() if plain_key(k) != plain_key(last)}
    return changed(content, outer, rest or None) if outer else rest


def field_value(key: str, text: str) -> object:
    """Return a field's text as the config holds it, or raise `InputError`."""
    if not text:
        return None
    is_bracketed = text.startswith(("[", "{"))
    (value,) = converted({key: Typed(text) if is_bracketed else text}, Config).values()
    if key == "poses":
        return [*map(_pose, value)] if isinstance(value, list) else [_pose(value)]
    if is_bracketed:
        return value
    if key in HORNS and len(ports := re.split(r"[\s,;]+", text)) == 2:
        return dict(zip(("te", "tm"), ports, strict=True))
    if key.endswith(".limits"):  # always two, so a comma cannot be a decimal sign
        return [each.strip() for each in re.split("[,;]| to ", text)]
    return visa_address(text) if key.endswith((".resource", ".adapter")) else value


def _pose(given: object) -> object:
    if not (isinstance(given, str) and "/" in given):
        return given
    theta, _, phi = given.partition("/")
    return {"theta": theta.strip(), "phi": phi.strip()}


def visa_address(address: str) -> str:
    """Return a VISA address, which may have been given as a serial port's name."""
    if match := re.fullmatch(r"COM(\d+)|(/dev/\S+)", address, re.IGNORECASE):
        return f"ASRL{match[1] or match[2]}::INSTR"
    return SIMULATED if address.lower() == SIMULATED else address
