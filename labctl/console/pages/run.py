"""The Run page shows the run's progress, and its sweeps as they come."""

from itertools import groupby
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container

from labctl.bench.planning.steps import Setup
from labctl.console.drawings import sweep_drawings
from labctl.console.entry import thickness_text
from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.state import Pause
from labctl.console.widgets.chart import Chart
from labctl.console.widgets.series_view import SeriesView
from labctl.console.widgets.text import ACCENT, DIM, FAINT, TONES, Line, plain
from labctl.report import wording

_BAR_CELLS = 24


class RunPage(Page):
    NAME = "Run"
    awaits_result = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "go_on"),
        Binding("space", "pause"),
        Binding("x", "abort"),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._progress, self._charts = Line("Progress"), (Chart(), Chart())
        self._sweeps = Container(*self._charts, classes="charts")
        self._series = SeriesView(is_brief=True)

    def compose(self) -> ComposeResult:
        yield from (self._progress, self._sweeps, self._series)

    def keys(self) -> Keys:
        state = self.state
        if state.is_finished:
            return [("Enter", "next sample")]
        if state.is_measuring:
            return [("Space", "pause" if state.pause == Pause.NONE else "resume"), ("x", "abort")]
        return [
            ("Enter", "resume" if state.has_started else "start"),
            *([("x", "abort")] if state.folder else []),
        ]

    def show(self) -> None:
        state, config, pending = self.state, self.state.file.config, self.state.pending
        sample = " · ".join(
            filter(None, [config.sample.name, thickness_text(config), config.model])
        )
        folder = str(state.folder or f"a new one in {self.lab.archive.runs}")
        rows = {
            "Sample": plain(sample),
            "Sweeps": self._bar(),
            "Next": plain(str(pending[0])) if pending else plain("finished", TONES["good"]),
            "Folder": plain(folder, DIM),
        }
        self._progress.show_rows([(plain(f"{name} ", DIM), text) for name, text in rows.items()])
        live = state.so_far if state.so_far and state.so_far.folder == state.folder else None
        self._series.display, self._sweeps.display = bool(live), not live
        if live:
            if self.is_stale(live):
                self._series.show(live.series)
            return
        swept = [step for step in state.taken if step in state.previews]
        latest = [x for x in swept if x.setup == Setup.SAMPLE] or [
            x for x in swept if x.arrangement == swept[-1].arrangement
        ]
        shown = {step: state.previews[step] for step in latest}
        if self.is_stale(shown):
            for chart, drawing in zip(self._charts, sweep_drawings(shown), strict=True):
                chart.show(drawing)

    def _bar(self) -> Text:
        state, pending = self.state, self.state.pending
        full = _BAR_CELLS * len(state.done) // len(state.steps)
        text = Text.assemble(("━" * full, ACCENT), ("━" * (_BAR_CELLS - full), FAINT))
        text += plain(f" {len(state.done)} of {len(state.steps)}", "bold")
        if not pending:
            return text
        left = wording.duration(max(state.seconds_left, 1))
        tasks = len(list(groupby([state.held, *(step.arrangement for step in pending)]))) - 1
        by_hand = f" and {wording.counted(tasks, 'task')}" if tasks else ""
        return text + plain(f" · {left}{by_hand} left")

    def action_go_on(self) -> None:
        if self.state.is_finished:
            self.go("Sample")
        else:
            self.lab.measuring.measure()

    def action_pause(self) -> None:
        if self.state.is_measuring:
            self.lab.measuring.toggle_pause()

    def action_abort(self) -> None:
        if not self.state.is_finished and (self.state.is_measuring or self.state.folder):
            self.lab.measuring.abort()
