"""Slabs from the textbook formula, through files, as a user would give them."""

import pickle

import numpy as np
import pytest

import labctl
from tests.support import X_BAND, C, airy, errors_in_sd, lorentz, noisy, save, save_yaml

FORWARD, TRANSMISSION = np.array([[1, 0], [1, 0]]), np.array([[0, 0], [1, 0]])


@pytest.fixture
def extract(tmp_path):
    def run(f, s, thickness, model, measurement=None, **keys):
        save(tmp_path / "slab.s2p", f, s)
        dataset = {
            "sample": {"thickness": f"{thickness} m"},
            "measurements": [{"file": "slab.s2p", **(measurement or {})}],
            **keys,
        }
        return labctl.extract(save_yaml(tmp_path / "slab.yaml", dataset), model=model)

    return run


@pytest.mark.parametrize("model", ["dielectric", "isotropic"])
@pytest.mark.parametrize("seed", [*range(10), 11, 28])  # 7, 11 and 28 creep at half-wave points
def test_thick_slabs_need_no_guess(extract, model, seed):
    random = np.random.default_rng(seed)
    f = np.linspace(1, 1.45, 301) * random.uniform(18e9, 220e9)
    eps = random.uniform(1.5, 10) * (1 - 0.002j)
    thickness = random.uniform(1, 15) * C / f[-1] / np.sqrt(eps.real)
    pose = {
        "theta": float(random.choice([0, 45])),
        "polarization": str(random.choice(["TE", "TM"])),
    }
    result = extract(f, noisy(airy(f, thickness, eps, **pose), 3e-3, seed), thickness, model, pose)
    assert np.median(abs(result["eps"] / eps - 1)) < (0.005 if model == "dielectric" else 0.03)
    assert np.all(result.valid | result.flags.get("half_wave", False))
    assert np.mean(errors_in_sd(result, {"eps": eps, "mu": 1})[:, result.valid] > 5) < 0.01


def test_dispersive_magnetic_sample_between_offsets_in_a_coaxial_line(extract):
    f = np.linspace(0, 18e9, 181)[1:]
    eps, mu = 9 + 4 / (1 + 1j * f / 5e9), 1 + 3 / (1 + 1j * f / 2e9)
    delay = np.exp(-2j * np.pi * f[:, None] / C * [0.01, 0.025])
    s = airy(f, 5e-3, eps, mu) * delay[:, :, None] * delay[:, None, :]
    result = extract(f, s, 5e-3, "isotropic", fixture="coax", offsets=["10 mm", "25 mm"])
    np.testing.assert_allclose([result["eps"], result["mu"]], [eps, mu], atol=1e-8)
    assert result.valid.all()


@pytest.mark.parametrize("fixture", ["WR-90", "wr90", {"waveguide": "22.86 mm"}])
def test_waveguide_with_offsets(extract, fixture):
    cutoff = C / 2 / 22.86e-3
    delay = np.exp(-2j * np.pi * np.sqrt(X_BAND**2 - cutoff**2)[:, None] / C * [0.082, 0.07])
    s = airy(X_BAND, 0.02, 4.4 - 0.08j, 1.2, cutoff=cutoff) * delay[:, :, None] * delay[:, None, :]
    result = extract(X_BAND, s, 0.02, "isotropic", fixture=fixture, offsets=["82 mm", "70 mm"])
    np.testing.assert_allclose(result["eps"], 4.4 - 0.08j, atol=1e-8)
    np.testing.assert_allclose(result["mu"], 1.2, atol=1e-8)


def test_rows_below_cut_off_are_left_out_and_counted(extract):
    cutoff = C / 2 / 22.86e-3
    s = np.concatenate([np.full((2, 2, 2), 0.5), airy(X_BAND, 5e-3, 2.1, cutoff=cutoff)])
    result = extract(np.append([0, 6e9], X_BAND), s, 5e-3, "dielectric", fixture="WR-90")
    np.testing.assert_allclose(result["eps"], 2.1, atol=1e-9)
    assert result.notes[0].startswith("2 rows")


def test_negative_index_band_is_followed(extract):
    f = np.linspace(2e9, 14e9, 401)
    eps, mu = 1 + 1.5 * lorentz(f, 7e9, 1e9), 1 + 0.6 * lorentz(f, 7.5e9, 0.8e9)
    result = extract(f, airy(f, 4e-3, eps, mu), 4e-3, "isotropic")
    assert np.any((eps.real < 0) & (mu.real < 0))
    np.testing.assert_allclose([result["eps"], result["mu"]], [eps, mu], atol=1e-7)


