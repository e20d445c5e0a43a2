"""A plot of one panel against any quantity, as the pages of designs and predictions use."""

from collections.abc import Sequence

from labctl.arrays import Real
from labctl.report.plots.figures import COLOURS, Figure, numbers

BLUE, ORANGE, GREEN, PINK = COLOURS[:4]


def curve(name: str, x: Real, y: Real, colour: str, dash: str = "solid") -> Figure:
    line = {"color": colour, "dash": dash, "simplify": False}
    return {"name": name, "x": numbers(x), "y": numbers(y), "mode": "lines", "line": line}


def plot(
    curves: Sequence[Figure],
    x_title: str,
    y_title: str,
    x_range: Sequence[float] | None = None,
    y_range: Sequence[float] | None = None,
    shapes: Sequence[Figure] = (),
) -> Figure:
    def axis(title: str, shown: Sequence[float] | None) -> Figure:
        return {"title": {"text": title}} | ({"range": list(shown)} if shown else {})

    layout = {
        "xaxis": axis(x_title, x_range),
        "yaxis": axis(y_title, y_range),
        "shapes": list(shapes),
        "height": 360,
        "margin": {"l": 60, "r": 10, "t": 10, "b": 45},
        "showlegend": True,
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
    }
    return {"data": list(curves), "layout": layout}
