"""Any column of a result over a band: its mean, that mean's deviation, and its extremes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from labctl.arrays import Index, Mask, Real
from labctl.extraction.correlation import AVERAGING, Errors
from labctl.extraction.flags import valid_points
from labctl.extraction.quantity import conductivity_per_loss
from labctl.extraction.response import KINDS, Curve, Response
from labctl.extraction.result import Result

Band = tuple[float, float]  # its start and its stop in Hz

LEAST_VALID = 0.8  # of a band's points; a mean of fewer does not stand for that band
_SAME_FREQUENCY = 1e-9  # relative


@dataclass(frozen=True)
class BandValue:
    """One column over a band. Only its valid points count, and with none the numbers are NaN."""

    mean: float
    sd: float  # of the mean
    min: float
    max: float
    points: int
    valid_points: int
    is_bound: bool  # some points are in the floor, so the true mean is at least `mean`

    @property
    def valid(self) -> bool:
        return self.valid_points >= LEAST_VALID * self.points and bool(np.isfinite(self.sd))


@dataclass(frozen=True)
class Column:
    """A real quantity at each frequency, as in parameters.csv or for one pose of response.csv."""

    name: str
    unit: str
    value: Real = field(repr=False)
    sd: Real = field(repr=False)
    valid: Mask = field(repr=False)
    errors: Callable[..., Errors] = field(repr=False)  # a parameter's also take one source's name
    is_bound: Mask | None = field(default=None, repr=False)
    period: float = 0.0  # of an angle

    @np.errstate(all="ignore")
    def over(self, points: Index) -> BandValue:
        used = points[self.valid[points] & np.isfinite(self.value[points])]
        if not len(used):
            return BandValue(np.nan, np.nan, np.nan, np.nan, len(points), 0, False)
        value = self.value[used]
        if self.period:
            value = np.unwrap(value, period=self.period)
            value -= self.period * np.round(value.mean() / self.period)
        return BandValue(
            float(value.mean()),
            self.errors().sd_of_mean(used),
            float(value.min()),
            float(value.max()),
            len(points),
            len(used),
            self.is_bound is not None and bool(self.is_bound[used].any()),
        )


def points_in(frequency_hz: Real, start: float, stop: float) -> Index:
    """Return the band's indices, or those on either side of a band that lies between two."""
    first, after = np.searchsorted(
        frequency_hz, [start * (1 - _SAME_FREQUENCY), stop * (1 + _SAME_FREQUENCY)]
    )
    if first == after:
        first, after = max(first - 1, 0), min(after + 1, len(frequency_hz))
    return np.arange(first, after)


def reported_bands(result: Result) -> list[Band]:
    """Return the bands that the key `report_at` named."""
    named = result.provenance.get("report_at_hz", ())
    return [(each[0], each[1]) for each in named if isinstance(each, Sequence)]


def parameter_columns(result: Result, name: str) -> dict[str, Column]:
    """Return a parameter's columns by their endings: re, im, loss_tangent and conductivity."""
    each, f = result.parameters[name], result.frequency_hz
    valid, found = np.broadcast_to(each.valid, f.shape), {}
    for ending, unit, value, sd, slopes in _parts(result, name):
        errors = partial(result.errors_of, name, sd, slopes)
        found[ending] = Column(f"{name}_{ending}", unit, value, sd, valid, errors)
    return found


def _parts(
    result: Result, name: str
) -> Iterator[tuple[str, str, Real, Real, tuple[Real | float, Real | float]]]:
    """Yield each column's ending, unit, value and deviation, and its slopes by the two parts."""
    each = result.parameters[name]
    real, imaginary = each.value.real, each.value.imag
    yield "re", each.quantity.unit, real, each.re_sd, (1.0, 0.0)
    yield "im", each.quantity.unit, imaginary, each.im_sd, (0.0, 1.0)
    if each.quantity.has_loss_tangent:
        tangent = each.loss_tangent
        inverse = 1 / np.where(np.isfinite(tangent), real, np.nan)
        yield "loss_tangent", "", tangent, each.loss_tangent_sd, (-tangent * inverse, -inverse)
    if each.quantity.has_conductivity:
        factor = conductivity_per_loss(result.frequency_hz)
        yield "conductivity", "S/m", -factor * imaginary, factor * each.im_sd, (0.0, -factor)


def response_column(pose: Response, curve: Curve) -> Column:
    def errors() -> Errors:
        parts = {x: pose.part_of(curve, x) for x in AVERAGING}
        return Errors.of(pose.frequency_hz, curve.sd, parts, pose.time_spans)

    valid, period = valid_points(pose.flags, len(pose.frequency_hz)), KINDS[curve.kind].period
    return Column(
        curve.name, curve.unit, curve.value, curve.sd, valid, errors, curve.is_bound, period
    )
