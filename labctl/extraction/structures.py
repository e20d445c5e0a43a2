"""Models of what is no local slab: sheets, and samples with spatial dispersion along wires."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from labctl.arrays import Complex, Real
from labctl.errors import InputError
from labctl.extraction.declaration import Model, ModelParameter
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.sheets import Metasurface, Nonlocal
from labctl.physics.stack import Part, Sheet

METRES = "m"  # the unit of a surface susceptibility


def unit_sizes(declared: Sequence[ModelParameter], frequency_hz: Real) -> Real:
    """Return the sizes [frequency, parameter] below which a value counts as small."""
    is_length = [each.unit == METRES for each in declared]
    return np.where(is_length, 1 / wavenumber(frequency_hz)[:, None], 1.0)


@dataclass(frozen=True, eq=False)
class SheetModel(Model):
    """A model with no branch. Short of a closed form, the best of a few trials starts its fit."""

    is_sheet: bool = True

    TRIALS: ClassVar[Complex]  # in `unit_sizes`
    TYPICAL: ClassVar[float]  # a value that reflects part of a wave 1 m long


@dataclass(frozen=True, eq=False)
class ImpedanceModel(SheetModel):
    """One isotropic impedance. Unlike a susceptibility, it stays finite for a conductor."""

    TRIALS = np.kron(np.logspace(-1, 6, 15), np.exp(1j * np.linspace(-1.5, 1.5, 5))).astype(complex)
    TYPICAL = FREE_SPACE_IMPEDANCE

    def in_plane(self, values: Complex, frequency_hz: Real) -> Complex:
        return np.asarray(FREE_SPACE_IMPEDANCE / (1j * wavenumber(frequency_hz) * values[..., 0]))

    def part(self, values: Complex) -> Callable[[float], Part]:
        return lambda _: Sheet(values[..., 0])


@dataclass(frozen=True, eq=False)
class SusceptibilityModel(SheetModel):
    """Surface susceptibilities, which stand where ε and μ do in M."""

    TRIALS = np.append(0j, np.kron([1, 4, 20], np.exp(-1j * np.linspace(0.1, 3.04, 3))))
    TYPICAL = 0.1
    EMPTY = 0

    @classmethod
    def of(cls, name: str, slab: Model) -> "SusceptibilityModel":
        """Return the sheet that has a susceptibility in the places of each parameter of a slab."""
        simpler = tuple(cls.of(f"{each.name} sheet", each) for each in slab.simpler)
        return cls(name, tuple(map(_susceptibility, slab.declared)), simpler=simpler)

    def part(self, values: Complex) -> Callable[[float], Part]:
        return partial(Metasurface, self.medium(values))


def _susceptibility(parameter: ModelParameter) -> ModelParameter:
    """Turn eps_x into chi_ee_x, mu_xy_sym into chi_mm_xy, and kappa_zy into chi_kappa_zy."""
    kind, *axes = parameter.name.split("_")[:2]
    key, letters = {"eps": ("ee", "ee"), "mu": ("mm", "mm")}.get(kind, (kind, parameter.label[0]))
    name, label = "_".join(["chi", key, *axes]), ",".join([f"χ{letters}", *axes])
    return ModelParameter(name, label, parameter.places, METRES)


@dataclass(frozen=True)
class Beta(ModelParameter):
    """β has no place in M. It makes the electric entry of one axis depend on the pose."""

    axis: str = "x"

    is_diagonal = is_electric = is_magnetic = False


@dataclass(frozen=True, kw_only=True)
class NonlocalModel(Model):
    """A local model with β as its last parameter. It keeps that model's name."""

    plain: Model
    axis: str  # of the wires, x or y

    @classmethod
    def of(cls, model: Model, axis: str) -> "NonlocalModel":
        shared = {each.name: getattr(model, each.name) for each in fields(Model)}
        shared["declared"] = (*model.declared, Beta("beta", "β", (), axis=axis))
        return cls(**shared, plain=model, axis=axis)

    def __hash__(self) -> int:
        return hash((self.name, self.is_squared, self.axis))

    @property
    def local(self) -> Model:
        return replace(self.plain, is_squared=self.is_squared)

    @cached_property
    def is_slab(self) -> bool:
        return False

    @property
    def needs_echoes(self) -> bool:
        return True

    @cached_property
    def period(self) -> float:
        return 180.0

    @cached_property
    def signed(self) -> str | None:
        return self.plain.signed

    def medium(self, values: Complex) -> Medium:
        return self.local.medium(values[..., :-1])

    def values_of(self, medium: Medium) -> Complex:
        values = self.local.values_of(medium)
        return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)

    def part(self, values: Complex) -> Callable[[float], Part]:
        local = self.local.part(values[..., :-1])
        return lambda thickness: Nonlocal(local(thickness), self.axis, values[..., -1])


def takes_beta(model: Model, axis: str) -> bool:
    """Return whether a fitted model has an electric parameter for that axis alone."""
    own = (("xy".index(axis),) * 2 + (1,),)
    is_plain = not (model.has_two_media or model.baseline or isinstance(model, NonlocalModel))
    return is_plain and any(each.places == own for each in model.declared)


def with_beta(model: Model | None, axis: str | None) -> Model | None:
    """Return the model as the key `nonlocal` makes it."""
    if axis is None:
        return model
    if model is None or not takes_beta(model, axis):
        raise InputError(
            f"this needs a model with a value of its own along {axis}; name one, such as "
            "metasurface for one layer of wires, or biaxial for several"
        )
    return NonlocalModel.of(model, axis)
