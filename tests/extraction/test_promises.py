"""What `valid` promises in docs/results.md, on the files that once broke each promise."""

import numpy as np
import pytest

import labctl
from tests.support import ROOT, X_BAND, airy, between_planes, first_pass, noisy, third_party
from tests.survey import advised_keys, extracted, spoilt, tally

CASES = ROOT / "tests" / "cases"
IN_GUIDE = {"fixture": "WR-90", "offsets": ["120 mm", "265 mm"]}


def case(name, thickness, model=None, **keys):
    return labctl.extract(CASES / name, model, thickness=thickness, keys=keys)


def assert_right(result, eps, within):
    assert result.model == "dielectric"
    assert result.valid.mean() > 0.95
    assert np.median(abs(result["eps"] / eps - 1)) < within


def test_reflection_that_no_position_could_give_voids_the_value():
    wrong_half = {"reflection": ["23 GHz", "29.01 GHz"]}
    result = case("flipped-and-normalised.s2p", "5 mm", "dielectric", flipped=wrong_half)
    assert result.flags["no_fit"].all()


@pytest.mark.parametrize("model", [None, "isotropic", "dielectric"])
def test_uncalibrated_sweep_is_named(model):
    result = case("horn-to-horn.s2p", "3 mm", model)
    assert not result.valid.any()
    assert all(x in result.notes[0] for x in ("uncalibrated", "key calibration", "key empty"))


def test_two_keys_are_advised_as_one_mapping():
    result = case("flipped-and-normalised.s2p", "5 mm")
    keys = advised_keys(result)
    assert not result.valid.any()
    assert set(keys) == {"flipped", "normalised_to_empty"}
    assert_right(case("flipped-and-normalised.s2p", "5 mm", **keys), 6.3 - 0.15j, 0.015)


@pytest.mark.parametrize("model", [None, "dielectric"])
def test_sample_shows_the_width_of_its_guide(model):
    result = case("wider-guide/sample.s2p", "15 mm", model, **IN_GUIDE)
    assert_right(result, 2.8 - 0.03j, 0.003)
    assert result.geometry["guide_width_m"][0] == pytest.approx(23e-3, abs=5e-6)


def test_empty_guide_shows_its_own_width():
    result = case("wider-guide/sample.s2p", "15 mm", holder={"empty": "empty.s2p"}, **IN_GUIDE)
    assert_right(result, 2.8 - 0.03j, 0.003)
    assert "23 mm wide, and not 22.86 mm" in result.notes[0]


def test_empty_path_of_another_length():
    result = case("empty-too-long/sample.s2p", "2 mm", empty="empty.s2p")
    assert_right(result, 2.3 - 0.002j, 0.003)
    assert result.geometry["holder_change_m"][0] == pytest.approx(-60e-6, abs=5e-6)


def test_solvers_slabs_in_a_longer_path_and_tilted():
    folder = third_party("cst-slab")
    keys = {"empty": "aire_2mm_LF.s2p"}
    assert_right(
        labctl.extract(folder / "MUT_1o95mm_LF.s2p", thickness="1.95mm", keys=keys), 2, 0.005
    )
    tilted = labctl.extract(folder / "MUT_2cm_X_4.s2p", thickness="2mm")
    assert not tilted.valid.any()
    assert "position or tilt" in tilted.notes[0]


@pytest.mark.parametrize("model", [None, "dielectric"])
def test_unstated_angle_is_advised(model):
    sweeps = [(noisy(airy(X_BAND, 3e-3, 4 - 0.02j, theta=45), 3e-4), {})]
    result = extracted(X_BAND, sweeps, model, 3e-3, {})
    assert not result.valid.any()
    assert advised_keys(result) == {"theta": 45}


@pytest.mark.parametrize("model", [None, "isotropic"])
def test_flat_mu_below_one_is_valid_only_if_the_user_names_the_model(model):
    s = noisy(airy(X_BAND, 12e-3, 2.1 / 0.974, 0.974), 1e-4)  # a line of 48.7 Ω
    result = extracted(X_BAND, [(s, {})], model, 12e-3, {"fixture": "coax"})
    assert result.valid.mean() > 0.9 if model else not result.valid.any()
    assert any("0.974 times the impedance" in note for note in result.notes)


def test_mu_within_its_deviation_of_one_is_a_dielectric():
    assert case("bumper-substrate.s2p", "2.95 mm").model == "dielectric"
    f = np.linspace(76e9, 81e9, 101)
    for seed in range(8):
        s = airy(f, 2.95e-3, 2.62 - 0.013j)
        s = spoilt(np.random.default_rng(seed), f, s, "ripple", [0.002] * 2, [1e-3])
        assert extracted(f, [(s, {})], None, 2.95e-3, {}).model == "dielectric"


def test_following_no_law_voids_nothing():
    lines = case("six-lines.csv", "1 mm")
    assert lines.valid.all()
    assert np.median(lines["eps"].real) == pytest.approx(2.95, abs=0.15)
    lattice = case("spheres-normal.s2p", "4.5 mm")
    assert lattice.valid.mean() > 0.85
    assert lattice["eps"][0].real == pytest.approx(1.551, abs=0.005)


def test_conductive_film_on_glass_and_a_ply_are_valid():
    glass = {"back": [{"thickness": "1.1 mm", "eps": "6.9-0.12j"}]}
    film = case("ito-150nm.s2p", "150 nm", "dielectric", stack=glass)
    ply = case("carbon-ply.s2p", "0.125 mm", "dielectric")
    for result, siemens, within in ((film, 1 / (12 * 150e-9), 0.02), (ply, 15_000, 0.3)):
        assert result.valid.mean() > 0.98
        found = -result["eps"].imag * result.frequency_hz / 17.975e9
        assert np.median(found) == pytest.approx(siemens, rel=within)


