"""What a parameter is called, its unit, and its loss tangent."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from labctl.arrays import Real
from labctl.extraction.models import Model, ModelParameter
from labctl.extraction.structures import METRES, Beta

_VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m
_CLEARLY_POSITIVE = 3  # standard deviations; nearer to zero, the ratio has no useful deviation


@dataclass(frozen=True)
class Quantity:
    """A quantity tells a reader what a parameter is."""

    label: str = ""  # such as "Permittivity εx"
    unit: str = ""  # empty for a relative value
    has_loss_tangent: bool = False
    is_constant: bool = False  # one value was fitted to the whole band
    has_conductivity: bool = False  # it is a permittivity of the material itself


@cache
def declared_quantities(model: Model) -> Mapping[str, Quantity]:
    """Describe each of a model's own parameters from its places in M."""
    return {
        each.name: Quantity(
            f"{_kind(model, each)} {each.label}",
            each.unit,
            has_loss_tangent=bool(is_diagonal),
            has_conductivity=bool(is_diagonal) and each.is_electric,
        )
        for each, is_diagonal in zip(model.declared, model.diagonal, strict=True)
    }


def _kind(model: Model, parameter: ModelParameter) -> str:
    if isinstance(parameter, Beta):
        return "Spatial dispersion"
    if parameter.unit == METRES:
        return "Surface susceptibility"
    if model.is_sheet:
        return "Sheet impedance"
    if parameter.is_electric or parameter.is_magnetic:
        return "Permittivity" if parameter.is_electric else "Permeability"
    return "Magnetoelectric coupling"


def conductivity_per_loss(frequency_hz: Real) -> Real:
    """Return ωε0, which turns ε″ into the conductivity in S/m that would cause all of that loss."""
    return np.asarray(2 * np.pi * _VACUUM_PERMITTIVITY * frequency_hz)


def loss_tangent(
    value: ArrayLike, re_sd: ArrayLike, im_sd: ArrayLike, covariance: ArrayLike = 0
) -> tuple[Real, Real]:
    """Return tan δ = −Im x/Re x and its standard deviation, by linear propagation.

    `covariance` is that between the two parts. Both results are NaN where the real part is not
    clearly positive, as the ratio then means nothing.
    """
    value = np.asarray(value, complex)
    re, im, both = (np.asarray(each, float) for each in (re_sd, im_sd, covariance))
    with np.errstate(all="ignore"):
        real = np.where(value.real > _CLEARLY_POSITIVE * re, value.real, np.nan)
        tangent = -value.imag / real
        variance = im**2 + (tangent * re) ** 2 + 2 * tangent * both
        return tangent, np.sqrt(np.maximum(variance, 0)) / real
