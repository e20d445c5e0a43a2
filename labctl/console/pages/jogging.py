"""Two pages share these keys for the axes."""

from typing import ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

from labctl.bench.config.hardware import Axis, axis_label
from labctl.console.field import Field
from labctl.console.pages.page import Keys, Page
from labctl.console.widgets.dialogs import FormDialog
from labctl.console.widgets.text import ACCENT, DIM, plain
from labctl.data.units import ANGLE, LENGTH

_STEPS = (0.1, 1.0, 5.0, 0.02)  # degrees, or millimetres of a linear stage


class JoggingPage(Page):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("c", "connect"),
        Binding("up", "choose(-1)"),
        Binding("down", "choose(1)"),
        Binding("left", "jog(-1)"),
        Binding("right", "jog(1)"),
        Binding("u", "unlock"),
        Binding("s", "step"),
        Binding("g", "go_to"),
    ]

    @property
    def axes(self) -> list[str]:
        return list(self.state.file.config.axes.named())

    @property
    def axis(self) -> str:
        return self.axes[self.state.axis]

    def _axis(self, name: str) -> Axis:
        return self.state.file.config.axes.named()[name]

    @property
    def is_connected(self) -> bool:
        return bool(self.state.identities) and not self.state.is_in_doubt

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        moves = ("choose", "jog", "unlock", "step", "go_to", "home", "home_all")
        return bool(self.axes) or action not in moves

    def jog_keys(self) -> Keys:
        if not self.axes:
            return []
        step = self._axis(self.axis).show(self.state.jog_step)
        jog = [("←→", f"jog {step}"), ("s", "step"), ("u", "lock")]
        return [("↑↓", "axis"), *(jog if self.state.jog_until else [("u", "jog")]), ("g", "go to")]

    def axis_cells(self, name: str) -> tuple[Text, Text]:
        """Return an axis's name, marked if it is the chosen one, and its position."""
        angle, is_chosen = self.state.angles.get(name), name == self.axis
        label, unit = axis_label(name), self._axis(name).unit
        return (
            plain(f"▸ {label}", f"bold {ACCENT}") if is_chosen else plain(f"  {label}"),
            plain(f"      ?{unit}", DIM)
            if angle is None
            else plain(f"{angle:z7.2f}{unit}", "bold"),
        )

    def action_connect(self) -> None:
        if self.is_connected:
            self.lab.station.disconnect()
        else:
            self.lab.station.connect()

    def action_choose(self, by: int) -> None:
        self.state.axis = (self.state.axis + by) % len(self.axes)

    def action_step(self) -> None:
        self.state.jog_step = _STEPS[(_STEPS.index(self.state.jog_step) + 1) % len(_STEPS)]

    def action_unlock(self) -> None:
        if self.state.jog_until:
            self.state.jog_until = 0.0
        else:
            self.lab.station.unlock_jog()

    def action_jog(self, sense: int) -> None:
        self.lab.station.jog(self.axis, sense * self.state.jog_step)

    def action_go_to(self) -> None:
        name, station = self.axis, self.lab.station
        is_linear = self._axis(name).is_linear

        def position(text: str) -> float:
            return 1e3 * LENGTH.parse(text) if is_linear else ANGLE.parse(text)

        def check(text: str) -> None:
            if refusal := station.refusal(name, position(text)):
                raise ValueError(refusal)

        def go(values: dict[str, str] | None) -> None:
            if values:
                station.go_to(name, position(values["angle"]))

        field = Field(
            "angle", "To", check, "with its unit, like 7.3 mm" if is_linear else "degrees"
        )
        self.app.push_screen(FormDialog(f"Move the {axis_label(name)}", [field], {}), go)
