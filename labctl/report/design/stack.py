"""What `labctl design` writes for a stack file."""

import json
from collections.abc import Iterable

import numpy as np

from labctl.data import formats
from labctl.pipeline.design_stack import DIGITS, StackDesign
from labctl.report.html import table
from labctl.report.prediction.findings import Table, margin_line, passing_stretches
from labctl.report.prediction.maps import margin_figure
from labctl.report.prediction.page import Section, prediction_page, response_csv
from labctl.version import __version__

DESIGN_FILES = ("best.yaml", "response.csv", "summary.json", "report.html")
_PROFILES = "In each plot one value changes, and the others stay as they were chosen."
_AT_THE_END = 1e-4  # of a range


def design_files(name: str, design: StackDesign) -> dict[str, str | Iterable[str]]:
    """Return the text of each file, by its name."""
    figures = {
        f"Worst margin against {value.label}": margin_figure(
            design.study, value, *design.profiles[value], number
        )
        for value, number in design.chosen.items()
    }
    notes = [*design_lines(design), _PROFILES]
    choices = [Section("The chosen values", notes, figures, table(*choice_table(design)))]
    page = prediction_page(f"Design · {name}", design.study, (), choices if figures else ())
    texts = design.text, response_csv(design.study.prediction), _summary(design), page
    return dict(zip(DESIGN_FILES, texts, strict=True))


def choice_table(design: StackDesign) -> Table:
    rows = [
        [
            value.label,
            value.text(number, DIGITS),
            f"{value.text(value.low)} to {value.text(value.high)}",
            passing_stretches(value, design.profiles[value][0], design.profiles[value][1] >= 0),
        ]
        for value, number in design.chosen.items()
    ]
    width = 4 if design.study.prediction.passed else 3
    return ["", "best", "range", "the limits are met for"][:width], [x[:width] for x in rows]


def design_lines(design: StackDesign) -> list[str]:
    lines = [margin_line(design.study)]
    if design.chosen and not design.study.prediction.passed:
        lines[0] += " The search found no stack within the ranges that meets every limit."
    if ends := [
        value.label
        for value, x in design.chosen.items()
        if min(x - value.low, value.high - x) < _AT_THE_END * (value.high - value.low)
    ]:
        lines.append(f"At an end of its range: {'; '.join(ends)}. A wider range may do better.")
    return lines


def _summary(design: StackDesign) -> str:
    prediction, margins = design.study.prediction, design.study.margins
    assert margins is not None
    content = {
        "format": formats.DESIGN_SUMMARY.version,
        "labctl": __version__,
        "values": [
            {"layer": value.layer, "quantity": value.quantity, "value": float(f"{x:.{DIGITS}g}")}
            for value, x in design.chosen.items()
        ],
        "margin": float(margins.min()) if np.isfinite(margins).all() else None,
        "limits": [vars(each) for each in prediction.limits],
        "passed": prediction.passed,
        "yield": prediction.passing_share,
        "warnings": prediction.warnings,
    }
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"
