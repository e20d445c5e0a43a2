"""The grammar of a layer's values that are not exact: `±`, a range, `free`, and a stepped range."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from labctl.arrays import Real
from labctl.data import limits
from labctl.data.schemas.documents import Misplaced, Place, plain_key
from labctl.data.schemas.law_entries import CONDUCTIVITY
from labctl.data.schemas.sheet_entries import CAPACITANCE, INDUCTANCE
from labctl.data.units import ANGLE, FREQUENCY, LENGTH, RESISTANCE, TIME, Dimension, parse_complex

_LENGTHS = "thickness period size px py wx wy sx sy spacing margin"
_LATTICE_LENGTHS = "a b d wire_radius diameter width"
# Each key's dimension, with its SI unit as the name of a quantity ends in it.
_DIMENSIONS: dict[str, tuple[Dimension, str]] = {
    **dict.fromkeys(f"{_LENGTHS} {_LATTICE_LENGTHS}".split(), (LENGTH, "m")),
    **dict.fromkeys(("f0", "fp", "gamma", "resonance"), (FREQUENCY, "hz")),
    "rotation": (ANGLE, "deg"),
    "tau": (TIME, "s"),
    "conductivity": (CONDUCTIVITY, "s_per_m"),
    "resistance": (RESISTANCE, "ohm"),
    "inductance": (INDUCTANCE, "h"),
    "capacitance": (CAPACITANCE, "f"),
}
_NO_NUMBERS = ("name", "like", "result", "layers", "cells", "circuit", "correction")
_MARK = re.compile(r"±|\+/?-|\sto\s|\sby\s|^\s*free\s*$", re.IGNORECASE)
_UNIT = re.compile(r"(?<=[\d.])\s*([^\s\d.,]+)\s*$")
_ROUNDING = 1e-9  # of a step


class Kind(Enum):
    """How a value is left open. Each is named as a message would name it."""

    TOLERANCE = "a value with ±"
    RANGE = "a range"
    LOSS = "the loss that goes with a range"  # of `eps: 3 to 5`, which states none
    FREE = "free"
    STEPS = "a range with steps"
    RANGE_WITH_TOLERANCE = "a range with ±"


@dataclass(frozen=True)
class OpenValue:
    """One real number of a layer that is not exact, in SI units and degrees.

    A free value is the exception: it is complex, and has one number at each frequency.
    """

    layer: str  # the name of the layer that states it, or else one like layer2 or front1
    place: Place  # within that layer, as it is written
    part: str  # "re" or "im" of a complex value, and otherwise empty
    kind: Kind
    centre: float  # the stated value, or the middle of a range
    sd: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0

    @property
    def key(self) -> str:
        """The innermost key, such as `resistance`."""
        return _key_of(self.place)

    @property
    def _dimension(self) -> tuple[Dimension | None, str]:
        return _DIMENSIONS.get(self.key, (None, self.part))

    @property
    def label(self) -> str:
        """Its name for a reader, such as "skin thickness"."""
        part = ", imaginary part" if self.part == "im" else ""
        return f"{self.layer} {self.parameter.replace('_', ' ')}{part}"

    @property
    def unit(self) -> tuple[str, float]:
        """The unit in which `text` writes it, with that unit's size."""
        if not (dimension := self._dimension[0]):
            return "", 1.0
        name = dimension.example.split()[1]
        return name, float(dimension.units[name])

    @property
    def parameter(self) -> str:
        """The value's keys as one word, such as `thickness`, `eps_z` or `sheet_resistance`."""
        first, *rest = self.place
        if first in ("eps", "mu") and rest and isinstance(rest[0], int):
            rest[0] = "xyz"[rest[0]]
        return "_".join(str(x + 1 if isinstance(x, int) else x) for x in (first, *rest))

    @property
    def quantity(self) -> str:
        """The parameter with its unit or its part, such as `thickness_m` or `eps_re`."""
        return "_".join(filter(None, (self.parameter, self._dimension[1])))

    @property
    def name(self) -> str:
        return f"{self.layer}_{self.quantity}"

    @property
    def count(self) -> int:
        """How many values a range with steps has."""
        return math.floor((self.high - self.low) / self.step + _ROUNDING) + 1

    @property
    def steps(self) -> Real:
        """The values of a range with steps."""
        return np.array([float(f"{self.low + i * self.step:.12g}") for i in range(self.count)])

    def text(self, number: float, digits: int = 6) -> str:
        """Return a number of this quantity as a file would state it, such as `3.24 mm`."""
        number, dimension = float(f"{number:.{digits}g}"), self._dimension[0]
        return dimension.write(number) if dimension else f"{number:.{digits}g}"


