"""A controller of a lab's own making, with a few commands of one line each.

| message | reply |
|---|---|
| `*IDN?` | its name |
| `SVO 1 1`, `MOV 1 12.5`, `FRF 1`, `STP` | none: enable, move, home, and stop every axis |
| `POS? 1`, `ONT? 1` | `1=12.5`; and `1=0` in motion, or `1=1` at rest |
| `SVO? 1` | `1=1`, or `1=0` from a restart until the axis is enabled, and can move again |
| `ERR?` | `0`, or the last error's number and text, which it then forgets |
"""

import math
import re
from collections.abc import Mapping, Sequence

from instruments.sim.axis import SimulatedAxis
from instruments.sim.behaviour import Execution
from instruments.sim.drive import Drive, addressed, fault_at_move, numbered
from instruments.sim.faults import SimulatedFault
from instruments.sim.motion_controller import SimulatedController
from instruments.sim.server import checked_time_scale

_NUMBER = re.compile(r"[+-]?\d{1,12}(\.\d*)?")
_NO_ERROR, _UNKNOWN, _MOTOR_OFF = "0", "1 unknown command", "2 motor not enabled"
_ERRORS = {
    SimulatedFault.UNHOMED_AXIS: _MOTOR_OFF,
    SimulatedFault.LIMIT_SWITCH: "3 limit switch",
    SimulatedFault.STALLED_AXIS: "4 motor stalled",
    SimulatedFault.ERROR_ENTRY: "5 driver too hot",
}


class SimulatedSimpleController(SimulatedController):
    """A simulated controller with the axes 1 to 9. It knows no limits, and starts enabled.

    It counts `scale` steps to a degree or a millimetre. If it `acknowledges`, it answers `OK` or
    its error to each command that is no question. As a Velmex does, it takes a move to −0 as an
    order to count from where it stands.
    """

    terminator = b"\n"

    def __init__(
        self,
        axes: Mapping[int | str, SimulatedAxis],
        *,
        time_scale: float = 1.0,
        scale: float = 1.0,
        acknowledges: bool = False,
    ) -> None:
        super().__init__(axes.values())
        by_number = addressed(axes, numbered(1, 9), "this controller has axes from 1 to 9")
        self._drives = {
            str(number): Drive(axis, checked_time_scale(time_scale))
            for number, axis in by_number.items()
        }
        self._scale, self._acknowledges = scale, acknowledges
        self._error = _NO_ERROR
        self._enabled = set(self._drives)
        self._searching: set[str] = set()  # a search is never so short that it goes unseen

    def advance(self) -> float:
        return math.inf

    def _restart(self) -> None:
        for drive in self._drives.values():
            drive.lose_count()
        self._error = _NO_ERROR
        self._enabled.clear()
        self._searching.clear()

    def _respond(self, message: str, backlog: Sequence[str]) -> Execution:
        yield from ()
        for drive in self._drives.values():
            if failure := drive.take_failure():
                self._error = _ERRORS[failure]
        words = message.split()
        if (reply := self._answer(words)) is None:
            if error := self._act(words):
                self._error = error
            if not self._acknowledges:
                return b""
            reply = error or "OK"
        return f"{reply}\n".encode()

    def _answer(self, words: list[str]) -> str | None:
        match words:
            case ["*IDN?"]:
                return "OUR TABLE, SIMULATED"
            case ["ERR?"]:
                error, self._error = self._error, _NO_ERROR
                return error
            case ["POS?", axis] if axis in self._drives:
                return f"{axis}={self._drives[axis].position * self._scale:z.4f}"
            case ["SVO?", axis] if axis in self._drives:
                return f"{axis}={int(axis in self._enabled)}"
            case ["ONT?", axis] if axis in self._drives:
                is_busy = self._drives[axis].axis.moving or axis in self._searching
                self._searching.discard(axis)
                return f"{axis}={int(not is_busy)}"
        return None

    def _act(self, words: list[str]) -> str | None:
        """Carry out a command, and return its error."""
        match words:
            case ["STP"]:
                for drive in self._drives.values():
                    drive.stop()
            case ["SVO", axis, "1"] if axis in self._drives:
                self._enabled.add(axis)
            case ["FRF" | "MOV", axis, *_] if axis in self._drives.keys() - self._enabled:
                return _MOTOR_OFF
            case ["FRF", axis] if axis in self._drives:
                self._drives[axis].home(self._drives[axis].axis.speed)
                self._searching.add(axis)
            case ["MOV", axis, count] if axis in self._drives and _NUMBER.fullmatch(count):
                return self._move(self._drives[axis], count)
            case _:
                return _UNKNOWN
        return None

    def _move(self, drive: Drive, count: str) -> str | None:
        if count.startswith("-") and not float(count):
            drive.lose_count()
            return None
        fault = fault_at_move(self.faults)
        if fault in (SimulatedFault.UNHOMED_AXIS, SimulatedFault.ERROR_ENTRY):
            return _ERRORS[fault]
        drive.start(float(count) / self._scale, drive.axis.speed, fault)
        return None
