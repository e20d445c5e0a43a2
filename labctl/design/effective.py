"""The biaxial medium that stands for artificial dielectric layers."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.data.schemas.adl import Adl
from labctl.extraction.branch.modes import Mode
from labctl.extraction.branch.starts import Starts
from labctl.extraction.engine import extract_parameters
from labctl.extraction.models import MODELS, Model
from labctl.extraction.result import Result
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import TE, TM, Incidence, wavenumber
from labctl.physics.stack import Part

_THETA = 40.0
POSES = ((0.0, 0.0), (_THETA, 0.0), (_THETA, 90.0))
# The S is exact. With a good bench's noise, the flags are those that a measurement would raise.
NOISE = 1e-3
_PHASE_STEP = 0.5  # radians through the slab, between neighbouring frequencies
_MIN_POINTS, _MAX_POINTS = 12, 1000
_MAX_RISE = 1.5


def as_slab(adl: Adl) -> Adl:
    """Return the layers with half a spacing of host on each face, unless they have margins."""
    if any(adl.margin):
        return adl
    return adl.model_copy(update={"margin": (adl.spacing[0] / 2, adl.spacing[-1] / 2)})


def rising_to(slab: Adl, frequency_hz: float) -> Real:
    """Return frequencies from where the slab is thin, in steps too short to lose the branch."""
    index = math.sqrt(abs(slab.patches.static_permittivity).max())
    phase = float(wavenumber(np.array(frequency_hz))) * index * slab.thickness
    points = min(max(math.ceil(phase / _PHASE_STEP), _MIN_POINTS), _MAX_POINTS)
    return np.linspace(frequency_hz / points, frequency_hz, points)


def effective_tensors(slab: Part, frequency_hz: Real) -> Result:
    """Extract the diagonals of ε and μ. The frequencies must rise from where the slab is thin."""
    whole, observations = np.ones((4, 4), bool), []
    for theta, phi in POSES:
        s = slab.s(Incidence.at(frequency_hz, theta, phi))
        observations.append(Observation(theta, phi, slab.thickness, s, whole, np.array(NOISE)))
    model = replace(MODELS["biaxial"], start=_on_first_branch)
    return extract_parameters(Observations(frequency_hz, tuple(observations)), model)


def _on_first_branch(_: Model, modes: Sequence[Mode]) -> list[Starts]:
    """Phase followed up from a thin slab has no unknown turns, so no other branch is offered.

    In thick stacks, spatial dispersion can make a wrong one fit better than the right one.
    """
    in_x_z = {(x.observation.theta, x.polarization): x for x in modes if x.observation.phi == 0}
    sin_squared = math.sin(math.radians(_THETA)) ** 2

    def values(turns: Index, points: Index) -> Complex:
        eps_y, eps_x, te, tm = (
            in_x_z[theta, p].index(turns, points) ** 2 for theta in (0, _THETA) for p in (TE, TM)
        )
        eps_z, mu_z = eps_x * sin_squared / (eps_x - tm), sin_squared / (eps_y - te)
        one = np.ones_like(eps_x)
        return np.stack([eps_x, eps_y, eps_z, one, one, mu_z], axis=-1)

    return [Starts(in_x_z[0, TE], values, likely_turns=np.zeros(1, np.intp))]


def in_plane(tensors: Result, point: int) -> Real:
    """Return the real parts of εx and εy at one frequency."""
    return np.array([tensors[name][point].real for name in ("eps_x", "eps_y")])


def is_near_stop_band(slab: Adl, tensors: Result, point: int) -> bool:
    """Return whether εx or εy is so far from its static value that the slab is hardly a medium."""
    rise = in_plane(tensors, point) / slab.patches.static_permittivity.real
    return not np.all((rise > 1 / _MAX_RISE) & (rise < _MAX_RISE))
