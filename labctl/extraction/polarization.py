"""What a sample does to a wave's polarization, with the deviations of each figure.

A wave is [frequency, 2], and a transmission [frequency, 2, 2], both in TE and TM. Each `sd` is
laid out alike, and is that of each real and each imaginary part.
"""

import numpy as np

from labctl.arrays import Complex, Mask, Real

# Both are in standard deviations. Noise alone passes the first at 3 points in 10,000, and the
# second makes a bound hold at 99.9 % of the points or more.
ABOVE_FLOOR, BOUND_MARGIN = 4, 3
DB_PER_NEPER = 20 / np.log(10)
# Its columns are the right- and left-handed waves along +z, by the IEEE's sense, in TE and TM.
FORWARD = np.array([[-1j, 1j], [1, 1]]) / np.sqrt(2)


def power(size: Real, sd: Real) -> tuple[Real, Real]:
    """Return the power of the waves [frequency, wave], and its deviation."""
    return np.sum(size**2, axis=1), 2 * np.sqrt(np.sum((size**2 + sd**2) * sd**2, axis=1))


def axial_ratio(wave: Complex, sd: Real, floor: Real) -> tuple[Real, Real, Mask]:
    """Return the axial ratio in dB of a wave [frequency, 2], from its two circular parts.

    It is a lower bound where the minor axis is in the floor, and NaN where the whole wave is.
    """
    parts = wave @ FORWARD.conj()
    right, left = abs(parts).T
    major, minor, level = right + left, abs(right - left), np.linalg.norm(floor, axis=1)
    is_lost = np.all(abs(wave) < ABOVE_FLOOR * floor, axis=1)
    # The slopes of each part's magnitude, [frequency, part, component of the wave].
    slopes = np.exp(-1j * np.angle(parts))[:, :, None] * FORWARD.conj().T
    of_major = slopes[:, 0] + slopes[:, 1]
    of_minor = (slopes[:, 0] - slopes[:, 1]) * np.where(right < left, -1, 1)[:, None]
    is_bound = (minor < ABOVE_FLOOR * level) & ~is_lost
    minor = np.where(is_lost, np.nan, np.minimum(minor + BOUND_MARGIN * level * is_bound, major))
    spread = np.linalg.norm(abs(of_major / major[:, None] - of_minor / minor[:, None]) * sd, axis=1)
    return DB_PER_NEPER * np.log(major / minor), DB_PER_NEPER * spread, is_bound


def rotation(wave: Complex, sd: Real, floor: Real, arriving: int) -> tuple[Real, Real]:
    """Return the degrees by which the major axis has turned, from TM toward TE.

    `arriving` is 0 for TE and 1 for TM. A circular or a lost wave has no axis, and gives NaN.
    """
    parts = wave[:, 1:] + np.array([1j, -1j]) * wave[:, :1]
    has_axis = np.all(abs(parts) > ABOVE_FLOOR * np.linalg.norm(floor, axis=1)[:, None], axis=1)
    first, second = np.where(has_axis, parts.T, np.nan)
    twice = np.angle(first * second.conj() * (1 if arriving else -1), deg=True)
    spread = np.hypot(
        abs(1 / first + 1 / second) * sd[:, 0], abs(1 / first - 1 / second) * sd[:, 1]
    )
    return twice / 2, np.degrees(spread) / 2


def conversion(size: Real, sd: Real, floor: Real, arriving: int) -> tuple[Real, Real]:
    """Return the cross-polarized share of a wave's power, which is NaN where the wave is lost."""
    (kept, kept_sd), (crossed, crossed_sd) = (
        power(size[:, [i]], sd[:, [i]]) for i in (arriving, 1 - arriving)
    )
    whole = np.where(np.all(size < ABOVE_FLOOR * floor, axis=1), np.nan, kept + crossed)
    return crossed / whole, np.hypot(kept * crossed_sd, crossed * kept_sd) / whole**2


def circular_dichroism(t: Complex, sd: Real) -> tuple[Real, Real]:
    """Return the power that passes of a right-handed wave along +z, less that of a left-handed."""
    value = 2 * np.sum(t[:, :, 0] * t[:, :, 1].conj(), axis=1).imag
    return value, 2 * np.sqrt(np.sum(abs(t[:, :, ::-1]) ** 2 * sd**2, axis=(1, 2)))


def asymmetric_transmission(size: Real, sd: Real) -> tuple[Real, Real]:
    """Return the power that passes from TE into TM, less that from TM into TE."""
    (there, there_sd), (back, back_sd) = (
        power(size[:, [1 - i], i], sd[:, [1 - i], i]) for i in (0, 1)
    )
    return there - back, np.hypot(there_sd, back_sd)
