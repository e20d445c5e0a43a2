"""GRBL 1.1, with its "mm" set up as degrees on a rotary axis. Axes 1 to 6 are X to C.

It is written from GRBL's source and documentation. Forks such as grblHAL and FluidNC are
unconfirmed, and so is the build option `L`. Stopping a homing takes a reset.

With soft limits on, the travel is from −$130 to 0. Homing ends at −$27, or at $27 − $130 for an
axis that is inverted in $23. With the build option `Z`, homing ends at 0, and an inverted axis
travels from 0 to $130.
"""

import math
import re
from collections.abc import Sequence

from instruments.errors import PassingFault
from instruments.link import Connection, Framing
from instruments.options import Options
from instruments.positioner.controller import Controller
from instruments.positioner.grbl_session import FEED_HOLD, GrblSession, Status
from instruments.positioner.protocol import AxisName, Reference, Settings

_LETTERS = "XYZABC"  # the last three are grblHAL's
_IDLE_DELAY, _IN_INCHES, _SOFT_LIMITS, _HOMING, _HOMES_DOWNWARDS, _PULL_OFF = 1, 13, 20, 22, 23, 27
_ALWAYS_HOLD = 255  # as the idle delay
_STEPS, _RATE, _ACCELERATION, _TRAVEL = 100, 110, 120, 130  # those of X; the others follow
_MM_PER_INCH = 25.4
_REPORT_INTERVAL_S = 0.2
_TRAVEL_TIME_MARGIN = 1.5
_AT_REST = ("Idle", "Alarm", "Hold:0", "Door:0", "Door:1", "Sleep", "Check")
_ZERO_OPTION = "starts_at_zero"

# Ports whose stage this process has sent away from zero, where `starts_at_zero` no longer holds.
_left_zero: set[str] = set()


