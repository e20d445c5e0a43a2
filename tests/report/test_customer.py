"""What a customer's report must say, and the pages of predictions and designs."""

import io

import numpy as np
import pytest

import labctl
from labctl.cli import app
from labctl.cli.terminal import show_result
from labctl.data.results import summary
from labctl.extraction.result import Score
from tests.cli.invoking import invoked
from tests.report.results import HOSTILE, Page, made
from tests.support import ROOT, X_BAND, airy, dataset, noisy, save_yaml, third_party


def test_the_conditions_and_the_chosen_frequencies_are_on_the_first_page(tmp_path):
    record = {
        "date": "2026-03-02T15:30:00+00:00",
        "calibrated": "2026-03-02T09:30:00+00:00",
        "reused_from": "morning",
        "operator": HOSTILE,
        "fields": {"lot": "A7"},
        "analyser": "Maker,Model,1,2",
        "settings": {"IF bandwidth": "1 kHz"},
    }
    keys = {"sample": {"thickness": "3 mm"}, "record": record, "report_at": ["8.2 GHz", "12.4 GHz"]}
    sweeps = [(airy(X_BAND, 3e-3, 4 - 0.4j * X_BAND / 12.4e9), {})]
    page = Page(labctl.extract(dataset(tmp_path, X_BAND, sweeps, noise=1e-3, **keys), "dielectric"))
    first = page.text[: page.text.index("No point is flagged")]
    for words in (
        "Measured\n2026-03-02 15:30 UTC",
        f"Operator\n{HOSTILE}\nLot\nA7\nAnalyser\nMaker, Model, 1, 2",
        "IF bandwidth\n1 kHz",
        "reused from morning",
        "6 hours before the sample",
    ):
        assert words in first
    (row,) = (row for row in page.rows if row[:2] == ["12.4 GHz", "eps"])
    assert [float(cell.split()[0]) for cell in row[2:]] == pytest.approx([4, -0.4, 0.1])
    assert "img" not in page.tags


def test_assumptions_and_a_laws_layer_are_shown_everywhere(capsys):
    result = made(assumptions=("The wave is plane.",), layer="- thickness: 3 mm\n  eps: 4")
    text = Page(result).text
    assert text.index("4.000 ±") < text.index("The wave is plane.") < text.index("No point is flag")
    assert result.layer in text
    show_result(summary(result), None)
    shown = capsys.readouterr().out
    assert shown.splitlines()[6] == "The wave is plane."
    assert result.layer in shown


def test_a_doubt_of_a_later_page_is_on_the_first_and_is_not_red_for_valid_values():
    scores = (Score("fitted", "θ = 0°", "S21 TE", 0.05, 1, 1, 5, 5, 0.3),)
    calibration = {"checks": [{"passed": False, "text": "the holder drifted"}]}
    page = Page(made(scores=scores, provenance={"calibration": calibration}))
    first = page.text[: page.text.index("4.000 ±")]
    assert "Valid, with warnings" in first
    assert "reproduces the measured S poorly: the worst differs by 0.05 rms" in first
    assert "The calibration failed 1 check." in first
    assert 'class="judged bad"' not in page.source


def test_reflection_that_was_not_fitted_does_not_fail_the_fit():
    page = Page(labctl.extract(third_party("slabs-w-band/PTFE.s2p"), thickness="3.16 mm"))
    assert "to which it was fitted? Yes." in page.text
    assert 'class="judged bad"' not in page.source


def test_cross_polarized_noise_is_not_plotted_and_a_weak_signal_is(tmp_path):
    def plotted(cross):
        s = (
            np.kron(airy(X_BAND, 3e-3, 4), np.eye(2))
            + np.kron(np.ones((2, 2)), 1 - np.eye(2)) * cross
        )
        path = dataset(tmp_path, X_BAND, [(noisy(s, 1e-3), {})], model="none")
        return "θ = 0°, φ = 0°, cross-polarized" in Page(labctl.extract(path)).figures

    assert (plotted(0), plotted(0.006)) == (False, True)


def test_the_prediction_page_lists_and_draws_its_stack(tmp_path):
    layers = [{"sheet": {"resistance": 377}}, {"thickness": "7.5 mm", "eps": ["2-0.1j", 3, 3]}]
    band = {"start": "8 GHz", "stop": "12 GHz", "points": 3}
    path = save_yaml(
        tmp_path / "a.yaml", {"frequencies": band, "layers": layers, "backing": "metal"}
    )
    assert invoked("predict", path, "--out", tmp_path / "out").exit_code == 0
    page = Page(source=(tmp_path / "out" / "prediction.html").read_text(encoding="utf-8"))
    assert ["1", "sheet", "–", "resistance = 377 Ω/sq"] in page.rows
    assert ["2", "layer", "7.5 mm", "eps = [2-0.1j, 3, 3]"] in page.rows
    assert "A stack of 2 parts on metal" in page.text
    assert page.tags.count("rect") == 2  # the layer and the metal


def test_the_design_page_draws_its_cell(tmp_path):
    assert invoked("design", ROOT / "configs" / "adl-design.yaml", "--out", tmp_path).exit_code == 0
    page = Page(source=(tmp_path / "report.html").read_text(encoding="utf-8"))
    (period,) = (row[1] for row in page.rows if row[:1] == ["period along x (px)"])
    assert f"px = {period}" in page.text[: page.text.index("number of layers")]
    assert "<h1>Birefringent slab" in page.source


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", "theta = 40°, eps'' >= 1 ± 2"), ("ascii", "theta = 40 deg, eps'' >= 1 +/- 2")],
)
def test_a_log_spells_what_its_code_page_lacks(encoding, shown):
    log = io.TextIOWrapper(io.BytesIO(), encoding)
    app.keep_readable(log)
    print("θ = 40°, ε″ ≥ 1 ± 2", end="", file=log, flush=True)
    assert log.buffer.getvalue().decode(encoding) == shown


def test_a_lack_of_memory_is_one_message(monkeypatch):
    monkeypatch.setattr("labctl.cli.job.extract", lambda *_, **__: bytearray(2**62))
    done = invoked("extract", "a.s2p")
    assert (done.exit_code, len(done.stderr.splitlines())) == (2, 1)
    assert "more memory" in done.stderr
