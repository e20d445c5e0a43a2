"""The beam of two horns as a sum of plane waves, and the S that two horns measure through it.

The formulas are derived in docs/derivations.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from labctl.arrays import Complex, Index, Mask, Real
from labctl.physics.incidence import SPEED_OF_LIGHT, TE, TM, Incidence, cos_sin, wavenumber

# The points along each axis of the quadrature, by the beam's spread (see `_order`). Each limit
# keeps the error in S under 1e-3 for 25 mm of PTFE, and mostly near 1e-4.
_ORDERS = ((0.2, 3), (0.35, 5), (np.inf, 7))
_BATCH = 4096  # plane waves times frequencies that are solved at once; it suits the cache
_GRAZING = 1e-3  # the cosine below which a plane wave is taken to miss the sample


@dataclass(frozen=True)
class Beam:
    """The Gaussian beam of two like horns, whose waists lie `distance` apart.

    Lenses put both waists on the reference plane. Plain horns have theirs at the phase centres.
    """

    waist: float  # the 1/e field radius, in metres, or in wavelengths if `is_in_wavelengths`
    is_in_wavelengths: bool = False
    distance: float = 0.0  # m; the waist may then be zero, for a spherical wave
    turn: float = 0.0  # radians, by which the horns' own pattern turns the σ² of plain horns

    def radius(self, frequency_hz: Real) -> Real:
        """Return the 1/e field radius on the sample in metres, or zero if it is not known."""
        waist = self._waist(frequency_hz)
        if not (self.distance and self.waist):
            return waist
        return np.asarray(np.hypot(waist, self.distance / (wavenumber(frequency_hz) * waist)))

    def variance(self, frequency_hz: Real) -> Complex:
        """Return the σ² of each direction cosine between the horns. A distance makes it complex."""
        k0 = wavenumber(frequency_hz)
        inverse = (k0 * self._waist(frequency_hz)) ** 2 - 1j * k0 * self.distance
        return np.asarray(np.exp(1j * self.turn) / inverse)

    def spread(self, frequency_hz: Real) -> Real:
        """Return |σ|, which is 1/(k0·w) for a focused beam."""
        return np.asarray(np.sqrt(abs(self.variance(frequency_hz))))

    def spill(self, frequency_hz: Real, size: float, theta: float = 0.0) -> Real:
        """Return the share of the power that misses a disc `size` metres across, at θ degrees."""
        if not self.waist:
            return np.zeros(np.shape(frequency_hz))
        return np.exp(-((size * cos_sin(theta)[0] / self.radius(frequency_hz)) ** 2) / 2)

    def scaled(self, factor: float) -> "Beam":
        """Return the beam whose σ is this one's over `factor`."""
        return replace(self, waist=self.waist * factor, distance=self.distance * factor**2)

    def __str__(self) -> str:
        waist = f"{self.waist * 1e3:.4g} mm"
        if self.is_in_wavelengths:
            waist = f"{self.waist:.4g} wavelengths"
        if not self.distance:
            return waist
        apart = f"horns {self.distance * 1e3:.4g} mm apart"
        return f"{waist}, with the {apart}" if self.waist else f"plain {apart}"

    def _waist(self, frequency_hz: Real) -> Real:
        unit = SPEED_OF_LIGHT / frequency_hz if self.is_in_wavelengths else 1 + 0 * frequency_hz
        return self.waist * unit


