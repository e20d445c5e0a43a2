"""The check for sweeps that are called TM, but were measured with the horns still in TE."""

from collections.abc import Iterator

import numpy as np

from calibration.smoothing import coherent_rms
from labctl.arrays import Complex
from labctl.correction import thresholds
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_TRANSMISSION, TE, TM, cos_sin

FLAG = "horns_not_turned"


def unturned_note(data: Observations) -> str | None:
    """Return a note if TE and TM agree wherever this sample should treat them differently."""
    single = [
        [
            each
            for each in same
            if not each.measured[1 - p :: 2].any() and each.measured[:, p::2].any()
        ]
        for same in data.by_pose()
        for p in (TE, TM)
    ]
    if not any(single[TM::2]):
        return None
    sizes = (_rms(x.s[:, p, p]) for x in data.observations for p in (TE, TM) if x.measured[p, p])
    reflection = min(sizes, default=0.0)
    verdicts = [
        (te[0].theta, is_alike)
        for te, tm in zip(single[TE::2], single[TM::2], strict=True)
        for is_alike in _verdicts(te, tm, reflection)
    ]
    if not verdicts or not all(is_alike for _, is_alike in verdicts):
        return None
    return (
        f"The TM sweeps at θ = {verdicts[0][0]:g}° are the same as the TE sweeps, although a "
        "sample that reflects this much treats the two differently. The horns were probably not "
        "turned. Turn both horns by 90°, and measure the TM standards and the sample again."
    )


def _verdicts(te: list[Observation], tm: list[Observation], reflection: float) -> Iterator[bool]:
    """For each entry in which the two should plainly differ, say whether they are alike.

    By Fresnel's formulas, the two reflections of a face differ by about R·(1 − |R|²)·sin²θ, and
    the transmissions by about T·|R|²·sin²θ. `reflection` is the least that was measured.
    """
    for row, column in ((0, 0), (2, 0)):
        ours = next((x for x in te if x.measured[row + TE, column + TE]), None)
        theirs = next((x for x in tm if x.measured[row + TM, column + TM]), None)
        if ours is None or theirs is None:
            continue
        s = ours.s[:, row + TE, column + TE]
        lever = reflection**2 if IS_TRANSMISSION[row, column] else 1 - _rms(s) ** 2
        expected = _rms(s) * lever * cos_sin(ours.theta)[1] ** 2
        if expected > thresholds.MIN_POLARIZATION_CONTRAST:
            other = theirs.s[:, row + TM, column + TM]
            # The cables and the horns' seats may have changed the phase between the two.
            turn = np.angle(np.vdot(s, other)).clip(*np.radians(thresholds.RESEATING_DEGREES))
            difference = coherent_rms((other - s * np.exp(1j * turn))[:, None])
            yield difference < thresholds.MAX_ALIKE_SHARE * expected + thresholds.REPEATABILITY


def _rms(trace: Complex) -> float:
    return float(np.sqrt(np.mean(abs(trace) ** 2)))
