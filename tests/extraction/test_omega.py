import numpy as np
import pytest

import labctl
from labctl.errors import InputError
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION
from tests.support import (
    OMEGA,
    REFERENCE,
    X_BAND,
    demo_truth,
    errors_in_sd,
    example_content,
    lorentz,
    observe,
    over_the_bound,
    read_table,
    save_yaml,
)

MODEL = MODELS["omega"]
POSES = [(0, 0), (40, 0), (40, 90)]


def medium_of(truth):
    return MODEL.medium(np.stack([truth[name] for name in OMEGA], axis=-1))


def worst_error(result, truth):
    return max(abs(result[name] - truth[name]).max() for name in OMEGA)


@pytest.mark.parametrize("name", ["omega-demo", "omega-paper"])
def test_exact_reference_data_come_back(name):
    result = labctl.extract(REFERENCE / name / "dataset.yaml", model="omega")
    assert worst_error(result, read_table(REFERENCE / name / "truth.csv")[1]) < 1e-6
    assert result.valid.all()
    assert ("gain" in result.flags) == (name == "omega-paper")


def test_phase_is_found_again_after_an_opaque_band():
    result = labctl.extract(REFERENCE / "omega-opaque-noisy", model="omega")
    f, truth = read_table(REFERENCE / "omega-opaque-noisy" / "truth.csv")
    opaque = f[result.flags["opaque"]]
    assert f[0] < opaque.min() < opaque.max() < f[-1]
    assert np.array_equal(result.valid, ~result.flags["opaque"])
    assert result.valid.mean() > 0.8
    assert errors_in_sd(result, truth)[:, result.valid].max() < 5


def test_full_wave_split_rings_give_the_known_description_and_flag_their_resonance():
    result = labctl.extract(REFERENCE / "split-rings", model="omega")
    known = {
        4.93e9: [1.92 - 0.15j, 1 - 0.07j, 2 - 0.18j, 1, 1.14 - 0.02j, 1.02, 0.23 - 0.04j],
        9.32e9: [
            2.48 - 0.26j,
            1.02 - 0.04j,
            2.24 - 0.28j,
            0.97,
            0.37 - 0.01j,
            1.05 - 0.02j,
            -0.46 - 0.02j,
        ],
    }
    for frequency, values in known.items():
        point = abs(result.frequency_hz - frequency).argmin()
        assert [result[name][point] for name in OMEGA] == pytest.approx(values, abs=0.02)
    active = result.frequency_hz[result.flags["gain"]]
    assert 6.9e9 < active.min() < active.max() < 8.1e9
    disagreeing, f = result.flags["spatial_dispersion"], result.frequency_hz
    assert disagreeing[(f > 7.1e9) & (f < 8e9)].all()
    assert not disagreeing[f < 5.5e9].any()
    assert result.valid.mean() > 0.95


@pytest.mark.parametrize("seed", range(24))
def test_any_passive_slab_comes_back_from_three_exact_poses(seed):
    random = np.random.default_rng(seed)
    f = np.linspace(1, random.choice([1.2, 1.5, 4]), random.choice([1, 21, 61])) * 8e9
    line = lorentz(f, random.uniform(8e9, 12e9), random.uniform(0.4e9, 2e9))
    electric, magnetic = random.uniform(0.02, 0.3, 2)
    coupling = np.sqrt(electric * magnetic) * random.uniform(-1, 1) * (seed % 6 > 0)
    plain = np.append(random.uniform(1, [8, 8, 8, 2, 2, 2]), 0) * (1 - random.choice([0, 0.02j]))
    values = plain + line[:, None] * [0, 0, electric, 0, magnetic, 0, coupling]
    angles = random.uniform(15, 65, 2) * random.choice([-1, 1], 2)
    poses = [(0, 0), (angles[0], 0), (angles[1], 90 if seed % 4 else 250)]
    data = observe(f, MODEL.medium(values), random.uniform(1e-3, 25e-3), poses)
    assert (
        worst_error(extract_parameters(data, MODEL), dict(zip(OMEGA, values.T, strict=True))) < 1e-6
    )


def test_closed_forms_alone_are_exact_but_noisier_than_the_fit():
    exact = labctl.extract(REFERENCE / "omega-demo", "omega-closed-form")
    assert worst_error(exact, read_table(REFERENCE / "omega-demo" / "truth.csv")[1]) < 1e-6
    truth = demo_truth(X_BAND)
    data = observe(X_BAND, medium_of(truth), 6e-3, POSES, noise=1e-3)
    closed, fitted = (
        extract_parameters(data, MODELS[name]) for name in ("omega-closed-form", "omega")
    )
    assert np.std(closed["xi0"] - truth["xi0"]) > 1.05 * np.std(fitted["xi0"] - truth["xi0"])
    assert errors_in_sd(closed, truth)[:, closed.valid].max() < 5


