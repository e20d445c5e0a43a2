"""The part of a config that says what the bench has: its controllers and axes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from instruments import positioner
from instruments.link import Connection
from labctl.bench.config import controller_commands
from labctl.bench.config.connection_keys import SIMULATED as SIMULATED
from labctl.bench.config.connection_keys import Instrument as Instrument
from labctl.bench.config.connection_keys import one_of as one_of
from labctl.data.schemas import plausible
from labctl.data.schemas.documents import Misplaced, Section, plain_key, suggestion
from labctl.data.units import LENGTH, TIME, Angle

OPERATOR = "operator"  # stands for the controller of an axis that is turned by hand
SLIDES = ("x", "y")  # the axes that carry the sample across the beam
_LABELS = {"fixed_horn": "fixed horn", "arm_horn": "second horn", "line": "line stage"}
_LABELS |= {name: f"{name} axis" for name in SLIDES}


class Controller(Instrument):
    """A motion controller and its driver."""

    driver: Annotated[str, one_of(positioner.DRIVERS)]
    commands: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _commands_are_sound(self) -> Self:
        controller_commands.require_sound(self.driver, self.commands, self.options)
        return self

    def connection(self, resource: str, simulator: Mapping[str, str] | None = None) -> Connection:
        connection = super().connection(resource, simulator)
        if self.driver != controller_commands.DRIVER:
            return connection
        table = controller_commands.flat_table(self.commands, self.options)
        is_understood = not simulator or controller_commands.suits_the_simulator(table)
        return replace(connection, options=table if is_understood else simulator or {})


def _axis_name(given: Any) -> Any:
    return int(given) if str(given).isdecimal() and len(str(given)) < 9 else str(given).upper()


class Axis(Section):
    """A rotary axis of the bench, in degrees. Its controller reads zero + sense·angle."""

    is_linear: ClassVar[bool] = False
    unit: ClassVar[str] = "°"

    fixed: Angle | None = None  # short for an axis set by hand whose limits are both this angle
    controller: Annotated[str, AfterValidator(str.lower)]
    axis: Annotated[int | str, BeforeValidator(_axis_name)] = 1
    limits: tuple[Angle, Angle]
    zero: Angle = 0.0
    sense: int = 1
    home: bool = False
    approach: Angle = Field(default=1.0, ge=0)  # each move ends with this much positive travel
    tolerance: Angle = Field(default=0.02, gt=0, le=1)
    settle: Annotated[float, BeforeValidator(TIME.parse), Field(ge=0, le=600)] = 0.0
    speed: float = Field(default=10.0, gt=0)  # units a second, only to estimate a run's time

    @model_validator(mode="before")
    @classmethod
    def _fixed_needs_no_other_key(cls, given: Any) -> Any:
        keys = {plain_key(key): x for key, x in given.items()} if isinstance(given, dict) else {}
        if (angle := keys.get("fixed")) is None:
            return given
        if others := sorted(key for key in keys if key != "fixed" and keys[key] != OPERATOR):
            raise Misplaced("a fixed axis takes no other key; remove this, or fixed", others[0])
        return {"fixed": angle, "controller": OPERATOR, "limits": [angle, angle]}

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.sense not in (1, -1):
            raise Misplaced("must be 1 or -1", "sense")
        if self.is_fixed and not self.is_manual:
            raise Misplaced("a motor needs room; if it never moves, write {fixed: ANGLE}", "limits")
        if self.limits[0] > self.limits[1]:
            raise Misplaced("give the lower limit first", "limits")
        if self.home and self.is_manual:
            raise Misplaced("an axis that the operator turns has no home switch; remove it", "home")
        return self

    @property
    def is_manual(self) -> bool:
        return self.controller == OPERATOR

    @property
    def is_fixed(self) -> bool:
        """Whether it stands at one angle. Having no motor, it also counts as manual."""
        return self.limits[0] == self.limits[1]

    @property
    def is_turned_by_hand(self) -> bool:
        return self.is_manual and not self.is_fixed

    def reading(self, angle: float) -> float:
        """Return what the controller or the scale reads at a position of the bench."""
        return self.zero + self.sense * angle

    def angle(self, reading: float) -> float:
        """Return the bench's position for a reading of the controller or the scale."""
        return self.sense * (reading - self.zero)

    def show(self, position: float) -> str:
        """Write a position with its unit."""
        return f"{round(position, 3):zg}{self.unit}"


Millimetres = Annotated[
    float,
    BeforeValidator(lambda given: round(1e3 * LENGTH.parse(given), 9)),
    plausible.length_up_to(plausible.MAX_TRAVEL, unit=1e-3),
    PlainSerializer("{!r} mm".format),
]


class LinearAxis(Axis):
    """A linear stage. Its lengths are held in millimetres, which is what controllers count."""

    is_linear: ClassVar[bool] = True
    unit: ClassVar[str] = " mm"

    limits: tuple[Millimetres, Millimetres]
    zero: Millimetres = 0.0
    approach: Millimetres = Field(default=0.1, ge=0)
    tolerance: Millimetres = Field(default=0.005, gt=0, le=1)
    speed: float = Field(default=2.0, gt=0)


class Axes(Section):
    """The bench's axes. One of the first three that is absent stays at 0°.

    The next three do what is otherwise a task for the operator, and the last two serve a series.
    """

    turntable: Axis | None = None
    roll: Axis | None = None
    arm: Axis | None = None
    fixed_horn: Axis | None = None  # its polarization: 0° is TE, and 90° TM
    arm_horn: Axis | None = None
    line: LinearAxis | None = None  # how far the arm's horn is moved back from its place
    x: LinearAxis | None = None  # where the beam meets the sample, across and up
    y: LinearAxis | None = None

    def named(self) -> dict[str, Axis]:
        """Return the axes that the bench has, by their keys."""
        return {name: axis for name, axis in self if axis}

    def pose(self) -> dict[str, Axis]:
        """Return those of the turntable, the roll and the arm that the bench has."""
        return {name: axis for name, axis in self.named().items() if name not in _LABELS}

    def slides(self) -> dict[str, Axis]:
        return {name: axis for name, axis in self.named().items() if name in SLIDES}


def axis_label(name: str) -> str:
    """Return what a sentence calls the axis with this key."""
    return _LABELS.get(name, name)


def require_sound_axes(
    axes: Axes, controllers: Mapping[str, Controller], horn_clearance: float | None
) -> None:
    """Check a config's axes against its controllers and its smallest angle between the horns."""
    if reserved := controllers.keys() & {OPERATOR, "analyser"}:
        raise Misplaced("this name is taken; choose another", "controllers", reserved.pop())
    taken = set()
    for name, axis in axes.named().items():
        if axis.is_manual and name not in axes.pose() | axes.slides():
            raise Misplaced("this axis is for a motor; remove it to do it by hand", "axes", name)
        if name in SLIDES and axis.is_fixed:
            raise Misplaced("this axis never moves, so it is not needed; remove it", "axes", name)
        if not axis.is_manual and axis.controller not in controllers:
            hint = suggestion(axis.controller, [*controllers, OPERATOR])
            raise Misplaced(f"no such controller; {hint}", "axes", name, "controller")
        if not axis.is_manual and (axis.controller, axis.axis) in taken:
            raise Misplaced("another axis has the same number", "axes", name, "axis")
        taken.add((axis.controller, axis.axis))
    if axes.arm and not axes.arm.is_fixed and horn_clearance is None:
        raise Misplaced(
            "a bench with an arm needs the smallest angle between its horns", "horn_clearance"
        )
