"""One motorised axis, and whether its controller's count can be trusted."""

import math
from collections.abc import Callable
from typing import Any

from instruments.errors import InstrumentError
from instruments.link import Connection
from instruments.positioner import Abilities, Controller, Positioner, Reference, abilities_of
from instruments.positioner.supervision import Runaway, Span
from instruments.positioner.watched import Watched
from labctl.bench.config.hardware import SIMULATED, Axis, axis_label

_WANDER = 5  # tolerances by which a resting axis may drift, or a braking one overshoot


class Motor:
    """An axis that moves only while it `has_reference`. Positions are in the axis's own unit.

    The stage grants the reference, after homing or a person's confirmation. From then on the
    controller is asked before and after each move whether it has restarted, and its reading must
    agree with where the axis was sent. Each method that takes the driver may be begun again.
    """

    def __init__(self, name: str, axis: Axis, allowed: Span, connection: Connection) -> None:
        """`allowed` are the ends of where the config lets it be."""
        self.name, self.axis, self.label = name, axis, axis_label(name)
        self._allowed, self._connection = allowed, connection
        self.position: float | None = None  # as last read
        # What the controller said when it was last prepared:
        self.stage = ""
        self.abilities = Abilities()
        self.is_real = True
        self.step = self.home_position = 0.0
        self.travel = -math.inf, math.inf
        self.settings: dict[str, Any] = {}
        self._mover: Controller[Any] | Watched | None = None
        self._expected: tuple[float, float] | None = None  # the ends of where it can be
        self._approached: float | None = None  # the target that it last reached from below

    @property
    def has_reference(self) -> bool:
        return self._expected is not None

    @property
    def tolerance(self) -> float:
        return max(self.axis.tolerance, self.step / 2 + 1e-9)

    @property
    def homes(self) -> bool:
        """Whether homing gives it its reference. Otherwise a person confirms its reading."""
        return self.axis.home and not self.homing_doubt

    @property
    def homing_doubt(self) -> str | None:
        return self.abilities.homing_doubt(self.axis.axis)

    def cautions(self) -> list[str]:
        """Return a sentence for each doubtful thing about the prepared axis."""
        found = list(self.abilities.cautions())
        if isinstance(self._mover, Watched):
            found += self._mover.cautions()
        if self.axis.home and (doubt := self.homing_doubt):
            found.append(
                f"Homing does not show where the {self.label} is, because {doubt}. You are asked "
                "to confirm its reading instead."
            )
        return found

    def grant_reference(self) -> None:
        """Take the last reading as true."""
        assert self.position is not None  # it was homed or shown to a person
        self._expected, self._approached = (self.position, self.position), None

    def drop_reference(self) -> None:
        self._expected = None

    def prepare(self, driver: Positioner) -> None:
        """Stop and enable the axis, and read what the controller knows of it."""
        axis, self.abilities, self._approached = self.axis, abilities_of(driver), None
        if axis.is_linear:
            self.abilities.set_linear(axis.axis)
        if self.has_reference:
            self._require_no_restart()  # first, as enabling a motor hides that it was off
        self.stage = driver.prepare(axis.axis)
        if self.homes and not driver.can_home:
            raise InstrumentError(
                f"the {self.label}'s controller has no homing command; remove axes.{self.name}.home"
            )
        if self.homes:
            self.abilities.require_homing_settings(axis.axis)
        self.is_real = SIMULATED not in f"{driver.identity} {self.stage}".lower()
        self.step = self.abilities.resolution(axis.axis) or driver.resolution_degrees
        self.home_position = axis.angle(self.abilities.home_position(axis.axis))
        limits = driver.limits(axis.axis)
        low, high = sorted(map(axis.angle, limits))
        self.travel = low, high
        self.settings = {
            "step": self.step,
            "limits": [each if math.isfinite(each) else None for each in limits],
            **self.abilities.stored_settings(axis.axis),
        }
        if self.homes:
            self.settings["home_position"] = self.abilities.home_position(axis.axis)
        if isinstance(driver, Controller):
            self._mover = driver
        else:
            self._mover = Watched(driver, self._connection, is_linear=axis.is_linear)

    def read(self, driver: Positioner) -> float:
        """Return the position of the resting axis, and raise if that shows a lost reference."""
        reading = driver.position(self.axis.axis)
        self.position = position = self.axis.angle(reading)
        if self._expected is None:
            return position
        sign = self._require_no_restart()
        (low, high), show = self._expected, self.axis.show
        expected = f"at {show(low)}" if low == high else f"between {show(low)} and {show(high)}"
        if not low - _WANDER * self.tolerance <= position <= high + _WANDER * self.tolerance:
            raise self._lost(f"it reads {show(position)}, and should be {expected}")
        may_be_elsewhere = max(abs(position - low), abs(position - high)) > self.tolerance
        if sign is Reference.UNKNOWN and reading == 0 and may_be_elsewhere:
            raise self._lost(f"its controller counts 0, as after a restart, and it was {expected}")
        if low != high:  # a move was cut short
            self._expected = position, position
        return position

    def require_within_travel(self, target: float, purpose: str) -> None:
        """Refuse a target that the controller's own limits or its steps rule out."""
        axis, (low, high) = self.axis, self.travel
        if not low + axis.approach <= target <= high:
            raise InstrumentError(
                f"the {self.label}'s controller allows {axis.show(low)} to {axis.show(high)}, "
                f"which leaves no room for {purpose}; check axes.{self.name}.zero and the "
                "controller's limits"
            )
        if backlash := self.abilities.backlash_correction(axis.axis):
            lowest, highest = self._confines
            stops = (axis.reading(x) - backlash for x in (target - axis.approach, target))
            if not all(lowest <= each <= highest for each in stops):
                raise InstrumentError(
                    f"the {self.label}'s controller overshoots by {axis.show(abs(backlash))} to "
                    f"correct its backlash, which passes axes.{self.name}.limits or the horns' "
                    f"clearance for {purpose}; leave room for it, or set it to 0 in the controller"
                )
        # Half a step is a small error in an angle, but may be a large one in a line's length.
        missed_by = abs(math.remainder(axis.reading(target), self.step)) if self.step else 0.0
        if axis.is_linear and missed_by > axis.tolerance:
            raise InstrumentError(
                f"the {self.label} moves in steps of {axis.show(self.step)}, so it cannot reach "
                f"{axis.show(target)} for {purpose}; choose a whole number of steps"
            )

    def home(self, _: Positioner) -> None:
        try:
            self._confined_mover().home(self.axis.axis)
        except Runaway as fault:
            raise InstrumentError(f"homing the {self.label}: {fault}") from None

    def move(self, driver: Positioner, target: float, on_the_way: Callable[[], None]) -> bool:
        """Arrive from below, which takes up the backlash, and say whether the axis had to move."""
        assert self.has_reference  # the stage sees to it
        axis, start = self.axis, self.read(driver)
        last, self._approached = self._approached, None
        is_taken_up = last is not None and abs(start - last) <= self.tolerance and last <= target

        def note(reading: float) -> None:
            self.position = axis.angle(reading)
            on_the_way()

        self.abilities.on_position, here = note, start
        if not (is_taken_up and last == target):
            for stop in [target] if is_taken_up else [target - axis.approach, target]:
                self._expected = min(here, stop), max(here, stop)
                here = self._go(stop)
                self._require_no_restart()  # a restarted controller seems to arrive at its 0
                self.position, self._expected = here, (here, here)
        self._approached = target
        return here != start

    @property
    def _confines(self) -> Span:
        """The controller's readings that no move may pass."""
        low, high = sorted(map(self.axis.reading, self._allowed))
        return low - _WANDER * self.tolerance, high + _WANDER * self.tolerance

    def _confined_mover(self) -> Controller[Any] | Watched:
        assert self._mover is not None  # each connection is prepared before it is used
        self._mover.confines = self._confines  # each time, as a controller may have several axes
        return self._mover

    def _go(self, stop: float) -> float:
        axis = self.axis
        try:
            reading = self._confined_mover().move(axis.axis, axis.reading(stop), self.tolerance)
        except Runaway as fault:
            raise InstrumentError(
                f"{fault}. The {self.label} has lost its reference; a run goes on with --resume"
            ) from None
        return axis.angle(reading)

    def _require_no_restart(self) -> Reference:
        if (sign := self.abilities.reference(self.axis.axis)) is Reference.LOST:
            raise self._lost("its controller has restarted, or its motor was switched off")
        return sign

    def _lost(self, cause: str) -> InstrumentError:
        cure = "It will be homed" if self.homes else "Set its zero again at the controller"
        return InstrumentError(
            f"the {self.label} has lost its reference: {cause}. Its true position is not known, so "
            f"it is not moved. {cure} before it moves again; a run goes on with --resume"
        )
