"""ETS-Lindgren turntable controllers: the EMCenter with EMControl cards, and the 2090.

It is written from single pages of the manuals and one client. The EMCenter's LAN port is
unconfirmed. So are its terminator, its reply to `*OPC?` in motion, and how a tower names itself on
a 2090.

A move of 90° or more names its direction, so that a continuous table does not take the short way
round. The 2090 is left in the mode `N2`.
"""

import logging
import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

from instruments.link import Framing, Guard
from instruments.positioner.advice import CHECK_LIMITS, CHECK_PATH, CHECK_ZERO, SEE_MANUAL
from instruments.positioner.controller import Axis, Controller
from instruments.positioner.protocol import AxisName, Reference
from instruments.replies import exactly, finite_number, flag

_log = logging.getLogger(__name__)
_Reply = TypeVar("_Reply")

_CHECK_MOTOR = "switch the motor off, and check its wiring and its encoder"
_MM_PER_CM = 10.0  # a tower or a linear positioner counts in cm
_PARAMETERS_LOST = 1 << 1
_DEVICE_ERRORS = {
    _PARAMETERS_LOST: ("settings and position lost, so the axis is not homed", CHECK_ZERO),
    1 << 2: ("motor stalled", CHECK_PATH),
    1 << 3: ("motor not stopping", _CHECK_MOTOR),
    1 << 4: ("motor turning the wrong way", _CHECK_MOTOR),
    1 << 5: ("hard limit switch reached", "drive the table off the switch at the front panel"),
}
_CHASSIS_ERRORS = {
    3: ("bad command", "check that the slot holds an EMControl card"),
    5: ("bad parameter", CHECK_LIMITS),
    6: ("value too high", CHECK_LIMITS),
    7: ("value too low", CHECK_LIMITS),
    21: ("unknown device", "check the slot and the device's letter"),
}
_EVENT_ERRORS = {1 << 4: ("value out of range", CHECK_LIMITS), 1 << 5: ("bad command", SEE_MANUAL)}
_FORCED_TRAVEL = 90.0  # degrees; a plain seek may take a continuous table the shorter way round


class _EtsLindgren(Controller[Axis]):
    """The commands that the EMControl card and the 2090 share."""

    _FRAMING = Framing(baud_rate=115200)
    _LAGS = True

    @abstractmethod
    def _ask(self, axis: Axis, query: str, parse: Callable[[str], _Reply]) -> _Reply: ...

    @abstractmethod
    def _set(self, axis: Axis, command: str, guard: Guard | None = None) -> None:
        """Send a setting command, and raise if it is refused."""

    def _halt(self, axis: Axis) -> None:
        # Until the register is read, commands that concern motion are refused.
        lost = self._ask(axis, "ERR?", int) & _PARAMETERS_LOST
        self._set(axis, "ST")
        self._raise_bits(lost, _DEVICE_ERRORS, f"preparing axis {axis}")

    def _step(self, axis: Axis | None) -> float:
        return 0.1 * self._scale(axis)

    def _scale(self, axis: Axis | None) -> float:
        return _MM_PER_CM if axis in self._linear else 1.0

    def _reference(self, axis: Axis) -> Reference:
        is_lost = self._ask(axis, "ERR?", int) & _PARAMETERS_LOST
        # Reading clears the bit, so one lost reply hides a restart, and a clear bit proves nothing.
        return Reference.LOST if is_lost else Reference.UNKNOWN

    def _limits(self, axis: Axis) -> tuple[float, float]:
        lower, upper = ("LL?", "UL?") if axis in self._linear else ("CL?", "WL?")
        return self._reading(axis, lower), self._reading(axis, upper)

    def _position(self, axis: Axis) -> float:
        return self._reading(axis, "CP?")

    def _is_busy(self, axis: Axis) -> bool:
        return not self._ask(axis, "*OPC?", flag)

    def _start_move(self, axis: Axis, start: float, goal: float, doing: str) -> None:
        seek = "SK"
        if abs(goal - start) >= _FORCED_TRAVEL and axis not in self._linear:
            seek = "SKP" if goal > start else "SKN"
        self._set(axis, f"{seek} {goal / self._scale(axis):.1f}", self._refuse_if_stopped)

    def _discard_errors(self, axis: Axis) -> None:
        if bits := self._ask(axis, "ERR?", int):
            self._raise_bits(bits & _PARAMETERS_LOST, _DEVICE_ERRORS, f"checking axis {axis}")
            _log.info("%s: discarded the earlier error bits %d", self._identity, bits)

    def _raise_errors(self, axis: Axis, doing: str) -> None:
        self._raise_bits(self._ask(axis, "ERR?", int), _DEVICE_ERRORS, doing)

    def _raise_bits(self, bits: int, meanings: dict[int, tuple[str, str]], doing: str) -> None:
        if bits:
            known = [entry for bit, entry in meanings.items() if bits & bit]
            causes = ", ".join(cause for cause, _ in known) or "device error"
            advice = known[0][1] if known else SEE_MANUAL
            raise self._link.fault(f"{causes} (error bits {bits}) while {doing}", advice)

    def _reading(self, axis: Axis, query: str) -> float:
        value, unit = self._ask(axis, query, _with_unit)
        if unit and (unit == "CM") != (axis in self._linear):
            raise self._wrong_unit(axis, f"it counts in {unit.lower()}")
        return value * self._scale(axis)


