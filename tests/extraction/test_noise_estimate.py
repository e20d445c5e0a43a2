"""The noise of a sweep that states none."""

import numpy as np

import labctl
from tests.support import airy, dataset, layered, lorentz, noisy


def test_the_tails_of_sharp_resonances_are_not_taken_for_noise(tmp_path):
    f = np.linspace(5e9, 7e9, 401)
    eps = 3.15 - 25e9**2 / (f * (f - 2e7j))
    cell = [(1.825e-3, eps, 1 + 0.12 * lorentz(f, f0, 5e7)) for f0 in (5.8e9, 6.3e9)]
    path = dataset(tmp_path, f, [(layered(f, cell), {})], sample={"thickness": "3.65 mm"})
    result = labctl.extract(path, "asymmetric")
    assert "opaque" not in result.flags
    assert np.median(result.parameters["mu"].budget["noise"][0]) < 1e-3


def test_a_smooth_error_does_not_lower_the_noise(tmp_path):
    f = np.linspace(8.2e9, 12.4e9, 201)
    s = noisy(airy(f, 3e-3, 2.6 - 0.02j), 5e-4)
    keys = {"sample": {"thickness": "3 mm"}, "uncertainty": {"drift": 1}, "gate": "none"}
    result = labctl.extract(dataset(tmp_path, f, [(s, {})], **keys), "dielectric")
    assert 4.5e-4 < np.median(result.errors_in_s["noise"]) < 5.5e-4
