"""The figures of docs/accuracy.md that come from files: python -m benchmarks.accuracy [PART ...]

The parts are `measured`, `independent`, `demo` and `random`, and all are run if none is named.
"""

import argparse
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import labctl
from benchmarks.benches import HEADER, far_share, percent, row
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS
from tests.extraction.test_real_bench import BENCH, KEYS
from tests.random_slabs import wrong_points
from tests.seeded_benches import Tally, tally
from tests.support import (
    OMEGA,
    REFERENCE,
    THIRD_PARTY,
    demo_truth,
    observe,
    over_the_bound,
    read_table,
)

POSES = [(0, 0), (40, 0), (40, 90)]
HARD_SEEDS = range(30_000, 33_000)  # never used to set a rule


def against(result: labctl.Result, **reference: np.ndarray | complex) -> Tally:
    """Compare with another's values. Their own error is not known, so there is no coverage."""
    ones = np.ones(len(result.frequency_hz))
    found = tally(result, {name: x * ones for name, x in reference.items()})
    return found._replace(covered=np.nan)


def against_the_vendor(path: Path) -> Tally:
    result = labctl.extract(path)
    gigahertz, real, tangent = np.loadtxt(path.with_name(f"{path.stem}_eps.txt"), comments="!").T
    eps = np.interp(result.frequency_hz, gigahertz * 1e9, real * (1 - 1j * tangent))
    return against(result, eps=eps)


def measured() -> None:
    """Print the last rows of the first table."""
    if not THIRD_PARTY.exists():
        print("The third-party measurements are absent, and skipped.")
        return
    slabs = THIRD_PARTY / "slabs-w-band"
    names = "PTFE", "Acrylic_19052022_1", "Concrete_19052022_1"
    rows = {
        "PTFE, acrylic and concrete in W band": [
            against_the_vendor(slabs / f"{name}.s2p") for name in names
        ]
    }
    path = THIRD_PARTY / "coax-rexolite" / "rexolite_PAL.txt"
    result = labctl.extract(path, thickness="149.91mm", fixture="coax")
    rows["Rexolite in coax"] = [against(result, eps=2.475)]
    path = THIRD_PARTY / "coax-magnetic" / "11-4.74.txt"
    _, *parts = np.loadtxt(path.with_suffix(".prn"), skiprows=1).T
    eps, mu = parts[0] - 1j * parts[1], parts[2] - 1j * parts[3]
    rows["magnetic sample in coax"] = [against(labctl.extract(path, "isotropic"), eps=eps, mu=mu)]
    path = THIRD_PARTY / "wr90-measured" / "AIR_d1_0_d2_0_delta_165.S2P"
    result = labctl.extract(path, thickness="165mm", fixture="WR-90")
    rows["165 mm of air in WR-90"] = [against(result, eps=1)]
    print(HEADER)
    for sample, tallies in rows.items():
        print(row("measured file", sample, tallies))

    result = labctl.extract(slabs / "Wood_19052022_1.s2p")
    wood = result.parameters["eps"]
    both = " or ".join(f"{np.median(each.real):.2f}" for each in (wood.value, wood.alternative))
    print(f"\nwood: {both}, ambiguous at {result.flags['ambiguous'].mean():.0%}")


def judged(folder: Path, model: str | None = None, keys: dict | None = None) -> Tally:
    result, truth = labctl.extract(folder, model, keys=keys), read_table(folder / "truth.csv")[1]
    return tally(result, {name: truth[name] for name in result.fitted_names})


def independent() -> None:
    """Print the second table, of the datasets that other solvers computed."""
    exact = {"omega-demo": "omega", "omega-paper": "omega", "asymmetric": "asymmetric"}
    beams = sorted(REFERENCE.glob("beam-*"))
    rows = {
        ("exact S", "omega and asymmetric slabs"): [
            judged(REFERENCE / name, model) for name, model in exact.items()
        ],
        ("noise of 0.001", "omega slab with an opaque band"): [
            judged(REFERENCE / "omega-opaque-noisy", "omega")
        ],
        ("focused beam", "PTFE, magnetic and omega slabs"): [judged(each) for each in beams],
        ("crossed horns", "omega slab"): [judged(REFERENCE / "two-port-omega")],
        ("echoes, drift and leakage", "plastics, a film, absorbers and metamaterials"): [
            judged(each, keys=KEYS.get(each.name)) for each in sorted(BENCH.iterdir())
        ],
    }
    print(HEADER)
    for (data, sample), tallies in rows.items():
        print(row(data, sample, tallies))
    print(f"\n{far_share([each for tallies in rows.values() for each in tallies])}")
    errors = [judged(each, keys={"beam": None}).error for each in beams]
    print("The beams, taken as plane waves:", *map(percent, errors))


def demo() -> None:
    """Print the demo's figures, and how near its fit comes to the best that noise allows."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "labctl", "run", "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        result = labctl.extract(folder)
    print(row("the demo", "omega slab", [tally(result, demo_truth(result.frequency_hz))]))
    truth = demo_truth(f := np.linspace(8.2e9, 12.4e9, 1601))
    medium = MODELS["omega"].medium(np.stack([truth[name] for name in OMEGA], axis=-1))
    result = extract_parameters(observe(f, medium, 6e-3, POSES, 1e-3), MODELS["omega"])
    ratios = over_the_bound(result, truth, 6e-3, POSES, 1e-3).values()
    print(f"median error over the Cramér–Rao bound: {min(ratios):.2f} to {max(ratios):.2f}")


def random() -> None:
    """Count the wrong points of slabs of each diagonal model, with resonances and opaque bands."""
    valid, spoilt = [], []
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(wrong_points, HARD_SEEDS)
        for seed, (result, wrong) in zip(HARD_SEEDS, outcomes, strict=True):
            valid.append(result.valid)
            if wrong.any():
                spoilt.append(f"seed {seed}, {wrong.sum()} points, flags {' '.join(result.flags)}")
    share, count = np.mean([each.mean() for each in valid]), np.concatenate(valid).sum()
    print(f"{len(valid)} hard slabs: {share:.1%} valid, {count} points; valid and wrong: {spoilt}")


def main() -> None:
    parts = {each.__name__: each for each in (measured, independent, demo, random)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    names = parser.parse_args().parts or list(parts)
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(parts)}")
    for name in names:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
