"""Accuracy and coverage on seeded real benches: python -m benchmarks.benches [FIRST] [COUNT].

Each bench is run through the real drivers. tests/seeded_benches.py states the errors' sizes.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import labctl
from tests.seeded_benches import KINDS, Tally, kind_of, measured, tally


def row(name: str, tallies: Sequence[Tally]) -> str:
    """Pool the shares over all valid points, and take the medians of the rest over the benches."""
    valid = np.mean([each.valid for each in tallies])
    figures = ["", "", "", ""]
    if valid:
        weights, covered, far, error, deviation = np.transpose([x for x in tallies if x.valid])
        covered, far = (np.average(each, weights=weights) for each in (covered, far))
        figures = [f"{covered:.1%}", *(f"{np.median(x):.2%}" for x in (far, error, deviation))]
    return f"| {name} | {len(tallies)} | {valid:.1%} | {' | '.join(figures)} |"


def judged(folder: Path, seed: int, is_stiff: bool) -> Tally:
    """Judge one bench. One whose sweeps are refused has no valid point."""
    name = "-".join([str(seed), *kind_of(seed)]).replace(" ", "_")
    try:
        found = tally(*measured(folder / name, seed, is_stiff=is_stiff))
    except labctl.InputError as error:
        print(error, file=sys.stderr)
        found = Tally()
    print(row(name, [found]), file=sys.stderr)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=1000, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=50)
    parser.add_argument(
        "--keep", type=Path, help="a folder for the runs; one that it holds is only extracted again"
    )
    parser.add_argument("--only", default="", help="a sample, a route, lens, plain, X or W")
    parser.add_argument("--stiff", action="store_true", help="with no flex, tilt or wrong zero")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    with tempfile.TemporaryDirectory() as scratch:
        found = [
            (kind_of(seed), judged(given.keep or Path(scratch), seed, given.stiff))
            for seed in seeds
            if given.only in ("", *kind_of(seed))
        ]
    groups = {", ".join(kind): [x for each, x in found if each == kind] for kind in KINDS}
    for horns in ("lens", "plain"):
        groups[f"all plastic, {horns}"] = [
            x for kind, x in found if (kind.sample, kind.horns) == ("plastic", horns)
        ]
    groups["all"] = [x for _, x in found]
    print("| bench | count | valid | coverage | beyond six deviations | error | deviation |")
    print("|---|---|---|---|---|---|---|")
    for name, tallies in groups.items():
        if tallies:
            print(row(name, tallies))


if __name__ == "__main__":
    main()
