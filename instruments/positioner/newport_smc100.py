"""A chain of Newport SMC100 controllers, or a CONEX-CC. An axis is a controller's address.

It is written from the drivers of EPICS and BLISS. To home a stage again, its controller is first
reset (`RS`). The controller does not report its unit, so only the stage's name is checked. Those
names are unconfirmed, as are the time that a reset takes and whether settings can be read before
homing.
"""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from instruments.link import Framing, Guard, Link
from instruments.positioner.advice import CHECK_LIMITS, CHECK_PATH, SEE_MANUAL
from instruments.positioner.controller import Controller
from instruments.positioner.protocol import AxisName, Reference, Settings
from instruments.replies import finite_number

_Reply = TypeVar("_Reply")

_NOT_REFERENCED, _HOMING, _MOVING = range(0x0A, 0x12), (0x1E, 0x1F), 0x28
_READY, _DISABLED = range(0x32, 0x39), range(0x3C, 0x40)
_TRACKING = (0x46, 0x47)  # a CONEX-CC's moves in its tracking mode; an SMC100's keypad has these
_SETTINGS = {"home_type": "HT", "home_speed": "OH", "speed": "VA"}
_IN_PLACE = 1  # the type of homing that takes the present position for home
_CONEX_BAUD_RATE = 921600
_CLEAR_AND_HOME = f"{CHECK_PATH}, then home it"
_FAULTS = {
    1 << 0: ("the negative limit switch was reached", _CLEAR_AND_HOME),
    1 << 1: ("the positive limit switch was reached", _CLEAR_AND_HOME),
    1 << 5: ("following error", _CLEAR_AND_HOME),
    1 << 6: ("homing took too long", CHECK_PATH),
}
_NO_ERROR = "@"
_ERRORS = {
    "C": ("parameter out of range", CHECK_LIMITS),
    "G": ("beyond the travel limits", CHECK_LIMITS),
    "H": ("the stage is not homed", "home it"),
    "J": ("motor not enabled", "check the stage's cable"),
}
# Newport's families of stages, by the first letters of their names.
_ROTARY = re.compile(r"(M-)?(URS|URB|PR|SR|RGV|RV|BGS|BGM)\d")
_LINEAR = re.compile(r"(M-)?(ILS|IMS|UTS|UZS|GTS|LTA|TRA|TRB|MFA|VP)")
_RESET_S, _KNOCK_S = 15.0, 0.5


@dataclass(frozen=True)
class _Status:
    """The reply to `TS`. Reading it clears the fault bits."""

    faults: int
    state: int


