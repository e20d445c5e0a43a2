"""What a fitted stack cannot say, and what it takes for granted, in words."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labctl.arrays import Real, spread_over
from labctl.extraction.fit.bordered import FEWEST_POINTS, Estimate, taken
from labctl.extraction.fit.posterior import Equations, Posterior
from labctl.extraction.layers.fit import StackFit
from labctl.extraction.layers.table import shared_rows
from labctl.extraction.stack_model import StackModel
from labctl.measurement.layers import LayerValue
from labctl.measurement.unknowns import FOCUS, Unknown, layer_unknown, unknowns_of

# Two values are not parted if their correlation is above the first number, and the deviation of
# one of them is above the second as a share of its value.
_CORRELATED, _LOOSE = 0.95, 0.1
_HARDLY_NARROWED = 0.7  # of the deviation that a range has by itself
_PROBE = 1e-3  # of an error; so small a prior is not moved by the data
_MAX_NAMED = 3


def amount(value: LayerValue, number: float, sd: float | None = None) -> str:
    """Write a value, in millimetres if it is a length."""
    scale, unit = (1e3, " mm") if value.quantity.endswith("_m") else (1, "")
    spread = "" if sd is None else f" ± {sd * scale:.2g}"
    return f"{number * scale:.4g}{spread}{unit}"


def edge_notes(found: StackFit) -> Iterator[str]:
    rows = shared_rows(found.estimate)
    for value in found.on_edge:
        number = rows[value][0].value
        side = "upper" if number > value.stated else "lower"
        yield (
            f"{_capital(value.in_words)} ended on the {side} edge of its range, at "
            f"{amount(value, number)}. The true value may lie beyond it, so widen the range."
        )


def rival_note(best: Estimate, rival: Estimate) -> str:
    own, model = shared_rows(best), best.problem.model
    differences = [
        f"{value.in_words} is {amount(value, row.value)} and not {amount(value, first.value)}"
        for value, (row,) in shared_rows(rival).items()
        if abs(row.value - (first := own[value][0]).value) > 2 * first.sd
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
        row = rows[value][0]
        is_unseen = row.sd > _HARDLY_NARROWED * value.sd
        if value in named or not (is_unseen or row.sd > _LOOSE * abs(row.value)):
            continue
        likeness = {x: root @ y / (row.sd * rows[x][0].sd) for x, y in roots.items()}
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
    (a,), (b,) = (shared_rows(estimate)[each] for each in (first, second))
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


def assumptions(estimate: Estimate) -> Iterator[str]:
    """Say what a beam that nobody stated would do, and a small error of an exact value."""
    few = taken(estimate, spread_over(len(estimate.values), FEWEST_POINTS // 2))
    bench, model, data = few.measurement, few.problem.model, few.measurement.data
    assert isinstance(model, StackModel)
    errors = [layer_unknown(x, model.layers) for layer in model.layers for x in layer.exact]
    if data.is_free_space and not data.beam:
        errors += [replace(each, prior=1.0) for each in unknowns_of(data, FOCUS)]
    if not errors:
        return
    bench = bench.having(replace(each, prior=_PROBE * each.prior) for each in errors)
    equations = Equations.of(bench, few.problem, few.weights, few.values)
    unknowns, root = bench.inexact, Posterior.of(equations).root
    places = {each.kind: i for i, each in enumerate(unknowns)}
    moves = {x: root[:, places[x.kind] - len(unknowns)] / _PROBE for x in errors}
    steps, middle = np.array([x.kind.longest_step for x in unknowns]), len(few.values) // 2

    def effects(error: Unknown) -> list[tuple[float, str]]:
        """Return each change in words, after its share of the value, from the largest."""
        found = [
            (abs(by / (value.stated + x.value)), f"{value.in_words} by {_rough(value, by)}")
            for x, by in zip(unknowns, moves[error], strict=True)
            if (value := x.kind.of_layer) and value.role == "range"
        ]
        drifts = moves[error] / steps @ equations.drift[:, :, middle]
        for name, by, value in zip(model.parameters, drifts, few.values[middle], strict=True):
            found.append((abs(by) / max(abs(value), 1), f"{name} by {abs(by):.2g}"))
        return sorted(found, reverse=True)[:_MAX_NAMED]

    def in_words(error: Unknown) -> str:
        *most, last = (text for _, text in effects(error))
        return f"{', '.join(most)} and {last}" if most else last

    if not effects(errors[0]):
        return
    if errors[-1].kind is FOCUS:
        yield (
            "A plane wave was assumed. A focused beam with a waist of two wavelengths would move "
            f"{in_words(errors.pop())}. If horns or lenses made these measurements, state their "
            "waist with the key beam."
        )
    if errors:
        worst = max(errors, key=effects)
        assert worst.kind.of_layer is not None
        yield (
            f"The values with no range and no ± were taken as exact. An error of "
            f"{worst.kind.of_layer.error_in_words} would move {in_words(worst)}. To include such "
            "an error, write the value with ±."
        )


def _rough(value: LayerValue, by: float) -> str:
    return amount(value, float(f"{abs(by):.2g}"))


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
