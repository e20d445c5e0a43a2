"""From calibrated observations to a result. docs/architecture.md draws the order of the steps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Index, Mask, spread_over
from labctl.errors import InputError
from labctl.extraction.baselines import before_the_fit, forward_entries
from labctl.extraction.branch.nonlocal_start import nonlocal_notes
from labctl.extraction.branch.solve import solve
from labctl.extraction.checks.physical import breaks_reciprocity
from labctl.extraction.checks.scores import MAX_SCORED_POSES, left_out_scores, scores
from labctl.extraction.checks.validity import PARTIAL_FLAGS
from labctl.extraction.fit.determinacy import (
    fitted_part,
    poses_of,
    require_determined,
    shows_sign,
    spare_equations,
)
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.fit.weights import initial_weights
from labctl.extraction.flags import FLAGS
from labctl.extraction.layers.table import with_known_layers
from labctl.extraction.models import Model
from labctl.extraction.notes import (
    conflict_note,
    other_thickness_note,
    rival_notes,
    uncertainty_notes,
)
from labctl.extraction.outcome import Outcome, fit_model, with_reflection_outweighed
from labctl.extraction.plausibility import impossibilities
from labctl.extraction.poses import plane_wave_sweeps, pose_fits
from labctl.extraction.result import Parameter, Result, Score
from labctl.extraction.selection.axes import unasked_axes
from labctl.extraction.selection.explanation import Explanation
from labctl.extraction.selection.findings import findings
from labctl.extraction.selection.identifiability import refusal
from labctl.extraction.selection.model_choice import ModelChoice, choose_model
from labctl.extraction.selection.search import asked, explained, needs_search, placed
from labctl.extraction.thresholds import MAX_RELATIVE_SD, ODD_SHARE
from labctl.extraction.two_media import TwoMedia, two_media
from labctl.extraction.uncertainty.assumptions import assumptions
from labctl.extraction.undetermined import with_undetermined
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_TRANSMISSION

_NRW = ("nrw", "nrw-averaged")


@dataclass(frozen=True)
class Extraction:
    """A result, and how much of its score a wrong description of the measurement could cause."""

    result: Result
    measurement: Measurement  # with the bench's unknowns as they were fitted
    refusal: str | None  # why the result is not to be given, unless another description explains it
    misfit: float  # with gain
    complexity: float
    sweeps: Sequence[Observation]  # on the stated planes, as finally gated, for a plane wave
    is_possible: bool  # as far as the data show, a material can have these values
    outcome: Outcome  # the fit that gave the values
    has_wires: bool = False  # β would remove most of the misfit


def extract_parameters(
    data: Observations, model: Model | None, unknowns: Collection[str] = ()
) -> Result:
    """Fit `model`, or the one that scores best, at every frequency, with no guess of the branch.

    `unknowns` may hold "thickness", "axes", "beam" and "law".
    """
    found = extraction(asked(data, unknowns), model, "law" in unknowns)
    if found.refusal:
        raise InputError(found.refusal)
    return found.result


def extraction(measurement: Measurement, model: Model | None, fits_laws: bool) -> Extraction:
    """Do the work of `extract_parameters`."""
    # Trials on wrong branches overflow freely. What matters of that comes out as a flag.
    with np.errstate(all="ignore"):
        if model is None:
            choice = choose_model(measurement)
            best = choice.best
            return _extracted(best.model, best.measurement, best.rival, choice, fits_laws)
        part = fitted_part(model, poses := poses_of(measurement.data))
        if part is model:
            return _extracted(model, *_start(model, measurement), None, fits_laws)
        if fits_laws:
            require_determined(model, poses)
        found = _extracted(part, *_start(part, measurement), None, fits_laws)
        return replace(found, result=with_undetermined(found.result, model, part, poses))


def _start(model: Model, measurement: Measurement) -> tuple[Measurement, Explanation | None]:
    """Return the bench with a start for all that is to be found, and any rival thickness."""
    if model.baseline in _NRW and not needs_search(measurement):
        return measurement, None
    measurement = placed(model, measurement)
    found = unasked_axes(model, measurement)
    if not (found or needs_search(measurement)):
        return measurement, None
    found = found or explained(model, measurement)
    return found.as_known() if model.baseline in _NRW else found.measurement, found.rival


def _extracted(
    model: Model,
    measurement: Measurement,
    rival: Explanation | None,
    choice: ModelChoice | None,
    fits_laws: bool,
) -> Extraction:
    data, poses = measurement.data, poses_of(measurement.on_faces())
    unsigned = model.signed if model.signed and not shows_sign(model, poses) else None
    fitted = model.squared() if unsigned else model
    media = two_media(fitted, measurement) if model.has_two_media else None
    joint = media.outcome if media else _fitted(fitted, measurement, choice)
    alone = None if media or model.baseline else with_reflection_outweighed(joint)
    outcome = alone or joint
    if choice and choice.rival and not unsigned:
        outcome = outcome.with_rival(choice.gap(data.frequency_hz))
    whole, bench = joint.problem, joint.estimate.measurement
    if model.baseline in _NRW:  # it was given only some of the data
        whole = Problem(fitted, measurement.on_faces(sample_of(fitted, joint.values)))
        bench = measurement
    geometry, notes = findings(joint.estimate, outcome.estimate)
    notes = [choice.reason, *notes] if choice else notes

    weights = joint.assessment.weights if joint.problem is whole else initial_weights(whole)
    flags = {**outcome.flags, "nonreciprocal": breaks_reciprocity(whole, weights.known.total)}
    parameters = dict(zip(model.parameters, outcome.parameters(), strict=False))
    partial = [*PARTIAL_FLAGS]
    if alone:
        flags["reflection_conflict"] = np.ones(len(data.frequency_hz), bool)
        notes.insert(0, conflict_note(alone))
    if unsigned:
        parameters[unsigned], flags["sign_unknown"] = _square_root(parameters[unsigned])
        notes.insert(0, f"The sign of {unsigned} is unknown: only its square was measured.")
        partial.append("sign_unknown")
    if media:
        for name, each in media.parameters.items():
            own = parameters.get(name, each)
            parameters[name] = replace(own, valid=own.valid & each.valid)
        flags |= {name: raised | flags.get(name, False) for name, raised in media.flags.items()}
        notes, partial = notes + media.notes, [*partial, *media.partial_flags]
    if rival:
        flags["ambiguous"] = np.ones(len(data.frequency_hz), bool)
        partial = [name for name in partial if name != "ambiguous"]
        notes.insert(0, other_thickness_note(rival))
    faults, remarks = impossibilities(outcome, is_named=choice is None)
    disperses = joint.flags["spatial_dispersion"]
    wires = nonlocal_notes(joint.problem, joint.assessment.weights.total, joint.values, disperses)
    notes = [*faults, *notes, *wires, *remarks]
    if faults:
        flags["no_fit"] = np.ones(len(data.frequency_hz), bool)
        partial = [name for name in partial if name != "no_fit"]
    result = Result(
        model.name,
        data.frequency_hz,
        parameters,
        {name: flags[name] for name in FLAGS if name in flags and flags[name].any()},
        (),
        outcome.assessment.rms_residual,
        (*notes, *rival_notes(outcome, choice), *uncertainty_notes(outcome)),
        geometry=geometry,
        partial_flags=tuple(dict.fromkeys(partial)),
        covariance=None if unsigned else outcome.assessment.covariance,
        shared_errors=None if unsigned else outcome.assessment.across_band,
        shared_sources=() if fits_laws else outcome.assessment.shared_sources,
        errors_in_s=outcome.assessment.errors_in_s,
    )
    if fits_laws:
        from labctl.extraction.dispersion.whole_band import with_laws  # scipy.optimize loads slowly

        result = with_laws(result, outcome)
    result = with_known_layers(result, outcome.estimate)
    # These are large, and so are not held beside the laws.
    result = replace(result, poses=tuple(pose_fits(bench, whole, outcome.values)))
    valid = np.flatnonzero(result.valid | ~result.valid.any())
    middle = valid[abs(data.frequency_hz[valid] - data.frequency_hz[[0, -1]].mean()).argmin()]
    sd = outcome.assessment.weights.total
    assumed = [
        *(choice.assumptions(alone is not None) if choice else ()),
        *assumptions(outcome.problem, sd, outcome.values, int(middle)),
    ]
    scored = _scores(result, whole.data, outcome, media, valid)
    return Extraction(
        replace(result, assumptions=tuple(assumed), scores=scored),
        joint.estimate.measurement,
        refusal(joint.estimate),
        *_excess_score(joint, outcome),
        list(plane_wave_sweeps(bench, whole.data, result.valid, is_rough=bool(media))),
        not (faults or remarks),
        outcome,
        bool(wires),
    )


def _excess_score(joint: Outcome, final: Outcome) -> tuple[float, float]:
    """Return an `Extraction`'s misfit and complexity. Broken causality counts as a large misfit."""
    problem, evidence = joint.problem, joint.solution.evidence
    odd = ("foster",) if evidence else ("misfit", "gain", "foster")  # a sheet has no score
    raised = [each.flags[name] for each in (joint, final) for name in odd]
    is_odd = np.mean(np.any(raised, axis=0)) > ODD_SHARE
    is_tested = spare_equations(problem.model, poses_of(problem.data)) > 0
    misfit, complexity = evidence.excess_score(is_tested) if evidence else (0.0, 0.0)
    return np.inf if is_odd else misfit, complexity


