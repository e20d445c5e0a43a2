"""Uniaxial, biaxial and chiral slabs, from every kind of bench."""

from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl.data.schemas.adl import Adl
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION, Incidence
from labctl.physics.medium import Medium
from tests.support import (
    X_BAND,
    C,
    airy,
    dataset,
    demo_truth,
    errors_in_sd,
    noisy,
    observe,
    restated,
)

POSES = [(0, 0), (45, 0), (45, 90)]
GRAIN = {"eps_x": 2.5 - 0.01j, "eps_y": 4.1 - 0.05j, "eps_z": 3.2 - 0.02j}
CRYSTAL = Medium.of(list(GRAIN.values()))


def assert_found(result, truth):
    assert result.valid.mean() > 0.9
    assert errors_in_sd(result, truth)[:, result.valid].max() < 5.5


def uniaxial_tm(f, thickness, eps_t, eps_z, theta):
    """In TM, such a slab is the isotropic one with the same εt and the same normal index."""
    sin2 = np.sin(np.radians(theta)) ** 2
    return airy(f, thickness, eps_t, 1 - sin2 / eps_z + sin2 / eps_t, theta, "TM")


@pytest.mark.parametrize("thickness", [2e-3, 60e-3])
@pytest.mark.parametrize("eps_z", [1.3 - 0.001j, 9 - 0.1j, -2 - 0.3j])
def test_uniaxial_slab_from_two_in_line_transmissions(tmp_path, thickness, eps_z):
    sweeps = [
        (airy(X_BAND, thickness, 3 - 0.01j, theta=50), "TE"),
        (uniaxial_tm(X_BAND, thickness, 3 - 0.01j, eps_z, 50), "TM"),
    ]
    stated = {"theta": 50, "geometry": "in-line"}
    sweeps = [(s * [[0, 1], [1, 0]], {**stated, "polarization": p}) for s, p in sweeps]
    path = dataset(tmp_path, X_BAND, sweeps, sample={"thickness": f"{thickness} m"})
    result = labctl.extract(path, "uniaxial-dielectric")
    np.testing.assert_allclose(result["eps_t"], 3 - 0.01j, atol=1e-7)
    np.testing.assert_allclose(result["eps_z"], eps_z, atol=1e-6)
    assert result.valid.all()


@pytest.mark.parametrize("seed", range(4))
def test_thick_biaxial_dielectric_from_oblique_transmission_alone(seed):
    random = np.random.default_rng(seed)
    eps = random.uniform(1.5, 8, 3) * (1 - 0.003j)
    poses = [(50, 0), (50, 90), (25, 0)]
    data = observe(X_BAND, Medium.of(list(eps)), random.uniform(5e-3, 80e-3), poses, 1e-3, seed)
    result = extract_parameters(
        data.only(IS_TRANSMISSION & ~IS_CROSS_POLARIZED), MODELS["biaxial-dielectric"]
    )
    assert_found(result, dict(zip(GRAIN, eps, strict=True)))


@pytest.mark.parametrize(
    ("angle", "poses"), [(27, POSES), (-41, POSES), (12, [(45, 0), (45, 90), (25, 0)])]
)
def test_axes_that_are_turned_against_the_holder_are_found(angle, poses):
    seen = observe(X_BAND, CRYSTAL, 5e-3, [(theta, phi - angle) for theta, phi in poses], 1e-3)
    data = restated(seen, phi=angle).only(IS_TRANSMISSION)
    result = extract_parameters(data, MODELS["biaxial-dielectric"])
    found, sd = result.geometry["axes_degrees"]
    assert abs(found - angle) < 4 * sd < 0.2
    assert_found(result, GRAIN)


def test_grain_of_a_board_from_normal_incidence_alone():
    data = restated(observe(X_BAND, CRYSTAL, 8e-3, [(0, -20)], 1e-3), phi=20)
    result = extract_parameters(data, None)
    assert result.model == "uniaxial-x-dielectric"
    assert result.geometry["axes_degrees"][0] == pytest.approx(20, abs=0.05)
    assert_found(result, {"eps_x": GRAIN["eps_x"], "eps_t": GRAIN["eps_y"]})


