"""The focused beam against closed forms, and its quick paths against the general ones."""

from functools import partial

import numpy as np
import pytest

import labctl
from labctl.errors import InputError
from labctl.physics import beam as beam_module
from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import Incidence, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.network import cascade
from labctl.physics.sheets import PatchArray, TensorSheet
from labctl.physics.stack import METAL, Layer, Sheet, Turned, stack_s
from labctl.prediction.predict import save_prediction

F = np.linspace(8.2e9, 12.4e9, 7)
K0 = wavenumber(F)
BEAM = Beam(0.09)
AIR = Medium.of()
PTFE = Layer(Medium.of(2.05 - 6e-4j), 0.025)
STACK = {
    "frequencies": {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 41},
    "poses": [{"theta": (0, 45)}],
    "layers": [{"thickness": "25 mm", "eps": 2.05 - 6e-4j}],
}


@pytest.mark.parametrize("theta", [0, 35, -50])
def test_air_and_a_plate_read_as_for_a_plane_wave(theta):
    for part in (Layer(AIR, 0.02), METAL):
        s = beam_s(part.s, Beam(0.045), F, theta, 20, depth=part.thickness)
        np.testing.assert_allclose(s, part.s(Incidence.at(F, theta)), atol=1e-12)


def test_a_gap_between_the_waists_has_the_gouy_phase_and_loss():
    s = beam_s(Layer(AIR, 0.1).s, BEAM, F)
    expected = np.exp(-1j * K0 * 0.1) / (1 - 0.1j / (K0 * BEAM.waist**2))
    np.testing.assert_allclose(s[:, [2, 3], [0, 1]].T, [expected] * 2, atol=4e-4)


@pytest.mark.parametrize("waist", [0, 0.02])
def test_plain_horns_spread_as_a_spherical_or_a_gaussian_wave(waist):
    s = beam_s(Layer(AIR, 0.01).s, Beam(waist, distance=0.8), F)
    rayleigh = 1j * K0 * waist**2
    expected = np.exp(-1j * K0 * 0.01) * (0.8 + rayleigh) / (0.81 + rayleigh)
    np.testing.assert_allclose(s[:, 2, 0], expected, atol=4e-4)


def test_a_slab_between_plain_horns_brings_them_nearer():
    """Rays see a matched slab as d/n of air, so T gains D/(D − d + d/n)."""
    slab = Layer(Medium.of(2, 2), 0.012)
    s = beam_s(slab.s, Beam(0, distance=0.6), F, depth=0.012)
    gain = s[:, 2, 0] / slab.s(Incidence.at(F))[:, 2, 0]
    np.testing.assert_allclose(gain, 0.6 / (0.6 - 0.006), atol=4e-4)


def test_a_plate_behind_the_waist_loses_its_walk_off():
    """It moves the reflected beam sideways by x = 2·a·sinθ, which passes exp(−x²/2w²)."""
    s = beam_s(METAL.s, BEAM, F, 30, defocus=0.02)
    np.testing.assert_allclose(abs(s[:, 0, 0]), np.exp(-(0.02**2) / (2 * BEAM.waist**2)), atol=5e-4)


@pytest.mark.parametrize(("waist", "theta"), [(1.0, 0), (1.5, 0), (1.5, 40), (1.5, 60), (2.5, 70)])
def test_the_quadrature_has_converged(monkeypatch, waist, theta):
    solve = partial(beam_s, PTFE.s, Beam(waist, True), F, theta, depth=PTFE.thickness)
    usual = solve()
    monkeypatch.setattr(beam_module, "_ORDERS", ((np.inf, 15),))
    assert abs(usual - solve()).max() < 7e-4


def test_every_part_solves_many_planes_at_once_as_it_does_each():
    parts = [
        Sheet(300),
        Turned(Layer(Medium.of([2, 3, 4], 1.2, xi0=0.2), 2e-3), 15),
        TensorSheet(100, None),
        Layer(Medium.of(2, kappa=0.1), 1e-3),
        PatchArray(5e-3, 4e-3, 50, 1.1),
        PTFE,
        METAL,
    ]
    thetas, phis = np.array([[10.0], [55.0]]) + 0 * F, np.array([[20.0], [-70.0]]) + 0 * F
    together = stack_s(parts, Incidence(K0, np.sin(np.radians(thetas)), phis))
    for s, theta, phi in zip(together, thetas[:, 0], phis[:, 0], strict=True):
        np.testing.assert_allclose(s, stack_s(parts, Incidence.at(F, theta, phi)), atol=1e-12)


def test_uncoupled_parts_cascade_as_whole_matrices_do():
    parts = [PTFE, Sheet(200 - 80j), Layer(Medium.of(4 - 1j, 1.5, u=0.2), 2e-3), PTFE]
    wave = Incidence.at(F, 50)
    whole = parts[0].s(wave)
    for part in parts[1:]:
        whole = cascade(whole, part.s(wave))
    np.testing.assert_allclose(stack_s(parts, wave), whole, atol=1e-13)


def test_a_prediction_through_a_beam_extracts_back(tmp_path):
    plain, focused = (labctl.predict(STACK | x) for x in ({}, {"beam": {"waist": "45 mm"}}))
    assert abs(plain.s - focused.s).max() > 0.02
    save_prediction(focused, tmp_path)
    result = labctl.extract(tmp_path, "dielectric")
    assert result.valid.all()
    np.testing.assert_allclose(result["eps"], 2.05 - 6e-4j, atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beam": {"waist": "10 mm"}}, "beam.waist: 10 mm is under half a wavelength"),
        ({"beam": {"waist_wavelengths": 0.4}}, "under half a wavelength"),
        ({"beam": {"waist": 45}}, "has no unit"),
        ({"beam": "45 mm"}, "write the beam like"),
        ({"beam": {"waist": "45 mm", "waist_wavelengths": 2}}, "give either"),
        (
            {"frequencies": {"start": "1 GHz", "stop": "2 GHz", "points": 200001},
             "layers": [{"thickness": "1 mm"}] * 60},
            "layers: 60 layers at 200,001 points are too many",
        ),
    ],
)  # fmt: skip
def test_a_bad_stack_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        labctl.predict(STACK | keys)


@pytest.mark.parametrize("defocus", [0.05, -0.03])
def test_a_mirror_out_of_focus_has_the_gouy_phase_and_loss(defocus):
    """Seen from the front, a mirror at a behind the waist puts 2a between the two waists."""
    s = beam_s(METAL.s, BEAM, F, defocus=defocus)
    for port, gap in ((0, 2 * defocus), (2, -2 * defocus)):
        expected = -1 / (1 - 1j * gap / (K0 * BEAM.waist**2))
        np.testing.assert_allclose(s[:, port, port], expected, atol=4e-4)


def test_transmission_does_not_depend_on_the_place_along_the_beam():
    here, there = (beam_s(PTFE.s, BEAM, F, depth=PTFE.thickness, defocus=x) for x in (0, 0.05))
    np.testing.assert_allclose(there[:, 2, 0], here[:, 2, 0], atol=1e-5)
