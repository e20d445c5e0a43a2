"""The ripple that a fit takes into its values, so that its residual cannot show it."""

import numpy as np

from labctl.arrays import Complex, Real, squared
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.laws import couplings
from labctl.extraction.branch.rational import rational_fit
from labctl.extraction.branch.starts.pivots import along_z
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.noise import RAYLEIGH_MEDIAN
from labctl.extraction.thresholds import (
    FEW_TESTS,
    GROSS_RESIDUAL,
    LAW_REACH,
    MAX_REACH,
    NOTABLE_RESIDUAL,
    RESIDUAL_AS_NOISE,
    RIPPLE,
)
from labctl.extraction.uncertainty.budget import Assessment


def with_ripple(
    problem: Problem, evidence: Evidence, values: Complex, assessment: Assessment
) -> Assessment:
    """Widen the deviations by what no law follows in `values[frequency, parameter]`.

    Its usual size counts at every frequency. Ripple can move a single point much further, as near
    a half-wave point. The law is a rival there if it fits S too, and the deviation then reaches it.
    """
    weights, count = assessment.weights, values.shape[1]
    # From a distance in the distinct entries to each part of one measured entry.
    scale = np.sqrt(problem.measured.shape[1] / problem.ties.count) / RAYLEIGH_MEDIAN
    least = max(NOTABLE_RESIDUAL, RESIDUAL_AS_NOISE * float(np.median(weights.total)))
    may_hide = spare_equations(problem.model, poses_of(problem.data)) <= FEW_TESTS
    usual = evidence.ripple(least / scale) * scale if may_hide else np.zeros(count)
    if not (usual.any() or np.median(assessment.rms_residual * assessment.misfit) > least):
        return assessment

    unit = assessment.budget["noise"].real / weights.noise.mean(axis=1, keepdims=True)
    laws = _laws(problem.data.frequency_hz, values, unit[:, :count], evidence)
    missed = np.sqrt(squared(problem.residual(laws)).mean(axis=1, keepdims=True))
    is_rival = missed < GROSS_RESIDUAL  # laws fitted one by one do not fit closely
    local = abs(values - laws) / unit[:, :count] / LAW_REACH
    ripple = np.fmax(
        np.minimum(usual, RIPPLE), np.where(is_rival, local, np.minimum(local, RIPPLE))
    )
    ripple = np.pad(ripple, [(0, 0), (0, unit.shape[1] - count)], "maximum")  # for derived outputs
    shown = assessment.budget.get("misfit", np.zeros(1)).real
    whole = np.fmax(ripple * unit, shown)
    whole[:, :count] *= _skew(problem.model, values, whole[:, :count], assessment.correlation)
    return assessment.with_source("ripple", (1 + 1j) * np.sqrt(np.fmax(whole**2 - shown**2, 0)))


def _skew(model: Model, values: Complex, sd: Real, correlation: Complex) -> Real:
    """Return the factors by which wide deviations must grow, since S measures 1/εz and 1/μz.

    Three deviations of such a reciprocal reach much further on one side than on the other. The
    parameters that are correlated with it follow it there.
    """
    z = along_z(model)
    reach = np.fmin(3 * sd[:, z] / abs(values[:, z]), MAX_REACH)
    growth = abs(correlation[:, :, z]) * (reach / (1 - reach))[:, None]
    return np.asarray(1 + np.nan_to_num(growth).max(axis=2, initial=0))


def _laws(frequency_hz: Real, values: Complex, unit: Real, evidence: Evidence) -> Complex:
    """Fit laws at every frequency. `unit` is each value's response to noise.

    All get as many poles as any has, since a parameter that is poorly fixed hides its resonance.
    """
    weight = np.nan_to_num(1 / unit.T, posinf=0) * np.isfinite(values.T)
    weight *= np.sqrt(np.interp(frequency_hz, evidence.frequency_hz, evidence.shares))
    poles = int(evidence.laws.poles[: len(weight)].max())
    is_coupling = couplings(evidence.is_diagonal)[: len(weight)]
    return rational_fit(frequency_hz, np.nan_to_num(values.T), weight, poles, is_coupling).T
