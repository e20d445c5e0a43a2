"""The flags that follow from how well the data determine a fit, and agree with it."""

from itertools import compress

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.extraction import thresholds
from labctl.extraction.branch.modes import Mode, own_entries, weakest_transmission
from labctl.extraction.branch.solve import Solution, transmission_floor
from labctl.extraction.fit.determinacy import (
    PoseCoverage,
    fixed_parameters,
    is_determined,
    poses_of,
    spare_equations,
)
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.noise import running_median
from labctl.extraction.structures import unit_sizes
from labctl.extraction.uncertainty.budget import Assessment
from labctl.physics.incidence import IS_TRANSMISSION

PARTIAL_FLAGS = ("opaque", "ambiguous", "ill_conditioned")  # they concern single parameters

_SPIKE_WINDOW = 21  # points
_MUCH = 0.2  # of the measured entries
_WIDENINGS = ("misfit", "gain", "ripple", "model")  # sources that stand for errors of unknown cause
_LARGEST_VALUE = 1e9  # that of copper's ε at 1 GHz


def validity_flags(problem: Problem, solution: Solution, assessment: Assessment) -> dict[str, Mask]:
    """Return where each flag is raised: [frequency, parameter] for those in `PARTIAL_FLAGS`."""
    values, residual = solution.fit.values, assessment.rms_residual
    # Misfit widens a point's deviations, and alone does not make it invalid.
    known = assessment.sd_without(*_WIDENINGS)[:, : values.shape[1]]
    known = np.maximum(known.real, known.imag)
    size = np.maximum(abs(values), unit_sizes(problem.model.declared, problem.data.frequency_hz))
    # A misfit may have widened the deviations until they reach the rival.
    sd = assessment.sd_without("gain", "ripple", "model")[:, : values.shape[1]]
    is_apart = ~(abs(solution.rival - values) < np.maximum(sd.real, sd.imag))
    # The response to noise, which shows a singular fit even where the data are exact.
    noise = assessment.budget["noise"].real[:, : values.shape[1]]
    amplification = noise / assessment.weights.noise.max(axis=1, keepdims=True)
    ill_conditioned = ~(
        (known < thresholds.MAX_RELATIVE_SD * size)
        & (amplification < thresholds.MAX_AMPLIFICATION * np.minimum(size, _LARGEST_VALUE))
    )
    if not problem.model.is_sheet:
        # S then holds only a ratio or a difference of such values, and their slopes are rounding.
        index_squared = np.maximum(abs(problem.model.index_squared(values)), 1)[:, None]
        ill_conditioned |= size > thresholds.MAX_OVER_INDEX * index_squared
    # Where much of S is barely known, the fit may wander off with the parameters that seem fixed.
    is_vague = np.mean(assessment.weights.known.total > thresholds.GROSS_RESIDUAL, axis=1) > _MUCH
    ill_conditioned |= (is_vague & ill_conditioned.any(axis=1))[:, None]
    amplified = assessment.amplification > 3 * np.quantile(assessment.amplification, 0.25)
    # What a conflict adds to a transmission's deviation fades with it, and so is no floor.
    weights = assessment.weights.known.with_error("conflict", 0.0)
    floor = thresholds.MIN_TRANSMISSION_SNR * transmission_floor(problem, weights.total)
    ripple = float(np.nanmedian(np.where(assessment.misfit, residual, 0)))
    # A parameter that nothing fixes drifts for ever, while the others have long settled.
    is_settled = solution.fit.converged | (ill_conditioned.any(axis=1) & ~assessment.misfit)
    return {
        "opaque": _opaque_for(problem.model, solution.modes, floor, ripple),
        "ambiguous": solution.ambiguous & is_apart,
        "ill_conditioned": ill_conditioned,
        "no_fit": ~is_settled
        | _unexplained(problem, problem.residual(values), assessment.weights.noise),
        "spike": _spikes(problem, values, assessment),
        "half_wave": _near_half_wave(problem, solution.modes, values)
        & (amplified | ill_conditioned.any(axis=1)),
        "misfit": assessment.misfit & (residual > thresholds.NOTABLE_RESIDUAL),
        "spatial_dispersion": assessment.misfit
        & (assessment.disagreement > thresholds.NOTABLE_DISAGREEMENT),
    }


