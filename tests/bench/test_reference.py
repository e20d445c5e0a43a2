"""No motor moves by a count that may be wrong. The simulated stages know their true angles."""

import json
import os
import threading
from functools import partial

import pytest

import labctl
from instruments import positioner
from instruments.errors import InstrumentError, PassingFault
from instruments.link import Link
from instruments.positioner import controller, grbl
from instruments.sim import SimulatedAxis
from instruments.sim.faults import SimulatedFault
from instruments.sim.positioners import POSITIONERS
from labctl.bench.driving import motor
from labctl.bench.driving.locks import instrument_lock
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Homing, Moved, Notice, Request, SweepSaved
from labctl.bench.running.runner import acquire
from labctl.errors import InputError
from tests.benches import EPS, Person, Watcher, rigged, served, small_bench
from tests.instruments.clock import wait_until
from tests.support import errors_in_sd

HOMING = ("newport-esp301", "newport-smc100", "thorlabs-apt", "zaber", "grbl")
LOST = "lost its reference|not homed|not enabled"


def decline():
    raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(controller, "_POLL_S", 0.002)
    monkeypatch.setattr(controller, "_PROGRESS_POLL_S", 0.002)
    monkeypatch.setattr(grbl, "_left_zero", set())


@pytest.fixture
def real(monkeypatch):
    """Have the simulated controllers taken for real ones."""
    monkeypatch.setattr(motor, "SIMULATED", "no controller says this")


@pytest.fixture
def rig(tmp_path):
    return partial(rigged, tmp_path)


@pytest.mark.parametrize("driver", POSITIONERS)
@pytest.mark.parametrize("drops_connection", [False, True])
@pytest.mark.parametrize(("start", "target"), [(0, 140), (140, 1)])
def test_a_power_cut_in_a_move_takes_the_reference_away(
    rig, driver, drops_connection, start, target
):
    """The count of 0 is on the path both times, so only the controller's other signs can tell."""
    arm = SimulatedAxis(position=start, speed=50)

    def cut():
        wait_until(lambda: abs(arm.position - start) > 2)
        if drops_connection:
            bench.server.faults.add(SimulatedFault.DROPPED_CONNECTION)
        bench.server.cut_power()

    with rig(driver, {"arm": (arm, {})}, time_scale=1) as bench:
        bench.stage.make_ready()
        threading.Thread(target=cut, daemon=True).start()
        with pytest.raises(InstrumentError, match=LOST):
            bench.stage.move_to({"arm": target})
        assert not bench.stage.referenced
    assert -1 <= arm.extent[0] <= arm.extent[1] <= 140
    assert abs(arm.position - target) > 1


def test_a_restart_is_noticed_though_the_one_reply_that_tells_of_it_is_lost(rig, monkeypatch):
    """Reading an ETS-Lindgren controller's error register clears it."""
    arm, query_as = SimulatedAxis(position=140, speed=50), Link.query_as

    def losing(link, parse, *messages, **options):
        reply = query_as(link, parse, *messages, **options)
        if messages[-1].endswith("ERR?") and reply:
            raise link.fault("the connection was lost", "check the cable", PassingFault)
        return reply

    def cut():
        wait_until(lambda: arm.position < 138)
        bench.server.cut_power()

    with rig("ets-2090", {"arm": (arm, {})}, time_scale=1) as bench:
        bench.stage.make_ready()
        monkeypatch.setattr(Link, "query_as", losing)
        threading.Thread(target=cut, daemon=True).start()
        with pytest.raises(InstrumentError, match=LOST):
            bench.stage.move_to({"arm": 1})
    assert arm.position > 2


@pytest.mark.parametrize("driver", POSITIONERS)
def test_a_power_cut_at_rest_is_noticed_before_the_next_move(rig, driver):
    arm = SimulatedAxis()
    with rig(driver, {"arm": (arm, {})}) as bench:
        bench.stage.move_to({"arm": 100})
        bench.server.cut_power()
        with pytest.raises(InstrumentError, match=LOST):
            bench.stage.move_to({"arm": 120})
    assert arm.extent[1] == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("driver", POSITIONERS)
