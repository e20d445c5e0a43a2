"""Every declared model goes through extraction, export, law fit and forecast."""

import numpy as np
import pytest
import yaml

import labctl
from labctl.bench.config import Config
from labctl.bench.planning.forecast import deviations
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import METASURFACES, MODELS, SHEET, Model, ModelParameter
from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from labctl.pipeline.fit_laws import fit_laws, layer_text
from labctl.report import write_result
from labctl.report.exports import EXPORTS
from tests.support import X_BAND, dataset, demo_with, errors_in_sd, noisy, observe, save_yaml

F = X_BAND[::4]
POSES = [{"theta": 0}, {"theta": 40}, {"theta": 40, "phi": 90}]


def passive_values(model):
    """Relaxing ε and μ, and couplings too weak to make the medium active."""
    relaxing = 1 / (1 + 1j * F / 15e9)
    if model.name in METASURFACES:
        own = np.arange(len(model.declared)) % 7 - 1.5 + relaxing[:, None]
        return 1e-3 * np.where(model.on_diagonal, own, 0.06 * relaxing[:, None])
    if model.is_sheet:
        return (200 * relaxing)[:, None]
    values = [
        1.2 + 0.3 * i + relaxing if each.is_diagonal else 0.06 * relaxing
        for i, each in enumerate(model.declared)
    ]
    return np.stack(values, axis=-1)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_extraction_export_law_fit_and_forecast(model, tmp_path):
    values = passive_values(model)
    part = model.part(values)(3e-3)
    exact = [part.s(Incidence.at(F, **pose)) for pose in POSES]
    sweeps = [(noisy(s, 1e-5, i), POSES[i]) for i, s in enumerate(exact)]
    sample = {} if model is SHEET else {"sample": {"thickness": "3 mm"}}
    result = labctl.extract(dataset(tmp_path, F, sweeps, **sample), model.name)
    assert result.valid.all()
    assert not {"gain", "nonreciprocal", "foster"} & result.flags.keys()
    assert errors_in_sd(result, dict(zip(model.parameters, values.T, strict=True))).max() < 6

    write_result(result, tmp_path / "out", ["touchstone"])
    if model.diagonal.all():
        assert all(EXPORTS[kind](result) for kind in ("cst", "hfss"))
    else:
        with pytest.raises(labctl.InputError, match=model.parameters[-1]):
            EXPORTS["cst"](result)
    if model is SHEET:
        return

    layers = yaml.safe_load(layer_text(fit_laws(tmp_path / "out", 1)))
    band = {"start": f"{F[0]} Hz", "stop": f"{F[-1]} Hz", "points": len(F)}
    stack = {"frequencies": band, "poses": POSES, "layers": layers}
    assert abs(labctl.predict(save_yaml(tmp_path / "stack.yaml", stack)).s - exact).max() < 1e-3

    rough = {key: law for key, law in layers[0].items() if key != "thickness"}
    forecast = deviations(Config.load(demo_with(tmp_path, {"model": model.name, "rough": rough})))
    assert tuple(forecast) == model.parameters
    assert all(0 < sd < 1 for sd in forecast.values())


@pytest.mark.parametrize("poses", [[(0, 0)], [(0, 0), (40, 0)], [(30, 0)]])
def test_ferrite_from_polders_tensor(poses):
    resonance, saturation = 3e9 + 0.05j * X_BAND, 4e9
    m = np.diag([13 - 0.01j] * 3 + [1] * 3) * np.ones((len(X_BAND), 1, 1))
    m[:, 3, 3] = m[:, 4, 4] = 1 + resonance * saturation / (resonance**2 - X_BAND**2)
    m[:, 3, 4] = 1j * X_BAND * saturation / (resonance**2 - X_BAND**2)
    m[:, 4, 3] = -m[:, 3, 4]
    data = observe(X_BAND, Medium.from_matrix(m), 3e-3, poses, 1e-3)
    result = extract_parameters(data, MODELS["gyrotropic"])
    assert (result.valid.all(), result.flags.keys() - {"half_wave"}) == (True, set())
    truth = {"eps": m[:, 0, 0], "mu": m[:, 3, 3], "mu_xy": m[:, 3, 4]}
    assert errors_in_sd(result, truth).max() < 5


@pytest.mark.parametrize(("tilt", "thickness"), [(0.3, 14e-3), (-0.8, 4e-3), (1.2, 22e-3)])
def test_uniaxial_slab_with_a_tilted_axis(tilt, thickness):
    axis, m = np.array([np.sin(tilt), 0, np.cos(tilt)]), np.eye(6, dtype=complex)
    m[:3, :3] = (3 - 0.02j) * np.eye(3) + (2.5 - 0.01j) * np.outer(axis, axis)
    data = observe(X_BAND, Medium.from_matrix(m), thickness, [(0, 0), (40, 0)], 1e-3)
    result = extract_parameters(data, MODELS["tilted-uniaxial"])
    assert result.valid.all()
    assert not {"gain", "nonreciprocal"} & result.flags.keys()
    truth = {"eps_x": m[0, 0], "eps_y": m[1, 1], "eps_z": m[2, 2], "eps_xz": m[0, 2]}
    assert errors_in_sd(result, truth).max() < 5


def test_a_model_that_is_only_declared_is_fitted():
    """A ferrite biased along y, which no other code knows of."""
    declared = (
        ModelParameter("a", "a", ((0, 0, 1), (1, 1, 1), (2, 2, 1))),
        ModelParameter("b", "b", ((3, 3, 1), (5, 5, 1))),
        ModelParameter("c", "c", ((3, 5, 1), (5, 3, -1))),
    )
    model, values = Model("mine", declared), np.array([6 - 0.1j, 0.9 - 0.02j, 0.3j])
    assert (model.is_reciprocal, model.period, model.signed) == (False, 180, "c")
    data = observe(F, model.medium(values), 3e-3, [(0, 0), (40, 0)], 1e-4)
    exact = slab_s(model.medium(values), 3e-3, Incidence.at(F, 40))
    assert abs(exact[:, 0, 0] - exact[:, 2, 2]).max() > 0.01
    result = extract_parameters(data, model)
    assert errors_in_sd(result, dict(zip("abc", values, strict=True))).max() < 5
