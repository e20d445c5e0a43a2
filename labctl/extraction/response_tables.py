"""The responses of a result's poses as tables, with one row for each frequency and pose."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Mask
from labctl.extraction.flags import valid_points
from labctl.extraction.response import KINDS, SIDES, Response

Columns = dict[str, NDArray[Any]]


def flag_texts(flags: Mapping[str, Mask], count: int, simulated: bool) -> NDArray[Any]:
    """Return the names of each point's flags, separated by semicolons."""
    raised = np.transpose([*flags.values(), np.full(count, simulated)])
    names = [*flags, "simulated"]
    return np.array([";".join(compress(names, row)) for row in raised.tolist()], object)


def response_columns(responses: Sequence[Response], simulated: bool) -> Columns:
    """Return the columns of response.csv. What a pose did not measure is NaN."""
    front, back = (_table(responses, partial(_figures, side=x), simulated) for x in SIDES)
    return front | back


def matrix_columns(responses: Sequence[Response], simulated: bool) -> Columns:
    """Return R and T for waves from the front, in the linear and in the circular basis."""
    return _table(responses, _matrices, simulated)


def _figures(response: Response, side: str) -> Columns:
    found: Columns = {}
    for name, each in response.curves_from(side).items():
        found |= {name: each.value, f"{name}_sd": each.sd}
        if KINDS[each.kind].unit == "dB":
            found[f"{name}_bound"] = each.is_bound
    return found


def _matrices(response: Response) -> Columns:
    """The wave that arrives is named first, so t_te_tm is transmitted as TM for incident TE."""
    found: Columns = {}
    for waves, s, sd in (
        (("te", "tm"), response.s, response.sd),
        (("rcp", "lcp"), response.circular, response.circular_sd),
    ):
        for column, row in np.argwhere(np.isfinite(s[:, :, :2]).any(axis=0).T).tolist():
            name, entry = f"{'rt'[row // 2]}_{waves[column]}_{waves[row % 2]}", s[:, row, column]
            if response.has_phase:
                found |= {f"{name}_re": entry.real, f"{name}_im": entry.imag}
            else:
                found[f"{name}_mag"] = abs(entry)
            found[f"{name}_sd"] = sd[:, row, column]
    return found


def _table(
    responses: Sequence[Response], columns_of: Callable[[Response], Columns], simulated: bool
) -> Columns:
    if not responses:
        return {}
    first, parts = responses[0], [columns_of(each) for each in responses]
    count, table = len(first.frequency_hz), dict[str, NDArray[Any]]()
    table["frequency_hz"] = np.tile(first.frequency_hz, len(responses))
    table["theta"] = np.repeat([float(each.theta) for each in responses], count)
    table["phi"] = np.repeat([float(each.phi) for each in responses], count)
    for name, column in {name: x for part in parts for name, x in part.items()}.items():
        absent = np.full(count, False if column.dtype == bool else np.nan)
        table[name] = np.concatenate([part.get(name, absent) for part in parts])
    # Most poses share one mapping of flags, those of the calibration and the files.
    distinct = {id(each.flags): each.flags for each in responses}
    texts = {key: flag_texts(flags, count, simulated) for key, flags in distinct.items()}
    table["valid"] = np.concatenate([valid_points(each.flags, count) for each in responses])
    table["flags"] = np.concatenate([texts[id(each.flags)] for each in responses])
    table["pose"] = np.repeat(np.arange(1, len(responses) + 1), count)
    return table
