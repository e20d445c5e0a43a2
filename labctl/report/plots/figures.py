"""Panels over frequency, as plotly figure dictionaries. A user's text must pass through `plain`.

`images.py` draws the same dictionaries, so it must know whatever is used here.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from labctl.arrays import Index, Mask, Real
from labctl.extraction.flags import FLAGS

Figure = dict[str, Any]

# Told apart with any common colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f5539", "#555555")
FEW_POINTS = 25  # up to which each is marked

_INVALID_COLOURS = ("#b3261e", "#6a3d9a", "#555555", "#7f5539")
_WARNING_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7")
_PANEL, _GAP, _LANE, _LEGEND, _BELOW = 120, 18, 15, 44, 42  # px
_NARROWEST = 400  # px, of the plots in a page's two columns
_COLUMN_GAP = 0.09  # of the width
_FINEST_SPAN = 1 / 4000  # of the band; flagged spans that lie closer are joined
_LARGEST = 1e12  # a singular fit gives numbers that no renderer can place


@dataclass(frozen=True)
class Panel:
    title: str
    traces: Sequence[Figure]
    limits: tuple[float, float] | None = None
    tick_step: float | None = None


def figure(
    gigahertz: Real,
    columns: Sequence[Sequence[Panel | None]],
    flags: Mapping[str, Mask],
    x_title: str = "frequency (GHz)",
) -> Figure:
    """Return columns of panels over one frequency axis in GHz, under a named bar for each flag."""
    rows = max(map(len, columns))
    panel_px = _PANEL if rows > 1 else 1.5 * _PANEL
    inner = rows * (panel_px + _GAP) - _GAP + (len(flags) * _LANE + 4 if flags else 0)
    traces = (trace for column in columns for panel in column if panel for trace in panel.traces)
    names = {trace["name"] for trace in traces if trace.get("showlegend")}
    above = _legend_height(names, len(columns)) if names else 8
    layout: Figure = {
        "height": round(inner + above + _BELOW),
        "margin": {"l": 64, "r": 10, "t": above, "b": _BELOW},
        "showlegend": bool(names),
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
        "shapes": [],
        "annotations": [],
    }
    data, number = [], 0
    width = (1 + _COLUMN_GAP) / len(columns)
    for place, column in enumerate(columns):
        x, left = _suffix(place + 1), place * width
        for row, panel in enumerate(column):
            if panel is None:
                continue
            number += 1
            y, bottom = _suffix(number), (rows - 1 - row) * (panel_px + _GAP)
            domain = [bottom / inner, (bottom + panel_px) / inner]
            layout[f"yaxis{y}"] = _y_axis(panel) | {"anchor": f"x{x}", "domain": domain}
            data += [trace | {"xaxis": f"x{x}", "yaxis": f"y{y}"} for trace in panel.traces]
        layout[f"xaxis{x}"] = {
            "title": {"text": x_title, "standoff": 6},
            "anchor": f"y{_suffix(number)}",
            "domain": [left, min(left + width - _COLUMN_GAP, 1)],
            "range": _edges(gigahertz)[[0, -1]].tolist(),
            "zeroline": False,
            **({"matches": "x"} if place else {}),
        }
        _add_flags(layout, f"x{x}", left, inner, gigahertz, flags)
    return {"data": data, "layout": layout}


def line(x: Real, y: Real, name: str, colour: str, digits: int = 8, **style: object) -> Figure:
    return {
        "x": numbers(x, 10),
        "y": numbers(y, digits),
        "name": name,
        "mode": "lines" if len(x) > FEW_POINTS else "lines+markers",
        "line": {"color": colour, "width": 1.4, **style},
        "marker": {"color": colour, "size": 5},
        "showlegend": False,
    }


def heatmap(x: Real, y: Real, z: Real, title: str, limits: tuple[float, float]) -> Figure:
    """Return the trace that colours `z[y, x]` between two limits, with a titled colour bar."""
    return {
        "type": "heatmap",
        "x": numbers(x, 10),
        "y": numbers(y),
        "z": [numbers(row, 4) for row in z],
        "zmin": limits[0],
        "zmax": limits[1],
        "colorscale": "Viridis",
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 14},
        "showlegend": False,
    }


def band(x: Real, low: Real, high: Real, colour: str) -> Figure:
    """Return a filled band from `low` to `high`, with one outline for each run of finite points."""
    gap, xs, ys = [np.nan], [np.empty(0)], [np.empty(0)]
    for start, stop in runs(np.isfinite(low) & np.isfinite(high)):
        xs += [np.r_[x[start:stop], x[start:stop][::-1], gap]]
        ys += [np.r_[low[start:stop], high[start:stop][::-1], gap]]
    return {
        "x": numbers(np.concatenate(xs), 10),
        "y": numbers(np.concatenate(ys)),
        "mode": "lines",
        "fill": "toself",
        "fillcolor": translucent(colour, 0.22),
        "line": {"width": 0},
        "hoverinfo": "skip",
        "showlegend": False,
    }


def with_band(x: Real, value: Real, sd: Real, trace: Figure) -> list[Figure]:
    """Return a `line`'s trace with a band of two standard deviations, or a bar for one point."""
    colour = trace["line"]["color"]
    if len(x) == 1:
        return [trace | {"error_y": {"array": numbers(2 * sd, 4), "color": colour}}]
    with np.errstate(invalid="ignore"):
        shade = band(x, value - 2 * sd, value + 2 * sd, colour)
    return [shade | {"legendgroup": trace.get("legendgroup", "")}, trace]


