"""How often the 95 % interval of a band's mean holds the truth, for docs/accuracy.md."""

import numpy as np

from labctl.extraction.bands import parameter_columns
from tests.support import airy, noisy
from tests.survey import extracted

SEEDS = range(2000, 2150)
BANDS = ((8.2e9, 12.4e9), (26.5e9, 40e9))
RIPPLE, NOISE = 2e-3, 5e-4
# The cycles that the ripple makes over the sweep.
CYCLES = {
    "none": None,
    "0.7 to 12": (0.7, 12),
    "2 to 6": (2, 6),
    "1 to 3": (1, 3),
    "4 to 9": (4, 9),
}


def errors_in_sd(seed: int, cycles: tuple[float, float] | None) -> list[float]:
    """Return those of Dk and Df over the whole sweep, and then over a quarter of it."""
    random = np.random.default_rng(seed)
    f = np.linspace(*BANDS[seed % 2], random.choice([101, 201, 401]))
    eps = random.uniform(2, 6) * (1 - 1j * random.uniform(0.001, 0.02))
    thickness = random.uniform(0.05, 0.7) * 3e8 / f.mean()
    s, across = airy(f, thickness, eps), np.linspace(0, 1, len(f))[:, None, None]
    if cycles:
        turns = random.uniform(*cycles, (2, 2)) * across + random.random((2, 2))
        s = s + RIPPLE * np.exp(-2j * np.pi * turns)
    result = extracted(f, [(noisy(s, NOISE, seed), {})], "dielectric", thickness, {})
    columns, truth = parameter_columns(result, "eps"), {"re": eps.real}
    truth["loss_tangent"] = -eps.imag / eps.real
    bands = np.arange(len(f)), np.arange(len(f) // 4)
    means = ((columns[name].over(points), x) for points in bands for name, x in truth.items())
    return [(each.mean - x) / each.sd for each, x in means]


def main() -> None:
    print("| cycles of 0.2 % ripple | Dk, whole sweep | Df | Dk, a quarter of it | Df |")
    print("|---|---|---|---|---|")
    for name, cycles in CYCLES.items():
        covered = np.mean([np.abs(errors_in_sd(seed, cycles)) < 1.96 for seed in SEEDS], axis=0)
        print(f"| {name} | {' | '.join(f'{100 * each:.0f} %' for each in covered)} |", flush=True)


if __name__ == "__main__":
    main()
