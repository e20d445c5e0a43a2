"""The result of the model `layers`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.arrays import Mask, spread_over
from labctl.extraction import thresholds
from labctl.extraction.checks.physical import breaks_reciprocity
from labctl.extraction.checks.scores import MAX_SCORED_POSES, scores
from labctl.extraction.flags import FLAGS
from labctl.extraction.layers import doubts
from labctl.extraction.layers.fit import StackFit, fit_stack
from labctl.extraction.layers.parameters import parameters
from labctl.extraction.layers.suspects import Suspects
from labctl.extraction.layers.table import moved_far, shared_rows, stack_layers
from labctl.extraction.notes import noise_notes
from labctl.extraction.poses import plane_wave_sweeps, pose_fits
from labctl.extraction.result import LayerRow, Result, StackLayer
from labctl.extraction.selection.findings import findings
from labctl.extraction.stack_model import StackModel
from labctl.extraction.uncertainty.budget import Assessment, assess
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations


def extract_layers(data: Observations) -> tuple[Result, Sequence[Observation]]:
    """Fit the stack that the sweeps have. They are returned as `Extraction.sweeps` has them."""
    around, f = data.observations[0].surroundings, data.frequency_hz
    assert around is not None
    model = StackModel.of(around.layers, float(f[len(f) // 2]))
    with np.errstate(all="ignore"):
        found = fit_stack(model, Measurement.of(data))
        result = _result(found)
        bench, faces = found.estimate.measurement, found.estimate.problem.data
        return result, list(plane_wave_sweeps(bench, faces, result.valid, is_rough=False))


def _result(found: StackFit) -> Result:
    suspects, unparted = Suspects.of(found.estimate), list(doubts.not_parted(found.estimate))
    geometry, notes = findings(found.estimate, found.estimate)
    notes = [*moved_far(found.estimate), *unparted, *notes]
    if not found.on_edge:
        notes = [*suspects.notes(), *notes]
        found = replace(found, estimate=suspects.counted(found.estimate))
    estimate, assessment = found.estimate, assess(found.estimate)
    problem, bench = estimate.problem, estimate.measurement
    known = assessment.sd_without("misfit")
    size = thresholds.MAX_RELATIVE_SD * np.maximum(abs(estimate.values), 1)
    is_loose = ~(np.maximum(known.real, known.imag) < size)
    flags = _flags(found, assessment, is_loose) | {"not_parted": bool(unparted)}
    geometry["thickness_m"] = estimate.found(lambda each: each.placements[0].depth)
    notes = [*_faults(found, flags), *notes]
    fitted = parameters(estimate, assessment, found.rival, ~is_loose)
    result = Result(
        problem.model.name,
        problem.data.frequency_hz,
        fitted.by_name,
        {x: np.full(len(is_loose), flags[x]) for x in FLAGS if np.any(flags.get(x))},
        tuple(pose_fits(bench, problem, estimate.values)),
        assessment.rms_residual,
        (*notes, *noise_notes(assessment, problem.data, has_thickness=False)),
        geometry=geometry,
        partial_flags=("ill_conditioned",),
        covariance=fitted.covariance,
        assumptions=tuple(suspects.assumptions()),
        shared_errors=fitted.shared_errors,
    )
    points = np.flatnonzero(result.valid | ~result.valid.any())
    scored = spread_over(len(result.poses), 2 * MAX_SCORED_POSES)
    pairs = ((problem.data.observations[i], result.poses[i].fitted[points]) for i in scored)
    figures = tuple(scores("fitted", problem.data, pairs, points))
    return replace(result, scores=figures, layers=_layers(found, result))


def _flags(found: StackFit, assessment: Assessment, is_loose: Mask) -> dict[str, Mask | bool]:
    estimate, residual = found.estimate, assessment.rms_residual
    noise = np.sqrt(2 * np.mean(assessment.weights.noise**2, axis=1))
    beyond = np.sqrt(np.maximum(residual**2 - noise**2, 0))
    # The values are those of the whole band, so they fall together if much of it does not fit.
    most = thresholds.RIPPLE if assessment.misfit.mean() > 0.5 else 2 * thresholds.RIPPLE
    is_far = not np.median(beyond) < most
    is_gross = assessment.misfit & ~(beyond < thresholds.GROSS_RESIDUAL)
    is_active = estimate.values.imag > thresholds.SIGNIFICANT * assessment.sd.imag + 1e-9
    losses = [row for x, row in shared_rows(estimate).items() if x.role == "loss"]
    has_gain = any(x.value > thresholds.SIGNIFICANT * x.sd + 1e-9 for x in losses)
    return {
        "range_edge": bool(found.on_edge),
        "ambiguous": found.rival is not None or not (found.is_complete or is_far),
        "ill_conditioned": is_loose.any(axis=1),
        "no_fit": is_far | is_gross | ~(estimate.fit.converged | is_loose.any(axis=1)),
        "misfit": assessment.misfit & (residual > thresholds.NOTABLE_RESIDUAL),
        "gain": has_gain | is_active[:, estimate.problem.model.diagonal].any(axis=1),
        "nonreciprocal": breaks_reciprocity(estimate.problem, assessment.weights.total),
    }


def _faults(found: StackFit, flags: dict[str, Mask | bool]) -> list[str]:
    notes = list(doubts.edge_notes(found, fits=not np.all(flags["no_fit"])))
    if found.rival:
        notes.append(doubts.rival_note(found.estimate, found.rival))
    if not found.is_complete:
        notes.append(
            "The ranges hold too many stacks to search them all, so a better one may have been "
            "missed. Narrow the widest ranges, starting with those of the thickest layers."
        )
    if np.all(flags["no_fit"]):
        notes.append(
            "No stack within the ranges fits the data. Check the order of the layers, and whether "
            "one is missing or changes with frequency. The planes must lie on the outer faces."
        )
    return notes


def _layers(found: StackFit, result: Result) -> tuple[StackLayer, ...]:
    """Return the stack, with each free value as it is at the headline frequency."""
    estimate = found.estimate
    model, point, is_valid = estimate.problem.model, result.headline_point, bool(result.valid.any())
    assert isinstance(model, StackModel)
    others = shared_rows(found.rival) if found.rival else {}
    rows = {
        x: [replace(row, valid=is_valid, alternative=others[x].value if others else None)]
        for x, row in shared_rows(estimate).items()
    }
    for value in model.free:
        each = result.parameters[value.name]
        parts = (("re", np.real, each.re_sd), ("im", np.imag, each.im_sd))
        rows[value] = [
            LayerRow(
                f"{value.quantity}_{name}",
                float(part(each.value[point])),
                float(sd[point]),
                bool(each.valid[point]),
                float(part(each.alternative[point])) if found.rival else None,
            )
            for name, part, sd in parts
        ]
    return stack_layers(estimate, rows)
