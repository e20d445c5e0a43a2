"""The fit at each frequency to first order: how a change of S moves the fitted values."""

from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Index, Real, squared
from labctl.extraction.fit.least_squares import NormalEquations, best_match, effect_of, gram
from labctl.extraction.fit.problem import Problem

_UNBOUNDED = 1e30  # the response of a parameter that nothing depends on
_HIDDEN = 0.1  # of an entry's even share of the residual, below which it says little


class Linearised:
    """The fit's linear response to S, at one stretch of the frequencies.

    Arguments are tables over all frequencies, laid out like `Problem.measured`. What comes back has
    a row for each frequency of the stretch. `gradient[frequency, output, parameter]` leads on to
    outputs other than the parameters. The formulas are in docs/methods.md.
    """

    def __init__(
        self,
        problem: Problem,
        sd: Real,
        values: Complex,
        entries: Complex,  # the model's distinct ones, at those values
        rows: slice = slice(None),
        gradient: Complex | None = None,
    ) -> None:
        self._problem, self._rows, self._ties = problem, rows, problem.ties
        points, self._values = problem.points[rows], values[rows]
        self._precision = np.reciprocal(np.square(sd[rows].T))
        self._weight = weight = np.sqrt(self._ties.summed(self._precision))
        # From here on a pooled entry is counted in its own deviations. Each column has this share.
        self._shares = self._precision / weight[self._ties.entries]
        slopes = problem.slopes(self._values, points, entries[:, rows], weight)
        equations = NormalEquations(slopes)
        self._slopes, self._response = equations.slopes, equations.response()
        self._response.swapaxes(1, 2)[~self._slopes.any(axis=1)] = _UNBOUNDED
        self._gradient = None if gradient is None else gradient[rows]

    def deviation(self, errors: Real) -> Real:
        """Return the sd of each output's real or imaginary part, from independent errors."""
        return self._deviation(self._power, errors[self._rows].T)

    def correlation(self, variance: Real) -> Complex:
        """Return the parameters' complex correlation, [frequency, p, q], from such errors."""
        pooled = self._ties.summed(np.square(self._shares) * variance[self._rows].T)
        scaled = self._response * np.sqrt(pooled)
        products = gram(scaled.conj(), scaled).transpose(2, 1, 0)
        sizes = np.sqrt(np.einsum("tpp->tp", products).real)
        return np.asarray(products / (sizes[:, :, None] * sizes[:, None, :]))

    def step(self, change: Complex, columns: Index | slice = slice(None)) -> Complex:
        """Return the change of the parameters [parameter, frequency] for a change of S.

        `change` is [frequency, entry] for the stretch alone, and holds the entries `columns`.
        """
        weighted, entries = self._shares[columns] * change.T, self._ties.entries[columns]
        pooled = np.zeros(self._weight.shape, complex)
        for entry, column in zip(entries.tolist(), weighted, strict=True):
            pooled[entry] += column
        used = np.unique(entries)
        return np.asarray((self._response[:, used] * pooled[used]).sum(axis=1))

    def effect(self, step: Complex) -> Complex:
        """Return the change of S [column, frequency] that `step[parameter, frequency]` makes."""
        return np.asarray((effect_of(self._slopes, step) / self._weight)[self._ties.entries])

    def amplification(self) -> Real:
        """Return the largest relative error of a parameter, for a unit error of S."""
        power = self._power if self._gradient is None else squared(self._response)
        return np.asarray(
            (self._deviation(power, 1.0) / np.maximum(abs(self._values), 1)).max(axis=1, initial=0)
        )

    def expected_cost(self, variance: Real) -> Real:
        """Return the χ² that independent errors leave after the fit."""
        leverage = np.clip((self._leverage / self._weight)[self._ties.entries] * self._shares, 0, 1)
        return np.asarray(
            2 * ((1 - leverage) * variance[self._rows].T * self._precision).sum(axis=0)
        )

    def deviation_like(self, residual: Complex) -> Real:
        """Return `deviation` for unit errors, shared out among the entries as the residual is.

        An entry that the fit follows closely shows little of its error, and gets the mean share.
        """
        shown = squared(self._ties.summed(self._shares * residual[self._rows].T))
        shown, free = (
            np.nan_to_num(each / each.sum(axis=0)).mean(axis=1)
            for each in (shown, np.clip(1 - self._leverage, 0, 1))
        )
        shares = (shown + _HIDDEN / len(free)) / (free + _HIDDEN / len(free))
        return np.asarray(np.sqrt(np.einsum("oet,e->to", self._power, shares)))

    def disagreement(self, residual: Complex, chance: Real) -> Real:
        """Return the rms in S that a medium for each pose would remove, if above `chance`."""
        weight, found = np.sqrt(self._precision), np.zeros(len(self._values))
        residual = residual[self._rows].T * weight
        odd = np.flatnonzero(squared(residual).sum(axis=0) > chance)
        if not len(odd) or len(poses := self._problem.pose_columns()) < 2:
            return found
        residual, weight = np.nan_to_num(residual[:, odd]), weight[:, odd]
        slopes = (self._slopes[:, :, odd] / self._weight[:, odd])[:, self._ties.entries] * weight
        between = np.zeros(residual.shape)
        for columns in poses:
            between[columns] = squared(best_match(slopes[:, columns], residual[columns], 1e-9))
        found[odd] = (between.sum(axis=0) > chance[odd]) * np.sqrt(
            (between / weight**2).mean(axis=0)
        )
        return found

    @cached_property
    def _leverage(self) -> Real:
        """The share of each pooled entry's error that the fit follows."""
        return np.asarray(np.einsum("pet,pet->et", self._slopes, self._response).real)

    @cached_property
    def _power(self) -> Real:
        if self._gradient is None:
            return squared(self._response)
        return squared(np.einsum("top,pet->oet", self._gradient, self._response))

    def _deviation(self, power: Real, errors: Real | float) -> Real:
        variance = self._ties.summed(np.square(self._shares * errors))
        return np.asarray(np.sqrt(np.einsum("oet,et->to", power, variance)))
