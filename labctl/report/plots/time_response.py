"""Each sweep's time response, before and after its gate."""

from dataclasses import dataclass

import numpy as np

from calibration.arrivals import MIN_POINTS
from calibration.gate import Grid, TimeResponse
from labctl.arrays import Complex, Real, spread_over
from labctl.extraction.result import PoseFit, Result
from labctl.report.plots.figures import COLOURS, Figure, Panel, figure, line, thinned

MAX_SHOWN_SWEEPS = 4
DEPTH_DB = 100  # that is drawn, below the strongest arrival
_MAX_POINTS = 1200


@dataclass(frozen=True)
class Echoes:
    """The mean power in dB of a sweep's S-parameters, against the delay in nanoseconds."""

    delay_ns: Real
    before: Real
    after: Real | None  # None where no gate acted
    gate_ns: tuple[float, ...]  # when it opens and when it closes

    @classmethod
    def of(cls, result: Result, pose: PoseFit) -> "Echoes":
        grid, entries = Grid(result.frequency_hz), np.isfinite(pose.measured).all(axis=0)

        def level(s: Complex) -> Real:
            return np.asarray(10 * np.log10(TimeResponse.of(grid, s[:, entries]).power + 1e-30))

        if pose.removed is None or pose.gate_s is None:
            return cls(1e9 * grid.delays, level(pose.measured), None, ())
        edges = tuple(1e9 * each for each in pose.gate_s)
        before = level(pose.measured + pose.removed)
        return cls(1e9 * grid.delays, before, level(pose.measured), edges)


def timed_poses(result: Result) -> list[PoseFit]:
    """Return the sweeps that have a time response, which needs a phase and enough points."""
    if len(result.frequency_hz) < MIN_POINTS or not all(x.has_phase for x in result.response):
        return []
    return [each for each in result.poses if np.isfinite(each.measured).all(axis=0).any()]


def time_figures(result: Result) -> dict[str, Figure]:
    """Return a figure for each of a few poses, by its caption."""
    poses = list({each.label: each for each in timed_poses(result)}.values())
    shown = (poses[i] for i in spread_over(len(poses), MAX_SHOWN_SWEEPS))
    return {f"{each.label}, against delay": _figure(Echoes.of(result, each)) for each in shown}


def _figure(echoes: Echoes) -> Figure:
    top = float(echoes.before.max()) + 5
    bottom = max(top - DEPTH_DB, float(np.quantile(echoes.before, 0.02)) - 20)

    def curve(level: Real, name: str, colour: str) -> Figure:
        kept = thinned(level, _MAX_POINTS)
        trace = line(echoes.delay_ns[kept], level[kept], name, colour, 4)
        return trace | {"showlegend": echoes.after is not None}

    traces = [curve(echoes.before, "before the gate", COLOURS[0])]
    if echoes.after is not None:
        x, y = np.repeat(echoes.gate_ns, 2), np.array([bottom, top - 2, top - 2, bottom])
        gate = line(x, y, "gate", COLOURS[-1], 4, dash="dash")
        traces += [curve(echoes.after, "after it", COLOURS[1])]
        traces += [gate | {"mode": "lines", "showlegend": True}]
    panel = Panel("mean |S|² (dB)", traces, (bottom, top))
    return figure(echoes.delay_ns, [[panel]], {}, "delay (ns)")
