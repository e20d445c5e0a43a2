"""The History page opens, compares and resumes earlier runs."""

from pathlib import Path
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container

from labctl.console.drawings import comparison_drawings
from labctl.console.history import PastRun
from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.widgets.chart import Chart, Drawing
from labctl.console.widgets.text import CURVES, DIM, TONES, Choice, plain
from labctl.data.stored_result import StoredResult

_HEADER = ("", "started", "sample", "d", "Dk", "Df", "", "model")
_BESIDE_THE_NAME = 60  # cells that the other columns take, but for the model
_MODEL_CELLS = 22


class HistoryPage(Page):
    NAME = "History"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "open", priority=True),
        Binding("space", "mark"),
        Binding("p", "next_parameter"),
        Binding("o", "open_report"),
        Binding("c", "take_calibration"),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._runs, self._charts = Choice(), (Chart(), Chart())
        self._listed: tuple[PastRun, ...] = ()  # as the rows show them
        self._marked: list[Path] = []
        self._parameter = 0

    def compose(self) -> ComposeResult:
        yield self._runs
        yield Container(*self._charts, classes="charts")

    def enter(self) -> None:
        super().enter()
        self.awaits_result = False
        self.lab.archive.list_runs()

    @property
    def _chosen(self) -> PastRun | None:
        runs, row = self._listed, self._runs.cursor_row
        return runs[row] if 0 <= row < len(runs) else None

    @property
    def _compared(self) -> list[Path]:
        """Return the runs that are plotted: those marked, and the chosen one."""
        run = self._chosen
        return list(dict.fromkeys(self._marked + ([run.folder] if run and run.has_curves else [])))

    def keys(self) -> Keys:
        if (run := self._chosen) is None:
            return []
        return [
            ("↑↓", "run"),
            ("Enter", "resume" if run.is_unfinished else "open"),
            ("Space", "mark to compare"),
            ("o", "comparison" if len(self._compared) > 1 else "report"),
            ("p", "parameter"),
            *([("c", "use its calibration")] if self.lab.measuring.can_reuse else []),
        ]

    def show(self) -> None:
        state, before = self.state, self._chosen
        # The cursor keeps to its run when a newer one comes in above it.
        self._listed = runs = state.past_runs
        row = next((i for i, x in enumerate(runs) if before and x.folder == before.folder), 0)
        chosen = runs[row] if runs else None
        wanted = dict.fromkeys(
            self._marked + ([chosen.folder] if chosen and chosen.has_curves else [])
        )
        self.lab.archive.load(wanted)
        loaded = {x: each for x in wanted if isinstance(each := state.stored.get(x), StoredResult)}
        shown = len(_HEADER) - (self.app.size.width < 80 + _MODEL_CELLS)
        self._runs.show(_HEADER[:shown], [self._row(run, list(loaded))[:shown] for run in runs])
        if row != self._runs.cursor_row:
            self._runs.move_cursor(row=row)
        if not self.is_stale(list(loaded), chosen, self._parameter, len(state.stored)):
            return
        if loaded:
            names = list(
                dict.fromkeys(x for each in loaded.values() for x in each.model.parameters)
            )
            numbered = {str(number): each for number, each in enumerate(loaded.values(), 1)}
            pair = comparison_drawings(numbered, names[self._parameter % len(names)])
        else:
            pair = Drawing("", absent=self._why_no_plot(chosen)), Drawing("")
        for chart, drawing in zip(self._charts, pair, strict=True):
            chart.show(drawing)

    def _why_no_plot(self, run: PastRun | None) -> str:
        if run is None:
            return f"There is no run in {self.lab.archive.runs} yet."
        if run.has_result and run.members:
            return f"This is a series of {run.members}, with its means. Enter opens it."
        if run.has_result:
            return str(self.state.stored.get(run.folder, ""))
        return run.trouble or "This run has no result yet."

    def _row(self, run: PastRun, plotted: list[Path]) -> list[Text]:
        mark = plain("✓" if run.folder in self._marked else " ")
        if run.folder in plotted:
            place = plotted.index(run.folder)
            mark += plain(str(place + 1), f"bold {CURVES[place % len(CURVES)]}")
        name = plain(run.name)
        name.truncate(
            max(self.app.size.width - _BESIDE_THE_NAME - _MODEL_CELLS, 18), overflow="ellipsis"
        )
        if run.progress:
            condition = plain("{} of {}".format(*run.progress), TONES["caution"])
        elif run.trouble:
            condition = plain("damaged", TONES["bad"])
        elif run.has_failed:
            condition = plain("failed", TONES["bad"])
        else:
            condition = plain("done", TONES["good"])
        if run.is_simulated:
            condition += plain(" sim.", DIM)
        return [
            mark,
            plain(run.started[5:-3], DIM),
            name,
            plain(run.thickness),
            plain(run.dk),
            plain(run.df),
            condition,
            plain(run.model),
        ]

    def action_open(self) -> None:
        if (run := self._chosen) is None:
            return
        if run.trouble:
            self.state.say(run.trouble, "bad")
        elif not run.is_unfinished:
            self.awaits_result = True
            self.lab.archive.open(run.folder)
        elif self.lab.measuring.resume(run.folder):
            self.go("Run")

    def action_mark(self) -> None:
        if (run := self._chosen) and run.folder in self._marked:
            self._marked.remove(run.folder)
        elif run and run.has_curves:
            self._marked.append(run.folder)
        self.redraw()

    def action_open_report(self) -> None:
        if len(folders := self._compared) > 1:
            self.lab.archive.compare(folders)
        elif (run := self._chosen) and run.has_result:
            self.lab.archive.open_report(run.folder)
        elif folders:
            self.lab.archive.open_report(folders[0])

    def action_next_parameter(self) -> None:
        self._parameter += 1
        self.redraw()

    def action_take_calibration(self) -> None:
        if (run := self._chosen) and not run.trouble and self.lab.measuring.can_reuse:
            self.state.calibrated_in = run.folder
            self.go("Sample")
