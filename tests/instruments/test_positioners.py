"""What every positioner driver must do against its simulator."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection
from instruments.positioner import controller, grbl_session, maturo, open_positioner
from instruments.sim import SimulatedAxis
from instruments.sim.faults import SimulatedFault
from instruments.sim.positioners import DRIVER_OPTIONS, POSITIONERS
from tests.instruments.clock import PATIENCE_S, connection_to, wait_until
from tests.instruments.controllers import catch_up
from tests.instruments.scripted import interrupt_next_read, plain_fault


@dataclass(frozen=True)
class Rig:
    axis: int | str
    second: int | str | None
    absent: int | str | None
    impossible: int | str
    homes: bool = True
    options: dict = field(default_factory=dict)


RIGS = {
    "newport-esp301": Rig(1, 2, 3, 4),
    "newport-smc100": Rig(1, 2, 3, 32),
    "thorlabs-apt": Rig(1, 2, None, 4, options=DRIVER_OPTIONS["thorlabs-apt"]),
    "zaber": Rig(1, 2, 3, 0),
    "grbl": Rig(1, "Y", None, "A", options={"report_interval": "0"}),
    "ets-emcenter": Rig("2B", "3A", "5A", "8A", homes=False),
    "ets-2090": Rig(1, None, None, 2, homes=False),
    "innco": Rig(1, 5, 9, 32, homes=False),
    "maturo": Rig(1, 3, 9, 32, homes=False, options={"command_gap": "0"}),
    "commands": Rig(1, 2, None, "1 2", options=DRIVER_OPTIONS["commands"]),
}
HOMING = [name for name, rig in RIGS.items() if rig.homes]
UNLIMITED = ("grbl", "thorlabs-apt", "commands")  # which know no limits of their own
TOLERANCE = 0.06
ENDLESS = 1000.0  # a time scale at which a move outlasts any test unless it is stopped


def only(drivers):
    return pytest.mark.parametrize("driver", list(drivers))


class Bench:
    """A simulator, and the drivers opened on it."""

    def __init__(self, driver, simulator, axes):
        self.driver, self.simulator, self.axes = driver, simulator, axes
        self.rig = RIGS[driver]
        self.axis, self.stage = self.rig.axis, axes[self.rig.axis]
        self.opened = []

    def open(self):
        connection = connection_to(self.simulator, options=self.rig.options)
        self.opened.append(open_positioner(self.driver, connection))
        return self.opened[-1]

    def prepared(self):
        positioner = self.open()
        for axis in self.axes:
            positioner.prepare(axis)
        return positioner

    def assert_comes_to_rest(self):
        wait_until(lambda: not any(each.moving for each in self.axes.values()))


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    monkeypatch.setattr(controller, "_POLL_S", 0.002)
    monkeypatch.setattr(maturo, "_STRAGGLER_S", PATIENCE_S)
    monkeypatch.setattr(grbl_session, "_KNOCK_S", PATIENCE_S)


@pytest.fixture(params=RIGS)
def driver(request):
    return request.param


@pytest.fixture
def time_scale():
    return 0.001


@pytest.fixture
def bench(driver, time_scale, clock):
    rig = RIGS[driver]
    axes = {rig.axis: SimulatedAxis(position=12.0, limits=(-90.0, 100.0))}
    if rig.second:
        axes[rig.second] = SimulatedAxis(position=50.0)
    with (
        POSITIONERS[driver](axes, time_scale=time_scale) as simulator,
        clock.skipping_silence(lambda: catch_up(simulator)),
    ):
        simulator.late_s = 10 * PATIENCE_S
        bench = Bench(driver, simulator, axes)
        yield bench
        for positioner in bench.opened:
            positioner.close()


def test_every_simulator_has_a_rig():
    assert set(RIGS) == set(POSITIONERS)


def test_opening_and_preparing_move_nothing(bench):
    positioner = bench.open()
    assert positioner.identity
    assert positioner.prepare(bench.axis)
    assert positioner.can_home == bench.rig.homes
    assert 0 < positioner.resolution_degrees <= 0.1
    lower, upper = positioner.limits(bench.axis)
    if bench.driver in UNLIMITED:
        assert -lower == upper > 1e4
    else:
        assert (lower, upper) == pytest.approx((-90.0, 100.0), abs=0.001)
    assert positioner.position(bench.axis) == pytest.approx(12.0, abs=0.001)
    assert bench.stage.position == 12.0


def test_a_name_that_it_cannot_have_is_refused(bench):
    positioner = bench.prepared()
    for name in (bench.rig.impossible, -1, "", True, 1.5, "١", "1\n", f"{bench.axis};1PA5"):
        for method in (positioner.prepare, positioner.position, positioner.limits, positioner.home):
            with plain_fault("there is no axis"):
                method(name)
        with plain_fault("there is no axis"):
            positioner.move(name, 5.0, TOLERANCE)
    assert positioner.position(str(bench.axis).lower()) == pytest.approx(12.0, abs=0.001)


@only(name for name, rig in RIGS.items() if rig.absent)
def test_an_absent_axis_spoils_no_other(bench):
    positioner = bench.open()
    with plain_fault(f"axis {bench.rig.absent}"):
        positioner.prepare(bench.rig.absent)
    positioner.prepare(bench.axis)
    assert positioner.move(bench.axis, 5.0, TOLERANCE) == pytest.approx(5.0, abs=TOLERANCE)


@pytest.mark.parametrize("time_scale", [0.0, 0.001])
def test_moves_return_at_rest(bench):
    positioner = bench.prepared()
    for target in (-33.125, 99.0, 99.0, 98.9, -1e-7):
        for axis, stage in bench.axes.items():
            reached = positioner.move(axis, target, TOLERANCE)
            assert not stage.moving
            assert reached == pytest.approx(target, abs=TOLERANCE)
            assert stage.position == pytest.approx(reached, abs=0.001)


@pytest.mark.parametrize("time_scale", [1.0])
def test_a_move_shorter_than_its_tolerance_is_still_waited_for(bench):
    assert bench.prepared().move(bench.axis, 13.0, 5.0) == pytest.approx(13.0, abs=0.01)
    assert not bench.stage.moving


@only(HOMING)
def test_homing_returns_at_rest(bench):
    positioner = bench.prepared()
    positioner.home(bench.axis)
    assert not bench.stage.moving
    assert bench.stage.position == positioner.position(bench.axis) == 0.0


@only(name for name in RIGS if name not in HOMING)
def test_homing_without_a_command_says_what_to_do(bench):
    with plain_fault("cannot be homed.*front panel"):
        bench.prepared().home(bench.axis)


def test_a_senseless_move_never_starts(bench):
    positioner = bench.open()
    with plain_fault("not prepared"):
        positioner.move(bench.axis, 5.0, TOLERANCE)
    positioner.prepare(bench.axis)
    moves = [(math.nan, 0.1), (math.inf, 0.1), (1e308, 0.1), (5, math.nan), (5, 0)]
    moves += [(5.00012345, 1e-8)]  # between two steps
    if bench.driver not in UNLIMITED:
        moves += [(100.1, 0.1), (-91, 0.1)]
    for target, tolerance in moves:
        with plain_fault("limits|tolerance"):
            positioner.move(bench.axis, target, tolerance)
    assert bench.stage.position == 12.0
    assert positioner.move(bench.axis, 5.0, TOLERANCE) == pytest.approx(5.0, abs=TOLERANCE)


@only(name for name in RIGS if name != "grbl")  # it counts steps, and so cannot tell
def test_an_axis_that_does_not_turn_is_a_fault(bench, clock):
    positioner = bench.prepared()
    clock.skip_per_sleep_s = 0.5
    bench.stage.stalled = True
    with plain_fault("stalled|following error"):
        positioner.move(bench.axis, 40.0, TOLERANCE)


CAUSES = {
    SimulatedFault.STALLED_AXIS: "stalled|following error",
    SimulatedFault.UNHOMED_AXIS: "not homed|motor not enabled",
    SimulatedFault.LIMIT_SWITCH: "limit",
    SimulatedFault.ERROR_ENTRY: None,
}


@pytest.mark.parametrize("fault", CAUSES)
def test_a_fault_of_the_stage_is_plain_and_names_its_cause(bench, fault):
    if (bench.driver, fault) == ("grbl", SimulatedFault.STALLED_AXIS):
        pytest.skip("GRBL counts steps, and so cannot tell")
    positioner = bench.prepared()
    bench.simulator.faults.add(fault, after=1)
    positioner.move(bench.axis, 20.0, TOLERANCE)
    with plain_fault(CAUSES[fault]):
        positioner.move(bench.axis, 40.0, TOLERANCE)
    assert bench.simulator.faults.struck == [fault]
    bench.assert_comes_to_rest()


@pytest.mark.parametrize("fault", [SimulatedFault.RUNAWAY, SimulatedFault.OVERRUN])
def test_a_runaway_is_stopped_long_before_the_end_of_travel(bench, fault):
    positioner = bench.prepared()
    bench.simulator.faults.add(fault)
    with plain_fault("ran away.*switch its motor off"):
        positioner.move(bench.axis, 20.0, TOLERANCE)
    bench.assert_comes_to_rest()
    lowest, highest = bench.stage.extent
    assert 2 < max(12 - lowest, highest - 20) < 40  # which allows a busy machine two seconds


@only(HOMING)
@pytest.mark.parametrize("fault", [SimulatedFault.UNHOMED_AXIS, SimulatedFault.LIMIT_SWITCH])
def test_homing_cures_a_lost_zero(bench, fault):
    positioner = bench.prepared()
    bench.simulator.faults.add(fault)
    with plain_fault():
        positioner.move(bench.axis, 40.0, TOLERANCE)
    positioner.close()
    positioner = bench.prepared()
    positioner.home(bench.axis)
    positioner.move(bench.axis, 5.0, TOLERANCE)
    assert bench.stage.position == pytest.approx(5.0, abs=TOLERANCE)


@pytest.mark.parametrize("time_scale", [ENDLESS])
class TestInMidMove:
    @pytest.mark.parametrize(
        "fault",
        [
            SimulatedFault.DROPPED_CONNECTION,
            SimulatedFault.LATE_REPLY,
            SimulatedFault.TRUNCATED_REPLY,
        ],
    )
    def test_a_fault_of_the_wire_stops_the_axis_and_passes(self, bench, fault):
        positioner = bench.prepared()
        with ThreadPoolExecutor() as pool:
            moving = pool.submit(positioner.move, bench.axis, -80.0, TOLERANCE)
            wait_until(lambda: bench.stage.moving)
            bench.simulator.faults.add(fault)
            assert isinstance(moving.exception(), PassingFault)
        bench.assert_comes_to_rest()
        assert bench.prepared().position(bench.axis) == pytest.approx(12.0, abs=0.2)

    def test_one_stale_completion_never_ends_a_move(self, bench, monkeypatch):
        positioner = bench.prepared()
        is_busy, seen_busy = positioner._is_busy, []

        def idle_at_the_second_sight(axis):
            if busy := is_busy(axis):
                seen_busy.append(axis)
            if len(seen_busy) == 5:
                positioner.stop()
            return busy and len(seen_busy) != 2

        monkeypatch.setattr(positioner, "_is_busy", idle_at_the_second_sight)
        with plain_fault("stopped on request"):
            positioner.move(bench.axis, 40.0, 50.0)  # within tolerance from the start

    def test_ctrl_c_in_mid_exchange(self, bench, monkeypatch):
        positioner = bench.prepared()
        interrupt_next_read(monkeypatch, lambda: bench.stage.moving)
        with pytest.raises(KeyboardInterrupt):
            positioner.move(bench.axis, -80.0, TOLERANCE)
        positioner.close()
        bench.assert_comes_to_rest()

    def test_a_stop_from_another_thread_latches(self, bench):
        positioner = bench.prepared()
        with ThreadPoolExecutor() as pool:
            moving = pool.submit(positioner.move, bench.axis, -80.0, TOLERANCE)
            wait_until(lambda: bench.stage.moving)
            positioner.stop()
            with plain_fault("stopped on request"):
                moving.result()
        bench.assert_comes_to_rest()
        for axis, stage in bench.axes.items():
            with plain_fault("stopped on request"):
                positioner.move(axis, 5.0, TOLERANCE)
            assert positioner.position(axis) == pytest.approx(stage.position, abs=TOLERANCE)
        bench.assert_comes_to_rest()
        positioner.prepare(bench.axis)
        positioner.move(bench.axis, round(bench.stage.position, 3), 0.1)

    def test_a_stop_reaches_an_axis_that_no_thread_is_watching(self, bench):
        positioner = bench.prepared()
        self.abandon_a_move(bench)
        positioner.stop()
        bench.assert_comes_to_rest()

    def test_a_move_about_to_be_sent_never_follows_a_stop(self, bench, monkeypatch):
        positioner = bench.prepared()
        start = positioner._start_move
        monkeypatch.setattr(positioner, "_start_move", lambda *a: positioner.stop() or start(*a))
        monkeypatch.setattr(positioner, "_abandon", lambda axis: None)
        with plain_fault("stopped on request"):
            positioner.move(bench.axis, -80.0, TOLERANCE)
        positioner.position(bench.axis)
        assert not bench.stage.moving
        assert bench.stage.position == 12.0

    def test_preparing_stops_what_a_killed_program_left_moving(self, bench):
        self.abandon_a_move(bench)
        positioner = bench.open()
        positioner.prepare(bench.axis)
        assert not bench.stage.moving
        assert positioner.position(bench.axis) == pytest.approx(bench.stage.position, abs=TOLERANCE)

    @only(name for name in HOMING if name != "grbl")  # it gives no position while it homes
    def test_homing_that_gets_nowhere_is_a_stall(self, bench, clock, monkeypatch):
        positioner = bench.prepared()
        move_to = bench.stage.move_to
        monkeypatch.setattr(
            bench.stage, "move_to", lambda x, **_: move_to(x, speed=1e-9, time_scale=1)
        )
        clock.skip_per_sleep_s = PATIENCE_S / 4
        with plain_fault("stalled at .* while homing"):
            positioner.home(bench.axis)
        bench.assert_comes_to_rest()

    @only(HOMING)
    def test_a_stop_ends_homing(self, bench):
        positioner = bench.prepared()
        with ThreadPoolExecutor() as pool:
            homing = pool.submit(positioner.home, bench.axis)
            wait_until(lambda: bench.stage.moving)
            positioner.stop()
            with plain_fault():
                homing.result()
        bench.assert_comes_to_rest()
        assert positioner.prepare(bench.axis)

    @staticmethod
    def abandon_a_move(bench):
        """As a kill does: the command has gone out, and no stop follows."""
        with closing(bench.prepared()) as killed:
            killed._follow = lambda *_: None
            killed.move(bench.axis, -80.0, TOLERANCE)
            wait_until(lambda: bench.stage.moving)


def test_an_unknown_option_is_refused(driver):
    with POSITIONERS[driver]({RIGS[driver].axis: SimulatedAxis()}) as simulator:
        connection = connection_to(simulator, options={"sped": "3"})
        with pytest.raises(InstrumentError, match="no option 'sped'"):
            open_positioner(driver, connection)


@pytest.mark.parametrize(
    ("driver", "option"),
    [
        ("grbl", "speed"),
        ("grbl", "report_interval"),
        ("grbl", "starts_at_zero"),
        ("maturo", "command_gap"),
        ("thorlabs-apt", "counts_per_mm"),
        ("thorlabs-apt", "home_speed"),
        ("thorlabs-apt", "home_offset_2"),
        ("thorlabs-apt", "home_forward"),
        ("zaber", "steps_per_degree"),
    ],
)
def test_a_senseless_option_is_refused_before_the_port_is_opened(driver, option, monkeypatch):
    """Opening it restarts a GRBL board, which loses its position."""
    monkeypatch.setattr(controller, "Link", lambda *_: pytest.fail("the port was opened"))
    with plain_fault(f"option {option}"):
        open_positioner(driver, Connection("ASRL1::INSTR", options={option: "-1"}))


@pytest.mark.parametrize(
    ("driver", "variant", "settings"),
    [
        ("maturo", {"fine_position": False, "reply_end": "\0"}, {}),
        (
            "ets-emcenter",
            {"terminator": b"\r"},
            {"write_termination": "\r", "read_termination": "\r"},
        ),
        ("grbl", {"greets": False}, {}),
    ],
)
def test_the_other_reading_of_what_is_unconfirmed(driver, variant, settings):
    rig, stage = RIGS[driver], SimulatedAxis(position=12.0)
    with POSITIONERS[driver]({rig.axis: stage}, time_scale=0, **variant) as simulator:
        connection = connection_to(simulator, options=rig.options, **settings)
        with closing(open_positioner(driver, connection)) as positioner:
            positioner.prepare(rig.axis)
            assert positioner.move(rig.axis, -7.0, TOLERANCE) == pytest.approx(-7.0, abs=0.001)
    assert stage.position == pytest.approx(-7.0, abs=0.001)


def test_the_plug_in_of_the_manual_works():
    page = (Path(__file__).parents[2] / "docs" / "positioners.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    stage = SimulatedAxis()
    with (
        POSITIONERS["ets-2090"]({1: stage}, time_scale=0.01) as simulator,
        closing(names["Table"](connection_to(simulator))) as table,
    ):
        table.prepare(1)
        assert table.move(1, 12.3, 0.05) == 12.3
    assert stage.position == pytest.approx(12.3)
