"""The Results page shows a result's parameters, its fit to each sweep, and its flags."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, VerticalScroll

from labctl.console import drawings
from labctl.console.entry import GATE, MODEL, THICKNESS
from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.state import Outcome, SeriesOutcome, Tone
from labctl.console.widgets.chart import Chart
from labctl.console.widgets.dialogs import FormDialog
from labctl.console.widgets.series_view import SeriesView
from labctl.console.widgets.text import DIM, TONES, Choice, Line, Rows, badge, lines, plain
from labctl.extraction.flags import FLAGS
from labctl.report import wording
from labctl.report.plots.time_response import timed_poses
from labctl.report.result import layers

_PARAMETERS, _RESPONSE, _FIT, _FLAGS = "parameters", "response", "fit to S", "flags and notes"
_TIME, _LAYERS = "time response", "layers"


class ResultsPage(Page):
    NAME = "Results"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("v", "next_view"),
        Binding("m", "try_another"),
        Binding("s", "save"),
        Binding("o", "open_report"),
        Binding("n", "next_sample"),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._verdict, self._choice, self._notes = Line(id="verdict"), Choice(), Line()
        self._charts = Chart(), Chart()
        self._plots = Container(*self._charts, classes="charts")
        self._scroll = VerticalScroll(self._notes)
        self._view = _PARAMETERS
        self._series, self._first = SeriesView(), 0  # the first of the two quantities that it shows

    @property
    def _outcome(self) -> Outcome | None:
        return self.state.outcome if isinstance(self.state.outcome, Outcome) else None

    def compose(self) -> ComposeResult:
        yield from (self._verdict, self._choice, self._plots, self._scroll, self._series)

    def enter(self) -> None:
        has_result, is_text = self._outcome is not None, self._view in (_FLAGS, _LAYERS)
        self._choice.display = self._plots.display = has_result and not is_text
        self._scroll.display = has_result and is_text
        self._series.display = isinstance(self.state.outcome, SeriesOutcome)
        shown = [each for each in (self._scroll, self._choice) if each.display]
        self.screen.set_focus(shown[0] if shown else self)

    def keys(self) -> Keys:
        if isinstance(whole := self.state.outcome, SeriesOutcome):
            more = [("v", "other quantities")] if len(whole.series.main) > 2 else []
            return [*more, ("o", "report"), ("n", "next sample")]
        if (outcome := self._outcome) is None:
            return []
        return [
            ("↑↓", "scroll" if self._view in (_FLAGS, _LAYERS) else "choose"),
            ("v", self._next_view),
            ("m", "extract again"),
            *([("s", "save")] if outcome.saved_in is None else []),
            ("o", "report"),
            ("n", "next sample"),
        ]

    @property
    def _next_view(self) -> str:
        views = self._views
        return (
            views[(views.index(self._view) + 1) % len(views)] if self._view in views else views[0]
        )

    @property
    def _views(self) -> list[str]:
        """Return the views that the result has something for."""
        result = self._outcome.result if self._outcome else None
        has_model = bool(result and result.parameters)
        has_response = bool(result and any(each.curves for each in result.response))
        shown = {_PARAMETERS: has_model, _LAYERS: bool(result and result.layers)}
        shown |= {_RESPONSE: has_response, _FIT: has_model}
        shown |= {_TIME: bool(result and timed_poses(result)), _FLAGS: True}
        return [view for view in shown if shown[view]]

    def show(self) -> None:
        if isinstance(whole := self.state.outcome, SeriesOutcome):
            if self.is_stale(whole, self._first):
                self.enter()
                self._verdict.show(plain(whole.folder.name, "bold"))
                self._series.show(whole.series, self._first)
            return
        if (outcome := self._outcome) is None:
            self._verdict.show(plain("No result yet. Finish a run (F5), or open one (F7).", DIM))
            return
        if self._series.display:
            self.enter()
        if self._view not in self._views:
            self.action_next_view()
        if not self.is_stale(outcome, self._view, self._choice.cursor_row):
            return
        if not (self._choice.display or self._scroll.display):
            self.enter()
        self._verdict.show(_verdict(outcome))
        if self._view in (_FLAGS, _LAYERS):
            self._notes.show_rows(_notes(outcome) if self._view == _FLAGS else _layers(outcome))
            return
        draw = {_PARAMETERS: self._parameters, _RESPONSE: self._response, _FIT: self._fit}
        pair = draw.get(self._view, self._time)(outcome)
        for chart, drawing in zip(self._charts, pair, strict=True):
            chart.show(drawing)

    def _parameters(self, outcome: Outcome) -> drawings.Pair:
        facts, at = outcome.summary, outcome.summary["reported"]
        named = [(x, row) for x in at["parameters"] for row in wording.value_rows(facts, [x], at)]
        rows = [row for _, row in named]
        where = f"{'mean,' if 'band_hz' in at else 'at'} {wording.place(at)}"
        header = (where, "real ± σ", "imaginary ± σ", "loss tangent")
        colours = [TONES["bad"] if "not valid" in row[0] else "" for row in rows]
        cells = [[plain(x, colour) for x in row] for row, colour in zip(rows, colours, strict=True)]
        self._choice.show(header, cells)
        return drawings.parameter_drawings(outcome.result, named[self._choice.cursor_row][0])

    def _response(self, outcome: Outcome) -> drawings.Pair:
        result = outcome.result
        curves = list(dict.fromkeys(name for pose in result.response for name in pose.curves))
        middle, rows = len(result.frequency_hz) // 2, []
        for name in curves:
            pose = next(x for x in result.response if name in x.curves)
            each = pose.curves[name]
            value, sd = each.value[middle], each.sd[middle]
            text = f"≥ {value:.1f}" if each.is_bound[middle] else wording.with_sd(value, sd)
            text = f"{text} {each.unit}" if np.isfinite(value) else "in the noise"
            rows.append([plain(each.label), plain(text), plain(pose.label, DIM)])
        self._choice.show(
            (f"at {result.frequency_hz[middle] / 1e9:.5g} GHz", "value ± σ", ""), rows
        )
        return drawings.response_drawings(result, curves[self._choice.cursor_row])

    def _fit(self, outcome: Outcome) -> drawings.Pair:
        entries = drawings.entries_of(outcome.result)
        rows = [[plain(x.pose), plain(x.name), plain(f"{x.rms:.2g}")] for x in entries]
        self._choice.show(("pose", "S-parameter", "rms of measured − fitted"), rows)
        return drawings.fit_drawings(outcome.result, entries[self._choice.cursor_row])

    def _time(self, outcome: Outcome) -> drawings.Pair:
        poses, rows = timed_poses(outcome.result), []
        for pose in poses:
            gate = " to ".join(f"{1e9 * x:.3g}" for x in pose.gate_s or ())
            rows.append([plain(pose.label), plain(f"{gate} ns" if gate else "no gate")])
        self._choice.show(("sweep", "the gate is open from"), rows)
        return drawings.time_drawings(outcome.result, poses[self._choice.cursor_row])

    def action_next_view(self) -> None:
        if self._series.display:
            self._first += 2
        else:
            self._view = self._next_view
        self._choice.move_cursor(row=0)
        self.enter()
        self.redraw()

    def action_try_another(self) -> None:
        if (outcome := self._outcome) is None:
            return

        def extract(values: dict[str, str] | None) -> None:
            if values:
                self.lab.archive.try_again(outcome.folder, *(values[each.key] for each in fields))

        now = {
            MODEL.key: outcome.result.model,
            GATE.key: outcome.gate,
            THICKNESS.key: outcome.thickness,
        }
        kept = "blank keeps the run's"
        fields = (MODEL, replace(GATE, hint=kept), replace(THICKNESS, hint=kept))
        self.app.push_screen(FormDialog("Extract again from the same sweeps", fields, now), extract)

    def action_save(self) -> None:
        if (outcome := self._outcome) and outcome.saved_in:
            self.state.say(f"This result is in {outcome.saved_in}")
        elif outcome:
            self.lab.archive.save(outcome)

    def action_open_report(self) -> None:
        if isinstance(whole := self.state.outcome, SeriesOutcome):
            self.lab.archive.open_report(whole.folder)
        elif (outcome := self._outcome) and outcome.saved_in:
            self.lab.archive.open_report(outcome.saved_in)
        elif outcome:
            self.state.say("This trial has no report yet. Press s to save it first.", "caution")

    def action_next_sample(self) -> None:
        self.go("Sample")


def _verdict(outcome: Outcome) -> Text:
    result, facts = outcome.result, outcome.summary
    tone: Tone = "caution" if result.flags else "good"
    if not result.valid.any() or not result.passed:
        tone = "bad"
    heading = plain(wording.title(facts), "bold")
    if facts["simulated"]:
        heading += plain(" (simulated)", TONES["caution"])
    if outcome.is_trial:
        gate = f", gate {outcome.gate}" if outcome.gate else ""
        kind = "saved" if outcome.saved_in else "unsaved"
        heading = badge(f"{kind} trial{gate}", "plain") + " " + heading
    for name in result.flags:
        heading += plain(f" ▄ {name}", TONES[_tone(name)])
    verdict = " ".join([wording.verdict(facts), *wording.verification_lines(facts)])
    thickness = facts["sample"].get("thickness_m")
    size = plain(f"{thickness * 1e3:.5g} mm thick. " if thickness else "", "bold")
    return lines([heading, size + plain(verdict, TONES[tone])])


def _tone(flag: str) -> Tone:
    return "bad" if FLAGS[flag].clears_valid else "caution"


def _layers(outcome: Outcome) -> Rows:
    rows = []
    for stack in layers.stacks(outcome.summary):
        rows.append((plain("front", DIM), plain("")))
        for name, bar, thickness, found, stated in layers.layer_rows(stack):
            drawn = plain(bar, TONES["good"]) + plain(f" {thickness}", "bold")
            texts = [drawn, *([plain(found)] if found else []), plain(stated, DIM)]
            rows.append((plain(name), lines(texts)))
    return rows


def _with_field(advice: str) -> str:
    field = " In the console, that is the field ± thickness on the Sample page."
    return advice + field if "uncertainty: {thickness" in advice else advice


def _notes(outcome: Outcome) -> Rows:
    result, facts, rows = outcome.result, outcome.summary, []
    for name, raised in result.flags.items():
        where = wording.bands(result.frequency_hz, raised)
        rows.append((plain(name, TONES[_tone(name)]), plain(f"{where}. {FLAGS[name].meaning}")))
    if not rows:
        rows.append((plain("flags", DIM), plain("No point is flagged.", TONES["good"])))
    others = [
        *(("assumed", _with_field(text)) for text in result.assumptions),
        *(("note", text) for text in result.notes),
        *(("check", text) for text in wording.left_out_lines(facts)),
        ("signs", wording.convention(facts)),
        ("folder", str(outcome.saved_in or outcome.folder)),
    ]
    return rows + [(plain(kind, DIM), plain(text)) for kind, text in others]
