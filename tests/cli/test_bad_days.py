"""Slips at the prompt, and faults of the computer, lose nothing and never end as a success."""

import json
import re
import shutil
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import pytest

import labctl
from labctl.bench.config import examples_folder
from labctl.bench.driving.transcript import Transcript, transcript
from labctl.cli.workers import on_all_cores
from labctl.report import write_result
from labctl.report.comparison import write_comparison
from tests.cli.invoking import invoked
from tests.support import COMMAND, ROOT, X_BAND, airy, save

CONFIG = examples_folder() / "own-calibration.yaml"
QUICK = ("--set", "sweep.points=51", "--set", "simulation.time_scale=0")
FULL = Path("/dev/full")
needs_a_full_disk = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /dev/full")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "a"
    assert invoked("run", CONFIG, "--out", folder, *QUICK).exit_code == 0
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "a")


@pytest.fixture
def slab(tmp_path):
    return save(tmp_path / "slab.s2p", X_BAND, airy(X_BAND, 3e-3, 2.5))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def resumed(run, *options):
    done = invoked("run", "--out", run, "--resume", *options)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_resuming_a_finished_run_writes_nothing_and_says_so(run):
    before, said = contents(run), resumed(run)
    assert "holds this result already" in said
    assert "Wrote" not in said
    assert contents(run) == before
    (run / "report.html").unlink()
    assert "Wrote report.html to" in resumed(run)


def test_a_new_result_is_written_and_the_earlier_one_is_kept(run):
    before = contents(run)
    (run / "dataset.yaml").write_bytes(before["dataset.yaml"].replace(b" mm", b"1 mm", 1))
    shown = json.loads(resumed(run, "--json"))
    assert shown == json.loads((run / "summary.json").read_bytes())
    assert shown["sample"] != json.loads(before["summary.json"])["sample"]
    for name in ("summary.json", "parameters.csv", "response.csv", "report.html"):
        assert (run / f"{name}.old1").read_bytes() == before[name]


