"""Setting up a bench with no editor, and values that are typed but not yet used."""

import re
import sys

import pytest
from textual import events

from labctl.bench.config import ConfigFile, demo_config, examples_folder
from labctl.console.setup_fields import SAVE_AS, serial_ports, settings
from labctl.console.setup_file import Setup
from labctl.data.schemas.documents import parse_value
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


@pytest.mark.parametrize("name", ["demo", "two-port", "manual", "reflection", "in-line", "radome"])
def test_what_is_not_changed_is_saved_as_it_was(tmp_path, name):
    (path := tmp_path / "own.yaml").write_bytes((examples_folder() / f"{name}.yaml").read_bytes())
    before = ConfigFile.load(path)
    setup = Setup(before, settings())
    assert saved(setup, tmp_path, {}).config == before.config
    # Each field, typed again with another spacing, must mean what it meant.
    retyped = {key: text.replace(", ", " ,  ") for key, text in setup.values.items()}
    assert saved(setup, tmp_path, retyped).config == before.config
    assert (tmp_path / "saved.yaml.old1").is_file()


def edited(folder, text, changes):
    """The text of a config after these fields are changed on the page."""
    (path := folder / "own.yaml").write_bytes(text.encode())
    setup = Setup(ConfigFile.load(path), settings())
    assert changes.keys() <= setup.values.keys()
    assert not setup.faults(setup.values | changes)
    assert setup.save(setup.values | changes) == path
    return path.read_bytes().decode()


