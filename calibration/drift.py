"""Repeated sweeps of a reference show how far the bench drifts, and how much its cables flex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from calibration.error_model import CalibrationError
from calibration.ports import Complex, Real, transmissions
from calibration.smoothing import without_noise
from calibration.thresholds import MAX_FLEX_WIDENING, MAX_STATED_FLEX_EXCESS, SHARED_FLEX


@dataclass(frozen=True)
class Repeat:
    """A further sweep of the thru or of the plate, [frequency, port, port]."""

    sweep: Complex
    is_plate: bool = False
    arm_moved: bool = False  # since the first sweep, so that its cable has been bent


def transmission_change(first: Complex, again: Complex) -> Real:
    """Return the relative change, [frequency], of the worst transmission between two raw sweeps."""
    before, after = transmissions(first), transmissions(again)
    measured = before.any(axis=0) & after.any(axis=0)
    if not measured.any():
        raise CalibrationError("a repeat of the reference holds no transmission; export its S21")
    return np.asarray(abs(without_noise(after[:, measured] / before[:, measured] - 1)).max(axis=1))


@dataclass(frozen=True)
class Drift:
    """Relative changes of a transmission, [frequency]."""

    largest: Real  # that any repeat showed
    flex: Real | None  # the standard deviation that comes with each move of the arm

    @classmethod
    def of(cls, changes: Sequence[tuple[Real, bool]], stated_flex: float = 0.0) -> "Drift | None":
        """Combine the size of each repeat's change, given with whether the arm had moved.

        Drift grows with time, and the sample was swept at some time in between, so the largest
        change bounds it. Flex is drawn anew at each move, and a few draws give only a rough rms,
        which is widened as Student's t widens a 95 % interval. So `stated_flex`, in radians, is
        preferred unless the repeats plainly show more.
        """
        if not changes:
            return None
        largest = np.max([size for size, _ in changes], axis=0)
        if not (bent := [size for size, arm_moved in changes if arm_moved]):
            return cls(largest, None)
        rms = np.sqrt(np.mean(np.square(bent), axis=0))
        if np.median(rms) < MAX_STATED_FLEX_EXCESS * stated_flex:
            return cls(largest, np.full(len(rms), SHARED_FLEX * stated_flex))
        widening = min(scipy.special.stdtrit(len(bent), 0.975) / 1.96, MAX_FLEX_WIDENING)
        return cls(largest, widening * rms)

    def errors(self, lever: Real) -> dict[str, Real]:
        """Return the deviations of an S whose size, [frequency, n, n], is `lever`."""
        parts = {"drift": self.largest}
        if self.flex is not None:  # which the largest change holds too
            drift = np.sqrt(np.maximum(self.largest**2 - self.flex**2, 0))
            parts = {"drift": drift, "flex": self.flex}
        return {source: part[:, None, None] * lever for source, part in parts.items()}
