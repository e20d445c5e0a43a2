"""Plots that lay several samples' curves over one another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from labctl.arrays import Real
from labctl.data.results import summary
from labctl.extraction.response import Curve
from labctl.extraction.result import Parameter, Result
from labctl.report.plots.figures import (
    COLOURS,
    Figure,
    Panel,
    axis_range,
    line,
    plain,
    thinned,
    with_band,
)
from labctl.report.plots.response import response_panels
from labctl.report.quantities import unit_suffix
from labctl.report.wording import Summary, has_model

_ALL_POINTS, _MIN_POINTS = 4000, 101  # of a panel, which its samples share
_DASHES = ("solid", "dash", "dashdot", "longdash")
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Sample:
    """A sample is what a comparison needs of a result, and is quick to pass between processes."""

    facts: Summary
    gigahertz: Real
    parameters: Mapping[str, Parameter]  # the model's own
    curves: list[Curve]  # of the first pose
    pose: str

    @classmethod
    def of(cls, result: Result) -> "Sample":
        own = {name: replace(result.parameters[name], budget={}) for name in result.fitted_names}
        first = result.response[0] if result.response else None
        curves, pose = (list(first.curves.values()), first.label) if first else ([], "")
        return cls(summary(result), result.frequency_hz / 1e9, own, curves, pose)


def shared_axis(samples: Mapping[str, Sample]) -> Real:
    """Return every sample's frequencies in GHz, in order."""
    return np.unique(np.concatenate([each.gigahertz for each in samples.values()]))


def compared_parameters(samples: Mapping[str, Sample]) -> dict[str, list[Panel]]:
    """Return the panels of each parameter that any sample has: its two parts, and tan δ."""
    every = {name: x for each in samples.values() for name, x in each.parameters.items()}
    return {name: _panels(samples, name, each) for name, each in every.items()}


def compared_response(samples: Mapping[str, Sample]) -> dict[str, Panel]:
    """Return a panel for each quantity of the samples' first poses, which the legend names."""
    is_alike = len({each.pose for each in samples.values()}) == 1
    named = [
        (_legend(name, x) + ("" if is_alike else f", {x.pose}"), x.gigahertz, x.curves)
        for name, x in samples.items()
    ]
    return response_panels(named)


def has_any_model(samples: Mapping[str, Sample]) -> bool:
    return any(has_model(each.facts) for each in samples.values())


def _legend(name: str, sample: Sample) -> str:
    short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
    return plain(short) + (" (simulated)" if sample.facts.get("simulated") else "")


def _panels(samples: Mapping[str, Sample], name: str, model: Parameter) -> list[Panel]:
    """A sample keeps its colour in every panel. Its invalid points are dotted and set no scale."""
    unit, most = unit_suffix(model.quantity.unit), max(_ALL_POINTS // len(samples), _MIN_POINTS)
    titles = [f"real{unit}", f"imaginary{unit}"]
    if model.quantity.has_loss_tangent:
        titles.append("tan δ")
    traces: dict[str, list[Figure]] = {title: [] for title in titles}
    shown: dict[str, list[Real]] = {title: [] for title in titles}
    styles = list(product(_DASHES, COLOURS))
    for number, (label, sample) in enumerate(samples.items()):
        if (each := sample.parameters.get(name)) is None:
            continue
        (dash, colour), legend = styles[number % len(styles)], _legend(label, sample)
        values = (each.value.real, each.value.imag, each.loss_tangent)
        deviations = (each.re_sd, each.im_sd, each.loss_tangent_sd)
        for title, value, sd in zip(titles, values, deviations, strict=False):
            kept = thinned(value, most)
            x, y = sample.gigahertz[kept], np.where(each.valid, value, np.nan)[kept]
            group = {"legendgroup": str(number)}
            trace = line(x, y, legend, colour, dash=dash) | group
            trace["showlegend"] = title == titles[0]
            is_few = len(samples) <= len(COLOURS)
            traces[title] += with_band(x, y, sd[kept], trace) if is_few else [trace]
            if not each.valid.all():
                doubted = np.where(each.valid, np.nan, value)[kept]
                faint = line(x, doubted, f"{legend}, not valid", colour, dash="dot")
                traces[title].append(faint | group | {"opacity": 0.4})
            with np.errstate(invalid="ignore"):
                shown[title] += [y - 2 * sd[kept], y + 2 * sd[kept]]
    return [Panel(title, traces[title], axis_range(shown[title])) for title in titles]
