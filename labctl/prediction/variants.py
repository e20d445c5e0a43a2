"""The figures of many stacks that differ only in their numbers.

The stacks are laid end to end along the frequency axis, so that the solver takes many at once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.schemas.open_values import OpenValue
from labctl.data.schemas.stack_entries import StackPart
from labctl.extraction.response import Curve, Response
from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import Incidence
from labctl.physics.stack import Layer, Part, Turned, stack_s, write_stack_s
from labctl.prediction.response import ports_of, predicted_response

Numbers = Mapping[OpenValue, Real]  # each is [variant]
Wanted = Sequence[tuple[Response, Curve]]  # curves of a prediction, each with its pose

OF_POWER = ("reflection_loss", "shielding", "absorption")
_AT_ONCE = 4096  # variants times points, so that the work stays in the processor's cache
_LEAST_POWER = 1e-23  # where a response gives a lower bound


@dataclass(frozen=True)
class _InTurn:
    """One part for each variant, where the model takes no arrays. None cannot be built."""

    parts: Sequence[Part | None]

    @property
    def thickness(self) -> Any:
        """Like that of a layer whose numbers are arrays, it is an array."""
        return np.array([each.thickness if each else 0.0 for each in self.parts])

    def waves(self, wave: Incidence) -> Iterator[tuple[Part | None, Incidence]]:
        points = np.arange(len(wave.k0)).reshape(len(self.parts), -1)
        return zip(self.parts, map(wave.take, points), strict=True)

    def s(self, wave: Incidence) -> Complex:
        return np.concatenate(
            [
                part.s(own) if part else np.full((len(own.k0), 4, 4), complex("nan"))
                for part, own in self.waves(wave)
            ]
        )


@dataclass(frozen=True)
class Variants:
    """A stack with open values, and the curves of its response that are wanted."""

    entries: Sequence[StackPart]
    frequency_hz: Real
    wanted: Wanted
    beam: Beam | None = None

    def figures(self, numbers: Numbers) -> Iterator[Real]:
        """Yield [variant, curve, frequency] for a few variants at a time, in order.

        A phase has its whole turns. A stack that cannot be built or solved gives NaN.
        """
        count = max(map(len, numbers.values()), default=1)
        size = 1 if self.beam else max(_AT_ONCE // len(self.frequency_hz), 1)
        for first in range(0, count, size):
            some = {value: each[first : first + size] for value, each in numbers.items()}
            with np.errstate(all="ignore"):
                found = self._figures(some, min(size, count - first))
            yield found

    def _figures(self, numbers: Numbers, count: int) -> Real:
        points, f = len(self.frequency_hz), np.tile(self.frequency_hz, count)
        parts = [self._part(each, numbers, count, f) for each in self.entries]
        depth = np.zeros(len(f))
        for each in parts:
            depth += np.repeat(each.thickness, len(f) // np.size(each.thickness))
        found = np.empty((len(self.wanted), len(f)))
        s = np.moveaxis(np.empty((4, 4, len(f)), complex), -1, 0)
        for _, same in groupby(enumerate(self.wanted), key=lambda each: id(each[1][0])):
            rows = [(i, curve) for i, (_, curve) in same]
            pose = self.wanted[rows[0][0]][0]
            wave = Incidence.at(f, pose.theta, pose.phi)
            if self.beam:
                s_of = partial(stack_s, parts)
                s = beam_s(s_of, self.beam, f, pose.theta, pose.phi, depth=depth[0])
            else:
                s[~write_stack_s(s, parts, wave)] = np.nan
            (whole,) = predicted_response(f, [(pose.theta, pose.phi)], s[None], 0, pose.on_metal)
            for i, curve in rows:
                if curve.kind == "insertion_phase":
                    found[i] = _whole_phase(s, curve, parts, wave, depth)
                elif curve.kind in OF_POWER:
                    found[i] = _of_power(s, curve)
                else:
                    found[i] = whole[curve.name] if np.isfinite(s).any() else np.nan
        return found.reshape(-1, count, points).swapaxes(0, 1)

    def _part(self, entry: StackPart, numbers: Numbers, count: int, tiled_hz: Real) -> Part:
        own = {value: numbers[value] for value in entry.open_values if value in numbers}
        if count > 1 and all(map(entry.takes_arrays, own)):
            points = len(self.frequency_hz)
            return entry.with_numbers({k: x.repeat(points) for k, x in own.items()}).at(tiled_hz)
        each = (entry.with_numbers({k: float(x[i]) for k, x in own.items()}) for i in range(count))
        parts = [x.at(self.frequency_hz) if not own or x.is_possible else None for x in each]
        return parts[0] if count == 1 and parts[0] else _InTurn(parts)


def _of_power(s: Complex, curve: Curve) -> Real:
    """Return a loss or the absorption. A `Response` gives the same, but too slowly for a search."""
    port, facing = ports_of(curve)

    def power(at: int) -> Real:
        both = s[:, at - at % 2 : at - at % 2 + 2, port]
        return np.asarray(np.sum(both.real**2 + both.imag**2, axis=1))

    if curve.kind == "absorption":
        return 1 - power(port) - power(facing)
    leaving = power(facing if curve.kind == "shielding" else port)
    return np.asarray(-10 * np.log10(np.maximum(leaving, _LEAST_POWER)))


def _whole_phase(
    s: Complex, curve: Curve, parts: Sequence[Part], wave: Incidence, depth: Real
) -> Real:
    """Return the insertion phase in degrees, on the turn nearest to the layers' own delay."""
    port, facing = ports_of(curve)
    wrapped = np.angle(s[:, facing, port] * np.exp(1j * wave.kz * depth))
    rough = -sum(_delay(part, wave, port % 2) for part in parts)
    return np.asarray(np.degrees(wrapped + 2 * np.pi * np.round((rough - wrapped) / (2 * np.pi))))


def _delay(part: Part | None, wave: Incidence, polarization: int) -> Real:
    """Return the phase in radians that one pass through a part takes, beyond that of air."""
    if isinstance(part, _InTurn):
        return np.concatenate([_delay(x, own, polarization) for x, own in part.waves(wave)])
    if isinstance(part, Turned):
        return _delay(part.part, replace(wave, phi=wave.phi - part.degrees), polarization)
    if not isinstance(part, Layer):
        return 0 * wave.k0
    system, p = part.medium.system(wave), polarization
    a, b = np.asarray(system[p, p + 2], complex), np.asarray(system[p + 2, p], complex)
    index = np.where((a.real < 0) & (b.real < 0), -1, 1) * np.sqrt(a * b).real
    return np.asarray((index * wave.k0 - wave.kz) * part.thickness)
