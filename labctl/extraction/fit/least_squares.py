"""Many small linear least-squares problems at once.

They run along the last axis, so that each step of the algebra is one pass over an array. That is
several times as quick as a call to LAPACK for each.
"""

import numpy as np

from labctl.arrays import Complex, Real

MIN_DAMPING = 1e-13
_MIN_DIAGONAL = 1e-200


class NormalEquations:
    """The normal equations for `slopes[parameter, entry, problem]`.

    The damping keeps their inverse finite at any rank.
    """

    def __init__(
        self, slopes: Complex, damping: Real | float = MIN_DAMPING, normal: Complex | None = None
    ) -> None:
        """`normal` is their `gram`, if the caller has it already. It is overwritten."""
        self._adjoint = slopes.conj()
        normal = gram(self._adjoint, slopes) if normal is None else normal
        if not np.isfinite(normal).all():
            slopes = np.where(np.isfinite(slopes), slopes, 0)
            self._adjoint = slopes.conj()
            normal = np.nan_to_num(gram(self._adjoint, slopes), posinf=0, neginf=0)
        self.slopes = slopes  # with zeros for any that are not finite
        for i, row in enumerate(normal):
            row[i] = np.maximum(row[i].real, _MIN_DIAGONAL) * (1 + damping)
        self._inverse = positive_inverse(normal)

    def step(self, residual: Complex) -> tuple[Complex, Real]:
        """Return the step [parameter, problem] for `residual[entry, problem]`, and its χ² gain."""
        pull = (self._adjoint * residual).sum(axis=1)
        step = (self._inverse * pull).sum(axis=1)
        return step, (pull.conj() * step).real.sum(axis=0)

    def response(self) -> Complex:
        """Return the matrix that takes a residual to its step, laid out like the slopes."""
        return np.asarray(np.einsum("ijt,jet->iet", self._inverse, self._adjoint))


def gram(conjugates: Complex, vectors: Complex) -> Complex:
    """Return the inner products [i, j, problem] of `vectors[i, entry, problem]`."""
    products = np.empty((len(vectors), len(vectors), vectors.shape[-1]), complex)
    for i, conjugate in enumerate(conjugates):
        np.add.reduce(conjugate * vectors[i:], axis=1, out=products[i, i:])
        np.conjugate(products[i, i + 1 :], out=products[i + 1 :, i])
    return products


def positive_inverse(matrix: Complex) -> Complex:
    """Invert positive definite matrices [i, j, problem] in place. They need no pivoting."""
    if len(matrix) == 1:
        return np.asarray(1 / matrix.real, complex)
    for k, row in enumerate(matrix):
        scale, column = 1 / row[k].real, matrix[:, k].copy()
        column[k] = matrix[:, k] = 0
        row[k] = 1
        row *= scale
        matrix -= column[:, None] * row
    return matrix


def best_match(slopes: Complex, change: Complex, damping: float = MIN_DAMPING) -> Complex:
    """Return the part of `change[entry, problem]` that a step of the parameters can mimic."""
    step, _ = NormalEquations(slopes, damping).step(change)
    return effect_of(slopes, step)


def effect_of(slopes: Complex, step: Complex) -> Complex:
    """Return the change of S [entry, problem] that `step[parameter, problem]` makes."""
    return np.asarray((slopes * step[:, None]).sum(axis=0))
