"""YAML files checked against a schema, with each fault reported at its line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from difflib import get_close_matches
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from labctl.data.files import BACKSLASH_ADVICE, find_file, plain_path, read_text
from labctl.data.formats import FileFormat
from labctl.data.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from labctl.errors import InputError

Place = tuple[str | int, ...]
# For words that users may write in any letter case.
Lower = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)
Upper = BeforeValidator(lambda given: given.upper() if isinstance(given, str) else given)

_Loader: Any = yaml.BaseLoader
if yaml.__with_libyaml__:

    class _QuickLoader(yaml.composer.Composer, yaml.CBaseLoader):
        """libyaml's parser, without its composer, which crashes on deep enough nesting."""

        def __init__(self, text: str) -> None:
            yaml.CBaseLoader.__init__(self, text)
            yaml.composer.Composer.__init__(self)

    _Loader = _QuickLoader


class Misplaced(ValueError):
    """A fault that a validator found further down than the section it validates."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


class Entries(dict[str, object]):
    """Values by their labels, which join those that a mapping has instead of replacing it."""


def plain_key(key: str) -> str:
    """Return a key as the schemas spell it."""
    return key.strip().lower().replace("-", "_").replace("normalized", "normalised")


class Section(BaseModel):
    """A section is a mapping whose keys are all known. They may be in any letter case."""

    # A schema is built at its first use, so a command pays only for those that it needs.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if plain_key(key) not in cls.model_fields:
                raise Misplaced(f"unknown key; {suggestion(key, list(cls.model_fields))}", key)
        return {plain_key(key): value for key, value in given.items() if value is not None}


class Document(Section):
    """A document is a whole YAML file. Each kind names its `FORMAT` in `labctl.data.formats`."""

    FORMAT: ClassVar[FileFormat] = FileFormat("file")

    format: int = 1  # `validated` brings it to FORMAT.version

    @classmethod
    def load(cls, path: Path, overrides: Mapping[str, Any] | None = None) -> Self:
        """Read a file. `overrides` replace its values, and a dotted key reaches into a section."""
        content, lines = _parsed_file(read_text(path, MAX_YAML_BYTES), str(path))
        content = deepcopy(content)
        if isinstance(content, dict):  # first, as the overrides are keys of the present version
            content = cls.FORMAT.upgraded(content, path)
        for dotted, value in (overrides or {}).items():
            keys = dotted.split(".")
            content = with_value(content, keys, value)
            lines = {place: line for place, line in lines.items() if place[0:1] != (keys[0],)}
        return validated(cls, content, str(path), lines, path.parent)


SectionT = TypeVar("SectionT", bound=Section)


def validated(
    schema: type[SectionT],
    content: object,
    source: str,
    lines: dict[Place, int] | None = None,
    folder: Path = Path(),
) -> SectionT:
    """Return `content` as a `schema`, or raise its first fault. Paths start at `folder`."""
    if issubclass(schema, Document) and isinstance(content, dict):
        content = schema.FORMAT.upgraded(content, source)
    try:
        return schema.model_validate(content, context={"folder": folder})
    except ValidationError as faults:
        place, message = _explained(faults.errors()[0])
    raise InputError(f"{_where(source, place, lines or {})}: {message}")


def faults_in(schema: type[Section], content: object, folder: Path) -> list[tuple[Place, str]]:
    """Return every fault that validation finds at once, each with its place."""
    try:
        schema.model_validate(content, context={"folder": folder})
    except ValidationError as faults:
        return [_explained(fault) for fault in faults.errors()]
    return []


def _explained(fault: Mapping[str, Any]) -> tuple[Place, str]:
    cause = fault.get("ctx", {}).get("error")
    place = (*fault["loc"], *(cause.place if isinstance(cause, Misplaced) else ()))
    if cause is not None:
        return place, str(cause)
    if fault["type"] == "missing":
        return place, "this is missing; add it"
    if fault["type"] in ("model_type", "dict_type"):
        return place, "expected keys with values here, like {key: value}"
    if fault["type"] in ("tuple_type", "list_type"):
        return place, "expected a list here, like [a, b]"
    if fault["type"] == "too_long":
        return place, f"this list may have at most {fault['ctx']['max_length']:,} items"
    given = f", not {fault['input']!r}" if isinstance(fault["input"], str) else ""
    return place, fault["msg"].replace("Input should", "should").split(", unable")[0] + given


def named_path(name: str, info: ValidationInfo) -> Path:
    """Return the path of a name in the document that is being validated."""
    folder = (info.context or {}).get("folder", Path())
    return find_file(folder, plain_path(name))


def with_value(content: object, keys: Sequence[str], value: object, depth: int = 0) -> object:
    """Return a copy of `content` with `value` at the end of the chain `keys[depth:]`.

    A number among the keys picks an item of a list, counting from 1 as the messages do. So does
    an item's `name`.
    """
    if depth == len(keys):
        if not isinstance(value, Entries):
            return value
        for label, each in value.items():
            content = with_value(content, [*keys, label], each, depth)
        return content
    key, whole, parent = keys[depth], ".".join(keys), ".".join(keys[:depth])
    if isinstance(content := content or {}, dict):
        spelt = next((each for each in content if plain_key(each) == plain_key(key)), key)
        return {**content, spelt: with_value(content.get(spelt), keys, value, depth + 1)}
    if not depth:
        return content  # for the schema to refuse
    if not isinstance(content, list):
        raise InputError(f"{whole}: {parent} is one value, with no keys; set {parent} as a whole")
    for number, item in enumerate(content, start=1):
        if isinstance(item, dict) and str(item.get("name", "")).casefold() == key.casefold():
            key = key if key.isdecimal() else str(number)
    if key not in (numbers := [str(n) for n in range(1, len(content) + 1)]):
        has_names = any(isinstance(item, dict) and "name" in item for item in content)
        rest = keys[depth + (key.isdecimal() or (has_names and depth + 1 < len(keys))) :]
        raise InputError(
            f"{whole}: this list has the items 1 to {len(content)}; name one of them, like "
            f"{'.'.join([parent, '1', *rest])}"
        )
    return [
        with_value(item, keys, value, depth + 1) if number == key else item
        for number, item in zip(numbers, content, strict=True)
    ]


def suggestion(word: str, choices: Sequence[str]) -> str:
    """Return advice that names the nearest of the choices, or else all of them."""
    close = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(choices)}"


def _where(source: str, place: Place, lines: dict[Place, int]) -> str:
    folded = tuple(plain_key(step) if isinstance(step, str) else step for step in place)
    known = [lines[folded[:n]] for n in range(1, len(place) + 1) if folded[:n] in lines]
    path = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return source + (f", line {known[-1]}" if known else "") + (f": {path[1:]}" if path else "")


def parse_value(text: str, source: str) -> object:
    """Read a value that is written in YAML elsewhere than in a file, such as an option."""
    return _parse(text, source, {})


@lru_cache(maxsize=1)  # each row of a series reads the same long dataset
def _parsed_file(text: str, path: str) -> tuple[object, dict[Place, int]]:
    lines: dict[Place, int] = {}
    return _parse(text, path, lines), lines


def _parse(text: str, path: str, lines: dict[Place, int]) -> object:
    """Parse YAML, and keep every scalar as text, since YAML's guesses at types are traps."""
    merged = count()  # the pairs that merges have offered

    def build(node: yaml.Node, place: Place) -> object:
        lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > MAX_YAML_DEPTH or len(lines) > MAX_YAML_VALUES:
            raise RecursionError
        if isinstance(node, yaml.SequenceNode):
            return [build(item, (*place, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            if "\ufffd" in node.value:
                raise InputError(
                    f"{path}, line {lines[place]}: this text is in an unknown code page; "
                    "save the file as UTF-8"
                )
            return None if not node.style and node.value in ("", "~", "null") else node.value
        mapping = {}
        for key, value in _merged(node, path, merged):
            here = f"{path}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{here}: a key must be a plain word")
            inner = (*place, plain_key(key.value))
            if inner in lines:
                raise InputError(f"{here}: {key.value} is also on line {lines[inner]}; keep one")
            lines[inner] = key.start_mark.line + 1
            mapping[key.value] = build(value, inner)
        return mapping

    try:
        root = yaml.compose(text.expandtabs(4), _Loader)
        if root is None:
            raise InputError(f"{path}: the file is empty")
        return build(root, ())
    except RecursionError:
        raise InputError(f"{path}: too deeply nested, or its aliases repeat too much") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        has_tabs = any(each.lstrip(" ").startswith("\t") for each in text.splitlines())
        fix = "indent with spaces, not tabs" if has_tabs else "check indents, brackets and quotes"
        if "quoted" in (error.context or "") and re.search(r'"[^"\n]*\\', text):
            fix = BACKSLASH_ADVICE
        raise InputError(f"{path}{line}: not valid YAML ({error.problem}); {fix}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters; save it as plain text") from None


def _merged(node: yaml.Node, path: str, merged: Iterator[int]) -> list[tuple[yaml.Node, yaml.Node]]:
    """Return a mapping's pairs, and those that `<<: *other` adds for the keys that it lacks."""
    merges = [value for key, value in node.value if key.value == "<<"]
    if not merges:
        return list(node.value)
    pairs = [(key, value) for key, value in node.value if key.value != "<<"]
    known = {plain_key(str(key.value)) for key, _ in pairs}
    for merge in merges:
        for other in merge.value if isinstance(merge, yaml.SequenceNode) else [merge]:
            if not isinstance(other, yaml.MappingNode):
                raise InputError(
                    f"{path}, line {node.start_mark.line + 1}: << takes keys with values, like "
                    "<<: *first"
                )
            offered = [(plain_key(str(x[0].value)), x) for x in _merged(other, path, merged)]
            if any(next(merged) > MAX_YAML_VALUES for _ in (other, *offered)):
                raise RecursionError
            pairs += [pair for key, pair in offered if key not in known]
            known.update(key for key, _ in offered)
    node.value = pairs  # so that merges of merges are worked out only once
    return pairs
