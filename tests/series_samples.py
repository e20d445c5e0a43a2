"""Coupons from the closed form of a slab, and the panel of the example."""

import numpy as np

from labctl.data.touchstone_writer import write_touchstone

BAND = np.linspace(26.5e9, 40e9, 51)
LOT_KEYS = {
    "model": "dielectric",
    "report_at": "26.5 to 40 GHz",
    "limits": [{"quantity": "df", "max": 0.006, "of": "mean"}],
}


def write_slab(path, eps, thickness, random, band=BAND):
    n = np.sqrt(eps)
    r, p = (1 - n) / (1 + n), np.exp(-2j * np.pi * band * n * thickness / 299792458)
    s11, s21 = np.array([r * (1 - p**2), p * (1 - r**2)]) / (1 - (r * p) ** 2)
    s = np.array([[s11, s21], [s21, s11]]).transpose(2, 0, 1)
    write_touchstone(path, band, s + random.normal(0, 5e-4, (*s.shape, 2)) @ [1, 1j], [])


def write_lot(folder, count, lossy, seed=0, band=BAND):
    """Return the table and each coupon's ε. Coupon number `lossy` has three times the loss."""
    random, lines = np.random.default_rng(seed), ["file,thickness,fields.panel"]
    tangents = 0.004 * np.where(np.arange(1, count + 1) == lossy, 3, 1)
    eps = random.normal(3.66, 0.015, count) * (1 - 1j * tangents)
    for number, each in enumerate(eps, start=1):
        millimetres = round(random.normal(1.524, 0.02), 3)
        write_slab(folder / f"c{number}.s2p", each, 1e-3 * millimetres, random, band)
        lines.append(f"c{number}.s2p,{millimetres} mm,P{number % 3}")
    (folder / "lot.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "lot.csv", eps


def panel_eps(x, y):
    spot = np.exp(-((x - 450) ** 2 + (y - 150) ** 2) / 50**2)
    return 3.66 - 0.015j + 0.03 * x / 600 - (0.12 + 0.02j) * spot
