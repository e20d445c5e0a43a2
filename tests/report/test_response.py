"""Results with no model, against closed forms, and their limit lines."""

import csv
import json

import numpy as np
import pytest

import labctl
from labctl.extraction.response import Response, Take
from tests.cli.invoking import invoked
from tests.report.results import Page, curve
from tests.support import X_BAND, C, airy, dataset, layered, noisy, save, save_yaml

ETA = 376.730313412
K0 = 2 * np.pi * X_BAND / C
SALISBURY = [ETA, (C / 40e9, 1, 1)]  # on metal, it absorbs everything at 10 GHz


def columns(path):
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {
        key: np.array([float(x[key] or "nan") for x in rows]) for key in rows[0] if key != "flags"
    }


def response(s, sd, f=X_BAND):
    take = Take(s, s.any(axis=0), np.array(sd), ())
    return Response(0, 0, "", f, (take,), empty_path=(0 * f, 0 * f))


def passing(jones, f=X_BAND):
    """The S of a sample that only transmits, with this matrix between TE and TM."""
    return np.kron([[0, 0], [1, 0]], jones) * np.ones((len(f), 1, 1), complex)


def test_a_sheet_needs_no_thickness_and_gives_its_closed_form(tmp_path):
    save(tmp_path / "a.s2p", X_BAND, layered(X_BAND, [ETA / 2]))  # the best thin absorber
    done = invoked("extract", tmp_path / "a.s2p", "--model", "none", "--out", tmp_path / "out")
    assert done.exit_code == 0
    assert "give the thickness" in done.stdout
    table = columns(tmp_path / "out" / "response.csv")
    assert list(table)[:5] == [
        "frequency_hz",
        "theta",
        "phi",
        "shielding_te_db",
        "shielding_te_db_sd",
    ]
    for name, true in {"shielding_te_db": 6.0206, "reflection_loss_te_db": 6.0206}.items():
        np.testing.assert_allclose(table[name], true, atol=1e-4)
    np.testing.assert_allclose(table["absorption_te"], 0.5, atol=1e-9)
    assert not [name for name in table if "phase" in name or "axial" in name or "_tm" in name]
    np.testing.assert_allclose(columns(tmp_path / "out" / "matrices.csv")["r_te_te_re"], -0.5)


@pytest.mark.parametrize("model", ["none", "dielectric"])
def test_every_extraction_writes_a_row_for_each_frequency_and_pose(tmp_path, model):
    poses = [(0, "TE"), (50, "TE"), (50, "TM")]
    slabs = [airy(X_BAND, 3e-3, 4 - 0.2j, theta=theta, polarization=p) for theta, p in poses]
    sweeps = [(s, {"theta": t, "polarization": p}) for s, (t, p) in zip(slabs, poses, strict=True)]
    path = dataset(tmp_path, X_BAND, sweeps, sample={"thickness": "3 mm"}, model=model)
    assert invoked("extract", path, "--out", tmp_path / "out").exit_code == 0
    table = columns(tmp_path / "out" / "response.csv")
    assert table["theta"].tolist() == [0] * 101 + [50] * 101
    assert np.isnan(table["shielding_tm_db"][:101]).all()
    over_air = slabs[2][:, 1, 0] * np.exp(1j * K0 * 3e-3 * np.cos(np.radians(50)))
    np.testing.assert_allclose(table["insertion_phase_tm_deg"][101:], np.angle(over_air, deg=True))
    lost = 1 - np.sum(abs(slabs[0][:, :, 0]) ** 2, axis=1)
    np.testing.assert_allclose(table["absorption_te"][:101], lost)


def test_cross_polarized_power_counts_and_the_axial_ratio_is_that_of_the_ellipse():
    jones = np.array([[0.6, 0.1], [0.3 * np.exp(1j), 0.5]])
    found = response(passing(jones) + np.diag([0.2, 0.2, 0, 0]), 1e-6)
    np.testing.assert_allclose(found["shielding_te_db"], -10 * np.log10(0.45))
    np.testing.assert_allclose(found["absorption_te"], 0.51)
    field = np.real(jones[:, :1] * np.exp(1j * np.linspace(0, np.pi, 10_000)))
    radius = np.hypot(*field)
    traced = 20 * np.log10(radius.max() / radius.min())
    np.testing.assert_allclose(found["axial_ratio_te_db"], traced, atol=1e-4)
    assert found.curves["axial_ratio_tm_db"].is_bound.all()  # that wave is linear


