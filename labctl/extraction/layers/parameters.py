"""A fitted stack's values as the parameters of a result, with their budgets and covariance."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Mask, Real, as_parts
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.layers.table import shared_rows
from labctl.extraction.quantity import Quantity
from labctl.extraction.result import Parameter
from labctl.extraction.stack_model import StackModel
from labctl.extraction.uncertainty.budget import Assessment
from labctl.measurement.layers import LayerValue

_MAX_COVARIANCES = 30_000_000  # numbers
_KINDS = {"eps": "Permittivity", "mu": "Permeability"}


@dataclass(frozen=True)
class Parameters:
    by_name: dict[str, Parameter]
    covariance: Real | None
    shared_errors: Real | None


def parameter_name(value: LayerValue) -> str:
    """Return a name such as skin_eps, skin_thickness_mm or film_sheet_resistance_ohm."""
    unit = value.quantity.removeprefix(value.parameter)
    return value.name + {"_m": "_mm", "_re": "", "_im": ""}.get(unit, unit)


def _quantity(value: LayerValue) -> Quantity:
    label = _KINDS.get(value.parameter, value.parameter.replace("_", " ").capitalize())
    label += f" of {value.layer}, in mm" if value.is_length else f" of {value.layer}"
    has_loss = bool(value.places) and all(row == column for row, column, _ in value.places)
    is_free = value.role == "free"
    conducts = has_loss and is_free and value.parameter.startswith("eps")
    return Quantity(label, "", has_loss, is_constant=not is_free, has_conductivity=conducts)


def parameters(
    estimate: Estimate, assessment: Assessment, rival: Estimate | None, valid: Mask
) -> Parameters:
    """Return the free values, and then those that the band shares.

    `valid[frequency, parameter]` is for the free ones.
    """
    model, f = estimate.problem.model, estimate.problem.data.frequency_hz
    assert isinstance(model, StackModel)
    found, other = {}, np.full(estimate.values.shape, np.nan, complex)
    for i, value in enumerate(model.free):
        if rival:
            other[:, i] = np.interp(f, rival.problem.data.frequency_hz, rival.values[:, i])
        budget = {name: (x[:, i].real, x[:, i].imag) for name, x in assessment.budget.items()}
        sd = assessment.sd[:, i]
        own = Parameter(estimate.values[:, i], sd.real, sd.imag, budget, other[:, i], valid[:, i])
        found[value.name] = replace(own, quantity=_quantity(value))

    groups: dict[str, list[LayerValue]] = defaultdict(list)
    for value in shared_rows(estimate):
        groups[parameter_name(value)].append(value)
    unknowns, root = estimate.measurement.inexact, estimate.posterior.root
    moves = np.zeros((len(f), len(groups), root.shape[1]), complex)
    for move, (name, values) in zip(moves.swapaxes(0, 1), groups.items(), strict=True):
        scale = 1e3 if values[0].is_length else 1
        for each, row in zip(unknowns, root, strict=True):
            if (part := each.kind.of_layer) and (part.of or part) in values:
                move += scale * part.direction * (part.shape(f)[:, None] if part.shape else 1) * row
        budget = _budget(estimate, assessment, move)
        re_sd, im_sd = (np.linalg.norm(x, axis=1) for x in (move.real, move.imag))
        best, second = (np.full(len(f), scale * _whole(x, values)) for x in (estimate, rival))
        found[name] = Parameter(best, re_sd, im_sd, budget, second, quantity=_quantity(values[0]))
    if len(f) * (2 * len(found)) ** 2 > _MAX_COVARIANCES:
        return Parameters(found, None, None)
    return Parameters(found, *_covariance(estimate, assessment, moves))


def _whole(estimate: Estimate | None, values: list[LayerValue]) -> complex:
    """Return a parameter from those of its two parts that are not exact."""
    if estimate is None:
        return complex(np.nan, np.nan)
    own = (x for x in estimate.measurement.inexact if x.kind.of_layer in values)
    return values[0].centre + sum(x.value * y.direction for x in own if (y := x.kind.of_layer))


def _budget(
    estimate: Estimate, assessment: Assessment, move: Complex
) -> dict[str, tuple[Real, Real]]:
    """Split `move[frequency, error]`, what each error does to one value, by source."""
    unknowns, posterior = estimate.measurement.inexact, estimate.posterior
    squares = move.real**2 + 1j * move.imag**2
    by_data, by_priors = np.split(squares.T, [move.shape[1] - len(unknowns)])
    # The errors of the data count as in the solver: all but noise hardly average over the band.
    weights, count = assessment.weights, posterior.points
    parts = {"noise": weights.noise / np.sqrt(count), **weights.errors}
    levels = {
        x: count * float(np.mean((y / estimate.weights.total) ** 2)) for x, y in parts.items()
    }
    levels["misfit"] = max(posterior.level - sum(levels.values()), 0.0)
    found = {x: by_data.sum(axis=0) * y / sum(levels.values()) for x, y in levels.items()}
    for each, square in zip(unknowns, by_priors, strict=True):
        source = "ranges" if each.is_in_range else each.kind.source
        found[source] = found.get(source, 0) + square
    return {source: (np.sqrt(x.real), np.sqrt(x.imag)) for source, x in found.items()}


def _covariance(estimate: Estimate, assessment: Assessment, moves: Complex) -> tuple[Real, Real]:
    count, size = estimate.values.shape
    sources = [estimate.measurement.inexact[i].kind.source for i in estimate.posterior.causes]
    free = assessment.across_band if size else np.zeros((count, 0, 0))
    if not assessment.shared.shape[2]:  # no shared unknown moves the free values
        free = np.pad(free, [(0, 0), (0, 0), (len(sources), 0)])
    free = np.pad(free, [(0, 0), (0, 0), (0, max(len(sources) - free.shape[2], 0))])
    # The assessment has its errors source by source.
    order = np.argsort([sources.index(each) for each in sources], kind="stable").astype(np.intp)
    shared = np.pad(as_parts(moves[:, :, order]), [(0, 0), (0, 0), (0, free.shape[2] - len(order))])
    errors = np.concatenate([free, shared], axis=1)
    covariance = errors @ errors.mT
    if size:
        covariance[:, : 2 * size, : 2 * size] = assessment.covariance
    return covariance, errors
