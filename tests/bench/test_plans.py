"""What is planned for a config, and what is refused before anything moves."""

import pytest

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.planning import forecast
from labctl.bench.planning.planned_dataset import plan_dataset
from labctl.bench.planning.steps import Repeat, Setup
from labctl.bench.running.resume import reused_folder
from labctl.bench.running.runner import checked_plan
from tests.benches import example
from tests.support import ROOT, save_yaml


def planned(name, changes=None):
    file = ConfigFile.of(example(name), changes)
    steps = checked_plan(file)
    tasks = [text for is_task, text in forecast.schedule(file.config, steps).lines if is_task]
    return steps, tasks


@pytest.mark.parametrize(
    ("poses", "angles"),
    [
        ([0, 30], [(0, 0), (30, 0)]),
        ("0 to 10 by 5", [(0, 0), (5, 0), (10, 0)]),
        ({"start": 20, "stop": 0, "step": -20}, [(20, 0), (0, 0)]),
        ([0, {"theta": "30 to 40 by 10", "phi": 90}], [(0, 0), (30, 90), (40, 90)]),
        ({"theta": 40, "phi": [0, 90]}, [(40, 0), (40, 90)]),
    ],
)
def test_angles_take_lists_and_ranges(poses, angles):
    config = ConfigFile.of(example("in-line"), {"poses": poses}).config
    assert [(pose.theta, pose.phi) for pose in config.poses] == angles


def test_horns_are_crossed_one_at_a_time_and_only_where_the_sample_cross_polarizes():
    steps, tasks = planned("cross-polarized")
    assert list(dict.fromkeys(step.arrangement.horns for step in steps)) == ["TE", "TE-TM", "TM"]
    crossed = [x for x in steps if x.arrangement.is_crossed and x.setup == Setup.SAMPLE]
    assert {(x.theta, x.roll, x.arm) for x in crossed} == {(40, 90, 0), (40, 90, 100)}
    first, second = (task for task in tasks if "by 90°" in task)
    assert "Turn the port 2 horn by 90° to TM" in first
    assert "Turn the port 1 horn by 90° to TM" in second
    assert "port 1" not in first


def test_with_no_model_the_horns_are_crossed_both_ways():
    steps, _ = planned("cross-polarized", {"model": "none", "poses": [0]})
    assert {step.arrangement.horns for step in steps} == {"TE", "TE-TM", "TM", "TM-TE"}


@pytest.mark.parametrize("model", ["auto", "uniaxial-dielectric"])
def test_a_wire_grid_that_the_bench_cannot_use_and_the_model_does_not_need_is_left_out(model):
    asked = {"model": model, "calibration.wire_grid": True}
    assert planned("in-line", asked) == planned("in-line", {"model": model})
    warnings = forecast.warnings(ConfigFile.of(example("in-line"), asked).config)
    assert any("No cross-polarized sweep" in text and "axes.roll" in text for text in warnings)


def test_a_wire_grid_does_not_stop_the_reuse_of_a_run_with_parallel_horns(tmp_path):
    content = example("cross-polarized") | {"model": "auto", "poses": [0]}
    save_yaml(tmp_path / "config.yaml", content)
    (tmp_path / "run.json").write_bytes(next(ROOT.glob("tests/**/run.json")).read_bytes())
    save_yaml(tmp_path / "dataset.yaml", {"model": "none", "measurements": [{"file": "a.s2p"}]})
    file = ConfigFile.of(content, {"calibration.reuse": str(tmp_path)})
    assert {step.arrangement.horns for step in checked_plan(file)} == {"TE"}
    assert reused_folder(file) == tmp_path


def test_a_limit_on_the_axial_ratio_gets_its_crossed_sweeps_whatever_the_model():
    limit = {"quantity": "axial_ratio", "min": "20 dB", "polarization": "TM"}
    steps, _ = planned("cross-polarized", {"model": "dielectric", "limits": [limit]})
    assert "TM-TE" in {step.arrangement.horns for step in steps}


def test_with_motors_the_operator_only_loads_the_holder_and_each_thing_once():
    _, tasks = planned("motorised")
    assert not any("horn" in task for task in tasks)
    assert len(tasks) == 5
    assert [
        sum(f"Put in the {x}" in task for task in tasks) for x in ("wire", "metal", "sample")
    ] == [1] * 3


def test_the_line_is_asked_for_as_a_move_of_a_named_horn():
    assert "Move the port 2 horn back by 7.3 mm" in planned("manual")[1][2]


def test_the_back_is_shown_by_the_turntable_where_it_reaches_and_by_hand_otherwise():
    steps, tasks = planned("asymmetric", {"axes.turntable.limits": [-130, 75]})
    back = {(x.turntable, x.arm, x.arrangement.turned_over) for x in steps if x.is_back}
    assert back == {(30, 120, True), (-120, 60, False)}
    assert sum("back to front" in task for task in tasks) == 2
    assert not any(x.is_back for x in planned("asymmetric", {"model": "isotropic"})[0])


