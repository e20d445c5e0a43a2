"""Columns' names, in the words of analysers, solvers and people."""

import math
import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

from labctl.data.readers.header import PHI, THETA
from labctl.data.units import ANGLE

Port = tuple[str, int]  # its name and its mode, which counts from 1
Entry = tuple[Port, Port]


class Part(Enum):
    """A part is the kind of number that a column holds."""

    FREQUENCY = auto()
    TIME = auto()
    REAL = auto()
    IMAGINARY = auto()
    MAGNITUDE = auto()
    DECIBELS = auto()
    PHASE = auto()
    WHOLE = auto()  # a cell whose name says no more; it may hold a complex number
    COMPLEX = auto()  # both parts, from a format that always has them
    MAGNITUDE_SD = auto()
    PHASE_SD = auto()
    PART_SD = auto()  # of a real or an imaginary part
    EXPRESSION = auto()  # arithmetic on an S-parameter, which is not undone
    OTHER = auto()


@dataclass(frozen=True)
class Column:
    """A column's name says which part of which S-parameter it holds, and for which variation."""

    name: str
    part: Part
    unit: str = ""  # of a frequency or a phase, where the name has one
    entry: Entry | None = None
    variation: tuple[tuple[str, float], ...] = ()
    sign: int = 1  # −1 where the name begins with a minus

    @classmethod
    def of_entry(cls, out: int, into: int) -> "Column":
        """Return the column of one complex S-parameter, whose ports count from 1."""
        return cls(f"S{out}{into}", Part.COMPLEX, entry=((str(out), 1), (str(into), 1)))

    @property
    def is_deviation(self) -> bool:
        return self.part in (Part.MAGNITUDE_SD, Part.PHASE_SD, Part.PART_SD)

    @property
    def is_data(self) -> bool:
        return self.part not in (Part.FREQUENCY, Part.TIME, Part.OTHER)


_ENTRIES = [
    re.compile(pattern)
    for pattern in (
        # HFSS: S(FloquetPort1:2,FloquetPort2:1)
        r"(?<![a-z])st?\(\s*([^,:()]+?)(?::(\d+))?\s*,\s*([^,:()]+?)(?::(\d+))?\s*\)",
        # CST: SZmax(1),Zmin(2)
        r"s(zmax|zmin|\d+)\((\d+)\),(zmax|zmin|\d+)\((\d+)\)",
        r"s[_ ]?\[?([1-9])()[,_]?([1-9])()\]?(?!\d)",
    )
]
_FREQUENCY = re.compile(r"(?<![a-z])(fr[eé]q|stimulus)|^f(?![a-z])|^f?[kmgt]?hz$")
_TIME = re.compile(r"^(time|zeit|t|distance)(?![a-z])")
_UNCERTAINTY = re.compile(r"(?<![a-z])(u\(|unc|std|sd(?![a-z])|sigma)")
_PARTS = [
    (part, re.compile(rf"(?<![a-z])({words})(?![a-z])"))
    for part, words in (
        (Part.OTHER, "delay|v?swr|smith|ohms?|impedance|power|squared|corr"),
        (Part.PHASE, "c?ang|angle|arg|u?phase|pha?s?|phi|deg|degrees?|rad|radians?|°"),
        (Part.DECIBELS, "db|db20|logmag|log ?m|log mag"),
        (Part.MAGNITUDE, r"mag|magn|magnitude|abs|lin|linmag|linear|ampl?|amplitude|m|\|"),
        (Part.IMAGINARY, "i|im|imag|imaginary|imaginar"),
        (Part.REAL, "r|re|real|realteil"),
    )
]
# In these two, § stands for an S-parameter.
_OF_TWO = re.compile(r"§[)|\s]*[-+*/][\w(|\s]*§")
_ARITHMETIC = re.compile(
    r"[*^²+]|\(\s*-\s*[\w§]|[)|]\s*[-/]\s*(\d|pi\b|\w*\()|(?<![\w.])[\d.]+\s*[-/]|conj|sqrt|db10|\bln\b"
)
_SETTING = re.compile(r"\$?([a-zθφ_]\w*)\s*=\s*'?([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*([a-z]*)")
_SETTINGS_IN_BRACKETS = re.compile(r"[({]\s*\$?\w+\s*=[^(){}]*[)}]")  # CST: S1,1 (theta=30)
_TWO_BRACKETS = re.compile(r"\[([^\[\]]*)\]\s*(\[[^\[\]]*\])\s*$")


