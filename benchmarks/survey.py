"""A seeded survey of the samples that labs bring: python -m benchmarks.survey [FIRST] [COUNT].

It counts the points that are valid and wrong, and the right ones that are needlessly invalid.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from tests.lab_samples import FAMILIES, ORDINARY
from tests.survey import CONDITIONS, SLIPS, slip_outcome, tally


def _family(job):
    return tally(*job)


def _slip(job):
    return slip_outcome(*job)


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


def main(first=0, count=20):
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
        print("\n| slip | right value | invalid, with the key | invalid only | valid and wrong |")
        print("|---|---|---|---|---|")
        for name in SLIPS:
            found = list(pool.map(_slip, product([name], seeds, CONDITIONS, (True, False))))
            counts = (str(found.count(x)) for x in ("right", "advised", "invalid", "wrong"))
            print(f"| {name} | {' | '.join(counts)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
