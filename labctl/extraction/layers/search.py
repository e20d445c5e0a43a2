"""The search of a stack's ranges for every set of values that could explain the data.

Many random stacks are scored, and the best are fitted at a few frequencies, all in one batch. The
bench is taken as stated, with a plane wave. See docs/methods.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Index, Real, squared
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.stack_model import StackModel
from labctl.extraction.thresholds import DECISIVE, RIPPLE, SMOOTH_COUNT, WORKING_BENCH
from labctl.measurement.layers import Changes, LayerValue, values_of
from labctl.measurement.observations import Observations
from labctl.measurement.placement import Placement

_POINTS = 20
_DRAWN, _FITTED = 400, 20  # stacks in the first round; each further round has twice as many
_ROUNDS, _ITERATIONS = 6, 30
_AT_ONCE = 12_000  # stacks times frequencies, which suits the cache
# The search ends when so many starts have reached the best stack.
# A rival that is as easy to reach is then missed about once in fifty times.
_ENOUGH_IF_IT_FITS, _ENOUGH_IF_NOT = 4, 12
_MAX_CANDIDATES = 5
_STEP = 1e-7
_FINEST = 1e-4  # an rms error in S, below which no stack counts as better
_NEARLY_AS_GOOD = 2.0  # a ratio of variances; the beam and the echoes are still in the residual
_LARGEST_FREE = {"eps": 30.0, "mu": 6.0}  # from which the fit can go on to any size


@dataclass(frozen=True)
class Candidate:
    """A start for the fit."""

    changes: dict[LayerValue, float]  # of the values that the band shares
    values: Complex  # [frequency, parameter], of the free ones
    is_tied: bool  # with the best one, even where the free values must be straight lines


@dataclass(frozen=True)
class _Axis:
    """One real number u of the search, which adds `start + span·u` to a value."""

    value: LayerValue
    start: complex
    span: complex
    bounds: tuple[float, float] = (-np.inf, np.inf)
    power: float = 1.0  # u is drawn as an even number from 0 to 1, to this power
    has_prior: bool = False
    is_slope: bool = False  # across the band


def _axes(value: LayerValue) -> list[_Axis]:
    if value.role == "free":
        most = _LARGEST_FREE.get(value.parameter.split("_")[0], 1.0)
        return [
            _Axis(value, 0, most, power=3),
            _Axis(value, 0, -1j * most, (0 if value.centre else -np.inf, np.inf), power=8),
            *(_Axis(value, 0, most * each, power=np.inf, is_slope=True) for each in (1, 1j)),
        ]
    if value.role == "loss":
        return [_Axis(value, 0, value.low, (0, np.inf), power=8)]
    width = value.sd * np.sqrt(12)
    axis = _Axis(value, -width / 2, width, has_prior=True)
    if value.role == "range":
        return [replace(axis, bounds=(0, 1))]
    return [] if value.shape else [axis]


@dataclass(frozen=True)
class _Search:
    """Its methods take many stacks at once, as u[stack, axis]."""

    model: StackModel
    problem: Problem
    weight: Real  # [column, frequency], about 1
    band_hz: tuple[float, float]
    axes: list[_Axis]

    def changes(self, u: Real, frequency_hz: Real) -> dict[LayerValue, Complex]:
        low, high = self.band_hz
        place = (frequency_hz - (low + high) / 2) / (high - low or 1)
        found: dict[LayerValue, Complex] = {}
        for axis, each in zip(self.axes, u.T[:, :, None], strict=True):
            by = (axis.start + axis.span * each) * (place if axis.is_slope else 1)
            found[axis.value] = found.get(axis.value, 0) + by
        return found

    @cached_property
    def _turn(self) -> Real:
        """The phase [column, frequency] that a metre more of the stack adds at the planes."""
        data = self.problem.data
        moved = {id(x): Placement.as_stated(data, x).deepened(_STEP) for x in data.observations}
        return np.asarray(np.angle(self.problem.table(lambda x: moved[id(x)].factor)).T / _STEP)

    def residual(self, u: Real) -> Complex:
        """Return the weighted residual [stack, equation]."""
        problem, f = self.problem, self.problem.data.frequency_hz
        if len(u) > (most := _AT_ONCE // len(f)):
            return np.vstack([self.residual(u[i : i + most]) for i in range(0, len(u), most)])
        model, found = self.model, self.changes(u, f)
        changes: Changes = tuple(found.items())
        trial = Problem(model, problem.data.changed(lambda each: replace(each, changes=changes)))
        centres = np.array([[each.centre for each in model.free]])
        s = trial.distinct(centres, problem.points).swapaxes(0, 1)
        if self._turn.any():
            grown = [found.get(x, 0) * x.grows for y in model.layers for x in y.values if x.grows]
            s = s * np.exp(1j * self._turn * np.expand_dims(sum(grown, np.zeros((1, 1))), 1))
        left = np.multiply(problem.measured.T - s, self.weight, order="C")
        return np.nan_to_num(left.reshape(len(u), -1), nan=2, posinf=2, neginf=2)

    @cached_property
    def _count(self) -> float:
        """The independent observations that the data are worth, if their errors are smooth."""
        return float(2 * len(self.weight) * min(SMOOTH_COUNT, self.weight.shape[1]))

    @cached_property
    def _stiffness(self) -> Real:
        return np.array([12.0 * each.has_prior for each in self.axes])

    def score(self, u: Real, residual: Complex) -> Real:
        """Return χ² for errors of unknown size, with the priors."""
        return np.asarray(
            self._count * np.log(_variance(residual)) + (u - 0.5) ** 2 @ self._stiffness
        )

    def fitted(self, u: Real) -> tuple[Real, Complex]:
        """Return where Levenberg–Marquardt leads within the bounds, and the residuals there."""
        lower, upper = np.array([each.bounds for each in self.axes]).T
        u, size, residual = u.copy(), len(self.axes), self.residual(u)
        score, damping = self.score(u, residual), np.full(len(u), 1e-3)
        rows: Index = np.arange(len(u))
        for _ in range(_ITERATIONS):
            here, left = u[rows], residual[rows]
            moved = self.residual((here[:, None] + _STEP * np.eye(size)).reshape(-1, size))
            slopes = ((left[:, None] - moved.reshape(len(rows), size, -1)) / _STEP).view(float)
            scale = (self._count / left.shape[1] / _variance(left))[:, None]
            pull = scale * (slopes @ left.view(float)[:, :, None])[:, :, 0]
            pull -= self._stiffness * (here - 0.5)
            is_free = ~((here <= lower) & (pull < 0) | (here >= upper) & (pull > 0))
            normal = scale[:, None] * (slopes @ slopes.mT) * is_free[:, None] * is_free[:, :, None]
            diagonal = np.einsum("sii->si", normal)
            diagonal += self._stiffness + damping[rows, None] * diagonal + 1e-9
            step = np.linalg.solve(normal, (pull * is_free)[:, :, None])[:, :, 0]
            tried = np.clip(here + step, lower, upper)
            left = self.residual(tried)
            gain = score[rows] - self.score(tried, left)
            better = rows[gain > 0]
            u[better], residual[better] = tried[gain > 0], left[gain > 0]
            score[better] -= gain[gain > 0]
            is_done = (abs(gain) < 0.1) & (damping[rows] < 1e-2) | (damping[rows] > 100)
            damping[rows] = np.where(gain > 0, damping[rows] / 10, damping[rows] * 10 + 1e-4)
            # One that creeps along far behind the best will not catch up.
            is_done |= (gain > 0) & (10 * _ITERATIONS * gain < score[rows] - score.min())
            if not len(rows := rows[~is_done]):
                break
        return u, residual


def _variance(residual: Complex) -> Real:
    return np.asarray(squared(residual).mean(axis=-1) + _FINEST**2)


def candidates(model: StackModel, data: Observations, sd: Real) -> tuple[list[Candidate], bool]:
    """Return the stacks that are worth a full fit, from the best, and if the search was complete.

    `sd[frequency, column]` weights the data.
    """
    f = data.frequency_hz
    random = np.random.default_rng(0)  # so that the same data always give the same result
    # Evenly spaced frequencies could not tell a thick layer from a much thicker one.
    places = (np.arange(_POINTS) + random.random(_POINTS)) * len(f) / _POINTS
    points = np.unique(places.astype(np.intp)) if len(f) > _POINTS else np.arange(len(f))
    few, columns = pose_subset(Problem(model, data.take(points)))
    weight = 1 / sd[points][:, columns].T
    axes = [axis for value in values_of(model.layers) for axis in _axes(value)]
    search = _Search(model, few, weight / np.sqrt(np.mean(weight**2)), (f[0], f[-1]), axes)

    u, residual = np.zeros((0, len(axes))), np.zeros((0, weight.size), complex)
    is_fresh, least = np.zeros(0, bool), np.inf
    for number in range(_ROUNDS):
        drawn = random.random((_DRAWN << number, len(axes))) ** [each.power for each in axes]
        best = np.argsort(search.score(drawn, search.residual(drawn)))[: _FITTED << number]
        near = _around(u[:_FITTED], axes, len(best) // 2 if number > 1 else 0, random)
        more = search.fitted(np.vstack([drawn[best], near]))
        u, residual = np.vstack([u, more[0]]), np.vstack([residual, more[1]])
        is_fresh = np.append(is_fresh, np.arange(len(more[0])) < len(best))
        order = np.argsort(score := search.score(u, residual))
        u, residual, score, is_fresh = u[order], residual[order], score[order], is_fresh[order]
        before, least = least, float(_variance(residual[0]))
        reached = _variance(residual - residual[0]) < _FINEST**2 + least / 10
        enough = _ENOUGH_IF_NOT if least > RIPPLE**2 else _ENOUGH_IF_IT_FITS
        if is_complete := bool(np.sum(reached & is_fresh) >= enough):
            break
    else:
        # A stack's rivals lie around it. The longest round has looked there, and found no better.
        is_complete = 0.9 * before < least < (2 * WORKING_BENCH) ** 2

    kept: list[int] = []
    left = np.flatnonzero(_variance(residual) < _NEARLY_AS_GOOD * least + WORKING_BENCH**2)
    while len(left) and len(kept) < _MAX_CANDIDATES:
        kept.append(int(left[0]))
        if len(left := left[1:]):
            left = left[_ridges(search, u[left], u[kept[-1]]) >= score[left] + DECISIVE]
    found = []
    for i in kept:
        changes = {x: by[0] for x, by in search.changes(u[[i]], f).items()}
        values = np.array([x.centre + changes.pop(x) for x in model.free], complex)
        shared = {value: float(by[0].real) for value, by in changes.items()}
        is_tied = score[i] < score[0] + DECISIVE
        found.append(Candidate(shared, values.reshape(-1, len(f)).T, is_tied))
    return found, is_complete


def _around(best: Real, axes: list[_Axis], count: int, random: np.random.Generator) -> Real:
    """Return starts near the best stacks, where a layer may have a half wave more or less."""
    parents = best[(len(best) * random.random(count) ** 3).astype(np.intp)]
    sizes = 10 ** random.uniform(-2, -0.7, (count, 1)) * [each.power < 4 for each in axes]
    lower, upper = np.array([each.bounds for each in axes]).T
    return np.asarray(np.clip(parents + sizes * random.normal(size=parents.shape), lower, upper))


def _ridges(search: _Search, u: Real, better: Real) -> Real:
    """Return the highest score on the way from each stack to a better one."""
    between = np.vstack([u + share * (better - u) for share in (0.3, 0.5, 0.8)])
    return np.asarray(search.score(between, search.residual(between)).reshape(3, -1).max(axis=0))