@lru_cache(maxsize=1024)  # a header is tried in several ways, and a batch repeats its names
def parse_column(name: str) -> Column:
    text = name.lower().strip(" #%!\t")
    text, dash, settings = text.partition(" - ")
    if "=" not in settings:
        text, settings = text + dash + settings, ""
    settings += " ".join(_SETTINGS_IN_BRACKETS.findall(text))
    text = _by_last_bracket(_SETTINGS_IN_BRACKETS.sub(" ", text))
    entry, rest = find_entry(text)
    if entry is None and _FREQUENCY.search(text):
        return Column(name, Part.FREQUENCY, (re.search(r"[kmgt]?hz", text) or [""])[0])
    if entry is None and _TIME.search(text):
        return Column(name, Part.TIME)
    part = next((part for part, words in _PARTS if words.search(rest)), Part.WHOLE)
    if entry is None and (part is Part.WHOLE or _names_another_thing(rest)):
        part = Part.OTHER
    unit = "rad" if re.search(r"(?<![a-z])rad", rest) else "deg" if re.search("deg|°", rest) else ""
    if _UNCERTAINTY.search(rest):
        deviations = {Part.MAGNITUDE: Part.MAGNITUDE_SD, Part.PHASE: Part.PHASE_SD}
        deviations |= {Part.REAL: Part.PART_SD, Part.IMAGINARY: Part.PART_SD}
        part = deviations.get(part, Part.OTHER)
    if entry and part is not Part.OTHER and _is_expression(text):
        part = Part.EXPRESSION
    sign = -1 if re.match(r"[-−]\s*[a-z|\d]", text) else 1
    return Column(name, part, unit, entry, settings_in(settings), sign)


def _by_last_bracket(text: str) -> str:
    """Drop the name of a plot that stands before a part's, as in "[real/imaginary part] [re]"."""
    if not (match := _TWO_BRACKETS.search(text)):
        return text
    plot, last = ({part for part, words in _PARTS if words.search(x)} for x in match.groups())
    if not last or Part.OTHER in plot or plot <= last:
        return text
    is_level = last == {Part.MAGNITUDE} and Part.DECIBELS in plot
    return text[: match.start()] + ("[db]" if is_level else match[2])


def _is_expression(text: str) -> bool:
    """Return whether a name does more to S than take a part of it, such as "1-mag(S11)^2"."""
    for pattern in _ENTRIES:
        text = pattern.sub("§", text.replace("−", "-"))
    text = re.sub(r"^-|20\s*\*?\s*log(10)?|\[[^§]*\]", "", text)
    is_function = re.search(r"[a-z\d]\(\s*[-\d.*\s]*§|\|§\|", text)
    return bool(_OF_TWO.search(text) or (is_function and _ARITHMETIC.search(text)))


def find_entry(text: str) -> tuple[Entry | None, str]:
    """Return the S-parameter that some lower-case text names, and the text without it."""
    for pattern in _ENTRIES:
        if match := pattern.search(text):
            out, out_mode, into, into_mode = match.groups()
            entry = (out, int(out_mode or 1)), (into, int(into_mode or 1))
            return entry, f"{text[: match.start()]} {text[match.end() :]}"
    return None, text


def with_entries(columns: list[Column], default: Entry | None) -> list[Column]:
    """Give a bare "Phase" to the S-parameter just before it, or else to the file's only one."""
    named, entry = [], None if any(each.entry for each in columns) else default
    for each in columns:
        is_misspelt = each.part is Part.OTHER and entry is not default
        entry = each.entry or (None if is_misspelt else entry)
        named.append(replace(each, entry=entry) if each.is_data else each)
    return named


def settings_in(text: str) -> tuple[tuple[str, float], ...]:
    """Read a solver's "theta='30deg' w='2mm'" or "{theta=30; w=2}", with angles in degrees."""
    found = []
    for name, number, unit in _SETTING.findall(text.lower()):
        if variable_name(name) in ("theta", "phi") and unit in ANGLE.units and unit:
            found.append((variable_name(name), ANGLE.parse(number + unit)))
        else:
            found.append(setting(name, float(number)))
    return tuple(found)


def setting(name: str, value: float) -> tuple[str, float]:
    """Return a variable's bare name and its value, which for theta_rad is then in degrees."""
    bare = variable_name(name)
    if bare in ("theta", "phi") and re.search(r"(?<![a-z])rad", name.lower()):
        return bare, round(math.degrees(value), 6)
    return bare, value


def variable_name(name: str) -> str:
    """Return a name without its unit. The angles of incidence become theta and phi."""
    bare = re.split(r"[\[(/]|[ _](?:deg|rad)", name.lower())[0].strip(' $#%!"')
    angles = (
        angle for angle, words in (("theta", THETA), ("phi", PHI)) if re.fullmatch(words, bare)
    )
    return next(angles, bare)


def _names_another_thing(text: str) -> bool:
    """Return whether words are left beside those for a part, as in "re(Z11)" or "theta [deg]"."""
    if variable_name(text) in ("theta", "phi"):
        return True
    for _, words in _PARTS[1:]:
        text = words.sub(" ", text)
    return bool(re.search(r"[a-z]", re.sub(r"\b(part|in|u|of|s|log|trc?\d*|trace)\b", "", text)))
