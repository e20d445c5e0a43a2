"""Surface susceptibilities, and wires with spatial dispersion."""

import numpy as np
import pytest
import yaml

import labctl
from labctl.data.schemas.stack_entries import StackPart
from labctl.extraction.branch.sheet_fit import _linear_inverse
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import BIANISOTROPIC_METASURFACE, METASURFACE, MODELS
from labctl.extraction.structures import takes_beta
from labctl.measurement.observations import Observation, Observations, Surroundings
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, Incidence, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.sheets import Metasurface, Nonlocal
from labctl.physics.stack import Layer, Sheet, Turned, stack_s
from labctl.report import result_texts
from tests.support import dataset, errors_in_sd, example_content, noisy, save_yaml

F = np.linspace(6e9, 14e9, 13)
POSES = [{"theta": 0}, {"theta": 40}, {"theta": 40, "phi": 90}]
SKEW = {"theta": 55, "phi": 25}
WAVE = Incidence.at(F, **SKEW)
PLASMA = 1 - 12e9**2 / (F**2 - 0.1e9j * F)


def measured(folder, parts, poses=POSES, **keys):
    exact = [stack_s(parts, Incidence.at(F, **pose)) for pose in poses]
    sweeps = [(noisy(s, 2e-4, i), poses[i]) for i, s in enumerate(exact)]
    return dataset(folder, F, sweeps, noise=2e-4, **keys)


def stored(result, folder):
    folder.mkdir()
    for name, text in result_texts(result).items():
        if name != "report.html":
            (folder / name).write_text("".join(text()), encoding="utf-8")
    return str(folder)


def predicted(folder, layers, poses=(SKEW,)):
    band = {"start": "6 GHz", "stop": "14 GHz", "points": len(F)}
    stack = {"frequencies": band, "poses": list(poses), "layers": layers}
    return labctl.predict(save_yaml(folder / "stack.yaml", stack)).s


def test_a_thin_slab_is_its_sheet():
    values, d = np.array([3 - 1j, 7, 2, 0.5, 4 - 2j, 1.5]), 1e-6
    chi = d * np.where([0, 0, 1, 0, 0, 1], 1 - 1 / values, values - 1)
    slab = Layer(Medium.of(list(values[:3]), list(values[3:])), d).s(WAVE)
    assert abs(slab[:, 1, 0]).min() > 1e-5
    assert abs(METASURFACE.part(chi)(d).s(WAVE) - slab).max() < 1e-9


def test_any_thin_slab_is_its_sheet():
    """To first order in the thickness, χ is the change of M once Ez and hz are eliminated."""
    random, d = np.random.default_rng(0), 1e-7
    m = 2 * np.eye(6) + 0.3 * (random.normal(size=(6, 6)) + 1j * random.normal(size=(6, 6)))
    # The fields outside are the tangential E and h, and the normal D and B.
    normal = np.diag([0, 0, 1, 0, 0, 1])
    chi = d * (m - np.eye(6)) @ np.linalg.inv(np.eye(6) - normal + normal @ m)
    slab = Layer(Medium.from_matrix(m), d).s(WAVE)
    assert abs(slab[:, :2, :2]).min() > 1e-7
    assert abs(Metasurface(Medium.from_matrix(chi), d).s(WAVE) - slab).max() < 1e-10


def coupled_sheet(seed):
    """All 21 susceptibilities [frequency, parameter] of two resonant particles in a cell."""
    random, chi = np.random.default_rng(seed), 1e-3 * np.eye(6, dtype=complex)
    for f0 in random.uniform(7e9, 13e9, 2):
        moment = random.normal(size=6) * [1, 1, 1, 1j, 1j, 1j]
        line = 3e-4 * f0**2 / (f0**2 - F**2 + 1e9j * F)
        chi = chi + line[:, None, None] * np.outer(moment, moment.conj())
    return BIANISOTROPIC_METASURFACE.values_of(Medium.from_matrix(chi))


