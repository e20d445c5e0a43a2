"""A chart draws curves, with gaps where values are missing and marks where they are flagged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical
from textual_plot import AxisFormatter, HiResMode, PlotWidget

from labctl.arrays import Mask, Real
from labctl.console.widgets.text import DIM, PAPER, Line, plain
from labctl.report.plots.figures import runs, thinned

_LEFT_MARGIN = 8
_SMALLEST = (18, 5)  # cells; a smaller frame has no room for its ticks
_MAX_STRETCHES = 60
_DASH_CELLS = 2


@dataclass(frozen=True)
class Curve:
    x: Real
    y: Real
    colour: str
    label: str = ""
    is_dashed: bool = False  # so that a curve beneath it shows
    sets_scale: bool = True


@dataclass(frozen=True)
class Band:
    """A mark along the foot of the frame."""

    x: Real
    where: Mask
    colour: str


@dataclass(frozen=True)
class Drawing:
    title: str
    curves: Sequence[Curve] = ()
    unit: str = "GHz"
    bands: Sequence[Band] = ()
    edges: Sequence[float] = ()  # upright lines
    edge_colour: str = PAPER
    depth: float = math.inf  # the most that is shown below the highest value
    absent: str = ""  # what is said where there is no curve


class _Ticks(AxisFormatter):
    """Ticks at round numbers, no more of them than there is room for."""

    def __init__(self, most: int) -> None:
        self._most, self._step = max(most, 2), 1.0

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        least = (max_ - min_) / self._most
        decade = 10.0 ** math.floor(math.log10(least))
        self._step = step = next(decade * x for x in (1, 2, 5, 10) if decade * x >= least)
        return [n * step for n in range(math.ceil(min_ / step), math.floor(max_ / step) + 1)]

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        decimals = max(0, -math.floor(math.log10(self._step) + 1e-9))
        labels = [f"{tick:z.{decimals}f}" for tick in ticks]
        if all(len(label) < _LEFT_MARGIN for label in labels):
            return labels
        return [f"{tick:z.2g}".replace("e-0", "e-").replace("e+0", "e") for tick in ticks]


class _XTicks(_Ticks):
    """Leaves out a tick whose label the right edge would cut, so that 6000 never reads as 600."""

    def __init__(self, columns: int) -> None:
        super().__init__(min(max(columns // 7, 5), 12))
        self._columns = columns

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        ticks = super().get_ticks(min_, max_)
        return [
            tick
            for tick, label in zip(ticks, self.get_labels_for_ticks(ticks), strict=True)
            if len(label) // 2 <= 1 + (max_ - tick) / (max_ - min_) * self._columns
        ]


class Chart(Vertical):
    def __init__(self) -> None:
        super().__init__()
        self._caption, self._absent = Line(id="caption"), Line(id="absent")
        self._plot = PlotWidget(allow_pan_and_zoom=False)
        self._plot.can_focus = False
        self.drawing = Drawing("")

    def compose(self) -> ComposeResult:
        yield from (self._caption, self._plot, self._absent)

    def on_mount(self) -> None:
        plot = self._plot
        plot.margin_top, plot.margin_bottom, plot.margin_left = 0, 1, _LEFT_MARGIN

    def on_resize(self) -> None:
        self.show(self.drawing)

    def show(self, drawing: Drawing) -> None:
        self.drawing, plot, (width, height) = drawing, self._plot, self.size
        limits = _limits(drawing)
        caption = plain(drawing.title, "bold")
        if limits:
            caption += plain(f" vs {drawing.unit}", DIM)
        for curve in drawing.curves:
            if curve.label:
                caption += plain(f" {'╌' if curve.is_dashed else '━'}{curve.label}", curve.colour)
        self._caption.show(caption)
        plot.display = bool(limits) and width >= _SMALLEST[0] and height >= _SMALLEST[1]
        self._absent.display = not plot.display
        self._absent.show(Text() if limits else plain(drawing.absent))
        plot.clear()
        if limits and plot.display:
            self._draw(drawing, limits, width - _LEFT_MARGIN - 2, height - 4)

    def _draw(self, drawing: Drawing, limits: Sequence[float], columns: int, rows: int) -> None:
        plot, (left, right, low, high) = self._plot, limits
        if any(band.where.any() for band in drawing.bands):
            low -= (high - low) / max(rows - 1, 1)  # a row of their own
        plot.set_xlimits(left, right)
        plot.set_ylimits(low, high)
        plot.set_x_formatter(_XTicks(columns))
        plot.set_y_formatter(_Ticks(min(max(rows * 2 // 3, 4), rows, 9)))
        inside = 1e-3 * (high - low)
        for curve in drawing.curves:
            gaps = runs(~np.isfinite(curve.y))[:, 0]
            kept = np.union1d(thinned(curve.y, 2 * columns), gaps)
            x, y = curve.x[kept], curve.y[kept].clip(low + inside, high - inside)
            is_drawn = np.isfinite(curve.y[kept])
            if curve.is_dashed:
                is_drawn &= (x - left) / (right - left) * columns // _DASH_CELLS % 2 == 0
            stretches = runs(is_drawn)
            for start, stop in stretches if len(stretches) <= _MAX_STRETCHES else ():
                if stop - start > 1:  # the plot itself would bridge the gaps
                    plot.plot(x[start:stop], y[start:stop], curve.colour, HiResMode.BRAILLE)
                    is_drawn[start:stop] = False
            if is_drawn.any():
                plot.scatter(x[is_drawn], y[is_drawn], "", curve.colour, HiResMode.BRAILLE)
        centres = left + (np.arange(columns) + 0.5) * (right - left) / columns
        for band in drawing.bands:
            # Each flagged point marks its column, and each column takes its nearest point's flag.
            between = centres[np.interp(centres, band.x, band.where) > 0.5]
            x = np.concatenate([band.x[band.where], between]).clip(centres[0], centres[-1])
            plot.scatter(x, np.full(len(x), low + inside), "▄", band.colour)
        for edge in drawing.edges:
            if left < edge < right:
                plot.add_v_line(edge, drawing.edge_colour)


def _limits(drawing: Drawing) -> tuple[float, float, float, float] | None:
    """Return the left, right, low and high limits, or None if there is nothing to draw."""
    finite = [(curve, curve.y[np.isfinite(curve.y)]) for curve in drawing.curves]
    levels = [y for curve, y in finite if curve.sets_scale and len(y)]
    if not (levels := levels or [y for _, y in finite if len(y)]):
        return None
    x, y = np.concatenate([curve.x for curve in drawing.curves]), np.concatenate(levels)
    high = float(y.max())
    low = max(float(y.min()), high - drawing.depth)
    margin = max(0.06 * (high - low), 1e-3 * abs(high), 1e-6)
    side = 1e-3 * float(np.ptp(x)) or 0.5
    return float(x.min()) - side, float(x.max()) + side, low - margin, high + margin