def test_references_are_repeated_after_the_arm_has_moved_at_no_cost_in_tasks():
    steps, tasks = planned("demo")
    repeats = [i for i, step in enumerate(steps) if step.repeat == Repeat.AFTER_MOVES]
    assert [steps[i].setup for i in repeats] == [Setup.EMPTY, Setup.PLATE]
    for i in repeats:
        visit = [x for x in steps[:i] if x.arrangement == steps[i].arrangement]
        first = next(n for n, x in enumerate(visit) if x.angles == steps[i].angles)
        assert any(x.arm != steps[i].arm for x in visit[first:])
    assert len(tasks) == 7


def test_the_dataset_names_every_sweep_and_nothing_of_the_simulation():
    file = ConfigFile.of(example("cross-polarized"))
    steps = checked_plan(file)
    text = str(plan_dataset(file, steps))
    assert len({step.file for step in steps}) == len(steps)
    assert all(step.file in text for step in steps)
    assert "lorentz" not in text


ABSORBS = {"quantity": "absorption", "min": 0.5}
LIMIT = {"quantity": "reflection_loss", "min": "20 dB"}


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("two-port", {"model": "chiral"}, "add calibration.wire_grid: true"),
        ("demo", {"model": "chiral", "calibration.wire_grid": False}, "wire_grid: true"),
        ("two-port", {"polarizations": "TE"}, "from TE alone; remove polarizations"),
        ("cross-polarized", {"axes.roll": None, "model": "chiral", "poses": [0]}, "add axes.roll"),
        ("in-line", {"back_reflection": True}, "back_reflection: this needs axes.arm"),
        ("in-line", {"model": "uniaxial", "poses": [40]}, "oblique reflection needs axes.arm"),
        ("in-line", {"sample.thickness": None}, "sample.thickness: this is missing"),
        ("in-line", {"calibration.plate_thickness": None}, "plate_thickness: this is missing"),
        ("in-line", {"analyser": {"resource": "simulated"}}, "Four ports are assumed"),
        ("in-line", {"poses": "0 to 60 by 0.01"}, "poses: these make 12002 measurements"),
        ("in-line", {"poses": "0 to 60 by 0.001"}, "poses.*step"),
        ("in-line", {"poses": [[40, 0]]}, "poses: write each pose as one angle"),
        ("in-line", {"poses": []}, "poses: the list is empty"),
        ("in-line", {"poses": [0, 95]}, r"poses\[2\].theta"),
        ("in-line", {"beam": {"waist": "10 mm"}}, "beam.waist: 10 mm is under half a wavelength"),
        ("in-line", {"beam": {"waist": 45}}, "beam.waist: '45' has no unit"),
        ("motorised", {"axes.line.limits": ["-2 mm", "5 mm"]}, "to 7.3 mm, outside its limits"),
        ("motorised", {"axes.arm_horn.limits": [-5, 45]}, "to 90°, outside its limits"),
        ("shielding", {"limits": [LIMIT]}, r"limits\[1\]: this run does not measure reflection"),
        ("in-line", {"limits": [LIMIT | {"theta": 30}]}, "not measure reflection.*axes.arm"),
        ("reflection", {"limits": [ABSORBS], "stack": {}}, "not measure transmission.*backing"),
        ("in-line", {"calibration.wire_grid": True, "model": "chiral"}, "add axes.roll"),
        ("in-line", {"calibration.wire_grid": True, "model": "none"}, "add axes.roll"),
        ("in-line", {"poses": "60 to 0 by 30"}, "step: must be negative"),
        ("in-line", {"poses.theta": 30}, "poses.theta: .* like poses.1.theta"),
        ("in-line", {"simulation.layers.0.eps": 3}, "like simulation.layers.1.eps"),
        ("in-line", {"analyser.arm_horn.te": 3}, "set analyser.arm_horn as a whole"),
        ("shielding", {"report_at": ["20 GHz"]}, "report_at"),
        ("shielding", {"model": "isotropic", "sample.thickness": "1 mm"}, "gives no reflection"),
        ("own-calibration", {"polarizations": ["TE", "TM"]}, "does not hold once a horn is turned"),
    ],
)
def test_a_refusal_names_what_to_add(name, changes, message):
    with pytest.raises(labctl.InputError, match=message):
        planned(name, changes)


def warnings(name, changes):
    return " ".join(forecast.warnings(ConfigFile.of(example(name), changes).config))


def test_spill_is_warned_of_at_40_db():
    """A disc of 4.29 waists is 40 dB down at its edge."""
    normal = {"poses": [0], "beam": {"waist": "50 mm"}}
    assert warnings("in-line", normal | {"sample.size": "216 mm"}) == ""
    assert "at least 215 mm" in warnings("in-line", normal | {"sample.size": "213 mm"})
    assert "At θ = 30° to 55°" in warnings("in-line", {"sample.size": "200 mm"})


def test_a_plate_of_the_samples_size_cancels_the_spill():
    assert warnings("arch", {}) == ""


def test_what_a_config_asks_for_in_vain_is_said():
    assert "write beam: {waist: 45 mm}" in warnings("manual", {"beam": None, "beam_waist": "45 mm"})
    assert "add axes.arm" in warnings("in-line", {"model": "asymmetric"})
    assert "wire_grid has no effect" in warnings("reflection", {"calibration.wire_grid": True})
