"""Ferrites and tilted axes, which the usual models lack."""

import numpy as np
import pytest

from labctl.extraction.models import MODELS
from labctl.physics.incidence import Incidence
from labctl.physics.slab import slab_s
from tests.support import X_BAND, airy, noisy
from tests.survey import advised_keys, extracted

_LINE = 2e9 + 0.02j * X_BAND
_STRENGTH = 5e9 / (_LINE**2 - X_BAND**2)
FERRITES = {
    "constant": (12 - 0.01j, 0.9, 0.3j),
    "Polder": (15 - 0.01j, 1 + _LINE * _STRENGTH, 1j * X_BAND * _STRENGTH),
}


def ferrite_s(thickness, eps, mu, mu_xy):
    """From the two circular waves, each of which sees an isotropic slab."""
    one, other = (airy(X_BAND, thickness, eps, mu + sign * 1j * mu_xy) for sign in (1, -1))
    return np.kron((one + other) / 2, np.eye(2)) + np.kron((one - other) / 2j, [[0, -1], [1, 0]])


@pytest.mark.parametrize("millimetres", [1, 3, 4, 5, 6, 8, 10])
@pytest.mark.parametrize("kind", FERRITES)
def test_ferrite_is_right_at_every_thickness(kind, millimetres):
    s = noisy(ferrite_s(millimetres * 1e-3, *FERRITES[kind]), 1e-3 * (kind == "Polder"))
    result = extracted(X_BAND, [(s, {})], "gyrotropic", millimetres * 1e-3, {})
    assert result.valid.all()
    for name, true in zip(("eps", "mu", "mu_xy"), FERRITES[kind], strict=True):
        assert np.median(abs(result[name] / true - 1)) < 0.02


def test_unnamed_ferrite_is_advised_its_model():
    ferrite = [(noisy(ferrite_s(3e-3, *FERRITES["Polder"]), 1e-3), {})]
    result = extracted(X_BAND, ferrite, None, 3e-3, {})
    assert "nonreciprocal" in result.flags
    assert not result.valid.any()
    assert advised_keys(result) == {"model": "gyrotropic"}


def test_tilted_slab_is_reciprocal_and_gets_its_model():
    medium = MODELS["tilted-uniaxial"].medium(
        np.array([3.3, 3, 3.3, 0.3]) - [0.01j, 0.01j, 0.01j, 0]
    )
    tilted = [(slab_s(medium, 3e-3, Incidence.at(X_BAND, x)), {"theta": x}) for x in (0, 45)]
    result = extracted(X_BAND, tilted, None, 3e-3, {})
    assert (result.model, result.flags) == ("tilted-uniaxial", {})
    assert abs(result["eps_xz"] - 0.3).max() < 1e-6
    result = extracted(X_BAND, tilted, "biaxial-dielectric", 3e-3, {})
    assert "nonreciprocal" not in result.flags
    assert any("a tilted axis" in x and "tilted-uniaxial" in x for x in result.notes)
