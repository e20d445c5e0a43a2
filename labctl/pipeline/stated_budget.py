"""What the key `uncertainty` adds to a result's budget: its inputs, and the lab's own sources."""

from dataclasses import replace
from typing import Any

import numpy as np

from labctl.arrays import Real
from labctl.data.schemas.budget_keys import OwnSource
from labctl.data.schemas.dataset import Uncertainty
from labctl.data.schemas.documents import suggestion
from labctl.data.schemas.limited_quantities import columns_named, label_of
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.bands import parameter_columns
from labctl.extraction.correlation import AVERAGING
from labctl.extraction.quantity import conductivity_per_loss
from labctl.extraction.result import Result


def with_stated_budget(result: Result, stated: Uncertainty) -> Result:
    if not result.parameters:
        return result
    inputs, taken = _inputs(stated), {*AVERAGING, *next(iter(result.parameters.values())).budget}
    own: list[dict[str, Any]] = []
    for number, source in enumerate(stated.sources, start=1):
        quantities = {name: result.parameters[name].quantity for name in result.fitted_names}
        place = f"uncertainty.sources[{number}]"
        if source.name in taken:
            raise InputError(f"{place}: labctl has a source called {source.name}; use another name")
        if not (columns := columns_named(source.quantity, quantities)):
            raise InputError(
                f"{place}: the model {result.model} fits no {label_of(source.quantity)}; "
                f"{suggestion(source.quantity, [*quantities])}"
            )
        for name, ending in columns:
            result = _with_source(result, source, name, ending)
        size, unit = (100, "%") if source.is_share else (1, source.unit)
        named = {"source": source.name, "columns": [f"{name}_{x}" for name, x in columns]}
        own.append(named | _input(size * source.deviation, unit, bool(source.rectangular)))
    facts = {"coverage_factor": stated.coverage_factor, "inputs": inputs + own}
    return replace(result, provenance={**result.provenance, "uncertainty": facts})


def _input(sd: float, unit: str, is_rectangular: bool) -> dict[str, Any]:
    return {"sd": sd, "unit": unit, "distribution": "rectangular" if is_rectangular else "normal"}


def _inputs(stated: Uncertainty) -> list[dict[str, Any]]:
    sizes = {key: (1e3 * getattr(stated, key), "mm") for key in ("thickness", "position")}
    sizes |= {key: (getattr(stated, key), "°") for key in ("angle", "tilt", "drift", "flex")}
    sizes["waist_wavelengths"] = stated.waist_wavelengths, "wavelengths"
    if waist := stated.waist:
        is_share = "%" in waist
        sizes["waist"] = (
            (100 * stated.waist_share, "%") if is_share else (1e3 * LENGTH.parse(waist), "mm")
        )
    return [
        {"source": key.removesuffix("_wavelengths")} | _input(sd, unit, key in stated.rectangular)
        for key, (sd, unit) in sizes.items()
        if sd
    ]


def _with_source(result: Result, source: OwnSource, name: str, ending: str) -> Result:
    """Add an error that is the same over the band. It moves the real or the imaginary part."""
    each, f = result.parameters[name], result.frequency_hz
    size: Real = np.full(len(f), source.deviation * source.sensitivity)
    if source.is_share:
        size = size * np.nan_to_num(parameter_columns(result, name)[ending].value)
    levers = {"loss_tangent": each.value.real, "conductivity": 1 / conductivity_per_loss(f)}
    size, part = abs(size * levers.get(ending, 1.0)), int(ending != "re")

    sd, added = [each.re_sd, each.im_sd], list(each.budget.get(source.name, (0 * f, 0 * f)))
    sd[part], added[part] = np.hypot(sd[part], size), np.hypot(added[part], size)
    budget = {**each.budget, source.name: (added[0], added[1])}
    changed = replace(each, re_sd=sd[0], im_sd=sd[1], budget=budget)
    covariance, shared = result.covariance, result.shared_errors
    row = 2 * result.fitted_names.index(name) + part
    if covariance is not None:
        covariance = covariance.copy()
        covariance[:, row, row] += size**2
    if shared is not None:
        shared = np.pad(shared, ((0, 0), (0, 0), (0, 1)))
        shared[:, row, -1] = size
    parameters = {**result.parameters, name: changed}
    return replace(result, parameters=parameters, covariance=covariance, shared_errors=shared)