class NewportSmc100(Controller[int]):
    """The driver of an SMC100 chain. Each reply repeats its address and command."""

    _FRAMING = Framing("\r\n", "\r\n", baud_rate=57600, flow_control="xon-xoff")
    HOW_TO_ZERO = (
        "store a search for the switch (HT2) in the controller, or put the stage at its zero and "
        "switch the controller off and on"
    )

    @property
    def can_home(self) -> bool:
        return not self._prepared or not all(map(self.homing_doubt, self._prepared))

    def homing_doubt(self, axis: AxisName) -> str | None:
        home_type = self.stored_settings(axis).get("home_type")
        if home_type == _IN_PLACE:
            return "its controller is set to take the present position for home (HT1)"
        return None

    def cautions(self) -> list[str]:
        return [
            f"{self._link.connection.resource}: axis {axis} does not say how it homes (HT?). "
            "Check that homing takes the stage to its switch."
            for axis, settings in self._stored_settings.items()
            if "home_type" not in settings
        ]

    def _identify(self) -> str:
        self._faults: dict[int, int] = {}  # bits that were read and not yet reported
        # The controller that has the serial cable always has the address 1.
        self._find_baud_rate()
        identity = self._link.query("1VE")
        if not re.match("0?1VE.*(SMC|CONEX-CC)", identity):
            raise self._wrong_instrument(identity, "a Newport SMC100 or CONEX-CC")
        self._moving = (_MOVING, *_TRACKING) if "CONEX" in identity else (_MOVING,)
        return identity.partition("VE")[2].strip()

    def _find_baud_rate(self) -> None:
        """Change to a CONEX-CC's rate if only that is answered, unless the rate was given."""
        given = self._link.connection
        is_open_question = given.resource.upper().startswith("ASRL") and given.baud_rate is None
        if not is_open_question or self._answers(1, _KNOCK_S):
            return
        for connection in (replace(given, baud_rate=_CONEX_BAUD_RATE), given):
            self._link.close()
            self._link = Link(connection, self._FRAMING)
            self._link.send("")  # ends what it made of the bytes at the other rate
            if self._answers(1, _KNOCK_S):
                return

    def _axis(self, name: AxisName) -> int:
        return self._numbered(name, range(1, 32), "give the controller's address, 1 to 31")

    def _halt(self, axis: int) -> None:
        # Asking twice tells an absent controller from a reply that was lost.
        if not any(self._answers(axis, self._link.connection.timeout_s) for _ in range(2)):
            self._identify()  # raises if it is the connection that has failed
            raise self._no_such_axis(axis, "check the addresses in the chain")
        self._link.send(f"{axis}ST")

    def _enable(self, axis: int) -> str:
        stage = self._ask(axis, "ID?", str)
        if (_ROTARY if axis in self._linear else _LINEAR).match(stage):
            raise self._wrong_unit(axis, f"its stage is a {stage[:40]}")
        if self._status(axis).state in _DISABLED:
            self._found_off.add(axis)
            self._discard_errors(axis)
            self._command(axis, "MM1", f"enabling axis {axis}")
        return stage

    def _read_stored_settings(self, axis: int) -> Settings:
        found = {name: self._setting(axis, command) for name, command in _SETTINGS.items()}
        if found["home_type"] == _IN_PLACE and self._status(axis).state in _NOT_REFERENCED:
            # It moves nothing, and the controller refuses every move until it has been done.
            self._command(axis, "OR", f"enabling axis {axis}")
            self._await_rest(axis)
        return {name: value for name, value in found.items() if value is not None}

    def _setting(self, axis: int, command: str) -> float | None:
        """Return a setting, or None if the controller will not give it in its present state."""
        value = None
        with self._link.exchange(f"{axis}{command}?", f"{axis}TE") as lines:
            while not re.match(f"0?{axis}TE", line := next(lines)):
                if echoed := re.fullmatch(rf"0?{axis}{command}\??(.*)", line):
                    value = finite_number(echoed[1])
        return value

    def _reference(self, axis: int) -> Reference:
        state = self._status(axis).state
        if state not in (*_READY, *self._moving):
            return Reference.LOST
        return Reference.KEPT if self.homing_doubt(axis) else Reference.HOMED

    def _step(self, axis: int | None) -> float:
        return 1e-6  # that of a command; the stage's own is coarser, and not read

    def _limits(self, axis: int) -> tuple[float, float]:
        return self._ask(axis, "SL?", finite_number), self._ask(axis, "SR?", finite_number)

    def _position(self, axis: int) -> float:
        return self._ask(axis, "TP", finite_number)

    def _is_busy(self, axis: int) -> bool:
        return self._status(axis).state in (*_HOMING, *self._moving)

    def _start_move(self, axis: int, start: float, goal: float, doing: str) -> None:
        self._command(axis, f"PA{goal:z.6f}", doing, self._refuse_if_stopped)

    def _start_home(self, axis: int, doing: str) -> None:
        if self._status(axis).state not in _NOT_REFERENCED:  # the only state that allows homing
            self._link.send(f"{axis}RS", guard=self._refuse_if_stopped)
            deadline = time.monotonic() + _RESET_S
            while not self._answers(axis, _KNOCK_S):
                self._refuse_if_stopped()
                if time.monotonic() > deadline:
                    raise self._link.fault(
                        f"axis {axis} is silent after a reset", "switch it off and on"
                    )
            self._discard_errors(axis)
        self._command(axis, "OR", doing, self._refuse_if_stopped)

    def _check_homed(self, axis: int) -> None:
        if self._status(axis).state not in _READY:
            raise self._link.fault(f"axis {axis} came to rest without finding home", CHECK_PATH)

    def _send_stop(self, axes: Sequence[int]) -> None:
        self._link.send_stop(*(f"{axis}ST" for axis in axes))

    def _discard_errors(self, axis: int) -> None:
        self._status(axis)
        self._faults.pop(axis)
        self._ask(axis, "TE", str)

    def _raise_errors(self, axis: int, doing: str) -> None:
        if bits := self._faults.pop(axis, 0):
            known = (entry for bit, entry in _FAULTS.items() if bits & bit)
            cause, advice = next(known, ("the stage has a fault", SEE_MANUAL))
            raise self._link.fault(f"{cause} (fault bits {bits:04X}) while {doing}", advice)

    def _command(self, axis: int, command: str, doing: str, guard: Guard | None = None) -> None:
        """Send a command, which is never answered, and ask whether it was refused."""
        code = self._ask(axis, "TE", _letter, f"{axis}{command}", guard=guard)
        if code != _NO_ERROR:
            meaning, advice = _ERRORS.get(code, ("refused", SEE_MANUAL))
            raise self._link.fault(f"error {code} ({meaning}) while {doing}", advice)

    def _status(self, axis: int) -> _Status:
        status = self._ask(axis, "TS", _parse_status)
        self._faults[axis] = self._faults.get(axis, 0) | status.faults
        return status

    def _answers(self, axis: int, within_s: float) -> bool:
        """Say whether a controller is there. An absent or restarting one is silent."""
        self._link.send(f"{axis}VE")
        return self._link.listen(within_s, lambda line: bool(re.match(f"0?{axis}VE", line)))

    def _ask(
        self,
        axis: int,
        query: str,
        parse: Callable[[str], _Reply],
        *before: str,
        guard: Guard | None = None,
    ) -> _Reply:
        with self._link.exchange(*before, f"{axis}{query}", guard=guard) as lines:
            # A late answer to `_answers` may come first.
            line = next(each for each in lines if not re.match(r"\d+VE", each))
            if not (echoed := re.fullmatch(rf"0?{axis}{query[:2]}\??(.*)", line)):
                raise ValueError(line)
            return parse(echoed[1].strip())


def _parse_status(text: str) -> _Status:
    if not re.fullmatch("[0-9A-Fa-f]{6}", text):
        raise ValueError(text)
    return _Status(int(text[:4], 16), int(text[4:], 16))


def _letter(text: str) -> str:
    if not re.fullmatch("[@A-Z]", text):
        raise ValueError(text)
    return text
