"""The `simulation` section of a config: what stands on the virtual bench, and its errors."""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import Annotated, Any, Literal, NoReturn, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from instruments.sim.faults import SimulatedFault
from labctl.arrays import Real
from labctl.bench.config.hardware import SIMULATED, Instrument, Millimetres
from labctl.bench.config.series import Duration
from labctl.data.schemas import plausible
from labctl.data.schemas.beam import BeamSpec
from labctl.data.schemas.dataset import Extent
from labctl.data.schemas.documents import Lower, Misplaced, Section, suggestion
from labctl.data.schemas.stack_entries import require_few_layers
from labctl.data.schemas.stack_file import Layers
from labctl.data.schemas.stack_values import require_kinds, resolve
from labctl.data.units import Angle, Dimension, Length, Number
from labctl.physics.incidence import SPEED_OF_LIGHT

_PLANE_WAVE = "plane-wave"
_USUAL_WAIST = 2.0  # wavelengths, of a real bench whose config states no beam
_PhaseChange = Annotated[Angle, Field(ge=0), plausible.angle_up_to(90)]
_LEVEL = Dimension("level", "-34 dB", {"dB": "1"})
# In dB: the usual level of each effect of a real bench, and the highest that is accepted.
_LEVELS = {
    "ringing": (-34, -20),
    "horn_echo": (-26, -10),
    "room_echo": (-54, -30),
    "stand_echo": (-26, -15),
    "higher_modes": (-17, -8),
}


def _decibels(given: Any) -> float:
    return -math.inf if str(given).lower() in ("0", "none", "off") else _LEVEL.parse(given)


_Level = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_decibels)]


class Injection(Section):
    """One fault that one simulated instrument commits, once."""

    instrument: Annotated[str, AfterValidator(str.lower)] = "analyser"
    fault: Annotated[SimulatedFault, Lower]
    after: int = Field(default=0, ge=0)  # opportunities that are let pass first


class Slip(StrEnum):
    """A task that the simulated operator confirms and does not do."""

    MISSING_PLATE = "missing_plate"
    MISSING_GRID = "missing_grid"
    MISSING_ABSORBER = "missing_absorber"
    FORGOTTEN_SAMPLE = "forgotten_sample"
    UNMOVED_HORN = "unmoved_horn"
    UNTURNED_HORNS = "unturned_horns"
    UNTURNED_SAMPLE = "unturned_sample"


class Change(Section):
    """What is added to a layer's ε: a slope across the panel, a spot on it, or a slow change."""

    eps: Number
    layer: int = Field(default=1, ge=1)
    along: Annotated[Literal["x", "y"], Lower] | None = None
    per: Annotated[Millimetres, Field(gt=0)] | None = None
    at: tuple[Millimetres, Millimetres] | None = None
    radius: Annotated[Millimetres, Field(gt=0)] | None = None  # at which it has fallen to 1/e
    time_constant: Duration | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        kinds = ({"along", "per"}, {"at", "radius"}, {"time_constant"})
        if self.model_fields_set - {"eps", "layer"} not in kinds:
            raise ValueError("beside eps, give along and per, or at and radius, or time_constant")
        return self


