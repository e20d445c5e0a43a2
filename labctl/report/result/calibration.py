"""The report's section on the calibration and on the verification with a known sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl.extraction.result import Result
from labctl.report.html import Tone, heading, judged, paragraph, table
from labctl.report.plots.figures import COLOURS, Figure, Panel, figure, line, thinned
from labctl.report.result.record import label_of, nested
from labctl.report.wording import counted, has_valid_values

_MAX_POINTS = 1001
METHODS = {
    "trl": "thru-reflect-line (TRL)",
    "grl": "gated-reflect-line (GRL)",
    "trm": "thru-reflect-match (TRM)",
    "plate": "reflection only, from a plate",
}


def calibration_html(result: Result) -> str:
    verified = ""
    if found := result.verification:
        tone: Tone = "good" if found.passed else "bad"
        verified = judged(tone, "A known sample was measured.", found.verdict)
    if not (every := _calibrations(result)):
        return verified + paragraph(
            "labctl did not compute a calibration from standards for these data, so it has no "
            "figures on the calibration's quality."
        )
    poor: Tone = "caution" if has_valid_values(result) else "bad"
    return verified + "".join(
        (heading(f"Calibration {number}") if len(every) > 1 else "") + _calibration(each, poor)
        for number, each in enumerate(every, start=1)
    )


def failed_checks(result: Result) -> int:
    """Count the checks that the result's calibrations failed."""
    return sum(not x["passed"] for each in _calibrations(result) for x in each.get("checks", ()))


def _calibration(quality: Mapping[str, Any], poor: Tone) -> str:
    rest = {key: x for key, x in quality.items() if key not in ("checks", "others")}
    if method := rest.get("method"):
        rest["method"] = METHODS.get(method, method)
    if not (checks := quality.get("checks")):
        return nested(rest)
    rows = sorted(
        (("passed" if each["passed"] else "failed", each["text"]) for each in checks),
        key=lambda row: row[0],
    )
    failed, count = sum(not each["passed"] for each in checks), counted(len(checks), "check")
    outcome = (
        judged(poor, f"The calibration failed {failed} of its {count}.")
        if failed
        else judged("good", f"The calibration passed its {count}.")
    )
    return outcome + table(("outcome", "check"), rows, "outcomes") + nested(rest)


def calibration_figures(result: Result) -> dict[str, Figure]:
    """Return a figure for each part of a calibration that holds curves, by its caption."""
    figures, every = {}, _calibrations(result)
    for number, quality in enumerate(every, start=1):
        for key, part in quality.items():
            if isinstance(part, Mapping) and (found := _curves(part)):
                which = f" {number}" if len(every) > 1 else ""
                figures[f"Calibration{which}: {label_of(key)}"] = found
    return figures


def _calibrations(result: Result) -> list[Mapping[str, Any]]:
    first = result.provenance.get("calibration")
    return [first, *first.get("others", ())] if first else []


def _curves(part: Mapping[str, Any]) -> Figure | None:
    gigahertz, panels = np.array(part.get("frequency_hz", ()), float) / 1e9, []
    for key, values in part.items():
        if key != "frequency_hz" and len(gigahertz) > 1 and np.shape(values) == gigahertz.shape:
            y = np.array(values, float)
            kept = thinned(y, _MAX_POINTS)
            trace = line(gigahertz[kept], y[kept], label_of(key), COLOURS[0])
            panels.append(Panel(label_of(key), [trace]))
    return figure(gigahertz, [panels], {}) if panels else None
