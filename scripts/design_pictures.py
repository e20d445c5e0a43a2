"""Makes images/bumper.png and images/absorber.png from the examples of their pages."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import labctl
from labctl.data.schemas.stack_file import StackToDesign
from labctl.pipeline.design_stack import StackDesign, design_stack
from labctl.report.plots.figures import COLOURS

ROOT = Path(__file__).parents[1]
RED = "#b3261e"


def designed(name: str) -> StackDesign:
    path = ROOT / "configs" / f"{name}.yaml"
    return design_stack(StackToDesign.load(path), path)


def draw_loss(axes: Axes, design: StackDesign, prefix: str = "") -> None:
    """Draw the reflection loss of a design against its limit."""
    prediction = design.study.prediction
    for pose, colour in zip(prediction.response, COLOURS, strict=False):
        for wave, style in (("TE", "-"), ("TM", "--"))[: 2 if pose.theta else 1]:
            loss = pose[f"{prefix}reflection_loss_{wave.lower()}_db"]
            label = f"θ = {pose.theta:g}°, {wave}" if pose.theta else "θ = 0°"
            axes.plot(pose.frequency_hz / 1e9, loss, style, color=colour, label=label)
    (limit,) = prediction.limits
    axes.plot(np.array(limit.band_hz) / 1e9, np.full(2, limit.min), color=RED, label="limit")
    axes.set(xlabel="frequency (GHz)", ylabel="reflection loss (dB)")
    axes.legend(frameon=False)


def bumper(left: Axes, right: Axes) -> None:
    design = designed("bumper")
    ((value, best),) = design.chosen.items()
    thickness, margin = design.profiles[value]
    left.plot(1e3 * thickness, margin, color=COLOURS[0])
    left.axhline(0, color=RED)
    left.axvline(1e3 * best, color=COLOURS[1], linestyle=":")
    left.set(xlabel="substrate thickness (mm)", ylabel="worst margin (dB)")
    left.set_title("The margin to the limit")
    draw_loss(right, design, "back_")
    right.set_title(f"From the back, at {1e3 * best:.3f} mm")


def absorber(left: Axes, right: Axes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        measured = labctl.run(ROOT / "configs" / "reflection.yaml", out=Path(folder, "run"))
    layer = {"result": measured, "thickness": "1 to 5 mm by 0.02 mm"}
    table = labctl.predict({"layers": [layer], "backing": "metal"}).to_dataframe(variation=True)
    loss = table.pivot_table("reflection_loss_te_db", "layer1_thickness_m", "frequency_hz")
    grid = loss.columns / 1e9, 1e3 * loss.index, loss
    left.figure.colorbar(left.pcolormesh(*grid), label="reflection loss (dB)")
    left.clabel(left.contour(*grid, [10], colors="white", linewidths=1))
    left.set(xlabel="frequency (GHz)", ylabel="thickness (mm)")
    left.set_title("One measured material (simulated)")
    draw_loss(right, designed("graded-absorber"))
    right.set_title("Three layers, as designed")


def main() -> None:
    for draw in (bumper, absorber):
        figure = Figure((9.5, 3.4), layout="constrained")
        draw(*figure.subplots(1, 2))
        figure.savefig(ROOT / "docs" / "images" / f"{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()