def test_the_linear_inverse_is_exact_between_known_layers():
    model, chi = BIANISOTROPIC_METASURFACE, coupled_sheet(0)
    front, back = [Layer(Medium.of([3, 2, 4], kappa=0.2), 2e-3)], [Layer(Medium.of(4 - 1j), 5e-3)]
    parts, around = (
        [*front, model.part(chi)(3e-3), *back],
        Surroundings(lambda _: front, lambda _: back),
    )
    sweeps = [
        Observation(
            *pose,
            3e-3,
            stack_s(parts, Incidence.at(F, *pose)),
            np.ones((4, 4), bool),
            surroundings=around,
        )
        for pose in ((0, 0), (40, 0), (40, 90))
    ]
    assert abs(_linear_inverse(Problem(model, Observations(F, tuple(sweeps)))) - chi).max() < 1e-10


@pytest.mark.parametrize("substrate", [0, 1.5])
def test_coupled_sheet_is_named_fitted_and_predicted(tmp_path, substrate):
    model, chi, keys = BIANISOTROPIC_METASURFACE, coupled_sheet(1), {}
    parts = [model.part(chi)(0.0)]
    if substrate:
        parts.append(Layer(Medium.of(4.3 - 0.1j), substrate * 1e-3))
        keys["stack"] = {"back": [{"eps": "4.3-0.1j", "thickness": f"{substrate} mm"}]}
    path = measured(tmp_path, parts, **keys)
    assert any(model.name in note for note in labctl.extract(path, "metasurface").notes)
    result = labctl.extract(path, model.name)
    assert (result.valid.all(), dict(result.flags)) == (True, {})
    assert errors_in_sd(result, dict(zip(model.parameters, chi.T, strict=True))).max() < 5
    s = predicted(tmp_path, [{"result": stored(result, tmp_path / "out")}])
    assert abs(s - parts[0].s(WAVE)).max() < 5e-3


def test_normal_incidence_gives_the_tangential_susceptibilities(tmp_path):
    model, chi = BIANISOTROPIC_METASURFACE, coupled_sheet(2)
    result = labctl.extract(measured(tmp_path, [model.part(chi)(0.0)], POSES[:1]), model.name)
    known = {x: y for x, y in zip(model.parameters, chi.T, strict=True) if "z" not in x}
    assert [name for name, each in result.parameters.items() if each.valid.all()] == list(known)
    assert errors_in_sd(result, known).max() < 5


@pytest.mark.parametrize("name", ["sheet", "metasurface", "bianisotropic-metasurface"])
def test_the_other_time_convention_is_noticed(tmp_path, name):
    part = METASURFACE.part(np.array([5 - 0.5j, 3 - 0.2j, 1, 2 - 0.1j, 0.5, -1]) * 1e-3)(0.0)
    part = Sheet(20 - 300j * 1e10 / F) if name == "sheet" else part
    sweeps = [(noisy(part.s(Incidence.at(F, **x)), 2e-4, 0).conj(), x) for x in POSES]
    result = labctl.extract(dataset(tmp_path, F, sweeps), name)
    assert not result.valid.any()
    assert any("time_convention" in note for note in result.notes)


def test_an_impedance_is_an_electric_susceptibility():
    chi = FREE_SPACE_IMPEDANCE / (1j * wavenumber(F) * (200 + 90j))
    sheet = Metasurface(Medium.of([chi, chi, 0], 0))
    np.testing.assert_allclose(sheet.s(WAVE), Sheet(200 + 90j).s(WAVE), atol=1e-14)


def test_real_susceptibilities_lose_no_power():
    part = METASURFACE.part(np.array([9, -4, 2, 30, 1, -7]) * 1e-3 + 0j)(3e-3)
    s = Nonlocal(part, "y", 0.9).s(WAVE)
    assert abs(s.conj().mT @ s - np.eye(4)).max() < 1e-13


