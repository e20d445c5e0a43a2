"""A predicted stack, to lay over a result's measured S."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labctl.arrays import Complex
from labctl.extraction.result import Result
from labctl.prediction.predict import predict_at


@dataclass(frozen=True)
class Overlay:
    name: str
    s: Sequence[Complex]  # for each of the result's poses


def predicted_overlay(stack: Path, result: Result) -> Overlay:
    angles = list(dict.fromkeys((pose.theta, pose.phi) for pose in result.poses))
    s = predict_at(stack, result.frequency_hz, angles, result.provenance["cutoff_hz"] or 0.0)
    predicted = dict(zip(angles, s, strict=True))
    return Overlay(stack.name, [predicted[pose.theta, pose.phi] for pose in result.poses])


def overlay_gaps(result: Result, overlay: Overlay) -> dict[str, tuple[float, float]]:
    """Return the rms and the greatest difference from the measured S, for each pose's label."""
    gaps: dict[str, list[Complex]] = {}
    has_phase = all(each.has_phase for each in result.response)
    for pose, s in zip(result.poses, overlay.s, strict=True):
        gap = pose.measured - (s if has_phase else abs(s))
        gaps.setdefault(pose.label, []).append(gap[np.isfinite(pose.measured)])
    sizes = {label: abs(np.concatenate(each)) for label, each in gaps.items()}
    return {label: (float(np.sqrt(np.mean(x**2))), float(x.max())) for label, x in sizes.items()}
