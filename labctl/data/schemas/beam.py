"""The key `beam`, and the standard deviations of the bench's geometry, as users write them."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labctl.arrays import Real
from labctl.data.schemas import plausible
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import LENGTH, Angle, Dimension, Length, Thickness, plain_number
from labctl.measurement.observations import GeometryUncertainty
from labctl.physics.beam import Beam
from labctl.physics.incidence import SPEED_OF_LIGHT

# In wavelengths. A narrower Gaussian has much of its spectrum in waves that do not propagate.
MIN_WAIST = 0.5
MIN_DISTANCE = 2.0  # wavelengths between plain horns, which spread about as widely as that waist
_TOO_NARROW = "No horn focuses that tightly; give the radius at which the field falls to 1/e"
_SHARE = Dimension("share", "10 %", {"%": "0.01"})

Wavelengths = Annotated[float, BeforeValidator(plain_number), Field(ge=0)]
_LengthDeviation = Annotated[Length, Field(ge=0), plausible.length_up_to(plausible.MAX_DEVIATION)]


class BeamSpec(Section):
    """The 1/e field radius at the waist of both horns' beams, and the distance between those."""

    waist: Thickness | None = None
    waist_wavelengths: Wavelengths | None = None
    # Between the phase centres of plain horns. Lenses put both waists on the reference plane.
    distance: Annotated[Thickness, plausible.length_up_to(plausible.MAX_DISTANCE)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_section(cls, given: Any) -> Any:
        if isinstance(given, str | int | float):
            raise ValueError(
                "write the beam like {waist: 45 mm} or {waist_wavelengths: 2.5}, or for plain "
                "horns like {distance: 600 mm}"
            )
        return given

    @model_validator(mode="after")
    def _has_one_waist(self) -> Self:
        waists = (self.waist is not None) + (self.waist_wavelengths is not None)
        if waists > 1 or not (waists or self.distance):
            raise ValueError(
                "give either waist, like 45 mm, or waist_wavelengths, like 2.5; for plain horns, "
                "give their distance, like 600 mm"
            )
        if self.waist_wavelengths is not None and self.waist_wavelengths < MIN_WAIST:
            raise Misplaced(f"is under half a wavelength. {_TOO_NARROW}", "waist_wavelengths")
        if (self.waist_wavelengths or 0.0) > plausible.MAX_WAIST_WAVELENGTHS:
            raise Misplaced(
                f"is over {plausible.MAX_WAIST_WAVELENGTHS:g} wavelengths. Give the radius in "
                "wavelengths, like 2.5, or remove beam for a plane wave",
                "waist_wavelengths",
            )
        return self

    def at(self, frequency_hz: Real) -> Beam:
        """Return the beam for a band, or raise `Misplaced` if its waist cannot be meant there."""
        lowest_hz, distance = float(np.min(frequency_hz)), self.distance or 0.0
        if 0 < distance < (nearest := MIN_DISTANCE * SPEED_OF_LIGHT / lowest_hz):
            raise Misplaced(
                f"{distance * 1e3:g} mm is under {MIN_DISTANCE:g} wavelengths, which are "
                f"{nearest * 1e3:.3g} mm at {lowest_hz / 1e9:.4g} GHz. Give the gap between the "
                "horns' apertures plus the depth of both phase centres, like 600 mm",
                "beam",
                "distance",
            )
        if self.waist is None:
            return Beam(self.waist_wavelengths or 0.0, bool(self.waist_wavelengths), distance)
        if self.waist < (least := MIN_WAIST * SPEED_OF_LIGHT / lowest_hz):
            raise Misplaced(
                f"{self.waist * 1e3:g} mm is under half a wavelength, which is {least * 1e3:.3g} "
                f"mm at {lowest_hz / 1e9:.4g} GHz. {_TOO_NARROW}",
                "beam",
                "waist",
            )
        most = plausible.MAX_WAIST_WAVELENGTHS * SPEED_OF_LIGHT / lowest_hz
        if fault := plausible.length_fault(self.waist, most):
            raise Misplaced(fault, "beam", "waist")
        return Beam(self.waist, distance=distance)


def _length_or_share(text: str) -> str:
    if (_SHARE if "%" in text else LENGTH).parse(text) < 0:
        raise ValueError("a standard deviation cannot be negative")
    return text


class GeometryDeviations(Section):
    """Standard deviations of the geometry. One that is not stated counts as zero."""

    thickness: _LengthDeviation = 0.0
    position: _LengthDeviation = 0.0
    angle: Annotated[Angle, Field(ge=0), plausible.angle_up_to(90)] = 0.0
    tilt: Annotated[Angle, Field(ge=0), plausible.angle_up_to(plausible.MAX_TILT)] = 0.0
    waist: Annotated[str, BeforeValidator(str), AfterValidator(_length_or_share)] | None = None
    waist_wavelengths: Wavelengths = 0.0

    @model_validator(mode="after")
    def _has_one_waist(self) -> Self:
        if self.waist and self.waist_wavelengths:
            raise ValueError("give either waist or waist_wavelengths")
        return self

    @property
    def waist_share(self) -> float:
        """The waist's deviation as a share of 1, if it is stated in %."""
        return _SHARE.parse(self.waist) if self.waist and "%" in self.waist else 0.0

    def require_below(self, thickness: float | None) -> None:
        """Raise `Misplaced` if the deviation of the thickness is larger than the sample."""
        # A film of a few micrometres may be known no better than to its own thickness.
        if thickness and self.thickness > max(thickness, 1e-3):
            raise Misplaced(
                f"{self.thickness * 1e3:g} mm is more than the sample's thickness of "
                f"{thickness * 1e3:g} mm. Give the standard deviation, like 0.01 mm",
                "uncertainty",
                "thickness",
            )

    def of_geometry(self, beam: Beam | None, frequency_hz: Real) -> GeometryUncertainty:
        """Return them as extraction takes them, with the waist's as a share of it at mid-band."""
        share, middle_hz = 0.0, np.array((frequency_hz[0] + frequency_hz[-1]) / 2)
        if beam and self.waist and "%" in self.waist:
            share = self.waist_share
        elif beam and (self.waist or self.waist_wavelengths):
            if beam.distance:
                raise Misplaced(
                    "for plain horns, give this as a share, like waist: 10 %. The distance is then "
                    "uncertain by twice that share",
                    "uncertainty",
                    "waist" if self.waist else "waist_wavelengths",
                )
            length = self.waist_wavelengths * SPEED_OF_LIGHT / middle_hz
            share = float(
                (LENGTH.parse(self.waist) if self.waist else length) / beam.radius(middle_hz)
            )
        if share > 1:
            raise Misplaced(
                "this is more than the waist itself. Give its standard deviation, like waist: 10 %",
                "uncertainty",
                "waist" if self.waist else "waist_wavelengths",
            )
        return GeometryUncertainty(
            self.thickness, self.position, self.angle, tilt=self.tilt, waist=share
        )