def beam_s(
    s_of: Callable[[Incidence], Complex],
    beam: Beam | None,
    frequency_hz: Real,
    theta: float = 0.0,
    phi: float = 0.0,
    *,
    depth: float = 0.0,
    defocus: float = 0.0,
) -> Complex:
    """Return the calibrated S, [frequency, 4, 4], that the horns measure at the pose (θ, φ).

    `s_of` gives the S on the faces for the beam's plane waves, whose angles it gets as arrays
    [wave, frequency]. `depth` is the thickness of the whole stack, and `defocus` how far its front
    face lies behind the waists, both in metres. With no beam, the horns send one plane wave.
    """
    k0, (cos, sin) = wavenumber(frequency_hz), cos_sin(theta)
    spread = beam.spread(frequency_hz) if beam else np.zeros(len(k0))
    order = _order(spread, k0, cos, sin, depth, defocus) if beam else 1
    across, up, weights = _waves(beam, frequency_hz, order)

    def summed(waves: Index) -> tuple[Complex, Complex]:
        """Return those waves' weighted S, [side, polarization] twice, and their weight."""
        u, v = across[waves, None] * spread, up[waves, None] * spread  # [wave, frequency]
        c = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
        arrives = (c > 0) & (c * cos - u * sin > _GRAZING)
        if not arrives.all():
            u, v, c = u * arrives, v * arrives, np.where(arrives, c, 1)
        shares, sx = weights[waves] * arrives, u * cos + c * sin
        lead = k0 * (c * cos - u * sin - cos)  # over the kz of the beam's axis
        front = np.exp(-1j * defocus * lead) if defocus else np.ones(lead.shape)
        back = np.exp(1j * (defocus + depth) * lead)
        sides = np.array([front, back])
        factors = (shares * sides)[:, None] * sides

        is_in_plane, alpha = not up[waves].any(), np.arctan2(v, sx)
        wave = Incidence(k0, sx, phi)
        if not is_in_plane:
            wave = Incidence(k0, np.hypot(sx, v), phi + np.degrees(alpha))
        s = np.broadcast_to(s_of(wave), (*sx.shape, 4, 4))
        s = np.moveaxis(s, (2, 3), (0, 1)).reshape(2, 2, 2, 2, *sx.shape)
        if not is_in_plane:
            s = _turned(s, alpha - 2 * np.arctan2(v * sin, (1 + c) * (1 + cos) - u * sin))
        return np.einsum("apbqwf,abwf->apbqf", s, factors), shares.sum(axis=0)

    def total(chosen: Mask) -> tuple[Complex, Complex]:
        waves, count = np.flatnonzero(chosen), max(1, _BATCH // len(k0))
        parts = [summed(waves[first : first + count]) for first in range(0, len(waves), count)]
        return np.sum([x for x, _ in parts], axis=0), np.sum([x for _, x in parts], axis=0)

    s, weight = total(up == 0)
    if beam and (s[:, TE, :, TM].any() or s[:, TM, :, TE].any()):
        rest, more = total(up != 0)
        s, weight = s + rest, weight + more
    elif beam:
        # TE and TM stay apart in the plane of incidence only if that is a mirror plane. The waves
        # below it then repeat those above it, and their cross-polarized parts cancel.
        rest, more = total(up > 0)
        s, weight = s + 2 * rest * np.eye(2)[:, None, :, None], weight + 2 * more
    return np.moveaxis((s / weight).reshape(4, 4, -1), -1, 0)


def plate_factor(beam: Beam, frequency_hz: Real, thickness: float) -> Complex:
    """Return g, by which a calibration multiplies the front reflection and divides the back one.

    The calibration takes its plate, `thickness` metres thick, to reflect alike from both sides,
    but the plate's back face is out of focus.
    """
    across, up, weights = _waves(beam, frequency_hz, 3)
    off_axis = (across**2 + up**2)[:, None] * beam.spread(frequency_hz) ** 2
    lead = wavenumber(frequency_hz) * (np.sqrt(np.maximum(1 - off_axis, 0)) - 1)
    return np.asarray(np.sqrt(np.sum(weights * np.exp(2j * lead * thickness), axis=0)))


def _order(spread: Real, k0: Real, cos: float, sin: float, depth: float, defocus: float) -> int:
    """Choose the quadrature by how far the angle, the walk-off and the defocus vary in the beam."""
    path = 2 * k0 * (depth + abs(defocus))  # that of the back reflection
    widest = np.max(spread * np.maximum(1 / cos, path * np.maximum(abs(sin), 4 * spread) / 3))
    return next(order for limit, order in _ORDERS if not widest > limit)


def _waves(beam: Beam | None, frequency_hz: Real, order: int) -> tuple[Real, Real, Complex]:
    """Return the direction cosines of the sum over |σ|, and their weights [wave, frequency].

    The directions stay real where σ² is complex. The weights then give its first moments, which
    takes more points than a Gauss–Hermite sum does.
    """
    is_spreading = beam is not None and beam.distance > 0
    points, shares, moments = _nodes(order + 2 * is_spreading)
    across, up = (each.ravel() for each in np.indices((len(points), len(points))))
    kept = shares[across] * shares[up] > 1e-6
    across, up, weights = across[kept], up[kept], np.asarray(shares[:, None], complex)
    if beam and is_spreading:
        turn = np.sqrt(beam.variance(frequency_hz)) / beam.spread(frequency_hz)
        weights = moments @ turn ** np.arange(len(points))[:, None]
    both = weights[across] * weights[up]
    return points[across], points[up], both / both.sum(axis=0)


@lru_cache
def _nodes(order: int) -> tuple[Real, Real, Real]:
    """Return the Gauss–Hermite points of a unit normal distribution, and their weights.

    The last array, [point, k], holds the part of each weight that the k-th moment gives.
    """
    points, weights = hermegauss(order)
    points[order // 2], weights = 0, weights / weights.sum()
    powers = np.vander(points, increasing=True).T
    return points, weights, np.linalg.inv(powers) * (powers @ weights)


def _turned(s: Complex, psi: Real) -> Complex:
    """Return QᵀSQ for each 2×2 block of `s[side, polarization, side, polarization, ...]`."""
    # The difference of a block's diagonal and the sum of its other two entries turn by 2ψ.
    sine, lost = np.sin(2 * psi) / 2, np.sin(psi) ** 2
    difference, both = s[:, TE, :, TE] - s[:, TM, :, TM], s[:, TE, :, TM] + s[:, TM, :, TE]
    own, crossed = both * sine - difference * lost, both * lost + difference * sine
    s = s.copy()
    s[:, TE, :, TE] += own
    s[:, TM, :, TM] -= own
    s[:, TE, :, TM] -= crossed
    s[:, TM, :, TE] -= crossed
    return s
