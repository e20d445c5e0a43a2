"""Thorlabs motion controllers that speak the binary APT protocol.

A message has a header of six bytes: its identifier, two parameters or the length of its data, its
destination and its source. The destination's top bit says that data follow. All is little-endian.
"""

import math
import struct
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag

from instruments.sim.axis import SimulatedAxis
from instruments.sim.behaviour import Execution
from instruments.sim.drive import POLL_S, Drive, addressed, fault_at_move, numbered
from instruments.sim.faults import FaultPlan, SimulatedFault
from instruments.sim.motion_controller import SimulatedController
from instruments.sim.server import checked_time_scale

_HEADER = struct.Struct("<HHBB")
_HOST, _MOTHERBOARD, _FIRST_BAY, _SINGLE_UNIT, _HAS_DATA = 0x01, 0x11, 0x21, 0x50, 0x80
_CHANNEL = 1  # also of each bay, which has an address of its own
_ON, _OFF = 1, 2
_STAGE_IDS = {False: 6, True: 9}  # of a PRM1-Z8 and of the linear Z825, which a KDC101 detects
_UNACKNOWLEDGED_STATUSES = 50  # after which a servo controller takes the computer to be gone
_UPDATE_S = 0.1  # between two statuses that are sent unasked
_SWITCH = -4.0  # where the home switch is, so that the maker's offset puts the count 0 at a true 0
_CREEP = 1e-4  # degrees or millimetres a second


class _Id(IntEnum):
    """Message identifiers. The reply to a request has the next number."""

    REQUEST_INFO = 0x0005
    START_UPDATES = 0x0011
    STOP_UPDATES = 0x0012
    REQUEST_BAY_USED = 0x0060
    RICH_RESPONSE = 0x0081
    SET_ENABLED = 0x0210
    REQUEST_ENABLED = 0x0211
    SET_COUNT = 0x0410
    REQUEST_COUNT = 0x0411
    SET_VELOCITY = 0x0413
    SET_LIMIT_SWITCHES = 0x0423
    REQUEST_STATUS_BITS = 0x0429
    SET_BACKLASH = 0x043A
    SET_HOMING = 0x0440
    HOME = 0x0443
    HOMED = 0x0444
    MOVE_RELATIVE = 0x0448
    MOVE_ABSOLUTE = 0x0453
    MOVE_COMPLETED = 0x0464
    STOP = 0x0465
    STOPPED = 0x0466
    SUSPEND_END_OF_MOVE = 0x046B
    RESUME_END_OF_MOVE = 0x046C
    REQUEST_STEPPER_STATUS = 0x0480
    REQUEST_SERVO_STATUS = 0x0490
    ACKNOWLEDGE_STATUS = 0x0492


# The layout of each group of parameters after its channel. It is requested by the next identifier.
_PARAMETERS: Mapping[int, struct.Struct] = {
    _Id.SET_VELOCITY: struct.Struct("<2x3l"),  # least velocity, acceleration, velocity
    _Id.SET_LIMIT_SWITCHES: struct.Struct("<2x2H2lH"),  # two kinds, two soft limits, mode
    _Id.SET_BACKLASH: struct.Struct("<2xl"),
    _Id.SET_HOMING: struct.Struct("<2x2H2l"),  # direction, switch, velocity, offset
}


class _Bit(IntFlag):
    FORWARD_LIMIT = 0x1
    REVERSE_LIMIT = 0x2
    MOVING_FORWARD = 0x10
    MOVING_REVERSE = 0x20
    JOGGING_BOTH_WAYS = 0xC0
    CONNECTED = 0x100
    HOMING = 0x200
    HOMED = 0x400
    MOTION_ERROR = 0x4000
    ENABLED = 0x8000_0000


@dataclass(frozen=True)
class _Model:
    serial_number: int
    counts_per_degree: float
    counts_per_mm: float
    is_servo: bool
    bays: int = 0
    always_shows: int = 0  # status bits

    @property
    def velocity_scale(self) -> float:
        """The velocity parameter for one count a second."""
        return 2048 / 6e6 * 65536 if self.is_servo else 53.68


