"""The gain of `fit: law` on lab samples: python -m benchmarks.laws [FIRST] [COUNT] [NAME ...]."""

import argparse

import numpy as np

from labctl.extraction.models import MODELS
from labctl.physics.medium import Medium
from tests.support import OMEGA, errors_in_sd
from tests.survey import errors, surveyed

SMOOTH = ("wet", "film", "iron", "wire")


def compared(name: str, seed: int, condition: str) -> tuple[float, ...]:
    """Give the points, both median errors, and the shares of valid, covered and far points."""
    sample, alone = surveyed(name, seed, condition, True)
    law = surveyed(name, seed, condition, True, fit="law")[1]
    both = [np.median(errors(each, sample.truth)[0].max(axis=0)) for each in (alone, law)]
    model, diagonal = MODELS[law.model], [sample.truth[x] for x in OMEGA]
    couplings = {x: sample.truth[x] for x in ("xi0", "u", "kappa")}
    true = model.values_of(Medium.of(diagonal[:3], diagonal[3:6], **couplings))
    in_sd = errors_in_sd(law, dict(zip(model.parameters, true.T, strict=True)))[:, law.valid]
    if not in_sd.size:
        return len(sample.f), *both, 0, np.nan, np.nan
    far = np.mean(in_sd.max(axis=0) > 6)
    return len(sample.f), *both, law.valid.mean(), np.mean(in_sd < 1.96), far


def main(first, count, names) -> None:
    print("| sample | errors | gain | gain from 51 points up | valid | coverage | beyond six sd |")
    print("|---|---|---|---|---|---|---|")
    for name in names:
        for condition in ("noisy", "ripple"):
            rows = [compared(name, seed, condition) for seed in range(first, first + count)]
            points, alone, law, *shares = np.transpose(rows)
            gains = (np.median((alone / law)[points >= least]) for least in (0, 51))
            cells = [*(f"{x:.1f}" for x in gains), *(f"{np.nanmean(x):.1%}" for x in shares)]
            print(f"| {name} | {condition} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=6000, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=60, help="of seeds")
    parser.add_argument("names", nargs="*", default=SMOOTH, help="of families")
    main(**vars(parser.parse_args()))
