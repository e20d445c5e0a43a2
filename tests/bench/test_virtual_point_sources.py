"""Spreading and focused beams through the holder, against closed forms and direct integrals."""

import numpy as np
import pytest

from labctl.bench.virtual.axes import Stance, aims
from labctl.bench.virtual.gaussian_beam import beam_s
from labctl.bench.virtual.holder import Contents
from labctl.bench.virtual.point_sources import Beams, Edge, coupling
from labctl.physics.medium import Medium
from labctl.physics.stack import METAL, Layer
from tests.support import C, airy

F = np.linspace(8.2e9, 12.4e9, 4)
K0 = 2 * np.pi * F / C
WAIST = 0.9 * C / F
RANGE = K0 * WAIST**2 / 2
OMEGA = Layer(Medium.of([2, 1.3, 1.6], [1, 1.2, 1], xi0=-0.2, kappa=0.05), 6e-3)
PLATE = Contents((METAL,))


def s_of(contents, *stance, distance=0.6, waist=WAIST, edge=None):
    beams = Beams(F, (waist * np.ones(len(F)))[:, None], distance / 2)
    return coupling(contents, beams, aims(contents, Stance(*stance)), edge).reshape(-1, 4, 4)


def slab(eps, thickness):
    return Contents((Layer(Medium.of(eps), thickness),), depth=thickness)


def test_far_horns_follow_friis():
    gain = 2 * (K0 * WAIST) ** 2
    for distance in (10, 30):
        passed = s_of(Contents(), distance=distance)[:, 2, 0]
        np.testing.assert_allclose(abs(passed), gain / (2 * K0 * distance), rtol=1e-3)


def test_line_and_plate_lengthen_the_way_from_the_phase_centre():
    def longer(by):
        return np.exp(-1j * K0 * by) * (0.6 + 2j * RANGE) / (0.6 + by + 2j * RANGE)

    thru = s_of(Contents())[:, 2, 0]
    np.testing.assert_allclose(s_of(Contents(), 0, 0, 0, 0.05)[:, 2, 0] / thru, longer(0.05))
    s = s_of(Contents((METAL,), front=0.01, depth=0.003))
    np.testing.assert_allclose(s[:, 0, 0] / thru, -longer(0.02))
    np.testing.assert_allclose(s[:, 2, 2] / thru, -longer(-0.026))
    np.testing.assert_allclose(abs(s_of(PLATE, 40, 0, 100)[:, 2, 0] / thru), 1, atol=1e-3)


@pytest.mark.parametrize("theta", [0, 45])
@pytest.mark.parametrize(("eps", "thickness"), [(3, 1e-4), (2.6 - 0.02j, 3e-3), (2.05, 25e-3)])
def test_spreading_wave_through_a_slab_is_the_integral_of_its_plane_waves(theta, eps, thickness):
    """The integral runs over real directions, with the textbook slab and a horn polarized in y."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    off, around = np.meshgrid(0.65 * (nodes + 1), np.arange(48) * np.pi / 24, indexing="ij")
    u, v, c = np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), np.cos(off)
    cos, sin = np.cos(np.radians(theta)), np.sin(np.radians(theta))
    sx, sz = u * cos + c * sin, c * cos - u * sin
    ex, ey = -u * v / (1 + c) * cos - v * sin, 1 - v**2 / (1 + c)
    te = (ey * sx - ex * v) ** 2 / (sx**2 + v**2)
    angle = np.degrees(np.arccos(np.maximum(sz, 1e-3))).ravel()
    for i, f in enumerate(F[::3]):
        k0, rayleigh = K0[3 * i], RANGE[3 * i]
        wave = np.exp(1j * k0 * (0.6 + 2j * rayleigh) * (1 - c)) * np.sin(off) * weights[:, None]
        a, b = (airy(f, thickness, eps, 1, angle, x).reshape(*c.shape, 2, 2) for x in ("TE", "TM"))
        both = te[..., None, None] * a + (1 - te[..., None, None]) * b
        passed = (wave * both[..., 1, 0] * np.exp(1j * k0 * thickness * sz)).sum() / wave.sum()
        reflected = (wave * both[..., 0, 0]).sum() / wave.sum()
        thru = s_of(Contents())[3 * i, 2, 0]
        in_line = s_of(slab(eps, thickness), theta)[3 * i]
        assert in_line[2, 0] / thru == pytest.approx(passed, abs=4e-4)
        bistatic = s_of(slab(eps, thickness), theta, 0, 90)[3 * i, 2, 0]
        assert (bistatic if theta else in_line[0, 0]) / thru == pytest.approx(reflected, abs=4e-4)


@pytest.mark.parametrize("angles", [(0, 10, 0), (35, 50, 0), (35, 50, 110), (-145, 50, 110)])
@pytest.mark.parametrize("is_turned_over", [False, True])
def test_focused_sources_are_the_ideal_benchs_beam(angles, is_turned_over):
    parts = OMEGA, Layer(Medium.of(5 - 1j), 1e-3)
    contents = Contents(parts, 3e-4, 7e-3, is_turned_over, tilt=0.5, tilt_direction=40)
    expected = beam_s(contents, F, np.full(len(F), 0.07), angles, 5e-3)
    found = s_of(contents, *angles, 5e-3, distance=0, waist=0.07)
    np.testing.assert_allclose(found, expected, atol=4e-4)


def test_rim_passes_the_spilled_power_and_a_screen_stops_it():
    def passed(contents, edge):
        return s_of(contents, distance=0, waist=0.06, edge=edge)[:, 2, 0]

    np.testing.assert_allclose(passed(PLATE, Edge(0.18, 1)), np.exp(-4.5))
    np.testing.assert_allclose(passed(PLATE, Edge(0.18, 0)), 0)
    np.testing.assert_allclose(passed(Contents(), Edge(0.18, 1)), 1)
    np.testing.assert_allclose(passed(Contents(), Edge(0.18, 0)), 1 - np.exp(-4.5))


def test_wave_around_a_disc_comes_by_way_of_its_rim():
    around = s_of(PLATE, distance=6, edge=Edge(0.4, 1)) / s_of(Contents(), distance=6)[:, 2:3, :1]
    detour = 2 * (np.hypot(3, 0.2) - 3)
    pattern = np.exp(-2 * (0.2 / 3 * K0 * WAIST / 2) ** 2)
    np.testing.assert_allclose(around[:, 2, 0], pattern * np.exp(-1j * K0 * detour), atol=0.015)
