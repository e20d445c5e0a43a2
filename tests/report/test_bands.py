"""Values over a band, and limits on a material's parameters."""

import csv
import json

import numpy as np
import pytest

import labctl
from labctl.data.schemas.dataset import Dataset
from labctl.extraction.correlation import Errors, time_spans
from tests.cli.invoking import invoked
from tests.report.results import Page
from tests.support import X_BAND, airy, dataset, layered, noisy

EPS, D = 3.66 - 0.0146j, 5e-3


def coupon(folder, eps=EPS, seed=0, **keys):
    sweeps = [(noisy(airy(X_BAND, D, eps), 1e-3, seed), {})]
    keys = {"model": "dielectric", "sample": {"thickness": "5 mm"}, "noise": 1e-3, **keys}
    return dataset(folder, X_BAND, sweeps, **keys)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_band_gives_the_same_numbers_everywhere(tmp_path):
    path = coupon(
        tmp_path, report_at=["9 to 11 GHz", "10.3 GHz"], uncertainty={"thickness": "2 um"}
    )
    done = invoked("extract", path, "--out", tmp_path / "out")
    assert done.stdout.count("At 10.3 GHz") == 1
    bands = {each["quantity"]: each for each in rows(tmp_path / "out" / "bands.csv")}
    assert list(bands["eps_re"])[:7] == [
        "start_hz",
        "stop_hz",
        "quantity",
        "mean",
        "sd",
        "min",
        "max",
    ]
    table = [
        x
        for x in rows(tmp_path / "out" / "parameters.csv")
        if 9e9 <= float(x["frequency_hz"]) <= 11e9
    ]
    for name in ("eps_re", "eps_im", "eps_loss_tangent", "eps_conductivity"):
        values = [float(each[name]) for each in table]
        found = [float(bands[name][key]) for key in ("mean", "min", "max")]
        assert found == pytest.approx([np.mean(values), min(values), max(values)])
    assert float(bands["eps_conductivity"]["mean"]) == pytest.approx(0.0146 / 1.8, rel=0.1)
    result = labctl.extract(path)
    points = np.flatnonzero((X_BAND >= 9e9) & (X_BAND <= 11e9))
    stated = np.mean([result.covariance_between(i, j) for i in points for j in points], axis=0)
    sd = [float(bands[name]["sd"]) for name in ("eps_re", "eps_im")]
    assert sd == pytest.approx(np.sqrt(stated.diagonal()))
    facts = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert facts["reported"]["parameters"]["eps"]["re_sd"] == pytest.approx(sd[0])
    (row,) = (
        x for x in Page(result).rows if f"{float(bands['eps_re']['mean']):.5f} ± {sd[0]:.5f}" in x
    )
    assert all(cell in done.stdout for cell in row[2:])


def test_a_mean_scatters_as_it_says(tmp_path):
    keys = {"report_at": "8.2 to 12.4 GHz"}
    limits = [{"quantity": x, "max": 9, "of": "mean"} for x in ("dk", "df", "insertion_loss")]
    tests = [
        labctl.extract(coupon(tmp_path, seed=i, limits=limits, **keys)).limits for i in range(25)
    ]
    for same in zip(*tests, strict=True):
        assert np.std([x.value for x in same]) == pytest.approx(same[0].sd, rel=0.35)


def test_noise_that_a_gate_has_smoothed_averages_less():
    f, gate = np.linspace(8e9, 12e9, 401), (-2e-9, 3e-9)
    noise = noisy(np.zeros((8 * len(f), 2000)), 1)
    delays = np.fft.fftfreq(len(noise), f[1] - f[0])
    gated = np.fft.fft(noise * ((gate[0] < delays) & (delays < gate[1]))[:, None], axis=0).real
    sd = np.full(len(f), gated.std())
    errors = Errors.of(f, sd, {"noise": sd}, time_spans(f, [gate]))
    for count in (1, 100, 401):
        scatter = gated[:count].mean(axis=0).std()
        assert errors.sd_of_mean(np.arange(count)) == pytest.approx(scatter, rel=0.1)


