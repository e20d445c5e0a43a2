"""Sweeps against their own references, repeats, and horns that were not turned."""

from dataclasses import replace

import numpy as np
import pytest

import labctl
from calibration.drift import Change, Drift
from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from tests.calibration.bench import EPS, PLATE, THICKNESS, Bench, blocks
from tests.support import X_BAND, C, airy, between_planes, dataset, errors_in_sd, noisy, save

K0 = 2 * np.pi * X_BAND / C
ACROSS = np.array([[0, 1], [1, 0]])


def said(result, text):
    return any(text in note for note in result.notes)


def assert_eps(result, within, eps=EPS):
    assert result.valid.mean() > 0.95
    assert np.quantile(abs(result["eps"] / eps - 1), 0.9) < within
    assert np.mean(errors_in_sd(result, {"eps": eps}) < 3) > 0.95


@pytest.mark.parametrize("directions", [[[1, 1], [1, 1]], [[0, 0], [1, 0]], [[0, 1], [0, 0]]])
def test_a_sample_over_the_empty_path_at_normal_incidence(tmp_path, directions):
    bench = Bench(tmp_path)
    seen = {
        "file": bench.slab(),
        "empty": bench.holding(t=1),
        "plate": bench.holding(-1, depth=PLATE),
    }
    each = {key: bench.write(key, bench.see(x, True) * directions) for key, x in seen.items()}
    path = bench.dataset(None, [each | {"geometry": "in-line"}], estimate=2.5)
    result = labctl.extract(path, "dielectric")
    assert_eps(result, 0.002)
    assert "gate" in result.parameters["eps"].budget
    assert said(result, "assume a typical drift of 0.1°")


def test_in_line_at_normal_incidence_leaves_out_the_horns_reflections(tmp_path):
    s = noisy(airy(X_BAND, THICKNESS, EPS) * ACROSS + 0.3 * np.eye(2), 3e-4)
    path = dataset(tmp_path, X_BAND, [(s, {"geometry": "in-line"})], sample={"thickness": "5 mm"})
    assert_eps(labctl.extract(path, "dielectric"), 0.005)


def test_one_repeated_reference_gives_the_drift_of_all(tmp_path):
    bench = Bench(tmp_path, points=151)
    each = {"geometry": "in-line", "empty": bench.sweep("empty", bench.holding(t=1))}
    bench.gains *= np.exp(0.01j)
    files = [each | {"file": bench.sweep(name, bench.slab())} for name in "ab"]
    files[0]["reference_again"] = [bench.sweep("again", bench.holding(t=1))]
    result = labctl.extract(bench.dataset(None, files, estimate=2.5), "dielectric")
    assert result.flags["drift"].all()
    assert not said(result, "typical drift")
    assert said(result, "Leakage past the holder was not measured")
    assert_eps(result, 0.02)


@pytest.mark.parametrize("gap", [0, 3e-3])
def test_the_analysers_own_calibration_is_judged_by_the_empty_holder(tmp_path, gap):
    """A vendor's thru is as long as its plate, or has no length."""
    ripple = 0.003 * np.exp(-1j * K0 * 1.2)[:, None, None] * np.eye(2)
    empty = between_planes(X_BAND, ACROSS + 0 * ripple, 0, gap) + ripple
    s = between_planes(X_BAND, airy(X_BAND, THICKNESS, EPS), 0, gap - THICKNESS) + ripple
    keys = {"empty": save(tmp_path / "e.s2p", X_BAND, noisy(empty, 1e-4, 1)).name}
    path = dataset(tmp_path, X_BAND, [(noisy(s, 1e-4), keys)], sample={"thickness": "5 mm"})
    result = labctl.extract(path, "isotropic")
    assert_eps(result, 0.01)
    assert "analyser_calibration" in result.parameters["eps"].budget
    save(tmp_path / "e.s2p", X_BAND, 0.1 * empty)
    with pytest.raises(labctl.InputError, match="geometry: in-line"):
        labctl.extract(path, "isotropic")