class Grbl(Controller[str]):
    """The driver of a GRBL board.

    It moves by jogs, since only those can be stopped by one byte without losing position.
    """

    _FRAMING = Framing("\n", "\r\n", baud_rate=115200)
    _OPTIONS = ("speed", "report_interval", _ZERO_OPTION)
    _LAGS = True
    _COUNTS_WHILE_HOMING = False
    HOW_TO_ZERO = (
        "fit home switches and set $22=1, or put the stage at its zero before labctl starts and "
        f"set the option {_ZERO_OPTION} to yes"
    )
    homes_together = True

    def __init__(self, connection: Connection) -> None:
        self._settings: dict[int, float] = {}
        self._zeroed_at: int | None = 0  # the count of restarts for which the zero holds
        super().__init__(connection)

    @property
    def can_home(self) -> bool:
        return bool(int(self._settings[_HOMING]) & 1)  # grblHAL keeps options in the other bits

    def cautions(self) -> list[str]:
        if (delay_ms := self._settings.get(_IDLE_DELAY, _ALWAYS_HOLD)) == _ALWAYS_HOLD:
            return []
        return [
            f"{self._link.connection.resource}: GRBL switches its motors off {delay_ms:g} ms after "
            f"each move, so a stage can slip without being noticed. Set $1={_ALWAYS_HOLD}."
        ]

    def move(self, axis: AxisName, target: float, tolerance: float) -> float:
        reached = super().move(axis, target, tolerance)
        if not any(self._status("X").position):
            _left_zero.discard(self._link.connection.resource)
        return reached

    def _read_options(self, options: Options) -> None:
        self._speed = options.positive("speed")
        self._report_interval_s = options.seconds("report_interval", _REPORT_INTERVAL_S)
        self.starts_at_zero = options.flag(_ZERO_OPTION)

    def _identify(self) -> str:
        resource = self._link.connection.resource
        self._grbl = GrblSession(self._link, self._report_interval_s)
        self._grbl.wake(serial=not resource.upper().endswith("SOCKET"))
        self._end_motion()  # it gives neither its version nor its settings in motion
        build = " ".join(self._grbl.command("$I", "asking for its version"))
        if not (version := re.search(r"\[VER:(1\.1[^:\]]*):?([^\]]*)", build)):
            raise self._wrong_instrument(build, "GRBL 1.1")
        self._read_settings()
        # A restart clears the count, and with homing on it locks the controller, which guards
        # the zero by itself, unless the build's option L has taken that lock out.
        self._locks = self.can_home and not re.search(r"\[OPT:[^,\]]*L", build)
        self._origin_at_switch = bool(re.search(r"\[OPT:[^,\]]*Z", build))
        vouched = self.starts_at_zero and resource not in _left_zero
        if self._locks or vouched or any(self._status("X").position):
            self._zeroed_at = self._grbl.restarts
        return f"Grbl {version[1]} {version[2]}".strip()

    def _axis(self, name: AxisName) -> str:
        firsts = (_STEPS, _RATE, _ACCELERATION, _TRAVEL)
        own = [x for n, x in enumerate(_LETTERS) if all(i + n in self._settings for i in firsts)]
        if str(name).upper() in own:
            return str(name).upper()
        return own[self._numbered(name, range(1, len(own) + 1), f"give {', '.join(own)}") - 1]

    def _halt(self, axis: str) -> None:
        self._end_motion()

    def _enable(self, axis: str) -> str:
        self._read_settings()
        if min(self._setting(each, axis) for each in (_STEPS, _RATE, _ACCELERATION)) <= 0:
            raise self._link.fault(
                f"axis {axis} has no scale, speed or acceleration", "check $100 to $122"
            )
        unit = "millimetre" if axis in self._linear else "degree"
        return f"{axis} axis, {self._setting(_STEPS, axis):g} steps a {unit}"

    def _read_stored_settings(self, axis: str) -> Settings:
        own = (first + _LETTERS.index(axis) for first in (_STEPS, _RATE, _ACCELERATION, _TRAVEL))
        shared = (_IDLE_DELAY, _IN_INCHES, _SOFT_LIMITS, _HOMING, _HOMES_DOWNWARDS, _PULL_OFF)
        return {f"${n}": self._settings[n] for n in (*shared, *own) if n in self._settings}

    def _reference(self, axis: str) -> Reference:
        status = self._status(axis)
        if status.state == "Alarm" or self._zeroed_at != self._grbl.restarts:
            return Reference.LOST
        # An alarm may have been unlocked with $X, so no state proves that it was homed.
        return Reference.KEPT if self._locks or any(status.position) else Reference.UNKNOWN

    def _home_position(self, axis: str) -> float:
        if self._origin_at_switch:
            return 0.0
        pull_off = self._settings.get(_PULL_OFF, 0.0)
        return pull_off - self._setting(_TRAVEL, axis) if self._homes_downwards(axis) else -pull_off

    def _homes_downwards(self, axis: str) -> bool:
        return bool(int(self._settings.get(_HOMES_DOWNWARDS, 0)) >> _LETTERS.index(axis) & 1)

    def _step(self, axis: str | None) -> float:
        steps = self._setting(_STEPS, axis or "X")
        last_digit = 1e-4 * _MM_PER_INCH if self._settings[_IN_INCHES] else 1e-3  # of a report
        return max(1 / steps, last_digit) if steps > 0 else math.inf

    def _limits(self, axis: str) -> tuple[float, float]:
        if not self._settings[_SOFT_LIMITS]:
            return -math.inf, math.inf
        if self._origin_at_switch and self._homes_downwards(axis):
            return 0.0, self._setting(_TRAVEL, axis)
        return -self._setting(_TRAVEL, axis), 0.0

    def _position(self, axis: str) -> float:
        position, index = self._status(axis).position, _LETTERS.index(axis)
        if index >= len(position):
            raise self._no_such_axis(axis, "the controller reports no position for it")
        reported = position[index]
        return reported * _MM_PER_INCH if self._settings[_IN_INCHES] else reported

    def _is_busy(self, axis: str) -> bool:
        if self._grbl.homing:
            self._grbl.follow_homing(f"homing axis {axis}")
        return self._grbl.homing or self._status(axis).state not in _AT_REST

    def _raise_errors(self, axis: str, doing: str) -> None:
        if self._grbl.homing:
            return
        if (state := self._status(axis).state) == "Alarm":
            raise self._link.fault(
                f"the controller is in alarm, so the axis is not homed, while {doing}",
                "home it" if self.can_home else "put the stage at zero and restart the controller",
            )
        if state not in ("Idle", "Jog", "Run", "Home"):
            problem = f"the controller is in the state {state[:20]} while {doing}"
            raise self._link.fault(problem, "check its hold and door inputs, and restart it")

    def _start_move(self, axis: str, start: float, goal: float, doing: str) -> None:
        self._require_zero(axis)
        self._raise_errors(axis, doing)
        if goal:
            _left_zero.add(self._link.connection.resource)
        jog = f"$J=G21 G90 G53 {axis}{goal:.4f} F{60 * self._speed_of(axis):.3f}"
        self._grbl.command(jog, doing, self._refuse_if_stopped)

    def _start_home(self, axis: str, doing: str) -> None:
        self._zeroed_at = None
        self._grbl.start_homing(self._refuse_if_stopped)

    def _check_homed(self, axis: str) -> None:
        self._zeroed_at = self._grbl.restarts

    def _send_stop(self, axes: Sequence[str]) -> None:
        self._grbl.stop()

    def _travel_s(self, axis: str, distance: float) -> float:
        speed = self._speed_of(axis)
        travel_s = distance / speed + speed / self._setting(_ACCELERATION, axis)
        return _TRAVEL_TIME_MARGIN * travel_s

    def _require_zero(self, axis: str) -> None:
        if self._zeroed_at == self._grbl.restarts:
            return
        if self.can_home:
            advice = "home it"
        elif self._link.connection.resource in _left_zero:
            advice = "put the stage back at its zero, and start the program again"
        else:
            advice = f"put the stage at its zero, and set the option {_ZERO_OPTION} to yes"
        raise self._link.fault(
            f"axis {axis} is not homed: the controller lost its position in a restart, "
            "as opening its port may cause",
            advice,
        )

    def _end_motion(self) -> None:
        """End a jog, or G-code that another program has left running or held."""
        self._grbl.stop()
        if self._status("X").state == "Run":
            self._link.send_stop(FEED_HOLD)
        self._await_rest("X")
        # At rest a reset keeps the position and any lock. It drops a move that is held, and
        # ends the silence that follows a hard limit.
        if self._status("X").state in ("Hold:0", "Alarm"):
            self._grbl.reset()

    def _read_settings(self) -> None:
        printed = self._grbl.command("$$", "reading its settings")
        found = (re.fullmatch(r"\$(\d+)=(-?\d+(?:\.\d*)?)", line) for line in printed)
        settings = {int(each[1]): float(each[2]) for each in found if each}
        each_axis = (
            first + n for first in (_STEPS, _RATE, _ACCELERATION, _TRAVEL) for n in range(3)
        )
        if missing := {_IN_INCHES, _SOFT_LIMITS, _HOMING, *each_axis} - settings.keys():
            problem = f"its settings came without ${min(missing)}"
            raise self._link.fault(problem, "check that the firmware is GRBL 1.1", PassingFault)
        self._settings = settings

    def _status(self, axis: str) -> Status:
        return self._grbl.status(f"watching axis {axis}")

    def _setting(self, first: int, axis: str) -> float:
        return self._settings[first + _LETTERS.index(axis)]

    def _speed_of(self, axis: str) -> float:
        return min(self._speed or math.inf, self._setting(_RATE, axis) / 60)
