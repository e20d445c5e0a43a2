"""An ETS-Lindgren turntable, with the commands that the 2090 and the EMControl card share."""

import math
import re
from enum import IntEnum, IntFlag

from instruments.sim.axis import SimulatedAxis
from instruments.sim.drive import CUT_SHORT, RUNAWAYS, Drive, fault_at_move
from instruments.sim.faults import FaultPlan, SimulatedFault

_COMMAND = re.compile(r"(\*?[A-Z]+\??)\s*(.*)")
_NUMBER = re.compile(r"[+-]?([0-9]{1,9}\.?[0-9]*|\.[0-9]+)")
_LARGEST = 999.9  # degrees
_PRESETS = 8
_SEEKS = {"SK": 0, "SKP": 1, "SKN": -1}  # the direction that each forces


class Reason(IntEnum):
    """Why a command is refused, numbered as the EMCenter does."""

    INVALID_COMMAND = 3
    INVALID_PARAMETER = 5
    PARAMETER_TOO_HIGH = 6
    PARAMETER_TOO_LOW = 7
    HARDWARE_FAILURE = 8
    UNKNOWN_DEVICE_NUMBER = 21


class Refusal(Exception):
    """A command that is not carried out."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.name)
        self.reason = reason


class _Error(IntFlag):
    """The bits of `ERR?`."""

    PARAMETERS_LOST = 1 << 1
    NOT_MOVING = 1 << 2
    WRONG_DIRECTION = 1 << 4
    HARD_LIMIT = 1 << 5


_ERRORS = {
    SimulatedFault.UNHOMED_AXIS: _Error.PARAMETERS_LOST,
    SimulatedFault.STALLED_AXIS: _Error.NOT_MOVING,
    SimulatedFault.ERROR_ENTRY: _Error.WRONG_DIRECTION,
    SimulatedFault.LIMIT_SWITCH: _Error.HARD_LIMIT,
}


class Turntable:
    """A table that does not turn continuously or, on a linear axis, a tower that counts in cm.

    Speed preset 8, where it starts, is the axis's speed, and preset 1 an eighth of it.
    """

    def __init__(
        self, axis: SimulatedAxis, time_scale: float, faults: FaultPlan, *, tenths: bool
    ) -> None:
        self.drive = Drive(axis, time_scale)
        self.tenths = tenths
        self._faults = faults
        self._errors = 0
        self._preset = _PRESETS
        self._reversing = False
        self._unit = 10 if axis.linear else 1  # the axis's units to one of the commands'
        self._limit_names = ("LL", "UL") if axis.linear else ("CL", "WL")
        self._lower = math.ceil(round(max(axis.limits[0] / self._unit, -_LARGEST) * 10, 6)) / 10
        self._upper = math.floor(round(min(axis.limits[1] / self._unit, _LARGEST) * 10, 6)) / 10

    def restart(self) -> None:
        self.drive.lose_count()
        self._errors = _Error.PARAMETERS_LOST

    def run(self, command: str) -> str | None:
        """Carry out a command in capitals, and return the answer if it is a query."""
        if failure := self.drive.take_failure():
            self._errors |= _ERRORS[failure]
        parts = _COMMAND.fullmatch(command)
        name, argument = parts.groups() if parts else ("", "")
        match name, argument:
            case _, "" if name.endswith("?"):
                return self._query(name)
            case "ST", "":
                self.drive.stop()
            case "*CLS", "":
                self._errors = 0
            case "CW" | "CC", "":
                self._seek(self._upper if name == "CW" else self._lower)
            case "SK" | "SKP" | "SKN", _:
                self._seek(self._angle(argument, self._lower, self._upper), _SEEKS[name])
            case "CP", _:
                self.drive.define_position(self._unit * self._angle(argument, -_LARGEST, _LARGEST))
            case _ if name == self._limit_names[0]:
                self._lower = self._angle(argument, -_LARGEST, self._upper)
            case _ if name == self._limit_names[1]:
                self._upper = self._angle(argument, self._lower, _LARGEST)
            case "S", _:
                self._preset = int(_within(_number(argument), 1, _PRESETS))
            case _:
                raise Refusal(Reason.INVALID_COMMAND)
        return None

    def _query(self, name: str) -> str:
        lower, upper = (f"{each}?" for each in self._limit_names)
        angles = {"CP?": self.drive.position / self._unit, lower: self._lower, upper: self._upper}
        moving = self.drive.axis.moving
        match name:
            case _ if name in angles:
                angle = round(angles[name], 1)
                return f"{angle:z.1f}" if self.tenths else str(int(angle))
            case "*OPC?":
                return f"{not moving:d}"
            case "DIR?":
                paused, self._reversing = self._reversing, False
                return f"{self.drive.direction:+d}" if moving and not paused else "0"
            case "ERR?":
                errors, self._errors = self._errors, 0
                return f"{errors:d}"
            case "S?":
                return str(self._preset)
        raise Refusal(Reason.INVALID_COMMAND)

    def _angle(self, text: str, lower: float, upper: float) -> float:
        """Parse a command's angle, which is refused until the errors have been read."""
        angle = round(_number(text), 1) if self.tenths else int(_number(text))
        self._require_no_errors()
        return _within(angle, lower, upper)

    def _require_no_errors(self) -> None:
        if self._errors:
            raise Refusal(Reason.HARDWARE_FAILURE)

    def _seek(self, target: float, forced_direction: int = 0) -> None:
        self._require_no_errors()
        target *= self._unit
        distance = target - self.drive.position
        if distance * forced_direction < 0:
            return
        fault = fault_at_move(self._faults)
        if fault is None or fault in (*CUT_SHORT, *RUNAWAYS):
            self._reversing = self.drive.axis.moving and distance * self.drive.direction < 0
            self.drive.start(target, self.drive.axis.speed * self._preset / _PRESETS, fault)
        else:
            self.drive.stop()
            self._errors |= _ERRORS[fault]


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise Refusal(Reason.INVALID_PARAMETER)
    return float(text)


def _within(value: float, lower: float, upper: float) -> float:
    if not lower <= value <= upper:
        raise Refusal(Reason.PARAMETER_TOO_HIGH if value > upper else Reason.PARAMETER_TOO_LOW)
    return value
