"""The terms that laws could gain, and how much of χ² each would remove to first order."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import product

import numpy as np

from labctl.arrays import Real, spread_over, squared
from labctl.extraction.declaration import ModelParameter
from labctl.extraction.dispersion.curves import Curves, Laws, orthonormal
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

_OUTSIDE = np.array([0.03, 0.3, 0.6, 0.85])  # trial poles, as ratios to the band's ends
_INSIDE = 30
_WIDTHS = np.array([0.002, 0.01, 0.04, 0.15, 0.6, 2])  # of trial lines, over their frequency
_CHEAP, _NEW = 2, 4  # the terms that are worth refining: without a new pole, and with one


@dataclass(frozen=True)
class _Shapes:
    """One kind of term at several poles."""

    poles: list[Pole]
    parts: Real  # [pole, 2·frequency], the real and the imaginary part in turn
    lengths: Real  # [pole, parameter], the square of the column that it would have there

    def gains(self, parameter: int, overlaps: Real) -> Real:
        """Give the root of the χ² that each would remove, with the sign of its amplitude.

        `overlaps[2·frequency, k]` turn a shape into its products with the residual, and then with
        the orthonormal columns that the laws already have.
        """
        along, length = self.parts @ overlaps, self.lengths[:, parameter]
        new = np.maximum(length - (along[:, 1:] ** 2).sum(axis=1), 1e-11 * length)
        return np.asarray(along[:, 0] / np.sqrt(new + np.finfo(float).tiny))


class Trials:
    """Every kind of term on a grid of poles, at the worst point, and on other terms' poles."""

    def __init__(self, curves: Curves, max_poles: int, is_causal: bool) -> None:
        self._curves, self._max_poles, self._is_causal = curves, max_poles, is_causal
        self._powers, self._squares = squared(curves.rows).sum(axis=1), (curves.rows**2).sum(axis=1)
        f = curves.frequency_hz
        places = np.r_[f[0] * _OUTSIDE, f[spread_over(len(f), _INSIDE)], f[-1] / _OUTSIDE]
        self._grid = cache(partial(self._at, places))
        self.gains = lru_cache(maxsize=8)(self._gains)

    def likeliest(self, laws: Laws) -> list[Term]:
        """List the further terms that are worth refining."""
        gains = self.gains(laws)
        terms = sorted(gains, key=lambda term: -gains[term])
        # A new pole can do all that a shared one or none can, so the best of those is always tried.
        free = {Pole(), *poles_of(laws.terms)}
        cheap, new = [x for x in terms if x.pole in free], [x for x in terms if x.pole not in free]
        return [*cheap[:_CHEAP], *new[:_NEW]]

    def _gains(self, laws: Laws) -> dict[Term, float]:
        """Give the χ² removed by each kind in each parameter, at its best new and shared pole."""
        curves, f = self._curves, self._curves.frequency_hz
        known = orthonormal(curves.columns(laws.slopes(f)))[0]
        residual = laws.residual.ravel() - known @ (laws.residual.ravel() @ known)
        both = np.column_stack([residual, known]).reshape(*laws.residual.shape, -1)
        by_part = (curves.real_rows.mT @ both).reshape(2 * len(f), len(curves.parameters), -1)
        nearby = cache(partial(self._at, f[[np.argmax((laws.residual**2).sum(axis=1))]]))

        @cache
        def shared(kind: Kind) -> list[_Shapes]:
            poles = [pole for pole in poles_of(laws.terms) if pole.names == kind.poles]
            return [self._shapes(kind, poles)] if poles else []

        found = {}
        for i, parameter in enumerate(curves.parameters):
            own = [term for term in laws.varying if term.parameter == i]
            has_room = sum(term.kind is not CONSTANT_LOSS for term in own) < self._max_poles
            kinds = _kinds_for(parameter) if has_room else []
            for kind in kinds if self._is_causal else [*kinds, CONSTANT_LOSS]:
                for group in filter(None, ([self._grid(kind), nearby(kind)], shared(kind))):
                    gains = np.concatenate([each.gains(i, by_part[:, i]) for each in group])
                    gains = gains if parameter.is_diagonal else abs(gains)
                    best = int(gains.argmax())
                    term = Term(i, kind, [x for each in group for x in each.poles][best])
                    if gains[best] > 0 and term not in own:
                        found[term] = float(gains[best] ** 2)
        return found

    def _at(self, places_hz: Real, kind: Kind) -> _Shapes:
        return self._shapes(kind, _poles_at(kind, places_hz))

    def _shapes(self, kind: Kind, poles: list[Pole]) -> _Shapes:
        shapes = shapes_of([Term(0, kind, pole) for pole in poles], self._curves.frequency_hz)
        lengths = (squared(shapes) @ self._powers + (shapes**2 @ self._squares).real) / 2
        return _Shapes(poles, shapes.view(float), lengths)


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
