"""The driver whose commands stand in the config. The tests of every driver cover it too."""

from contextlib import closing, contextmanager

import pytest

import labctl
from instruments.errors import InstrumentError
from instruments.positioner import commands, controller, open_positioner
from instruments.positioner.command_table import Template
from instruments.sim import SimulatedAxis
from instruments.sim.faults import SimulatedFault
from instruments.sim.simple_controller import SimulatedSimpleController
from labctl.bench.config import Config, ConfigFile
from labctl.bench.events import Notice, Request
from labctl.bench.planning.forecast import warnings
from labctl.bench.running.runner import acquire
from labctl.console.setup_fields import settings
from labctl.console.setup_file import Setup
from labctl.errors import InputError
from tests.benches import Person, Watcher, example, rigged
from tests.instruments.clock import connection_to, wait_until
from tests.instruments.scripted import Scripted, plain_fault
from tests.support import errors_in_sd, save_yaml

LEAST = {
    "move": "MOV {axis} {target:.3f}",
    "position": "POS? {axis}",
    "position.reply": "=(.+)",
    "stop": "STP",
    "counts_per_degree": "1",
}
BUSY = {"busy": "ONT? {axis}", "busy.when": "=0"}


@contextmanager
def driven(stage, table, time_scale=0, **variant):
    with (
        SimulatedSimpleController({1: stage}, time_scale=time_scale, **variant) as simulator,
        Scripted(behind=simulator.resource) as wire,
        closing(open_positioner("commands", connection_to(wire, options=LEAST | table))) as driver,
    ):
        driver.prepare(1)
        yield driver, wire, simulator


def with_commands(folder, changes=(), **axis):
    content = example("own-controller")
    section = content["controllers"]["table"]["commands"] | dict(changes)
    content["controllers"]["table"]["commands"] = {k: x for k, x in section.items() if x}
    content["axes"]["turntable"] |= axis
    return save_yaml(folder / "bench.yaml", content)


def test_the_example_measures_its_sample_through_its_own_commands(tmp_path, caplog):
    caplog.set_level("DEBUG", "instruments.link")
    config = with_commands(tmp_path, {"enable": None})
    result = labctl.extract(acquire(config, tmp_path / "run", Watcher()))
    assert errors_in_sd(result, {"eps": 4.2 - 0.06j}).max() < 6
    assert "MOV 1 40.000" in caplog.text
    assert "SVO 1 1" not in caplog.text


def test_commands_that_the_simulator_lacks_are_said_not_to_be_tried(tmp_path):
    config = with_commands(tmp_path, {"stop": "HALT"})
    assert "are not tried" in warnings(Config.load(config))[0]
    assert acquire(config, tmp_path / "run", Watcher()).is_file()


@pytest.mark.parametrize(
    ("text", "target", "scale", "line"),
    [
        ("IA{axis}M{target:d},R", -0.4, 100, "IA2M0,R"),
        ("G {target:.2f}", -0.004, 1, "G 0.00"),
        ("G {target:+07d}", -0.0, 100, "G +000000"),
        ("G {target:+07d}", -1234.6, 100, "G -001235"),
        ("G {target}", 1e-7, 1, "G 0.000"),
        ("G {target}", 1.2e7, 100, "G 12000000"),
        ('{{"to": {target:.1f}}} %s $x', 5, 1, '{"to": 5.0} %s $x'),
    ],
)
def test_a_target_is_written_as_stated_and_never_as_minus_zero(text, target, scale, line):
    assert Template("move", text).filled("2", target, scale) == line


@pytest.mark.parametrize(
    ("changes", "axis", "message"),
    [
        ({"stop": None}, {}, "commands.stop: this command is missing"),
        ({"position": None}, {}, "commands.position: this command is missing"),
        ({"move": "MOV {axis}"}, {}, "commands.move: this needs the target"),
        ({"move": "MOV {axis} {target.real}"}, {}, "cannot be filled in"),
        ({"move": "MOV {axis} {target*2}"}, {}, "cannot be filled in"),
        ({"move": "MOV {axis} {target!r}"}, {}, "cannot be filled in"),
        ({"move": "MOV {axis} {}"}, {}, "cannot be filled in"),
        ({"move": "MOV {axis} {target:{axis}}"}, {}, "cannot write {target}"),
        ({"move": "MOV {axis} {target:.1e}"}, {}, "cannot write {target}"),
        ({"move": "MOV {axis} {target"}, {}, "a brace has no partner"),
        ({"move": "MOV {target}"}, {}, "commands.position: write {axis} both here and in move"),
        ({"stop": "STP\nMOV 1 0"}, {}, "commands.stop: write one line"),
        ({"stop": {"axis": None}}, {}, "commands.stop: .* braces in quotes"),
        ({"busy": "ONT?"}, {}, "commands.busy.when: this is missing"),
        ({"busy": {"ask": "ONT?", "if": "0"}}, {}, "busy.if: unknown key; busy takes ask and when"),
        ({"busy": {"ask": "ONT?", "when": "*"}}, {}, "busy.when: not a regular expression"),
        ({"position": {"ask": "P {axis}", "reply": "="}}, {}, "reply: put the number in"),
        ({"hom": "FRF"}, {}, "commands.hom: unknown key; did you mean home"),
        ({"counts_per_degree": "-1"}, {}, "counts_per_degree: cannot use '-1'"),
        ({"counts_per_degree": None}, {}, "turntable.controller: .* lack counts_per_degree"),
        ({"home": None}, {}, "turntable.home: the controller's commands have no home"),
        ({"move": "M {target}", "position": "P", "home": "H"}, {"axis": 2}, "name no axis"),
    ],
)
def test_a_fault_in_the_table_is_named_with_its_line(tmp_path, changes, axis, message):
    with pytest.raises(InputError, match=rf"bench.yaml, line \d+: .*{message}"):
        Config.load(with_commands(tmp_path, changes, **axis))


