"""Whole measurements over HiSLIP and a serial line, each with a stop and a reconnection."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import labctl
from instruments.sim.faults import SimulatedFault
from labctl.bench.config import Config
from labctl.bench.control import Control
from labctl.bench.events import Notice
from labctl.bench.running.runner import acquire
from labctl.bench.virtual import VirtualBench
from tests.benches import EPS, Watcher, small_bench
from tests.instruments.clock import PATIENCE_S, wait_until
from tests.support import errors_in_sd, save_yaml


def stall_a_sweep(bench):
    """Make the fifth sweep last for ever, and return what says that it has begun."""
    analyser = bench.servers["analyser"]
    analyser.stale_s = 1e6
    analyser.faults.add(SimulatedFault.STALE_COMPLETION, after=4)
    return lambda: analyser.faults.struck


def stall_a_move(bench):
    """Make the arm's first long move last for ever, and return what says that it has begun."""
    arm, begun = bench.motors["arm"], threading.Event()
    move_to = arm.move_to

    def crawl(target, *, speed, time_scale):
        is_first = target > 50 and not begun.is_set()
        move_to(target, speed=speed, time_scale=1e6 if is_first else time_scale)
        if is_first:
            begun.set()

    arm.move_to = crawl
    return begun.is_set


@pytest.mark.parametrize(
    ("name", "transport", "stall", "faults"),
    [
        ("analyser", "hislip", stall_a_sweep, ["dropped_connection", "truncated_reply"]),
        pytest.param(
            *("one", "serial", stall_a_move, ["dropped_connection"]),
            marks=pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals"),
        ),
    ],
)
def test_a_measurement_survives_a_stop_and_a_reconnection(tmp_path, name, transport, stall, faults):
    content = small_bench()
    content["analyser"]["timeout"] = "2 s"  # which a truncated reply waits out
    bench = VirtualBench(Config.load(save_yaml(tmp_path / "served.yaml", content)), True)
    server, has_begun = bench.servers[name], stall(bench)
    server.transport = transport
    with bench, ThreadPoolExecutor(1) as pool:
        content["analyser"]["resource"] = bench.resources["analyser"]
        content["controllers"]["one"]["resource"] = bench.resources["one"]
        assert ("hislip" if transport == "hislip" else "ASRL") in bench.resources[name]
        config, folder = save_yaml(tmp_path / "bench.yaml", content), tmp_path / "run"

        running = pool.submit(acquire, config, folder, Watcher(), control=(control := Control()))
        try:
            wait_until(lambda: running.done() or has_begun())
        finally:
            control.stop()
        assert isinstance(running.exception(PATIENCE_S), KeyboardInterrupt)
        wait_until(lambda: not any(motor.moving for motor in bench.motors.values()))
        assert server.faults.struck or bench.motors["arm"].position < 50
        kept = {path: path.read_bytes() for path in folder.glob("raw/*")}

        def break_the_line(event):
            if hasattr(event, "sweep") and faults_left:
                server.faults.add(SimulatedFault(faults_left.pop()), after=3)

        faults_left, watcher = list(faults), Watcher(break_the_line)
        result = labctl.extract(acquire(config, folder, watcher, resume=True))
    assert set(faults) <= set(server.faults.struck)
    assert sum(bench.resources[name] in each.text for each in watcher.of(Notice)) >= len(faults)
    assert kept
    assert all(path.read_bytes() == before for path, before in kept.items())
    assert result.valid.all()
    assert errors_in_sd(result, {"eps": EPS}).max() < 6
