import numpy as np
import pytest
import yaml

import labctl
from labctl.data.schemas.stack_entries import StackPart
from labctl.extraction.dispersion.curves import orthonormal
from labctl.extraction.models import MODELS
from labctl.pipeline.fit_laws import curves_of, fit_laws, fitted, layer_text, misfits
from labctl.prediction.predict import predict_at
from tests.physics.stacks import invoked, stored
from tests.support import demo_with, lorentz, noisy, save_yaml

F = np.linspace(1e9, 20e9, 191)
G = F / 1e9
DECLARED = {each.name: each for model in MODELS.values() for each in model.declared}
SD = np.full(len(F), 2e-3 + 2e-3j)


def oscillator(delta, f0, width):
    return delta * f0**2 / (f0**2 - G**2 + 1j * width * G)


def fit_law(name, value):
    curves = curves_of((DECLARED[name],), F, value[:, None], SD[:, None])
    laws = fitted(curves)
    assert misfits(curves, laws)[0].is_small
    return sorted(laws.varying, key=lambda term: term.pole.hz), curves.pole_bounds(laws)


def pasted(folder):
    (entry,) = yaml.safe_load(layer_text(fit_laws(folder)))
    return StackPart.model_validate(entry)


@pytest.mark.parametrize(
    ("name", "value", "laws", "poles"),
    [
        ("eps", 2.1 + 0 * G, [], []),
        ("eps", 3 - 2j / G, ["conductivity"], []),
        ("eps", 5 + 70 / (1 + 1j * G / 17), ["debye"], [17]),
        ("eps", 3 + 4 / (1 + 1j * G / 2) + 2 / (1 + 1j * G / 15), ["debye"] * 2, [2, 15]),
        ("eps", 1 - 144 / (G**2 - 0.5j * G), ["drude"], [0.5]),
        ("mu_y", 1 + 0.3 * lorentz(G, 7.03, 0.05), ["lorentz"], [7.03, 0.05]),
        ("eps", 2 + oscillator(1, 6, 1) + oscillator(0.2, 13, 2), ["lorentz"] * 2, [6, 1, 13, 2]),
        ("kappa", -0.2 * 9 * G / (81 - G**2 + 0.5j * G), ["lorentz"], [9, 0.5]),
    ],
)
def test_fewest_poles_are_found_in_noise_and_can_be_pasted(tmp_path, name, value, laws, poles):
    terms, bounds = fit_law(name, noisy(value, 2e-3))
    assert [term.kind.law for term in terms] == laws
    found = np.array([pole for term in terms for pole in term.pole.hz])
    np.testing.assert_allclose(found / 1e9, poles, rtol=0.01)
    assert np.all(
        abs(found - 1e9 * np.array(poles))
        <= np.hstack([[], *(bounds.get(x.pole, []) for x in terms)])
    )

    key = name.split("_")[0]
    values = {"eps": 1, "mu": 1, "kappa": 0, key: noisy(value, 2e-3)}
    entry = getattr(pasted(stored(tmp_path / "result", F, values, "chiral", 2e-3)), key)
    np.testing.assert_allclose((entry if key == "kappa" else entry[0]).at(F), value, atol=0.01)


