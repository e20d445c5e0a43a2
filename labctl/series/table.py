"""The table that lists a series: a row for each file, and a column for each key."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labctl.data.files import find_file, read_lines, read_text
from labctl.data.limits import MAX_BYTES, MAX_POSES, MAX_YAML_BYTES
from labctl.data.readers import TOUCHSTONE_SUFFIX
from labctl.data.schemas.dataset import DATASET_FILE, Dataset, MeasurementSpec
from labctl.data.schemas.documents import plain_key, suggestion
from labctl.data.schemas.given_values import Typed
from labctl.errors import InputError

if TYPE_CHECKING:
    import pandas

SERIES_FILE = "series.csv"  # in the folder of a run that is a series
FIELD = "fields."
_FILE, _INPUT = "file", "input"
_SUFFIXES = (".csv", ".tsv", ".txt")
_OPENING_LINES = 60
_SHORT_KEYS = {"name": "sample.name", "size": "sample.size", "sample": "sample.name"}
_SHORT_KEYS |= {"operator": "record.operator", "date": "record.date"}
_PATHS = ("calibration", "empty", "plate", "holder.empty")  # that start at the table's folder
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](\S+)[)\]]|[_ /](mm|um|µm|mil|in|ghz|mhz))", re.I)
_NUMBER = re.compile(r"[-+−]?[\d.,]+(?:[eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"([-+−]?\d+),(\d+(?:[eE][-+]?\d+)?\s*[^\s\d,;]*)")
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{0,4}")
_FREQUENCY = re.compile(r"\W*(freq|f\W*[kmg]?hz|stimulus)", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """One sample of a series."""

    name: str  # in the comparison, and of the folder of its result
    source: Path
    keys: Mapping[str, object]  # of a dataset
    fields: Mapping[str, str]  # the lab's own, by their columns' names
    place: str  # where it stands, for a message
    is_of_a_run: bool = False  # whose dataset names the references of all its members


def table_at(path: Path) -> Path | None:
    """Return the table that a path stands for: itself, or that of a run which is a series."""
    if path.is_dir() or path.name.lower() == DATASET_FILE:
        folder = path if path.is_dir() else path.parent
        is_run = (folder / DATASET_FILE).is_file() and (folder / SERIES_FILE).is_file()
        path = folder / SERIES_FILE if is_run else path
    return path if path.suffix.lower() in _SUFFIXES and _lists_files(path) else None


def read_table(path: Path, keys: Mapping[str, object]) -> list[Row]:
    """Read a table. `keys` serve each row that does not give them itself."""
    text = read_text(path, MAX_YAML_BYTES)
    header = _header(text.split("\n"))
    if header is None:
        raise InputError(f"{path}: no column is named file; give that name to the files' column")
    start, delimiter = header
    reader = _reader(io.StringIO(text.split("\n", start)[start]), delimiter)
    try:
        names = [each.strip() for each in next(reader)]
        lines = {f"{path}, line {start + reader.line_num}": list(map(str.strip, x)) for x in reader}
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error}); save it as CSV") from None
    lines = {at: cells for at, cells in lines.items() if any(cells) and cells != names}
    for at, cells in lines.items():
        unnamed = [x for name, x in islice(zip_longest(names, cells), 1, None) if x and not name]
        if unnamed:
            raise InputError(
                f"{at}: {unnamed[0]!r} stands in a column that has no name; name the column, or "
                f"put a value that holds {delimiter!r} in quotes"
            )
        if delimiter != ",":  # so a comma between digits is a decimal sign
            cells[:] = [
                ".".join(parts.groups()) if (parts := _DECIMAL_COMMA.fullmatch(x)) else x
                for x in cells
            ]
    rows = _rows(str(path), names, lines, path.parent, keys)
    return [replace(row, is_of_a_run=path.name == SERIES_FILE) for row in rows]


def rows_of(frame: "pandas.DataFrame", keys: Mapping[str, object]) -> list[Row]:
    """Return the rows of a DataFrame, whose paths start at the working directory."""
    names = [str(each).strip() for each in frame.columns]
    if _FILE not in map(plain_key, names):
        raise InputError("table: no column is named file; give that name to the files' column")
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    lines = {f"table, row {number}": each for number, each in enumerate(cells, start=1)}
    return _rows("table", names, lines, Path(), keys)


def folder_names(sources: Sequence[Path]) -> list[str]:
    """Name a folder after each input, so that the names differ in any letter case."""
    return _distinct(map(_stem, sources))


def in_natural_order(paths: Sequence[Path]) -> list[Path]:
    """Sort numbers as numbers, if the paths come sorted as text by a folder or a wildcard."""

    def natural(path: Path) -> list[str | float]:
        parts = re.split(r"((?:(?<![^\W_])-)?\d+(?:\.\d+)?)", str(path).lower())
        return [float(part) if i % 2 else part for i, part in enumerate(parts)]

    texts = [str(each) for each in paths]
    # Most shells ignore the letter case and the punctuation.
    as_listed = (
        texts,
        list(map(str.lower, texts)),
        [re.sub(r"[\W_]", "", x.lower()) for x in texts],
    )
    return sorted(paths, key=natural) if any(x == sorted(x) for x in as_listed) else list(paths)


def _lists_files(path: Path) -> bool:
    """Tell a table of files from a data file, whose header may name a file too."""
    try:
        lines = [line for _, line in islice(read_lines(path, MAX_BYTES), _OPENING_LINES)]
        if (header := _header(lines)) is None:
            named = (re.split(r"[,;\t\"]", line) for line in lines[1:])
            listing = (any(TOUCHSTONE_SUFFIX.fullmatch(Path(x).suffix) for x in y) for y in named)
            return len(lines) > 1 and all(listing)
        names, *rows = _reader(lines[header[0] :], header[1])
    except (InputError, csv.Error):
        return False
    column = [plain_key(each) for each in names].index(_FILE)
    cells = [cell for row in rows for cell in row[column : column + 1] if cell.strip()]
    is_file = [
        bool(_FILE_NAME.fullmatch(x.strip())) or _path(path.parent, x.strip()).is_dir()
        for x in cells
    ]
    return 2 * sum(is_file) >= len(cells) and not any(map(_FREQUENCY.match, names))


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _header(lines: Sequence[str]) -> tuple[int, str] | None:
    """Return the index of the line that names the column `file`, and its separator."""
    for index, line in enumerate(lines[:_OPENING_LINES]):
        if _FILE not in line.lower():
            continue
        for delimiter in ",;\t|":
            if _FILE in map(plain_key, next(_reader([line[:10_000]], delimiter))):
                return index, delimiter
    return None


def _rows(
    source: str,
    names: Sequence[str],
    lines: Mapping[str, Sequence[object]],
    folder: Path,
    common: Mapping[str, object],
) -> list[Row]:
    if not 0 < len(lines) <= MAX_POSES:
        raise InputError(f"{source}: has {len(lines):,} rows; list from 1 to {MAX_POSES:,} files")
    columns = [_column(source, name) for name in names]
    for i, (key, _) in enumerate(columns):
        if key and plain_key(key) in (plain_key(other) for other, _ in columns[:i]):
            raise InputError(f"{source}: has the column {names[i]} twice; keep one")
    rows = []
    for place, cells in lines.items():
        own = dict(_cells(columns, cells))
        if _FILE not in own:
            raise InputError(f"{place}: names no file; add it, or remove the row")
        path = _path(folder, str(own.pop(_FILE)))
        name = re.sub(r"[^\w .+()-]", "_", str(own.pop(_INPUT, ""))).strip(". ")[:100]
        fields = {key: str(own.pop(key, "")) for key, _ in columns if key.startswith(FIELD)}
        for key in own.keys() & _PATHS:
            if not re.search(r"^[\[{]", text := str(own[key])):
                own[key] = _path(folder, text).absolute().as_posix()
        own |= {f"record.{key}": text for key, text in fields.items() if text}
        keys = {key: x for key, x in common.items() if _full(key) not in map(_full, own)} | own
        rows.append(Row(name or _stem(path), path, keys, fields, place))
    distinct = _distinct(row.name for row in rows)
    return [replace(row, name=name) for row, name in zip(rows, distinct, strict=True)]


def _column(source: str, name: str) -> tuple[str, str]:
    """Return a column's key, and any unit that its heading gives to its numbers."""
    if name.lower().startswith(FIELD) and (label := name[len(FIELD) :].strip()):
        return FIELD + label, ""
    known = [_INPUT, *_SHORT_KEYS, *MeasurementSpec.model_fields, *Dataset.model_fields]
    with_unit = _WITH_UNIT.fullmatch(name)
    for key, unit in [
        (name, ""),
        *([(with_unit[1], with_unit[2] or with_unit[3])] if with_unit else []),
    ]:
        key = plain_key(key).replace(" ", "_")
        if not key or (key.partition(".")[0] in known and not _WITH_UNIT.fullmatch(key)):
            return _SHORT_KEYS.get(key, key), unit
    advice = suggestion(name, known)
    nearest = f"{advice} If" if advice.endswith("?") else "if"
    raise InputError(
        f"{source}: the column {name} is no key of a dataset; {nearest} it is one of your own, "
        f"name it {FIELD}{name}"
    )


def _cells(
    columns: Sequence[tuple[str, str]], cells: Sequence[object]
) -> Iterator[tuple[str, object]]:
    for (key, unit), cell in zip(columns, cells, strict=False):
        if key and str(cell).strip():
            cell = f"{cell} {unit}" if unit and _NUMBER.fullmatch(str(cell)) else cell
            yield key, Typed(cell.strip()) if isinstance(cell, str) else cell


def _full(key: str) -> str:
    return plain_key(key).removeprefix("sample.")


def _path(folder: Path, name: str) -> Path:
    return find_file(folder, name.replace("\\", "/"))


def _stem(source: Path) -> str:
    source = source.absolute()
    own = source.parent if source.name.lower() == DATASET_FILE else source
    return (own.name if own.is_dir() else own.stem).strip(". ") or "input"


def _distinct(stems: Iterable[str]) -> list[str]:
    taken: dict[str, str] = {}
    for stem in stems:
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken[name.lower()] = name
    return list(taken.values())
