"""Runaways, endless homing and stored settings, on the bench and with plug-ins."""

import json
import socket
import struct
import threading
import time
from contextlib import closing, suppress
from functools import partial

import pytest
from typer.testing import CliRunner

from instruments import link, positioner
from instruments.connection import Connection
from instruments.errors import InstrumentError
from instruments.link import Framing, Link
from instruments.positioner import controller, supervision
from instruments.positioner.supervision import HomingWatch, Motion, Runaway
from instruments.positioner.watched import Watched
from instruments.sim import SimulatedAxis
from instruments.sim.faults import SimulatedFault
from labctl.bench.driving import motor
from labctl.bench.events import Homing, Notice, SweepSaved
from labctl.bench.running.runner import acquire
from labctl.cli.app import app
from labctl.errors import InputError
from tests.benches import Person, Watcher, rigged, served, small_bench
from tests.instruments.clock import wait_until
from tests.instruments.controllers import catch_up
from tests.support import save_yaml


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setattr(controller, "_POLL_S", 0.002)
    return partial(rigged, tmp_path)


def test_a_runaway_ends_a_run_with_status_3_and_the_run_resumes(tmp_path):
    with served(tmp_path, small_bench()) as (bench, config):
        bench.servers["one"].faults.add(SimulatedFault.RUNAWAY, after=5)
        command = ["run", str(config), "--out", str(tmp_path / "run")]
        ended = CliRunner().invoke(app, command)
        assert ended.exit_code == 3
        assert "ran away" in ended.output
        wait_until(lambda: not any(each.moving for each in bench.motors.values()))
        assert min(each.extent[0] for each in bench.motors.values()) > -40
        assert CliRunner().invoke(app, [*command, "--resume"]).exit_code == 0
    record = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    assert len(record["references"]) == 1


@pytest.mark.parametrize(
    ("keys", "target", "end"),
    [({}, 145, 145), ({"limits": [-10, 170]}, 150, 150), ({"zero": 20, "sense": -1}, 145, -125)],
)
def test_a_limit_or_the_clearance_stops_a_runaway_within_the_allowance(rig, keys, target, end):
    arm = SimulatedAxis(position=keys.get("zero", 0))
    arm.runaway_speed = 1  # so that the allowance of 2° would last two seconds
    with rig("newport-esp301", {"arm": (arm, keys)}) as bench:
        bench.server.faults.add(SimulatedFault.OVERRUN, after=1)
        with pytest.raises(InstrumentError, match=r"beyond what the bench allows.*its reference"):
            bench.stage.move_to({"arm": target})
        assert not bench.stage.referenced
        wait_until(lambda: not arm.moving)
    assert 0.1 < abs(arm.position - end) < 2


@pytest.mark.parametrize("driver", ["newport-esp301", "thorlabs-apt", "zaber", "commands"])
def test_homing_ends_once_it_has_gone_the_whole_travel(rig, driver):
    table = SimulatedAxis(limits=(-360, 360), speed=50)
    table.has_home_switch = False
    axes = {"turntable": (table, {"limits": [-10, 10], "home": True})}
    with rig(driver, axes, time_scale=0.3) as bench:
        with pytest.raises(InstrumentError, match="without finding home"):
            bench.stage.home("turntable")
        wait_until(lambda: not table.moving)
        assert not bench.stage.referenced
    assert -300 < table.position < -30


def test_a_count_that_is_set_anew_in_homing_is_no_travel():
    def follow(*readings):
        motion = Motion(Connection("ASRL1::INSTR"), "homing", False, (-10, 10), 60, time.monotonic)
        watch = HomingWatch(motion, end=0)
        for each in readings:
            watch.require_on_course(each)

    follow(5, 0, -9, -18, -27, -9, 0)
    follow(*range(300, 280, -1), 0, -1, 0)
    follow(*range(0, -30, -1), 4, 2, 0)
    with pytest.raises(Runaway):
        follow(*range(0, -40, -1))


class PlugIn:
    """A driver with only the protocol's members, whose moves end only when its stage rests."""

    identity, can_home, resolution_degrees = "our table", True, 0.01

    def __init__(self, goes_to, speed=100):
        self.stage, self.goes_to, self.speed = SimulatedAxis(limits=(-720, 720)), goes_to, speed
        self.stopped, self.readers = threading.Event(), set()

    def prepare(self, axis):
        self.stopped.clear()
        return "stage"

    def limits(self, axis):
        return self.stage.limits

    def position(self, axis):
        self.readers.add(threading.current_thread())
        return self.stage.position

    def move(self, axis, target, tolerance):
        self.stage.move_to(self.goes_to(target), speed=self.speed, time_scale=1)
        while self.stage.moving:
            self.wait(axis)
        if self.stopped.is_set():
            raise InstrumentError("stopped")
        return self.stage.position

    def wait(self, axis):
        time.sleep(0.005)

    def home(self, axis):
        self.move(axis, 0.0, 0.01)

    def stop(self):
        self.stopped.set()
        self.stage.stop()

    def close(self):
        pass


@pytest.fixture
def plugged(rig, monkeypatch):
    def plugged(driver, person=None, **keys):
        monkeypatch.setitem(positioner.DRIVERS._own, "innco", lambda _: driver)
        return rig("innco", {"arm": (SimulatedAxis(), keys)}, person)

    return plugged


@pytest.mark.parametrize("homes", [False, True])
def test_a_plug_in_that_runs_away_is_stopped(plugged, homes):
    driver = PlugIn(lambda _: -720, speed=200)
    with plugged(driver, limits=[-10, 20], home=homes) as bench:
        with pytest.raises(InstrumentError, match="ran away"):
            bench.stage.move_to({"arm": 15})
        assert not bench.stage.referenced
        assert not driver.stage.moving
    assert driver.stage.position > -500


