"""The schema of the files that `labctl design` and `labctl lattice` read."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from labctl.data import formats
from labctl.data.files import read_text
from labctl.data.limits import MAX_YAML_BYTES
from labctl.data.schemas.adl import Adl, Dielectric, LayerCount, OneOrEach
from labctl.data.schemas.documents import Document, Misplaced, Section, parse_value, plain_key
from labctl.data.schemas.lattice import Lattice
from labctl.data.schemas.poses import Pose
from labctl.data.schemas.stack_file import Band
from labctl.data.units import Frequency, Thickness

_MAX_ENTRIES = 50


class Wanted(Section):
    """The medium that a design is to have."""

    eps_x: float = Field(gt=0)
    eps_y: float = Field(gt=0)
    layers: LayerCount
    host: Dielectric = 1 + 0j


class Limits(Section):
    """The limits on what can be made."""

    min_feature: Thickness  # of a gap, and of metal
    spacing: Annotated[OneOrEach[Thickness], Field(min_length=1)]  # fixed, or its least and most
    max_period: Thickness | None = None
    grid: Thickness = 1e-6
    shifts: bool = True

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if len(self.spacing) > 2 or self.spacing[0] > self.spacing[-1]:
            raise Misplaced("give one spacing, or [smallest, largest]", "spacing")
        if self.grid > self.min_feature:
            raise Misplaced("must not be coarser than min_feature", "grid")
        return self


class Antenna(Section):
    """The antenna is two slots along x."""

    length: Thickness
    width: Thickness
    separation: Thickness
    height: Thickness

    @model_validator(mode="after")
    def _is_two_slots(self) -> Self:
        if self.width >= min(self.separation, self.length):
            raise Misplaced("must be less than the slots' length and their separation", "width")
        return self


class PublishedLayers(Section):
    """Another source's figures or words, to be shown beside ours."""

    eps_x: str = ""
    eps_y: str = ""
    correction: str = ""
    s_te: str = ""
    s_tm: str = ""
    e_plane: str = ""
    h_plane: str = ""


class Design(Section):
    """A design is layers to be analysed, or else to be found."""

    name: str = ""
    adl: Adl | None = None
    wanted: Wanted | None = None
    limits: Limits | None = None
    pose: Pose = Pose()
    antenna: Antenna | None = None
    published: PublishedLayers = PublishedLayers()

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.adl is None) == (self.wanted is None):
            raise ValueError("give either a geometry as adl, or the permittivities as wanted")
        if self.wanted and not self.limits:
            raise Misplaced("this is missing; add it", "limits")
        if self.adl and self.limits:
            raise Misplaced("these go with wanted, not with a given geometry", "limits")
        if self.adl and not (self.adl.spacing or self.adl.thickness):
            raise Misplaced("a lone layer needs one, to set the slab's thickness", "adl", "spacing")
        return self


class DesignFile(Document):
    """A whole file for `labctl design`."""

    FORMAT = formats.DESIGN

    frequency: Frequency
    frequencies: Band | None = None
    designs: tuple[Design, ...] = Field(min_length=1, max_length=_MAX_ENTRIES)


def holds_designs(path: Path) -> bool:
    """Tell a file of artificial dielectrics from a stack file, which has `layers`."""
    content = parse_value(read_text(path, MAX_YAML_BYTES), str(path))
    keys = set(map(plain_key, content)) if isinstance(content, dict) else set()
    return "designs" in keys or not keys & {"layers", "limits"}


class PublishedLattice(Section):
    """Another source's figures or words, to be shown beside ours."""

    spacing: str = ""
    magnetic_resonance: str = ""
    complex: str = ""
    backward: str = ""
    double_negative: str = ""
    matched: str = ""
    mean_velocity: str = ""


class LatticeCase(Section):
    name: str = ""
    lattice: Lattice
    published: PublishedLattice = PublishedLattice()


class LatticeFile(Document):
    """A whole file for `labctl lattice`."""

    FORMAT = formats.LATTICE

    frequencies: Band
    lattices: tuple[LatticeCase, ...] = Field(min_length=1, max_length=_MAX_ENTRIES)