@pytest.mark.parametrize("name", ["summary.json", "parameters.csv", "report.html"])
def test_a_file_that_is_cut_short_is_written_again(run, name):
    whole = (run / name).read_bytes()
    (run / name).write_bytes(whole[: len(whole) // 2])
    assert "kept with .old1" in resumed(run)
    assert len((run / name).read_bytes()) == len(whole)


def test_a_field_given_with_resume_reaches_the_report_and_outlasts_a_retake(run):
    resumed(run, "--set", "fields.Lot=Batch #7")
    next(run.glob("raw/sample_*")).unlink()
    resumed(run)
    assert "Batch #7" in (run / "report.html").read_text("utf-8")


def test_there_is_nothing_to_resume_in_a_mistyped_folder(tmp_path):
    done = invoked("run", "--out", tmp_path / "tpyo", "--resume")
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "nothing to resume" in done.stderr


def test_a_transcript_is_added_only_to_another(run):
    before = contents(run)
    for name in ("config.yaml", "parameters.csv", "run.json"):
        done = invoked("check", CONFIG, "--transcript", run / name)
        assert done.exit_code == 2
        assert "is not a transcript" in done.stderr
    assert contents(run) == before
    for start in ("", "2026-03-02 15:30:00,123 GPIB0::16::INSTR > b'*IDN?'\n"):
        (log := run / "bench.log").write_text(start)
        for work in ("check", "run"):
            with transcript(log):
                Transcript(work)
        assert log.read_text().count('"transcript"') == 2


@needs_a_full_disk
def test_a_transcript_on_a_full_disk_costs_no_sweep(tmp_path):
    done = invoked("run", CONFIG, "--out", tmp_path / "a", *QUICK, "--transcript", FULL)
    assert (done.exit_code, len(done.stderr.splitlines())) == (2, 1)
    assert (tmp_path / "a" / "report.html").is_file()


@needs_a_full_disk
@pytest.mark.parametrize("is_help", [False, True])
def test_output_on_a_full_disk_is_one_message_and_status_2(slab, is_help):
    words = ["--help"] if is_help else ["extract", str(slab), "--model", "none"]
    with FULL.open("w") as full:
        done = subprocess.run([*COMMAND, *words], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "the output cannot be written" in done.stderr


def test_a_folder_that_may_not_be_written_to_is_refused_first(tmp_path, slab, run, monkeypatch):
    def forbid(name):  # permissions would not hold back an administrator
        real = getattr(Path, name)

        def guarded(path, *arguments, **options):
            if tmp_path in path.parents:
                raise PermissionError(13, "Permission denied")
            return real(path, *arguments, **options)

        monkeypatch.setattr(Path, name, guarded)

    (tmp_path / "empty").mkdir()
    forbid("touch")
    forbid("mkdir")
    for words in (["run", CONFIG], ["extract", slab]):
        for folder in ("empty", "new/deeper"):
            done = invoked(*words, "--out", tmp_path / folder)
            assert (done.exit_code, done.stdout) == (2, "")
            assert "may not be written to" in done.stderr
    assert "holds this result already" in resumed(run)


def test_what_labctl_wrote_among_the_runs_is_skipped(run):
    write_comparison({"a": labctl.extract(run)}, run.parent / "comparison")
    with transcript(run.parent / "a-fault.log"):
        Transcript("run")
    done = invoked("extract", *sorted(run.parent.iterdir()), "--json")
    assert (done.exit_code, done.stderr.count("Skipped")) == (0, 2)
    assert done.stdout == invoked("extract", run.parent, "--json").stdout


def test_a_worker_that_dies_costs_only_its_own_task(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    tasks = ["0", "__import__('os')._exit(9)", "2", "3", "__import__('os')._exit(9)", "5", "6"]
    outcomes = [x.exception() or x.result() for x in on_all_cores(eval, tasks)]
    assert [None if isinstance(x, BrokenProcessPool) else x for x in outcomes] == [
        *(0, None, 2, 3, None, 5, 6)
    ]


def test_workers_end_with_their_parent():
    work = "print('begun', flush=True); import time; time.sleep(600)"
    program = f"from labctl.cli.workers import on_all_cores; list(on_all_cores(exec, [{work!r}]))"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"begun"
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b""  # the pipe closes once the worker has gone


def test_advice_of_two_keys_can_be_given_as_it_is_printed():
    path = ROOT / "tests" / "cases" / "flipped-and-normalised.s2p"
    first = invoked("extract", path, "--thickness", "5mm").stdout
    advice = re.search(r"If so, state (\{.*\})", first)[1]
    followed = invoked("extract", path, "--thickness", "5mm", "--set", advice)
    assert followed.exit_code == 0
    assert float(re.search(r"eps +(\S+)", followed.stdout)[1]) == pytest.approx(6.3, abs=0.05)
    assert "If so" not in followed.stdout


def test_an_export_with_no_thickness_has_its_dataset(tmp_path, slab):
    write_result(result := labctl.extract(slab, "none"), tmp_path / "out", ["touchstone"])
    again = labctl.extract(tmp_path / "out" / "touchstone" / "dataset.yaml")
    assert again.model == "none"
    np.testing.assert_allclose(*(x.response[0]["shielding_te_db"] for x in (again, result)))


def test_a_saved_result_with_a_flipped_bit_is_refused_or_whole(tmp_path, slab):
    (result := labctl.extract(slab, "none")).save(path := tmp_path / "slab.npz")
    whole, refusals = path.read_bytes(), 0
    directory = whole.rindex(b"PK\x01\x02")  # whose fields raise the rarest errors
    for place in [*range(directory + 4, directory + 12), *range(0, len(whole), len(whole) // 20)]:
        for bit in (1, 32, 64):
            path.write_bytes(whole[:place] + bytes([whole[place] ^ bit]) + whole[place + 1 :])
            try:
                again = labctl.Result.load(path)
            except labctl.InputError:
                refusals += 1
            else:
                np.testing.assert_array_equal(again.response[0].s, result.response[0].s)
    assert refusals > 50
