"""The schema of one entry of a stack, of any kind."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidatorFunctionWrapHandler,
    create_model,
    model_serializer,
    model_validator,
)

from labctl.arrays import Real
from labctl.data import limits
from labctl.data.schemas.adl import Adl
from labctl.data.schemas.documents import Misplaced, Place, Section, plain_key
from labctl.data.schemas.lattice import Lattice
from labctl.data.schemas.law_entries import Diagonal, LawEntry, Scalar
from labctl.data.schemas.open_values import OpenValue, with_text, written_in
from labctl.data.schemas.sheet_entries import (
    CircuitSheet,
    NonlocalKey,
    Patches,
    Susceptibilities,
    stated_medium,
    wire_axis,
)
from labctl.data.stored_result import NamedResult
from labctl.data.units import Angle, Thickness
from labctl.extraction.models import MODELS
from labctl.extraction.structures import ImpedanceModel
from labctl.physics.medium import Medium
from labctl.physics.sheets import Nonlocal
from labctl.physics.stack import Layer, Part, Turned

_VACUUM = (LawEntry.model_validate({"inf": 1}),) * 3
_STRUCTURES = ("sheet", "patches", "adl", "lattice")
# The keys that may stand beside each kind's own, and beside `rotation`.
_COMPANIONS = {
    **dict.fromkeys(_STRUCTURES, ()),
    "metasurface": ("nonlocal", "beta"),
    "result": ("thickness",),
    "matrix": ("thickness", "nonlocal", "beta"),
}


_Six = Field(min_length=6, max_length=6)
Matrix = Annotated[tuple[Annotated[tuple[Scalar, ...], _Six], ...], _Six]


# Each model's parameters off the diagonal of M are keys of a layer, under their own names.
_COUPLINGS = {
    each.name: each
    for model in MODELS.values()
    for each in model.declared
    if not (each.is_diagonal or model.is_sheet)
}
if TYPE_CHECKING:
    _Couplings = Section
else:
    _Couplings = create_model(
        "Couplings", __base__=NonlocalKey, **dict.fromkeys(_COUPLINGS, (Scalar, LawEntry()))
    )


def _plain_name(name: str) -> str:
    """A name becomes part of the names of columns."""
    if not re.fullmatch(r"\w[\w .-]{0,39}", name := name.strip()):
        raise ValueError("a layer's name has up to 40 letters, digits, spaces, dots and dashes")
    return name


@dataclass(frozen=True)
class _Open:
    """What a layer's fields cannot hold, since they have the centre of each open value."""

    values: tuple[OpenValue, ...] = ()
    written: Mapping[str, Any] = field(default_factory=dict)  # the keys that state them
    inherited: frozenset[str] = frozenset()  # the keys that `like` gave


def _with_number(held: Any, place: Place, part: str, number: Any) -> Any:
    """Return a copy of a validated value with another number at a place, as that was written."""
    if isinstance(held, tuple):
        if not place or isinstance(place[0], str):  # one value was written for all
            first = _with_number(held[0], place, part, number)
            return (first,) * len(held)
        i = place[0]
        return (*held[:i], _with_number(held[i], place[1:], part, number), *held[i + 1 :])
    if isinstance(held, Section):
        key = str(place[0]) if place else "inf"  # a constant is held as a law
        inner = _with_number(getattr(held, key), place[1:], part, number)
        return held.model_copy(update={key: inner})
    if not part:
        return number
    return number + 1j * held.imag if part == "re" else held.real + 1j * number


