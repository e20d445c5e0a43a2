"""Many small fits of a rational law to a parameter's curve, all at once.

A causal material is a ratio of polynomials in jf with real coefficients. A constant imaginary part
is allowed beside it, because over one band many materials have a constant loss tangent.
"""

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.physics.dispersion import Ratio, powers

_ITERATIONS = 5
_RIDGE = 1e-13


def rational_fit(
    frequency_hz: Real, traces: Complex, weight: Real, poles: int, is_coupling: Mask
) -> Complex:
    """Return the law with that many poles that lies nearest each of `traces[curve, frequency]`.

    `weight` has the same shape, and multiplies each error. A causal coupling is f times such a
    ratio (Condon's form), but many authors leave the f out. So it gets the nearer of the two.
    """
    count, twice = len(traces), np.flatnonzero(is_coupling & (poles > 0))
    f = frequency_hz / frequency_hz[-1]
    both = np.concatenate([traces, traces[twice] / f]), np.concatenate([weight, weight[twice] * f])
    ratios, errors = nearest_ratios(frequency_hz, *both, poles)
    laws = ratios.at(frequency_hz)
    is_nearer = errors[count:] < errors[twice]
    laws[twice[is_nearer]] = f * laws[count:][is_nearer]
    return laws[:count]


def nearest_ratios(
    frequency_hz: Real, traces: Complex, weight: Real, poles: int
) -> tuple[Ratio, Real]:
    """Return each curve's law, with its constant loss in the numerator, and its mean error.

    The ratio N/D is found by linear least squares on N − x·D, divided by the last D. Points that
    lie far off count less.
    """
    band_hz = frequency_hz[0], frequency_hz[-1]
    basis = powers(frequency_hz, poles + 1, band_hz)
    count, denominator = len(basis), np.ones_like(traces)
    columns = np.empty((len(traces), 2 * count + 1, traces.shape[1]), complex)
    constant, trust = np.zeros((len(traces), 1)), weight
    lowest, highest = _loss_range(traces, weight) if poles else (-np.inf, np.inf)
    points = np.maximum(np.count_nonzero(weight, axis=1), 1)
    # N's coefficients, D's, and the constant. A curve that no step fits keeps the law 0/1.
    best, least = np.zeros((len(traces), 2 * count + 1)), np.full(len(traces), np.inf)
    best[:, count], highest_term = 1, np.ones_like(constant)
    for iteration in range(_ITERATIONS if poles else 2):
        scale = trust / abs(denominator)
        columns[:, :count] = basis * scale[:, None]
        columns[:, count:-1] = columns[:, :count] * (1j * constant - traces)[:, None]
        columns[:, -1] = 1j * denominator * scale
        normal = columns.view(float) @ columns.view(float).swapaxes(1, 2)
        diagonal = np.einsum("cii->ci", normal)
        diagonal += _RIDGE * diagonal + 1e-200
        # The right-hand sides are D's highest term, whose coefficient is 1, and the constant.
        both = np.linalg.solve(normal[:, :-2, :-2], -normal[:, :-2, -2:])
        pull, stiffness = (normal[:, -1, -2:] + (normal[:, -1:, :-2] @ both)[:, 0]).T
        step = np.nan_to_num(-pull / stiffness)[:, None] * (iteration > 0 or not poles)
        step = np.clip(constant + step, lowest, highest) - constant
        found, constant = both[..., 0] + step * both[..., 1], constant + step
        denominator = found[:, count:] @ basis[:-1] + basis[-1] + 1e-30
        law = found[:, :count] @ basis / denominator + 1j * constant
        errors = abs(law - traces) * weight
        usual = errors.sum(axis=1) / points
        np.copyto(best, np.hstack([found, highest_term, constant]), where=(usual < least)[:, None])
        least = np.fmin(usual, least)
        trust = np.nan_to_num(weight / np.hypot(1, errors / (2 * usual[:, None] + 1e-200)))
    below = best[:, count:-1]
    return Ratio(best[:, :count] + 1j * best[:, -1:] * below, below, band_hz), least


def _loss_range(traces: Complex, weight: Real) -> tuple[Real, Real]:
    """Return the limits [curve, 1] of the constant, which is a part of the curve's own loss.

    A larger one could cancel the loss that a pole must bring with its dispersion.
    """
    loss = np.sum(traces.imag * weight**2, axis=1) / (np.sum(weight**2, axis=1) + 1e-200)
    return np.minimum(loss, 0)[:, None], np.maximum(loss, 0)[:, None]
