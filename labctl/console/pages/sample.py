"""The Sample page takes the sample's name, thickness and model, and what its report states."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll

from labctl.bench.planning.forecast import warnings
from labctl.bench.running.resume import reused_folder
from labctl.bench.running.runner import checked_plan
from labctl.console import entry
from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.widgets.form import Form
from labctl.console.widgets.text import DIM, TONES, Line, plain
from labctl.errors import InputError

_MAX_POSES = 8
_TURNED = (
    ", as the horns are turned by hand in each run. To keep one calibration for several samples, "
    "set Polarizations to TE on the Setup page (F8)."
)


class SamplePage(Page, can_focus=False):
    NAME = "Sample"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+n", "toggle_reuse", priority=True),
        Binding("ctrl+r", "restore", priority=True),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._form, self._facts = Form(entry.sample_fields(self.state.file.config)), Line()
        self._scroll = VerticalScroll(self._form, id="fields", classes="box", can_focus=False)
        self._scroll.border_title = "Sample"
        self._scroll.border_subtitle = "↓ report, series"
        self._wants_reuse = True
        self._offered = self._choices  # as the page was opened, or last used

    def compose(self) -> ComposeResult:
        yield self._scroll
        yield VerticalScroll(self._facts, id="facts", can_focus=False)

    def enter(self) -> None:
        if self.NAME not in self.state.unused:
            self.action_restore()
        self._form.focus_first()

    def leave(self) -> None:
        """Use what was typed. If that cannot be done safely, keep it and hold back any run."""
        state = self.state
        loses_nothing = state.is_finished or all(x.is_standard for x in state.done)
        is_kept = self._choices != self._offered and not (
            loses_nothing
            and (self._may_reuse or not state.done or state.is_finished)
            and self._use()
        )
        warning = (
            "The Sample page (F3) has values that are not in use. There, press Enter to use them, "
            "or Ctrl-R to discard them."
        )
        state.note_unused(self.NAME, warning if is_kept else "")

    @property
    def _choices(self) -> tuple[dict[str, str], bool]:
        return self._form.values, self._wants_reuse

    def action_restore(self) -> None:
        values = entry.values_of(self.state.file)
        if self.state.is_finished:  # the last sample's thickness must not pass for the next's
            values |= {entry.NAME.key: "", entry.THICKNESS.key: ""}
        self._form.fill(values)
        self._wants_reuse = True
        self._offered = self._choices
        self.state.note_unused(self.NAME, "")

    @property
    def _may_reuse(self) -> bool:
        return self.state.calibrated_in is not None and self.lab.measuring.can_reuse

    def keys(self) -> Keys:
        choice = "calibrate anew" if self._wants_reuse else "keep the calibration"
        return [
            ("↑↓", "field"),
            ("Enter", "use these"),
            *([("^N", choice)] if self._may_reuse else []),
            *([("^R", "discard")] if self._choices != self._offered else []),
        ]

    def show(self) -> None:
        state, config = self.state, self.state.file.config
        if state.calibrated_in and self._may_reuse and self._wants_reuse:
            calibration = plain(f"that of {state.calibrated_in.name}", TONES["good"])
        else:
            turned = "" if self.lab.measuring.can_reuse else _TURNED
            calibration = plain(f"a new one, by {config.calibration.method.upper()}{turned}")
        poses = [f"{pose.theta:g}°/{pose.phi:g}°" for pose in config.poses[:_MAX_POSES]]
        if len(config.poses) > _MAX_POSES:
            poses.append("…")
        rows = [
            ("Calibration", calibration),
            ("Poses θ/φ", plain(", ".join(poses))),
            *(("Warning", plain(text, TONES["caution"])) for text in warnings(config)),
        ]
        if self._form.focused_field is entry.MODEL:
            rows.insert(0, ("Models", plain(", ".join(entry.MODEL.choices), DIM)))
        if state.is_simulated and not self._form.values.get(entry.SIMULATED_EPS.key):
            note = (
                "The simulated slab stays as the config describes it, whatever thickness you enter."
            )
            rows.append(("Simulated", plain(note, TONES["caution"])))
        self._facts.show_rows([(plain(f"{name:<12}", DIM), text) for name, text in rows])

    def on_descendant_focus(self) -> None:
        self.redraw()

    def action_toggle_reuse(self) -> None:
        self._wants_reuse = not self._wants_reuse
        self.redraw()

    def on_input_submitted(self) -> None:
        if page := self._use():
            self.go(page)

    def _use(self) -> str | None:
        """Plan a run with the typed values, and return the page that comes next if that worked."""
        state, measuring, values = self.state, self.lab.measuring, self._form.values
        if not self._form.is_sound():
            return None
        if not values[entry.THICKNESS.key] and entry.needs_thickness(values[entry.MODEL.key]):
            self._form.refuse(entry.THICKNESS, "this is needed; write it like 3.2 mm")
            return None
        if state.activity:
            state.say(
                "The bench is busy. Wait, or stop it, before you change the sample.", "caution"
            )
            return None
        reuse = state.calibrated_in if self._may_reuse and self._wants_reuse else None
        is_same = values == entry.values_of(state.file) and self._wants_reuse
        if is_same and state.folder and reuse in (None, state.folder) and not state.is_finished:
            self._offered = self._choices
            return "Run"
        try:
            file = entry.entered(measuring.bench_file, values, reuse)
            reused_folder(file)
            checked_plan(file)
        except InputError as error:
            self._refuse(error)
            return None
        if not measuring.enter_sample(file):
            return None
        self._offered = self._choices
        return "Run" if reuse else "Calibrate"

    def _refuse(self, error: InputError) -> None:
        """Show a config's fault beside the field that it is about, or else in a dialog."""
        where, _, fault = str(error).removeprefix(str(self.state.file.path)).partition(": ")
        key, _, fault = fault.partition(": ")
        key = entry.MODEL.key if key == "poses" else key  # the bench's own plan was sound
        values = self._form.values
        fields = sorted(
            entry.sample_fields(self.state.file.config), key=lambda x: not values[x.key]
        )
        about = (x for x in fields if key.startswith(x.key) or x.key.startswith(f"{key}."))
        if (field := next(about, None)) and not where.strip(", line0123456789"):
            self._form.refuse(field, fault.partition(" (units:")[0])
        else:
            self.state.report(error)
