"""Anritsu's rows !TRACE: and !PARAMETER:, which say what a column such as PHASE2.DEG holds."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from labctl.data.readers import cells
from labctl.data.readers.columns import find_entry
from labctl.errors import InputError

_ROW = re.compile(r"\s*\"?!\s*(trace|parameter)\s*:(?:\s*\"(?=\s*[,;|\t]))?(.*)", re.IGNORECASE)
_OF_A_TRACE = re.compile(r"(?!freq|time)([a-z.]*[a-z])(\d+)(\.\w+)?", re.IGNORECASE)


@dataclass
class TraceList:
    """The cells of the latest such rows in a file. An empty cell keeps its place."""

    path: Path
    _line: int = 0
    _cells: dict[str, list[str]] = field(default_factory=dict)

    def takes(self, number: int, line: str) -> bool:
        """Keep the line if it is one of those rows, and return whether it is."""
        if not (match := _ROW.match(line)):
            return False
        unquoted = re.sub(r'"[^"]*"', "", match[2])
        delimiter = next((mark for mark in ";|,\t" if mark in unquoted), None)
        row = cells.split(match[2], delimiter)
        # The row's own name may have a cell to itself.
        self._cells[match[1].lower()], self._line = row if any(row[:1]) else row[1:], number
        return True

    def named(self, names: list[str]) -> list[str]:
        """Return a header's names, with each trace's S-parameter in place of its number."""
        matches = [None if find_entry(x.lower())[0] else _OF_A_TRACE.fullmatch(x) for x in names]
        numbers = list(dict.fromkeys(each[2] for each in matches if each))
        is_header = any(name.lower().startswith("freq") for name in names)
        if not (is_header and numbers and "parameter" in self._cells):
            return names
        of_trace = self._parameters(numbers)

        def renamed(match: re.Match[str]) -> str:
            parameter = of_trace.get(match[2], "")
            is_s = re.fullmatch(r"s[1-9][1-9]", parameter.lower())
            return f"{parameter} {match[1]} {match[3] or ''}".strip() if is_s else "another trace"

        return [renamed(x) if x else name for x, name in zip(matches, names, strict=True)]

    def _parameters(self, in_header: list[str]) -> dict[str, str]:
        """Return each trace's parameter by its number, where the two can be paired for certain."""
        traces = [re.sub(r"\D", "", each) for each in self._cells.get("trace", in_header)]
        parameters = self._cells["parameter"]
        count = len(numbers := [each for each in traces if each])
        is_paired = len(parameters) >= count and not any(parameters[count:])
        if not is_paired or traces[:count] != numbers or len(set(numbers)) < count:
            raise InputError(
                f"{self.path}, line {self._line}: the row !PARAMETER: does not have one cell for "
                f"each of the {count} traces; export the file again, or give each its own cell"
            )
        return dict(zip(numbers, parameters, strict=False))
