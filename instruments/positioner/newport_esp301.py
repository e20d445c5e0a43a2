"""Newport's ESP300, ESP301 and ESP302 motion controllers.

It is written from the manual, and from the drivers of EPICS, Odemis, PyMeasure and InstrumentKit.
The ESP302 is unconfirmed. Homing seeks the home switch alone (`OR2`). Replies may take 5 s beyond
the time-out, because the controller falls silent after hitting a limit.
"""

import logging
import re
from collections.abc import Sequence

from instruments.link import Framing, Guard
from instruments.positioner.advice import CHECK_PATH
from instruments.positioner.controller import Controller
from instruments.positioner.esp301_errors import QueuedError, parse_error
from instruments.positioner.protocol import AxisName, Reference, Settings
from instruments.replies import finite_number, flag

_log = logging.getLogger(__name__)

_MILLIMETRES, _DEGREES = 2, 7  # the unit codes that SN? gives
_MAX_ERRORS = 32  # bounds the reading of a queue that never empties
_SILENCE_S = 5.0  # the controller may answer nothing for this long after hitting a limit
_TRAVEL_TIME_MARGIN = 1.5
_MIN_HOMING_S = 120.0  # the search has speeds of its own
_HOMING_TRAVEL = 720.0  # degrees: out to one limit and back to the other
_HOME_TOLERANCE = 0.05  # degrees


class NewportEsp301(Controller[int]):
    """The driver of an ESP301. It never uses `WS`, which would hold up a stop."""

    _FRAMING = Framing("\r", "\r\n", baud_rate=19200, flow_control="rts-cts")

    @property
    def can_home(self) -> bool:
        return True

    def _identify(self) -> str:
        identity = self._link.query("VE?", extra_s=_SILENCE_S)
        if not re.search("ESP30[012]", identity):
            raise self._wrong_instrument(identity, "a Newport ESP301, ESP300 or ESP302")
        return identity

    def _axis(self, name: AxisName) -> int:
        return self._numbered(name, range(1, 4), "the ESP301's axes are 1, 2 and 3")

    def _halt(self, axis: int) -> None:
        self._discard_errors(axis)
        # A query to a missing axis is met with silence, whereas a stop earns an error code.
        errors = self._drain_errors(f"{axis}ST")
        self._raise([each for each in errors if each.missing_axis], f"looking for axis {axis}")

    def _enable(self, axis: int) -> str:
        stage = self._link.query(f"{axis}ID?", extra_s=_SILENCE_S)
        if stage.lower() == "unknown":  # as an ESP300 calls an empty socket
            raise self._link.fault(
                f"axis {axis} has no stage that the controller knows",
                "check the axis number, and that its stage is plugged in and configured",
            )
        self._require_unit(axis)
        self._discard_errors(axis)
        self._raise(self._drain_errors(f"{axis}MO"), f"enabling axis {axis}")
        if not self._flag(f"{axis}MO?"):
            raise self._link.fault(
                f"the motor of axis {axis} stays off", "check the stage's cable and the interlock"
            )
        return stage

    def _read_stored_settings(self, axis: int) -> Settings:
        speed, acceleration = self._speed_and_acceleration(axis)
        return {"speed": speed, "acceleration": acceleration}

    def _reference(self, axis: int) -> Reference:
        # It has no flag for a reference, but it starts with every motor off.
        return Reference.KEPT if self._flag(f"{axis}MO?") else Reference.LOST

    def _step(self, axis: int | None) -> float:
        return 1e-6  # that of a command; the stage's own is coarser, and not read

    def _limits(self, axis: int) -> tuple[float, float]:
        self._require_unit(axis)
        return self._number(f"{axis}SL?"), self._number(f"{axis}SR?")

    def _position(self, axis: int) -> float:
        self._require_unit(axis)
        return self._number(f"{axis}TP?")

    def _is_busy(self, axis: int) -> bool:
        return not self._flag(f"{axis}MD?")

    def _start_move(self, axis: int, start: float, goal: float, doing: str) -> None:
        self._start(f"{axis}PA{goal:.6f}", doing)

    def _start_home(self, axis: int, doing: str) -> None:
        # Type 2 seeks the switch. The stored type may be 0, which only seeks count zero,
        # and type 1 needs an index pulse that not every stage has.
        self._start(f"{axis}OR2", doing)

    def _check_homed(self, axis: int) -> None:
        if abs(reached := self._position(axis)) > _HOME_TOLERANCE:
            raise self._link.fault(
                f"axis {axis} came to rest at {reached:.10g} after homing, not at 0",
                f"{CHECK_PATH}, and that its home preset is 0",
            )

    def _send_stop(self, axes: Sequence[int]) -> None:
        self._link.send_stop(*(f"{axis}ST" for axis in axes))

    def _speed_and_acceleration(self, axis: int) -> tuple[float, float]:
        speed, acceleration = self._number(f"{axis}VA?"), self._number(f"{axis}AC?")
        if speed <= 0 or acceleration <= 0:
            raise self._link.fault(
                f"axis {axis} has the speed {speed:g} and the acceleration {acceleration:g}",
                "set both above zero in the controller",
            )
        return speed, acceleration

    def _travel_s(self, axis: int, distance: float) -> float:
        speed, acceleration = self._speed_and_acceleration(axis)
        travel_s = distance / speed + speed / acceleration  # exact once full speed is reached
        return _TRAVEL_TIME_MARGIN * travel_s

    def _homing_s(self, axis: int) -> float:
        return max(_MIN_HOMING_S, self._travel_s(axis, _HOMING_TRAVEL))

    def _discard_errors(self, axis: int) -> None:
        for error in self._drain_errors():
            _log.info("%s: discarded an earlier %s", self._identity, error.description)

    def _raise_errors(self, axis: int, doing: str) -> None:
        self._raise(self._drain_errors(), doing)

    def _start(self, command: str, doing: str) -> None:
        self._raise(self._drain_errors(command, guard=self._refuse_if_stopped), doing)

    def _require_unit(self, axis: int) -> None:
        wanted = _MILLIMETRES if axis in self._linear else _DEGREES
        if (unit := self._number(f"{axis}SN?")) != wanted:
            raise self._wrong_unit(axis, f"unit code {unit:g}, not {wanted}")

    def _raise(self, errors: list[QueuedError], doing: str) -> None:
        if errors:
            described = ", ".join(dict.fromkeys(error.description for error in errors))
            raise self._link.fault(f"{described} while {doing}", errors[0].advice)

    def _drain_errors(self, *commands: str, guard: Guard | None = None) -> list[QueuedError]:
        """Send `commands`, if any, and return whatever the error queue then holds."""
        errors: list[QueuedError] = []
        with self._link.exchange(*commands, "TB?", extra_s=_SILENCE_S, guard=guard) as lines:
            error = parse_error(next(lines))
        while error is not None and len(errors) < _MAX_ERRORS:
            errors.append(error)
            error = self._link.query_as(parse_error, "TB?", extra_s=_SILENCE_S)
        return errors

    def _number(self, query: str) -> float:
        return self._link.query_as(finite_number, query, extra_s=_SILENCE_S)

    def _flag(self, query: str) -> bool:
        return self._link.query_as(flag, query, extra_s=_SILENCE_S)
