"""What a result says in words of its noise, its conflicts and its rival branch."""

from dataclasses import replace

import numpy as np

from labctl.extraction.fit.problem import Problem
from labctl.extraction.outcome import Outcome
from labctl.extraction.selection.explanation import Explanation
from labctl.extraction.selection.model_choice import ModelChoice
from labctl.extraction.thresholds import SAME_VALUE
from labctl.extraction.uncertainty.budget import Assessment
from labctl.measurement.observations import Observations

_NOISE = {
    "residual": "The noise was not stated; it is estimated from the fit's residual",
    "misfit": "The noise was not stated, and the residual holds more than noise; it is taken",
    "scatter": "The noise was not stated, and no measured value is left to test the fit; it is "
    "estimated from the scatter along frequency",
    "assumed": "The noise was not stated, and there are too few points to estimate it; it is "
    "assumed",
}
_FAR_FROM_ESTIMATE = 1.3


def uncertainty_notes(outcome: Outcome) -> list[str]:
    return noise_notes(outcome.assessment, outcome.problem.data)


def noise_notes(
    assessment: Assessment, data: Observations, has_thickness: bool = True
) -> list[str]:
    notes, stated = [], data.uncertainty
    if assessment.noise_source in _NOISE:
        weights = assessment.weights
        level = np.median(weights.noise[:, weights.estimated])
        notes.append(f"{_NOISE[assessment.noise_source]} as {level:.2g}.")
    names = ["thickness", "position", "angle"] if has_thickness else ["position", "angle"]
    names += ["tilt", "waist"] if data.beam else []
    if unstated := [name for name in names if not vars(stated)[name]]:
        notes.append(f"Uncertainties that were not stated count as zero: {', '.join(unstated)}.")
    return notes


def conflict_note(outcome: Outcome) -> str:
    """Say why reflection has little weight in the fit."""
    if outcome.flags["no_fit"].all():
        contact = (
            "" if outcome.problem.data.is_free_space else ", or it makes no contact with its line"
        )
        return (
            "The reflection that follows from the transmission is far from the measured one, by "
            "more than any bench's error. The sample is not what the model describes"
            f"{contact}. Check the sample and its holder, or try the model isotropic. "
            "If its two faces differ, try the model asymmetric."
        )
    return "Reflection conflicts with transmission, so it was given little weight in the fit."


def other_thickness_note(rival: Explanation) -> str:
    thickness = rival.measurement.placements[0].thickness
    return (
        f"A thickness of {thickness * 1e3:.4g} mm explains the data about as well, with other "
        "values. Measure the thickness roughly and state that, or add a second angle."
    )


def rival_notes(outcome: Outcome, choice: ModelChoice | None) -> list[str]:
    """Say what else could explain the data, and what an estimate did."""
    notes = [_ambiguity(outcome), _against_estimate(outcome)]
    if choice and choice.rival:
        notes.insert(
            0,
            f"The model {choice.rival.model.name} explains the data nearly as well. The standard "
            "deviations reach its values where they are near, and the others are not valid. Name "
            "the model if you know it.",
        )
    return [note for note in notes if note]


def _ambiguity(outcome: Outcome) -> str | None:
    """Both branches in the middle of the doubt, and the sweeps in which they would differ most."""
    solution, data, model = outcome.solution, outcome.problem.data, outcome.problem.model
    rows = np.flatnonzero(outcome.flags["ambiguous"] & ~outcome.flags["opaque"])
    gaps = abs(solution.rival[rows] - outcome.values[rows]).max(axis=1)
    rows = rows[np.isfinite(gaps) & (gaps > SAME_VALUE)]
    if not len(rows):
        return None
    point = rows[len(rows) // 2]
    both = np.array([outcome.values[point], solution.rival[point]])
    first = replace(data.observations[0], measured=np.ones((4, 4), bool))

    def gap(theta: float, thickness: float) -> float:
        other = replace(data, observations=(replace(first, theta=theta, thickness=thickness),))
        s = Problem(model, other).predict(both, np.array([point, point]))
        return float(np.nan_to_num(abs(s[0] - s[1]).max()))

    thickness = max(np.linspace(0.3, 0.8, 11) * first.thickness, key=lambda d: gap(first.theta, d))
    ways = [f"by {gap(first.theta, thickness):.2g} for a sample {thickness * 1e3:.2g} mm thick"]
    if data.is_free_space:
        theta = max((0, 30, 45, 60), key=lambda theta: gap(theta, first.thickness))
        ways.append(f"by {gap(theta, first.thickness):.2g} at θ = {theta}°")
    i = int(np.argmax(abs(both[0] - both[1])))
    return (
        f"At {data.frequency_hz[point] / 1e9:.4g} GHz, {model.parameters[i]} is either "
        f"{both[0, i]:.4g} or {both[1, i]:.4g}. One more sweep would decide: their S would differ "
        f"{', and '.join(ways)}. An estimate settles it too."
    )


def _against_estimate(outcome: Outcome) -> str | None:
    if not (estimate := outcome.problem.data.estimate):
        return None
    diagonal = abs(outcome.problem.model.medium(outcome.values).diagonal())
    found = np.nanmedian(diagonal[:2].mean(axis=0) * diagonal[3:5].mean(axis=0))
    if 1 / _FAR_FROM_ESTIMATE < found / estimate < _FAR_FROM_ESTIMATE:
        return f"The estimate εμ ≈ {estimate:g} agrees with the chosen branch."
    return f"The data give |εμ| near {found:.3g}, and not the estimate of {estimate:g}."
