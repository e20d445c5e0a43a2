"""Each source that a calibration adds to the budget, against the error that its fault causes.

Most of them know only the size of a fault, and not its phase. So the error of ε is compared with
the source as an rms over the band: it may be about as large, or a few times smaller.
"""

import numpy as np
import pytest

import labctl
from tests.calibration.bench import EPS, THICKNESS, Bench
from tests.calibration.test_crossed import TurnedHorns
from tests.support import airy, between_planes, noisy


def assert_explains(source, path, model="dielectric", name="eps", truth=EPS, ratio=1.0):
    """`ratio` is the error over the source, for a fault that is not the worst of its size."""
    found = labctl.extract(path, model).parameters[name]
    error = np.linalg.norm(found.value - truth) / np.linalg.norm(found.budget[source])
    assert ratio / 2 < error < 1.7 * ratio


@pytest.fixture
def bench(tmp_path):
    """A bench with no fault but that which a test gives it."""
    bench = Bench(tmp_path, points=151, noise=1e-7)
    bench.stray *= 0
    return bench


def test_standards(bench):
    """The sample's sweep is as noisy as the standards', but is left out of the comparison."""
    bench.noise = 2e-4
    calibration = bench.calibration("trl")
    found = labctl.extract(bench.dataset(calibration), "dielectric").parameters["eps"]
    bench.noise = 0
    error = labctl.extract(bench.dataset(calibration), "dielectric")["eps"] - EPS
    ratio = np.linalg.norm(error) / np.linalg.norm(found.budget["standards"])
    assert 0.75 < ratio < 1.2


@pytest.mark.parametrize("source", ["drift", "flex"])
def test_a_stated_change_of_the_cables(bench, source):
    calibration = bench.calibration("trl")
    bench.gains *= np.exp(1j * np.radians(0.2))
    assert_explains(source, bench.dataset(calibration, uncertainty={"drift": 0, source: 0.2}))


def test_drift_that_a_repeat_shows(bench):
    calibration = bench.calibration("trl")
    bench.gains *= np.exp(1j * np.radians(0.2))
    calibration["thru_again"] = bench.sweep("again", bench.holding(t=1))
    assert_explains("drift", bench.dataset(calibration))


def test_absorber(bench):
    assert_explains("absorber", bench.dataset(bench.calibration("trm", absorber=0.005)))


def test_plate(bench):
    calibration = bench.calibration("trl")
    calibration["plate"]["thickness"] = "3.05 mm"
    assert_explains("plate", bench.dataset(calibration), "nrw")


def test_lines(bench):
    """Something that reflects moves along with the horn, for one line of three."""
    calibration = bench.calibration("trl", lines=(4e-3, 7.3e-3, 10e-3))
    bench.sweep("line1", bench.holding(0.004, bench.delay(7.3e-3) * bench.one))
    assert_explains("lines", bench.dataset(calibration), ratio=1 / 3)


def test_switch_terms_that_are_missing(bench):
    calibration = bench.calibration("trl") | {"switch_terms": None}
    assert_explains("switch_terms", bench.dataset(calibration))


def over_the_empty_path(bench, calibration=None):
    each = {"file": bench.sweep("sample", bench.slab()), "geometry": "in-line"}
    each["empty"] = bench.sweep("empty", bench.holding(t=1))
    return bench.dataset(calibration, [each], estimate=2.5)


def test_leakage(tmp_path):
    """The bench leaks −54 dB, and −50 dB are assumed where no plate measured it."""
    bench = Bench(tmp_path, noise=1e-7)
    assert_explains("leakage", over_the_empty_path(bench), ratio=2 / 3)


def test_gate(bench):
    assert_explains("gate", bench.dataset(bench.calibration("grl")), ratio=1 / 2)


def test_echoes(tmp_path):
    """The step is too coarse for a gate."""
    bench = Bench(tmp_path, points=21, noise=1e-7)
    bench.stray *= 0
    assert_explains("echoes", over_the_empty_path(bench, bench.calibration("trl")), ratio=1 / 2)


def test_analyser_calibration(bench):
    """The analyser's calibration leaves a directivity of −50 dB."""
    left = 0.003 * bench.delay(1.2) * np.eye(2)
    sample = between_planes(bench.f, airy(bench.f, THICKNESS, EPS), 0, -THICKNESS)
    files = {"file": sample, "empty": 1 - np.eye(2)}
    each = {key: bench.write(key, noisy(s + left, 1e-6)) for key, s in files.items()}
    assert_explains("analyser_calibration", bench.dataset(None, [each]), "isotropic", ratio=1 / 3)


def birefringent(bench):
    """ε = EPS for TE, and 4 for TM."""
    te, tm = (airy(bench.f, THICKNESS, eps) for eps in (EPS, 4))
    r, t = (np.stack([te[:, i, 0], tm[:, i, 0]], axis=1)[:, None] * np.eye(2) for i in (0, 1))
    return bench.holding(r, t, THICKNESS)


def test_polarization(tmp_path):
    """Each horn has −30 dB of the other polarization, which the sample treats otherwise."""
    bench = TurnedHorns(tmp_path, points=61, ports=4, noise=1e-7)
    bench.stray *= 0
    sweeps = [bench.setting(birefringent(bench), x, x) for x in ("TE", "TM")]
    for each in sweeps:
        del each["calibration"]["grid"]
    path = bench.dataset(None, sweeps, model="uniaxial-x-dielectric")
    assert_explains("polarization", path, None, "eps_t", ratio=1 / 3)


def test_grid(tmp_path):
    """The rolled grid stands 10 µm off the plate's plane, which turns it by 0.2 % at 10 GHz."""
    bench = TurnedHorns(tmp_path, ports=4, noise=1e-7)
    bench.stray *= 0
    s, turn = airy(bench.f, THICKNESS, EPS), 0.1 * bench.k * THICKNESS
    rotation = np.moveaxis([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]], -1, 0)
    sample = bench.holding(s[:, 0, 0], s[:, 1:, :1] * rotation, THICKNESS)
    pairs = ("TE", "TE"), ("TE", "TM"), ("TM", "TM")
    path = bench.dataset(None, [bench.setting(sample, *pair) for pair in pairs])
    right = labctl.extract(path, "chiral").parameters["kappa"]
    wires = bench.wires(45)
    wires[:, 2:, :2] *= np.exp(0.002j)
    wires[:, :2, 2:] *= np.exp(0.002j)
    bench.turned("rolled", wires, "TE", "TM")
    assert_explains("grid", path, "chiral", "kappa", right.value)
