"""Print the ratios of docs/speed.md: python -m benchmarks.speed [--cpu] [ROW ...]

Run it from the project's root, with the extra `benchmark` installed.
"""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.speed import extracting, fitting, predicting, running, scaling, series
from benchmarks.speed.timing import Timer, processor_seconds

ROWS = {
    "biaxial": predicting.biaxial,
    "layers": predicting.seven_layers,
    "omega": extracting.omega,
    "rexolite": extracting.rexolite,
    "process": extracting.whole_process,
    "search": extracting.slowest_searches,
    "law": fitting.law,
    "sandwich": fitting.sandwich,
    "monte-carlo": fitting.monte_carlo,
    "raw": running.raw_run,
    "scaling": scaling.plain,
    "scaling-beam": scaling.with_beam,
    "scaling-law": scaling.with_law,
    "scaling-layers": scaling.layers,
    "table": series.table,
    "places": series.places,
    "wait": series.last_wait,
    "run": running.overhead,
    "help": running.start_up,
    "largest": scaling.largest,
}
_ONLY_BY_NAME = ("largest",)  # it takes minutes


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument(
        "--cpu", action="store_true", help="count the processor's time, which suits a busy machine"
    )
    given = parser.parse_args()
    if unknown := [name for name in given.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]}; the rows are {', '.join(ROWS)}")
    for name in given.rows or [name for name in ROWS if name not in _ONLY_BY_NAME]:
        with tempfile.TemporaryDirectory() as scratch:
            timer = Timer(Path(scratch), processor_seconds if given.cpu else time.perf_counter)
            for line in ROWS[name](timer):
                print(f"{name}: {line}", flush=True)


main()
