"""Field types that read quantities as users write them, and hold SI values."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\s\d.,]*)\s*")
_LONG_NAMES = {
    "meter": "m", "metre": "m", "millimeter": "mm", "millimetre": "mm", "micron": "um",
    "inch": "in", "inche": "in", "mil": "mil", "thou": "mil", "degree": "deg",
}  # fmt: skip


def plain_number(text: object) -> str:
    """Return the text with a decimal comma as a point, unless the comma could group thousands."""
    text = str(text).replace("−", "-")
    return text if re.search(r"[1-9],\d{3}(?!\d)", text) else re.sub(r"(?<=\d),(?=\d)", ".", text)


@dataclass(frozen=True)
class Dimension:
    """A dimension is a kind of quantity, such as length, with the units that it may have."""

    name: str
    example: str
    units: Mapping[str, str]  # each unit's size in the first; decimal, so 8.2 GHz is exact
    least_bare: float = math.inf  # from this size up, a number with no unit is in the first unit

    def parse(self, text: object) -> float:
        """Return the quantity in the first unit, or raise `ValueError` with an example."""
        match = _QUANTITY.fullmatch(plain_number(text))
        if not match:
            article = "an" if self.name[0] in "aeiou" else "a"
            raise ValueError(f"{text!r} is not {article} {self.name}; write it like {self.example}")
        number, unit = match.groups()
        if not unit and (abs(float(number)) >= self.least_bare or float(number) == 0):
            return float(number)
        sizes = {name.casefold(): size for name, size in self.units.items()}
        unit = _LONG_NAMES.get(unit.lower().removesuffix("s"), unit)
        if unit.casefold() not in sizes:
            fault = f"has the unknown unit {unit!r}" if unit else "has no unit"
            raise ValueError(
                f"{text!r} {fault}; write it like {self.example} (units: {', '.join(self.units)})"
            )
        return float(Decimal(number) * Decimal(sizes[unit.casefold()]))

    def write(self, value: float) -> str:
        """Return the value in the example's unit, so that `parse` gives the same number back."""
        unit = self.example.split()[1]
        return f"{(Decimal(repr(value)) / Decimal(self.units[unit])).normalize():f} {unit}"


LENGTH = Dimension(
    "length",
    "3.2 mm",
    {"m": "1", "cm": "1e-2", "mm": "1e-3", "µm": "1e-6", "um": "1e-6", "nm": "1e-9",
     "in": "0.0254", "mil": "2.54e-5"},
)  # fmt: skip
FREQUENCY = Dimension(
    "frequency",
    "8.2 GHz",
    {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "THz": "1e12"},
    1e6,
)
TIME = Dimension(
    "time",
    "5 ns",
    {"s": "1", "ms": "1e-3", "µs": "1e-6", "us": "1e-6", "ns": "1e-9", "ps": "1e-12"},
)
RESISTANCE = Dimension("resistance", "50 ohm", {"ohm": "1", "ohms": "1", "Ω": "1"}, 0)
ANGLE = Dimension("angle", "40 deg", {"deg": "1", "°": "1", "rad": repr(math.degrees(1))}, 0)
POWER = Dimension("power", "-10 dBm", {"dBm": "1"})


def parse_complex(text: object) -> complex:
    """Read a complex number that is written with i or j, such as 4.3-0.1j."""
    try:
        value = complex(
            re.sub(
                r"[ij]\*?([\d.]+)$", r"\1j", re.sub(r"\s", "", plain_number(text).lower())
            ).replace("i", "j")
        )
    except ValueError:
        value = complex("nan")
    if not cmath.isfinite(value):
        raise ValueError(f"{text!r} is not a number; write it like 2.1 or 4.3-0.1j")
    return value


Length = Annotated[float, BeforeValidator(LENGTH.parse), PlainSerializer(LENGTH.write)]
Frequency = Annotated[float, BeforeValidator(FREQUENCY.parse), Field(gt=0)]
Time = Annotated[float, BeforeValidator(TIME.parse), PlainSerializer(TIME.write), Field(gt=0)]
Resistance = Annotated[float, BeforeValidator(RESISTANCE.parse), Field(gt=0)]
Number = Annotated[complex, BeforeValidator(parse_complex)]
Thickness = Annotated[Length, Field(gt=0)]
Angle = Annotated[float, BeforeValidator(ANGLE.parse)]  # degrees
Theta = Annotated[Angle, Field(gt=-90, lt=90)]