@pytest.mark.parametrize("eps", [2.6 - 0.01j, 72 - 14j])
@pytest.mark.parametrize("filler", [0, 1e-10])
def test_columns_of_zeros_are_not_data(extract, eps, filler):
    s = np.where(TRANSMISSION, airy(X_BAND, 4e-3, eps), filler)
    result = extract(X_BAND, s, 4e-3, "dielectric")
    np.testing.assert_allclose(result["eps"], eps, rtol=1e-8)
    with pytest.raises(labctl.InputError, match="reflection is missing"):
        extract(X_BAND, s, 4e-3, "isotropic")


@pytest.mark.parametrize("copied", [False, True])
def test_fit_with_no_spare_equation_takes_its_noise_from_the_scatter(extract, copied):
    f = np.linspace(8e9, 12e9, 801)
    s = noisy(airy(f, 3e-3, 3 - 0.1j, 1.5), 2e-3) * FORWARD
    result = extract(f, s + copied * s[:, ::-1, ::-1], 3e-3, "isotropic")
    errors = errors_in_sd(result, {"eps": 3 - 0.1j, "mu": 1.5})
    assert 0.85 < np.sqrt(np.mean(errors**2)) < 1.15
    assert any("scatter along frequency" in note for note in result.notes)


def test_reflection_that_conflicts_is_outweighed_and_reported(extract):
    s = noisy(airy(X_BAND, 0.03, 2.6 - 0.02j), 1e-4)
    s[:, 0, 0] += 0.1 * np.exp(-2j * np.pi * X_BAND * 1e-9)
    result = extract(X_BAND, s * FORWARD, 0.03, "dielectric")
    assert abs(result["eps"] - (2.6 - 0.02j)).max() < 5e-4
    assert result.flags["reflection_conflict"].all()
    assert result.valid.all()
    assert "little weight" in result.notes[0]


def test_sound_reflection_is_kept(extract):
    result = extract(X_BAND, noisy(airy(X_BAND, 0.03, 2.6 - 0.02j), 3e-3), 0.03, "dielectric")
    assert result.flags == {}


def test_one_frequency_cannot_tell_the_branch_of_a_thick_slab(extract):
    f = np.array([100e9])
    result = extract(f, airy(f, 0.02, 2.5, 1.1), 0.02, "isotropic")
    assert result.flags["ambiguous"].all()
    assert not result.valid.any()
    assert np.isfinite(result.parameters["eps"].alternative).all()


def test_exact_data_with_no_spare_equation_keep_to_one_branch(extract):
    f = np.linspace(20e9, 24e9, 801)
    eps = 47.5 - 15j * 22e9 / f
    s = airy(f, 10e-3, eps, theta=51)
    np.testing.assert_allclose(extract(f, s, 10e-3, "isotropic", {"theta": 51})["eps"], eps, 1e-6)


def test_relaxation_that_mimics_a_turn_of_phase_is_never_valid_and_wrong(extract):
    f = np.linspace(20e9, 24e9, 201)
    mu = 1 + 3 / (1 + 1j * f / 22e9)
    result = extract(f, airy(f, 40e-3, 2.45 - 0.05j, mu), 40e-3, "isotropic")
    assert np.all((abs(result["mu"] - mu) < 1e-4) | result.flags.get("ambiguous", False))


def test_opaque_slab_is_not_valid(extract):
    result = extract(X_BAND, noisy(airy(X_BAND, 0.05, 9 - 9j, 2), 1e-3), 0.05, "isotropic")
    assert result.flags["opaque"].all()
    assert not result.valid.any()


@pytest.mark.parametrize(
    ("source", "stated", "actual"),
    [
        ("thickness", "10 um", {"thickness": 3.01e-3}),
        ("angle", 0.1, {"theta": 40.1}),
        ("position", "10 um", {"shift": 10e-6}),
    ],
)
def test_stated_geometry_gives_the_shift_that_it_really_causes(extract, source, stated, actual):
    s = airy(X_BAND, actual.get("thickness", 3e-3), 3, 1.2, actual.get("theta", 40))
    phase = np.exp(-4j * np.pi * X_BAND / C * np.cos(np.radians(40)) * actual.get("shift", 0))
    s[:, 0, 0] *= phase
    keys = {"noise": 1e-9, "uncertainty": {source: stated}}
    eps = extract(X_BAND, s * FORWARD, 3e-3, "isotropic", {"theta": 40}, **keys).parameters["eps"]
    np.testing.assert_allclose(eps.budget[source][0], abs(eps.value.real - 3), rtol=0.05, atol=2e-5)


def test_result_is_picklable(extract):
    result = extract(X_BAND, airy(X_BAND, 3e-3, 3), 3e-3, "dielectric")
    assert np.array_equal(pickle.loads(pickle.dumps(result))["eps"], result["eps"])
