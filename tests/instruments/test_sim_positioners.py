"""What holds for every simulated motion controller."""

import random
from typing import NamedTuple

import pytest

from instruments.sim import SimulatedAxis
from instruments.sim.drive import MOVE_FAULTS
from instruments.sim.faults import SimulatedFault
from instruments.sim.positioners import POSITIONERS
from tests.instruments.clock import wait_until
from tests.instruments.controllers import SLOW, served


class Dialect(NamedTuple):
    axis: int | str
    absent: int | str
    move: str  # to 30 degrees
    query: str
    stop: str


DIALECTS = {
    "newport-esp301": Dialect(1, 4, "1MO;1PA30\r", "1TP\r", "1ST\r"),
    "newport-smc100": Dialect(1, 32, "1PA30\r\n", "1TP\r\n", "1ST\r\n"),
    "thorlabs-apt": Dialect(
        1,
        4,
        "\x53\x04\x06\x00\xa1\x01\x01\x00\x00\x60\x22\x00",
        "\x80\x04\x01\x00\x21\x01",
        "\x65\x04\x01\x02\x21\x01",
    ),
    "zaber": Dialect(7, 100, "/7 1 move abs 128000\r\n", "/7 1 get pos\r\n", "/7 1 stop\r\n"),
    "grbl": Dialect("Y", "A", "$J=G90 Y30 F600\n", "?", "\x85"),
    "ets-emcenter": Dialect("2B", 1, "2BSK 30\n", "2BCP?\n", "2BST\n"),
    "ets-2090": Dialect(1, 2, "SK 30\n", "CP?\n", "ST\n"),
    "innco": Dialect(1, 16, "LD 1 DV\nLD 30 DG NP GO\n", "CP\n", "ST\n"),
    "maturo": Dialect(1, "DT1", "LD 1 DV\nLD 30 DG NP GO\n", "CP\n", "ST\n"),
    "commands": Dialect(1, 10, "MOV 1 30\n", "POS? 1\n", "STP\n"),
}

pytestmark = pytest.mark.parametrize("name", POSITIONERS)


def send(wire, text):
    wire.send(text.encode("latin-1"))


def test_refuses_an_axis_it_cannot_have(name):
    own, absent = DIALECTS[name][:2]
    with pytest.raises(ValueError, match=f"got {absent!r}"):
        POSITIONERS[name]({absent: SimulatedAxis()}, time_scale=0)
    with pytest.raises(ValueError, match="second name"):
        POSITIONERS[name]({own: SimulatedAxis(), str(own).lower(): SimulatedAxis()}, time_scale=0)


def test_a_stop_acts_while_a_reply_is_late(name):
    dialect, axis = DIALECTS[name], SimulatedAxis()
    with served(name, {dialect.axis: axis}, SLOW) as wire:
        wire.simulator.late_s = 1e3
        wire.faults.add(SimulatedFault.LATE_REPLY)
        send(wire, dialect.move + dialect.query)
        wait_until(lambda: axis.moving and wire.faults.struck)
        send(wire, dialect.stop)
        wait_until(lambda: not axis.moving)
        assert axis.position < 30


@pytest.mark.parametrize("fault", MOVE_FAULTS)
def test_commits_the_faults_that_it_lists(name, fault):
    dialect, axis = DIALECTS[name], SimulatedAxis()
    with served(name, {dialect.axis: axis}) as wire:
        wire.faults.add(fault)
        send(wire, dialect.move)
        wait_until(lambda: wire.faults.struck or axis.position)
    assert bool(wire.faults.struck) == (fault in wire.simulator.supported_faults)


def test_mangled_commands_never_break_it(name):
    dialect, rng = DIALECTS[name], random.Random(5)
    simulator = POSITIONERS[name]({dialect.axis: SimulatedAxis()}, time_scale=0)
    pieces = ["", " ", "-", ".", "0", "9" * 40, "E9", "nan", "?", ";", ":", "\xb2", "\xff", "\0"]
    replies = 0
    for _ in range(1000):
        text = list(rng.choice(dialect[2:]))
        for _ in range(rng.randrange(3)):
            text[rng.randrange(len(text))] = rng.choice(pieces)
        messages, rest = simulator.split("".join(text).encode("latin-1"))
        for message in [*messages, rest] if simulator.terminator else messages:
            try:
                next(simulator.execute(message.decode("latin-1"), []))
            except StopIteration as finished:
                replies += bool(finished.value)
    assert replies > 50
