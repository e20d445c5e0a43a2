"""Bloch waves from two counts of cells."""

import numpy as np
import pytest

import labctl
from labctl.physics.incidence import Incidence, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.sheets import Nonlocal
from labctl.physics.stack import Layer, stack_s
from tests.support import dataset, errors_in_sd, noisy
from tests.test_metasurfaces import PLASMA, SKEW, WAVE, F, predicted, stored

CELL = [Layer(Medium.of(6 - 0.05j), 1e-3), Layer(Medium.of(1.5), 2e-3)]
FACE = [Layer(Medium.of(3 - 0.1j), 0.5e-3)]


def two_samples(folder, cell, counts=(1, 2), poses=(SKEW,), face=(), **keys):
    sweeps = []
    for count in counts:
        parts = [*face, *cell * count]
        thickness = f"{sum(x.thickness for x in parts) * 1e3:g} mm"
        for pose in poses:
            s = noisy(stack_s(parts, Incidence.at(F, **pose)), 2e-4, len(sweeps))
            sweeps.append((s, {**pose, "thickness": thickness}))
    return dataset(folder, F, sweeps, noise=2e-4, model="bloch", **keys)


@pytest.mark.parametrize("counts", [(1, 2), (5, 6)])
def test_layers_have_rytovs_index_whatever_the_faces(tmp_path, counts):
    result = labctl.extract(two_samples(tmp_path, CELL, counts, face=FACE))
    k0, eps, truth = wavenumber(F), np.array([6 - 0.05j, 1.5]), {}
    n = np.sqrt(eps - np.sin(np.radians(55)) ** 2)
    a, b = np.outer(n * [1e-3, 2e-3], k0)
    for name, (y1, y2) in (("te", n), ("tm", eps / n)):
        cos = np.cos(a) * np.cos(b) - (y1 / y2 + y2 / y1) / 2 * np.sin(a) * np.sin(b)
        truth[f"n_{name}55_phi25"] = np.arccos(cos) / (k0 * 3e-3)
    assert (list(result.parameters), result.valid.all(), result.flags) == (list(truth), True, {})
    assert 0.4 < np.sqrt(np.mean(errors_in_sd(result, truth) ** 2)) < 2

    folder = stored(result, tmp_path / "out")
    s = predicted(tmp_path, [{"result": folder, "thickness": "27.5 mm"}])
    assert abs(s - stack_s([*FACE, *CELL * 9], WAVE)).max() < 0.02
    with pytest.raises(labctl.InputError, match="further steps of 3 mm"):
        predicted(tmp_path, [{"result": folder, "thickness": "26 mm"}])
    with pytest.raises(labctl.InputError, match="55°, 25°"):
        predicted(tmp_path, [{"result": folder}], [{"theta": 10}])


def test_wires_mix_the_polarizations_and_many_cells_keep_their_digits(tmp_path):
    cell = [Nonlocal(Layer(Medium.of([PLASMA, 1, 1]), 6e-3), "x", 1)]
    result = labctl.extract(two_samples(tmp_path, cell))
    cos = np.cos(np.radians(55))
    truth = {"n_a55_phi25": cos, "n_b55_phi25": -1j * np.sqrt(1 - PLASMA - cos**2)}
    assert errors_in_sd(result, truth).max() < 5
    s = predicted(tmp_path, [{"result": stored(result, tmp_path / "out"), "thickness": "240 mm"}])
    assert abs(s - stack_s(cell * 40, WAVE)).max() < 0.05


def test_a_step_of_many_cells_is_ambiguous_and_still_predicts(tmp_path):
    result = labctl.extract(two_samples(tmp_path, CELL, (1, 8)))
    assert result.flags["ambiguous"].all()
    s = predicted(tmp_path, [{"result": stored(result, tmp_path / "out"), "thickness": "45 mm"}])
    assert abs(s - stack_s(CELL * 15, WAVE)).max() < 0.01


@pytest.mark.parametrize(
    ("counts", "keys", "message"),
    [((2,), {}, "two thicknesses"), ((1, 2, 3), {}, "have 3"), ((1, 2), {"fit": "law"}, "fit: ")],
)
def test_refusals(tmp_path, counts, keys, message):
    with pytest.raises(labctl.InputError, match=message):
        labctl.extract(two_samples(tmp_path, CELL, counts, **keys))
