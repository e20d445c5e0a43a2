"""Each key of `simulation`, as the simulated analyser sees it."""

import numpy as np
import pytest

import labctl
from instruments.sim import Stimulus
from labctl.bench.config import Config
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.running.runner import acquire
from labctl.bench.virtual.scene import Scene
from labctl.data.readers import read_data
from tests.benches import EPS, Watcher, small_bench
from tests.support import ROOT, C, airy, save_yaml

F = np.linspace(2e9, 6e9, 5)
K0 = 2 * np.pi * F / C
BEAM = {"waist": "200 mm"}
REAL = {"bench": "real", "beam": BEAM}
EMPTY, PLATE, SAMPLE = (Arrangement(x, "TE") for x in (Setup.EMPTY, Setup.PLATE, Setup.SAMPLE))


def scene_of(folder, motors=dict, **keys):
    content = small_bench()
    content["simulation"] |= {"drift": 0, **keys}
    config = Config.load(save_yaml(folder / "bench.yaml", content))
    scene = Scene(config, config.simulation, motors)
    scene.ports = 2
    return scene


def swept(scene, held, serial=None, **angles):
    """With the analyser's own calibration on, and hardly any noise."""
    scene.show(held, angles, serial)
    return scene(Stimulus(F, 1e-3, 0, 1, corrected=True)).corrected


def test_first_releases_sweeps_come_again():
    run = ROOT / "tests" / "release-1" / "unfinished-run"
    config = Config.load(run / "config.yaml")
    scene = Scene(config, config.simulation, dict)
    scene.ports = 2
    scene.show(Arrangement(Setup.LINE, "TE"), dict.fromkeys(("turntable", "roll", "arm"), 0.0), 0)
    waves = scene(Stimulus(config.sweep.frequency_hz, config.sweep.if_bandwidth, 0, 0.2))
    s = waves.scattered / np.einsum("fii->fi", waves.incident)[:, None]
    stored = read_data([run / "raw" / "line_theta0_phi0_TE.s2p"])[0].s
    np.testing.assert_allclose(s, stored, atol=1e-6)  # far inside the noise


@pytest.mark.parametrize(
    "name", ["release-2/crossed-run", "release-2/own-calibration-run", "release-2/shielding-run"]
)
def test_a_releases_config_gives_its_stored_sweeps(tmp_path, name):
    stored = ROOT / "tests" / name
    acquire(stored / "config.yaml", tmp_path / "run", Watcher())
    for path in (stored / "raw").iterdir():
        then, now = (read_data([x])[0].s for x in (path, tmp_path / "run" / "raw" / path.name))
        np.testing.assert_allclose(now, then, atol=2e-5, err_msg=path.name)  # the noise is 3e-4


def test_own_calibration_gives_the_slab_at_the_reference_plane(tmp_path):
    s, slab = swept(scene_of(tmp_path), SAMPLE), airy(F, 9e-3, EPS)
    np.testing.assert_allclose(s[:, 0, 0], slab[:, 0, 0], atol=0.01)
    np.testing.assert_allclose(s[:, 1, 0], slab[:, 1, 0] * np.exp(9e-3j * K0), atol=0.01)


def test_offset_and_tilt_move_the_sample_and_not_the_plate(tmp_path):
    true, moved = (scene_of(tmp_path, beam=BEAM, **x) for x in ({}, {"offset": "2 mm", "tilt": 1}))
    np.testing.assert_allclose(swept(moved, PLATE), swept(true, PLATE), atol=1e-5)
    change = np.exp(-4e-3j * K0 - (K0 * 0.2 * np.radians(1)) ** 2 / 2)
    expected = swept(true, SAMPLE)[:, 0, 0] * change
    np.testing.assert_allclose(swept(moved, SAMPLE)[:, 0, 0], expected, atol=4e-3)  # mismatch


def test_real_bench_has_a_beam_though_none_is_stated(tmp_path):
    stated = scene_of(tmp_path, bench="real", beam={"waist_wavelengths": 2})
    np.testing.assert_allclose(
        swept(scene_of(tmp_path, bench="real"), SAMPLE), swept(stated, SAMPLE)
    )


