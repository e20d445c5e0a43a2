"""The forward model against textbook formulas, and its two derived forms against itself."""

from dataclasses import replace

import numpy as np
import pytest

from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.models import MODELS
from labctl.measurement import unknowns
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Cables, GeometryUncertainty, Observation, Observations
from labctl.physics.beam import Beam
from tests.support import X_BAND, airy, between_planes, noisy

F, D, EPS, MU = X_BAND[::10], 4e-3, 4.3 - 0.08j, 1.4 - 0.05j
TE = np.kron(np.ones((2, 2)), [[1, 0], [0, 0]]) > 0
SLAB = sample_of(MODELS["isotropic"], np.tile([EPS, MU], (len(F), 1)))
BLANK = np.zeros((len(F), 4, 4), complex)


def test_a_thicker_shifted_slab_in_a_longer_holder_at_another_angle():
    sweep = Observation(40, 0, D, BLANK, TE, replaces_air=True)
    bench = Measurement(Observations(F, (sweep,)))
    values = {"THICKNESS": np.log(1.1), "POSITION": 3e-4, "HOLDER": -2e-4, "TURNTABLE": 0.7}
    for name, value in values.items():
        bench = bench.with_kind(getattr(unknowns, name), value=value)
    true, stated = np.cos(np.radians([40.7, 40]))
    # The planes are D + holder apart, and D of air at the stated angle was left between them.
    front, back = 2e-4 * true, (-4e-4 - 0.1 * D) * true - 1.1 * D * (true - stated)
    expected = between_planes(F, airy(F, 1.1 * D, EPS, MU, 40.7), front, back)
    np.testing.assert_allclose(next(bench.predicted(SLAB))[:, ::2, ::2], expected, atol=1e-12)


def everything_off(beam):
    """A biaxial slab on a bench on which every declared unknown has a value."""
    random, whole = np.random.default_rng(0), np.ones((4, 4), bool)
    sweeps = [
        Observation(theta, phi, D, noisy(BLANK, 0.3, theta), entries, geometry=geometry)
        for theta, phi, entries, geometry in [
            (0, 0, whole, "floquet"),
            (40, 20, np.eye(4, k=-2, dtype=bool), "in-line"),
            (41, 20, np.diag([True, True, False, False]), "bistatic"),
        ]
    ]
    sweeps[1:] = [replace(x, cables=Cables(x.theta, 0.005, 0.01)) for x in sweeps[1:]]
    sweeps[0] = replace(sweeps[0], mismatch=0.4 * np.exp(1j * random.normal(size=(len(F), 4))))
    stated = GeometryUncertainty(1e-4, 1e-4, 0.3, 1, 0.3, 0.1 * bool(beam), 1e-4)
    bench = Measurement.of(Observations(F, tuple(sweeps), uncertainty=stated, beam=beam))
    values = np.tile([EPS, 3 - 0.1j, 2.2], (len(F), 1))
    return bench.moved(random.uniform(0.3, 1) * each.prior for each in bench.inexact), values


def residual(bench, model, values):
    pairs = zip(bench.data.observations, bench.predicted(sample_of(model, values)), strict=True)
    return np.hstack([(x.as_filed(x.s) - x.as_filed(s))[:, x.measured] for x, s in pairs])


@pytest.mark.parametrize("beam", [None, Beam(0.06)])
def test_the_residual_on_the_faces_is_as_large_as_the_measured_one(beam):
    model, (bench, values) = MODELS["biaxial-dielectric"], everything_off(beam)
    for kind in (unknowns.LOSS_BY_TILT, unknowns.LOSS_BY_ZERO):  # these change a magnitude
        bench = bench.with_kind(kind, value=0.0)
    sample = sample_of(model, values)
    near = [noisy(each, 1e-4) for each in bench.predicted(sample)]
    sweeps = (replace(x, s=s) for x, s in zip(bench.data.observations, near, strict=True))
    bench = replace(bench, data=replace(bench.data, observations=tuple(sweeps)))
    on_faces = Problem(model, bench.on_faces(sample)).residual(values)
    np.testing.assert_allclose(abs(on_faces), abs(residual(bench, model, values)), atol=1e-5)


@pytest.mark.parametrize(("beam", "within"), [(None, 1e-4), (Beam(0.06), 0.06)])
def test_each_slope_is_that_of_the_whole_model(beam, within):
    model, (bench, values) = MODELS["biaxial-dielectric"], everything_off(beam)
    sample = sample_of(model, values)
    slopes = bench.slopes(sample, bench.on_faces(), bench.inexact)
    assert {each.kind for each in bench.inexact} >= set(unknowns.KINDS) - {
        unknowns.FOCUS,
        unknowns.WAVEFRONT,
        unknowns.WIDTH,
        unknowns.LOSS_BY_ARM,
    }
    for i, (columns, slope) in enumerate(slopes):
        step = 1e-4 * bench.inexact[i].prior * np.eye(len(slopes))[i]
        up, down = (residual(bench.moved(x), model, values) for x in (step, -step))
        expected, found = abs(up - down) / (2 * step[i]), np.zeros(up.shape)
        found[:, columns] = abs(slope)
        assert abs(found - expected).max() <= within * expected.max() + 1e-9, bench.inexact[i].kind
