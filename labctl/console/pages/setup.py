"""The Setup page describes a bench field by field, and saves it as a config."""

from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll

from labctl.console.lab import Lab
from labctl.console.pages.page import Keys, Page
from labctl.console.setup_fields import settings
from labctl.console.setup_file import Setup
from labctl.console.widgets.form import Form
from labctl.console.widgets.text import DIM, TONES, Line, lines, plain
from labctl.errors import InputError


class SetupPage(Page, can_focus=False):
    """What is typed here stays on the page, and changes nothing, until it is saved."""

    NAME = "Setup"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+s", "save", priority=True),
        Binding("ctrl+r", "restore", priority=True),
        Binding("pageup", "section(-1)", priority=True),
        Binding("pagedown", "section(1)", priority=True),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab)
        self._fields = settings()
        self._setup = Setup(lab.measuring.bench_file, self._fields)
        self._form: Form | None = None  # made on entering, as it has many widgets
        self._scroll, self._help = VerticalScroll(can_focus=False), Line("Help", id="help")
        self._faults: dict[str, str] = {}

    def compose(self) -> ComposeResult:
        yield from (self._scroll, self._help)

    def enter(self) -> None:
        if self._form is None:
            self._form = Form(self._fields, self._setup.values, is_brief=True)
            self._scroll.mount(self._form)
        self._form.focus_first()
        if self._setup.is_new:
            self.state.say("This starts a new bench. Change what differs, and press Ctrl-S.")
        elif others := self._setup.other_keys:
            self.state.say(f"These keys of the config stay as they are: {', '.join(others)}.")

    def leave(self) -> None:
        is_changed = self._form is not None and self._form.values != self._setup.values
        warning = (
            "The Setup page (F8) has changes that are not saved. There, press Ctrl-S to save "
            "them, or Ctrl-R to discard them."
        )
        self.state.note_unused(self.NAME, warning if is_changed else "")

    def keys(self) -> Keys:
        field = self._form and self._form.focused_field
        choosing = [("Space", "next choice")] if field and field.choices else []
        return [("↑↓", "field"), ("PgDn", "section"), *choosing, ("^S", "save"), ("^R", "discard")]

    def show(self) -> None:
        if self._form is None:
            return
        values = self._form.values
        if self.is_stale(values):
            self._faults = self._setup.faults(values)
            self._form.show_only({each.key for each in self._fields if each.applies(values)})
            self._form.mark(self._faults)
        if field := self._form.focused_field:
            fault = self._faults.get(field.key) or self._faults.get("")
            rows = [plain(f"✗ {fault}", TONES["bad"])] if fault else []
            choices = [plain(", ".join(field.choices), DIM)] if len(field.choices) > 6 else []
            self._help.show(lines([*rows, plain(field.hint), *choices]))

    def on_descendant_focus(self) -> None:
        self.redraw()

    def on_input_submitted(self) -> None:
        self.show()  # so that the fields that now apply come next
        self.screen.focus_next()

    def action_section(self, sense: int) -> None:
        if self._form and (field := self._form.focused_field):
            here = [each.key for each in self._fields].index(field.key)
            later = self._fields[here + 1 :] if sense > 0 else self._fields[:here][::-1]
            if first := next((each for each in later if each.heading), None):
                self._form.focus_on(first.key)

    def action_restore(self) -> None:
        if self._form:
            self._form.fill(self._setup.values)
            self.state.say("The changes are discarded.")

    async def action_save(self) -> None:
        await self.finish_typing()
        if self._form is None:
            return
        values = self._form.values
        if faults := self._setup.faults(values):
            self.show()
            if wrong := next((each for each in self._fields if each.key in faults), None):
                self._form.focus_on(wrong.key)
            self.state.say("Nothing is saved yet. Correct the fields that are marked ✗.", "bad")
        elif self.state.activity or self.state.reading:
            self.state.say("The bench is busy. Wait, or stop it, before you save.", "caution")
        else:
            try:
                self.app.exit(self._setup.save(values))
            except InputError as error:
                self.state.report(error)
