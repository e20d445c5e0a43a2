"""Plots of the parameters, of their budget and of the fit's residual."""

from collections.abc import Sequence

import numpy as np

from labctl.arrays import Mask, Real
from labctl.extraction.flags import FLAGS
from labctl.extraction.quantity import loss_tangent
from labctl.extraction.result import Result
from labctl.report.plots.figures import (
    COLOURS,
    Figure,
    Panel,
    axis_range,
    figure,
    line,
    plain,
    thinned,
    with_band,
)
from labctl.report.plots.response import limit_traces
from labctl.report.quantities import unit_suffix
from labctl.report.result.tensors import hidden_names
from labctl.report.wording import Summary, budget_shares

MAX_PARAMETERS = 39  # the asymmetric model's three, and nine for each of four channels
_ALL_POINTS = 16_000  # shared among the parameters of a page
_MAX_POINTS = 4001


def plotted_names(result: Result) -> list[str]:
    varying = (name for name, x in result.parameters.items() if not x.quantity.is_constant)
    hidden = hidden_names(result)
    return [name for name in varying if name not in hidden][:MAX_PARAMETERS]


def most_points(names: Sequence[str]) -> int:
    return min(_MAX_POINTS, _ALL_POINTS // max(len(names), 1))


def parameter_figures(result: Result) -> dict[str, Figure]:
    """Return each parameter's figure by its caption, in the order of `plotted_names`."""
    names, gigahertz = plotted_names(result), result.frequency_hz / 1e9
    return {
        caption(result, name): figure(
            gigahertz, [_panels(result, name, most_points(names))], _flags_of(result, name)
        )
        for name in names
    }


def _flags_of(result: Result, name: str) -> dict[str, Mask]:
    """Return the flags, less those that void other parameters where this one is valid."""
    invalid = ~result.parameters[name].valid
    own = {x: at & invalid if FLAGS[x].clears_valid else at for x, at in result.flags.items()}
    return {flag: raised for flag, raised in own.items() if raised.any()}


def caption(result: Result, name: str) -> str:
    label = result.parameters[name].quantity.label
    return f"{label} ({name})" if label else name


def overview_rows(result: Result, names: Sequence[str]) -> dict[str, list[Panel]]:
    """Return the panels of each named parameter."""
    return {name: _panels(result, name, most_points(names)) for name in names}


def residual_figure(result: Result) -> Figure:
    gigahertz = result.frequency_hz / 1e9
    decibels = 20 * np.log10(np.maximum(result.residual, 1e-6))
    kept = thinned(decibels, _MAX_POINTS)
    trace = line(gigahertz[kept], decibels[kept], "residual", COLOURS[0], 4)
    limits = axis_range([decibels], least_margin=3)
    return figure(gigahertz, [[Panel("rms in S (dB)", [trace], limits)]], result.flags)


def budget_figure(facts: Summary, names: Sequence[str]) -> Figure:
    """Return a bar chart of each source's share of the variance of each reported value."""
    shares = budget_shares(facts, names)
    sources = dict.fromkeys(source for row in shares.values() for source in row)
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": plain(source),
            "y": list(shares),
            "x": [round(100 * row.get(source, 0), 1) for row in shares.values()],
            "marker": {"color": COLOURS[i % len(COLOURS)]},
            "showlegend": True,
        }
        for i, source in enumerate(sources)
    ]
    layout = {
        "barmode": "stack",
        "height": 90 + 19 * max(len(shares), 3),
        "margin": {"l": 64, "r": 14, "t": 34, "b": 42},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {"title": {"text": "share of the variance (%)", "standoff": 6}, "range": [0, 100]},
        "yaxis": {"autorange": "reversed", "automargin": True, "type": "category", "dtick": 1},
    }
    return {"data": bars, "layout": layout}


def _panels(result: Result, name: str, most: int) -> list[Panel]:
    each = result.parameters[name]
    units = unit_suffix(each.quantity.unit)
    rival = np.where(np.isfinite(each.alternative), each.alternative, complex(np.nan, np.nan))
    everywhere = np.ones(len(rival), bool)
    parts = [("re", f"real{units}", each.value.real, each.re_sd, rival.real, everywhere)]
    if each.value.imag.any() or each.im_sd.any():
        parts.append(
            ("im", f"imaginary{units}", each.value.imag, each.im_sd, rival.imag, everywhere)
        )
    tangent, sd = each.loss_tangent, each.loss_tangent_sd
    if each.quantity.has_loss_tangent and np.any(known := np.isfinite(tangent)):
        # The tangent has a pole where the real part crosses zero.
        off_poles = each.value.real > 0.2 * np.median(each.value.real[known])
        parts.append(
            ("loss_tangent", "tan δ", tangent, sd, loss_tangent(rival, 0, 0)[0], off_poles)
        )

    gigahertz = result.frequency_hz / 1e9
    panels: list[Panel] = []
    for (ending, title, value, sd, other, scaled), colour in zip(parts, COLOURS, strict=False):
        kept = thinned(value, most)
        x, y = gigahertz[kept], value[kept]
        traces = with_band(x, y, sd[kept], line(x, y, title, colour))
        if np.isfinite(other).any():
            kept = thinned(other, most)
            dashed = line(gigahertz[kept], other[kept], "rival branch", COLOURS[-1], dash="dash")
            traces.append(dashed | {"legendgroup": "rival", "showlegend": not panels})
        shown = _in_view(value, sd, other, each.valid, scaled)
        tests = (x for x in result.limits if f"{name}_{ending}" in x.columns)
        for trace in limit_traces(tests):
            traces.append(trace | {"showlegend": False})
            shown.append(np.array(trace["y"]))
        limits = axis_range(shown)
        panels.append(Panel(title, traces, limits))
    return panels


def _in_view(value: Real, sd: Real, rival: Real, valid: Mask, scaled: Mask) -> list[Real]:
    """Return the values that set a panel's scale.

    These are the bands of the valid points. Invalid points are often wild, so they count only where
    they are the majority.
    """
    trusted = valid & scaled & np.isfinite(value) & np.isfinite(sd)
    shown: list[Real] = [value[trusted] - 2 * sd[trusted], value[trusted] + 2 * sd[trusted]]
    if valid.mean() < 0.5:
        for each in (value, rival):
            if len(finite := each[np.isfinite(each) & scaled]):
                shown.append(np.quantile(finite, [0.03, 0.97]))
    return shown
