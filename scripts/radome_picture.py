"""Makes images/radome.png from a run of configs/radome.yaml on the virtual bench."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import labctl
from labctl.report.wording import with_sd

ROOT = Path(__file__).parents[1]
FILLS = ("#c0504d", "#8fb8d8", "#fbe3c9", "#8fb8d8")
PLACES = (0.0, 2.3, 4.8, 7.3)  # mm, of the labels


def draw_stack(axes: Axes, result: labctl.Result) -> None:
    left = 0.0
    for layer, fill, place in zip(result.layers, FILLS, PLACES, strict=True):
        rows = {each.quantity: each for each in layer.values}
        mm, sd = 1e3 * rows["thickness_m"].value, 1e3 * rows["thickness_m"].sd
        lines = [layer.name, f"{with_sd(mm, sd)} mm"]
        if eps := rows.get("eps_re"):
            lines.append(f"ε′ = {with_sd(eps.value, eps.sd)}")
        axes.bar(left, 1, mm, align="edge", color=fill, edgecolor="black", linewidth=0.6)
        line = {"arrowstyle": "-", "linewidth": 0.6}
        axes.annotate(
            "\n".join(lines),
            (left + mm / 2, 0),
            (place, -0.3),
            arrowprops=line,
            ha="center",
            va="top",
        )
        left += mm
    axes.set(xlim=(-0.7, left + 0.5), ylim=(-1.3, 1.05), title="The fitted wall, from the front")
    axes.set_axis_off()


def draw_transmission(axes: Axes, result: labctl.Result) -> None:
    gigahertz = result.frequency_hz / 1e9
    for number, pose in enumerate(x for x in result.poses if np.isfinite(x.measured[0, 2, 0])):
        measured, fitted = (20 * np.log10(abs(s[:, 2, 0])) for s in (pose.measured, pose.fitted))
        axes.plot(gigahertz, measured, f"C{number}", linewidth=5, alpha=0.3)
        axes.plot(gigahertz, fitted, f"C{number}", linewidth=1, label=f"θ = {pose.theta:g}°")
    axes.set(xlabel="Frequency (GHz)", ylabel="Transmission in TE (dB)")
    axes.set_title("Simulated sweeps (pale) and the fitted stack (thin)")
    axes.legend(frameon=False)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = labctl.run(ROOT / "configs" / "radome.yaml", out=Path(folder, "wall"))
    figure = Figure((8, 6), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=(2, 3))
    draw_stack(top, result)
    draw_transmission(bottom, result)
    figure.savefig(ROOT / "docs" / "images" / "radome.png", dpi=100)


if __name__ == "__main__":
    main()
