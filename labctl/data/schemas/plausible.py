"""Bounds that refuse a value that cannot be meant, such as a length in m where mm was meant.

Each lies well above real use, so that it never stands in the way of an unusual bench.
"""

from pydantic import AfterValidator

# In metres.
MAX_DISTANCE = 30.0  # an offset, a holder's length, or a sample's width
MAX_RADIUS = 10.0  # of a beam; an unfocused horn across a large chamber lights a few metres
MAX_TRAVEL = 5.0  # of a linear stage, or of the horn that is moved for a TRL line
MAX_GUIDE_WIDTH = 5.0  # the largest standard guide is 0.58 m wide
MAX_BENCH_THICKNESS = 2.5  # of what stands in a bench's holder; the tallest absorbers have 2.4 m
MAX_PLATE_THICKNESS = 0.5
MAX_DEVIATION = 1.0  # of a thickness or a position

# No waist is under half a wavelength, so any that is given in m instead of mm reaches this.
MAX_WAIST_WAVELENGTHS = 500.0
MAX_TILT = 30.0  # degrees; a sample that leans more is at another pose


def length_fault(metres: float, most: float) -> str | None:
    """Return a message if a length of either sign is beyond `most` metres."""
    if abs(metres) <= most:
        return None
    example = f"; perhaps you meant {metres:g} mm" if abs(metres) <= 1e3 * most else ""
    return f"{metres:g} m is too large, because the limit is {most:.3g} m. Check its unit{example}"


def length_up_to(most: float, unit: float = 1.0) -> AfterValidator:
    """Return a check against `most` metres, for a length that is held in `unit` metres."""

    def check(length: float) -> float:
        if fault := length_fault(length * unit, most):
            raise ValueError(fault)
        return length

    return AfterValidator(check)


def angle_up_to(most: float) -> AfterValidator:
    """Return a check that an angle of either sign is within `most` degrees."""

    def check(degrees: float) -> float:
        if abs(degrees) > most:
            raise ValueError(
                f"{degrees:g}° is too large, because the limit is {most:g}°. Write this angle in "
                "degrees, like 0.2"
            )
        return degrees

    return AfterValidator(check)
