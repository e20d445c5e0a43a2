import re
from dataclasses import replace

import numpy as np
import pytest

import labctl
from labctl.extraction.flags import FLAGS
from labctl.extraction.quantity import loss_tangent
from labctl.extraction.result import Score
from labctl.report.plots.overlay import Overlay
from tests.report.results import HOSTILE, Page, curve, made, parameter, pose
from tests.support import X_BAND, airy, dataset, layered, noisy

EPS = "Permittivity ε (eps)"
EVERYWHERE = np.ones(len(X_BAND), bool)


def test_verdict_and_values_come_first():
    page = Page(made())
    assert [
        "eps",
        "Permittivity ε",
        "4.000 ± 0.010",
        "-0.200 ± 0.010",
        "0.0500 ± 0.0025",
    ] in page.rows
    order = ["Valid across the band", "4.000 ± 0.010", "exp(+jωt)", "No point is flagged", EPS]
    assert sorted(order, key=page.text.index) == order
    assert "imulated" not in page.text
    assert "Simulated data" in Page(made(provenance={"simulated": True})).text


def test_loss_tangent_has_the_scatter_of_a_monte_carlo():
    draws = np.random.default_rng(0).normal((3, -2), (0.03, 0.01), (20_000, 2))
    value, sd = loss_tangent(3 - 2j, 0.03, 0.01)
    assert value == pytest.approx(2 / 3)
    assert sd == pytest.approx(np.std(draws[:, 1] / draws[:, 0]), rel=0.03)
    assert np.isnan(loss_tangent([-3 - 2j, 0.02 - 2j], 0.01, 0.01)).all()


def test_bands_span_two_deviations():
    bands = [each for each in Page(made()).figures[EPS]["data"] if "fill" in each]
    ends = [np.nanquantile(np.array(each["y"], float), [0, 1]) for each in bands]
    np.testing.assert_allclose(ends, [[3.98, 4.02], [-0.22, -0.18], [0.045, 0.055]], atol=1e-4)


def test_a_flag_is_named_and_shaded_where_it_is_raised_and_does_not_set_the_scale():
    opaque = (X_BAND > 9e9) & (X_BAND < 10e9)
    wild = parameter(X_BAND, np.where(opaque, 1e4, 4 - 0.2j))
    page = Page(made(flags={"opaque": opaque, "gain": ~opaque}, parameters={"eps": wild}))
    layout = page.figures[EPS]["layout"]
    assert [each["text"] for each in layout["annotations"]] == ["opaque: not valid", "gain"]
    (tint,) = (each["path"] for each in layout["shapes"] if ",0.0000L" in each["path"])
    edges = sorted({float(x) for x in re.findall(r"[ML]([\d.]+),", tint)})
    np.testing.assert_allclose(edges, X_BAND[opaque][[0, -1]] / 1e9 + [-0.021, 0.021])
    assert layout["yaxis"]["range"] == pytest.approx([4, 4], abs=0.03)
    assert "Valid in part of the band" in page.text
    assert "Valid: 8.2 to 8.998 GHz, 10.006 to 12.4 GHz." in page.text


def test_every_flag_is_explained():
    page = Page(made(flags=dict.fromkeys(FLAGS, EVERYWHERE)))
    explained = {row[0]: row for row in page.rows if row}
    for name, flag in FLAGS.items():
        assert explained[name][2] == ("not valid" if flag.clears_valid else "still valid")
        assert flag.meaning in explained[name][3]


def test_a_result_with_no_finite_value_says_not_to_use_it():
    nothing = parameter(X_BAND, np.nan, np.inf)
    poses = (replace(pose(X_BAND), fitted=np.full((101, 4, 4), np.nan + 0j)),)
    result = made(parameters={"eps": nothing}, flags={"no_fit": EVERYWHERE}, poses=poses)
    page = Page(replace(result, residual=np.full(101, np.nan)))
    assert "Not valid: do not use these values" in page.text
    assert ["eps (not valid)", "Permittivity ε", "undetermined", "undetermined", "–"] in page.rows


