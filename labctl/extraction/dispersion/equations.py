"""The measured S as linear equations for the parameters, to which laws are then fitted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction.dispersion import thresholds
from labctl.extraction.dispersion.curves import Curves, Laws, smooth_errors
from labctl.extraction.fit.fitter import batches
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import Weights
from labctl.extraction.thresholds import RIPPLE, SMOOTH_COUNT


@dataclass(frozen=True)
class Equations:
    """The measured entries at some points, as linear equations near some values.

    At each frequency the weighted Jacobian is Q·R. Of the entries, only the P combinations Qᴴ can
    be changed by the parameters, so the rows of R are all that a law must fit. Entries that the
    model makes equal are pooled, as in the fit.
    """

    problem: Problem
    weights: Weights
    sd: Real  # by which each entry is weighted, laid out like `Problem.measured`
    q: Complex  # [frequency, distinct entry, parameter], and zero where there is no equation
    points: Index
    curves: Curves

    @classmethod
    def near(cls, problem: Problem, weights: Weights, values: Complex, where: Mask) -> "Equations":
        """Linearise at `values[frequency, parameter]`, at those frequencies where S is finite."""
        wanted, sd = np.flatnonzero(where), np.hypot(weights.total, thresholds.MIN_SD_OF_S)
        count, size = values.shape
        q, r = (np.zeros((count, rows, size), complex) for rows in (problem.ties.count, size))
        target, is_used = np.zeros_like(values), np.zeros(count, bool)
        for batch in batches(problem, len(wanted)):
            at = wanted[batch]
            pooled, predicted = problem.pooled(sd, at), problem.distinct(values[at], at)
            slopes = problem.slopes(values[at], at, predicted, pooled.weight).T
            left = pooled.residual(predicted).T
            is_finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(left).all(axis=1)
            at, (basis, upper) = at[is_finite], np.linalg.qr(slopes[is_finite])
            # With a positive diagonal the equations change smoothly over frequency.
            phases = np.exp(1j * np.angle(np.einsum("fii->fi", upper)))
            q[at], r[at], is_used[at] = basis * phases[:, None], upper / phases[:, :, None], True
            target[at] = np.einsum("fij,fj->fi", r[at], values[at]) + _along(q[at], left[is_finite])
        rows, f = np.concatenate([r, -1j * r], axis=1), problem.data.frequency_hz
        curves = Curves(problem.model.declared, f, rows, np.hstack([target.real, target.imag]))
        return cls(problem, weights, sd, q, problem.points, curves).only(is_used)

    def only(self, where: Mask) -> "Equations":
        """Keep the equations of those frequencies."""
        kept = np.flatnonzero(where[self.points])
        return replace(self, points=self.points[kept], curves=self.curves.take(kept))

    def projected(self, change: Complex) -> Real:
        """Give what a change of the measured entries adds to the equations, [point, row]."""
        rows = np.vstack([self._projected(change[at], at) for at in self._batches])
        return np.hstack([rows.real, rows.imag])

    def root(self, errors: Real) -> Real:
        """Give the root [point, row, row] of the covariance from independent errors of entries."""

        def covariance(at: Index) -> Complex:
            variance = self._summed(np.square(errors[at] / self.sd[at] ** 2)) / self._precision(at)
            return np.asarray(self.q[at].conj().mT @ (self.q[at] * variance[:, :, None]))

        sizes, vectors = np.linalg.eigh(np.concatenate([covariance(at) for at in self._batches]))
        root = (vectors * np.sqrt(sizes.clip(0))[:, None]) @ vectors.conj().mT
        return np.block([[root.real, -root.imag], [root.imag, root.real]])

    def unreachable(self, values: Complex) -> Real:
        """Give the residual [point, 2·entry], in deviations, that no parameter can remove."""
        problem, entries, parameters = self.problem, self.sd.shape[1], values.shape[1]
        left = np.empty((len(self.points), entries), complex)
        for batch in batches(problem, len(self.points)):
            at = self.points[batch]
            residual = problem.measured[at] - problem.predict(values[at], at)
            left[batch] = (residual - self._in_s(self._projected(residual, at), at)) / self.sd[at]
        left *= np.sqrt(entries / max(entries - parameters, 1))  # as if none were fitted
        return left.view(float)

    @cached_property
    def noise(self) -> tuple[Real, float]:
        """Give the root of the noise's covariance among the equations, and its mean variance."""
        root = self.root(np.hypot(self.weights.noise, thresholds.MIN_SD_OF_S))
        return root, float(np.mean(root**2) * root.shape[1])

    def noise_factor(self, laws: Laws) -> float:
        """Give the share of the estimated noise that the laws' residual bears out, at most 1.

        An estimate from the scatter of S counts a sharp resonance as noise. The residual does not.
        """
        freedom = laws.residual.size - laws.numbers
        most = laws.chi_squared / scipy.special.chdtri(freedom, thresholds.NOISE_CONFIDENCE)
        return min(float(np.sqrt(most / self.noise[1])), 1.0)

    def levels(self, values: Complex) -> tuple[float, float]:
        """Bound the level of slowly varying errors, from what is stated and what is ordinary."""
        count = len(self.points)
        stated = 1 + (1 - self.noise[1]) * count / SMOOTH_COUNT
        ripple = count * (RIPPLE / np.median(self.sd[self.points])) ** 2
        return max(stated, smooth_errors(self.unreachable(values), 0)[0]), float(ripple)

    def holds(self, laws: Laws) -> Mask:
        """Find the frequencies at which the laws are as near to S as an ordinary ripple allows."""
        left = self.curves.residual(laws)
        real, imaginary = np.hsplit(left, 2)
        change = real + 1j * imaginary
        in_s = [
            squared(self._in_s(change[batch], self.points[batch])).mean(axis=1)
            for batch in batches(self.problem, len(self.points))
        ]
        cost, size = (
            scipy.ndimage.uniform_filter1d(each, thresholds.LOCAL_POINTS, mode="reflect")
            for each in ((left**2).mean(axis=1), np.concatenate(in_s))
        )
        typical = max(float(np.median(cost)), 1)
        fails = cost > thresholds.MAX_LOCAL_MISFIT**2 * typical
        fails |= (size > thresholds.MAX_RIPPLE**2) & (cost > thresholds.MAX_LOCAL_MISFIT)
        # The tails of a line that the laws lack reach well beyond the points that plainly fail.
        fails = scipy.ndimage.binary_propagation(fails, mask=fails | (cost > 2 * typical))
        fails = scipy.ndimage.binary_dilation(fails, iterations=thresholds.LOCAL_POINTS)
        holds = np.zeros(len(self.sd), bool)
        holds[self.points] = ~fails
        return holds

    @property
    def _batches(self) -> list[Index]:
        """The points in parts, so that the work on many poses takes little memory."""
        return [self.points[batch] for batch in batches(self.problem, len(self.points))]

    def _summed(self, table: NDArray[Any]) -> NDArray[Any]:
        return self.problem.ties.summed(table.T).T

    def _precision(self, at: Index) -> Real:
        """Give the inverse of each pooled entry's variance, [point, distinct entry]."""
        return self._summed(self.sd[at] ** -2)

    def _projected(self, change: Complex, at: Index) -> Complex:
        """Give the change of the complex equations that a change of the entries there makes."""
        pooled = self._summed(change / self.sd[at] ** 2) / np.sqrt(self._precision(at))
        return _along(self.q[at], pooled)

    def _in_s(self, change: Complex, at: Index) -> Complex:
        """Give the change of the measured entries that goes with a change of the equations."""
        pooled = np.einsum("fei,fi->fe", self.q[at], change) / np.sqrt(self._precision(at))
        return np.asarray(pooled[:, self.problem.ties.entries])


def _along(q: Complex, pooled: Complex) -> Complex:
    """Give Qᴴ times the pooled entries, at each point."""
    return np.asarray(np.einsum("fei,fe->fi", q.conj(), pooled))
