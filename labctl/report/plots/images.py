"""The report's figures as PNG or SVG, drawn by matplotlib from the same dictionaries."""

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from labctl.data.results import summary
from labctl.extraction.result import Result
from labctl.report.plots.figures import Figure, runs
from labctl.report.plots.overlay import Overlay
from labctl.report.plots.parameters import (
    budget_figure,
    parameter_figures,
    plotted_names,
    residual_figure,
)
from labctl.report.plots.poses import pose_figures
from labctl.report.plots.response import response_figures
from labctl.report.result.calibration import calibration_figures
from labctl.writing import write_whole

if TYPE_CHECKING:
    import matplotlib.figure
    from matplotlib.axes import Axes

IMAGE_KINDS = ("png", "svg")
_WIDTH, _LEFT, _RIGHT, _TITLE = 680, 116, 16, 28  # px, at 96 to the inch
_POINTS_PER_PX = 0.75
_MARKERS = {"circle": "o", "x": "x", "triangle-up": "^"}
_STYLE = {"font.size": 8, "text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "0"}


def write_images(result: Result, folder: Path, kind: str, overlay: Overlay | None = None) -> None:
    for name, content in image_files(result, kind, overlay).items():
        write_whole(folder / name, [content])


def image_files(result: Result, kind: str, overlay: Overlay | None = None) -> dict[str, bytes]:
    facts = summary(result)
    named = dict(zip(plotted_names(result), parameter_figures(result).items(), strict=True))
    key = "\nPale: measured, thin: fitted" if result.parameters else "\nSolid: measured"
    for number, (caption, figure) in enumerate(pose_figures(result, overlay).items(), start=1):
        name = f"s{number}_{_file_name(caption).removesuffix('_polarized')}"
        named[name] = caption + key + (", dashed: predicted" if overlay else ""), figure
    if result.parameters:
        named["residual"] = "Residual of the fit", residual_figure(result)
        named["budget"] = "Uncertainty budget", budget_figure(facts, result.fitted_names)
    if result.limits or not result.parameters:
        named |= {_file_name(x): (x, figure) for x, figure in response_figures(result).items()}
    for number, captioned in enumerate(calibration_figures(result).items(), start=1):
        named[f"calibration{number}"] = captioned
    mark = "Simulated · " if facts["simulated"] else ""
    return {f"{name}.{kind}": image(mark + title, x, kind) for name, (title, x) in named.items()}


def _file_name(caption: str) -> str:
    spelt = caption.lower().replace("θ", "theta").replace("φ", "phi")
    return "_".join(re.findall(r"-?\d[\d.]*|[a-z]+", spelt))


def image(title: str, figure: Figure, kind: str) -> bytes:
    import matplotlib  # slow to load, and seldom needed

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        file = io.BytesIO()
        drawn(title, figure).savefig(file, format=kind, dpi=192, metadata={"Date": None})
    return file.getvalue()


def drawn(title: str, figure: Figure) -> "matplotlib.figure.Figure":
    """Draw a figure of one column with matplotlib."""
    import matplotlib.figure

    layout = figure["layout"]
    margin, height = layout["margin"], layout["height"] + _TITLE
    canvas = matplotlib.figure.Figure((_WIDTH / 96, height / 96))
    inner = layout["height"] - margin["t"] - margin["b"]

    def axes_over(bottom: float, top: float) -> "Axes":
        left, width = _LEFT / _WIDTH, 1 - (_LEFT + _RIGHT) / _WIDTH
        low, tall = (margin["b"] + bottom * inner) / height, (top - bottom) * inner / height
        axes = canvas.add_axes((left, low, width, tall), facecolor="none")
        axes.set_xlim(*layout["xaxis"]["range"])
        return axes

    paper = axes_over(0, 1)
    _draw_paper(paper, layout)
    for key in (key for key in layout if key.startswith("yaxis")):
        name, axes = key.replace("axis", ""), axes_over(*layout[key].get("domain", (0, 1)))
        _draw_traces(axes, [each for each in figure["data"] if each.get("yaxis", "y") == name])
        _style(axes, layout[key])
        if name == layout["xaxis"].get("anchor", "y"):
            axes.set_xlabel(layout["xaxis"]["title"]["text"])
        else:
            axes.tick_params(labelbottom=False)
    if handles := [each for axes in canvas.axes for each in axes.get_legend_handles_labels()[0]]:
        columns = len(handles) if len(handles) <= 4 else -(-len(handles) // 2)
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        paper.legend(handles=handles, ncols=columns, frameon=False, labelspacing=0.1, **place)
    for number, text in enumerate(title.splitlines()):
        weight = "normal" if number else "bold"
        canvas.text(_LEFT / _WIDTH, 1 - (8 + 16 * number) / height, text, va="top", weight=weight)
    return canvas


def _draw_paper(paper: "Axes", layout: Figure) -> None:
    """Draw the flags' bars and tints behind the panels."""
    from matplotlib.collections import PolyCollection

    paper.set_axis_off()
    paper.set_ylim(0, 1)
    for shape in layout.get("shapes", ()):
        corners = np.array(re.findall(r"-?[\d.]+", shape["path"]), float).reshape(-1, 4, 2)
        boxes = PolyCollection(list(corners), facecolors=shape["fillcolor"], linewidths=0)
        paper.add_collection(boxes, autolim=False)
    for note in layout.get("annotations", ()):
        paper.text(0.005, note["y"], note["text"], va="center", size=7, transform=paper.transAxes)


def _draw_traces(axes: "Axes", traces: list[Figure]) -> None:
    stacked = np.zeros(1)
    for trace in traces:
        if trace.get("type") == "heatmap":
            z, low, high = np.array(trace["z"], float), trace["zmin"], trace["zmax"]
            mesh = axes.pcolormesh(trace["x"], trace["y"], z, vmin=low, vmax=high, rasterized=True)
            axes.figure.colorbar(mesh, ax=axes, label=trace["colorbar"]["title"]["text"])
            continue
        x, label = np.array(trace["x"], float), trace["name"] if trace["showlegend"] else None
        if trace.get("type") == "bar":
            axes.barh(trace["y"], x, left=stacked, color=trace["marker"]["color"], label=label)
            stacked = stacked + x
            continue
        y = np.array(trace["y"], float)
        if "fill" in trace:
            for start, stop in runs(np.isfinite(y)):
                axes.fill(x[start:stop], y[start:stop], color=trace["fillcolor"], linewidth=0)
            continue
        line, marker = trace["line"], trace["marker"]
        axes.plot(
            x,
            y,
            color=line["color"],
            linewidth=line["width"] * _POINTS_PER_PX,
            linestyle=("--" if "dash" in line else "-") if "lines" in trace["mode"] else "none",
            marker=_MARKERS[marker.get("symbol", "circle")]
            if "markers" in trace["mode"]
            else "none",
            markersize=marker["size"] * _POINTS_PER_PX,
            label=label,
        )
        if "error_y" in trace:
            axes.errorbar(x, y, np.array(trace["error_y"]["array"], float), color=line["color"])


def _style(axes: "Axes", y_axis: Figure) -> None:
    from matplotlib.ticker import MultipleLocator

    axes.grid(color="#e3e6eb", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[:].set_color("#aab1bc")
    if y_axis.get("type") == "category":
        axes.invert_yaxis()
        return
    axes.set_ylabel(y_axis["title"]["text"])
    axes.yaxis.set_major_formatter("{x:z.7g}")
    axes.ticklabel_format(axis="x", useOffset=False)
    if "range" in y_axis:
        axes.set_ylim(*y_axis["range"])
    if "dtick" in y_axis:
        axes.yaxis.set_major_locator(MultipleLocator(y_axis["dtick"]))