def test_errors_reach_the_cramer_rao_bound_and_deviations_cover_them():
    truth = demo_truth(f := np.linspace(8.2e9, 12.4e9, 801))
    result = extract_parameters(observe(f, medium_of(truth), 6e-3, POSES, noise=1e-3), MODEL)
    assert result.valid.all()
    assert 0.93 < np.mean(errors_in_sd(result, truth) < 1.96) < 0.97
    assert max(over_the_bound(result, truth, 6e-3, POSES, 1e-3).values()) < 1.2


@pytest.mark.parametrize("seed", range(4))
def test_one_polarization_does_not_go_a_turn_astray(seed):
    """At a small angle, εx and μy can both be scaled by a turn of phase at little cost."""
    f = np.linspace(10e9, 15e9, 101)
    line = lorentz(f, 12.8e9, 0.4e9)
    values = [6.66, 11.58, 8.2, 2.47, 2.2, 1.03, 0] + line[:, None] * [0, 0, 0.1, 0, 0.02, 0, 0.04]
    data = observe(f, MODEL.medium(values), 19.4e-3, [(0, 0), (23, 0), (23, 90)], 1e-3, seed)
    result = extract_parameters(data, MODEL)
    errors = errors_in_sd(result, dict(zip(OMEGA, values.T, strict=True)))
    assert result.valid.mean() > 0.9
    assert errors[:, result.valid].max() < 6


def test_without_cross_polarization_only_the_sign_is_lost():
    truth = demo_truth(X_BAND)
    data = observe(X_BAND, medium_of(truth), 6e-3, POSES).only(~IS_CROSS_POLARIZED)
    result = extract_parameters(data, MODEL)
    assert min(worst_error(result, truth | {"xi0": s * truth["xi0"]}) for s in (1, -1)) < 1e-6
    assert result.flags["sign_unknown"].all()
    assert not result.valid.any()


@pytest.mark.parametrize(
    ("poses", "missing"),
    [
        ([(0, 0), (40, 0)], "add an oblique y–z pose"),
        ([(0, 0), (40, 0), (60, 0)], "add an oblique y–z pose"),
        ([(0, 0)], "add an oblique"),
    ],
)
def test_poses_that_cannot_determine_the_model_are_refused(poses, missing):
    with pytest.raises(InputError, match=missing):
        extract_parameters(observe(X_BAND, medium_of(demo_truth(X_BAND)), 6e-3, poses), MODEL)


def test_transmission_alone_is_refused():
    data = observe(X_BAND, medium_of(demo_truth(X_BAND)), 6e-3, POSES).only(IS_TRANSMISSION)
    with pytest.raises(InputError, match="reflection is missing"):
        extract_parameters(data, MODEL)


def test_too_simple_a_model_is_not_valid():
    data = observe(X_BAND, medium_of(demo_truth(X_BAND)), 6e-3, POSES, noise=1e-3)
    result = extract_parameters(data, MODELS["isotropic"])
    assert result.flags["misfit"].all()
    assert result.valid.mean() < 0.5


def test_many_poses_are_started_from_a_few_and_each_is_predicted():
    truth = demo_truth(X_BAND)
    poses = [(0, 0), *((theta, phi) for theta in (20, 35, -50) for phi in (0, 30, 90))]
    result = extract_parameters(observe(X_BAND, medium_of(truth), 6e-3, poses, 1e-3), MODEL)
    assert result.valid.all()
    assert 0.92 < np.mean(errors_in_sd(result, truth) < 1.96) < 0.98
    left_out = [each for each in result.scores if each.basis == "left out"]
    assert len({each.pose for each in left_out}) == len(poses)
    assert max(each.rms for each in left_out) < 2.5e-3


def test_the_papers_slab_keeps_its_sharp_resonance_through_the_gate(tmp_path):
    content, paper = example_content("bianisotropic"), example_content("omega-paper", is_real=True)
    content |= {
        "model": "omega",
        "sample": {"thickness": "15.75 mm"},
        "sweep": {"start": "3 GHz", "stop": "9 GHz", "points": 301},
        "poses": paper["poses"],
        "beam": {"waist_wavelengths": 2.5},
        "calibration": {**content["calibration"], "line_length": "12 mm"},
        "simulation": {"layers": paper["layers"], "seed": 4, "time_scale": 0},
    }
    result = labctl.run(save_yaml(tmp_path / "bench.yaml", content), out=tmp_path / "run")
    f = result.frequency_hz / 1e9
    electric, magnetic = (0.4 * f**2 / (x**2 - f**2 + 1j * y * f) for x, y in ((6, 0.4), (5, 0.2)))
    truth = dict(zip(OMEGA, (2, 1, 1 + electric, 1, 1 + magnetic, 1, magnetic), strict=True))
    valid = np.repeat([result.parameters[name].valid for name in OMEGA], 2, axis=0)
    assert result.valid.mean() > 0.8
    assert errors_in_sd(result, truth)[valid].max() < 5
