"""The config file: what the bench has, and what to measure on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from calibration.lines import weak_points
from calibration.thresholds import MIN_LINE_DEGREES
from labctl.bench.config import controller_commands
from labctl.bench.config.analyser import Analyser, SweepSpec
from labctl.bench.config.earlier_results import with_absolute_paths
from labctl.bench.config.hardware import SIMULATED, Axes, Controller, Instrument, require_sound_axes
from labctl.bench.config.series import Series
from labctl.bench.config.simulation import Simulation
from labctl.bench.config.yaml_text import yaml_text
from labctl.data import formats
from labctl.data.files import read_text
from labctl.data.limits import MAX_YAML_BYTES
from labctl.data.schemas import plausible
from labctl.data.schemas.beam import BeamSpec
from labctl.data.schemas.dataset import ModelName, Sample, Stack, Uncertainty
from labctl.data.schemas.documents import (
    Document,
    Misplaced,
    Place,
    Section,
    parse_value,
    plain_key,
    validated,
    with_value,
)
from labctl.data.schemas.fitted_layers import require_sound_layers
from labctl.data.schemas.given_values import ONE_OR_SEVERAL, as_parsed, converted
from labctl.data.schemas.idle_keys import refuse_idle_keys
from labctl.data.schemas.limit_lines import LimitLines, ReportFrequencies
from labctl.data.schemas.limited_quantities import known_name
from labctl.data.schemas.measurement_record import LabFields, Text
from labctl.data.schemas.poses import Polarization, Pose, Poses
from labctl.data.schemas.sheet_entries import NonlocalKey, wired_model
from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart
from labctl.data.schemas.stack_file import Layers
from labctl.data.schemas.stack_values import exact
from labctl.data.schemas.standards import PlateThickness, StatedGate
from labctl.data.units import Angle, Thickness, plain_number
from labctl.errors import InputError
from labctl.extraction.models import AUTO, BLOCH, LAYERS, NONE
from labctl.physics.incidence import wavenumber

CONFIG_FILE = "config.yaml"  # a run's copy
FOUR_PORTS_ASSUMED = (
    "Four ports are assumed, as the config names none. If the bench has two, name them under "
    "analyser, like fixed_horn: 1 and arm_horn: 2"
)

Method = Literal["trl", "trm", "grl", "plate", "empty", "analyser"]
_LineLength = Annotated[Thickness, plausible.length_up_to(plausible.MAX_TRAVEL)]
_Radius = Annotated[Thickness, plausible.length_up_to(plausible.MAX_RADIUS)]
_WantedDeviations = dict[
    Annotated[str, BeforeValidator(known_name)],
    Annotated[float, BeforeValidator(plain_number), Field(gt=0)],
]


def examples_folder() -> Path:
    """Return the folder of the example configs: in the package, or configs/ in a checkout."""
    installed = Path(__file__).parents[2] / "configs"
    return installed if installed.is_dir() else Path(__file__).parents[3] / "configs"


def demo_config() -> Path:
    return examples_folder() / "demo.yaml"


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _plain_method(given: Any) -> Any:
    return given.lower().replace("analyzer", "analyser") if isinstance(given, str) else given


class CalibrationConfig(Section):
    """The calibration method and its standards. Lengths are in metres, and the gate in seconds."""

    method: Annotated[Method, BeforeValidator(_plain_method)] = "trl"
    plate_thickness: PlateThickness = 0.0
    line_length: Annotated[tuple[_LineLength, ...], BeforeValidator(_as_list), ONE_OR_SEVERAL] = ()
    wire_grid: bool | None = None  # by default, only dual-polarized horns use one
    gate: StatedGate | None = None
    reuse: str | None = None  # an earlier run's folder, relative to the config

    @model_validator(mode="after")
    def _standards_suit_the_method(self) -> Self:
        if self.has_standards and not self.has_plate:
            raise Misplaced("this is missing; add the metal plate's thickness", "plate_thickness")
        if self.method == "trl" and not self.line_length:
            raise Misplaced("TRL needs this; add it, or use method: grl", "line_length")
        return self

    @property
    def has_plate(self) -> bool:
        """Whether the lab has a metal plate, as a standard or to show the leakage past it."""
        return "plate_thickness" in self.model_fields_set

    @property
    def has_standards(self) -> bool:
        """Whether labctl solves a calibration, and does not only divide by the empty holder."""
        return self.method not in ("empty", "analyser")

    @property
    def lines(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.line_length))) if self.method == "trl" else ()


def _with_any_thickness(given: Any) -> Any:
    """Let `rough` leave out the thickness, since the sample's own is used."""
    is_layer = isinstance(given, dict) and {"sheet", "metasurface"}.isdisjoint(
        map(str.lower, given)
    )
    return {"thickness": "1 m", **given} if is_layer else given