def _fitted(model: Model, measurement: Measurement, choice: ModelChoice | None) -> Outcome:
    """Fit the model, or apply the textbook method that it stands for."""
    if model.baseline in _NRW:
        return fit_model(model, forward_entries(measurement, model.baseline != "nrw"))
    outcome = fit_model(model, measurement, earlier=choice.best.first_choice if choice else None)
    if not model.baseline:
        return outcome
    if not measurement.sees_plane_wave:  # the closed forms are for a plane wave
        problem = outcome.problem
        start = solve(problem, outcome.assessment.weights.total).start
        outcome = replace(outcome, solution=replace(outcome.solution, start=start))
    return before_the_fit(outcome)


def _square_root(square: Parameter) -> tuple[Parameter, Mask]:
    """Return a continuous root, and where it is large enough for its sign to matter."""
    root = np.sqrt(abs(square.value)) * np.exp(0.5j * np.unwrap(np.angle(square.value)))
    spread = np.hypot(square.re_sd, square.im_sd) / np.sqrt(2)
    significant = abs(square.value) > 5 * spread
    # The root of mere noise is far larger than the noise, and no slope describes it.
    slope = np.where(significant, 0.5 / abs(root), 1 / np.sqrt(spread))
    budget = {}
    for source, parts in square.budget.items():
        part = slope * np.hypot(*parts) / np.sqrt(2)
        budget[source] = part, part
    sd = slope * spread
    valid = square.valid & ~significant & (sd < MAX_RELATIVE_SD)
    return Parameter(root, sd, sd, budget, np.sqrt(square.alternative), valid), significant


def _scores(
    result: Result, data: Observations, outcome: Outcome, media: TwoMedia | None, points: Index
) -> tuple[Score, ...]:
    used = np.logical_or.reduce([each.measured for each in outcome.problem.data.observations])
    if "reflection_conflict" in result.flags:  # it had too little weight to count as fitted
        used = used & IS_TRANSMISSION
    found, scored = [], spread_over(len(data.observations), 2 * MAX_SCORED_POSES)
    for basis, entries in (("fitted", used), ("not fitted", ~used)):
        pairs = (
            (replace(each, measured=each.measured & entries), result.poses[i].fitted[points])
            for i in scored
            if ((each := data.observations[i]).measured & entries).any()
        )
        found += scores(basis, data, pairs, points)
    found += left_out_scores(outcome.problem, outcome.values, outcome.assessment, points)
    if media:
        recomposed = ((each, s[points]) for each, s in media.recomposed[: 2 * MAX_SCORED_POSES])
        found += scores("recomposed", data, recomposed, points)
    return tuple(found)