def test_perfect_wires_have_the_same_cutoff_in_every_plane():
    """The wave with E along the wires has kz² = k0²·cos²θ − kp², and the other is free."""
    eps, d = 1 - (12e9 / F) ** 2 + 1e-9j, 0.2
    wires = Nonlocal(Layer(Medium.of([eps, 1, 1]), d), "x", 1)
    passed = np.linalg.svd(wires.s(WAVE)[:, 2:, :2], compute_uv=False)
    assert abs(passed[:, 0] - 1).max() < 1e-6
    assert passed[:, 1].max() < 1e-9


@pytest.mark.parametrize(("seed", "substrate"), [(0, 0), (1, 1.5), (2, 6)])
def test_resonant_sheet_is_found_on_a_substrate_and_predicts(tmp_path, seed, substrate):
    random = np.random.default_rng(seed)
    f0, f = random.uniform(7e9, 13e9, 6), F[:, None]
    chi = 1e-3 * (random.uniform(-1, 3, 6) + f0**2 / (f0**2 - f**2 + 0.5e9j * f))
    parts, keys = [METASURFACE.part(chi)(0.0)], {}
    if substrate:
        parts.append(Layer(Medium.of(4.3 - 0.1j), substrate * 1e-3))
        keys["stack"] = {"back": [{"eps": "4.3-0.1j", "thickness": f"{substrate} mm"}]}
    result = labctl.extract(measured(tmp_path, parts, **keys), "metasurface")
    assert (result.valid.all(), dict(result.flags)) == (True, {})
    assert errors_in_sd(result, dict(zip(METASURFACE.parameters, chi.T, strict=True))).max() < 5
    s = predicted(tmp_path, [{"result": stored(result, tmp_path / "out")}])
    assert abs(s - parts[0].s(WAVE)).max() < 0.02


def test_turned_sheet_between_planes_keeps_both_in_a_stack(tmp_path):
    part = Turned(METASURFACE.part(np.array([5, 1, 1, 2, 0.5, -1]) * (1e-3 + 0j))(4e-3), 20)
    path = measured(tmp_path, [part], sample={"thickness": "4 mm"})
    result = labctl.extract(path, "metasurface")
    s = predicted(tmp_path, [{"result": stored(result, tmp_path / "out")}])
    assert abs(s - part.s(WAVE)).max() < 3e-3


def test_laws_of_a_wire_grid_are_a_part_of_a_stack(tmp_path):
    chi = 6e-3 * (PLASMA - 1)
    part = Nonlocal(Metasurface(Medium.of([0, chi, 0], [-5e-4, 0, -5e-4])), "y", 0.9)
    path = measured(tmp_path, [part], **{"nonlocal": "y"})
    result = labctl.extract(path, "metasurface", fit="law")
    assert "no_law" not in result.flags
    assert abs(predicted(tmp_path, yaml.safe_load(result.layer)) - part.s(WAVE)).max() < 2e-3


@pytest.mark.parametrize("thickness", [3, 12])
def test_wire_slab_is_named_fitted_and_predicted(tmp_path, thickness):
    part = Nonlocal(Layer(Medium.of([PLASMA, 1.2, 1.1]), thickness * 1e-3), "x", 0.95)
    path = measured(
        tmp_path,
        [part],
        [*POSES, {"theta": 30, "phi": 45}],
        model="biaxial",
        sample={"thickness": f"{thickness} mm"},
    )
    assert any("nonlocal: x" in note for note in labctl.extract(path).notes)
    result = labctl.extract(path, keys={"nonlocal": "x"})
    assert result.valid.all()
    assert errors_in_sd(result, {"eps_x": PLASMA, "beta": 0.95}).max() < 5
    folder = stored(result, tmp_path / "out")
    assert abs(predicted(tmp_path, [{"result": folder}]) - part.s(WAVE)).max() < 0.02

    # The result is also a known layer in front of another sample.
    (other := tmp_path / "other").mkdir()
    keys = {"sample": {"thickness": "2 mm"}, "stack": {"front": [{"result": folder}]}}
    path = measured(other, [part, Layer(Medium.of(3), 2e-3)], **keys)
    assert errors_in_sd(labctl.extract(path, "dielectric"), {"eps": 3}).max() < 5


