"""The coupling between two focused horns through the holder, from their modes and the geometry.

Each horn sends a spectrum of plane waves. Each wave is scattered by the plane-wave solver, and is
received as strongly as the other horn would send the wave that runs the other way. Nothing here is
shared with the beam correction of `labctl.physics`, so that each is a test of the other.

A horn with the axis n, the field e and the waist w has, in a direction k with c = k·n,

    F(k) = √c · exp(−(k0·w)²·(1 − c²)/4)        p(k) = e − (e·k)·(k + n)/(1 + c)

as its amplitude and polarization. If that wave leaves the holder along k′, horn a couples to b by

    S_ba = ∫ F_b(−k′) · F_a(k) · p_b(−k′)·S(k)·p_a(k) dΩ  /  ∫ F² dΩ
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.bench.virtual.axes import GRAZING, Aim, Stance, aims, port_fields, pose_of
from labctl.bench.virtual.holder import NOTHING, Contents
from labctl.physics.incidence import wavenumber
from labctl.physics.stack import Junction

# The trapezoidal rule on a hexagonal lattice of directions. Both lengths are in standard deviations
# of the spectrum's power, 1/(k0·w), and each leaves an error near 1e-5 in S.
_SPACING, _RADIUS = 1.45, 4.6
_BAND_RATIO = 1.6  # of the widest spectrum to the narrowest that share one lattice
_BAND_POINTS = 2000  # that share one lattice, which bounds the memory
_NEGLIGIBLE = 1e-9  # of a coupling
_RIM_POINTS = 32


def beam_s(
    contents: Contents,
    frequency_hz: Real,
    waist: Real,
    angles: tuple[float, float, float],
    travel: float = 0.0,
) -> Complex:
    """Give S[frequency, 4, 4] between the horns, with both planes on the turntable's axis.

    `waist[frequency]` is the 1/e radius of the field in metres. The angles are the true ones of the
    turntable, the roll and the arm, in degrees. The arm's horn stands `travel` metres further back.
    """
    modes = aims(contents, Stance(*angles, travel))
    spread = 1 / (wavenumber(frequency_hz) * waist)
    s = np.zeros((len(frequency_hz), 2, 2, 2, 2), complex)
    for points, (sender, mode) in product(_bands(spread), enumerate(modes)):
        blocks = _received(contents, mode, modes, frequency_hz[points], spread[points])
        for receiver, block in blocks:
            s[points, receiver, :, sender] += block
    return s.reshape(-1, 4, 4)


def spilled_power(diameter: float, waist: Real, theta: float) -> Real:
    """Give the share [frequency] of the beam's power that misses a disc turned by θ degrees."""
    around = np.linspace(0, np.pi, _RIM_POINTS, endpoint=False)[:, None]
    squeeze = max(np.cos(np.radians(theta)) ** 2, GRAZING)
    rim_squared = (diameter / 2) ** 2 / (np.cos(around) ** 2 / squeeze + np.sin(around) ** 2)
    return np.asarray(np.exp(-2 * rim_squared / waist**2).mean(axis=0))


def _amplitude(mode: Aim, directions: Real, k0: Real, spread: Real) -> Complex:
    """Give the wave [direction, frequency] that a horn sends, as it passes the origin."""
    cosine = (directions @ mode.axis)[:, None]
    amplitude = np.exp((cosine**2 - 1) / (4 * spread**2)) * (cosine > 0)
    if mode.setback:
        return np.asarray(amplitude * np.exp(-1j * k0 * mode.setback * cosine))
    return np.asarray(amplitude)


def _bands(spread: Real) -> Iterator[Index]:
    """Group the frequencies whose spectra are alike enough to share one lattice."""
    groups = np.floor(np.log(spread / spread.min()) / np.log(_BAND_RATIO))
    for group in np.unique(groups):
        points = np.flatnonzero(groups == group)
        yield from np.array_split(points, -(-len(points) // _BAND_POINTS))


def _lattice(mode: Aim, spread: Real) -> Real:
    """Give unit directions [direction, 3], evenly spaced in their cosines across the axis."""
    step, radius = _SPACING * spread.min(), min(_RADIUS * spread.max(), 1 - GRAZING)
    count = int(1.2 * radius / step) + 1
    i, j = np.mgrid[-count : count + 1, -count : count + 1].reshape(2, -1)
    across = step * np.stack([i * np.sqrt(0.75), j + i / 2], axis=1)
    across = across[np.hypot(*across.T) <= radius]
    along = np.sqrt(1 - (across**2).sum(axis=1, keepdims=True))
    return np.asarray(across @ mode.fields + along * mode.axis)


def _received(
    contents: Contents, mode: Aim, modes: list[Aim], frequency_hz: Real, spread: Real
) -> Iterator[tuple[int, Complex]]:
    """Yield each horn's number with a block [frequency, 2, 2] that it receives from `mode`."""
    k0, incoming = wavenumber(frequency_hz), _lattice(mode, spread)
    sent = _amplitude(mode, incoming, k0, spread)
    sent = sent / (abs(sent) ** 2).sum(axis=0)  # so that two facing horns couple fully
    side = mode.side
    if contents.parts != (NOTHING,):  # a wave past grazing never meets that face
        meets = incoming[:, 2] * (1 - 2 * side) > GRAZING
        incoming, sent = incoming[meets], sent[meets]
    faces = contents.front, -contents.front - contents.depth
    launched = port_fields(incoming) @ mode.polarizations(incoming).swapaxes(1, 2)

    scattered = None
    for (number, receiver), exit_side in product(enumerate(modes), (0, 1)):
        outgoing = incoming * [1, 1, -1 if exit_side == side else 1]
        if not (cosine := np.maximum(-outgoing @ receiver.axis, 0)).any():
            continue
        # The lattice is even in the sender's cosines; the root refers both modes to solid angle.
        weight = sent * _amplitude(receiver, -outgoing, k0, spread)
        weight *= np.sqrt(cosine / (incoming @ mode.axis))[:, None]
        if abs(weight).max() < _NEGLIGIBLE:
            continue
        if scattered is None:
            scattered = _scattered(contents, incoming, frequency_hz)[..., side, :]
        path = abs(incoming[:, 2:]) * (faces[side] + faces[exit_side])
        weight = weight * np.exp(-1j * k0 * path)
        caught = receiver.polarizations(-outgoing) @ port_fields(outgoing).swapaxes(1, 2)
        projection = np.einsum("nai,njb->nijab", caught, launched).reshape(-1, 4)
        waves = scattered[:, :, exit_side] * weight.T[:, :, None, None]
        yield number, (waves.reshape(len(k0), -1) @ projection).reshape(-1, 2, 2)


def _scattered(contents: Contents, incoming: Real, frequency_hz: Real) -> Complex:
    """Solve each plane wave, for S[frequency, direction, exit side, 2, lit side, 2]."""
    solve = contents.solver(frequency_hz)
    if all(isinstance(part, Junction) for part in contents.parts):  # alike from every direction
        return solve(0, 0).reshape(-1, 1, 2, 2, 2, 2)
    poses = np.transpose(pose_of(incoming)).tolist()
    s = np.stack([solve(theta, phi) for theta, phi in poses], axis=1)
    return s.reshape(len(frequency_hz), -1, 2, 2, 2, 2)
