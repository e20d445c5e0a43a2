"""Ferrites and tilted axes, whose models are used only when they are named."""

import numpy as np
import pytest

from labctl.extraction.flags import FLAGS
from tests.support import X_BAND, airy, noisy
from tests.survey import extracted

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


def test_broken_reciprocity_names_both_models():
    assert all(x in FLAGS["nonreciprocal"].meaning for x in ("gyrotropic", "tilted-uniaxial"))
