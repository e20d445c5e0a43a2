"""A dataset file describes a sample, its sweeps, and the standards that calibrate them."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labctl.data import formats
from labctl.data.file_name import FileName
from labctl.data.files import write_text
from labctl.data.limits import MAX_POSES
from labctl.data.schemas import plausible
from labctl.data.schemas.air_gap import AirGap
from labctl.data.schemas.beam import BeamSpec, GeometryDeviations
from labctl.data.schemas.budget_keys import (
    CoverageFactor,
    KeyNames,
    OwnSources,
    StatedMonteCarlo,
    with_rectangles_as_deviations,
)
from labctl.data.schemas.conventions import (
    Flipped,
    Ports,
    StatedImpedance,
    TimeConvention,
    ports_in,
)
from labctl.data.schemas.documents import Document, Lower, Misplaced, Section
from labctl.data.schemas.fitted_layers import require_sound_layers
from labctl.data.schemas.fixtures import Fixture, NamedFixture
from labctl.data.schemas.given_values import ONE_OR_SEVERAL
from labctl.data.schemas.idle_keys import refuse_idle_keys
from labctl.data.schemas.limit_lines import LimitLines, ReportFrequencies
from labctl.data.schemas.limited_quantities import columns_named
from labctl.data.schemas.measurement_record import MeasurementRecord
from labctl.data.schemas.open_values import Kind
from labctl.data.schemas.poses import Polarization
from labctl.data.schemas.sheet_entries import NonlocalKey, wired_model
from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart
from labctl.data.schemas.stack_file import Backing, Layers
from labctl.data.schemas.stack_values import require_kinds, resolve
from labctl.data.schemas.standards import (
    CalibrationSpec,
    Expected,
    PlateThickness,
    StatedCalibration,
    StatedGate,
    WireGrid,
)
from labctl.data.units import Angle, Length, Theta, Thickness, parse_complex, plain_number
from labctl.extraction.models import (
    AUTO,
    LAYERS,
    METASURFACES,
    Model,
    model_named,
)
from labctl.extraction.quantity import declared_quantities

DATASET_FILE = "dataset.yaml"

Geometry = Literal["floquet", "in-line", "bistatic"]
ModelName = Annotated[
    str, AfterValidator(lambda name: getattr(model_named(name), "name", name.lower()))
]
Estimate = Annotated[
    float, BeforeValidator(lambda x: parse_complex(x).real), Field(gt=0, lt=1e6)
]  # a rough εμ
Unknowns = Annotated[
    tuple[Annotated[Literal["thickness", "axes", "beam", "law"], Lower], ...],
    BeforeValidator(
        lambda given: given.replace(",", " ").split() if isinstance(given, str) else given
    ),
]


def _one_or_a_pair(given: Any) -> Any:
    named = [str(each).upper() for each in (given if isinstance(given, list | tuple) else [given])]
    if not (0 < len(named) < 3 and set(named) <= {"TE", "TM"}):
        raise ValueError(
            f"should be TE or TM, not {given!r}; for crossed horns write [TE, TM], with the fixed "
            "horn first"
        )
    return named[0] if len(set(named)) == 1 else tuple(named)


Horns = Annotated[Polarization | tuple[Polarization, Polarization], BeforeValidator(_one_or_a_pair)]

_WITHIN_REACH = plausible.length_up_to(plausible.MAX_DISTANCE)
Extent = Annotated[Thickness, _WITHIN_REACH]
Offset = Annotated[Length, _WITHIN_REACH]
Periods = Annotated[
    tuple[Extent, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(max_length=2),
    ONE_OR_SEVERAL,
]


class Sample(Section):
    name: str = ""
    thickness: Thickness | None = None
    size: Extent | None = None  # across its narrowest direction
    period: Periods = ()  # of a lattice: one length, or those along x and y

    @property
    def periods(self) -> tuple[float, float]:
        return self.period[0], self.period[-1]


class Stack(Section):
    """The known parts around the sample, each listed from the front."""

    front: tuple[StackPart, ...] = ()
    back: tuple[StackPart, ...] = ()
    backing: Backing | None = None

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        resolve(self, "front", "back")
        advice = "in a known layer; give a value with or without ±, or use model: layers"
        require_kinds(self, ["front", "back"], [Kind.TOLERANCE], advice)
        return self

    @property
    def thickness(self) -> float:
        return sum(part.thickness or 0.0 for part in (*self.front, *self.back))


class Holder(Section):
    length: Extent | None = None  # between the planes, as stated
    empty: FileName | None = None  # measured with no sample, to correct that length


class Uncertainty(GeometryDeviations):
    """Standard deviations of the geometry, and of the cables' phase in degrees."""

    # The drift is measured, or else typical, if it is None. The flex is at each move of the arm.
    drift: Annotated[Angle, Field(ge=0), plausible.angle_up_to(30)] | None = None
    flex: Annotated[Angle, Field(ge=0), plausible.angle_up_to(30)] | None = None
    rectangular: KeyNames = ()  # the keys above whose distribution is so; they stay deviations
    coverage_factor: CoverageFactor = 2.0
    sources: OwnSources = ()
    monte_carlo: StatedMonteCarlo = None

    _rectangles = model_validator(mode="before")(with_rectangles_as_deviations)

    @model_validator(mode="after")
    def _rectangles_are_stated(self) -> Self:
        for key in self.rectangular:
            if key not in (*GeometryDeviations.model_fields, "drift", "flex"):
                raise Misplaced("write it like thickness: {rectangular: 0.02 mm}", key)
        return self

    @property
    def cable_radians(self) -> tuple[float, float]:
        """The drift and the flex in radians, or 0 for one that is not stated."""
        return math.radians(self.drift or 0), math.radians(self.flex or 0)


