"""Polarization figures, grating lobes, larger Floquet files, and maps over angle."""

import numpy as np
import pytest

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.planning.forecast import warnings
from labctl.bench.planning.planned_dataset import plan_dataset
from labctl.physics.grating_lobes import first_lobe_hz
from labctl.report.plots.images import image
from tests.report.results import Page
from tests.report.test_response import K0, passing, response
from tests.support import DEMO, X_BAND, C, airy, dataset, noisy, save_yaml


def test_a_chiral_slab_turns_by_its_closed_form_and_absorbs_one_hand_more(tmp_path):
    kappa, d = 0.1 - 0.01j, 4e-3
    layers = [{"thickness": "4 mm", "eps": "3-0.2j", "kappa": "0.1-0.01j"}]
    stack = {
        "frequencies": {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 101},
        "layers": layers,
    }
    s = labctl.predict(save_yaml(tmp_path / "stack.yaml", stack)).s[0]
    limits = {"quantity": "rotation", "min": -8, "max": -3}
    path = dataset(tmp_path, X_BAND, [(noisy(s, 1e-9), {})], model="none", limits=limits)
    result = labctl.extract(path)
    table, plain = result.to_dataframe(), abs(airy(X_BAND, d, 3 - 0.2j)[:, 1, 0]) ** 2
    for name in ("rotation_te_deg", "rotation_tm_deg"):
        np.testing.assert_allclose(table[name], -np.degrees(K0 * kappa.real * d), atol=1e-5)
    dichroism = plain * 2 * np.sinh(2 * K0 * kappa.imag * d)
    for name in ("circular_dichroism", "back_circular_dichroism"):  # a helix is one from both ends
        np.testing.assert_allclose(table[name], dichroism, atol=1e-7)
    assert result.passed
    captions = Page(result).captions
    assert {"Rotation", "Conversion of T", "Circular dichroism"} <= set(captions)
    assert not {"Asymmetric transmission", "Conversion of R"} & set(captions)


def test_polarization_figures_are_their_definitions_and_scatter_as_they_say():
    f, t = np.linspace(8e9, 12e9, 4000), np.array([[0.5, 0.2j], [0.3 * np.exp(1j), 0.4]])
    s = passing(t, f) + np.kron(np.diag([1, 0]), [[0.3, 0.1], [0.2j, 0.25]])
    sd = np.random.default_rng(0).uniform(0.001, 0.004, (4, 4))
    found, right = response(np.where(s, s + sd * noisy(0 * s, 1), 0), sd, f), np.array([-1j, 1])
    field = np.real(t[:, 1:] * np.exp(1j * np.linspace(0, np.pi, 10_000)))
    te, tm = field[:, np.argmax(np.hypot(*field))]
    for name, true in {
        "rotation_tm_deg": np.degrees(np.arctan(te / tm)),
        "conversion_t_te": 0.09 / 0.34,
        "conversion_r_tm": 0.01 / 0.0725,
        "circular_dichroism": np.sum(abs(t @ right) ** 2 - abs(t @ right.conj()) ** 2) / 2,
        "asymmetric_transmission": 0.09 - 0.04,
    }.items():
        each = found.curves[name]
        assert abs(each.value.mean() - true) < 0.1 * each.sd[0], name
        assert np.std(each.value) == pytest.approx(np.median(each.sd), rel=0.05), name


def test_the_first_lobe_is_where_an_order_first_propagates():
    assert first_lobe_hz((0.018, 0.018), 40, 0) == pytest.approx(10.138e9, rel=1e-4)
    random, orders = np.random.default_rng(0), np.mgrid[-6:7, -6:7].reshape(2, -1).T
    for _ in range(100):
        periods, theta, phi = random.uniform(1e-3, 3e-2, 2), *random.uniform([-85, 0], [85, 360])
        along = np.sin(np.radians(theta)) * np.array(
            [np.cos(np.radians(phi)), np.sin(np.radians(phi))]
        )
        onset = first_lobe_hz(tuple(periods), theta, phi)
        below, above = (
            np.sum(np.hypot(*(along + orders / periods * C / (x * onset)).T) < 1)
            for x in (0.999, 1.001)
        )
        assert below == 1 < above


