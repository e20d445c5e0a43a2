"""The stack of a result, layer by layer, with each value that is not exact."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.result import LayerRow, Result, StackLayer
from labctl.measurement.layers import LayerValue, StatedLayer
from labctl.measurement.observations import Surroundings

Rows = Mapping[LayerValue, Sequence[LayerRow]]  # a free value has one for each of its two parts


def shared_rows(estimate: Estimate) -> dict[LayerValue, LayerRow]:
    """Return each value that the band shares, as the data and its prior give it together."""
    pairs = zip(estimate.measurement.inexact, estimate.posterior.sd.tolist(), strict=False)
    return {
        value: LayerRow(value.quantity, value.stated + each.value, sd)
        for each, sd in pairs
        if (value := each.kind.of_layer) and not value.shape
    }


def stack_layers(estimate: Estimate, rows: Rows) -> tuple[StackLayer, ...]:
    """Return the layers of each stack that the sweeps have."""
    stacks: dict[Surroundings, float] = {}
    for each in estimate.measurement.placements:
        if (around := each.sweep.surroundings) and around.layers:
            stacks.setdefault(around, each.thickness)
    return tuple(
        replace(layer, stack=number)
        for number, (around, thickness) in enumerate(stacks.items(), start=1)
        for layer in _of_stack(around, thickness, rows, estimate.problem.model.name)
    )


def _of_stack(around: Surroundings, sample: float, rows: Rows, model: str) -> list[StackLayer]:
    layers = [_layer(each, rows) for each in around.layers]
    if around.sample_at is not None:
        layers.insert(around.sample_at, StackLayer("sample", sample, f"model {model}"))
    return [*layers, StackLayer("metal", None, "")] if around.on_metal else layers


def _layer(layer: StatedLayer, rows: Rows) -> StackLayer:
    own = {value: rows[value] for value in layer.values if value in rows}
    grown = sum(x.grows * (found[0].value - x.stated) for x, found in own.items())
    values = tuple(row for found in own.values() for row in found)
    return StackLayer(layer.name, layer.thickness + grown, layer.text, values)


def with_known_layers(result: Result, estimate: Estimate) -> Result:
    """List the layers around a sample, and name them where they may cause a misfit."""
    layers = stack_layers(estimate, {x: [row] for x, row in shared_rows(estimate).items()})
    notes = [*moved_far(estimate)]
    doubts = [result.flags.get(x, False) for x in ("misfit", "reflection_conflict", "no_fit")]
    if layers and max(map(np.mean, doubts)) > 0.5:
        notes.append(
            "The residual may come from the known layers. Check their values, and state how well "
            "you know them, like thickness: 3 ± 0.03 mm. The model layers can fit them."
        )
    return replace(result, layers=layers, notes=(*notes, *result.notes))


def moved_far(estimate: Estimate) -> Iterator[str]:
    for value, row in shared_rows(estimate).items():
        if value.role == "known" and (away := abs(row.value - value.stated) / value.sd) > 3:
            yield (
                f"The data put {value.in_words} {away:.0f} of its standard deviations from the "
                "stated value. Check that value and its deviation."
            )
