"""Plots of shielding, reflection loss and the like, against frequency and against angle."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle

import numpy as np

from labctl.arrays import Mask, Real, spread_over
from labctl.extraction.flags import valid_points
from labctl.extraction.response import KINDS, Curve, Response, is_notable
from labctl.extraction.result import LimitTest, Result
from labctl.report.plots.figures import (
    COLOURS,
    Figure,
    Panel,
    axis_range,
    figure,
    heatmap,
    line,
    thinned,
    with_band,
)
from labctl.report.quantities import unit_suffix

MAX_CURVES = len(COLOURS)
Named = Sequence[tuple[str, Real, Sequence[Curve]]]  # a colour's name, its x and its curves

_MAX_POINTS, _MAX_MARKS, _MAX_ANGLES = 1001, 60, 200
_FREQUENCIES = 3  # that are drawn against angle, unless the user chose some
_MAX_PLANES, _MAX_MAPPED_PLANES = 4, 2
_FEWEST_MAPPED, _MAX_MAP_POINTS = 3, 301  # angles and frequencies of a map
_LIMIT_COLOUR = "#b3261e"


def response_figures(result: Result) -> dict[str, Figure]:
    """Return a figure for each quantity against frequency, and against θ, by its caption."""
    if not result.response:
        return {}
    gigahertz, flags = result.frequency_hz / 1e9, dict[str, Mask]()
    for name, raised in (item for each in result.response for item in each.flags.items()):
        flags[name] = raised | flags.get(name, False)
    figures = {
        KINDS[kind].title: figure(gigahertz, [[panel]], flags)
        for kind, panel in frequency_panels(result).items()
    }
    # Most samples look much the same from the back, so only a limit there brings its plot.
    limited = {each.quantity for each in result.limits if each.side == "back"}
    figures |= {
        f"{KINDS[kind].title} from the back": figure(gigahertz, [[panel]], flags)
        for kind, panel in (frequency_panels(result, "back") if limited else {}).items()
        if kind in limited
    }
    planes = defaultdict(list)
    for each in result.response:
        planes[each.label.partition(", ")[2]].append(each)  # φ, and any thickness or stack
    swept = {name: poses for name, poses in planes.items() if len(poses) > 1}
    for name, poses in list(swept.items())[:_MAX_PLANES]:
        figures |= _angle_figures(result, name, poses)
    for name, poses in list(swept.items())[:_MAX_MAPPED_PLANES]:
        figures |= _maps(result, name, poses)
    return figures | _circular_figures(result)


def frequency_panels(result: Result, side: str = "front") -> dict[str, Panel]:
    """Return a panel for each kind of quantity, with a colour for each pose."""
    poses = [result.response[i] for i in spread_over(len(result.response), MAX_CURVES)]
    named = [(x.label, x.frequency_hz / 1e9, list(x.curves_from(side).values())) for x in poses]
    return response_panels(named, [each for each in result.limits if each.side == side])


def response_panels(named: Named, limits: Sequence[LimitTest] = ()) -> dict[str, Panel]:
    """Return a panel for each kind that occurs. TM is dashed, and a triangle marks a bound."""
    panels = {}
    for kind, about in KINDS.items():
        traces, shown = [], []
        for (name, x, curves), colour in zip(named, cycle(COLOURS)):
            for each in (each for each in curves if each.kind == kind):
                label = ", ".join(filter(None, (name, each.polarization)))
                traces += _traces(x, each, label, colour, has_band=len(named) <= MAX_CURVES)
                shown.append(each.value)
        for trace in limit_traces(each for each in limits if each.quantity == kind):
            traces.append(trace)
            shown.append(np.array(trace["y"]))
        own = [each for _, _, curves in named for each in curves if each.kind == kind]
        if any(map(_is_notable, own)) or (own and any(each.quantity == kind for each in limits)):
            margin = 0.05 if about.unit else 0.005
            panels[kind] = Panel(
                about.label + unit_suffix(about.unit), traces, axis_range(shown, margin)
            )
    return panels


def limit_traces(limits: Iterable[LimitTest]) -> Iterator[Figure]:
    """Yield a line for each level. It is dashed where it holds only for the mean."""
    levels = ((x, level) for x in limits for level in (x.min, x.max) if level is not None)
    for number, (limit, level) in enumerate(levels):
        style = {"dash": "dash"} if limit.of == "mean" else {}
        ends, y = np.array(limit.band_hz) / 1e9, np.full(2, level)
        yield line(ends, y, "limit", _LIMIT_COLOUR, 8, width=2.5, **style) | {
            "showlegend": not number
        }


def _is_notable(curve: Curve) -> bool:
    """Tell whether a curve is worth a plot, by more points than chance would give."""
    return bool(np.mean(is_notable(curve.kind, curve.value, curve.sd)) > 0.02)


def _traces(x: Real, curve: Curve, name: str, colour: str, has_band: bool) -> list[Figure]:
    kept = thinned(curve.value, _MAX_POINTS)
    x, y, is_bound = x[kept], curve.value[kept], curve.is_bound[kept]
    sd, marked = np.where(is_bound, np.nan, curve.sd[kept]), _some_of(is_bound)
    marks = line(x[marked], y[marked], f"{name}, lower bound", colour)
    marks |= {"mode": "markers", "legendgroup": name}
    marks["marker"] |= {"symbol": "triangle-up", "size": 7}
    if period := KINDS[curve.kind].period:  # a gap at each wrap
        wraps = np.flatnonzero(abs(np.diff(y)) > period / 2) + 1
        x, y, sd = np.insert(x, wraps, x[wraps]), *(np.insert(z, wraps, np.nan) for z in (y, sd))
    style = {"dash": "dash"} if curve.polarization == "TM" else {}
    trace = line(x, y, name, colour, 6, **style) | {"showlegend": True, "legendgroup": name}
    traces = with_band(x, y, sd, trace) if has_band else [trace]
    return [*traces, marks] if marked.any() else traces


def _some_of(mask: Mask) -> Mask:
    """Thin a mask, so that its marks do not hide the curve."""
    return np.asarray(mask & ((np.cumsum(mask) - 1) % -(-len(mask) // _MAX_MARKS) == 0))


def _angle_figures(result: Result, plane: str, poses: list[Response]) -> dict[str, Figure]:
    poses = sorted(poses, key=lambda each: each.theta)
    poses = [poses[i] for i in spread_over(len(poses), _MAX_ANGLES)]
    f, theta = result.frequency_hz, np.array([each.theta for each in poses], float)
    named_hz = (np.mean(x) for x in result.provenance.get("report_at_hz", ()))  # a band's middle
    chosen = [int(np.argmin(abs(f - x))) for x in named_hz]
    every = {name: curve for each in poses for name, curve in each.curves.items()}

    def across(name: str, point: int) -> Curve:
        found = (each.curves.get(name) for each in poses)
        value, sd, is_bound = np.transpose(
            [
                (x.value[point], x.sd[point], x.is_bound[point]) if x else (np.nan, np.nan, 0)
                for x in found
            ]
        )
        return Curve(every[name].kind, every[name].polarization, value, sd, is_bound > 0)

    measured = [name for name in every if sum(name in each.curves for each in poses) > 1]
    named = [
        (f"{f[point] / 1e9:.5g} GHz", theta, [across(name, point) for name in measured])
        for point in chosen[:MAX_CURVES] or spread_over(len(f), _FREQUENCIES)
    ]
    return {
        f"{KINDS[kind].title} against angle, {plane}": figure(
            theta, [[panel]], {}, "angle of incidence θ (°)"
        )
        for kind, panel in response_panels(named).items()
    }


def _maps(result: Result, plane: str, poses: list[Response]) -> dict[str, Figure]:
    """Return maps over angle and frequency of the powers, and of each figure that has a limit.

    Points that are not valid are left blank.
    """
    poses = sorted({each.theta: each for each in poses}.values(), key=lambda each: each.theta)
    poses = [poses[i] for i in spread_over(len(poses), _MAX_ANGLES)]
    points = spread_over(len(result.frequency_hz), _MAX_MAP_POINTS)
    kinds = {"shielding", "reflection_loss", "absorption", *(x.quantity for x in result.limits)}
    every = {name: x for each in poses for name, x in each.curves.items() if x.kind in kinds}
    gigahertz, figures = result.frequency_hz[points] / 1e9, {}
    for name, curve in every.items():
        own = [each for each in poses if name in each.curves]
        count = len(result.frequency_hz)
        z = np.array([np.where(valid_points(x.flags, count), x[name], np.nan)[points] for x in own])
        if len(own) < _FEWEST_MAPPED or len(points) < 2 or not np.isfinite(z).any():
            continue
        low, high = np.nanquantile(z, [0.005, 0.98]).tolist()  # a null must not set the colours
        title = KINDS[curve.kind].label + unit_suffix(curve.unit)
        trace = heatmap(gigahertz, np.array([x.theta for x in own], float), z, title, (low, high))
        caption = f"Map of {curve.label}, {plane}"
        figures[caption] = figure(gigahertz, [[Panel("θ (°)", [trace])]], {})
    return figures


def _circular_figures(result: Result) -> dict[str, Figure]:
    """Return |R| and |T| between circular waves, for poses with whole 2×2 matrices."""
    gigahertz, figures = result.frequency_hz / 1e9, {}
    for pose in (result.response[i] for i in spread_over(len(result.response), MAX_CURVES)):
        traces = []
        decibels = 20 * np.log10(np.maximum(abs(pose.circular[:, :, :2]), 1e-5))
        for column, row in np.argwhere(np.isfinite(decibels).any(axis=0).T).tolist():
            y = decibels[:, row, column]
            name = f"{'RT'[row // 2]} {'RL'[column]}CP→{'RL'[row % 2]}CP"
            kept, style = thinned(y, _MAX_POINTS), {"dash": "dash"} if column else {}
            trace = line(gigahertz[kept], y[kept], name, COLOURS[row ^ column], 5, **style)
            traces.append(trace | {"showlegend": True})
        if traces:
            panel = Panel("magnitude (dB)", traces)
            figures[f"Circular basis, {pose.label}"] = figure(gigahertz, [[panel]], {})
    return figures