@dataclass(frozen=True)
class Written:
    """What one piece of text in the grammar says."""

    place: Place
    values: tuple[OpenValue, ...]
    centre: str  # as an exact value
    ends: tuple[str, ...] = ()  # of a range, likewise
    deviation: str = ""  # what follows the ± of a range

    def chosen(self, numbers: Mapping[str, float], digits: int) -> str:
        """Return the text for a choice within the range. The numbers are by `OpenValue.part`."""
        first = self.values[0]
        if first.part:
            centre = parse_complex(self.centre)
            real, imaginary = numbers.get("re", centre.real), numbers.get("im", centre.imag)
            text = f"{real:.{digits}g}" + (f"{imaginary:+.{digits}g}j" if imaginary else "")
        else:
            text = first.text(numbers[""], digits)
        return f"{text} ± {self.deviation}" if self.deviation else text


def _key_of(place: Place) -> str:
    return next(step for step in reversed(place) if isinstance(step, str))


def written_in(given: Any, may_be_free: Collection[str], place: Place = ()) -> Iterator[Written]:
    """Yield each value among a layer's keys, at any depth, that is not exact."""
    if isinstance(given, dict):
        for key, each in given.items():
            if plain_key(key) not in _NO_NUMBERS:
                yield from written_in(each, may_be_free, (*place, plain_key(key)))
    elif isinstance(given, list):
        for i, each in enumerate(given):
            yield from written_in(each, may_be_free, (*place, i))
    elif isinstance(given, str) and _MARK.search(given):
        try:
            if given.strip().lower() == "free":
                yield _free(place, may_be_free)
            else:
                yield _read(given, place)
        except ValueError as fault:
            raise Misplaced(str(fault), *place) from None


def with_text(given: Any, place: Place, text: str) -> Any:
    """Return a copy of a layer's keys, as a file holds them, with other text at one place."""
    if not place:
        return text
    if isinstance(given, list):
        return [with_text(x, place[1:], text) if i == place[0] else x for i, x in enumerate(given)]
    return {
        key: with_text(each, place[1:], text) if plain_key(key) == place[0] else each
        for key, each in given.items()
    }


def _free(place: Place, may_be_free: Collection[str]) -> Written:
    if place[0] not in may_be_free or _key_of(place) != place[0]:
        raise ValueError(
            "only a material's parameter, such as eps or mu, can be free at each frequency; "
            "give a range here, as LOWEST to HIGHEST"
        )
    centre = float(place[0] in ("eps", "mu"))
    return Written(place, (OpenValue("", place, "", Kind.FREE, centre),), f"{centre:g}")


