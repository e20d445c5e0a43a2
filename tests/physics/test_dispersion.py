"""The one form of a law, against the textbook formulas."""

import numpy as np
import pytest

from labctl.extraction.branch.rational import nearest_ratios
from labctl.physics import dispersion
from labctl.physics.dispersion import Law, Pole, Term, shapes_of

F = np.linspace(2e9, 18e9, 33)
F0, GAMMA = 9e9, 0.7e9
LINE = F0**2 - F**2 + 1j * GAMMA * F
TEXTBOOK = [
    (dispersion.CONSTANT_LOSS, (), -1j + 0 * F),
    (dispersion.CONDUCTION, (), -1j / (2 * np.pi * F * 8.8541878e-12)),
    (dispersion.DEBYE, (F0,), 1 / (1 + 1j * F / F0)),
    (dispersion.DRUDE, (GAMMA,), -1 / (F**2 - 1j * GAMMA * F)),
    (dispersion.OSCILLATOR, (F0, GAMMA), F0**2 / LINE),
    (dispersion.RING, (F0, GAMMA), F**2 / LINE),
    (dispersion.CONDON, (F0, GAMMA), F0 * F / LINE),
]


def test_each_kind_is_its_formula():
    terms = [Term(0, kind, Pole(kind.poles, hz)) for kind, hz, _ in TEXTBOOK]
    np.testing.assert_allclose(shapes_of(terms, F), [each for *_, each in TEXTBOOK], rtol=1e-7)


def test_a_shared_pole_moves_both_parameters():
    pole = Pole(("f0", "gamma"), (F0, GAMMA))
    constants = [Term(i, dispersion.CONSTANT) for i in range(2)]
    terms = (*constants, Term(0, dispersion.RING, pole), Term(1, dispersion.RING, pole))
    law, sizes = Law(terms, np.array([2, 1, 0.3, 0.1])), np.array([0.3, 0.1])
    np.testing.assert_allclose(law.at(F), np.add([2, 1], np.outer(F**2 / LINE, sizes)))
    for number, change in ((4, 2 * F0**2), (5, 1j * GAMMA * F)):  # of LINE, by each logarithm
        expected = np.outer(-change * F**2 / LINE**2, sizes)
        np.testing.assert_allclose(law.slopes(F)[:, :, number], expected, rtol=1e-4)


@pytest.mark.parametrize("span", [8e9, 0.2e9])
def test_a_fitted_ratio_holds_between_its_points(span):
    def line(f):
        return 2 + 0.3 * f**2 / (F0**2 - f**2 + 1j * GAMMA * f)

    f = np.linspace(F0 - span / 2, F0 + span / 2, 41)
    ratios, _ = nearest_ratios(f[::2], line(f[None, ::2]), np.ones((1, 21)), 2)
    np.testing.assert_allclose(ratios.at(f)[0], line(f), atol=1e-4)
