"""What is peculiar to Thorlabs' and to the SMC100's drivers."""

import os
import struct
from contextlib import closing, contextmanager

import pytest

from instruments.errors import PassingFault
from instruments.link import Framing, Link
from instruments.positioner import Reference, open_positioner
from instruments.sim import SimulatedAxis
from instruments.sim.apt import SimulatedApt
from instruments.sim.smc100 import SimulatedSmc100
from tests.instruments.clock import connection_to, wait_until
from tests.instruments.controllers import catch_up
from tests.instruments.scripted import Scripted, plain_fault

NR360 = {"counts_per_degree": repr(409600 * 66 / 360)}


@contextmanager
def opened(simulator, driver="thorlabs-apt", **options):
    with closing(open_positioner(driver, connection_to(simulator, options=options))) as positioner:
        yield positioner


@contextmanager
def thorlabs(model, stage, wakes=False, **options):
    with SimulatedApt({1: stage}, time_scale=0, model=model) as simulator:
        if wakes:
            simulator.cut_power()
        with opened(simulator, **options) as apt:
            yield apt


def as_another_program(simulator, frame):
    with closing(Link(connection_to(simulator), Framing("", ""))) as link:
        link.send(frame)
    catch_up(simulator)


@pytest.mark.parametrize("model", ["KDC101", "K10CR1", "K10CR2"])
def test_a_stage_that_names_itself_needs_no_scale_and_refuses_a_wrong_one(model):
    with thorlabs(model, stage := SimulatedAxis()) as apt:
        apt.prepare(1)
        for target in range(-30, 30):  # enough for a servo that is not acknowledged to fall silent
            apt.move(1, target, 0.001)
            assert stage.position == pytest.approx(target, abs=0.001)
    with thorlabs(model, stage, counts_per_degree="75093.33") as apt, plain_fault("says 75093.33"):
        apt.prepare(1)


def test_the_move_is_the_frame_in_the_protocols_example(caplog):
    caplog.set_level("DEBUG", "instruments.link")
    with thorlabs("KDC101", SimulatedAxis()) as apt:
        apt.prepare(1)
        apt.move(1, 2048 / 1919.642, 0.001)
    assert repr(bytes.fromhex("53 04 06 00 D0 01 01 00 00 08 00 00")) in caplog.text


def test_a_scale_is_never_guessed_nor_a_unit():
    with thorlabs("BSC203", SimulatedAxis(), rack="yes") as apt, plain_fault("counts_per_degree"):
        apt.prepare(1)
    with (
        thorlabs("KDC101", SimulatedAxis(linear=True), counts_per_degree="100") as apt,
        plain_fault("does not count in degrees"),
    ):
        apt.prepare(1)


def test_a_k10cr1_that_wakes_with_bad_settings_gets_the_makers():
    with thorlabs("K10CR1", stage := SimulatedAxis(position=30), wakes=True) as apt:
        apt.prepare(1)
        apt.home(1)
        apt.move(1, 20, 0.001)
        assert stage.position == pytest.approx(20, abs=0.001)  # and not 4° from there
        assert stage.moved_s == pytest.approx(5, rel=0.01)  # 50° at 10°/s
        assert apt.stored_settings(1)["home_offset"] == 4


def test_a_restart_between_preparing_and_homing_does_not_move_the_zero():
    stage = SimulatedAxis(position=30)
    with SimulatedApt({1: stage}, time_scale=0, model="K10CR1") as k10, opened(k10) as apt:
        apt.prepare(1)
        k10.cut_power()
        apt.home(1)
        assert stage.position == pytest.approx(0, abs=0.001)
    with (
        SimulatedApt({1: stage}, time_scale=0, model="BSC203") as rack,
        opened(rack, speed="5", home_speed="5", **NR360) as apt,
    ):
        apt.prepare(1)
        rack.cut_power()
        with plain_fault("another place than when it was connected"):
            apt.home(1)


def test_a_restart_just_before_the_order_to_home_does_not_leave_it_creeping(monkeypatch, clock):
    stage = SimulatedAxis(position=30)
    with SimulatedApt({1: stage}, time_scale=0.01, model="K10CR1") as k10, opened(k10) as apt:
        apt.prepare(1)
        monkeypatch.setattr(apt, "_store", lambda _, x: x.name == "HOMING" and k10.cut_power())
        clock.skip_per_sleep_s = 100
        with plain_fault("lost its settings"):
            apt.home(1)
        wait_until(lambda: not stage.moving)


def test_a_homing_with_another_offset_never_passes_for_ours():
    with SimulatedApt({1: SimulatedAxis()}, time_scale=0, model="K10CR1") as simulator:
        simulator.cut_power()
        as_another_program(simulator, bytes.fromhex("43 04 01 00 50 01"))
        for _ in range(2):  # as labctl check, and then labctl run
            with opened(simulator) as apt:
                apt.prepare(1)
                assert apt.reference(1) is Reference.KEPT
        with opened(simulator) as apt:
            apt.prepare(1)
            apt.home(1)
            assert apt.reference(1) is Reference.HOMED


def test_a_speed_that_cannot_work_is_named_and_an_option_mends_it():
    stage = SimulatedAxis(position=30)
    with thorlabs("BSC203", stage, wakes=True, **NR360) as apt, plain_fault("speed is 0.0001°/s"):
        apt.prepare(1)
    with thorlabs("KDC101", stage, wakes=True) as apt:
        apt.prepare(1)
        with plain_fault("homing speed is 0°/s.*option home_speed"):
            apt.home(1)
    assert stage.extent == (30, 30)
    options = {"speed_1": "6", "home_speed": "3", "home_offset": "4", **NR360}
    with thorlabs("BSC203", stage, wakes=True, **options) as apt:
        apt.prepare(1)
        apt.home(1)
        apt.move(1, 12, 0.001)
        assert apt.cautions() == []
    assert (stage.position, stage.moved_s) == pytest.approx((12, 30 / 3 + 12 / 6), abs=0.001)