class EtsEmcenter(_EtsLindgren[str]):
    """The driver of an EMCenter.

    An axis is a slot and a device, like 2B. The card answers every command.
    """

    def _identify(self) -> str:
        identity = self._link.query("*IDN?")
        if "EMCENTER" not in identity.upper():
            raise self._wrong_instrument(identity, "an ETS-Lindgren EMCenter")
        return identity

    def _axis(self, name: AxisName) -> str:
        if not re.fullmatch("[1-7][ABab]", str(name)):
            raise self._no_such_axis(name, "give the slot, 1 to 7, and the device, A or B, like 2B")
        return str(name).upper()

    def _halt(self, axis: str) -> None:
        if "EMCONTROL" not in (card := self._ask(axis, "*IDN?", str)).upper():
            raise self._wrong_instrument(card, f"an EMControl card, as axis {axis} must be")
        super()._halt(axis)

    def _enable(self, axis: str) -> str:
        self._position(axis)
        return self._ask(axis, "*IDN?", str)

    def _is_busy(self, axis: str) -> bool:
        # The card's *OPC? may wait for the motion, and so hold up a stop; DIR? never does, but
        # passes through 0 on a reversal.
        return self._ask(axis, "DIR?", int) != 0 or super()._is_busy(axis)

    def _send_stop(self, axes: Sequence[str]) -> None:
        self._link.send_stop(*(f"{axis}ST" for axis in axes), replies=len(axes))

    def _set(self, axis: str, command: str, guard: Guard | None = None) -> None:
        self._ask(axis, command, exactly("OK"), guard)

    def _ask(
        self, axis: str, query: str, parse: Callable[[str], _Reply], guard: Guard | None = None
    ) -> _Reply:
        with self._link.exchange(axis + query, guard=guard) as lines:
            reply = next(lines)
            if not (error := re.match(r"ERROR (\d+)", reply)):
                return parse(reply)
        meaning, advice = _CHASSIS_ERRORS.get(int(error[1]), ("refused", SEE_MANUAL))
        raise self._link.fault(f"axis {axis} answered {query} with {error[0]} ({meaning})", advice)


class Ets2090(_EtsLindgren[int]):
    """The driver of a 2090.

    Each device has a GPIB address of its own, so a connection has the one axis.
    """

    def _identify(self) -> str:
        identity = self._link.query("*IDN?")
        if "2090" not in identity:
            raise self._wrong_instrument(identity, "an ETS-Lindgren 2090")
        self._set(1, "N2")  # mode N1 drops the tenths of a degree
        return identity

    def _axis(self, name: AxisName) -> int:
        return self._numbered(name, range(1, 2), "a 2090 has only axis 1 at each address")

    def _enable(self, axis: int) -> str:
        is_tower = bool(re.search("2090-(TWR|TOWER)", self._identity.upper()))
        if is_tower != (axis in self._linear):
            raise self._wrong_unit(axis, f"it is a {'tower' if is_tower else 'turntable'}")
        self._set(axis, "N2")  # again, in case it has been restarted
        return self._identity

    def _send_stop(self, axes: Sequence[int]) -> None:
        self._link.send_stop("ST")

    def _set(self, axis: int, command: str, guard: Guard | None = None) -> None:
        self._ask(axis, "*ESR?", int)  # reading it clears older events
        with self._link.exchange(command, "*ESR?", guard=guard) as lines:
            refused = int(next(lines)) & sum(_EVENT_ERRORS)
        if refused:
            self._raise_errors(axis, f"sending {command}")  # the likelier cause
            self._raise_bits(refused, _EVENT_ERRORS, f"sending {command}")

    def _ask(self, axis: int, query: str, parse: Callable[[str], _Reply]) -> _Reply:
        return self._link.query_as(parse, query)


def _with_unit(reply: str) -> tuple[float, str]:
    number, _, unit = reply.upper().partition(" ")
    if unit not in ("", "DEG", "DEGREES", "CM"):
        raise ValueError(reply)
    return finite_number(number), unit
