"""The simulated operator's hands.

They reach the scene by a command of our own to the simulated analyser, so that they work as well
on a bench that another process serves.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace

from instruments.errors import PassingFault
from instruments.link import Connection, Framing, Link
from instruments.sim.behaviour import Execution
from instruments.sim.server import TcpInstrument
from labctl.bench.config.simulation import Slip
from labctl.bench.planning.steps import Arrangement, Setup

_COMMAND = "SIMULATION:HANDS? "
_DONE = "done"
_ATTEMPTS = 4
_LEFT_UNDONE = {
    Slip.MISSING_PLATE: Setup.PLATE,
    Slip.MISSING_GRID: Setup.GRID,
    Slip.MISSING_ABSORBER: Setup.MATCH,
    Slip.FORGOTTEN_SAMPLE: Setup.SAMPLE,
    Slip.UNMOVED_HORN: Setup.LINE,
}

Listener = Callable[[Arrangement, dict[str, float], int | None, float | None], None]


@dataclass(frozen=True)
class Hands:
    """Hands that arrange the bench that stands behind a simulated analyser's connection."""

    connection: Connection

    def show(
        self,
        arrangement: Arrangement,
        angles: Mapping[str, float],
        serial: int | None,
        seconds: float | None = None,
    ) -> None:
        """Set the scene. The angles count only for axes that have no simulated motor."""
        message = _COMMAND + json.dumps([asdict(arrangement), angles, serial, seconds])
        for left in reversed(range(_ATTEMPTS)):
            try:
                with closing(Link(self.connection, Framing())) as link:
                    link.query_as([_DONE].index, message)
                return
            except PassingFault:
                if not left:
                    raise


def with_slip(wanted: Arrangement, slip: Slip) -> Arrangement:
    """Give what an operator who makes that slip leaves on the bench."""
    if slip == Slip.UNTURNED_HORNS:
        return replace(wanted, horns=wanted.horns and "TE")
    if slip == Slip.UNTURNED_SAMPLE:
        return replace(wanted, turned_over=False)
    return Arrangement(Setup.EMPTY, wanted.horns) if wanted.setup == _LEFT_UNDONE[slip] else wanted


def with_hands(kind: type[TcpInstrument], listener: Listener) -> type[TcpInstrument]:
    """Derive a kind of simulator that also knows the hands' command."""

    def execute(self: TcpInstrument, message: str, backlog: Sequence[str]) -> Execution:
        if not message.startswith(_COMMAND):
            return (yield from kind.execute(self, message, backlog))
        held, angles, serial, seconds = json.loads(message.removeprefix(_COMMAND))
        listener(Arrangement(**held | {"setup": Setup(held["setup"])}), angles, serial, seconds)
        return f"{_DONE}\n".encode()

    # The hands must not push the driver off a server that keeps only its newest client.
    return type(kind.__name__, (kind,), {"execute": execute, "single_client": False})
