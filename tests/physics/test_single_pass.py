"""A slab without its echoes."""

import numpy as np
import pytest

from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import single_pass_s, slab_s
from tests.support import X_BAND, first_pass


@pytest.mark.parametrize("eps", [1, 2.1, 11.7 - 0.2j, 4 + 1e-3j, -3 - 0.01j])
def test_dielectric_follows_fresnel(eps):
    s = single_pass_s(Medium.of(eps), 4e-3, Incidence.at(X_BAND))
    for p in (0, 1):
        np.testing.assert_allclose(s[:, p::2, p::2], first_pass(X_BAND, 4e-3, eps), atol=1e-12)


@pytest.mark.parametrize(
    "medium",
    [
        Medium.of([3 - 1j, 5 - 2j, 2 - 1j], 1.5 - 0.5j, xi0=0.3),
        Medium.of(4 - 2j, 1 - 0.5j, kappa=0.2),
    ],
)
def test_echoes_of_any_medium_die_out_in_a_lossy_slab(medium):
    wave = Incidence.at(X_BAND, 40, 25)
    single, whole = (each(medium, 0.06, wave) for each in (single_pass_s, slab_s))
    np.testing.assert_allclose(single[:, :2, :2], whole[:, :2, :2], atol=1e-5)
    np.testing.assert_allclose(
        single[:, 2:, :2], whole[:, 2:, :2], atol=1e-4 * abs(whole[:, 2:, :2]).max()
    )
