"""The Align page shows a live trace in frequency and in time, to set the horns and the gate by."""

from typing import ClassVar

import numpy as np
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container

from labctl.bench.planning.steps import Setup
from labctl.console.lab import Lab
from labctl.console.pages.jogging import JoggingPage
from labctl.console.pages.page import Keys
from labctl.console.traces import Trace
from labctl.console.widgets.chart import Chart, Curve, Drawing
from labctl.console.widgets.text import CURVES, DIM, TONES, Line, plain

_GATE_FACTOR = 1.15
_GATE_RANGE = (1e-11, 1e-5)  # s
_ENTRIES = {
    1: {(0, 0): "S11"},
    2: {(1, 0): "S21", (0, 0): "S11", (1, 1): "S22"},
    4: {
        (2, 0): "S21 TE",
        (3, 1): "S21 TM",
        (3, 0): "S21 TE→TM",
        (0, 0): "S11 TE",
        (1, 1): "S11 TM",
        (2, 2): "S22 TE",
        (3, 3): "S22 TM",
    },
}


class AlignPage(JoggingPage):
    NAME = "Align"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("space", "toggle_live"),
        Binding("t", "next_entry"),
        Binding("minus", "gate(-1)"),
        Binding("plus,equals_sign", "gate(1)"),
        Binding("e", f"put_in('{Setup.EMPTY}')"),
        Binding("p", f"put_in('{Setup.PLATE}')"),
        Binding("m", f"put_in('{Setup.SAMPLE}')"),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._figures, self._axes, self._frequency, self._time = Line(), Line(), Chart(), Chart()
        config = self.state.file.config
        self._entries = _ENTRIES[len(config.analyser.ports)]
        self.state.live_entry = next(iter(self._entries))
        gate = config.calibration.gate
        self.state.live_gate = gate if isinstance(gate, float) else None

    def compose(self) -> ComposeResult:
        yield from (self._axes, self._figures)
        yield Container(self._frequency, self._time, classes="charts")

    def enter(self) -> None:
        super().enter()
        state = self.state
        state.is_live = bool(state.identities) and not (state.activity or state.is_stopped)

    def leave(self) -> None:
        self.state.is_live = False

    def keys(self) -> Keys:
        return [
            *([("c", "connect")] if not self.is_connected else []),
            ("Space", "hold" if self.state.is_live else "sweep"),
            ("t", "trace"),
            ("-+", "gate"),
            *self.jog_keys(),
            ("e", "empty"),
            ("p", "plate"),
            ("m", "sample"),
        ]

    def show(self) -> None:
        cells = [Text(" ").join(self.axis_cells(name)) for name in self.axes]
        self._axes.show(Text("  ").join(cells))
        if not self.is_stale(trace := self.state.trace):
            return
        if trace is None:
            self._frequency.show(Drawing("Frequency", absent="Press Space to sweep."))
            self._time.show(Drawing("Time"))
            return
        name, gigahertz = self._entries[trace.asked[0]], trace.frequency_hz / 1e9
        curves = [Curve(gigahertz, trace.ungated_db, CURVES[0], "ungated")]
        if trace.gated_db is not None:
            curves.append(Curve(gigahertz, trace.gated_db, CURVES[1], "gated"))
        self._frequency.show(Drawing("Level, dB", curves))
        response = Curve(trace.delay * 1e9, trace.response_db, CURVES[0])
        inside = (trace.delay >= trace.gate[0]) & (trace.delay <= trace.gate[1])
        kept = Curve(response.x[inside], response.y[inside], CURVES[1], "in the gate")
        edges = [1e9 * edge for edge in trace.gate]
        self._time.show(
            Drawing(
                "Time, dB", [response, kept], "ns", edges=edges, edge_colour=CURVES[1], depth=90
            )
        )
        self._figures.show(plain(f"  {name} ", "bold") + _figures(trace))

    def action_toggle_live(self) -> None:
        self.state.is_live, self.state.is_stopped = not self.state.is_live, False

    def action_next_entry(self) -> None:
        entries = list(self._entries)
        self.state.live_entry = entries[(entries.index(self.state.live_entry) + 1) % len(entries)]

    def action_gate(self, sense: int) -> None:
        if trace := self.state.trace:
            stop = (self.state.live_gate or trace.gate[1]) * _GATE_FACTOR**sense
            self.state.live_gate = float(f"{np.clip(stop, *_GATE_RANGE):.3g}")

    def action_put_in(self, setup: str) -> None:
        self.lab.station.put_in(Setup(setup))


def _figures(trace: Trace) -> Text:
    level = trace.ungated_db if trace.gated_db is None else trace.gated_db
    text = Text.assemble(
        ("raw, mean ", DIM),
        (f"{level.mean():z.2f} dB", "bold"),
        (" at ", DIM),
        f"{trace.arrival * 1e9:.2f} ns",
        ("  gate ", DIM),
        f"{trace.gate[1] * 1e9:.3g} ns",
    )
    if trace.gated_db is None:
        return text + plain(" does not suit this sweep", TONES["caution"])
    if trace.echo_db is None:
        return text
    return text + Text.assemble(("  echo ", DIM), f"{trace.echo_db:.1f} dB")
