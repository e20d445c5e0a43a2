"""A result against its limits: pass or fail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labctl.arrays import Index, Mask, Real
from labctl.data.schemas.documents import suggestion
from labctl.data.schemas.limit_lines import LimitLine
from labctl.data.schemas.limited_quantities import columns_named
from labctl.errors import InputError
from labctl.extraction.bands import (
    LEAST_VALID,
    Column,
    parameter_columns,
    points_in,
    response_column,
)
from labctl.extraction.correlation import Errors
from labctl.extraction.response import Response
from labctl.extraction.result import LimitTest, Result
from labctl.pipeline.phase_turns import unwrapped_phases

_NARROW_MARGIN = 2  # standard deviations; nearer to the limit, a repeat could end otherwise


@dataclass(frozen=True)
class _Subject:
    """One curve for which a limit holds."""

    column: Column
    place: str  # its polarization and pose, or its parameter
    rivals: Real  # [reading, frequency]: the other values that an insertion phase may stand for
    wrapped: Real  # as tables give it
    has_thickness: bool = True


@dataclass(frozen=True)
class _Judged:
    """The values that are held against a limit. Each array is [subject, value]."""

    value: Real
    sd: Real
    is_bound: Mask
    margin: Real  # to the nearer limit, less the guard band
    is_open: Mask  # nothing can be said


class NoSuchColumn(InputError):
    """A limit names a parameter that the result does not have."""


def tested_limits(
    limits: Sequence[LimitLine],
    response: Sequence[Response],
    result: Result | None = None,  # noqa: PT028
    is_model_chosen: bool = False,  # noqa: PT028
) -> tuple[LimitTest, ...]:
    """Test each limit at every frequency, pose and polarization for which it holds.

    A limit on a parameter needs the `result`. It fails if labctl chose a model that lacks it.
    """
    tests = []
    f = result.frequency_hz if result else response[0].frequency_hz
    for number, limit in enumerate(limits, start=1):
        band = limit.start or float(f[0]), limit.stop or float(f[-1])
        test = LimitTest(False, "", limit.kind, limit.min, limit.max, band, limit.side)
        test = replace(test, of=limit.of, guard=limit.guard)
        try:
            subjects = (
                _figures(limit, response) if limit.is_of_response else _columns(limit, result)
            )
            test = _tested(limit, test, subjects, f)
        except InputError as fault:
            if not (is_model_chosen and isinstance(fault, NoSuchColumn)):
                raise InputError(f"limits[{number}]: {fault}") from None
            test = replace(test, verdict=f"This could not be shown, because {fault}.")
        outcome = "passed" if test.passed else "failed"
        tests.append(
            replace(test, verdict=f"Limit {outcome}: {limit.demand(band)}. {test.verdict}")
        )
    return tuple(tests)


def _figures(limit: LimitLine, response: Sequence[Response]) -> list[_Subject]:
    subjects = []
    for pose, curve in limit.curves_in(response):
        column, readings = response_column(pose, curve), curve.value[None]
        if curve.kind == "insertion_phase":
            readings = unwrapped_phases(pose, curve, column.valid)
            column = replace(column, value=readings[0], period=0.0)
        place = ", ".join(filter(None, (curve.polarization, pose.label)))
        has_thickness = bool(pose.empty_path and np.any(pose.empty_path[0]))
        subjects.append(_Subject(column, place, readings[1:], curve.value, has_thickness))
    if not subjects:
        given = dict.fromkeys(each.label for pose in response for each in pose.curves.values())
        raise InputError(
            f"no measurement gives the {limit.label}{limit.scope}; the data give "
            f"{'; '.join(given)}. Measure it, or change this limit"
        )
    return subjects


def _columns(limit: LimitLine, result: Result | None) -> list[_Subject]:
    if not (result and result.parameters):
        raise InputError(
            f"{limit.label} comes from a material model; name one, or remove this limit"
        )
    quantities = {name: each.quantity for name, each in result.parameters.items()}
    named = columns_named(limit.quantity, quantities)
    columns = [parameter_columns(result, name)[ending] for name, ending in named]
    if not columns:  # a deviation or a mask, which has no deviation of its own
        table, f = {x.lower(): y for x, y in result.columns().items()}, result.frequency_hz
        if limit.quantity not in table:
            own = [x for x in table if x.endswith(("_re", "_im", "_tangent", "_conductivity"))]
            raise NoSuchColumn(
                f"the model {result.model} gives no {limit.label}; name another model, or "
                f"change the quantity ({suggestion(limit.quantity, own)})"
            )
        exact, value = 0 * f, table[limit.quantity].astype(float)
        errors = partial(Errors.of, f, exact, {}, {})
        columns = [Column(limit.quantity, "", value, exact, f > -1, errors)]
    return [
        _Subject(x, x.name if len(columns) > 1 else "", x.value[None][:0], x.value) for x in columns
    ]


def _judged(limit: LimitLine, columns: Sequence[Column], points: Index, of_mean: bool) -> _Judged:
    if of_mean:
        means = [each.over(points) for each in columns]
        rows = [np.array([[x.mean], [x.sd], [x.is_bound], [x.valid]]) for x in means]
    else:
        rows = [
            np.array([x.value, x.sd, 0 * x.valid if x.is_bound is None else x.is_bound, x.valid])
            for x in columns
        ]
        rows = [each[:, points] for each in rows]
    value, sd, bound, valid = np.moveaxis(np.array(rows), 1, 0)
    is_bound = bound > 0
    guard = limit.guard * np.where(is_bound, 0, sd) if limit.guard else 0.0  # a bound has its own
    above_min = value - guard - (-np.inf if limit.min is None else limit.min)
    below_max = (np.inf if limit.max is None else limit.max) - guard - value
    margin = np.minimum(above_min, below_max)
    # A lower bound can prove that a minimum is met or that a maximum is broken, and nothing else.
    is_open = is_bound & (below_max >= 0) & ((above_min < 0) | (limit.max is not None))
    return _Judged(value, sd, is_bound, margin, is_open | (valid == 0) | ~np.isfinite(margin))


def _is_untold(limit: LimitLine, subject: _Subject, points: Index) -> bool:
    """Tell whether the verdict depends on a phase's whole turns, which the sweep leaves open."""
    if not len(subject.rivals):
        return False
    readings = [replace(subject.column, value=x) for x in (subject.column.value, *subject.rivals)]
    breaks = np.any(_judged(limit, readings, points, limit.of == "mean").margin < 0, axis=1)
    return bool(breaks.any() and not breaks.all())


