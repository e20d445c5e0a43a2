"""The search for the laws with the fewest numbers that describe some curves.

Terms are added one at a time. Every kind is tried on a grid of poles, and on the poles that other
terms have, and the likeliest few are refined. `docs/laws.md` explains the price of a term.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product

import numpy as np

from labctl.arrays import Complex, Real, spread_over, squared
from labctl.extraction.declaration import ModelParameter
from labctl.extraction.dispersion.curves import Curves, Laws, orthonormal, smooth_errors
from labctl.extraction.thresholds import PRICE
from labctl.physics.dispersion import (
    CONDON,
    CONDUCTION,
    CONSTANT_LOSS,
    DEBYE,
    DRUDE,
    OSCILLATOR,
    RING,
    Kind,
    Pole,
    Term,
    poles_of,
    shapes_of,
)

MAX_POLES = 4  # terms of one parameter, unless the user asks for another number

_SEARCH_POINTS = 500
_REFINED = 4  # trial terms at each step
_STEPS = 25  # of a refinement
_ROUNDS = 3  # of adding terms and choosing them anew
_EXPLORING_SHARE = 0.05 / PRICE  # while looking ahead, a number must remove only 5 % of χ²
_OUTSIDE = np.array([0.03, 0.3, 0.6, 0.85])  # trial poles, as ratios to the band's ends
_INSIDE = 30
_WIDTHS = np.array([0.002, 0.01, 0.04, 0.15, 0.6, 2])  # of trial lines, over their frequency


def best_laws(
    curves: Curves,
    levels: tuple[float, float],
    max_poles: int = MAX_POLES,
    is_causal: bool = False,
    start: Sequence[Term] = (),
) -> Laws:
    """Find the laws whose every term is worth its price, beginning with the terms `start`.

    `levels` bound the variance, in squared deviations, that slowly varying errors are taken to
    have. Unless `is_causal` is set, a parameter may also have a constant loss.
    """
    count = len(curves.frequency_hz)
    # A sharp line may lie between evenly spaced points.
    worst = np.argsort((curves.solved(start).residual ** 2).sum(axis=1))[-_SEARCH_POINTS // 5 :]
    points = np.union1d(spread_over(count, _SEARCH_POINTS), worst)
    least, most = (1 + (level - 1) * len(points) / count for level in levels)
    search = _Search(curves.take(points), least, most, max_poles, is_causal)
    laws = search.curves.refined(start, _STEPS)
    for _ in range(_ROUNDS):
        grown = search.grown(laws)
        if (laws := search.reconsidered(grown)) is grown:
            break
    return curves.refined(laws.varying, _STEPS)


@dataclass(frozen=True)
class _Search:
    curves: Curves
    least_level: float
    most_level: float
    max_poles: int
    is_causal: bool
    _grids: dict[Kind, tuple[list[Pole], Complex]] = field(default_factory=dict)

    def best(self, rivals: Sequence[Laws], most_share: float = 1.0) -> Laws:
        """Choose by χ² and price, with the errors as large as the closest rival leaves them.

        Their level is at most that share of its χ².
        """
        closest = min(rivals, key=lambda laws: laws.chi_squared)
        level = smooth_errors(closest.residual, closest.numbers)[0]
        level = max(min(level, self.most_level, most_share * closest.chi_squared), self.least_level)
        return min(rivals, key=lambda x: x.chi_squared / level + PRICE * x.priced_numbers)

    def grown(self, laws: Laws) -> Laws:
        """Add terms. While others are missing a true term may look useless, so look ahead."""
        trial, failures = laws, 0
        while failures <= len(self.curves.parameters) and (rivals := self.successors(trial)):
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
                rest = self.curves.refined(laws.varying[:i] + laws.varying[i + 1 :], _STEPS)
                others = [x for x in self.successors(rest) if _form(x) != _form(laws)]
                laws = self.best([laws, rest, *others])
        return laws

    def successors(self, laws: Laws) -> list[Laws]:
        """Refine the laws with each of the likeliest further terms."""
        trials = sorted(self._trials(laws), key=lambda trial: -trial[0])
        # A new pole can do all that a shared one or none can, so the best of those is always tried.
        cheap = [term for _, term in trials if term.pole in (Pole(), *poles_of(laws.terms))]
        new = [term for _, term in trials if term not in cheap]
        terms = [*cheap[:2], *new[:_REFINED]]
        grown = (self.curves.refined((*laws.varying, term), _STEPS) for term in terms)
        # With a number for every other equation, a law would fit anything.
        return [x for x in grown if 2 * x.numbers <= self.curves.target.size]

    def _trials(self, laws: Laws) -> Iterator[tuple[float, Term]]:
        """Yield the best term of each kind in each parameter, with the χ² that it would remove."""
        curves, f = self.curves, self.curves.frequency_hz
        known = orthonormal(curves.columns(laws.slopes(f)))[0]
        residual = laws.residual.ravel() - known @ (laws.residual.ravel() @ known)
        both = np.column_stack([residual, known]).reshape(*laws.residual.shape, -1)
        worst_hz = float(f[np.argmax((laws.residual**2).sum(axis=1))])

        @cache
        def tried(kind: Kind) -> list[tuple[list[Pole], Complex, Real, Complex]]:
            found = self._shapes(kind, laws, worst_hz)
            return [(poles, shapes, squared(shapes), shapes**2) for poles, shapes in found]

        for i, parameter in enumerate(curves.parameters):
            own = [term for term in laws.varying if term.parameter == i]
            has_room = sum(term.kind != CONSTANT_LOSS for term in own) < self.max_poles
            rows = curves.rows[:, :, i]
            overlaps = np.einsum("fr,frk->fk", rows, both)
            row_powers, row_squares = squared(rows).sum(axis=1), (rows**2).sum(axis=1)
            kinds = _kinds_for(parameter) if has_room else []
            for kind in kinds if self.is_causal else [*kinds, CONSTANT_LOSS]:
                for poles, shapes, powers, squares in tried(kind):
                    along = (shapes @ overlaps).real
                    length = (powers @ row_powers + (squares @ row_squares).real) / 2
                    new = np.maximum(length - (along[:, 1:] ** 2).sum(axis=1), 1e-11 * length)
                    gains = along[:, 0] / np.sqrt(new + np.finfo(float).tiny)
                    gains = gains if parameter.is_diagonal else abs(gains)
                    term = Term(i, kind, poles[int(gains.argmax())])
                    if gains.max() > 0 and term not in own:
                        yield float(gains.max() ** 2), term

    def _shapes(
        self, kind: Kind, laws: Laws, worst_hz: float
    ) -> Iterator[tuple[list[Pole], Complex]]:
        """Yield new poles and then any shared ones, each with its shapes [pole, frequency]."""
        f = self.curves.frequency_hz

        def shaped(poles: list[Pole]) -> tuple[list[Pole], Complex]:
            return poles, shapes_of([Term(0, kind, pole) for pole in poles], f)

        if kind not in self._grids:
            places = [*(f[0] * _OUTSIDE), *f[spread_over(len(f), _INSIDE)], *(f[-1] / _OUTSIDE)]
            self._grids[kind] = shaped(_poles_at(kind, np.array(places)))
        grid, nearby = self._grids[kind], shaped(_poles_at(kind, np.array([worst_hz])))
        yield grid[0] + nearby[0], np.vstack([grid[1], nearby[1]])
        if shared := [pole for pole in poles_of(laws.terms) if pole.names == kind.poles]:
            yield shaped(shared)


def _kinds_for(parameter: ModelParameter) -> list[Kind]:
    """List the causal kinds of term that a parameter's law may hold, from its places in M.

    Only ε conducts. A stack takes conductivity and Drude terms with one sign only, so off the
    diagonal a pole far below the band stands for them. Condon's line is odd in frequency. It enters
    M times j, and only where M is not symmetric: in a magnetoelectric or a gyrotropic coupling.
    """
    lines = [OSCILLATOR, RING]  # with one pole and equal amplitudes, Gilbert's line of a ferrite
    if parameter.is_diagonal:
        kinds = [DEBYE, DRUDE, *lines]
        return [CONDUCTION, *kinds] if parameter.is_electric else kinds
    if np.array_equal(parameter.matrix, parameter.matrix.T):
        return [DEBYE, *lines]
    return [DEBYE, replace(CONDON, phase=1j if np.isreal(parameter.matrix).all() else 1), *lines]


def _poles_at(kind: Kind, places_hz: Real) -> list[Pole]:
    places = places_hz.tolist()
    if len(kind.poles) == 2:
        return [Pole(kind.poles, (f0, f0 * x)) for f0, x in product(places, _WIDTHS.tolist())]
    return [Pole(kind.poles, (place,)) for place in places] if kind.poles else [Pole()]


def _form(laws: Laws) -> tuple[int, list[tuple[int, str, str]]]:
    """Describe laws without their numbers."""
    return laws.numbers, sorted((x.parameter, x.kind.law, x.kind.amplitude) for x in laws.terms)
