"""A seeded survey of the samples that labs bring: python -m benchmarks.survey [FIRST] [COUNT].

It counts the points that are valid and wrong, and the right ones that are needlessly invalid.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from tests.lab_samples import FAMILIES, ORDINARY
from tests.survey import COMMON_SLIPS, CONDITIONS, OUTCOMES, SLIPS, covered, slip_outcome, tally


def _family(job):
    return tally(*job)


def _slip(job):
    return slip_outcome(*job)


def _covered(job):
    return covered(*job)


def _row(name, tallies):
    """`tallies` has one for each (family, seed, condition, whether the model is named)."""
    points, valid, needless, wrong, excused = (
        sum(getattr(each, key) for each in tallies.values())
        for key in ("points", "valid", "needless", "wrong", "excused")
    )
    found, rippled = (
        [each.is_found for job, each in tallies.items() if job[2:] in kinds]
        for kinds in ([("exact", True), ("noisy", True)], [("ripple", True)])
    )
    over = [job for job, each in tallies.items() if each.is_over_limit]
    return (
        f"| {name} | {valid / points:.1%} | {needless / points:.1%} | {wrong} of {points} "
        f"| {excused} | {sum(found)} of {len(found)} | {sum(rippled)} of {len(rippled)} "
        f"| {len(over)} of {len(tallies)} {over or ''}|"
    )


def main(first, count):
    seeds, smooth, tallies = range(first, first + count), [x.__name__ for x in ORDINARY], {}
    columns = "valid | needlessly invalid | valid and wrong | so under a named assumption"
    print(f"| family | {columns} | found | found with ripple | slabs over limit |")
    print("|---" * 8 + "|")
    with ProcessPoolExecutor() as pool:
        for name in FAMILIES:
            jobs = list(product([name], seeds, CONDITIONS, (True, False)))
            own = dict(zip(jobs, pool.map(_family, jobs), strict=True))
            tallies |= own
            print(_row(name, own), flush=True)
        print(_row("the smooth ones", {x: tallies[x] for x in tallies if x[0] in smooth}))
        print(_row("all", tallies))
        print(f"\n| slip | thickness | {' | '.join(OUTCOMES)} |\n" + "|---" * 8 + "|")
        for fits, name in (*product([False], SLIPS), *product([True], COMMON_SLIPS)):
            found = list(pool.map(_slip, product([name], seeds, CONDITIONS, (True, False), [fits])))
            counts = " | ".join(str(found.count(x)) for x in OUTCOMES)
            print(f"| {name} | {'fitted' if fits else 'stated'} | {counts} |", flush=True)
        print(
            "\n| coverage with 0.2 % ripple | nothing stated | thickness uncertain |\n|---|---|---|"
        )
        for name in smooth:
            cells = []
            for is_stated in (False, True):
                found = np.hstack(list(pool.map(_covered, product([name], seeds, [is_stated]))))
                cells.append("{:.1%}, {:.1%}".format(*found.mean(axis=1)))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=20, help="of seeds")
    main(**vars(parser.parse_args()))
