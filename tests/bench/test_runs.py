"""Whole runs on the virtual bench, through the real drivers."""

import json
import socket

import numpy as np
import pytest

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.driving.session import Bench
from labctl.bench.events import SweepSaved
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.running.runner import Run
from labctl.bench.virtual.scene import Scene
from labctl.data.readers import read_data
from tests.benches import Watcher, assert_is_demo, run
from tests.support import demo_truth, demo_with, errors_in_sd


@pytest.mark.parametrize("seed", range(2, 5))
def test_other_benches_give_the_demo_sample_with_honest_deviations(tmp_path, seed):
    assert_is_demo(run(tmp_path, {"simulation.seed": seed}))


def test_mounting_keys_and_negative_angles_keep_the_sign_of_xi0(tmp_path):
    changes = {
        "poses": [{"theta": 0, "phi": 90}, {"theta": -30}, {"theta": -50, "phi": 90}],
        "analyser.fixed_horn": {"te": 4, "tm": 1},
        "analyser.arm_horn": {"te": 2, "tm": 3},
        "controllers.second": {"driver": "newport-esp301", "resource": "simulated"},
        "axes.turntable.sense": -1,
        "axes.turntable.zero": 12.5,
        "axes.roll": {"controller": "second", "axis": 1, "limits": [-5, 95], "sense": -1},
    }
    assert_is_demo(run(tmp_path, changes))


def test_without_the_grid_the_sign_is_said_to_be_unknown(tmp_path):
    result = run(tmp_path, {"calibration.wire_grid": False})
    truth = demo_truth(result.frequency_hz)
    assert any("sign of xi0 is unknown" in note for note in result.notes)
    is_clear_of_zero = abs(result["xi0"]) > 3 * result.parameters["xi0"].re_sd
    assert is_clear_of_zero.any()
    assert result.flags["sign_unknown"][is_clear_of_zero].all()
    flipped = (result["xi0"] * truth["xi0"].conj()).real < 0
    errors = errors_in_sd(result, truth | {"xi0": truth["xi0"] * (1 - 2 * flipped)})
    assert errors[:, result.valid].max(initial=0) < 6
    assert np.mean(errors < 3) > 0.97


def test_plain_slab_at_normal_incidence_in_another_band(tmp_path):
    changes = {
        "model": "dielectric",
        "poses": [{"theta": 0}],
        "sweep": {"start": "26.5 GHz", "stop": "40 GHz", "points": 101, "averages": 2},
        "calibration.line_length": "2.2 mm",
        "sample.thickness": "25 mm",
        "simulation.layers": [{"thickness": "25 mm", "eps": "2.53-0.002j"}],
    }
    result = run(tmp_path, changes)
    assert abs(result["eps"] - (2.53 - 0.002j)).max() < 2e-3
    assert result.valid.all()


def test_echoes_that_fold_back_in_a_coarse_sweep_stay_within_the_deviations(tmp_path):
    result = run(tmp_path, {"sweep.points": 31})
    assert result.valid.mean() > 0.5
    assert errors_in_sd(result, demo_truth(result.frequency_hz))[:, result.valid].max() < 6


def test_a_person_is_asked_for_each_setup_once(tmp_path):
    asked, person = [], Watcher()
    person.ask = lambda request: asked.append(request.arrangement.setup)
    file = ConfigFile.load(demo_with(tmp_path, {}))
    with (
        Run(file, tmp_path / "run") as whole,
        Bench(file.config, person, asks_always=True) as bench,
    ):
        whole.carry_out(bench)
    assert asked == ["empty", "line", "empty", "grid", "plate", "sample", "empty"]
    assert_is_demo(labctl.extract(tmp_path / "run"))


@pytest.mark.parametrize(
    ("forgotten", "message"), [(Setup.PLATE, "the plate transmits"), (Setup.GRID, "the grid")]
)
def test_forgotten_standard_is_noticed(tmp_path, monkeypatch, forgotten, message):
    show = Scene.show

    def forgetful(self, held, *rest):
        show(self, Arrangement(Setup.EMPTY) if held.setup == forgotten else held, *rest)

    monkeypatch.setattr(Scene, "show", forgetful)
    with pytest.raises(labctl.InputError, match=message):
        run(tmp_path, {})


def test_interrupted_run_keeps_every_finished_sweep(tmp_path):
    def interrupt(event):
        if isinstance(event, SweepSaved) and event.done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, {}, Watcher(interrupt))
    sweeps = sorted((tmp_path / "run").rglob("*.s4p"))
    assert [len(read_data([path])[0].s) for path in sweeps] == [151] * 5
    assert len(json.loads((tmp_path / "run" / "run.json").read_text())["sweeps"]) == 5


@pytest.mark.parametrize("instrument", ["analyser", "controllers.stage"])
def test_unreachable_instrument_is_a_fault_that_leaves_no_folder(tmp_path, instrument):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held, but not listening
        resource = f"TCPIP0::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
        with pytest.raises(labctl.InstrumentError, match=resource):
            run(tmp_path, {f"{instrument}.resource": resource})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"poses": [{"theta": 0}, {"theta": 40}]}, "add an oblique y–z pose"),
        ({"poses": [{}, {"theta": 10}, {"theta": 40, "phi": 90}]}, "horn_clearance is 30°"),
        ({"axes.turntable.limits": [-30, 30]}, "takes the turntable to 40°"),
        ({"axes.roll.limits": [0, 90]}, "approach from below, takes the roll to -1°"),
        ({"axes.arm.axis": 1}, r"axes.arm.axis: another axis"),
        ({"axes.arm.controller": "stag"}, "did you mean stage"),
        ({"analyser.driver": "keysight"}, "did you mean keysight-pna"),
        ({"analyser.resource": "somewhere"}, "not a VISA resource"),
        ({"analyser.arm_horn": {"te": 1, "tm": 4}}, "a port of their own"),
        ({"sweep.stop": "12.4"}, "sweep.stop: '12.4' has no unit"),
        ({"sweep.stop": "5 GHz"}, "must be above start"),
        ({"calibration.line_length": "15 mm"}, "where TRL fails; use 7.28 mm"),
        (
            {"axes.fixed_horn": {"controller": "stage", "axis": 4, "limits": [-5, 95]}},
            "never turned",
        ),
        ({"axes.roll": None}, "needs the roll at .* controller: operator"),
        ({"analyser.arm_horn": "none"}, "for reflection only"),
        ({"analyser.write_termination": "NL"}, "write LF, CR, CRLF or NUL"),
        ({"expected": {"eps": "two"}}, "expected"),
        ({"calibration.reuse": "gone"}, "calibration.reuse: there is no run in"),
        ({"simulation": None}, "simulation: a simulated bench needs"),
    ],
)
def test_bad_config_is_refused_before_any_instrument_is_reached(tmp_path, changes, message):
    watcher = Watcher()
    with pytest.raises(labctl.InputError, match=f"bench.yaml.*{message}"):
        run(tmp_path, changes, watcher)
    assert watcher.events == []
    assert not (tmp_path / "run").exists()
