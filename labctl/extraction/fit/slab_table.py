"""A slab's entries at several poses, each worked out once and only for what it depends on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.extraction.fit.pooling import Ties
from labctl.extraction.models import Model
from labctl.measurement.observations import Observation
from labctl.physics.incidence import TE, TM, Incidence
from labctl.physics.medium import Entries, dense
from labctl.physics.network import cascade_entries
from labctl.physics.slab import is_decoupled, slab_entries

Place = tuple[int, int]
Setting = tuple[Incidence, Complex | None, Complex | None]  # the wave, and the S before and behind

_PLACES = [(i, j) for i in range(4) for j in range(4)]


@dataclass(frozen=True)
class _Pattern:
    """The pattern of a model's S at one pose, which does not depend on its values."""

    first_alike: dict[Place, Place]  # for each entry that is not always zero
    # Each polarization, or both where they couple, with the parameters that it depends on.
    parts: list[tuple[tuple[int, ...], Index]]


@dataclass(frozen=True)
class _Pose:
    wave: Incidence
    thickness: float
    pattern: _Pattern
    rows: dict[Place, int]  # among the distinct entries
    front: Entries  # the S of the known parts before the slab, or empty
    back: Entries

    def s(self, system: Entries, k0: Real, points: Index, wanted: Collection[int]) -> Entries:
        """Return the entries of the slab between its known parts, in the wanted polarizations."""
        s = slab_entries(system, k0 * self.thickness, wanted)
        s = cascade_entries(_at(self.front, points), s) if self.front else s
        return cascade_entries(s, _at(self.back, points)) if self.back else s


@dataclass(frozen=True)
class SlabTable:
    """The distinct entries of the S of a slab, with any known parts around it."""

    model: Model
    ties: Ties
    poses: list[_Pose]

    def entries(self, values: Complex, points: Index) -> Complex:
        """Return S [distinct entry, ..., trial] for `values[..., trial, parameter]`."""
        medium = self.model.medium(values)
        table = np.zeros((self.ties.count, *values.shape[:-1]), complex)
        for pose in self.poses:
            wave, used = pose.wave.take(points), {i % 2 for i, _ in pose.rows}
            wanted = [p for part, _ in pose.pattern.parts if used & set(part) for p in part]
            s = pose.s(medium.system(wave), wave.k0, points, wanted)
            for place, row in pose.rows.items():
                table[row] = s.get(place, 0)
        return table

    def changes(self, shifted: Complex, points: Index, entries: Complex) -> Complex:
        """Return the changes of S [parameter, entry, trial]. `shifted[i]` has parameter i moved."""
        medium = self.model.medium(shifted)
        changes = np.zeros((len(shifted), *entries.shape), complex)
        for pose in self.poses:
            wave = pose.wave.take(points)
            system = medium.system(wave)
            for polarizations, moved in pose.pattern.parts:
                rows = {at: row for at, row in pose.rows.items() if at[0] % 2 in polarizations}
                if rows and len(moved):
                    which = moved if len(moved) < len(shifted) else slice(None)
                    part = _part_of(system, polarizations, which)
                    s = pose.s(part, wave.k0, points, polarizations)
                    for place, row in rows.items():
                        changes[which, row] = s.get(place, 0) - entries[row]
        return changes


def slab_table(
    model: Model, observations: Sequence[Observation], settings: Sequence[Setting]
) -> SlabTable:
    """Return the slab of a model at these observations, each lit by its own wave."""
    poses: dict[object, _Pose] = {}
    numbers: dict[object, int] = {}
    entries = []
    for each, setting in zip(observations, settings, strict=True):
        if (key := (each.pose, id(each.mismatch))) not in poses:
            poses[key] = _pose(model, each, setting)
        pose = poses[key]
        for i, j in np.argwhere(each.measured).tolist():
            place = pose.pattern.first_alike.get((i, j))
            entries.append(numbers.setdefault((key, place), len(numbers)))
            if place:
                pose.rows[place] = entries[-1]
    return SlabTable(model, Ties(np.array(entries)), list(poses.values()))


def _pose(model: Model, observation: Observation, setting: Setting) -> _Pose:
    wave = setting[0]
    pattern = _pattern(model, bool(wave.sin_theta.any()), float(wave.phi))
    front, back, first, last = map(_sparse, (*setting[1:], *observation.steps))
    front, back = _in_series(first, front), _in_series(back, last)
    if front or back:  # known parts break the slab's symmetry, and may couple its polarizations
        is_coupled = any(i % 2 != j % 2 for i, j in (*front, *back))
        parts = [((TE, TM), np.arange(len(model.parameters)))] if is_coupled else pattern.parts
        pattern = _Pattern({at: at for at in _PLACES}, list(parts))
    return _Pose(wave, observation.thickness, pattern, {}, front, back)


def _in_series(front: Entries, back: Entries) -> Entries:
    return cascade_entries(front, back) if front and back else front or back


def _at(s: Entries, points: Index) -> Entries:
    return {place: np.asarray(entry)[points] for place, entry in s.items()}


def _sparse(s: Complex | None) -> Entries:
    if s is None:
        return {}
    return {(i, j): s[:, i, j] for i, j in _PLACES if i % 2 == j % 2 or s[:, i, j].any()}


def _part_of(system: Entries, polarizations: tuple[int, ...], which: Index | slice) -> Entries:
    return {
        place: value[which] if isinstance(value, np.ndarray) and value.ndim == 2 else value
        for place, value in system.items()
        if place[0] % 2 in polarizations
    }


@lru_cache(maxsize=256)
def _pattern(model: Model, is_oblique: bool, phi: float) -> _Pattern:
    """Find the pattern from a medium with no accidental symmetry, moving each parameter in turn."""
    size = len(model.parameters)
    values = 1.1 + np.sqrt(np.arange(size) + 2) + np.eye(size + 1, size, -1) + 0j
    wave = Incidence(np.ones(1), np.array([0.6 * is_oblique]), phi, is_uniform=True)
    system = model.medium(values[:, None]).system(wave)
    # The solver gives one and the same array for the entries that symmetry makes equal.
    firsts: dict[int, Place] = {}
    s = slab_entries(system, wave.k0)
    first_alike = {place: firsts.setdefault(id(entry), place) for place, entry in s.items()}
    g = np.broadcast_to(dense(system, 4), (size + 1, 1, 4, 4))[:, 0]
    depends = g[1:] != g[0]
    if not is_decoupled(system):
        return _Pattern(first_alike, [((TE, TM), np.flatnonzero(depends.any(axis=(1, 2))))])
    own = (np.flatnonzero(depends[:, p::2, p::2].any(axis=(1, 2))) for p in (TE, TM))
    return _Pattern(first_alike, list(zip([(TE,), (TM,)], own, strict=True)))
