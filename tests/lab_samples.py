"""Seeded samples of the kinds that labs bring, with their S from textbook formulas."""

from dataclasses import dataclass, field

import numpy as np

from labctl.physics.incidence import Incidence
from labctl.physics.medium import Medium
from labctl.physics.slab import slab_s
from tests.support import OMEGA, C, airy, layered, lorentz

BANDS = [(2, 18), (8.2, 12.4), (12.4, 18), (18, 26.5), (26.5, 40), (75, 110)]  # GHz
WIDE_BANDS = [(2, 18), (1, 20), (4, 14), (8.2, 12.4), (6, 18)]
ACROSS = np.array([[0, 1], [1, 0]])


@dataclass
class Sample:
    model: str
    f: np.ndarray
    thickness: float
    truth: dict  # by the names of the omega model, with u and kappa
    sweeps: list  # of S and its measurement's keys
    keys: dict = field(default_factory=dict)
    turn: float = 0  # of its axes, in degrees


def _band(random, points, bands=BANDS):
    low, high = bands[random.integers(len(bands))]
    return np.linspace(low * 1e9, high * 1e9, points)


def _between(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def _thickness(random, f, index, least, most):
    """That many wavelengths in the material, at mid-band."""
    return round(_between(random, least, most) * C / f.mean() / index, 7)


def _debye(f, f0):
    return 1 / (1 + 1j * f / f0)


def _line(random, f, widths=(0.02, 0.1)):
    f0 = np.interp(random.uniform(0.25, 0.75), [0, 1], f[[0, -1]])
    return f0, f0 * _between(random, *widths)


def _drude(random, f, plasma):
    return 1 - plasma**2 / (f * (f - 1j * plasma * _between(random, 0.002, 0.05)))


def _truth(eps, mu=1, **couplings):
    diagonal = [x for each in (eps, mu) for x in (each if isinstance(each, list) else [each] * 3)]
    return {**dict(zip(OMEGA, [*diagonal, 0], strict=True)), "u": 0, "kappa": 0, **couplings}


def medium_of(truth):
    diagonal = [truth[name] for name in OMEGA]
    couplings = {name: truth[name] for name in ("xi0", "u", "kappa")}
    entries = dict(Medium.of(diagonal[:3], diagonal[3:6], **couplings).entries)
    if "mu_xy" in truth:
        entries |= {(3, 4): truth["mu_xy"], (4, 3): -truth["mu_xy"]}
    if "eps_xz" in truth:
        entries |= {(0, 2): truth["eps_xz"], (2, 0): truth["eps_xz"]}
    return Medium(entries)


def _slab(f, thickness, eps, mu=None, entries=1):
    s = airy(f, thickness, eps, 1 if mu is None else mu) * entries
    truth = _truth(eps, 1 if mu is None else mu)
    return Sample("dielectric" if mu is None else "isotropic", f, thickness, truth, [(s, {})])


def plastic(random, points):
    f, eps = _band(random, points), random.uniform(2, 7) * (1 - 1j * _between(random, 3e-4, 0.03))
    return _slab(f, _thickness(random, f, eps.real**0.5, 0.05, 4), eps)


def ceramic(random, points, entries=1, most=2):
    f, eps = (
        _band(random, points),
        _between(random, 9, 100) * (1 - 1j * _between(random, 1e-4, 0.01)),
    )
    return _slab(f, _thickness(random, f, eps.real**0.5, 0.05, most), eps, entries=entries)


def ceramic_t(random, points):
    return ceramic(random, points, ACROSS, 0.7)


def wet(random, points):
    f, water = _band(random, points, BANDS[:5]), random.uniform(3, 70)
    eps = random.uniform(2, 5) + water * _debye(f, random.uniform(9e9, 20e9))
    eps = eps - 1j * random.uniform(0, 2) * 18e9 / f * water / 70
    return _slab(f, _thickness(random, f, np.median(abs(eps)) ** 0.5, 0.05, 0.8), eps)


def ferrite(random, points):
    f = _band(random, points, WIDE_BANDS)
    mu = 1 + _between(random, 2, 30) * _debye(f, _between(random, 0.3e9, 2e9))
    return _slab(f, random.uniform(1e-3, 5e-3), random.uniform(6, 14) * (1 - 0.02j), mu)


def iron(random, points):
    f = _band(random, points, BANDS[:5])
    eps = random.uniform(6, 22) + random.uniform(0, 3) * _debye(f, 15e9)
    mu = 1 + random.uniform(0.7, 4) * _debye(f, random.uniform(2e9, 8e9))
    return _slab(f, random.uniform(0.8e-3, 3e-3), eps, mu)


def conductive(random, points):
    f, thickness = _band(random, points), _between(random, 0.05e-3, 1e-3)
    siemens = 1 / (_between(random, 20, 1500) * thickness)  # per metre
    return _slab(f, thickness, random.uniform(2, 10) - 1j * siemens * 17.975e9 / f)


def foam(random, points):
    f, eps = _band(random, points), random.uniform(1.03, 1.4) - 1j * _between(random, 1e-4, 0.1)
    return _slab(f, _thickness(random, f, 1, 0.2, 4), eps)


def film(random, points):
    f = _band(random, points, BANDS[3:])
    return _slab(f, _between(random, 25e-6, 250e-6), random.uniform(2, 4) * (1 - 0.01j))


def honeycomb(random, points):
    f, theta = _band(random, points), float(random.choice([30, 45, 60]))
    eps_t = random.uniform(1.05, 1.6) - 1j * _between(random, 0.002, 0.2)
    eps_z, thickness = 1 + (eps_t - 1) * random.uniform(1.3, 2), _thickness(random, f, 1, 0.3, 2)
    medium = Medium.of([eps_t, eps_t, eps_z])
    sweeps = [
        (slab_s(medium, thickness, Incidence.at(f, angle))[:, p::2, p::2] * ACROSS, keys)
        for angle, p in ((0, 0), (theta, 0), (theta, 1))
        for keys in [{"theta": angle, "polarization": ("TE", "TM")[p]}]
    ]
    return Sample("uniaxial-dielectric", f, thickness, _truth([eps_t, eps_t, eps_z]), sweeps)


def on_metal(random, points):
    f, eps = _band(random, points), random.uniform(2, 15) * (1 - 1j * _between(random, 0.01, 0.4))
    thickness = _thickness(random, f, eps.real**0.5, 0.1, 0.6)
    sweeps = [(layered(f, [(thickness, eps, 1)], on_metal=True), {})]
    return Sample("dielectric", f, thickness, _truth(eps), sweeps, {"stack": {"backing": "metal"}})


def wire(random, points):
    f = _band(random, points, WIDE_BANDS)
    eps = _drude(random, f, _line(random, f)[0]) + random.uniform(0, 1.5)
    return _slab(f, _thickness(random, f, 1, 0.1, 0.8), eps)


def near_zero(random, points):
    f = _band(random, points, WIDE_BANDS)
    eps, mu = _drude(random, f, _line(random, f)[0]), random.uniform(1, 1.5) - 0.01j
    return _slab(f, _thickness(random, f, 1, 0.1, 1), eps, mu)


def _wires_and_rings(random, f, widths=(0.02, 0.1)):
    f0, width = _line(random, f, widths)
    eps = _drude(random, f, f0 * random.uniform(1.2, 1.8))
    return eps, 1 + random.uniform(0.15, 0.6) * lorentz(f, f0, width)


def negative_index(random, points):
    f = _band(random, points, WIDE_BANDS)
    return _slab(f, _thickness(random, f, 1, 0.06, 0.5), *_wires_and_rings(random, f))


def lorentz_drude(random, points):
    f = _band(random, points, WIDE_BANDS)
    eps, mu = (
        random.uniform(1, high) + random.uniform(0.1, 0.8) * lorentz(f, *_line(random, f))
        for high in (4, 1.2)
    )
    if random.random() < 0.5:
        eps = _drude(random, f, _line(random, f)[0] * random.uniform(0.5, 1.5))
    return _slab(f, _thickness(random, f, 1, 0.1, 0.7), eps, mu)


def _coupled(random, f, widths):
    """An ε, a μ and a coupling that share one line, and are passive together."""
    f0, width = _line(random, f, widths)
    line, electric, magnetic = lorentz(f, f0, width), *random.uniform(0.1, 0.5, 2)
    strength = np.sqrt(electric * magnetic) * random.uniform(0.3, 0.95) * random.choice([-1, 1])
    eps = random.uniform(1, 3.5) + electric * line * (f0 / f) ** 2
    return eps, 1 + magnetic * line, strength * line * f0 / f


def chiral(random, points):
    f = _band(random, points, WIDE_BANDS)
    (eps, mu, kappa), thickness = (
        _coupled(random, f, (0.03, 0.1)),
        _thickness(random, f, 1, 0.06, 0.5),
    )
    s = slab_s(Medium.of(eps, mu, kappa=kappa), thickness, Incidence.at(f))
    return Sample("chiral", f, thickness, _truth(eps, mu, kappa=kappa), [(s, {})])


def asymmetric_cell(random, points):
    f = _band(random, points, WIDE_BANDS)
    (eps, mu, u), thickness = _coupled(random, f, (0.01, 0.1)), _thickness(random, f, 1, 0.04, 0.2)
    s = slab_s(Medium.of(eps, mu, u=u), thickness, Incidence.at(f))[:, ::2, ::2]
    return Sample("asymmetric", f, thickness, _truth(eps, mu, u=u), [(s, {})])


def microstrip_cell(random, points):
    """A thin cell with a line 1 to 2 % wide, between two lengths of 50 Ω microstrip."""
    f, eps_line = _band(random, points, WIDE_BANDS[2:]), random.uniform(1.8, 3.5)
    (eps, mu, u), thickness = (
        _coupled(random, f, (0.01, 0.02)),
        _thickness(random, f, 1, 0.04, 0.15),
    )
    eps, index = eps + eps_line - 1, eps_line**0.5
    medium = Medium.of(eps / index, mu * index, u=u)  # its impedance over the loaded line's
    s = slab_s(medium, thickness, Incidence.at(f))[:, ::2, ::2]
    keys = {"fixture": {"microstrip": {"air_impedance": 50 * float(index), "impedance": 50}}}
    return Sample("asymmetric", f, thickness, _truth(eps, mu, u=u), [(s, {})], keys)


def turned_omega(random, points):
    f = _band(random, points, WIDE_BANDS[3:4])
    eps_z, mu_y, xi0 = _coupled(random, f, (0.05, 0.1))
    eps, mu = (
        [random.uniform(1.8, 3) - 0.01j, random.uniform(1.1, 1.6) - 0.01j, eps_z],
        [1, mu_y, 1],
    )
    thickness, turn = _thickness(random, f, 1, 0.08, 0.25), random.choice([90, 25, -35, 60])
    sweeps = [
        (slab_s(Medium.of(eps, mu, xi0), thickness, Incidence.at(f, theta, phi - turn)), keys)
        for theta, phi in ((0, 0), (40, 0), (40, 90))
        for keys in [{"theta": theta, "phi": phi}]
    ]
    return Sample("omega", f, thickness, _truth(eps, mu, xi0=xi0), sweeps, turn=turn)


def biased_ferrite(random, points):
    """Saturated along z: constant, or by Polder's tensor with its line below the band."""
    f, thickness = _band(random, points, BANDS[1:4]), round(random.uniform(1e-3, 10e-3), 6)
    eps = random.uniform(10, 16) * (1 - 1j * _between(random, 2e-4, 2e-3))
    mu, mu_xy = random.uniform(0.7, 1), 1j * random.uniform(0.05, 0.5)
    if random.random() < 0.5:
        line = random.uniform(0.5e9, 2.5e9) + 1j * f * _between(random, 0.002, 0.03)
        strength = random.uniform(1e9, 5e9) / (line**2 - f**2)
        mu, mu_xy = 1 + line * strength, 1j * f * strength
    truth = _truth(eps, [mu, mu, 1], mu_xy=mu_xy * random.choice([-1, 1]))
    sweeps = [
        (slab_s(medium_of(truth), thickness, Incidence.at(f, theta)), {"theta": theta})
        for theta in (0, 30)[: random.integers(1, 3)]
    ]
    return Sample("gyrotropic", f, thickness, truth, sweeps)


def tilted(random, points):
    """A uniaxial dielectric whose optic axis leans from z toward x."""
    f, across = _band(random, points), random.uniform(2, 10) * (1 - 0.003j)
    more, lean = across * random.uniform(-0.3, 0.4), np.radians(random.uniform(15, 75))
    x, z = np.sin(lean), np.cos(lean)
    truth = _truth([across + more * x**2, across, across + more * z**2], eps_xz=more * x * z)
    thickness = _thickness(random, f, across.real**0.5, 0.1, 4)
    sweeps = [
        (slab_s(medium_of(truth), thickness, Incidence.at(f, theta)), {"theta": theta})
        for theta in (0, 45)
    ]
    return Sample("tilted-uniaxial", f, thickness, truth, sweeps)


ORDINARY = (
    plastic,
    ceramic,
    ceramic_t,
    wet,
    ferrite,
    iron,
    conductive,
    foam,
    film,
    honeycomb,
    on_metal,
    wire,
)
RESONANT = (near_zero, negative_index, lorentz_drude, chiral, asymmetric_cell, microstrip_cell)
NAMED_ONLY = (biased_ferrite, tilted)  # their models are never chosen unasked
FAMILIES = {each.__name__: each for each in (*ORDINARY, *RESONANT, turned_omega, *NAMED_ONLY)}
