import threading
import time
from functools import partial

import numpy as np
import pytest

import labctl
from calibration.drift import Change, Drift
from calibration.two_horns import TwoHorns
from labctl.bench.config import ConfigFile
from labctl.bench.control import Control
from labctl.bench.driving.session import Bench
from labctl.bench.events import Request, RetakeOffer, SweepSaved
from labctl.bench.planning.forecast import schedule
from labctl.bench.running.conclusion import conclude_series
from labctl.bench.running.runner import acquire, checked_plan
from labctl.correction.drift import Repeated, drift_of
from labctl.errors import InputError
from labctl.series.ahead import Ahead
from labctl.series.extraction import Extractor, RowJob, in_turn
from labctl.series.table import read_table
from tests.benches import Watcher, example
from tests.series_samples import panel_eps

TURNTABLE = {"controller": "frame", "axis": 3, "limits": [-60, 60], "home": True}


def panel(keys=()):
    """Six places, with the defect among them, on a bench that drifts by a degree a minute."""
    small = {"series.x": "350 to 550 mm by 100 mm", "series.y": ["0 mm", "150 mm"]}
    small |= {"series.reference_every": 3, "simulation.drift": 1, "sweep.points": 101}
    return ConfigFile.of(example("panel-map"), small | dict(keys))


def resin(series, keys=()):
    return ConfigFile.of(example("curing"), {"series": series, "sweep.points": 101, **dict(keys)})


def test_a_stopped_map_loses_nothing_and_its_drift_is_corrected(tmp_path, monkeypatch):
    control, run = Control(), tmp_path / "run"

    def stop(event):
        if isinstance(event, SweepSaved) and event.step.member == 4:
            control.stop()

    with pytest.raises(KeyboardInterrupt):
        acquire(panel(), run, watcher := Watcher(stop), control=control)
    assert len(watcher.of(Request)) == 3  # the empty holder, the plate and the panel
    kept = {path: path.read_bytes() for path in run.glob("raw/*")}
    assert len((run / "series.csv").read_text(encoding="utf-8").splitlines()) == 5
    with pytest.raises(InputError, match="series is not as in"):
        acquire(panel({"series.reference_every": 2}), run, Watcher(), resume=True)

    solved, solve = [], TwoHorns.__init__
    monkeypatch.setattr(TwoHorns, "__init__", lambda *x: solved.append(solve(*x)))
    found = labctl.run(out=run, resume=True)
    assert len(solved) == 2  # with the references up to the fourth place, and with them all
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert (run / "raw/empty_theta0_phi0_TE_after0004.s2p").is_file()
    truth = panel_eps(found["fields.x_mm"], found["fields.y_mm"]).to_numpy()
    assert len(found) == found["valid"].sum() == 6
    assert abs(found["eps_re"] - truth.real).max() < 0.005
    assert (run / "statistics.csv").is_file()


@pytest.mark.parametrize("method", ["grl", "empty"])
def test_members_extracted_during_the_run_are_those_of_the_finished_run(tmp_path, method):
    file = resin({"count": 4, "reference_every": 1}, {"calibration.method": method})
    early, settled = {}, []

    def extract_settled(event):
        if isinstance(event, SweepSaved):
            settled.append(event.settled)
            rows = read_table(tmp_path / "series.csv", {})[: event.settled] if event.settled else []
            for row in rows[len(early) :]:
                early[row.name] = Extractor().sample(RowJob(row, tmp_path)).facts

    acquire(file, tmp_path, Watcher(extract_settled))
    assert settled[-3:] == [0, 3, 3]
    series, _ = conclude_series(tmp_path)
    assert list(early.values()) == series.facts[:3]
    assert not list(tmp_path.rglob("*.old1"))


def test_only_the_rows_that_are_left_are_extracted_at_the_end(tmp_path, monkeypatch):
    acquire(resin({"count": 3}), tmp_path, Watcher())
    extracted, result, reached = [], Extractor.result, threading.Event()

    def counted(self, row):
        extracted.append((row.name, threading.current_thread().name))
        if row.name == "2":
            reached.set()
        return result(self, row)

    monkeypatch.setattr(Extractor, "result", counted)
    (ahead := Ahead(tmp_path)).reach(2)
    assert reached.wait(60)
    series, _ = conclude_series(tmp_path, partial(ahead.outcomes, in_turn))
    assert extracted == [("1", "ahead"), ("2", "ahead"), ("3", threading.current_thread().name)]
    assert all(series.facts)


