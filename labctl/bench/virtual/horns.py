"""A dual-polarized horn on its two cables, as a four-port.

Ports 0 and 1 face the analyser, and 2 and 3 are the TE and TM waves at the aperture.
"""

from functools import reduce

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.network import cascade

HORN_DISTANCE = 0.6  # m, from each aperture to the reference plane
BEAM_EFFICIENCY = 0.93  # in amplitude, over each of those paths
_CABLE_DELAY = (5e-9, 6.5e-9)  # s; the range that each cable is drawn from
_CABLE_GAIN = (0.65, 0.9)
_CONNECTOR_MISMATCH = 0.03
_HORN_DELAY = 0.6e-9  # s, from feed to aperture
_FLARE_DELAY = (0.5e-9, 0.75e-9)  # s; the range that a real horn's is drawn from
_HORN_MISMATCH = 0.1  # −20 dB
_POLARIZATION_LEAKAGE = 0.032  # −30 dB
_LEFT_BY_CALIBRATION = 0.03  # of the horn's mismatch, which makes −50 dB


class Horn:
    """A horn, whose imperfections are drawn once, from the bench's seed."""

    def __init__(self, random: np.random.Generator) -> None:
        def phases(*shape: int) -> Complex:
            return np.asarray(np.exp(2j * np.pi * random.random(shape)))

        self._cable_delay = random.uniform(*_CABLE_DELAY, 2)
        self._cable_gain = random.uniform(*_CABLE_GAIN, 2) * phases(2)
        self._connector = _CONNECTOR_MISMATCH * phases(2, 2)
        self._mixing = np.eye(2) + _POLARIZATION_LEAKAGE * phases(2, 2) * (1 - np.eye(2))
        # The aperture reflects the two polarizations a little differently, and mixes them.
        own = np.diag(1 + 0.15 * phases(2)) + _POLARIZATION_LEAKAGE * phases() * (1 - np.eye(2))
        self._aperture = _HORN_MISMATCH * phases() * own
        self._delay, self._throat = _HORN_DELAY, 0j

    def make_real(self, random: np.random.Generator, ringing: float, scale: float) -> None:
        """Size the horn for its band, and let its throat send the aperture's reflection back.

        `ringing` is the tail that follows a reflection, which passes the horn twice.
        """
        self._cable_delay *= scale
        self._delay = scale * random.uniform(*_FLARE_DELAY)
        self._throat = ringing / (2 * _HORN_MISMATCH) * np.exp(2j * np.pi * random.random())

    def residual(self, frequency_hz: Real) -> Complex:
        """Give S[frequency, 4, 4] of what an analyser's own calibration leaves of the horn."""
        left = np.broadcast_to(_LEFT_BY_CALIBRATION * self._aperture, (len(frequency_hz), 2, 2))
        return reciprocal(-left.conj(), np.eye(2, dtype=complex), left)

    def s(self, frequency_hz: Real) -> Complex:
        """Give S[frequency, 4, 4] of the connectors, the cables and the horn."""

        def delayed(delay: Real | float) -> Complex:
            return np.asarray(np.exp(-2j * np.pi * frequency_hz[:, None, None] * delay) * np.eye(2))

        none = np.zeros((2, 2), complex)
        whole = np.eye(2, dtype=complex)
        passed = np.sqrt(1 - _HORN_MISMATCH**2) * whole
        throat = self._throat * whole
        parts = [
            reciprocal(np.diag(self._connector[0]), whole, np.diag(self._connector[1])),
            reciprocal(none, self._cable_gain * delayed(self._cable_delay), none),
            reciprocal(-throat.conj(), np.sqrt(1 - abs(self._throat) ** 2) * whole, throat),
            reciprocal(none, delayed(self._delay) @ self._mixing, none),
            reciprocal(-self._aperture.conj(), passed, self._aperture),
        ]
        return reduce(cascade, parts)


def reciprocal(front: Complex, forward: Complex, back: Complex) -> Complex:
    """Build a reciprocal four-port from its two reflections and its forward transmission."""
    front, forward, back = np.broadcast_arrays(front, forward, back)
    return np.block([[front, forward.swapaxes(-1, -2)], [forward, back]])
