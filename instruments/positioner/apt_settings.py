"""The settings of a Thorlabs stage, which its controller may forget when it is switched off."""

import math
import struct
from collections.abc import Mapping

from instruments.errors import InstrumentError
from instruments.link import Connection
from instruments.options import Options
from instruments.positioner.apt_messages import CHANNEL, Message
from instruments.positioner.protocol import Settings
from instruments.positioner.supervision import HOMING_S, SLOWEST_SPEED, TURN

K10CR = ("K10CR1", "K10CR2")
PLACING_HOME = ("home_direction", "home_switch", "home_offset")
# The format of each group of settings, and the names of the fields that follow its channel.
LAYOUTS = {
    Message.SPEED: ("<H3i", ("least_speed", "acceleration", "speed")),
    Message.HOMING: ("<3H2i", ("home_direction", "home_switch", "home_speed", "home_offset")),
    Message.LIMIT_SWITCHES: (
        "<3H2iH",
        ("forward_switch", "reverse_switch", "forward_limit", "reverse_limit", "limit_mode"),
    ),
    Message.BACKLASH: ("<Hi", ("backlash",)),
}

_FORWARD, _REVERSE = (
    {"home_direction": 1, "home_switch": 4},
    {"home_direction": 2, "home_switch": 1},
)
# What the maker's program loads into a K10CR1: 10°/s, 10°/s², and a zero 4° from the switch.
_OF_A_K10CR = {
    **{"least_speed": 0, "acceleration": 15020, "speed": 73300775},
    **{**_REVERSE, "home_speed": 73300775, "home_offset": 546133},
}
_SERVO_CYCLE_S = 2048 / 6e6
# The controller's numbers for a count a second, and for a count a second squared.
_RATES = {
    ("KDC", "TDC"): (65536 * _SERVO_CYCLE_S, 65536 * _SERVO_CYCLE_S**2),
    (*K10CR, "BSC2", "SCC2"): (53.68, 1 / 90.9),
}
_FORGETFUL = ("BSC", "SCC")
_DISTANCES = ("home_offset", "backlash", "forward_limit", "reverse_limit")
_SPEEDS = ("least_speed", "speed", "home_speed")
_SPEEDING_UP_S = 1.0
_LARGEST = 2**31 - 1
_ROUNDING = 0.01  # relative; a controller may keep a rate more coarsely than it is sent


class WantedSettings:
    """The options that state a stage's settings, in degrees or millimetres, and seconds."""

    _NAMES = ("speed", "home_speed", "home_offset", "home_forward")
    OPTIONS = tuple(name + end for name in _NAMES for end in ("", "_<n>"))

    def __init__(self, options: Options) -> None:
        self._given: dict[str, float] = {}
        for name in options:
            if name.startswith("home_forward"):
                self._given[name] = options.flag(name)
            elif name.startswith("home_offset"):
                self._given[name] = options.seconds(name, 0.0)  # like a time, it may be 0
            elif name.startswith(self._NAMES):
                self._given[name] = options.positive(name) or 0.0

    def of(self, axis: int) -> dict[str, float]:
        found = {x: self._given.get(f"{x}_{axis}", self._given.get(x)) for x in self._NAMES}
        return {name: value for name, value in found.items() if value is not None}


