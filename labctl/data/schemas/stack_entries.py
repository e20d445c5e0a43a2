"""The schema of one entry of a stack, of any kind."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, create_model, model_validator

from labctl.arrays import Real
from labctl.data import limits
from labctl.data.schemas.adl import Adl
from labctl.data.schemas.documents import Misplaced, Section
from labctl.data.schemas.lattice import Lattice
from labctl.data.schemas.law_entries import Diagonal, LawEntry, Scalar
from labctl.data.schemas.sheet_entries import CircuitSheet, Patches
from labctl.data.stored_result import NamedResult
from labctl.data.units import Angle, Thickness
from labctl.extraction.models import MODELS
from labctl.physics.medium import Medium
from labctl.physics.stack import Layer, Part, Turned

_VACUUM = (LawEntry.model_validate({"inf": 1}),) * 3
_STRUCTURES = ("sheet", "patches", "adl", "lattice")
# The keys that may stand beside each kind's own, and beside `rotation`.
_COMPANIONS = {**dict.fromkeys(_STRUCTURES, ()), "result": ("thickness",), "matrix": ("thickness",)}


_Six = Field(min_length=6, max_length=6)
Matrix = Annotated[tuple[Annotated[tuple[Scalar, ...], _Six], ...], _Six]


# Each model's parameters off the diagonal of M are keys of a layer, under their own names.
_COUPLINGS = {
    each.name: each for model in MODELS.values() for each in model.declared if not each.is_diagonal
}
if TYPE_CHECKING:
    _Couplings = Section
else:
    _Couplings = create_model(
        "Couplings", __base__=Section, **dict.fromkeys(_COUPLINGS, (Scalar, LawEntry()))
    )


class StackPart(_Couplings):
    """An entry is a layer of a stated or extracted material, or a structure with its own keys."""

    thickness: Thickness | None = None  # once validated, None only where there is none
    rotation: Angle = 0.0  # about the normal, from x toward y
    eps: Diagonal = _VACUUM
    mu: Diagonal = _VACUUM
    matrix: Matrix | None = None
    result: NamedResult | None = None
    sheet: CircuitSheet | None = None
    patches: Patches | None = None
    adl: Adl | None = None
    lattice: Lattice | None = None

    @model_validator(mode="before")
    @classmethod
    def _metal_is_a_short(cls, given: Any) -> Any:
        is_metal = isinstance(given, str) and given.lower() == "metal"
        return {"sheet": {"resistance": 0}} if is_metal else given

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        stated = self.model_fields_set - {"rotation"}
        for kind in sorted(stated & set(_COMPANIONS)):
            if others := stated - {kind, *_COMPANIONS[kind]}:
                raise Misplaced(
                    f"{kind} stands in an entry of its own; remove this, or start a layer with '-'",
                    min(others),
                )
        thickness = self.thickness
        if self._structure:
            thickness = self._structure.thickness
        elif self.result and self.result.model.is_sheet:
            if thickness:
                raise Misplaced("this result is a sheet, which has none; remove it", "thickness")
        elif not (thickness := thickness or (self.result.thickness if self.result else None)):
            raise Misplaced("this is missing; add it", "thickness")
        # Not counted as stated, so the entry is saved as it was written.
        object.__setattr__(self, "thickness", thickness or None)
        return self

    @property
    def _structure(self) -> CircuitSheet | Patches | Adl | Lattice | None:
        return self.sheet or self.patches or self.adl or self.lattice

    @property
    def terms(self) -> int:
        """The count of the causal terms in all of its laws."""
        couplings = (getattr(self, name) for name in _COUPLINGS)
        laws = chain(self.eps, self.mu, couplings, *(self.matrix or ()))
        return sum(len(law.lorentz) + len(law.debye) + len(law.drude) for law in laws)

    def require_known(self, frequency_hz: Real) -> None:
        """Refuse where an extracted result is not valid, as solving the part would later."""
        if self.result:
            self.result.require_known(frequency_hz)

    def at(self, frequency_hz: Real) -> Part:
        part: Part
        if self._structure:
            part = self._structure.at(frequency_hz)
        elif self.result:
            part = self.result.at(frequency_hz, self.thickness or 0.0)
        else:
            part = Layer(self.medium(frequency_hz), self.thickness or 0.0)
        return Turned(part, self.rotation) if self.rotation else part

    def warnings(self, frequency_hz: Real, poses: Iterable[tuple[float, float]] = ()) -> list[str]:
        """Return each reason to doubt this entry at those frequencies and poses (θ, φ)."""
        if self.lattice:
            turned = [(theta, phi - self.rotation) for theta, phi in poses]
            return self.lattice.warnings(frequency_hz, turned)
        if source := self._structure or self.result:
            return source.warnings(frequency_hz)
        is_diagonal = not (self.matrix or self.model_fields_set.intersection(_COUPLINGS))
        if is_diagonal and all(law.is_plainly_passive for law in (*self.eps, *self.mu)):
            return []
        has_gain = np.broadcast_to(self.medium(frequency_hz).has_gain(), frequency_hz.shape)
        active = frequency_hz[has_gain] / 1e9
        if not active.size:
            return []
        return [
            f"This medium has gain between {active.min():.4g} and {active.max():.4g} GHz. With "
            "exp(+jωt), loss is a negative imaginary part, as in 4.3-0.1j."
        ]

    def medium(self, frequency_hz: Real) -> Medium:
        """Return the M that the entry's laws state, before any `rotation`."""
        if self.matrix:
            rows = np.array([[law.at(frequency_hz) for law in row] for row in self.matrix])
            return Medium.from_matrix(np.moveaxis(rows, -1, 0))
        eps, mu = ([law.briefly(frequency_hz) for law in laws] for laws in (self.eps, self.mu))
        entries = dict(Medium.of(eps, mu).entries)
        for name, parameter in _COUPLINGS.items():
            if name in self.model_fields_set:
                value = getattr(self, name).briefly(frequency_hz)
                for row, column, factor in parameter.places if value.any() else ():
                    entries[row, column] = entries.get((row, column), 0) + factor * value
        return Medium(entries)


def require_few_layers(entries: Sequence[StackPart], points: int, poses: int = 1) -> None:
    """Raise `ValueError` if solving the entries would not fit in memory, or would take too long."""
    counts = {
        "layers": sum(each.adl.layers if each.adl else 1 for each in entries),
        "terms": sum(each.terms for each in entries),
        "poses": poses,
        "points": points,
    }
    for names, most in (
        (("layers", "points"), limits.MAX_LAYER_POINTS),
        (("terms", "points"), limits.MAX_TERM_POINTS),
        (("layers", "poses"), limits.MAX_LAYER_POSES),
        (("layers", "poses", "points"), limits.MAX_LAYER_POSE_POINTS),
    ):
        if math.prod(counts[name] for name in names) > most:
            raise ValueError(
                f"{' at '.join(f'{counts[name]:,} {name}' for name in names)} are too many to "
                f"solve; use fewer {' or '.join(names)}, so that their product is at most {most:,}"
            )


METAL_ENTRY = StackPart.model_validate("metal")
