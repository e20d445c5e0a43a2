"""Keys that say how a dataset's files depart from labctl's conventions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import Frequency, Resistance

_NUMBER = re.compile(r"[-+]?[0-9]{1,3}")
_PORT = re.compile(r"([-+]?)\s*(front|back)[\s_-]*(te|tm)?")


@dataclass(frozen=True)
class Port:
    """A port is one face of the sample in one polarization, with a sign of 1 or −1."""

    is_back: bool
    polarization: str | None
    sign: int

    @classmethod
    def named(cls, name: str) -> Self:
        if not (match := _PORT.fullmatch(name.lower().replace("−", "-"))):
            raise ValueError(f"{name!r} is not a port; write it like front TE, or -back TM")
        return cls(match[2] == "back", match[3], -1 if match[1] == "-" else 1)

    @property
    def place(self) -> int:
        """Return its index among a pose's four ports or, with no polarization, among two."""
        return (
            2 * self.is_back + (self.polarization == "tm")
            if self.polarization
            else int(self.is_back)
        )


def picked_numbers(names: Sequence[str]) -> list[int]:
    """Return the signed numbers of the file's ports, if the key `ports` gives numbers."""
    numbers = [_NUMBER.fullmatch(name.replace("−", "-").strip()) for name in names]
    return [int(each[0]) for each in numbers if each]


def ports_in(names: Sequence[str]) -> list[Port]:
    """Return the ports that the key lists. Numbers are given in labctl's own order."""
    if not (numbers := picked_numbers(names)):
        return [Port.named(name) for name in names]
    if len(numbers) != len(names) or len(numbers) not in (2, 4) or 0 in numbers:
        raise ValueError(
            "give the file's port numbers, counted from 1, for front TE, front TM, back TE and "
            "back TM, like [1, 2, 5, 6]; or two of them, for the front and the back"
        )
    if len(set(map(abs, numbers))) < len(numbers):
        raise ValueError("names a port twice; give each number once")
    waves = ("te", "tm") if len(numbers) == 4 else (None,)
    places = [(is_back, wave) for is_back in (False, True) for wave in waves]
    return [Port(*place, 1 if x > 0 else -1) for place, x in zip(places, numbers, strict=True)]


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    ports = ports_in(names)
    if len({port.polarization is None for port in ports}) != 1:
        raise ValueError("give every port a polarization, or none")
    if len({port.place for port in ports}) < len(ports):
        raise ValueError("names a port twice; list each of the file's ports once, in its order")
    return names


def _time_factor(given: Any) -> Any:
    if not (
        match := re.fullmatch(
            r"(?:exp|e\^)?\(?([-+]?)[ij][wω]t\)?",
            re.sub(r"[\s*]", "", str(given).lower()).replace("−", "-"),
        )
    ):
        raise ValueError(f"{given!r} is not a time factor; write exp(-iwt) or exp(+jwt)")
    return "exp(-iwt)" if match[1] == "-" else "exp(+jwt)"


Ports = Annotated[tuple[str, ...], AfterValidator(_distinct)]
TimeConvention = Annotated[Literal["exp(+jwt)", "exp(-iwt)"], BeforeValidator(_time_factor)]


class Flipped(Section):
    """The bands, as [from, to], in which S-parameters have the wrong sign."""

    reflection: tuple[Frequency, Frequency] | None = None
    transmission: tuple[Frequency, Frequency] | None = None

    @model_validator(mode="after")
    def _rise(self) -> Self:
        for name, band in self:
            if band and band[0] > band[1]:
                raise Misplaced("give the lower frequency first", name)
        return self


class ReferenceImpedance(Section):
    """The impedances, in ohms, between which a file's S is renormalised."""

    file: Resistance  # to which the file's S is referred, at every port
    # Of the empty fixture, at normal incidence and far above cut-off. By default it is that of
    # free space, or 50 Ω in a coaxial line.
    line: Resistance | None = None


StatedImpedance = Annotated[
    ReferenceImpedance,
    BeforeValidator(lambda x: {"file": x} if isinstance(x, str | int | float) else x),
]
