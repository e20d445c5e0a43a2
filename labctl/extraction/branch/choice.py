"""The choice of how many whole turns of phase the slab holds.

Every plausible number of turns is fitted at a few dozen frequencies. A path takes one of them at
each frequency: it keeps to one where the phase can be followed, and may change across an opaque
band. The path with the lowest score is chosen.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.branch.candidates import fitted_candidates
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.modes import Mode
from labctl.extraction.branch.starts import Starts
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.thresholds import (
    DECISIVE,
    GROSS_RESIDUAL,
    LEAD_SHARE,
    MAX_LEAD,
    MIN_RIVAL_SHARE,
    NEAR_ESTIMATE,
    PRICE,
)

_SEARCH_POINTS = 48
_INDICES = -3, 6, 11  # searched whatever the group delay says; the last, on a coarse grid
_MAX_BRANCHES = 400
_ROUNDS, _KEPT = 3, 2  # of improving the best paths
_CHANGE_OF_BRANCH = 30 * DECISIVE  # where the phase seemed unbroken
_BEYOND_ANY_LAW = 6 * DECISIVE  # a lead in misfit alone, after which no law is fitted


@dataclass(frozen=True)
class Choice:
    """The chosen number of turns at each frequency, and that of its nearest rival."""

    turns: Index
    rival_turns: Index
    ambiguous: Mask
    candidates: Index  # every number of turns that was tried
    evidence: Evidence  # of the chosen path alone
    is_certain: bool  # the misfit alone decides, everywhere

    def swapped(self) -> "Choice":
        """Return the choice of the rival, wherever this one is ambiguous."""
        turns = np.where(self.ambiguous, self.rival_turns, self.turns)
        return replace(self, turns=turns, rival_turns=self.turns)


def choose_branch(
    problem: Problem, sd: Real, starts: Starts, above_noise: Mask, is_clear: Mask
) -> Choice:
    """Choose the turns of the start's reference mode.

    `above_noise` marks where that mode stands above the noise, and `is_clear` where all modes do.
    """
    mode = starts.reference
    unbroken = mode.unbroken & above_noise[1:] & above_noise[:-1]
    stretch = np.append(0, np.cumsum(~unbroken))
    points = _search_points(stretch, above_noise)
    # Counted from the turn that each stretch's phase lies in, the same number means a like index.
    first, turns = np.zeros_like(stretch), starts.likely_turns
    if turns is None:
        mean = np.bincount(stretch, mode.phase.real) / np.bincount(stretch)
        first = -np.round(mean / (2 * np.pi)).astype(np.intp)[stretch]
        turns = _plausible_turns(mode, first, unbroken, problem.data.estimate)
    tried = turns[:, None] + first[points]
    shares = point_weights(above_noise, is_clear)[points]
    values, cost = fitted_candidates(problem, sd, starts, tried, points, shares > shares.max() / 2)
    evidence = Evidence.of(problem, sd, points, values, cost, shares, starts.index_squared)
    index = np.sqrt(evidence.curves[-1]) * mode.k0d[points]
    search = _Search(evidence, stretch[points], index.real + 1j * abs(index.imag))

    best, margins = search.through(evidence.misfit)
    has_spare = spare_equations(problem.model, poses_of(problem.data)) > 0
    if has_spare and evidence.along(best[None]).fits_to_noise:
        search = replace(search, evidence=evidence.without_ripple(best, sd.shape[1]))
        best, margins = search.through(search.evidence.misfit)
    is_above = above_noise[points]
    is_certain = has_spare and bool(np.all(margins[:, is_above] > _BEYOND_ANY_LAW))
    # Where no branch comes near the data, laws for its values would mean nothing.
    if not is_certain and np.median(evidence.residual.min(axis=0)) < (2 * GROSS_RESIDUAL) ** 2:
        best, margins, score = search.by_laws(problem.data.estimate)
        if evidence.may_be_stack and score > evidence.stack_price + 2 * PRICE:
            stack = replace(search, evidence=search.evidence.as_stack)
            path, others, other_score = stack.by_laws(problem.data.estimate)
            if np.array_equal(path, best):
                margins = np.maximum(margins, others)
            elif other_score + evidence.stack_price < score:
                best, margins = path, others
    nearest = _nearest_in_stretch(points, stretch)
    ambiguous = (margins.min(axis=0) < DECISIVE)[nearest] | (stretch[points][nearest] != stretch)
    return Choice(
        turns[best][nearest] + first,
        turns[margins.argmin(axis=0)][nearest] + first,
        ambiguous,
        np.unique(tried),
        evidence.along(best[None]),
        is_certain,
    )


def point_weights(above_noise: Mask, is_clear: Mask) -> Real:
    """Return each frequency's weight in a score. A wave in the noise gives values at random."""
    return np.asarray(1.0 * (above_noise & is_clear) + 0.02 * above_noise + (not above_noise.any()))


