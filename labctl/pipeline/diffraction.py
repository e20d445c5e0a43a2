"""What grating lobes mean for a result: the key `sample.period`, and the advice to state it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.arrays import Mask
from labctl.data.schemas.dataset import Sample
from labctl.extraction.response import Response
from labctl.extraction.result import Result
from labctl.extraction.two_media import pose_of_parameter
from labctl.measurement.observations import Observation, Observations
from labctl.physics.grating_lobes import first_lobe_hz

DIFFRACTION = "diffraction"  # the flag, and the source in a budget
_LOBE_ERROR = 0.3  # in S; a lobe may take much of the wave
_UNFITTED = ("no_fit", "spatial_dispersion")
_NOTABLE = 0.01  # rms in S, of a residual that lobes could explain


def with_lobes_discounted(data: Observations, sample: Sample) -> Observations:
    """Give little weight to a pose from its first lobe on, so that the rest is judged alone."""

    def discounted(sweep: Observation) -> Observation:
        has_lobes = data.frequency_hz >= first_lobe_hz(sample.periods, sweep.theta, sweep.phi)
        errors = {**sweep.errors, DIFFRACTION: _LOBE_ERROR * has_lobes[:, None, None]}
        return replace(sweep, errors=errors) if has_lobes.any() else sweep

    return data.changed(discounted) if sample.period else data


def with_diffraction(result: Result, sample: Sample) -> Result:
    """Flag each pose from its first lobe on, and with it every parameter that rests on it."""
    if not sample.period:
        return _with_advice(result)
    f, poses = result.frequency_hz, result.response
    onsets = [first_lobe_hz(sample.periods, each.theta, each.phi) for each in poses]
    if (first := min(onsets)) > f[-1]:
        return result
    response = tuple(
        replace(each, flags={**each.flags, DIFFRACTION: f >= onset}) if onset <= f[-1] else each
        for each, onset in zip(poses, onsets, strict=True)
    )
    parameters = {
        name: replace(each, valid=each.valid & ~_lobes_for(name, response, f >= first))
        for name, each in result.parameters.items()
    }
    note = (
        f"The first grating lobe appears at {first / 1e9:.5g} GHz, for "
        f"{poses[onsets.index(first)].label}. The power that a lobe carries away is not measured, "
        "so the absorption of such a pose is only an upper bound."
    )
    return replace(
        result,
        parameters=parameters,
        flags={**result.flags, DIFFRACTION: f >= first},
        partial_flags=(*result.partial_flags, DIFFRACTION),
        notes=(note, *result.notes),
        response=response,
    )


def _lobes_for(name: str, poses: Sequence[Response], in_any: Mask) -> Mask:
    """Return where a parameter rests on a pose with lobes. Only a derived one has its own pose."""
    if not (angles := pose_of_parameter(name)):
        return in_any
    theta, phi = angles
    own = (
        x
        for x in poses
        if np.isclose(abs(x.theta), theta) and (phi is None or np.isclose(x.phi % 180, phi))
    )
    return np.asarray(
        np.any([x.flags.get(DIFFRACTION, in_any & False) for x in own] or [in_any], axis=0)
    )


def _with_advice(result: Result) -> Result:
    """Name diffraction as a cause, if no model fits and some pose is oblique."""
    steepest = max(result.response, key=lambda each: abs(each.theta))
    is_unfitted = np.any([result.flags.get(x, result.valid & False) for x in _UNFITTED], axis=0)
    if not (steepest.theta and np.any(is_unfitted & (result.residual > _NOTABLE))):
        return result
    period = first_lobe_hz((1.0, 1.0), steepest.theta, 0) / result.frequency_hz[-1]
    note = (
        f"If the sample is periodic, diffraction may be why the model does not fit. At θ = "
        f"{abs(steepest.theta):g}°, a period above {period * 1e3:.3g} mm gives grating lobes in "
        "this band. State sample.period to have those frequencies flagged."
    )
    return replace(result, notes=(*result.notes, note))
