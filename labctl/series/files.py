"""A series as its two tables and its report, or as a DataFrame."""

import csv
import io
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.report.comparison import COMPARISON_FILES, comparison_rows, table_text
from labctl.report.keeping import Stored, keep
from labctl.series.extraction import RowJob, Runner, in_turn
from labctl.series.page import series_html
from labctl.series.statistics import Series
from labctl.series.table import Row

if TYPE_CHECKING:
    import pandas

STATISTICS_FILE = "statistics.csv"
SERIES_FILES = (STATISTICS_FILE, *COMPARISON_FILES)


def extract_series(
    rows: Sequence[Row],
    folder: Path | None = None,
    runner: Runner = in_turn,
    exports: Sequence[str] = (),
) -> Series:
    """Extract every row. With a `folder`, each one's own values are written too."""
    return Series(rows, list(runner([RowJob(row, folder, exports) for row in rows])))


def keep_series(series: Series, folder: Path, source: str) -> Stored:
    """See that a folder holds the files of this series. Any that differ are set aside."""
    texts: list[Callable[[], str]] = [
        partial(statistics_csv, series),
        lambda: table_text(*_comparison(series)),
        partial(series_html, series, source),
    ]
    return keep(dict(zip(SERIES_FILES, texts, strict=True)), folder)


def statistics_csv(series: Series) -> str:
    rows = []
    for each in series.quantities:
        found = {key: x if math.isfinite(x) else "" for key, x in series.statistics(each).items()}
        rows.append({"quantity": each.name, **found})
    names = list(rows[0]) if rows else ["quantity", "n", "mean", "sd", "min", "max"]
    writer = csv.DictWriter(text := io.StringIO(), names, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_dataframe(series: Series) -> "pandas.DataFrame":
    """Return the table of comparison.csv. A field that holds only numbers is numeric."""
    import pandas  # slow to load

    names, rows = _comparison(series)
    frame = pandas.DataFrame(rows, columns=names)
    for name in series.rows[0].fields:
        numbers = pandas.to_numeric(frame[name], errors="coerce")
        if (numbers.notna() | (frame[name] == "")).all():
            frame[name] = numbers
    return frame


def _comparison(series: Series) -> tuple[list[str], list[dict[str, object]]]:
    pairs = zip(series.rows, series.facts, series.outcomes, strict=True)
    names, rows = comparison_rows({row.name: facts or str(x) for row, facts, x in pairs})
    for i, row in enumerate(rows):
        row |= series.rows[i].fields
        row["passed"] = int(series.passed[i])
        row["outlier"] = int(series.is_outlier[i])
    return list(dict.fromkeys([*names, *series.rows[0].fields, "passed", "outlier"])), rows