@dataclass(frozen=True)
class _Search:
    """The search for the best path through a table [number of turns, searched point].

    Its methods return that path, and by how much each other cell of the table trails it.
    """

    evidence: Evidence
    stretch: Index  # of unbroken phase, at each point
    phase: Complex  # k0·n·d in each cell, to tell solutions apart

    def through(self, scores: Real) -> tuple[Index, Real]:
        """Find it for scores that add up along a path, by dynamic programming."""
        lengths = np.maximum(np.bincount(self.stretch), 2)[self.stretch]
        change = np.where(np.diff(self.stretch) == 0, _CHANGE_OF_BRANCH, 0)
        # From both ends of the band at once, laid out [point, end, number of turns].
        steps, penalties = (
            np.stack([x, x[::-1]], axis=1) for x in ((scores / lengths).T, change[:, None])
        )
        arriving = np.zeros_like(steps)
        for i, penalty in enumerate(penalties):
            leaving = arriving[i] + steps[i]
            np.minimum(leaving, leaving.min(axis=1, keepdims=True) + penalty, out=arriving[i + 1])
        totals = (steps[:, 0] + arriving[:, 0] + arriving[::-1, 1]).T
        best = totals.argmin(axis=0)
        return best, np.where(self._differs(best), totals - totals.min(axis=0), np.inf)

    def by_laws(self, estimate: float | None) -> tuple[Index, Real, float]:
        """Find it by the whole score, in which each path has its own laws, and give that too."""
        evidence, columns = self.evidence, np.arange(len(self.stretch))
        paths, scores = np.zeros((0, len(columns)), np.intp), np.zeros(0)
        laws: list[Complex] = []
        complexities: list[float] = []
        proposed = self._first_paths()
        for _ in range(_ROUNDS):
            seen = {each.tobytes() for each in paths}
            if not (new := {x.tobytes(): x for x in proposed if x.tobytes() not in seen}):
                break
            found = evidence.along(fresh := np.array(list(new.values()))).laws
            paths, scores = np.vstack([paths, fresh]), np.append(scores, found.score)
            laws += list(found.values.swapaxes(0, 1))
            complexities += found.complexity.tolist()
            proposed = [x for i in scores.argsort()[:_KEPT] for x in self._near(paths[i], laws[i])]

        lead = np.clip(LEAD_SHARE * complexities[scores.argmin()], DECISIVE, MAX_LEAD)
        if estimate:
            size = abs(evidence.curves[-1][paths, columns]) @ evidence.shares
            distance = abs(np.log(size / estimate)) + (
                evidence.curves[0][paths, columns].real @ evidence.shares < 0
            )
            distance[scores > scores.min() + lead] = np.inf
            if distance.min() < NEAR_ESTIMATE:
                scores[distance.argmin()] = scores.min() - 1.01 * lead
        # A short stretch hardly changes a path's score, so the best path's laws judge it alone.
        best, margins = self.through(evidence.pointwise + evidence.away_from(laws[scores.argmin()]))
        chosen = paths[scores.argmin()]
        if (best != chosen) @ evidence.shares > MIN_RIVAL_SHARE:
            best, margins = chosen, np.full(margins.shape, np.inf)
        differs = self._differs(best)[paths, columns]
        for path, score, where in zip(paths, scores, differs, strict=True):
            if where @ evidence.shares > MIN_RIVAL_SHARE:
                cells = path[where], columns[where]
                margins[cells] = np.minimum(
                    margins[cells], (score - scores.min()) * DECISIVE / lead
                )
        return best, margins, float(scores.min())

    def _differs(self, path: Index) -> Mask:
        own = self.phase[path, np.arange(len(path))]
        return np.asarray(abs(self.phase - own) > 0.5)

    def _first_paths(self) -> list[Index]:
        """Return the path of least misfit and gain, and those of one turn or of one index."""
        evidence = self.evidence
        rows = np.flatnonzero((evidence.weight[-1] > 0) @ evidence.shares > MIN_RIVAL_SHARE)
        plain, level = (
            self.through(evidence.pointwise)[0],
            rows[:, None].repeat(len(self.stretch), 1),
        )
        paths = [plain, *level]
        if len(self._long_stretches) > 1 and len(rows):
            # Each long stretch is first judged alone, and the best of each are then combined.
            paths = [plain]
            for where in self._long_stretches:
                scores = evidence.along(level).within(where).laws.score
                kept = level[scores.argsort()[: _KEPT + 1]]
                paths = [np.where(where, each, path) for path in paths for each in kept]
            # One that says little alone may be fixed by the laws of the others.
            paths += [np.where(x, each, paths[0]) for x in self._long_stretches for each in level]
            paths.append(plain)
        if len(self.stretch) < _SEARCH_POINTS or len(np.unique(self.stretch)) > 4:
            paths += list(self._steady_paths())
        return paths

    def _steady_paths(self) -> Index:
        """Return the paths along which the index changes least from each point to the next.

        They bridge a coarse grid, and the breaks in the phase of a faint transmission.
        """
        anchor, index = self.evidence.shares.argmax(), self.phase / self.evidence.frequency_hz
        rows = np.flatnonzero(self.evidence.weight[-1, :, anchor] > 0)
        paths = np.tile(rows[:, None], len(self.stretch))
        is_above = self.evidence.shares > self.evidence.shares.max() / 2
        for onward in (range(anchor + 1, len(self.stretch)), range(anchor - 1, -1, -1)):
            last = index[rows, anchor]
            for i in onward:
                paths[:, i] = abs(index[:, i] - last[:, None]).argmin(axis=1)
                last = index[paths[:, i], i] if is_above[i] else last
        return paths

    def _near(self, path: Index, laws: Complex) -> list[Index]:
        """Return the path that these laws suggest, and this one with a long stretch moved."""
        paths = [self.through(self.evidence.pointwise + self.evidence.away_from(laws))[0]]
        for where in self._long_stretches if self.stretch[-1] else ():
            paths += list((path + np.outer([-1, 1], where)).clip(0, len(self.phase) - 1))
        return paths

    @cached_property
    def _long_stretches(self) -> list[Mask]:
        shares = np.bincount(self.stretch, self.evidence.shares)
        return [self.stretch == x for x in np.argsort(-shares)[:3] if shares[x] > MIN_RIVAL_SHARE]