def test_what_misses_a_small_sample_passes_it(tmp_path):
    scene = scene_of(tmp_path, beam=BEAM, size="600 mm", layers=["metal"])
    passed = (swept(scene, SAMPLE) - swept(scene, PLATE))[:, 1, 0]
    np.testing.assert_allclose(passed, np.exp(-4.5), rtol=0.02)


def test_cable_flexes_by_the_stated_rms_only_when_the_arm_moves(tmp_path):
    scene, phases = scene_of(tmp_path, cable_flex=2), []
    for serial in range(100):
        swept(scene, EMPTY, arm=90)
        phases.append(np.angle(swept(scene, EMPTY, serial)[2, 1, 0], deg=True))
    assert np.std(np.diff(phases)) == pytest.approx(2, rel=0.2)
    assert np.angle(swept(scene, EMPTY)[2, 1, 0], deg=True) == pytest.approx(phases[-1], abs=1e-3)


def test_each_horn_turns_on_its_own_by_hand_or_by_motor(tmp_path):
    scene = scene_of(tmp_path)
    for horns, size in (("TE", 1), ("TE-TM", 0), ("TM", 1), ("TM-TE", 0)):
        passed = swept(scene, Arrangement(Setup.EMPTY, horns))[:, 1, 0]
        np.testing.assert_allclose(abs(passed), size, atol=0.02)
    motors = {"fixed_horn": 10.0, "arm_horn": 70.0, "line": 7.0}
    passed = swept(scene_of(tmp_path, lambda: motors), Arrangement(Setup.LINE, "TE"))[:, 1, 0]
    np.testing.assert_allclose(passed, 0.5 * np.exp(-7e-3j * K0), atol=5e-3)


@pytest.mark.parametrize(
    ("slip", "wanted", "left"),
    [
        ("missing_plate", PLATE, EMPTY),
        ("forgotten_sample", SAMPLE, EMPTY),
        ("unmoved_horn", Arrangement(Setup.LINE, "TE"), EMPTY),
        ("unturned_horns", Arrangement(Setup.EMPTY, "TE-TM"), EMPTY),
        ("unturned_sample", Arrangement(Setup.SAMPLE, "TE", turned_over=True), SAMPLE),
    ],
)
def test_slip_lasts_until_its_sweep_is_taken_again(tmp_path, slip, wanted, left):
    layers = [{"thickness": "3 mm", "eps": 6}, {"thickness": "6 mm", "eps": 2}]
    careful, careless = (scene_of(tmp_path, layers=layers, slips=x) for x in ([], slip))
    assert abs(swept(careful, wanted) - swept(careful, left)).max() > 0.1
    for serial, seen in ((1, left), (2, left), (2, wanted), (3, wanted)):
        np.testing.assert_allclose(swept(careless, wanted, serial), swept(careful, seen), atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tilt": 1, "beam": "plane-wave"}, "simulation.tilt: a plane wave cannot show"),
        ({"beam": {"waist": "45 mm"}}, "simulation.beam.waist: 45 mm is under half a wavelength"),
        ({"offset": 0.1}, "simulation.offset: .* has no unit"),
        (REAL | {"beam": "plane-wave"}, "simulation.beam: real horns send no plane wave"),
        ({"ringing": "-30 dB"}, "simulation.ringing: only a real bench"),
        ({"screen": True, "beam": BEAM}, "simulation.screen: only a real bench"),
        (REAL | {"screen": True}, "simulation.screen: .* add sample.size"),
        (REAL | {"room_echo": "54 dB"}, "simulation.room_echo: 54 dB is too strong"),
        (REAL | {"room_echo": "0 dB"}, "simulation.room_echo: 0 dB is too strong"),
        (REAL | {"room_echo": 0.01}, "simulation.room_echo: .* has no unit"),
        ({"beam": {"distance": "6 mm"}}, "simulation.beam.distance: 6 mm is under"),
        ({"slips": ["missing_plat"]}, "simulation.slips.*missing_plate"),
    ],
)
def test_bad_keys_are_refused_with_their_place(tmp_path, keys, message):
    with pytest.raises(labctl.InputError, match=message):
        scene_of(tmp_path, **keys)
