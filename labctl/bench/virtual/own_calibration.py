"""The calibration that the simulated analyser's user has made on a real bench.

It is a thru-reflect-match calibration of each polarization. Like any other, it takes each side
of the holder for a two-port, and leaves whatever is not one.
"""

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.network import swap_sides, without_front


class OwnCalibration:
    """The error terms, from S[frequency, 4, 4] of the empty holder, an absorber and a plate.

    `plate_phase[frequency]` is k0 times the plate's thickness. The planes lie on its front face.
    """

    def __init__(self, empty: Complex, match: Complex, plate: Complex, plate_phase: Real) -> None:
        self._directivity = match * np.eye(4)
        self._source_match = np.linalg.inv(empty - self._directivity) * np.eye(4)
        passed = np.diagonal(self._matched(empty)[:, 2:, :2], axis1=1, axis2=2)
        reflected = np.diagonal(self._matched(plate), axis1=1, axis2=2)
        ratio = np.sqrt(reflected[:, :2] / reflected[:, 2:] * np.exp(2j * plate_phase)[:, None])
        both_ways = np.hstack([passed * ratio, passed / ratio])
        # The four ports are nearly alike, so their roots are taken against the first.
        roots = np.sqrt(both_ways / both_ways[:, :1])
        self._tracking = both_ways[:, :1, None] * roots[:, :, None] * roots[:, None]

    def corrected(self, s: Complex) -> Complex:
        return np.asarray(self._matched(s) / self._tracking)

    def _matched(self, s: Complex) -> Complex:
        s = s - self._directivity
        return np.asarray(np.linalg.solve(np.eye(4) - s @ self._source_match, s))


def without_horns(s: Complex, fixed: Complex, arm: Complex) -> Complex:
    """Take each horn's four-port off its side of S."""
    return swap_sides(without_front(swap_sides(without_front(s, fixed)), arm))