def _search_points(stretch: Index, above_noise: Mask) -> Index:
    """Return points across the band, and more in each of the shorter stretches that are clear."""
    count, clear = len(stretch), np.flatnonzero(above_noise | ~above_noise.any())
    points: list[Index | Real] = [
        clear[np.linspace(0, len(clear) - 1, _SEARCH_POINTS).round().astype(np.intp)]
    ]
    if not above_noise.all():
        points.append(np.linspace(0, count - 1, min(count, _SEARCH_POINTS // 4)))
    _, first, lengths = np.unique(stretch, return_index=True, return_counts=True)
    short = np.flatnonzero(above_noise[first] & (lengths * _SEARCH_POINTS < 3 * count))
    for each in short[np.argsort(-lengths[short], kind="stable")][: 4 * _SEARCH_POINTS]:
        points.append(np.linspace(first[each], first[each] + lengths[each] - 1, 3))
    return np.unique(np.concatenate(points).round().astype(np.intp))


def _plausible_turns(mode: Mode, first: Index, unbroken: Mask, estimate: float | None) -> Index:
    phase, k0d = mode.phase.real + 2 * np.pi * first, mode.k0d
    span = np.diff(k0d)[unbroken].sum()
    group_index = np.diff(phase)[unbroken].sum() / span if span else 0.0
    is_coarse = np.diff(k0d).max(initial=0) * _INDICES[2] > np.pi
    highest_index = max(
        _INDICES[1 + int(is_coarse)], 1.5 * group_index, 1.5 * np.sqrt(estimate or 0)
    )
    lowest = np.min(_INDICES[0] * k0d - phase) / (2 * np.pi)
    highest = np.max(highest_index * k0d - phase) / (2 * np.pi)
    turns = np.arange(np.floor(lowest), np.ceil(highest) + 2, dtype=np.intp)
    by_group_delay = np.median(group_index * k0d - phase) / (2 * np.pi)
    return np.sort(turns[np.argsort(abs(turns - by_group_delay))[:_MAX_BRANCHES]])


def _nearest_in_stretch(points: Index, stretch: Index) -> Index:
    """Return which searched point is nearest each frequency, across no break if that can be."""
    position = np.arange(len(stretch)) + stretch * len(stretch)
    midpoints = (position[points][1:] + position[points][:-1]) / 2
    return np.searchsorted(midpoints, position)