def test_normalised_to_empty_moves_the_back_reflection_too(tmp_path):
    s = noisy(between_planes(X_BAND, airy(X_BAND, THICKNESS, EPS), 0, -THICKNESS), 3e-4)
    path = dataset(tmp_path, X_BAND, [(s, {})], sample={"thickness": "5 mm"})
    result = labctl.extract(path, "isotropic", keys={"normalised_to_empty": True})
    assert_eps(result, 0.003)
    assert not result.flags
    assert "shift_m" not in result.geometry or abs(result.geometry["shift_m"][0]) < 1e-5


def test_an_empty_holder_of_unknown_length_is_measured(tmp_path):
    save(tmp_path / "e.s2p", X_BAND, noisy(np.exp(-0.093j * K0)[:, None, None] * ACROSS, 3e-4, 1))
    s = noisy(between_planes(X_BAND, airy(X_BAND, THICKNESS, EPS), 0.03, 0.058), 3e-4)
    keys = {"sample": {"thickness": "5 mm"}, "fixture": "coax", "holder": {"empty": "e.s2p"}}
    path = dataset(tmp_path, X_BAND, [(s, {})], **keys)
    result = labctl.extract(path, "dielectric")
    assert_eps(result, 0.003)
    assert said(result, "measures 93 mm")
    with pytest.raises(labctl.InputError, match="60 mm of empty coax, but measures 93 mm"):
        labctl.extract(path, "dielectric", keys={"holder.length": "60 mm"})


@pytest.mark.parametrize(("turned", "nearer"), [("sample", 0), ("holder", THICKNESS)])
def test_reflection_from_the_back_is_that_of_the_turned_medium(tmp_path, turned, nearer):
    """Half a turn about the vertical reverses x and z in the medium's own matrix."""
    bench = Bench(tmp_path, points=151, ports=4, noise=1e-6)
    eps = np.array([[3, 0.4, 0.3], [0.4, 2, 0.5], [0.3, 0.5, 2.5]]) - 0.05j * np.eye(3)
    flip, wave = np.diag([-1, 1, -1]), Incidence.at(bench.f, 35)

    def s_of(tensor):
        m = np.eye(6, dtype=complex)
        m[:3, :3] = tensor
        return slab_s(Medium.from_matrix(m), THICKNESS, wave)

    seen = s_of(flip @ eps @ flip)[:, :2, :2] * np.exp(2j * wave.kz * nearer)[:, None, None]
    files = {"file": seen, "plate": -bench.one, "empty": 0 * seen}
    each = {key: bench.sweep(f"r{key}", blocks(0, x, 0)) for key, x in files.items()}
    each |= {"theta": 35, "geometry": "bistatic", "side": "back", "turned": turned}
    (found,) = labctl.calibrate(bench.dataset(bench.calibration("trl"), [each]))
    assert np.quantile(abs(found.s - s_of(eps))[:, 2:, 2:], 0.9) < 2e-3
    assert not found.s[:, :2].any()


@pytest.mark.parametrize("geometry", ["in-line", "floquet"])
@pytest.mark.parametrize(
    ("eps", "mu"), [(1.05, 1), (2, 1), (3.5 - 0.1j, 1), (30 - 3j, 1), (4 - 1j, 4 - 1j)]
)
def test_te_sweeps_that_are_called_tm_are_noticed(tmp_path, geometry, eps, mu):
    normal, oblique = (
        slab_s(Medium.of(eps, mu), 6e-3, Incidence.at(X_BAND, theta)) for theta in (0, 45)
    )

    def is_flagged(second):
        keys = {"theta": 45, "geometry": geometry}
        files = [(normal[:, ::2, ::2], {}), (oblique[:, ::2, ::2], keys)]
        files.append((oblique[:, second::2, second::2], keys | {"polarization": "TM"}))
        files = [(noisy(s, 3e-4, seed), keys) for seed, (s, keys) in enumerate(files)]
        path = dataset(tmp_path, X_BAND, files, sample={"thickness": "6 mm"})
        return "horns_not_turned" in labctl.extract(path, "none").flags

    assert not is_flagged(1)
    if mu == 1 and abs(eps) > 1.5:  # the others reflect too little to tell
        assert is_flagged(0)