@pytest.mark.parametrize(
    ("model", "truth", "poses"),
    [
        ("uniaxial", {"eps_t": 3, "eps_z": 5 - 1j, "mu_t": 1.4 - 0.1j, "mu_z": 0.8}, POSES[:2]),
        ("biaxial", {**GRAIN, "mu_x": 1.2, "mu_y": 0.7 - 0.1j, "mu_z": 2}, POSES),
        ("biaxial", {**GRAIN, "mu_x": 1.2, "mu_y": 0.7, "mu_z": 2}, [(0, 20), (40, 30), (55, -50)]),
        ("chiral", {"eps": 3 - 0.1j, "mu": 1.2, "kappa": -0.4 + 0.01j}, [(35, 0)]),
    ],
)
def test_exact_slabs_come_back(model, truth, poses):
    medium = MODELS[model].medium(np.array(list(truth.values()), complex))
    result = extract_parameters(observe(X_BAND[::2], medium, 14e-3, poses), MODELS[model])
    assert max(abs(result[name] - value).max() for name, value in truth.items()) < 1e-7
    assert result.valid.all()


@pytest.mark.parametrize(("kappa", "thickness"), [(0.1, 4e-3), (-0.6, 40e-3)])
def test_chiral_slab_from_its_optical_rotation(tmp_path, kappa, thickness):
    """At normal incidence it is an isotropic slab that turns the field by κ·k0·d."""
    plain, turn = (
        airy(X_BAND, thickness, 3 - 0.02j, 1.2),
        2 * np.pi * X_BAND / C * kappa * thickness,
    )
    rotation = np.moveaxis([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]], -1, 0)
    r, t = plain[:, :1, :1] * np.eye(2), plain[:, 1:, :1] * rotation
    s = noisy(np.block([[r, t.swapaxes(1, 2)], [t, r]]), 1e-3)
    result = labctl.extract(
        dataset(tmp_path, X_BAND, [(s, {})], sample={"thickness": f"{thickness} m"})
    )
    assert result.model == "chiral"
    assert_found(result, {"eps": 3 - 0.02j, "mu": 1.2, "kappa": kappa})


@pytest.mark.parametrize("noise", [3e-4, 5e-4, 1e-3, 2e-3])
def test_omega_slab_on_a_bench_with_no_arm(noise):
    """The x–z pose alone leaves the turns of εz open, and the y–z pose decides them."""
    truth = demo_truth(X_BAND)
    medium = MODELS["omega"].medium(np.stack(list(truth.values()), axis=-1))
    data = observe(X_BAND, medium, 6e-3, POSES, noise).changed(
        lambda each: replace(each, measured=each.measured & (IS_TRANSMISSION | (each.theta == 0)))
    )
    assert_found(extract_parameters(data, MODELS["omega"]), truth)


@pytest.mark.parametrize(
    ("model", "poses", "entries", "missing"),
    [
        ("biaxial-dielectric", [(0, 0)], IS_TRANSMISSION, "add an oblique x–z pose"),
        ("biaxial", POSES, IS_TRANSMISSION, "reflection is missing"),
        ("chiral", POSES, ~IS_CROSS_POLARIZED, "cross-polarization"),
        ("asymmetric", [(0, 0)], np.tile([True, True, False, False], (4, 1)), "R from the back"),
    ],
)
def test_what_is_missing_is_named(model, poses, entries, missing):
    data = observe(X_BAND, CRYSTAL, 5e-3, poses).only(entries)
    with pytest.raises(labctl.InputError, match=missing):
        extract_parameters(data, MODELS[model])


def test_spatial_dispersion_does_not_lead_to_a_branch_that_fits_better():
    """Fifty layers of square patches, which are only nearly a medium, followed up from thin."""
    cell = {
        "px": "3 mm",
        "py": "3 mm",
        "wx": "0.5 mm",
        "wy": "0.5 mm",
        "sx": "1.5 mm",
        "sy": "1.5 mm",
    }
    layers = Adl.model_validate({**cell, "layers": 50, "spacing": "1 mm", "margin": "0.5 mm"})
    f = np.linspace(10e9 / 70, 10e9, 70)
    sweeps = (
        (pose, layers.at(f).s(Incidence.at(f, *pose))) for pose in [(0, 0), (40, 0), (40, 90)]
    )
    poses = (Observation(*pose, 0.05, s, abs(s[-1]) > 1e-12, np.array(1e-3)) for pose, s in sweeps)
    result = extract_parameters(Observations(f, tuple(poses)), MODELS["biaxial"])
    assert abs(result["eps_x"] - 3.95).max() < 0.2
