"""Stacks of layers and sheets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol

import numpy as np

from labctl.arrays import Complex, Mask
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, IS_CROSS_POLARIZED, Incidence
from labctl.physics.medium import Entries, Medium, Value, dense
from labctl.physics.network import cascade_entries
from labctl.physics.slab import single_pass_s, slab_entries, slab_s


class Part(Protocol):
    """A part is anything planar that can stand in a stack."""

    @property
    def thickness(self) -> float:
        """Return its thickness in metres."""

    def s(self, wave: Incidence) -> Complex:
        """Return its S on its own faces, [..., frequency, 4, 4], with empty fixture around it."""


@dataclass(frozen=True)
class Layer:
    """A layer is a homogeneous medium, `thickness` metres thick."""

    medium: Medium
    thickness: float

    def s(self, wave: Incidence) -> Complex:
        return slab_s(self.medium, self.thickness, wave)


@dataclass(frozen=True)
class SinglePass:
    """A layer as a time gate shows it, with no wave that its faces have reflected inside it."""

    medium: Medium
    thickness: float

    def s(self, wave: Incidence) -> Complex:
        return single_pass_s(self.medium, self.thickness, wave)


@dataclass(frozen=True)
class Sheet:
    """A sheet is an isotropic shunt impedance of no thickness."""

    impedance: Value  # Ω per square

    @property
    def thickness(self) -> float:
        return 0.0

    def s(self, wave: Incidence) -> Complex:
        port_admittance = np.stack([wave.cos_theta, 1 / wave.cos_theta], axis=-1)
        twice_z = 2 * np.asarray(self.impedance)[..., None] / FREE_SPACE_IMPEDANCE * port_admittance
        t = (twice_z / (twice_z + 1))[..., None] * np.eye(2, dtype=complex)
        r = t - np.eye(2)
        return np.block([[r, t], [t, r]])


@dataclass(frozen=True)
class Junction:
    """A junction is a face of no thickness that treats both polarizations alike."""

    front_reflection: float
    transmission: float
    back_reflection: float

    @classmethod
    def step(cls, ratio: float) -> "Junction":
        """Return the step into a line with `ratio` times the impedance."""
        reflection = (ratio - 1) / (ratio + 1)
        return cls(reflection, (1 - reflection**2) ** 0.5, -reflection)

    @property
    def thickness(self) -> float:
        return 0.0

    def s(self, wave: Incidence) -> Complex:
        one = [
            [self.front_reflection, self.transmission],
            [self.transmission, self.back_reflection],
        ]
        return np.tile(np.kron(one, np.eye(2, dtype=complex)), (len(wave.k0), 1, 1))


METAL = Junction(-1, 0, -1)


@dataclass(frozen=True)
class Turned:
    """A part that is turned about the normal, from x toward y."""

    part: Part
    degrees: float

    @property
    def thickness(self) -> float:
        return self.part.thickness

    def s(self, wave: Incidence) -> Complex:
        # The ports follow the plane of incidence, so turning that back is all there is to do.
        return self.part.s(replace(wave, phi=wave.phi - self.degrees))


def stack_s(parts: Sequence[Part], wave: Incidence) -> Complex:
    """Return the S, [frequency, 4, 4], of the parts in order from the front."""
    return parts[0].s(wave) if len(parts) == 1 else dense(_stack_entries(parts, wave), 4)


def write_stack_s(out: Complex, parts: Sequence[Part], wave: Incidence) -> Mask:
    """Write `stack_s` into `out`, and return at which frequencies it is finite."""
    # The entries go there with no array between, and many are one and the same.
    entries = _stack_entries(parts, wave)
    for i, j in np.ndindex(4, 4):
        out[:, i, j] = entries.get((i, j), 0)
    return np.asarray(np.isfinite(sum({id(each): each for each in entries.values()}.values())))


def _stack_entries(parts: Sequence[Part], wave: Incidence) -> Entries:
    return reduce(cascade_entries, (_entries(part, wave) for part in parts))


def _entries(part: Part, wave: Incidence) -> Entries:
    """Return a part's entries of S, without the cross-polarized ones if all of them are zero."""
    if isinstance(part, Layer):
        return slab_entries(part.medium.system(wave), wave.k0 * part.thickness)
    s = part.s(wave)
    is_coupled = s[..., IS_CROSS_POLARIZED].any()
    return {(i, j): s[..., i, j] for i, j in np.ndindex(4, 4) if is_coupled or i % 2 == j % 2}
