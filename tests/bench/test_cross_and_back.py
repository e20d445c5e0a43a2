"""Crossed horns, motors on them, both sides of a slab and the simplest benches, end to end."""

import csv

import numpy as np
import pytest
import yaml

import labctl
from tests.benches import example
from tests.cli.invoking import invoked
from tests.support import ROOT, demo_truth, demo_with, errors_in_sd, layered, save_yaml

LAYERS = [(1.5e-3, 6 - 0.3j, 1), (2.5e-3, 2 - 0.02j, 1)]


def measure(folder, name, changes=None):
    return labctl.run(example(name), out=folder / "run", keys=changes)


def response(folder, column):
    with (folder / "response.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get(column)]
    return tuple(np.array([float(row[key]) for row in rows]) for key in ("frequency_hz", column))


def test_two_ports_give_the_seven_parameters_and_the_sign_of_xi0(tmp_path):
    result = measure(tmp_path, "cross-polarized")
    truth = demo_truth(result.frequency_hz)
    for name, values in truth.items():
        assert np.quantile(abs(result[name] - values) / np.maximum(abs(values), 1), 0.9) < 0.02
    assert np.all((result["xi0"] * truth["xi0"].conj()).real > 0)
    assert result.valid.mean() > 0.9
    assert errors_in_sd(result, truth)[:, result.valid].max() < 6


def test_a_motorised_bench_gives_kappa_and_serves_the_next_sample(tmp_path):
    result = measure(tmp_path, "motorised")
    assert np.quantile(abs(result["kappa"] / 0.15 - 1), 0.9) < 0.005
    layer = {"thickness": "5 mm", "eps": 2.2, "kappa": -0.2}
    changes = {"calibration.reuse": tmp_path / "run", "simulation.layers": [layer]}
    other = measure(tmp_path / "next", "motorised", changes)
    assert np.quantile(abs(other["kappa"] / -0.2 - 1), 0.9) < 0.005
    assert result.valid.mean() > 0.9 < other.valid.mean()


def impedances(frequency_hz, theta, polarization):
    """z± of the two layers: the ratios in the eigenvectors of their ABCD matrix."""
    (s11, s12), (s21, s22) = layered(frequency_hz, LAYERS, theta, polarization).transpose(1, 2, 0)
    a, d = ((1 + x) * (1 - y) + s12 * s21 for x, y in ((s11, s22), (s22, s11)))
    b, c = ((1 + sign * s11) * (1 + sign * s22) - s12 * s21 for sign in (1, -1))
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    root *= np.sign((root / c).real)
    return (root + a - d) / (2 * c), (root - a + d) / (2 * c)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_both_sides_of_a_two_layer_slab_at_each_angle(tmp_path, polarization):
    """Within these limits the turntable shows the back at 60°, and the operator at 30°."""
    changes = {"axes.turntable.limits": [-130, 75], "polarizations": polarization}
    result = measure(tmp_path, "asymmetric", changes)
    for theta in (0, 30, 60):
        truth = impedances(result.frequency_hz, theta, polarization)
        for side, z in zip(("plus", "minus"), truth, strict=True):
            name = f"z_{side}_{polarization.lower()}{theta}"
            assert np.quantile(abs(result[name] / z - 1), 0.9) < 0.02, name
            assert result.parameters[name].valid.mean() > 0.9, name


@pytest.mark.parametrize(("ohms", "status"), [(0.6, 0), (20, 1)])
def test_shielding_over_the_empty_path_passes_or_fails_its_limit(tmp_path, ohms, status):
    content = example("shielding")
    content["simulation"]["layers"] = [{"sheet": {"resistance": ohms}}]
    done = invoked("run", save_yaml(tmp_path / "bench.yaml", content), "--out", tmp_path / "run")
    assert done.exit_code == status, done.output
    _, shielding = response(tmp_path / "run", "shielding_te_db")
    assert np.quantile(abs(shielding - 20 * np.log10(1 + 376.73 / (2 * ohms))), 0.9) < 0.5


def test_a_dielectric_over_the_empty_path_alone(tmp_path):
    result = measure(tmp_path, "in-line", {"calibration": {"method": "empty"}, "estimate": 4})
    truth = {"eps_t": 4.2 - 0.06j, "eps_z": 3.5 - 0.04j}
    assert result.valid.mean() > 0.9
    assert all(np.median(abs(result[name] / value - 1)) < 0.02 for name, value in truth.items())
    assert errors_in_sd(result, truth)[:, result.valid].max() < 6


def test_a_run_on_the_analysers_own_calibration(tmp_path):
    result = measure(tmp_path, "own-calibration")
    assert result.valid.all()
    assert np.median(abs(result["eps"] - (2.6 - 0.02j))) < 0.02
    assert errors_in_sd(result, {"eps": 2.6 - 0.02j}).max() < 6


def predicted(folder, name):
    done = invoked("predict", ROOT / "configs" / f"{name}.yaml", "--out", folder)
    assert done.exit_code == 0, done.output
    return folder


def test_cohen_and_shavits_example_gives_their_equation_24(tmp_path):
    result = labctl.extract(predicted(tmp_path, "omega-paper"), "omega")
    f = result.frequency_hz / 1e9
    assert result.valid.mean() > 0.9
    assert np.allclose(result["eps_z"], 1 - 0.4 * f**2 / (f**2 - 36 - 0.4j * f))
    assert np.allclose(result["xi0"], -0.4 * f**2 / (f**2 - 25 - 0.2j * f))


def test_in_the_asymmetric_lines_example_nrw_has_the_index_and_not_the_parameters(tmp_path):
    sweeps = predicted(tmp_path, "asymmetric-line")
    whole, nrw = (labctl.extract(sweeps, model) for model in ("asymmetric", "nrw-averaged"))
    assert whole.valid.mean() > 0.9
    assert np.allclose(nrw["eps"] * nrw["mu"], whole["n_te0"] ** 2, rtol=1e-4)
    assert abs(nrw["mu"] / whole["mu"] - 1).max() > 0.2
    left_handed = whole.frequency_hz[whole["n_te0"].real < -abs(whole["n_te0"].imag)] / 1e9
    assert all(abs(left_handed - band).min() < 0.05 for band in (5.9, 6.35))


def test_cohen_and_shavits_slab_on_the_bench_has_no_absurd_valid_point(tmp_path):
    """At 1 GHz its μz is barely seen, and its stop bands are opaque."""
    stack = yaml.safe_load((ROOT / "configs" / "omega-paper.yaml").read_text(encoding="utf-8"))
    changes = {"sweep.start": "1 GHz", "sweep.stop": "10 GHz", "sweep.points": 451}
    changes |= {"sample.thickness": "15.75 mm", "simulation.layers": stack["layers"]}
    changes |= {"calibration.line_length": "12 mm", "simulation.offset": "0 mm"}
    config = yaml.safe_load(demo_with(tmp_path, changes).read_text(encoding="utf-8"))
    del config["beam"], config["sample"]["size"]  # the paper's wave is plane
    result = labctl.run(config, out=tmp_path / "run")
    assert result.valid.mean() > 0.6
    assert result.valid[abs(result.frequency_hz - 9.4e9) < 0.2e9].all()  # μz starts at infinity
    assert errors_in_sd(result, {"eps_x": 2, "mu_x": 1, "mu_z": 1})[:, result.valid].max() < 6
    assert abs(result["mu_z"] - 1)[result.parameters["mu_z"].valid].max() < 0.5
