"""The sections of a dataset that name its calibration's standards, and a known slab's values."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from labctl.data.file_name import FileName, SweepName
from labctl.data.files import plain_path
from labctl.data.limits import MAX_POSES, MAX_TRL_LINES
from labctl.data.schemas import plausible
from labctl.data.schemas.documents import Lower, Misplaced, Section
from labctl.data.units import TIME, Length, Number, Thickness, plain_number

# The keys that each method needs, and those that it may have besides.
_TWO_HORNS = ("switch_terms", "grid")
_KEYS = {
    "trl": (("thru", "lines"), _TWO_HORNS),
    "trm": (("thru", "match"), _TWO_HORNS),
    "grl": (("thru",), _TWO_HORNS),
    "plate": (("empty",), ()),
}

PlateThickness = Annotated[
    Length, Field(ge=0), plausible.length_up_to(plausible.MAX_PLATE_THICKNESS)
]


def time_or_word(given: Any) -> Any:
    """Return a gate's length in seconds, or the word auto or none."""
    word = {"false": "none", "off": "none"}.get(text := str(given).strip().lower(), text)
    if word in ("auto", "none"):
        return word
    try:
        if (seconds := TIME.parse(given)) > 0:
            return seconds
    except ValueError:
        pass
    raise ValueError(f"should be a time with its unit, like 1.3 ns, or auto, or none; not {given}")


StatedGate = Annotated[
    float | Literal["auto", "none"],
    BeforeValidator(time_or_word),
    PlainSerializer(lambda gate: gate if isinstance(gate, str) else TIME.write(gate)),
]


class Plate(Section):
    file: FileName
    thickness: PlateThickness


class Line(Section):
    file: FileName
    length: Thickness


class WireGrid(Section):
    aligned: FileName
    rolled: FileName | None = None  # single horns need it only where they are crossed
    roll: float = 45.0

    @model_validator(mode="after")
    def _mixes_polarizations(self) -> Self:
        if not 15 <= self.roll % 90 <= 75:
            raise Misplaced("must lie 15° or more from both axes; 45 is best", "roll")
        return self


class RepeatSpec(Section):
    """A further sweep of a standard, which shows drift and cable flex."""

    file: FileName
    of: Annotated[Literal["thru", "empty", "plate"], Lower] = "thru"
    arm_moved: bool = False  # since that standard's first sweep

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


class CalibrationSpec(Section):
    """A calibration's method, with the files of its standards."""

    method: Annotated[Literal["trl", "trm", "grl", "plate"], Lower]
    thru: FileName | None = None
    plate: Plate
    lines: tuple[Line, ...] = Field(default=(), max_length=MAX_TRL_LINES)
    match: FileName | None = None  # an absorber in the holder
    empty: FileName | None = None  # what one horn sees with nothing before it
    switch_terms: tuple[FileName, ...] = ()  # a one-port file for each port, in order
    estimate_switch_terms: bool = False  # from the thru, the lines and the sample, by reciprocity
    grid: WireGrid | None = None
    thru_again: FileName | None = None  # the thru or the empty view, measured last to show drift
    repeats: tuple[RepeatSpec, ...] = Field(default=(), max_length=MAX_POSES)

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        needed, optional = _KEYS[self.method]
        for key in ("thru", "lines", "match", "empty", *_TWO_HORNS):
            if key in needed and not getattr(self, key):
                raise Misplaced(f"this is missing, and method {self.method} needs it; add it", key)
            if key not in needed + optional and getattr(self, key):
                raise Misplaced(f"method {self.method} has no use for this; remove it", key)
        if self.estimate_switch_terms and (self.switch_terms or self.is_dual or not self.lines):
            raise Misplaced(
                "this is for two-port TRL with no switch_terms; remove it", "estimate_switch_terms"
            )
        return self

    @property
    def is_dual(self) -> bool:
        """Whether its grid calibrates dual-polarized horns."""
        return self.grid is not None and self.grid.rolled is not None

    @property
    def holder(self) -> str:
        """The sweep with nothing in the holder."""
        return self.thru or self.empty or ""

    @property
    def files(self) -> list[str]:
        """All the files that solving needs."""
        wires = (self.grid.aligned, self.grid.rolled) if self.grid else ()
        lines = (line.file for line in self.lines)
        named = (self.holder, self.plate.file, *lines, self.match, *wires, *self.switch_terms)
        return [name for name in named if name]

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """Return the same with each file's name changed."""

        def changed(key: str, value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(changed(key, each) for each in value)
            if isinstance(value, Section):
                return value.model_copy(update={k: changed(k, each) for k, each in value})
            is_file = isinstance(value, str) and key not in ("method", "of")
            return SweepName.of(value).renamed(rename) if is_file else value

        return self.model_copy(update={key: changed(key, value) for key, value in self})


def _standards_or_path(given: Any) -> Any:
    """Choose between the two here, as a union would report the faults of both its kinds."""
    if isinstance(given, str) and given.strip():
        return plain_path(given)
    return CalibrationSpec.model_validate(given)


# The standards, or the path of another dataset or run folder whose calibration is reused.
StatedCalibration = Annotated[CalibrationSpec | str, BeforeValidator(_standards_or_path)]


class Expected(BaseModel):
    """A known slab's parameters, by their names in the model."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    tolerance: Annotated[float, BeforeValidator(plain_number), Field(gt=0, lt=1)] = 0.01

    @model_validator(mode="before")
    @classmethod
    def _in_lower_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key.strip().lower(): value for key, value in given.items()}
        if not given.keys() - {"tolerance"}:
            raise ValueError("name a parameter and its value, like {eps: 2.53-0.002j}")
        return given

    @property
    def values(self) -> dict[str, complex]:
        return dict(self.__pydantic_extra__)