def test_a_dropped_connection_alone_costs_no_reference(rig, driver):
    arm = SimulatedAxis(position=20)
    with rig(driver, {"arm": (arm, {})}, person := Person()) as bench:
        bench.stage.make_ready()
        for after, target in enumerate(range(30, 130, 25)):
            bench.server.faults.add(SimulatedFault.DROPPED_CONNECTION, 3 * after)
            bench.stage.move_to({"arm": target})
            assert arm.position == pytest.approx(target, abs=0.01)
    assert len(person.of(Request)) == 1
    assert {notice.logged_as for notice in person.of(Notice)} == {"reconnections"}


def test_an_unexplained_position_takes_the_reference_away(rig):
    arm = SimulatedAxis()
    with rig("newport-esp301", {"arm": (arm, {"home": True})}, person := Person()) as bench:
        bench.stage.move_to({"arm": 100})
        arm.move_to(60, speed=1, time_scale=0)
        with pytest.raises(InstrumentError, match="reads 60°, and should be at 100°"):
            bench.stage.move_to({"arm": 120})
        assert bench.stage.move_to({"arm": 120})["arm"] == 120
    assert len(person.of(Homing)) == 2


def test_a_run_ends_at_a_power_cut_records_it_and_resumes_from_home(tmp_path):
    def cut(event):
        if isinstance(event, SweepSaved) and event.step.arm and not server.faults.struck:
            server.faults.add(SimulatedFault.DROPPED_CONNECTION)
            server.cut_power()

    with served(tmp_path, small_bench()) as (bench, config):
        server, folder = bench.servers["one"], tmp_path / "run"
        with pytest.raises(InstrumentError, match=r"lost its reference.*--resume"):
            acquire(config, folder, Watcher(cut))
        result = labctl.extract(acquire(config, folder, Watcher(), resume=True))
    assert errors_in_sd(result, {"eps": EPS}).max() < 6
    assert bench.motors["arm"].extent[1] == pytest.approx(100)
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    assert len(record["reconnections"]) == len(record["references"]) == 1


@pytest.mark.parametrize("work", [lambda bench: bench.stage.move_to({"arm": 100}), find_zero])
def test_after_a_cold_start_a_person_is_shown_the_count_before_anything_moves(rig, real, work):
    arm = SimulatedAxis(position=100)
    axes = {"arm": (arm, {}), "turntable": (SimulatedAxis(), {})}
    with (
        rig(
            "newport-esp301", axes, person := Person(decline), prepare=lambda x: x.cut_power()
        ) as bench,
        pytest.raises(KeyboardInterrupt),
    ):
        work(bench)
    assert "the arm at 0°" in person.questions[0]
    assert arm.extent == (100, 100)


def test_a_reading_that_changes_while_the_person_looks_is_shown_again(rig, real):
    arm = SimulatedAxis(position=100)
    person = Person(lambda: arm.move_to(40, speed=1, time_scale=0))
    with rig("innco", {"arm": (arm, {})}, person) as bench:
        bench.stage.make_ready()
    assert ["100°" in person.questions[0], "40°" in person.questions[1]] == [True, True]


@pytest.mark.parametrize("driver", HOMING)
def test_a_rehearsal_asks_a_person_before_real_motors_move(tmp_path, real, driver):
    with served(tmp_path, small_bench(positioner=driver)) as (bench, config):
        with pytest.raises(KeyboardInterrupt):
            acquire(config, tmp_path / "run", person := Person(decline))
        assert {motor.extent for motor in bench.motors.values()} == {(0, 0)}
    assert "about to move" in person.questions[0]