def _unexplained(problem: Problem, residual: Complex, noise: Real) -> Mask:
    """Return where a fit leaves far more of S than noise and a working bench do.

    It takes no account of the weights, so no widening of the deviations can excuse a residual.
    Reflection is what benches measure worst. It is allowed more if transmission can stand alone.
    """
    beyond = np.maximum(
        np.nan_to_num(abs(residual), nan=np.inf) - thresholds.SIGNIFICANT * noise, 0
    )
    is_core = problem.columns(IS_TRANSMISSION) | (not _stands_on_transmission(problem))
    is_off = np.sqrt(np.mean(beyond[:, is_core] ** 2, axis=1)) > thresholds.GROSS_RESIDUAL
    if is_core.all():
        return np.asarray(is_off)
    gap, (usual, most) = beyond[:, ~is_core].max(axis=1), thresholds.MAX_REFLECTION_ERROR
    # A wrong position turns a reflection, and a tilt weakens it. Neither makes it stronger.
    measured = problem.measured[:, ~is_core]
    strongest = np.nanmax(abs(measured - residual[:, ~is_core]), axis=0)
    excess = np.max(np.median(abs(measured), axis=0) - strongest)
    # More than a glitch shows that the model is wrong, also where the reflection is nearer.
    is_refuted = np.median(gap) > usual or np.mean(gap > most) > thresholds.GLITCH_SHARE
    return np.asarray(
        is_off | (gap > most) | is_refuted | (excess > thresholds.MAX_EXCESS_REFLECTION)
    )


def _stands_on_transmission(problem: Problem) -> bool:
    """Return whether it determines the model and, with several parameters, tests it too."""
    model, poses = problem.model, poses_of(problem.data.only(IS_TRANSMISSION))
    if not (poses and is_determined(model, poses)):
        return False
    return len(model.parameters) == 1 or spare_equations(model, poses) > 0


def _spikes(problem: Problem, values: Complex, assessment: Assessment) -> Mask:
    """Return the lone leaps, unless spare equations bear them out."""
    if len(values) < _SPIKE_WINDOW or spare_equations(problem.model, poses_of(problem.data)):
        return np.zeros(len(values), bool)
    leaps = abs(values - running_median(values, 5))
    leaps[[0, 1, -2, -1]] = 0  # a steep curve's ends stand out from their mirror images
    bends = np.pad(abs(np.diff(values, 2, axis=0)), [(1, 1), (0, 0)], mode="edge")
    usual = thresholds.SPIKE_OVER_BENDS * running_median(bends, _SPIKE_WINDOW)
    sd = assessment.sd_without(*_WIDENINGS, "conflict")[:, : values.shape[1]].real
    return np.asarray(
        (leaps > np.maximum(np.maximum(3 * sd, usual), 1e-3 * abs(values))).any(axis=1)
    )


def _opaque_for(model: Model, modes: list[Mode], floor: Real, ripple: float) -> Mask:
    """Return where a wave is lost in the noise, for the parameters that the others do not fix."""
    weakest = weakest_transmission(modes)
    whole = [x.observation.s[:, 2:, :2] for x in modes if x.observation.measured[2:, :2].all()]
    if model.is_rotary and model.is_reciprocal and whole:
        # One circular wave may be lost while TE and TM both pass. A ferrite's R still gives it.
        stronger, weaker = np.moveaxis(np.linalg.svd(np.nan_to_num(whole), compute_uv=False), -1, 0)
        # It is a small difference of large entries, so their ripple hides it as noise does.
        weaker = weaker - thresholds.MIN_TRANSMISSION_SNR * ripple * stronger
        weakest = np.minimum(weakest, weaker.max(axis=0))
    opaque = _opaque(weakest, floor)
    lost = np.tile(opaque[:, None], len(model.parameters))
    if not opaque.any() or len(modes) < 2 or model.is_rotary:
        return lost
    rows = np.flatnonzero(opaque)
    is_clear = [x.transmission[rows] > thresholds.CLEAR_OVER_FLOOR * floor[rows] for x in modes]
    patterns, which = np.unique(np.array(is_clear).T, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        # Coupled modes share their entries, so those count only if both are clear.
        lost_waves = {(id(x.observation), x.polarization) for x in compress(modes, ~pattern)}
        clear = [x for x in modes if (id(x.observation), x.polarization) not in lost_waves]
        poses = [
            PoseCoverage(x.theta, x.phi, x.measured, x.thickness) for x in map(own_entries, clear)
        ]
        lost[rows[which.ravel() == number]] = ~fixed_parameters(model, poses)
    return lost


def _opaque(transmission: Real, floor: Real) -> Mask:
    """Return where |T| is below the floor, or in a pass band too faint and brief to judge."""
    opaque = ~(transmission > floor)
    stretches = np.cumsum(np.diff(~opaque, prepend=False) & ~opaque) * ~opaque
    is_brief = np.bincount(stretches) < thresholds.MIN_PASSBAND_SHARE * len(opaque)
    is_faint = np.bincount(stretches, transmission > thresholds.CLEAR_OVER_FLOOR * floor) == 0
    return np.asarray(opaque | (is_brief & is_faint)[stretches])


def _near_half_wave(problem: Problem, modes: list[Mode], values: Complex) -> Mask:
    diagonal = abs(problem.model.medium(values).diagonal())
    index = np.sqrt(diagonal[:3].max(axis=0) * diagonal[3:].max(axis=0))
    near = np.zeros(len(values), bool)
    for mode in modes:
        is_thick = index * mode.k0d > np.pi / 2
        sine = np.hypot(np.sin(mode.phase.real), np.sinh(mode.phase.imag))
        near |= (sine < 0.5) & is_thick & (mode.passes == 1)
    return near
