"""Plots of each pose's measured S against the fit, and against a predicted stack."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.extraction.polarization import ABOVE_FLOOR
from labctl.extraction.result import Result
from labctl.report.plots.figures import (
    COLOURS,
    FEW_POINTS,
    Figure,
    Panel,
    figure,
    line,
    thinned,
    translucent,
)
from labctl.report.plots.overlay import Overlay
from labctl.report.quantities import entry_name

MAX_SHOWN_POSES = 64
REPEATED_WITHIN = 0.02  # in S; an entry from the back that lies so near the front's is not drawn
_ALL_POINTS = 100_000  # shared among the curves of a page
_MIN_POINTS, _MAX_POINTS = 101, 2001
_FLOOR_DB = -100
_FLOOR = 10 ** (_FLOOR_DB / 20)
_WEAKEST_PHASE = 0.01  # in S, of a cross-polarized entry whose phase is drawn
_SIGNAL_SHARE = 0.01  # of the points, at which a cross-polarized entry must rise above its noise


@dataclass(frozen=True)
class _Entry:
    row: int
    column: int
    curves: dict[str, Complex]  # measured, fitted and perhaps predicted

    @property
    def is_cross(self) -> bool:
        return self.row % 2 != self.column % 2

    @property
    def name(self) -> str:
        return entry_name(self.row, self.column)

    @property
    def leading(self) -> str:
        """The curve that is drawn as a plain line, and named in the legend."""
        return "fitted" if "fitted" in self.curves else "measured"

    @property
    def colour(self) -> str:
        is_through = self.row // 2 != self.column // 2
        return COLOURS[4 * (self.column // 2) + 2 * (self.column % 2) + is_through]

    @property
    def has_phase(self) -> bool:
        """Tell whether the phase is drawn; that of noise would hide the other curves."""
        measured, *modelled = (abs(s) > _WEAKEST_PHASE for s in self.curves.values())
        return bool(not self.is_cross or np.any(modelled) or measured.mean() > 0.1)


def pose_figures(result: Result, overlay: Overlay | None = None) -> dict[str, Figure]:
    """Return each pose's co-polarized and any cross-polarized figure, by its caption."""
    places = defaultdict(list)
    for place, pose in enumerate(result.poses):
        places[pose.label].append(place)
    labels, groups = list(places), defaultdict(list)
    for i in spread_over(len(labels), MAX_SHOWN_POSES):
        # The response keeps the stated angles, so its labels may differ, but not its order.
        label, sd = (
            labels[i],
            result.response[i].sd if len(result.response) == len(labels) else None,
        )
        entries = [x for place in places[label] for x in _entries(result, place, overlay, sd)]
        for each in sorted(_without_repeats(entries), key=lambda x: (x.is_cross, x.column, x.row)):
            groups[f"{label}, {'cross' if each.is_cross else 'co'}-polarized"].append(each)
    curves = sum(len(each.curves) for group in groups.values() for each in group)
    most = min(max(_ALL_POINTS // max(curves, 1), _MIN_POINTS), _MAX_POINTS)
    gigahertz = result.frequency_hz / 1e9
    has_phase = all(each.has_phase for each in result.response)
    return {caption: _figure(gigahertz, x, most, has_phase) for caption, x in groups.items()}


def _entries(
    result: Result, place: int, overlay: Overlay | None, sd: Real | None
) -> Iterator[_Entry]:
    """Yield the entries worth drawing. A cross-polarized one that is only noise is not."""
    pose = result.poses[place]
    matrices = {"measured": pose.measured} | ({"fitted": pose.fitted} if result.parameters else {})
    if overlay:
        matrices["predicted"] = overlay.s[place]
    for row, column in np.argwhere(np.isfinite(pose.measured).any(axis=0)).tolist():
        curves = {kind: s[:, row, column] for kind, s in matrices.items()}
        entry, floor, fewest = _Entry(row, column, curves), np.array(_FLOOR), 0.0
        if entry.is_cross and sd is not None:
            floor = np.fmax(ABOVE_FLOOR * sd[:, row, column], floor)
            fewest = _SIGNAL_SHARE * len(floor)
        if any(np.sum(abs(s) > floor) > fewest for s in curves.values()):
            yield entry


def _without_repeats(entries: Sequence[_Entry]) -> list[_Entry]:
    fronts = {(each.row, each.column): each for each in entries if each.column < 2}

    def is_repeat(each: _Entry) -> bool:
        front = fronts.get(((each.row + 2) % 4, each.column - 2))
        return front is not None and not any(
            np.any(abs(s - front.curves[kind]) > REPEATED_WITHIN) for kind, s in each.curves.items()
        )

    return [each for each in entries if not is_repeat(each)]


def _figure(gigahertz: Real, entries: Sequence[_Entry], most: int, has_phase: bool) -> Figure:
    magnitudes, phases, named = [], [], set()
    for each in entries:
        kept = thinned(abs(each.curves["measured"]), most)
        for kind, s in each.curves.items():
            decibels = 20 * np.log10(np.maximum(abs(s[kept]), _FLOOR))
            is_named = kind == each.leading and each.name not in named
            magnitudes.append(
                _curve(gigahertz[kept], decibels, each, kind) | {"showlegend": is_named}
            )
            if has_phase and each.has_phase:
                phases.append(_curve(*_phase(gigahertz[kept], s[kept]), each, kind))
        named.add(each.name)
    panels = [Panel("magnitude (dB)", magnitudes, _magnitude_limits(magnitudes))]
    if phases:
        panels.append(Panel("phase (°)", phases, (-190, 190), 90))
    return figure(gigahertz, [panels], {})


def _magnitude_limits(traces: Sequence[Figure]) -> tuple[float, float]:
    """Return a range in dB above the floor, where a fitted zero would look like a level."""
    levels = np.concatenate([np.array(trace["y"], float) for trace in traces])
    if not len(shown := levels[levels > _FLOOR_DB]):
        return _FLOOR_DB - 5, 0
    margin = 0.06 * np.ptp(shown) + 0.05
    return float(max(shown.min() - margin, _FLOOR_DB + 1)), float(shown.max() + margin)


def _phase(gigahertz: Real, s: Complex) -> tuple[Real, Real]:
    """Return the frequencies and the phase in degrees, with a gap at each wrap."""
    degrees = np.where(abs(s) > _FLOOR, np.angle(s, deg=True), np.nan)
    wraps = np.flatnonzero(abs(np.diff(degrees)) > 180) + 1
    return np.insert(gigahertz, wraps, gigahertz[wraps]), np.insert(degrees, wraps, np.nan)


def _curve(x: Real, y: Real, entry: _Entry, kind: str) -> Figure:
    """Return one curve. Measured data are a broad pale line, since many dots draw slowly."""
    name = entry.name if kind == entry.leading else f"{entry.name}, {kind}"
    trace: Figure = line(x, y, name, entry.colour, 5) | {"legendgroup": entry.name}
    if kind == "measured" != entry.leading:
        pale = translucent(entry.colour, 0.3)
        trace |= {"line": {"color": pale, "width": 5}, "marker": {"color": pale, "size": 12}}
        trace["mode"] = "lines" if len(x) > FEW_POINTS else "markers"
    elif kind == "predicted":
        trace["line"]["dash"], trace["marker"]["symbol"] = "dash", "x"
    return trace