class StageSettings:
    """What one axis's controller holds, and what it should hold, in the controller's numbers."""

    def __init__(
        self, connection: Connection, axis: int, model: str, scale: float, *, is_linear: bool
    ) -> None:
        """`scale` is the counts in a degree or a millimetre."""
        self._connection, self._axis, self._model = connection, axis, model
        self._is_linear, self._unit = is_linear, " mm" if is_linear else "°"
        self._factors = dict.fromkeys(_DISTANCES, scale)
        for models, (speed, acceleration) in _RATES.items():
            if model.startswith(models):
                self._factors |= dict.fromkeys(_SPEEDS, scale * speed)
                self._factors["acceleration"] = scale * acceleration
        self._held: dict[str, int] = {}
        self._wanted = dict(_OF_A_K10CR) if model.startswith(K10CR) else {}

    @property
    def homes_elsewhere(self) -> bool:
        """Whether a homing by the settings that it holds ends at another place than ours."""
        return any(self._differs(name) for name in PLACING_HOME)

    def plan(self, options: WantedSettings, replies: Mapping[Message, bytes]) -> None:
        """Take note of what the controller holds, and of what the options want of it."""
        self._held, given = _unpacked(replies), options.of(self._axis)
        if "home_forward" in given:
            self._wanted |= _FORWARD if given.pop("home_forward") else _REVERSE
        for name, value in given.items():
            if name not in self._factors:
                problem = f"the option {name} cannot be set, as a {self._model}'s unit is not known"
                raise self._fault(problem, "remove it, and set it in the maker's program")
            if value * self._factors[name] > _LARGEST:
                problem = f"the option {name} of {value:g} is more than the controller can hold"
                raise self._fault(problem, "check it, and the stage's scale")
            self._wanted[name] = round(value * self._factors[name])
        if "speed" in given:
            acceleration = given["speed"] / _SPEEDING_UP_S * self._factors["acceleration"]
            self._wanted |= {"least_speed": 0, "acceleration": math.ceil(acceleration)}

    def change(self, request: Message) -> bytes | None:
        """Return the data that give one group its wanted values, or None if it has them."""
        layout, names = LAYOUTS[request]
        if not any(map(self._differs, names)):
            return None
        if unknown := [name for name in names if name not in self._planned]:
            problem = f"the controller does not report its {unknown[0]}, which is set with others"
            raise self._fault(problem, "give the options home_speed, home_offset and home_forward")
        return struct.pack(layout, CHANNEL, *(self._planned[name] for name in names))

    def require_taken(self, request: Message, replies: Mapping[Message, bytes]) -> None:
        """Check a group that was just set. One that is never reported is taken on trust."""
        names = LAYOUTS[request][1]
        found = self._planned | _unpacked(replies)
        self._held |= {name: found[name] for name in names}
        if name := next(filter(self._differs, names), None):
            held, wanted = (self._in_units(name, x[name]) for x in (self._held, self._wanted))
            problem = f"the controller keeps its {name} at {held:g}, and was told {wanted:g}"
            raise self._fault(problem, "give an option that the stage allows")

    def has_changed(self, replies: Mapping[Message, bytes]) -> bool:
        """Say whether the controller holds other values than when it was last asked."""
        return not _unpacked(replies).items() <= self._held.items()

    def require_speed(self) -> None:
        self._require_at_least("speed", SLOWEST_SPEED, "a move")
        if self._planned.get("acceleration", 1) <= 0:
            raise self._fault("the acceleration is 0", self._advice("speed"))

    def require_homing_speed(self) -> None:
        least = SLOWEST_SPEED if self._is_linear else TURN / HOMING_S
        self._require_at_least("home_speed", least, "homing")

    def described(self) -> Settings:
        """Return the settings by which labctl moves and homes, in the axis's units if known."""
        return {name: self._in_units(name, value) for name, value in self._planned.items()}

    def cautions(self) -> list[str]:
        start = f"{self._connection.resource}: the controller of axis {self._axis}"
        if not {"speed", "home_speed", "backlash"} <= self._planned.keys():
            return [f"{start} does not report all of its settings, so they cannot be checked."]
        if "home_offset" in self._wanted or not self._model.startswith(_FORGETFUL):
            return []
        offset = self._in_units("home_offset", self._held["home_offset"])
        return [
            f"{start} homes to {offset:g}{self._unit} from its switch, and may forget that when it "
            f"is switched off. To keep your zero, set the option home_offset_{self._axis}."
        ]

    @property
    def _planned(self) -> dict[str, int]:
        return self._held | self._wanted

    def _differs(self, name: str) -> bool:
        if name not in self._wanted or name not in self._held:
            return name in self._wanted
        share = _ROUNDING if name in (*_SPEEDS, "acceleration") else 0.0
        slack = 1 if name in self._factors else 0
        return not math.isclose(self._held[name], self._wanted[name], rel_tol=share, abs_tol=slack)

    def _in_units(self, name: str, value: int) -> float:
        return round(value / self._factors[name], 4) if name in self._factors else value

    def _require_at_least(self, name: str, least: float, purpose: str) -> None:
        if (value := self._planned.get(name)) is None:
            return
        if value <= 0 or (name in self._factors and self._in_units(name, value) < least):
            raise self._fault(
                f"the {name.replace('home_', 'homing ')} is {self._in_units(name, value):g}"
                f"{self._unit}/s, so {purpose} would not end in time",
                self._advice(name),
            )

    def _advice(self, option: str) -> str:
        return (
            f"set the option {option} or {option}_{self._axis} from the stage's manual, since a "
            "Thorlabs controller may forget it when it is switched off"
        )

    def _fault(self, problem: str, advice: str) -> InstrumentError:
        return self._connection.fault(f"on axis {self._axis}, {problem}", advice)


def _unpacked(replies: Mapping[Message, bytes]) -> dict[str, int]:
    found: dict[str, int] = {}
    for request, data in replies.items():
        layout, names = LAYOUTS[request]
        if len(data) >= struct.calcsize(layout):
            found |= zip(names, struct.unpack_from(layout, data)[1:], strict=True)
    return found
