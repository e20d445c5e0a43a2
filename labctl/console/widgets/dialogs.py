"""A dialog lies over a page until it is answered. It holds a task, a fault or a few fields."""

import time
from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeVar

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widget import Widget

from labctl.bench.events import Finding
from labctl.console import help
from labctl.console.field import Field
from labctl.console.lab import Lab
from labctl.console.state import Fault, Question
from labctl.console.widgets.form import Form
from labctl.console.widgets.text import ACCENT, DIM, TONES, Line, key_list, lines, plain

DEAF_S = 0.6  # longer than a held key's wait before it repeats
ARMED_S = 4.0
_KEYS_WIDTH = 74

Answer = TypeVar("Answer")


class Dialog(ModalScreen[Answer]):
    def box(self, title: str, keys: Sequence[tuple[str, str]], *parts: Widget) -> Vertical:
        key_line = Line(id="dialog-keys")
        key_line.show(key_list(keys, _KEYS_WIDTH))
        box = Vertical(*parts, key_line, id="dialog")
        box.border_title = title
        return box


def _line(text: Text) -> Line:
    line = Line()
    line.show(text)
    return line


class QuestionDialog(Dialog[None]):
    """A dialog that takes a letter and then Enter, so that no held or stray key answers.

    It hears nothing until the keyboard has been still for a moment, which discards keys that were
    typed ahead of it.
    """

    def __init__(self, question: Question) -> None:
        super().__init__()
        self.question, self._prompt = question, Line(id="prompt")
        self._deaf_until, self._armed_until = time.monotonic() + DEAF_S, 0.0
        self._letter = ""
        self._actions = {"y": "go on"}
        if question.decline:
            self._actions["k"] = "keep the sweep"
        elif question.affirm:
            self._actions = {"y": "answer yes", "n": "answer no"}

    def compose(self) -> ComposeResult:
        keys = [(f"{letter} Enter", action) for letter, action in self._actions.items()]
        if self.question.decline:
            keys = [("y Enter", "done, take it again"), ("k Enter", "keep the sweep as it is")]
        instruction = _line(plain(self.question.instruction, "bold"))
        yield self.box(
            "Check this sweep" if self.question.decline else "Your turn",
            keys,
            instruction,
            self._prompt,
        )

    def on_mount(self) -> None:
        self._show_prompt()
        self.set_interval(0.1, self._show_prompt)

    @property
    def is_listening(self) -> bool:
        return time.monotonic() >= self._deaf_until

    def on_key(self, event: events.Key) -> None:
        now = time.monotonic()
        if not self.is_listening:
            self._deaf_until = now + DEAF_S
        elif event.key == "enter" and now < self._armed_until:
            if self._letter == "k" and self.question.decline:
                self.question.decline()
            if self._letter == "y" and self.question.affirm:
                self.question.affirm()
            self.question.answered.set()
        else:
            self._letter = event.key.lower()
            self._armed_until = now + ARMED_S if self._letter in self._actions else 0.0
        self._show_prompt()

    def _show_prompt(self) -> None:
        if time.monotonic() < self._armed_until:
            action = self._actions[self._letter]
            text = plain(f"Press Enter to {action}. The axes may move at once.", TONES["good"])
        else:
            colour = TONES["caution"] if self.is_listening else DIM
            letters = "y or n" if self.question.affirm else "y"
            prompt = f"When all hands are clear of the bench, press {letters} and then Enter."
            text = plain(prompt, colour)
        self._prompt.show(text)


class FaultDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("r", "retry"),
        Binding("c", "reconnect"),
        Binding("enter", "close"),
    ]

    def __init__(self, fault: Fault, lab: Lab) -> None:
        super().__init__()
        self.fault, self._lab = fault, lab

    def compose(self) -> ComposeResult:
        fault = self.fault
        keys = [("r", "try again")] if fault.retry else []
        if fault.is_instrument:
            keys.append(("c", "reconnect"))
        advice = "Every finished sweep is kept. Nothing moves until you say so."
        yield self.box(
            "An instrument's fault" if fault.is_instrument else "That did not work",
            [*keys, ("Enter", "close")],
            _line(plain(fault.text, "bold")),
            _line(plain(advice, DIM)),
        )

    def action_retry(self) -> None:
        if self.fault.retry:
            self.action_close()
            self.fault.retry()

    def action_reconnect(self) -> None:
        if self.fault.is_instrument:
            self.action_close()
            self._lab.station.connect()

    def action_close(self) -> None:
        if self._lab.state.fault is self.fault:
            self._lab.state.fault = None
        if self.is_active:
            self.dismiss()


class FindingsDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter", "dismiss")]

    def __init__(self, findings: Sequence[Finding]) -> None:
        super().__init__()
        self._findings = findings

    def compose(self) -> ComposeResult:
        rows = [plain(x.text, "" if x.is_good else TONES["caution"]) for x in self._findings]
        page = VerticalScroll(_line(lines(rows)), id="findings")
        yield self.box("What the check found", [("↑↓", "scroll"), ("Enter", "close")], page)


class HelpDialog(Dialog[None]):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter,f9,question_mark,q", "dismiss")]

    def __init__(self, page: str) -> None:
        super().__init__()
        self._page = page

    def compose(self) -> ComposeResult:
        keys = Line()
        rows = (*help.PAGES[self._page], *help.EVERYWHERE)
        keys.show_rows([(plain(key, f"bold {ACCENT}"), plain(f"{text}.")) for key, text in rows])
        overview = _line(plain(help.OVERVIEW))
        overview.styles.margin = (0, 0, 1, 0)
        yield self.box(f"Help for the {self._page} page", [("Enter", "close")], overview, keys)


class FormDialog(Dialog[dict[str, str]]):
    def __init__(self, title: str, fields: Sequence[Field], values: Mapping[str, str]) -> None:
        super().__init__()
        self._heading, self._form = title, Form(fields, values)
        self._keys = [("Enter", "go on")]
        if len(fields) > 1:
            self._keys.insert(0, ("Tab", "next field"))

    def compose(self) -> ComposeResult:
        yield self.box(self._heading, self._keys, self._form)

    def on_input_submitted(self) -> None:
        if self.is_active and self._form.is_sound():
            self.dismiss(self._form.values)
