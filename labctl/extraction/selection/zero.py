"""Whether the data show that the turntable's zero is off, though nobody asked for it."""

from dataclasses import replace

import numpy as np

from labctl.arrays import spread_over
from labctl.extraction.fit.bordered import Estimate, taken
from labctl.extraction.fit.horns import fit_through_horns
from labctl.extraction.fit.posterior import Equations, Posterior
from labctl.extraction.selection import thresholds
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import FOCUS, LOSS_BY_ZERO, TURNTABLE, is_in_line

_POINTS = 32


def with_typical_errors(data: Observations) -> Observations:
    """Return the data with a typical deviation for each dimension that has none stated."""
    typical = {x: getattr(data.uncertainty, x) or sd for x, sd in thresholds.TYPICAL.items()}
    return replace(data, uncertainty=replace(data.uncertainty, **typical))


def zero_of(measurement: Measurement) -> float:
    """Return the degrees by which the in-line sweeps stand beyond their stated θ, on average."""
    turns = [x.theta - x.sweep.theta for x in measurement.placements if is_in_line(x.sweep)]
    return float(np.mean(turns)) if turns else 0.0


def with_zero(start: Estimate) -> Estimate:
    """Let the zero be found if it is plainly off, whatever errors the rest of the bench has."""
    measurement, model = start.measurement, start.problem.model
    if model.baseline or not any(map(is_in_line, measurement.data.observations)):
        return start
    few = taken(start, spread_over(len(start.values), _POINTS))
    fitted = fit_through_horns(model, few.measurement, few.weights, few.values)
    problem, best, weights = fitted
    typical = Measurement.of(with_typical_errors(few.measurement.data))
    loose = typical.having(measurement.unknowns).with_kind(TURNTABLE, prior=np.inf)
    loose = loose if loose.data.beam else loose.with_kind(FOCUS, prior=1.0)
    posterior = Posterior.of(Equations.of(loose, problem, weights, best.values))
    zero, sd = Estimate(loose.moved(posterior.step), *fitted, posterior).found(zero_of)

    stated = float(np.hypot(measurement.data.uncertainty.angle, measurement.data.uncertainty.tilt))
    least = max(thresholds.SIGNIFICANT_ZERO * sd, stated, thresholds.SMALLEST_ZERO)
    most = max(thresholds.LARGEST_ZERO, 4 * stated)
    if sd > thresholds.LOOSEST_ZERO or not least < abs(zero) < most:
        return start
    found = measurement.with_kind(TURNTABLE, prior=np.inf)
    loss = max([zero**2, *(each.prior for each in found.of_kind(LOSS_BY_ZERO))])
    return replace(start, measurement=found.with_kind(LOSS_BY_ZERO, prior=loss))
