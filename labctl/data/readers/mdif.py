"""The reader of MDIF files, as ADS and Microwave Office write them.

scikit-rf's reader needs every S-parameter, one encoding and one spelling of the option line, and
cannot say which line is at fault.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from labctl.arrays import Real
from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES, MAX_TABLE_CELLS
from labctl.data.readers import cells
from labctl.data.readers.columns import Column, find_entry, setting, variable_name
from labctl.data.readers.raw_sweep import too_many_points
from labctl.data.readers.traces import Trace, Variation, complex_from, require_format
from labctl.data.units import ANGLE, FREQUENCY, plain_number
from labctl.errors import InputError

_VARIABLE = re.compile(r"var\s+([^\s(=]+\s*(?:[\[(]\s*\w+\s*[\])])*)\s*=\s*\"?(.*?)\"?")
_NAME = re.compile(r"(s\(\d,\d\)|[^\s(]+)(?:\((\w+)\))?")  # with its type, as in S[2,1](complex)
_HALF = re.compile(r"n(\d)_?(\d)([a-z]*)")  # one of an S-parameter's two numbers, as in n21x
_NOISE_BLOCK = "ndata"
_OTHER_OPTIONS = ("s", "r", "ac", "fc", "e")  # the last is a number's exponent


@dataclass
class _Block:
    """A block is the text between BEGIN and END. Its rows may be wrapped over several lines."""

    path: Path
    line: int
    variation: Variation
    options: list[str] = field(default_factory=list)
    names: list[tuple[str, str]] = field(default_factory=list)  # each with its type, if stated
    words: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # of each word

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"


def is_mdif(opening: list[str]) -> bool:
    """Return whether a BEGIN is followed by names after a %, which no other format has."""
    lines = [line.strip().lower() for line in opening if not line.lstrip().startswith(("!", "#"))]
    return any(
        line.startswith("begin") and re.match(r"%\s*f\w*(\((real|1)\))?(\s|$)", after)
        for line, after in pairwise(lines)
    )


def mdif_traces(path: Path) -> list[Trace]:
    """Return the traces of every block, each with the numeric variables above its block."""
    blocks = _blocks(path)
    found = [traces for block in blocks if (traces := _traces(block))]
    if not found:
        raise InputError(f"{path}: holds no S-parameter; export S against frequency")
    if len({traces[0].variation for traces in found}) < len(found):  # only text tells them apart
        found = [
            [replace(each, variation=(*each.variation, ("block", number))) for each in traces]
            for number, traces in enumerate(found, start=1)
        ]
    return [each for traces in found for each in traces]


def _blocks(path: Path) -> list[_Block]:
    blocks: list[_Block] = []
    block: _Block | None = None
    variables: dict[str, float] = {}
    count = 0
    for number, line in read_lines(path, MAX_BYTES):
        if not (text := cells.half_width(line).partition("!")[0].strip().lower()):
            continue
        if text.startswith("begin"):
            if block:
                break
            block = _Block(path, number, tuple(sorted(variables.items())))
            if _NOISE_BLOCK not in text.split():
                blocks.append(block)
        elif block is None:
            if match := _VARIABLE.fullmatch(text):
                variables |= _variable(f"{path}, line {number}", match[1], match[2])
            elif text.startswith("var"):
                raise InputError(f"{path}, line {number}: expected a line like 'VAR theta = 30'")
        elif text.startswith("end"):
            block = None
        elif text.startswith("#"):
            block.options = re.findall(r"[a-z]+", text)
        elif text.startswith("%"):
            block.names += _NAME.findall(text[1:])
        elif not (block.words or cells.looks_numeric(text)):  # the names go on over this line
            block.names += _NAME.findall(text)
        else:
            words = text.split()
            block.words += words
            block.lines += [number] * len(words)
            if (count := count + len(words)) > MAX_TABLE_CELLS:
                raise too_many_points(path)
    if block:
        raise InputError(f"{block.where}: this block has no END; the file is cut short")
    return blocks


def _variable(where: str, name: str, text: str) -> dict[str, float]:
    """Return a variable with its value, or nothing if that is text. Angles are in degrees."""
    try:
        if variable_name(name) not in ("theta", "phi"):
            return {variable_name(name): float(re.sub(r"[a-z]+$", "", plain_number(text)))}
    except ValueError:
        return {}
    try:
        value = ANGLE.parse(text)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    has_unit = not text[-1].isdigit() and text[-1] != "."
    return dict([(variable_name(name), value) if has_unit else setting(name, value)])


def _traces(block: _Block) -> list[Trace]:
    columns, width = _columns(block)
    if not columns or not block.names[0][0].startswith("f"):
        return []
    if {"z", "y", "h", "g"} & set(block.options):
        raise InputError(f"{block.where}: this block does not hold S-parameters; export S")
    # A row begins on a new line, so a value that is missing shows where the next row begins.
    lines = np.array(block.lines)
    starts = np.arange(width, len(lines), width)
    astray = starts[lines[starts] == lines[starts - 1]] - width
    if len(astray) or len(lines) % width or not len(lines):
        line = lines[astray[0] if len(astray) else -1] if len(lines) else block.line
        raise InputError(
            f"{block.path}, line {line}: expected {width} numbers for each frequency; the row is "
            "cut short"
        )
    hertz, form = _unit_and_form(block)
    mark = cells.decimal_mark(block.words[:200])

    def column(i: int) -> Real:
        return cells.numbers(block.path, block.lines[i::width], block.words[i::width], mark).real

    frequency_hz = np.round(column(0) * hertz, 3)
    first, second = (np.transpose([column(x[half]) for x in columns.values()]) for half in "xy")
    require_format(block.where, form, first, second)
    return [
        Trace(block.where, Column.of_entry(*ports), block.variation, frequency_hz, values)
        for ports, values in zip(columns, complex_from(form, first, second).T, strict=True)
    ]


def _columns(block: _Block) -> tuple[dict[tuple[int, int], dict[str, int]], int]:
    """Return the places of each S-parameter's two numbers, x and y, and the length of a row."""
    named: list[tuple[str, str, str, int]] = []  # the two ports, the half and its place
    width = 0
    for name, kind in block.names:
        if half := _HALF.fullmatch(name):
            named.append((half[1], half[2], half[3], width))
        elif name.startswith("s") and (entry := find_entry(name)[0]):
            out, into, kind = entry[0][0], entry[1][0], "complex"
            named += [(out, into, "x", width), (out, into, "y", width + 1)]
        width += 2 if kind in ("complex", "3") else 1
    columns: dict[tuple[int, int], dict[str, int]] = {}
    for out, into, letter, place in named:
        if sorted(x[2] for x in named if x[:2] == (out, into)) != ["x", "y"]:
            raise InputError(
                f"{block.where}: this block does not name the two numbers of S{out}{into} once "
                f"each; write their names like 'n{out}{into}x n{out}{into}y'"
            )
        columns.setdefault((int(out), int(into)), {})[letter] = place
    return columns, width


def _unit_and_form(block: _Block) -> tuple[float, str]:
    """Return the hertz in the frequencies' unit, and the format "ri", "ma" or "db"."""
    if not block.options:
        if any(_HALF.fullmatch(name) for name, _ in block.names):
            raise InputError(
                f"{block.where}: this block has no option line; add one like '# Hz S RI'"
            )
        return 1.0, "ri"  # as typed columns are
    units = [x for x in block.options if re.fullmatch("[kmgt]?hz", x)]
    forms = [x for x in block.options if x in ("ri", "ma", "db")]
    # What is left out has Touchstone's default, but a word that is misspelt has not been left out.
    if not (units and forms) and {*block.options} - {*units, *forms, *_OTHER_OPTIONS}:
        raise InputError(
            f"{block.where}: cannot read this block's option line; write it like '# Hz S RI R 50'"
        )
    return FREQUENCY.parse(f"1 {units[0] if units else 'GHz'}"), forms[0] if forms else "ma"
