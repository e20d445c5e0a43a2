"""From the entries of a stack to the layers of the measurement model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.schemas.documents import Place, Section
from labctl.data.schemas.open_values import Kind, OpenValue
from labctl.data.schemas.stack_entries import StackPart
from labctl.data.schemas.stack_text import in_words
from labctl.data.schemas.stack_values import layer_name
from labctl.data.stored_result import StoredResult
from labctl.extraction.models import MODELS
from labctl.measurement.layers import LayerValue, Role, StatedLayer
from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.sheets import Metasurface, Nonlocal
from labctl.physics.stack import Layer, Part, Sheet, Turned

_PLACES = {each.name: each.places for model in MODELS.values() for each in model.declared}
_ROLES: dict[Kind, Role] = {
    Kind.TOLERANCE: "known",
    Kind.RANGE: "range",
    Kind.LOSS: "loss",
    Kind.FREE: "free",
}
_SMALL_SHARE, _SMALL_LENGTH = 0.01, 1e-5  # the errors whose effect a result states
_ROUNDING = 1e-8  # the deviations of a result from exact data lie below this


class StatedLayers:
    """Makes layers, of which those with one name and the same open value share that value."""

    def __init__(self) -> None:
        self._values: dict[object, LayerValue] = {}

    def of(self, entries: Sequence[StackPart], key: str) -> tuple[StatedLayer, ...]:
        """Return the layers that are listed under a key, such as `front`."""
        return tuple(self._layer(x, x.name or layer_name(key, i)) for i, x in enumerate(entries))

    def _layer(self, entry: StackPart, name: str) -> StatedLayer:
        written = {self._values.setdefault(x, _value(entry, x)): x for x in entry.open_values}
        values = [*written]
        if result := entry.result:
            for each in _deviations(result, name):
                values.append(self._values.setdefault((result.folder, each.quantity), each))
        exact = tuple(_exact(entry, name, {each.parameter[:3] for each in values}))
        at = partial(_part, entry, written, (*values, *exact))
        return StatedLayer(name, entry.thickness or 0.0, in_words(entry), tuple(values), exact, at)


def _value(entry: StackPart, value: OpenValue) -> LayerValue:
    role, places = _ROLES[value.kind], _PLACES.get(value.parameter, ())
    centre = _held(entry, value.place)
    grows, step = 0.0, 1e-6
    if value.quantity == f"{value.parameter}_m":
        thicker = entry.with_numbers({value: value.centre + step}).thickness or 0.0
        grows = round((thicker - (entry.thickness or 0.0)) / step, 6)
    width = value.high - value.low
    # A range is an even distribution, and it says nothing of the loss but its rough size.
    sd = {"known": value.sd, "range": width / np.sqrt(12), "loss": width, "free": 0.0}[role]
    names = value.layer, value.parameter, value.quantity
    return LayerValue(*names, role, centre, sd, value.low, value.high, grows, places)


def _held(held: Any, place: Place) -> complex:
    """Return the whole number, with both of its parts, that an entry holds at a place."""
    if isinstance(held, tuple):  # one value may have been written for all
        is_listed = place and isinstance(place[0], int)
        return _held(held[int(place[0])], place[1:]) if is_listed else _held(held[0], place)
    if isinstance(held, Section):  # a constant is held as a law
        return _held(getattr(held, str(place[0]) if place else "inf"), place[1:])
    return complex(held)


def _deviations(result: StoredResult, name: str) -> Iterator[LayerValue]:
    """Yield an error for each part of an earlier result, taken to be alike across the band."""
    known = result.frequency_hz[result.valid]
    for parameter, sd in zip(result.model.declared, result.sd[result.valid].T, strict=True):
        for part, size in (("re", sd.real), ("im", sd.imag)):
            if size.max() > _ROUNDING:
                names = name, parameter.name, f"{parameter.name}_{part}"
                shape = partial(_between_points, known, size)
                yield LayerValue(*names, "known", 0, 1.0, places=parameter.places, shape=shape)


def _between_points(known_hz: Real, values: Real, frequency_hz: Real) -> Real:
    return np.asarray(np.interp(frequency_hz, known_hz, values))


def _exact(entry: StackPart, name: str, opened: set[str]) -> Iterator[LayerValue]:
    """Yield a plain layer's thickness and its ε′, unless they begin as an `opened` one does."""
    if not entry.thickness or entry.adl or entry.lattice:
        return
    if "thi" not in opened:
        d = entry.thickness
        error = max(_SMALL_SHARE * d, min(_SMALL_LENGTH, d / 10))
        yield LayerValue(name, "thickness", "thickness_m", "known", d, error, grows=1.0)
    if "eps" not in opened and "eps" in entry.model_fields_set:

        def size(frequency_hz: Real) -> Real:
            return np.asarray(abs(entry.eps[0].at(frequency_hz).real))

        names = name, "eps", "eps_re"
        yield LayerValue(*names, "known", 1, _SMALL_SHARE, places=_PLACES["eps"], shape=size)


def _part(
    entry: StackPart,
    written: Mapping[LayerValue, OpenValue],
    values: Sequence[LayerValue],
    frequency_hz: Real,
    changes: Mapping[LayerValue, Any],
) -> Part:
    own = {each: changes[each] for each in values if each in changes}
    # S is not worked out for many trials at once where a law's term or a sheet's value changes.
    others = {
        x: by
        for x, by in own.items()
        if x in written and not x.places and x.parameter != "thickness"
    }
    if any(np.ndim(by) for by in others.values()):
        trials = zip(*np.broadcast_arrays(*own.values()), strict=True)
        every = (dict(zip(own, map(np.squeeze, each), strict=True)) for each in trials)
        return _Trials([_part(entry, written, values, frequency_hz, each) for each in every])
    numbers = {written[each]: written[each].centre + float(by) for each, by in others.items()}
    part = entry.with_numbers(numbers).at(frequency_hz)
    amounts = {
        each: by * each.direction * (each.shape(frequency_hz) if each.shape else 1)
        for each, by in own.items()
        if each not in others
    }
    return _plus(part, amounts) if amounts else part


def _plus(part: Part, amounts: Mapping[LayerValue, Any]) -> Part:
    """Add to a layer's thickness and to its M, or to a measured sheet's impedance."""
    if isinstance(part, Turned):
        return replace(part, part=_plus(part.part, amounts))
    if isinstance(part, Nonlocal):
        rest = {x: by for x, by in amounts.items() if x.parameter != "beta"}
        beta = part.beta + sum(by for x, by in amounts.items() if x not in rest)
        return replace(part, part=_plus(part.part, rest), beta=beta)
    if isinstance(part, Sheet):
        return Sheet(part.impedance + sum(amounts.values()))
    if not isinstance(part, Layer | Metasurface):  # a result outside its band refuses when solved
        return part
    entries, thickness = dict(part.medium.entries), part.thickness
    for value, by in amounts.items():
        if not value.places:
            thickness = thickness + by
        for row, column, factor in value.places:
            entries[row, column] = entries.get((row, column), 0) + factor * by
    return replace(part, medium=Medium(entries), thickness=thickness)


@dataclass(frozen=True)
class _Trials:
    """One part with several sets of values. Its S is [trial, frequency, 4, 4]."""

    parts: Sequence[Part]
    thickness: float = 0.0

    def s(self, wave: Incidence) -> Complex:
        return np.stack([each.s(wave) for each in self.parts])
