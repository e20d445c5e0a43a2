"""What every motion controller adds to the mechanics: a position count, and moves that fail."""

import math
import time
from collections.abc import Mapping
from typing import TypeVar

from instruments.sim.axis import SimulatedAxis
from instruments.sim.faults import FaultPlan, SimulatedFault

Address = TypeVar("Address")

RUNAWAYS = (SimulatedFault.RUNAWAY, SimulatedFault.OVERRUN)
MOVE_FAULTS = (
    SimulatedFault.UNHOMED_AXIS,
    SimulatedFault.ERROR_ENTRY,
    SimulatedFault.LIMIT_SWITCH,
    SimulatedFault.STALLED_AXIS,
    *RUNAWAYS,
)
CUT_SHORT = (SimulatedFault.LIMIT_SWITCH, SimulatedFault.STALLED_AXIS)
POLL_S = 0.05  # for whoever waits on a move, which a stall may end early and from another thread
_ROUNDING = 1e-9  # degrees


def addressed(
    axes: Mapping[int | str, SimulatedAxis], addresses: Mapping[str, Address], rule: str
) -> dict[Address, SimulatedAxis]:
    """Key `axes` by address. `addresses` has every name in capitals, and `rule` describes them."""
    found: dict[Address, SimulatedAxis] = {}
    for name, axis in axes.items():
        if (address := addresses.get(str(name).upper())) is None:
            raise ValueError(f"{rule}, got {name!r}")
        if address in found:
            raise ValueError(f"{name!r} is a second name for one of the axes {list(axes)}")
        found[address] = axis
    return found


def numbered(first: int, last: int) -> dict[str, int]:
    return {str(number): number for number in range(first, last + 1)}


def fault_at_move(
    plan: FaultPlan, among: tuple[SimulatedFault, ...] = MOVE_FAULTS
) -> SimulatedFault | None:
    """Return the fault that this move commits, if any.

    A move commits one fault at most: another that is due waits for the next move.
    """
    return next((fault for fault in among if plan.strikes(fault)), None)


class Drive:
    """One axis as its controller knows it.

    Positions are the controller's count, in the axis's unit. It starts as the true position.
    """

    def __init__(self, axis: SimulatedAxis, time_scale: float) -> None:
        self.axis = axis
        self.target = axis.position
        self.direction = 0  # of the last move: +1, 0 or -1
        self.end_s = time.perf_counter()  # of the last move
        self._time_scale = time_scale
        self._offset = 0.0
        self._unreported = False
        self._fault: SimulatedFault | None = None

    @property
    def position(self) -> float:
        return self.axis.position + self._offset

    def define_position(self, position: float) -> None:
        shift = position - self.position
        self._offset += shift
        self.target += shift

    def lose_count(self) -> None:
        """Stop, and count from 0 wherever the stage stands, as after a power cut."""
        self.stop()
        self.define_position(0.0)

    def start(self, target: float, speed: float, fault: SimulatedFault | None = None) -> None:
        """Start a move. A stall or a limit switch, given as `fault`, ends it half way."""
        origin = self.position
        self.target = target
        self.direction = (target > origin) - (target < origin)
        self._unreported = True
        self._fault = fault if fault in CUT_SHORT else None
        if fault in RUNAWAYS:
            self._run_away(speed, passes_target=fault is SimulatedFault.OVERRUN)
        else:
            end = (origin + target) / 2 if self._fault else target
            self.axis.move_to(end - self._offset, speed=speed, time_scale=self._time_scale)
        self.end_s = time.perf_counter() + self.axis.remaining_s

    def home(self, speed: float, switch: float = 0.0) -> None:
        """Go to the switch at that angle, or the end of travel before it, and restore the count."""
        self._offset = 0.0
        if self.axis.has_home_switch:
            self.start(self.axis.within_travel(switch), speed)
        else:
            self.start(self.axis.limits[0] - 1, speed)

    def _run_away(self, speed: float, *, passes_target: bool) -> None:
        """Run to an end of travel in real time, as a driver could follow nothing quicker."""
        is_upwards = (self.direction >= 0) == passes_target
        self.direction = 1 if is_upwards else -1
        if passes_target and self._time_scale < 1:
            self.axis.move_to(self.target - self._offset, speed=speed, time_scale=0)
        end = self.axis.limits[is_upwards]
        self._fault = SimulatedFault.LIMIT_SWITCH
        self.axis.move_to(end, speed=self.axis.runaway_speed, time_scale=1)

    def stop(self) -> None:
        self.axis.stop()
        self.target = self.position
        self._unreported = False

    def take_failure(self) -> SimulatedFault | None:
        """If the last move has ended short of its target, say why, once."""
        if not self._unreported or self.axis.moving:
            return None
        self._unreported = False
        if self._fault:
            return self._fault
        goal, reached = self.target - self._offset, self.axis.position
        if math.isclose(reached, goal, abs_tol=_ROUNDING):
            return None
        if reached == self.axis.within_travel(goal):
            return SimulatedFault.LIMIT_SWITCH
        return SimulatedFault.STALLED_AXIS
