"""The mechanics of a stage, whatever controller drives it."""

import math
import threading
import time


class SimulatedAxis:
    """A motor that drives a load through gears with play.

    Positions are true ones, from the home switch, whatever the controller counts. They are in
    degrees or, on a `linear` stage, in millimetres, and `speed` is in those a second. `limits` are
    the ends of travel, and `backlash` is the whole width of the play, in the middle of which the
    load starts. The motor runs at constant speed. Every member may be used from any thread.
    """

    def __init__(
        self,
        *,
        position: float = 0.0,
        limits: tuple[float, float] = (-180.0, 180.0),
        speed: float = 20.0,
        backlash: float = 0.0,
        linear: bool = False,
    ) -> None:
        if not limits[0] <= position <= limits[1]:
            raise ValueError(f"position {position} is outside the limits {limits}")
        if not 0 < speed < math.inf:
            raise ValueError(f"speed must be positive and finite, got {speed}")
        if not 0 <= backlash < math.inf:
            raise ValueError(f"backlash must be finite and not negative, got {backlash}")
        self.limits = limits
        self.speed = speed
        self.runaway_speed = speed  # on the clock, whatever the time scale
        self.has_home_switch = True  # without one, a search goes on to the end of travel
        self.backlash = backlash
        self.linear = linear
        self._extent = position, position
        self._lock = threading.Lock()
        self._motor = self._load = self._origin = self._target = float(position)
        self._start_s = self._end_s = time.perf_counter()
        self._stalled = False
        self.moved_s = 0.0  # how long its moves so far would have taken on a real stage

    @property
    def position(self) -> float:
        """The true position of the motor now."""
        with self._lock:
            self._catch_up()
            return self._motor

    @property
    def load_angle(self) -> float:
        """The true angle of the load now."""
        with self._lock:
            self._catch_up()
            return self._load

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest true position that the motor has had."""
        with self._lock:
            self._catch_up()
            return self._extent

    @property
    def moving(self) -> bool:
        return self.remaining_s > 0

    @property
    def remaining_s(self) -> float:
        """Time on the clock until the present move ends."""
        with self._lock:
            return max(self._end_s - time.perf_counter(), 0.0)

    @property
    def stalled(self) -> bool:
        """Whether the stage is jammed.

        While this is set the motor does not turn: every move ends at once, where it is.
        """
        return self._stalled

    @stalled.setter
    def stalled(self, stalled: bool) -> None:
        with self._lock:
            self._stalled = stalled
            if stalled:
                self._halt()

    def move_to(self, target: float, *, speed: float, time_scale: float) -> None:
        """Start towards `target`, or the end of travel before it, replacing any move under way."""
        with self._lock:
            self._halt()
            if not self._stalled:
                self._target = self.within_travel(target)
                seconds = abs(self._target - self._origin) / speed
                self._end_s += seconds * time_scale
                self.moved_s += seconds

    def stop(self) -> None:
        with self._lock:
            self._halt()

    def within_travel(self, angle: float) -> float:
        return min(max(angle, self.limits[0]), self.limits[1])

    def _halt(self) -> None:
        self._catch_up()
        self._origin = self._target = self._motor
        self._start_s = self._end_s = time.perf_counter()

    def _catch_up(self) -> None:
        now_s = time.perf_counter()
        if now_s >= self._end_s:
            self._motor = self._target
        else:
            fraction = (now_s - self._start_s) / (self._end_s - self._start_s)
            self._motor = self._origin + fraction * (self._target - self._origin)
        # The load stays put until a side of the play reaches it. One move never reverses, so
        # this is exact however seldom it is evaluated.
        self._extent = min(self._extent[0], self._motor), max(self._extent[1], self._motor)
        half_play = self.backlash / 2
        self._load = min(max(self._load, self._motor - half_play), self._motor + half_play)
