"""A controller's one-line commands as a config states them, checked before anything is sent."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from string import Formatter

# Each query has the key of its question, and a second key for the pattern of its reply.
PATTERN_KEYS = {
    "identify": "expect",
    "position": "reply",
    "busy": "when",
    "enabled": "when",
    "error": "expect",
}
PER_DEGREE, PER_MM = "counts_per_degree", "counts_per_mm"

_ORDERS = ("move", "stop", "home", "enable")
_NEEDED_REPLIES = {"busy": "in motion", "enabled": "after enable", "error": "when all is well"}
_COMPULSORY = ("move", "position", "stop")
_PATTERNS = ("acknowledge", *(f"{name}.{key}" for name, key in PATTERN_KEYS.items()))
_KEYS = (*_ORDERS, *PATTERN_KEYS, *_PATTERNS, PER_DEGREE, PER_MM, "home_position", "boot_time")
_AXIS_SCALE = re.compile(rf"({PER_DEGREE}|{PER_MM})_[a-z0-9]+")
_FORMAT = re.compile(r"(?P<padding>\+?(?:0[1-9][0-9]?)?)(?:d|\.(?P<decimals>[0-9])f)")
_PLAIN_DECIMALS = 3  # of a controller that counts in whole degrees or millimetres, or in more
_LONGEST_BOOT_S = 60.0


class TableFault(ValueError):
    """A fault in the table, at a key such as `position.reply`."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Template:
    """A command with the fields `{axis}` and `{target}`. Nothing in it is ever evaluated.

    `{target:.3f}` has three decimals, `{target:d}` none, and `{target:+07d}` a sign and leading
    zeros. A plain `{target}` is a whole number if there is more than one count to a degree or a
    millimetre, and otherwise has three decimals. A zero is never written as −0, which some
    controllers take as an order to set their zero.
    """

    def __init__(self, key: str, text: str) -> None:
        if not text.strip() or not text.isascii() or re.search("[\r\n]", text):
            raise TableFault(key, "write one line of ASCII text, without its terminator")
        try:
            self._pieces = list(Formatter().parse(text))
        except ValueError:
            raise TableFault(key, "a brace has no partner; write {{ or }} for a brace") from None
        allowed = {"move": ("axis", "target"), "identify": ()}.get(key, ("axis",))
        self.fields = {name: form or "" for _, name, form, _ in self._pieces if name is not None}
        for _, name, form, conversion in self._pieces:
            if name is not None and (name not in allowed or conversion):
                names = " and ".join(f"{{{each}}}" for each in allowed) or "no field"
                shown = f"{name}!{conversion}" if conversion else name
                raise TableFault(
                    key, f"{{{shown}}} cannot be filled in; this command takes {names}"
                )
            if form and not (name == "target" and _FORMAT.fullmatch(form)):
                raise TableFault(
                    key,
                    f"cannot write {{{name}}} as {form!r}; write {{axis}} plainly, and the target "
                    "like {target:.3f}, {target:d} or {target:+07d}",
                )

    def decimals(self, scale: float) -> int:
        """Return the decimals with which a target is written, at `scale` counts to a unit."""
        if form := _FORMAT.fullmatch(self.fields["target"]):
            return int(form["decimals"] or 0)
        return 0 if scale > 1 else _PLAIN_DECIMALS

    def filled(self, axis: str, target: float = 0.0, scale: float = 1.0) -> str:
        """Return the command. `target` is in the controller's counts."""
        parts = []
        for literal, name, form, _ in self._pieces:
            parts.append(literal)
            if name == "axis":
                parts.append(axis)
            elif name == "target":
                parsed, decimals = _FORMAT.fullmatch(form or ""), self.decimals(scale)
                # Adding 0 takes the sign off a zero. A Velmex reads −0 as "call this place 0".
                value = round(target, decimals) + 0.0
                parts.append(format(value, f"{parsed['padding'] if parsed else ''}.{decimals}f"))
        return "".join(parts)


@dataclass(frozen=True)
class CommandTable:
    """The templates, the patterns of the replies and the numbers, each by its key."""

    templates: Mapping[str, Template]
    patterns: Mapping[str, re.Pattern[str]]
    numbers: Mapping[str, float]

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> "CommandTable":
        """Read a flat table, in which `position` is the question and `position.reply` its pattern.

        Raises `TableFault`.
        """
        templates, patterns, numbers = {}, {}, {}
        for key, text in given.items():
            if key in _ORDERS or key in PATTERN_KEYS:
                templates[key] = Template(key, text)
            elif key in _PATTERNS:
                patterns[key] = _pattern(key, text)
            elif key in _KEYS or _AXIS_SCALE.fullmatch(key):
                numbers[key] = _number(key, text)
            else:
                raise TableFault(key, f"the driver has no option {key!r}; {_choices(key)}")
        table = cls(templates, patterns, numbers)
        table._require_whole()
        return table

    @property
    def names_its_axis(self) -> bool:
        return "axis" in self.templates["move"].fields

    def scale(self, axis: str, *, is_linear: bool) -> float | None:
        """Return the counts in a degree or a millimetre of an axis, if they are stated."""
        key = PER_MM if is_linear else PER_DEGREE
        return self.numbers.get(f"{key}_{axis.lower()}", self.numbers.get(key))

    def _require_whole(self) -> None:
        for key in _COMPULSORY:
            if key not in self.templates:
                raise TableFault(key, "this command is missing; add it")
        if "target" not in self.templates["move"].fields:
            raise TableFault("move", 'this needs the target, like "MOV {target:.3f}"')
        for name, key in PATTERN_KEYS.items():
            has_question, has_pattern = name in self.templates, f"{name}.{key}" in self.patterns
            if has_pattern and not has_question:
                raise TableFault(f"{name}.ask", "the question is missing; add it")
            if has_question and not has_pattern and (when := _NEEDED_REPLIES.get(name)):
                raise TableFault(f"{name}.{key}", f"this is missing; add the reply {when}")
        for key in ("position", "home"):
            template = self.templates.get(key)
            if template and ("axis" in template.fields) != self.names_its_axis:
                raise TableFault(key, "write {axis} both here and in move, or in neither")
        if (reply := self.patterns.get("position.reply")) and reply.groups != 1:
            raise TableFault("position.reply", 'put the number in one pair of brackets: "=(.+)"')
        if "home_position" in self.numbers and "home" not in self.templates:
            raise TableFault("home_position", "there is no command home; add it, or remove this")


def _pattern(key: str, text: str) -> re.Pattern[str]:
    if not text:
        raise TableFault(key, "this is empty, and would match any reply; write the reply")
    try:
        return re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        advice = "put a backslash before a sign such as * + ? or ( that stands for itself"
        raise TableFault(key, f"not a regular expression ({error}); {advice}") from None


def _number(key: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    is_sound, wanted = {
        "home_position": (math.isfinite(value), "the count at which homing ends"),
        "boot_time": (0 <= value <= _LONGEST_BOOT_S, f"0 to {_LONGEST_BOOT_S:g}, with no unit"),
    }.get(key, (0 < value < math.inf, "a positive number"))
    if not is_sound:
        raise TableFault(key, f"cannot use {text!r}; give {wanted}")
    return value


def _choices(key: str) -> str:
    name, _, inner = key.partition(".")
    if inner and name in PATTERN_KEYS:
        return f"{name} takes ask and {PATTERN_KEYS[name]}"
    if inner and name in _KEYS:
        return f"write {name} as one value"
    plain = [each for each in _KEYS if "." not in each]
    close = get_close_matches(name, plain, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(plain)}"
