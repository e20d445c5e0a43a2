"""The models that hold a material in any orientation."""

import json

import numpy as np
import pytest
import yaml

import labctl
from labctl.data.results import summary
from labctl.extraction.engine import extract_parameters
from labctl.extraction.fit.determinacy import PoseCoverage, is_determined, rank
from labctl.extraction.models import BIANISOTROPIC, DIELECTRIC_TENSOR
from labctl.physics.incidence import IS_CROSS_POLARIZED, Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from labctl.report import write_result
from labctl.report.plots.parameters import plotted_names
from tests.support import ROOT, dataset, errors_in_sd, example_content, noisy, observe, save_yaml
from tests.survey import spoilt

F = np.linspace(8.2e9, 12.4e9, 15)
POSES = [(0, 0), (45, 0), (45, 90)]


def random_values(model, seed):
    random = np.random.default_rng(seed)
    return {
        each.name: random.uniform(1, 2) * (2.4 if each.is_electric else 1) - 0.1j
        if each.is_diagonal
        else random.uniform(-0.4, 0.4) + 0j
        for each in model.declared
    }


def medium_of(model, truth):
    return model.medium(np.array([truth.get(name, 0) for name in model.parameters], complex))


def written(folder, medium, poses=POSES, noise=2e-4):
    sweeps = [
        (noisy(slab_s(medium, 5e-3, Incidence.at(F, a, b)), noise, i), {"theta": a, "phi": b})
        for i, (a, b) in enumerate(poses)
    ]
    return dataset(folder, F, sweeps, sample={"thickness": "5 mm"})


def leaning(along, across, theta=35, phi=-60):
    """A uniaxial dielectric whose optic axis has those angles, in degrees."""
    a, b = np.radians([theta, phi])
    axis = np.array([np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)])
    m = np.eye(6, dtype=complex)
    m[:3, :3] = across * np.eye(3) + (along - across) * np.outer(axis, axis)
    return Medium.from_matrix(m)


@pytest.mark.parametrize("millimetres", [5, 12, 30])
@pytest.mark.parametrize("model", [DIELECTRIC_TENSOR, BIANISOTROPIC], ids=lambda x: x.name)
def test_a_random_slab_needs_no_estimate(model, millimetres):
    truth = random_values(model, millimetres)
    data = observe(F, medium_of(model, truth), millimetres * 1e-3, POSES, 2e-4)
    result = extract_parameters(data, model)
    assert result.valid.all()
    assert max(abs(result[name] - value).max() for name, value in truth.items()) < 0.02
    assert errors_in_sd(result, truth).max() < 5


@pytest.mark.parametrize(("seed", "thickness"), [(1, 5e-3), (100, 30e-3)])
def test_oblique_poses_that_are_lit_from_the_front_only(seed, thickness):
    truth = random_values(BIANISOTROPIC, seed)
    data = observe(F, medium_of(BIANISOTROPIC, truth), thickness, POSES, 2e-4)
    front = np.tile(np.arange(4) < 2, (4, 1))
    normal, *_ = data.observations
    data = type(data)(F, (normal, *data.only(front).observations[1:]))
    result = extract_parameters(data, BIANISOTROPIC)
    assert result.valid.all()
    assert errors_in_sd(result, truth).max() < 5


@pytest.mark.parametrize(("poses", "count"), [(POSES[:1], 10), (POSES[:2], 18), (POSES[1:], 21)])
def test_how_many_combinations_the_poses_determine(poses, count):
    whole = np.ones((4, 4), bool)
    assert rank(BIANISOTROPIC, [PoseCoverage(*each, whole) for each in poses]) == count


def test_couplings_whose_signs_are_hidden_are_not_determined():
    poses = [PoseCoverage(*each, ~IS_CROSS_POLARIZED) for each in POSES]
    assert not is_determined(DIELECTRIC_TENSOR, poses)


def test_two_poses_give_a_part_and_name_the_third(tmp_path):
    truth = random_values(BIANISOTROPIC, 2)
    path = written(tmp_path, medium_of(BIANISOTROPIC, truth), POSES[:2])
    result = labctl.extract(path, "bianisotropic")
    known = {name: x for name, x in truth.items() if result.parameters[name].valid.all()}
    assert {"eps_x", "eps_z", "kappa_xx"} < known.keys()
    assert not any(result.parameters[name].valid.any() for name in truth.keys() - known.keys())
    assert "eps_y" not in known
    assert errors_in_sd(result, known).max() < 5
    assert any("18 combinations" in x and "y–z pose" in x for x in result.notes)
    write_result(result, tmp_path / "out")
    stored = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert stored["headline"]["parameters"]["eps_y"]["re_sd"] is None


