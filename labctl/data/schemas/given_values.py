"""The one place where values from the prompt, from a form or from Python become a file's values.

A file's values are mappings, lists and text. What a piece of text means depends on its key, so the
schema is asked what the key holds.
"""

import re
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, BeforeValidator, PlainValidator

from labctl.data.schemas.documents import Entries, Section, parse_value, plain_key
from labctl.errors import InputError

# In a field's annotation: the key takes one number or several, so a comma may separate them.
ONE_OR_SEVERAL = "one or several"

_NO_VALUE = ("~", "null")
_QUOTED = re.compile(r"""'(?:[^']|'')*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_STRUCTURE = re.compile(r"^[\[{]|^-\s|:\s")
_SEPARATOR = re.compile(r";|(?<!\d),|,(?!\d)")
_COMMA_BETWEEN_DIGITS = re.compile(r"\s*([-+−]?\d[\d.]*(?:,\d[\d.]*)+)\s*([^\s\d.,]*)\s*")


class Typed(str):
    """Text from a prompt or a form, in which a list or a section is written as in YAML."""


@dataclass(frozen=True)
class _Key:
    """What a schema says of a dotted key."""

    path: str
    label: str | None = None  # of one entry in a mapping of the user's own, such as `fields`
    is_text: bool = False
    takes_several: bool = False


def converted(given: Mapping[str, object], *schemas: type[Section]) -> dict[str, object]:
    """Return dotted keys of the schemas with their values as a file would hold them."""
    keys: dict[str, object] = {}
    for dotted, value in given.items():
        key = _key(str(dotted), schemas)
        try:
            value = _from_text(value, key) if isinstance(value, str) else as_parsed(value)
        except InputError:
            raise
        except ValueError as fault:
            raise InputError(f"{dotted}: {fault}") from None
        if key.label is None:
            keys[key.path] = value
            continue
        entries = keys.setdefault(key.path, Entries())
        if not isinstance(entries, dict):
            entries = keys[key.path] = {}
        alike = (x for x in entries if x != key.label and plain_key(x) == plain_key(key.label))
        if twin := next(alike, None):
            raise InputError(f"{dotted}: {twin} is given too, which is the same label; keep one")
        entries[key.label] = value
    return keys


def as_parsed(content: object) -> Any:
    """Return Python values as reading them from a file would: every scalar becomes text."""
    if isinstance(content, Mapping):
        return {str(key): as_parsed(value) for key, value in content.items()}
    if hasattr(content, "tolist"):  # numpy's arrays and numbers
        return as_parsed(content.tolist())
    if isinstance(content, list | tuple | range | Set):
        return [as_parsed(each) for each in content]
    if isinstance(content, bool):
        return str(content).lower()
    if isinstance(content, complex):
        return str(content).strip("()")
    return None if content is None else str(content)


def require_one_reading(text: str) -> None:
    """Raise `ValueError` for text such as 30,45, which is two numbers or has a decimal comma."""
    if match := _COMMA_BETWEEN_DIGITS.fullmatch(text):
        numbers, unit = match[1].split(","), f" {match[2]}".rstrip()
        advice = f"write [{', '.join(number + unit for number in numbers)}] for several values"
        if len(numbers) == 2 and "." not in match[1]:
            advice += f", or {'.'.join(numbers)}{unit} for one"
        raise ValueError(f"a comma in {text.strip()!r} could also be a decimal sign; {advice}")


def _from_text(given: str, key: _Key) -> object:
    text = str(given)
    if isinstance(given, Typed):
        if text in _NO_VALUE and key.label is None:
            return None
        if _QUOTED.fullmatch(text):
            return parse_value(text, key.path)
        if not key.is_text and _STRUCTURE.search(text):
            return _structure(text, key.path)
    if not key.takes_several:
        return text
    items = [each.strip() for each in _SEPARATOR.split(text) if each.strip()]
    for each in items:
        require_one_reading(each)
    return items if len(items) > 1 else text


def _structure(text: str, source: str) -> object:
    """Read a list or a section, unless YAML would drop a part as a comment, a tag or an anchor."""
    value, end = parse_value(text, source), 0
    tokens: list[Any] = list(yaml.scan(text := text.expandtabs(4)))
    has_alias = any(isinstance(token, yaml.AliasToken) for token in tokens)
    for token in tokens:
        lost = text[end : token.start_mark.index].strip()
        end = token.end_mark.index
        is_idle_anchor = isinstance(token, yaml.AnchorToken) and not has_alias
        if is_idle_anchor or isinstance(token, yaml.TagToken):
            lost = text[token.start_mark.index : end]
        if lost and "\n" not in text:  # over several lines, a comment is meant as one
            raise ValueError(f"{lost!r} would be left out; put the text that holds it in quotes")
    return value


def _key(dotted: str, schemas: Sequence[type[Section]]) -> _Key:
    steps, takes_several = dotted.split("."), False
    kinds: list[Any] = list(schemas)
    for depth, step in enumerate(steps):
        label = ".".join(steps[depth:]).strip()
        if any(_is_mapping(kind) and _holds_text(get_args(kind)[1]) for kind in kinds):
            if not label:
                raise InputError(f"{dotted}: add a label after the dot, like {dotted}Lot")
            return _Key(".".join(steps[:depth]).lower(), label, is_text=True)
        inner = next(filter(None, (_inside(kind, step) for kind in kinds)), Any)
        kinds = list(_parts(inner))
        takes_several |= any(kind is ONE_OR_SEVERAL for kind in kinds)
    return _Key(dotted, None, _holds_text(inner), takes_several)


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield each type that an annotation allows, and each of its validators and marks."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        for each in get_args(annotation):
            yield from _parts(each)
    elif annotation is not NoneType:
        yield annotation


def _inside(kind: Any, step: str) -> Any:
    """Return the annotation of what a section, a mapping or a list holds under `step`, or None."""
    if _is_mapping(kind):
        return get_args(kind)[1]
    if get_origin(kind) is tuple:
        return get_args(kind)[0]
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        field = kind.model_fields.get(plain_key(step))
        return field.rebuild_annotation() if field else None
    return None


def _is_mapping(kind: Any) -> bool:
    return get_origin(kind) in (dict, Mapping)


def _holds_text(annotation: Any) -> bool:
    """Tell whether only text can be meant. A validator that comes first may take a list too."""
    parts = list(_parts(annotation))
    return str in parts and not any(isinstance(x, BeforeValidator | PlainValidator) for x in parts)
