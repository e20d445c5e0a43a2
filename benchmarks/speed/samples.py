"""The datasets that are extracted. Each seed gives other numbers."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from tests.lab_samples import iron, turned_omega
from tests.support import dataset, demo_truth, layered, noisy
from tests.survey import spoilt

POSES = [(0, 0), (40, 0), (40, 90)]
THIRTY_POSES = [(0, 0), *((20 + 3 * (i // 2), 90 * (i % 2)) for i in range(29))]
_THICKNESS = 6e-3


def band(points: int) -> np.ndarray:
    return np.linspace(8.2e9, 12.4e9, points)


def omega_dataset(
    folder: Path, seed: int, points: int = 1601, poses: list = POSES, **keys: object
) -> Path:
    """Write the demo's omega slab with noise. The key `beam` also puts a beam into the data."""
    values = list(demo_truth(f := band(points)).values())
    s_of = partial(slab_s, Medium.of(values[:3], values[3:6], values[6]), _THICKNESS)

    def seen(theta: float, phi: float) -> np.ndarray:
        if "beam" in keys:
            return beam_s(s_of, Beam(0.045), f, theta, phi, depth=_THICKNESS)
        return s_of(Incidence.at(f, theta, phi))

    sweeps = (
        (noisy(seen(theta, phi), 1e-3, [seed, i]), {"theta": theta, "phi": phi})
        for i, (theta, phi) in enumerate(poses)
    )
    return dataset(folder, f, sweeps, sample={"thickness": "6 mm"}, model="omega", **keys)


def _rippled(
    folder: Path, random: np.random.Generator, f: np.ndarray, thickness: float, sweeps: list, **keys
) -> Path:
    sweeps = [(spoilt(random, f, s, "ripple"), own) for s, own in sweeps]
    return dataset(folder, f, sweeps, sample={"thickness": f"{thickness} m"}, **keys)


def _points(seed: int) -> int:
    return (81, 101, 201)[seed % 3]


def magnetic_on_metal(folder: Path, seed: int) -> Path:
    sample = iron(random := np.random.default_rng(seed), _points(seed))
    layer = [(sample.thickness, sample.truth["eps_x"], sample.truth["mu_x"])]
    sweeps = [
        (
            layered(sample.f, layer, theta, polarization, on_metal=True),
            {"theta": theta, "polarization": polarization},
        )
        for theta, polarization in ((0, "TE"), (45, "TE"), (45, "TM"))
    ]
    return _rippled(folder, random, sample.f, sample.thickness, sweeps, stack={"backing": "metal"})


def askew_biaxial(folder: Path, seed: int) -> Path:
    random, f = np.random.default_rng(seed), band(_points(seed))
    medium = Medium.of(list(random.uniform([2, 3, 1.5], [2.6, 4, 2]) * (1 - 0.01j)))
    turn = random.uniform(15, 35)
    sweeps = [
        (slab_s(medium, _THICKNESS, Incidence.at(f, theta, phi - turn)), keys)
        for theta, phi in POSES
        for keys in [{"theta": theta, "phi": phi}]
    ]
    return _rippled(folder, random, f, _THICKNESS, sweeps)


def tilted_dielectric(folder: Path, seed: int) -> Path:
    random, f = np.random.default_rng(seed), band(_points(seed))
    principal = random.uniform([2, 3, 1.5], [2.6, 4, 2]) * (1 - 0.01j)
    axes = Rotation.from_euler("zyz", random.uniform(15, 40, 3), degrees=True).as_matrix()
    matrix = np.eye(6, dtype=complex)
    matrix[:3, :3] = axes @ np.diag(principal) @ axes.T
    sweeps = [
        (slab_s(Medium.from_matrix(matrix), _THICKNESS, Incidence.at(f, theta, phi)), keys)
        for theta, phi in POSES
        for keys in [{"theta": theta, "phi": phi}]
    ]
    return _rippled(folder, random, f, _THICKNESS, sweeps)


def askew_omega(folder: Path, seed: int) -> Path:
    sample = turned_omega(random := np.random.default_rng(seed), _points(seed))
    return _rippled(folder, random, sample.f, sample.thickness, sample.sweeps)


SEARCHES = {
    "a magnetic layer on metal": magnetic_on_metal,
    "a biaxial slab askew": askew_biaxial,
    "an omega slab askew": askew_omega,
    "a dielectric with tilted axes": tilted_dielectric,
}
