"""Starts from one mode, for media that are the same along every axis."""

from collections.abc import Sequence

import numpy as np

from labctl.arrays import Complex, Index
from labctl.extraction.branch.modes import Mode, clearest
from labctl.extraction.branch.starts import Starts
from labctl.extraction.models import Model
from labctl.physics.incidence import TM
from labctl.physics.medium import Medium
from labctl.physics.roots import logarithm, square_root

_FACE_ITERATIONS, _PARABOLAS = 12, 4
_THIN = 0.5  # radians
_SETTLED_PHASE = 1e-4  # radians


def scalar_start(model: Model, modes: Sequence[Mode]) -> Starts:
    """Return the ε and μ of Nicolson, Ross and Weir at any angle, with u if the faces differ.

    Without μ, it is ε = n² + sin²θ, which needs no impedance and so no good reflection. But the
    μ that noise gives a thin film is far from 1, and spoils its n, so there the ε of both is taken.
    """
    suited = [each for each in modes if each.shares or not model.is_magnetic]
    exact = [each for each in suited if model.is_mirrored or np.any(each.skew)]
    mode = clearest(exact or suited or modes)

    def values(turns: Index, points: Index) -> Complex:
        if not model.is_magnetic:
            index = slab_index(mode, turns, points)
            eps = index**2 + mode.wave.sin_theta[points] ** 2
            if mode.shares and (is_thin := abs(index * mode.k0d[points]) < _THIN).any():
                eps[is_thin] = scalar_medium(mode, turns[is_thin], points[is_thin])[:, 0]
            return np.asarray(eps[:, None])
        eps, mu, u = scalar_medium(mode, turns, points).T
        return model.values_of(Medium.of(eps, mu, u=u))

    return Starts(mode, values, is_rough=not exact)


def scalar_medium(mode: Mode, turns: Index, points: Index) -> Complex:
    """Return the ε, μ and u [trial, 3] that carry this mode. Without reflection, μ is 1."""
    index, cos = slab_index(mode, turns, points), mode.wave.cos_theta[points]
    u = -1j * index * np.broadcast_to(mode.skew, mode.phase.shape)[points]
    product = index**2 + u**2 + mode.wave.sin_theta[points] ** 2
    if mode.shares is None:
        mu = np.ones_like(product)
    elif mode.polarization == TM:
        mu = product * cos / (index * mode.shares[1].trace[points])
    else:
        mu = index * mode.shares[0].trace[points] / cos
    return np.stack([product / mu, mu, u], axis=-1)


def slab_index(mode: Mode, turns: Index, points: Index) -> Complex:
    """Return the mode's index, less the faces' share of a transmission that has no reflection.

    With μ = 1, T = (1 − Γ²)·P/(1 − Γ²P²) is solved for its passive root P, and Γ updated in turn.
    """
    plain = mode.index(turns, points)
    if mode.shares or mode.polarization is None:
        return plain
    t, cos = np.exp(-1j * mode.phase[points]), mode.wave.cos_theta[points]
    k0d, index, rows = mode.k0d[points], plain.copy(), np.arange(len(plain))
    share = 1 / (1 + np.minimum(1, 1 / k0d))  # of each step; a thin slab's would overshoot

    def impedance(n: Complex) -> Complex:
        c = cos[rows]
        return np.asarray(n / (c * (n**2 + 1 - c**2)) if mode.polarization == TM else c / n)

    for _ in range(_FACE_ITERATIONS):
        z = impedance(n := index[rows])
        square = ((z - 1) / (z + 1)) ** 2
        passed = 1 - square
        echo = 0 if mode.observation.is_single_pass else square
        t_over_p = 0.5 * passed * (1 + square_root(1 + 4 * echo * (t[rows] / passed) ** 2))
        turn = (plain[rows] - n) * k0d[rows] - 1j * logarithm(t_over_p)
        index[rows] += turn * (share[rows] / k0d[rows])
        if not len(rows := rows[abs(turn) > _SETTLED_PHASE * np.minimum(k0d[rows], 1)]):
            break

    # Near a quarter wave, a ceramic's T has an active root close beside the true one. A parabola
    # through 1/T shows both, and the lossier one is followed.
    rows = np.flatnonzero((abs(index * k0d - 1.7) < 1) & (abs(index) > 3))
    for _ in range(_PARABOLAS if len(rows) and not mode.observation.is_single_pass else 0):
        trials = index[rows] + np.array([[-1], [0], [1]]) * (step := 0.01 / k0d[rows])
        z, x = impedance(trials), trials * k0d[rows]
        below, here, above = np.cos(x) + 0.5j * (z + 1 / z) * np.sin(x) - 1 / t[rows]
        slope, bend = (above - below) / 2, above - 2 * here + below
        root = np.sqrt(slope**2 - 2 * bend * here)
        first, second = (root - slope) / bend, (-root - slope) / bend
        # A root that lies far off is not on this branch.
        is_first = first.imag + abs(first) / 2 < second.imag + abs(second) / 2
        move = np.nan_to_num(np.where(is_first, first, second))
        index[rows] += step * move / np.maximum(abs(move) / 50, 1)
    return index
