"""How errors of S reach the values of fitted laws."""

import numpy as np
from numpy.polynomial.legendre import legvander

from labctl.arrays import Complex, Real, as_parts
from labctl.extraction.dispersion.curves import Curves, Laws, orthonormal
from labctl.extraction.dispersion.thresholds import SMOOTH_SHARES


class Propagation:
    """The way from errors of the equations to a covariance of the laws' numbers and values.

    The values run as re₁, im₁, re₂, im₂ and so on, at the frequencies `frequency_hz`. A term that
    was too weak to earn its price may still be there, so each parameter is also let free to gain a
    complex constant and a complex slope.
    """

    def __init__(self, curves: Curves, laws: Laws, frequency_hz: Real) -> None:
        count, (lowest, highest) = len(curves.parameters), curves.frequency_hz[[0, -1]]

        def across(f: Real) -> Real:
            return np.asarray((2 * f - lowest - highest) / (highest - lowest))

        def slopes(f: Real) -> Complex:
            x = across(f)[:, None, None]
            unseen = [shape * np.eye(count) for shape in (1j + 0 * x, x, 1j * x)]
            return np.concatenate([laws.slopes(f), *unseen], axis=-1)

        basis, numbers = orthonormal(curves.columns(slopes(curves.frequency_hz)))
        self._basis = basis.reshape(*curves.target.shape, -1)  # [frequency, row, number]
        self._values = as_parts(slopes(frequency_hz) @ numbers)
        orders = np.arange(len(SMOOTH_SHARES))
        scales = np.sqrt(np.multiply(SMOOTH_SHARES, 2 * orders + 1))
        self._modes = legvander(across(curves.frequency_hz), orders[-1]) * scales

    def of_noise(self, root: Real) -> Real:
        """Carry errors that are new at each frequency.

        `root[frequency, row, row]` is a square root of their covariance among the equations.
        """
        return self._of((root @ self._basis).reshape(-1, self._basis.shape[-1]))

    def of_smooth(self, root: Real) -> Real:
        """Carry errors, given as for `of_noise`, that change so slowly that they do not average."""
        pulls = np.tensordot(self._modes, root @ self._basis, axes=(0, 0))
        return self._of(pulls.reshape(-1, self._basis.shape[-1]))

    def of_shifts(self, changes: Real) -> Real:
        """Carry independent errors, which add `changes[error, frequency, row]` to the equations."""
        return self._of(np.tensordot(changes, self._basis))

    def root(self, covariance: Real) -> Real:
        """Return what each independent error does to the values, [frequency, 2P, error]."""
        sizes, vectors = np.linalg.eigh(covariance)
        return np.asarray(self._values @ (vectors * np.sqrt(sizes.clip(0))))

    def sd(self, covariance: Real) -> Complex:
        """Return [frequency, parameter]: the real part's deviation plus j times the other's."""
        return np.asarray(np.linalg.norm(self.root(covariance), axis=2)).view(complex)

    def _of(self, pulls: Real) -> Real:
        """Sum over independent errors, each of which moves the numbers by a row of `pulls`."""
        return np.asarray(pulls.T @ pulls)
