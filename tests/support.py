"""Samples, files and closed forms that several test modules use."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
THIRD_PARTY = ROOT.parent / "shared" / "data"
DEMO = ROOT / "configs" / "demo.yaml"
OMEGA = ("eps_x", "eps_y", "eps_z", "mu_x", "mu_y", "mu_z", "xi0")
X_BAND = np.linspace(8.2e9, 12.4e9, 101)
COMMAND = [sys.executable, "-m", "labctl"]
C = 299_792_458.0


def command(*arguments, **options):
    """The installed command, in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        errors="replace",
        **options,
    )


def assert_refused(done, status, message):
    assert done.returncode == status
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1


def third_party(name):
    path = THIRD_PARTY / name
    if not path.exists():
        pytest.skip(f"third-party data is not at ../shared/data/{name}")
    return path


def read_table(path):
    """The frequencies and the complex parameters of a truth.csv or a parameters.csv."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = [key.removesuffix("_re") for key in rows[0] if key.endswith("_re")]
    values = {
        name: np.array(
            [complex(float(row[f"{name}_re"]), float(row[f"{name}_im"])) for row in rows]
        )
        for name in names
    }
    return np.array([float(row["frequency_hz"]) for row in rows]), values


def lorentz(f, f0, width):
    return f**2 / (f0**2 - f**2 + 1j * width * f)


def demo_truth(f):
    line, one = lorentz(f, 10e9, 0.6e9), np.ones(len(f), complex)
    values = [2 - 0.01j, 1.3 - 0.005j, 1.3 + 0.15 * line, 1, 1 + 0.12 * line, 1, -0.1 * line]
    return {name: value * one for name, value in zip(OMEGA, values, strict=True)}


def airy(f, thickness, eps, mu=1, theta=0, polarization="TE", cutoff=0):
    """The textbook two-port of an isotropic slab, which owes nothing to labctl's solver."""
    sin = np.sin(np.radians(theta)) + cutoff / f
    cos, index = np.sqrt(1 - sin**2), np.sqrt(eps * mu - sin**2 + 0j)
    index = np.where(index.imag > 0, -index, index)
    z = mu * cos / index if polarization == "TE" else index / (eps * cos)
    face, p = (z - 1) / (z + 1), np.exp(-2j * np.pi * f / C * index * thickness)
    r, t = np.array([face * (1 - p**2), p * (1 - face**2)]) / (1 - face**2 * p**2)
    return np.moveaxis(np.array([[r, t], [t, r]]), -1, 0)


def first_pass(f, thickness, eps):
    """Fresnel's two-port of a dielectric at normal incidence, without the echoes inside it."""
    index = np.sqrt(eps + 0j * f)
    r = (1 - index) / (1 + index)
    t = (1 - r**2) * np.exp(-2j * np.pi * f / C * index * thickness)
    return np.moveaxis(np.array([[r, t], [t, r]]), -1, 0)


def layered(f, layers, theta=0, polarization="TE", on_metal=False):
    """The textbook two-port of (thickness, eps, mu) layers and of sheets in ohms, by ABCD."""
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    one = np.ones(len(f), complex)
    abcd = np.eye(2) * one[:, None, None]
    for layer in layers:
        if isinstance(layer, tuple):
            thickness, eps, mu = layer
            index = np.sqrt(eps * mu * one - sin**2)
            z = mu * cos / index if polarization == "TE" else index / (eps * cos)
            x = 2 * np.pi * f / C * index * thickness
            step = [[np.cos(x), 1j * z * np.sin(x)], [1j * np.sin(x) / z, np.cos(x)]]
        else:
            port = 376.730313412 * (1 / cos if polarization == "TE" else cos)
            step = [[one, 0 * one], [port / layer * one, one]]
        abcd = abcd @ np.moveaxis(np.array(step), -1, 0)
    a, b, c, d = abcd.reshape(-1, 4).T
    if on_metal:
        return ((b - d) / (b + d))[:, None, None]
    s = np.array([[a + b - c - d, 2 * one], [2 * one, b + d - a - c]]) / (a + b + c + d)
    return np.moveaxis(s, -1, 0)


