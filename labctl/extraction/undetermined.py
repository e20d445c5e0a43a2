"""A whole tensor from too few poses: what they determine is reported, and the rest is marked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.extraction.fit.determinacy import (
    PoseCoverage,
    best_addition,
    determined_parameters,
    rank,
)
from labctl.extraction.models import Model
from labctl.extraction.result import Parameter, Result


def with_undetermined(
    result: Result, model: Model, part: Model, poses: Sequence[PoseCoverage]
) -> Result:
    """Return the result of `model`, given that of the `part` of it which was fitted."""
    count, fixed = len(result.frequency_hz), determined_parameters(model, poses)
    fitted = np.stack([result[name] for name in part.parameters], axis=1)
    values = model.values_of(part.medium(fitted))
    endless, nowhere = np.full(count, np.inf), np.zeros(count, bool)
    no_rival = np.full(count, np.nan, complex)
    parameters = {
        name: result.parameters[name]
        if is_fixed and name in result.parameters
        else Parameter(values[:, i], endless, endless, {}, no_rival, nowhere)
        for i, (name, is_fixed) in enumerate(zip(model.parameters, fixed, strict=True))
    }
    known = [name for name, is_fixed in zip(model.parameters, fixed, strict=True) if is_fixed]
    alone = f"Of these, {', '.join(known)} can be given alone" if known else "None stands alone"
    note = (
        f"These poses determine {rank(model, poses)} combinations of the "
        f"{len(model.parameters)} parameters. {alone}. The other values are only one of many "
        f"sets that fit, and are not valid. It would help most to {best_addition(model, poses)}."
    )
    return replace(
        result,
        model=model.name,
        parameters=parameters,
        flags={**result.flags, "ill_conditioned": ~nowhere},
        notes=(note, *result.notes),
        covariance=None,
        shared_errors=None,
        shared_sources=(),
    )