@pytest.mark.parametrize(
    ("limit", "tangent", "passed", "words"),
    [
        ({"quantity": "Dk", "min": 3.61, "max": 3.71}, 0.004, True, "Dk of at least 3.61"),
        ({"quantity": "eps", "max": 3.65, "of": "mean"}, 0.004, False, "The mean is 3.66"),
        (
            {"quantity": "df", "max": 0.005, "of": "mean", "guard": 2},
            0.012,
            False,
            "guard band of 2",
        ),
        (
            {"quantity": "eps_loss_tangent", "max": 0.0045, "of": "mean"},
            0.004,
            True,
            "mean is 0.00",
        ),
        ({"quantity": "eps_loss_tangent", "max": 0.0045}, 0.004, False, "worst value"),
        (
            {"quantity": "df", "max": 0.0043, "of": "mean", "guard": 10},
            0.004,
            False,
            "in the guard band",
        ),
        ({"quantity": "conductivity", "max": "20 mS/m"}, 0.004, True, "at most 0.02 S/m"),
        ({"quantity": "eps_re_sd", "max": 1e-4}, 0.004, False, "worst value"),
    ],
)
def test_a_limit_on_a_parameter(tmp_path, limit, tangent, passed, words):
    result = labctl.extract(coupon(tmp_path, 3.66 * (1 - 1j * tangent), limits=[limit]))
    assert (result.passed, result.limits[0].margin >= 0) == (passed, passed)
    assert words in result.limits[0].verdict


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"limits": {"quantity": "mu_re", "max": 1}}, "the model dielectric gives no mu_re"),
        ({"limits": {"quantity": "dk", "max": 4}, "model": "none"}, "comes from a material model"),
        ({"limits": {"quantity": "dk", "max": 4, "theta": 0}}, "all waves together"),
        ({"limits": {"quantity": "dk", "max": "4 dB"}}, "unknown unit"),
        ({"report_at": "11 to 9 GHz"}, "runs downward"),
        ({"report_at": "9 to 14 GHz"}, "14 GHz lies outside the sweep"),
    ],
)
def test_what_cannot_be_tested_is_refused(tmp_path, keys, words):
    with pytest.raises(labctl.InputError, match=words):
        labctl.extract(coupon(tmp_path, **keys))


def test_a_limit_on_what_the_chosen_model_lacks_fails_and_keeps_the_result(tmp_path):
    result = labctl.extract(coupon(tmp_path, model="auto", limits={"quantity": "mu", "max": 2}))
    assert not result.passed
    assert "could not be shown" in result.limits[0].verdict


@pytest.mark.parametrize("text", ["9 to 11 GHz", "9000 MHz to 11 GHz", "9-11GHz", "9e9 – 11e9"])
def test_a_band_is_read_and_written_back(tmp_path, text):
    read = Dataset.load(coupon(tmp_path, report_at=[text, "1e-2 THz"]))
    assert read.report_at == ((9e9, 11e9), 1e10)
    assert read.content()["report_at"] == ["9 GHz to 11 GHz", "10 GHz"]


def test_the_band_that_meets_a_limit_is_that_of_the_closed_form(tmp_path):
    s = layered(X_BAND, [376.73, (7.5e-3, 1, 1)], on_metal=True)
    limit = {"quantity": "reflection_loss_te_db", "min": 20, "start": "10 GHz", "stop": "10.1 GHz"}
    keys = {"model": "none", "stack": {"backing": "metal"}, "report_at": "9 to 11 GHz"}
    result = labctl.extract(dataset(tmp_path, X_BAND, [(s, {})], limits=limit, **keys))
    assert result.limits[0].met_hz == pytest.approx(X_BAND[abs(s[:, 0, 0]) < 0.1][[0, -1]])
    assert "range" in Page(result).text
