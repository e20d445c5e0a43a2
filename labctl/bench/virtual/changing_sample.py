"""A simulated sample that differs from place to place, or changes with time."""

import math
from collections.abc import Mapping

from labctl.bench.config import Config
from labctl.bench.config.simulation import Change, Simulation
from labctl.data.schemas.stack_entries import StackPart

_BORDER = 50.0  # mm, by which a panel reaches beyond the outermost places of its series


def is_in_the_beam(config: Config, positions: Mapping[str, float]) -> bool:
    """Say whether the axes leave the sample on the beam's axis. Its edge does not diffract."""
    if not config.series:
        return True
    spans = {name: config.series.span(name) for name in config.axes.slides()}
    return all(a - _BORDER <= positions.get(x, 0) <= b + _BORDER for x, (a, b) in spans.items())


def shares(
    simulation: Simulation, positions: Mapping[str, float], seconds: float
) -> tuple[float, ...]:
    """Give how much of each change the sample has on the beam's axis, at that time."""
    return tuple(_share(each, positions, max(seconds, 0)) for each in simulation.changes)


def changed_layers(simulation: Simulation, shares: tuple[float, ...]) -> tuple[StackPart, ...]:
    layers = list(simulation.layers)
    for change, share in zip(simulation.changes, shares, strict=True):
        layer = layers[change.layer - 1]
        eps = tuple(x.model_copy(update={"inf": x.inf + share * change.eps}) for x in layer.eps)
        layers[change.layer - 1] = layer.model_copy(update={"eps": eps})
    return tuple(layers)


def _share(change: Change, positions: Mapping[str, float], seconds: float) -> float:
    if change.time_constant:
        return -math.expm1(-seconds / change.time_constant)
    if change.along and change.per:
        return positions.get(change.along, 0.0) / change.per
    assert change.at  # the schema has checked
    assert change.radius
    distance = math.dist(change.at, (positions.get("x", 0.0), positions.get("y", 0.0)))
    return math.exp(-((distance / change.radius) ** 2))