def angles(folder, thetas, spoil=0.0, **keys):
    sweeps = []
    for i, theta in enumerate(thetas):
        lost = spoil * np.sqrt(
            np.maximum(X_BAND * 0.018 * (1 + np.sin(np.radians(theta))) / C - 1, 0)
        )
        s = airy(X_BAND, 3e-3, 3 - 0.1j, theta=theta) * (1 - lost)[:, None, None]
        sweeps.append((noisy(s, 5e-4, i), {"theta": theta}))
    return labctl.extract(dataset(folder, X_BAND, sweeps, **keys))


@pytest.mark.parametrize("model", ["none", "auto", "asymmetric"])
def test_a_pose_is_flagged_from_its_first_lobe_on(tmp_path, model):
    sample = {"thickness": "3 mm", "period": "18 mm"}
    result = angles(tmp_path, [0, 40], spoil=0.8, sample=sample, model=model)
    table, above = result.to_dataframe(response=True), X_BAND > 10.138e9
    assert table["flags"].str.contains("diffraction").tolist() == [False] * 101 + above.tolist()
    assert result.valid.tolist() == table["valid"][101:].tolist() == (~above).tolist()
    if model == "auto":
        assert result.model == "dielectric"
        assert result.parameters["eps"].re_sd[~above].max() < 0.003
    if model == "asymmetric":
        assert result.parameters["n_te0"].valid.all()
        assert not result.parameters["n_te40"].valid[above].any()


def test_diffraction_is_named_where_no_model_fits_an_oblique_pose(tmp_path):
    result = angles(tmp_path, [0, 40], spoil=0.8, sample={"thickness": "3 mm"}, model="dielectric")
    assert any("a period above 14.7 mm gives grating lobes" in note for note in result.notes)


def test_a_config_warns_of_lobes_and_passes_its_periods_on():
    file = ConfigFile.load(
        DEMO, {"sample.period": ["5 mm", "20 mm"], "uncertainty.monte_carlo": "50"}
    )
    assert any(
        "φ = 90°, the sample's period gives grating lobes" in x for x in warnings(file.config)
    )
    assert plan_dataset(file, [])["sample"]["period"] == ["5 mm", "20 mm"]


@pytest.mark.parametrize("is_listed", [False, True])
def test_four_modes_are_picked_from_a_larger_file(tmp_path, is_listed):
    s, kept = noisy(np.zeros((101, 8, 8)), 0.1), np.array([0, 1, 4, 5])
    s[:, kept[:, None], kept] = np.kron(airy(X_BAND, 3e-3, 4 - 0.2j), np.eye(2))
    path = dataset(tmp_path, X_BAND, [(s, {})], sample={"thickness": "3 mm"}, model="dielectric")
    if is_listed:
        file, modes = (
            tmp_path / "0.s8p",
            (f"! Port[{i + 1}] = P{i // 4}:{i % 4 + 1}\n" for i in range(8)),
        )
        file.write_text("".join(modes) + file.read_text(encoding="utf-8"), encoding="utf-8")
        np.testing.assert_allclose(labctl.extract(path)["eps"], 4 - 0.2j)
    else:
        with pytest.raises(labctl.InputError, match=r"like ports: \[1, 2, 5, 6\]"):
            labctl.extract(path)
    for ports in ([1, 2, 5, 6], [-2, 1, -6, 5], [2, 6]):
        np.testing.assert_allclose(labctl.extract(path, keys={"ports": ports})["eps"], 4 - 0.2j)
    for ports, words in (
        ([1, 2, 5, 9], "names port 9"),
        ([1, 1], "twice"),
        ([1, "back"], "from 1"),
    ):
        with pytest.raises(labctl.InputError, match=words):
            labctl.extract(path, keys={"ports": ports})


def test_measured_poses_are_mapped_over_angle_and_frequency(tmp_path):
    figure = Page(angles(tmp_path, [50, 0, 25], model="none")).figures[
        "Map of shielding, TE, φ = 0°"
    ]
    (trace,) = figure["data"]
    assert trace["y"] == [0, 25, 50]
    true = -20 * np.log10(abs(airy(X_BAND, 3e-3, 3 - 0.1j, theta=50)[:, 1, 0]))
    np.testing.assert_allclose(trace["z"][2], true, atol=0.03)
    assert b"shielding (dB)" in image("", figure, "svg")
