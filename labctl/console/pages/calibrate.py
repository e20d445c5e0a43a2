"""The Calibrate page measures the standards in turn, and shows the quality of each."""

from typing import ClassVar

import numpy as np
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, VerticalScroll

from labctl.arrays import Real
from labctl.bench.planning.steps import Arrangement, Step
from labctl.console.drawings import sweep_drawings
from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.standards import FAULT, OK, name_of, standards_in
from labctl.console.widgets.chart import Chart
from labctl.console.widgets.text import ACCENT, DIM, TONES, Choice, Line, plain

_HEADER = ("standard", "sweeps", "raw S21", "raw S11", "")


class CalibratePage(Page):
    NAME = "Calibrate"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "go_on", priority=True),
        Binding("r", "measure_again"),
        Binding("pageup", "scroll_checks(-1)", priority=True),
        Binding("pagedown", "scroll_checks(1)", priority=True),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._standards, self._quality, self._charts = Choice(), Line(), (Chart(), Chart())
        self._checks = VerticalScroll(self._quality, classes="box", can_focus=False)
        self._checks.border_title = "Quality"

    def compose(self) -> ComposeResult:
        yield from (self._standards, self._checks)
        yield Container(*self._charts, classes="charts")

    @property
    def _next(self) -> Arrangement | None:
        """Return the standard that comes before any more of the sample."""
        pending = self.state.pending
        return pending[0].arrangement if pending and pending[0].is_standard else None

    @property
    def _chosen(self) -> tuple[Arrangement, list[Step]]:
        standards = list(standards_in(self.state.steps).items())
        return standards[min(self._standards.cursor_row, len(standards) - 1)]

    def keys(self) -> Keys:
        action = "measure the standards" if self._next else "go on"
        again = [("r", "measure again")] if self.state.done and not self.state.is_finished else []
        more = [("PgDn", "more checks")] if self._checks.max_scroll_y else []
        return [("Enter", action), ("↑↓", "standard"), *again, *more]

    def show(self) -> None:
        state = self.state
        standards = standards_in(state.steps)
        self._standards.show(_HEADER, [self._row(*each) for each in standards.items()])
        faults = [x.removeprefix(FAULT) for x in state.quality if x.startswith(FAULT)]
        passed = [x.removeprefix(OK) for x in reversed(state.quality) if x.startswith(OK)]
        rows = [(plain("✗", TONES["bad"]), plain(x, TONES["bad"])) for x in faults]
        rows += [(plain("✓", TONES["good"]), plain(x)) for x in passed]
        waiting = "Each standard is checked as soon as the empty holder is there to compare with."
        self._quality.show_rows(rows or [(plain(waiting, DIM),)])
        measured = [x for x in self._chosen[1] if x in state.previews]
        shown = {x: state.previews[x] for x in measured}
        if self.is_stale(shown):
            for chart, drawing in zip(self._charts, sweep_drawings(shown), strict=True):
                chart.show(drawing)

    def _row(self, standard: Arrangement, steps: list[Step]) -> list[Text]:
        def median(level: Real | None) -> Text:
            return plain("" if level is None else f"{np.median(level):z5.1f} dB")

        state = self.state
        taken, first = sum(step in state.done for step in steps), state.previews.get(steps[0])
        if taken == len(steps):
            word = "measured" if state.folder else "from the earlier run"
            condition = plain(word, TONES["good"])
        else:
            condition = plain("next", ACCENT) if standard == self._next else plain("waiting", DIM)
        levels = (first.transmission, first.reflection) if first else (None, None)
        name = plain(f"{name_of(standard):<17}")
        return [name, plain(f"{taken} of {len(steps)}"), *map(median, levels), condition]

    def action_go_on(self) -> None:
        if self._next:
            self.lab.measuring.calibrate()
        else:
            self.go("Sample" if self.state.is_finished else "Run")

    def action_measure_again(self) -> None:
        standard, steps = self._chosen
        if self.state.is_finished:
            self.state.say("This run is finished. Enter the next sample (F3) first.", "caution")
        elif self.state.done.isdisjoint(steps):
            self.state.say(f"The {name_of(standard)} has not been measured yet.", "caution")
        else:
            self.lab.measuring.measure_again(standard)

    def action_scroll_checks(self, sense: int) -> None:
        self._checks.scroll_relative(y=sense * self._checks.size.height, animate=False)
