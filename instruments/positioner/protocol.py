"""What the bench asks of any motion controller.

Positions are the controller's own, in degrees or, on a linear stage, in millimetres.
"""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import ClassVar, Protocol

AxisName = int | str
# By name. Those whose names begin with `home_`, apart from `home_speed`, decide where 0 is.
Settings = Mapping[str, float | str]


class Reference(Enum):
    """What a controller says of an axis's count."""

    HOMED = auto()  # since it was last switched on
    KEPT = auto()  # it would show a restart, and shows none
    UNKNOWN = auto()  # a restart may leave no sign but a count of 0
    LOST = auto()  # it has restarted or was never homed, or the motor is off


class Positioner(Protocol):
    """A connected controller. Every method raises `InstrumentError` on a fault.

    Only a fault of the connection is a `PassingFault`.

    An axis's name is the config's, which is a whole number or text in capitals.
    `Connection.options` holds the driver's own settings, as text.

    A second thread calls `position` during `move` and `home`, and `stop` after a runaway. So talk
    through a `Link`, or hold a lock for each exchange. A driver that holds a port and no lock gets
    a warning, and only the readings that it takes through its own `position` are judged.
    """

    @property
    def identity(self) -> str:
        """The controller's model and firmware."""

    @property
    def can_home(self) -> bool:
        """Whether `home` is possible."""

    @property
    def resolution_degrees(self) -> float:
        """The coarsest step in which a prepared axis is commanded and read."""

    def prepare(self, axis: AxisName) -> str:
        """Check that `axis` exists and counts in degrees, enable it, and return its stage's name.

        The axis is told to stop, and is at rest on return. A name that the controller cannot
        have is refused before anything is sent. It lifts the latch that `stop` sets.
        """

    def limits(self, axis: AxisName) -> tuple[float, float]:
        """The controller's own lower and upper travel limits, infinite where it has none."""

    def position(self, axis: AxisName) -> float:
        """Where the axis is now. Another thread asks this during `move` and `home`."""

    def home(self, axis: AxisName) -> None:
        """Seek the home switch, and return when the axis rests there."""

    def move(self, axis: AxisName, target: float, tolerance: float) -> float:
        """Move, and return the position read back once idle, free of errors and within tolerance.

        The axis is told to stop before any exception leaves this method.
        """

    def stop(self) -> None:
        """From any thread: tell every prepared axis to stop, even if one of them fails.

        A `move` or `home` under way raises, and later ones are refused until `prepare`.
        """

    def close(self) -> None:
        """Disconnect."""


class Abilities:
    """What a driver may offer beyond `Positioner`. The defaults serve one that does not."""

    HOW_TO_ZERO: ClassVar[str] = "set its zero at the front panel"
    homes_together = False  # whether homing one axis moves them all
    starts_at_zero = False  # whether each program's count starts from where the stage then stands
    on_position: Callable[[float], None] | None = None  # is given readings during a move

    def set_linear(self, axis: AxisName) -> None:
        """Note, before `prepare`, that this axis must count in millimetres."""

    def reference(self, axis: AxisName) -> Reference:
        """Ask whether the count can be trusted. It may be asked before `prepare`."""
        return Reference.UNKNOWN

    def home_position(self, axis: AxisName) -> float:
        """Return the position at which homing ends."""
        return 0.0

    def resolution(self, axis: AxisName) -> float | None:
        """Return this axis's own step, if it is known."""
        return None

    def stored_settings(self, axis: AxisName) -> Settings:
        """Return the controller's settings on which a prepared axis relies."""
        return {}

    def backlash_correction(self, axis: AxisName) -> float:
        """Return how far a move downwards goes past its target; if negative, a move upwards."""
        return 0.0

    def require_homing_settings(self, axis: AxisName) -> None:
        """Raise if the settings of a prepared axis would keep its homing from ending."""

    def homing_doubt(self, axis: AxisName) -> str | None:
        """Say why homing proves nothing about where this axis is, if that is so."""
        return None

    def cautions(self) -> list[str]:
        """Return a sentence for each doubtful setting of the controller."""
        return []


def abilities_of(driver: Positioner) -> Abilities:
    """Return the driver itself, or the defaults for one that has only `Positioner`'s members."""
    return driver if isinstance(driver, Abilities) else Abilities()
