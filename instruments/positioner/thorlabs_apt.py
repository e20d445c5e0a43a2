"""Thorlabs motor controllers that speak the binary APT protocol: KDC101, K10CR1, BSC20x.

It is written from pyLabLib, thorlabs-apt-protocol, PnPQ and owners' reports. The bays of a BSC202
or BSC203 are unconfirmed. So are the status bit for an enabled motor, and whether a K10CR2 takes a
K10CR1's settings.
"""

import math
import struct
import time
from collections.abc import Sequence

from instruments.errors import PassingFault, Silence
from instruments.link import Framing
from instruments.options import Options
from instruments.positioner.advice import CHECK_PATH, SEE_MANUAL
from instruments.positioner.apt_messages import (
    BAYS,
    CHANNEL,
    HAS_DATA,
    HOST,
    RACK,
    SINGLE_UNIT,
    Bits,
    Message,
    short,
    text,
    with_data,
)
from instruments.positioner.apt_settings import (
    K10CR,
    LAYOUTS,
    PLACING_HOME,
    StageSettings,
    WantedSettings,
)
from instruments.positioner.controller import Controller
from instruments.positioner.protocol import AxisName, Reference, Settings
from instruments.wire import CHECK_WIRE

_PER_DEGREE, _PER_MM = "counts_per_degree", "counts_per_mm"
_SCALE_AGREEMENT = 1e-4  # relative; a data sheet's figure is rounded
_SCALES = tuple(name + end for name in (_PER_DEGREE, _PER_MM) for end in ("", "_<n>"))
_ENABLED, _PROFILED = 1, 2  # parameters of the messages that enable and that stop
_LARGEST_COUNT = 2**31 - 1
_LONGEST_DATA = 255  # bytes
_SERVOS = ("KDC", "TDC", "KBD", "TBD", "BBD")  # the others drive stepper motors
_NAMING_THEIR_STAGE = ("KDC101", "TDC001")
_PRM1_Z8, _LINEAR_STAGES = 6, (2, 3, 4, 7, 8, 9, 10, 11)  # as those controllers number them
_K10CR1_SCALE, _PRM1_Z8_SCALE = 409600 / 3, 1919.6418578623391  # counts in a degree
_ARRIVED = 0.1  # degrees or millimetres from the target
_STARTING_S = 1.5  # how long it may look idle after it is told to home


