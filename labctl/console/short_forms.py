"""Limits and layers as one line of a form. Semicolons part the items, and any may be in YAML."""

import re
from collections.abc import Callable
from typing import Any

from labctl.bench.config.yaml_text import yaml_text
from labctl.data.schemas.documents import parse_value
from labctl.errors import InputError

_LIMIT = re.compile(
    r"(?:(?P<of>mean) +)?(?P<quantity>\w+)"
    r"(?: +(?P<low>\S+) +to +(?P<high>\S+)| *[<≤]=? *(?P<max>\S+)| *[>≥]=? *(?P<min>\S+))"
    r"(?: +from +(?P<start>.+?) +to +(?P<stop>.+?))?(?: +guard +(?P<guard>\S+))?",
    re.IGNORECASE,
)
_LAYER = re.compile(r"(?P<thickness>[\d.,]+ *[^\s\d]+) +eps +(?P<eps>.+)", re.IGNORECASE)


def limits_from(text: str) -> list[Any]:
    def limit(words: dict[str, str]) -> dict[str, str]:
        names = {"low": "min", "high": "max"}
        if words.get("start", "x")[-1].isdigit():  # as in "from 27 to 39 GHz"
            words["start"] += " " + re.split(r"[\d. ]", words["stop"])[-1]
        return {names.get(key, key): value for key, value in words.items()}

    return _items(text, _LIMIT, limit, "mean dk 3.6 to 3.7; df < 0.005")


def limits_text(limits: Any) -> str:
    def short(each: dict[str, Any]) -> str:
        ends = f"{each.get('min')} to {each.get('max')}"
        if not {"min", "max"} <= each.keys():
            ends = f"> {each['min']}" if "min" in each else f"< {each.get('max')}"
        parts = [each.get("of"), each.get("quantity"), ends]
        parts += [f"from {each['start']} to {each.get('stop')}"] if "start" in each else []
        parts += [f"guard {each['guard']}"] if "guard" in each else []
        return " ".join(map(str, filter(None, parts)))

    return _text(limits, short, limits_from)


def layers_from(text: str) -> list[Any]:
    return _items(text, _LAYER, dict, "0.1 mm eps 3.2-0.01j")


def layers_text(layers: Any) -> str:
    return _text(layers, lambda x: f"{x.get('thickness')} eps {x.get('eps')}", layers_from)


def _items(
    text: str, form: re.Pattern[str], made: Callable[[dict[str, str]], Any], example: str
) -> list[Any]:
    found = []
    for item in filter(None, map(str.strip, text.split(";"))):
        if words := form.fullmatch(item):
            found.append(made({key: x for key, x in words.groupdict().items() if x}))
        elif item.startswith("{") or item.lower() == "metal":
            try:
                found.append(parse_value(item, ""))
            except InputError:
                raise ValueError("check the braces and the commas") from None
        else:
            raise ValueError(f"write it like {example}")
    return found


def _text(items: Any, short: Callable[[Any], str], read: Callable[[str], list[Any]]) -> str:
    """Write each item in its short form if that says all of it, and otherwise in YAML."""

    def written(item: Any) -> str:
        try:
            if isinstance(item, dict) and read(short(item)) == [item]:
                return short(item)
        except ValueError:
            pass
        return yaml_text([item], on_one_line=True).strip()[1:-1]

    return "; ".join(map(written, items if isinstance(items, list) else filter(None, [items])))