def _tested(limit: LimitLine, test: LimitTest, subjects: list[_Subject], f: Real) -> LimitTest:
    """Return the test with its outcome, and with what was found as its verdict."""
    points, columns = points_in(f, *test.band_hz), [each.column for each in subjects]
    judged = _judged(limit, columns, points, limit.of == "mean")
    is_untold = np.array([_is_untold(limit, each, points) for each in subjects])
    is_open = judged.is_open | is_untold[:, None]
    worst = np.unravel_index(np.argmin(np.where(is_open, np.inf, judged.margin)), is_open.shape)
    is_broken = not is_open[worst] and judged.margin[worst] < 0
    test = replace(test, columns=tuple(dict.fromkeys(each.name for each in columns)))
    if limit.of != "mean" and limit.is_of_response and not is_untold.any():
        test = replace(test, met_hz=_widest_met(limit, columns, f))

    if is_untold.any() and not is_broken:
        return replace(test, verdict=_untold_turns(subjects[int(np.argmax(is_untold))], points))
    if is_open.any() and not is_broken:
        return replace(test, verdict=_unshown(limit, columns, f, points, is_open) + _width(test, f))
    value, sd, margin = (float(x[worst]) for x in (judged.value, judged.sd, judged.margin))
    test = replace(test, passed=not is_broken, value=value, margin=margin)
    test = replace(test, sd=sd if np.isfinite(sd) else None)
    subject, point = subjects[worst[0]], int(points[worst[1]])
    found = ("≥ " if judged.is_bound[worst] else "") + limit.amount(value, _digits(value, margin))
    place = f" ({subject.place})" if subject.place else ""
    if limit.of == "mean":
        band = subject.column.over(points)
        found = f"The {'worst ' if len(subjects) > 1 else ''}mean is {found}{place}"
        if band.valid_points < band.points:
            found += f", from the {band.valid_points} valid points of {band.points}"
        found += "."
    else:
        found = f"The worst value is {found}, at {f[point] / 1e9:.5g} GHz{place}."
        if abs(value - (wrapped := subject.wrapped[point])) > 180:
            found += f" Tables and plots leave out whole turns, and give it as {wrapped:.4g}°."
    if not judged.is_bound[worst]:
        found += _nearness(limit, margin, sd)
    return replace(test, verdict=found + _width(test, f))


