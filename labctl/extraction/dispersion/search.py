"""The search for the laws with the fewest numbers that describe some curves.

Terms are added one at a time. Every kind is tried on a grid of poles, and on the poles that other
terms have, and the likeliest few are refined. docs/methods.md explains the price of a term.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import spread_over
from labctl.extraction.dispersion.curves import Curves, Laws, smooth_errors
from labctl.extraction.dispersion.thresholds import CONSTANT_LOSS_NUMBERS
from labctl.extraction.dispersion.trials import Trials
from labctl.extraction.thresholds import PRICE
from labctl.physics.dispersion import CONSTANT_LOSS, Term, poles_of

MAX_POLES = 4  # terms of one parameter, unless the user asks for another number

_SEARCH_POINTS = 500
_STEPS = 25  # of a refinement
_ROUNDS = 3  # of adding terms and choosing them anew
_EXPLORING_SHARE = 0.05 / PRICE  # while looking ahead, a number must remove only 5 % of χ²
_OFF_GRID = 1.5  # how much more of χ² a term may remove once its pole has left the grid


def best_laws(
    curves: Curves,
    levels: tuple[float, float],
    max_poles: int = MAX_POLES,
    is_causal: bool = False,
    start: Sequence[Term] = (),
    rounds: int = _ROUNDS,
) -> Laws:
    """Find the laws whose every term is worth its price, beginning with the terms `start`.

    `levels` bound the variance, in squared deviations, that slowly varying errors are taken to
    have. Unless `is_causal` is set, a parameter may also have a constant loss.
    """
    count = len(curves.frequency_hz)
    # A sharp line may lie between evenly spaced points.
    worst = np.argsort((curves.refined(start).residual ** 2).sum(axis=1))[-_SEARCH_POINTS // 5 :]
    points = np.union1d(spread_over(count, _SEARCH_POINTS), worst)
    least, most = (1 + (level - 1) * len(points) / count for level in levels)
    few = curves.take(points)
    search = _Search(few, least, most, Trials(few, max_poles, is_causal))
    laws = few.refined(start, _STEPS)
    for _ in range(rounds):
        grown = search.grown(laws)
        if (laws := search.reconsidered(grown)) is grown:
            break
    return curves.refined(laws.varying, _STEPS)


@dataclass(frozen=True)
class _Search:
    curves: Curves
    least_level: float
    most_level: float
    trials: Trials

    def level(self, laws: Laws, most_share: float = 1.0) -> float:
        """Give the level of the errors that the laws leave, up to that share of their χ²."""
        level = smooth_errors(laws.residual, laws.numbers)[0]
        return max(min(level, self.most_level, most_share * laws.chi_squared), self.least_level)

    def best(self, rivals: Sequence[Laws], most_share: float = 1.0) -> Laws:
        """Choose by χ² and price, with the errors as large as the closest rival leaves them."""
        level = self.level(min(rivals, key=lambda laws: laws.chi_squared), most_share)
        return min(rivals, key=lambda x: x.chi_squared / level + PRICE * _priced_numbers(x.terms))

    def grown(self, laws: Laws) -> Laws:
        """Add terms. While others are missing a true term may look useless, so look ahead."""
        trial, failures = laws, 0
        while failures <= len(self.curves.parameters):
            if not (rivals := self.successors(trial, self.trials.likeliest(trial))):
                break
            before, trial = trial, self.best(rivals, _EXPLORING_SHARE)
            if before.chi_squared - trial.chi_squared < PRICE * self.least_level:
                break
            laws = self.best([laws, trial])
            failures = 0 if laws is trial else failures + 1
        return laws

    def reconsidered(self, laws: Laws) -> Laws:
        """Drop or exchange each term, since the first were chosen before the others were known."""
        for i in reversed(range(len(laws.varying))):
            if i < len(laws.varying) > 1:
                others = laws.varying[:i] + laws.varying[i + 1 :]
                rest = self.curves.refined(others, _STEPS, laws.chi_squared)
                terms = [x for x in self.trials.likeliest(rest) if self._may_win(laws, rest, x)]
                rivals = self.successors(rest, terms, laws.chi_squared)
                laws = self.best(
                    [laws, rest, *(x for x in rivals if _form(x.terms) != _form(laws.terms))]
                )
        return laws

    def _may_win(self, laws: Laws, rest: Laws, term: Term) -> bool:
        """Return whether `rest` with that term could score better than the laws.

        In the place of another term, it cannot remove more of χ² than it would beside that term.
        """
        terms = (*rest.terms, term)
        gains = (
            gain
            for x, gain in self.trials.gains(laws).items()
            if (x.parameter, x.kind) == (term.parameter, term.kind)
        )
        price = PRICE * self.least_level * (_priced_numbers(terms) - _priced_numbers(laws.terms))
        return _form(terms) != _form(laws.terms) and price <= _OFF_GRID * max(gains, default=0)

    def successors(self, laws: Laws, terms: Sequence[Term], rival: float = np.inf) -> list[Laws]:
        """Refine the laws with each of those further terms, beside the χ² of any rival."""
        found = []
        for term in terms:
            grown = self.curves.refined((*laws.varying, term), _STEPS, rival)
            # With a number for every other equation, a law would fit anything.
            if 2 * grown.numbers <= self.curves.target.size:
                found.append(grown)
                rival = min(rival, grown.chi_squared)
        return found


def _priced_numbers(terms: Sequence[Term]) -> float:
    amplitudes = sum(CONSTANT_LOSS_NUMBERS if x.kind is CONSTANT_LOSS else 1 for x in terms)
    return amplitudes + sum(len(pole.hz) for pole in poles_of(terms))


def _form(terms: Sequence[Term]) -> tuple[float, list[tuple[int, str, str]]]:
    """Describe laws without their numbers."""
    return _priced_numbers(terms), sorted(
        (x.parameter, x.kind.law, x.kind.amplitude) for x in terms
    )
