"""Sweeps, parameters and fits as pairs of drawings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from labctl.arrays import Complex, Mask, Real, spread_over
from labctl.bench.planning.steps import Setup, Step
from labctl.console.previews import Preview
from labctl.console.traces import decibels
from labctl.console.widgets.chart import Band, Curve, Drawing
from labctl.console.widgets.text import ACCENT, CURVES, DIM, TONES
from labctl.data.stored_result import StoredResult
from labctl.extraction.response import KINDS
from labctl.extraction.result import PoseFit, Result
from labctl.report.plots.time_response import DEPTH_DB, Echoes
from labctl.report.quantities import entry_name

Pair = tuple[Drawing, Drawing]
_PARTS: dict[str, Callable[[Complex], Real]] = {"Re": np.real, "Im": np.imag}
_PARTS["tan δ of"] = lambda x: -x.imag / np.where(x.real > 0, x.real, np.nan)


def sweep_drawings(previews: Mapping[Step, Preview]) -> Pair:
    """Draw the latest few sweeps, in transmission and in reflection."""
    is_sample = any(step.setup == Setup.SAMPLE for step in previews)
    poses = list(dict.fromkeys(map(_pose, previews)))[-len(CURVES) :]
    colours = dict(zip(poses, CURVES, strict=False))

    def drawing(title: str, levels: Mapping[Step, Real | None]) -> Drawing:
        curves = [
            Curve(previews[step].frequency_hz / 1e9, y, colour, pose)
            for pose, colour in colours.items()
            for step, y in levels.items()
            if y is not None and _pose(step) == pose
        ]
        return Drawing(f"{'' if is_sample else 'raw '}{title}, dB", curves, absent="No sweep yet.")

    return (
        drawing("T", {step: each.transmission for step, each in previews.items()}),
        drawing("R", {step: each.reflection for step, each in previews.items()}),
    )


def _pose(step: Step) -> str:
    roll = f"/{step.roll:g}°" if step.roll else ""
    return f"{step.turntable:g}°{roll}{step.arrangement.horns or ''}"


def flag_bands(result: Result) -> list[Band]:
    gigahertz, nowhere = result.frequency_hz / 1e9, np.zeros(len(result.frequency_hz), bool)
    flagged = np.any([nowhere, *result.flags.values()], axis=0)
    return [
        Band(gigahertz, flagged, TONES["caution"]),
        Band(gigahertz, ~result.valid, TONES["bad"]),
    ]


def parameter_drawings(result: Result, name: str) -> Pair:
    """Draw a parameter's real part, and its loss tangent or else its imaginary part.

    Invalid points are red, and do not set the scale.
    """
    each, x, valid = (
        result.parameters[name],
        result.frequency_hz / 1e9,
        result.parameters[name].valid,
    )

    def drawing(part: str, y: Real, sd: Real) -> Drawing:
        label = "" if valid.all() else "not valid"
        curves = [
            Curve(x, _where(valid, y + sd), DIM, "±σ"),
            Curve(x, _where(valid, y - sd), DIM),
            Curve(x, _where(~valid, y), TONES["bad"], label, sets_scale=False),
            Curve(x, _where(valid, y), ACCENT),
        ]
        return Drawing(f"{part} {name}", curves, bands=flag_bands(result), absent="Undetermined.")

    real = drawing("Re", each.value.real, each.re_sd)
    if each.quantity.has_loss_tangent and np.isfinite(each.loss_tangent[valid]).all():
        return real, drawing("tan δ of", each.loss_tangent, each.loss_tangent_sd)
    return real, drawing("Im", each.value.imag, each.im_sd)


@dataclass(frozen=True)
class Entry:
    """One S-parameter of one pose, as measured and as fitted."""

    pose: str
    name: str
    measured: Complex
    fitted: Complex

    @property
    def rms(self) -> float:
        difference = abs(self.measured - self.fitted)
        known = difference[np.isfinite(difference)]
        return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def entries_of(result: Result) -> list[Entry]:
    return [
        Entry(pose.label, entry_name(i, j), pose.measured[:, i, j], pose.fitted[:, i, j])
        for pose in result.poses
        for j, i in np.argwhere(np.isfinite(pose.measured).any(axis=0).T).tolist()
    ]


def fit_drawings(result: Result, entry: Entry) -> Pair:
    def drawing(title: str, of: Callable[[Complex], Real]) -> Drawing:
        x = result.frequency_hz / 1e9
        # A fitted zero has no level, and would squeeze the measurement into one row.
        is_zero = not np.any(abs(entry.fitted) > 1e-6)
        curves = [
            Curve(x, of(entry.measured), CURVES[0], "measured"),
            Curve(x, of(entry.fitted), CURVES[1], "fitted", True, sets_scale=not is_zero),
        ]
        return Drawing(title, curves, bands=flag_bands(result))

    return drawing("|S|, dB", decibels), drawing("∠S, °", _phase)


def time_drawings(result: Result, pose: PoseFit) -> Pair:
    """Draw a sweep's whole time response, and beside it the part around the gate."""
    echoes = Echoes.of(result, pose)
    x, edges = echoes.delay_ns, echoes.gate_ns
    reach = 3 * max(map(abs, edges), default=x[-1] / 12)

    def drawing(title: str, kept: Mask) -> Drawing:
        curves = [Curve(x[kept], echoes.before[kept], CURVES[0], "before" if edges else "")]
        if echoes.after is not None:
            curves.append(Curve(x[kept], echoes.after[kept], CURVES[1], "after"))
        return Drawing(title, curves, "ns", edges=edges, depth=DEPTH_DB)

    return drawing("|S|, dB", np.isfinite(x)), drawing("Detail", abs(x) <= reach)


