"""Files of layered samples, from a chain of transmission lines that shares nothing with labctl."""

import numpy as np
import yaml

C = 299_792_458.0
BAND = np.linspace(8e9, 18e9, 101)
SEVEN_SWEEPS = [(0, "TE"), *((theta, p) for theta in (30, 45, 60) for p in ("TE", "TM"))]
RANGES = [
    {"name": "paint", "thickness": "0.05 to 0.3 mm", "eps": "3.2-0.09j"},
    {"name": "skin", "thickness": "0.5 to 1 mm", "eps": "3 to 5"},
    {"name": "core", "thickness": "4 to 8 mm", "eps": "1 to 1.3"},
    {"name": "back", "like": "skin", "thickness": "0.5 to 1 mm"},
]


def chain_s(layers, f, theta=0, polarization="TE", on_metal=False):
    """S [frequency, 2, 2] of layers (mm, ε) or (mm, ε, μ). With 0 mm, ε is a sheet's ohms."""
    sin2, k0 = np.sin(np.radians(theta)) ** 2, 2 * np.pi * f / C
    port = (1 - sin2) ** (-0.5 if polarization == "TE" else 0.5)
    chain, one = np.eye(2, dtype=complex), np.ones(len(f), complex)
    for mm, eps, mu in ((*each, 1)[:3] for each in layers):
        n = np.sqrt(eps * mu * one - sin2)
        z, phase = (mu / n if polarization == "TE" else n / eps) / port, k0 * n * mm * 1e-3
        rows = [[np.cos(phase), 1j * z * np.sin(phase)], [1j * np.sin(phase) / z, np.cos(phase)]]
        if not mm:
            rows = [[one, 0 * one], [376.730313412 * port / eps * one, one]]
        chain = chain @ np.moveaxis(rows, 2, 0)
    (a, b), (c, d) = np.moveaxis(chain, 0, 2)
    if on_metal:
        return np.moveaxis([[(b - d) / (b + d), 0 * a], [0 * a, 0 * a]], 2, 0)
    return np.moveaxis([[a + b - c - d, 2 * one], [2 * one, d + b - c - a]] / (a + b + c + d), 2, 0)


def with_errors(s, random, ripple=0.0, noise=0.0):
    """Add noise, and a smooth relative error of a few cycles that both transmissions share."""
    place = np.linspace(0, 1, len(s))[:, None]
    cycles, phases = random.uniform(1, 4, (2, 3)), random.random((2, 3))
    waves = np.sin(2 * np.pi * (cycles[:, None] * place + phases[:, None]))
    error = ripple * (waves[0] + 1j * waves[1])[:, [[0, 1], [1, 2]]]
    return s * (1 + error) + (s != 0) * noise * (random.normal(size=(*s.shape, 2)) @ [1, 1j])


def write_s2p(path, f, s):
    rows = np.column_stack([f, np.ascontiguousarray(s.swapaxes(1, 2)).reshape(-1, 4).view(float)])
    np.savetxt(path, rows, "%.14g", header="Hz S RI R 50")


def dataset(
    folder, truth, keys, sweeps=SEVEN_SWEEPS, f=BAND, seed=0, ripple=0.0, noise=0.0, each=None
):
    """Write the sweeps of a stack, and a dataset with those keys. `each` goes to every sweep."""
    random, measurements = np.random.default_rng(seed), []
    on_metal = truth[-1] == "metal"
    for theta, polarization in sweeps:
        s = chain_s(truth[: len(truth) - on_metal], f, theta, polarization, on_metal)
        if (each or {}).get("geometry") == "in-line":
            s = s * (1 - np.eye(2))
        name = f"{polarization}{theta}.s2p"
        write_s2p(folder / name, f, with_errors(s, random, ripple, noise))
        measurements.append(
            {"file": name, "theta": theta, "polarization": polarization, **(each or {})}
        )
    path = folder / "dataset.yaml"
    path.write_text(yaml.safe_dump({**keys, "measurements": measurements}), encoding="utf-8")
    return path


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
