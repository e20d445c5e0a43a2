"""A chain of Zaber devices in the ASCII protocol.

An axis is a device's address, such as 2, or an address and one of that device's axes, as in 2.3.

It is written from Zaber's own libraries and zproto, and the firmware must echo message ids.
`limit.home.preset`, `warnings` and `warnings clear` are unconfirmed, and may be refused without
harm.
"""

import itertools
import math
import re
from collections.abc import Callable, Sequence

from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection, Framing, Guard
from instruments.options import Options
from instruments.positioner.advice import CHECK_PATH, SEE_MANUAL
from instruments.positioner.controller import Controller
from instruments.positioner.protocol import AxisName, Reference, Settings
from instruments.positioner.zaber_replies import FLAGS, REFUSALS, UNHOMED, Reply, parse_reply

_PER_DEGREE, _PER_MM = "steps_per_degree", "steps_per_mm"
_SCALE_AGREEMENT = 1e-4  # relative; a data sheet's microstep size is rounded
_FIRST_WITH_CYCLE = 6.2  # the firmware that brought limit.cycle.dist
_WHOLE_CHAIN = "0"
_MESSAGE_IDS = 100


class Zaber(Controller[str]):
    """The driver of a Zaber chain.

    Each command carries an id, so the reply to a stop or to a broadcast is never mistaken.
    """

    _FRAMING = Framing("\r\n", "\r\n", baud_rate=115200)
    _OPTIONS = tuple(
        name + end for name in (_PER_DEGREE, _PER_MM) for end in ("", "_<n>", "_<n>_<n>")
    )

    def __init__(self, connection: Connection) -> None:
        self._ids = itertools.count()
        self._polled: dict[str, Reply] = {}
        self._scales: dict[str, float] = {}  # microsteps to a degree or a millimetre
        self._cautions: list[str] = []
        super().__init__(connection)

    @property
    def can_home(self) -> bool:
        return True

    def cautions(self) -> list[str]:
        return self._cautions

    def home(self, axis: AxisName) -> None:
        # Homing only ever retracts, so from below the sensor it would go nearly a whole turn.
        own = self._axis(axis)
        if self.reference(own) is Reference.HOMED:
            end = self._home_position(own)
            if self._position(own) < end:
                self.move(own, end, self._step(own))
        super().home(own)

    def _read_options(self, options: Options) -> None:
        self._given = {name: options.positive(name) for name in options}

    def _identify(self) -> str:
        self._ask(_WHOLE_CHAIN, "get version", of_device=True)
        return "Zaber ASCII chain"  # each device has its own firmware, given in its stage's name

    def _axis(self, name: AxisName) -> str:
        advice = "give the device's address, 1 to 99, and for its second axis write it like 1.2"
        if parts := re.fullmatch(r"([1-9][0-9]?)\.([1-4])", str(name)):
            return parts[0].removesuffix(".1")
        return str(self._numbered(name, range(1, 100), advice))

    def _halt(self, axis: str) -> None:
        found = self._roll_call(device := _address(axis)[0])
        if device not in found:  # a second call tells an absent device from a reply that was lost
            found = self._roll_call(device)
        if not found:
            raise self._link.fault("no device answers", "check the cable", PassingFault)
        if device not in found:
            listed = ", ".join(map(str, sorted(found)))
            raise self._link.fault(
                f"there is no axis {axis}", f"the devices that answer are {listed}"
            )
        # A parked or disabled stage refuses a stop too, but is at rest.
        if self._ask(axis, "stop").data == "BADAXIS":
            raise self._link.fault(f"there is no axis {axis}", "check which axes the device has")

    def _enable(self, axis: str) -> str:
        self._scale(axis)
        if "FD" in self._flags(axis, self._ask(axis, "")):
            self._found_off.add(axis)
        self._ask(axis, "driver enable")  # firmware 6 lacks it; a move reports a disabled driver
        model = self._ask(axis, "get device.id", of_device=True)
        if not model.accepted:
            model = self._ask(axis, "get deviceid", of_device=True)
        facts = {
            "device": model,
            "firmware": self._ask(axis, "get version", of_device=True),
            "serial": self._ask(axis, "get system.serial", of_device=True),
        }
        known = (f"{name} {reply.data}" for name, reply in facts.items() if reply.accepted)
        return f"Zaber {', '.join(known)}"

    def _read_stored_settings(self, axis: str) -> Settings:
        found = {name: self._whole(axis, name) for name in ("limit.cycle.dist", "maxspeed")}
        return {name: value for name, value in found.items() if value is not None}

    def _step(self, axis: str | None) -> float:
        if axis is None:
            return max((1 / scale for scale in self._given.values() if scale), default=0.0)
        return 1 / self._scale(axis)

    def _reference(self, axis: str) -> Reference:
        flags = self._flags(axis, self._ask(axis, ""))
        if flags & UNHOMED or "FD" in flags:
            return Reference.LOST
        return Reference.KEPT if any(flag.startswith("F") for flag in flags) else Reference.HOMED

    def _home_position(self, axis: str) -> float:
        return (self._whole(axis, "limit.home.preset") or 0) / self._scale(axis)

    def _limits(self, axis: str) -> tuple[float, float]:
        return self._scaled(axis, "limit.min"), self._scaled(axis, "limit.max")

    def _position(self, axis: str) -> float:
        return self._scaled(axis, "pos")

    def _is_busy(self, axis: str) -> bool:
        self._polled[axis] = self._ask(axis, "")
        return self._polled[axis].busy

    def _start_move(self, axis: str, start: float, goal: float, doing: str) -> None:
        self._raise_flags(axis, self._ask(axis, ""), doing, homed=True)
        self._start(axis, f"move abs {round(goal * self._scale(axis))}", doing, homed=True)

    def _start_home(self, axis: str, doing: str) -> None:
        self._start(axis, "home", doing, homed=False)

    def _check_homed(self, axis: str) -> None:
        if self._flags(axis, self._polled[axis]) & UNHOMED:
            raise self._link.fault(f"axis {axis} came to rest without finding home", CHECK_PATH)

    def _send_stop(self, axes: Sequence[str]) -> None:
        self._link.send_stop(*("/{} {} stop".format(*_address(axis)) for axis in axes))

    def _discard_errors(self, axis: str) -> None:
        if self._ask(axis, "").flag.startswith("F"):
            self._ask(axis, "warnings clear")

    def _raise_errors(self, axis: str, doing: str) -> None:
        self._raise_flags(axis, self._polled[axis], doing, homed=False)

    def _start(self, axis: str, command: str, doing: str, *, homed: bool) -> None:
        reply = self._ask(axis, command, guard=self._refuse_if_stopped)
        self._raise_flags(axis, reply, doing, homed=homed)
        if not reply.accepted:
            raise self._refusal(reply, doing)

    def _raise_flags(self, axis: str, reply: Reply, doing: str, *, homed: bool) -> None:
        """Raise a fault, and if the axis must be `homed`, the lack of a reference."""
        flags = [reply.flag] if reply.flag.startswith("F") else []
        if homed and not flags:
            flags = sorted(self._flags(axis, reply) & UNHOMED)
        if flags:
            meaning, advice = FLAGS.get(flags[0], ("the stage has a fault", SEE_MANUAL))
            raise self._link.fault(f"{meaning} (flag {flags[0]}) while {doing}", advice)

    def _flags(self, axis: str, reply: Reply) -> set[str]:
        """Return all warning flags, since the one in a reply may hide others."""
        if reply.flag == "--":
            return set()
        listing = self._ask(axis, "warnings")
        return {reply.flag, *(listing.data.split() if listing.accepted else ())}

    def _refusal(self, reply: Reply, doing: str) -> InstrumentError:
        advice = REFUSALS.get(reply.data, SEE_MANUAL)
        return self._link.fault(f"refused with {reply.data[:40]} while {doing}", advice)

    def _scale(self, axis: str) -> float:
        """Return the microsteps in a degree or a millimetre, checked against the device's own."""
        if axis in self._scales:
            return self._scales[axis]
        is_linear, turn = axis in self._linear, self._whole(axis, "limit.cycle.dist")
        option, (device, number) = _PER_MM if is_linear else _PER_DEGREE, _address(axis)
        names = (f"{option}_{device}_{number}", f"{option}_{device}", option)
        given = next(filter(None, map(self._given.get, names)), None)
        if is_linear and turn:
            raise self._wrong_unit(axis, "it is a rotation stage")
        if turn is None and not is_linear and self._is_older_than_cycle(axis):
            turn = self._whole(axis, "limit.max")
            if not given:
                self._cautions.append(
                    f"{self._link.connection.resource}: the firmware of axis {axis} is older than "
                    "6.20, so its limit.max is taken for one turn. Check that a move of 90° is a "
                    f"quarter turn, or set the option {option}."
                )
        if turn and given and not math.isclose(turn / 360, given, rel_tol=_SCALE_AGREEMENT):
            raise self._link.fault(
                f"axis {axis} has {turn / 360:.10g} microsteps to a degree, and the option "
                f"{option} says {given:.10g}",
                "remove the option, or check which stage is connected",
            )
        if not (scale := turn / 360 if turn else given):
            raise self._link.fault(
                f"axis {axis} counts in microsteps of unknown size",
                f"set the option {option} or {option}_{axis.replace('.', '_')} to 1 over the data "
                "sheet's microstep size",
            )
        self._scales[axis] = scale
        return scale

    def _is_older_than_cycle(self, axis: str) -> bool:
        version = re.match(r"\d+\.\d+", self._ask(axis, "get version", of_device=True).data)
        return version is not None and float(version[0]) < _FIRST_WITH_CYCLE

    def _whole(self, axis: str, setting: str) -> int | None:
        """Return a setting, or `None` if the device lacks it."""
        reply = self._ask(axis, f"get {setting}", check=int)
        return int(reply.data) if reply.accepted else None

    def _scaled(self, axis: str, setting: str) -> float:
        scale = self._scale(axis)
        reply = self._ask(axis, f"get {setting}", check=int)
        if not reply.accepted:
            raise self._refusal(reply, f"reading {setting} of axis {axis}")
        return int(reply.data) / scale

    def _roll_call(self, wanted: int) -> set[int]:
        """The addresses that answer, as far as `wanted`. An absent one is met with silence."""
        message_id, found = next(self._ids) % _MESSAGE_IDS, set()

        def note(line: str) -> bool:
            if (reply := parse_reply(line)) and reply.message_id == message_id:
                found.add(reply.device)
            return wanted in found

        self._link.send(f"/{_WHOLE_CHAIN} 0 {message_id} get version")
        self._link.listen(self._link.connection.timeout_s, note)
        return found

    def _ask(
        self,
        axis: str,
        command: str,
        *,
        of_device: bool = False,  # whether it concerns the device and not one of its axes
        check: Callable[[str], object] = str,
        guard: Guard | None = None,
    ) -> Reply:
        message_id = next(self._ids) % _MESSAGE_IDS
        device, number = _address(axis)
        message = f"/{device} {0 if of_device else number} {message_id} {command}".rstrip()
        with self._link.exchange(message, guard=guard) as lines:
            reply = next(
                each
                for each in map(parse_reply, lines)
                if each and each.message_id == message_id and device in (each.device, 0)
            )
            if reply.accepted:
                check(reply.data)
            return reply


def _address(axis: str) -> tuple[int, int]:
    """Return the device's address, and the number of the axis on it."""
    device, _, number = axis.partition(".")
    return int(device), int(number or 1)
