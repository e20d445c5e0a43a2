"""Every kind of bench, instrument and calibration, through a whole run."""

import shutil
from itertools import cycle, islice

import numpy as np
import pytest

import labctl
from instruments.sim.analysers import ANALYSERS
from instruments.sim.positioners import POSITIONERS
from labctl.bench.config import Config, ConfigFile
from labctl.bench.driving.session import Bench
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Request, SweepSaved
from labctl.bench.planning.steps import Setup
from labctl.bench.running.runner import acquire
from labctl.report import write_result
from tests.benches import EPS, Watcher, assert_is_demo, example, run, small_bench
from tests.support import demo_with, errors_in_sd, layered, save_yaml

EXAMPLES = {
    "two-port": {
        "eps_x": 2.4 - 0.02j,
        "eps_y": 3.1 - 0.03j,
        "eps_z": 2,
        "mu_x": 1.2 - 0.01j,
        "mu_y": 1,
        "mu_z": 0.9,
    },
    "in-line": {"eps_t": 4.2 - 0.06j, "eps_z": 3.5 - 0.04j},
    "manual": {"eps": 2.53 - 0.002j},
    "plain-horns": {"eps": 2.6 - 0.02j},
    "reflection": {"eps": 9 - 2.5j},
}


def assert_is_right(result, truth, tolerance):
    assert result.valid.mean() > 0.9
    errors = [abs(result[name][result.valid] / value - 1) for name, value in truth.items()]
    assert np.quantile(errors, 0.9, axis=1).max() < tolerance
    assert errors_in_sd(result, truth)[:, result.valid].max() < 6


def measure(folder, content, name="run", watcher=None):
    config = save_yaml(folder / f"{name}.yaml", content)
    return labctl.extract(acquire(config, folder / name, watcher or Watcher()))


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_benches(tmp_path, name):
    result = measure(tmp_path, example(name, is_real=True))
    assert_is_right(result, EXAMPLES[name], 0.02)
    assert result.verification is None or result.verification.passed


COUNT = max(len(ANALYSERS), len(POSITIONERS))
PAIRS = list(islice(zip(cycle(ANALYSERS), cycle(POSITIONERS)), COUNT))


@pytest.mark.parametrize(("analyser", "positioner"), PAIRS)
def test_every_instrument_completes_a_run(tmp_path, analyser, positioner):
    assert {pair[1] for pair in PAIRS} == set(POSITIONERS)
    assert_is_right(measure(tmp_path, small_bench(analyser, positioner)), {"eps": EPS}, 0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"calibration.method": "trm"},
        {"calibration.line_length": ["5 mm", "7.3 mm", "22 mm"], "sweep.points": 251},
    ],
)
def test_other_calibrations_of_four_ports(tmp_path, changes):
    assert_is_demo(run(tmp_path, changes))


@pytest.mark.parametrize("seed", [0, 1])
def test_magnetic_absorber_on_a_bench_with_an_arm_and_no_thru(tmp_path, seed):
    """The fit amplifies what little the single horns see of the other polarization."""
    content = small_bench() | {
        "model": "isotropic",
        "stack": {"backing": "metal"},
        "poses": [{}, {"theta": 55}],
    }
    content["sample"]["thickness"] = "2 mm"
    content["sweep"] = {"start": "8.2 GHz", "stop": "12.4 GHz", "points": 201}
    content["calibration"] = {"method": "plate", "plate_thickness": "3 mm", "gate": "2.8 ns"}
    content["polarizations"] = ["TE", "TM"]
    layer = {"thickness": "2 mm", "eps": "8-1j", "mu": "1.6-0.8j"}
    content["simulation"] = {"layers": [layer], "seed": seed}
    result = measure(tmp_path, content)
    for pose in result.poses:
        p = int(np.isnan(pose.measured[0, 0, 0]))
        true = layered(
            result.frequency_hz, [(2e-3, 8 - 1j, 1.6 - 0.8j)], pose.theta, ("TE", "TM")[p], True
        )
        assert abs(pose.measured[:, p, p] - true[:, 0, 0]).max() < 4e-3
    assert result.valid.mean() > 0.9
    assert (
        errors_in_sd(result, {"eps": 8 - 1j, "mu": 1.6 - 0.8j})[:, result.valid].max(initial=0) < 6
    )


def test_a_turned_horn_has_all_its_sweeps_before_it_is_turned_again(tmp_path):
    watcher = Watcher()
    measure(tmp_path, small_bench() | {"polarizations": ["TE", "TM"]}, watcher=watcher)
    settings = [event.step.arrangement.horns for event in watcher.of(SweepSaved)]
    assert settings == ["TE"] * 13 + ["TM"] * 13
    assert sum("Turn both horns" in event.instruction for event in watcher.of(Request)) == 1


def test_a_calibration_serves_the_next_sample_unless_the_settings_differ(tmp_path):
    content, watcher = small_bench(), Watcher()
    measure(tmp_path, content, "first")
    content["calibration"]["reuse"] = "first"
    content["simulation"]["layers"][0]["eps"] = 5
    assert_is_right(measure(tmp_path, content, "second", watcher), {"eps": 5}, 0.01)
    assert {event.step.setup for event in watcher.of(SweepSaved)} == {Setup.SAMPLE, Setup.EMPTY}
    assert len(watcher.of(SweepSaved)) == 4
    content["sweep"]["power"] = "-5 dBm"
    with pytest.raises(labctl.InputError, match=r"sweep\.power is not as it was"):
        measure(tmp_path, content, "third")
    assert not (tmp_path / "third").exists()


def test_a_known_layer_is_found_from_the_config_wherever_the_run_is(tmp_path):
    content = small_bench()
    write_result(measure(tmp_path, content, "known"), tmp_path / "known")
    content["stack"] = {"back": [{"result": "known"}]}
    content["rough"] = {"result": "known/parameters.csv"}
    content["simulation"]["layers"] = [{"thickness": "9 mm", "eps": 2}, {"Result": "known"}]
    config, folder = save_yaml(tmp_path / "bench.yaml", content), tmp_path / "runs" / "on_it"
    result = labctl.extract(acquire(config, folder, Watcher()))
    assert np.median(abs(result["eps"] - 2)) < 0.02
    assert acquire(config, folder, Watcher(), resume=True).is_file()

    moved = tmp_path / "elsewhere"
    shutil.unpack_archive(shutil.make_archive(moved, "zip", folder), moved)
    for gone in (folder, tmp_path / "known"):
        shutil.rmtree(gone)
    (moved / "raw" / "sample_theta40_phi0_R_TE.s2p").unlink()
    again = labctl.extract(acquire(moved / "config.yaml", moved, Watcher(), resume=True))
    assert abs(again["eps"] - result["eps"]).max() < 1e-3
    assert not any(str(tmp_path) in x.read_text(encoding="utf-8") for x in moved.glob("*.yaml"))


@pytest.mark.parametrize("misalignment", [-1.7, 0.4])
def test_zero_is_found_from_the_plate(tmp_path, misalignment):
    config = Config.load(demo_with(tmp_path, {"simulation.misalignment": misalignment}))
    with Bench(config, Watcher()) as bench:
        assert find_zero(bench) == pytest.approx(-misalignment, abs=0.03)


def test_overrides_are_kept_in_the_runs_copy_of_the_config(tmp_path):
    file = ConfigFile.load(
        save_yaml(tmp_path / "a.yaml", small_bench()), {"sample.name": "next: one"}
    )
    acquire(file, tmp_path / "run", Watcher())
    assert Config.load(tmp_path / "run" / "config.yaml") == file.config
