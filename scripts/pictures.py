"""Draw the manual's pictures, each from the files that its page's own commands write.

From the project's root: python -m scripts.pictures [PAGE ...]
The two screenshots have scripts of their own.
"""

import io
import json
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pandas
from matplotlib import rcParams
from matplotlib.figure import Figure
from PIL import Image

import labctl
from labctl.extraction.models import BIANISOTROPIC
from tests.manual import follow

DOCS = Path(__file__).parents[1] / "docs"
BLUE, ORANGE, RED = "#0072b2", "#d55e00", "#b3261e"
FREQUENCY = "frequency (GHz)"
LABELS = {
    "eps_re": "ε′",
    "eps_loss_tangent": "loss tangent",
    "eps_t_re": "εt′, in the plane",
    "eps_z_re": "εz′, across it",
    "mu_re": "μ′",
    "mu_im": "imaginary part of μ",
    "shielding_te_db": "shielding (dB)",
}
PAGES = defaultdict(list)


def picture(page):
    def register(draw):
        PAGES[page].append(draw)
        return draw

    return register


def table(folder, name="parameters"):
    rows = pandas.read_csv(f"{folder}/{name}.csv").copy()  # in one block, or pandas warns
    return rows.assign(ghz=rows.frequency_hz / 1e9) if "frequency_hz" in rows else rows


def curve(axes, rows, column, colour=BLUE, label=None):
    """Draw a column with a band of two standard deviations."""
    value, sd = rows[column], rows[f"{column}_sd"]
    axes.fill_between(rows.ghz, value - 2 * sd, value + 2 * sd, color=colour, alpha=0.2, lw=0)
    axes.plot(rows.ghz, value, color=colour, lw=1.2, label=label)
    axes.set(xlabel=FREQUENCY, ylabel=LABELS[column])


