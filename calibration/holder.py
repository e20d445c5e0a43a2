"""The sweep of an empty holder gives that holder's true length, and a guide's true width."""

import numpy as np

from calibration.ports import Complex, Real, forward_block, reverse_block
from calibration.thresholds import MAX_EMPTY_PHASE, MIN_EMPTY_TRANSMISSION

_WIDTHS, _ROUNDS = 21, 6  # trials of a guide's width, in a range that shrinks tenfold each round
# The stated width stands unless its error of phase is this many times the best one's, and more than
# the radians that a calibration leaves.
_REFUTED, _LEAST_PHASE = 3.0, 0.005
_MOST_LEFT = 0.05  # of the transmission; a sample in the guide can mimic a width, but leaves more


def holder_length(s: Complex, kz: Real, stated: float) -> tuple[float, float] | None:
    """Return the length in metres, and the deviation of the transmission that it leaves.

    `s` is calibrated, and `kz` is in rad/m. The result is None if `s` is not an empty fixture.
    """
    length, left = _as_a_delay(s, kz, stated)
    is_straight = np.sqrt(np.mean(np.angle(left) ** 2)) < MAX_EMPTY_PHASE
    if not (is_straight and np.median(abs(left)) > MIN_EMPTY_TRANSMISSION):
        return None
    return length, float(np.sqrt(np.mean(abs(left - 1) ** 2) / 2))


def guide_width(s: Complex, k0: Real, stated: float, within: float, length: float) -> float | None:
    """Return the broad wall in metres of an empty guide, if its phase refutes the stated one.

    It is sought `within` that share of the stated one. `k0` is in rad/m, and `length` is rough.
    """

    def kz(width: float) -> Real:
        return np.asarray(np.sqrt(np.maximum(k0**2 - (np.pi / width) ** 2, 0)))

    def error(width: float) -> float:
        phase = np.unwrap(np.angle(_as_a_delay(s, kz(width), length)[1]))
        return float(np.sqrt(np.mean(phase**2)))

    width, span = stated, within * stated
    for _ in range(_ROUNDS):
        width, span = float(min(width + np.linspace(-span, span, _WIDTHS), key=error)), span / 10
    is_refuted = error(stated) > max(_REFUTED * error(width), _LEAST_PHASE)
    found = holder_length(s, kz(width), length)
    is_empty = found is not None and found[1] < _MOST_LEFT
    return width if is_refuted and is_empty and abs(width / stated - 1) < within else None


def _as_a_delay(s: Complex, kz: Real, stated: float) -> tuple[float, Complex]:
    """Return the length that fits the transmission's phase, and the transmission without it."""
    both = [block(s)[:, 0, 0] for block in (forward_block, reverse_block)]
    beyond = np.mean([t for t in both if t.any()] or both, axis=0) * np.exp(1j * kz * stated)
    phase = -np.unwrap(np.angle(beyond))
    if len(kz) > 2:  # the slope gives the whole turns
        phase -= 2 * np.pi * np.round(np.polyfit(kz, phase, 1)[1] / (2 * np.pi))
    surplus = float(phase @ kz / (kz @ kz))
    return stated + surplus, beyond * np.exp(1j * kz * surplus)