def test_flex_is_told_from_drift():
    small, large = (Change.of(np.full((3, 2), np.exp(1j * x))) for x in (0.003, 0.02))
    bent, far = replace(small, arm_moved=True), replace(large, arm_moved=True)
    assert Drift([small, large]).flex() == 0
    assert Drift([bent] * 30 + [large]).flex() == pytest.approx(0.003, rel=0.05)
    assert Drift([bent, far]).flex([0, 3, 20]) < 0.002 < Drift([far, bent]).flex([0, 3, 20]) / 10
    assert Drift([far], stated_flex=0.001).flex() > 0.02
    assert Drift([bent], stated_flex=0.01).flex() == 0.01


@pytest.mark.parametrize("when", [0.1, 0.5, 0.9])
def test_drift_is_interpolated_to_the_time_of_the_sample(tmp_path, when):
    bench = Bench(tmp_path, points=101)
    calibration, gains = bench.calibration("trl"), bench.gains

    def later(name, between, share):
        bench.gains = gains * np.exp((0.004 + 0.02j) * share)
        return bench.sweep(name, between)

    calibration["thru_again"] = later("again", bench.holding(t=1), 1)
    path = bench.dataset(calibration, [{"file": later("sample", bench.slab(), when)}])
    times = {"thru.s2p": 100, "sample.s2p": 100 + 600 * when, "again.s2p": 700}
    timed, untimed = (labctl.extract(path, "isotropic", keys=x) for x in ({"swept_at": times}, {}))
    assert_eps(timed, 0.003)  # uncorrected, it is up to 2 % off
    assert_eps(untimed, 0.003 if when == 0.5 else 0.012)
    assert said(timed, "Drift was corrected")


def test_repeats_after_the_arm_has_moved_cover_its_flex(tmp_path):
    bench = Bench(tmp_path, points=61)
    calibration, gains = bench.calibration("trl"), bench.gains

    def bent(name, between, degrees):
        bench.gains = gains * np.exp(1j * np.radians(degrees))
        return bench.sweep(name, between)

    calibration["repeats"] = [
        {"file": bent("a", bench.holding(t=1), 0.8), "arm_moved": True},
        {"file": bent("b", bench.holding(-1, depth=PLATE), -1), "of": "plate", "arm_moved": True},
    ]
    calibration["thru_again"] = bent("last", bench.holding(t=1), 0)  # by luck, as at first
    path = bench.dataset(calibration, [{"file": bent("sample", bench.slab(), 1)}])
    result = labctl.extract(path, "isotropic")
    assert_eps(result, 0.03)
    assert "flex" in result.parameters["eps"].budget
    assert "drift" in result.flags
    assert "drift" not in labctl.extract(path, "isotropic", keys={"uncertainty.flex": 1}).flags


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("is_switched", [False, True])
def test_whether_switch_terms_are_needed_is_read_from_the_sweeps(tmp_path, is_switched, estimate):
    bench = Bench(tmp_path, points=151)
    bench.switches *= is_switched
    calibration = bench.calibration("trl") | {"switch_terms": None}
    path = bench.dataset(calibration | {"estimate_switch_terms": estimate})
    result = labctl.extract(path, "dielectric")
    assert ("switch_terms_missing" in result.flags) == (is_switched and not estimate)
    assert ("switch_terms" in result.parameters["eps"].budget) == is_switched
    assert_eps(result, 0.05 if is_switched else 0.002)


def test_a_step_too_coarse_for_the_cables_asks_for_more_points(tmp_path):
    bench = Bench(tmp_path, points=201, band=(26.5e9, 40e9))
    try:
        words = " ".join(labctl.extract(bench.dataset(bench.calibration("grl")), "none").notes)
    except labctl.InputError as error:
        words = str(error)
    assert "use more points: sweep 541 points or more" in words
