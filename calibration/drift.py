"""Repeated sweeps of a reference show how far the bench drifts, and how much its cables flex."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from calibration.error_model import CalibrationError
from calibration.ports import Complex, Real, of_other_horn, transmissions
from calibration.smoothing import without_noise
from calibration.thresholds import (
    FEW_REPEATS,
    LEAST_FLEX,
    MAX_FLEX_WIDENING,
    MAX_STATED_FLEX_EXCESS,
)


@dataclass(frozen=True)
class Repeat:
    """A further sweep of the thru or of the plate, [frequency, port, port]."""

    sweep: Complex
    is_plate: bool = False
    arm_moved: bool = False  # since the first sweep, so that its cable has been bent


@dataclass(frozen=True)
class Change:
    """How one pass through the cables has changed from a reference's first sweep to a later one."""

    size: Real  # [frequency], relative, in the worst channel
    trend: Complex  # [frequency, polarization]: its logarithm, as a straight line over the band
    arm_moved: bool = False

    @classmethod
    def of(cls, ratios: Complex, passes: int = 1, arm_moved: bool = False) -> "Change":
        """Take `ratios[frequency, port]` of the later sweep to the first, over so many passes."""
        change: Complex = np.log(ratios) / complex(passes)
        line = np.vander(np.linspace(-1, 1, len(change)), min(2, len(change)))
        trend = line @ np.linalg.lstsq(line, change)[0]
        both_ways = trend.reshape(len(trend), min(2, trend.shape[1]), -1).mean(axis=1)
        return cls(abs(without_noise(change)).max(axis=1), both_ways, arm_moved)


def transmission_change(first: Complex, again: Complex) -> Change:
    """Return the change of the transmissions between two raw sweeps."""
    before, after = transmissions(first), transmissions(again)
    measured = np.asarray(before.any(axis=0) & after.any(axis=0))
    if not (measured | of_other_horn(measured)).all():
        raise CalibrationError("a repeat of the reference holds no transmission; export its S21")
    ratios = after / np.where(measured, before, 1)
    return Change.of(np.where(measured, ratios, of_other_horn(ratios)))


@dataclass(frozen=True)
class Drift:
    """The changes that the repeats of one reference show, in the order in which they are named."""

    changes: Sequence[Change]
    stated_flex: float = 0.0  # radians

    @property
    def largest(self) -> Real:
        """The largest relative change, [frequency]."""
        return np.asarray(np.max([each.size for each in self.changes], axis=0))

    @property
    def unwatched(self) -> Real:
        """The largest change that no repeat came between, where there are many; or else any."""
        if len(self.changes) <= FEW_REPEATS:
            return self.largest
        trends = np.array([each.trend for each in self.changes])
        return np.asarray(abs(np.diff(trends, axis=0, prepend=0)).max(axis=(0, 2)))

    def flex(self, times: Sequence[float] | None = None) -> float:
        """Return the standard deviation in radians that comes with each move of the arm.

        Flex is drawn anew at each move, and a few draws give only a rough rms, which is widened as
        Student's t widens a 95 % interval. So the stated flex is preferred unless the repeats
        plainly show more. With the `times` of `between`, a steady drift is told from it.
        """
        if not (bent := [i for i, each in enumerate(self.changes) if each.arm_moved]):
            return self.stated_flex
        squares, count = sum(np.mean(self.changes[i].size ** 2) for i in bent), len(bent)
        if times and count > 1 and (ages := np.subtract(times[1:], times[0])[bent]).any():
            trends = np.array([self.changes[i].trend for i in bent])
            steady = ages[:, None, None] * np.tensordot(ages, trends, 1) / (ages @ ages)
            squares, count = np.mean(abs(trends - steady) ** 2, axis=1).max(axis=1).sum(), count - 1
        if (rms := float(np.sqrt(squares / count))) < MAX_STATED_FLEX_EXCESS * self.stated_flex:
            return self.stated_flex
        widening = min(scipy.special.stdtrit(count, 0.975) / 1.96, MAX_FLEX_WIDENING)
        return max(rms * float(widening), LEAST_FLEX)

    def between(self, start: float, stop: float, times: Sequence[float]) -> Complex | None:
        """Return the logarithm of the change from one time to another, by interpolation.

        `times` are those of the first sweep and of each repeat. There is no answer outside them.
        """
        is_inside = min(times) <= min(start, stop) and max(start, stop) <= max(times)
        if not (is_inside and np.ptp(times)):
            return None
        order = np.argsort(times, kind="stable")
        knots, identity = np.asarray(times)[order], np.eye(len(times))[:, order]
        shares = [np.diff(np.interp([start, stop], knots, each))[0] for each in identity[1:]]
        return np.tensordot(shares, [each.trend for each in self.changes], 1)
