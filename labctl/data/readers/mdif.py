"""The reader of MDIF files, as ADS and Microwave Office write them.

scikit-rf's reader needs every S-parameter, one encoding and one spelling of the option line, and
cannot say which line is at fault.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES, MAX_TABLE_CELLS
from labctl.data.readers import cells
from labctl.data.readers.columns import Column, find_entry, variable_name
from labctl.data.readers.raw_sweep import too_many_points
from labctl.data.readers.traces import Trace, Variation, complex_from
from labctl.data.units import ANGLE, FREQUENCY, plain_number
from labctl.errors import InputError

_VARIABLE = re.compile(r"var\s+([^\s(=]+)\s*(?:\(\s*\w+\s*\))?\s*=\s*\"?(.*?)\"?")
_NAME = re.compile(r"(s\(\d,\d\)|[^\s(]+)(?:\((\w+)\))?")  # with its type, as in S[2,1](complex)
_HALF = re.compile(r"n(\d)_?(\d)[xy]")  # one of an S-parameter's two numbers, as in n21x
_NOISE_BLOCK = "ndata"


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
        if not (text := line.partition("!")[0].strip().lower()):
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
    name = variable_name(name)
    try:
        is_angle = name in ("theta", "phi")
        value = ANGLE.parse(text) if is_angle else float(re.sub(r"[a-z]+$", "", plain_number(text)))
    except ValueError as error:
        if is_angle:
            raise InputError(f"{where}: {error}") from None
        return {}
    return {name: value}


def _traces(block: _Block) -> list[Trace]:
    columns: dict[tuple[int, int], int] = {}  # where each S-parameter's two numbers begin
    width = 0
    for name, kind in block.names:
        if half := _HALF.fullmatch(name):
            columns.setdefault((int(half[1]), int(half[2])), width)
        elif name.startswith("s") and (entry := find_entry(name)[0]):
            columns[int(entry[0][0]), int(entry[1][0])], kind = width, "complex"
        width += 2 if kind in ("complex", "3") else 1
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
    is_plain = bool(_HALF.fullmatch(block.names[1][0]))
    if is_plain and not block.options:
        raise InputError(f"{block.where}: this block has no option line; add one like '# Hz S RI'")
    # An option line has Touchstone's defaults. Typed columns with none are in Hz, real, imaginary.
    unit = next((x for x in block.options if x.endswith("hz")), "ghz" if block.options else "hz")
    form = next((x for x in block.options if x in ("ri", "db")), "ma" if block.options else "ri")
    mark = cells.decimal_mark(block.words[:200])

    def column(i: int) -> np.ndarray:
        return cells.numbers(block.path, block.lines[i::width], block.words[i::width], mark).real

    try:
        frequency_hz = np.round(column(0) * FREQUENCY.parse(f"1 {unit}"), 3)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{block.where}: {error}") from None
    if form == "ma" and any(column(i).min() < 0 for i in columns.values()):
        raise InputError(
            f"{block.where}: its numbers are not magnitudes and degrees, as its option line "
            "states; write RI, MA or DB there, whichever they are"
        )
    return [
        Trace(
            block.where,
            Column.of_entry(*ports),
            block.variation,
            frequency_hz,
            complex_from(form, column(i), column(i + 1)),
        )
        for ports, i in columns.items()
    ]
