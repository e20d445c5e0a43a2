"""The simulated rows of the first table of docs/accuracy.md: python -m benchmarks.benches

Each seed is a virtual bench, which is run through the real drivers. tests/seeded_benches.py states
the sizes of its errors. Each bench's own figures go to stderr as it ends.
"""

import argparse
import sys
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import labctl
from tests.seeded_benches import KINDS, Kind, Tally, kind_of, measured, tally

HEADER = "| data | sample | cases | valid | typical error | worst error | coverage |\n"
HEADER += "|---|---|---|---|---|---|---|"
BENCHES = {"ideal": "ideal bench", "lens": "lens bench", "plain": "plain horns"}
SAMPLES = {
    "plastic": "plastic, 3 mm",
    "PTFE": "PTFE, 10 to 25 mm",
    "absorber": "magnetic slab",
    "magnetic slab": "magnetic slab",
    "lossy sheet": "lossy sheet on metal",
    "film": "film, 0.1 to 0.2 mm",
    "omega": "omega slab",
}


def percent(share: float) -> str:
    """Return an error to two digits. One below a millionth is only the rounding of the data."""
    if share < 1e-6:
        return "under 0.0001 %"
    digits = np.format_float_positional(100 * share, 2, unique=False, fractional=False, trim="-")
    return f"{digits} %"


def row(data: str, sample: str, tallies: Sequence[Tally]) -> str:
    """Give the median and the worst of the cases' errors, and pool their valid points' coverage."""
    cells = [data, sample, str(len(tallies)), f"{100 * np.mean([x.valid for x in tallies]):.0f} %"]
    if some := [each for each in tallies if each.valid]:
        errors = [each.error for each in some]
        cells += [percent(float(np.median(errors))), percent(max(errors))]
        covered = np.average([x.covered for x in some], weights=[x.valid for x in some])
        cells.append("unknown" if np.isnan(covered) else f"{100 * covered:.0f} %")
    return f"| {' | '.join(cells)} |"


def far_share(tallies: Sequence[Tally]) -> str:
    """Say how many of the valid points lie beyond six deviations."""
    far = sum(x.far * x.valid for x in tallies if x.valid) / (sum(x.valid for x in tallies) or 1)
    return f"{far:.2%} of the valid points lie beyond six deviations."


def judged(folder: Path, seed: int, is_ideal: bool, is_stiff: bool) -> Tally:
    """Judge one bench. One whose sweeps are refused has no valid point."""
    words = [str(seed), *kind_of(seed)]
    if is_ideal:
        words.append("ideal")
    name = "-".join(words).replace(" ", "_")
    try:
        found = tally(*measured(folder / name, seed, is_ideal=is_ideal, is_stiff=is_stiff))
    except labctl.InputError as error:
        print(error, file=sys.stderr)
        found = Tally()
    print(name, *(f"{key} {x:.2%}" for key, x in found._asdict().items()), file=sys.stderr)
    return found


def benches_of(kind: Kind, only: str) -> list[str]:
    """Return the benches to run for a seed. One with lenses is run as an ideal bench too."""
    benches = ["ideal", "lens"] if kind.horns == "lens" else ["plain"]
    return [x for x in benches if only in ("", x, kind.sample, kind.route, kind.band)]


def print_table(found: Mapping[tuple[str, str], Sequence[Tally]]) -> None:
    print(HEADER)
    for bench in BENCHES.values():
        for sample in dict.fromkeys(SAMPLES.values()):
            if tallies := found.get((bench, sample)):
                print(row(bench, sample, tallies))
    print()
    for bench in BENCHES.values():
        if tallies := [x for (name, _), each in found.items() if name == bench for x in each]:
            print(row(bench, "all", tallies), far_share(tallies))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=5000, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=2 * len(KINDS), help="of seeds")
    parser.add_argument(
        "--keep", type=Path, help="a folder for the runs; one that it holds is only extracted again"
    )
    parser.add_argument("--only", default="", help="a sample, a route, ideal, lens, plain, X or W")
    parser.add_argument("--stiff", action="store_true", help="with no flex, tilt or wrong zero")
    given = parser.parse_args()
    found = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(given.first, given.first + given.count):
            kind = kind_of(seed)
            for bench in benches_of(kind, given.only):
                each = judged(given.keep or Path(scratch), seed, bench == "ideal", given.stiff)
                found[BENCHES[bench], SAMPLES[kind.sample]].append(each)
    print_table(found)


if __name__ == "__main__":
    main()
