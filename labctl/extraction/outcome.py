"""One model fitted to one set of data, with its deviations and flags."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Mask
from labctl.extraction import thresholds
from labctl.extraction.branch.solve import FirstChoice, Solution, solve, solve_from
from labctl.extraction.branch.starts.transfer import has_whole_s
from labctl.extraction.checks.physical import breaks_foster, has_gain
from labctl.extraction.checks.validity import PARTIAL_FLAGS, validity_flags
from labctl.extraction.fit import bordered
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.fit.determinacy import is_determined, poses_of, spare_equations
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.horns import before_correction
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import ASSUMED_ERRORS, initial_weights
from labctl.extraction.flags import valid_points
from labctl.extraction.models import Model
from labctl.extraction.residual import (
    chosen_again,
    conflict_errors,
    conflict_sizes,
    regated,
    ripple_size,
    with_usual_errors_weighed,
)
from labctl.extraction.result import Parameter
from labctl.extraction.selection.thresholds import LOOSEST_THICKNESS
from labctl.extraction.selection.zero import with_zero
from labctl.extraction.uncertainty.budget import Assessment, Outputs, assess
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import KINDS, THICKNESS
from labctl.physics.incidence import IS_TRANSMISSION

# These are in every budget, if only as zeros. Whether they act depends on the data and the release.
_LISTED = (
    *dict.fromkeys(kind.source for kind in KINDS),
    *("beam", "misfit", "conflict", "gain", "ripple", "model"),
    *("gate", "echoes", "standards", "leakage", "tracking", "directivity"),
)


@dataclass(frozen=True)
class Outcome:
    """A finished fit. Its values are laid out [frequency, parameter]."""

    estimate: Estimate
    solution: Solution
    assessment: Assessment
    outputs: Outputs | None = None
    is_contradicted: Mask | bool = False  # by entries that were left out of the fit

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    @property
    def values(self) -> Complex:
        return self.solution.fit.values

    @cached_property
    def _raised(self) -> dict[str, Mask]:
        raised = validity_flags(self.problem, self.solution, self.assessment)
        if self.estimate.measurement.data.uncertainty.thickness == np.inf:
            # The values are far from linear in a thickness that the data give so loosely.
            raised["ill_conditioned"] |= self.estimate.of_kind(THICKNESS)[1] > LOOSEST_THICKNESS
        return raised | {"no_fit": raised["no_fit"] | self.is_contradicted}

    @cached_property
    def flags(self) -> dict[str, Mask]:
        """The frequencies at which each flag is raised, for any parameter."""
        model, values = self.problem.model, self.values
        sd = self.assessment.sd_without("gain", "ripple", "model")[:, : values.shape[1]]
        flags = {name: np.any(np.atleast_2d(x.T), axis=0) for name, x in self._raised.items()}
        valid = valid_points(flags, len(values))
        return flags | {
            "gain": has_gain(model, values, sd),
            "foster": breaks_foster(model, self.problem.data.frequency_hz, values, sd, valid),
        }

    def parameters(self) -> list[Parameter]:
        """Return the fitted ones in the model's order, and then the derived ones.

        Each one's `valid` allows for the `PARTIAL_FLAGS` alone.
        """
        values, rival, sd = self.values, self.solution.rival, self.assessment.sd
        own = ~np.any([self._raised[name] for name in PARTIAL_FLAGS], axis=0)
        if self.outputs:
            values, rival = (self.outputs(each) for each in (values, rival))
        budget = {name: part for name, part in self.assessment.budget.items() if part.any()}
        nothing = np.zeros(len(values))
        return [
            Parameter(
                values[:, i],
                sd[:, i].real,
                sd[:, i].imag,
                {source: (part[:, i].real, part[:, i].imag) for source, part in budget.items()}
                | {source: (nothing, nothing) for source in _LISTED if source not in budget},
                rival[:, i],
                own[:, i] if i < own.shape[1] else own.all(axis=1),
            )
            for i in range(values.shape[1])
        ]

    def with_rival(self, gap: Complex) -> "Outcome":
        """Allow for another model that scores as well, and whose values differ by `gap`.

        `gap` is [frequency, parameter]. A small one widens the deviations until two of them reach
        it, and a large one makes that parameter ambiguous.
        """
        solution, size = self.solution, np.maximum(abs(self.values), 1)
        share = np.median(abs(gap) / size, axis=0)
        is_far = share > thresholds.NEAR_VALUE
        if is_far.any():
            rival = np.where(solution.ambiguous, solution.rival, self.values + gap)
            solution = replace(solution, ambiguous=solution.ambiguous | is_far, rival=rival)
        doubt = np.zeros_like(self.assessment.sd)
        doubt[:, : len(share)] = np.where(is_far, 0, share * size / 2) * (1 + 1j)
        return replace(
            self, solution=solution, assessment=self.assessment.with_source("model", doubt)
        )


def fit_model(
    model: Model,
    measurement: Measurement,
    outputs: Outputs | None = None,
    earlier: FirstChoice | None = None,
) -> Outcome:
    """Choose the branch, fit it, and find the deviations of the parameters and of `outputs`."""
    problem = Problem(model, measurement.on_faces())
    weights = initial_weights(problem)
    sd = weights.total
    if is_real := "tracking" in weights.errors:
        # The score of a branch allows for a bench's smooth errors itself, and alike in all entries.
        sd = weights.without(ASSUMED_ERRORS).total
        sd = np.maximum(sd, np.median(sd, axis=1, keepdims=True))
    solution = solve(problem, before_correction(problem, sd), earlier)
    if is_real:
        best = fit(problem, weights.total, solution.fit.values, problem.points)
        solution = replace(solution, fit=best)
    outcome = _assessed(Estimate(measurement, problem, solution.fit, weights), solution, outputs)
    # The medium that stands for an asymmetric stack shows gain even where the data are exact.
    if problem.model.is_mirrored and not spare_equations(problem.model, poses_of(problem.data)):
        return replace(
            outcome, assessment=_widened_for_gain(problem.model, outcome.values, outcome.assessment)
        )
    return outcome


def _assessed(start: Estimate, solution: Solution, outputs: Outputs | None) -> Outcome:
    """Solve everything together, and again if the residual shows echoes or ripple."""
    estimate, evidence = bordered.solve(with_zero(start)), solution.evidence
    if evidence and estimate.problem is not start.problem:
        evidence = evidence.of_fit(estimate.problem, estimate.weights.total, estimate.fit)
    if (found := regated(estimate, evidence)) is not estimate:
        solution = chosen_again(solution, estimate, found)
        estimate = bordered.solve(with_usual_errors_weighed(found))
        evidence = evidence and evidence.of_fit(
            estimate.problem, estimate.weights.total, estimate.fit
        )
    if evidence and (ripple := ripple_size(estimate, evidence)):
        problem = estimate.problem
        # A ripple that the reflection shows must not drown a weak transmission.
        is_passed = problem.columns(IS_TRANSMISSION).all()
        errors = ripple if is_passed else conflict_errors(problem, ripple, ripple)
        weights = estimate.weights.with_error("ripple", errors)
        best = fit(problem, weights.total, estimate.values, problem.points)
        estimate = bordered.solve(replace(estimate, fit=best, weights=weights))
    return _outcome(estimate, replace(solution, evidence=evidence), outputs)


def _outcome(estimate: Estimate, solution: Solution, outputs: Outputs | None = None) -> Outcome:
    solution, assessment = replace(solution, fit=estimate.fit), assess(estimate, outputs)
    # A fitted thickness must bring R and T as near together as a bench's ripple allows.
    is_far = bool(np.median(assessment.rms_residual) > 2 * thresholds.RIPPLE)
    fits_thickness = estimate.measurement.seeks(THICKNESS)
    is_lost = _is_lost(estimate, solution, assessment)
    return Outcome(estimate, solution, assessment, outputs, (is_far and fits_thickness) or is_lost)


def _is_lost(estimate: Estimate, solution: Solution, assessment: Assessment) -> bool:
    """From a rough start, a whole tensor has the freedom to come near the data with wrong values.

    With all 21 parameters in over half a wavelength it comes so near that any misfit counts.
    """
    model = estimate.problem.model
    if not model.is_whole_tensor or all(map(has_whole_s, solution.modes)):
        return False
    index = abs(model.index_squared(estimate.values)) ** 0.5
    is_thick = np.nanmedian(index * np.max([x.k0d for x in solution.modes], axis=0)) > np.pi
    if model.is_magnetic and is_thick and assessment.misfit.mean() > thresholds.ODD_SHARE:
        return True
    return bool(np.median(assessment.rms_residual) > thresholds.RIPPLE / 2)


def _widened_for_gain(model: Model, values: Complex, assessment: Assessment) -> Assessment:
    """Count gain as the least size of a systematic error, if no residual can show that."""
    sd, share = assessment.sd, thresholds.GAIN_SHARE
    if has_gain(model, values, sd[:, : values.shape[1]]).mean() < share:
        return assessment
    excess = np.max(values[:, model.diagonal].imag / sd[:, model.diagonal].imag, axis=1, initial=0)
    return assessment.with_source("gain", sd * np.nanquantile(excess, 1 - share))


def with_reflection_outweighed(even: Outcome) -> Outcome | None:
    """Return the fit with larger errors of reflection, if the residual calls for them."""
    problem, model = even.problem, even.problem.model
    reflections = ~problem.columns(IS_TRANSMISSION)
    if reflections.all() or not reflections.any() or even.assessment.misfit.mean() < 0.4:
        return None
    transmission = Problem(model, problem.data.only(IS_TRANSMISSION))
    if not is_determined(model, poses := poses_of(transmission.data)):
        return None
    if len(model.parameters) > 1 and not spare_equations(model, poses):
        return None  # nothing would show that the transmissions are the sound ones

    estimate, solution = even.estimate, even.solution
    # A reflection that is far off misleads the choice of branch too. On such a bench, the finest
    # details of the transmission are no evidence either.
    if np.median(even.assessment.rms_residual) > thresholds.RIPPLE:
        least = conflict_errors(transmission, 0.0, thresholds.NOISE_RANGE[1])
        solution = solve(transmission, np.maximum(initial_weights(transmission).total, least))
    reflected, passed = conflict_sizes(replace(estimate, fit=solution.fit))
    if reflected < thresholds.OUTWEIGHED * passed:
        return None
    # So far off, its errors have long tails, and their rms would give it too much weight.
    errors = conflict_errors(problem, reflected**2 / passed, passed)
    weights = estimate.weights.known.with_error("conflict", errors)
    solution = solve_from(problem, weights.total, solution)
    estimate = bordered.solve(Estimate(estimate.for_other_data(), problem, solution.fit, weights))
    found = _outcome(estimate, solution)
    if not np.median(abs(found.assessment.sd)) < 2 * np.median(abs(even.assessment.sd)):
        return None  # the values rest on the reflection, however poor it is
    residual = np.where(reflections, np.nan, found.assessment.residual)
    return replace(
        found,
        assessment=replace(found.assessment, residual=residual),
        is_contradicted=even.is_contradicted,
    )
