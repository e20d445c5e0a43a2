"""The bench's axes in its own angles and lengths, whichever controllers or hands move them."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from instruments.errors import InstrumentError
from instruments.positioner import Positioner, Reference
from labctl.bench.config import Config
from labctl.bench.config.hardware import SIMULATED, Axis, axis_label
from labctl.bench.control import Control
from labctl.bench.driving.motor import Motor
from labctl.bench.driving.reconnect import Supervised
from labctl.bench.events import Homing, Moved, Notice, Operator, Request
from labctl.bench.planning.limits import allowed_span, require_no_swing, require_reachable, trespass
from labctl.errors import InputError
from labctl.report.wording import listed

Answer = TypeVar("Answer")

_STOP_WAIT_S = 3.0


class Stage:
    """All the axes of a bench. Positions are in degrees, or in millimetres on a linear stage.

    No motor moves without a reference, except to home. Homing or a person's confirmation grants
    one. A restart, a motor found off, an unexplained position or any lasting fault of the
    controller takes it away.
    """

    def __init__(
        self,
        config: Config,
        controllers: Mapping[str, Supervised[Positioner]],
        operator: Operator,
        control: Control,
    ) -> None:
        self._config, self._axes = config, config.axes.named()
        self._controllers, self._operator, self._control = controllers, operator, control
        self._motors = {n: _motor(config, n) for n, x in self._axes.items() if not x.is_manual}
        self._by_hand = {n: x.limits[0] for n, x in self._axes.items() if x.is_fixed}
        self._cautioned: set[str] = set()
        for name, controller in controllers.items():
            controller.prepare = partial(self._prepare, name)

    @property
    def angles(self) -> dict[str, float]:
        """The known positions, as last read back or as set by hand."""
        read = {n: x.position for n, x in self._motors.items() if x.position is not None}
        return read | self._by_hand

    @property
    def stages(self) -> dict[str, str]:
        """Each controller's name for the stage on an axis."""
        return {name: motor.stage for name, motor in self._motors.items()}

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The stored settings of each motor's controller, on which its positions rely."""
        return {name: dict(motor.settings) for name, motor in self._motors.items()}

    @property
    def referenced(self) -> frozenset[str]:
        """The motors whose positions can be trusted."""
        return frozenset(name for name, motor in self._motors.items() if motor.has_reference)

    def read(self) -> dict[str, float]:
        """Read where every motor is. Each is stopped and enabled first, if it has not been."""
        for motor in self._motors.values():
            self._do(motor.axis.controller, motor.read)
        self._report()
        return self.angles

    def require_room(self, plan: Sequence[tuple[str, Mapping[str, float]]]) -> None:
        """Check against the controllers where each motor starts, homes, and is to go.

        `plan` holds the purpose and the targets of each move. Nothing moves.
        """
        self.read()
        moves = list(plan)
        if parking := self._parking():
            moves.append(("the return to the controller's zero", parking))
        for purpose, targets in moves:
            self._require_allowed(targets, purpose)
        homing = [motor for motor in self._motors.values() if motor.homes]
        for motor in self._moved_by_homing(homing):
            self._require_room_at_home(motor)
        for motor in self._unhomed(self._motors.values(), homing):
            self._require_plausible(motor)

    def make_ready(self, names: Iterable[str] | None = None) -> None:
        """Give a reference to all motors, or to those named. The operator is asked first."""
        motors = [self._motors[name] for name in (self._motors if names is None else names)]
        while lacking := [motor for motor in motors if not motor.has_reference]:
            self.read()
            kept = [x for x in lacking if x.homes and self._is_still_homed(x)]
            homing = [x for x in lacking if x.homes and x not in kept]
            to_confirm = self._unhomed(lacking, homing + kept)
            for motor in self._moved_by_homing(homing):
                self._require_room_at_home(motor)
            for motor in to_confirm:
                self._require_plausible(motor)
            shown = self.angles
            is_real = any(x.is_real for x in lacking + self._moved_by_homing(homing))
            if is_real or to_confirm:
                text = _first_move_warning(self._moved_by_homing(homing), to_confirm, shown)
                self._operator.ask(Request(text, needs_person=is_real))
            now = self.read()
            for motor in to_confirm + kept:
                if abs(now[motor.name] - shown[motor.name]) <= motor.tolerance:
                    motor.grant_reference()
            self.home(*(motor.name for motor in homing))

    def home(self, *names: str) -> None:
        """Seek the home switches. The caller has warned the operator.

        Where homing proves nothing, the operator confirms the reading instead.
        """
        asked = left = [self._motors[name] for name in names]
        while left:
            motor = left[0]
            self._do(motor.axis.controller, lambda _: None)  # to learn how it homes
            moved = self._moved_by_homing([motor])
            for each in moved:
                self._require_room_at_home(each)
            for each in moved:
                each.drop_reference()
            if not motor.homing_doubt:
                self._operator.tell(Homing(motor.name))
                self._do(motor.axis.controller, motor.home)
                self._caution(motor)
            self.read()
            for each in moved:
                if (each.axis.home or each in left) and not each.homing_doubt:
                    self._require_plausible(each)
                    each.grant_reference()
            left = [each for each in left if each not in moved]
        self.make_ready(motor.name for motor in asked if motor.homing_doubt)

    def move_to(self, targets: Mapping[str, float]) -> dict[str, float]:
        """Move the motors, have the operator turn the other axes, and return all positions."""
        self._require_allowed(targets, "this move")
        motors = [motor for name, motor in self._motors.items() if name in targets]
        self.make_ready(motor.name for motor in motors)
        self._prevent_swing(targets)
        moved = [motor for motor in motors if self._move(motor, targets[motor.name])]
        if turns := {n: x for n, x in targets.items() if self._needs_hands(n, x)}:
            self._operator.ask(Request(turning_instruction(self._config, turns)))
            self._by_hand |= turns
        self._report()
        self._control.wait(max((self._settling_s(motor.axis) for motor in moved), default=0.0))
        return self.angles

    def park(self) -> None:
        """Return to count 0 each motor whose controller will next count from where it stands."""
        if targets := {n: x for n, x in self._parking().items() if n in self.referenced}:
            self.move_to(targets)

    def stop(self) -> None:
        """Stop all controllers at once, from any thread, so that a dead one delays no other."""
        drivers = filter(None, [each.driver for each in self._controllers.values()])
        threads = [threading.Thread(target=_stop, args=(each,), daemon=True) for each in drivers]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(_STOP_WAIT_S)

    def release(self) -> None:
        """Allow moves again after a stop."""
        for name, controller in self._controllers.items():
            if controller.driver is not None:
                self._do(name, partial(self._prepare, name))
        self.read()

    def _do(self, controller: str, action: Callable[[Positioner], Answer]) -> Answer:
        try:
            return self._controllers[controller].do(action)
        except InstrumentError:
            # A stall or a limit switch may have cost steps, and a restart strikes every axis.
            if lost := [motor for motor in self._on(controller) if motor.has_reference]:
                for motor in lost:
                    motor.drop_reference()
                text = f"After a fault, the reading of {_listed(lost)} is no longer trusted."
                self._operator.tell(Notice(text, logged_as="references"))
            raise

    def _on(self, controller: str) -> list[Motor]:
        return [motor for motor in self._motors.values() if motor.axis.controller == controller]

    def _prepare(self, controller: str, driver: Positioner) -> None:
        for motor in self._on(controller):
            motor.prepare(driver)
            self._caution(motor)

    def _caution(self, motor: Motor) -> None:
        for text in sorted(set(motor.cautions()) - self._cautioned):
            self._cautioned.add(text)
            self._operator.tell(Notice(text, logged_as="warnings"))

    def _report(self) -> None:
        self._operator.tell(Moved(self.angles))

    def _prevent_swing(self, targets: Mapping[str, float]) -> None:
        """Before the turntable or the x axis leaves 0, see that the other one is there."""
        if not ("x" in self._axes and self._axes.get("turntable")):
            return
        for name, other in (("turntable", "x"), ("x", "turntable")):
            if not targets.get(name) or self._axes["turntable"].is_fixed:
                continue
            if other in self._motors:
                self.make_ready([other])
            if other in targets or other not in self.angles:  # one set by hand may be unknown
                self.move_to({other: 0.0})
            require_no_swing(self._config, self.angles | {name: targets[name]}, "this move")

    def _move(self, motor: Motor, target: float) -> bool:
        try:
            return self._do(motor.axis.controller, lambda x: motor.move(x, target, self._report))
        except InstrumentError as error:
            raise InstrumentError(f"moving the {motor.label}: {error}") from None

    def _sign(self, motor: Motor) -> Reference:
        return self._do(motor.axis.controller, lambda _: motor.abilities.reference(motor.axis.axis))

    def _is_still_homed(self, motor: Motor) -> bool:
        """Say whether an earlier homing holds. Another could take the stage round a whole turn."""
        return self._sign(motor) is Reference.HOMED and not self._trespass(motor)

    def _moved_by_homing(self, homing: Sequence[Motor]) -> list[Motor]:
        together = {x.axis.controller for x in homing if x.abilities.homes_together}
        return [x for x in self._motors.values() if x in homing or x.axis.controller in together]

    def _unhomed(self, motors: Iterable[Motor], homing: Sequence[Motor]) -> list[Motor]:
        return [motor for motor in motors if motor not in self._moved_by_homing(homing)]

    def _parking(self) -> dict[str, float]:
        unhomed = (motor for motor in self._motors.values() if not motor.axis.home)
        return {x.name: x.axis.angle(0) for x in unhomed if x.abilities.starts_at_zero}

    def _settling_s(self, axis: Axis) -> float:
        simulation = self._config.simulation
        if simulation and self._config.controllers[axis.controller].resource == SIMULATED:
            return axis.settle * simulation.time_scale
        return axis.settle

    def _needs_hands(self, name: str, target: float) -> bool:
        axis = self._axes.get(name)
        return bool(axis and axis.is_turned_by_hand) and self.angles.get(name) != target

    def _trespass(self, motor: Motor) -> str | None:
        return trespass(self._config, motor.name, self.angles[motor.name], motor.tolerance)

    def _require_allowed(self, targets: Mapping[str, float], purpose: str) -> None:
        require_no_swing(self._config, targets, purpose)
        for name, target in targets.items():
            require_reachable(self._config, name, target, purpose)
            if motor := self._motors.get(name):
                motor.require_within_travel(target, purpose)

    def _require_room_at_home(self, motor: Motor) -> None:
        name, end = motor.name, motor.home_position
        if problem := trespass(self._config, name, end):
            raise InputError(
                f"axes.{name}: homing ends at {motor.axis.show(end)}, {problem}; check "
                f"axes.{name}.zero, or do not home it"
            )

    def _require_plausible(self, motor: Motor) -> None:
        """Refuse a reading that the controller disowns, or that the config rules out."""
        name, can_home = motor.name, self._do(motor.axis.controller, lambda x: x.can_home)
        can_home = can_home and not motor.homing_doubt
        if self._sign(motor) is Reference.LOST:
            cure = f"home it, with axes.{name}.home: true"
            raise InstrumentError(
                f"the {motor.label} is not homed, or its controller has restarted since; "
                f"{cure if can_home else motor.abilities.HOW_TO_ZERO}"
            )
        if problem := self._trespass(motor):
            raise InstrumentError(
                f"the {motor.label} reads {motor.axis.show(self.angles[name])}, {problem}; home "
                f"it, or check axes.{name}.zero"
            )


