"""The plots of a prediction against its limits, over its steps and over its tolerances."""

import numpy as np

from labctl.arrays import Real, spread_over
from labctl.data.schemas.open_values import OpenValue
from labctl.extraction.response import KINDS, SIDES
from labctl.pipeline.predict import Study
from labctl.prediction.margins import margin_unit
from labctl.report.plots.figures import Figure, figure, numbers, plain
from labctl.report.plots.response import MAX_CURVES, response_panels
from labctl.report.plots.single import BLUE, ORANGE, curve, plot
from labctl.report.prediction.findings import curve_caption, curve_title, mapped_curves

_MAX_STEPS, _MAX_POINTS = 301, 401  # of a map
_DEEPEST_DB = 40  # a null must not set a map's colours
_USUAL_LEVEL_DB = 10  # at which an absorber's bandwidth is quoted
_BINS = 40


def limit_figures(study: Study) -> dict[str, Figure]:
    """Plot each limited quantity against frequency, with its limits."""
    prediction, figures = study.prediction, {}
    gigahertz = prediction.frequency_hz / 1e9
    for side in SIDES:
        limits = [each for each in study.stack.limits if each.side == side]
        poses = [x for x in prediction.response if any(each.curves_in([x]) for each in limits)]
        shown = [poses[i] for i in spread_over(len(poses), MAX_CURVES)] if poses else []
        named = [(x.label, gigahertz, list(x.curves_from(side).values())) for x in shown]
        tests = [each for each in prediction.limits if each.side == side]
        for kind, panel in response_panels(named, tests).items():
            if kind in {each.kind for each in limits}:
                caption = KINDS[kind].label.capitalize()
                caption += " from the back" if side == "back" else ""
                figures[caption] = figure(gigahertz, [[panel]], {})
    return figures


def variation_figures(study: Study) -> dict[str, Figure]:
    """Map curves over each range and over frequency, with the other ranges at the chosen step."""
    figures: dict[str, Figure] = {}
    if not (variation := study.variation):
        return figures
    gigahertz = study.prediction.frequency_hz / 1e9
    points = spread_over(len(gigahertz), _MAX_POINTS)
    for value, steps in variation.numbers.items():
        along = variation.along(value)
        if variation.margins is not None:
            figures[f"Worst margin against {value.label}"] = margin_figure(
                study, value, steps[along], variation.margins[along], steps[variation.chosen]
            )
        for i in mapped_curves(study):
            pose, shown = variation.wanted[i]
            caption = f"{curve_caption(pose, shown)}, by {value.label}"
            if len(gigahertz) == 1:
                y = variation.figures[along, i, 0]
                line = curve(f"{gigahertz[0]:g} GHz", steps[along] / value.unit[1], y, BLUE)
                figures[caption] = plot([line], _axis(value), curve_title(shown))
                continue
            some = along[spread_over(len(along), _MAX_STEPS)]
            z = variation.figures[some, i][:, points]
            axes: Figure = {
                "x": numbers(gigahertz[points]),
                "y": numbers(steps[some] / value.unit[1]),
            }
            axes["z"] = [numbers(row, 4) for row in z]
            bar = {"title": {"text": curve_title(shown), "side": "right"}}
            traces = [axes | {"type": "heatmap", "colorscale": "Viridis", "colorbar": bar}]
            levels = [
                level
                for limit in study.stack.limits
                if any(each is shown for _, each in limit.curves_in([pose]))
                for level in (limit.min, limit.max)
                if level is not None
            ]
            if shown.kind == "reflection_loss":
                levels = levels or [_USUAL_LEVEL_DB]
                highest = min(float(np.nanmax(z)), max(_DEEPEST_DB, *levels))
                traces[0] |= {"zmin": 0, "zmax": highest}
            traces += [axes | _contour(level) for level in levels[:2]]
            figures[caption] = plot(traces, "frequency (GHz)", _axis(value))
            figures[caption]["layout"]["showlegend"] = False
    return figures


def _contour(level: float) -> Figure:
    lines = {"coloring": "none", "start": level, "end": level, "showlabels": True}
    lines["labelfont"] = {"color": "white"}
    style = {"line": {"color": "white", "width": 1.2}, "hoverinfo": "skip", "showscale": False}
    return {"type": "contour", "autocontour": False, "contours": lines, **style}


def _axis(value: OpenValue) -> str:
    return plain(value.label) + (f" ({value.unit[0]})" if value.unit[0] else "")


def _margin_axis(study: Study) -> str:
    return f"worst margin ({' or '.join(dict.fromkeys(map(margin_unit, study.stack.limits)))})"


def margin_figure(
    study: Study, value: OpenValue, along: Real, margins: Real, chosen: float
) -> Figure:
    x, size = along / value.unit[1], value.unit[1]
    assert study.margins is not None
    best = curve("chosen", np.array([chosen / size]), study.margins.min(keepdims=True), ORANGE)
    curves = [
        curve("worst margin", x, margins, BLUE),
        curve("limit", x[[0, -1]], np.zeros(2), "#b3261e", "dash"),
        best | {"mode": "markers", "marker": {"color": ORANGE, "size": 9}},
    ]
    return plot(curves, _axis(value), _margin_axis(study))


def yield_figures(study: Study) -> dict[str, Figure]:
    if study.drawn_margins is None:
        return {}
    worst = study.drawn_margins.min(axis=1)
    if not (known := worst[np.isfinite(worst)]).size:
        return {}
    width = max(np.ptp(known), 1e-6) / _BINS
    bins, counts = np.unique(np.floor(known / width), return_counts=True)  # one edge is at zero
    bars = [
        {"type": "bar", "name": name, "width": width, "marker": {"color": colour}}
        | {"x": numbers((bins[own] + 0.5) * width), "y": numbers(100 * counts[own] / len(worst))}
        for name, colour, own in (("passed", BLUE, bins >= 0), ("failed", ORANGE, bins < 0))
    ]
    drawn = plot(bars, _margin_axis(study), "share of the stacks (%)")
    drawn["layout"]["barmode"] = "overlay"
    return {"Margins of stacks made to the tolerances": drawn}