def test_the_circular_basis_has_the_hands_of_the_ieee():
    # Turning from x (TM) to y (TE) as it travels along +z, this wave is right-handed.
    right = np.array([-1j, 1]) / np.sqrt(2)
    np.testing.assert_allclose(np.real(right * np.exp(0.5j * np.pi)), [np.sqrt(0.5), 0], atol=1e-15)
    s = passing(np.outer(right, right.conj())) + np.kron(np.diag([1, 0]), -np.eye(2) + 1e-15)
    circular = response(s, 1e-3).circular[0]
    np.testing.assert_allclose(abs(circular[2:, :2]), [[1, 0], [0, 0]], atol=1e-12)
    np.testing.assert_allclose(abs(circular[:2, :2]), [[0, 1], [1, 0]], atol=1e-12)  # as a mirror
    assert np.isnan(circular[:, 2:]).all()


def test_deviations_are_the_scatter_of_a_monte_carlo():
    f = np.linspace(8e9, 12e9, 4000)
    sd = np.array([0.002, 0.001, 0.001, 0.004])[:, None] * np.ones((4, 4))
    s = passing([[0.5, 0.2j], [0.3 * np.exp(1j), 0.4]], f) + np.diag([0.3, 0.2j, 0, 0])
    found = response(np.where(s, s + sd * noisy(0 * s, 1), 0), sd, f)
    assert len(found.curves) == 16
    for name, each in found.curves.items():
        assert np.std(each.value) == pytest.approx(np.median(each.sd), rel=0.05), name
        assert not each.is_bound.any()


def test_a_signal_in_the_noise_is_a_true_bound_and_one_above_it_is_a_value(tmp_path):
    f = np.linspace(2e9, 18e9, 801)
    s = airy(f, 10e-3, 10 - 12j)
    path = dataset(tmp_path, f, [(noisy(s, 1e-4), {})], model="none")
    result = labctl.extract(path)
    found, true = result.response[0].curves["shielding_te_db"], -20 * np.log10(abs(s[:, 1, 0]))
    assert true.max() > 55
    assert not found.is_bound.any()
    s = airy(f, 25e-3, 10 - 12j)
    save(tmp_path / "0.s2p", f, noisy(s, 1e-4))
    result = labctl.extract(path)
    found, true = result.response[0].curves["shielding_te_db"], -20 * np.log10(abs(s[:, 1, 0]))
    assert found.is_bound[true > 85].mean() > 0.99
    assert not found.is_bound[true < 60].any()
    assert np.mean((found.value <= true)[found.is_bound]) > 0.99
    assert np.mean((abs(found.value - true) < 3 * found.sd)[~found.is_bound]) > 0.95
    assert len(curve(Page(result).figures["Shielding"], "θ = 0°, φ = 0°, TE, lower bound")[0]) > 10


def test_an_exact_null_on_a_coarse_grid_is_not_taken_for_noise(tmp_path):
    f = np.linspace(2e9, 17.9e9, 9)
    s = layered(f, SALISBURY, on_metal=True)
    path = dataset(tmp_path, f, [(s, {})], model="none", stack={"backing": "metal"})
    (found,) = labctl.extract(path).response
    assert list(found.curves) == ["reflection_loss_te_db", "absorption_te"]
    np.testing.assert_allclose(found["reflection_loss_te_db"], -20 * np.log10(abs(s[:, 0, 0])))


def salisbury(folder, limit, noise=1e-4, **keys):
    sweeps = [(noisy(layered(X_BAND, SALISBURY, on_metal=True), noise), {})]
    keys |= {"model": "none", "stack": {"backing": "metal"}, "noise": noise}
    return dataset(
        folder, X_BAND, sweeps, limits=[{"quantity": "reflection loss", **limit}], **keys
    )


