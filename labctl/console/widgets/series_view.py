"""A series as two maps or two trends, under its statistics and what stands out."""

import numpy as np
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Container, Vertical
from textual.widget import Widget

from labctl.console.widgets.chart import Chart, Curve, Drawing
from labctl.console.widgets.text import ACCENT, DIM, INK, TONES, Line, lines, plain
from labctl.series.statistics import Quantity, Series
from labctl.series.wording import caption, findings, statistics_table

_SCALE = np.array([[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]])
_KEY_CELLS = 8
_MAX_ZOOM = 6  # columns for each place


def _colour(share: float) -> str:
    if np.isnan(share):
        return INK
    levels = (np.interp(share, np.linspace(0, 1, len(_SCALE)), each) for each in _SCALE.T)
    return "#" + "".join(f"{round(each):02x}" for each in levels)


class HeatMap(Widget):
    """A map with two places to a character. Where places share one, the most unusual is shown."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: tuple[Series, Quantity] | None = None

    def show(self, series: Series, quantity: Quantity) -> None:
        self._shown = series, quantity
        self.refresh()

    def render(self) -> Text:
        if self._shown is None or len(self._shown[0].axes) != 2:
            return Text()
        series, quantity = self._shown
        low, high = quantity.known.min(), quantity.known.max()
        heading = plain(f"{quantity.label} ", "bold") + plain(f"{low:z.4g} ")
        for share in np.linspace(0, 1, _KEY_CELLS):
            heading += plain("█", _colour(share))
        x, y = (f"{v.label} {v.levels[0]:g} to {v.levels[-1]:g} {v.unit}" for v in series.axes)
        shares = (quantity.values - low) / (high - low or 1)
        rows = self._rows(series, shares, self.size.width, 2 * max(self.size.height - 2, 1))
        text = lines([heading + plain(f" {high:z.4g}"), *rows, plain(f"→{x} ↑{y}", DIM)])
        text.no_wrap, text.overflow = True, "ellipsis"
        return text

    def _rows(self, series: Series, shares: np.ndarray, width: int, height: int) -> list[Text]:
        x, y = series.axes
        tall = min(height / len(y.levels), _MAX_ZOOM)
        wide = min(width / len(x.levels), max(2 * int(tall), 2), _MAX_ZOOM)
        wide, tall = (int(each) or each for each in (wide, tall))
        pixels = np.full((2 * int(np.ceil(tall * len(y.levels) / 2)), width), INK, object)
        oddness = np.where(series.passed, np.nan_to_num(abs(shares - np.nanmedian(shares))), 2)
        for i in np.argsort(oddness):
            if np.isfinite(x.values[i] + y.values[i]):
                left = int(wide * np.searchsorted(x.levels, x.values[i]))
                top = int(tall * np.sum(y.levels > y.values[i]))
                place = slice(top, top + max(int(tall), 1)), slice(left, left + max(int(wide), 1))
                pixels[place] = _colour(shares[i]) if series.passed[i] else TONES["bad"]
        pixels = pixels[:, : int(np.ceil(wide * len(x.levels)))]
        return [
            Text.assemble(*(("▀", f"{a} on {b}") for a, b in zip(upper, lower, strict=True)))
            for upper, lower in zip(pixels[::2], pixels[1::2], strict=True)
        ]


class SeriesView(Vertical):
    def __init__(self, is_brief: bool = False) -> None:
        """A brief view has no table of statistics."""
        super().__init__()
        self._is_brief, self._table, self._findings = (
            is_brief,
            Line(),
            Line(id="findings-of-series"),
        )
        self._charts, self._maps = (Chart(), Chart()), (HeatMap(), HeatMap())

    def compose(self) -> ComposeResult:
        yield from (self._findings, self._table)
        yield Container(*self._charts, *self._maps, classes="charts")

    def show(self, series: Series, first: int = 0) -> None:
        """Show two of the main quantities, from the `first` on."""
        said = (plain(text, "" if x == "neutral" else TONES[x]) for x, text in findings(series))
        self._findings.show(Text(" ").join(said))
        shown = (series.main * 2)[first % max(len(series.main), 1) :][: min(len(series.main), 2)]
        self._table.display = bool(shown) and not self._is_brief
        header, rows = statistics_table(series, shown)
        top = [plain(f" {caption(series)}", DIM), *(plain(x, DIM) for x in header[1:])]
        self._table.show_rows([top, *([plain(f" {x}"), *map(plain, y)] for x, *y in rows)])
        for i, (chart, heat_map) in enumerate(zip(self._charts, self._maps, strict=True)):
            heat_map.display = i < len(shown) and len(series.axes) == 2
            chart.display = i < len(shown) and len(series.axes) < 2
            if heat_map.display:
                heat_map.show(series, shown[i])
            elif chart.display:
                chart.show(_trend(series, shown[i]))


def _trend(series: Series, quantity: Quantity) -> Drawing:
    x, unit = np.arange(1.0, len(series.rows) + 1), "number"
    if series.axes:
        x, unit = series.axes[0].values, series.axes[0].title
    failed = np.where(series.passed, np.nan, quantity.values)
    label = "failed" if np.isfinite(failed).any() else ""
    curves = [Curve(x, quantity.values, ACCENT), Curve(x, failed, TONES["bad"], label)]
    return Drawing(quantity.label, curves, unit)
