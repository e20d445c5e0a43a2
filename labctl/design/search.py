"""The point of a box at which the smallest of many margins is largest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution, minimize
from scipy.stats import qmc

from labctl.arrays import Real

Margins = Callable[[Real], Real]  # from [point, coordinate] to [point, margin]

_SAMPLED = 1024  # for each coordinate, before the evolution
_POPULATION, _LEAST_POPULATION = 12, 48  # the first is for each coordinate
_GENERATIONS = 12  # likewise
_FROM_EVOLVED, _FROM_SAMPLED = 4, 20  # starts of the local search, which lie apart
_APART = 0.12  # of the box's side
_STEP = 1e-7  # likewise, for slopes
_MOST_MARGINS = 400  # that the local search watches
_IMPOSSIBLE = -1e6


def evaluations(coordinates: int) -> int:
    """Return about how many points a search tries."""
    members = max(_POPULATION * coordinates, _LEAST_POPULATION)
    return coordinates * (_SAMPLED + _GENERATIONS * members)


def best_point(margins: Margins, worst: Callable[[Real], Real], counts: list[int]) -> Real:
    """Search the unit box. A coordinate with a count has that many evenly spaced values.

    `worst` gives the least of `margins` for each point. Differential evolution finds the
    promising regions, and a local search then climbs the ridges on which two margins are equal.
    """
    size, gaps = len(counts), np.array(counts) - 1
    is_stepped = gaps > 0

    def snapped(points: Real) -> Real:
        return np.where(is_stepped, np.round(points * gaps) / gaps, points)

    def score(points: Real) -> Real:
        return worst(snapped(points)).clip(min=_IMPOSSIBLE)

    def cost(columns: Any) -> Any:
        return -score(columns.T)

    sample = qmc.Sobol(size, seed=0).random_base2(int(np.log2(_SAMPLED * size)))
    sampled = score(sample)
    members = max(_POPULATION * size, _LEAST_POPULATION)
    evolved = differential_evolution(
        cost,
        Bounds(np.zeros(size), np.ones(size)),
        strategy="rand1bin",
        maxiter=_GENERATIONS * size,
        tol=1e-4,
        recombination=0.9,
        seed=0,
        polish=False,
        init=sample[np.argsort(-sampled)[:members]],
        updating="deferred",
        vectorized=True,
    )
    starts = [
        *_apart(evolved.population, -evolved.population_energies, _FROM_EVOLVED),
        *_apart(sample, sampled, _FROM_SAMPLED),
    ]
    found = []
    for start in starts:
        # Steps are first treated as if any value could be had, and the rest is then refitted.
        free = _polished(margins, start, np.ones(size, bool))
        found += [start, free]
        if is_stepped.any():
            for stepped in (snapped(start), *(snapped(free + x / gaps) for x in (-0.5, 0, 0.5))):
                held = np.where(is_stepped, stepped, free).clip(0, 1)
                found.append(_polished(margins, held, ~is_stepped))
    points = snapped(np.array(found))
    return np.asarray(points[np.argmax(score(points))])


def _apart(points: Real, scores: Real, count: int) -> list[Real]:
    """Return the best points of which no two lie close together."""
    chosen: list[Real] = []
    for point in points[np.argsort(-scores)]:
        if all(abs(point - other).max() > _APART for other in chosen):
            chosen.append(point)
        if len(chosen) == count:
            break
    return chosen


def _polished(margins: Margins, start: Real, is_free: np.ndarray) -> Real:
    """Raise a level t as far as every margin can stay above it."""
    first, count = margins(start[None])[0], int(is_free.sum())
    if not (count and np.isfinite(first).all()):
        return start
    # Neighbouring frequencies say the same, so of very many only the worst of each group counts.
    groups = np.arange(0, len(first), -(-len(first) // _MOST_MARGINS))

    def whole(free: Real) -> Real:
        points = np.tile(start, (len(free), 1))
        points[:, is_free] = free.clip(0, 1)
        return points

    def at(free: Real) -> Real:
        return np.minimum.reduceat(margins(whole(free)), groups, axis=1).clip(min=_IMPOSSIBLE)

    def slopes(x: Any) -> Any:
        steps = np.where(x[:-1] > 0.5, -_STEP, _STEP)
        near = at(np.vstack([x[:-1], x[:-1] + np.diag(steps)]))
        return np.column_stack([(near[1:] - near[0]).T / steps, -np.ones(len(groups))])

    def cost(x: Any) -> float:
        return -float(x[-1])

    done = minimize(
        cost,
        np.append(start[is_free], first.min()),
        method="SLSQP",
        bounds=[*[(0, 1)] * count, (None, None)],
        constraints=NonlinearConstraint(lambda x: at(x[None, :-1])[0] - x[-1], 0, np.inf, slopes),
        options={"maxiter": 40 + 10 * count, "ftol": 1e-5},
    )
    return np.asarray(whole(done.x[None, :-1])[0]) if np.isfinite(done.x).all() else start