class Config(Document, NonlocalKey):
    """A whole config file. docs/bench.md describes each key."""

    FORMAT = formats.CONFIG

    sample: Sample = Sample()
    operator: Text | None = None
    fields: LabFields = Field(default_factory=dict)
    model: ModelName = AUTO
    sweep: SweepSpec
    poses: Poses = (Pose(),)
    series: Series | None = None
    polarizations: Annotated[
        tuple[Polarization, ...], BeforeValidator(_as_list), ONE_OR_SEVERAL
    ] = ()
    back_reflection: bool | None = None  # by default, for a model whose two faces differ
    calibration: CalibrationConfig
    analyser: Analyser
    controllers: Annotated[
        dict[str, Controller], AfterValidator(lambda given: {k.lower(): given[k] for k in given})
    ] = Field(default_factory=dict)
    axes: Axes = Axes()
    horn_clearance: Angle | None = Field(default=None, gt=0, lt=180)  # the least angle between them
    beam: BeamSpec | None = None
    beam_waist: _Radius | None = None  # at the lowest frequency, only for the warning of spill
    rough: (
        Annotated[StackPart, BeforeValidator(_with_any_thickness), AfterValidator(exact)] | None
    ) = None
    wanted: _WantedDeviations = Field(default_factory=dict)  # by quantity, such as dk or df
    simulation: Simulation | None = None
    # These go into the run's dataset, whose schema checks them.
    uncertainty: Uncertainty = Uncertainty()
    stack: Stack | None = None
    layers: Layers | None = None
    estimate: Any = None
    fit: Any = None
    expected: Any = None
    limits: LimitLines = ()
    report_at: ReportFrequencies = ()

    @property
    def instruments(self) -> dict[str, Instrument]:
        return {"analyser": self.analyser, **self.controllers}

    @property
    def is_on_metal(self) -> bool:
        ends_in_metal = self.layers and self.layers[-1] == METAL_ENTRY
        return bool(ends_in_metal or (self.stack and self.stack.backing))

    @property
    def has_grid(self) -> bool:
        """Whether a wire grid is a standard, so that cross-polarized entries can be measured."""
        if not self.calibration.has_standards or self.calibration.method == "plate":
            return False
        if self.analyser.is_dual:
            return self.calibration.wire_grid is not False
        return bool(self.calibration.wire_grid) and len(set(self.polarizations)) != 1

    @property
    def assumes_four_ports(self) -> bool:
        return not self.analyser.model_fields_set & {"fixed_horn", "arm_horn"}

    @property
    def has_arm(self) -> bool:
        """Whether a second horn can stand where it catches an oblique reflection."""
        arm = self.axes.arm
        return bool(arm and any(arm.limits) and self.analyser.arm_horn.ports)

    @property
    def has_polarization_motors(self) -> bool:
        """Whether motors turn every horn."""
        return bool(
            self.axes.fixed_horn and (self.axes.arm_horn or not self.analyser.arm_horn.ports)
        )

    @property
    def can_reflect_from_the_back(self) -> bool:
        return self.has_arm and not self.is_on_metal and self.calibration.method != "empty"

    @model_validator(mode="after")
    def _sample_suits_the_rest(self) -> Self:
        require_sound_layers(self)
        refuse_idle_keys(self)
        if self.layers and self.rough:
            raise Misplaced("layers describes the sample already; remove this", "rough")
        if self.model == BLOCH:
            raise Misplaced(
                "this takes two samples; measure each with model: none, export both as "
                "touchstone, and list those files in one dataset",
                "model",
            )
        model = wired_model(self, self.model)
        if not (
            self.sample.thickness or self.model in (NONE, LAYERS) or (model and model.is_sheet)
        ):
            raise Misplaced(
                "this is missing; add it, or write model: none for R and T alone",
                "sample",
                "thickness",
            )
        if self.wanted and not self.rough:
            raise Misplaced(
                "this needs the sample's rough values, like rough: {eps: 2.5}", "wanted"
            )
        if self.back_reflection and not self.can_reflect_from_the_back:
            raise Misplaced(
                "this needs axes.arm, a calibration with the metal plate, and a sample with no "
                "metal backing; add what is missing, or remove this key",
                "back_reflection",
            )
        return self

    @model_validator(mode="after")
    def _sizes_can_be_meant(self) -> Self:
        stack = self.stack or Stack()
        lists = {
            ("stack", "front"): stack.front,
            ("stack", "back"): stack.back,
            ("layers",): self.layers or (),
            ("simulation", "layers"): self.simulation.layers if self.simulation else (),
        }
        thicknesses: dict[Place, float | None] = {("sample",): self.sample.thickness}
        for place, parts in lists.items():
            thicknesses |= {(*place, i): part.thickness for i, part in enumerate(parts)}
        for where, thickness in thicknesses.items():
            if fault := plausible.length_fault(thickness or 0.0, plausible.MAX_BENCH_THICKNESS):
                raise Misplaced(fault, *where, "thickness")
        self.uncertainty.require_below(self.sample.thickness)
        if self.beam:  # Each of these two calls refuses what cannot be meant.
            beam = self.beam.at(self.sweep.frequency_hz)
            self.uncertainty.of_geometry(beam, self.sweep.frequency_hz)
        return self

    @model_validator(mode="after")
    def _axes_have_controllers(self) -> Self:
        require_sound_axes(self.axes, self.controllers, self.horn_clearance)
        if self.series:
            self.series.require_axes(self.axes)
        for name in sorted(self.axes.named().keys() & {"fixed_horn", "arm_horn", "line"}):
            if self.analyser.is_dual and name != "line":
                hint = f". {FOUR_PORTS_ASSUMED}" if self.assumes_four_ports else ""
                fault = f"a dual-polarized horn is never turned; remove this axis{hint}"
                raise Misplaced(fault, "axes", name)
            if not self.analyser.arm_horn.ports and name != "fixed_horn":
                raise Misplaced("the bench has no second horn; remove this axis", "axes", name)
        return self

    @model_validator(mode="after")
    def _commands_serve_the_axes(self) -> Self:
        for name, axis in self.axes.named().items():
            controller = self.controllers.get(axis.controller)
            if controller and controller.driver == controller_commands.DRIVER:
                table = controller_commands.flat_table(controller.commands, controller.options)
                if fault := controller_commands.axis_fault(
                    table, axis.axis, is_linear=axis.is_linear, homes=axis.home
                ):
                    raise Misplaced(fault[1], "axes", name, fault[0])
        return self

    @model_validator(mode="after")
    def _horns_suit_the_method(self) -> Self:
        is_reflection = self.calibration.method == "plate"
        if is_reflection and self.analyser.is_dual:
            raise Misplaced("the method plate takes single horns; give each one port", "analyser")
        if not is_reflection and (self.is_on_metal or not self.analyser.arm_horn.ports):
            raise Misplaced("with no transmission to measure, write method: plate", "calibration")
        is_turned = len(set(self.polarizations)) > 1 and not self.analyser.is_dual
        if is_turned and self.calibration.method == "analyser":
            raise Misplaced(
                "the analyser's own calibration does not hold once a horn is turned; measure "
                "each polarization in a run of its own, or use calibration.method grl or trl",
                "polarizations",
            )
        return self

    @model_validator(mode="after")
    def _simulation_is_sound(self) -> Self:
        simulated = [name for name, each in self.instruments.items() if each.resource == SIMULATED]
        if self.simulation is None and simulated:
            raise Misplaced("a simulated bench needs its sample's layers here", "simulation")
        if self.simulation:
            self.simulation.require_sound(
                self.sweep.frequency_hz, self.instruments, self.beam, self.sample.size
            )
            for i, change in enumerate(self.simulation.changes):
                if not (change.time_constant or self.axes.slides()):
                    fault = "no axis moves the sample across the beam; add axes.x, or remove this"
                    raise Misplaced(fault, "simulation", "changes", i)
        return self

    @model_validator(mode="after")
    def _lines_suit_the_band(self) -> Self:
        if not self.calibration.lines:
            return self
        k0 = wavenumber(self.sweep.frequency_hz)
        if (weak := weak_points(k0, self.calibration.lines)).any():
            raise Misplaced(
                f"within {MIN_LINE_DEGREES:g}° of a whole number of half waves at "
                f"{self.sweep.frequency_hz[weak][0] / 1e9:.4g} GHz, where TRL fails; "
                f"use {1e3 * np.pi / (k0[0] + k0[-1]):.3g} mm, or several lines for a wide band",
                "calibration",
                "line_length",
            )
        return self