@pytest.mark.parametrize("model", [None, "dielectric"])
@pytest.mark.parametrize("ohms", [1, 12, 377, 3000])
def test_free_film_is_valid_at_any_resistance(ohms, model):
    eps = 4 - 17.975e9j / (ohms * 150e-9 * X_BAND)
    result = extracted(X_BAND, [(noisy(airy(X_BAND, 150e-9, eps), 3e-4), {})], model, 150e-9, {})
    assert_right(result, eps, 0.1)


def test_gated_slab_is_advised_a_single_pass():
    keys = {"normalised_to_empty": True}
    result = case("gated-thick.csv", "10 mm", **keys)
    assert not result.valid.any()
    assert advised_keys(result) == {"single_pass": True}
    assert_right(case("gated-thick.csv", "10 mm", single_pass=True, **keys), 6.5 - 0.1j, 0.001)


@pytest.mark.parametrize("has_reflection", [False, True])
@pytest.mark.parametrize("thickness", [0.5e-3, 3e-3])
def test_single_pass_through_silicon(thickness, has_reflection):
    f = np.linspace(0.2e12, 1.5e12, 261)
    s = noisy(first_pass(f, thickness, 11.67 - 0.001j), 1e-3) * np.where(
        np.eye(2), has_reflection, 1
    )
    assert_right(extracted(f, [(s, {})], None, thickness, {"single_pass": True}), 11.67, 1e-3)


@pytest.mark.parametrize(
    "keys", [{"model": "none"}, {"model": "nrw"}, {"stack": {"backing": "metal"}}]
)
def test_single_pass_is_refused_where_it_cannot_act(keys):
    with pytest.raises(labctl.InputError, match="single_pass"):
        case("gated-thick.csv", "10 mm", single_pass=True, **keys)


def test_weak_transmission_gives_the_branch_of_its_group_delay():
    path = third_party("lossy-asphalt") / "Asphalt_LPD1421LV_19052022_1.s2p"
    assert np.median(labctl.extract(path)["eps"].real) == pytest.approx(5.18, rel=0.01)
    assert_right(labctl.extract(path, estimate=5.2), 5.18 - 0.725j, 0.02)


def test_faces_that_differ_are_named_where_nothing_else_tests_the_fit():
    delays = np.exp(-2j * np.pi * X_BAND * 0.3e-9)[:, None, None]
    s = np.array([[0.9, 0.05], [0.05, 0.7]]) * delays
    result = extracted(X_BAND, [(noisy(s, 3e-4), {})], "isotropic", 20e-3, {})
    assert any("those of the two sides differ" in note for note in result.notes)


@pytest.mark.parametrize("model", [None, "isotropic"])
def test_advice_does_not_stop_at_an_impossible_material(model):
    """With only the planes mended, this thin sheet fits exactly as a flat ε of −2.5."""
    s = between_planes(X_BAND, airy(X_BAND, 0.7e-3, 4.6), -0.35e-3, -0.35e-3).conj()
    sweeps = [(noisy(s, 1e-3), {})]
    keys = advised_keys(extracted(X_BAND, sweeps, model, 0.7e-3, {}))
    assert set(keys) == {"offsets", "time_convention"}
    result = extracted(X_BAND, sweeps, model, 0.7e-3, keys)
    assert np.median(result["eps"].real) == pytest.approx(4.6, rel=0.02)


def test_flat_negative_permittivity_that_passed_a_test_is_valid_with_a_note():
    result = extracted(X_BAND, [(noisy(airy(X_BAND, 2e-3, -2.5), 1e-3), {})], None, 2e-3, {})
    assert_right(result, -2.5, 0.01)
    assert "No material is so" in " ".join(result.notes)


def test_flip_is_seen_beside_a_null_on_a_coarse_grid():
    f = np.linspace(12e9, 18e9, 41)
    s = airy(f, 5e-3, 3.5 - 0.02j)
    s[24:] *= 1 - 2 * np.eye(2)  # three points before the half wave
    keys = advised_keys(extracted(f, [(noisy(s, 2e-4), {})], "dielectric", 5e-3, {}))
    assert keys["flipped"]["reflection"][0] == "15.525 GHz"


def test_conflicting_reflection_is_tried_as_a_longer_path():
    s = between_planes(X_BAND, airy(X_BAND, 2e-3, 2.1 - 0.002j), 0, 0.2e-3)
    sweeps = [(spoilt(np.random.default_rng(0), X_BAND, s, "ripple", (0.005, 0.005)), {})]
    keys = advised_keys(extracted(X_BAND, sweeps, "dielectric", 2e-3, {}))
    assert_right(extracted(X_BAND, sweeps, "dielectric", 2e-3, keys), 2.1, 0.02)


def test_circular_wave_that_ripple_hides_is_opaque():
    """One circular wave is absorbed at the resonance, while TE and TM both still pass."""
    found = tally("chiral", 14001, "ripple", is_named=True)
    assert found.wrong == 0
    assert found.valid > 0.8 * found.points


def test_unstated_angle_is_tried_for_a_thin_dielectric():
    sweeps = [(noisy(airy(X_BAND, 1e-3, 6 - 0.02j, theta=45), 2e-4), {})]
    assert advised_keys(extracted(X_BAND, sweeps, "dielectric", 1e-3, {})) == {"theta": 45}