# With a PRM1-Z8 or Z825, by itself, and with an NR360 or NRT100.
_MODELS = {
    "KDC101": _Model(27_000_001, 1919.642, 34554.96, is_servo=True),
    "K10CR1": _Model(55_000_001, 409600 / 3, 409600, is_servo=False),
    "K10CR2": _Model(55_000_002, 409600 / 3, 409600, is_servo=False),
    "SCC201": _Model(  # as a BSC201 calls itself
        40_000_001, 409600 * 66 / 360, 409600, is_servo=False, always_shows=_Bit.JOGGING_BOTH_WAYS
    ),
    "BSC203": _Model(70_000_001, 409600 * 66 / 360, 409600, is_servo=False, bays=3),
}


def _short(identifier: int, source: int, first: int = 0, second: int = 0) -> bytes:
    return _HEADER.pack(identifier, first | second << 8, _HOST, source)


def _long(identifier: int, source: int, data: bytes) -> bytes:
    return _HEADER.pack(identifier, len(data), _HOST | _HAS_DATA, source) + data


class _Motor:
    """One channel. It moves whether or not it has been homed, and has no soft limits."""

    def __init__(
        self, axis: SimulatedAxis, time_scale: float, model: _Model, address: int, plan: FaultPlan
    ) -> None:
        self.axis, self._drive = axis, Drive(axis, time_scale)
        self._model, self._address, self._faults = model, address, plan
        self._scale = model.counts_per_mm if axis.linear else model.counts_per_degree
        self._velocity_scale = self._scale * model.velocity_scale
        self.sends_updates = False
        self._set_defaults(axis.speed, axis.speed, -_SWITCH)
        self._bits |= _Bit.HOMED

    def restart(self) -> None:
        self._drive.lose_count()
        if self._model.is_servo:
            self._set_defaults(self.axis.speed, 0.0, -_SWITCH)
        else:
            self._set_defaults(_CREEP, _CREEP, 0.0)

    def _set_defaults(self, speed: float, homing_speed: float, offset: float) -> None:
        self._bits = _Bit.CONNECTED | _Bit.ENABLED | self._model.always_shows
        velocity, homing = (
            min(round(each * self._velocity_scale), 2**31 - 1) for each in (speed, homing_speed)
        )
        self.parameters: dict[int, tuple[int, ...]] = {
            _Id.SET_VELOCITY: (0, velocity // 3000, velocity),
            _Id.SET_LIMIT_SWITCHES: (4, 1, 0, 0, 1),
            _Id.SET_BACKLASH: (0,),
            _Id.SET_HOMING: (2, 1, homing, round(offset * self._scale)),
        }
        self._under_way, self._reports_ends, self._unacknowledged = False, True, 0
        self._comes_back_to: float | None = None  # the target, while it corrects its backlash

    def update(self) -> bytes:
        """Return the status that it sends by itself, if it does."""
        request = _Id.REQUEST_SERVO_STATUS if self._model.is_servo else _Id.REQUEST_STEPPER_STATUS
        return self._status(request + 1) if self.sends_updates else b""

    def settle(self) -> bytes:
        """Return the message that ends a move, once, if the move has ended."""
        if not self._under_way or self.axis.moving:
            return b""
        failure, was_homing = self._drive.take_failure(), _Bit.HOMING in self._bits
        if not failure and (target := self._comes_back_to) is not None:
            self._drive.start(target, self._speed(_Id.SET_VELOCITY))
            self._begin_move()
            return self.settle()
        self._end_move()
        if failure == SimulatedFault.LIMIT_SWITCH:
            self._bits |= _Bit.FORWARD_LIMIT if self._drive.direction > 0 else _Bit.REVERSE_LIMIT
        elif failure:
            self._bits |= _Bit.MOTION_ERROR
        elif was_homing:
            self._drive.define_position(0.0)
            self._bits |= _Bit.HOMED
            return _short(_Id.HOMED, self._address, _CHANNEL) if self._reports_ends else b""
        ending = _Id.STOPPED if failure else _Id.MOVE_COMPLETED
        return self._status(ending) if self._reports_ends else b""

    def respond(self, identifier: int, second: int, data: bytes) -> bytes:
        """Carry out a message. One that is unknown or malformed is ignored."""
        address = self._address
        match identifier, len(data):
            case _Id.SET_ENABLED, 0:
                self._bits |= _Bit.ENABLED
                if second != _ON:
                    self._bits &= ~_Bit.ENABLED
                    self._stop()
            case _Id.REQUEST_ENABLED, 0:
                state = _ON if _Bit.ENABLED in self._bits else _OFF
                return _short(identifier + 1, address, _CHANNEL, state)
            case _Id.SET_COUNT, 6:
                self._drive.define_position(struct.unpack("<Hl", data)[1] / self._scale)
            case _Id.REQUEST_COUNT, 0:
                return _long(identifier + 1, address, struct.pack("<Hl", _CHANNEL, self._count))
            case _, size if identifier in _PARAMETERS and size == _PARAMETERS[identifier].size:
                self.parameters[identifier] = _PARAMETERS[identifier].unpack(data)
            case _, 0 if identifier - 1 in _PARAMETERS:
                values = _PARAMETERS[identifier - 1].pack(*self.parameters[identifier - 1])
                return _long(identifier + 1, address, struct.pack("<H", _CHANNEL) + values[2:])
            case _Id.START_UPDATES | _Id.STOP_UPDATES, 0:
                self.sends_updates = identifier == _Id.START_UPDATES
            case _Id.REQUEST_STATUS_BITS, 0:
                return _long(identifier + 1, address, struct.pack("<HL", _CHANNEL, self._bits))
            case _Id.REQUEST_SERVO_STATUS, 0 if self._model.is_servo:
                return self._status(identifier + 1)
            case _Id.REQUEST_STEPPER_STATUS, 0 if not self._model.is_servo:
                return self._status(identifier + 1)
            case _Id.ACKNOWLEDGE_STATUS, 0:
                self._unacknowledged = 0
            case _Id.SUSPEND_END_OF_MOVE | _Id.RESUME_END_OF_MOVE, 0:
                self._reports_ends = identifier == _Id.RESUME_END_OF_MOVE
            case _Id.STOP, 0:
                self._stop()
                return self._status(_Id.STOPPED) if self._reports_ends else b""
            case _Id.HOME, 0 if _Bit.ENABLED in self._bits:
                # In whole counts, as the switch is found to one.
                offset = self.parameters[_Id.SET_HOMING][3] + round(_SWITCH * self._scale)
                self._drive.home(self._speed(_Id.SET_HOMING), offset / self._scale)
                self._begin_move()
                self._bits = self._bits & ~_Bit.HOMED | _Bit.HOMING
            case _Id.MOVE_ABSOLUTE | _Id.MOVE_RELATIVE, 6 if _Bit.ENABLED in self._bits:
                origin = self._count if identifier == _Id.MOVE_RELATIVE else 0
                return self._move(identifier, origin + struct.unpack("<Hl", data)[1])
        return b""

    @property
    def _count(self) -> int:
        return round(self._drive.position * self._scale)

    def _speed(self, group: _Id) -> float:
        """Return the speed of moves or of homing. At 0 it stays busy, and gets nowhere."""
        speed = self.parameters[group][2] / self._velocity_scale
        return min(max(speed, _CREEP / 1000), self.axis.speed)

    def _move(self, identifier: int, count: int) -> bytes:
        fault = fault_at_move(self._faults)
        if fault == SimulatedFault.UNHOMED_AXIS:
            self._bits &= ~_Bit.HOMED
        elif fault == SimulatedFault.ERROR_ENTRY:
            report = struct.pack("<HH64s", identifier, 1, b"Hardware fault")
            return _long(_Id.RICH_RESPONSE, self._address, report)
        else:
            (backlash,) = self.parameters[_Id.SET_BACKLASH]
            beyond = count - backlash if (count - self._count) * backlash < 0 else count
            self._drive.start(beyond / self._scale, self._speed(_Id.SET_VELOCITY), fault)
            self._begin_move()
            self._comes_back_to = None if beyond == count else count / self._scale
        return b""

    def _begin_move(self) -> None:
        self._end_move()
        self._bits &= ~(_Bit.FORWARD_LIMIT | _Bit.REVERSE_LIMIT | _Bit.MOTION_ERROR)
        self._bits |= _Bit.MOVING_FORWARD if self._drive.direction > 0 else _Bit.MOVING_REVERSE
        self._under_way = True

    def _end_move(self) -> None:
        self._bits &= ~(_Bit.MOVING_FORWARD | _Bit.MOVING_REVERSE | _Bit.HOMING)
        self._under_way, self._comes_back_to = False, None

    def _stop(self) -> None:
        self._drive.stop()
        self._end_move()

    def _status(self, identifier: int) -> bytes:
        self._unacknowledged += self._model.is_servo
        if self._unacknowledged > _UNACKNOWLEDGED_STATUSES:
            return b""
        status = struct.pack("<Hl4xL", _CHANNEL, self._count, self._bits)
        return _long(identifier, self._address, status)


class SimulatedApt(SimulatedController):
    """A simulated KDC101, K10CR1, K10CR2 or SCC201 with axis 1, or a BSC203 with axes 1 to 3.

    It starts as the maker's program leaves it: homed, and with good settings. After a power cut a
    stepper creeps and has no home offset, and a servo has a homing speed of 0.

    It reports the end of each move unasked. A servo controller sends no more status once 50 such
    messages have gone unacknowledged; that this silences even the status that is asked for is
    unconfirmed, and is the worse case. A stall sets the motion error bit, although a real stepper
    with no encoder would count on.
    """

    terminator = b""
    answers_as_single_unit = True  # some racks are silent at that address

    def __init__(
        self,
        axes: Mapping[int | str, SimulatedAxis],
        *,
        time_scale: float = 1.0,
        model: str | None = None,
    ) -> None:
        """With no `model`, it is a KDC101 if it has only axis 1, and otherwise a BSC203."""
        super().__init__(axes.values())
        self._name = model or ("KDC101" if set(map(str, axes)) <= {"1"} else "BSC203")
        self._model = _MODELS[self._name]
        last = self._model.bays or 1
        by_number = addressed(axes, numbered(1, last), f"a {self._name} has axes from 1 to {last}")
        self._motors: dict[int, _Motor] = {}
        self._updated_s = -math.inf
        for number, axis in by_number.items():
            address = _FIRST_BAY + number - 1 if self._model.bays else _SINGLE_UNIT
            scale = checked_time_scale(time_scale)
            self._motors[address] = _Motor(axis, scale, self._model, address, self.faults)

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        messages = []
        while len(received) >= _HEADER.size:
            _, length, destination, _ = _HEADER.unpack_from(received)
            size = _HEADER.size + (length if destination & _HAS_DATA else 0)
            if len(received) < size:
                break
            messages.append(received[:size])
            received = received[size:]
        return messages, received

    def advance(self) -> float:
        waits = [each.axis.remaining_s for each in self._motors.values()]
        waits += [POLL_S for each in self._motors.values() if each.sends_updates]
        return min((min(wait, POLL_S) for wait in waits if wait), default=math.inf)

    def announcements(self) -> bytes:
        self._restart_if_cut()
        news = [motor.settle() for motor in self._motors.values()]
        if time.perf_counter() > self._updated_s + _UPDATE_S:
            self._updated_s = time.perf_counter()
            news += [motor.update() for motor in self._motors.values()]
        return b"".join(news)

    def _restart(self) -> None:
        for motor in self._motors.values():
            motor.restart()

    def _respond(self, message: str, backlog: Sequence[str]) -> Execution:
        yield from ()
        raw = message.encode("latin-1")
        identifier, parameters, destination, _ = _HEADER.unpack_from(raw)
        destination &= ~_HAS_DATA
        earlier = self.announcements()
        is_board = (self.answers_as_single_unit and destination == _SINGLE_UNIT) or (
            self._model.bays and destination == _MOTHERBOARD
        )
        if identifier == _Id.REQUEST_INFO and (is_board or destination in self._motors):
            return earlier + self._info(destination)
        if identifier == _Id.REQUEST_BAY_USED and is_board and self._model.bays:
            bay = parameters & 0xFF
            state = _ON if _FIRST_BAY + bay in self._motors else _OFF
            return earlier + _short(identifier + 1, _MOTHERBOARD, bay, state)
        if motor := self._motors.get(destination):
            return earlier + motor.respond(identifier, parameters >> 8, raw[_HEADER.size :])
        return earlier

    def _info(self, source: int) -> bytes:
        channels = 1 if source in self._motors else self._model.bays or 1
        motor = self._motors.get(source)
        stage = _STAGE_IDS[motor.axis.linear] if motor and self._model.is_servo else 0
        info = struct.pack(
            "<l8sH4B48s10x4H",
            self._model.serial_number,
            self._name.encode(),
            16,  # the type of hardware
            *(2, 0, 3, 0),  # firmware 3.0.2
            b"SIMULATED APT motor controller",
            *(stage, 1, 0, channels),
        )
        return _long(_Id.REQUEST_INFO + 1, source, info)