def test_one_point_with_a_rival_shows_both():
    f = X_BAND[:1]
    both = {"eps": parameter(f, 4 - 0.2j, rival=9 - 0.9j)}
    page = Page(made(f, parameters=both, flags={"ambiguous": np.ones(1, bool)}))
    assert "8.2 GHz: the one point is not valid" in page.text
    assert ["or eps", "rival branch", "9.0000", "-0.9000", "0.1000"] in page.rows
    figure = page.figures[EPS]
    assert all("markers" in each["mode"] for each in figure["data"])
    assert figure["data"][0]["error_y"]["array"] == [0.02]
    low, high = figure["layout"]["yaxis"]["range"]
    assert low < 4 < curve(figure, "rival branch")[1][0] == 9 < high


def test_s_is_drawn_in_magnitude_and_phase_for_both_polarizations():
    measured = pose(X_BAND, 30, cross=0.1j)
    overlay = Overlay("stack.yaml", [measured.fitted / 2])
    figures = Page(made(poses=(measured,)), overlay).figures
    co, cross = (figures[f"θ = 30°, φ = 0°, {kind}-polarized"] for kind in ("co", "cross"))
    t = airy(X_BAND, 3e-3, 4 - 0.2j, theta=30, polarization="TM")[:, 1, 0]
    decibels = 20 * np.log10(abs(t))
    np.testing.assert_allclose(curve(co, "S21 TM, measured")[1], decibels, atol=1e-3)
    np.testing.assert_allclose(curve(co, "S21 TM, predicted")[1], decibels - 6.0206, atol=1e-3)
    np.testing.assert_allclose(curve(co, "S21 TM", "y2")[1], np.angle(t, deg=True), atol=0.01)
    np.testing.assert_allclose(curve(cross, "S21 TE→TM, measured")[1], -20)
    np.testing.assert_allclose(curve(cross, "S21 TE→TM, measured", "y2")[1], 90)


def test_an_entry_from_the_back_is_drawn_only_if_it_differs():
    lopsided = pose(X_BAND)
    lopsided.measured[50, 2, 2] += 0.05
    traces = Page(made(poses=(lopsided,))).figures["θ = 0°, φ = 0°, co-polarized"]["data"]
    named = [each["name"] for each in traces if each["showlegend"]]
    assert named == ["S11 TE", "S21 TE", "S11 TM", "S21 TM", "S22 TE"]


def test_a_long_sweep_is_thinned_and_keeps_its_spike():
    f = np.linspace(8e9, 12e9, 16_001)
    value = noisy(np.full(len(f), 4 - 0.2j), 0.01)
    value[7777] = 5
    result = made(f, parameters={"eps": parameter(f, value)}, flags={"gain": value.real > 4})
    page = Page(result)
    x, y = curve(page.figures[EPS], "real")
    assert (x[0], x[-1], x[y.argmax()], y.max()) == pytest.approx((8, 12, f[7777] / 1e9, 5))
    assert len(x) <= 4003
    assert len(page.figures[EPS]["layout"]["shapes"]) == 2


def test_fifty_poses_are_all_drawn_within_a_bounded_page():
    f = np.linspace(8e9, 12e9, 301)
    page = Page(made(f, poses=tuple(pose(f, theta, cross=0.1) for theta in range(50))))
    assert sum("polarized" in caption for caption in page.figures) == 100
    assert sum(len(x["x"]) for figure in page.figures.values() for x in figure["data"]) < 250_000


@pytest.mark.parametrize(
    ("rms", "within", "answer", "verdict"),
    [
        (0.004, 0.5, "Yes", "Valid across the band"),
        (0.03, 0.95, "Roughly", "Valid, with warnings"),
        (0.2, 0.3, "No", "Valid, with warnings"),
    ],
)
def test_checks_answer_by_the_worst_pose(rms, within, answer, verdict):
    scores = (
        Score("left out", "θ = 0°", "S21 TE", 0.001, 0, 0, 0, 0, 1),
        Score("left out", "θ = 40°", "S21 TE", rms, 1, 1, 5, 5, within),
    )
    text = Page(made(scores=scores)).text
    assert f"left out? {answer}.\nThe worst, θ = 40°, differs by {rms} rms" in text
    assert verdict in text


def test_a_lone_pose_is_not_called_checked():
    assert "Not checked." in Page(made()).text


def test_budget_gives_each_source_and_its_share():
    page = Page(made())
    rows = [[row[0], *row[-2:]] for row in page.rows if row]
    assert ["thickness", "8.0e-03", "64%"] in rows
    assert "eps, loss tangent: 0.0500 ± 0.0050 (k = 2)" in page.text
    shares = {each["name"]: each["x"] for each in page.figures["Share of each source"]["data"]}
    assert shares == {"noise": [36] * 3, "thickness": [64] * 3}
    assert "the largest source is thickness" in page.text


