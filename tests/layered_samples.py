"""Files of layered samples, from a chain of transmission lines that shares nothing with labctl."""

import numpy as np

from tests import support

BAND = np.linspace(8e9, 18e9, 101)
SEVEN_SWEEPS = [(0, "TE"), *((theta, p) for theta in (30, 45, 60) for p in ("TE", "TM"))]
RANGES = [
    {"name": "paint", "thickness": "0.05 to 0.3 mm", "eps": "3.2-0.09j"},
    {"name": "skin", "thickness": "0.5 to 1 mm", "eps": "3 to 5"},
    {"name": "core", "thickness": "4 to 8 mm", "eps": "1 to 1.3"},
    {"name": "back", "like": "skin", "thickness": "0.5 to 1 mm"},
]


def chain_s(layers, f, theta=0, polarization="TE", on_metal=False):
    """The S of layers (mm, ε) or (mm, ε, μ), and of sheets in ohms."""
    parts = [(x[0] * 1e-3, *x[1:], 1)[:3] if isinstance(x, tuple) else x for x in layers]
    return support.layered(f, parts, theta, polarization, on_metal)


def with_errors(s, random, ripple=0.0, noise=0.0):
    """Add noise, and a smooth relative error of a few cycles that both transmissions share."""
    place = np.linspace(0, 1, len(s))[:, None]
    cycles, phases = random.uniform(1, 4, (2, 3)), random.random((2, 3))
    waves = np.sin(2 * np.pi * (cycles[:, None] * place + phases[:, None]))
    error = ripple * (waves[0] + 1j * waves[1])[:, [[0, 1], [1, 2]]][:, : s.shape[1], : s.shape[1]]
    return s * (1 + error) + (s != 0) * noise * (random.normal(size=(*s.shape, 2)) @ [1, 1j])


def dataset(
    folder, truth, keys, sweeps=SEVEN_SWEEPS, f=BAND, seed=0, ripple=0.0, noise=0.0, each=None
):
    """Write the sweeps of a stack, and a dataset with those keys. `each` goes to every sweep."""
    random, files, on_metal = np.random.default_rng(seed), [], truth[-1] == "metal"
    for theta, polarization in sweeps:
        s = chain_s(truth[: len(truth) - on_metal], f, theta, polarization, on_metal)
        if (each or {}).get("geometry") == "in-line":
            s = s * (1 - np.eye(2))
        stated = {"theta": theta, "polarization": polarization, **(each or {})}
        files.append((with_errors(s, random, ripple, noise), stated))
    return support.dataset(folder, f, files, **keys)


def random_sandwich(seed):
    """A painted sandwich within `RANGES`, and its values by layer and quantity."""
    random = np.random.default_rng(seed)
    paint, skin, core, back = random.uniform([0.07, 0.55, 4.3, 0.55], [0.28, 0.95, 7.7, 0.95])
    glass = random.uniform(3.2, 4.8) * (1 - 1j * random.uniform(0.003, 0.02))
    foam = random.uniform(1.03, 1.27) * (1 - 1j * random.uniform(0.001, 0.005))
    layers = {"paint": (paint, 3.2 - 0.09j), "skin": (skin, glass), "core": (core, foam)}
    layers["back"] = back, glass
    values = {}
    for name, (mm, eps) in layers.items():
        values[name] = {"thickness_m": mm * 1e-3, "eps_re": eps.real, "eps_im": eps.imag}
    return list(layers.values()), values


def errors(result, values):
    """Each row's error and its standard deviation, by (layer, quantity)."""
    return {
        (layer.name, row.quantity): (row.value - values[layer.name][row.quantity], row.sd)
        for layer in result.layers
        for row in layer.values
    }
