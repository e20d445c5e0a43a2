"""A limit on the insertion phase counts its whole turns."""

import numpy as np
import pytest

import labctl
from tests.support import C, airy, dataset, layered, noisy

F = np.linspace(9e9, 10e9, 41)
WALL = (30e-3, 4.2 - 0.02j, 1)  # which delays by 334° to 382°


def limits_of(folder, f, s, thickness, *limits, keys=None, **pose):
    path = dataset(
        folder,
        f,
        [(s, pose)],
        sample={"thickness": f"{thickness} m"},
        model="none",
        limits=[{"quantity": "insertion_phase", **each} for each in limits],
        **(keys or {}),
    )
    return labctl.extract(path).limits


def test_a_wall_that_is_a_turn_off_fails(tmp_path):
    limits = [{"min": -45, "max": 45}, {"min": -270}, {"min": -380, "max": -330}]
    limits += [{"min": -380, "max": -330, "stop": "9.9 GHz"}, {"min": -385, "max": -330}]
    found = limits_of(tmp_path, F, layered(F, [WALL]), WALL[0], *limits)
    assert [each.passed for each in found] == [False, False, False, True, True]
    assert "worst value is -382.2°, at 10 GHz" in found[2].verdict
    assert "give it as -22.2" in found[2].verdict


@pytest.mark.parametrize("seed", range(12))
def test_the_turn_is_that_which_follows_from_zero_frequency(tmp_path, seed):
    rng = np.random.default_rng(seed)
    theta, polarization = float(rng.choice([0, 30, 60])), str(rng.choice(["TE", "TM"]))
    layers = [(rng.uniform(1e-3, 25e-3), rng.uniform(2, 6) - 0.03j, 1) for _ in range(1 + seed % 3)]
    thickness, f = sum(each[0] for each in layers), np.arange(1, 497) * 25e6
    s = layered(f, layers, theta, polarization)
    air = 2 * np.pi * f / C * thickness * np.cos(np.radians(theta))
    true = np.degrees(np.unwrap(np.angle(s[:, 1, 0])) + air)[band := f >= 8.2e9]
    limits = [
        {"min": float(true.min() + off - 3), "max": float(true.max() + off + 3)}
        for off in (-360, 0, 360)
    ]
    pose = {"theta": theta, "polarization": polarization}
    found = limits_of(tmp_path, f[band], noisy(s[band], 1e-3, seed), thickness, *limits, **pose)
    assert [each.passed for each in found] == [False, True, False]


def test_a_guide_near_its_cut_off_adds_no_turn(tmp_path):
    f = np.linspace(6.8e9, 7.6e9, 41)
    s = airy(f, 40e-3, 1.1, cutoff=C / 2 / 22.86e-3)
    (found,) = limits_of(tmp_path, f, s, 40e-3, {"min": -90, "max": 0}, keys={"fixture": "WR-90"})
    assert found.passed


def test_a_sweep_too_narrow_to_tell_passes_only_a_sample_too_thin_for_a_turn(tmp_path):
    f, limit = np.array([9.5e9, 9.5001e9, 9.5002e9]), {"min": -60, "max": 60}
    (thin,) = limits_of(tmp_path, f, airy(f, 3e-3, 4), 3e-3, limit)
    (thick,) = limits_of(tmp_path, f, airy(f, 0.1, 1.73 - 0.01j), 0.1, limit)
    assert (thin.passed, thick.passed) == (True, False)
    assert "does not tell the phase's whole turns" in thick.verdict
