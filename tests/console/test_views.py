"""What the pages draw."""

import numpy as np
import pytest
from textual.app import App

import labctl
from instruments.vna import Sweep
from labctl.console.history import PastRun, new_folder, past_runs
from labctl.console.state import Outcome
from labctl.console.traces import trace_of
from labctl.console.widgets.chart import Band, Chart, Curve, Drawing
from labctl.console.widgets.text import plain
from labctl.console.widgets.top_view import top_view
from labctl.data.results import summary
from tests.console.driving import asynchronous, console, shown_by, small_config, until
from tests.support import X_BAND, airy, dataset, layered, noisy

F = np.linspace(8e9, 12e9, 401)


def test_the_live_gate_finds_an_echo_and_takes_off_its_ripple():
    s = 0.5 * np.exp(-2j * np.pi * F * 15e-9) * (1 + 0.1 * np.exp(-2j * np.pi * F * 8e-9))
    trace = trace_of(Sweep(F, s[:, None, None]), (0, 0), None)
    assert trace.arrival == pytest.approx(15e-9, abs=5e-11)
    assert trace.gate[1] == pytest.approx(0.7 * 8e-9, rel=0.01)
    assert trace.echo_db == pytest.approx(-20, abs=0.1)
    assert np.ptp(trace.ungated_db) == pytest.approx(20 * np.log10(1.1 / 0.9), abs=0.01)
    assert abs(trace.gated_db - 20 * np.log10(0.5)).max() < 0.05


@pytest.mark.parametrize("points", [2, 3, 401, 20_001])
def test_a_dead_channel_gives_a_trace(points):
    sweep = Sweep(np.linspace(8e9, 12e9, points), np.zeros((points, 1, 1), complex))
    assert np.isfinite(trace_of(sweep, (0, 0), None).response_db).all()


@asynchronous
async def test_aligning_follows_the_holder_and_the_gate(tmp_path):
    async with console(small_config(tmp_path), tmp_path) as hands:
        state = hands.state
        await hands.press("f2")
        await hands.sees("━ungated ━gated")
        empty = state.trace.gated_db.mean()
        await hands.press("p")
        await hands.answer_all()
        await hands.until(lambda: state.trace.ungated_db.mean() < empty - 30)
        await hands.press("t", "space")
        await hands.sees("S11 raw")
        gate = state.trace.gate[1]
        await hands.press("minus")
        await hands.until(lambda: state.live_gate and state.trace.gate[1] < 0.9 * gate)
        assert not state.is_live


def test_the_arm_is_drawn_where_the_sample_sends_its_reflection():
    def above_and_below(angles):
        rows = top_view(angles, True, 40, 20).plain.split("\n")
        return [sum(c != " " for row in half for c in row[18:23]) for half in (rows[:4], rows[-4:])]

    # At θ = 45° a mirror that leans like a slash sends a beam from the left straight up or down.
    rows = top_view({"turntable": 45, "arm": 90}, True, 40, 20).plain.split("\n")
    leans_right = rows[7][23:27].strip() != ""
    above, below = above_and_below({"turntable": 45, "arm": 90})
    assert (above > below) == leans_right
    assert above != below


@asynchronous
async def test_a_chart_leaves_a_gap_and_marks_it_at_any_size():
    x = np.linspace(0, 10, 201)
    gap = (x > 4) & (x < 6)
    drawing = Drawing("y", [Curve(x, np.where(gap, np.nan, x), "red")], bands=[Band(x, gap, "red")])

    class Alone(App):
        CSS = "#caption { height: 1; }"

        def compose(self):
            yield Chart()

    async with Alone().run_test(size=(60, 16)) as pilot:
        chart = pilot.app.query_one(Chart)
        chart.show(drawing)
        await until(pilot.app, lambda: "▄" in shown_by(pilot.app))
        rows = shown_by(pilot.app).splitlines()
        marked = [i for row in rows for i, c in enumerate(row) if c == "▄"]
        drawn = {i for row in rows for i, c in enumerate(row) if "⠁" <= c <= "⣿"}
        assert len(drawn) > 30
        assert 8 <= len(set(marked)) <= 12
        assert drawn.isdisjoint(sorted(marked)[1:-1])
        for y in (np.nan, 0.0, 1e300, np.inf):
            chart.show(Drawing("y", [Curve(x[:1], np.array([y]), "red")]))
            await pilot.pause(0.02)
        chart.show(drawing)
        for size in ((19, 5), (8, 3), (200, 60)):
            await pilot.resize_terminal(*size)
            await pilot.pause(0.02)