class MeasurementSpec(Section):
    """One entry of `measurements`: a sample's file, and how it was swept."""

    file: FileName
    theta: Theta = 0.0
    phi: Angle = 0.0
    # Of a file that sweeps other variables than the angles.
    select: Annotated[dict[str, float], AfterValidator(lambda x: {k.lower(): x[k] for k in x})] = (
        Field(default_factory=dict)
    )
    polarization: Horns = "TE"
    geometry: Annotated[Geometry, Lower] = "floquet"
    empty: FileName | None = None  # the empty holder and the plate at the same angles
    plate: FileName | None = None
    plate_thickness: PlateThickness | None = None  # written as plate: {file, thickness}
    reference_again: tuple[FileName, ...] = ()  # further sweeps of the reference, to show drift
    grid: WireGrid | None = None  # for crossed horns, at their own setting
    side: Annotated[Literal["front", "back"], Lower] = "front"  # that a bistatic sweep sees
    turned: Annotated[Literal["sample", "holder"], Lower] = "sample"  # to show the back
    mounting: str | None = None  # a label that changes whenever the sample is put in again
    repeats: tuple[FileName, ...] = ()  # further sweeps of the same, to average and show the noise
    # Each of these replaces the dataset's.
    calibration: StatedCalibration | None = None
    thickness: Thickness | None = None
    offsets: tuple[Offset, Offset] | None = None
    stack: Stack | None = None
    ports: Ports | None = None
    reference_impedance: StatedImpedance | None = None

    @model_validator(mode="before")
    @classmethod
    def _plate_may_have_a_thickness(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(plate := given.get("plate"), dict)):
            return given
        if not {"file"} <= plate.keys() <= {"file", "thickness"}:
            raise Misplaced("write this like {file: plate.s2p, thickness: 3 mm}", "plate")
        return given | {"plate": plate["file"], "plate_thickness": plate.get("thickness")}

    @property
    def is_crossed(self) -> bool:
        """Whether the two single horns stand in different polarizations."""
        return isinstance(self.polarization, tuple)

    @property
    def is_horn_to_horn(self) -> bool:
        """Whether only the file's transmissions are data."""
        return self.geometry != "floquet" or self.is_crossed

    @property
    def reference(self) -> str | None:
        return self.plate if self.geometry == "bistatic" else self.empty

    @property
    def leakage(self) -> str | None:
        return self.empty if self.geometry == "bistatic" else self.plate


def _fault_in_geometry(each: MeasurementSpec) -> str | None:
    if each.geometry == "bistatic" and not each.theta:
        return "bistatic reflection is oblique; give its theta"
    if each.side == "back" and each.geometry != "bistatic":
        return "side: back is for reflection with geometry: bistatic; other sweeps hold both sides"
    if "turned" in each.model_fields_set and each.side != "back":
        return "turned says how the back was shown; add side: back, or remove it"
    if each.is_crossed and each.theta and each.geometry == "floquet":
        return "an oblique sweep of crossed horns needs geometry: in-line or bistatic"
    if each.is_crossed and each.calibration:
        return "crossed horns take empty, plate and grid as their references; remove calibration"
    if each.is_crossed and each.ports and ports_in(each.ports)[0].polarization:
        return "ports and polarization both say where the horns stand; remove one of them"
    if each.grid and not each.is_crossed:
        return "a measurement's grid is for crossed horns; other grids belong to the calibration"
    return None


