"""What a fitted stack cannot say, in words."""

from collections.abc import Iterator

import numpy as np

from labctl.arrays import Real
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.layers.fit import StackFit
from labctl.extraction.layers.table import shared_rows
from labctl.measurement.layers import LayerValue

# Two values are not parted if their correlation is above the first number, and the deviation of
# one of them is above the second as a share of its value.
_CORRELATED, _LOOSE = 0.95, 0.1
_HARDLY_NARROWED = 0.7  # of the deviation that a range has by itself


def amount(value: LayerValue, number: float, sd: float | None = None, digits: int = 4) -> str:
    """Write a value, in millimetres if it is a length."""
    scale, unit = (1e3, " mm") if value.is_length else (1, "")
    spread = "" if sd is None else f" ± {sd * scale:.2g}"
    return f"{number * scale:.{digits}g}{spread}{unit}"


def edge_notes(found: StackFit, fits: bool) -> Iterator[str]:
    rows = shared_rows(found.estimate)
    for value, beyond in found.on_edge.items():
        number = rows[value].value
        side = "upper" if number > value.stated else "lower"
        hint = "The true value may lie beyond it"
        if fits and beyond > 0:
            hint = f"The data would put it at {amount(value, beyond)}"
        yield (
            f"{_capital(value.in_words)} ended on the {side} edge of its range, at "
            f"{amount(value, number)}. {hint}, so widen the range."
        )


def rival_note(best: Estimate, rival: Estimate) -> str:
    own, others, model = shared_rows(best), shared_rows(rival), best.problem.model
    apart = {x: abs(row.value - own[x].value) / own[x].sd for x, row in others.items()}
    # The deviations may have been widened since the two were compared, yet one value is named.
    least = min(2, max(apart.values())) if not model.parameters else 2
    differences = [
        f"{x.in_words} is {amount(x, others[x].value)} and not {amount(x, own[x].value)}"
        for x in others
        if apart[x] >= least
    ]
    for name, other, values in zip(model.parameters, rival.values.T, best.values.T, strict=True):
        differences.append(f"{name} is near {np.median(other):.3g} and not {np.median(values):.3g}")
    return (
        f"Another stack fits the data as well. In it, {', '.join(differences)}. Narrow the ranges, "
        "or add sweeps at other angles, in reflection, or over a wider band."
    )


def not_parted(estimate: Estimate) -> Iterator[str]:
    """Name the values that can take each other's place, and those that the data hardly show."""
    rows, unknowns = shared_rows(estimate), estimate.measurement.inexact
    roots = {
        x.kind.of_layer: root
        for x, root in zip(unknowns, estimate.posterior.root, strict=True)
        if x.kind.of_layer and x.kind.of_layer.role == "range"
    }
    named: set[LayerValue] = set()
    for value, root in roots.items():
        row = rows[value]
        is_unseen = row.sd > _HARDLY_NARROWED * value.sd
        if value in named or not (is_unseen or row.sd > _LOOSE * abs(row.value)):
            continue
        likeness = {x: root @ y / (row.sd * rows[x].sd) for x, y in roots.items()}
        others = [x for x in roots if x is not value and abs(likeness[x]) > _CORRELATED]
        named.update(others)
        if others:
            alike = [x for x in others if x.quantity == value.quantity]
            other = max(alike or others, key=lambda x: abs(likeness[x]))
            names = " and ".join(each.in_words for each in others)
            determined = _determined(estimate, roots, value, other)
            yield f"These data hardly part {value.in_words} from {names}. {determined}"
        elif is_unseen:
            yield (
                f"These data say little more of {value.in_words} than its range does. The "
                "standard deviations allow for the whole range."
            )


def _determined(
    estimate: Estimate, roots: dict[LayerValue, Real], first: LayerValue, second: LayerValue
) -> str:
    """Give the sum of two like values if that is known well, and else the one for a known other."""
    a, b = (shared_rows(estimate)[each] for each in (first, second))
    together = float(np.linalg.norm(roots[first] + roots[second]))
    if first.quantity == second.quantity and together < min(a.sd, b.sd) / 2:
        total = amount(first, a.value + b.value, together)
        return f"The sum of {first.layer} and {second.layer} is determined, as {total}."
    left = float(
        np.linalg.norm(roots[first] - roots[second] * (roots[first] @ roots[second]) / b.sd**2)
    )
    return (
        f"If {second.in_words} is {amount(second, b.value)}, then {first.in_words} is "
        f"{amount(first, a.value, left)}. Measure one of them to narrow the other."
    )


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
