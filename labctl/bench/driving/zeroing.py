"""Finding θ = 0 from the peak of the plate's reflection."""

import numpy as np

from labctl.bench.driving.session import Bench
from labctl.bench.planning.coverage import horn_settings
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.errors import InputError

_SPAN = 5.0  # degrees on each side
_POINTS = 11
_ASIDE = 20.0  # degrees at which the plate sends nothing back
_PEAK_POWER = 0.3  # of the strongest; the beam is Gaussian down to here


def find_zero(bench: Bench) -> float:
    """Return the turntable's angle, by its present zero, at which the plate faces the horn."""
    config, stage = bench.config, bench.stage
    if (axis := config.axes.turntable) is None:
        raise InputError("the bench has no turntable to zero; add axes.turntable")
    if axis.is_fixed:
        raise InputError("the turntable is fixed, so it cannot be zeroed; see axes.turntable")
    plate = Arrangement(Setup.PLATE, horn_settings(config)[0])
    bench.arrange(plate, "The axes will move after this answer.")
    stage.make_ready()
    carrying = config.axes.pose() | config.axes.slides()
    others = (name for name, x in carrying.items() if x is not axis and not x.is_fixed)
    stage.move_to(dict.fromkeys(others, 0.0))

    def reflection(angle: float) -> np.ndarray:
        stage.move_to({"turntable": angle})
        return bench.sweep().values[:, 0, 0]

    angles = np.linspace(-_SPAN, _SPAN, _POINTS)
    traces = np.array([reflection(float(angle)) for angle in angles])
    # The horn's own reflection is what is left with the plate turned aside.
    power = np.mean(abs(traces - reflection(min(_ASIDE, axis.limits[1]))) ** 2, axis=1)
    top = power > _PEAK_POWER * power.max()
    top[max(power.argmax() - 1, 0) : power.argmax() + 2] = True
    bend = slope = 0.0
    if top.sum() > 2:
        bend, slope, _ = np.polyfit(angles[top], np.log(power[top] + 1e-30), 2)
    if not (bend < 0 and abs(slope) < -2 * bend * _SPAN and power.min() < 0.9 * power.max()):
        raise InputError(
            f"the plate's reflection has no peak within {_SPAN:g}° of θ = 0; check that the plate "
            "is in the holder, and set axes.turntable.zero by eye first"
        )
    peak = round(float(-slope / (2 * bend)), 2)  # as finely as it is known, or a hand can set it
    stage.move_to({"turntable": peak})
    stage.park()
    return peak
