"""Setting up a bench with no editor, and values that are typed but not yet used."""

import sys

import pytest
from textual import events

from labctl.bench.config import ConfigFile, demo_config, examples_folder
from labctl.console.setup_fields import SAVE_AS, serial_ports, settings
from labctl.console.setup_file import Setup
from labctl.errors import InputError
from tests.console.driving import asynchronous, console, small_config

TURNTABLE = {
    "axes.turntable.drive": "newport-esp301",
    "axes.turntable.resource": "simulated",
    "axes.turntable.limits": "-60, 60",
}


def new_setup():
    return Setup(ConfigFile.load(demo_config()), settings())


def saved(setup, folder, changes):
    values = setup.values | changes | {SAVE_AS: str(folder / "saved.yaml")}
    assert not setup.faults(values)
    return ConfigFile.load(setup.save(values))


def test_setup_opens_on_a_system_that_cannot_list_its_serial_ports(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", None)
    assert serial_ports() == []
    assert new_setup().values


@pytest.mark.parametrize("name", ["demo", "two-port", "manual", "reflection", "in-line"])
def test_what_is_not_changed_is_saved_as_it_was(tmp_path, name):
    (path := tmp_path / "own.yaml").write_bytes((examples_folder() / f"{name}.yaml").read_bytes())
    before = ConfigFile.load(path)
    setup = Setup(before, settings())
    assert saved(setup, tmp_path, {}).config == before.config
    # Each field, typed again with another spacing, must mean what it meant.
    retyped = {key: text.replace(", ", " ,  ") for key, text in setup.values.items()}
    assert saved(setup, tmp_path, retyped).config == before.config
    assert (tmp_path / "saved.yaml.old1").is_file()


def test_the_users_comments_outlast_a_change(tmp_path):
    before = demo_config().read_text(encoding="utf-8")
    before = before.replace("horn_clearance", "# Measured on 3 May.\nhorn_clearance")
    before = before.replace("points: 401", "points: 0401") + "fields: {Lot: '007', Dry: True}\n"
    (path := tmp_path / "own.yaml").write_text(before, encoding="utf-8")
    changes = {"axes.arm.limits": "-140, 140", "sweep.stop": "12 GHz"}
    file = saved(Setup(ConfigFile.load(path), settings()), tmp_path, changes)
    expected = before.replace("[-150, 150]", "[-140, 140]").replace("12.4 GHz", "12 GHz")
    assert file.path.read_text(encoding="utf-8") == expected


def test_a_real_bench_is_saved_with_comments_and_nothing_of_the_demo(tmp_path):
    arm = {key.replace("turntable", "arm"): text for key, text in TURNTABLE.items()}
    changes = {
        **TURNTABLE,
        **arm,
        "analyser.resource": "TCPIP0::vna.invalid::hislip0::INSTR",
        "axes.turntable.resource": "com4",
        "axes.arm.resource": "COM4",
        "axes.arm.axis": "2",
        "axes.arm.limits": "-10 to 140",
        "axes.roll.drive": "hand",
        "axes.roll.limits": "0, 90",
        "horn_clearance": "30",
        "poses": "0, 30 to 40 by 10, 40/90",
        "sample.name": "a: #b\t[c]",
    }
    file = saved(new_setup(), tmp_path, changes)
    config = file.config
    assert [each.resource for each in config.controllers.values()] == ["ASRL4::INSTR"]
    assert config.axes.roll.is_manual
    assert [(x.theta, x.phi) for x in config.poses] == [(0, 0), (30, 0), (40, 0), (40, 90)]
    assert config.sample.name == changes["sample.name"]
    assert config.simulation is config.beam is config.rough is None
    assert "# No axis is sent beyond its limits" in file.text


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        ({"sweep.start": "26.5"}, "sweep.start", "has no unit"),
        ({"sweep.points": "many"}, "sweep.points", "integer"),
        ({"analyser.resource": "vna"}, "analyser.resource", "not a VISA resource"),
        ({"analyser.arm_horn": "1"}, "analyser.arm_horn", "port of their own"),
        ({"calibration.method": "trl"}, "calibration.line_length", "TRL needs this"),
        ({"poses": "0, a"}, "poses", "'a' is not an angle"),
        ({"simulation.eps": "high"}, "simulation.eps", "not a number"),
        ({SAVE_AS: "run.json"}, SAVE_AS, ".yaml"),
        (TURNTABLE | {"axes.turntable.limits": ""}, "axes.turntable.limits", "missing"),
        (TURNTABLE | {"axes.turntable.drive": "newprt"}, "axes.turntable.drive", "no driver"),
        (TURNTABLE | {"axes.turntable.resource": ""}, "axes.turntable.resource", "missing"),
        (TURNTABLE | {"axes.turntable.options": "a: ["}, "axes.turntable.options", "name: value"),
        (TURNTABLE | {"analyser.resource": "GPIB0::16"}, "axes.turntable.resource", "must be real"),
    ],
)
def test_a_fault_is_shown_at_its_field(changes, key, message):
    setup = new_setup()
    faults = setup.faults(setup.values | changes)
    assert list(faults) == [key]
    assert message in faults[key]


