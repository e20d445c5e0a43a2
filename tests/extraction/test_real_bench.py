"""Echoes and smooth errors, on sweeps of a physical simulation that shares no code with labctl."""

import numpy as np
import pytest

import labctl
from tests.support import (
    REFERENCE,
    C,
    airy,
    dataset,
    errors_in_sd,
    lorentz,
    noisy,
    read_table,
)

BENCH, CASES = REFERENCE / "real-bench", REFERENCE.parent / "cases"
PLATE = {"file": "plate.s2p", "thickness": "3 mm"}
KEYS = {
    "plain-horns": {"beam.distance": "405 mm"},
    "open-holder": {"measurements": [{"file": "sample.s2p", "empty": "empty.s2p", "plate": PLATE}]},
}
# The largest error at nine points in ten, and the largest median deviation, in per cent.
LIMITS = {
    "lens-raw": (0.24, 0.33),
    "lens-file-film": (0.87, 2.25),
    "lens-file-cell": (2.7, 1.3),
    "omega-files": (1.42, 1.02),
    "already-gated": (4.8, 3.75),
    "plain-horns": (0.2, 0.15),
    "open-holder": (0.9, 14.4),
    "short-path": (0.84, 0.75),
}


def judged(name, **keys):
    """The result, and its error and its deviation as in LIMITS."""
    result = labctl.extract(BENCH / name, keys=KEYS.get(name, {}) | keys)
    truth = read_table(BENCH / name / "truth.csv")[1]
    truth = {key: truth[key] for key in result.fitted_names}
    errors, deviations = [], []
    for key, value in truth.items():
        found, size = result.parameters[key], np.maximum(abs(value), 1) / 100
        errors.append(abs(found.value - value) / size)
        deviations.append(np.hypot(found.re_sd, found.im_sd) / size)
    assert result.valid.mean() > 0.9
    assert np.mean(errors_in_sd(result, truth) < 1.96) > 0.9
    return result, np.quantile(np.max(errors, axis=0), 0.9), np.median(np.max(deviations, axis=0))


