"""Cells and numbers as programs in any locale write them."""

import cmath
import csv
import re
from collections.abc import Sequence

import numpy as np

from labctl.arrays import Complex
from labctl.errors import InputError

_NUMBER = re.compile(r"[\s\"'(=]*[-+−]?(?:[.,]?\d|nan\b|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_FILLERS = str.maketrans({"−": "-", **dict.fromkeys(" \u202f\u2009'’()=\"")})
_BRACKETED = re.compile(r"\"[^\"]*\"|\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|(?<=[sS]\d),(?=\d)")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def half_width(line: str) -> str:
    """Return a line with the digits and brackets of East Asian keyboards as their ASCII twins."""
    return line if line.isascii() else line.translate(_FULL_WIDTH)


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.match(cell))


def delimiter_of(row: str) -> str | None:
    """Return the separator in a row of numbers. None stands for any run of blanks."""
    bare = re.sub(r"\"[^\"]*\"", "0", row)
    bare = re.sub(r"\s*\t\s*(?=,|$)|(?<=,)\s*\t", "", bare)  # a tab beside a comma is padding
    if marked := next((mark for mark in ";|\t" if mark in bare), None):
        return marked
    words = bare.split()
    has_decimal_commas = len(words) > 2 and all(re.fullmatch(r"[^,.]+(,[^,.]+)?", w) for w in words)
    return "," if "," in bare and not has_decimal_commas else None


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.replace('"', " ").split()
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]


def split_names(line: str, separator: str) -> list[str]:
    """Split at a regular expression, but not within quotes, brackets or a name such as S1,1."""
    masked = _BRACKETED.sub(lambda found: "x" * len(found[0]), line)
    cuts = [0, *(end for match in re.finditer(separator, masked) for end in match.span()), None]
    return [
        line[start:end].strip().strip('" ')
        for start, end in zip(cuts[::2], cuts[1::2], strict=True)
    ]


def decimal_mark(cells: Sequence[str]) -> str:
    """Return the decimal mark of the first cell in which it cannot be grouping thousands."""
    for cell in cells:
        cell = cell.translate(_FILLERS)
        marks = [mark for mark in ".," if mark in cell]
        if len(marks) == 2:
            return max(marks, key=cell.rfind)
        if marks and not _GROUPED[marks[0]].fullmatch(cell):
            return marks[0]
    return "," if any("," in cell for cell in cells) and not any("." in c for c in cells) else "."


def numbers(path: object, lines: Sequence[int], cells: Sequence[str], mark: str) -> Complex:
    """Return a column's values, which may be written as complex numbers."""
    try:
        values = np.array(
            cells if mark == "." else [c.replace(".", "!").replace(",", ".") for c in cells], float
        )
        if np.isfinite(values).all():
            return values.astype(complex)
    except ValueError:
        pass
    return np.array(
        [_number(f"{path}, line {n}", c, mark) for n, c in zip(lines, cells, strict=True)]
    )


def numbers_or_nan(cells: Sequence[str], mark: str) -> Complex:
    """Return a column's values, with NaN for each cell that holds no number."""

    def number(cell: str) -> complex:
        try:
            return _number("", cell, mark)
        except InputError:
            return complex("nan")

    return np.array([number(cell) for cell in cells])


def _number(where: str, cell: str, mark: str) -> complex:
    cell = re.sub(r"^\(([\d.,]+(?:[eE][-+]?\d+)?)\)$", r"-\1", cell)  # as accountants write a minus
    text, group = cell.translate(_FILLERS).lower(), "," if mark == "." else "."
    if group in text and _GROUPED[group].fullmatch(text.partition(mark)[0]):
        text = text.replace(group, "")
    elif group in text and mark not in text:
        text = text.replace(group, mark)  # a cell from another locale
    try:
        value = complex(re.sub(r"i(?!nf)", "j", text.replace(mark, ".").replace("d", "e")))
    except ValueError:
        fault = f"expected a number, not {cell[:40]!r}" if cell else "a value is missing"
        raise InputError(f"{where}: {fault}; correct or remove the row") from None
    if not cmath.isfinite(value):
        raise InputError(f"{where}: holds NaN or infinity; remove the row or measure again")
    return value