def test_a_plug_in_whose_port_has_no_lock_is_read_by_one_thread_and_still_judged(plugged):
    driver, person = PlugIn(lambda target: target), Person()
    with socket.socket() as driver.port, plugged(driver, person) as bench:
        assert bench.stage.move_to({"arm": 15}) == {"arm": 15}
        driver.goes_to, driver.wait = (lambda _: 720), lambda axis: driver.position(axis)
        with pytest.raises(InstrumentError, match="ran away"):
            bench.stage.move_to({"arm": 20})
    assert driver.stage.position < 500
    assert driver.readers == {threading.current_thread()}
    assert "no lock" in person.of(Notice)[0].text
    assert "position" not in vars(driver)


def test_a_plug_in_stalls_only_if_its_reading_is_known_to_follow_the_stage(monkeypatch):
    monkeypatch.setattr(supervision, "_MIN_STALL_S", 0.0)
    driver = PlugIn(lambda target: target, speed=20)
    watched = Watched(driver, Connection("ASRL1::INSTR", timeout_s=0.1), is_linear=False)
    driver.position = lambda axis: 0.0  # as one that only remembers its last target
    assert watched.move(1, 6, 0.01) == 6
    del driver.position
    driver.wait = lambda axis: driver.position(axis)
    assert watched.move(1, 0, 0.01) == 0
    driver.speed = 1e-9
    with pytest.raises(InstrumentError, match="stalled at 0° while moving"):
        watched.move(1, 5, 0.01)
    assert not driver.stage.moving


def test_an_smc100_that_homes_in_place_has_its_reading_confirmed(rig, monkeypatch):
    def wake(server):
        server.store_home_type(1)
        server.cut_power()

    def decline():
        raise KeyboardInterrupt

    monkeypatch.setattr(motor, "SIMULATED", "no controller says this")
    table, person = SimulatedAxis(position=30), Person(decline)
    axes = {"turntable": (table, {"limits": [-50, 50], "home": True})}
    with rig("newport-smc100", axes, person, prepare=wake) as bench:
        for work in (bench.stage.make_ready, partial(bench.stage.home, "turntable")):
            with pytest.raises(KeyboardInterrupt):
                work()
        person.answer = lambda: None
        bench.stage.make_ready()
        assert bench.stage.referenced == {"turntable"}
    assert all("only if you see the turntable at 0°" in each for each in person.questions)
    assert "HT1" in person.of(Notice)[0].text
    assert (table.extent, person.of(Homing)) == ((30, 30), [])


def test_a_restart_at_any_message_never_goes_unnoticed_by_the_commands(rig, monkeypatch):
    """The restart is so quick that no reply is lost."""
    monkeypatch.setattr(controller, "_STARTING_S", 0.0)
    monkeypatch.setattr(link, "_ROUND_TRIP_S", 0.0)
    for after in range(0, 45, 3):
        arm = SimulatedAxis(position=30)
        axes = {"arm": (arm, {"home": True})}
        with rig("commands", axes, prepare=lambda server: server.cut_power()) as bench:
            bench.server.faults.add(SimulatedFault.POWER_CUT, after)
            with suppress(InstrumentError):
                bench.stage.move_to({"arm": 40})
                assert arm.position == pytest.approx(40, abs=0.01)


def test_a_homing_speed_of_0_is_refused_on_connecting(rig):
    options = {"home_speed": None}
    with (
        pytest.raises(InstrumentError, match=r"homing speed is 0.0001°/s"),
        rig(
            "thorlabs-apt",
            {"arm": (SimulatedAxis(), {"home": True})},
            options=options,
            prepare=lambda server: server.cut_power(),
        ),
    ):
        pass


def test_a_correction_of_backlash_that_would_pass_a_limit_is_refused(rig):
    def store_backlash(server):
        with closing(Link(Connection(server.resource), Framing("", ""))) as port:
            port.send(struct.pack("<HHBBHi", 0x43A, 6, 0xA1, 1, 1, 3 * 75093))
        catch_up(server)

    arm = SimulatedAxis()
    with rig("thorlabs-apt", {"arm": (arm, {})}, prepare=store_backlash) as bench:
        with pytest.raises(InstrumentError, match="overshoots by 3°"):
            bench.stage.move_to({"arm": -7})
        bench.stage.move_to({"arm": -6})
    assert arm.extent[0] == pytest.approx(-10, abs=0.001)


def test_the_settings_are_recorded_and_a_run_refuses_another_home_offset(tmp_path):
    def interrupt(event):
        if isinstance(event, SweepSaved):
            raise KeyboardInterrupt

    content, folder = small_bench(positioner="thorlabs-apt"), tmp_path / "run"
    del content["controllers"]["one"]["options"]["home_offset"]
    with served(tmp_path, content) as (bench, config):
        with pytest.raises(KeyboardInterrupt):
            acquire(config, folder, Watcher(interrupt))
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        assert record["stage_settings"]["arm"].items() >= {"home_offset": 4, "speed": 50}.items()
        bench.servers["one"].cut_power()
        with pytest.raises(
            InputError, match=r"home_offset of the turntable as 4.0, and now it is 0"
        ):
            acquire(config, folder, Watcher(), resume=True)
        content["controllers"]["one"]["options"]["home_offset"] = 4
        assert acquire(save_yaml(config, content), folder, Watcher(), resume=True).is_file()
