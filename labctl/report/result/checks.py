"""The report's section on cross-validation between angles and thicknesses."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from labctl.extraction.models import LAYERS
from labctl.extraction.result import Result, Score
from labctl.report.html import Tone, folded, judged, paragraph, table
from labctl.report.wording import has_valid_values

_CLOSE_RMS = 0.02  # in S
_ROUGH_SHARE = 0.9  # of the points, within 1 dB and 10°
_GRADES = ("agrees", "agrees roughly", "disagrees")
_MAX_ROWS = 8
_QUESTIONS = {
    "left out": "Cross-validation: do the other poses predict each pose that is left out?",
    "thickness left out": "Cross-validation: do the other thicknesses predict each one?",
    "recomposed": "Do the two equivalent media give back the measured S?",
    "fitted": "Does the model reproduce the S to which it was fitted?",
}
_UNCHECKED = (
    "Cross-validation was skipped, since the model needs every pose that was measured. Measure "
    "another angle or thickness to check the model independently."
)
_NOT_FITTED = "not fitted"
_DOUBTS = {
    "left out": "In cross-validation, a pose is predicted {} by the others",
    "thickness left out": "In cross-validation, a thickness is predicted {} by the others",
    "recomposed": "The two equivalent media give back the measured S {}",
    "fitted": "The model reproduces the measured S {}",
}


@dataclass(frozen=True)
class _Pose:
    """A pose's scores are those of its worst S-parameter, by each measure."""

    rms: float
    label: str
    rmse_db: float
    rmse_degrees: float
    within: float

    @property
    def grade(self) -> int:
        return 0 if self.rms <= _CLOSE_RMS else 1 if self.within >= _ROUGH_SHARE else 2


def check_lines(result: Result) -> tuple[bool, list[str]]:
    """Return whether any check casts doubt, and the sentences for the report's first page."""
    by_basis, is_doubted, lines = _by_basis(result), False, []
    for basis, text in _DOUBTS.items():
        if (poses := by_basis.get(basis)) and (poses[0].grade or basis == "left out"):
            outcome = text.format(("well", "only roughly", "poorly")[poses[0].grade])
            lines.append(f"{outcome}: the worst differs by {poses[0].rms:.2g} rms in S.")
            is_doubted |= poses[0].grade > 0
    is_checked = result.model == LAYERS and len({each.label for each in result.poses}) > 1
    if result.parameters and not (is_checked or any(x.endswith("left out") for x in by_basis)):
        lines.append("No other angle or thickness checks the model.")
    return is_doubted, lines


def checks_html(result: Result) -> str:
    by_basis = _by_basis(result)
    parts = [
        paragraph(
            "Values that belong to the material also predict measurements to which they were not "
            f"fitted. A pose agrees if every co-polarized S-parameter is within {_CLOSE_RMS} rms, "
            f"and agrees roughly if {_ROUGH_SHARE:.0%} of its points are within 1 dB and 10°. "
            "Decibels and degrees magnify the errors of a weak signal. Cross-validation skips any "
            "pose without which the model cannot be fitted. Each row gives the pose's worst "
            "S-parameter, over "
            + ("the valid points." if result.valid.any() else "all points, as none is valid."),
            "key",
        )
    ]
    if not any(basis.endswith("left out") for basis in by_basis):
        parts.append(judged("neutral", "Not checked.", _UNCHECKED))
    poor: Tone = "caution" if has_valid_values(result) else "bad"
    for basis, question in _QUESTIONS.items():
        if poses := by_basis.get(basis):
            parts.append(_answer(question, poses, poor))
    if unfitted := [each for each in result.scores if each.basis == _NOT_FITTED]:
        names = ", ".join(dict.fromkeys(each.entry for each in unfitted))
        detail = (
            f"The values do not rest on {names}, where the measurement lies up to "
            f"{max(each.rms for each in unfitted):.2g} rms from the model."
        )
        parts.append(judged("neutral", "Some S-parameters were left out of the fit.", detail))
    return "".join(parts) + folded("Every score", _all_scores(result.scores))


def _by_basis(result: Result) -> dict[str, list[_Pose]]:
    bases = dict.fromkeys(each.basis for each in result.scores)
    return {basis: _poses([x for x in result.scores if x.basis == basis]) for basis in bases}


def _poses(scores: Sequence[Score]) -> list[_Pose]:
    """Group the scores by pose, and return the worst pose first."""
    by_pose = defaultdict(list)
    for score in scores:
        by_pose[score.pose].append(score)
    poses = (
        _Pose(
            max(each.rms for each in entries),
            label,
            max(each.rmse_db for each in entries),
            max(each.rmse_degrees for each in entries),
            min(each.within for each in entries),
        )
        for label, entries in by_pose.items()
    )
    return sorted(poses, key=lambda each: (each.grade, each.rms), reverse=True)


def _answer(question: str, poses: Sequence[_Pose], poor: Tone) -> str:
    worst = poses[0]
    answer = ("Yes", "Roughly", "No")[worst.grade]
    detail = f"The worst, {worst.label}, differs" if len(poses) > 1 else "It differs"
    detail += f" by {worst.rms:.2g} rms in S."
    if len(poses) > _MAX_ROWS:
        agreeing = sum(not each.grade for each in poses)
        detail += f" Of {len(poses)} poses, {agreeing} agree; the worst {_MAX_ROWS} are listed."
    rows = (
        (x.label, _GRADES[x.grade], *_short(x.rms, x.rmse_db, x.rmse_degrees), f"{x.within:.1%}")
        for x in poses[:_MAX_ROWS]
    )
    header = ("pose", "outcome", "rms in S", "rms in dB", "rms in °", "within 1 dB and 10°")
    tones: tuple[Tone, ...] = ("good", "caution", poor)
    return judged(tones[worst.grade], f"{question} {answer}.", detail) + table(
        header, rows, "numbers"
    )


def _all_scores(scores: Sequence[Score]) -> str:
    header = ("basis", "pose", "S-parameter", "rms in S", "RMSE dB", "MAE dB", "RMSE °", "MAE °")
    rows = (
        (
            *(each.basis, each.pose, each.entry),
            *_short(each.rms, each.rmse_db, each.mae_db, each.rmse_degrees, each.mae_degrees),
            f"{each.within:.1%}",
        )
        for each in scores
    )
    return table((*header, "within 1 dB and 10°"), rows, "numbers")


def _short(*values: float) -> list[str]:
    return [f"{x:.0f}" if x >= 10 else f"{x:.2g}" for x in values]