class ThorlabsApt(Controller[int]):
    """The driver of one unit, whose axis is 1, or of a rack, whose axes are its bays.

    The ends of moves are announced unasked, so every read skips the frames that it does not want.
    """

    _FRAMING = Framing("", "", baud_rate=115200, flow_control="rts-cts")
    _OPTIONS = ("rack", *_SCALES, *WantedSettings.OPTIONS)
    _LAGS = True

    @property
    def can_home(self) -> bool:
        return True

    def backlash_correction(self, axis: AxisName) -> float:
        return float(self.stored_settings(axis).get("backlash", 0.0))

    def require_homing_settings(self, axis: AxisName) -> None:
        self._stages[self._axis(axis)].require_homing_speed()

    def cautions(self) -> list[str]:
        return [each for stage in self._stages.values() for each in stage.cautions()]

    def _read_options(self, options: Options) -> None:
        self._is_rack = options.flag("rack")
        self._given = {name: options.positive(name) for name in options if "counts" in name}
        self._wanted = WantedSettings(options)
        self._stages: dict[int, StageSettings] = {}
        self._heard: dict[tuple[int, int], bytes] = {}  # the latest data, by address and message
        self._last: dict[int, tuple[int, Bits]] = {}  # the latest count and bits
        self._move_counts: tuple[int, int] | None = None  # from and to, of the move under way
        self._homing_begins_by = -math.inf
        self._complaint = ""  # the text of a fault that it has reported unasked
        self._hides_enabled: set[int] = set()  # axes whose status never shows that bit

    def _identify(self) -> str:
        unit = RACK if self._is_rack else SINGLE_UNIT
        self._silence(unit)
        try:
            facts = self._request(Message.IDENTIFY, unit, 0, 84)
        except Silence as fault:
            if self._is_rack:
                raise
            advice = f"for a BSC202 or BSC203 set the option rack: yes, and otherwise {CHECK_WIRE}"
            raise PassingFault(f"{str(fault).partition(';')[0]}; {advice}") from fault
        serial, model, firmware, notes = struct.unpack_from("<I8s2x3sx48s", facts)
        self._stage, channels = struct.unpack_from("<H4xH", facts, 76)
        self._model, self._is_rack = text(model), self._is_rack or channels > 1
        version = ".".join(map(str, reversed(firmware)))
        return f"Thorlabs {self._model}, serial {serial}, firmware {version} {text(notes)}".strip()

    def _axis(self, name: AxisName) -> int:
        if self._is_rack:
            return self._numbered(name, range(1, 4), "give the bay, 1 to 3")
        return self._numbered(name, range(1, 2), "this controller has only axis 1")

    def _halt(self, axis: int) -> None:
        self._link.send(self._stop_message(axis))
        if self._is_rack:
            self._silence(self._address(axis))

    def _silence(self, address: int) -> None:
        """End the status that a unit or a bay may be sending by itself."""
        self._link.send(short(Message.START, address), short(Message.STOP_UPDATES, address))

    def _enable(self, axis: int) -> str:
        scale, was_enabled = self._scale(axis), self._status(axis)[1] & Bits.ENABLED
        self._link.send(short(Message.ENABLE, self._address(axis), CHANNEL, _ENABLED))
        if not self._status(axis)[1] & Bits.ENABLED:
            self._hides_enabled.add(axis)
        elif not was_enabled:
            self._found_off.add(axis)
        return f"{scale:.10g} counts a {'millimetre' if axis in self._linear else 'degree'}"

    def _read_stored_settings(self, axis: int) -> Settings:
        self._stages[axis] = stage = StageSettings(
            self._link.connection,
            axis,
            self._model,
            self._scale(axis),
            is_linear=axis in self._linear,
        )
        stage.plan(self._wanted, self._ask_settings(axis))
        self._store(axis, Message.SPEED)
        stage.require_speed()
        return stage.described()

    def _read_settings_again(self, axis: int) -> None:
        """Make up for a restart since the axis was prepared, unless that has moved its zero."""
        before, now = self._stored_settings[axis], self._read_stored_settings(axis)
        if any(before.get(name) != now.get(name) for name in PLACING_HOME):
            raise self._link.fault(
                f"axis {axis} now homes to another place than when it was connected",
                "set the option home_offset, as the controller forgets it when it is switched off",
            )

    def _ask_settings(self, axis: int) -> dict[Message, bytes]:
        """Return the data of each setting that the controller gives."""
        address = self._address(axis)
        for request in LAYOUTS:
            self._heard.pop((address, request + 1), None)
        self._link.send(*(short(request, address, CHANNEL) for request in LAYOUTS))
        # It ignores a request that it does not know, so the status marks the end of the replies.
        # The first status may be one that was already on its way.
        for _ in range(2):
            self._status(axis)
        return {x: data for x in LAYOUTS if (data := self._heard.get((address, x + 1)))}

    def _store(self, axis: int, request: Message) -> None:
        """Give the controller one group of the wanted settings, unless it has them."""
        stage = self._stages[axis]
        if data := stage.change(request):
            self._link.send(with_data(request - 1, self._address(axis), data))
            stage.require_taken(request, self._ask_settings(axis))

    def _reference(self, axis: int) -> Reference:
        bits = self._status(axis)[1]
        if not (bits & Bits.HOMED and (bits & Bits.ENABLED or axis in self._hides_enabled)):
            return Reference.LOST
        has_other_zero = axis in self._stages and self._stages[axis].homes_elsewhere
        return Reference.KEPT if bits & Bits.MOTION_ERROR or has_other_zero else Reference.HOMED

    def _step(self, axis: int | None) -> float:
        return 1 / self._scale(axis or 1)

    def _limits(self, axis: int) -> tuple[float, float]:
        end = _LARGEST_COUNT / self._scale(axis)  # it knows no others
        return -end, end

    def _position(self, axis: int) -> float:
        return self._status(axis)[0] / self._scale(axis)

    def _is_busy(self, axis: int) -> bool:
        before, (count, bits) = self._last.get(axis), self._status(axis)
        # A BSC201 may show that it jogs while it rests, so only its count can tell.
        if bits & Bits.MOVING or (bits & Bits.JOGGING and (not before or before[0] != count)):
            self._homing_begins_by = -math.inf
            return True
        return time.monotonic() < self._homing_begins_by

    def _start_move(self, axis: int, start: float, goal: float, doing: str) -> None:
        count, bits = self._status(axis)
        if not bits & Bits.HOMED:  # the controller itself would move from any count
            raise self._link.fault(f"the stage is not homed, while {doing}", "home it")
        self._move_counts = count, round(goal * self._scale(axis))
        target = struct.pack("<Hi", CHANNEL, self._move_counts[1])
        move = with_data(Message.MOVE, self._address(axis), target)
        self._link.send(move, guard=self._refuse_if_stopped)

    def _start_home(self, axis: int, doing: str) -> None:
        self._read_settings_again(axis)
        self._stages[axis].require_homing_speed()
        # Only now, so that the next program can tell from them how the stage was last homed.
        self._store(axis, Message.HOMING)
        self._move_counts, self._homing_begins_by = None, time.monotonic() + _STARTING_S
        home = short(Message.HOME, self._address(axis), CHANNEL)
        self._link.send(home, guard=self._refuse_if_stopped)
        # A restart just before that order has it home by other settings. A later one ends it.
        if self._stages[axis].has_changed(self._ask_settings(axis)):
            raise self._link.fault(
                f"the controller lost its settings while {doing}",
                "check its power supply, then home the stage again",
            )

    def _check_homed(self, axis: int) -> None:
        if not self._status(axis)[1] & Bits.HOMED:
            raise self._link.fault(f"axis {axis} came to rest without finding home", CHECK_PATH)

    def _send_stop(self, axes: Sequence[int]) -> None:
        self._link.send_stop(*map(self._stop_message, axes))

    def _discard_errors(self, axis: int) -> None:
        self._status(axis)
        self._complaint = ""

    def _raise_errors(self, axis: int, doing: str) -> None:
        if self._complaint:
            problem = f"the controller reports a fault ({self._complaint}) while {doing}"
            raise self._link.fault(problem, SEE_MANUAL)
        (count, bits), advice = self._last[axis], f"{CHECK_PATH}, then home it"
        if bits & Bits.MOTION_ERROR:
            raise self._link.fault(f"following error (motion error) while {doing}", advice)
        if self._move_counts is None:
            return
        if not bits & Bits.HOMED:
            raise self._link.fault(f"the stage is not homed any more, while {doing}", "home it")
        # A rotation stage's home switch is a limit switch too, so it counts only on the way.
        start, goal = self._move_counts
        is_short = count != start and abs(count - goal) > _ARRIVED * self._scale(axis)
        if bits & Bits.LIMIT_SWITCH and is_short and not bits & Bits.MOVING:
            raise self._link.fault(f"a limit switch was reached while {doing}", advice)

    def _scale(self, axis: int) -> float:
        """Return the counts in a degree or a millimetre, checked against the stage's own."""
        option = _PER_MM if axis in self._linear else _PER_DEGREE
        given = self._given.get(f"{option}_{axis}") or self._given.get(option)
        stage = self._stage if self._model in _NAMING_THEIR_STAGE else None
        known = _PRM1_Z8_SCALE if stage == _PRM1_Z8 else None
        known = _K10CR1_SCALE if self._model.startswith(K10CR) else known
        if known if axis in self._linear else stage in _LINEAR_STAGES:
            raise self._wrong_unit(axis, f"it is a {'rotation' if known else 'linear'} stage")
        if known and given and not math.isclose(known, given, rel_tol=_SCALE_AGREEMENT):
            raise self._link.fault(
                f"axis {axis} has {known:.10g} counts to a degree, and the option {option} says "
                f"{given:.10g}",
                "remove the option, or check which stage is connected",
            )
        if not (scale := known or given):
            raise self._link.fault(
                f"axis {axis} counts in steps of unknown size",
                f"set the option {option} or {option}_{axis} from the stage's manual",
            )
        return scale

    def _status(self, axis: int) -> tuple[int, Bits]:
        address, before = self._address(axis), []
        request = Message.STEPPER_STATUS
        if self._model.startswith(_SERVOS):  # which falls silent unless it is acknowledged
            request, before = Message.SERVO_STATUS, [short(Message.ACKNOWLEDGE, address)]
        count, bits = struct.unpack_from(
            "<2xi4xI", self._request(request, address, CHANNEL, 14, *before)
        )
        self._last[axis] = count, Bits(bits)
        return self._last[axis]

    def _request(
        self, request: Message, address: int, parameter: int, least: int, *before: bytes
    ) -> bytes:
        """Return the data, of at `least` so many bytes, in the reply to a request."""
        frame = short(request, address, parameter)
        try:
            with self._link.exchange(*before, frame) as reply:
                while True:
                    kind, length, destination, source = struct.unpack("<HHBB", reply.read(6))
                    if not destination & HAS_DATA:
                        length = 0
                    if destination & ~HAS_DATA > HOST or length > _LONGEST_DATA:
                        raise ValueError("not a frame for the host")
                    data = reply.read(length)
                    if self._note(kind, source, address, data) and kind == request + 1:
                        if length < least:
                            raise ValueError("too short")
                        return data
        except PassingFault as fault:
            fault.args = (str(fault).replace(repr(frame)[2:-1], request.in_words),)
            raise

    def _note(self, kind: int, source: int, asked: int, data: bytes) -> bool:
        """Take note of a frame, and say whether it comes from the address that was asked."""
        # Some firmware gives 0 as the source. A single unit has nobody to be mistaken for.
        is_asked = source in (asked, 0) or asked not in BAYS
        if kind in (Message.FAULT, Message.FAULT_WITH_TEXT) and (is_asked or source not in BAYS):
            self._complaint = text(data[4:]) or "it gives no reason"
        if is_asked:
            self._heard[asked, kind] = data
            if kind == Message.HOMED:
                self._homing_begins_by = -math.inf
        return is_asked

    def _address(self, axis: int) -> int:
        return BAYS[axis - 1] if self._is_rack else SINGLE_UNIT

    def _stop_message(self, axis: int) -> bytes:
        return short(Message.STOP, self._address(axis), CHANNEL, _PROFILED)
