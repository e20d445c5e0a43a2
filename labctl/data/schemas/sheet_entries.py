"""The schema of a stack's entries of no thickness: sheets, patch arrays and metasurfaces."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, create_model, model_validator

from labctl.arrays import Complex, Real
from labctl.data.schemas.adl import WIDEST_GAP, Dielectric
from labctl.data.schemas.documents import Lower, Misplaced, Section
from labctl.data.schemas.law_entries import LawEntry, Scalar, for_each_axis
from labctl.data.units import LENGTH, RESISTANCE, Dimension, Length, Thickness, parse_complex
from labctl.errors import InputError
from labctl.extraction.models import BIANISOTROPIC_METASURFACE, MODELS, Model, ModelParameter
from labctl.extraction.structures import with_beta
from labctl.physics.adl_sums import NARROWEST_GAP
from labctl.physics.incidence import SPEED_OF_LIGHT, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.sheets import Metasurface, PatchArray, TensorSheet
from labctl.physics.stack import Part, Sheet

INDUCTANCE = Dimension(
    "inductance", "3.1 nH", {"H": "1", "µH": "1e-6", "uH": "1e-6", "nH": "1e-9", "pH": "1e-12"}
)
CAPACITANCE = Dimension(
    "capacitance", "0.1 pF", {"F": "1", "nF": "1e-9", "pF": "1e-12", "fF": "1e-15"}
)

Ohms = Annotated[float, BeforeValidator(RESISTANCE.parse), Field(ge=0)]  # per square
Inductance = Annotated[
    float, BeforeValidator(INDUCTANCE.parse), PlainSerializer(INDUCTANCE.write), Field(gt=0)
]
Capacitance = Annotated[
    float, BeforeValidator(CAPACITANCE.parse), PlainSerializer(CAPACITANCE.write), Field(gt=0)
]


_MOST_SUSCEPTIBILITY = 30  # k0·χ; a constant beyond it was probably meant in millimetres

# The key `nonlocal`, of a dataset and of a stack's entry. Python reserves that word.
if TYPE_CHECKING:
    NonlocalKey = Section
else:
    NonlocalKey = create_model(
        "NonlocalKey",
        __base__=Section,
        **{"nonlocal": (Annotated[Literal["x", "y"], Lower] | None, None)},
    )


def wire_axis(section: Section) -> str | None:
    """Return the value of a section's key `nonlocal`."""
    return getattr(section, "nonlocal", None)


def wired_model(section: Section, name: str | None) -> Model | None:
    """Return the model of that name, with β if the section's key `nonlocal` asks for it."""
    try:
        return with_beta(MODELS.get(name or ""), wire_axis(section))
    except InputError as fault:
        raise Misplaced(str(fault), "nonlocal") from None


class Circuit(Section):
    """A circuit is a sheet's impedance. An element that is not named is not there."""

    resistance: Ohms | None = None
    inductance: Inductance | None = None
    capacitance: Capacitance | None = None
    circuit: Annotated[
        Literal["series", "parallel"], BeforeValidator(lambda given: str(given).lower())
    ] = "series"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.model_fields_set - {"circuit"}:
            raise ValueError("give a resistance, an inductance or a capacitance")
        return self

    def impedance(self, frequency_hz: Real) -> Complex:
        s = 2j * np.pi * frequency_hz
        elements = [
            *([np.full_like(s, self.resistance)] if self.resistance is not None else []),
            *([s * self.inductance] if self.inductance is not None else []),
            *([1 / (s * self.capacitance)] if self.capacitance is not None else []),
        ]
        if self.circuit == "series":
            return np.asarray(sum(elements))
        with np.errstate(all="ignore"):
            return np.where(elements[0] == 0, 0, 1 / sum(1 / z for z in elements))


class CircuitSheet(Circuit):
    """A sheet has one circuit for every direction, or one for each axis that conducts."""

    x: Circuit | None = None
    y: Circuit | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.x or self.y) and (rest := self.model_fields_set - {"x", "y"}):
            raise Misplaced("with x or y, this belongs inside them", min(rest))
        return self

    @property
    def thickness(self) -> float:
        return 0.0

    def at(self, frequency_hz: Real) -> Part:
        if not self.x and not self.y:
            return Sheet(self.impedance(frequency_hz))
        x, y = (axis.impedance(frequency_hz) if axis else None for axis in (self.x, self.y))
        return TensorSheet(x, y)

    def warnings(self, frequency_hz: Real) -> list[str]:
        return []


