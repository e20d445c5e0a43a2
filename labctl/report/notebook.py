"""One result or several, plotted in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from plotly import graph_objects

from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.report.plots.comparison import (
    Sample,
    compared_parameters,
    compared_response,
    shared_axis,
)
from labctl.report.plots.figures import Figure, Panel, figure
from labctl.report.plots.parameters import overview_rows
from labctl.report.plots.response import frequency_panels


def plot(result: Result | Iterable[Result] | Mapping[str, Result], *parameters: str) -> Any:
    """Return a plotly figure of the named parameters, or of all that were fitted.

    Each has a row: real part, imaginary part and loss tangent, with bands of two standard
    deviations. A name may also be a quantity of the response, such as "shielding". Several
    results, in a list or by name in a dict, are laid over one another. A notebook shows the
    figure; elsewhere call its `show()`.
    """
    results = _named(result)
    if isinstance(result, Result):
        names = [x for x in parameters or result.fitted_names if x in result.parameters]
        rows, response = overview_rows(result, names), frequency_panels(result)
        gigahertz, flags, known = result.frequency_hz / 1e9, result.flags, [*result.parameters]
    else:
        samples = {name: Sample.of(each) for name, each in results.items()}
        rows, response = compared_parameters(samples), compared_response(samples)
        gigahertz, flags, known = shared_axis(samples), {}, [*rows]
    if unknown := [name for name in parameters if name not in (*known, *response)]:
        choices = ", ".join([*known, *response])
        raise InputError(f"the result has no parameter {unknown[0]!r}; choose from {choices}")
    grid = [
        [replace(x, title=f"{name}<br>{x.title}") for x in rows[name]]
        if name in rows
        else [response[name]]
        for name in parameters or rows or response
    ]
    drawn = figure(gigahertz, _columns(grid), flags)
    layout = drawn["layout"] | {"template": "plotly_white"}
    layout["modebar"] = {"remove": ["sendChartToCloud"]}  # that button uploads the data
    if any(each.provenance.get("simulated") for each in results.values()):
        layout["title"] = {"text": "Simulated data", "font": {"size": 13}}
        layout["margin"]["t"] += 26
        layout["height"] += 26
    return graph_objects.Figure(_named_once(drawn["data"]), layout)


def _named(given: object) -> dict[str, Result]:
    """Name each result after its sample, with a number where that name is taken."""
    listed = given.values() if isinstance(given, Mapping) else given
    results: list[Any] = list(listed) if isinstance(listed, Iterable) else [listed]
    if not results or not all(isinstance(each, Result) for each in results):
        raise InputError("plot takes a result of labctl.extract or labctl.run, or a list of them")
    if isinstance(given, Mapping):
        return {str(name): each for name, each in given.items()}
    named: dict[str, Result] = {}
    for number, each in enumerate(results, start=1):
        name = each.provenance.get("sample", {}).get("name") or f"result {number}"
        named[f"{name} ({number})" if name in named else name] = each
    return named


def _columns(rows: Sequence[Sequence[Panel]]) -> list[list[Panel | None]]:
    width = max(map(len, rows))
    return [[row[i] if i < len(row) else None for row in rows] for i in range(width)]


def _named_once(traces: Iterable[Figure]) -> list[Figure]:
    """Keep a name in the legend only for its first trace, as all the panels share one legend."""
    found, seen = [], set()
    for each in traces:
        found.append(each | {"showlegend": each["showlegend"] and each["name"] not in seen})
        seen |= {each["name"]} if each["showlegend"] else set()
    return found
