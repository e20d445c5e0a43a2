"""Several samples on one config, an operator's slips, and what a run says of itself."""

import json
import sys
from datetime import datetime

import numpy as np
import pytest

import labctl
from labctl.bench.config import ConfigFile
from labctl.bench.driving.session import Bench
from labctl.bench.events import Notice, Request, RetakeOffer, SweepSaved
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.bench.running.runner import Run, acquire
from labctl.bench.virtual.scene import Scene
from labctl.cli.operator import TerminalOperator
from labctl.data.schemas.dataset import Dataset
from tests.benches import EPS, Watcher, example, small_bench
from tests.cli.invoking import invoked
from tests.support import read_table, save_yaml


def manifest(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def test_one_config_and_one_calibration_serve_the_next_samples(tmp_path, monkeypatch):
    (tmp_path / "bench").mkdir()
    config = save_yaml(tmp_path / "bench" / "a.yaml", small_bench() | {"operator": "no"})
    monkeypatch.chdir(tmp_path)
    assert invoked("run", config, "--out", "a").exit_code == 0
    for name, earlier in (("b", "a"), ("c", "b")):
        flags = ["--name", f"{name}: 2", "--thickness", "7mm", "--reuse", earlier]
        flags += [
            "--set",
            "simulation.layers=[{thickness: 7 mm, eps: 5}]",
            "--set",
            "fields.Lot=007",
        ]
        done = invoked("run", config, "--out", name, *flags)
        assert done.exit_code == 0, done.output
        assert "plate" not in done.output
    assert abs(read_table(tmp_path / "c" / "parameters.csv")[1]["eps"] - 5).max() < 0.05

    first, last = (Dataset.load(tmp_path / name / "dataset.yaml") for name in "ac")
    assert last.sample.name == "c: 2"
    assert (last.record.operator, last.record.fields) == ("no", {"Lot": "007"})
    assert (last.record.reused_from, first.record.reused_from) == ("b", None)
    assert last.record.analyser == manifest(tmp_path / "c")["analyser"]["identity"]
    assert last.record.settings["IF bandwidth"] == "1000 Hz"
    swept = datetime.fromisoformat(manifest(tmp_path / "a")["sweeps"][0]["time"])
    assert swept == first.record.calibrated == last.record.calibrated <= last.record.date


def test_reuse_with_turned_horns_is_refused_with_its_cure(tmp_path):
    content = small_bench()
    labctl.run(content, out=tmp_path / "a")
    keys = {"model": "auto", "calibration.reuse": tmp_path / "a"}
    with pytest.raises(labctl.InputError, match=r"write polarizations: \[TE\]"):
        labctl.run(content, out=tmp_path / "b", keys=keys)


def test_a_script_resumes_by_the_runs_own_config_and_run_json_is_made_whole(tmp_path):
    def interrupt(line):
        if "plate" in line:
            raise KeyboardInterrupt

    content = small_bench() | {"poses": np.array([0.0, 40.0])}
    with pytest.raises(KeyboardInterrupt):
        labctl.run(content, out=tmp_path, tell=interrupt)
    cut = manifest(tmp_path)
    del cut["sweeps"][-1]
    (tmp_path / "run.json").write_text(json.dumps(cut), encoding="utf-8")
    assert abs(labctl.run(out=tmp_path, resume=True)["eps"] - EPS).max() < 0.05
    listed = sorted(each["file"] for each in manifest(tmp_path)["sweeps"])
    assert listed == sorted(f"raw/{path.name}" for path in tmp_path.glob("raw/*.s2p"))


def slipping(monkeypatch, folder, content, slip, on_offer=None):
    """Run with an operator who does `slip(asked)` in place of each task until offered a retake."""
    show, person, offers = Scene.show, Watcher(), []

    def ask(request):
        if isinstance(request, RetakeOffer):
            offers.append(request.instruction)
            if on_offer:
                on_offer(request)

    def careless(self, held, *rest):
        show(self, held if offers and not on_offer else slip(held), *rest)

    monkeypatch.setattr(Scene, "show", careless)
    person.ask, file = ask, ConfigFile.of(content)
    with Run(file, folder) as run, Bench(file.config, person, asks_always=True) as bench:
        run.carry_out(bench)
    return offers, person


def forgetting(setup):
    return lambda held: Arrangement(Setup.EMPTY, held.horns) if held.setup == setup else held


def never_turning(held):
    return Arrangement(held.setup, "TE", held.line)


@pytest.mark.parametrize(
    ("slip", "task"),
    [
        (forgetting(Setup.PLATE), "To take that sweep again: Put in the metal plate"),
        (forgetting(Setup.SAMPLE), "To take that sweep again: Put in the sample"),
        (forgetting(Setup.LINE), "Move the port 2 horn back by 18 mm"),
        (never_turning, "Set both horns to TM"),
    ],
    ids=["plate", "sample", "line", "horns"],
)
def test_a_slip_is_named_at_once_and_mended(tmp_path, monkeypatch, slip, task):
    content = small_bench() | {"polarizations": ["TE", "TM"] if slip is never_turning else "TE"}
    (offer,), _ = slipping(monkeypatch, tmp_path, content, slip)
    assert task in offer
    result = labctl.extract(tmp_path)
    assert result.valid.all()
    assert abs(result["eps"] - EPS).max() < 0.05
    assert all((tmp_path / each["file"]).is_file() for each in manifest(tmp_path)["sweeps"])
    assert list(tmp_path.glob("raw/*.old1"))


@pytest.mark.parametrize(("reply", "count"), [(" K\n", 1), ("\n", 3)])
def test_a_doubtful_sweep_can_be_kept_and_the_run_says_so(tmp_path, monkeypatch, reply, count):
    slip = forgetting(Setup.SAMPLE)
    offers, person = slipping(monkeypatch, tmp_path, small_bench(), slip, lambda x: x.answer(reply))
    assert len(offers) == count
    assert "kept as it is" in person.of(Notice)[-1].text
    assert "kept as it is" in manifest(tmp_path)["warnings"][-1]["text"]


def test_a_run_stopped_at_an_offer_takes_that_sweep_when_it_resumes(tmp_path, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        slipping(patch, tmp_path, small_bench(), forgetting(Setup.PLATE), stop)
    acquire(tmp_path / "config.yaml", tmp_path, watcher := Watcher(), resume=True)
    assert watcher.of(SweepSaved)[0].step.setup == Setup.PLATE
    assert labctl.extract(tmp_path).valid.all()


def test_an_analysers_calibration_that_is_not_at_the_holder_is_refused(tmp_path, monkeypatch):
    def with_the_sample_in(held):
        return Arrangement(Setup.SAMPLE, held.horns)

    with pytest.raises(labctl.InputError, match="calibrate the analyser in free space"):
        slipping(monkeypatch, tmp_path, example("own-calibration"), with_the_sample_in)


def test_with_standard_input_closed_a_question_is_one_message(monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    with TerminalOperator() as person, pytest.raises(labctl.InputError, match="in a terminal"):
        person.ask(Request("Empty the holder."))
