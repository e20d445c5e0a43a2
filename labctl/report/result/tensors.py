"""A whole tensor in a report: its matrices, its principal axes, and which entries to plot."""

import numpy as np

from labctl.extraction.models import MODELS
from labctl.extraction.result import Result
from labctl.report.html import paragraph, table
from labctl.report.wording import Summary, with_sd

_CLEAR = 4  # standard deviations
_SHARE = 0.05  # of the valid points, so that a narrow resonance counts and chance does not
# Where each matrix begins in M, and its names for a slab and for a sheet.
_BLOCKS = {(0, 0): ("ε", "χee (m)"), (3, 3): ("μ", "χmm (m)"), (0, 3): ("κ", "χκ (m)")}


def is_whole_tensor(model: str) -> bool:
    return model in MODELS and MODELS[model].is_whole_tensor


def hidden_names(result: Result) -> list[str]:
    """Return a whole tensor's couplings that are not clear of zero, and all that is unknown."""
    if not is_whole_tensor(result.model):
        return []
    hidden = []
    for declared in MODELS[result.model].declared:
        each = result.parameters[declared.name]
        is_clear = abs(each.value) > _CLEAR * np.maximum(each.re_sd, each.im_sd)
        judged = each.valid if each.valid.any() else np.ones_like(each.valid)
        is_zero = not declared.is_diagonal and is_clear[judged].mean() <= _SHARE
        if is_zero or np.isinf(each.re_sd).all():
            hidden.append(declared.name)
    return hidden


def matrices_html(facts: Summary, at: Summary) -> str:
    """Return ε, μ and κ as 3×3 tables, with a row for the real and for the imaginary parts."""
    model = MODELS[facts["model"]]
    cells = {(i, j): at["parameters"][x.name] for x in model.declared for i, j, _ in x.places}

    def text(each: Summary, part: str) -> str:
        number = with_sd(each[part], each[f"{part}_sd"])
        return number if each["valid"] or number == "undetermined" else f"{number} (not valid)"

    tables = []
    for (top, left), labels in _BLOCKS.items():
        if (top, left) in cells:
            rows = [
                (axis, name, *(text(cells[top + i, left + j], part) for j in range(3)))
                for part, name in (("re", "real"), ("im", "imaginary"))
                for i, axis in enumerate("xyz")
            ]
            tables.append(table((labels[model.is_sheet], "", "x", "y", "z"), rows, "values"))
    return "".join(tables) + "".join(map(paragraph, principal_lines(at)))


def principal_lines(at: Summary) -> list[str]:
    lines = []
    for each in at.get("principal_values", ()):
        where = "the data do not fix its axis, since another value is nearly equal"
        if axis := each["axis"]:
            where = (
                f"its axis is {axis['theta_degrees']:.1f}° from z, toward "
                f"φ = {axis['phi_degrees']:z.1f}°, within {axis['sd_degrees']:.2g}°"
            )
        lines.append(f"Principal ε′ {with_sd(each['re'], each['re_sd'])}: {where}.")
    return lines
