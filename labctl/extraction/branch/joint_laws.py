"""Rational laws for all of a model's parameters, fitted together to S.

The errors of the parameters at one frequency are closely related. So laws that each follow their
own curve within its deviations may together miss a sharp resonance of S altogether.
"""

from collections.abc import Iterator

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, spread_over, squared
from labctl.extraction.branch.rational import nearest_ratios
from labctl.extraction.fit.problem import Problem
from labctl.physics.dispersion import powers

_MAX_POLES, _MAX_POINTS, _STEPS = 4, 400, 15
_AS_NEAR = 1.5  # times the least error of any law, within which the fewest poles are taken
_STRAY = 3.0  # times the usual residual, beyond which a point counts less
_SETTLED = 0.01  # of the cost


def joint_laws(problem: Problem, values: Complex, weight: Real) -> Complex:
    """Return the laws [frequency, parameter] whose S lies nearest to the measured one.

    They start from `values`, whose errors `weight[parameter, frequency]` multiplies.
    """
    f, at = problem.data.frequency_hz, spread_over(len(values), _MAX_POINTS)
    basis = powers(f, _MAX_POLES + 1, (f[0], f[-1]))
    starts = _starts(f[at], np.nan_to_num(values[at].T), weight[:, at])
    laws = [_ratios(_fitted(problem, at, basis[:, at], *each), basis) for each in starts]
    return nearest_in_s(problem, laws)


def nearest_in_s(problem: Problem, laws: list[Complex]) -> Complex:
    """Return those `laws[frequency, parameter]` that leave the least of the measured S."""
    return min(laws, key=lambda x: np.nan_to_num(squared(problem.residual(x)), nan=1.0).sum())


def _fitted(problem: Problem, at: Index, basis: Complex, terms: Complex, is_free: Mask) -> Complex:
    """Return the terms after some damped steps, in which the points that stray count less."""

    def left_by(terms: Complex) -> Complex:
        residual = problem.measured[at] - problem.predict(_ratios(terms, basis), at)
        return np.nan_to_num(residual, nan=1e6, posinf=1e6, neginf=1e6)

    left, damping = left_by(terms), 1e-3
    for _ in range(_STEPS):
        scale = _STRAY**2 * np.median(squared(left).mean(axis=1)) + 1e-30
        trust = 1 / np.sqrt(1 + squared(left).mean(axis=1) / scale)
        normal, pull = _equations(problem, at, terms, basis, trust, left.T * trust)
        normal, pull = normal[np.ix_(*[is_free.ravel()] * 2)], pull[is_free.ravel()]
        trial, diagonal = terms.copy(), np.diag(normal.diagonal().real + 1e-200)
        trial[is_free] += np.linalg.solve(normal + damping * diagonal, pull)
        after = left_by(trial)
        old, new = (np.log1p(squared(x).mean(axis=1) / scale).sum() for x in (left, after))
        damping *= 0.03 if new < old else 30
        if new < old:
            terms, left = trial, after
        if abs(new - old) < _SETTLED * old:
            break
    return terms


def _ratios(terms: Complex, basis: Complex) -> Complex:
    above, below = np.moveaxis(terms @ basis, 1, 0)
    return np.asarray(above / below).T


def _starts(frequency_hz: Real, curves: Complex, weight: Real) -> Iterator[tuple[Complex, Mask]]:
    """Yield terms [parameter, numerator or denominator, degree], and which of them are free.

    What a few points show is a narrow line in the first start, and a false root in the second.
    """
    terms = np.zeros((_MAX_POLES + 1, len(curves), 2, _MAX_POLES + 1), complex)
    errors = np.zeros((_MAX_POLES + 1, *curves.shape))
    for poles, own in enumerate(terms):
        ratios, _ = nearest_ratios(frequency_hz, curves, weight, poles)
        own[:, 0, : poles + 1], own[:, 1, : poles + 1] = ratios.numerator, ratios.denominator
        errors[poles] = abs(ratios.at(frequency_hz) - curves) * weight
    usual = np.array([errors.mean(axis=2), np.median(errors, axis=2)])
    is_near = usual <= _AS_NEAR * usual.min(axis=1, keepdims=True)
    for orders in np.unique(is_near.argmax(axis=1), axis=0):
        is_free = np.arange(_MAX_POLES + 1) < orders[:, None, None] + np.array([[1], [0]])
        yield terms[orders, np.arange(len(curves))], is_free


def _equations(
    problem: Problem, at: Index, terms: Complex, basis: Complex, weight: Real, left: Complex
) -> tuple[Complex, Complex]:
    """Return the normal equations of all terms, for `left[column, point]` with that `weight`."""
    values, below = _ratios(terms, basis), terms[:, 1] @ basis
    slopes = np.nan_to_num(problem.jacobian(values, at) * weight, posinf=0, neginf=0)
    by_term = np.concatenate([basis / below[:, None], -basis * (values.T / below)[:, None]], axis=1)
    between = np.einsum("icf,jcf->ijf", slopes.conj(), slopes)
    normal = np.einsum("iaf,ijf,jbf->iajb", by_term.conj(), between, by_term, optimize=True)
    pull = np.einsum("iaf,if->ia", by_term.conj(), (slopes.conj() * left).sum(axis=1))
    return normal.reshape(terms.size, -1), pull.ravel()
