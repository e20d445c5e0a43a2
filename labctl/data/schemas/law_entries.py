"""The schema of a parameter against frequency: a constant plus causal terms."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    model_validator,
)

from labctl.arrays import Complex, Real
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.units import FREQUENCY, Dimension, Number, Time
from labctl.physics import dispersion
from labctl.physics.dispersion import Kind, Law, Term

CONDUCTIVITY = Dimension(
    "conductivity", "0.5 S/m", {"S/m": "1", "mS/m": "1e-3", "S/cm": "100", "µS/cm": "1e-4"}, 0
)

Conductivity = Annotated[float, BeforeValidator(CONDUCTIVITY.parse), Field(ge=0)]
Width = Annotated[
    float, BeforeValidator(FREQUENCY.parse), PlainSerializer(FREQUENCY.write), Field(ge=0)
]
Pole = Annotated[Width, Field(gt=0)]
_Stated = tuple[Kind, complex, tuple[float, ...]]  # a term's amplitude, and its pole in Hz


class LorentzLine(Section):
    """A Lorentz line is (strength·f² + condon·f0·f + delta·f0²) / (f0² − f² + jγf)."""

    strength: Number = 0
    condon: Number = 0
    delta: Number = 0
    f0: Pole
    gamma: Width

    @model_validator(mode="after")
    def _has_an_amplitude(self) -> Self:
        if not self.model_fields_set - {"f0", "gamma"}:
            raise Misplaced("this is missing; add it, or delta", "strength")
        return self

    def terms(self) -> list[_Stated]:
        kinds = dispersion.RING, dispersion.CONDON, dispersion.OSCILLATOR
        return [(kind, getattr(self, kind.amplitude), (self.f0, self.gamma)) for kind in kinds]


class Relaxation(Section):
    delta: Number
    f0: Pole | None = None
    tau: Time | None = None

    @model_validator(mode="after")
    def _has_one_corner(self) -> Self:
        if (self.f0 is None) == (self.tau is None):
            raise ValueError("give either tau or f0, which is 1/(2π·tau)")
        return self

    def terms(self) -> list[_Stated]:
        corner = self.f0 or 1 / (2 * math.pi * (self.tau or math.inf))
        return [(dispersion.DEBYE, self.delta, (corner,))]


class Plasma(Section):
    fp: Pole
    gamma: Width

    def terms(self) -> list[_Stated]:
        return [(dispersion.DRUDE, self.fp * self.fp, (self.gamma,))]


_OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, dict) else given)


class LawEntry(Section):
    """The keys of a law: a constant and any causal terms."""

    inf: Number = 0
    lorentz: Annotated[tuple[LorentzLine, ...], _OneOrMore] = ()
    debye: Annotated[tuple[Relaxation, ...], _OneOrMore] = ()
    drude: Annotated[tuple[Plasma, ...], _OneOrMore] = ()
    conductivity: Conductivity = 0.0

    @property
    def law(self) -> Law:
        """What the keys state, without the terms whose amplitude is zero."""
        stated: list[_Stated] = [(dispersion.CONDUCTION, self.conductivity, ())]
        for entries in (self.lorentz, self.debye, self.drude):
            stated += [term for entry in entries for term in entry.terms()]
        stated = [(dispersion.CONSTANT, self.inf, ()), *(term for term in stated if term[1])]
        terms = (Term(0, kind, dispersion.Pole(kind.poles, hz)) for kind, _, hz in stated)
        return Law(tuple(terms), np.array([amplitude for _, amplitude, _ in stated], complex))

    def at(self, frequency_hz: Real) -> Complex:
        return self.law.at(frequency_hz)[:, 0]

    @property
    def is_plainly_passive(self) -> bool:
        """Whether, as an ε or a μ, each of its terms is lossy at every frequency."""
        sizes = self.law.amplitudes[1:].tolist()
        return self.inf.imag <= 0 and all(x.real >= 0 and not x.imag for x in sizes)

    def briefly(self, frequency_hz: Real) -> Complex | complex:
        """Return the law's values, as one number if it is constant, which spares the solver."""
        # `inf` and `conductivity` may be arrays here, while many stacks are solved at once.
        value: Any = np.complex128(self.inf)
        if self.lorentz or self.debye or self.drude:
            value = value + self.model_copy(update={"inf": 0, "conductivity": 0}).at(frequency_hz)
        if np.any(self.conductivity):
            value = value + self.conductivity * LawEntry(conductivity=1).at(frequency_hz)
        return value  # type: ignore[no-any-return]


class Tabulated(LawEntry):
    """Values at given frequencies, which a program passes in place of a law."""

    _table: tuple[Real, Complex] = PrivateAttr()

    @classmethod
    def of(cls, frequency_hz: Real, values: Complex) -> Self:
        table = cls()
        table._table = frequency_hz, values
        return table

    def at(self, frequency_hz: Real) -> Complex:
        return np.asarray(np.interp(frequency_hz, *self._table))

    @property
    def is_plainly_passive(self) -> bool:
        return bool(np.all(self._table[1].imag <= 0))

    def briefly(self, frequency_hz: Real) -> Complex:
        return self.at(frequency_hz)


def _constant_as_law(given: Any) -> Any:
    return given if isinstance(given, dict | LawEntry) else {"inf": given}


def for_each_axis(given: Any) -> Any:
    if isinstance(given, list) and len(given) != 3:
        raise ValueError("give one value, or three for x, y and z")
    return given if isinstance(given, list) else [given] * 3


def _with_background(law: LawEntry) -> LawEntry:
    """Require `inf` where textbooks take it to be 1, as a silent 0 would look plausible."""
    has_delta = any(line.delta for line in law.lorentz)
    needs_one = has_delta or law.debye or law.drude or law.conductivity
    if needs_one and "inf" not in law.model_fields_set:
        raise Misplaced("this is missing; add the constant part, such as inf: 1", "inf")
    return law


Scalar = Annotated[LawEntry, BeforeValidator(_constant_as_law)]
Diagonal = Annotated[
    tuple[Annotated[Scalar, AfterValidator(_with_background)], ...], BeforeValidator(for_each_axis)
]