@pytest.mark.parametrize(("stop", "last"), [(6000, "4000"), (6600, "6000"), (60, "60")])
@asynchronous
async def test_the_last_tick_is_never_cut_to_another_number(stop, last):
    class Alone(App):
        CSS = "#caption { height: 1; } PlotWidget { height: 1fr; }"

        def compose(self):
            yield Chart()

    x = np.linspace(0, stop, 21)
    async with Alone().run_test(size=(40, 16)) as pilot:
        pilot.app.query_one(Chart).show(Drawing("y", [Curve(x, x / stop, "red")], "s"))
        await until(pilot.app, lambda: "┳" in shown_by(pilot.app))
        await pilot.pause(0.1)
        assert shown_by(pilot.app).split()[-1] == last


@pytest.mark.parametrize("name", ["../../up", "C:\\CON", "<b>*?|", "Ω" * 300, "a" * 300])
def test_a_name_makes_a_plain_new_folder(tmp_path, name):
    first = new_folder(tmp_path, "2026", name)
    first.mkdir()
    assert first.parent == tmp_path
    assert first.name.replace("-", "").replace("_", "").isalnum()
    assert new_folder(tmp_path, "2026", name) != first


def test_control_characters_are_not_shown():
    assert plain("a\x1b[2J[bold]\n").plain == "a [2J[bold] "


@asynchronous
async def test_the_historys_cursor_keeps_to_its_run_when_a_newer_one_is_listed(
    tmp_path, monkeypatch
):
    new, old = (PastRun(tmp_path / x, name=x, trouble=f"{x} is chosen") for x in ("new", "old"))
    monkeypatch.setattr("labctl.console.archive.past_runs", lambda _: (old,))
    async with console(small_config(tmp_path), tmp_path) as hands:
        await hands.press("f7")
        await hands.sees("old is chosen")
        hands.state.past_runs = (new, old)
        await hands.until(lambda: hands.screen.count("damaged") == 2)
        await hands.press("enter")
        await hands.until(lambda: hands.state.news.tone == "bad")
        assert hands.state.news.text == "old is chosen"
        await hands.press("up")
        await hands.sees("new is chosen")


def test_a_damaged_run_is_listed_with_its_trouble(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "run.json").write_text("[", encoding="utf-8")
    (run,) = past_runs(tmp_path)
    assert "is not the record of a run" in run.trouble


@asynchronous
async def test_a_result_with_no_model_shows_its_response_and_limit(tmp_path):
    sweeps = [(noisy(airy(X_BAND, 0.003, 4 - 2j, theta=x), 1e-3), {"theta": x}) for x in (0, 30)]
    path = dataset(tmp_path, X_BAND, sweeps, limits=[{"quantity": "shielding", "min": "20 dB"}])
    result = labctl.extract(path, "none")
    async with console(small_config(tmp_path), tmp_path) as hands:
        hands.state.outcome = Outcome(tmp_path, result, summary(result))
        await hands.press("f6")
        await hands.sees("━0° ━30° ━limit")
        await hands.sees("vs θ° ━8.2 ━10.3 ━12.4 GHz")
        await hands.press("down")
        await hands.sees("Reflection loss, dB vs GHz")
        await hands.press("v")
        await hands.sees("no gate")
        await hands.press("v")
        await hands.sees("v response")


@asynchronous
async def test_a_layered_result_draws_its_stack(tmp_path):
    layers = [{"name": "top coat", "thickness": "0.1 to 2 mm", "eps": "3 to 5"}, "metal"]
    sweeps = [(noisy(layered(X_BAND, [(1.5e-3, 4 - 1j, 1)], on_metal=True), 1e-4), {})]
    result = labctl.extract(dataset(tmp_path, X_BAND, sweeps, layers=layers))
    async with console(small_config(tmp_path), tmp_path) as hands:
        hands.state.outcome = Outcome(tmp_path, result, summary(result))
        await hands.press("f6")
        await hands.sees("top_coat_thickness_mm")
        await hands.press("down", "v")
        await hands.sees("████████████ 1.")
        await hands.sees("metal")
