"""The names by which a limit may call its quantity."""

import re

from labctl.data.schemas.documents import suggestion
from labctl.extraction.models import MODELS
from labctl.extraction.quantity import Quantity
from labctl.extraction.response import KINDS, POLARIZATIONS, SIDES, column_name

_OTHER_NAMES = {
    "insertion_loss": "shielding",
    "transmission_loss": "shielding",
    "shielding_effectiveness": "shielding",
    "return_loss": "reflection_loss",
    "absorptance": "absorption",
}
# Each means that column of every permittivity that the model has.
_OF_PERMITTIVITY = {
    **dict.fromkeys(("dk", "permittivity", "dielectric_constant"), "re"),
    **dict.fromkeys(("df", "loss_tangent", "tan_delta", "dissipation_factor"), "loss_tangent"),
    "conductivity": "conductivity",
}
_PARAMETER_COLUMN = re.compile(r"(\w+?)_(re|im|loss_tangent|conductivity)(_sd)?|(\w+_)?valid")
_LABELS = {"dk": "Dk", "df": "Df", "tan_delta": "tan δ"}

# What each column of response.csv says of a limit's keys.
RESPONSE_COLUMNS = {
    column_name(kind, polarization, side): {"quantity": kind, "side": side}
    | ({"polarization": polarization} if polarization else {})
    for kind, about in KINDS.items()
    for polarization in (POLARIZATIONS if about.is_polarized else ("",))
    for side in SIDES
}


def plain_name(quantity: object) -> str:
    return re.sub(r"[\s-]+", "_", str(quantity).strip().lower())


def known_name(given: object) -> str:
    """Return a quantity's name in its plain spelling, or raise `ValueError` with the nearest."""
    name, bare = plain_name(given), {x for model in MODELS.values() for x in model.parameters}
    known = [*KINDS, *_OTHER_NAMES, *_OF_PERMITTIVITY, "eps_re", "eps_im", "eps_loss_tangent"]
    if name in known or name in bare or _PARAMETER_COLUMN.fullmatch(name):
        return name
    raise ValueError(f"there is no quantity {given!r}; {suggestion(name, known)}")


def own_name(name: str) -> str:
    """Return labctl's name for a figure of the response. Any other name stays as it is."""
    return _OTHER_NAMES.get(name, name)


def label_of(name: str) -> str:
    if name in KINDS:
        return KINDS[name].label
    is_worded = name in _OTHER_NAMES or name in _OF_PERMITTIVITY
    return _LABELS.get(name) or (name.replace("_", " ") if is_worded else name)


def endings_of(quantity: Quantity) -> list[str]:
    """Return the endings of the columns that a parameter has."""
    has = {"loss_tangent": quantity.has_loss_tangent, "conductivity": quantity.has_conductivity}
    return ["re", "im", *(ending for ending in has if has[ending])]


def columns_named(name: str, quantities: dict[str, Quantity]) -> list[tuple[str, str]]:
    """Return the parameter and the ending of each column that a name means.

    A parameter's bare name means its real part.
    """
    if ending := _OF_PERMITTIVITY.get(name):
        return [(x, ending) for x, each in quantities.items() if each.has_conductivity]
    return [
        (x, ending)
        for x, each in quantities.items()
        for ending in endings_of(each)
        if name == f"{x}_{ending}".lower() or (name, ending) == (x.lower(), "re")
    ]