def axis_range(shown: Sequence[Real], least_margin: float = 1e-6) -> tuple[float, float] | None:
    """Return a range that holds the finite values with a margin, or None if there are none."""
    values = np.concatenate([np.empty(0), *shown])
    if not len(values := values[np.isfinite(values)]):
        return None
    margin = max(0.08 * np.ptp(values), 1e-5 * abs(values).max(), least_margin)
    return float(values.min() - margin), float(values.max() + margin)


def plain(text: str) -> str:
    """Keep plotly from reading a user's text as tags or as a formula."""
    return escape(text, quote=False).replace("$", "&#36;")


def numbers(values: Real, digits: int = 8) -> list[float | None]:
    """Round the values for JSON, with None for those that are not finite."""
    clipped = np.where(np.isfinite(values), np.clip(values, -_LARGEST, _LARGEST), np.nan)
    return [None if x != x else float(f"{x:.{digits}g}") for x in clipped.tolist()]


def thinned(values: Real, most: int) -> Index:
    """Return the indices of about `most` points: the ends, and the extremes of each stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    is_gap, starts = np.isnan(stretches), np.arange(0, len(values), size)
    least = np.where(is_gap, np.inf, stretches).argmin(axis=1)
    greatest = np.where(is_gap, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([starts + least, starts + greatest, [0, len(values) - 1]]))


def runs(mask: Mask) -> Index:
    """Return [run, 2]: the first index of each run of true values, and the one after its end."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def translucent(colour: str, opacity: float) -> str:
    return f"{colour}{round(255 * opacity):02x}"


def _legend_height(names: Collection[str], columns: int) -> int:
    """Return the room in px for a legend, which would otherwise take it from the panels."""
    widest = 45 + 6.5 * max(map(len, names))
    lines = -(-len(names) // max(int(_NARROWEST * columns**0.5 // widest), 1))
    return max(_LEGEND, 6 + 19 * lines)


def _suffix(number: int) -> str:
    return "" if number == 1 else str(number)


def _y_axis(panel: Panel) -> Figure:
    axis = {"title": {"text": panel.title, "standoff": 6}, "zeroline": False, "automargin": True}
    return {
        **axis,
        "exponentformat": "e",
        **({"range": list(panel.limits)} if panel.limits else {}),
        **({"dtick": panel.tick_step} if panel.tick_step else {}),
    }


def _edges(gigahertz: Real) -> Real:
    """Return the edges between the points in GHz, a little beyond marked points at the ends."""
    beyond = 0.02 * (np.ptp(gigahertz) or gigahertz[0]) if len(gigahertz) <= FEW_POINTS else 0
    between = (gigahertz[1:] + gigahertz[:-1]) / 2
    return np.concatenate([gigahertz[:1] - beyond, between, gigahertz[-1:] + beyond])


def _add_flags(
    layout: Figure, x: str, left: float, inner: float, gigahertz: Real, flags: Mapping[str, Mask]
) -> None:
    """Draw a bar for each flag. A flag that clears `valid` also tints the panels."""
    edges, used = _edges(gigahertz), {True: 0, False: 0}
    for lane, (name, raised) in enumerate(flags.items()):
        clears = FLAGS[name].clears_valid
        palette = _INVALID_COLOURS if clears else _WARNING_COLOURS
        colour = palette[used[clears] % len(palette)]
        used[clears] += 1
        top, bottom = 1 - lane * _LANE / inner, 1 - ((lane + 1) * _LANE - 2) / inner
        spans = _joined(edges[runs(raised)], _FINEST_SPAN * float(np.ptp(edges)))
        layout["shapes"] += [
            _boxes(x, edges[None, [0, -1]], bottom, top, "#f1f3f6"),
            _boxes(x, spans, bottom, top, translucent(colour, 0.4)),
        ]
        if clears:
            under_lanes = 1 - (len(flags) * _LANE + 4) / inner
            layout["shapes"].append(_boxes(x, spans, 0, under_lanes, translucent(colour, 0.11)))
        layout["annotations"].append(
            {
                "text": f"{name}: not valid" if clears else name,
                **{"xref": "paper", "x": left, "xanchor": "left"},
                **{"yref": "paper", "y": (top + bottom) / 2, "yanchor": "middle"},
                "showarrow": False,
                "font": {"size": 10},
            }
        )


def _joined(spans: Real, least_gap: float) -> Real:
    apart = spans[1:, 0] - spans[:-1, 1] > least_gap
    return np.concatenate([spans[:1, 0], spans.ravel()[1:-1][apart.repeat(2)], spans[-1:, 1]])


def _boxes(x: str, spans: Real, bottom: float, top: float, colour: str) -> Figure:
    """Return one shape for all the spans, since plotly is slow with many shapes."""
    path = "".join(
        f"M{a:.9f},{bottom:.4f}L{b:.9f},{bottom:.4f}L{b:.9f},{top:.4f}L{a:.9f},{top:.4f}Z"
        for a, b in spans.reshape(-1, 2).tolist()
    )
    style = {"fillcolor": colour, "line": {"width": 0}, "layer": "below"}
    return {"type": "path", "path": path, "xref": x, "yref": "paper", **style}
