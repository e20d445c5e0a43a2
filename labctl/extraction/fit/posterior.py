"""What the data and the priors say together of the unknowns that all frequencies share.

This is the small system that is left when each frequency's own values have been eliminated. The
formulas are in docs/methods.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, squared
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.linearised import Linearised
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import Weights
from labctl.extraction.thresholds import MIN_NOISE, RIPPLE, SMOOTH_COUNT
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import CABLES, THICKNESS, Unknown

_UNSEEN = 1e-4  # of an unknown's effect on S; finite differences can leave that much unmatched
_WIDEST = 1e3  # longest steps: the prior of an unknown that is to be found
_ROUNDS = 30
_INFORMED = 0.3  # of a deviation, from which the data's errors count as an unknown's own


@dataclass(frozen=True)
class Equations:
    """The residual, and each unknown's effect on S, less what each frequency's values take up.

    Both are in deviations, and the unknowns are counted in their longest steps.
    """

    unknowns: Sequence[Unknown]
    slopes: Real  # [equation, unknown]; only as many equations as the data truly give
    target: Real  # [equation]
    matched: Real  # [unknown]: the rms at one frequency of the effect that the values take up
    drift: Complex  # [unknown, parameter, frequency]: how the values follow
    variance: float  # of the residual that no unknown removes
    level: float  # the variance of a noise that would mislead as much as the errors in it
    most_hidden: float  # the level of the largest error that a calibration may leave unseen
    freedom: int  # real equations that the values leave at each frequency
    tests: int  # those that are left for an error which is alike in the entries that symmetry ties

    @classmethod
    def of(
        cls, measurement: Measurement, problem: Problem, weights: Weights, values: Complex
    ) -> "Equations":
        """Linearise at a converged fit. Points that fit far worse than the rest count less."""
        unknowns, sd = measurement.inexact, weights.total
        entries = problem.distinct(values, problem.points)
        local = Linearised(problem, sd, values, entries)
        residual = problem.measured - entries[problem.ties.entries].T
        residual = (residual.T - local.effect(local.step(residual))) / sd.T
        cost = np.nan_to_num(squared(residual).sum(axis=0), nan=np.inf)
        trust = np.nan_to_num(1 / (1 + cost / (10 * np.median(cost) + 1)))
        residual, weight = np.nan_to_num(residual * np.sqrt(trust)), np.sqrt(trust) / sd.T

        unmatched = np.zeros((len(unknowns), *residual.shape), complex)
        drift = np.zeros((len(unknowns), *values.T.shape), complex)
        sizes, matched = np.zeros((2, len(unknowns)))
        changes = measurement.slopes(sample_of(problem.model, values), problem.data, unknowns)
        rounding = _UNSEEN * float(np.linalg.norm(weight)) + 1e-100
        for i, (columns, change) in enumerate(changes):
            change = np.nan_to_num(change * unknowns[i].kind.longest_step)
            unmatched[i, columns], drift[i] = change.T, local.step(change, columns)
            sizes[i] = max(float(np.linalg.norm(change.T * weight[columns])), rounding)
            mimicked = np.nan_to_num(local.effect(drift[i]) * weight)
            matched[i] = np.linalg.norm(mimicked) / np.sqrt(len(sd))
            unmatched[i] = (unmatched[i] * weight - mimicked) / sizes[i]
        parts = np.nan_to_num(unmatched.reshape(len(unknowns), -1).view(float), copy=False)
        strengths, directions = np.linalg.eigh(parts @ parts.T)
        is_seen = strengths > _UNSEEN**2
        roots, directions = np.sqrt(strengths[is_seen]), directions[:, is_seen].T
        target = directions @ (parts @ residual.ravel().view(float)) / roots

        left = residual - ((target / roots) @ directions @ parts).view(complex).reshape(sd.T.shape)
        freedom = max(2 * (sd.shape[1] - values.shape[1]), 1)
        tests = 2 * spare_equations(problem.model, poses_of(problem.data)) - 1
        tests = tests if tests > 0 else freedom
        # One smooth error cannot take the shape of each of a stack's many values at once.
        shapes = np.clip(sum(each.is_in_range for each in unknowns), 1, SMOOTH_COUNT)
        variance, level = _errors(problem, left, weights, (freedom, tests), len(target), shapes)
        hidden = len(sd) * float(np.mean((RIPPLE / 2 / sd) ** 2))
        slopes = roots[:, None] * directions * sizes
        return cls(
            unknowns, slopes, target, matched, drift, variance, level, hidden, freedom, tests
        )


def _errors(
    problem: Problem,
    left: Complex,
    weights: Weights,
    counts: tuple[int, int],
    fitted: int,
    shapes: float,
) -> tuple[float, float]:
    """Return the `variance` and the `level` of what is `left[entry, frequency]`.

    Noise averages over all points, and ripple over a few. An error of the calibration does not
    average at all: it is stated, or it shows as a part that is constant or in proportion to S.
    """
    (freedom, tests), count = counts, left.shape[1]
    share = np.mean((weights.noise / weights.total) ** 2)
    if count * freedom < 2 * fitted + 1:  # too few to show their own errors
        return 1.0, float(share + count * (1 - share))
    variance = squared(left).sum() / (count * freedom - fitted)
    rough = squared(np.diff(left)).sum() / (2 * freedom * (count - 1)) if count > 1 else np.inf
    white = min(rough, variance)
    turned = left * np.exp(-1j * np.angle(problem.measured.T))
    steady = max(squared(each.mean(axis=1)).sum() for each in (left, turned))
    steady = (steady - 2 * freedom * white / count) / tests
    least = np.mean((np.where(weights.estimated, MIN_NOISE, weights.noise) / weights.total) ** 2)
    smooth = max((1 - share) / shapes, (variance - white) / SMOOTH_COUNT, steady)
    return float(variance), float(max(white, least) + count * smooth)


@dataclass(frozen=True)
class Posterior:
    """The best step of each unknown, and what doubt is left. Both are in the unknowns' units."""

    step: Real
    root: Real  # [unknown, error]: what each independent error does; C is root·rootᵀ
    causes: Index  # [error]: the unknown that it belongs to
    is_felt: Mask  # [unknown]: its doubt moves the values by more than rounding
    level: float = 1.0  # the variance of a noise that misleads as much as the data's errors do
    points: int = 1  # the frequencies that it rests on

    @property
    def sd(self) -> Real:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    @classmethod
    def of(cls, equations: Equations) -> "Posterior":
        """Solve the equations together with the size of their errors.

        What a step leaves counts as an error too, and at first that is everything. So a stated
        error takes up the part of the residual that it could cause, and a residual that would need
        it to be many deviations off stays a misfit.
        """
        units = np.array([each.kind.longest_step for each in equations.unknowns])
        prior, away = np.array([(x.prior, x.value - x.stated) for x in equations.unknowns]).T
        stiffness = 1 / np.minimum(prior / units, _WIDEST)
        wanted = -stiffness * np.where(prior < np.inf, away / units, 0)

        def response_at(level: float) -> Real:
            """Return the step for an error of one deviation in each equation and each prior."""
            rows = np.vstack([equations.slopes / np.sqrt(level), np.diag(stiffness)])
            basis, upper = np.linalg.qr(rows)
            return np.asarray(np.linalg.solve(upper, basis.T))

        step, level = np.zeros(len(units)), np.inf
        for _ in range(_ROUNDS):
            left = equations.target - equations.slopes @ step
            last, level = level, max(equations.level, float(left @ left) / equations.freedom)
            if abs(level / last - 1) < 0.02:
                break
            step = response_at(level) @ np.append(equations.target / np.sqrt(level), wanted)
        # What moves a stated dimension may be an error of the calibration that looks just like it,
        # as a drift does for a film. So the move counts as two deviations, or more with many tests.
        is_dimension = (prior < np.inf) & [x.kind not in CABLES for x in equations.unknowns]
        moved = equations.slopes @ np.where(is_dimension, away / units + step, 0)
        hidden = min(float(moved @ moved) / (4 * equations.tests), equations.most_hidden)
        # But whoever asks for the thickness has chosen to trust the calibration.
        is_trusted = any(each.is_found and each.kind is THICKNESS for each in equations.unknowns)
        is_trusted |= any(each.is_in_range for each in equations.unknowns)
        response = response_at(level if is_trusted else max(level, hidden))

        # The errors of the data go to the unknowns that the data inform, in their declared order.
        by_data, by_priors = np.hsplit(response, [len(equations.target)])
        is_informed = np.linalg.norm(by_data, axis=1) > _INFORMED * np.linalg.norm(response, axis=1)
        order = np.argsort(~is_informed, kind="stable")
        by_data = by_data @ np.linalg.qr(by_data[order].T)[0]
        causes = np.append(order[: by_data.shape[1]], np.arange(len(units)))
        root = units[:, None] * np.hstack([by_data, by_priors])
        felt = equations.matched * np.linalg.norm(response, axis=1)
        is_felt = felt > _UNSEEN * np.sqrt(min(equations.variance, 1))
        return cls(step * units, root, causes, is_felt, level, equations.drift.shape[2])


NOTHING_UNKNOWN = Posterior(np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.intp), np.zeros(0, bool))
