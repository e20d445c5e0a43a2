"""The schema of stacks, for prediction and as the virtual bench's sample."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidatorFunctionWrapHandler, model_validator

from labctl.arrays import Real
from labctl.data import formats
from labctl.data.limits import MAX_CHOICES, MAX_POINTS, MAX_VARIANTS
from labctl.data.schemas.beam import BeamSpec
from labctl.data.schemas.documents import Document, Lower, Misplaced, Section, Upper, plain_key
from labctl.data.schemas.limit_lines import LimitLines
from labctl.data.schemas.open_values import Kind, OpenValue
from labctl.data.schemas.poses import Polarization, Pose, Poses, Thetas
from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart, require_few_layers
from labctl.data.schemas.stack_values import open_values, require_kinds, resolve
from labctl.data.units import FREQUENCY, Frequency, Theta

Backing = Annotated[Literal["metal"], Lower]


class Band(Section):
    """A band is evenly spaced frequencies."""

    start: Frequency
    stop: Frequency
    points: int = Field(ge=1, le=MAX_POINTS)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.stop < self.start or (self.stop == self.start and self.points > 1):
            raise Misplaced("must be above start", "stop")
        return self

    @property
    def frequency_hz(self) -> Real:
        return np.linspace(self.start, self.stop, self.points)


class Frequencies(Band):
    """A stack's frequencies are a band, one frequency, or a rising list."""

    _listed: tuple[float, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _may_be_listed(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(given, str | list):
            return handler(given)
        try:
            listed = [FREQUENCY.parse(x) for x in ([given] if isinstance(given, str) else given)]
        except ValueError as fault:
            band = "{start: 8 GHz, stop: 12 GHz, points: 201}"
            raise ValueError(f"{fault}, or give a band like {band}") from None
        if not listed or np.any(np.diff(listed, prepend=0) <= 0):
            raise ValueError("list frequencies above zero, in rising order")
        ends = {"start": f"{listed[0]} Hz", "stop": f"{listed[-1]} Hz"}
        frequencies = handler({**ends, "points": len(listed)})
        frequencies._listed = tuple(listed)
        return frequencies

    @property
    def frequency_hz(self) -> Real:
        return np.array(self._listed) if self._listed else super().frequency_hz


class Published(Section):
    """Another source's score for one magnitude, to be shown beside ours."""

    theta: Theta
    polarization: Polarization
    entry: Annotated[Literal["S11", "S21", "S22"], Upper]
    backing: Backing | None = None
    rmse_db: float = Field(ge=0)
    mae_db: float = Field(ge=0)
    percent: float = Field(ge=0, le=100)  # of the points within 1 dB


class Equivalent(Section):
    """The angles, in the x–z plane, at which two media are to replace the layers."""

    theta: Annotated[Thetas, Field(max_length=20)]
    published: tuple[Published, ...] = ()

    @model_validator(mode="after")
    def _published_angles_are_among_ours(self) -> Self:
        for i, each in enumerate(self.published):
            if each.theta not in self.theta:
                raise Misplaced("add this angle to equivalent.theta", "published", i, "theta")
            if each.backing and each.entry != "S11":
                raise Misplaced("on metal there is only S11", "published", i, "entry")
        return self


Layers = Annotated[tuple[StackPart, ...], Field(min_length=1)]


class StackFile(Document):
    """A whole stack file: the layers, and the frequencies and poses at which to solve them."""

    FORMAT = formats.STACK
    KINDS: ClassVar[frozenset[Kind]] = frozenset({Kind.TOLERANCE})
    REFUSAL: ClassVar[str] = "in a stack that is laid over a measurement; give one value"

    _written: dict[str, Any] = PrivateAttr(default_factory=dict)

    description: str = ""
    frequencies: Frequencies | None = None  # by default those of a result, or of a measurement
    poses: Poses = (Pose(),)
    layers: Layers
    backing: Backing | None = None
    equivalent: Equivalent | None = None
    beam: BeamSpec | None = None
    limits: LimitLines = ()

    @model_validator(mode="after")
    def _suits_its_band(self) -> Self:
        resolve(self, "layers")
        require_kinds(self, ["layers"], self.KINDS, self.REFUSAL)
        if self.frequencies:
            try:
                require_few_layers(self.layers, self.frequencies.points)
            except ValueError as fault:
                raise Misplaced(str(fault), "layers") from None
            if self.beam:
                self.beam.at(np.array([self.frequencies.start]))
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _keeps_its_text(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        stack = handler(given)
        if isinstance(given, dict):
            stack._written = {plain_key(key): x for key, x in given.items() if x is not None}
        return stack

    @property
    def written(self) -> dict[str, Any]:
        """The keys as the file has them."""
        return dict(self._written)

    def values_of(self, *kinds: Kind) -> tuple[OpenValue, ...]:
        return tuple(each for each in open_values(self.layers) if each.kind in kinds)

    @property
    def angles(self) -> tuple[tuple[float, float], ...]:
        """Return θ and φ of each pose in degrees, in order."""
        return tuple((each.theta, each.phi) for each in self.poses)

    @property
    def thickness(self) -> float:
        return sum(each.thickness or 0.0 for each in self.layers)

    @property
    def is_on_metal(self) -> bool:
        return self.backing is not None or self.layers[-1] == METAL_ENTRY

    @property
    def unbacked(self) -> tuple[StackPart, ...]:
        return self.layers[:-1] if self.layers[-1] == METAL_ENTRY else self.layers

    @property
    def entries(self) -> tuple[StackPart, ...]:
        """Return the layers, and the backing after them."""
        return (*self.unbacked, METAL_ENTRY) if self.is_on_metal else self.layers


class VariedStack(StackFile):
    """A stack file as `predict` takes it."""

    KINDS = StackFile.KINDS | {Kind.STEPS}
    REFUSAL = (
        "in a prediction; give one value, or a range with steps like 2 to 4 mm by 0.01 mm. "
        "labctl design chooses the best value in a range"
    )

    @model_validator(mode="after")
    def _has_few_variants(self) -> Self:
        if (count := math.prod(x.count for x in self.values_of(Kind.STEPS))) > MAX_VARIANTS:
            raise Misplaced(
                f"the steps give {count:,} stacks, and at most {MAX_VARIANTS:,} are predicted; "
                "take wider steps, or let labctl design find the best",
                "layers",
            )
        return self


class StackToDesign(StackFile):
    """A stack file as `design` takes it."""

    KINDS = frozenset(Kind) - {Kind.FREE}
    REFUSAL = "in a design; give one value, or a range like 3 to 5"

    @property
    def choices(self) -> tuple[OpenValue, ...]:
        return self.values_of(Kind.RANGE, Kind.RANGE_WITH_TOLERANCE, Kind.STEPS)

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        if not self.limits:
            raise Misplaced(
                "this is missing; say what the stack is to meet, like "
                "limits: [{quantity: reflection_loss, min: 15 dB}]",
                "limits",
            )
        if not open_values(self.layers):
            raise Misplaced(
                "every value is exact, so there is nothing to choose; give a range, like "
                "thickness: 2 to 4 mm",
                "layers",
            )
        if len(self.choices) > MAX_CHOICES:
            raise Misplaced(
                f"{len(self.choices)} values are to be chosen, and at most {MAX_CHOICES} may be; "
                "state some exactly, or tie layers together with like",
                "layers",
            )
        return self
