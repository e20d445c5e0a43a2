"""The values over a band, for bands.csv and for the summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from labctl.arrays import spread_over
from labctl.extraction.bands import (
    Band,
    BandValue,
    Column,
    parameter_columns,
    points_in,
    reported_bands,
    response_column,
)
from labctl.extraction.response import SIDES, Response
from labctl.extraction.response_tables import Columns
from labctl.extraction.result import Result

MAX_POSES = 64  # in a summary, evenly spread


def band_columns(result: Result) -> Columns:
    """Return the columns of bands.csv: each band's parameters, then each pose's figures."""
    rows = []
    for start, stop in reported_bands(result):
        points = points_in(result.frequency_hz, start, stop)
        for place, column in _every_column(result):
            x = column.over(points)
            rows.append(
                {"start_hz": start, "stop_hz": stop, "quantity": column.name}
                | {"mean": x.mean, "sd": x.sd, "min": x.min, "max": x.max, "valid": x.valid}
                | {"points": x.points, "valid_points": x.valid_points, "bound": x.is_bound, **place}
            )
    return {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())}


def _every_column(result: Result) -> Iterator[tuple[dict[str, Any], Column]]:
    for name in result.parameters:
        for column in parameter_columns(result, name).values():
            yield dict.fromkeys(("theta", "phi", "pose"), ""), column
    for number, pose in enumerate(result.response, start=1):
        place = {"theta": pose.theta, "phi": pose.phi, "pose": number}
        for side in SIDES:
            for curve in pose.curves_from(side).values():
                yield place, response_column(pose, curve)


def values_over(result: Result, band: Band) -> dict[str, Any]:
    """Return the means over a band, laid out as a summary's values at one frequency are."""
    points = points_in(result.frequency_hz, *band)
    whole = BandValue(0, 0, 0, 0, len(points), int(result.valid[points].sum()), False)
    found: dict[str, Any] = {
        "band_hz": list(band),
        "frequency_hz": (band[0] + band[1]) / 2,
        "points": whole.points,
        "valid_points": whole.valid_points,
        "valid": whole.valid,
        "parameters": {},
    }
    for name, each in result.parameters.items():
        values = {x: column.over(points) for x, column in parameter_columns(result, name).items()}
        entry = {"label": each.quantity.label, "unit": each.quantity.unit}
        found["parameters"][name] = entry | {"valid": values["re"].valid}
        for part, x in values.items():
            numbers = {"": x.mean, "_sd": x.sd, "_min": x.min, "_max": x.max}
            found["parameters"][name] |= {part + end: plain(y) for end, y in numbers.items()}
    if not result.parameters:
        shown = spread_over(len(result.response), MAX_POSES)
        found["response"] = [_response_over(result.response[i], band) for i in shown]
    return found


def _response_over(pose: Response, band: Band) -> dict[str, Any]:
    points, values = points_in(pose.frequency_hz, *band), {}
    for name, curve in pose.curves.items():
        x = response_column(pose, curve).over(points)
        numbers = {"value": x.mean, "sd": x.sd, "min": x.min, "max": x.max}
        values[name] = {
            "quantity": curve.kind,
            "polarization": curve.polarization,
            **{key: plain(y) for key, y in numbers.items()},
            "bound": x.is_bound,
        }
    return {"pose": pose.label, "theta": pose.theta, "phi": pose.phi, "values": values}


def plain(value: float) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if np.isfinite(value) else None
