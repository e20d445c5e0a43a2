"""The Bench page shows the instruments, the axes and the log."""

from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll

from labctl.bench.config.hardware import axis_label
from labctl.console.lab import Lab
from labctl.console.pages.jogging import JoggingPage
from labctl.console.pages.page import Keys
from labctl.console.standards import name_of
from labctl.console.widgets.text import DIM, TONES, Line, plain
from labctl.console.widgets.top_view import TopView
from labctl.report import wording

_MAX_LOGGED = 40


class BenchPage(JoggingPage):
    NAME = "Bench"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("h", "home"),
        Binding("a", "home_all"),
        Binding("z", "zero"),
        Binding("k", "check"),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._instruments, self._axes = Line("Instruments"), Line("Axes")
        self._messages = Line()
        self._view = TopView(bool(self.state.file.config.analyser.arm_horn.ports))
        self._log = VerticalScroll(self._messages, classes="box", can_focus=False)
        self._log.border_title = "Log"

    def compose(self) -> ComposeResult:
        yield self._instruments
        yield Horizontal(Vertical(self._axes, self._log), self._view)

    def keys(self) -> Keys:
        config = self.state.file.config
        homing = [("h", "home"), ("a", "home all")] if self._homed_axes() else []
        zeroing = [("z", "find θ = 0")] if config.axes.turntable else []
        return [
            ("c", "disconnect" if self.is_connected else "connect"),
            ("k", "check"),
            *homing,
            *self.jog_keys(),
            *zeroing,
        ]

    def show(self) -> None:
        state, config = self.state, self.state.file.config
        sweep = state.settings or config.sweep.settings()
        power = "power unchanged" if sweep.power_dbm is None else f"{sweep.power_dbm:g} dBm"
        levels = f"{sweep.if_bandwidth_hz:g} Hz, {power}"
        if config.calibration.method == "analyser" and not state.settings:
            levels = "with the analyser's own calibration"
        settings = f"{wording.band(sweep.start_hz, sweep.stop_hz)}, {sweep.points} points, {levels}"
        rows = [
            (plain(name), self._condition(), plain(state.identities.get(name, each.resource)))
            for name, each in config.instruments.items()
        ]
        rows.insert(1, (Text(), Text(), plain(settings, DIM)))
        self._instruments.show_rows(rows)
        held = plain(name_of(state.held)) if state.held else plain("not known", DIM)
        self._axes.show_rows(
            [(*self.axis_cells(name), self._about(name)) for name in self.axes]
            + [(plain("  holder"), Text(), held)]
        )
        self._view.show(state.angles)
        self._messages.show_rows(
            [
                (plain(f"{each.time:%H:%M}", DIM), plain(each.text, TONES[each.tone]))
                for each in state.messages[: -_MAX_LOGGED - 1 : -1]
            ]
        )

    def _condition(self) -> Text:
        if self.state.is_in_doubt:
            return plain("✗ in doubt", TONES["bad"])
        if not self.state.identities:
            return plain("○ not connected", DIM)
        return plain("● connected", TONES["good"])

    def _about(self, name: str) -> Text:
        axis = self.state.file.config.axes.named()[name]
        if axis.is_fixed:
            return plain(f"fixed at {axis.show(axis.limits[0])}")
        text = plain("{} to {} ".format(*map(axis.show, axis.limits)), DIM)
        if name in self.state.referenced:
            return text + plain("homed" if axis.home else "confirmed", TONES["good"])
        if axis.home:
            return text + plain("not homed", TONES["caution"])
        return text + (
            plain("by hand") if axis.is_manual else plain("unconfirmed", TONES["caution"])
        )

    def _homed_axes(self) -> list[str]:
        return [name for name, axis in self.state.file.config.axes.named().items() if axis.home]

    def action_home(self) -> None:
        if self.axis in self._homed_axes():
            self.lab.station.home([self.axis])
        else:
            self.state.say(f"The config does not home the {axis_label(self.axis)}.", "caution")

    def action_home_all(self) -> None:
        if names := self._homed_axes():
            self.lab.station.home(names)

    def action_check(self) -> None:
        self.lab.station.check()

    def action_zero(self) -> None:
        self.lab.station.zero_turntable()