@pytest.mark.parametrize("driver", POSITIONERS)
def test_simulated_motors_need_no_person(rig, driver):
    with rig(driver, {"arm": (SimulatedAxis(), {})}, person := Person()) as bench:
        bench.stage.move_to({"arm": 10})
    assert person.questions == []


def test_a_controller_that_counts_from_its_start_is_left_at_its_zero(rig):
    table, reached = SimulatedAxis(), []
    for _ in range(2):
        with rig(
            "grbl",
            {"turntable": (table, {"zero": 0.81})},
            person := Person(),
            {"starts_at_zero": "yes"},
            prepare=lambda board: board.cut_power(),  # as opening its port does
            settings={22: 0},
        ) as bench:
            bench.stage.move_to({"turntable": 55})
            reached.append(table.position)
            bench.stage.move_to({"turntable": 0})
            bench.stage.park()
        assert "at -0.81°, exactly on its zero mark" in person.of(Request)[0].instruction
    assert reached == pytest.approx([55.81, 55.81])


def test_homing_into_the_clearance_is_refused(rig):
    keys = {"limits": [-10, 170], "zero": -165, "home": True}
    with rig("newport-esp301", {"arm": (arm := SimulatedAxis(position=-100), keys)}) as bench:
        for attempt in (lambda: bench.stage.require_room([]), lambda: bench.stage.home("arm")):
            with pytest.raises(InputError, match=r"homing ends at 165°.*horn_clearance"):
                attempt()
    assert arm.extent == (-100, -100)


@pytest.mark.parametrize(("zero", "is_allowed"), [(-297, True), (0, False)])
def test_the_end_of_homing_is_asked_of_the_controller(rig, zero, is_allowed):
    axes = {"turntable": (SimulatedAxis(), {"zero": zero, "limits": [-65, 65], "home": True})}
    with rig("grbl", axes, settings={23: 1, 27: 3, 130: 360}, origin_at_switch=False) as bench:
        if is_allowed:
            bench.stage.make_ready()
            assert bench.stage.angles == {"turntable": -60}
        else:
            with pytest.raises(InputError, match="homing ends at -357°"):
                bench.stage.make_ready()


def test_grbl_with_its_origin_at_the_switch_travels_upwards(rig):
    table = SimulatedAxis(limits=(0, 200))
    axes = {"turntable": (table, {"home": True})}
    with rig("grbl", axes, settings={23: 7, 20: 1}) as bench:
        assert bench.stage.move_to({"turntable": 20}) == {"turntable": 20}
        with pytest.raises(InstrumentError, match="allows 0° to 200°"):
            bench.stage.move_to({"turntable": -5})
        assert bench.stage.referenced == {"turntable"}


def test_axes_that_home_together_are_homed_once_and_the_others_confirmed_after(rig):
    axes = {
        name: (SimulatedAxis(position=30), {"home": name != "roll"})
        for name in ("turntable", "arm", "roll")
    }
    with rig("grbl", axes, person := Person()) as bench:
        bench.stage.make_ready()
        assert bench.stage.referenced == set(axes)
    assert len(person.of(Homing)) == 1
    assert "the roll at 0°" in person.of(Request)[0].instruction


def test_a_motor_that_lets_go_at_rest_is_warned_of_once(rig):
    axes = {name: (SimulatedAxis(), {}) for name in ("turntable", "arm")}
    with rig("grbl", axes, person := Person(), settings={1: 25}) as bench:
        bench.recover()
    assert ["$1=255" in notice.text for notice in person.of(Notice)] == [True]


def test_a_zaber_just_below_its_switch_never_goes_round(rig):
    table = SimulatedAxis(position=-1, limits=(-360, 360))
    with rig("zaber", {"turntable": (table, {"home": True})}, retracts=True) as bench:
        bench.stage.make_ready()
        assert table.extent == (-1, -1)
        bench.stage.home("turntable")
        assert table.extent == (-1, 0)


