"""Write the Touchstone files of configs/, on which the manual's examples work.

They come from the closed form of one slab, and use no code of labctl.
"""

from pathlib import Path

import numpy as np
from scipy.constants import c
from scipy.optimize import newton

FOLDER = Path(__file__).parents[1] / "configs"
NOISE = 5e-4  # in each part of S
WR90_WIDTH, WR90_HEIGHT = 22.86e-3, 10.16e-3


def wavenumber(f, eps_mu=1, cutoff=0.0):
    return 2 * np.pi / c * np.sqrt(f**2 * eps_mu - cutoff**2 + 0j)


def slab(f, thickness, eps, mu=1, cutoff=0.0):
    """Return S11, S21, S12 and S22 on the faces, as [4, frequency]."""
    empty, filled = wavenumber(f, 1, cutoff), wavenumber(f, eps * mu, cutoff)
    face = (mu * empty - filled) / (mu * empty + filled)
    crossing = np.exp(-1j * filled * thickness)
    r, t = face * (1 - crossing**2), crossing * (1 - face**2)
    return np.array([r, t, t, r]) / (1 - (face * crossing) ** 2)


def seen_with_gap(f, eps, gap):
    """Return the ε that a sample in WR-90 seems to have, with air along one broad wall."""
    k0 = 2 * np.pi * f / c

    def mismatch(seen):
        inside, air = k0 * np.sqrt(eps - seen), k0 * np.sqrt(seen - 1)
        return inside * np.tan(inside * (WR90_HEIGHT - gap)) - eps * air * np.tanh(air * gap)

    return newton(mismatch, np.full(len(f), 0.98 * eps))  # a lower start finds another mode


def sweeps():
    """Yield each file's name, its description, its frequencies and its S."""
    f = np.linspace(26.5e9, 40e9, 101)
    for name, mm, eps in (
        ("laminate", 1.524, 3.66 - 0.0135j),
        ("laminate-2", 1.530, 3.64 - 0.0140j),
        ("laminate-3", 1.518, 3.69 - 0.0131j),
    ):
        yield name, f"{mm:.3f} mm of laminate, eps {eps:g}", f, slab(f, mm / 1e3, eps)

    f = np.linspace(2e9, 18e9, 161)
    s = slab(f, 2e-3, 12 - 0.5j, 1 + 2.5 / (1 + 1j * f / 5e9))
    yield "rubber", "2 mm of magnetic rubber, eps 12-0.5j, mu 1 + 2.5/(1 + jf/5 GHz)", f, s

    f, cutoff = np.linspace(8.2e9, 12.4e9, 101), c / (2 * WR90_WIDTH)
    s = slab(f, 3e-3, seen_with_gap(f, 9.8 - 0.02j, 50e-6), cutoff=cutoff)
    s *= np.exp(-1j * wavenumber(f, 1, cutoff) * 6.7e-3) ** np.c_[[0, 1, 1, 2]]
    yield "ceramic", "3 mm of ceramic in WR-90, eps 9.8-0.02j, with 50 um of air gap", f, s

    yield "ptfe", "10 mm of PTFE, eps 2.05-0.0006j", f, slab(f, 10e-3, 2.05 - 0.0006j)

    s = slab(f, 3e-3, 2.6 - 0.02j) + 0.01 * np.exp(-2j * np.pi * f * 2.5e-9)
    yield "acrylic", "3 mm of acrylic, eps 2.6-0.02j, with an echo of -40 dB", f, s

    f = np.linspace(76e9, 77e9, 51)
    s = slab(f, 20e-3, 2.9 - 0.03j) * np.c_[[0, 1, 0, 0]]
    s *= 1 + 0.02 * np.exp(-2j * np.pi * f * 0.8e-9)
    yield "block", "S21 alone of 20 mm of plastic, eps 2.9-0.03j, with 2 % of ripple", f, s


def main() -> None:
    for seed, (name, description, f, s) in enumerate(sweeps(), start=1):
        parts = np.ascontiguousarray(s.T).view(float)
        parts += np.random.default_rng(seed).normal(0, NOISE, parts.shape) * (parts != 0)
        header = f"! SIMULATED: {description}\n# GHz S RI R 50"
        table = np.column_stack([f / 1e9, parts])
        np.savetxt(FOLDER / f"{name}.s2p", table, "%.5f", header=header, comments="")


if __name__ == "__main__":
    main()
