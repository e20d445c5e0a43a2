"""The gate on traces whose echoes are known."""

import numpy as np
import pytest

from calibration.arrivals import fit_delays
from calibration.gate import Grid, TimeResponse, Window, gate, without_echoes
from tests.support import airy, lorentz, noisy

F = np.linspace(8.2e9, 12.4e9, 401)
UNEVEN = np.concatenate([np.linspace(8.2e9, 10e9, 240, endpoint=False), F[F >= 10e9]])


def delayed(seconds, f=F):
    return np.exp(-2j * np.pi * f * seconds)[:, None]


def gated(traces, seconds, f=F):
    found = gate(Grid(f), traces, Window(gate=seconds))
    return traces - found.removed, found.sd


@pytest.mark.parametrize("f", [F, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize("resonance", [8.3e9, 10e9, 12.3e9])
def test_echo_goes_and_ringing_stays_up_to_the_band_edges(resonance, f):
    clean = airy(f, 6e-3, 2 + 0.1 * lorentz(f, resonance, 0.6e9))[:, :, 0]
    kept, sd = gated(noisy(clean * (1 + 0.02 * delayed(8e-9, f)), 3e-4), 5.5e-9, f)
    error = abs(kept - clean).max(axis=1)
    assert error.max() < 0.01
    assert np.median(error) < 3e-4
    assert np.all(error < 6 * sd)


@pytest.mark.parametrize("width", [0.03e9, 0.1e9])
def test_a_line_that_rings_for_longer_than_the_gate_stays(width):
    clean = airy(F, 6e-3, 2 + 0.003 * lorentz(F, 10e9, width))[:, :, 0]
    kept, sd = gated(seen := noisy(clean + 0.003 * delayed(6e-9), 3e-4), 1.5e-9)
    error = abs(kept - clean).max(axis=1)
    assert error.max() < 0.1 * abs(clean - airy(F, 6e-3, 2)[:, :, 0]).max()
    assert np.quantile(error, 0.9) < np.quantile(abs(seen - clean).max(axis=1), 0.9)
    assert np.all(error < 6 * sd)


def test_a_train_of_echoes_is_not_taken_for_lines():
    train = sum(0.003 * delayed(8e-9 + 1.1e-9 * n) for n in range(6))
    kept, sd = gated(noisy(1 + train, 1e-4), 3e-9)
    assert abs(kept - 1)[20:-20].max() < 1e-3  # the window hides a burst on the very edge
    assert np.all(abs(kept[:, 0] - 1) < 6 * sd)


@pytest.mark.parametrize("first", [-3e-9, 8e-9])
def test_the_first_echo_is_the_nearest_on_either_side_and_not_the_strongest(first):
    trace = noisy(1 + 0.01 * delayed(first) + 0.03 * delayed(20e-9), 3e-4)
    found = TimeResponse.of(Grid(F), trace).first_echo(Window())
    assert found == pytest.approx(abs(first), abs=2e-10)


def test_noise_and_a_thick_slabs_own_echoes_are_no_echoes_of_the_bench():
    f = np.linspace(75e9, 110e9, 801)
    for seed in range(20):
        thickness, eps = np.random.default_rng(seed).uniform([1e-3, 1.5], [40e-3, 10])
        response = TimeResponse.of(Grid(f), noisy(airy(f, thickness, eps)[:, :, 0], 1e-3, seed))
        assert response.first_echo(response.own_arrivals()) is None
        assert response.noise == pytest.approx(1e-3, rel=0.5)


def test_a_standard_with_no_echo_stays_as_it_is():
    trace = noisy(np.ones((len(F), 1)), 3e-4)
    assert without_echoes(F, trace)[0] is trace
    assert abs(without_echoes(F, trace + 0.02 * delayed(3e-9))[0] - 1).max() < 1e-3


def test_band_must_resolve_the_gate_and_the_step_must_not_alias_it():
    assert Grid(F).allows(5e-9)
    assert not Grid(F[:30]).allows(5e-9)
    assert not Grid(F[::20]).allows(5e-9)


@pytest.mark.parametrize("strength", [1.0, 1e6])
@pytest.mark.parametrize("count", [0, 60])
def test_delays_are_fitted_as_with_the_whole_of_q(strength, count):
    basis = strength * np.exp(-1j * np.pi * np.outer(F, np.arange(count)) / np.ptp(F))
    traces = noisy(delayed(2e-9) + 0.1 * delayed(5e-9), 1e-3)
    upper, lower = np.split(np.linalg.qr(np.vstack([basis, np.eye(count)]))[0], [len(F)])
    amplitudes, root = fit_delays(basis, traces)
    np.testing.assert_allclose(basis @ amplitudes, upper @ (upper.conj().T @ traces), atol=1e-9)
    np.testing.assert_allclose(root, lower, atol=1e-7)
