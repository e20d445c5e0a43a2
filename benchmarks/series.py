"""A lot of 30 coupons, and a map of 169 places on a drifting virtual bench.

From the project's root: python -m benchmarks.series [lot] [SEED ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import labctl
from labctl.bench.config import examples_folder
from tests.series_samples import LOT_KEYS, panel_eps, write_lot


def lot(folder: Path) -> None:
    table, truth = write_lot(folder, 30, lossy=17)
    found = labctl.extract(table, keys=LOT_KEYS)
    failed = ", ".join(found["input"][found["passed"] == 0])
    print(
        f"lot: {failed} failed; Dk {found.eps_re.mean():.4f} ± {found.eps_re.std():.4f}, for a "
        f"true {truth.real.mean():.4f} ± {truth.real.std(ddof=1):.4f}"
    )


def panel(folder: Path, seed: int) -> None:
    keys = {f"series.{axis}": "0 to 600 mm by 50 mm" for axis in "xy"}
    keys |= {"series.reference_every": 13, "simulation.seed": seed}
    found = labctl.run(examples_folder() / "panel-map.yaml", out=folder / "run", keys=keys)
    x, y = found["fields.x_mm"].to_numpy(), found["fields.y_mm"].to_numpy()
    error, far = found.eps_re - panel_eps(x, y).real, found.outlier == 1
    print(
        f"map, seed {seed}: {found.valid.sum()} of {len(found)} valid; Dk errs by "
        f"{np.sqrt(np.mean(error**2)):.4f} rms; "
        f"stated {found.eps_re_sd.median():.4f}; {far.sum()} outliers, at most "
        f"{np.hypot(x - 450, y - 150)[far].max():.0f} mm from the defect"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=["lot", "0"], help="lot, or a map's seed")
    for task in parser.parse_args().tasks:
        with tempfile.TemporaryDirectory() as name:
            lot(Path(name)) if task == "lot" else panel(Path(name), int(task))
