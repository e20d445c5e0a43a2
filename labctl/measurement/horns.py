"""What the horns make of a sample's S: a focused beam's mean, and single horns' leakage."""

import numpy as np

from calibration.leakage import fading
from calibration.smoothing import running_median
from labctl.arrays import Complex, Real
from labctl.measurement.observations import Observation
from labctl.measurement.placement import Placement
from labctl.measurement.sample import Sample
from labctl.physics.beam import Beam, beam_s, plate_factor
from labctl.physics.incidence import (
    BACK,
    FRONT,
    IS_CROSS_POLARIZED,
    IS_TRANSMISSION,
    cos_sin,
    wavenumber,
)

_USUAL_INDEX = 2.0  # where no transmission shows it
_PASSES = np.add.outer(np.arange(4) >= 2, np.arange(4) >= 2, dtype=float)  # through that air
_BENDING = 0.3  # of tan²θ, about the second derivative of a plastic's S by the angle


def through_horns(sample: Sample, placement: Placement) -> Complex:
    """Return the S that the horns give for planes on the faces, [frequency, 4, 4]."""
    sweep = placement.sweep
    s = _averaged(sample, placement) if placement.beam else sample.s(placement)
    if sweep.horn_weights is not None:
        sums = (sweep.horn_weights * s).reshape(-1, 2, 2, 2, 2).sum(axis=(2, 4))
        s = sums.repeat(2, axis=1).repeat(2, axis=2)
    return s


def _averaged(sample: Sample, placement: Placement) -> Complex:
    f, sweep, beam = placement.data.frequency_hz, placement.sweep, placement.beam
    assert beam is not None
    depth, angles = placement.depth, (placement.theta, placement.phi)
    defocus = sweep.defocus + placement.shift - depth * sweep.on_plate
    s = sample.remembered(
        (placement.pose, beam, defocus),
        lambda: beam_s(sample.stack(placement), beam, f, *angles, depth=depth, defocus=defocus),
    )
    if sweep.plate_thickness:
        s, factor = s.copy(), plate_factor(beam, f, sweep.plate_thickness)[:, None, None]
        s[:, FRONT, FRONT] *= factor
        s[:, BACK, BACK] /= factor
    return np.asarray(s)


def beam_error(frequency_hz: Real, sweep: Observation, beam: Beam) -> Real:
    """Return about how far a beam moves a smooth S from a plane wave's, with no model of it.

    A wave that arrives obliquely meets a thinner layer, as one of a lower frequency does, and so it
    does the air that the sample replaces. Its reflection also bends with the angle.
    """
    s, (cos, sin), f = sweep.s, cos_sin(sweep.theta), frequency_hz[:, None, None]
    slope = running_median(np.gradient(s, frequency_hz, axis=0), 9) if len(s) > 1 else 0 * s
    air, index = wavenumber(f) * sweep.thickness, _USUAL_INDEX
    if sweep.thickness and (passed := sweep.measured & IS_TRANSMISSION & ~IS_CROSS_POLARIZED).any():
        index = max(float(np.nanmedian(abs(f * slope / (air * s))[:, passed])), 1.0)
    change = f * slope / index**2 + 1j * air * s * _PASSES
    size = np.hypot(abs(change), _BENDING * (sin / cos) ** 2 * fading(s))
    # The phase of the change is not counted on, so each part of S gets half of its square.
    return np.asarray(beam.spread(f) ** 2 * size * sweep.measured / np.sqrt(2))
