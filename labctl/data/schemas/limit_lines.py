"""The keys `limits` and `report_at`, which datasets and configs share."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from labctl.arrays import Mask
from labctl.data.schemas.documents import Lower, Misplaced, Section, suggestion
from labctl.data.schemas.given_values import ONE_OR_SEVERAL
from labctl.data.schemas.limited_quantities import (
    RESPONSE_COLUMNS,
    columns_named,
    endings_of,
    known_name,
    label_of,
    own_name,
    plain_name,
)
from labctl.data.schemas.poses import Polarization
from labctl.data.units import ANGLE, FREQUENCY, Angle, Dimension, Frequency, Theta, plain_number
from labctl.extraction.models import MODELS, NONE
from labctl.extraction.quantity import declared_quantities
from labctl.extraction.response import KINDS, Curve, Response, kinds_given

_SAME_FREQUENCY = 1e-9  # relative
_SAME_ANGLE = 1e-6  # degrees
_DIMENSIONS = {
    "dB": Dimension("level", "20 dB", {"dB": "1"}, 0),
    "°": ANGLE,
    "": Dimension("share", "90 %", {"%": "0.01"}, 0),
}
_NEEDS_T = "transmission; remove this limit"
_NEEDS_R = "reflection; that needs a calibration with the metal plate, and axes.arm unless θ = 0"
_NEEDS_CROSSED = "cross-polarized transmission; set calibration.wire_grid to true"
_LACKS = {
    "shielding": _NEEDS_T,
    "insertion_phase": _NEEDS_T,
    "reflection_loss": _NEEDS_R,
    "absorption": "transmission; if the sample lies on metal, add stack: {backing: metal}",
    "conversion_r": "cross-polarized reflection; set calibration.wire_grid to true",
}
_BAND = re.compile(
    r"\s*(.*?\d)\s*([a-zA-Z]*Hz)?\s*(?:to|\.\.|[-–])\s*(\d.*?([a-zA-Z]*Hz)?)\s*", re.I
)
_Written = Annotated[Frequency, PlainSerializer(FREQUENCY.write)]


def _dimension(kind: str) -> Dimension:
    if kind in KINDS:
        return _DIMENSIONS[KINDS[kind].unit]
    if kind.removesuffix("_sd").endswith("conductivity"):
        return Dimension("conductivity", "2 S/m", {"S/m": "1", "mS/m": "1e-3"}, 0)
    return Dimension("number", "3.66", {"%": "0.01"}, 0)


class LimitLine(Section):
    """A limit on a figure of the response, or on a column of the parameters.

    A key that is left out means all that was measured.
    """

    quantity: Annotated[str, BeforeValidator(known_name)]
    min: float | None = None  # in the quantity's unit, such as dB, degrees, or a share of 1
    max: float | None = None
    start: _Written | None = None
    stop: _Written | None = None
    polarization: Polarization | None = None
    theta: Theta | None = None
    phi: Angle | None = None
    side: Annotated[Literal["front", "back"], Lower] = "front"  # from which the wave arrives
    of: Annotated[Literal["points", "mean"], Lower] = "points"
    # The standard deviations by which a value must lie inside the limit.
    guard: Annotated[float, BeforeValidator(plain_number), Field(ge=0, le=10)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _may_name_a_column(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        meant = RESPONSE_COLUMNS.get(plain_name(given.get("quantity")), {})
        meant = {key: x for key, x in meant.items() if x != "front"}
        if "polarization" in meant and "polarization" in given:
            raise Misplaced(
                "the quantity names its polarization already; remove this", "polarization"
            )
        return given | meant

    @field_validator("min", "max", mode="before")
    @classmethod
    def _in_its_unit(cls, given: object, info: Any) -> float | None:
        if given is None or "quantity" not in info.data:  # or the quantity is refused
            return None
        name = own_name(info.data["quantity"])
        value, kind = _dimension(name).parse(given), KINDS.get(name)
        if kind and kind.unit == "dB" and value < 0:
            raise ValueError(f"{kind.label} is a positive number of dB; write {-value:g} dB")
        if kind and not kind.unit and not (least := 0 if kind.is_polarized else -1) <= value <= 1:
            raise ValueError(f"{kind.label} lies between {least} and 1; write it like 0.9 or 90 %")
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit line needs min, max or both, like min: 20 dB")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise Misplaced("this is below min; swap the two", "max")
        if self.start and self.stop and self.start > self.stop:
            raise Misplaced("this is below start; swap the two", "stop")
        side = "back" if self.side == "back" else None
        of_waves = {
            "polarization": self.polarization,
            "theta": self.theta,
            "phi": self.phi,
            "side": side,
        }
        for key in (key for key, x in of_waves.items() if x is not None):
            if not self.is_of_response:
                raise Misplaced(f"{self.label} comes from all waves together; remove this", key)
            if key == "polarization" and not KINDS[self.kind].is_polarized:
                raise Misplaced(f"{self.label} comes from both polarizations; remove this", key)
        return self

    @property
    def kind(self) -> str:
        """The quantity by labctl's own name, such as shielding for insertion_loss."""
        return own_name(self.quantity)

    @property
    def is_of_response(self) -> bool:
        """Whether it concerns R and T themselves, and not a material's parameters."""
        return self.kind in KINDS

    @property
    def needs_tm(self) -> bool:
        """Whether it cannot be tested without a wave that arrives as TM."""
        is_of_both = self.is_of_response and not KINDS[self.kind].is_polarized
        return is_of_both or self.polarization == "TM"

    @property
    def label(self) -> str:
        """The quantity for a reader, by the name that was written."""
        return label_of(self.quantity)

    @property
    def scope(self) -> str:
        """The waves for which it holds, as words to follow the label."""
        angles = {"θ": self.theta, "φ": self.phi}
        named = [f"{name} = {x:g}°" for name, x in angles.items() if x is not None]
        named += [self.polarization] if self.polarization else []
        side = " from the back" if self.side == "back" else ""
        return f"{side} for {', '.join(named)}" if named else side

    def amount(self, value: float, style: str) -> str:
        """Write a value of the quantity in that format, with its unit."""
        unit = next(iter(_dimension(self.kind).units))
        return f"{value:{style}}" + {"%": "", "deg": "°"}.get(unit, f" {unit}")

    def demand(self, band_hz: tuple[float, float]) -> str:
        """Say what the limit asks for in that band."""
        start, stop = (f"{each / 1e9:.5g}" for each in band_hz)
        sides = {"at least": self.min, "at most": self.max}
        amounts = (f"{side} {self.amount(x, 'g')}" for side, x in sides.items() if x is not None)
        where = f"at {start}" if start == stop else f"from {start} to {stop}"
        label = f"mean {self.label}" if self.of == "mean" else self.label
        text = f"{label} of {' and '.join(amounts)} {where} GHz{self.scope}"
        if not self.guard:
            return text
        deviations = "deviation" if self.guard == 1 else "deviations"
        return f"{text}, with a guard band of {self.guard:g} standard {deviations}"

    def curves_in(self, poses: Sequence[Response]) -> list[tuple[Response, Curve]]:
        """Return each curve for which the limit holds, with its pose."""
        return [
            (pose, curve)
            for pose in poses
            if self.applies_to(pose.theta, pose.phi)
            for curve in pose.curves_from(self.side).values()
            if curve.kind == self.kind and self.polarization in (None, curve.polarization)
        ]

    def applies_to(self, theta: float, phi: float) -> bool:
        """Tell whether the limit holds for the pose with these angles, in degrees."""
        turn = 0.0 if self.phi is None else (self.phi - phi + 180) % 360 - 180
        tilt = 0.0 if self.theta is None else self.theta - theta
        return abs(turn) < _SAME_ANGLE and abs(tilt) < _SAME_ANGLE


