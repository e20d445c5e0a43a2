"""One sweep of a run: what is in the holder, and where the axes and the horns stand."""

import math
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property


class Setup(StrEnum):
    """What is in the holder. For a line, the holder is empty and the arm's horn is moved back."""

    LINE = "line"
    EMPTY = "empty"
    PLATE = "plate"
    MATCH = "match"
    GRID = "grid"
    SAMPLE = "sample"


class Repeat(IntEnum):
    """When a sweep is taken a second time, to show how far the bench has changed."""

    NEVER = 0
    AT_THE_END = 1
    AFTER_MOVES = 2  # once the axes have visited every pose, with the holder untouched
    BETWEEN = 3  # two members of a series


_NAMES = {
    Setup.LINE: "TRL line",
    Setup.EMPTY: "empty holder",
    Setup.MATCH: "absorber",
    Setup.GRID: "wire grid",
}
_SUFFIXES = {Repeat.AT_THE_END: "again", Repeat.AFTER_MOVES: "after_moves"}


@dataclass(frozen=True)
class Arrangement:
    """The state of the holder and the horns.

    `horns` is None for dual-polarized horns. For single horns it is TE or TM, or TE-TM or TM-TE
    when they are crossed, with the fixed horn named first.
    """

    setup: Setup
    horns: str | None = None
    line: int = 0  # which of the lines, from the shortest
    turned_over: bool = False  # by hand about the sample's y axis, with its back face on the plane
    mounting: int = 0  # which one, in a series of mountings

    @property
    def polarizations(self) -> tuple[str, str] | None:
        """The polarization of the fixed horn and that of the arm's horn, if they are single."""
        return (self.horns[:2], self.horns[-2:]) if self.horns else None

    @property
    def is_crossed(self) -> bool:
        return self.horns in ("TE-TM", "TM-TE")

    @property
    def name(self) -> str:
        """What is in the holder, as a message names it."""
        number = f" {self.line + 1}" if self.line else ""
        return f"{_NAMES.get(self.setup, self.setup)}{number}"


@dataclass(frozen=True)
class Step:
    """One sweep. Angles are in degrees, and the arm is at 0° when the horns face each other."""

    arrangement: Arrangement
    ports: int  # how many ports of the sweep are saved
    turntable: float = 0.0  # beyond ±90°, the sample's back faces the fixed horn
    roll: float = 0.0
    arm: float = 0.0
    repeat: Repeat = Repeat.NEVER
    member: int = 0  # of a series, from 1; for a reference, the one that it follows
    label: str = ""  # says where in its series it lies
    is_aside: bool = False  # the sample is in the holder, and the axes take it out of the beam

    @property
    def setup(self) -> Setup:
        """What is in the beam."""
        return Setup.EMPTY if self.is_aside else self.arrangement.setup

    @property
    def is_member(self) -> bool:
        """Whether it is a sweep of the sample in a series."""
        return self.member > 0 and not self.repeat

    @property
    def angles(self) -> dict[str, float]:
        return {"turntable": self.turntable, "roll": self.roll, "arm": self.arm}

    @property
    def theta(self) -> float:
        """The angle of incidence, on whichever face is lit."""
        return round(math.remainder(self.turntable, 180), 10) + 0.0

    @property
    def is_back(self) -> bool:
        """Whether the wave arrives on the sample's back face."""
        return self.arrangement.turned_over or abs(self.turntable) > 90

    @property
    def is_standard(self) -> bool:
        """Whether it belongs to the calibration, and so serves later samples too."""
        return self.setup != Setup.SAMPLE and self.repeat not in (Repeat.AT_THE_END, Repeat.BETWEEN)

    @property
    def is_thru(self) -> bool:
        """Whether it is the first sweep of the empty holder between parallel, facing horns."""
        is_first_empty = self.setup == Setup.EMPTY and not self.repeat
        is_facing = not any(self.angles.values()) and not self.arrangement.is_crossed
        return is_first_empty and is_facing and self.ports > 1

    @cached_property
    def file(self) -> str:
        """The sweep's path within the run's folder."""
        number = self.arrangement.line + 1 if self.arrangement.line else ""
        parts = [
            f"{self.setup}{number}_theta{self.theta:.12g}_phi{self.roll:.12g}",
            ("R" if self.arm else "T") if self.theta else None,
            "back" if self.is_back else None,
            self.arrangement.horns,
            _SUFFIXES.get(self.repeat),
            f"after{self.member:04}" if self.repeat == Repeat.BETWEEN else None,
            f"{self.member:04}" if self.is_member else None,
        ]
        return f"raw/{'_'.join(filter(None, parts))}.s{self.ports}p"

    @property
    def switch_term_files(self) -> list[str]:
        horns = f"_{self.arrangement.horns}" if self.arrangement.horns else ""
        return [f"raw/switch_term_{port}{horns}.s1p" for port in range(1, self.ports + 1)]

    def __str__(self) -> str:
        reflection = "reflection from the back" if self.is_back else "reflection"
        name = "empty path" if self.is_aside else self.arrangement.name
        parts = [
            f"{name} at θ = {self.theta:g}°, φ = {self.roll:g}°",
            (reflection if self.arm else "transmission") if self.theta else None,
            self.arrangement.horns,
            self.label or ("repeated" if self.repeat else None),
        ]
        return ", ".join(filter(None, parts))
