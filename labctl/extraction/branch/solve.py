"""From closed-form starts to one fitted value at every frequency."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.branch.choice import Choice, choose_branch, point_weights
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.modes import Mode, find_modes, weakest_transmission
from labctl.extraction.branch.nonlocal_start import fit_beta, local_problem
from labctl.extraction.branch.refit_outliers import reconsider, refit_from_neighbours, rescue
from labctl.extraction.branch.search import searched_start
from labctl.extraction.branch.sheet_fit import fit_sheet
from labctl.extraction.branch.starts import Starts
from labctl.extraction.branch.starts.general import closed_form_starts
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import Fit, fit
from labctl.extraction.fit.least_squares import NormalEquations
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.structures import NonlocalModel
from labctl.extraction.thresholds import DECISIVE, MAX_LEAD, MIN_TRANSMISSION_SNR, SAME_VALUE
from labctl.physics.incidence import IS_TRANSMISSION

_MOSTLY = 0.9  # of the points
_FEW_POINTS = 16  # in a sweep, all of which a quick fit takes
WELL_TESTED = 6  # spare equations

Choices = list[tuple[Starts, Choice]]  # one for each reference mode, in the order of choosing


@dataclass(frozen=True)
class Solution:
    """The fit on the chosen branch. Values are laid out [frequency, parameter]."""

    fit: Fit
    modes: list[Mode]
    ambiguous: Mask  # where the rival differs in that parameter
    rival: Complex  # the next best branch where `ambiguous`, and NaN elsewhere
    start: Complex  # on the chosen branch, before any fit
    evidence: Evidence | None = None  # for that branch; a sheet has none


@dataclass(frozen=True)
class FirstChoice:
    """The branch as the likeliest start gives it. A sheet has no choices."""

    problem: Problem
    sd: Real
    modes: list[Mode]
    choices: Choices
    closed_form_modes: list[Mode]  # those that the start came from; none if it was searched for

    def is_for(self, problem: Problem, sd: Real) -> bool:
        is_same = self.problem.model is problem.model and self.problem.data is problem.data
        return is_same and np.array_equal(self.sd, sd)


def solve(problem: Problem, sd: Real, earlier: FirstChoice | None = None) -> Solution:
    """Choose the branch, and fit it at every frequency. `sd` is [frequency, column].

    An `earlier` choice is not made again, if it was for the same problem.
    """
    if isinstance(problem.model, NonlocalModel):
        local, columns = local_problem(problem, problem.model)
        return _with_beta(problem, sd, solve(local, sd[:, columns]))
    if not (earlier and earlier.is_for(problem, sd)):
        earlier = _first_choice(problem, sd)
    modes, choices = earlier.modes, _best_choices(earlier, is_final=True)
    ambiguous = np.zeros((len(sd), len(problem.model.parameters)), bool)
    rival = np.full(ambiguous.shape, np.nan, complex)
    if not choices:
        best = fit_sheet(problem, sd)
        return Solution(best, modes, ambiguous, rival, best.values)

    (first, widest), (last, final) = choices[0], choices[-1]
    start = last.values(final.turns, problem.points)
    best = fit(problem, sd, start, problem.points)
    # With no spare equation every branch fits, so a point's cost says nothing of its branch.
    has_spare = spare_equations(problem.model, poses_of(problem.data)) > 0
    if has_spare and first is not last and not all(each.is_certain for _, each in choices):
        reconsider(problem, sd, first.values(widest.turns, problem.points), start, best)
    # R and T then give one root on each branch, so an exact start holds, however far it leaps.
    is_unique = problem.model.is_magnetic and not has_spare
    is_exact = np.isclose(best.values, start, 1e-6).all(axis=1) & best.converged
    refit_from_neighbours(problem, sd, best, held=is_exact & is_unique)
    if has_spare and rescue(problem, sd, first, widest.candidates, best):
        refit_from_neighbours(problem, sd, best)

    for each, choice in choices:
        if len(rows := np.flatnonzero(choice.ambiguous)):
            other = fit(problem, sd, each.values(choice.rival_turns[rows], rows), rows)
            if len(again := np.flatnonzero(~_differs(other.values, best.values[rows]).any(axis=1))):
                # The refits may have moved the best fit to the rival, and the choice is then one.
                at = rows[again]
                chosen = fit(problem, sd, each.values(choice.turns[at], at), at)
                other.adopt(again, chosen, np.ones(len(again), bool))
            # Two answers within a deviation of each other are one answer.
            slopes = problem.jacobian(best.values[rows], rows) / sd[rows].T
            spread = np.linalg.norm(NormalEquations(slopes).response(), axis=1).T
            differs = _differs(other.values, best.values[rows])
            differs &= ~(abs(other.values - best.values[rows]) < spread).all(axis=1, keepdims=True)
            ambiguous[rows] |= differs
            rival[rows] = np.where(differs | np.isnan(rival[rows]), other.values, rival[rows])
    return Solution(best, modes, ambiguous, rival, start, final.evidence)


def _with_beta(problem: Problem, sd: Real, local: Solution) -> Solution:
    """Fit β on the branch of the local model, and on its rival."""
    best = fit_beta(problem, sd, local.fit.values, problem.points)
    refit_from_neighbours(problem, sd, best)
    rival, ambiguous = np.full_like(best.values, np.nan), np.zeros(best.values.shape, bool)
    if len(rows := np.flatnonzero(local.ambiguous.any(axis=1))):
        other = fit_beta(problem, sd, local.rival[rows], rows)
        rival[rows], ambiguous[rows] = other.values, _differs(other.values, best.values[rows])
    evidence = local.evidence and local.evidence.of_fit(problem, sd, best)
    return Solution(best, local.modes, ambiguous, rival, best.values, evidence)


def _differs(values: Complex, best: Complex) -> Mask:
    return np.asarray(~(abs(values - best) < SAME_VALUE * np.maximum(abs(best), 1)))


def solve_from(problem: Problem, sd: Real, other: Solution) -> Solution:
    """Fit `problem` on the branch that a fit to more entries has chosen."""
    best = fit(problem, sd, other.fit.values, problem.points)
    refit_from_neighbours(problem, sd, best)
    evidence = other.evidence and other.evidence.of_fit(problem, sd, best)
    modes = find_modes(problem.data, problem.model)
    return replace(other, fit=best, modes=modes, evidence=evidence)


def coarse_solve(
    problem: Problem, sd: Real, points: Index, thorough: bool
) -> tuple[Fit, Real, FirstChoice]:
    """Return a quick fit at `points`, each point's weight in a score, and the first choice.

    Unless `thorough`, only the first start is tried.
    """
    if isinstance(problem.model, NonlocalModel):
        local, columns = local_problem(problem, problem.model)
        found, shares, first = coarse_solve(local, sd[:, columns], points, thorough)
        return fit_beta(problem, sd, found.values, points), shares, first
    first = _first_choice(problem, sd)
    is_clear = _is_clear(problem, sd, first.modes)[points]
    if choices := _best_choices(first, is_final=False) if thorough else first.choices:
        starts, choice = choices[-1]
        found = fit(problem, sd, starts.values(choice.turns[points], points), points, 15)
        # One stray point is a large share of a few, and ripple makes many in a whole tensor.
        if len(sd) < _FEW_POINTS or problem.model.is_whole_tensor:
            refit_from_neighbours(problem.take(points), sd[points], found)
    else:
        found = fit_sheet(problem.take(points), sd[points])
    return found, point_weights(is_clear, is_clear), first


def transmission_floor(problem: Problem, sd: Real) -> Real:
    """Return the deviation of the best-known transmission at each frequency, or 0 with none."""
    columns = problem.columns(IS_TRANSMISSION)
    return np.asarray(sd[:, columns].min(axis=1) if columns.any() else np.zeros(len(sd)))


def _first_choice(problem: Problem, sd: Real) -> FirstChoice:
    model = problem.model
    if model.is_sheet:
        return FirstChoice(problem, sd, [], [], [])
    modes = find_modes(problem.data, model)
    few, _ = pose_subset(problem)  # the closed forms' work grows as the square of the poses
    own = modes if few is problem else find_modes(few.data, model)
    closed = next(closed_form_starts(model, own), None) if own else None
    choices = _choose(problem, sd, closed or searched_start(problem, sd), modes)
    return FirstChoice(problem, sd, modes, choices, own if closed else [])


def _best_choices(first: FirstChoice, is_final: bool) -> Choices:
    """Go on to further starts until one explains the data, and keep the one that scores best."""
    problem, sd, choices = first.problem, first.sd, first.choices
    if not first.closed_form_modes:
        return choices
    model, is_rough = problem.model, choices[0][0].is_rough
    spare = spare_equations(model, poses_of(problem.data))
    if not (spare and (len(model.parameters) > 1 or is_rough)):
        return choices

    def better(starts: Starts) -> Choices:
        rival = _choose(problem, sd, starts, first.modes)
        return rival if _evidence(rival).score < _evidence(choices).score - DECISIVE else choices

    def is_settled() -> bool:
        evidence = _evidence(choices)
        return evidence.fits_to_noise or (spare >= WELL_TESTED and evidence.leaves_only_ripple)

    further = islice(closed_form_starts(model, first.closed_form_modes), 1, None)
    while not is_settled() and (other := next(further, None)):
        choices, is_rough = better(other), is_rough and other.is_rough
    # A search takes longer than all the rest, and data this rich seldom mislead the closed forms.
    is_safe = spare >= WELL_TESTED and (not is_final or _evidence(choices).is_near_the_data)
    if is_rough and not (is_safe or _evidence(choices).fits_to_noise):
        choices = better(searched_start(problem, sd))
    return choices


def _evidence(choices: Choices) -> Evidence:
    return choices[-1][1].evidence


def _is_clear(problem: Problem, sd: Real, modes: list[Mode]) -> Mask:
    """Return the frequencies at which every wave stands above the noise."""
    return weakest_transmission(modes) > MIN_TRANSMISSION_SNR * transmission_floor(problem, sd)


def _choose(
    problem: Problem, sd: Real, starts: Starts, modes: list[Mode], is_certain: bool = True
) -> Choices:
    """Choose the turns of this start's reference mode, and then those of the further ones."""
    above_noise = starts.reference.transmission > MIN_TRANSMISSION_SNR * transmission_floor(
        problem, sd
    )
    if starts.evidence:
        part = Problem(problem.model, replace(problem.data, observations=starts.evidence))
        usual = np.broadcast_to(np.median(sd, axis=1)[:, None], part.measured.shape)
        choice = choose_branch(part, usual, starts, above_noise, above_noise)
    else:
        is_clear = _is_clear(problem, sd, modes)
        choice = choose_branch(problem, sd, starts, above_noise, is_clear)
        if starts.implied_turns is not None and _is_at_the_edge(choice):
            starts = replace(starts, likely_turns=None)
            choice = choose_branch(problem, sd, starts, above_noise, is_clear)
    is_certain &= choice.is_certain
    if not starts.further or (is_certain and _is_as_implied(starts, choice)):
        return [(starts, choice)]
    rest = _choose(problem, sd, starts.further(choice.turns), modes, is_certain)
    if starts.evidence and choice.ambiguous.mean() > 0.5:
        # A part of the data left this choice open, and all of them may decide it.
        rival = choice.swapped()
        other = _choose(problem, sd, starts.further(rival.turns), modes, False)
        lead = _evidence(other).score - _evidence(rest).score
        if abs(lead) > MAX_LEAD and _evidence(rest if lead > 0 else other).is_near_the_data:
            choice, rest = (choice, rest) if lead > 0 else (rival, other)
            choice = replace(choice, ambiguous=choice.ambiguous & ~above_noise)
    return [(starts, choice), *rest]


def _is_as_implied(starts: Starts, choice: Choice) -> bool:
    implied = starts.implied_turns
    return implied is not None and bool(np.mean(choice.turns == implied) > _MOSTLY)


def _is_at_the_edge(choice: Choice) -> bool:
    """Return whether it lies mostly at the end of the turns tried, with better maybe beyond."""
    is_outermost = np.isin(choice.turns[~choice.ambiguous], choice.candidates[[0, -1]])
    return bool(2 * is_outermost.sum() > len(is_outermost))
