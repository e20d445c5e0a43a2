"""The reader of CITI files. scikit-rf's reader knows no segment lists or partial matrices."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.files import read_lines
from labctl.data.limits import MAX_BLOCK_VALUES, MAX_BYTES, MAX_POINTS
from labctl.data.readers import cells
from labctl.data.readers.columns import Column, Part, find_entry, setting
from labctl.data.readers.raw_sweep import in_time, too_many_points
from labctl.data.readers.traces import Trace, complex_from, is_in_format
from labctl.errors import InputError

Lines = Iterator[tuple[int, str]]


def citi_traces(path: Path) -> list[Trace]:
    lines, traces = read_lines(path, MAX_BYTES), []
    counts: dict[str, int] = {}
    lists: list[Real] = []
    announced: list[tuple[str, str]] = []
    for number, line in lines:
        where, (keyword, *rest) = f"{path}, line {number}", line.upper().split()
        if keyword == "CITIFILE" and not announced:  # a file may hold several packages
            counts, lists = {}, []
        elif keyword == "VAR":
            counts[rest[0].lower()] = _count(where, rest)
        elif keyword == "DATA" and len(rest) == 2:
            announced.append((rest[0], rest[1]))
        elif keyword in ("VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
            lists.append(_variable(path, lines, keyword))
        elif keyword == "BEGIN":
            if not announced or len(lists) != len(counts) or not counts:
                raise InputError(f"{where}: no DATA line or list of frequencies comes before this")
            if math.prod(map(len, lists)) > MAX_BLOCK_VALUES:
                raise too_many_points(path)
            name, form = announced.pop(0)
            values = _values(path, lines, number, form, math.prod(map(len, lists)))
            traces += _split(where, name, values, dict(zip(counts, lists, strict=True)))
    if announced or not traces:
        lack = f"ends before its {announced[0][0]}" if announced else "holds no S-parameter"
        raise InputError(f"{path}: {lack}; export it again")
    return traces


def _count(where: str, words: list[str]) -> int:
    if len(words) != 3 or not words[2].isdecimal():
        raise InputError(f"{where}: expected a line like 'VAR FREQ MAG 201'")
    if words[0] == "TIME":
        raise in_time(where)
    if len(words[2]) > 9 or int(words[2]) > MAX_POINTS:
        raise too_many_points(where)
    return int(words[2])


def _block(path: Path, lines: Lines, width: int) -> list[Real]:
    """Return the columns of numbers up to the next END."""
    numbers = []
    rows: list[list[str]] = []
    for number, line in lines:
        if line.strip().upper().endswith("END"):
            break
        if line.lstrip().startswith(("!", "#")):
            continue
        row = line.upper().removeprefix("SEG").replace(",", " ").split()
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}: expected {width} numbers; the row is cut short"
            )
        if len(rows) == MAX_BLOCK_VALUES:
            raise too_many_points(path)
        numbers.append(number)
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: holds an empty list; export it again")
    return [cells.numbers(path, numbers, column, ".").real for column in zip(*rows, strict=True)]


def _variable(path: Path, lines: Lines, keyword: str) -> Real:
    if keyword == "VAR_LIST_BEGIN":
        return _block(path, lines, 1)[0]
    starts, stops, counts = _block(path, lines, 3)
    if not 1 <= counts.min() <= counts.sum() <= MAX_POINTS:
        raise too_many_points(path)
    return np.concatenate(list(map(np.linspace, starts, stops, counts.astype(int))))


def _values(path: Path, lines: Lines, number: int, form: str, count: int) -> Complex:
    where = f"{path}, line {number}"
    if form not in ("RI", "MAGANGLE", "DBANGLE"):
        raise InputError(f"{where}: data as {form} have no phase; save them as RI or MAGANGLE")
    first, second = _block(path, lines, 2)
    if len(first) != count:
        raise InputError(f"{where}: {len(first)} values follow, and not {count}; it is cut short")
    if not is_in_format(form[:2].lower(), first, second):
        raise InputError(
            f"{where}: its numbers are not in the format {form} that its DATA line states; write "
            "RI, MAGANGLE or DBANGLE there, whichever they are"
        )
    return complex_from(form[:2].lower(), first, second)


def _split(where: str, name: str, values: Complex, variables: dict[str, Real]) -> list[Trace]:
    """Split a block into traces. Its last variable is the frequency, which runs fastest."""
    *outer, (inner, frequency_hz) = variables.items()
    if not inner.startswith("freq"):
        raise InputError(f"{where}: its last VAR is {inner}, not FREQ; export S against frequency")
    entry = find_entry(name.lower())[0] if name.startswith("S") else None
    settings = product(*([setting(key, float(x)) for x in each] for key, each in outer))
    column, rows = Column(name, Part.COMPLEX, entry=entry), values.reshape(-1, len(frequency_hz))
    pairs = zip(settings, rows, strict=True)
    return [Trace(where, column, each, frequency_hz, row) for each, row in pairs if entry]
