"""The plots of a series: each quantity by row, against one field, or as a map against two."""

from collections.abc import Iterator

import numpy as np

from labctl.arrays import Mask, Real
from labctl.report.plots.figures import COLOURS, Figure, line, numbers, plain
from labctl.series.statistics import Quantity, Series, Variable, straight_line

_FAILED, _OUTLIER, _FAINT = "#b3261e", "#e69f00", "#5b6575"
_MAX_TRENDS, _MAX_NAMED_TICKS = 3, 40
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}


def series_figures(series: Series) -> dict[str, Figure]:
    """Return the figures by their captions."""
    if len(series.axes) == 2:
        return {f"Map of {each.label}": _map(series, each) for each in series.main}
    if series.axes:
        return {
            f"{each.label} against {x.label}": _trend(series, each, x)
            for x in series.variables[:_MAX_TRENDS]
            for each in series.main
        }
    return {f"{each.label} of each row": _by_row(series, each) for each in series.main}


def _by_row(series: Series, quantity: Quantity) -> Figure:
    x, found = np.arange(1.0, len(series.rows) + 1), series.statistics(quantity)
    ends = x[[0, -1]] + [-0.5, 0.5]
    mean = line(ends, np.full(2, found["mean"]), "mean", _FAINT) | {"mode": "lines"}
    figure = _scatter(series, quantity, x, "row", mean)
    if len(x) <= _MAX_NAMED_TICKS:
        names = [plain(row.name[-16:]) for row in series.rows]
        figure["layout"]["xaxis"] = {"tickvals": x.tolist(), "ticktext": names, "automargin": True}
    return figure


def _trend(series: Series, quantity: Quantity, variable: Variable) -> Figure:
    ends, (intercept, slope, _) = variable.levels[[0, -1]], straight_line(variable, quantity)
    fitted = line(ends, intercept + slope * ends, "straight line", _FAINT) | {"mode": "lines"}
    return _scatter(series, quantity, variable.values, variable.title, fitted)


def _scatter(series: Series, quantity: Quantity, x: Real, title: str, guide: Figure) -> Figure:
    bars = {"array": numbers(2 * quantity.sd, 3), "color": "#9cc3dc", "thickness": 1, "width": 0}
    points = line(x, quantity.values, plain(quantity.label), COLOURS[0])
    points |= {"mode": "markers", "error_y": bars, "text": [plain(row.name) for row in series.rows]}
    data = [guide | {"showlegend": True}, points, *_marks(series, quantity, x, quantity.values)]
    for level in _limits(series, quantity):
        limit = line(np.array(guide["x"], float), np.full(2, level), "limit", _FAILED, dash="dash")
        is_first = all(each["name"] != "limit" for each in data)
        data.append(limit | {"mode": "lines", "showlegend": is_first})
    return {"data": data, "layout": _layout(title, quantity.label, 330)}


def _map(series: Series, quantity: Quantity) -> Figure:
    x, y = series.axes
    cells = {
        "type": "heatmap",
        **{"x": numbers(x.levels), "y": numbers(y.levels)},
        "z": [numbers(row, 6) for row in on_grid(x, y, quantity.values)],
        "colorscale": "Viridis",
        "colorbar": {"thickness": 14, "exponentformat": "e"},
        "hoverongaps": False,
        "name": plain(quantity.label),
    }
    layout = _layout(x.title, y.title, 460)
    if x.unit == y.unit:
        layout["yaxis"] |= {"scaleanchor": "x", "constrain": "domain"}
        layout["xaxis"] |= {"constrain": "domain"}
    for axis, levels in (("xaxis", x.levels), ("yaxis", y.levels)):
        ends = levels[[0, -1]] + np.diff(levels)[[0, -1]] * [-0.5, 0.5]
        layout[axis] |= {"range": ends.tolist(), "showgrid": False}
    return {"data": [cells, *_marks(series, quantity, x.values, y.values)], "layout": layout}


def on_grid(x: Variable, y: Variable, values: Real) -> Real:
    """Return the values as [y, x]. Rows at one place are averaged, and a place with none is NaN."""
    known = np.isfinite(x.values + y.values + values)
    at = tuple(np.searchsorted(each.levels, each.values[known]) for each in (y, x))
    total, count = np.zeros((2, len(y.levels), len(x.levels)))
    np.add.at(total, at, values[known])
    np.add.at(count, at, 1)
    return np.asarray(total / np.where(count, count, np.nan))


def _marks(series: Series, quantity: Quantity, x: Real, y: Real) -> Iterator[Figure]:
    """Yield the marks of the failures and the outliers, which differ in shape as well as colour."""
    failed = ~series.passed & [each is not None for each in series.facts]
    kinds: dict[str, tuple[Mask, str, str]] = {
        "outlier": (series.outliers[quantity.name], _OUTLIER, "circle-open"),
        "failed": (failed, _FAILED, "x"),
    }
    for name, (marked, colour, symbol) in kinds.items():
        if marked.any():
            size, width = (15, 2.5) if name == "outlier" else (9, 0)
            marker = {"color": colour, "symbol": symbol, "size": size, "line": {"width": width}}
            style = {"mode": "markers", "marker": marker, "showlegend": True, "hoverinfo": "skip"}
            yield line(x[marked], y[marked], name, colour) | style


def _limits(series: Series, quantity: Quantity) -> list[float]:
    tests = (test for facts in series.facts if facts for test in facts["limits"])
    own = (test for test in tests if quantity.name in test["columns"])
    return sorted({test[end] for test in own for end in ("min", "max") if test[end] is not None})


def _layout(x_title: str, y_title: str, height: int) -> Figure:
    def axis(title: str) -> Figure:
        text = {"text": plain(title), "standoff": 6}
        return {"title": text, "zeroline": False, "automargin": True, "exponentformat": "e"}

    margin = {"l": 64, "r": 10, "t": 34, "b": 42}
    axes = {"xaxis": axis(x_title), "yaxis": axis(y_title)}
    return {"height": height, "margin": margin, "legend": _LEGEND, **axes}
