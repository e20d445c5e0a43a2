"""A table with no usable names is recognised as a pulse in time, to refuse it for that reason."""

from itertools import islice
from pathlib import Path

import numpy as np

from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES, MAX_POINTS
from labctl.data.readers import cells

_FEWEST_ROWS, _MOST_COLUMNS = 32, 3
_PEAK = 10  # times the median size; a part of S that turns with frequency reaches about 1.4


def holds_pulse(path: Path) -> bool:
    """Return whether the second column swings both ways, and is large only for a short while."""
    lines = (line for _, line in islice(read_lines(path, MAX_BYTES), MAX_POINTS))
    rows = [cells.split(x, cells.delimiter_of(x)) for x in lines if cells.looks_numeric(x)]
    texts = [row[1] for row in rows if len(row) > 1 and not any(row[_MOST_COLUMNS:])]
    field = cells.numbers_or_nan(texts, cells.decimal_mark(texts[:200])).real
    if len(field := field[np.isfinite(field)]) < _FEWEST_ROWS:
        return False
    swing = field - np.median(field)  # a detector may have an offset
    lesser, peak = sorted((swing.max(), -swing.min()))
    has_both_signs = field.min() < 0 < field.max() or lesser > peak / _PEAK  # unlike a notch in dB
    return bool(has_both_signs and peak > _PEAK * np.median(abs(swing)))
