"""The keys of `uncertainty` that make a formal budget: distributions, own sources and a check."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labctl.data.schemas.documents import Lower, Misplaced, Section
from labctl.data.schemas.limited_quantities import known_name, own_name
from labctl.data.units import Dimension, plain_number
from labctl.extraction.response import KINDS

HALF_WIDTH_PER_SD = math.sqrt(3)  # of a rectangular distribution
MAX_DRAWS = 10_000
_LEADING_NUMBER = re.compile(r"\s*(?:±|\+-|\+/-)?\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)(.*)")
_SIZE = Dimension("number", "0.004 or 2 %", {"%": "0.01"}, 0)
_Number = Annotated[float, BeforeValidator(plain_number), Field(allow_inf_nan=False)]


def with_rectangles_as_deviations(given: Any) -> Any:
    """Turn each `key: {rectangular: half-width}` into its standard deviation, and list the key."""
    if not isinstance(given, dict):
        return given
    found, listed = dict(given), given.get("rectangular") or []
    for key, value in given.items():
        if not isinstance(value, dict) or key in ("monte_carlo", "sources"):
            continue
        match = _LEADING_NUMBER.fullmatch(plain_number(value.get("rectangular")))
        if not match or len(value) > 1:
            raise Misplaced(
                "write a standard deviation like 0.01 mm, or the half-width of a rectangular "
                "distribution like {rectangular: 0.02 mm}",
                key,
            )
        found[key] = f"{float(match[1]) / HALF_WIDTH_PER_SD:.12g}{match[2]}"
        found["rectangular"] = listed = [*([listed] if isinstance(listed, str) else listed), key]
    return found


def _size(text: str) -> str:
    if not 0 < _SIZE.parse(text) < 1e12:
        raise ValueError("this should be above zero, like 0.004 or 2 %")
    return text


def _of_a_parameter(given: object) -> str:
    name = known_name(given)
    if own_name(name) in KINDS or name.endswith(("_sd", "valid")):
        raise ValueError("a source acts on a value of the material, such as dk, df or mu_re")
    return name


_Size = Annotated[str, BeforeValidator(str), AfterValidator(_size)]


class OwnSource(Section):
    """A source of uncertainty that the lab knows of and the sweeps do not show."""

    name: Annotated[str, Field(min_length=1, max_length=60)]
    quantity: Annotated[str, BeforeValidator(_of_a_parameter)]
    # One of the two. In %, it is a share of the quantity's value.
    sd: _Size | None = None
    rectangular: _Size | None = None  # the half-width
    # Of the quantity to an input that has another unit, such as a temperature.
    sensitivity: _Number = 1.0
    unit: Annotated[str, Field(max_length=20)] = ""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.sd is None) == (self.rectangular is None):
            raise ValueError("give either sd, like 0.004 or 2 %, or the half-width rectangular")
        if self.unit and "sensitivity" not in self.model_fields_set:
            raise Misplaced(f"add sensitivity, the quantity's change for 1 {self.unit}", "unit")
        return self

    @property
    def is_share(self) -> bool:
        return "%" in (self.sd or self.rectangular or "")

    @property
    def deviation(self) -> float:
        """The input's standard deviation, in its own unit or as a share of 1."""
        return (
            _SIZE.parse(self.sd) if self.sd else _SIZE.parse(self.rectangular) / HALF_WIDTH_PER_SD
        )


class MonteCarlo(Section):
    draws: Annotated[int, Field(ge=20, le=MAX_DRAWS)] = 200
    seed: Annotated[int, Field(ge=0)] = 0


def _draws(given: Any) -> Any:
    if isinstance(given, dict) or given is None:
        return given
    return {"true": {}, "false": None}.get(str(given).lower(), {"draws": given})


StatedMonteCarlo = Annotated[MonteCarlo | None, BeforeValidator(_draws)]
OwnSources = Annotated[
    tuple[OwnSource, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(max_length=30),
]
CoverageFactor = Annotated[_Number, Field(ge=1, le=6)]
KeyNames = tuple[Annotated[str, Lower], ...]
