"""`labctl.predict` from a YAML file, beside other solvers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import labctl
from benchmarks.speed.others import by_elli, by_pystratify
from benchmarks.speed.samples import band
from benchmarks.speed.timing import Timer, Work
from tests.support import save_yaml

F = np.linspace(2e9, 40e9, 16001)
THETA, PHI = 40, 30


def _prediction(folder: Path, layers: list[dict], phi: float, f: np.ndarray = F) -> Work:
    stack = {
        "frequencies": {"start": f"{f[0]} Hz", "stop": f"{f[-1]} Hz", "points": len(f)},
        "poses": [{"theta": THETA, "phi": phi}],
        "layers": layers,
    }
    return partial(labctl.predict, save_yaml(folder / "stack.yaml", stack))


def biaxial_turn(f: np.ndarray, folder: Path, seed: int) -> list[Work]:
    eps_y = 3.4 + seed / 100
    line = {"inf": 1.7, "lorentz": [{"strength": 0.15, "f0": "10 GHz", "gamma": "0.6 GHz"}]}
    ours = _prediction(folder, [{"thickness": "6 mm", "eps": ["2.1-0.02j", eps_y, line]}], PHI, f)
    return [ours, by_elli(f, THETA, PHI, eps_y)]


def biaxial(timer: Timer) -> Iterator[str]:
    for f in (F, band(len(F))):
        ours, pyelli = biaxial_turn(f, *timer.fresh())
        gap = abs(pyelli().R_matrix[:, ::-1, ::-1] - abs(ours().s[0, :, :2, :2]) ** 2).max()
        ms, ratio = timer.compared(partial(biaxial_turn, f), 21)
        yield (
            f"{f[0] / 1e9:g} to {f[-1] / 1e9:g} GHz: {ms:.1f} ms, {1 / ratio:.1f} times as fast as "
            f"pyElli, which agrees within {gap:.0e}"
        )


def layers_turn(folder: Path, seed: int) -> list[Work]:
    random = np.random.default_rng(seed)
    eps = random.uniform(1.1, 6, 7) * (1 - 1j * random.uniform(0.001, 0.05, 7))
    thicknesses = random.uniform(0.3e-3, 4e-3, 7)
    layers = [
        {"thickness": f"{thickness} m", "eps": str(value)}
        for thickness, value in zip(thicknesses, eps, strict=True)
    ]
    return [_prediction(folder, layers, 0), by_pystratify(F, THETA, eps, thicknesses)]


def seven_layers(timer: Timer) -> Iterator[str]:
    found, theirs = (each() for each in layers_turn(*timer.fresh()))
    gap = max(abs(theirs[p]["R"] - abs(found.s[0, :, p, p]) ** 2).max() for p in (0, 1))
    ms, ratio = timer.compared(layers_turn, 21)
    yield f"{ms:.1f} ms, {1 / ratio:.1f} times as fast as pystratify, which agrees within {gap:.0e}"