class Patches(Section):
    """Square patches on a square grid."""

    period: Thickness
    size: Thickness
    resistance: Ohms = 0.0
    eps: Dielectric = 1 + 0j

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.size > (1 - NARROWEST_GAP) * self.period:
            raise Misplaced("must be below the period; patches that touch are a sheet", "size")
        if self.size < NARROWEST_GAP * self.period:
            raise Misplaced(f"is under {NARROWEST_GAP:g} of the period; check the units", "size")
        return self

    @property
    def thickness(self) -> float:
        return 0.0

    def at(self, frequency_hz: Real) -> Part:
        return PatchArray(self.period, self.size, self.resistance, self.eps)

    def warnings(self, frequency_hz: Real) -> list[str]:
        found, limit_hz = [], SPEED_OF_LIGHT / (2 * self.period * self.eps.real**0.5)
        if frequency_hz.max() > limit_hz:
            found.append(
                f"Above {limit_hz / 1e9:.3g} GHz the period is over half a wavelength, where the "
                "patches' circuit is only a rough guide and knows nothing of grating lobes."
            )
        if self.size < (1 - WIDEST_GAP) * self.period:
            found.append(
                "The gaps are over half the period, where the patches' circuit lacks their "
                "inductance. Make the patches larger."
            )
        return found


def _in_metres(given: Any) -> Any:
    """Let a constant carry a unit of length, as 2.4-0.1j mm does."""
    units = "|".join(LENGTH.units)
    if isinstance(given, str) and (match := re.fullmatch(rf"(.*?[\d.ij])\s*({units})\s*", given)):
        return parse_complex(match[1]) * LENGTH.parse(f"1 {match[2]}")
    return given


_Susceptibility = Annotated[Scalar, BeforeValidator(_in_metres)]
_Susceptibilities = Annotated[tuple[_Susceptibility, ...], BeforeValidator(for_each_axis)]

_COUPLINGS = [each for each in BIANISOTROPIC_METASURFACE.declared if not each.is_diagonal]
if TYPE_CHECKING:
    _Couplings = Section
else:
    _Couplings = create_model(
        "SurfaceCouplings",
        __base__=Section,
        **{each.name: (_Susceptibility, LawEntry()) for each in _COUPLINGS},
    )


def stated_medium(
    section: Section,
    diagonal: tuple[Sequence[LawEntry], Sequence[LawEntry]],
    couplings: Iterable[ModelParameter],
    frequency_hz: Real,
) -> Medium:
    """Return M from its electric and magnetic diagonal, and the couplings that a section states."""
    electric, magnetic = ([law.briefly(frequency_hz) for law in laws] for laws in diagonal)
    entries = dict(Medium.of(electric, magnetic).entries)
    for parameter in couplings:
        if parameter.name in section.model_fields_set:
            value = getattr(section, parameter.name).briefly(frequency_hz)
            for row, column, factor in parameter.places if value.any() else ():
                entries[row, column] = entries.get((row, column), 0) + factor * value
    return Medium(entries)


class Susceptibilities(_Couplings):
    """A metasurface's susceptibilities along x, y and z, and its couplings, in metres."""

    chi_ee: _Susceptibilities = (LawEntry(),) * 3
    chi_mm: _Susceptibilities = (LawEntry(),) * 3
    thickness: Annotated[Length, Field(ge=0)] = 0.0  # of air, with the sheet in its middle

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.model_fields_set - {"thickness"}:
            raise ValueError("give chi_ee or chi_mm, like chi_ee: [2.4 mm, 2.4 mm, 1.5 mm]")
        return self

    @property
    def laws(self) -> list[LawEntry]:
        return [*self.chi_ee, *self.chi_mm, *(getattr(self, each.name) for each in _COUPLINGS)]

    def at(self, frequency_hz: Real) -> Metasurface:
        chi = stated_medium(self, (self.chi_ee, self.chi_mm), _COUPLINGS, frequency_hz)
        return Metasurface(chi, self.thickness)

    def warnings(self, frequency_hz: Real) -> list[str]:
        found = []
        if self.at(frequency_hz).medium.has_gain().any():
            found.append(
                "This metasurface has gain. With exp(+jωt), loss is a negative imaginary part, as "
                "in 2.4-0.1j mm."
            )
        largest = max(abs(law.inf) for law in self.laws)
        if largest * wavenumber(frequency_hz).min() > _MOST_SUSCEPTIBILITY:
            found.append(
                f"A susceptibility of {largest:.3g} m reflects almost everything. A number with no "
                "unit is in metres; write millimetres like 2.4 mm."
            )
        return found
