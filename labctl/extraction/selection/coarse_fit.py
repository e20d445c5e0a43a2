"""A quick fit at a sample of the frequencies and poses, to compare explanations by."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.solve import coarse_solve
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.fitter import chi_squared
from labctl.extraction.fit.horns import before_correction
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.selection.through_horns import through_horns
from labctl.extraction.uncertainty.budget import Assessment, assess
from labctl.extraction.uncertainty.weights import Weights, initial_weights

_POINTS = 64
_STRAYS = 0.04  # share of the points that a quick fit may get wrong


@dataclass(frozen=True)
class CoarseFit:
    """One model on its best branch, with `values[frequency, parameter]` at the sampled points."""

    problem: Problem
    weights: Weights
    values: Complex
    say: Real  # each point's weight in the score

    @classmethod
    def of(cls, problem: Problem, thorough: bool = False, most: int = _POINTS) -> "CoarseFit":
        problem, _ = pose_subset(problem)
        weights, points = initial_weights(problem), spread_over(len(problem.points), most)
        found, say = coarse_solve(
            problem, before_correction(problem, weights.total), points, thorough
        )
        problem, weights = Problem(problem.model, problem.data.take(points)), weights.take(points)
        problem, found = through_horns(problem, weights.total, found)
        return cls(problem, weights, found.values, say)

    @cached_property
    def evidence(self) -> Evidence:
        problem, sd, values = self.problem, self.weights.total, self.values[None]
        cost = chi_squared(problem, sd, values, problem.points)
        return Evidence.of(problem, sd, problem.points, values, cost, self.say)

    @cached_property
    def score(self) -> float:
        """The score, in which what no bench could cause counts more: another model may end it."""
        return self.evidence.score + self.evidence.implausibility(self.is_tested)

    @cached_property
    def _assessment(self) -> Assessment:
        return assess(self.problem, self.weights, self.values)

    @cached_property
    def level(self) -> float:
        """The rms residual in S."""
        residual = np.nan_to_num(abs(self.problem.residual(self.values)), nan=1.0)
        squares = np.sort(np.mean(residual**2, axis=1))
        return float(np.sqrt(np.mean(squares[: len(squares) - int(_STRAYS * len(squares))])))

    @property
    def fits(self) -> bool:
        """Whether the residual is within the known errors."""
        return bool(self._assessment.misfit.mean() <= _STRAYS)

    @property
    def is_tested(self) -> bool:
        """Whether there are more distinct entries than parameters."""
        return spare_equations(self.problem.model, poses_of(self.problem.data)) > 0
