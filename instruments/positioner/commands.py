"""Any controller whose commands are single lines of text, which the config states."""

import math
import re
import time
from collections.abc import Sequence
from dataclasses import replace

from instruments.link import Connection, Framing, Guard
from instruments.positioner.advice import CHECK_PATH, SEE_MANUAL
from instruments.positioner.command_table import PER_DEGREE, PER_MM, CommandTable, TableFault
from instruments.positioner.controller import Controller
from instruments.positioner.protocol import AxisName, Reference, Settings
from instruments.replies import finite_number

_STARTING_S = 1.5  # how long it may look idle after it is told to home
_STILL_S = 0.3  # for which the reading must hold, where no query says that a move has ended
_HOME_TOLERANCE = 0.05  # degrees or millimetres
_NEAR_ZERO = 3  # tolerances


class Commands(Controller[str]):
    """The driver of a table of commands, which it takes from the connection's options."""

    _FRAMING = Framing()
    _LAGS = True
    HOW_TO_ZERO = "set its zero at the controller"

    def __init__(self, connection: Connection) -> None:
        try:
            self._table = CommandTable.parse(connection.options)
        except TableFault as fault:
            raise connection.fault(f"commands.{fault.key} is wrong", str(fault)) from None
        self._changed: dict[str, tuple[float, float]] = {}  # each axis's last new reading, and when
        self._homing_begins_by = -math.inf
        self._homed_unseen: set[str] = set()
        super().__init__(replace(connection, options={}))

    @property
    def can_home(self) -> bool:
        return "home" in self._table.templates

    def homing_doubt(self, axis: AxisName) -> str | None:
        # A board that has just started counts 0 too, and may ignore a command that it lacks.
        return "nothing was seen to move" if self._axis(axis) in self._homed_unseen else None

    def move(self, axis: AxisName, target: float, tolerance: float) -> float:
        # A restart may show only as a count of 0, which a move to 0 would take for its arrival.
        own = self._axis(axis)
        shows_restart = "enabled" in self._table.templates
        if abs(target) <= tolerance and own in self._prepared and not shows_restart:
            near = abs(target) + _NEAR_ZERO * max(tolerance, self._step(own))
            if abs(start := self._position(own)) > near + tolerance:
                super().move(axis, math.copysign(near, start), tolerance)
        return super().move(axis, target, tolerance)

    def _identify(self) -> str:
        if boot_s := self._table.numbers.get("boot_time"):
            self._link.listen(boot_s, lambda _: False)  # which also drops its greeting
        if "identify" not in self._table.templates:
            return "controller with the config's commands"
        identity = self._link.query(self._line("identify", ""))
        expected = self._table.patterns.get("identify.expect")
        if expected and not expected.search(identity):
            raise self._wrong_instrument(identity, f"what is expected, {expected.pattern!r}")
        return identity

    def _axis(self, name: AxisName) -> str:
        if not self._table.names_its_axis:
            return str(self._numbered(name, range(1, 2), "write {axis} in the commands to name it"))
        if isinstance(name, bool) or not re.fullmatch("[0-9A-Za-z]{1,8}", str(name)):
            raise self._no_such_axis(name, "give up to eight letters or digits")
        return str(name).upper()

    def _halt(self, axis: str) -> None:
        self._scale(axis)
        self._order(self._line("stop", axis), f"stopping axis {axis}")

    def _enable(self, axis: str) -> str:
        self._discard_errors(axis)
        if "enable" in self._table.templates:
            self._order(self._line("enable", axis), doing := f"enabling axis {axis}")
            self._raise_errors(axis, doing)
        self._position(axis)
        return f"axis {axis}"

    def _read_stored_settings(self, axis: str) -> Settings:
        return {self._scale_key(axis): self._scale(axis)}

    def _reference(self, axis: str) -> Reference:
        if "enabled" not in self._table.templates:
            return Reference.UNKNOWN
        return Reference.KEPT if self._affirms("enabled", axis) else Reference.LOST

    def _affirms(self, key: str, axis: str) -> bool:
        reply = self._link.query(self._line(key, axis))
        return bool(self._table.patterns[f"{key}.when"].search(reply))

    def _step(self, axis: str | None) -> float:
        scale = self._table.scale(axis or "", is_linear=axis in self._linear) or 1.0
        return 10.0 ** -self._table.templates["move"].decimals(scale) / scale

    def _limits(self, axis: str) -> tuple[float, float]:
        return -math.inf, math.inf

    def _home_position(self, axis: str) -> float:
        return self._table.numbers.get("home_position", 0.0) / self._scale(axis)

    def _position(self, axis: str) -> float:
        count = self._link.query_as(self._count, self._line("position", axis))
        if axis not in self._changed:
            self._changed[axis] = count, time.monotonic()
        elif count != self._changed[axis][0]:
            self._changed[axis], self._homing_begins_by = (count, time.monotonic()), -math.inf
            self._homed_unseen.discard(axis)
        return count / self._scale(axis)

    def _count(self, reply: str) -> float:
        if pattern := self._table.patterns.get("position.reply"):
            if not (found := pattern.search(reply)):
                raise ValueError(reply)
            reply = found[1] or ""
        return finite_number(reply)

    def _is_busy(self, axis: str) -> bool:
        if "busy" not in self._table.templates:
            now = time.monotonic()  # before the reading, so that a delay of ours is no rest
            self._position(axis)
            return now < max(self._changed[axis][1] + _STILL_S, self._homing_begins_by)
        if self._affirms("busy", axis):
            self._homing_begins_by = -math.inf
            self._homed_unseen.discard(axis)
            return True
        return time.monotonic() < self._homing_begins_by

    def _start_move(self, axis: str, start: float, goal: float, doing: str) -> None:
        scale = self._scale(axis)
        line = self._table.templates["move"].filled(axis, goal * scale, scale)
        self._order(line, doing, self._refuse_if_stopped)

    def _start_home(self, axis: str, doing: str) -> None:
        self._position(axis)
        self._order(self._line("home", axis), doing, self._refuse_if_stopped)
        self._homing_begins_by = time.monotonic() + _STARTING_S
        self._homed_unseen.add(axis)

    def _check_homed(self, axis: str) -> None:
        reached, end, unit = self._position(axis), self._home_position(axis), self._unit(axis)
        if abs(reached - end) > max(_HOME_TOLERANCE, self._step(axis)):
            raise self._link.fault(
                f"axis {axis} came to rest at {reached:.10g}{unit} after homing, not at "
                f"{end:g}{unit}",
                f"{CHECK_PATH}, and check commands.home and commands.home_position",
            )

    def _send_stop(self, axes: Sequence[str]) -> None:
        lines = dict.fromkeys(self._line("stop", axis) for axis in axes)
        is_answered = "acknowledge" in self._table.patterns
        self._link.send_stop(*lines, replies=len(lines) if is_answered else 0)

    def _discard_errors(self, axis: str) -> None:
        self._error(axis)

    def _raise_errors(self, axis: str, doing: str) -> None:
        if (error := self._error(axis)) is not None:
            problem = f"the controller reports {error[:80]!r} while {doing}"
            raise self._link.fault(problem, SEE_MANUAL)

    def _error(self, axis: str) -> str | None:
        if "error" not in self._table.templates:
            return None
        reply = self._link.query(self._line("error", axis))
        return None if self._table.patterns["error.expect"].fullmatch(reply) else reply

    def _order(self, line: str, doing: str, guard: Guard | None = None) -> None:
        """Send a command that is not a question, and check its acknowledgement, if it has one."""
        acknowledgement = self._table.patterns.get("acknowledge")
        with self._link.exchange(line, guard=guard) as lines:
            reply = next(lines) if acknowledgement else ""
        if acknowledgement and not acknowledgement.fullmatch(reply):
            raise self._link.fault(
                f"{line} was answered with {reply[:80]!r} while {doing}",
                "check the command and commands.acknowledge against the controller's manual",
            )

    def _line(self, key: str, axis: str) -> str:
        return self._table.templates[key].filled(axis)

    def _scale_key(self, axis: str) -> str:
        return PER_MM if axis in self._linear else PER_DEGREE

    def _scale(self, axis: str) -> float:
        if not (scale := self._table.scale(axis, is_linear=axis in self._linear)):
            raise self._link.fault(
                f"axis {axis} counts in steps of unknown size",
                f"add commands.{self._scale_key(axis)}, which is 1 if it counts in that unit",
            )
        return scale