def _phase(s: Complex) -> Real:
    """Return the phase in degrees, with a gap at each wrap."""
    degrees = np.degrees(np.angle(s))
    return _where(abs(np.diff(degrees, prepend=degrees[0])) < 180, degrees)


def response_drawings(result: Result, name: str) -> Pair:
    """Draw one column of the response against frequency, and against θ at three frequencies."""
    poses = [each for each in result.response if name in each.curves]
    figure, x = poses[0].curves[name], result.frequency_hz / 1e9
    title = ", ".join(filter(None, [KINDS[figure.kind].label.capitalize(), figure.unit]))
    by_frequency = []
    for i, colour in zip(spread_over(len(poses), len(CURVES)), CURVES, strict=False):
        pose, each = poses[i], poses[i].curves[name]
        label = f"{pose.theta:g}°/{pose.phi:g}°" if pose.phi else f"{pose.theta:g}°"
        by_frequency.append(Curve(x, _where(~each.is_bound, each.value), colour, label))
        by_frequency.append(Curve(x, _where(each.is_bound, each.value), colour, is_dashed=True))
    for limit in (x for x in result.limits if (x.quantity, x.side) == (figure.kind, figure.side)):
        band = np.clip(np.array(limit.band_hz or (0, np.inf)) / 1e9, x[0], x[-1])
        colour = TONES["good" if limit.passed else "bad"]
        levels = (level for level in (limit.min, limit.max) if level is not None)
        by_frequency += [Curve(band, np.full(2, level), colour, "limit") for level in levels]

    # The plane of incidence that has the most angles.
    phi = max((each.phi for each in poses), key=[each.phi for each in poses].count)
    swept = sorted((each for each in poses if each.phi == phi), key=lambda each: each.theta)
    theta, values = np.array([each.theta for each in swept]), np.array([p[name] for p in swept])
    by_angle = [
        Curve(
            theta,
            values[:, point],
            colour,
            f"{x[point]:.3g}" + (" GHz" if point == len(x) - 1 else ""),
        )
        for point, colour in zip(spread_over(len(x), 3), CURVES, strict=False)
        if np.ptp(theta)
    ]
    at = "Same" if by_angle else "Against angle"
    return (
        Drawing(title, by_frequency),
        Drawing(at, by_angle, "θ°", absent="Only one angle of incidence was measured."),
    )


def comparison_drawings(results: Mapping[str, StoredResult], name: str) -> Pair:
    """Draw the valid points of each result that has the parameter, under its label."""

    def drawing(part: str) -> Drawing:
        curves = []
        for (label, each), colour in zip(results.items(), cycle(CURVES)):
            if name in each.model.parameters:
                y = _PARTS[part](each.values[:, each.model.parameters.index(name)])
                curves.append(Curve(each.frequency_hz / 1e9, _where(each.valid, y), colour, label))
        return Drawing(f"{part} {name}", curves)

    has_tangent = name.startswith(("eps", "mu")) and all(
        (x.values[x.valid, x.model.parameters.index(name)].real > 0).all()
        for x in results.values()
        if name in x.model.parameters
    )
    return drawing("Re"), drawing("tan δ of" if has_tangent else "Im")


def _where(kept: Mask, values: Real) -> Real:
    return np.where(kept, values, np.nan)
