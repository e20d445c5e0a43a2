"""A chain of Newport SMC100 controllers, each with one stage and its own address."""

import math
import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

from instruments.sim.axis import SimulatedAxis
from instruments.sim.behaviour import Execution
from instruments.sim.drive import Drive, addressed, fault_at_move, numbered
from instruments.sim.faults import FaultPlan, SimulatedFault
from instruments.sim.motion_controller import SimulatedController
from instruments.sim.server import checked_time_scale

_MESSAGE = re.compile(r"(\d*)([A-Z]{2})(.*)")
_BROADCAST = ("ST", "MM")  # which reach every controller if they have no address
_VERSIONS = {
    "SMC100": " SMC_CC - Controller-driver version 3. 1. 2",
    "CONEX-CC": " CONEX-CC 2.0.1",
}
_AT_THE_PRESENT_POSITION = 1  # a type of home search
_NEGATIVE_END, _POSITIVE_END, _FOLLOWING_ERROR, _HOMING_TIME_OUT = 0x01, 0x02, 0x20, 0x40
_ERRORS = {
    "@": "No error",
    "A": "Unknown message code or floating point controller address",
    "C": "Parameter missing or out of range",
    "E": "Home sequence already started",
    "G": "Displacement out of limits",
    "H": "Command not allowed in NOT REFERENCED state",
    "J": "Command not allowed in DISABLE state",
    "K": "Command not allowed in READY state",
    "L": "Command not allowed in HOMING state",
    "M": "Command not allowed in MOVING state",
    "V": "Error during command execution",
}


class _State(IntEnum):
    UNREFERENCED_FROM_RESET = 0x0A
    UNREFERENCED_FROM_HOMING = 0x0B
    UNREFERENCED_FROM_READY = 0x0E
    UNREFERENCED_FROM_MOVING = 0x0F
    HOMING = 0x1E
    MOVING = 0x28
    READY_FROM_HOMING = 0x32
    READY_FROM_MOVING = 0x33
    READY_FROM_DISABLE = 0x34
    DISABLED_FROM_READY = 0x3C
    DISABLED_FROM_MOVING = 0x3D

    @property
    def group(self) -> str:
        return self.name.partition("_")[0]


# The error for a command that is not allowed, by the group of states.
_NOT_ALLOWED = {"UNREFERENCED": "H", "DISABLED": "J", "READY": "K", "HOMING": "L", "MOVING": "M"}


class _Refused(Exception):
    """A command is refused. The argument is its error's letter."""


