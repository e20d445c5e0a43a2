"""Slabs and lines whose faces differ, against the papers' own formulas."""

import numpy as np
import pytest
import yaml

import labctl
from labctl.extraction.uncertainty.budget import _gradient
from tests.support import (
    REFERENCE,
    ROOT,
    X_BAND,
    C,
    airy,
    between_planes,
    dataset,
    errors_in_sd,
    layered,
    lorentz,
    noisy,
    read_table,
)

TWO_LAYERS = [(1.5e-3, 2.2 - 0.01j, 1), 900 - 300j, (1e-3, 6 - 0.3j, 1)]
SAMPLE = {"thickness": "2.5 mm"}


def by_abcd(f, s, thickness, theta=0, polarization="TE"):
    """The published route, for a slab under half a wave thick."""
    (s11, s12), (s21, s22) = np.moveaxis(s, 0, -1)
    a = ((1 + s11) * (1 - s22) + s12 * s21) / (2 * s21)
    c = ((1 - s11) * (1 - s22) - s12 * s21) / (2 * s21)
    d = ((1 - s11) * (1 + s22) + s12 * s21) / (2 * s21)
    gamma_d = np.arccosh((a + d) / 2)
    n, eta = gamma_d / (2j * np.pi * f / C * thickness), (a - d) / (2 * c)
    found = {"n": n, "eta": eta}
    sin2, cos = np.sin(np.radians(theta)) ** 2, np.cos(np.radians(theta))
    for side, z in (("plus", np.sinh(gamma_d) / c + eta), ("minus", np.sinh(gamma_d) / c - eta)):
        mu = z * n / cos if polarization == "TE" else (n**2 + sin2) * z * cos / n
        found |= {f"z_{side}": z, f"mu_{side}": mu, f"eps_{side}": (n**2 + sin2) / mu}
    return found


def test_reference_slab_comes_back():
    result = labctl.extract(REFERENCE / "asymmetric")
    truth = read_table(REFERENCE / "asymmetric" / "truth.csv")[1]
    assert result.model == "asymmetric"
    assert max(abs(result[name] - value).max() for name, value in truth.items()) < 1e-6
    assert result.valid.all()


def test_both_media_for_te_and_tm_and_their_recomposition(tmp_path):
    sweeps = [
        (layered(X_BAND, TWO_LAYERS, 60, p), {"theta": 60, "polarization": p}) for p in ("TE", "TM")
    ]
    result = labctl.extract(dataset(tmp_path, X_BAND, sweeps, sample=SAMPLE), "asymmetric")
    for s, stated in sweeps:
        for name, value in by_abcd(X_BAND, s, 2.5e-3, **stated).items():
            suffix = stated["polarization"].lower()
            np.testing.assert_allclose(result[f"{name}_{suffix}60"], value, atol=1e-7)
    recomposed = [score for score in result.scores if score.basis == "recomposed"]
    assert len(recomposed) >= 6
    assert all(score.rms < 1e-9 and score.within == 1 for score in recomposed)


def test_swapping_the_ports_flips_u_and_eta(tmp_path):
    s = layered(X_BAND, TWO_LAYERS)
    plain, swapped = (
        labctl.extract(dataset(tmp_path, X_BAND, [(each, {})], sample=SAMPLE), "asymmetric")
        for each in (s, s[:, ::-1, ::-1])
    )
    for name, sign in {"eps": 1, "mu": 1, "n": 1, "u": -1, "eta": -1}.items():
        np.testing.assert_allclose(swapped[name], sign * plain[name], atol=1e-8)
    np.testing.assert_allclose(swapped["eps_plus"], plain["eps_minus"], atol=1e-8)


def test_derived_parameters_have_honest_deviations(tmp_path):
    s = layered(f := np.linspace(8e9, 12e9, 601), TWO_LAYERS)
    path = dataset(tmp_path, f, [(noisy(s, 1e-3), {})], sample=SAMPLE, noise=1e-3)
    errors = errors_in_sd(labctl.extract(path, "asymmetric"), by_abcd(f, s, 2.5e-3))
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=1)), 1, atol=0.12)


