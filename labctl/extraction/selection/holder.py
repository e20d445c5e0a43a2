"""The true length of a holder, as a sample that is not magnetic shows it."""

from dataclasses import dataclass, replace

import numpy as np

from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS
from labctl.extraction.observations import Observations
from labctl.extraction.result import Result
from labctl.extraction.selection.band_fit import Unknown, fit_unknowns
from labctl.extraction.selection.coarse_fit import CoarseFit
from labctl.extraction.selection.position import centred
from labctl.extraction.thresholds import MAX_LENGTH_ERROR

_DIELECTRIC = MODELS["dielectric"]


@dataclass(frozen=True)
class HolderLength:
    """These are the metres by which the empty fixture on each side is longer than stated."""

    front: float
    back: float
    sd: float  # m, of their sum
    fit: CoarseFit  # of a dielectric, with the planes moved by them
    is_decided: bool = True  # if not, the stated length stays, and two deviations reach this one

    def applied(self, data: Observations) -> Observations:
        """Return the data with the planes moved, and with the deviation that this leaves."""
        sd = self.sd if self.is_decided else max(self.sd, abs(self.front + self.back) / 2)
        moved = data.lengthened(self.front, self.back) if self.is_decided else data
        return replace(moved, uncertainty=replace(data.uncertainty, holder=sd))

    def noted(self, result: Result) -> Result:
        """Return the result with the finding among its geometry, notes and assumptions."""
        change = self.front + self.back
        size = (
            f"{abs(change) * 1e3:.3g} ± {self.sd * 1e3:.2g} mm "
            f"{'longer' if change > 0 else 'shorter'} than its offsets or its length say"
        )
        remedy = "To measure it directly, state holder: {empty: FILE}."
        if not self.is_decided:
            note = (
                f"A sample with μ = 1 in a holder that is {size} explains the data as well. The "
                f"standard deviations include that length. {remedy}"
            )
            return replace(result, notes=(note, *result.notes))
        note = f"The holder is {size}, and the result is corrected for that. {remedy}"
        return replace(
            result,
            notes=(note, *result.notes),
            geometry={**result.geometry, "holder_change_m": (change, self.sd)},
            assumptions=("μ = 1 was assumed to find the holder's length.", *result.assumptions),
        )


def holder_length(data: Observations) -> HolderLength | None:
    """Fit the length with a dielectric. Return None if the data show no small change of it."""
    # With both reflections, centring shares the change out between the two sides.
    is_centred = all(each.has_both_reflections for each in data.observations)
    sides = np.array([[0.5, 0.5]] if is_centred else [[1, 0], [0, 1]])
    unknowns = [
        Unknown(lambda data, by, side=side: data.lengthened(*(by * side)), MAX_LENGTH_ERROR / 4)  # type: ignore[misc]
        for side in sides
    ]
    if not spare_equations(_DIELECTRIC, poses_of(data)):
        return None
    in_the_middle = centred(data)[0]

    def fitted(guess: float) -> HolderLength:
        moved = in_the_middle.lengthened(guess / 2, guess / 2)
        start = CoarseFit.of(Problem(_DIELECTRIC, moved), most=32)
        found = fit_unknowns(start.problem, start.weights, start.values, unknowns)
        front, back = (guess / 2 + found.offsets @ sides).tolist()
        fit = replace(start, problem=found.problem, values=found.values)
        return HolderLength(front, back, float(np.linalg.norm(found.sd)), fit)

    # A short holder can take away all the delay of a thin sample, which misleads the branch.
    guesses = (0.0, -MAX_LENGTH_ERROR / 2)[: 1 + (data.thicknesses[0] < MAX_LENGTH_ERROR)]
    best = min(map(fitted, guesses), key=lambda each: each.fit.evidence.score)
    return best if best.sd < abs(best.front + best.back) < MAX_LENGTH_ERROR else None
