"""The sweeps as a result gives them: beside the model's S, and freed of the horns' effect."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labctl.arrays import Complex, Mask
from labctl.extraction.checks.scores import pose_label
from labctl.extraction.fit.problem import Problem
from labctl.extraction.result import PoseFit
from labctl.measurement.horns import beam_error
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations

_LEFT_OF_BEAM = 0.2  # of the correction, since no beam is quite as it was stated


def pose_fit(
    sweep: Observation, data: Observations, fitted: Complex, factor: Complex | float = 1.0
) -> PoseFit:
    """Return a sweep beside a model's S. `factor` has moved it from the planes of its gate."""
    removed, times = None, None
    if (gating := sweep.gating) and (window := gating.window):
        removed = np.where(sweep.measured, gating.removed / factor, np.nan)
        times = window.first - window.gate, window.last + window.gate
    measured = np.where(sweep.measured, sweep.s, np.nan)
    thickness = None if sweep.surroundings else sweep.thickness or None
    label = pose_label(sweep, data)
    return PoseFit(sweep.theta, sweep.phi, measured, fitted, thickness, label, removed, times)


def pose_fits(bench: Measurement, problem: Problem, values: Complex) -> Iterator[PoseFit]:
    """Yield each sweep on the sample's true faces, beside the S of `values`."""
    fitted, data = problem.matrices(values, problem.points), problem.data
    for at, sweep, s in zip(bench.placements, data.observations, fitted, strict=True):
        found = pose_fit(sweep, data, s, at.factor)
        yield found if sweep.surroundings else replace(found, thickness=sweep.thickness)


def plane_wave_sweeps(
    bench: Measurement, faces: Observations, valid: Mask, is_rough: bool
) -> Iterator[Observation]:
    """Yield each sweep on its stated planes, corrected for the beam where the model is `valid`.

    `faces` are those sweeps as the fit left them. A medium that only stands for a stack `is_rough`.
    """
    for at, seen in zip(bench.placements, faces.observations, strict=True):
        if not at.beam:
            yield at.sweep
            continue
        change, is_known = seen.s * at.factor - at.sweep.s, valid[:, None, None]
        error = _LEFT_OF_BEAM * abs(change)
        if is_rough or not valid.all():
            guess = beam_error(faces.frequency_hz, at.sweep, at.beam)
            error = np.where(is_known, np.maximum(error, is_rough * guess / 2), guess)
        s = np.where(is_known, at.sweep.s + change, at.sweep.s)
        yield replace(at.sweep, s=s, errors={**at.sweep.errors, "beam": error})
