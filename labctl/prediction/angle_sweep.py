"""A stack's S over all angles, for plots that do not depend on the poses."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.data.schemas.stack_file import StackFile
from labctl.errors import InputError
from labctl.prediction.predict import Prediction, solve_entries, warnings_of

_THETA = np.arange(0, 85.1, 2.5)
_MAX_POINTS = 201
_MAX_PLANES = 3


@dataclass(frozen=True)
class AngleSweep:
    """An angle sweep is `s[theta, frequency, 4, 4]` in one plane of incidence."""

    phi: float
    theta: Real
    frequency_hz: Real
    s: Complex
    warnings: tuple[str, ...]  # beyond those of the prediction itself


def angle_sweeps(stack: StackFile, path: Path, prediction: Prediction) -> list[AngleSweep]:
    """Solve the stack in some of the planes of the prediction's oblique poses."""
    frequency_hz = prediction.frequency_hz[spread_over(len(prediction.frequency_hz), _MAX_POINTS)]
    poses = [pose for pose in prediction.poses if pose[0]] or prediction.poses
    planes = list(dict.fromkeys(phi if theta >= 0 else phi + 180 for theta, phi in poses))
    sweeps = []
    for plane in spread_over(len(planes), _MAX_PLANES):
        swept = [(float(theta), planes[plane]) for theta in _THETA]
        try:
            s = solve_entries(stack.entries, path, frequency_hz, swept, beam=prediction.beam)
        except InputError:
            continue  # a lossless stack may be singular at an angle that nobody asked for
        doubts = warnings_of(stack.layers, prediction.frequency_hz, swept)
        new = tuple(each for each in doubts if each not in prediction.warnings)
        sweeps.append(AngleSweep(planes[plane], _THETA, frequency_hz, s, new))
    return sweeps
