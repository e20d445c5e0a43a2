"""The closed forms that suit a model, chosen from its symmetry."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labctl.arrays import Complex
from labctl.extraction.branch.modes import Mode
from labctl.extraction.branch.starts import Starts
from labctl.extraction.branch.starts.circular import circular_start
from labctl.extraction.branch.starts.linear import linear_start
from labctl.extraction.branch.starts.pivots import along_z, pivot_start
from labctl.extraction.branch.starts.scalar import scalar_start
from labctl.extraction.branch.starts.transfer import transfer_starts
from labctl.extraction.branch.starts.widened import widened_starts
from labctl.extraction.models import Model
from labctl.physics.medium import Medium


def closed_form_starts(model: Model, modes: Sequence[Mode]) -> Iterator[Starts]:
    """Yield the starts that these modes allow, the likeliest first. There may be none."""
    if model.is_squared:
        plain = replace(model, is_squared=False)
        yield from (_squared(model, each) for each in closed_form_starts(plain, modes))
    elif model.start:
        yield from model.start(model, modes)
    elif model.simpler:
        own, is_exact = transfer_starts(model, modes)
        yield from own
        if not is_exact:
            yield from widened_starts(model, modes, closed_form_starts)
    elif model.is_rotary:
        yield from filter(None, [circular_start(model, modes)])
    elif all(len(each.places) == 3 for each in model.declared if each.is_diagonal):
        yield scalar_start(model, modes)
    else:
        # Linear where reflections allow it. Without μ, phases alone do, and are the sounder data.
        vacuum, parameters = model.values_of(Medium.of()), partial(_from_linear, model)
        linear = model.is_magnetic and linear_start(modes, vacuum, parameters, model.medium)
        if linear:
            yield linear
        # Coupled modes can swap places along frequency, which misleads the linear start alone.
        if not linear or any(mode.polarization is None for mode in modes):
            yield pivot_start(modes, model)


def _from_linear(model: Model, unknowns: Complex) -> Complex:
    """Return the parameters, from the unknowns in which G is linear.

    Those are the entries of M once Ez and hz are eliminated: for the omega medium, 1/εz and 1/μz,
    ξ0/εz, μy − ξ0²/εz and the rest as they are.
    """
    values = np.asarray(unknowns ** np.where(along_z(model), -1, 1))
    if model.diagonal.all():
        return values
    entries = dict(model.medium(values).entries)
    for z in (2, 5):
        for i in [row for row, column in entries if column == z != row]:
            entries[i, z] = entries[i, z] * entries[z, z]
            entries[i, i] = entries[i, i] + entries[i, z] * entries[z, i]
            entries[z, i] = entries[z, i] * entries[z, z]
    return model.values_of(Medium(entries))


def _squared(model: Model, plain: Starts) -> Starts:
    powers = 1 + (np.array(model.parameters) == model.signed)
    further = plain.further
    return replace(
        plain,
        values=lambda turns, points: plain.values(turns, points) ** powers,
        further=None if further is None else lambda turns: _squared(model, further(turns)),
    )
