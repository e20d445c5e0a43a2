"""The schema of artificial dielectric layers."""

from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labctl.arrays import Real
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import Length, Number, Thickness
from labctl.physics.adl import PatchStack, Slots
from labctl.physics.adl_sums import NARROWEST_GAP
from labctl.physics.incidence import SPEED_OF_LIGHT

LONGEST_PERIOD = 0.25  # wavelengths in the host; the paper checks its model up to here
WIDEST_GAP = 0.5  # periods; narrower patches are strips, whose inductance the model lacks
_ROUNDING = 1 + 1e-9
_MIN_CORRECTION = 0.9
_MAX_ASPECT = 100

T = TypeVar("T")


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _dielectric(eps: complex) -> complex:
    if eps.real < 1 or eps.imag > 0:
        raise ValueError("needs a real part of at least 1, and loss is negative: like 2.2-0.002j")
    return eps


OneOrEach = Annotated[tuple[T, ...], BeforeValidator(_listed)]
Dielectric = Annotated[Number, AfterValidator(_dielectric)]
LayerCount = Annotated[int, Field(ge=1, le=200)]


def _each(values: tuple[T, ...], count: int) -> tuple[T, ...]:
    return values * count if len(values) == 1 else values


class Adl(Section):
    """Layers of patches. wx is the width of the slots along x, so it repeats with py."""

    layers: LayerCount
    px: Thickness
    py: Thickness
    wx: OneOrEach[Thickness]
    wy: OneOrEach[Thickness]
    spacing: OneOrEach[Thickness] = ()
    sx: OneOrEach[Length] = (0.0,)
    sy: OneOrEach[Length] = (0.0,)
    correction: bool = True
    host: Dielectric = 1 + 0j
    margin: OneOrEach[Annotated[Length, Field(ge=0)]] = (0.0,)
    outside: OneOrEach[Dielectric] = (1 + 0j,)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.layers > 1 and not self.spacing:
            raise Misplaced("this is missing; add it", "spacing")
        for keys, count, what in (
            (("wx", "wy"), self.layers, "layer"),
            (("spacing", "sx", "sy"), self.layers - 1, "pair of neighbouring layers"),
            (("margin", "outside"), 2, "face"),
        ):
            for key in keys:
                if len(getattr(self, key)) not in (1, count):
                    raise Misplaced(f"give one value, or one for each {what} ({count})", key)
        for key, across in (("wx", "py"), ("wy", "px")):
            gaps, period = getattr(self, key), getattr(self, across)
            if max(gaps) > (1 - NARROWEST_GAP) * period:
                raise Misplaced(f"leaves no metal; make it less than {across}, its period", key)
            if min(gaps) < NARROWEST_GAP * period:
                raise Misplaced(f"is under {NARROWEST_GAP:g} of {across}; check the units", key)
        if max(self.px, self.py) > _MAX_ASPECT * min(self.px, self.py):
            raise Misplaced(f"differs over {_MAX_ASPECT}-fold from px; check the units", "py")
        return self

    @property
    def patches(self) -> PatchStack:
        count = self.layers
        return PatchStack(
            Slots(self.py, _each(self.wx, count), _each(self.sy, count - 1)),
            Slots(self.px, _each(self.wy, count), _each(self.sx, count - 1)),
            _each(self.spacing, count - 1),
            self.correction,
            self.host,
            (self.margin[0], self.margin[-1]),
            (self.outside[0], self.outside[-1]),
        )

    @property
    def thickness(self) -> float:
        """Return the metres from the first layer to the last, with any margins."""
        return self.patches.thickness

    def at(self, frequency_hz: Real) -> PatchStack:
        return self.patches

    def warnings(self, frequency_hz: Real) -> list[str]:
        """Return each way in which the layers lie outside the model's range."""
        patches, found = self.patches, []
        densest = max(eps.real for eps in (self.host, *self.outside))
        limit_hz = LONGEST_PERIOD * SPEED_OF_LIGHT / densest**0.5 / max(self.px, self.py)
        if frequency_hz.max() > limit_hz * _ROUNDING:
            found.append(
                f"Above {limit_hz / 1e9:.4g} GHz the patches' period is over a quarter of a "
                "wavelength in the dielectric, which is outside the model's range. Shorten it."
            )
        if max(max(self.wx) / self.py, max(self.wy) / self.px) > WIDEST_GAP * _ROUNDING:
            found.append(
                "A gap is over half its period, so the patches are narrow strips, whose "
                "inductance the model lacks. Narrow the gap."
            )
        if not self.correction and (least := patches.corrections.min()) < _MIN_CORRECTION:
            found.append(
                f"The crossing slots take up to {100 * (1 - least):.0f} % off a layer's "
                "capacitance, which is left out. Set correction: true."
            )
        if patches.susceptances.real.min() <= 0:
            found.append(
                "Close layers have gaps so unlike that the model gives one a negative "
                "capacitance. Space them further apart, or make the gaps more alike."
            )
        if self.host != 1 and not self.thickness:
            found.append("The host of a single layer fills no space. Give it a margin.")
        return found