class StackPart(_Couplings):
    """An entry is a layer of a stated or extracted material, or a structure with its own keys."""

    _open: _Open = PrivateAttr(_Open())

    name: Annotated[str, AfterValidator(_plain_name)] | None = None
    like: str | None = None  # the name of the layer whose other values this one shares
    thickness: Thickness | None = None  # once validated, None only where there is none
    rotation: Angle = 0.0  # about the normal, from x toward y
    eps: Diagonal = _VACUUM
    mu: Diagonal = _VACUUM
    beta: Scalar | None = None  # of wires along the axis that `nonlocal` names
    matrix: Matrix | None = None
    result: NamedResult | None = None
    sheet: CircuitSheet | None = None
    patches: Patches | None = None
    metasurface: Susceptibilities | None = None
    adl: Adl | None = None
    lattice: Lattice | None = None

    @model_validator(mode="before")
    @classmethod
    def _metal_is_a_short(cls, given: Any) -> Any:
        is_metal = isinstance(given, str) and given.lower() == "metal"
        return {"sheet": {"resistance": 0}} if is_metal else given

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        return self if self.like else self._as_one_kind()

    @model_validator(mode="wrap")
    @classmethod
    def _reads_open_values(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(given, dict):
            return handler(given)
        found, centred = list(written_in(given, ("eps", "mu", *_COUPLINGS))), given
        if len(found) > limits.MAX_OPEN_VALUES:
            raise ValueError(f"at most {limits.MAX_OPEN_VALUES} values may be other than exact")
        for each in found:
            centred = with_text(centred, each.place, each.centre)
        for each in found:
            for end in each.ends:
                handler(with_text(centred, each.place, end))
        part = handler(centred)
        if found:
            keys = {each.place[0] for each in found}
            written = {plain_key(key): x for key, x in given.items() if plain_key(key) in keys}
            part._open = _Open(tuple(value for each in found for value in each.values), written)
        return part

    @model_serializer(mode="wrap")
    def _as_written(self, handler: SerializerFunctionWrapHandler) -> Any:
        written, inherited = self._open.written, self._open.inherited
        return {k: written.get(k, x) for k, x in handler(self).items() if k not in inherited}

    @property
    def open_values(self) -> tuple[OpenValue, ...]:
        """The values that are not exact, with those that it shares. The fields hold the centres."""
        return self._open.values

    @property
    def own_values(self) -> tuple[OpenValue, ...]:
        """The open values that this layer states itself."""
        return tuple(x for x in self.open_values if x.place[0] not in self._open.inherited)

    def named(self, name: str, like: "StackPart | None") -> Self:
        """Return the layer with a name on its open values, and with what it shares with `like`."""
        values = tuple(replace(each, layer=name) for each in self.own_values)
        shared: set[str] = set()
        if like:
            stated = self.model_fields_set - self._open.inherited
            shared = like.model_fields_set - stated - {"name", "like"}
            values += tuple(each for each in like.open_values if each.place[0] in shared)
        part = self.model_copy(update={key: getattr(like, key) for key in shared})
        part._open = _Open(values, self._open.written, frozenset(shared))
        return part._as_one_kind() if like else part

    def with_numbers(self, numbers: Mapping[OpenValue, Any]) -> Self:
        """Return the layer with these numbers for its open values. They are not checked."""
        part = self
        for each in self.open_values:
            if each in numbers:
                part = _with_number(part, each.place, each.part, numbers[each])
        if part is not self and part._structure:
            object.__setattr__(part, "thickness", part._structure.thickness or None)
        return part

    def takes_arrays(self, value: OpenValue) -> bool:
        """Tell whether a value's number may be an array, with one entry for each frequency."""
        if value.place[0] in ("eps", "mu", *_COUPLINGS):
            return value.key in (value.place[0], "inf", "conductivity")
        return value.place[0] in ("thickness", "sheet")

    @property
    def is_possible(self) -> bool:
        """Whether a structure can be built with the numbers that `with_numbers` gave it."""
        try:
            if structure := self._structure:
                structure.model_validate(structure.model_dump(exclude_unset=True))
        except ValueError:
            return False
        return True

    def _as_one_kind(self) -> Self:
        stated = self.model_fields_set - {"rotation", "name", "like"}
        for kind in sorted(stated & set(_COMPANIONS)):
            if others := stated - {kind, *_COMPANIONS[kind]}:
                raise Misplaced(
                    f"{kind} stands in an entry of its own; remove this, or start a layer with '-'",
                    min(others),
                )
        if len(given := stated & {"nonlocal", "beta"}) == 1:
            raise Misplaced("nonlocal and beta go together, like nonlocal: x, beta: 1", *given)
        thickness = self.thickness
        if self._structure:
            thickness = self._structure.thickness
        elif self.result and isinstance(self.result.model, ImpedanceModel):
            if thickness:
                raise Misplaced("this result is a sheet, which has none; remove it", "thickness")
        elif self.result and self.result.model.is_sheet:
            thickness = thickness or self.result.thickness
        elif not (thickness := thickness or (self.result.thickness if self.result else None)):
            raise Misplaced("this is missing; add it", "thickness")
        if self.result and thickness and (fault := self.result.thickness_fault(thickness)):
            raise Misplaced(fault, "thickness")
        # Not counted as stated, so the entry is saved as it was written.
        object.__setattr__(self, "thickness", thickness or None)
        if self.result and "rotation" not in self.model_fields_set:
            object.__setattr__(self, "rotation", self.result.axes)
        return self

    @property
    def _structure(self) -> CircuitSheet | Patches | Susceptibilities | Adl | Lattice | None:
        return self.sheet or self.patches or self.metasurface or self.adl or self.lattice

    @property
    def terms(self) -> int:
        """The count of the causal terms in all of its laws."""
        couplings = (getattr(self, name) for name in _COUPLINGS)
        laws = chain(self.eps, self.mu, couplings, *(self.matrix or ()))
        if self.metasurface:
            laws = chain(self.metasurface.laws)
        return sum(len(law.lorentz) + len(law.debye) + len(law.drude) for law in laws)

    def require_known(self, frequency_hz: Real) -> None:
        """Refuse where an extracted result is not valid, as solving the part would later."""
        if self.result:
            self.result.require_known(frequency_hz)

    def at(self, frequency_hz: Real) -> Part:
        part: Part
        thickness = 0.0 if self.thickness is None else self.thickness
        if self._structure:
            part = self._structure.at(frequency_hz)
        elif self.result:
            part = self.result.at(frequency_hz, thickness)
        else:
            part = Layer(self.medium(frequency_hz), thickness)
        if self.beta and (axis := wire_axis(self)):
            part = Nonlocal(part, axis, self.beta.briefly(frequency_hz))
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
        return stated_medium(self, (self.eps, self.mu), _COUPLINGS.values(), frequency_hz)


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
