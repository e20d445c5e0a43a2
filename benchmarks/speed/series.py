"""A table of many small files, a map of many places, and the wait at the end of a series."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import Timer, Work, process, processor_seconds
from labctl.bench.config import examples_folder
from tests.series_samples import write_lot

_READING = (
    "import pathlib, skrf, sys\n"
    "for path in pathlib.Path(sys.argv[1]).glob('*.s2p'): skrf.Network(str(path))"
)
# It prints its clock at the start, at the last sweep and at the end, and its peak of memory in kB.
_RUN = """
import json, pathlib, sys, time, labctl
import pandas  # which a series would load only after its report is written
clock, run = getattr(time, sys.argv[1]), labctl.run
times = [clock(), 0]
def tell(line):
    times[1] = clock()
run(sys.argv[2], out=sys.argv[3], keys=json.loads(sys.argv[4]), tell=tell)
status = pathlib.Path("/proc/self/status")
peak = status.read_text().split("VmHWM:")[1].split()[0] if status.exists() else "nan"
print(*times, clock(), peak)
"""


def table(timer: Timer) -> Iterator[str]:
    """Always count the processor's time, so that many cores hide nothing."""
    timer = Timer(timer.scratch, processor_seconds)
    for name, options in {"dielectric": ["--model", "dielectric"], "no model named": []}.items():

        def turn(folder: Path, seed: int, options: list[str] = options) -> list[Work]:
            path, _ = write_lot(folder, 200, 0, seed, np.linspace(26.5e9, 40e9, 101))
            ours = process("-m", "labctl", "extract", path, "--out", folder / "out", *options)
            return [ours, process("-c", _READING, folder)]

        ms, ratio = timer.compared(turn, 3)
        yield f"{name}: {ms / 1e3:.1f} s, {ratio:.0f} times a process that reads with scikit-rf"


def _mapped(timer: Timer, keys: dict[str, object]) -> list[float]:
    """Run the example's map in a new process. Return its whole time, its last wait and memory."""
    folder, seed = timer.fresh()
    clock = "process_time" if timer.clock is processor_seconds else "perf_counter"
    config, given = examples_folder() / "panel-map.yaml", keys | {"simulation.seed": seed}
    done = process("-c", _RUN, clock, config, folder / "run", json.dumps(given))()
    start, last_sweep, end, peak = map(float, done.stdout.split())
    return [end - start, end - last_sweep, peak]


def places(timer: Timer) -> Iterator[str]:
    """Sweep and extract 25 places and 250, with a reference after every five."""
    usual, large = (_mapped(timer, {"series.y": f"0 to {y} mm by 12 mm"}) for y in (48, 588))
    times, _, memory = np.divide(large, usual)
    yield f"250 places: {large[0]:.0f} s, {times:.1f} times the time, {memory:.1f} times the memory"


def last_wait(timer: Timer) -> Iterator[str]:
    """Time the end of a map of 15 places, whose axes move ten times as fast as real ones."""
    single = _mapped(timer, {"series": None})[1]
    keys = {"series.y": "0 to 20 mm by 10 mm", "simulation.time_scale": 0.1}
    for name, every in {"after each": 1, "after every three": 3, "only at the end": None}.items():
        wait = _mapped(timer, keys | {"series.reference_every": every})[1]
        yield f"references {name}: {wait:.1f} s, {wait / single:.1f} times one sample's"
