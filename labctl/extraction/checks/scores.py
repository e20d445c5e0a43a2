"""Li's scores for a predicted S, and the prediction of poses that were left out of the fit."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real, spread_over, squared
from labctl.extraction.fit.determinacy import PoseCoverage, is_determined, poses_of
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.least_squares import NormalEquations, gram
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.result import Score
from labctl.extraction.uncertainty.budget import Assessment
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_CROSS_POLARIZED

MAX_SCORED_POSES = 32  # evenly spread over those given
_FEW_POSES = 6
_LEFT_OUT_POINTS = 101
_SCORED_AT_ONCE = 20_000  # values of S, which bounds the memory
_FLOOR = 1e-12  # of a magnitude, so that it has a finite level in dB
_ENTRIES = (("S11", "S12"), ("S21", "S22"))


def pose_label(observation: Observation, data: Observations) -> str:
    """Return a pose's angles in words, with whatever else tells it from the other poses."""
    label = f"θ = {observation.theta:g}°, φ = {observation.phi:.4g}°"
    if len(data.thicknesses) > 1:
        label += f", {observation.thickness * 1e3:g} mm"
    stacks = list(dict.fromkeys(each.surroundings for each in data.observations))
    if len(stacks) > 1 and observation.surroundings:
        label += f", stack {[each for each in stacks if each].index(observation.surroundings) + 1}"
    return label


def scores(
    basis: str, data: Observations, pairs: Iterable[tuple[Observation, Complex]], points: Index
) -> list[Score]:
    """Score each co-polarized entry, from observations and their predicted S at `points`.

    The figures are those of Li and others.
    """
    traces = defaultdict(list)
    for each, predicted in pairs:
        label = pose_label(each, data)
        for i, j in np.argwhere(each.measured & ~IS_CROSS_POLARIZED).tolist():
            entry = f"{_ENTRIES[i // 2][j // 2]} {('TE', 'TM')[i % 2]}"
            traces[label, entry].append((each.s[:, i, j], predicted[:, i, j]))
    keys, found = list(traces), []
    step = max(1, _SCORED_AT_ONCE // len(points))
    for some in (keys[first : first + step] for first in range(0, len(keys), step)):
        sweeps = [sweep for key in some for sweep in traces[key]]
        measured = np.concatenate([whole[points] for whole, _ in sweeps])
        counts = len(points) * np.array([len(traces[key]) for key in some])
        figures = _figures(measured, np.concatenate([model for _, model in sweeps]), counts)
        found += [
            Score(basis, *key, *row) for key, row in zip(some, figures.T.tolist(), strict=True)
        ]
    return found


def left_out_scores(
    problem: Problem, fitted: Complex, assessment: Assessment, valid: Index
) -> list[Score]:
    """Score each pose, and each of several thicknesses, as the others predict it."""
    data, model = problem.data, problem.model
    if len(poses := data.by_pose()) < 2:
        return []
    points = valid[spread_over(len(valid), _LEFT_OUT_POINTS)]
    sd = assessment.weights.total[points]
    groups = [("left out", poses[i]) for i in spread_over(len(poses), MAX_SCORED_POSES)]
    if 1 < len(data.thicknesses) < len(poses):
        groups += [
            ("thickness left out", [each for each in data.observations if each.thickness == d])
            for d in data.thicknesses[:MAX_SCORED_POSES]
        ]
    counts, found = [each.measured.sum() for each in data.observations], []
    sampled, values_at = problem.take(points), fitted[points]
    # One of many poses, or one that agrees with the rest, moves the fit by a single step.
    is_linear = len(poses) > _FEW_POSES or not assessment.misfit[points].any()
    if is_linear:
        slopes = sampled.jacobian(values_at, sampled.points) / sd.T
        residual = np.nan_to_num(sampled.residual(values_at) / sd).T
        normals = [gram(x.conj(), x) for x in np.split(slopes, np.cumsum(counts)[:-1], axis=1)]
    for basis, group in groups:
        kept = [not any(each is member for member in group) for each in data.observations]
        rest = replace(sampled.data, observations=tuple(compress(sampled.data.observations, kept)))
        if not rest.observations or not _suffice(model, poses_of(rest)):
            continue
        columns = np.repeat(kept, counts)
        if is_linear:
            normal = np.sum(list(compress(normals, kept)), axis=0)
            step, _ = NormalEquations(slopes[:, columns], normal=normal).step(residual[columns])
            values: Complex = values_at + step.T
        else:
            values = fit(Problem(model, rest), sd[:, columns], values_at, sampled.points, 10).values
        predicted = Problem(model, replace(data, observations=tuple(group))).matrices(
            values, points
        )
        found += scores(basis, data, zip(group, predicted, strict=True), points)
    return found


def _suffice(model: Model, poses: list[PoseCoverage]) -> bool:
    """Return whether the poses determine the model. A few mostly do, and are quicker to judge."""
    return is_determined(model, poses[:_FEW_POSES]) or is_determined(model, poses)


def _figures(measured: Complex, predicted: Complex, counts: Index) -> Real:
    """Return the figures of a `Score` in order, for traces of `counts` points end to end."""

    def mean(values: Real | Mask) -> Real:
        return np.asarray(np.add.reduceat(values, counts.cumsum() - counts, dtype=float) / counts)

    predicted = np.where(np.isfinite(predicted), predicted, 0)
    decibels = 20 * abs(np.log10((abs(predicted) + _FLOOR) / (abs(measured) + _FLOOR)))
    degrees = abs(np.angle(predicted * measured.conj(), deg=True))
    return np.array(
        [
            np.sqrt(mean(squared(predicted - measured))),
            np.sqrt(mean(decibels**2)),
            mean(decibels),
            np.sqrt(mean(degrees**2)),
            mean(degrees),
            mean((decibels <= 1) & (degrees <= 10)),
        ]
    )
