"""A Touchstone file's lines, cleaned and grouped into one record a frequency."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from labctl.data.files import numbered_lines, read_blocks
from labctl.data.limits import MAX_BYTES, MAX_POINTS
from labctl.data.readers import cells
from labctl.data.readers.raw_sweep import too_many_points
from labctl.errors import InputError

_OPTION = r"[kmg]?hz|[syzhg]|ri|ma|db|r\s+[-+\d.,e]+"
OPTION_LINE = re.compile(rf"\s*#(\s*({_OPTION})(?![a-z]))+\s*(!.*)?", re.IGNORECASE)
_ROW_AFTER = re.compile(r"\n\s*\S.*\n")
_NOISE_ROW_LENGTH = 5
_PLAIN = b"0123456789+-.eE \t\n"


@dataclass
class Rows:
    """A file's option line, keywords and rows of numbers, still as text."""

    path: Path
    options: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[str] = field(default_factory=list)
    line_numbers: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)  # of the numbers in each row
    _mark: str | None = None  # the decimal one, once a row has needed it
    _frequencies: int = 0  # only a frequency makes a row's length odd

    @classmethod
    def read(cls, path: Path) -> "Rows":
        rows = cls(path)
        for first, block in read_blocks(path, MAX_BYTES):
            # The comments above the data are read line by line, and plain numbers at once.
            head, tail = _split_before_plain(block)
            if not all(rows._add_line(*line) for line in numbered_lines(first, head)):
                break
            first += head.count("\n")
            if rows._takes_plain_data:
                rows._add_block(first, tail)
            elif not all(rows._add_line(*line) for line in numbered_lines(first, tail)):
                break
            if rows._frequencies > 2 * MAX_POINTS or len(rows.rows) > 8 * MAX_POINTS:
                raise too_many_points(path)
        if not rows.rows:
            raise InputError(f"{path}: holds no data; export it again")
        return rows

    def records(self, ports: int, length: int) -> list[str]:
        """Return one record of `length` numbers for each frequency, without any noise data."""
        counts = np.array(self.counts)
        if np.all(counts == length):
            return self.rows
        starts = np.union1d(0, np.flatnonzero(counts % 2))
        whole, edges = len(starts), np.append(starts, len(counts)).tolist()
        if len(odd := np.flatnonzero(np.add.reduceat(counts, starts) != length)):
            whole = int(odd[0])
            is_noise = ports == 2 and whole and np.all(counts[edges[whole] :] == _NOISE_ROW_LENGTH)
            if not (
                is_noise and self.numbers(edges[whole], 1) <= self.numbers(edges[whole - 1], 1)
            ):
                raise self._misshapen(edges[whole], edges[whole + 1], ports, length)
        return [" ".join(self.rows[edges[i] : edges[i + 1]]) for i in range(whole)]

    def numbers(self, row: int, most: int) -> list[float]:
        text, line = self.rows[row], self.line_numbers[row]
        try:
            numbers = list(map(float, text.split(None, most)[:most]))
        except ValueError:
            raise InputError(
                f"{self.path}, line {line}: expected numbers, not {text.strip()[:40]!r}"
            ) from None
        if not math.isfinite(sum(numbers)):
            raise InputError(f"{self.path}, line {line}: holds infinity; remove the row")
        return numbers

    def _misshapen(self, first: int, end: int, ports: int, length: int) -> InputError:
        totals = np.cumsum(self.counts[first:end])
        if length in totals:  # a whole record, and then a row that has lost its frequency
            first += int(np.argmax(totals == length)) + 1
            totals = np.cumsum(self.counts[first:end])
        count = max(totals[totals < length], default=totals[0])
        return InputError(
            f"{self.path}, line {self.line_numbers[first]}: {count} numbers where a {ports}-port "
            f"file has {length} for each frequency; the row is cut short, or the extension is wrong"
        )

    @property
    def _is_among_keywords(self) -> bool:
        return bool(self.keywords) and "[network data]" not in self.keywords

    @property
    def _takes_plain_data(self) -> bool:
        return bool(self.rows) and not self._is_among_keywords and self._mark != ","

    def _add_block(self, first: int, block: str) -> None:
        """Add lines as `_add_line` would, with their numbers counted in one pass."""
        text = np.frombuffer(f"\n{block}\n".encode(), np.uint8)
        is_blank = text <= ord(" ")
        word_starts, line_starts = is_blank[:-1] > is_blank[1:], np.flatnonzero(text == ord("\n"))
        counts = np.add.reduceat(word_starts, line_starts[:-1], dtype=np.int32)
        filled, lines = np.flatnonzero(counts), block.split("\n")
        self.rows += [lines[i] for i in filled.tolist()]
        self.line_numbers += (first + filled).tolist()
        self.counts += counts[filled].tolist()
        self._frequencies += int(np.sum(counts % 2))

    def _add_line(self, number: int, line: str) -> bool:
        """Add a line, and return whether the network's data go on after it."""
        line = line.partition("!")[0].strip(' \t;,"')
        if line.startswith("[") and "]" in line:
            key, bracket, value = line.lower().partition("]")
            if key in ("[noise data", "[end"):
                return False
            self.keywords[key + bracket] = value.strip()
        elif line.startswith("#"):
            if self.options is None and (OPTION_LINE.fullmatch(line) or "hz" in line.lower()):
                self.options = line
                if max(self.counts, default=0) < 3:  # a date or a serial number above it
                    self.rows, self.line_numbers, self.counts = [], [], []
        elif self._is_among_keywords:
            last = next(reversed(self.keywords))  # a list of references may run over lines
            self.keywords[last] += f" {line}"
        elif line and (self.rows or _starts_data(line)):
            if self._mark == "," or not _is_plain(line):
                line = self._in_plain_numbers(number, line)
            self.rows.append(line)
            self.line_numbers.append(number)
            self.counts.append(len(line.split()))
            self._frequencies += self.counts[-1] % 2
        return True

    def _in_plain_numbers(self, number: int, line: str) -> str:
        words = [word for word in cells.split(line, cells.delimiter_of(line)) if word]
        self._mark = self._mark or cells.decimal_mark(words)
        values = cells.numbers(self.path, [number] * len(words), words, self._mark)
        return " ".join(map(repr, values.real.tolist()))


def _is_plain(text: str) -> bool:
    return not text.encode().translate(None, _PLAIN)


def _split_before_plain(block: str) -> tuple[str, str]:
    """Split a block after the first of the lines at its end that hold only plain numbers."""
    if not (others := block.encode().translate(None, _PLAIN).decode()):
        return "", block
    match = _ROW_AFTER.search(block, block.rindex(others[-1]))
    cut = match.end() if match else len(block)
    return block[:cut], block[cut:]


def _starts_data(line: str) -> bool:
    """Return whether a line is the first row of numbers. Anything above that is a title."""
    words = re.split(r"[\s;]+", line)
    return cells.looks_numeric(line) and sum(map(cells.looks_numeric, words)) > 0.7 * len(words)