LimitLines = Annotated[
    tuple[LimitLine, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(max_length=100),
]
Reported = float | tuple[float, float]  # a frequency or a band, in Hz


def _frequency_or_band(given: Any) -> Reported:
    if isinstance(given, dict) and given.keys() == {"start", "stop"}:
        ends = [given["start"], given["stop"]]
    elif isinstance(given, list | tuple) and len(given) == 2:
        ends = list(given)
    elif match := _BAND.fullmatch(str(given)):
        ends = [f"{match[1]} {match[2] or match[4] or ''}".strip(), match[3]]
    else:
        ends = [given]
    try:
        hertz = [FREQUENCY.parse(each) for each in ends]
    except ValueError as fault:
        raise ValueError(f"{fault}, or a band like 26.5 to 40 GHz") from None
    if min(hertz) <= 0:
        raise ValueError("a frequency must be above zero")
    if hertz[0] > hertz[-1]:
        raise ValueError(f"the band {given} runs downward; write its lower end first")
    return hertz[0] if len(hertz) == 1 else (hertz[0], hertz[1])


def _written(reported: Reported) -> str:
    return " to ".join(map(FREQUENCY.write, _ends(reported)))


def _ends(reported: Reported) -> tuple[float, ...]:
    return reported if isinstance(reported, tuple) else (reported,)


def _several(given: Any) -> Any:
    if isinstance(given, str):
        return re.split(r", +|;", given)
    return [given] if isinstance(given, dict) else given


ReportFrequencies = Annotated[
    tuple[Annotated[Reported, PlainValidator(_frequency_or_band), PlainSerializer(_written)], ...],
    BeforeValidator(_several),
    Field(max_length=100),
    ONE_OR_SEVERAL,
]


def model_fault(limits: Sequence[LimitLine], model_name: str | None) -> str | None:
    """Return a message if a limit names a parameter that the named model cannot give."""
    model = MODELS.get(model_name or "")
    for number, each in enumerate(limits, start=1):
        if each.is_of_response:
            continue
        if model_name == NONE:
            fix = "name one, or remove this limit"
            return f"limits[{number}]: {each.label} comes from a material model; {fix}"
        # The models that are not mirrored also give derived values, named by the poses.
        if model and model.is_mirrored and not each.quantity.endswith("valid"):
            quantities = dict(declared_quantities(model))
            if not columns_named(each.quantity.removesuffix("_sd"), quantities):
                own = [f"{x}_{end}" for x in quantities for end in endings_of(quantities[x])]
                return (
                    f"limits[{number}]: the model {model.name} gives no {each.label}; "
                    f"{suggestion(each.quantity, own)}"
                )
    return None


def band_fault(
    limits: Sequence[LimitLine], report_at: Sequence[Reported], start_hz: float, stop_hz: float
) -> str | None:
    """Return a message if a frequency of either key lies outside the sweep."""
    named = [(f"limits[{i}]", f) for i, x in enumerate(limits, start=1) for f in (x.start, x.stop)]
    for key, f in (*named, *(("report_at", f) for x in report_at for f in _ends(x))):
        if f and not start_hz * (1 - _SAME_FREQUENCY) <= f <= stop_hz * (1 + _SAME_FREQUENCY):
            return (
                f"{key}: {f / 1e9:g} GHz lies outside the sweep, which runs from "
                f"{start_hz / 1e9:g} to {stop_hz / 1e9:g} GHz; change it, or widen the sweep"
            )
    return None


def plan_fault(
    limits: Sequence[LimitLine],
    report_at: Sequence[Reported],
    start_hz: float,
    stop_hz: float,
    poses: Sequence[tuple[float, float, Mask]],
    on_metal: bool,
) -> str | None:
    """Return a message if a bench's plan cannot test one of the limits.

    Each pose has its θ, its φ and the 4×4 mask of the entries of S that are measured there.
    """
    for number, each in enumerate(limits, start=1):
        if not each.is_of_response:
            continue
        masks = [mask for theta, phi, mask in poses if each.applies_to(theta, phi)]
        columns = [i for i, name in enumerate(("TE", "TM")) if each.polarization in (None, name)]
        given, from_front = (
            {x for mask in masks for i in columns for x in kinds_given(mask, i, on_metal, side)}
            for side in (each.side, "front")
        )
        if each.kind in given:
            continue
        if not masks:
            lack = "that pose; add it to poses"
        elif each.kind in from_front:
            lack = f"the {each.label} from the back; turn the sample over, and remove side"
        elif not from_front:
            lack = f"{each.polarization}; add it to polarizations"
        elif each.kind == "absorption" and "reflection_loss" not in given:
            lack = _NEEDS_R
        else:
            lack = _LACKS.get(each.kind, _NEEDS_CROSSED)
        return f"limits[{number}]: this run does not measure {lack}"
    return band_fault(limits, report_at, start_hz, stop_hz)
