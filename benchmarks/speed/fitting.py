"""Fits over the whole band: causal laws, the layers of a stack, and a Monte Carlo check."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import labctl
from benchmarks.speed.others import by_elli
from benchmarks.speed.predicting import PHI, THETA, F
from benchmarks.speed.samples import band, omega_dataset
from benchmarks.speed.timing import Timer, Turn, Work
from tests import layered_samples
from tests.support import airy, dataset, noisy

_PASS = "a pass of pyElli over 16,001 points"


def _beside_a_pass(path: Path, seed: int) -> list[Work]:
    return [partial(labctl.extract, path), by_elli(F, THETA, PHI, 3.4 + seed / 100)]


def law_turn(folder: Path, seed: int) -> list[Work]:
    return _beside_a_pass(omega_dataset(folder, seed, 401, fit="law"), seed)


def sandwich_turn(folder: Path, seed: int) -> list[Work]:
    """Find a painted sandwich's four thicknesses and two ε from seven sweeps of 101 points."""
    truth, keys = layered_samples.random_sandwich(seed)[0], {"layers": layered_samples.RANGES}
    path = layered_samples.dataset(folder, truth, keys, seed=seed, ripple=0.002, noise=5e-4)
    return _beside_a_pass(path, seed)


def monte_carlo_turn(folder: Path, seed: int) -> list[Work]:
    """Extract a dielectric of 401 points, whose thickness is uncertain, with draws and without."""
    f = band(401)
    sweeps = [(noisy(airy(f, 5e-3, 2.6 - 0.02j), 1e-3, seed), {})]
    keys = {"sample": {"thickness": "5 mm"}, "model": "dielectric"}
    works: list[Work] = []
    for name, draws in (("drawn", {"monte_carlo": 200}), ("plain", {})):
        (folder / name).mkdir()
        stated = {"thickness": "0.01 mm", **draws}
        path = dataset(folder / name, f, sweeps, uncertainty=stated, **keys)
        works.append(partial(labctl.extract, path))
    return works


def _row(turn: Turn, beside: str, timer: Timer) -> Iterator[str]:
    ms, ratio = timer.compared(turn, 7)
    yield f"{ms:.0f} ms, {ratio:.1f} times {beside}"


law = partial(_row, law_turn, _PASS)
sandwich = partial(_row, sandwich_turn, _PASS)
monte_carlo = partial(_row, monte_carlo_turn, "one extraction without the 200 draws")
