"""The schema of stacks, for prediction and as the virtual bench's sample."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from labctl.arrays import Real
from labctl.data import formats
from labctl.data.limits import MAX_POINTS
from labctl.data.schemas.beam import BeamSpec
from labctl.data.schemas.documents import Document, Lower, Misplaced, Section, Upper
from labctl.data.schemas.poses import Polarization, Pose, Poses, Thetas
from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart, require_few_layers
from labctl.data.schemas.stack_values import require_kinds, resolve
from labctl.data.units import Frequency, Theta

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

    description: str = ""
    frequencies: Band | None = None  # a stack that is laid over a measurement takes those of that
    poses: Poses = (Pose(),)
    layers: Layers
    backing: Backing | None = None
    equivalent: Equivalent | None = None
    beam: BeamSpec | None = None

    @model_validator(mode="after")
    def _suits_its_band(self) -> Self:
        resolve(self, "layers")
        require_kinds(self, ["layers"], (), "in a prediction; give one exact value")
        if self.frequencies:
            try:
                require_few_layers(self.layers, self.frequencies.points)
            except ValueError as fault:
                raise Misplaced(str(fault), "layers") from None
            if self.beam:
                self.beam.at(np.array([self.frequencies.start]))
        return self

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
