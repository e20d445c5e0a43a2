"""The budget of the reported values, laid out as the GUM does: input, sensitivity, contribution."""

from typing import Any

import numpy as np

from labctl.arrays import Index
from labctl.data.band_tables import plain
from labctl.extraction.bands import Column, parameter_columns
from labctl.extraction.result import Result

DEFAULT_COVERAGE_FACTOR = 2.0


@np.errstate(all="ignore")  # values that are not valid may be infinite
def budget_of(result: Result, points: Index) -> dict[str, Any]:
    """Return the budget of each fitted value at one point, or of its mean over several."""
    stated = result.provenance.get("uncertainty", {})
    factor, values = stated.get("coverage_factor", DEFAULT_COVERAGE_FACTOR), {}
    for name in result.fitted_names:
        valid = result.parameters[name].valid[points]
        used = points[valid] if valid.any() else points
        budget = result.parameters[name].budget.items()
        acting = [source for source, (re, im) in budget if re[used].any() or im[used].any()]
        for ending, column in parameter_columns(result, name).items():
            sd = column.errors().sd_of_mean(used)
            if (
                ending == "conductivity" or not 0 < sd < np.inf
            ):  # that one repeats the imaginary part
                continue
            parts = {source: column.errors(source).sd_of_mean(used) for source in acting}
            # A mean's smooth errors are lumped in its total, which may then differ a little.
            scale = sd / (np.linalg.norm(list(parts.values())) or 1)
            values[column.name] = {
                "parameter": name,
                "part": ending,
                "unit": column.unit,
                "value": plain(float(np.mean(column.value[used]))),
                "sd": sd,
                "expanded": factor * sd,
                "sources": [
                    _row(result, column, source, float(scale * part), used)
                    for source, part in sorted(parts.items(), key=lambda each: -each[1])
                    if part > 0
                ],
            }
    return {"coverage_factor": factor, "values": values}


def _row(result: Result, column: Column, source: str, part: float, points: Index) -> dict[str, Any]:
    stated = [
        x
        for x in result.provenance.get("uncertainty", {}).get("inputs", ())
        if x["source"] == source
    ]
    # A source of the lab's own may have one input for Dk and another for Df.
    stated.sort(key=lambda each: column.name not in each.get("columns", ()))
    if not stated and source in (result.errors_in_s or {}):
        sd = float(np.sqrt(np.mean((result.errors_in_s or {})[source][points] ** 2)))
        stated = [{"sd": sd, "unit": "in S", "distribution": "normal"}] if sd > 0 else []
    found: dict[str, Any] = {"source": source, "input": None, "sensitivity": None, "sd": part}
    if stated:
        found["input"] = {key: stated[0][key] for key in ("sd", "unit", "distribution")}
        found["sensitivity"] = part / stated[0]["sd"]
    return found