def test_a_pose_that_the_bench_cannot_reach_is_not_saved(tmp_path):
    with pytest.raises(InputError, match="turntable"):
        saved(new_setup(), tmp_path, {"poses": "0, 30"})
    assert not list(tmp_path.iterdir())


@asynchronous
async def test_the_page_checks_holds_back_a_run_and_saves(tmp_path):
    path = small_config(tmp_path)
    before = path.read_bytes()
    async with console(path, tmp_path / "runs") as hands:
        await hands.press("f8")
        await hands.sees("VISA address")
        await hands.press("pagedown", "down", "down")
        await hands.sees("time gate needs")
        await hands.type("1")
        await hands.press("ctrl+s")
        await hands.sees("Nothing is saved yet")
        await hands.press("f5", "enter")
        await hands.sees("Nothing is started. The Setup page")
        await hands.press("f8", "pagedown", "down", "down")
        await hands.sees("time gate needs")
        await hands.type("201")
        await hands.until(lambda: hands.app.focused.value == "201")
        await hands.pilot.press("ctrl+s")
        await hands.until(lambda: hands.app.return_value == path)
    assert ConfigFile.load(path).config.sweep.points == 201
    assert path.with_name("bench.yaml.old1").read_bytes() == before


@asynchronous
async def test_a_thickness_typed_without_enter_is_used_or_holds_back_the_run(tmp_path):
    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        state = hands.state
        await hands.press("f3", "down")
        await hands.type("")
        for key in [*"3.35mm", "f4"]:  # in one burst, as a busy computer gets them
            hands.app.post_message(events.Key(key, key if len(key) == 1 else None))
        await hands.until(lambda: state.file.config.sample.thickness == 0.00335)
        await hands.idle()
        assert not state.unused

        await hands.press("f3", "down")
        await hands.type("4")
        await hands.sees("has no unit")
        await hands.press("f4", "enter")
        await hands.sees("Nothing is started. The Sample page")
        assert not state.activity
        await hands.press("f3")
        await hands.sees("has no unit")
        await hands.press("ctrl+r", "f4", "enter")
        await hands.until(hands.is_asked)


@asynchronous
async def test_help_opens_on_every_page_and_closing_it_is_no_stop(tmp_path):
    async with console(small_config(tmp_path), tmp_path / "runs") as hands:
        for number in range(1, 9):
            await hands.press(f"f{number}", "f9")
            await hands.sees(f"Help for the {hands.app.page.NAME} page")
            await hands.sees("Enter close")
            await hands.press("escape")
            await hands.sees("F9 help")
            assert not hands.state.is_stopped
