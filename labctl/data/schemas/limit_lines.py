"""The keys `limits` and `report_at`, which datasets and configs share."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from labctl.arrays import Mask
from labctl.data.schemas.documents import Misplaced, Section, suggestion
from labctl.data.schemas.given_values import ONE_OR_SEVERAL
from labctl.data.schemas.poses import Polarization
from labctl.data.units import ANGLE, FREQUENCY, Angle, Dimension, Frequency, Theta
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
_LACKS = {
    "shielding": _NEEDS_T,
    "insertion_phase": _NEEDS_T,
    "reflection_loss": _NEEDS_R,
    "absorption": "transmission; if the sample lies on metal, add stack: {backing: metal}",
    "axial_ratio": "cross-polarized transmission; set calibration.wire_grid to true",
}
_OTHER_NAMES = {
    "insertion_loss": "shielding",
    "transmission_loss": "shielding",
    "shielding_effectiveness": "shielding",
    "return_loss": "reflection_loss",
    "absorptance": "absorption",
}
_Written = Annotated[Frequency, PlainSerializer(FREQUENCY.write)]


def _plain(quantity: object) -> str:
    return re.sub(r"[\s-]+", "_", str(quantity).strip().lower())


class LimitLine(Section):
    """A limit on one figure of the response. A key that is left out means all that was measured."""

    quantity: str
    min: float | None = None  # in the quantity's unit: dB, degrees, or a share of 1
    max: float | None = None
    start: _Written | None = None
    stop: _Written | None = None
    polarization: Polarization | None = None
    theta: Theta | None = None
    phi: Angle | None = None
    side: Literal["front", "back"] = "front"  # from which the wave arrives

    @field_validator("quantity", mode="before")
    @classmethod
    def _known(cls, given: object) -> str:
        if _plain(given) not in (known := [*KINDS, *_OTHER_NAMES]):
            raise ValueError(f"there is no quantity {given!r}; {suggestion(str(given), known)}")
        return _plain(given)

    @field_validator("min", "max", mode="before")
    @classmethod
    def _in_its_unit(cls, given: object, info: Any) -> float | None:
        name = info.data.get("quantity")
        if (kind := KINDS.get(_OTHER_NAMES.get(name, name))) is None:
            return None  # the quantity is refused
        value = _DIMENSIONS[kind.unit].parse(given)
        if kind.unit == "dB" and value < 0:
            raise ValueError(f"{kind.label} is a positive number of dB; write {-value:g} dB")
        if not kind.unit and not 0 <= value <= 1:
            raise ValueError(f"{kind.label} lies between 0 and 1; write it like 0.9 or 90 %")
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit line needs min, max or both, like min: 20 dB")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise Misplaced("this is below min; swap the two", "max")
        if self.start and self.stop and self.start > self.stop:
            raise Misplaced("this is below start; swap the two", "stop")
        return self

    @property
    def kind(self) -> str:
        """The quantity by labctl's own name, such as shielding for insertion_loss."""
        return _OTHER_NAMES.get(self.quantity, self.quantity)

    @property
    def label(self) -> str:
        """The quantity for a reader, by the name that was written."""
        return self.quantity.replace("_", " ")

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
ReportFrequencies = Annotated[
    tuple[_Written, ...],
    BeforeValidator(lambda given: re.split(r", +|;", given) if isinstance(given, str) else given),
    Field(max_length=100),
    ONE_OR_SEVERAL,
]


def band_fault(
    limits: Sequence[LimitLine], report_at: Sequence[float], start_hz: float, stop_hz: float
) -> str | None:
    """Return a message if a frequency of either key lies outside the sweep."""
    named = [(f"limits[{i}]", f) for i, x in enumerate(limits, start=1) for f in (x.start, x.stop)]
    for key, f in (*named, *(("report_at", f) for f in report_at)):
        if f and not start_hz * (1 - _SAME_FREQUENCY) <= f <= stop_hz * (1 + _SAME_FREQUENCY):
            return (
                f"{key}: {f / 1e9:g} GHz lies outside the sweep, which runs from "
                f"{start_hz / 1e9:g} to {stop_hz / 1e9:g} GHz; change it, or widen the sweep"
            )
    return None


def plan_fault(
    limits: Sequence[LimitLine],
    report_at: Sequence[float],
    start_hz: float,
    stop_hz: float,
    poses: Sequence[tuple[float, float, Mask]],
    on_metal: bool,
) -> str | None:
    """Return a message if a bench's plan cannot test one of the limits.

    Each pose has its θ, its φ and the 4×4 mask of the entries of S that are measured there.
    """
    for number, each in enumerate(limits, start=1):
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
            lack = _LACKS[each.kind]
        return f"limits[{number}]: this run does not measure {lack}"
    return band_fault(limits, report_at, start_hz, stop_hz)