class Dataset(Document, NonlocalKey):
    """A whole dataset file. docs/datasets.md describes each key."""

    FORMAT = formats.DATASET

    sample: Sample = Sample()
    simulated: bool = False
    model: ModelName | None = None
    fixture: NamedFixture = Fixture()
    offsets: tuple[Offset, Offset] | None = None
    holder: Holder | None = None
    air_gap: AirGap | None = None
    stack: Stack | None = None
    layers: Layers | None = None
    ports: Ports | None = None
    reference_impedance: StatedImpedance | None = None
    time_convention: TimeConvention = "exp(+jwt)"
    normalised_to_empty: bool = False
    single_pass: bool = False
    flipped: Flipped | None = None
    beam: BeamSpec | None = None
    estimate: Estimate | None = None
    fit: Unknowns = ()
    noise: Annotated[float, BeforeValidator(plain_number), Field(gt=0, lt=1)] | None = None
    uncertainty: Uncertainty = Uncertainty()
    calibration: StatedCalibration | None = None
    expected: Expected | None = None
    gate: StatedGate | None = None
    # When each file was swept, in seconds from any start. Drift is interpolated between them.
    swept_at: dict[str, float] = Field(default_factory=dict)
    limits: LimitLines = ()
    report_at: ReportFrequencies = ()
    record: MeasurementRecord | None = None
    measurements: tuple[MeasurementSpec, ...] = Field(min_length=1, max_length=MAX_POSES)

    @model_validator(mode="after")
    def _sample_suits_the_model(self) -> Self:
        require_sound_layers(self)
        refuse_idle_keys(self)
        wired_model(self, self.model)
        if self.air_gap:
            self.air_gap.require_fit(self.fixture)
        if self.air_gap and "law" in self.fit:
            raise Misplaced(
                "the laws would not be corrected for air_gap; extract without them, and give the "
                "result to labctl fit",
                "fit",
            )
        return self

    @property
    def named_model(self) -> Model | None:
        """The material model, with β if `nonlocal` asks for it. None if none is named."""
        return wired_model(self, self.model)

    @property
    def fitted_layers(self) -> tuple[StackPart, ...]:
        """The layers that the model `layers` fits, without a metal backing."""
        layers = self.layers if self.layers and self.model == LAYERS else ()
        return layers[:-1] if layers[-1:] == (METAL_ENTRY,) else layers

    @model_validator(mode="after")
    def _measurements_suit_the_rest(self) -> Self:
        if not self.fixture.is_free_space and (self.beam or "beam" in self.fit):
            raise Misplaced(
                f"only free space has a beam, and the fixture is {self.fixture}; remove it",
                "beam" if self.beam else "fit",
            )
        if self.model in METASURFACES and "thickness" in self.fit:
            raise Misplaced("a metasurface has no thickness to fit; remove thickness here", "fit")
        if self.sample.period and not self.fixture.is_free_space:
            raise Misplaced(
                "grating lobes are found only for free space; remove it", "sample", "period"
            )
        for i, each in enumerate(self.measurements):
            if fault := self._fault_in(each):
                raise Misplaced(fault, "measurements", i)
        stated = [each.thickness or self.sample.thickness or 0.0 for each in self.measurements]
        self.uncertainty.require_below(max(stated))
        self._require_budget()
        return self

    def _require_budget(self) -> None:
        """Raise `Misplaced` for a key of the budget that cannot act on this dataset."""
        stated, model = self.uncertainty, self.named_model
        if stated.monte_carlo and ("law" in self.fit or self.model == LAYERS or self.air_gap):
            raise Misplaced(
                "this checks a plain fit at each frequency, so it does not go with fit: law, the "
                "model layers or air_gap; remove it",
                "uncertainty",
                "monte_carlo",
            )
        for i, each in enumerate(stated.sources):
            if model and not columns_named(each.quantity, dict(declared_quantities(model))):
                own = ", ".join(model.parameters)
                fault = f"the model {model.name} fits no {each.quantity}; it fits {own}"
                raise Misplaced(fault, "uncertainty", "sources", i, "quantity")

    def calibration_of(self, each: MeasurementSpec) -> CalibrationSpec | str | None:
        """Return a measurement's calibration. Crossed horns have their own references instead."""
        return None if each.is_crossed else each.calibration or self.calibration

    @property
    def names_a_bench(self) -> bool:
        """Whether a key says that the sweeps were measured, and do not come from a solver."""
        return self.gate is not None or any(self.uncertainty.cable_radians)

    @property
    def is_uncorrected(self) -> bool:
        """Whether labctl calibrates any of its sweeps."""
        return any(self.calibration_of(each) for each in self.measurements)

    def _fault_in(self, each: MeasurementSpec) -> str | None:
        calibration, stack = self.calibration_of(each), each.stack or self.stack
        is_raw, on_metal = bool(calibration or each.reference), bool(stack and stack.backing)
        on_metal |= bool(self.layers and self.layers[-1] == METAL_ENTRY)
        if not self.fixture.is_free_space and (each.theta or each.polarization != "TE"):
            return "a line or a waveguide has one mode; remove theta and polarization"
        if self.normalised_to_empty and is_raw:
            return "this sweep is normalised by labctl; remove normalised_to_empty"
        if is_raw and (each.reference_impedance or self.reference_impedance):
            return (
                "labctl's calibration refers S to the empty fixture already; remove "
                "reference_impedance"
            )
        if self.single_pass and (stack or self.fixture.microstrip):
            return "single_pass is for a bare slab, with no stack and no microstrip; remove it"
        if self.single_pass and (model := self.named_model) and model.needs_echoes:
            return f"single_pass does not suit the model {model.name}; use dielectric or isotropic"
        if calibration and each.ports:
            return "this sweep must have the ports of its standards; state ports for the dataset"
        if on_metal and each.geometry == "in-line" and (each.theta or not calibration):
            return "nothing passes a metal backing; measure its reflection, with geometry: bistatic"
        if each.file in each.repeats or len(set(each.repeats)) < len(each.repeats):
            return "a file is named twice among the repeats, which would hide its noise"
        if each.side == "back" and on_metal:
            return "the back of a metal backing shows nothing of the sample; remove side: back"
        if each.side == "back" and not self.is_reciprocal:
            return f"side: back relies on reciprocity, which {self.model} lacks; remove this sweep"
        return _fault_in_geometry(each) or self._fault_in_references(each)

    def _fault_in_references(self, each: MeasurementSpec) -> str | None:
        calibration = self.calibration_of(each)
        if each.reference_again and not each.reference:
            return "reference_again repeats this sweep's empty or plate, and it names neither"
        if each.is_horn_to_horn:
            if not each.reference and (each.leakage or each.grid or (calibration and each.theta)):
                name = "plate" if each.geometry == "bistatic" else "empty"
                return f"this sweep needs its reference at the same angles; add {name}: FILE"
        elif calibration and each.theta:
            return "an uncorrected oblique sweep needs geometry: in-line or bistatic"
        elif (each.plate or each.empty) and (each.theta or calibration):
            return "empty and plate are for sweeps with geometry: in-line or bistatic"
        elif each.plate and not each.empty:
            return "the plate's sweep needs that of the empty holder beside it; add empty: FILE"
        elif each.empty and not self.fixture.is_free_space:
            return (
                "in a line or a guide, write holder: {empty: FILE} to correct the holder's length, "
                "or add geometry: in-line to use the transmission alone"
            )
        if each.is_crossed and each.reference and not (each.grid and each.grid.rolled):
            return (
                "an uncorrected sweep of crossed horns needs the wire grid at two rolls; add "
                "grid: {aligned: FILE, rolled: FILE, roll: 45}"
            )
        if each.is_crossed and self.calibration and not each.reference:
            return (
                "a calibration does not serve crossed horns; give this sweep its own references: "
                "empty (or plate, if it is bistatic) and grid"
            )
        return None

    @property
    def is_reciprocal(self) -> bool:
        """True unless a model is named that is not reciprocal."""
        model = model_named(self.model or AUTO)
        return model is None or model.is_reciprocal

    def content(self) -> dict[str, Any]:
        """Return the keys as a user would write it."""
        stated = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"format": self.FORMAT.version, **stated}

    def save(self, path: Path) -> None:
        write_text(path, yaml.safe_dump(self.content(), sort_keys=False, allow_unicode=True))