def curves(figure, columns, results):
    """Draw a panel for each column, with each result's folder under its label."""
    panels = figure.subplots(1, len(columns), squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        for (folder, label), colour in zip(results.items(), (BLUE, ORANGE), strict=False):
            curve(axes, table(folder), column, colour, label)
    if len(results) > 1:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return panels


def coloured_map(axes, rows, column, x, y, label):
    grid = rows.pivot_table(column, y, x)
    axes.figure.colorbar(axes.pcolormesh(grid.columns, grid.index, grid), label=label)
    return grid.columns, grid.index, grid


@picture("symptoms")
def good(figure):
    left, _ = curves(figure, ["eps_re", "eps_loss_tangent"], {"good": None})
    left.set_ylim(2.04, 2.06)


@picture("symptoms")
def half_wave(figure):
    left, right = curves(figure, ["eps_re", "mu_re"], {"half-wave": None})
    left.set_ylim(1.85, 2.25)
    right.set_ylim(0.9, 1.1)


@picture("symptoms")
def branch(figure):
    result = labctl.extract("block.s2p", thickness="20 mm")  # no file holds the other branch
    eps, axes = result.parameters["eps"], figure.subplots()
    true, wrong = sorted((eps.value.real, eps.alternative.real), key=np.mean)
    axes.plot(result.frequency_hz / 1e9, wrong, color=ORANGE, label="one more turn of phase")
    axes.plot(result.frequency_hz / 1e9, true, color=BLUE, label="the true branch")
    axes.set(xlabel=FREQUENCY, ylabel="ε′", ylim=(2.6, 3.9))
    axes.legend(loc="center")


@picture("symptoms")
def ripple(figure):
    curves(figure, ["eps_re", "eps_loss_tangent"], {"rippled": "no gate", "gated": "gate: auto"})


@picture("jobs/sheet")
def sheet(figure):
    results = {"sheet": "with the bench's errors", "laminate": "noise alone"}
    left, right = curves(figure, ["eps_re", "eps_loss_tangent"], results)
    left.set_ylabel("Dk")
    right.set_ylabel("Df")


@picture("jobs/waveguide")
def waveguide(figure):
    curves(figure, ["eps_re"], {"corrected": "corrected for the gap", "plain": "as measured"})


@picture("jobs/measure")
def measure(figure):
    left, right = curves(figure, ["eps_t_re", "eps_z_re"], {"runs/laminate": None})
    left.set_ylim(4.1, 4.3)
    right.set_ylim(3.4, 3.6)


@picture("jobs/magnetic")
def magnetic(figure):
    left, right = figure.subplots(1, 2)
    rows = table("rubber")
    curve(left, rows, "mu_re", BLUE, "real part")
    curve(left, rows, "mu_im", ORANGE, "imaginary part")
    left.set_ylabel("μ")
    left.legend()
    steps = table("backed", "variation").eval("mm = 1e3 * rubber_thickness_m")
    grid = coloured_map(right, steps, "reflection_loss_te_db", "ghz", "mm", "reflection loss (dB)")
    right.contour(*grid, [10], colors="white", linewidths=1)
    right.set(xlabel=FREQUENCY, ylabel="thickness (mm)")


@picture("jobs/shielding")
def shielding(figure):
    axes = figure.subplots()
    curve(axes, table("film", "response"), "shielding_te_db", label="the film")
    axes.plot([9, 11], [30, 30], color=RED, label="limit")
    axes.set_ylim(28, 38)
    axes.legend(loc="center right")


@picture("jobs/layers")
def layers(figure):
    left, right = figure.subplots(1, 2)
    found = table("wall", "layers").pivot_table("value", "layer", "quantity", sort=False)
    mm, eps = 1e3 * found.thickness_m, found.eps_re.fillna(3.6)  # the paint's ε is stated
    left.bar(mm.cumsum() - mm, eps, mm, align="edge", color=[ORANGE, BLUE, "#cfe3f0", BLUE])
    left.set(xlabel="depth from the front (mm)", ylabel="ε′")
    for theta, rows in table("wall", "response").groupby("theta"):
        right.plot(rows.ghz, -rows.shielding_te_db, label=f"θ = {theta:g}°")
    right.set(xlabel=FREQUENCY, ylabel="transmission in TE (dB)")
    right.legend()


@picture("jobs/laws")
def laws(figure):
    curves(figure, ["eps_re", "mu_re"], {"points": "each frequency alone", "law": "the law"})


@picture("jobs/series")
def series(figure):
    places = table("panel", "comparison")
    columns = {"eps_re": "Dk", "eps_loss_tangent": "Df"}
    for axes, (column, label) in zip(figure.subplots(1, 2), columns.items(), strict=True):
        coloured_map(axes, places, column, "fields.x_mm", "fields.y_mm", label)
        axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")


@picture("jobs/budget")
def budget(figure):
    summary = json.loads(Path("certificate/summary.json").read_text(encoding="utf-8"))
    columns = {"eps_re": "Dk", "eps_loss_tangent": "Df"}
    for axes, (column, label) in zip(figure.subplots(1, 2), columns.items(), strict=True):
        largest = summary["budget"]["values"][column]["sources"][:7]
        axes.barh([x["source"] for x in largest], [x["sd"] for x in largest], color=BLUE)
        axes.invert_yaxis()
        axes.locator_params("x", nbins=4)
        axes.set_xlabel(f"standard deviation of {label}")


@picture("jobs/structures")
def structures(figure):
    rows = table("slab")
    middle = rows.iloc[len(rows) // 2]
    names = {(i, j): x.name for x in BIANISOTROPIC.declared for i, j, _ in x.places}
    blocks = {"ε′": (0, 0), "μ′": (3, 3), "κ′": (0, 3)}
    for axes, (title, (top, left)) in zip(figure.subplots(1, 3), blocks.items(), strict=True):
        is_clear = np.zeros((3, 3))
        for i, j in np.ndindex(3, 3):
            name = names[top + i, left + j]
            value, sd = middle[f"{name}_re"], middle[f"{name}_re_sd"]
            is_clear[i, j] = abs(value) > 4 * sd
            axes.text(j, i, f"{value:z.3f}\n± {sd:.3f}", ha="center", va="center")
        axes.imshow(is_clear, cmap="Blues", vmin=0, vmax=3)
        axes.set_xticks(range(3), "xyz")
        axes.set_yticks(range(3), "xyz")
        axes.set_title(f"{title} at {middle.ghz:g} GHz")


@picture("jobs/design")
def design(figure):
    axes = figure.subplots()
    for (theta, rows), colour in zip(
        table("bumper", "response").groupby("theta"), (BLUE, ORANGE), strict=True
    ):
        axes.plot(rows.ghz, rows.back_reflection_loss_te_db, color=colour, label=f"{theta:g}°, TE")
        if theta:
            loss = rows.back_reflection_loss_tm_db
            axes.plot(rows.ghz, loss, "--", color=colour, label=f"{theta:g}°, TM")
    axes.axhline(10, color=RED, label="limit")
    axes.set(xlabel=FREQUENCY, ylabel="reflection loss (dB)", ylim=(5, 30))
    figure.legend(loc="outside right center")


def save(draw) -> None:
    figure, content = Figure((8, 2.9), layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(content, format="png", dpi=100)
    # A palette makes the file a third as large.
    image = Image.open(content).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / "images" / f"{draw.__name__.replace('_', '-')}.png", optimize=True)


def main() -> None:
    rcParams.update({"legend.frameon": False, "axes.formatter.useoffset": False})
    wanted = sys.argv[1:]
    for page, drawings in PAGES.items():
        if wanted and Path(page).name not in wanted:
            continue
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            with redirect_stdout(io.StringIO()):
                follow(DOCS / f"{page}.md")
            for draw in drawings:
                save(draw)


if __name__ == "__main__":
    main()
