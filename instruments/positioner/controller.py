"""The cycle that every driver shares: check, start, poll, verify, and stop on any exception."""

import logging
import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar, Generic, TypeVar

from instruments.errors import InstrumentError
from instruments.link import Connection, Framing, Link
from instruments.options import Options
from instruments.positioner.protocol import Abilities, AxisName, Reference, Settings
from instruments.positioner.supervision import (
    ANYWHERE,
    BRAKING_S,
    HOMING_S,
    HomingWatch,
    Motion,
    MoveWatch,
    Watch,
    longest_move_s,
)

_log = logging.getLogger(__name__)
Axis = TypeVar("Axis", int, str)

_POLL_S = 0.01
_SETTLING_S = 0.25  # a servo may still be closing in when its trajectory ends
_STARTING_S = 1.5  # how long a controller that lags may look idle after accepting a move
_PROGRESS_POLL_S = 0.2  # between two readings that are passed on to be shown
_ROUNDING = 1e-9  # degrees or millimetres


class Controller(Abilities, ABC, Generic[Axis]):
    """A `Positioner`, given one vendor's commands. It polls, so a stop can always be sent.

    A plug-in may build on it. Its positions are in degrees or, for an axis in `_linear`, in
    millimetres.

    A subclass must have `_FRAMING`, `_identify`, `_axis`, `_halt`, `_enable`, `_step`, `_limits`,
    `_position`, `_is_busy`, `_start_move` and `_send_stop`, which talk through `self._link`. These
    are optional:

    - `_reference(axis)` returns the `Reference` that says whether the count can be trusted.
    - `can_home`, `_start_home(axis, doing)`, `_check_homed(axis)` and `_home_position(axis)` give
      homing. Set `_COUNTS_WHILE_HOMING` to False if `_position` fails or stands still meanwhile.
    - `_read_stored_settings(axis)` returns the settings to record in `run.json`, and raises for any
      that cannot work.
    - `_discard_errors(axis)` forgets errors before a move, and `_raise_errors(axis, doing)` raises
      those that come during it.
    - `_OPTIONS` names the driver's options, and `_read_options(options)` reads them.
    """

    _FRAMING: ClassVar[Framing]
    _OPTIONS: ClassVar[tuple[str, ...]] = ()
    _LAGS: ClassVar[bool] = False  # whether it can look idle although a move is to come
    _COUNTS_WHILE_HOMING: ClassVar[bool] = True  # whether its position can be read meanwhile

    confines = ANYWHERE  # the positions that the bench allows the axis of the next motion

    def __init__(self, connection: Connection) -> None:
        self._read_options(Options(connection, self._OPTIONS))
        self._prepared: tuple[Axis, ...] = ()
        self._linear: set[Axis] = set()
        self._found_off: set[Axis] = set()  # whose motors were off, so that they may have slipped
        self._stored_settings: dict[Axis, Settings] = {}
        self._stops = 0
        self._stops_at_prepare = self._stops_at_motion = 0
        self._link = Link(connection, self._FRAMING)
        try:
            self._identity = self._identify()
        except BaseException:
            self._link.close()
            raise

    @property
    def identity(self) -> str:
        return self._identity

    @property
    def can_home(self) -> bool:
        return False

    @property
    def resolution_degrees(self) -> float:
        return max(map(self._step, self._prepared), default=self._step(None))

    def set_linear(self, axis: AxisName) -> None:
        self._linear.add(self._axis(axis))

    def reference(self, axis: AxisName) -> Reference:
        sign = self._reference(own := self._axis(axis))
        return Reference.KEPT if sign is Reference.HOMED and own in self._found_off else sign

    def home_position(self, axis: AxisName) -> float:
        return self._home_position(self._axis(axis))

    def resolution(self, axis: AxisName) -> float:
        return self._step(self._axis(axis))

    def stored_settings(self, axis: AxisName) -> Settings:
        return self._stored_settings.get(self._axis(axis), {})

    def prepare(self, axis: AxisName) -> str:
        own, stops = self._axis(axis), self._stops
        self._halt(own)
        self._await_rest(own)
        stage = self._enable(own)
        self._stored_settings[own] = self._read_stored_settings(own)
        if own not in self._prepared:
            self._prepared += (own,)
        self._stops_at_prepare = stops  # a stop that came meanwhile still holds
        return stage

    def limits(self, axis: AxisName) -> tuple[float, float]:
        return self._limits(self._axis(axis))

    def position(self, axis: AxisName) -> float:
        return self._position(self._axis(axis))

    def home(self, axis: AxisName) -> None:
        own = self._axis(axis)
        if doubt := self.homing_doubt(axis):
            raise self._link.fault(f"axis {own} cannot be homed, because {doubt}", self.HOW_TO_ZERO)
        if not self.can_home:
            raise self._link.fault(f"axis {own} cannot be homed by command", self.HOW_TO_ZERO)
        doing = f"homing axis {own}"
        with self._motion(own):
            self.require_homing_settings(axis)
            allowed_s, end = self._homing_s(own), self._home_position(own)
            self._start_home(own, doing)
            self._follow_homing(
                own, doing, HomingWatch(self._described(own, doing, allowed_s), end)
            )
            self._check_homed(own)
            self._found_off.discard(own)

    def move(self, axis: AxisName, target: float, tolerance: float) -> float:
        own = self._axis(axis)
        doing = f"moving axis {own} to {target:g}{self._unit(own)}"
        with self._motion(own):
            goal = self._goal(own, target, tolerance)
            start = self._position(own)
            allowed_s = self._travel_s(own, abs(goal - start)) + self._link.connection.timeout_s
            self._start_move(own, start, goal, doing)
            motion = self._described(own, doing, allowed_s)
            watch = MoveWatch(motion, start, target, tolerance, self.backlash_correction(axis))
            return self._follow(own, doing, watch, goal, target, tolerance)

    def stop(self) -> None:
        """Tell every prepared axis to stop.

        It waits for no reply, so that a silent controller cannot delay the next one's stop.
        """
        self._stops += 1
        if self._prepared:
            self._send_stop(self._prepared)

    def close(self) -> None:
        self._link.close()

    # What each vendor's driver supplies.

    @abstractmethod
    def _identify(self) -> str:
        """Refuse an instrument of another kind, and return this one's identity."""

    @abstractmethod
    def _axis(self, name: AxisName) -> Axis:
        """The one spelling of an axis, safe to put into a command."""

    @abstractmethod
    def _halt(self, axis: Axis) -> None:
        """Check that the axis exists, and tell it to stop."""

    @abstractmethod
    def _enable(self, axis: Axis) -> str:
        """Make a resting axis ready, and return its stage's name."""

    @abstractmethod
    def _step(self, axis: Axis | None) -> float:
        """Return the resolution of an axis, or with `None` of any."""

    @abstractmethod
    def _limits(self, axis: Axis) -> tuple[float, float]: ...

    @abstractmethod
    def _position(self, axis: Axis) -> float: ...

    @abstractmethod
    def _is_busy(self, axis: Axis) -> bool: ...

    @abstractmethod
    def _start_move(self, axis: Axis, start: float, goal: float, doing: str) -> None:
        """The command must go out with `_refuse_if_stopped` as its guard."""

    @abstractmethod
    def _send_stop(self, axes: Sequence[Axis]) -> None:
        """Send the stop commands, without waiting for another thread's exchange."""

    def _read_options(self, options: Options) -> None:
        """Read the driver's options. This precedes opening the port, which may restart a board."""

    def _read_stored_settings(self, axis: Axis) -> Settings:
        """Return the settings on which an enabled axis relies. Set or refuse any that fail it."""
        return {}

    def _reference(self, axis: Axis) -> Reference:
        """Ask the controller whether the count can be trusted, and change nothing."""
        return Reference.UNKNOWN

    def _home_position(self, axis: Axis) -> float:
        """Return the position at which homing ends."""
        return 0.0

    def _discard_errors(self, axis: Axis) -> None:
        """Forget errors that a coming motion must not be blamed for."""

    def _raise_errors(self, axis: Axis, doing: str) -> None:
        """Raise whatever the controller has to report. It follows each `_is_busy` of a motion."""

    def _ended_unseen(self, axis: Axis, off_goal: float) -> bool:
        """Say whether an idle axis has finished a move in which it was never seen to be busy."""
        return not self._LAGS or abs(off_goal) < 0.75 * self._step(axis)

    def _abandon(self, axis: Axis) -> None:
        """Stop an axis whose motion has failed."""
        self._send_stop([axis])

    def _travel_s(self, axis: Axis, distance: float) -> float:
        """A generous limit on the time that a move takes."""
        return longest_move_s(distance)

    def _homing_s(self, axis: Axis) -> float:
        return HOMING_S

    def _start_home(self, axis: Axis, doing: str) -> None:
        """Start homing, guarded like `_start_move`. A driver that `can_home` needs this."""
        raise NotImplementedError

    def _check_homed(self, axis: Axis) -> None:
        """Raise unless homing, which has ended, found the switch."""

    # What they share.

    def _unit(self, axis: Axis) -> str:
        return " mm" if axis in self._linear else "°"

    def _wrong_unit(self, axis: Axis, found: str) -> InstrumentError:
        wanted = "millimetres" if axis in self._linear else "degrees"
        return self._link.fault(
            f"axis {axis} does not count in {wanted} ({found})",
            "check the axis's name, and the units set in the controller",
        )

    def _numbered(self, name: AxisName, numbers: range, advice: str) -> int:
        if re.fullmatch("[0-9]{1,3}", str(name)) and int(name) in numbers:
            return int(name)
        raise self._no_such_axis(name, advice)

    def _no_such_axis(self, name: AxisName, advice: str) -> InstrumentError:
        return self._link.fault(f"there is no axis {name!r}", advice)

    def _wrong_instrument(self, identity: str, expected: str) -> InstrumentError:
        problem = f"{identity[:80]!r} is not {expected}"
        return self._link.fault(problem, "check the address and the driver")

    def _refuse_if_stopped(self) -> None:
        if self._stops != self._stops_at_motion:
            raise self._link.fault("stopped on request", "prepare the axes again to move them")

    @contextmanager
    def _motion(self, axis: Axis) -> Iterator[None]:
        if axis not in self._prepared:
            raise self._link.fault(f"axis {axis} is not prepared", "call prepare() first")
        self._stops_at_motion = self._stops_at_prepare
        try:
            self._refuse_if_stopped()
            self._discard_errors(axis)
            yield
        except BaseException as cause:
            warning = self._stop_after_fault(axis)
            if not isinstance(cause, InstrumentError):
                if warning:
                    _log.warning("%s: %s", self._link.connection.resource, warning)
                raise
            # After a stop no fault may count as passing, or the move would be tried again.
            kind = type(cause) if self._stops == self._stops_at_motion else InstrumentError
            raise kind(f"{cause}; {warning}" if warning else str(cause)) from cause

    def _stop_after_fault(self, axis: Axis) -> str | None:
        try:
            self._abandon(axis)
        except InstrumentError:
            return f"axis {axis} could not be told to stop: switch its motor off by hand"
        if not self._link.trusted:
            return f"a stop was sent but cannot be confirmed: see that axis {axis} is still"
        return None

    def _goal(self, axis: Axis, target: float, tolerance: float) -> float:
        """The nearest position to `target` that the controller can be sent to."""
        unit = self._unit(axis)
        if not 0 < tolerance < math.inf:
            raise self._link.fault(f"cannot use a tolerance of {tolerance}", "give a positive one")
        lower, upper = self._limits(axis)
        step = self._step(axis)
        if not (math.isfinite(target / step) and lower - _ROUNDING <= target <= upper + _ROUNDING):
            raise self._link.fault(
                f"{target:g}{unit} is outside the travel limits of axis {axis}, "
                f"{lower:g}{unit} to {upper:g}{unit}",
                "check the target and the limits set in the controller",
            )
        goal = round(target / step) * step
        if abs(goal - target) > tolerance + _ROUNDING:
            raise self._link.fault(
                f"axis {axis} moves in steps of {step:g}{unit}, "
                f"so cannot come within {tolerance:g}{unit} of {target:.10g}{unit}",
                "allow a tolerance of one step",
            )
        return goal

    def _poll(self, axis: Axis, doing: str) -> bool:
        busy = self._is_busy(axis)
        # A refused, stalled or stopped move also looks done.
        self._refuse_if_stopped()
        self._raise_errors(axis, doing)
        return busy

    def _described(self, axis: Axis, doing: str, allowed_s: float) -> Motion:
        is_linear = axis in self._linear
        return Motion(
            self._link.connection, doing, is_linear, self.confines, allowed_s, time.monotonic
        )

    def _follow_homing(self, axis: Axis, doing: str, watch: Watch) -> None:
        # Asked twice, since one stale reply must not end the wait.
        while self._poll(axis, doing) or self._poll(axis, doing):
            watch.require_in_time(now := time.monotonic())
            if self._COUNTS_WHILE_HOMING:
                watch.require_on_course(here := self._position(axis))
                watch.require_advancing(here, now)
            time.sleep(_POLL_S)

    def _follow(
        self, axis: Axis, doing: str, watch: Watch, goal: float, target: float, tolerance: float
    ) -> float:
        shown_at = busy_at = time.monotonic()
        seen_busy = False
        while True:
            now = time.monotonic()
            busy, here = self._poll(axis, doing), self._position(axis)
            if busy or here:  # a restart leaves it idle at 0, and is named below
                watch.require_on_course(here)
            if not busy:
                arrived = abs(here - target) <= tolerance + _ROUNDING
                waited = now - busy_at > (_STARTING_S if self._LAGS else _SETTLING_S)
                # A short move may be within tolerance before it has begun.
                if arrived and (seen_busy or waited or self._ended_unseen(axis, here - goal)):
                    busy = self._poll(axis, doing)  # one stale reply must not end the wait
                    if not busy:
                        return here
                elif waited:
                    raise self._fell_short(axis, doing, here, target, tolerance)
            if busy:
                seen_busy, busy_at = True, time.monotonic()
                watch.require_in_time(now)
                watch.require_advancing(here, now)
                if self.on_position and now - shown_at > _PROGRESS_POLL_S:
                    shown_at = now
                    self.on_position(here)
            time.sleep(_POLL_S)

    def _fell_short(
        self, axis: Axis, doing: str, here: float, target: float, tolerance: float
    ) -> InstrumentError:
        if (sign := self._reference(axis)) is Reference.LOST:
            return self._link.fault(
                f"the controller restarted or the motor went off while {doing}, so the axis is "
                "not homed",
                "check its power supply, then home the stage or set its zero again",
            )
        unit = self._unit(axis)
        advice = "check that the stage has not stalled, and that it resolves the tolerance"
        if sign is Reference.UNKNOWN and not here:
            advice += ". A controller that has restarted also counts 0, and is then not homed"
        return self._link.fault(
            f"axis {axis} came to rest at {here:.10g}{unit}, "
            f"not within {tolerance:g}{unit} of {target:.10g}{unit}",
            advice,
        )

    def _await_rest(self, axis: Axis) -> None:
        deadline = time.monotonic() + BRAKING_S
        while self._is_busy(axis):
            if time.monotonic() > deadline:
                raise self._link.fault(
                    f"axis {axis} is still moving {BRAKING_S:g} s after a stop",
                    "switch its motor off by hand",
                )
            time.sleep(_POLL_S)
