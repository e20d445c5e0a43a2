"""Renormalisation of S from another reference impedance to the empty fixture's own wave."""

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.data.schemas.fixtures import Fixture
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE

_COAX_OHM = 50.0


def line_impedance(fixture: Fixture, stated: float | None) -> float:
    """Return the empty fixture's impedance in ohms, at normal incidence and far above cut-off."""
    usual = _COAX_OHM if fixture.coax else FREE_SPACE_IMPEDANCE
    return stated or (fixture.microstrip.impedance if fixture.microstrip else usual)


def wave_impedance(
    fixture: Fixture, line: float | None, frequency_hz: Real, theta: float, is_tm: Mask
) -> Real:
    """Return the empty fixture's impedance in ohms, as [frequency, port].

    `line` replaces the impedance at normal incidence and far above cut-off. `theta` is in degrees.
    """
    cosine = np.cos(np.radians(theta)) * np.sqrt(1 - (fixture.cutoff_hz / frequency_hz) ** 2)
    return np.asarray(line_impedance(fixture, line) * cosine[:, None] ** np.where(is_tm, 1, -1))


def renormalised(s: Complex, old: float, new: Real) -> Complex:
    """Return `s[frequency, port, port]` referred to `new[frequency, port]` in place of `old` ohms.

    With Γ = (new − old)/(new + old) and t = √(1 − Γ²) at each port, the new waves are
    a′ = (a − Γb)/t and b′ = (b − Γa)/t, so S′ = t⁻¹·(S − Γ)·(I − ΓS)⁻¹·t.
    """
    gamma = ((new - old) / (new + old))[:, :, None]
    t, identity = np.sqrt(1 - gamma**2), np.eye(s.shape[-1])
    return np.asarray((s - gamma * identity) @ np.linalg.inv(identity - gamma * s) / t * t.mT)


def completed(s: Complex, measured: Mask) -> tuple[Complex, Mask]:
    """Fill in what reciprocity and mirror symmetry give, and return S with its new mask."""
    half = len(measured) // 2
    s = np.where(measured, s, 0)
    s, measured = np.where(measured, s, s.mT), measured | measured.T
    mirrored = np.roll(s, half, axis=(1, 2))
    return np.where(measured, s, mirrored), measured | np.roll(measured, half, axis=(0, 1))