def between_planes(f, s, front, back, cutoff=0):
    """With that many metres of empty fixture on each side."""
    delay = np.exp(-2j * np.pi * np.sqrt(f**2 - cutoff**2)[:, None] / C * [front, back])
    return s * delay[:, :, None] * delay[:, None, :]


def dataset(folder, f, sweeps, **keys):
    """Write (S, its measurement's keys) pairs as a dataset, and return its path."""
    measurements = [
        {"file": save(folder / f"{i}.s{s.shape[-1]}p", f, s).name, **stated}
        for i, (s, stated) in enumerate(sweeps)
    ]
    return save_yaml(folder / "dataset.yaml", {**keys, "measurements": measurements})


def noisy(s, sd, seed=0):
    return s + np.random.default_rng(seed).normal(0, sd, (*s.shape, 2)) @ np.array([1, 1j])


def observe(f, medium, thickness, poses, noise=0.0, seed=0):
    observations = []
    for i, (theta, phi) in enumerate(poses):
        s = noisy(slab_s(medium, thickness, Incidence.at(f, theta, phi)), noise, [seed, i])
        observations.append(Observation(theta, phi, thickness, s, s.any(axis=0)))
    return Observations(f, tuple(observations))


def restated(data, thickness=0.0, phi=0.0):
    """The same sweeps, stated with that much more thickness and φ."""
    return data.changed(lambda x: replace(x, thickness=x.thickness + thickness, phi=x.phi + phi))


def errors_in_sd(result, truth):
    """[parameter and part, frequency]"""
    parts = []
    for name, each in result.parameters.items():
        if name not in truth:
            continue
        error = each.value - truth[name]
        parts += [abs(error.real) / each.re_sd, abs(error.imag) / each.im_sd]
    return np.array(parts)


def over_the_bound(result, truth, thickness, poses, noise):
    """Each omega parameter's median error at the valid points, over an efficient estimator's."""
    f, values = result.frequency_hz, np.array([truth[name] for name in OMEGA])

    def s(x):
        medium = Medium.of(list(x[:3]), list(x[3:6]), x[6])
        return np.hstack(
            [slab_s(medium, thickness, Incidence.at(f, *pose)).reshape(-1, 16) for pose in poses]
        )

    steps = 1e-6 * np.eye(7)[:, :, None]
    slopes = np.stack([(s(values + step) - s(values - step)) / 2e-6 for step in steps], axis=-1)
    information = slopes.conj().swapaxes(1, 2) @ slopes / noise**2
    bound = np.sqrt(np.einsum("fii->if", np.linalg.inv(information)).real)
    errors = abs(np.array([result[name] for name in OMEGA]) - values) / bound
    medians = np.median(errors[:, result.valid], axis=1) / np.sqrt(2 * np.log(2))
    return dict(zip(OMEGA, medians, strict=True))


def touchstone_text(f, s):
    entries = (s.swapaxes(1, 2) if s.shape[-1] == 2 else s).reshape(len(f), -1)
    table = np.column_stack([f, np.ascontiguousarray(entries, complex).view(float)])
    rows = (" ".join(["%.12g"] * len(row)) % tuple(row) for row in table.tolist())
    return "# Hz S RI R 50\n" + "\n".join(rows) + "\n"


def save(path, f, s):
    path.write_text(touchstone_text(f, s))
    return path


def save_yaml(path, content):
    path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    return path


def example_content(name, is_real=False):
    """An example's config. Most tests only need some bench, so its real effects are off."""
    content = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8"))
    if not is_real:
        for key in ("bench", "cable_flex"):
            content["simulation"].pop(key, None)
    return content


def demo_with(folder, changes, is_real=False):
    """The demo's config, quicker, with dotted keys replaced, or removed by None."""
    config = example_content("demo", is_real)
    for dotted, value in {"simulation.time_scale": 0, "sweep.points": 151, **changes}.items():
        *parents, key = dotted.split(".")
        section = config
        for parent in parents:
            section = section[parent]
        section[key] = value
    return save_yaml(folder / "bench.yaml", config)
