"""The `series` section of a config: one sample at many places, times or mountings."""

import re
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from labctl.bench.config.hardware import SLIDES, Axes, Millimetres
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import LENGTH, Dimension

MAX_MEMBERS = 2500  # a map of 50 by 50 places, which is about a day's work
_RANGE = re.compile(r"(?P<start>.+?) +to +(?P<stop>.+?) +by +(?P<step>.+)", re.IGNORECASE)
_DURATION = Dimension("time", "60 s", {"s": "1", "ms": "1e-3", "min": "60", "h": "3600"})
Duration = Annotated[float, BeforeValidator(_DURATION.parse), Field(gt=0, le=1e7)]


def _positions(given: Any) -> Any:
    """Return one length, a list, or a range such as 0 to 600 mm by 50 mm, as a list."""
    if not (isinstance(given, str) and " to " in given.lower()):
        return given if isinstance(given, list) else [given]
    if not (words := _RANGE.fullmatch(given.strip())):
        raise ValueError("write a range with its step, like 0 to 600 mm by 50 mm")
    stop, step = (1e3 * LENGTH.parse(words[key]) for key in ("stop", "step"))
    unit = re.split(r"[\d.]", words["stop"])[-1] if words["start"][-1].isdigit() else ""
    start = 1e3 * LENGTH.parse(words["start"] + unit)
    if not step or (steps := (stop - start) / step) < 0:
        sign = "negative" if stop < start else "positive"
        raise ValueError(f"the step must be {sign} to lead from the start to the stop")
    if steps >= MAX_MEMBERS:
        raise ValueError(f"this makes over {MAX_MEMBERS:,} places; take larger steps")
    return [f"{start + i * step:.6f} mm" for i in range(int(steps + 1e-9) + 1)]


_Positions = Annotated[tuple[Millimetres, ...], BeforeValidator(_positions)]
_Count = Annotated[int, Field(ge=1, le=MAX_MEMBERS)]


class EmptyPlace(Section):
    """Where the beam passes beside the sample and its frame."""

    x: Millimetres | None = None
    y: Millimetres | None = None

    @property
    def stated(self) -> dict[str, float]:
        return {name: position for name, position in self if position is not None}


class Series(Section):
    """A series. Each place, time or mounting is a member, and members are counted from 1."""

    x: _Positions = ()
    y: _Positions = ()
    count: _Count | None = None
    every: Duration | None = None  # s, from one member's start to the next one's
    mountings: _Count | None = None
    reference_every: _Count | None = None  # members
    empty_at: EmptyPlace = EmptyPlace()

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.every and not self.count:
            raise Misplaced("this is missing; add how many times the sample is swept", "count")
        if sum(map(bool, (self.ranges, self.count, self.mountings))) != 1:
            raise ValueError(
                "give one of these: x and y for a map, count for a trend, or mountings"
            )
        for name, positions in self.ranges.items():
            if len(set(positions)) < len(positions):
                raise Misplaced("a position is named twice; remove one", name)
        if self.members > MAX_MEMBERS:
            raise ValueError(
                f"these are {self.members:,} places, and a series holds at most {MAX_MEMBERS:,}; "
                "take larger steps"
            )
        spans = {name: self.span(name) for name in SLIDES}
        aside = self.empty_at.stated
        if aside and all(spans[name][0] <= x <= spans[name][1] for name, x in aside.items()):
            raise Misplaced(
                "the sample is measured there; give a place where the beam passes beside it",
                "empty_at",
            )
        return self

    def require_axes(self, axes: Axes) -> None:
        for name in (*self.ranges, *self.empty_at.stated):
            if name not in axes.named():
                where = (name,) if name in self.ranges else ("empty_at", name)
                raise Misplaced(f"the bench has no such axis; add axes.{name}", "series", *where)

    @property
    def ranges(self) -> dict[str, tuple[float, ...]]:
        return {name: getattr(self, name) for name in SLIDES if getattr(self, name)}

    @property
    def members(self) -> int:
        return self.count or self.mountings or len(self.x or [0]) * len(self.y or [0])

    @property
    def duration(self) -> float:
        """The seconds from the first member of a timed series to its last, or else 0."""
        return (self.members - 1) * (self.every or 0.0)

    def span(self, name: str) -> tuple[float, float]:
        """Return the lowest and the highest position of an axis at which the sample is swept."""
        positions = self.ranges.get(name, (0.0,))
        return min(positions), max(positions)

    @cached_property
    def middle(self) -> dict[str, float]:
        return {name: sum(self.span(name)) / 2 for name in self.ranges}

    def place(self, member: int) -> dict[str, float]:
        """Return a member's position in millimetres. A map is scanned in rows along x."""
        index = dict(zip("yx", divmod(member - 1, len(self.x or [0])), strict=True))
        return {name: positions[index[name]] for name, positions in self.ranges.items()}

    def label(self, member: int) -> str:
        """Return what a sentence calls a member."""
        place = ", ".join(f"{name} = {x:zg} mm" for name, x in self.place(member).items())
        return place or f"{'mounting' if self.mountings else 'time'} {member} of {self.members}"