def _digits(value: float, margin: float) -> str:
    """Return a format with enough digits to show on which side of the limit a value lies."""
    needed = np.log10(abs(value) / abs(margin)) + 2 if value and margin else 0
    return f".{int(np.clip(needed, 4, 7))}g"


def _nearness(limit: LimitLine, margin: float, sd: float) -> str:
    deviation = f" Its standard deviation is {limit.amount(sd, '.2g')}"
    if limit.guard:
        is_inside = margin < 0 <= margin + limit.guard * sd
        return deviation + (", so it lies in the guard band." if is_inside else ".")
    if abs(margin) < _NARROW_MARGIN * sd:
        return f"{deviation}, so another measurement could end otherwise."
    return f"{deviation}." if limit.of == "mean" and sd else ""


def _untold_turns(subject: _Subject, points: Index) -> str:
    readings = np.vstack([subject.column.value, subject.rivals])[:3, points]
    rivals = " or ".join(f"{x:.0f}°" for x in np.nanmean(readings, axis=1))
    fix = "" if subject.has_thickness else "give the thickness, or "
    return (
        f"This could not be shown, because the sweep does not tell the phase's whole turns. "
        f"It may be near {rivals} ({subject.place}); {fix}widen the sweep."
    )


def _unshown(
    limit: LimitLine, columns: Sequence[Column], f: Real, points: Index, is_open: Mask
) -> str:
    cause = "the signal is in the floor" if limit.is_of_response else "it is not determined"
    if not all(each.valid[points].all() for each in columns):
        cause = f"the {'signal' if limit.is_of_response else 'value'} is flagged as not valid"
    if limit.of == "mean":
        return (
            f"This could not be shown, because in part of the band {cause}. A mean needs values "
            f"at {LEAST_VALID:.0%} of the points."
        )
    gigahertz = f[points[is_open.any(axis=0)]] / 1e9
    return (
        f"This could not be shown at {len(gigahertz)} of {len(points)} frequencies, the first "
        f"at {gigahertz[0]:.5g} GHz, where {cause}."
    )


def _widest_met(limit: LimitLine, columns: Sequence[Column], f: Real) -> tuple[float, float] | None:
    """Return the widest stretch of the whole sweep in which every point meets the limit."""
    judged = _judged(limit, columns, np.arange(len(f)), of_mean=False)
    meets = np.all((judged.margin >= 0) & ~judged.is_open, axis=0)
    first, after = np.flatnonzero(np.diff(meets, prepend=False, append=False)).reshape(-1, 2).T
    if not len(first):
        return None
    widest = np.argmax(f[after - 1] - f[first])
    return float(f[first[widest]]), float(f[after[widest] - 1])


def _width(test: LimitTest, f: Real) -> str:
    if not test.met_hz or test.met_hz == (f[0], f[-1]) or test.met_hz[0] == test.met_hz[1]:
        return ""
    start, stop = test.met_hz
    least = "at least " if start == f[0] or stop == f[-1] else ""
    return (
        f" The widest band that meets it is {start / 1e9:.5g} to {stop / 1e9:.5g} GHz, which is "
        f"{least}{(stop - start) / 1e9:.4g} GHz or {200 * (stop - start) / (stop + start):.3g} % "
        "wide."
    )
