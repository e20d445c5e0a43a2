"""The schema of the air between a sample and the conductors of its line or guide."""

from typing import Annotated, Any

from pydantic import AfterValidator, model_validator

from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.schemas.fixtures import Coax, Fixture
from labctl.data.schemas.open_values import Kind, written_in
from labctl.data.units import LENGTH

_MAX_SHARE = 0.2  # of the space between the conductors; the formulas are for a thin gap


def length_and_sd(text: str) -> tuple[float, float]:
    """Return a gap and its standard deviation in metres."""
    try:
        written = next(written_in({"size": text}, ()), None)
    except Misplaced as fault:
        raise ValueError(str(fault)) from None
    if written and any(each.kind is not Kind.TOLERANCE for each in written.values):
        raise ValueError("a gap cannot be found from the data; write it like 10 ± 3 um")
    length = LENGTH.parse(written.centre if written else text)
    if length < 0:
        raise ValueError("a gap cannot be negative; write 0 for a tight fit")
    return length, sum(each.sd for each in written.values) if written else 0.0


def _checked(text: str) -> str:
    length_and_sd(text)
    return text


_Gap = Annotated[str, AfterValidator(_checked)]


class AirGap(Section):
    """The radial gaps of a coaxial line, or the one gap across a guide's narrow side."""

    inner: _Gap = "0"
    outer: _Gap = "0"
    across: _Gap = "0"

    @model_validator(mode="before")
    @classmethod
    def _one_length_is_across(cls, given: Any) -> Any:
        return {"across": _checked(given)} if isinstance(given, str) else given

    @property
    def lengths(self) -> list[tuple[float, float]]:
        """The inner gap, the outer one and that of a guide, each with its standard deviation."""
        return [length_and_sd(each) for each in (self.inner, self.outer, self.across)]

    def require_fit(self, fixture: Fixture) -> None:
        """Refuse a gap that this fixture cannot have."""
        stated = self.model_fields_set
        if fixture.waveguide:
            space, fault = fixture.narrow_side, "in a waveguide, write one length, like 50 um"
            is_misstated = stated != {"across"}
        elif isinstance(fixture.coax, Coax):
            space = (fixture.coax.outer - fixture.coax.inner) / 2
            fault = "in coax, write the radial gaps, like {inner: 10 um, outer: 10 um}"
            is_misstated = "across" in stated or not stated
        elif fixture.coax:
            raise Misplaced(
                "air_gap needs the line's diameters; write them like "
                "{coax: {inner: 3.04 mm, outer: 7 mm}}",
                "fixture",
            )
        else:
            raise Misplaced(
                f"this is for coax or a waveguide, and the fixture is {fixture}; remove it, or "
                "state the fixture",
                "air_gap",
            )
        if is_misstated:
            raise Misplaced(fault, "air_gap")
        if sum(length for length, _ in self.lengths) > _MAX_SHARE * space:
            raise Misplaced(
                f"this is over {_MAX_SHARE:.0%} of the {space * 1e3:.4g} mm between the "
                "conductors, which is too much to correct; check its unit",
                "air_gap",
            )