@pytest.mark.parametrize(
    ("limit", "noise", "status", "words"),
    [
        ({"min": "20 dB", "start": "9 GHz", "stop": "11 GHz"}, 1e-4, 0, "The worst value is 22.3"),
        ({"min": "20 dB"}, 1e-4, 1, "at 12.4 GHz (TE, θ = 0°, φ = 0°)"),
        ({"min": "13.3 dB"}, 1e-2, 0, "could end otherwise"),
        ({"min": "45 dB", "start": "10 GHz", "stop": "10 GHz"}, 1e-2, 1, "is in the floor"),
        ({"min": "20 dB", "start": "10 GHz", "stop": "10 GHz"}, 1e-2, 0, "value is ≥"),
        ({"max": "60 dB"}, 1e-2, 1, "could not be shown"),
        ({"quantity": "absorption", "min": "95 %"}, 1e-4, 0, "absorption of at least 0.95"),
    ],
)
def test_a_limit_line_passes_or_fails(tmp_path, limit, noise, status, words):
    done = invoked("extract", salisbury(tmp_path, limit, noise))
    assert done.exit_code == status
    assert f"Limit {('passed', 'failed')[status]}" in done.stdout
    assert words in done.stdout


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"min": "-20 dB"}, "limits[1].min: reflection loss is a positive number of dB"),
        ({"min": "20 dB", "stop": "18 GHz"}, "limits[1]: 18 GHz lies outside the sweep"),
        ({"min": "20 dB", "theta": 30}, "no measurement gives the reflection loss for θ = 30°"),
        ({"quantity": "sheilding", "min": "20 dB"}, "did you mean shielding?"),
        ({}, "needs min, max or both"),
    ],
)
def test_a_limit_that_cannot_be_tested_is_refused(tmp_path, limit, words):
    done = invoked("extract", salisbury(tmp_path, limit))
    assert (done.exit_code, done.stdout) == (2, "")
    assert words in done.stderr


def test_a_failed_limit_is_written_and_drawn(tmp_path):
    path = salisbury(tmp_path, {"min": "20 dB", "start": "9 GHz"}, report_at=["9 GHz"])
    assert invoked("extract", path, "--out", tmp_path / "out", "--export", "svg").exit_code == 1
    facts = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert (facts["passed"], facts["limits"][0]["passed"]) == (False, False)
    assert facts["values_at"][0]["frequency_hz"] == pytest.approx(8.998e9)
    assert "limit" in (tmp_path / "out" / "svg" / "reflection_loss.svg").read_text(encoding="utf-8")
    page = Page(labctl.extract(path))
    assert "A limit is not met" in page.text
    np.testing.assert_allclose(
        curve(page.figures["Reflection loss"], "limit"), [[9, 12.4], [20, 20]]
    )


def test_the_plot_against_angle_shows_brewsters(tmp_path):
    thetas = [0, 30, 60, 75]
    sweeps = [
        (airy(X_BAND, 3e-3, 3.01, theta=x, polarization="TM"), {"theta": x, "polarization": "TM"})
        for x in thetas
    ]
    result = labctl.extract(dataset(tmp_path, X_BAND, sweeps, model="none"))
    x, y = curve(Page(result).figures["Reflection loss against angle, φ = 0°"], "10.3 GHz, TM")
    assert x.tolist() == thetas
    assert y[2] > 55 > 20 > max(y[[0, 1, 3]])


def measured(folder, layers, **keys):
    """The response from the raw sweeps of a virtual bench."""
    config = {
        "model": "none",
        "sweep": {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 101},
        "calibration": {"method": "trl", "plate_thickness": "3 mm", "line_length": "7.3 mm"},
        "analyser": {"resource": "simulated", "fixed_horn": 1, "arm_horn": 2},
        "simulation": {"layers": layers, "time_scale": 0},
    }
    config |= {key: {**config.get(key, {}), **value} for key, value in keys.items()}
    return labctl.run(save_yaml(folder / "bench.yaml", config), out=folder / "run").response[0]


