"""The rows under a header, as one trace for each column and variation."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.data.limits import MAX_POSES
from labctl.data.readers import cells
from labctl.data.readers.columns import Column, Part, variable_name
from labctl.data.readers.traces import Trace, Variation
from labctl.data.units import FREQUENCY
from labctl.errors import InputError

_SURELY_HERTZ = 1e6
_ANGLES = ("theta", "phi")
_FREQUENCY_UNIT = re.compile(r"\s*([kmgt]?hz)$", re.IGNORECASE)


@dataclass
class Table:
    """A table is one header with the rows of numbers under it, still as text."""

    path: Path
    line: int  # of the header
    columns: list[Column]
    delimiter: str | None
    settings: Variation
    lines: list[int] = field(default_factory=list)  # of the rows
    rows: list[str] = field(default_factory=list)

    @property
    def may_repeat(self) -> bool:
        """Return whether a column could tell several sweeps apart."""
        return any(each.part is Part.OTHER for each in self.columns)

    @property
    def needed(self) -> int:
        """Return the number of columns up to the last that holds S."""
        return max(i for i, each in enumerate(self.columns) if each.is_data and each.entry) + 1

    @cached_property
    def plain(self) -> Real | None:
        """Return the numbers as [column, row], if all are finite and plainly written."""
        try:
            table = np.loadtxt(self.rows, delimiter=self.delimiter, comments=None, ndmin=2).T
        except ValueError:
            return None
        is_whole = table.shape == (len(self.columns), len(self.rows))
        return table if is_whole and np.isfinite(table).all() else None

    @cached_property
    def texts(self) -> list[tuple[str, ...]]:
        """Return the cells as [column][row]."""
        rows = [cells.split(row, self.delimiter) for row in self.rows]
        needed = self.needed
        for number, row in zip(self.lines, rows, strict=True):
            if len(row) < needed or any(row[len(self.columns) :]):
                raise InputError(
                    f"{self.path}, line {number}: {len(row)} values under {len(self.columns)} "
                    "names; the row is cut short, or its commas are both separators and decimal "
                    "marks"
                )
        return list(zip_longest(*rows, fillvalue=""))

    def values(self, column: int) -> Complex | None:
        """Return a column's numbers, or None if it is blank."""
        if self.plain is not None:
            return np.asarray(self.plain[column], complex)
        if column >= len(self.texts) or not any(texts := self.texts[column]):
            return None
        if self.columns[column].is_deviation or self.columns[column].part is Part.EXPRESSION:
            return cells.numbers_or_nan(texts, self._decimal_mark)
        return self.numbers(texts)

    def numbers(self, texts: Sequence[str]) -> Complex:
        return cells.numbers(self.path, self.lines, texts, self._decimal_mark)

    @cached_property
    def _decimal_mark(self) -> str:
        data = [text for text, each in zip(self.texts, self.columns, strict=False) if each.is_data]
        return cells.decimal_mark([cell for text in data for cell in text[:200]])


def traces_of(table: Table) -> Iterator[Trace]:
    first = next(i for i, each in enumerate(table.columns) if each.part is Part.FREQUENCY)
    frequency_hz = _frequencies(table, first)
    groups, where = _groups(table, frequency_hz), f"{table.path}, line {table.line}"
    for i, column in enumerate(table.columns[: table.needed]):
        if column.part is Part.FREQUENCY and i != first:  # each trace may have its own
            frequency_hz = _frequencies(table, i)
        elif column.is_data and column.entry and (values := table.values(i)) is not None:
            for variation, picked in groups:
                setting = tuple(sorted(dict(table.settings + column.variation + variation).items()))
                yield Trace(
                    where, column, setting, frequency_hz[picked], column.sign * values[picked]
                )


def _frequencies(table: Table, index: int) -> Real:
    column = table.columns[index]
    units = [column.unit]
    if table.plain is not None:
        values = table.plain[index]
    else:
        text = table.texts[index] if index < len(table.texts) else ("",) * len(table.rows)
        if _FREQUENCY_UNIT.search(text[0]):
            units = [(_FREQUENCY_UNIT.search(x) or [""])[0].strip() or column.unit for x in text]
            text = tuple(_FREQUENCY_UNIT.sub("", cell) for cell in text)
        values = table.numbers(text).real
    if not all(units) and values.max() < _SURELY_HERTZ:
        raise InputError(
            f"{table.path}, line {table.line}: {column.name.strip()!r} has no unit, and its values "
            "could be in MHz or GHz; write it like 'Frequency (GHz)'"
        )
    sizes = {unit: FREQUENCY.parse(f"1 {unit or 'Hz'}") for unit in set(units)}
    return np.asarray(np.round(values * [sizes[unit] for unit in units], 3))


def _groups(table: Table, frequency_hz: Real) -> list[tuple[Variation, Index]]:
    """Group the rows by the angles, and by whatever else makes frequencies repeat."""
    if not (variables := _variables(table, frequency_hz) if table.may_repeat else {}):
        return [((), np.arange(len(frequency_hz)))]
    settings, owners = np.unique(
        np.stack(list(variables.values()), axis=1), axis=0, return_inverse=True
    )
    if len(settings) > MAX_POSES:
        raise InputError(f"{table.path}: more than the limit of {MAX_POSES:,} poses; export fewer")
    order = np.argsort(owners.ravel(), kind="stable")
    rows = np.split(order, np.flatnonzero(np.diff(owners.ravel()[order])) + 1)
    return [
        (tuple(zip(variables, map(float, each), strict=True)), picked)
        for each, picked in zip(settings, rows, strict=True)
    ]


def _variables(table: Table, frequency_hz: Real) -> dict[str, Real]:
    variables: dict[str, Real] = {}
    others = [
        (variable_name(column.name), column.unit, text)
        for column, text in zip(table.columns, table.texts, strict=False)
        if column.part is Part.OTHER
    ]
    for name, unit, text in sorted(others, key=lambda each: each[0] not in _ANGLES):
        bare = [re.sub(r"\s*(deg|°|[a-z]?m)$", "", cell) for cell in text]
        if name in _ANGLES:
            values = table.numbers(bare).real
            variables[name] = np.round(np.degrees(values), 6) if unit == "rad" else values
        elif all(map(cells.looks_numeric, text)) and len(set(text)) <= len(text) / 2:
            with suppress(InputError):
                values, known = table.numbers(bare).real, [frequency_hz, *variables.values()]
                if _distinct(*known, values) > 1.5 * _distinct(*known):
                    variables[name] = values
    return variables


def _distinct(*columns: Real) -> int:
    return len(np.unique(np.stack(columns, axis=1), axis=0))