def example(name):
    return (examples_folder() / f"{name}.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["demo", "shielding", "arch", "own-controller", "motorised"])
def test_one_change_leaves_every_other_byte(tmp_path, name):
    before = example(name).replace("format: 1\n", "").replace("\n", "\r\n")
    assert edited(tmp_path, before, {}) == before
    after = edited(tmp_path, before, {"sweep.points": "321"})
    assert after == re.sub(r"points: \d+", "points: 321", before)


OWN = """\
# Bench 2
---
Sample:
    name: "Panel: A"    # as on its label
    thickness: 8 mm
fields: { Lot: '007',    # of the resin
          Dry: True }
model: dielectric
estimate:    # none yet
sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 0401}
poses:
- 0     # normal
- 30    # oblique
# The standards are in drawer 3.
calibration:
    method: grl
    plate_thickness: 3 mm
    line_length: 7.3 mm    # for TRL
    # gate: 5 ns
beam:
    waist: 45 mm
# Borrowed until May.
analyser: {driver: copper-mountain, resource: simulated, fixed_horn: 1, arm_horn: 2}
controllers:
    Table:
        driver: newport-esp301
        resource: simulated    # on the rack
        baud_rate: 57600
        timeout: 20 s
        visa_library: "@ivi"
        write_termination: LF
    spare: {driver: newport-esp301, resource: simulated}
axes:
    turntable: &axis {controller: table, axis: 1, limits: [-70, 70]}
    roll: {<<: *axis, axis: 2}
horn_clearance: 30
simulation:
    layers:
    - {thickness: 8 mm, eps: 4.2-0.06j}
# The end.
"""
BOTH = ("axes.turntable.resource", "axes.roll.resource")


@pytest.mark.parametrize(
    ("changes", "old", "new"),
    [
        ({"sample.name": "B #7"}, '"Panel: A"    #', '"B #7"        #'),
        ({"poses": "0, 30, 45/60"}, "oblique\n", "oblique\n- {theta: 45, phi: 60}\n"),
        ({"poses": "0"}, "- 30    # oblique\n", ""),
        ({"poses": "30"}, "- 0     # normal\n", ""),
        ({"poses": "0, 15, 30"}, "normal\n", "normal\n- 15\n"),
        ({"calibration.method": "empty"}, "method: grl", "method: empty"),
        ({"calibration.wire_grid": "no"}, "for TRL\n", "for TRL\n    wire_grid: no\n"),
        ({"beam.waist": ""}, "beam:\n    waist: 45 mm\n", ""),
        ({"axes.roll.zero": "2"}, "axis: 2}", "axis: 2, zero: 2}"),
        ({"simulation.eps": "3"}, "4.2-0.06j", "3"),
    ],
)
def test_a_file_in_the_users_own_style_changes_only_where_it_must(tmp_path, changes, old, new):
    assert edited(tmp_path, OWN, changes) == OWN.replace(old, new)


def test_comments_inside_brackets_go_above_their_changed_section(tmp_path):
    before = OWN.replace("12.4 GHz, points", "12.4 GHz,  # X band\n        points")
    after = edited(tmp_path, before, {"sweep.points": "201"})
    assert after == OWN.replace("sweep:", "# X band\nsweep:").replace("0401", "201")


def test_a_controller_keeps_its_name_and_keys_at_a_new_address(tmp_path):
    real = {"analyser.resource": "GPIB0::16::INSTR"}
    after = edited(tmp_path, OWN, real | dict.fromkeys(BOTH, "COM3"))
    expected = OWN.replace("resource: simulated, fixed", "resource: GPIB0::16::INSTR, fixed")
    assert after.split() == expected.replace("simulated    #", "ASRL3::INSTR #").split()

    edited(tmp_path, after, {"axes.roll.resource": "COM4"})
    config = ConfigFile.load(tmp_path / "own.yaml").config
    table, own = (config.controllers[x.controller] for x in config.axes.named().values())
    assert config.axes.turntable.controller == "table"
    assert own == table.model_copy(update={"resource": "ASRL4::INSTR"}) != table


def test_a_change_to_an_anchor_does_not_reach_the_axis_that_merges_it(tmp_path):
    after = edited(tmp_path, OWN, {"axes.turntable.limits": "-170, 170"})
    axes = ConfigFile.load(tmp_path / "own.yaml").config.axes
    assert (axes.turntable.limits, axes.roll.limits) == ((-170, 170), (-70, 70))
    assert re.findall("#.*", after) == re.findall("#.*", OWN)


def test_the_plate_of_a_shield_has_its_field():
    setup = Setup(ConfigFile.load(demo_config()), fields := settings())
    plate = next(each for each in fields if each.key == "calibration.plate_thickness")
    assert all(
        plate.applies(setup.values | {"calibration.method": x}) for x in ("empty", "analyser")
    )


def test_a_path_is_rewritten_only_for_a_copy_in_another_folder(tmp_path):
    before = example("own-calibration").replace("method: analyser", "method: analyser, reuse: a")
    assert "reuse: a}" in edited(tmp_path, before, {"sweep.points": "321"})
    setup = Setup(ConfigFile.load(tmp_path / "own.yaml"), settings())
    assert saved(setup, tmp_path / "elsewhere", {}).reused_run == (tmp_path / "a").resolve()


def test_a_change_from_an_editor_is_not_overwritten(tmp_path):
    (path := tmp_path / "own.yaml").write_text(OWN, encoding="utf-8")
    setup = Setup(ConfigFile.load(path), settings())
    path.write_text(later := OWN.replace("-70", "-40"), encoding="utf-8")
    with pytest.raises(InputError, match="has been changed"):
        setup.save(setup.values)
    assert path.read_text(encoding="utf-8") == later


@asynchronous
async def test_a_fixed_axis_is_shown_as_fixed_and_can_be_changed(tmp_path):
    changes = {"axes.turntable.fixed": "15", "axes.arm.fixed": "150", "poses": "15"}
    after = ConfigFile.of(parse_value(edited(tmp_path, example("arch"), changes), "")).config
    assert (after.axes.turntable.fixed, after.axes.arm.fixed) == (15, 150)
    setup = Setup(ConfigFile.load(tmp_path / "own.yaml"), settings())
    assert setup.values["axes.arm.drive"] == "fixed"
    by_hand = {"axes.turntable.drive": "hand", "axes.turntable.limits": "0, 40"}
    assert saved(setup, tmp_path, by_hand).config.axes.turntable.is_turned_by_hand
    async with console(tmp_path / "own.yaml", tmp_path / "runs") as hands:
        await hands.sees("fixed at 150°")
        assert "by hand" not in hands.screen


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
        ({"poses": "30,45"}, "poses", "[30, 45] for several values, or 30.45"),
        ({"axes.arm.drive": "fixed"}, "axes.arm.fixed", "not an angle"),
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
