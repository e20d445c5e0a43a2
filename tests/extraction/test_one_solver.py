"""The one solver: any unknowns together, their covariance, and what it says it cannot give."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import norm

import labctl
from labctl.extraction.engine import extract_parameters, extraction
from labctl.extraction.models import MODELS
from labctl.measurement.model import Measurement
from labctl.measurement.observations import GeometryUncertainty
from labctl.measurement.unknowns import Kind
from labctl.physics.medium import Medium
from tests.support import (
    X_BAND,
    airy,
    between_planes,
    dataset,
    errors_in_sd,
    noisy,
    observe,
    restated,
    save,
)
from tests.survey import at_50_ohm

F, D, EPS = X_BAND[::5], 5e-3, 4.3 - 0.08j
POSES = [(0, 0), (45, 0), (45, 90)]


def slab(folder, s, thickness=D, f=F, **keys):
    return dataset(folder, f, [(s, {})], sample={"thickness": f"{thickness} m"}, **keys)


def test_it_agrees_with_one_dense_fit_of_everything(tmp_path):
    """ε at each frequency, the shift, and a thickness that is known about as well as data show."""

    def model(x):
        return between_planes(F, airy(F, D + 1e-6 * x[0], x[2:].view(complex)), *x[1] * sides)

    def whitened(x):
        return np.append(((model(x) - s) / 1e-3).ravel().view(float), x[0] / 2)

    sides, truth = np.array([1e-6, -1e-6]), np.r_[2, 100, np.full(len(F), EPS).view(float)]
    s = noisy(model(truth), 1e-3, 4)
    dense = least_squares(whitened, truth, xtol=1e-14)
    covariance = np.linalg.inv(dense.jac.T @ dense.jac)
    path = slab(tmp_path, s, noise=1e-3, uncertainty={"thickness": "2 um"})
    result = labctl.extract(path, "dielectric")
    np.testing.assert_allclose(result["eps"], dense.x[2:].view(complex), atol=2e-4)
    expected = 1e-6 * dense.x[1], 1e-6 * covariance[1, 1] ** 0.5
    assert result.geometry["shift_m"] == pytest.approx(expected, rel=0.1)
    for i, j in [(3, 3), (3, 17), (20, 0)]:
        block = covariance[2 + 2 * i : 4 + 2 * i, 2 + 2 * j : 4 + 2 * j]
        assert abs(result.covariance_between(i, j) - block).max() < 0.15 * abs(block).max()


@pytest.mark.parametrize("fit", [[], ["law"]])
def test_noise_averages_over_the_band_and_a_stated_error_does_not(tmp_path, fit):
    """The stated deviation of a mean, against the scatter of slabs of uncertain thickness."""
    means = []
    keys = {"noise": 5e-3, "uncertainty": {"thickness": "5 um"}, "fit": fit}
    for seed, draw in enumerate(norm.ppf(np.arange(0.025, 1, 0.05))):
        s = noisy(airy(F, D + 5e-6 * draw, EPS), 5e-3, seed) * [[0, 0], [1, 0]]
        result = labctl.extract(slab(tmp_path, s, **keys), "dielectric")
        means.append(result["eps"].real.mean())
    points = range(len(F))
    stated = np.mean([[result.covariance_between(i, j)[0, 0] for i in points] for j in points])
    assert np.std(means) == pytest.approx(stated**0.5, rel=0.25)
    result.save(tmp_path / "a.npz")
    loaded = labctl.Result.load(tmp_path / "a.npz")
    assert np.array_equal(loaded.covariance_between(0, -1), result.covariance_between(0, 20))


def test_a_new_unknown_takes_one_declaration():
    """The example of docs/architecture.md: a cable whose phase has drifted."""
    drift = Kind(
        "the cable's drift",
        "drift",
        lambda placement, x: replace(placement, gain=placement.gain * np.exp(1j * np.radians(x))),
        lambda stated, sweep: 0.5,
        longest_step=10.0,
    )
    data = observe(F, Medium.of(EPS, 1.3), D, POSES[:1], 1e-4)
    data = data.changed(lambda each: replace(each, s=each.s * np.exp(1j * np.radians(0.5))))
    known = extraction(Measurement(data).with_kind(drift), MODELS["isotropic"], False).result
    real, imaginary = known.parameters["eps"].budget["drift"]
    np.testing.assert_allclose(np.hypot(real, imaginary), abs(known["eps"] - EPS), rtol=0.15)

    data = observe(F, Medium.of(EPS), D, POSES[:1], 1e-4)
    data = data.changed(lambda each: replace(each, s=each.s * np.exp(1j * np.radians(4))))
    bench = Measurement(data).with_kind(drift, prior=np.inf)
    found = extraction(bench, MODELS["dielectric"], False)
    assert found.measurement.value_of(drift) == pytest.approx(4, abs=0.02)
    assert errors_in_sd(found.result, {"eps": EPS}).max() < 4


@pytest.mark.parametrize("thickness", [1e-3, 5e-3, 20e-3])
def test_thickness_axes_angle_and_law_together(thickness):
    truth = {"eps_x": 2.5 - 0.01j, "eps_y": 4.1 - 0.05j, "eps_z": 3.2 - 0.02j}
    poses = [(theta + 0.2 * bool(theta), phi - 25) for theta, phi in POSES]
    data = observe(F, Medium.of([*truth.values()]), thickness, poses, 3e-4)
    data = restated(data, 0.06 * thickness, 25).changed(lambda x: replace(x, theta=round(x.theta)))
    data = replace(data, uncertainty=GeometryUncertainty(angle=0.2))
    result = extract_parameters(data, MODELS["biaxial-dielectric"], ["thickness", "axes", "law"])
    for name, true in {"thickness_m": thickness, "axes_degrees": 25}.items():
        found, sd = result.geometry[name]
        assert abs(found - true) < 4 * sd < 0.01 * true
    assert result.valid.all()
    assert result.layer
    assert errors_in_sd(result, truth).max() < 4


def test_a_stated_error_takes_up_what_it_could_cause_and_no_more(tmp_path):
    """A sample with μ = 1.1 looks just like a dielectric that is 10 % thicker."""
    keys = {"uncertainty": {"thickness": "0.02 mm"}}
    thick = labctl.extract(
        slab(tmp_path, noisy(airy(F, D + 3e-5, EPS), 1e-4), **keys), "dielectric"
    )
    assert thick.flags == {}
    assert thick.geometry["thickness_m"][0] == pytest.approx(D + 3e-5, abs=1e-6)
    assert thick.provenance["sample"]["thickness_m"] == D
    assert errors_in_sd(thick, {"eps": EPS}).max() < 4
    s = noisy(airy(F, D, EPS, 1.1), 1e-4)
    magnetic = labctl.extract(slab(tmp_path, s, **keys), "dielectric")
    assert "thickness_m" not in magnetic.geometry
    assert not magnetic.valid.any() or "reflection_conflict" in magnetic.flags


@pytest.mark.parametrize("echo", [0, 1.5e-3])
def test_a_films_deviation_covers_a_drift_that_looks_like_its_thickness(tmp_path, echo):
    f = np.linspace(8.2e9, 12.4e9, 201)
    echo = echo * np.exp(-2j * np.pi * f * 1e-9)[:, None, None] * np.diag([1, 0.5])
    s = noisy(airy(f, 125e-6, EPS) * np.exp(0.005j) + echo, 3e-4)
    path = slab(tmp_path, s, 125e-6, f, uncertainty={"thickness": "0.02 mm"})
    assert np.median(errors_in_sd(labctl.extract(path, "dielectric"), {"eps": EPS})[0]) < 3


@pytest.mark.parametrize(
    ("model", "poses", "remedy"),
    [
        ("biaxial", POSES, "no pose could help"),
        ("omega", POSES, "no pose could help"),
        ("isotropic", POSES[:1], "add reflection or another angle"),
    ],
)
def test_a_refusal_says_whether_a_pose_could_help(model, poses, remedy):
    data = observe(F, Medium.of([2, 3, 4], [1.1, 1.2, 1.3], 0.2), D, poses)
    with pytest.raises(labctl.InputError, match=remedy):
        extract_parameters(data, MODELS[model], ["thickness"])


def test_unknowns_that_the_data_cannot_part_are_named_together(tmp_path):
    """A film in a holder that is 0.1 mm short looks like one that is 0.1 mm thinner."""
    s = noisy(between_planes(F, airy(F, 4e-4, EPS), 0.02, 0.0299), 2e-3)
    path = slab(tmp_path, s, 4e-4, fixture="coax", offsets=["20 mm", "30 mm"], fit="thickness")
    result = labctl.extract(path, "dielectric")
    assert any("part the thickness from the holder's length" in note for note in result.notes)
    assert errors_in_sd(result, {"eps": EPS}).max() < 4


def test_a_fitted_thickness_names_its_assumption(tmp_path):
    result = labctl.extract(slab(tmp_path, noisy(airy(F, D, EPS, 1.1), 1e-4), fit="thickness"))
    assert result.assumptions[0].startswith("μ = 1 is assumed to find the thickness")


def test_a_textbook_method_takes_the_thickness_that_all_poses_give():
    data = restated(observe(F, Medium.of(EPS, 1.3), D, POSES[:2], 1e-4), 2e-4)
    result = extract_parameters(data, MODELS["nrw"], ["thickness"])
    assert result.geometry["thickness_m"][0] == pytest.approx(D, rel=2e-3)
    assert np.median(abs(result["eps"] - EPS)) < 0.02


@pytest.mark.parametrize("offsets", [(0, 0), (0.02, 0.007)])
def test_the_noise_of_a_renormalised_file_is_weighed_where_it_arose(tmp_path, offsets):
    """Renormalising would magnify it up to sevenfold, and tie R to T."""
    s = between_planes(X_BAND, airy(X_BAND, D, EPS), offsets[0] + 1e-4, offsets[1] - 1e-4)
    path = save(tmp_path / "a.s2p", X_BAND, noisy(at_50_ohm(s), 1e-3))
    keys = {"reference_impedance": 50, "noise": 1e-3, "offsets": [f"{x} m" for x in offsets]}
    result = labctl.extract(path, "dielectric", thickness="5 mm", keys=keys)
    assert "misfit" not in result.flags
    assert np.sqrt(np.mean(errors_in_sd(result, {"eps": EPS}) ** 2)) == pytest.approx(1, abs=0.15)
    assert result.geometry["shift_m"][0] == pytest.approx(1e-4, abs=5e-6)