def test_a_shield_of_50_db_from_raw_sweeps(tmp_path):
    ohms = ETA / 2 / (10**2.5 - 1)
    quiet = {"if_bandwidth": "10 Hz", "power": "10 dBm"}
    found = measured(tmp_path, [{"sheet": {"resistance": ohms}}], sweep=quiet)
    found = found.curves["shielding_te_db"]
    assert not found.is_bound.any()
    assert abs(found.value - 50).max() < 0.5


def test_a_quarter_wave_plate_from_raw_sweeps(tmp_path):
    layer = {"thickness": "18 mm", "eps": [2.0, 1.02, 1.02], "rotation": 45}
    four = {"fixed_horn": {"te": 1, "tm": 2}, "arm_horn": {"te": 3, "tm": 4}}
    axes = {"roll": {"controller": "operator", "limits": [-10, 100]}}
    found = measured(tmp_path, [layer], analyser=four, axes=axes)
    slow, fast = (airy(X_BAND, 18e-3, eps)[:, 1, 0] for eps in (2.0, 1.02))
    radius = np.hypot(
        *np.real(np.array([slow, fast])[..., None] * np.exp(1j * np.linspace(0, 4, 2000)))
    )
    true = 20 * np.log10(radius.max(axis=1) / radius.min(axis=1))
    assert true.min() < 0.6
    for name in ("axial_ratio_te_db", "axial_ratio_tm_db"):
        assert abs(found[name] - true).max() < 0.1


def test_an_absorber_from_raw_sweeps(tmp_path):
    calibration = {"method": "plate", "line_length": None}
    keys = {
        "analyser": {"arm_horn": "none"},
        "stack": {"backing": "metal"},
        "sweep": {"points": 401},
    }
    found = measured(
        tmp_path, [{"thickness": "2.5 mm", "eps": "9-2.5j"}], calibration=calibration, **keys
    )
    true = -20 * np.log10(abs(layered(found.frequency_hz, [(2.5e-3, 9 - 2.5j, 1)], on_metal=True)))
    assert true.max() > 10
    assert abs(found["reflection_loss_te_db"] - true[:, 0, 0]).max() < 0.2


def test_the_back_side_is_the_front_of_the_sample_turned_over(tmp_path):
    layers = [(0.3e-3, 12 - 3j, 1), (3e-3, 2.6 - 0.01j, 1)]
    limits = [
        {"quantity": "return loss", "side": "back", "min": "1 dB"},
        {"quantity": "insertion_loss", "max": "9 dB"},
    ]
    keys = {"model": "none", "sample": {"thickness": "3.3 mm"}, "limits": limits}
    result = labctl.extract(dataset(tmp_path, X_BAND, [(layered(X_BAND, layers), {})], **keys))
    table, turned = result.to_dataframe(), layered(X_BAND, layers[::-1])
    true = -20 * np.log10(abs(turned[:, 0, 0]))
    assert abs(table["reflection_loss_te_db"] - true).max() > 0.3
    np.testing.assert_allclose(table["back_reflection_loss_te_db"], true, atol=1e-8)
    np.testing.assert_allclose(
        table["back_absorption_te"], 1 - np.sum(abs(turned[:, :, 0]) ** 2, 1)
    )
    np.testing.assert_allclose(
        table["back_insertion_phase_te_deg"], table["insertion_phase_te_deg"]
    )
    assert f"from the back. The worst value is {true.min():.4g} dB" in result.limits[0].verdict
    assert "passed: insertion loss of at most 9 dB" in result.limits[1].verdict
    assert curve(Page(result).figures["Reflection loss from the back"], "limit")[1][0] == 1


@pytest.mark.parametrize(("noise", "has_back"), [(0, True), (1e-3, False)])
def test_a_copy_of_the_front_is_the_back_only_in_an_exact_file(tmp_path, noise, has_back):
    s = noisy(airy(X_BAND, 3e-3, 4), noise)
    s[:, :, 1] = s[:, ::-1, 0]
    (found,) = labctl.extract(dataset(tmp_path, X_BAND, [(s, {})], model="none")).response
    assert ("back_reflection_loss_te_db" in found.back_curves) == has_back
