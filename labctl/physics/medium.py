"""Homogeneous media, and the reduced form of Maxwell's equations in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.physics.incidence import Incidence, cos_sin

Value = Complex | complex
# A sparse matrix. An absent entry is exactly zero, which is how fast paths are recognised.
Entries = dict[tuple[int, int], Value]

_EX, _EY, _EZ, _HX, _HY, _HZ = range(6)
_ROUNDING = 1e-12
_POWER_OF_COS = (-0.5, 0.5, 0.5, -0.5)  # in each part of ψ, which gives its wave unit power


@dataclass(frozen=True)
class Medium:
    """A medium is the 6×6 matrix M that takes (E, η0·H) to (D/ε0, c·B).

    It is Cohen and Shavit (1), in relative units. Only the entries that are not zero are held, each
    a number or an array whose last axis is frequency.
    """

    entries: Mapping[tuple[int, int], Value]

    @classmethod
    def of(
        cls,
        eps: Value | Sequence[Value] = 1,
        mu: Value | Sequence[Value] = 1,
        xi0: Value = 0,
        u: Value = 0,
        kappa: Value = 0,
    ) -> "Medium":
        """Return the medium of ε and μ (one value, or a list for x, y and z) and the couplings.

        ξ0 is that of Cohen and Shavit (2); docs/methods.md gives the places of all three.
        """
        diagonal = [v for x in (eps, mu) for v in (x if isinstance(x, Sequence) else [x] * 3)]
        entries: Entries = {(i, i): value for i, value in enumerate(diagonal)}
        for coupling, places in (
            (xi0, [(_EZ, _HY)]),
            (u, [(_EX, _HY), (_HX, _EY)]),
            (kappa, [(_EX, _HX), (_EY, _HY), (_EZ, _HZ)]),
        ):
            if coupling.any() if isinstance(coupling, np.ndarray) else coupling:
                for row, column in places:
                    entries[row, column], entries[column, row] = -1j * coupling, 1j * coupling
        return cls(entries)

    @classmethod
    def from_matrix(cls, matrix: Complex) -> "Medium":
        """Return the medium of any M, [..., 6, 6]."""
        places = product(range(6), repeat=2)
        return cls(
            {(i, j): matrix[..., i, j] for i, j in places if i == j or matrix[..., i, j].any()}
        )

    def matrix(self) -> Complex:
        """Return M as an array, [..., 6, 6]."""
        return dense(self.entries, 6)

    def diagonal(self) -> Complex:
        """Return ε and then μ along x, y and z, [6, ...]."""
        return np.array(np.broadcast_arrays(*(self.entries[i, i] for i in range(6))), complex)

    def has_gain(self) -> Mask:
        """Return where (M − Mᴴ)/2j has a positive eigenvalue beyond rounding, [frequency]."""
        if all(row == column for row, column in self.entries):
            active = [x.imag > _ROUNDING * abs(x) for x in map(np.asarray, self.entries.values())]
            return np.asarray(np.any(np.broadcast_arrays(*active), axis=0))
        m = np.nan_to_num(self.matrix(), posinf=0, neginf=0)
        gain = np.linalg.eigvalsh((m - m.conj().swapaxes(-1, -2)) / 2j)[..., -1]
        return np.asarray(gain > _ROUNDING * abs(m).max(axis=(-2, -1)))

    def system(self, wave: Incidence) -> Entries:
        """Return G in dψ/dz = −jk0·G·ψ, for ψ = (V_TE, V_TM, I_TE, I_TM).

        This is the state equation of Cohen and Shavit (4), derived for any M in
        docs/derivations.md. V and I are the tangential E and h, scaled so that waves of unit power
        in the empty fixture give V = a + b and I = a − b.
        """
        turned = self._in_plane_of(wave.phi)

        # In free space it is one number, which spares most of the work on arrays.
        sin_theta: Real | float = wave.sin_theta
        is_oblique = True
        if wave.is_uniform and wave.sin_theta.size:
            is_oblique = bool(sin_theta := float(wave.sin_theta[0]))
        cos_theta = (1 - sin_theta**2) ** 0.5
        if is_oblique:
            for place, sign in (((4, 3), 1), ((3, 4), 1), ((5, 0), -1), ((0, 5), -1)):
                _add(turned, place, sign * sin_theta + 0j)
        system: Entries = {}
        for (i, j), value in _eliminate(_eliminate(turned, 4), 5).items():
            power = (_POWER_OF_COS[i] + _POWER_OF_COS[j]) * is_oblique
            # The rows for D drive I, and those for B drive V.
            system[i ^ 2, j] = value * cos_theta**power if power else value
        return system

    def _in_plane_of(self, phi: Real | float) -> Entries:
        """Return M in the order of ψ, and then Ez and hz, for the plane of incidence at φ."""
        turned: Entries = {}
        if (isinstance(phi, np.ndarray) or phi % 90) and self._is_uniaxial():
            phi = 0.0
        if not isinstance(phi, np.ndarray):
            for place, value in self.entries.items():
                for target, share in _shares(phi, *place):
                    _add(turned, target, value if share == 1 else value * share)
            return turned
        fields = _fields(*cos_sin(phi))
        for (row, column), value in self.entries.items():
            for (i, left), (j, right) in product(fields[row].items(), fields[column].items()):
                _add(turned, (i, j), value * (left * right))
        return turned

    def _is_uniaxial(self) -> bool:
        """Return whether M is diagonal and alike along x and y, so that φ changes nothing."""
        m = self.entries
        is_diagonal = all(row == column for row, column in m)
        return is_diagonal and all(np.array_equal(m[i, i], m[i + 1, i + 1]) for i in (_EX, _HX))


def dense(entries: Mapping[tuple[int, int], Value], size: int) -> Complex:
    """Return a sparse matrix as an array, [..., size, size]."""
    shape = np.broadcast_shapes(*(np.shape(value) for value in entries.values()))
    blank = np.empty if len(entries) == size**2 else np.zeros
    matrix = blank((size, size, *shape), complex)  # so that each entry is written in one piece
    for place, value in entries.items():
        matrix[place] = value
    return np.moveaxis(matrix, (0, 1), (-2, -1))


@lru_cache(maxsize=4096)
def _shares(phi: float, row: int, column: int) -> tuple[tuple[tuple[int, int], float], ...]:
    """Return where an entry of M goes in the axes of the plane of incidence, and how much of it."""
    fields = _fields(*cos_sin(phi))
    pairs = product(fields[row].items(), fields[column].items())
    return tuple(((i, j), left * right) for (i, left), (j, right) in pairs if left * right)


def _fields(cos: Any, sin: Any) -> dict[int, dict[int, Any]]:
    """Return each field's share of ψ, or its place after ψ. I is h × z, which is (hy, −hx)."""
    return {
        _EX: {0: -sin, 1: cos},
        _EY: {0: cos, 1: sin},
        _HY: {2: -sin, 3: cos},
        _HX: {2: -cos, 3: -sin},
        _EZ: {4: 1.0},
        _HZ: {5: 1.0},
    }


def _add(entries: Entries, place: tuple[int, int], value: Value) -> None:
    entries[place] = entries[place] + value if place in entries else value


def _eliminate(entries: Entries, pivot: int) -> Entries:
    """Return the Schur complement that removes one unknown."""
    rest = {place: value for place, value in entries.items() if pivot not in place}
    column = {i: v for (i, j), v in entries.items() if j == pivot != i}
    row = {j: v for (i, j), v in entries.items() if i == pivot != j}
    if column and row:
        inverse = np.reciprocal(entries[pivot, pivot] * (-1 + 0j))
        for i, left in column.items():
            factor = left * inverse
            for j, right in row.items():
                _add(rest, (i, j), factor * right)
    return rest