def test_loaded_microstrip_is_relative_to_the_line_in_air(tmp_path):
    """A section with twice the effective permittivity of the 50 Ω lines that feed it."""
    index = 126 / 50
    s = between_planes(X_BAND, airy(X_BAND, 3e-3 * index, 2), 7e-3 * index, 2e-3 * index)
    keys = {"fixture": {"microstrip": {"air_impedance": "126 ohm"}}, "offsets": ["7 mm", "2 mm"]}
    path = dataset(tmp_path, X_BAND, [(s, {})], sample={"thickness": "3 mm"}, **keys)
    result = labctl.extract(path, "asymmetric")
    for name, value in {"eps": 2 * index**2, "mu": 1, "u": 0, "z_plus": 2**-0.5 / index}.items():
        np.testing.assert_allclose(result[name], value, atol=1e-7)


def test_negative_index_is_where_the_criterion_says(tmp_path):
    f = np.linspace(2e9, 14e9, 301)
    eps, mu = 1 + 1.5 * lorentz(f, 7e9, 1e9), 1 + 0.6 * lorentz(f, 7.5e9, 0.8e9)
    path = dataset(
        tmp_path, f, [(airy(f, 4e-3, eps, mu), {})], sample={"thickness": "4 mm"}, noise=1e-9
    )
    result = labctl.extract(path, "asymmetric")
    criterion = -eps.real * mu.imag - mu.real * eps.imag
    np.testing.assert_allclose(result["criterion"], criterion, atol=1e-7)
    assert np.array_equal(result.flags["negative_index"], criterion < 0)
    assert np.array_equal(result["n"].real < 0, criterion < 0)


@pytest.mark.parametrize("model", ["nrw", "nrw-averaged"])
def test_baselines_are_the_textbook_formulas(tmp_path, model):
    s = layered(X_BAND, TWO_LAYERS)
    result = labctl.extract(dataset(tmp_path, X_BAND, [(s, {})], sample=SAMPLE), model)
    r, t = s[:, 0, 0], s[:, 1, 0]
    r = r if model == "nrw" else r * np.sqrt(s[:, 1, 1] / r)
    x = (r**2 - t**2 + 1) / (2 * r)
    face = np.where(abs(x + np.sqrt(x**2 - 1)) < 1, x + np.sqrt(x**2 - 1), x - np.sqrt(x**2 - 1))
    n = 1j * np.log((r + t - face) / (1 - (r + t) * face)) / (2 * np.pi * X_BAND / C * 2.5e-3)
    z = (1 + face) / (1 - face)
    np.testing.assert_allclose([result["eps"], result["mu"]], [n / z, n * z], atol=1e-7)
    assert max(score.rms for score in result.scores if score.entry == "S22 TE") > 0.01


def test_lis_absorber_has_its_index_at_each_angle(tmp_path):
    """Its seven layers are 8 wavelengths thick at 40 GHz, and show gain as one medium."""
    stack = yaml.safe_load((ROOT / "configs" / "absorber.yaml").read_text(encoding="utf-8"))
    f = np.linspace(1e9, 40e9, 391)
    prediction = labctl.predict(
        {
            "frequencies": {"start": "1 GHz", "stop": "40 GHz", "points": len(f)},
            "poses": {"theta": [30, 60]},
            "layers": stack["layers"],
            "equivalent": {"theta": [30, 60]},
        }
    )
    sweeps = [(noisy(s, 1e-3, i + 1), {"theta": 30 + 30 * i}) for i, s in enumerate(prediction.s)]
    path = dataset(tmp_path, f, sweeps, sample={"thickness": "63.5 mm"})
    result = labctl.extract(path, "asymmetric")
    for each in prediction.equivalent:
        n = result.parameters[f"n_{each.polarization.lower()}{each.theta:g}"]
        assert n.valid.mean() > 0.8
        assert abs(n.value - each.media["n"])[n.valid].max() < 0.01


def test_the_slopes_of_derived_values_are_not_lost_in_rounding_at_any_size():
    values = np.array([[2 - 1j, 3], [4e13, 1e13j]])
    slopes = _gradient(lambda x: np.column_stack([x, x.prod(axis=1)]), values)
    np.testing.assert_allclose(slopes[:, 2], values[:, ::-1], rtol=1e-6)