@dataclass(frozen=True)
class ConfigFile:
    """A config with its text, in which each earlier result is named by its absolute path."""

    path: Path
    config: Config
    text: str

    @classmethod
    def load(cls, path: Path, overrides: Mapping[str, object] | None = None) -> Self:
        """Read a config. `overrides` replace its values, and are as `converted` returns them."""
        config, text = Config.load(path, overrides), read_text(path, MAX_YAML_BYTES)
        content = written = parse_value(text, str(path))
        for dotted, value in (overrides or {}).items():
            content = with_value(content, dotted.split("."), value)
        assert isinstance(content, dict)  # the schema has checked
        content = with_absolute_paths(content, path.parent)
        return cls(path, config, text if content == written else yaml_text(content))

    @classmethod
    def of(cls, given: Mapping[str, object], overrides: Mapping[str, object] | None = None) -> Self:
        """Make a config from Python values. Its paths start at the working directory."""
        content = as_parsed(given)
        for dotted, value in converted(overrides or {}, Config).items():
            content = with_value(content, dotted.split("."), value)
        config = validated(Config, content, "config")
        return cls(Path("config"), config, yaml_text(with_absolute_paths(content, Path())))

    @classmethod
    def for_run(
        cls, path: Path | None, folder: Path, resume: bool, overrides: Mapping[str, object] | None
    ) -> Self:
        """Read the config at `path`. With none, a run resumes by its own, or the demo is run."""
        if path is None and resume:
            path = folder / CONFIG_FILE
            if not path.is_file():
                raise InputError(
                    f"{folder}: holds no run, so there is nothing to resume; check its name"
                )
        return cls.load(path or demo_config(), converted(overrides or {}, Config))

    @property
    def reused_run(self) -> Path | None:
        """The folder that `calibration.reuse` names."""
        name = self.config.calibration.reuse
        return None if name is None else self.path.parent / name.replace("\\", "/")

    @property
    def content(self) -> dict[str, Any]:
        """The keys and values as the user wrote them, with every scalar as text."""
        content = parse_value(self.text, str(self.path))
        assert isinstance(content, dict)  # the schema has checked
        return content

    def as_written(self, key: str) -> Any:
        """Return the value of a top-level key as the user wrote it, or None."""
        return next((value for name, value in self.content.items() if plain_key(name) == key), None)
