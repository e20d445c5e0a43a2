"""A result as tables and as a summary."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from labctl.arrays import Real, spread_over
from labctl.data import formats
from labctl.data.band_tables import MAX_POSES, band_columns, plain, values_over
from labctl.data.budget_table import budget_of
from labctl.data.principal_axes import principal_axes
from labctl.extraction.bands import points_in
from labctl.extraction.flags import FLAGS
from labctl.extraction.quantity import conductivity_per_loss
from labctl.extraction.response import Response
from labctl.extraction.response_tables import Columns, matrix_columns, response_columns
from labctl.extraction.result import Parameter, Result, StackLayer
from labctl.version import __version__

CONVENTION = "Time factor exp(+jωt): loss is a negative imaginary part. Values are relative."
_ROWS_AT_ONCE = 20_000  # as Python's numbers, which take far more memory than an array's


def parameters_csv(result: Result) -> str:
    return columns_csv(result.columns())


def response_csv(result: Result) -> Iterator[str]:
    """Yield the text in blocks, as it may run to hundreds of megabytes."""
    return csv_blocks(response_columns(result.response, result.is_simulated), missing="")


def layers_csv(result: Result) -> Iterator[str]:
    return csv_blocks(result.layer_columns(), missing="")


def matrices_csv(result: Result) -> Iterator[str]:
    return csv_blocks(matrix_columns(result.response, result.is_simulated), missing="")


def bands_csv(result: Result) -> Iterator[str]:
    return csv_blocks(band_columns(result), missing="")


def columns_csv(columns: Columns) -> str:
    """Write columns of one length as CSV, with masks as 0 and 1."""
    return "".join(csv_blocks(columns, missing="nan"))


def csv_blocks(columns: Columns, missing: str) -> Iterator[str]:
    def cells(column: Any) -> Any:
        if column.dtype.kind == "f" and (is_nan := np.isnan(column)).any():
            return np.where(is_nan, missing, column.astype(object)).tolist()
        return (column.astype(int) if column.dtype == bool else column).tolist()

    def lines(rows: Iterable[Iterable[object]]) -> str:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        return text.getvalue()

    yield lines([columns])
    for first in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
        block = (cells(each[first : first + _ROWS_AT_ONCE]) for each in columns.values())
        yield lines(zip(*block, strict=True))


def summary(result: Result) -> dict[str, Any]:
    """Return the content of summary.json. The headline is the valid point nearest mid-band."""
    frequency_hz, headline = result.frequency_hz, values_at(result, result.headline_point)
    chosen = [
        values_over(result, (each[0], each[1]))
        if isinstance(each, list)
        else values_at(result, int(np.argmin(abs(frequency_hz - each))))
        for each in result.provenance.get("report_at_hz", ())
    ]
    reported = chosen[0] if chosen else headline
    points = points_in(frequency_hz, *reported.get("band_hz", [reported["frequency_hz"]] * 2))
    return {
        "format": formats.SUMMARY.version,
        "labctl": __version__,
        **result.provenance,
        "model": result.model,
        "fitted_parameters": result.fitted_names,
        "convention": CONVENTION,
        "band_hz": [float(frequency_hz[0]), float(frequency_hz[-1])],
        "points": len(frequency_hz),
        "valid_points": int(result.valid.sum()),
        "valid_points_by_parameter": {k: int(x.valid.sum()) for k, x in result.parameters.items()},
        "median_residual": plain(float(np.median(result.residual))),
        "headline": headline,
        "assumptions": list(result.assumptions),
        "values_at": [each for each in chosen if "band_hz" not in each],
        "bands": [each for each in chosen if "band_hz" in each],
        "reported": reported,
        "budget": budget_of(result, points),
        "layer": result.layer,
        "layers": [_layer(each, bool(result.valid.any())) for each in result.layers],
        "flags": {
            name: {"points": int(raised.sum()), **vars(FLAGS[name])}
            for name, raised in result.flags.items()
        },
        "geometry": {
            name: {"value": plain(value), "sd": plain(sd)}
            for name, (value, sd) in result.geometry.items()
        },
        "scores": [
            {key: plain(x) if isinstance(x, float) else x for key, x in vars(score).items()}
            for score in result.scores
        ],
        "verification": result.verification and dict(vars(result.verification)),
        "limits": [
            {key: list(x) if isinstance(x, tuple) else x for key, x in vars(each).items()}
            for each in result.limits
        ],
        "passed": result.passed,
        "notes": list(result.notes),
    }


def summary_json(result: Result) -> str:
    return json_text(summary(result))


def json_text(facts: dict[str, Any]) -> str:
    return json.dumps(facts, indent=2, allow_nan=False) + "\n"


def values_at(result: Result, point: int) -> dict[str, Any]:
    """Return the parameters at one frequency's index or, with no model, the response there."""
    found: dict[str, Any] = {
        "frequency_hz": float(result.frequency_hz[point]),
        "valid": bool(result.valid[point]),
        "parameters": {name: _at(each, point) for name, each in result.parameters.items()},
    }
    factor = conductivity_per_loss(result.frequency_hz)
    for name, each in result.parameters.items():
        if each.quantity.has_conductivity:
            found["parameters"][name]["conductivity"] = plain(
                -factor[point] * each.value[point].imag
            )
            found["parameters"][name]["conductivity_sd"] = plain(factor[point] * each.im_sd[point])
    if principal := principal_axes(result, point):
        found["principal_values"] = principal
    if not result.parameters:
        shown = spread_over(len(result.response), MAX_POSES)
        found["response"] = [_response_at(result.response[i], point) for i in shown]
    return found


def _layer(layer: StackLayer, is_any_valid: bool) -> dict[str, Any]:
    values = [
        {name: plain(x) if isinstance(x, float) else x for name, x in vars(row).items()}
        | {"valid": row.valid and is_any_valid}
        for row in layer.values
    ]
    return {**vars(layer), "values": values}


def _response_at(response: Response, point: int) -> dict[str, Any]:
    values = {
        name: {
            "quantity": each.kind,
            "polarization": each.polarization,
            "value": plain(each.value[point]),
            "sd": plain(each.sd[point]),
            "bound": bool(each.is_bound[point]),
        }
        for name, each in response.curves.items()
    }
    return {"pose": response.label, "theta": response.theta, "phi": response.phi, "values": values}


def _at(parameter: Parameter, point: int) -> dict[str, Any]:
    def deviations(re_sd: Real, im_sd: Real) -> dict[str, float | None]:
        return {"re_sd": plain(re_sd[point]), "im_sd": plain(im_sd[point])}

    def parts(value: complex) -> dict[str, float | None]:
        return {"re": plain(value.real), "im": plain(value.imag)}

    found: dict[str, Any] = {
        "label": parameter.quantity.label,
        "unit": parameter.quantity.unit,
        **parts(parameter.value[point]),
        **deviations(parameter.re_sd, parameter.im_sd),
        "valid": bool(parameter.valid[point]),
        "budget": {source: deviations(*pair) for source, pair in parameter.budget.items()},
    }
    if parameter.quantity.has_loss_tangent:
        found["loss_tangent"] = plain(parameter.loss_tangent[point])
        found["loss_tangent_sd"] = plain(parameter.loss_tangent_sd[point])
    if np.isfinite(rival := parameter.alternative[point]):
        found["alternative"] = parts(rival)
    return found
