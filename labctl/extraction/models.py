"""The material models. Each is declared once, here, and one fitter serves them all."""

from dataclasses import replace
from difflib import get_close_matches
from itertools import product

from labctl.errors import InputError
from labctl.extraction.declaration import Model, ModelParameter
from labctl.extraction.structures import ImpedanceModel, SusceptibilityModel

__all__ = [
    "AUTO",
    "BIANISOTROPIC",
    "BIANISOTROPIC_METASURFACE",
    "BLOCH",
    "DIELECTRIC_TENSOR",
    "LAYERS",
    "METASURFACE",
    "METASURFACES",
    "MODELS",
    "NONE",
    "NRW",
    "SHEET",
    "SLABS",
    "Model",
    "ModelParameter",
    "model_named",
]

AUTO = "auto"  # stands for a model's name, to have one chosen
NONE = "none"  # stands for a model's name, to have R and T alone
LAYERS = "layers"  # stands for a model's name, to fit the values of a stack
BLOCH = "bloch"  # stands for a model's name, to have the waves of a lattice from two samples

EX, EY, EZ, HX, HY, HZ = range(6)


def _along(name: str, label: str, *fields: int) -> ModelParameter:
    """An ε or a μ that these fields share."""
    return ModelParameter(name, label, tuple((field, field, 1) for field in fields))


def _coupling(name: str, label: str, *pairs: tuple[int, int]) -> ModelParameter:
    """A reciprocal magnetoelectric coupling: −j at each pair's place, and +j opposite."""
    places = (place for a, b in pairs for place in ((a, b, -1j), (b, a, 1j)))
    return ModelParameter(name, label, tuple(places))


def _symmetric(name: str, label: str, first: int, second: int) -> ModelParameter:
    """An entry of ε or μ off the diagonal, with its equal opposite."""
    return ModelParameter(name, label, ((first, second, 1), (second, first, 1)))


_EPS, _MU = _along("eps", "ε", EX, EY, EZ), _along("mu", "μ", HX, HY, HZ)
_EPS_X, _EPS_Y, _EPS_Z = (_along(f"eps_{x}", f"ε{x}", EX + i) for i, x in enumerate("xyz"))
_MU_X, _MU_Y, _MU_Z = (_along(f"mu_{x}", f"μ{x}", HX + i) for i, x in enumerate("xyz"))
_EPS_T, _MU_T = _along("eps_t", "εt", EX, EY), _along("mu_t", "μt", HX, HY)
_BIAXIAL = (_EPS_X, _EPS_Y, _EPS_Z, _MU_X, _MU_Y, _MU_Z)
_PLANES = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}
_EPS_XY, _EPS_XZ, _EPS_YZ = (_symmetric(f"eps_{x}", f"ε{x}", *at) for x, at in _PLANES.items())
_EPS_TENSOR = (_EPS_X, _EPS_Y, _EPS_Z, _EPS_XY, _EPS_XZ, _EPS_YZ)
# mu_xy is the ferrite's entry, whose opposite has the other sign.
_MU_SYM = (_symmetric(f"mu_{x}_sym", f"μ{x}", HX + i, HX + j) for x, (i, j) in _PLANES.items())
_KAPPA_TENSOR = tuple(
    _coupling(f"kappa_{a}{b}", f"κ{a}{b}", (EX + i, HX + j))
    for (i, a), (j, b) in product(enumerate("xyz"), repeat=2)
)

_DIELECTRIC = Model("dielectric", (_EPS,))
_BIAXIAL_DIELECTRIC = Model("biaxial-dielectric", (_EPS_X, _EPS_Y, _EPS_Z))
_BIAXIAL_MAGNETIC = Model("biaxial", _BIAXIAL)
_ISOTROPIC = Model("isotropic", (_EPS, _MU))
# The medium of Cohen and Shavit (1) and (2).
_OMEGA = Model("omega", (*_BIAXIAL, _coupling("xi0", "ξ0", (EZ, HY))))

# With no model named, one is chosen among these. They are listed from the simplest.
SLABS = (
    _DIELECTRIC,
    _ISOTROPIC,
    Model("uniaxial-dielectric", (_EPS_T, _EPS_Z)),
    Model("uniaxial-x-dielectric", (_EPS_X, _along("eps_t", "εt", EY, EZ))),
    _BIAXIAL_DIELECTRIC,
    Model("asymmetric", (_EPS, _MU, _coupling("u", "u", (EX, HY), (HX, EY)))),
    Model("chiral", (_EPS, _MU, _coupling("kappa", "κ", (EX, HX), (EY, HY), (EZ, HZ)))),
    Model("uniaxial", (_EPS_T, _EPS_Z, _MU_T, _MU_Z)),
    _BIAXIAL_MAGNETIC,
    _OMEGA,
)
# A sheet of impedance Z is passive exactly where a medium with ε = −jZ is.
SHEET = ImpedanceModel(
    "sheet", (ModelParameter("z_s", "Zs", tuple((i, i, -1j) for i in (EX, EY, EZ)), "Ω/sq"),)
)
NRW = replace(_ISOTROPIC, name="nrw", baseline="nrw")
DIELECTRIC_TENSOR = Model(
    "dielectric-tensor", _EPS_TENSOR, simpler=(_BIAXIAL_DIELECTRIC, _DIELECTRIC)
)
# Every reciprocal medium.
BIANISOTROPIC = Model(
    "bianisotropic",
    (*_EPS_TENSOR, _MU_X, _MU_Y, _MU_Z, *_MU_SYM, *_KAPPA_TENSOR),
    simpler=(_BIAXIAL_MAGNETIC, _ISOTROPIC, _DIELECTRIC),
)
METASURFACE = SusceptibilityModel.of("metasurface", _BIAXIAL_MAGNETIC)
BIANISOTROPIC_METASURFACE = SusceptibilityModel.of("bianisotropic-metasurface", BIANISOTROPIC)
METASURFACES = (METASURFACE.name, BIANISOTROPIC_METASURFACE.name)

# These are used only when they are named.
_OTHERS = (
    # A ferrite that is saturated along z. Its μ along z is 1, and mu_xy is jκ of Polder's tensor.
    Model(
        "gyrotropic",
        (
            _EPS,
            _along("mu", "μ", HX, HY),
            ModelParameter("mu_xy", "μxy", ((HX, HY, 1), (HY, HX, -1))),
        ),
    ),
    # A dielectric whose optic axis is tilted from z toward x.
    Model("tilted-uniaxial", (_EPS_X, _EPS_Y, _EPS_Z, _EPS_XZ)),
    DIELECTRIC_TENSOR,
    BIANISOTROPIC,
    SHEET,
    METASURFACE,
    BIANISOTROPIC_METASURFACE,
    NRW,
    replace(_ISOTROPIC, name="nrw-averaged", baseline="nrw-averaged"),
    replace(_OMEGA, name="omega-closed-form", baseline="closed-form"),
)
MODELS = {model.name: model for model in (*SLABS, *_OTHERS)}


def model_named(name: str) -> Model | None:
    """Return the model that a user has named, or None for a name that stands for one."""
    spelt = name.lower().replace("_", "-")
    if spelt in (AUTO, NONE, LAYERS, BLOCH) or spelt in MODELS:
        return MODELS.get(spelt)
    close = get_close_matches(spelt, [*MODELS, LAYERS, BLOCH], n=1)
    names = ", ".join([AUTO, *MODELS, LAYERS, BLOCH, NONE])
    hint = f"did you mean {close[0]}?" if close else f"choose from {names}"
    raise InputError(f"there is no model {name!r}; {hint}")