def test_a_zabers_scale_is_checked_before_it_moves(rig):
    axes = {"turntable": (SimulatedAxis(), {})}
    with (
        pytest.raises(InstrumentError, match=r"has 4266.666667 .* says 8533.33"),
        rig("zaber", axes, options={"steps_per_degree": 8533.33}),
    ):
        pass


@pytest.mark.parametrize("driver", POSITIONERS)
def test_a_line_stage_moves_in_millimetres_on_any_controller(rig, driver):
    stage = SimulatedAxis(position=10, limits=(-100, 100), linear=True)
    keys = {"limits": ["-2 mm", "3 cm"], "zero": "0.01 m", "home": False}
    with rig(driver, {"line": (stage, keys)}) as bench:
        assert bench.stage.move_to({"line": 7})["line"] == pytest.approx(7, abs=0.005)
        assert stage.position == pytest.approx(17, abs=0.005)
        with pytest.raises(
            InputError, match="line stage to 31 mm, outside its limits of -2 mm to 30"
        ):
            bench.stage.move_to({"line": 31})


@pytest.mark.parametrize("driver", ["newport-esp301", "newport-smc100", "zaber", "ets-2090"])
def test_a_rotation_stage_is_not_taken_for_a_line_stage(rig, driver):
    with (
        pytest.raises(InstrumentError, match="does not count in millimetres"),
        rig(driver, {"line": (SimulatedAxis(), {"limits": ["-2 mm", "30 mm"]})}),
    ):
        pass


def test_a_line_between_two_steps_of_its_stage_is_refused(rig):
    axes = {"line": (SimulatedAxis(linear=True), {"limits": ["-2 mm", "30 mm"]})}
    with rig("innco", axes) as bench, pytest.raises(InstrumentError, match="steps of 1 mm"):
        bench.stage.require_room([("the line", {"line": 7.1})])


def test_the_angle_is_reported_during_a_move(rig):
    def stop_on_the_way(event):
        if isinstance(event, Moved) and 2 < event.angles["arm"] < 130:
            bench.control.stop()

    axes = {"arm": (SimulatedAxis(), {})}
    with (
        rig("newport-esp301", axes, Watcher(stop_on_the_way), time_scale=1) as bench,
        pytest.raises(KeyboardInterrupt),
    ):
        bench.stage.move_to({"arm": 140})


class FirstReleaseDriver:
    """A plug-in with only the members that the first release asked for."""

    identity, can_home, resolution_degrees, count = "our table", False, 0.01, 0.0

    def prepare(self, axis):
        return "stage"

    def limits(self, axis):
        return -200.0, 200.0

    def position(self, axis):
        return self.count

    def move(self, axis, target, tolerance):
        self.count = target
        return target

    def stop(self):
        pass

    close = stop


def test_a_plug_in_of_the_first_release_works_and_is_guarded_too(rig, monkeypatch):
    driver = FirstReleaseDriver()
    monkeypatch.setitem(positioner.DRIVERS._own, "innco", lambda _: driver)
    with rig("innco", {"arm": (SimulatedAxis(), {})}, person := Person()) as bench:
        assert bench.stage.move_to({"arm": 0.05}) == {"arm": 0.05}
        driver.count = 0.0
        with pytest.raises(InstrumentError, match="counts 0, as after a restart"):
            bench.stage.move_to({"arm": 100})
    assert len(person.questions) == 1


@pytest.mark.skipif(os.name == "nt", reason="a serial port has no links there")
def test_a_port_is_locked_under_all_its_names(tmp_path):
    (device := tmp_path / "ttyUSB0").touch()
    (link := tmp_path / "usb-table").symlink_to(device)
    with (
        instrument_lock(f"ASRL{link}::INSTR"),
        pytest.raises(InstrumentError, match="another labctl"),
        instrument_lock(f"ASRL{device}::INSTR"),
    ):
        pass