def turning_instruction(config: Config, turns: Mapping[str, float]) -> str:
    """Tell the operator how to set axes by hand, so that the backlash is always the same."""
    axes = config.axes.named()
    parts = [
        f"the {axis_label(name)} to {axes[name].reading(angle):z.6g}{axes[name].unit} on its "
        "scale, coming from "
        f"{'lower' if axes[name].sense > 0 else 'higher'} readings"
        for name, angle in turns.items()
    ]
    verb = "Move" if any(axes[name].is_linear for name in turns) else "Turn"
    return f"{verb} {', and '.join(parts)}."


def _first_move_warning(
    homing: Sequence[Motor], to_confirm: Sequence[Motor], positions: Mapping[str, float]
) -> str:
    def sight(motor: Motor) -> str:
        position = positions[motor.name]
        text = f"the {motor.label} at {motor.axis.show(round(position, 2))}"
        if motor.abilities.starts_at_zero and motor.axis.reading(position) == 0:
            return f"{text}, exactly on its zero mark"
        return text

    parts = ["The motors are about to move."]
    if homing:
        parts.append(f"Homing may take {_listed(homing)} across the whole travel.")
    if to_confirm:
        parts.append(
            f"Go on only if you see {' and '.join(map(sight, to_confirm))}. If not, stop here and "
            "set the zero at the controller."
        )
    return " ".join(parts)


def _listed(motors: Sequence[Motor]) -> str:
    return listed(f"the {motor.label}" for motor in motors)


def _motor(config: Config, name: str) -> Motor:
    axis = config.axes.named()[name]
    controller = config.controllers[axis.controller]
    return Motor(name, axis, allowed_span(config, name), controller.connection(controller.resource))


def _stop(driver: Positioner) -> None:
    with suppress(InstrumentError):
        driver.stop()