@pytest.mark.parametrize("calibration", [{"method": "grl"}, {"method": "empty"}])
def test_a_trend_follows_the_sample_and_not_the_drift(tmp_path, calibration):
    keys = {"calibration.method": calibration["method"], "simulation.drift": 0.1}
    file = resin({"count": 3, "every": "10 min", "reference_every": 1}, keys)
    found = labctl.extract(acquire(file, tmp_path / "run", Watcher()))
    assert found["fields.time_s"].tolist() == [0, 600, 1200]
    error = found["eps_re"] - (3.4 + 0.45 * np.expm1(-found["fields.time_s"] / 1500))
    assert (abs(error) < np.minimum(3 * found["eps_re_sd"], 0.01)).all()


def test_a_timed_series_waits_between_its_members(tmp_path):
    times = []

    def note(event):
        if isinstance(event, SweepSaved):
            times.append(time.monotonic())

    file = resin({"count": 2, "every": "1000 s"}, {"simulation.time_scale": 0.001})
    acquire(file, tmp_path / "run", Watcher(note))
    assert times[3] - times[1] >= 1  # from the plate, which comes before the first member


def test_each_mounting_is_a_task_and_a_forgotten_one_is_taken_again(tmp_path):
    file = resin({"mountings": 3}, {"simulation.slips": "forgotten_sample"})
    acquire(file, tmp_path / "run", watcher := Watcher())
    assert "Take out the sample. Put in the sample Epoxy (mounting 3)" in str(watcher.of(Request))
    assert len(watcher.of(RetakeOffer)) == len(list(tmp_path.glob("run/raw/*.old1"))) == 1


def test_a_panel_that_stays_in_the_beam_is_noticed_before_the_first_place(tmp_path):
    def stop(event):
        if isinstance(event, RetakeOffer):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        acquire(panel({"series.empty_at.x": "330 mm"}), tmp_path / "run", watcher := Watcher(stop))
    assert "series.empty_at" in watcher.of(RetakeOffer)[0].instruction
    assert not list(tmp_path.glob("run/raw/sample*"))


def test_without_an_empty_place_each_reference_takes_two_tasks():
    file = panel({"series.empty_at": None})
    assert schedule(file.config, checked_plan(file)).tasks == 6


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"series.y": "0 to 700 mm by 100 mm"}, "y axis to 700 mm, outside its limits"),
        ({"series.empty_at.x": "-410 mm"}, "with its approach from below"),
        ({"series.empty_at.x": "400 mm"}, "the sample is measured there"),
        ({"series.x": "0 to 600 by 50"}, "has no unit"),
        ({"series.x": "0 to 600 mm"}, "with its step"),
        ({"series.x": "0 to 600 mm by 0.001 mm"}, "larger steps"),
        ({"series.count": 3}, "give one of these"),
        ({"axes.y": None}, "add axes.y"),
        ({"polarizations": ["TE", "TM"]}, "only one polarization"),
        ({"axes.turntable": TURNTABLE, "poses": [0, 30]}, "swing the sample into a horn"),
        ({"simulation.changes.1.layer": 2}, "no eps to change"),
    ],
)
def test_a_series_that_cannot_work_is_refused_before_anything_connects(keys, fault):
    with pytest.raises(InputError, match=fault):
        checked_plan(panel(keys))


def test_the_turntable_and_the_x_axis_are_never_both_away_from_zero():
    with Bench(panel({"axes.turntable": TURNTABLE}).config, watcher := Watcher()) as bench:
        bench.stage.move_to({"x": 500})
        with pytest.raises(InputError, match="swing"):
            bench.stage.move_to({"turntable": 30})
        bench.stage.move_to({"turntable": 30, "x": 0})
        with pytest.raises(InputError, match="swing"):
            bench.stage.move_to({"x": 100})
        assert bench.stage.move_to({"turntable": 0, "x": 100})["x"] == pytest.approx(100, abs=0.01)
    seen = [each.angles for each in watcher.events if hasattr(each, "angles")]
    assert max(min(abs(x["x"]), abs(x["turntable"])) for x in seen) < 0.1


def test_what_drift_leaves_follows_the_local_interval():
    def left(at, knots):
        changes = [Change.of(np.full((5, 2), np.exp(1e-3j * each))) for each in knots[1:]]
        files = list(map(str, knots))
        times = dict(zip(files, knots, strict=True)) | {"sample": at}
        found = drift_of("sample", None, [Repeated(Drift(changes), files, "TE")], times)
        return found.left, 1e-3 * at + np.angle(found.factor[0, 2, 0])

    often, seldom = list(range(0, 101, 5)), list(range(0, 101, 25))
    assert left(12, often)[0] == pytest.approx(left(97, often)[0])
    assert left(97, seldom) == pytest.approx((5 * left(97, often)[0], 0))
    deviation, error = left(104, often)  # a stop came before the next reference
    assert error == pytest.approx(4e-3)
    assert error < deviation < 2 * error
