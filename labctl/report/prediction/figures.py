"""The plots of a prediction, as plotly figure dictionaries. No text of the user's is in them."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.prediction.angle_sweep import AngleSweep
from labctl.prediction.equivalent import ON_METAL, STACK, SYMMETRIC, TWO_MEDIA, EquivalentMedia
from labctl.prediction.predict import Prediction
from labctl.report.plots.figures import COLOURS, Figure, numbers, thinned

MAX_SHOWN_POSES = 8
_MAX_FREQUENCIES = 5
_MAX_POINTS = 2001
_DASHES = {"TE": "solid", "TM": "dash"}
_FREQUENCY, _ANGLE, _SHARE = "frequency (GHz)", "θ (degrees)", "share of the incident power"
_FLOOR = 1e-10  # of power: −100 dB
_IN_DECIBELS = ("Reflection", "Transmission")


def power_shares(s: Complex) -> dict[str, Real]:
    """Split the power from the front into four shares that add up to 1.

    `s` is [..., 4, 4], and each share is [..., 2], for incident TE and TM.
    """
    power, lit = abs(s) ** 2, np.arange(2)
    return {
        "Reflection": power[..., lit, lit],
        "Transmission": power[..., lit + 2, lit],
        "Absorption": 1 - power[..., :2].sum(axis=-2),
        "Polarization conversion": power[..., 1 - lit, lit] + power[..., 3 - lit, lit],
    }


def frequency_figures(prediction: Prediction) -> dict[str, Figure]:
    shown = spread_over(len(prediction.poses), MAX_SHOWN_POSES)
    labels = ["θ {:g}°, φ {:g}°".format(*prediction.poses[i]) for i in shown]
    gigahertz = prediction.frequency_hz / 1e9
    return _share_figures(gigahertz, _FREQUENCY, labels, prediction.s[shown], prediction.on_metal)


def angle_figures(sweep: AngleSweep, on_metal: bool) -> dict[str, Figure]:
    shown = spread_over(len(sweep.frequency_hz), _MAX_FREQUENCIES)
    labels = [f"{sweep.frequency_hz[i] / 1e9:.4g} GHz" for i in shown]
    figures = _share_figures(sweep.theta, _ANGLE, labels, sweep.s.swapaxes(0, 1)[shown], on_metal)
    shares = power_shares(sweep.s)
    mapped = "Absorption" if abs(shares["Absorption"]).max() > 1e-3 else "Reflection"
    for p, polarization in enumerate(_DASHES):
        axes = {"x": numbers(sweep.frequency_hz / 1e9), "y": numbers(sweep.theta)}
        colours = {"type": "heatmap", "colorscale": "Viridis", "zmin": 0, "zmax": 1}
        heatmap = axes | colours | {"z": shares[mapped][..., p].round(4).tolist()}
        figures[f"{mapped} of {polarization}"] = _figure([heatmap], _FREQUENCY, _ANGLE)
    return figures


def equivalent_figures(frequency_hz: Real, each: EquivalentMedia) -> dict[str, Figure]:
    gigahertz, figures = frequency_hz / 1e9, {}
    for symbol, name in (("ε", "eps"), ("μ", "mu")):
        traces = []
        for sign, side, colour in zip("₊₋", ("plus", "minus"), COLOURS, strict=False):
            value = each.media[f"{name}_{side}"]
            for kind, y, dash in (("real", value.real, "solid"), ("imaginary", value.imag, "dash")):
                label, style = f"{symbol}{sign} {kind}", {"color": colour, "dash": dash}
                trusted = _line(gigahertz, np.where(each.valid, y, np.nan), label, **style)
                traces.append(trusted | {"legendgroup": label})
                if each.flags:
                    faint = {"legendgroup": label, "showlegend": False, "opacity": 0.25}
                    traces.append(_line(gigahertz, y, label, **style) | faint)
        figures[f"{symbol} of the two media"] = figure = _figure(traces, _FREQUENCY, symbol)
        # A half-wave pole must not set the scale.
        both = np.array([each.media[f"{name}_{side}"] for side in ("plus", "minus")])
        low, high = np.quantile(np.nan_to_num([both.real, both.imag]), [0.02, 0.98]).tolist()
        margin = 0.3 * (high - low) + 0.1
        figure["layout"]["yaxis"]["range"] = [low - margin, high + margin]
    styles: Mapping[str, Figure] = {
        STACK: {"width": 6},
        TWO_MEDIA: {"width": 1.5},
        SYMMETRIC: {"width": 1.5, "dash": "dot"},
    }
    for title, unit in (("Magnitude", "dB"), ("Phase", "degrees")):
        traces = []
        for entry, colour in zip(("S11", "S21", "S22", ON_METAL), COLOURS, strict=False):
            for model, style in styles.items():
                s = each.traces[model][entry]
                y = _decibels(abs(s) ** 2) if unit == "dB" else np.angle(s, deg=True)
                line = _line(gigahertz, y, f"{entry}, {model}", color=colour, **style)
                traces.append(line | {"opacity": 0.3 if model == STACK else 1})
        figures[f"{title}, predicted back"] = _figure(traces, _FREQUENCY, unit)
    return figures


def _share_figures(
    x: Real, x_title: str, labels: list[str], s: Complex, on_metal: bool
) -> dict[str, Figure]:
    """Plot `s[label, x, 4, 4]`, with a colour for each label and a dash for each polarization."""
    figures = {}
    for name, share in power_shares(s).items():
        if on_metal and name == "Transmission":
            continue
        values = _decibels(share) if name in _IN_DECIBELS else share.round(9)
        traces = [
            _line(x, curve[:, p], f"{label}, {polarization}", color=colour, dash=dash)
            for label, curve, colour in zip(labels, values, cycle(COLOURS))
            for p, (polarization, dash) in enumerate(_DASHES.items())
        ]
        figures[name] = _figure(traces, x_title, "dB" if name in _IN_DECIBELS else _SHARE)
        if not values.any():
            figures[name]["layout"]["yaxis"]["range"] = [-0.05, 1.05]
    return figures


def _decibels(power: Real) -> Real:
    return 10 * np.log10(np.maximum(power, _FLOOR))


def _line(x: Real, y: Real, name: str, **style: object) -> Figure:
    shown = thinned(y, _MAX_POINTS)
    mode = "lines" if len(x) > 1 else "markers"
    points = {"x": numbers(x[shown]), "y": numbers(y[shown])}
    return {**points, "name": name, "mode": mode, "line": style}


def _figure(traces: list[Figure], x_title: str, y_title: str) -> Figure:
    layout = {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}},
        "margin": {"l": 60, "r": 10, "t": 10, "b": 45},
        "height": 340,
    }
    return {"data": traces, "layout": layout}