def _read(text: str, place: Place) -> Written:
    dimension = _DIMENSIONS.get(_key_of(place), (None,))[0]
    body, *deviation = re.split(r"±|\+/?-", text)
    body, *step = re.split(r"\sby\s", body, flags=re.IGNORECASE)
    ends = re.split(r"\sto\s", body, flags=re.IGNORECASE)
    pieces = [each.strip() for each in (*ends, *step, *deviation)]
    is_mixed = step and (len(ends) == 1 or deviation)
    if len(deviation) > 1 or len(step) > 1 or len(ends) > 2 or is_mixed or not all(pieces):
        raise ValueError(
            f"{text!r} cannot be read; write VALUE ± DEVIATION, LOWEST to HIGHEST, or "
            "LOWEST to HIGHEST by STEP"
        )
    is_share = bool(deviation) and pieces[-1].endswith("%")
    share = parse_complex(pieces.pop()[:-1]).real / 100 if is_share else 0.0
    parse: Callable[[object], complex] = dimension.parse if dimension else parse_complex
    if dimension:
        pieces = _with_units(pieces, len(ends))
    numbers = [complex(parse(each)) for each in pieces]
    low, high = numbers[0], numbers[len(ends) - 1]
    centre = (low + high) / 2
    sd = share * abs(centre.real) if is_share else numbers[-1] if deviation else 0j
    if sd.real < 0 or sd.imag < 0:
        raise ValueError(f"the deviation in {text!r} is negative; remove its sign")
    if sd.imag and not sd.real:  # more likely a slip for 4.3-0.1j
        raise ValueError(f"{text!r} has two signs; write a loss like 4.3-0.1j ± 0.05")
    real = OpenValue("", place, "" if dimension else "re", Kind.TOLERANCE, centre.real, sd.real)
    imaginary = OpenValue("", place, "im", Kind.TOLERANCE, centre.imag, sd.imag)
    if len(ends) == 1:
        if dimension is LENGTH and 0 < centre.real <= sd.real:
            raise ValueError(f"the deviation in {text!r} is not below the value; check the units")
        return Written(place, tuple(each for each in (real, imaginary) if each.sd), pieces[0])

    if low.real > high.real:
        raise ValueError(f"this range is reversed; write {pieces[1]} to {pieces[0]}")
    if low == high:
        raise ValueError(f"this range has no width; write {pieces[0]} alone, or widen it")
    if low.real != high.real:
        real = _ranging(real, low.real, high.real)
    if low.imag != high.imag:
        imaginary = _ranging(imaginary, *sorted((low.imag, high.imag)))
    elif place[0] in ("eps", "mu") and _key_of(place) == place[0] and not (low.imag or step):
        most = max(abs(low.real), abs(high.real))
        imaginary = replace(imaginary, kind=Kind.LOSS, low=-most, high=0.0)
    if step:
        if low.imag != high.imag or numbers[2].imag:
            raise ValueError("steps change the real part alone; give both ends the same loss")
        real = _stepping(real, numbers[2].real)
    values = tuple(x for x in (real, imaginary) if x.sd or x.kind is not Kind.TOLERANCE)
    middle = dimension.write(centre.real) if dimension else str(centre).strip("()")
    # A layer may thin out to nothing, although none may be stated so.
    is_thinning = place == ("thickness",) and not low
    tolerance = deviation[0].strip() if is_share else pieces[-1] if deviation else ""
    return Written(place, values, middle, tuple(pieces[is_thinning:2]), tolerance)


def _with_units(pieces: list[str], ends: int) -> list[str]:
    """Give a number with no unit that of the next one that has a unit, or else of the last."""
    units = [match[1] if (match := _UNIT.search(each)) else "" for each in pieces]
    if ends == 2 and not units[1]:  # the lower end's is nearer than the step's
        units[1] = units[0]
    return [
        each if _UNIT.search(each) else f"{each} {next(filter(None, units[i:] + units[::-1]), '')}"
        for i, each in enumerate(pieces)
    ]


def _ranging(value: OpenValue, low: float, high: float) -> OpenValue:
    kind = Kind.RANGE_WITH_TOLERANCE if value.sd else Kind.RANGE
    return replace(value, kind=kind, low=low, high=high)


def _stepping(value: OpenValue, step: float) -> OpenValue:
    if not 0 < step <= (value.high - value.low) * (1 + _ROUNDING):
        raise ValueError("the step must be above zero, and no wider than the range")
    if (value.high - value.low) / step > limits.MAX_VARIANTS - 1 + _ROUNDING:
        raise ValueError(
            f"this range has more than {limits.MAX_VARIANTS:,} values; take a wider step"
        )
    return replace(value, kind=Kind.STEPS, step=step)
