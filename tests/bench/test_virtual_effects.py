"""The effects of a real bench: their sizes, their delays, and the laws that they keep."""

from functools import cache

import numpy as np
import pytest

import labctl
from instruments.sim import Stimulus
from labctl.bench.config import Config, ConfigFile, examples_folder
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.virtual.axes import Stance
from labctl.bench.virtual.holder import Contents
from labctl.bench.virtual.real_path import RealPath
from labctl.bench.virtual.scene import Scene
from labctl.physics.medium import Medium
from labctl.physics.stack import METAL, Layer
from tests.support import C, airy

F = np.linspace(8.2e9, 12.4e9, 201)
TIMES = np.linspace(-6, 14, 801)  # ns
EPS = 2.6 - 0.02j
LENS, PLAIN = {"waist_wavelengths": 1.6}, {"distance": "600 mm"}
NONE = dict.fromkeys(("ringing", "horn_echo", "room_echo", "stand_echo", "higher_modes"), "none")
CONFIG = {
    "sample": {"thickness": "3 mm"},
    "model": "dielectric",
    "sweep": {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 201},
    "calibration": {"method": "grl", "plate_thickness": "3 mm"},
    "analyser": {"resource": "simulated", "fixed_horn": 1, "arm_horn": 2},
    "beam": LENS,
    "simulation": {"bench": "real", "drift": 0, "layers": [{"thickness": "3 mm", "eps": str(EPS)}]},
}


def config_of(**keys):
    return ConfigFile.of(CONFIG, {f"simulation.{key}": x for key, x in keys.items()}).config


def only(effect):
    return {key: x for key, x in NONE.items() if key != effect}


def swept(setup, corrected=False, serial=0, angles=None, **keys):
    """With hardly any noise, and with the switch terms taken out."""
    config = config_of(**keys)
    scene = Scene(config, config.simulation, dict)
    scene.ports = 2
    scene.show(Arrangement(setup, "TE"), angles or {}, serial)
    waves = scene(Stimulus(F, 1e-6, 0, 1, corrected))
    return waves.corrected if corrected else waves.scattered @ np.linalg.inv(waves.incident)


def path_of(**keys):
    simulation = config_of(**{"beam": LENS} | keys).simulation
    return RealPath(simulation, simulation.beam, simulation.size, 1)


@cache
def transform():
    window = np.kaiser(len(F), 9)
    return np.exp(2e-9j * np.pi * np.outer(TIMES, F)) * window / window.sum()


def peak(trace):
    """The time in ns and the level in dB of the strongest arrival."""
    response = abs(transform() @ trace)
    return TIMES[response.argmax()], 20 * np.log10(response.max())


@pytest.mark.parametrize("seed", range(3))
def test_horns_ring_in_reflection_and_transmission(seed):
    def arrival(**keys):
        plate, empty = (swept(x, seed=seed, **keys) for x in (Setup.PLATE, Setup.EMPTY))
        return (plate - empty)[:, 0, 0], empty[:, 1, 0]

    near = (TIMES > 0.7) & (TIMES < 2)
    for with_tail, without in zip(arrival(**only("ringing")), arrival(**NONE), strict=True):
        response = abs(transform() @ (with_tail / without - 1))[near]
        assert 0.97 < TIMES[near][response.argmax()] < 1.53
        assert -44 < 20 * np.log10(response.max()) < -32


def test_stand_reflects_early_whatever_the_holder_holds():
    path, bare = path_of(**only("stand_echo")), path_of(**NONE)
    plate = bare.s(Contents((METAL,)), F, Stance())[:, 0, 0]
    for contents in (Contents(), Contents((METAL,))):
        change = path.s(contents, F, Stance()) - bare.s(contents, F, Stance())
        time, level = peak(change[:, 0, 0] / plate)
        assert time == pytest.approx(-2e9 * 0.075 / C, abs=0.02)
        assert level == pytest.approx(-26, abs=1.5)
        assert abs(change[:, 2:]).max() < 1e-12


def test_room_echoes_come_late_and_follow_the_axes_and_the_holder():
    path, bare = path_of(**only("room_echo")), path_of(**NONE)
    thru = bare.s(Contents(), F, Stance())[:, 2, 0]

    def echoes(contents, *angles):
        stance = Stance(*angles)
        return (path.s(contents, F, stance) - bare.s(contents, F, stance))[:, 2, 0] / thru

    plate = Contents((METAL,))
    all_of_them = [echoes(Contents()), echoes(plate), echoes(plate, 40), echoes(plate, 40, 0, 100)]
    for each, before in zip(all_of_them, np.roll(all_of_them, 1, axis=0), strict=True):
        assert -58 < peak(each)[1] < -46
        assert abs(transform() @ each)[TIMES < 0.5].max() < 1e-5
        assert peak(each - before)[1] > -70
    np.testing.assert_allclose(echoes(Contents(), 40, 20), all_of_them[0], atol=1e-9)


