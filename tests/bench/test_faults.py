"""Faults, stops and kills: nothing is lost, and nothing is left moving."""

import errno
import os
import sys
import threading
import time

import pytest

import labctl
from benchmarks.campaign import campaign
from instruments.sim.faults import SimulatedFault
from labctl.bench.config import Config, ConfigFile
from labctl.bench.control import Control
from labctl.bench.driving.session import Bench
from labctl.bench.events import Notice, Request, SweepSaved
from labctl.bench.running.runner import Run, acquire
from labctl.bench.running.worker_thread import work_the_bench
from tests.benches import EPS, Watcher, served, small_bench
from tests.support import errors_in_sd, save_yaml


def simulating(**simulation):
    content = small_bench()
    content["simulation"] |= simulation
    return content


def assert_is_right(dataset):
    result = labctl.extract(dataset)
    assert result.valid.all()
    assert errors_in_sd(result, {"eps": EPS}).max() < 6


def stopping_after(count):
    def interrupt(event):
        if isinstance(event, SweepSaved) and event.done == count:
            raise KeyboardInterrupt

    return Watcher(interrupt)


@pytest.mark.parametrize(
    ("instrument", "fault", "after"),
    [
        ("analyser", "dropped_connection", 60),
        ("analyser", "late_reply", 60),
        ("analyser", "truncated_reply", 60),
        ("analyser", "error_entry", 3),
        ("one", "dropped_connection", 50),
    ],
)
def test_passing_fault_is_retried_on_a_fresh_connection(tmp_path, instrument, fault, after):
    content = simulating(faults=[{"instrument": instrument, "fault": fault, "after": after}])
    content["analyser"]["timeout"] = "1 s"  # which a late reply waits out
    with served(tmp_path, content) as (bench, config):
        assert_is_right(acquire(config, tmp_path / "run", Watcher()))
        assert bench.servers[instrument].faults.struck == [fault]


@pytest.mark.parametrize(
    ("instrument", "fault"),
    [("analyser", "clamped_setting"), ("one", "stalled_axis"), ("one", "limit_switch")],
)
def test_any_other_fault_ends_the_run_with_all_at_rest(tmp_path, instrument, fault):
    with served(tmp_path, simulating(time_scale=0.002)) as (bench, config):
        bench.servers[instrument].faults.add(SimulatedFault(fault), 4 * (instrument == "one"))
        with pytest.raises(labctl.InstrumentError):
            acquire(config, tmp_path / "run", Watcher())
        assert not any(motor.moving for motor in bench.motors.values())


def test_stop_halts_the_axes_and_nothing_moves_until_release(tmp_path):
    content = simulating(time_scale=1)
    content["axes"]["arm"]["speed"] = 4  # so that a slow machine still stops it on its way
    with (
        served(tmp_path, content) as (virtual, config),
        Bench(Config.load(config), Watcher(), control := Control()) as bench,
    ):
        arm = virtual.motors["arm"]

        def stop_once_moving():
            while arm.position < 1:
                time.sleep(0.005)
            control.stop()

        threading.Thread(target=stop_once_moving, daemon=True).start()
        for _ in range(2):
            with pytest.raises(KeyboardInterrupt):
                bench.stage.move_to({"arm": 130})
        control.release()
        bench.recover()
        assert not arm.moving
        halted = bench.stage.angles["arm"]
        assert 1 <= halted < 100
        reached = bench.stage.move_to({"arm": halted + 1})["arm"]
        assert reached == pytest.approx(halted + 1, abs=0.02)


def test_a_second_interrupt_does_not_cut_the_stop_short():
    sent = []

    def halt():
        sent.append("stop" if sent else "interrupted")
        if len(sent) == 1:
            raise KeyboardInterrupt

    def work(relay, control):
        control.on_stop.append(halt)
        relay.ask(Request("Wait."))

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work_the_bench(work, Watcher(interrupt))
    assert sent == ["interrupted", "stop"]


@pytest.mark.parametrize("count", [1, 2, 7, 11, 13])
def test_resume_goes_on_from_any_step(tmp_path, count):
    config, folder = save_yaml(tmp_path / "bench.yaml", small_bench()), tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        acquire(config, folder, stopping_after(count))
    kept = {path: path.read_bytes() for path in folder.glob("raw/*")}
    assert_is_right(acquire(config, folder, watcher := Watcher(), resume=True))
    assert len(watcher.of(SweepSaved)) == 13 - count
    assert all(path.read_bytes() == content for path, content in kept.items())


@pytest.mark.parametrize("writes", [0, 2, 6, 13])
def test_resume_after_a_full_disk(tmp_path, monkeypatch, writes):
    config, left = save_yaml(tmp_path / "bench.yaml", small_bench()), iter(range(writes))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(labctl.InputError, match="No space left"):
            acquire(config, tmp_path / "run", Watcher())
    assert_is_right(acquire(config, tmp_path / "run", Watcher(), resume=True))


def test_resume_checks_the_config_and_what_is_in_the_holder(tmp_path):
    content, folder = small_bench(), tmp_path / "run"

    def resume(watcher):
        return acquire(save_yaml(tmp_path / "bench.yaml", content), folder, watcher, resume=True)

    with pytest.raises(KeyboardInterrupt):
        resume(stopping_after(10))
    content["sweep"]["points"] += 1
    with pytest.raises(labctl.InputError, match=r"sweep\.points is not as in"):
        resume(Watcher())
    content["sweep"]["points"] -= 1
    content["simulation"]["layers"][0]["eps"] = 4
    with pytest.raises(labctl.InputError, match=r"sample at θ = 0°.* differs by"):
        resume(Watcher())
    content["simulation"]["layers"][0]["eps"] = str(EPS)
    assert_is_right(resume(watcher := Watcher()))
    assert "agrees with its earlier sweep" in watcher.of(Notice)[0].text


def test_a_second_run_on_the_same_instruments_or_folder_is_refused(tmp_path):
    with served(tmp_path, small_bench()) as (_, config):
        with (
            Bench(Config.load(config), Watcher()),
            pytest.raises(labctl.InstrumentError, match="another labctl"),
        ):
            acquire(config, tmp_path / "run", Watcher())
        with (
            Run(ConfigFile.load(config), tmp_path / "run"),
            pytest.raises(labctl.InputError, match="another labctl"),
        ):
            acquire(config, tmp_path / "run", Watcher(), resume=True)


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent to one process")
def test_short_campaign_of_faults_and_kills():
    seen, broken = campaign(range(3))
    assert broken == []
    assert seen["exit 0"] == 3 < seen.total()