def test_the_reduced_equations_have_the_products_of_the_whole_projection():
    line = oscillator(1, 6, 1)
    values = noisy(np.column_stack([2 + line + 3 / (1 + 1j * G / 9), 1 + 0.2 * line]), 2e-3)
    curves = curves_of((DECLARED["eps"], DECLARED["mu"]), F, values, np.column_stack([SD, SD]))
    laws = fitted(curves)
    whole = (curves.rows @ laws.slopes(F)).real.reshape(curves.target.size, -1)
    np.testing.assert_allclose(curves.columns(laws.slopes(F)), whole)
    by_amplitude, by_pole = np.hsplit(whole, [len(laws.terms)])
    followed = orthonormal(by_amplitude)[0]
    assert by_pole.shape[1] == 3
    reduced = curves.reduced(laws.varying)
    few = np.column_stack([reduced.slopes(), reduced.residual])
    every = np.column_stack([followed @ (followed.T @ by_pole) - by_pole, laws.residual.ravel()])
    np.testing.assert_allclose(few.T @ few, every.T @ every, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(
    "name", [name for name, model in MODELS.items() if not (model.is_sheet or model.baseline)]
)
def test_printed_layer_has_the_matrix_of_every_model(tmp_path, name):
    model, line = MODELS[name], oscillator(0.1, 9, 2)
    # Off the diagonal a line may have either sign.
    values = {
        each.name: 2 + i + line if each.is_diagonal else -line / 2
        for i, each in enumerate(model.declared)
    }
    layer = pasted(stored(tmp_path / "r", F, values, name)).at(F)
    truth = model.medium(np.transpose(list(values.values())))
    np.testing.assert_allclose(layer.medium.matrix(), truth.matrix(), atol=1e-5)


def test_polders_off_diagonal_entry_is_one_line(tmp_path):
    mu_xy = 5j * G / ((9 + 0.03j * G) ** 2 - G**2)
    values = {"eps": 12, "mu": 1, "mu_xy": mu_xy}
    law = pasted(stored(tmp_path / "r", F, values, "gyrotropic")).mu_xy
    assert len(law.lorentz) == 1
    np.testing.assert_allclose(law.at(F), mu_xy, atol=1e-4)


def test_weak_line_counts_where_the_deviations_are_mere_noise():
    value = 2 + oscillator(1, 6, 1) + oscillator(0.0012, 14, 3)
    assert len(fit_law("eps", noisy(value, 2e-3))[0]) == 2


def test_systematic_error_within_the_deviations_earns_no_pole():
    assert not fit_law("eps", noisy(2 + 2e-3 * np.exp(1j * G), 3e-4))[0]


def test_uncertain_and_invalid_points_do_not_pull(tmp_path):
    value, sd = 5 + 7 / (1 + 1j * G / 6), np.where(G > 15, 1.0, 1e-3)
    value = value + np.where(G > 15, 0.8, 0) + np.where(np.arange(len(G)) < 20, 50, 0)
    (term,) = (
        pasted(stored(tmp_path / "r", F, {"eps": value}, sd=sd, invalid=range(20))).eps[0].debye
    )
    assert term.f0 == pytest.approx(6e9, rel=1e-4)


def test_anti_resonance_has_no_law_and_gives_no_layer(tmp_path):
    folder = stored(tmp_path / "r", F, {"eps": 3 - 0.1 * lorentz(G, 9, 0.5)})
    text = layer_text(fit_laws(folder, 2))
    assert "eps: no law fits" in text
    assert yaml.safe_load(text) is None


def test_constant_loss_is_named_as_not_causal(tmp_path):
    values = {"eps_t": 4.3 - 0.1j, "eps_z": 3}
    text = layer_text(fit_laws(stored(tmp_path / "r", F, values, "uniaxial-dielectric"), 1))
    assert "is not causal" in text
    assert yaml.safe_load(text)[0]["eps"] == ["4.3-0.1j", "4.3-0.1j", 3]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", "[]", "not the summary"),
        ("summary.json", '{"format": 2, "model": "dielectric"}', "upgrade"),
        ("summary.json", '{"format": 1, "model": "omega"}', "parameters.csv, line 1"),
        ("parameters.csv", "", "no valid point"),
    ],
)
def test_damaged_result_is_refused(tmp_path, name, text, message):
    (stored(tmp_path / "r", F, {"eps": 2}) / name).write_text(text)
    with pytest.raises(labctl.InputError, match=message):
        fit_laws(tmp_path / "r")


def test_demo_samples_line_comes_back_within_one_percent(tmp_path):
    assert invoked("run", demo_with(tmp_path, {}), "--out", tmp_path / "run").exit_code == 0
    done = invoked("fit", tmp_path / "run")
    assert done.exit_code == 0
    layers = yaml.safe_load(done.stdout)
    entry = StackPart.model_validate(layers[0])
    for law in (entry.eps[2], entry.mu[1], entry.xi0):
        (line,) = law.lorentz
        assert (line.f0, line.gamma) == pytest.approx((10e9, 0.6e9), rel=0.01)

    truth = yaml.safe_load((tmp_path / "bench.yaml").read_text())["simulation"]["layers"]
    true, *others = (
        predict_at(save_yaml(tmp_path / "s.yaml", {"layers": each}), F[75:110], [(-55, 30)])
        for each in (truth, layers, [{"result": "run"}])
    )
    assert all(abs(s - true).max() < 0.01 for s in others)
