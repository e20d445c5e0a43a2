"""What the horns make of a sample's S: a focused beam's mean, and single horns' leakage."""

import numpy as np

from labctl.arrays import Complex
from labctl.measurement.placement import Placement
from labctl.measurement.sample import Sample
from labctl.physics.beam import beam_s, plate_factor
from labctl.physics.incidence import BACK, FRONT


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
