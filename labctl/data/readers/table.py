"""The tables in CSV and text from analysers, solvers and spreadsheets."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from string import digits

from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES, MAX_POINTS, MAX_TABLE_CELLS
from labctl.data.readers import cells
from labctl.data.readers.columns import (
    Entry,
    Part,
    find_entry,
    parse_column,
    settings_in,
    with_entries,
)
from labctl.data.readers.pulses import holds_pulse
from labctl.data.readers.raw_sweep import in_time, too_many_points
from labctl.data.readers.table_values import Table, traces_of
from labctl.data.readers.trace_list import TraceList
from labctl.data.readers.traces import Trace
from labctl.errors import InputError

_HEADER_LINES = 6  # how far above the first row of numbers the names may stand
_SPREADSHEET_ERROR = re.compile(r"\s*#([A-Z/0]+[!?]|N/A|#{2,})[,;\t]")


def table_traces(path: Path, opening: list[str]) -> list[Trace]:
    found = [
        each for table in _tables(path, _only_entry(path, opening)) for each in traces_of(table)
    ]
    if not found and holds_pulse(path):
        raise in_time(path)
    if not found and not any(_is_row(line, None) for line in opening):
        raise InputError(f"{path}: holds no rows of numbers; export it again")
    if not found:
        raise InputError(
            f"{path}: no table of S-parameters was found; above the numbers, name the columns "
            "like 'Frequency (GHz), S21 Re, S21 Im', or give a Touchstone file"
        )
    return found


def _only_entry(path: Path, opening: list[str]) -> Entry | None:
    """Return the one S-parameter in the title or the file's name, for columns that name none."""
    titles = [line for line in opening[:20] if not cells.looks_numeric(line)]
    for texts in (titles, [path.stem]):
        words = (word for text in texts for word in re.split(r"[^a-z0-9]+", text.lower()))
        entries = {find_entry(word)[0] for word in words if re.fullmatch(r"s[1-4][1-4]", word)}
        if len(entries) == 1:
            return entries.pop()
    return None


def _tables(path: Path, only_entry: Entry | None) -> Iterator[Table]:
    table: Table | None = None
    above: list[tuple[int, str]] = []
    total, leads_with_frequency = 0, False
    listed = TraceList(path)
    for number, line in read_lines(path, MAX_BYTES):
        line = cells.half_width(line)
        if not (leads_with_frequency and line[0] in digits) and not _is_row(line, table):
            if not listed.takes(number, line) and re.search(r"\w", line):
                above = [*above[-_HEADER_LINES:], (number, line)]
            continue
        if above and (fresh := _table_under(path, above, line, only_entry, listed)):
            yield from filter(None, [table])
            table, leads_with_frequency = fresh, fresh.columns[0].part is Part.FREQUENCY
        if table is None:  # a title or a date may begin with a digit
            above = [*above[-_HEADER_LINES:], (number, line)]
            continue
        above = []
        table.lines.append(number)
        table.rows.append(line)
        total += len(table.columns)
        if total > MAX_TABLE_CELLS or (len(table.rows) > 2 * MAX_POINTS and not table.may_repeat):
            raise too_many_points(path)
    yield from filter(None, [table])


def _is_row(line: str, table: Table | None) -> bool:
    """Return whether most of a line's cells are numbers or, under a header, its frequency is."""
    if line.lstrip().startswith(("#", "!", "%")) and not _SPREADSHEET_ERROR.match(line):
        return False
    if table and table.columns[0].part is Part.FREQUENCY and cells.looks_numeric(line):
        return True
    words = [word for word in re.split(r"[\s,;|]+", line) if word.strip('"')]
    return "=" not in line.replace('="', "") and sum(map(cells.looks_numeric, words)) > max(
        1, len(words) / 2 - 1
    )


def _table_under(
    path: Path,
    above: list[tuple[int, str]],
    row: str,
    only_entry: Entry | None,
    listed: TraceList,
) -> Table | None:
    delimiter = cells.delimiter_of(row)
    count = len(cells.split(row.rstrip(f"{delimiter or ''} "), delimiter))
    names = [listed.named(_names(line, delimiter, count)) for _, line in above]
    # Two rows first, as units or parts may stand under the names.
    options = [
        (i, [f"{a} {b}" for a, b in zip_longest(names[i], names[i + 1], fillvalue="")])
        for i in range(len(names) - 1)
        if _is_second_row(names[i + 1])
    ]
    for i, each in [*options, *reversed(list(enumerate(names)))]:
        columns = with_entries([parse_column(name) for name in each], only_entry)
        parts, where = [column.part for column in columns], f"{path}, line {above[i][0]}"
        if Part.FREQUENCY not in parts and parts[:1] == [Part.TIME] and len(parts) > 1:
            raise in_time(where)
        if Part.FREQUENCY not in parts or not any(column.is_data for column in columns):
            continue
        if not any(column.entry for column in columns):
            raise InputError(
                f"{where}: the columns do not say which S-parameter they hold; name them like "
                "'S21 Re', or put S21 in the file's name"
            )
        swept = " ".join(line for _, line in above if "parameters" in line.lower())
        return Table(path, above[i][0], columns, delimiter, settings_in(swept))
    return None


def _is_second_row(names: list[str]) -> bool:
    """Return whether these names are only units or parts, with no S-parameter among them."""
    columns = [parse_column(name) for name in names if name]
    known = [each for each in columns if each.part is not Part.OTHER]
    names_more = any(each.entry or "freq" in each.name.lower() for each in columns)
    return bool(known) and not names_more


def _names(line: str, delimiter: str | None, count: int) -> list[str]:
    """Split a header into as many names as there are values. A name may hold blanks."""
    line = line.lstrip("#%!")
    own = [re.escape(delimiter)] if delimiter else []
    splits = []
    for separator in (*own, r"\t+", r"\s{2,}", ",", r"\s+(?![\[(/])(?<!/\s)"):
        names = cells.split_names(line if separator in own else line.strip(), separator)
        while names and not names[-1]:
            names.pop()
        splits.append(names)
    return next(
        (names for names in splits if len(names) == count), splits[0] if own else splits[-1]
    )
