"""Makes images/structures.png from a run of configs/bianisotropic.yaml on the virtual bench."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import labctl
from labctl.extraction.models import BIANISOTROPIC

ROOT = Path(__file__).parents[1]
BLOCKS = {"Permittivity ε′": (0, 0), "Permeability μ′": (3, 3), "Coupling κ′": (0, 3)}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result = labctl.run(ROOT / "configs" / "bianisotropic.yaml", out=Path(folder, "slab"))
    point = result.headline_point
    cells = {
        (i, j): result.parameters[x.name] for x in BIANISOTROPIC.declared for i, j, _ in x.places
    }
    figure = Figure((9, 3.4), layout="constrained")
    figure.suptitle(f"A simulated slab, as measured at {result.frequency_hz[point] / 1e9:.3g} GHz")
    for axes, (title, (top, left)) in zip(figure.subplots(1, 3), BLOCKS.items(), strict=True):
        is_clear = np.zeros((3, 3))
        for i, j in np.ndindex(3, 3):
            each = cells[top + i, left + j]
            value, sd = each.value[point].real, each.re_sd[point]
            is_clear[i, j] = abs(value) > 4 * sd
            colour = "black" if is_clear[i, j] else "grey"
            axes.text(j, i, f"{value:z.3f}\n± {sd:.3f}", ha="center", va="center", color=colour)
        axes.imshow(is_clear, cmap="Blues", vmin=0, vmax=3)
        axes.set_xticks(range(3), "xyz")
        axes.set_yticks(range(3), "xyz")
        axes.set_title(title)
    figure.savefig(ROOT / "docs" / "images" / "structures.png", dpi=100)


if __name__ == "__main__":
    main()