def test_the_consoles_setup_keeps_the_commands_for_a_new_address(tmp_path):
    setup = Setup(file := ConfigFile.load(with_commands(tmp_path)), settings())
    saved = Config.load(setup.save(setup.values | {"axes.turntable.resource": "COM4"}))
    (controller,) = saved.controllers.values()
    assert controller.resource == "ASRL4::INSTR"
    assert controller.commands == file.config.controllers["table"].commands


def test_no_other_driver_takes_commands(tmp_path):
    with pytest.raises(InputError, match="only the driver commands reads this"):
        Config.load(with_commands(tmp_path), {"controllers.table.driver": "zaber"})


def test_with_no_query_for_it_the_end_of_a_move_is_seen_from_the_position(monkeypatch):
    monkeypatch.setattr(commands, "_STILL_S", 0.05)
    with driven(stage := SimulatedAxis(), {}, time_scale=0.2) as (driver, _, simulator):
        assert driver.move(1, 15, 1.0) == 15
        assert not stage.moving
        simulator.faults.add(SimulatedFault.RUNAWAY)
        with plain_fault("ran away"):
            driver.move(1, 20, 0.01)
        wait_until(lambda: not stage.moving)


def test_a_stepper_that_acknowledges_counts_in_steps_and_keeps_its_zero():
    table = BUSY | {"move": "MOV {axis} {target:d}", "counts_per_degree_1": "80"}
    table |= {"acknowledge": "OK"}
    stage = SimulatedAxis(position=10)
    with driven(stage, table, scale=80, acknowledges=True) as (driver, wire, simulator):
        assert driver.resolution(1) == 1 / 80
        assert driver.move(1, -0.001, 0.02) == stage.position == 0
        driver.stop()
        driver.prepare(1)
        assert driver.move(1, 2.5, 0.02) == stage.position == 2.5
        assert "MOV 1 200" in wire.heard
        simulator.faults.add(SimulatedFault.ERROR_ENTRY)
        with plain_fault("MOV 1 400 was answered with '5 driver too hot'"):
            driver.move(1, 5, 0.02)


def test_a_restart_on_the_way_to_0_is_not_taken_for_the_arrival(monkeypatch):
    monkeypatch.setattr(controller, "_STARTING_S", 0.05)
    stage = SimulatedAxis(position=-40)
    with driven(stage, BUSY, time_scale=1) as (driver, wire, simulator):
        wire.script["ONT? 1"] = simulator.cut_power
        with plain_fault("restarted"):
            driver.move(1, 0, 0.02)


def test_another_instrument_is_refused_and_a_greeting_is_waited_out():
    table = LEAST | {"identify": "*IDN?", "identify.expect": "OUR TABLE", "boot_time": "0.2"}
    with Scripted() as board:
        board.greeting, board.script["*IDN?"] = b"OUR TABLE is ready\n", b"a power supply\n"
        with pytest.raises(InstrumentError, match="'a power supply' is not what is expected"):
            open_positioner("commands", connection_to(board, options=table))


def test_homing_that_the_board_ignores_has_the_reading_confirmed(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "_STARTING_S", 0.05)
    axes = {"turntable": (SimulatedAxis(position=30), {"home": True})}
    options = {"home": "HOME {axis}", "error": None, "error.expect": None}
    with rigged(
        tmp_path, "commands", axes, person := Person(), options, prepare=lambda x: x.cut_power()
    ) as bench:
        bench.stage.make_ready()
    assert "nothing was seen to move" in person.of(Notice)[0].text
    assert "only if you see the turntable at 0°" in person.of(Request)[0].instruction
