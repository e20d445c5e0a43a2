"""The other programs, each given its quickest way and with its input worked out beforehand."""

import time
import timeit
from functools import cache, partial

import elli
import numpy as np
from pystratify.planar import coh_tmm_wavelength_sweep

from benchmarks.speed.timing import Work
from tests.support import C, lorentz

THICKNESS = 6e-3


def turned_tensor(f: np.ndarray, phi: float, eps_y: float) -> np.ndarray:
    """Return the biaxial slab's ε in the plane of incidence, with the others' exp(−iωt)."""
    tensor = np.zeros((len(f), 3, 3), complex)
    tensor[:, 0, 0], tensor[:, 1, 1] = 2.1 - 0.02j, eps_y
    tensor[:, 2, 2] = 1.7 + 0.15 * lorentz(f, 10e9, 0.6e9)
    cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return (turn @ tensor @ turn.T).conj()


def _elli_pass(propagator: type, f: np.ndarray, theta: float, phi: float, eps_y: float) -> Work:
    tensor = turned_tensor(f, phi, eps_y)

    class Slab(elli.Material):
        def get_tensor(self, lbda):
            return tensor

    structure = elli.Structure(elli.AIR, [elli.Layer(Slab(), THICKNESS * 1e9)], elli.AIR)
    return partial(
        structure.evaluate, C / f * 1e9, theta, solver=elli.Solver4x4, propagator=propagator()
    )


@cache
def _faster_propagator(band: tuple[float, float, int], theta: float, phi: float) -> type:
    def seconds(propagator: type) -> float:
        work = _elli_pass(propagator, np.linspace(*band), theta, phi, 3.4)
        return min(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))

    return min((elli.PropagatorExpm, elli.PropagatorEig), key=seconds)


def by_elli(f: np.ndarray, theta: float, phi: float, eps_y: float = 3.4) -> Work:
    return _elli_pass(_faster_propagator((f[0], f[-1], len(f)), theta, phi), f, theta, phi, eps_y)


def by_pystratify(f: np.ndarray, theta: float, eps: np.ndarray, thicknesses: np.ndarray) -> Work:
    """Return the work of both polarizations, for a wave from the front only."""
    indices, depths = [1, *np.sqrt(eps.conj()), 1], [np.inf, *thicknesses, np.inf]
    given = indices, depths, np.radians(theta), C / f
    return lambda: [coh_tmm_wavelength_sweep(each, *given, False) for each in "sp"]