class _Unit:
    """One controller. It keeps only its last error, and clears its fault bits as they are read."""

    def __init__(
        self, axis: SimulatedAxis, time_scale: float, faults: FaultPlan, version: str
    ) -> None:
        self._axis, self._drive, self._faults = axis, Drive(axis, time_scale), faults
        self._version = version
        self.home_type = 0  # which is stored, and so outlasts a restart
        self._state = _State.READY_FROM_HOMING
        self._set_defaults()

    def restart(self) -> None:
        self._drive.lose_count()
        self._state = _State.UNREFERENCED_FROM_RESET
        self._set_defaults()

    def respond(self, command: str, argument: str) -> str | None:
        """Return what follows the echoed address and command, or None for no reply."""
        self._settle()
        try:
            return self._answer(command, argument)
        except _Refused as refusal:
            self._error = str(refusal)
            return None

    def _set_defaults(self) -> None:
        self._error = "@"
        self._fault_bits = 0
        lowest, highest = self._axis.limits
        self._settings = {"SL": lowest, "SR": highest, "VA": self._axis.speed}

    def _answer(self, command: str, argument: str) -> str | None:
        drive, speed = self._drive, self._axis.speed
        fixed = {"AC": 4 * speed, "OH": speed, "HT": self.home_type, "SU": 1e-4, "PA": drive.target}
        match command:
            case "VE":
                return self._version
            case "ID" if argument == "?":
                return f"{'UTS50CC' if self._axis.linear else 'URS100BCC'}_SIMULATED"
            case "TP" | "TH":
                return _number(drive.position)
            case "TS":
                bits, self._fault_bits = self._fault_bits, 0
                return f"{bits:04X}{self._state:02X}"
            case "TE":
                error, self._error = self._error, "@"
                return error
            case "TB":
                letter = argument[:1] if argument[:1] in _ERRORS else self._error
                return f"{letter} {_ERRORS[letter]}"
            case "MM" if argument == "?":
                return f"{self._state:02X}"
            case _ if argument == "?" and command in (values := fixed | self._settings):
                return _number(values[command])
            case "PT":
                return _number(abs(_parsed(argument)) / self._settings["VA"])
        self._act(command, argument)
        return None

    def _act(self, command: str, argument: str) -> None:
        match command:
            case "RS":
                self.restart()
            case "OR":
                if self._state == _State.HOMING:
                    raise _Refused("E")
                self._require("UNREFERENCED")
                if self.home_type == _AT_THE_PRESENT_POSITION:
                    self._drive.lose_count()
                else:
                    self._drive.home(self._axis.speed)
                self._state = _State.HOMING
            case "PA" | "PR":
                self._require("READY")
                self._move(_parsed(argument) + (self._drive.target if command == "PR" else 0))
            case "ST":
                self._require("READY", "DISABLED", "HOMING", "MOVING")
                self._drive.stop()
                self._state = {
                    _State.HOMING: _State.UNREFERENCED_FROM_HOMING,
                    _State.MOVING: _State.READY_FROM_MOVING,
                }.get(self._state, self._state)
            case "MM":
                self._require("READY", "DISABLED")
                if argument not in ("0", "1"):
                    raise _Refused("C")
                if (argument == "1") != (self._state.group == "READY"):
                    on, off = _State.READY_FROM_DISABLE, _State.DISABLED_FROM_READY
                    self._state = on if argument == "1" else off
            case "SL" | "SR" | "VA":
                self._require("READY", "DISABLED")
                value = _parsed(argument)
                if command == "VA" and not 0 < value <= self._axis.speed:
                    raise _Refused("C")
                self._settings[command] = value
            case _:
                raise _Refused("A")

    def _require(self, *groups: str) -> None:
        if self._state.group not in groups:
            raise _Refused(_NOT_ALLOWED[self._state.group])

    def _move(self, target: float) -> None:
        if not self._settings["SL"] <= target <= self._settings["SR"]:
            raise _Refused("G")
        fault = fault_at_move(self._faults)
        if fault == SimulatedFault.UNHOMED_AXIS:
            self._state = _State.UNREFERENCED_FROM_READY
            raise _Refused("H")
        if fault == SimulatedFault.ERROR_ENTRY:
            raise _Refused("V")
        self._drive.start(target, self._settings["VA"], fault)
        self._state = _State.MOVING

    def _settle(self) -> None:
        if self._state not in (_State.HOMING, _State.MOVING) or self._axis.moving:
            return
        failure = self._drive.take_failure()
        if self._state == _State.HOMING:
            self._fault_bits |= _HOMING_TIME_OUT if failure else 0
            self._state = _State.UNREFERENCED_FROM_HOMING if failure else _State.READY_FROM_HOMING
        elif failure == SimulatedFault.LIMIT_SWITCH:
            self._fault_bits |= _POSITIVE_END if self._drive.direction > 0 else _NEGATIVE_END
            self._state = _State.UNREFERENCED_FROM_MOVING
        elif failure:
            self._fault_bits |= _FOLLOWING_ERROR
            self._state = _State.DISABLED_FROM_MOVING
        else:
            self._state = _State.READY_FROM_MOVING
        if failure:
            self._drive.stop()


class SimulatedSmc100(SimulatedController):
    """Simulated SMC100CC controllers, which start homed. An absent address does not answer.

    A following error disables the motor, and an end-of-run switch takes the reference away.
    """

    terminator = b"\r\n"

    def __init__(
        self,
        axes: Mapping[int | str, SimulatedAxis],
        *,
        time_scale: float = 1.0,
        model: str = "SMC100",
    ) -> None:
        """The other `model` is CONEX-CC, which takes the same commands."""
        super().__init__(axes.values())
        by_address = addressed(axes, numbered(1, 31), "an SMC100 has an address from 1 to 31")
        self._units = {
            address: _Unit(axis, checked_time_scale(time_scale), self.faults, _VERSIONS[model])
            for address, axis in by_address.items()
        }

    def store_home_type(self, home_type: int) -> None:
        """Set `HT` in every controller, as the maker's program can."""
        for unit in self._units.values():
            unit.home_type = home_type

    def advance(self) -> float:
        return math.inf

    def _restart(self) -> None:
        for unit in self._units.values():
            unit.restart()

    def _respond(self, message: str, backlog: Sequence[str]) -> Execution:
        yield from ()
        if (parts := _MESSAGE.fullmatch("".join(message.split()).upper())) is None:
            return b""
        address, command, argument = parts.groups()
        if not address:
            for each in self._units.values() if command in _BROADCAST else ():
                each.respond(command, argument)
            return b""
        unit = self._units.get(int(address[:9]))
        reply = unit.respond(command, argument) if unit else None
        return b"" if reply is None else f"{address}{command}{reply}\r\n".encode()


def _parsed(argument: str) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,2})?", argument):
        raise _Refused("C")
    return float(argument)


def _number(value: float) -> str:
    return f"{value:z.6f}".rstrip("0").rstrip(".")
