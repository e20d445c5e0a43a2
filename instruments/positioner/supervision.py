"""The rules by which every move and every homing is judged, whichever driver reads the axis.

Positions are the controller's own, in degrees or, on a linear stage, in millimetres.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from instruments.connection import Connection
from instruments.errors import InstrumentError
from instruments.positioner.advice import CHECK_PATH

Span = tuple[float, float]

ANYWHERE: Span = (-math.inf, math.inf)
BRAKING_S = 30.0
HOMING_S = 600.0
SLOWEST_SPEED = 0.1  # degrees or millimetres a second; assumed where the speed cannot be read
TURN = 360.0  # degrees; a rotation stage meets its home switch within one

_MIN_STALL_S = 3.0  # a heavy table may take this long to gain its first step
_LEAST_ADVANCE = 1e-3  # degrees or millimetres; a servo that is held fast trembles by less
# By whether the stage is linear. A heavy table coasts past its target, and a controller may
# correct its backlash without saying so.
_OVERSHOOT = {False: 2.0, True: 1.0}
_OVERSHOOT_TOLERANCES = 2  # for a stage whose steps are coarser than that
_PAST_THE_SWITCH = {False: 10.0, True: 5.0}  # a search overruns it, and then goes to an offset
_SWITCH_OFF = "it is told to stop, but if it still moves, switch its motor off"


class Runaway(InstrumentError):
    """An axis was read where its motion cannot have taken it."""


@dataclass(frozen=True)
class Motion:
    """One move or homing. `confines` are the positions that the bench allows its axis."""

    connection: Connection
    doing: str
    is_linear: bool
    confines: Span
    allowed_s: float
    clock: Callable[[], float]

    def show(self, position: float) -> str:
        return f"{round(position, 3):zg}{' mm' if self.is_linear else '°'}"


class Watch(ABC):
    """The judge of one motion. Whoever calls it must stop the axis if it raises."""

    def __init__(self, motion: Motion) -> None:
        self._motion = motion
        self._began = self._advanced_at = motion.clock()
        self._advanced_to: float | None = None
        self.advances = 0  # how often the reading has changed

    @abstractmethod
    def require_on_course(self, position: float) -> None:
        """Raise `Runaway` for a reading that the motion cannot explain."""

    def require_in_time(self, now: float) -> None:
        motion = self._motion
        if now - self._began > motion.allowed_s:
            problem = f"still {motion.doing} after {motion.allowed_s:.3g} s"
            raise motion.connection.fault(problem, CHECK_PATH)

    def require_advancing(self, position: float, read_after: float) -> None:
        """Raise if a busy axis has stood still for too long.

        `read_after` is a time before the reading, so that a delay of ours is no stall.
        """
        motion = self._motion
        if self._advanced_to is None or abs(position - self._advanced_to) > _LEAST_ADVANCE:
            self.advances += self._advanced_to is not None
            self._advanced_to, self._advanced_at = position, motion.clock()
        if read_after - self._advanced_at > max(motion.connection.timeout_s, _MIN_STALL_S):
            raise motion.connection.fault(
                f"stalled at {motion.show(position)} while {motion.doing}",
                f"{CHECK_PATH}, and that its speed is not 0; a controller that pauses for so "
                "long needs a longer timeout",
            )


class MoveWatch(Watch):
    """A move keeps to the span from its start to its target, and to the confines."""

    def __init__(
        self, motion: Motion, start: float, target: float, tolerance: float, backlash: float = 0.0
    ) -> None:
        """`backlash` is how far the controller overshoots on purpose."""
        super().__init__(motion)
        room = abs(backlash) + max(_OVERSHOOT[motion.is_linear], _OVERSHOOT_TOLERANCES * tolerance)
        self._start = start
        self._span = min(start, target) - room, max(start, target) + room
        self._confines = min(motion.confines[0], start), max(motion.confines[1], start)

    def require_on_course(self, position: float) -> None:
        motion = self._motion
        if not self._span[0] <= position <= self._span[1]:
            where = "off its way"
        elif not self._confines[0] <= position <= self._confines[1]:
            where = "beyond what the bench allows"
        else:
            return
        cause = "ran away" if position else "ran away, or its controller restarted,"
        raise motion.connection.fault(
            f"the stage {cause} while {motion.doing} from {motion.show(self._start)}: it read "
            f"{motion.show(position)}, which is {where}",
            f"{_SWITCH_OFF}. Check the controller's settings, and the wiring of the motor and "
            "the encoder",
            Runaway,
        )


class HomingWatch(Watch):
    """Homing starts from a place that is not known, so only its length can be judged."""

    def __init__(self, motion: Motion, end: float) -> None:
        """`end` is the reading at which homing ends."""
        super().__init__(motion)
        self._end = end
        self._first: float | None = None
        self._last = self._leap = 0.0

    def require_on_course(self, position: float) -> None:
        motion = self._motion
        if self._first is None:
            self._first = self._last = position
        # The count is set anew at some moment of homing, so its largest step is not travel.
        self._leap, self._last = max(self._leap, position - self._last, key=abs), position
        places = (*motion.confines, self._first, self._end)
        whole = min(max(places) - min(places), math.inf if motion.is_linear else TURN)
        spare = _PAST_THE_SWITCH[motion.is_linear]
        gone = abs(position - self._first - self._leap)
        if gone > whole + spare and abs(position - self._end) > spare:
            raise motion.connection.fault(
                f"the stage ran away while {motion.doing}: it went {motion.show(gone)} without "
                f"finding home, and its whole travel is {motion.show(whole)}",
                f"{_SWITCH_OFF}. Check the home switch and the direction of homing. If the stage "
                "only stood far outside its limits, home it again",
                Runaway,
            )


def longest_move_s(distance: float) -> float:
    """Return a generous limit on the time of a move whose speed is not known."""
    return distance / SLOWEST_SPEED + BRAKING_S
