"""How far variants of a stack lie inside its limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Index, Real
from labctl.data.schemas.limit_lines import LimitLine, band_fault
from labctl.data.schemas.stack_file import StackFile
from labctl.errors import InputError
from labctl.extraction.bands import points_in
from labctl.extraction.response import KINDS
from labctl.prediction.predict import Prediction
from labctl.prediction.variants import Numbers, Variants


def margin_unit(limit: LimitLine) -> str:
    """Margins in these units count alike, so that 1 dB weighs as much as 1° or 1 %."""
    return KINDS[limit.kind].unit or "%"


@dataclass(frozen=True)
class Margins:
    """A stack's limits, each with the curves and the frequencies at which it holds."""

    variants: Variants
    limits: Sequence[tuple[LimitLine, Index, Index]]

    @classmethod
    def of(cls, stack: StackFile, prediction: Prediction) -> "Margins":
        """Raise `InputError` for a limit that the prediction cannot test."""
        f = prediction.frequency_hz
        if fault := band_fault(stack.limits, (), f[0], f[-1]):
            raise InputError(fault)
        for number, limit in enumerate(stack.limits, start=1):
            if fault := _fault(limit, prediction):
                raise InputError(f"limits[{number}]: {fault}")
        covered = [{id(x) for _, x in each.curves_in(prediction.response)} for each in stack.limits]
        sides = {each.side for each in stack.limits}
        wanted = [
            (pose, curve)
            for pose in prediction.response
            if any(each.applies_to(pose.theta, pose.phi) for each in stack.limits)
            for side in sorted(sides)
            for curve in pose.curves_from(side).values()
            if any(id(curve) in each for each in covered)
        ]
        bands = [points_in(f, each.start or f[0], each.stop or f[-1]) for each in stack.limits]
        points = np.unique(np.concatenate(bands))
        limits = [
            (limit, np.flatnonzero([id(x) in own for _, x in wanted]), points.searchsorted(band))
            for limit, own, band in zip(stack.limits, covered, bands, strict=True)
        ]
        return cls(Variants(stack.entries, f[points], wanted, prediction.beam), limits)

    def each(self, numbers: Numbers) -> Real:
        """Return every margin, [variant, margin]. It is negative where a limit is broken."""
        blocks = self.variants.figures(numbers)
        return np.concatenate([np.hstack(self._of(figures)) for figures in blocks])

    def worst(self, numbers: Numbers) -> Real:
        """Return each limit's smallest margin, [variant, limit]."""
        blocks = self.variants.figures(numbers)
        return np.concatenate([np.transpose([x.min(axis=1) for x in self._of(b)]) for b in blocks])

    def _of(self, figures: Real) -> list[Real]:
        found = []
        for limit, curves, points in self.limits:
            values = figures[:, curves][:, :, points]
            values = values.mean(axis=2) if limit.of == "mean" else values.reshape(len(values), -1)
            sides = [] if limit.min is None else [values - limit.min]
            sides += [] if limit.max is None else [limit.max - values]
            margins = np.hstack(sides) * (100 if margin_unit(limit) == "%" else 1)
            found.append(np.where(np.isnan(margins), -np.inf, margins))
        return found


def _fault(limit: LimitLine, prediction: Prediction) -> str | None:
    if not limit.is_of_response:
        return (
            f"{limit.label} belongs to a material, and a stack gives only its response; limit a "
            "figure such as reflection_loss or insertion_loss"
        )
    if limit.guard:
        return (
            "a guard band is for measurements; remove guard, and state tolerances with ± to get "
            "a yield"
        )
    if not any(limit.applies_to(*pose) for pose in prediction.poses):
        return "the stack is not solved at this angle; add it to poses"
    if not limit.curves_in(prediction.response):
        return (
            f"a stack on metal has no {limit.label}{limit.scope}; limit its reflection_loss or "
            "its absorption from the front"
        )
    return None
