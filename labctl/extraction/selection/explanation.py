"""One way to explain the data, fitted at a sample of the frequencies and poses, and its score.

Models, turned axes, fitted lengths and descriptions of the measurement are all ranked by it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Real, spread_over
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.solve import WELL_TESTED, FirstChoice, coarse_solve
from labctl.extraction.checks.physical import breaks_foster
from labctl.extraction.fit.bordered import FEWEST_POINTS, Estimate, solve
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import chi_squared
from labctl.extraction.fit.horns import before_correction
from labctl.extraction.fit.pose_subset import few_poses
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import initial_weights
from labctl.extraction.models import Model
from labctl.extraction.selection.position import largest_shift
from labctl.extraction.selection.thresholds import USUAL_GUESS
from labctl.extraction.thresholds import COMPLETE, MAX_LENGTH_ERROR, PRICE
from labctl.extraction.uncertainty.budget import exceeds_chance
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import AXES, POSITION, THICKNESS

_OUTLIERS = 0.04  # share of the points that a quick fit may get wrong


@dataclass(frozen=True)
class Explanation:
    """One model on its best branch, with the bench's unknowns as that model finds them."""

    measurement: Measurement  # with all of the data
    estimate: Estimate  # at the sampled points
    shares: Real  # each point's weight in the score
    first_choice: FirstChoice  # of branch, which the fit at all frequencies need not make again
    rival: "Explanation | None" = None  # with another thickness, and nearly the same score

    @classmethod
    def of(
        cls,
        model: Model,
        measurement: Measurement,
        thorough: bool = False,
        most: int = FEWEST_POINTS,
        holds: bool = False,
    ) -> "Explanation":
        """Choose the branch and fit. With `holds`, the bench's unknowns stay where they are."""
        few = measurement.changed(lambda data: few_poses(model, data))
        problem = Problem(model, few.on_faces())
        weights, points = initial_weights(problem), spread_over(len(problem.points), most)
        sd = before_correction(problem, weights.total)
        best, shares, first = coarse_solve(problem, sd, points, thorough)
        estimate = Estimate(few.take(points), problem.take(points), best, weights.take(points))
        # The start of a position that both reflections show is as good as its fit.
        holds |= all(each.kind is POSITION and each.is_found for each in measurement.inexact)
        return cls(measurement, estimate, shares, first).refitted(holds)

    def refitted(self, holds: bool = False) -> "Explanation":
        """Return it fitted again on the same branch."""
        unknowns = self.measurement.unknowns
        bench = self.estimate.measurement.having(
            replace(each, prior=0.0) if holds else each for each in unknowns
        )
        estimate = solve(replace(self.estimate, measurement=bench))
        found = self.measurement.having(unknowns if holds else estimate.measurement.unknowns)
        return Explanation(found, estimate, self.shares, self.first_choice)

    def as_known(self) -> Measurement:
        """Return the bench for a model that cannot find what this one found."""
        return self.measurement.having(self.estimate.for_other_data().unknowns)

    @property
    def model(self) -> Model:
        return self.estimate.problem.model

    @cached_property
    def evidence(self) -> Evidence:
        problem, sd = self.estimate.problem, self.estimate.weights.total
        values = self.estimate.values[None]
        return Evidence.of(problem, sd, problem.points, values, self._cost, self.shares)

    @cached_property
    def _cost(self) -> Real:
        problem, sd = self.estimate.problem, self.estimate.weights.total
        return chi_squared(problem, sd, self.estimate.values[None], problem.points)

    @cached_property
    def score(self) -> float:
        """The score in units of χ², with the price of all that differs from what was stated."""
        is_turned = bool(self.measurement.value_of(AXES))
        price = price_of_axes(self.model, is_turned) + price_of_lengths(self.measurement)
        if self.model.is_sheet:  # the other time convention gives it no gain, but a negated χ
            f, values = self.evidence.frequency_hz, self.estimate.values
            price += COMPLETE * breaks_foster(self.model, f, values, 0 * values, f > 0).mean()
        return self.evidence.score + self.evidence.implausibility(self.is_tested) + price

    @cached_property
    def level(self) -> float:
        """The rms residual in S."""
        residual = abs(self.estimate.problem.residual(self.estimate.values))
        squares = np.sort(np.mean(np.nan_to_num(residual, nan=1.0) ** 2, axis=1))
        return float(np.sqrt(np.mean(squares[: len(squares) - int(_OUTLIERS * len(squares))])))

    @cached_property
    def fits(self) -> bool:
        """Whether the residual is within the known errors."""
        freedom = 2 * (self.estimate.weights.total.shape[1] - len(self.model.parameters))
        cost = np.fmin(self._cost[0], 1e100)
        return freedom <= 0 or bool(exceeds_chance(cost / freedom, freedom).mean() <= _OUTLIERS)

    @property
    def is_constant(self) -> bool:
        """Whether its values need no law."""
        return not self.evidence.laws.poles.any()

    @property
    def is_tested(self) -> bool:
        """Whether there are more distinct entries than parameters."""
        return spare_equations(self.model, poses_of(self.estimate.problem.data)) > 0

    @property
    def is_well_tested(self) -> bool:
        """Whether there are so many more that no wrong solution comes near them all."""
        return spare_equations(self.model, poses_of(self.estimate.problem.data)) >= WELL_TESTED


def price_of_axes(model: Model, is_turned: bool) -> float:
    """Return the price of having axes in the sample's plane, and of an angle for them."""
    return (2 + is_turned) * PRICE if model.period else 0.0


def price_of_lengths(measurement: Measurement) -> float:
    """Return the price of the sample's shift, and of each unknown's distance from the stated."""
    far = [x.value / USUAL_GUESS for x in measurement.of_kind(THICKNESS) if x.is_found]
    far.append(2 * largest_shift(measurement) / MAX_LENGTH_ERROR)
    pulls = [(each.value - each.stated) / each.prior for each in measurement.inexact]
    return float(PRICE * np.log1p(np.square(far)).sum() + np.square(pulls).sum())