def test_a_long_budget_joins_its_least_sources():
    sizes = {f"s{i}": (np.full(101, 0.01 * i),) * 2 for i in range(1, 11)}
    each = replace(parameter(X_BAND, 4, 0.196), budget=sizes)
    page = Page(made(model="biaxial-dielectric", parameters={f"eps_{x}": each for x in "xyz"}))
    (row,) = (row for row in page.rows if row[:1] == ["eps_x, real"])
    assert (len(row), row[-3:]) == (11, ["3.7e-02", "2.0e-01", "3.9e-01"])  # √(1 + 4 + 9), √385


def test_geometry_and_whatever_the_calibration_holds_are_shown():
    calibration = {
        "gate_s": 5e-9,
        "novel_figure_db": -31.5,
        "lines": [{"length_m": 7.3e-3, "usable": True}],
        "drift": {"worst_degrees": 0.25},
    }
    geometry = {"thickness_m": (3.0123e-3, 2.1e-6)}
    rows = Page(made(provenance={"calibration": calibration}, geometry=geometry)).rows
    assert ["thickness", "3.0123 ± 0.0021 mm"] in rows
    assert ["time gate", "5 ns"] in rows
    assert ["novel figure", "-31.5 dB"] in rows
    assert ["drift: worst", "0.25°"] in rows
    assert ["7.3 mm", "yes"] in rows


def test_a_calibrations_curves_are_plotted_and_not_listed():
    lines = {"frequency_hz": X_BAND.tolist(), "loss": np.linspace(1, 2, 101).tolist()}
    page = Page(made(provenance={"calibration": {"lines": lines}}))
    assert ["lines: loss", "1 to 2"] in page.rows
    drawn = curve(page.figures["Calibration: lines"], "loss")
    np.testing.assert_allclose(drawn, [X_BAND / 1e9, lines["loss"]])


def test_a_failed_check_of_any_calibration_stands_out():
    good, bad = {"passed": True, "text": "no drift"}, {"passed": False, "text": "no plate"}
    others = [{"method": "grl", "checks": [good, bad]}]
    page = Page(made(provenance={"calibration": {"checks": [good], "others": others}}))
    assert "Calibration 1\nThe calibration passed its 1 check." in page.text
    assert "Calibration 2\nThe calibration failed 1 of its 2 checks." in page.text
    assert ["failed", "no plate"] in page.rows


def test_a_sheet_is_in_ohms_and_has_no_loss_tangent(tmp_path):
    sweeps = [(layered(X_BAND, [240 + 30j]), {})]
    path = dataset(tmp_path, X_BAND, sweeps, sample={"thickness": "1 um"}, noise=1e-3)
    page = Page(labctl.extract(path, "sheet"))
    (row,) = (row for row in page.rows if row[:1] == ["z_s (Ω/sq)"])
    assert [float(cell.split()[0]) for cell in row[2:]] == pytest.approx([240, 30])
    assert "loss is a positive real part" in page.text
    assert "loss tangent" not in page.text
    assert "real (Ω/sq)" in str(page.figures["Sheet impedance Zs (z_s)"]["layout"])


def test_derived_columns_stay_out_of_the_headline_and_are_limited():
    derived = [f"{name}_te{theta}" for theta in range(30) for name in ("n", "eps_plus")]
    parameters = {name: parameter(X_BAND, 2 - 0.1j) for name in ("eps", "mu", "u", *derived)}
    page = Page(made(model="asymmetric", parameters=parameters))
    assert page.text.index("n_te0") > page.text.index("No point is flagged")
    assert "first 39 of 63 parameters" in page.text


def test_users_text_stays_text():
    provenance = {"source": HOSTILE, "calibration": {HOSTILE: [{HOSTILE: HOSTILE}], "a": HOSTILE}}
    result = made(name=HOSTILE, notes=(HOSTILE,), provenance=provenance)
    page = Page(result, Overlay(HOSTILE, [result.poses[0].fitted]))
    assert "<img src=x" not in page.source
    assert "img" not in page.tags
    assert ["sample", HOSTILE] in page.rows
    assert "onerror" not in str(page.figures)