def test_a_home_offset_that_may_be_forgotten_is_warned_of():
    with thorlabs("BSC203", SimulatedAxis(), **NR360) as apt:
        apt.prepare(1)
        assert "homes to 4° from its switch" in apt.cautions()[0]


def test_a_controllers_own_correction_of_backlash_is_no_runaway():
    stage = SimulatedAxis(position=10, speed=10)
    with SimulatedApt({1: stage}, time_scale=0.1, model="K10CR1") as simulator:
        as_another_program(simulator, struct.pack("<HHBBHi", 0x43A, 6, 0xD0, 1, 1, 5 * 136533))
        with opened(simulator) as apt:
            apt.prepare(1)
            assert apt.move(1, 0, 0.001) == 0
    assert stage.extent[0] == pytest.approx(-5, abs=0.001)


def test_one_bays_status_never_passes_for_anothers():
    stages = {1: SimulatedAxis(), 2: SimulatedAxis(position=25)}
    with SimulatedApt(stages, time_scale=0) as simulator:
        bay_1, bay_2 = simulator._motors.values()
        bay_1._bits &= ~0x400  # not homed
        bay_1.sends_updates = bay_2.sends_updates = True
        respond = bay_1.respond
        bay_1.respond = lambda *message: bay_2.update() + respond(*message)
        with opened(simulator, **NR360) as apt:
            apt.prepare(1)
            assert (apt.reference(1), apt.position(1)) == (Reference.LOST, 0)
        assert (bay_1.sends_updates, bay_2.sends_updates) == (False, True)


def test_a_rack_that_is_silent_as_a_single_unit_is_explained(clock):
    with SimulatedApt({1: SimulatedAxis()}, time_scale=0, model="BSC203") as simulator:
        simulator.answers_as_single_unit = False
        with (
            clock.skipping_silence(lambda: catch_up(simulator)),
            pytest.raises(PassingFault, match=r"request for its identity.*rack: yes"),
            opened(simulator),
        ):
            pass
        with opened(simulator, rack="yes") as apt:
            assert "BSC203" in apt.identity


def test_a_bsc201_that_shows_jogging_at_rest_is_at_rest(clock):
    clock.skip_per_sleep_s = 1.0
    with thorlabs("SCC201", stage := SimulatedAxis(), **NR360) as apt:
        apt.prepare(1)
        apt.move(1, 15, 0.001)
    assert stage.position == pytest.approx(15, abs=0.001)


def test_a_conex_cc_is_driven_as_an_smc100():
    with (
        SimulatedSmc100({1: (stage := SimulatedAxis())}, time_scale=0, model="CONEX-CC") as conex,
        opened(conex, "newport-smc100") as smc,
    ):
        smc.prepare(1)
        assert (smc.identity, smc.move(1, 7, 0.01), stage.position) == ("CONEX-CC 2.0.1", 7, 7)


def test_a_conex_cc_is_found_at_its_own_baud_rate():
    termios = pytest.importorskip("termios")
    conex = SimulatedSmc100({1: SimulatedAxis()}, time_scale=0, model="CONEX-CC")
    conex.transport = "serial"

    def is_at_its_rate():
        port = os.open(conex.resource[4:-7], os.O_RDWR | os.O_NOCTTY)
        try:
            return termios.tcgetattr(port)[5] == termios.B921600
        finally:
            os.close(port)

    conex._hears = is_at_its_rate
    with conex, opened(conex, "newport-smc100") as smc:
        assert "CONEX-CC" in smc.identity


def test_an_smc100_that_homes_in_place_is_not_homed_but_can_move():
    with SimulatedSmc100({1: (stage := SimulatedAxis(position=30))}, time_scale=0) as simulator:
        simulator.store_home_type(1)
        simulator.cut_power()
        with opened(simulator, "newport-smc100") as smc:
            smc.prepare(1)
            assert (smc.can_home, smc.reference(1)) == (False, Reference.KEPT)
            with plain_fault("present position for home"):
                smc.home(1)
            smc.move(1, 5, 0.01)
    assert stage.extent == (30, 35)


def test_an_smc100_that_keeps_its_home_type_to_itself_is_warned_of():
    with (
        SimulatedSmc100({1: SimulatedAxis()}, time_scale=0) as simulator,
        Scripted(behind=simulator.resource, terminator=b"\r\n") as wire,
    ):
        wire.script["1HT?"] = b""
        with opened(wire, "newport-smc100") as smc:
            smc.prepare(1)
            assert "does not say how it homes" in smc.cautions()[0]


def test_an_smc100_that_was_disabled_does_not_pass_for_homed():
    with SimulatedSmc100({1: SimulatedAxis(position=5)}, time_scale=0) as simulator:
        with closing(Link(connection_to(simulator), Framing("\r\n", "\r\n"))) as panel:
            panel.send("1MM0")
        catch_up(simulator)
        with closing(open_positioner("newport-smc100", connection_to(simulator))) as smc:
            assert smc.reference(1) is Reference.LOST
            smc.prepare(1)
            assert smc.reference(1) is Reference.KEPT
            smc.home(1)
            assert (smc.reference(1), smc.position(1)) == (Reference.HOMED, 0)