@pytest.mark.parametrize("beam", [LENS, PLAIN], ids=["lens", "plain"])
@pytest.mark.parametrize("seed", range(4))
def test_bench_is_reciprocal_and_passive(beam, seed):
    random = np.random.default_rng(seed)
    path = path_of(seed=seed, beam=beam, size="250 mm", screen=bool(seed % 2))
    thickness, theta = 10 ** random.uniform(-4, -1.6), random.uniform(15, 60)
    layer = Layer(Medium.of([2, 3, 1.6], [1, 1.2, 1], xi0=-0.2, kappa=0.05), thickness)
    for contents in (Contents(), Contents((METAL,)), Contents((layer,), 1e-4, thickness, tilt=0.4)):
        for angles in ((0, 0, 0, 7e-3), (theta, 30, 0), (theta, 30, 180 - 2 * theta)):
            s = path.s(contents, F[::50], Stance(*angles))
            np.testing.assert_allclose(s, s.swapaxes(1, 2), atol=1e-9)
            assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1


@pytest.mark.parametrize("beam", [LENS, PLAIN, {"waist_wavelengths": 0.5}, {"distance": "75 mm"}])
def test_every_stance_gives_finite_sweeps(beam):
    path, slab = path_of(beam=beam, size="250 mm"), Layer(Medium.of(EPS), 3e-3)
    for contents in (Contents(), Contents((slab,), 0, 3e-3)):
        for angles in (
            (90, 0, 0),
            (90, 90, 0),
            (89, 90, 2),
            (80, 0, 20),
            (0, 0, 90),
            (180, 0, 170),
        ):
            with np.errstate(invalid="raise", divide="raise", over="raise"):
                assert abs(path.s(contents, F[::100], Stance(*angles))).max() < 1.5, angles


def error_after_own_calibration(**keys):
    wide = {"beam": {"waist_wavelengths": 40}}  # which is nearly a plane wave
    s, slab = swept(Setup.SAMPLE, corrected=True, **wide | keys), airy(F, 3e-3, EPS)
    return s[:, 1, 0] - slab[:, 1, 0] * np.exp(2j * np.pi * F / C * 3e-3), s[:, 0, 0] - slab[
        :, 0, 0
    ]


def test_own_calibration_removes_what_is_a_two_port_and_no_more():
    for error in error_after_own_calibration(room_echo=0, horn_echo=0):
        assert abs(error).max() < 1.5e-3  # its absorber reflects 1e-3
    left = error_after_own_calibration(room_echo=0)[1]
    late = abs(transform() @ left)[TIMES > 1.5].max()
    assert 2e-4 < late < 5e-3


def test_plain_horns_leak_past_a_bare_stand_and_hardly_through_a_screen():
    keys = {"beam": PLAIN, "size": "300 mm", "corrected": True}
    stand, screen = (swept(Setup.PLATE, screen=x, **keys)[:, 1, 0] for x in (False, True))
    assert -35 < peak(stand)[1] < -20
    assert abs(transform() @ screen)[abs(TIMES) < 0.5].max() < 2e-3


def test_drift_is_smooth_and_has_the_stated_rate():
    def phases(seed, serials):
        found = [swept(Setup.EMPTY, serial=x, seed=seed, drift=0.1)[100, 1, 0] for x in serials]
        return np.angle(found / found[0], deg=True)

    after_three_minutes = [phases(seed, (0, 6))[1] for seed in range(12)]
    assert np.sqrt(np.mean(np.square(after_three_minutes))) == pytest.approx(0.3, rel=0.35)
    course = phases(0, range(0, 24, 3))
    parabola = np.polyval(np.polyfit(range(8), course, 2), range(8))
    assert abs(course - parabola).max() < 0.1 * np.ptp(course)


def test_every_example_with_a_bench_has_a_real_one():
    paths = [x for x in examples_folder().iterdir() if "\nanalyser:" in x.read_text("utf-8")]
    assert {Config.load(path).simulation.bench for path in paths} == {"real"}


@pytest.mark.parametrize("driver", ["keysight-pna", "rohde-schwarz-zva", "anritsu-vectorstar"])
def test_extenders_reach_330_ghz(tmp_path, driver):
    keys = {
        "sweep": {"start": "220 GHz", "stop": "330 GHz", "points": 101},
        "calibration": {"plate_thickness": "1 mm", "line_length": "0.27 mm"},
        "analyser.driver": driver,
        "sample.thickness": "0.5 mm",
        "simulation.layers.1.thickness": "0.5 mm",
    }
    result = labctl.run(CONFIG, out=tmp_path, keys=keys)
    assert np.median(abs(result["eps"] - EPS)) < 0.02