@pytest.mark.parametrize("name", [x.name for x in MODELS.values() if takes_beta(x, "x")])
def test_every_model_with_that_axis_takes_beta(tmp_path, name):
    model = MODELS[name]
    values = np.where(model.diagonal, 1.3 - 0.01j, 0.05) * np.ones((len(F), 1))
    values[:, 0] = PLASMA
    part = Nonlocal(model.part(values / (50 if model.is_sheet else 1))(8e-3), "x", 0.9)
    path = measured(tmp_path, [part], sample={"thickness": "8 mm"}, **{"nonlocal": "x"})
    result = labctl.extract(path, name)
    assert result.valid.all()
    assert errors_in_sd(result, {"beta": 0.9}).max() < 5


@pytest.mark.parametrize("model", [None, "isotropic", "sheet", "uniaxial-x-dielectric", "none"])
def test_nonlocal_needs_a_model_with_that_axis(tmp_path, model):
    path = measured(tmp_path, [Sheet(200)], **{"nonlocal": "y"})
    with pytest.raises(labctl.InputError, match=r"nonlocal: .*a value of its own along y"):
        labctl.extract(path, model)


def test_a_sheet_has_no_thickness_to_fit(tmp_path):
    with pytest.raises(labctl.InputError, match="no thickness to fit"):
        labctl.extract(measured(tmp_path, [Sheet(200)]), "metasurface", fit="thickness")


def test_the_keys_of_a_stack(tmp_path):
    s = predicted(tmp_path, [{"metasurface": {"chi_ee": ["2-0.1j mm", 0.001, "0.1 cm"]}}])
    assert abs(s - Metasurface(Medium.of([2e-3 - 1e-4j, 1e-3, 1e-3], 0)).s(WAVE)).max() < 1e-14
    s = predicted(tmp_path, [{"metasurface": {"chi_kappa_xy": "2 mm"}}])
    assert abs(s - Metasurface(Medium({(0, 4): -2e-3j, (4, 0): 2e-3j})).s(WAVE)).max() < 1e-14
    (warning,) = StackPart.model_validate({"metasurface": {"chi_ee": 2.4}}).warnings(F)
    assert "is in metres" in warning
    with pytest.raises(labctl.InputError, match="nonlocal and beta go together"):
        predicted(tmp_path, [{"metasurface": {"chi_ee": "2 mm"}, "beta": 1}])


def test_a_smaller_impedance_is_no_sign_of_another_reference(tmp_path):
    """A bare sheet fits any reference impedance alike, so a misfit is no evidence of one."""
    s = noisy(Sheet(-6e13j / F).s(Incidence.at(F)), 2e-4, 0)
    s[:, 2:, :2] *= np.exp(0.005j)
    result = labctl.extract(dataset(tmp_path, F, [(s[:, ::2, ::2], {})], noise=2e-4), "sheet")
    assert "misfit" in result.flags
    assert result.valid.all()


def test_a_ringing_grid_of_wires_on_a_bench_with_echoes(tmp_path):
    line = {"inf": -4e-3, "lorentz": {"delta": 4e-4, "f0": "9.5 GHz", "gamma": "50 MHz"}}
    layer = {"metasurface": {"chi_ee": [line, "1 mm", "1 mm"]}, "nonlocal": "x", "beta": 0.9}
    content = example_content("bianisotropic", is_real=True)
    content |= {"model": "metasurface", "nonlocal": "x", "sample": {}, "rough": layer}
    content["sweep"]["points"] = 151
    content["simulation"] |= {"layers": [layer], "time_scale": 0}
    result = labctl.run(save_yaml(tmp_path / "bench.yaml", content), out=tmp_path / "run")
    chi = StackPart.model_validate(layer).at(result.frequency_hz).part.medium.entries[0, 0]
    assert result.valid.mean() > 0.9
    assert errors_in_sd(result, {"chi_ee_x": chi, "beta": 0.9})[:, result.valid].max() < 4