def said(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("name", LIMITS)
def test_each_bench_gives_its_sample_with_honest_deviations(name):
    result, error, deviation = judged(name)
    assert error < LIMITS[name][0]
    assert deviation < LIMITS[name][1]
    assert said(result, "A time gate of") == (name != "already-gated")
    assert said(result, "absorbing screen") == (name == "open-holder")


def test_a_stated_gate_acts_and_none_counts_the_echoes():
    stated, error, _ = judged("lens-raw", gate="1.3 ns")
    assert stated.provenance["gate_s"] == 1.3e-9
    assert error < 0.24
    ungated, error, _ = judged("lens-raw", gate="none")
    assert ungated.provenance["gate_s"] is None
    assert error > 0.5
    assert said(judged("lens-raw", gate="12 ns")[0], "An echo arrives within the stated gate")
    assert said(judged("lens-raw", gate="0.1 ns")[0], "was not applied")
    with pytest.raises(labctl.InputError, match="or auto, or none"):
        judged("lens-raw", gate="wide")


def test_a_bare_file_says_what_it_does_not_count():
    gated = labctl.extract(BENCH / "already-gated", keys={"uncertainty": {}})
    assert said(gated, "of the calibration")
    assert not said(gated, "gate: auto")
    assert said(labctl.extract(BENCH / "lens-file-cell", keys={"gate": None}), "gate: auto")
    exact = labctl.extract(REFERENCE / "omega-demo", "omega")
    assert said(exact, "no error of the calibration")
    assert exact.parameters["eps_x"].re_sd.max() < 1e-9


def test_a_stated_drift_and_flex_count_for_a_calibrated_file():
    small, large = (
        judged("already-gated", uncertainty=x)[2] for x in ({"drift": 0.5}, {"flex": 2})
    )
    assert large > 2 * small


def test_removed_echoes_are_not_counted_again_over_the_empty_path():
    each = {"file": "sample.s2p", "geometry": "in-line", "empty": "thru.s2p", "plate": "plate.s2p"}
    _, error, deviation = judged("lens-raw", calibration=None, measurements=[each])
    assert error < 0.8
    assert deviation < 1.5 * error


@pytest.mark.parametrize("keys", [{}, {"calibration.method": "grl", "calibration.lines": []}])
def test_plain_horns_give_the_loss_of_ptfe(keys):
    result = judged("plain-horns", **keys)[0]
    assert np.median(result.parameters["eps"].loss_tangent) == pytest.approx(3e-4, abs=1e-3)


def test_a_plate_of_unstated_thickness_still_takes_off_the_leakage():
    each = {"file": "sample.s2p", "empty": "empty.s2p", "plate": "plate.s2p"}
    assert judged("open-holder", measurements=[each])[1] < 6


@pytest.mark.parametrize(
    ("name", "frequency_hz", "loss"),
    [("gate-cuts-notch", 10e9, 20), ("stand-near-plate", 12e9, 14)],
)
def test_what_cancels_against_a_reference_is_no_echo(name, frequency_hz, loss):
    result = labctl.extract(CASES / name)
    curve = result.response[0].curves["reflection_loss_te_db"]
    at = abs(result.frequency_hz - frequency_hz).argmin()
    assert result.valid.all()
    assert curve.value[at] == pytest.approx(loss, abs=0.1)
    assert curve.sd[at] < 0.1


def test_a_gate_leaves_a_real_structure_that_follows_no_law():
    plain, gated = (
        labctl.extract(REFERENCE / "split-rings", "omega", keys={"gate": x})
        for x in (None, "1.3 ns")
    )
    for before, after in zip(plain.poses, gated.poses, strict=True):
        assert np.nanmax(abs(after.measured - before.measured)) < 0.01
    assert gated.valid.mean() > 0.9


def echoing_slab(seed):
    """A slab that may be thick or have up to four lines, with up to four echoes and noise."""
    random = np.random.default_rng([5, seed])
    middle, half = random.choice([4e9, 10e9, 30e9, 90e9]), random.uniform(0.1, 0.35)
    f = middle * np.linspace(1 - half, 1 + half, random.choice([101, 201, 401]))
    lines = random.choice([-1, 0, 1, 4])
    wavelengths = random.uniform(2, 8) if lines < 0 else random.uniform(0.05, 0.5)
    eps = np.full(len(f), random.uniform(1.5, 9) * (1 - 1j * random.uniform(0, 0.01)))
    for centre in random.uniform(f[0], f[-1], max(lines, 0)):
        width = np.ptp(f) * 10 ** random.uniform(-2.1, -0.7)
        eps += random.uniform(0.2, 2) * width / centre * lorentz(f, centre, width)
    s, size = airy(f, wavelengths * C / middle, eps), 10 ** random.uniform(-3.3, -1.5)
    seen = s.copy()
    for delay in random.uniform(1.2e-9, 12e-9, random.integers(0, 5)):
        horns = size * np.exp(2j * np.pi * (random.random(2) - f[:, None] * delay))
        seen += s @ (horns[:, :, None] * s)
    return f, wavelengths * C / middle, eps, s, noisy(seen, 10 ** random.uniform(-4.3, -3), seed)


def gain_by_the_gate(folder, seed, model):
    """The 90th percentile of the error with no gate, over that with the automatic one."""
    f, thickness, eps, s, seen = echoing_slab(seed)
    keys = {"sample": {"thickness": f"{thickness} m"}, "estimate": float(np.median(eps.real))}
    path, errors = dataset(folder, f, [(seen, {})], **keys), []
    for gate in ("none", "auto"):
        result = labctl.extract(path, model, keys={"gate": gate})
        of_s = abs(result.response[0].s[:, ::2, ::2] - s).max(axis=(1, 2))
        errors.append(np.quantile(of_s if model == "none" else abs(result["eps"] - eps), 0.9))
    return errors[0] / errors[1]


@pytest.mark.parametrize("model", ["none", "dielectric"])
def test_the_gate_helps_and_seldom_harms(tmp_path, model):
    gains = np.array([gain_by_the_gate(tmp_path, seed, model) for seed in range(24)])
    assert np.mean(gains < 0.9) < 0.05
    assert np.mean(gains > 2) > 0.2
