"""The Floquet sums of slotted metal layers, each to 1e-6 of its value.

Every sum runs over m ≥ 1 and is weighted by S_m = sinc²(πm·gap)/m. Lengths are in units of the
period with which the gap repeats. The slow part of each is in closed form (docs/derivations.md).
"""

import math
from functools import lru_cache

import numpy as np

from labctl.arrays import Real

NARROWEST_GAP = 1e-4  # it bounds the number of terms

_ORDERS = np.arange(1, 21)
_STEP = 0.25  # of a trapezoid rule whose error is exp(−π²/step)
_COSH = np.cosh(_STEP * (np.arange(48) + 0.5))


def lone_sum(gap: float) -> float:
    """Return Σ S_m of van Schelven and Cavallo (3), by the series of Clausen's function."""
    if gap > 0.5:
        return lone_sum(1 - gap) * (1 / gap - 1) ** 2
    return 1.5 - math.log(2 * math.pi * gap) + float(_clausen_terms() @ gap ** (2 * _ORDERS))


@lru_cache(maxsize=256)
def facing_sum(gap: float, other_gap: float, spacing: float, shift: float) -> float:
    """Return Σ 2·(S_m·f_m + S'_m·g_m) of van Schelven and Cavallo (5): a side facing a layer."""
    m = _orders(min(gap, other_gap), spacing)
    own, other, x = _weights(m, gap), _weights(m, other_gap), 2 * np.pi * m * spacing
    decay = np.exp(-x)
    # coth = tanh(x/2) + csch, which keeps every digit as the layers come to touch.
    unshared = own - other * np.cos(2 * np.pi * m * shift)
    excess = -2 * decay * (own / (1 + decay) + unshared / np.expm1(-2 * x))
    return lone_sum(gap) + float(excess.sum())


def outer_sum(gap: float, margin: float, host: complex, outside: complex) -> complex:
    """Return Σ S_m·ε_m for a side that looks through a `margin` of host into a half-space."""
    if margin == 0 or host == outside:
        return outside * lone_sum(gap)
    m = _orders(gap, margin)
    echo = (host - outside) / (host + outside) * np.exp(-4 * np.pi * m * margin)
    return host * (lone_sum(gap) - complex(_weights(m, gap) @ (2 * echo / (1 + echo))))


@lru_cache(maxsize=256)
def dipole_correction(gap: float, cross_gap: float, cross_period: float) -> float:
    """Return the share of a gap's capacitance that is left when other slots cut across it.

    It is the connected-dipole susceptance over that of the uncut gap. Poisson's formula turns the
    inner sum, over the crossing direction, into an integral that converges exponentially.
    """
    strip = cross_period - cross_gap
    m = np.arange(1.0, 60 * (1 + 1 / (strip * gap**2)) ** (1 / 3))
    s = -2 * np.pi * m[:, None] * _COSH
    edges = -np.expm1(s * strip) * np.expm1(s * cross_gap) / np.expm1(s * cross_period)
    fringe = edges @ (_STEP / _COSH**2) / (np.pi**2 * m * strip)
    gained = float(_weights(m, gap) @ (fringe / (1 - fringe)))
    return strip / cross_period * (1 + gained / lone_sum(gap))


@lru_cache
def _clausen_terms() -> Real:
    from scipy.special import zeta  # slow to import, and only patches need it

    k = _ORDERS
    return np.asarray(2 * zeta(2.0 * k) / (k * (2 * k + 1) * (2 * k + 2)))


def _orders(gap: float, distance: float) -> Real:
    """Return m up to where either exp(−2πm·distance) or the tail of S_m is negligible."""
    return np.arange(1.0, 4 + min(4 / distance, 1000 / gap))


def _weights(m: Real, gap: float) -> Real:
    return np.asarray(np.sinc(m * gap) ** 2 / m)