def test_principal_values_and_the_optic_axis(tmp_path):
    result = labctl.extract(written(tmp_path, leaning(4 - 0.1j, 3 - 0.02j)), "dielectric-tensor")
    first, second, optic = summary(result)["headline"]["principal_values"]
    assert [x["re"] for x in (first, second, optic)] == pytest.approx([3, 3, 4], abs=0.01)
    assert optic["im"] == pytest.approx(-0.1, abs=0.01)
    assert (first["axis"], second["axis"]) == (None, None)
    angles = optic["axis"]["theta_degrees"], optic["axis"]["phi_degrees"]
    assert angles == pytest.approx((35, -60), abs=0.3)


def test_only_what_is_clear_of_zero_is_plotted():
    diagonal = {x.name: 2 - 0.1j for x in BIANISOTROPIC.declared if x.is_diagonal}
    medium = medium_of(BIANISOTROPIC, truth := diagonal | {"kappa_zy": 0.2})
    result = extract_parameters(observe(F, medium, 5e-3, POSES, 2e-4), BIANISOTROPIC)
    assert plotted_names(result) == list(truth)


def test_a_whole_tensor_has_no_axes_to_fit(tmp_path):
    with pytest.raises(labctl.InputError, match="remove axes"):
        labctl.extract(written(tmp_path, leaning(4, 3)), "dielectric-tensor", fit="axes")


def test_with_no_model_a_leaning_axis_gets_the_whole_tensor(tmp_path):
    result = labctl.extract(written(tmp_path, leaning(4 - 0.1j, 3 - 0.02j)))
    assert (result.model, result.flags) == ("dielectric-tensor", {})


def test_a_slight_tilt_is_told_from_the_ripple_of_a_bench(tmp_path):
    random, medium = np.random.default_rng(0), leaning(3.2 - 0.02j, 2.5 - 0.02j, theta=70)
    sweeps = [
        (spoilt(random, F, s, "ripple", [0.01] * 2), {"theta": a, "phi": b})
        for a, b in POSES
        for s in [slab_s(medium, 6e-3, Incidence.at(F, a, b))]
    ]
    result = labctl.extract(dataset(tmp_path, F, sweeps, sample={"thickness": "6 mm"}))
    assert result.model == "dielectric-tensor"
    assert abs(np.median(result["eps_yz"].real) - medium.entries[1, 2].real) < 0.03


def test_a_chirality_along_one_axis_is_named_with_its_model(tmp_path):
    diagonal = {x.name: 1.5 - 0.1j for x in BIANISOTROPIC.declared if x.is_diagonal}
    medium = medium_of(BIANISOTROPIC, diagonal | {"kappa_xx": 0.1})
    result = labctl.extract(written(tmp_path, medium), "isotropic")
    assert any("chirality (kappa_xx)," in x and "bianisotropic" in x for x in result.notes)


def test_a_pose_that_mixes_te_and_tm_has_no_media(tmp_path):
    path = written(tmp_path, Medium.of([3 - 0.1j, 2 - 0.1j, 2 - 0.1j]), [(30, 0), (30, 45)])
    result = labctl.extract(path, "asymmetric")
    assert result.flags["mixed_polarization"].all()
    for wave in ("te", "tm"):
        assert result.parameters[f"n_{wave}30_phi0"].valid.all()
        assert not result.parameters[f"n_{wave}30_phi45"].valid.any()


def test_the_example_bench(tmp_path):
    content = example_content("bianisotropic")
    content["sweep"]["points"], content["simulation"]["time_scale"] = 21, 0
    result = labctl.run(save_yaml(tmp_path / "bench.yaml", content), out=tmp_path / "run")
    layer = content["simulation"]["layers"][0]
    layer |= {f"{x}_{a}": layer[x][i] for x in ("eps", "mu") for i, a in enumerate("xyz")}
    assert result.valid.all()
    assert errors_in_sd(result, {x: complex(layer.get(x, 0)) for x in result.parameters}).max() < 5


def test_one_certain_branch_settles_those_of_a_thick_absorber(tmp_path):
    content = yaml.safe_load((ROOT / "configs" / "absorber.yaml").read_text(encoding="utf-8"))
    band = {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 51}
    stack = {"frequencies": band, "poses": {"theta": [30]}, "layers": content["layers"]}
    exact = labctl.predict(save_yaml(tmp_path / "stack.yaml", stack))
    sweeps, sample = [(exact.s[0], {"theta": 30})], {"thickness": "63.5 mm"}
    result = labctl.extract(
        dataset(tmp_path, exact.frequency_hz, sweeps, sample=sample), "asymmetric"
    )
    for name in ("n_te30", "n_tm30"):  # it is nearly all foam, and the next branch is 0.4 away
        assert result.parameters[name].valid.all()
        assert abs(result[name].real - 0.95).max() < 0.15


def test_a_fit_from_a_rough_start_that_misses_the_data_is_not_valid():
    data = observe(F[:3], leaning(4 - 0.1j, 3 - 0.02j), 5e-3, POSES[:2], 2e-4)
    front = data.only(np.tile(np.arange(4) < 2, (4, 1)))
    front.observations[0].s[:, 2, 1] += 0.1
    assert extract_parameters(front, DIELECTRIC_TENSOR).flags["no_fit"].all()
