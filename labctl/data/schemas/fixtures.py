"""A fixture holds the sample: free space, a coaxial line, a waveguide or a microstrip."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, TypeAdapter, model_validator

from labctl.data.schemas import plausible
from labctl.data.schemas.documents import Section, suggestion
from labctl.data.units import Resistance, Thickness
from labctl.physics.incidence import SPEED_OF_LIGHT

# Broad walls in inches. The number in a name is only that width, rounded.
GUIDES = {
    "2300": 23, "2100": 21, "1800": 18, "1500": 15, "1150": 11.5, "975": 9.75, "770": 7.7,
    "650": 6.5, "510": 5.1, "430": 4.3, "340": 3.4, "284": 2.84, "229": 2.29, "187": 1.872,
    "159": 1.59, "137": 1.372, "112": 1.122, "102": 1.02, "90": 0.9, "75": 0.75, "62": 0.622,
    "51": 0.51, "42": 0.42, "34": 0.34, "28": 0.28, "22": 0.224, "19": 0.188, "15": 0.148,
    "12": 0.122, "10": 0.1, "8": 0.08, "6": 0.065, "6.5": 0.065, "5": 0.051, "5.1": 0.051,
    "4": 0.043, "4.3": 0.043, "3": 0.034, "3.4": 0.034,
}  # fmt: skip
# The narrow walls that are not half of those.
_HEIGHTS = {"284": 1.34, "187": 0.872, "137": 0.622, "112": 0.497, "90": 0.4, "42": 0.17}
_INCH = 0.0254  # m


class Microstrip(Section):
    air_impedance: Resistance  # of the same strip with no substrate
    impedance: Resistance = 50.0  # of the feeding lines, to which S is referred


class Coax(Section):
    """The diameters of the inner conductor, and of the inside of the outer one."""

    inner: Thickness
    outer: Annotated[Thickness, plausible.length_up_to(plausible.MAX_GUIDE_WIDTH)]

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.inner >= self.outer:
            raise ValueError("the inner diameter must be the smaller; check both")
        return self


def _plain_or_with_diameters(given: Any) -> Any:
    """Read one or the other, so that a fault is not reported for both."""
    if isinstance(given, dict):
        return Coax.model_validate(given)
    return given if isinstance(given, Coax) else TypeAdapter(bool).validate_python(given)


class Fixture(Section):
    # The broad wall.
    waveguide: Annotated[Thickness, plausible.length_up_to(plausible.MAX_GUIDE_WIDTH)] | None = None
    height: Thickness | None = None  # the narrow wall, which matters only for an air gap
    coax: Annotated[Coax | bool, BeforeValidator(_plain_or_with_diameters)] = False
    microstrip: Microstrip | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if sum(map(bool, (self.waveguide, self.coax, self.microstrip))) > 1:
            raise ValueError("give one of waveguide, coax and microstrip")
        if self.height and self.height > (self.waveguide or 0):
            raise ValueError("height is the narrow wall of a waveguide; give the broad one too")
        return self

    @property
    def narrow_side(self) -> float:
        """Return a guide's height in metres: as stated, or as is standard for its width."""
        inches = (self.waveguide or 0.0) / _INCH
        standard = (x for name, x in _HEIGHTS.items() if abs(inches / GUIDES[name] - 1) < 0.005)
        return self.height or next(standard, inches / 2) * _INCH

    @property
    def is_free_space(self) -> bool:
        return not (self.coax or self.waveguide or self.microstrip)

    @property
    def index(self) -> float:
        """Return the refractive index of the empty fixture."""
        line = self.microstrip
        return line.air_impedance / line.impedance if line else 1.0

    @property
    def cutoff_hz(self) -> float:
        return SPEED_OF_LIGHT / (2 * self.waveguide) if self.waveguide else 0.0

    def __str__(self) -> str:
        if self.waveguide:
            return f"waveguide, {self.waveguide * 1e3:g} mm wide"
        if self.microstrip:
            return f"microstrip, {self.microstrip.air_impedance:g} Ω in air"
        return "coax" if self.coax else "free space"


def _from_name(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    name = given.lower().replace("-", "").replace(" ", "").replace("_", "")
    if name in ("freespace", "coax"):
        return {"coax": name == "coax"}
    if name.startswith("wr") and name[2:] in GUIDES:
        return {"waveguide": f"{GUIDES[name[2:]]} in"}
    if name == "microstrip":
        raise ValueError("in a dataset, write it like {microstrip: {air_impedance: 126 ohm}}")
    choices = ["free-space", "coax", "a guide such as WR-90", "{waveguide: 22.86 mm} in a dataset"]
    raise ValueError(f"{given!r} is not a known fixture; {suggestion(given, choices)}")


NamedFixture = Annotated[Fixture, BeforeValidator(_from_name)]
