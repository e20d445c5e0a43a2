"""The demo's run, the extraction of its folder, and the start of the command."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import labctl
from benchmarks.speed.timing import Timer, Work, process
from labctl.bench.config import Config
from labctl.bench.events import SweepSaved
from labctl.bench.running.runner import acquire
from labctl.bench.virtual import VirtualBench
from tests.benches import Watcher
from tests.support import dataset, demo_with


def raw_turn(folder: Path, seed: int) -> list[Work]:
    """Run the demo, and write its poses again as calibrated files."""
    config = demo_with(folder, {"sweep.points": 1601, "simulation.seed": seed}, is_real=True)
    raw = acquire(config, folder / "run", Watcher())
    poses = labctl.calibrate(raw)
    sweeps = [(each.s, each.params) for each in poses]
    calibrated = dataset(folder, poses[0].f, sweeps, sample={"thickness": "6 mm"}, model="omega")
    return [
        partial(labctl.extract, raw),
        partial(labctl.extract, calibrated, keys={"beam": {"waist": "45 mm"}}),
    ]


def raw_run(timer: Timer) -> Iterator[str]:
    ms, ratio = timer.compared(raw_turn, 3)
    yield f"{ms / 1e3:.1f} s, {ratio:.1f} times the same poses from calibrated files"


def overhead(timer: Timer) -> Iterator[str]:
    """Run the demo in real time, with axes of 40° a second, beside its sweeps and moves alone."""
    folder, _ = timer.fresh()
    changes = {"simulation.time_scale": 1, "sweep.points": 401}
    changes |= {f"axes.{name}.speed": 40 for name in ("turntable", "roll", "arm")}
    with VirtualBench(Config.load(demo_with(folder, changes)), True) as bench:
        names = ("analyser.resource", "controllers.stage.resource")
        config = demo_with(
            folder, changes | dict(zip(names, bench.resources.values(), strict=True))
        )
        times = [time.perf_counter()]
        acquire(
            config,
            folder / "run",
            Watcher(lambda x: isinstance(x, SweepSaved) and times.append(time.perf_counter())),
        )
        own = bench.scene.swept_s + sum(each.moved_s for each in bench.motors.values())
    whole = times[-1] - times[0]
    yield f"{whole:.1f} s, {whole / own - 1:.1%} more than the instruments' own"


def start_up(timer: Timer) -> Iterator[str]:
    sides = [process("-m", "labctl", "--help"), process("-c", "import numpy")]
    ms, ratio = timer.compared(lambda folder, seed: sides, 15)
    yield f"{ms:.0f} ms, {ratio:.1f} times importing numpy"
