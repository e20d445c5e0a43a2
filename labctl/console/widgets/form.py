"""A list of fields, each with its error beside it."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.suggester import SuggestFromList
from textual.widgets import Input, Label

from labctl.console.field import Field
from labctl.console.widgets.text import DIM, TONES, Line, plain


class _Entry(Input):
    """An entry holds one field's text. Where the field has choices, Space takes the next."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("space", "next_choice", priority=True)]

    def __init__(self, field: Field, text: str) -> None:
        suggester = SuggestFromList(field.choices) if field.choices else None
        super().__init__(plain(text).plain, suggester=suggester, compact=True)
        self.field, self.cursor_blink = field, False

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "next_choice" or bool(self.field.choices)

    def action_next_choice(self) -> None:
        choices, text = self.field.choices, self.value.strip().lower()
        if text in choices:
            self.value = choices[(choices.index(text) + 1) % len(choices)]
        else:
            self.value = next((each for each in choices if each.startswith(text)), choices[0])
        self.select_all()


class Form(Vertical):
    """A brief form leaves the hints and the checks to its page, and only marks the faults."""

    # With priority, or text typed quickly after one of these could land in the field before.
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,shift+tab", "app.focus_previous", priority=True),
        Binding("down,tab", "app.focus_next", priority=True),
    ]

    def __init__(
        self,
        fields: Sequence[Field],
        values: Mapping[str, str] | None = None,
        is_brief: bool = False,
    ) -> None:
        super().__init__()
        self._fields, self._is_brief = fields, is_brief
        self._remarks = {field.key: Line() for field in fields}
        self._inputs = {x.key: _Entry(x, (values or {}).get(x.key, "")) for x in fields}
        self._rows = {
            x.key: Horizontal(Label(x.label), self._inputs[x.key], self._remarks[x.key])
            for x in fields
        }

    def compose(self) -> ComposeResult:
        for field in self._fields:
            self._remark(field)
            if field.heading:
                yield Label(field.heading, classes="heading")
            yield self._rows[field.key]

    @property
    def values(self) -> dict[str, str]:
        return {key: each.value.strip() for key, each in self._inputs.items()}

    @property
    def focused_field(self) -> Field | None:
        return next((x.field for x in self._inputs.values() if x is self.app.focused), None)

    def fill(self, values: Mapping[str, str]) -> None:
        for key, text in values.items():
            self._inputs[key].value = plain(text).plain

    def focus_first(self) -> None:
        self.focus_on(self._fields[0].key)

    def focus_on(self, key: str) -> None:
        if (entry := self._inputs[key]).is_mounted:
            self.screen.set_focus(entry)
        else:
            self.call_after_refresh(entry.focus)

    def show_only(self, keys: Collection[str]) -> None:
        for key, row in self._rows.items():
            row.display = key in keys

    def mark(self, faults: Mapping[str, str]) -> None:
        """Show these faults, by their fields' keys, and no others."""
        for field in self._fields:
            self._remark(field, faults.get(field.key, ""))

    def is_sound(self) -> bool:
        """Return whether every field passes its check. If not, focus the first that fails."""
        for field in self._fields:
            if error := field.error(self.values[field.key]):
                self.refuse(field, error)
                return False
        return True

    def refuse(self, field: Field, error: str) -> None:
        self._remark(field, error)
        self.focus_on(field.key)

    def on_input_changed(self, event: Input.Changed) -> None:
        if isinstance(event.input, _Entry) and not self._is_brief:
            field, text = event.input.field, event.value.strip()
            self._remark(field, field.error(text) if text else "")

    def _remark(self, field: Field, error: str = "") -> None:
        hint = "" if self._is_brief else field.hint
        text = plain(f"✗ {error}", TONES["bad"]) if error else plain(hint, DIM)
        self._remarks[field.key].show(text)
