"""The ripple that a fit with few spare equations takes into its values, and so cannot show."""

import numpy as np

from labctl.arrays import Complex
from labctl.extraction.branch.evidence import Evidence
from labctl.extraction.branch.rational import rational_fit
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.noise import RAYLEIGH_MEDIAN
from labctl.extraction.thresholds import NOTABLE_RESIDUAL, RIPPLE
from labctl.extraction.uncertainty.budget import Assessment
from labctl.extraction.uncertainty.thresholds import FEW_TESTS, LAW_REACH, RESIDUAL_AS_NOISE


def with_ripple(
    problem: Problem, evidence: Evidence, values: Complex, assessment: Assessment
) -> Assessment:
    """Widen the deviations by what no law follows in `values[frequency, parameter]`.

    Its usual size counts at every frequency. A point that lies further from the law, as near a
    half-wave point, gets a deviation that reaches the law.
    """
    if spare_equations(problem.model, poses_of(problem.data)) > FEW_TESTS:
        return assessment
    weights, count = assessment.weights, values.shape[1]
    # From a distance in the distinct entries to each part of one measured entry.
    scale = np.sqrt(problem.measured.shape[1] / problem.ties.count) / RAYLEIGH_MEDIAN
    least = max(NOTABLE_RESIDUAL, RESIDUAL_AS_NOISE * float(np.median(weights.total)))
    usual = evidence.ripple(least / scale) * scale
    if not (usual.any() or np.median(assessment.rms_residual * assessment.misfit) > least):
        return assessment

    unit = assessment.budget["noise"].real / weights.noise.mean(axis=1, keepdims=True)
    f = problem.data.frequency_hz
    weight = np.nan_to_num(1 / unit[:, :count].T, posinf=0) * np.isfinite(values.T)
    weight *= np.sqrt(np.interp(f, evidence.frequency_hz, evidence.say))
    laws = [
        rational_fit(f, np.nan_to_num(curve)[None], own[None], poles)[0]
        for curve, own, poles in zip(values.T, weight, evidence.laws.poles[:, 0], strict=False)
    ]
    local = abs(values - np.transpose(laws)) / unit[:, :count] / LAW_REACH
    ripple = np.minimum(np.fmax(usual, local), RIPPLE)
    ripple = np.pad(ripple, [(0, 0), (0, unit.shape[1] - count)], "maximum")  # for derived outputs
    shown = assessment.budget.get("misfit", np.zeros(1)).real
    return assessment.with_source(
        "ripple", (1 + 1j) * np.sqrt(np.maximum((ripple * unit) ** 2 - shown**2, 0))
    )
