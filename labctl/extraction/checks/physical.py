"""Passivity, Foster's theorem and reciprocity, each tested against the deviations."""

from collections import defaultdict
from itertools import product

import numpy as np

from labctl.arrays import Complex, Mask, Real, spread_over
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.thresholds import (
    GROSS_RESIDUAL,
    NOTABLE_IMBALANCE,
    RIPPLE,
    SIGNIFICANT,
    UNSEEN_LOSS,
)
from labctl.physics.incidence import wavenumber
from labctl.physics.medium import Medium, dense

_FOSTER_BINS = 100


def has_gain(model: Model, values: Complex, sd: Complex) -> Mask:
    """Return the frequencies at which the whole M is active beyond its deviations.

    A medium is passive where (M − Mᴴ)/2j has no positive eigenvalue. `values` and `sd` are
    [frequency, parameter].
    """
    medium = model.medium(np.nan_to_num(values, posinf=0, neginf=0))
    spread, fixed = model.medium(sd.imag + 0j), model.medium(np.zeros_like(values[:1]))
    gains = medium.diagonal().imag
    bounds = abs(spread.diagonal() - fixed.diagonal())
    if coupled := sorted({i for i, j in medium.entries if i != j}):
        matrix, moved = (_among(each, coupled) for each in (medium, spread))
        gains[coupled], share = _strongest((matrix - matrix.conj().swapaxes(1, 2)) * -0.5j)
        doubt = abs(moved - _among(fixed, coupled))
        bounds[coupled] = np.einsum("fi,fij,fj->f", share, doubt, share)
    most = gains.argmax(axis=0), np.arange(len(values))
    return np.asarray(gains[most] > SIGNIFICANT * bounds[most] + 1e-9)


def _strongest(hermitian: Complex) -> tuple[Real, Real]:
    """Return the largest eigenvalue, and the magnitudes in its vector."""
    if hermitian.shape[-1] > 2:
        values, vectors = np.linalg.eigh(hermitian)
        return values[:, -1], abs(vectors[:, :, -1])
    a, b, d = hermitian[:, 0, 0].real, abs(hermitian[:, 0, 1]), hermitian[:, 1, 1].real
    angle = np.arctan2(2 * b, a - d) / 2
    return (a + d) / 2 + np.hypot((a - d) / 2, b), np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _among(medium: Medium, fields: list[int]) -> Complex:
    """Return the part of M that ties those fields to one another."""
    places = product(enumerate(fields), repeat=2)
    return dense({(i, j): medium.entries.get((a, b), 0) for (i, a), (j, b) in places}, len(fields))


def breaks_foster(
    model: Model, frequency_hz: Real, values: Complex, sd: Complex, valid: Mask
) -> Mask:
    """Return where f·x′ falls, for any ε or μ, faster than its loss explains by Kramers–Kronig.

    Of a sheet, only χee in its plane is held to that. Eddy currents make the others negative.
    """
    raised = np.zeros(len(valid), bool)
    if model.is_sheet:
        values, sd = _in_plane(model, frequency_hz, values, sd)
        # A slight error of phase changes the sign for a sheet that is nearly air, or nearly metal.
        load = abs(values[:, 0]) * wavenumber(frequency_hz) / 2
        valid = valid & (load > RIPPLE) & (load < 1 / GROSS_RESIDUAL)
    else:
        values, sd = values[:, model.diagonal], sd[:, model.diagonal]
    if valid.sum() < 3 or not values.size:
        return raised
    rows = np.flatnonzero(valid)
    edges = spread_over(len(rows) + 1, _FOSTER_BINS + 1)
    counts = np.diff(edges)[:, None]
    f, x, spread = (
        np.add.reduceat(each[rows], edges[:-1]) / counts
        for each in (frequency_hz[:, None], values, sd.real)
    )
    step, loss = np.diff(np.log(f), axis=0), np.maximum(-x.imag, 0)
    slope = np.diff(f * x.real, axis=0) / np.diff(f, axis=0)
    explained = 2 * np.maximum(-np.diff(_dispersion_from_loss(f[:, 0], loss), axis=0) / step, 0)
    explained += UNSEEN_LOSS * np.maximum(loss[1:], loss[:-1])
    noise = np.hypot(spread[1:], spread[:-1]) / np.sqrt(counts[1:]) / step
    falls = np.any(slope + explained + SIGNIFICANT * noise < -1e-6, axis=1)
    # A line too sharp for the grid, or hidden in invalid points, makes a single fall.
    for first in np.flatnonzero(falls[1:] & falls[:-1]):
        raised[rows[edges[first] : edges[first + 3]]] = True
    return raised


def _in_plane(
    model: Model, frequency_hz: Real, values: Complex, sd: Complex
) -> tuple[Complex, Complex]:
    """Return a sheet's χee in its plane and the deviation of that, as [frequency, 1]."""
    chi, moved = (model.in_plane(x, frequency_hz)[:, None] for x in (values, values + abs(sd)))
    return chi, abs(moved - chi) + 0j


def _dispersion_from_loss(frequency_hz: Real, loss: Real) -> Real:
    """Return x′ up to a constant, for x = x′ − j·loss, with a level loss outside the band."""
    square = (frequency_hz / frequency_hz[-1]) ** 2
    edges = np.append(0, np.sqrt(square[1:] * square[:-1]))
    steps = np.diff(loss, axis=0, prepend=0)
    return np.asarray(-np.tensordot(np.log(abs(square[:, None] - edges)), steps, 1) / np.pi)


def breaks_reciprocity(problem: Problem, sd: Real) -> Mask:
    """Return where an entry differs from its reverse, of those that the model makes equal.

    The two sides of an oblique pose share one tangential wave vector, so neither is the other's
    reverse. Only a reverse sweep is.
    """
    values = np.sqrt(np.arange(len(problem.model.parameters)) + 2)[None] - 0.1j
    generic = problem.predict(values, problem.points[:1])[0]
    pairs: dict[object, dict[bool, int]] = defaultdict(dict)
    entries = (
        (each, int(i), int(j))
        for each in problem.data.observations
        for i, j in np.argwhere(each.measured)
    )
    for column, (each, i, j) in enumerate(entries):
        if i != j and each.theta == 0:
            pairs[each.pose, min(i, j), max(i, j)][(i < j) != each.is_reverse] = column
        elif each.is_reverse or i != j:
            pairs[each.pose, i, j, "oblique"][each.is_reverse] = column
    first, second = (
        np.array([pair[side] for pair in pairs.values() if len(pair) == 2], np.intp)
        for side in (True, False)
    )
    # A ferrite makes some of them differ. The others still test the bench.
    is_tied = np.isclose(generic[first], generic[second], rtol=1e-6, atol=1e-14)
    first, second = first[is_tied], second[is_tied]
    gap = abs(problem.measured[:, first] - problem.measured[:, second])
    bound = np.maximum(5 * np.hypot(sd[:, first], sd[:, second]), NOTABLE_IMBALANCE)
    return np.asarray(np.any(gap > bound, axis=1))