class Simulation(Section):
    """The true sample and the true errors, which no extraction may see."""

    layers: Layers
    changes: tuple[Change, ...] = Field(default=(), max_length=100)
    seed: int = Field(default=0, ge=0)
    time_scale: float = Field(default=0.0, ge=0, le=1)  # 1 takes as long as a real bench
    beam: BeamSpec | None = None  # the config's if it is left out, and a plane wave if it is None
    size: Extent | None = None  # the sample's diameter, in place of the config's
    offset: Annotated[Length, plausible.length_up_to(0.1)] = 0.0  # of the sample behind its place
    tilt: Annotated[Angle, plausible.angle_up_to(plausible.MAX_TILT)] = 0.0  # in the holder
    tilt_direction: Angle = 0.0  # from the holder's x axis toward y
    misalignment: Annotated[Angle, plausible.angle_up_to(360)] = 0.0  # the true θ at a stated 0°
    cable_flex: _PhaseChange = 0.0  # rms, after a move of the arm
    drift: _PhaseChange = math.degrees(6e-4)  # in a minute of sweeping
    bench: Annotated[Literal["ideal", "real"], Lower] = "ideal"
    ringing: _Level | None = None  # each level in dB, or None for the usual one
    horn_echo: _Level | None = None
    room_echo: _Level | None = None
    stand_echo: _Level | None = None
    higher_modes: _Level | None = None
    screen: bool = False  # an absorbing one around the sample, in place of a bare stand
    slips: Annotated[
        tuple[Annotated[Slip, Lower], ...],
        BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    ] = ()
    faults: tuple[Injection, ...] = ()

    @model_validator(mode="after")
    def _is_exact(self) -> Self:
        resolve(self, "layers")
        require_kinds(self, ["layers"], (), "in the simulated sample; give its true value")
        return self

    @field_validator("beam", mode="before")
    @classmethod
    def _plane_wave_is_no_beam(cls, given: Any) -> Any:
        return None if str(given).lower() in (_PLANE_WAVE, "none") else given

    def level(self, effect: str) -> float:
        """Give the amplitude of an effect of a real bench. An ideal bench has none."""
        if self.bench == "ideal":
            return 0.0
        stated: float | None = getattr(self, effect)
        return 10 ** ((_LEVELS[effect][0] if stated is None else stated) / 20)

    def true_beam(self, stated: BeamSpec | None) -> BeamSpec | None:
        """Choose between this section's beam and the config's. None is a plane wave."""
        if "beam" in self.model_fields_set:
            return self.beam
        if stated is None and self.bench == "real":
            return BeamSpec(waist_wavelengths=_USUAL_WAIST)
        return stated

    def waist(self, stated: BeamSpec | None, frequency_hz: Real) -> Real | None:
        """Give the true beam's waist [frequency] in metres, or None if it has none stated."""
        beam = self.true_beam(stated)
        if beam is None or not (beam.waist or beam.waist_wavelengths):
            return None
        if beam.waist:
            return np.full(len(frequency_hz), beam.waist)
        return (beam.waist_wavelengths or 0.0) * SPEED_OF_LIGHT / frequency_hz

    def require_sound(
        self,
        frequency_hz: Real,
        instruments: Mapping[str, Instrument],
        stated: BeamSpec | None = None,
        size: float | None = None,
    ) -> None:
        """Check this section against the config's sweep, instruments, beam and sample's size."""
        if any(each.resource == SIMULATED for each in instruments.values()):
            for layer in self.layers:
                layer.require_known(frequency_hz)
        try:
            require_few_layers(self.layers, len(frequency_hz))
        except ValueError as error:
            raise Misplaced(str(error), "simulation", "layers") from None
        try:
            if self.beam:
                self.beam.at(frequency_hz)
        except Misplaced as error:
            raise Misplaced(str(error), "simulation", *error.place) from None
        for key in ("tilt", "size"):
            if getattr(self, key) and not self.true_beam(stated):
                raise Misplaced(
                    f"a plane wave cannot show the sample's {key}; add a beam, such as "
                    "beam: {waist: 45 mm}, or remove this key",
                    "simulation",
                    key,
                )
        for i, change in enumerate(self.changes):
            layers = self.layers[change.layer - 1 : change.layer]
            if not any("eps" in each.model_fields_set for each in layers):
                fault = f"layer {change.layer} has no eps to change; name a layer that states one"
                raise Misplaced(fault, "simulation", "changes", i)
        self._require_effects_act(self.true_beam(stated), self.size or size)
        for i, each in enumerate(self.faults):
            if each.instrument not in instruments:
                hint = suggestion(each.instrument, list(instruments))
                raise Misplaced(f"no such instrument; {hint}", "simulation", "faults", i)

    def _require_effects_act(self, beam: BeamSpec | None, size: float | None) -> None:
        def refuse(key: str, fault: str) -> NoReturn:
            raise Misplaced(fault, "simulation", key)

        needs_real = "only a real bench has this; add simulation.bench: real, or remove this key"
        if self.bench == "real" and not beam:
            refuse(
                "beam",
                "real horns send no plane wave; write {waist: 45 mm} for lenses or {distance: "
                "600 mm} for plain horns, or write simulation.bench: ideal",
            )
        for key, (usual, highest) in _LEVELS.items():
            if (level := getattr(self, key)) is None:
                continue
            if self.bench == "ideal":
                refuse(key, needs_real)
            if level > highest:
                refuse(
                    key,
                    f"{level:g} dB is too strong, because the limit is {highest} dB. Write it "
                    f"like {usual} dB, or none to switch it off",
                )
        if self.screen and self.bench == "ideal" and not (beam and beam.distance):
            refuse("screen", needs_real)
        if self.screen and not size:
            refuse("screen", "the screen's opening has the sample's size; add sample.size")
