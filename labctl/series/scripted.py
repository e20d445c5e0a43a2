"""`labctl.extract`, which takes a table of files as well as one sample."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.pipeline.extract import extract as extract_one
from labctl.series.files import as_dataframe, extract_series
from labctl.series.table import read_table, rows_of, table_at

_OF_A_TABLE = """
    A table of files, as a pandas DataFrame or a CSV file with the column `file`, gives a DataFrame
    with the columns of comparison.csv. So does a run that is a series. The arguments serve each row
    that does not give them itself, and a bad row has its message in the column `error`.
    """


def _taking_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function, assigned=("__name__", "__qualname__"))
    def either(path: Any, model: str | None = None, **options: Any) -> Any:
        pandas = sys.modules.get("pandas")  # whoever has a DataFrame has loaded it
        is_frame = pandas is not None and isinstance(path, pandas.DataFrame)
        table = table_at(Path(path)) if isinstance(path, str | os.PathLike) else None
        if not (is_frame or table):
            return function(path, model, **options)
        keys = dict(options.pop("keys", None) or {})
        keys |= {key: x for key, x in {"model": model, **options}.items() if x is not None}
        series = extract_series(read_table(table, keys) if table else rows_of(path, keys))
        if not any(series.facts):
            raise InputError(str(series.outcomes[0]))
        frame = as_dataframe(series)
        return frame.set_axis(path.index) if is_frame else frame

    either.__doc__ = f"{function.__doc__}{_OF_A_TABLE}"
    return either


extract = _taking_tables(extract_one)
