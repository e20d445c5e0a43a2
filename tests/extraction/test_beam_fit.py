"""Extraction through a focused beam, with a sample that is shifted, turned or tilted."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import labctl
from labctl.errors import InputError
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS
from labctl.measurement.observations import (
    GeometryUncertainty,
    Observation,
    Observations,
    Surroundings,
)
from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import IS_FRONT_REFLECTION, IS_TRANSMISSION, Incidence, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.network import move_planes
from labctl.physics.stack import METAL, Layer, Sheet, stack_s
from tests.extraction.test_asymmetric import by_abcd
from tests.support import (
    REFERENCE,
    X_BAND,
    airy,
    dataset,
    errors_in_sd,
    noisy,
    read_table,
    restated,
)

F = X_BAND[::2]
BEAM = Beam(0.045)
NOISE = 1e-4
CO_POLARIZED = np.kron(np.ones((2, 2)), np.eye(2)).astype(bool)
ENTRIES = {
    "floquet": CO_POLARIZED,
    "in-line": CO_POLARIZED & IS_TRANSMISSION,
    "bistatic": CO_POLARIZED & IS_FRONT_REFLECTION,
}
BENCH = [(0, "floquet"), (45, "in-line"), (45, "bistatic")]
ABSORBER = {"eps": 9 - 0.8j, "mu": 1.6 - 0.7j}


def measured(parts, poses=BENCH, beam=BEAM, shift=0.0, zero=0.0, tilt=0.0, f=F, **keys):
    """Return what the horns see of a stack, with the sample `shift` metres too far back."""
    depth, observations = sum(part.thickness for part in parts), []
    for seed, (theta, geometry) in enumerate(poses):
        true = theta + zero * (geometry == "in-line")
        s = beam_s(partial(stack_s, parts), beam, f, true, depth=depth, defocus=shift)
        # The air that the slab replaces is taken out at the stated angle.
        s = move_planes(s, Incidence.at(f, theta).kz - Incidence.at(f, true).kz, 0, depth)
        s = move_planes(s, Incidence.at(f, theta).kz, shift, -shift)
        if tilt:
            left = np.exp(-((wavenumber(f) * beam.radius(f) * np.radians(tilt)) ** 2) / 2)
            s = np.where(IS_TRANSMISSION, s, s * left[:, None, None])
        each = Observation(
            theta, 0, depth, noisy(s, NOISE, seed), ENTRIES[geometry], np.array(NOISE)
        )
        observations.append(replace(each, geometry=geometry))
    return Observations(f, tuple(observations), beam=beam, **keys)


def slab(thickness, **medium):
    return [Layer(Medium.of(**medium), thickness)]


def relative_errors(result, truth):
    return np.max(
        [abs(result[x] - value) / np.maximum(abs(value), 1) for x, value in truth.items()], axis=0
    )


@pytest.mark.parametrize("name", ["normal", "oblique", "omega", "full-wave"])
def test_the_reference_beams(name):
    folder = REFERENCE / f"beam-{name}"
    result, truth = labctl.extract(folder), read_table(folder / "truth.csv")[1]
    assert result.valid.all()
    assert np.quantile(relative_errors(result, truth), 0.9) < 1e-3
    assert np.mean(errors_in_sd(result, truth) < 2) > 0.9
    assert not any("plane wave" in each for each in result.assumptions)


@pytest.mark.parametrize(
    ("name", "key", "waist"),
    [("normal", "waist_wavelengths", 1.5), ("full-wave", "waist_m", 0.045)],
)
def test_an_unstated_waist_is_found(name, key, waist):
    result = labctl.extract(REFERENCE / f"beam-{name}", fit="beam", keys={"beam": None})
    found, sd = result.geometry[key]
    assert abs(found - waist) < 2 * sd < 0.2 * waist
    assert "waist" in result.parameters["eps"].budget


def test_a_waist_that_the_data_cannot_show_is_refused():
    with pytest.raises(InputError, match="do not determine the beam's waist"):
        labctl.extract(REFERENCE / "beam-oblique", fit="beam", keys={"beam": None})


def test_the_assumptions_give_the_true_size_of_a_beam_and_of_the_thickness():
    dielectric, parts = MODELS["dielectric"], slab(0.025, eps=2.05 - 6e-4j)
    poses = [(45, "in-line")]
    plane = measured(parts, poses, None)
    result = extract_parameters(plane, dielectric)
    focused = replace(measured(parts, poses, Beam(2, True)), beam=None)
    for other, sentence in zip(
        (focused, restated(plane, 1e-5)), result.assumptions[-2:], strict=True
    ):
        step = (extract_parameters(other, dielectric)["eps"] - result["eps"])[len(F) // 2]
        stated = float(sentence.split("ε′ by ")[1].split()[0])
        assert stated == pytest.approx(abs(step.real), rel=0.1)


def test_a_guide_has_no_note_on_a_plane_wave(tmp_path):
    s = airy(X_BAND, 3e-3, 2.5 - 0.01j, cutoff=6.557e9)
    keys = {"fixture": "WR-90", "uncertainty": {"thickness": "0.01 mm"}}
    path = dataset(tmp_path, X_BAND, [(s, {})], sample={"thickness": "3 mm"}, **keys)
    sentences = " ".join(labctl.extract(path, "dielectric").assumptions)
    assert "plane wave" not in sentences
    assert "0.01 mm" not in sentences


@pytest.mark.parametrize("model", MODELS.values(), ids=lambda model: model.name)
def test_every_model_is_fitted_through_the_beam(model):
    sizes = np.sqrt(np.arange(len(model.declared)) + 2) % 1
    values = np.where(model.diagonal, 1.2 + sizes - 0.05j, 0.2 * sizes)
    values = values + 300 if model.name == "sheet" else values / (50 if model.is_sheet else 1)
    part, f = model.part(values)(4e-3 * (not model.is_sheet)), F[::2]
    observations = []
    for theta, phi in [(0, 0), (40, 0), (40, 90)]:
        s = noisy(beam_s(part.s, BEAM, f, theta, phi, depth=part.thickness), 1e-5)
        whole = np.ones((4, 4), bool)
        observations.append(Observation(theta, phi, part.thickness, s, whole, np.array(1e-5)))
    result = extract_parameters(Observations(f, tuple(observations), beam=BEAM), model)
    assert result.valid.all()
    assert relative_errors(result, dict(zip(model.parameters, values, strict=True))).max() < 1e-3


@pytest.mark.parametrize(("thickness", "eps"), [(0.025, 2.05 - 6e-4j), (0.01, 9.8 - 1e-3j)])
def test_half_wave_points_settle(thickness, eps):
    truth = {"eps": eps, "mu": 1}
    data = measured(slab(thickness, **truth), BENCH[:1], f=np.linspace(8.2e9, 12.8e9, 401))
    result = extract_parameters(data, MODELS["isotropic"])
    assert result.valid.mean() > 0.97
    assert errors_in_sd(result, truth)[:, result.valid].max() < 5


def test_a_layer_on_metal_under_a_cover():
    cover, layer = Layer(Medium.of(3 - 0.05j), 2e-3), slab(2e-3, **ABSORBER)[0]
    data = measured([cover, layer, METAL], [(0, "bistatic"), (45, "bistatic")])
    around = Surroundings(lambda _: [cover], lambda _: [METAL], on_metal=True)
    data = data.changed(lambda each: replace(each, thickness=2e-3, surroundings=around))
    result = extract_parameters(data, MODELS["isotropic"])
    assert result.valid.mean() > 0.9
    assert errors_in_sd(result, ABSORBER)[:, result.valid].max() < 5


def test_a_shift_moves_the_oblique_reflections_of_its_own_mounting():
    data = measured(slab(2e-3, **ABSORBER), shift=2e-4)
    result = extract_parameters(data, MODELS["isotropic"])
    assert result.geometry["shift_m"][0] == pytest.approx(2e-4, abs=2e-6)
    assert relative_errors(result, ABSORBER).max() < 1e-3

    again = measured(slab(2e-3, **ABSORBER)).observations[2]
    data = replace(data, observations=(*data.observations[:2], replace(again, mounting="again")))
    assert relative_errors(extract_parameters(data, MODELS["isotropic"]), ABSORBER).max() < 1e-3


@pytest.mark.parametrize("beam", [BEAM, None])
@pytest.mark.parametrize("zero", [0.0, 0.4, -1.2])
def test_the_turntables_zero_is_found_and_not_invented(zero, beam):
    truth = {"eps": 2.6 - 0.02j}
    poses = [*BENCH, (-45, "in-line")]
    data = measured(slab(0.012, **truth), poses, beam, zero=zero)
    result = extract_parameters(data, MODELS["dielectric"])
    assert result.geometry.get("zero_degrees", (0,))[0] == pytest.approx(zero, abs=0.01)
    assert ("zero_degrees" in result.geometry) == bool(zero)
    assert relative_errors(result, truth).max() < 2e-4


def test_an_unstated_beam_or_a_slightly_wrong_thickness_is_not_taken_for_a_zero():
    data = measured(slab(0.006, eps=2.6 - 0.02j))
    for other in (replace(data, beam=None), restated(data, 2e-5)):
        assert "zero_degrees" not in extract_parameters(other, MODELS["dielectric"]).geometry


@pytest.mark.parametrize("key", ["tilt", "angle"])
def test_a_stated_tilt_covers_the_reflection_that_it_loses(key):
    stated = GeometryUncertainty(**{key: 1.0})
    data = measured(slab(2e-3, **ABSORBER), BENCH[:1], Beam(2.5, True), tilt=1, uncertainty=stated)
    result = extract_parameters(data, MODELS["isotropic"])
    assert np.median(relative_errors(result, ABSORBER)) > 0.02
    assert 0.3 < np.median(errors_in_sd(result, ABSORBER)) < 1


def test_a_waist_that_is_one_deviation_off_errs_by_one_deviation():
    truth = {"eps": 2.05 - 6e-4j}
    data = measured(slab(0.025, **truth), BENCH[1:2], uncertainty=GeometryUncertainty(waist=0.1))
    data = replace(data, beam=BEAM.scaled(1.1))
    result = extract_parameters(
        data.only(np.eye(4, k=-2, dtype=bool) & (np.arange(4) == 0)), MODELS["dielectric"]
    )
    assert np.median(errors_in_sd(result, truth)) == pytest.approx(1, abs=0.2)
    # TE and TM together show the waist.
    result = extract_parameters(data, MODELS["dielectric"])
    assert result.geometry["waist_m"][0] == pytest.approx(BEAM.waist, rel=0.005)


@pytest.mark.parametrize(("size", "is_noted"), [(3.7, True), (4.4, False)])
def test_the_samples_edge_is_in_the_budget_and_noted_above_minus_40_db(size, is_noted):
    data = measured(slab(0.025, eps=2.05), BENCH[:1], sample_size=size * BEAM.waist)
    result = extract_parameters(data, MODELS["dielectric"])
    budget = result.parameters["eps"].budget
    ratio = budget["edge"][0] / budget["noise"][0]
    np.testing.assert_allclose(ratio, np.exp(-(size**2) / 2) / NOISE, rtol=1e-6)
    assert any("misses the sample" in note for note in result.notes) == is_noted


def test_the_thickness_is_fitted_through_the_beam():
    data = restated(measured(slab(0.012, eps=2.6 - 0.02j), BENCH[:1]), 3e-4)
    found, sd = extract_parameters(data, MODELS["dielectric"], ["thickness"]).geometry[
        "thickness_m"
    ]
    assert abs(found - 0.012) < 4 * sd < 1e-5


def test_the_covariance_is_that_of_many_repeats():
    """One slab at 2000 frequencies that hardly differ, with a thickness that is off at random."""
    f, rng = np.linspace(10e9, 10.001e9, 2000), np.random.default_rng(1)
    errors = 2e-6 * rng.normal(size=len(f))
    s = np.zeros((len(f), 4, 4), complex)
    s[:, ::2, ::2] = noisy(airy(f, 2e-3 + errors, **ABSORBER), 3e-4)
    each = Observation(0, 0, 2e-3, s, s.any(axis=0), np.array(3e-4))
    data = Observations(f, (each,), uncertainty=GeometryUncertainty(thickness=2e-6), estimate=14)
    result = extract_parameters(data, MODELS["isotropic"])
    parts = np.stack([result["eps"], result["mu"]], axis=1).view(float)
    stated, seen = result.covariance[1000], np.cov(parts.T)
    sd = np.sqrt(stated.diagonal())
    np.testing.assert_allclose(stated / np.outer(sd, sd), seen / np.outer(sd, sd), atol=0.08)
    assert abs(stated[2, 3]) > 0.2 * sd[2] * sd[3]


TWO_LAYERS = [Layer(Medium.of(6 - 0.3j), 1.5e-3), Layer(Medium.of(2 - 0.02j), 2.5e-3)]
RESISTIVE = [Sheet(600), *slab(6e-3, eps=1.07 - 0.01j), Sheet(200), *slab(1e-3, eps=4.3 - 0.1j)]


@pytest.mark.parametrize("beam", [None, BEAM])
@pytest.mark.parametrize("parts", [TWO_LAYERS, RESISTIVE])
def test_each_angle_has_its_own_two_media(parts, beam):
    data = measured(parts, [(theta, "floquet") for theta in (0, 30, 60)], beam)
    result = extract_parameters(data, MODELS["asymmetric"])
    for theta in (0, 30, 60):
        s = stack_s(parts, Incidence.at(F, theta))
        for p, name in enumerate(("TE", "TM")):
            media = by_abcd(F, s[:, p::2, p::2], data.thicknesses[0], theta, name)
            truth = {f"{key}_{name.lower()}{theta}": value for key, value in media.items()}
            assert all(result.parameters[key].valid.all() for key in truth)
            assert relative_errors(result, truth).max() < 0.02
            assert errors_in_sd(result, truth).max() < 5


def test_two_media_without_the_back_reflection_are_not_valid():
    poses = [(0, "floquet"), (30, "in-line"), (30, "bistatic")]
    result = extract_parameters(measured(TWO_LAYERS, poses, None), MODELS["asymmetric"])
    assert result.parameters["mu_plus_te0"].valid.all()
    assert not result.parameters["mu_plus_te30"].valid.any()
    assert any("not valid for TE at 30°, TM at 30°" in note for note in result.notes)
