"""The application holds the console's frame, its dialogs and the keys that work everywhere."""

import os
import time
from pathlib import Path
from typing import ClassVar

from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.screen import ModalScreen
from textual.widgets import ContentSwitcher

from labctl.console import frame
from labctl.console.lab import Lab
from labctl.console.pages import PAGES
from labctl.console.pages.page import Page
from labctl.console.state import Outcome, SeriesOutcome
from labctl.console.widgets.dialogs import FaultDialog, FindingsDialog, HelpDialog, QuestionDialog
from labctl.console.widgets.text import THEME, Line, key_list

_REFRESH_S = 0.05


class ConsoleApp(App[Path]):
    """The application reads the state on a timer, so that no thread ever waits for it.

    It ends with the path of the config that the Setup page has saved, or else with None.
    """

    TITLE = "labctl"
    CSS_PATH = "console.tcss"
    ENABLE_COMMAND_PALETTE = False
    HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (120, "wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "short"), (36, "tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape,ctrl+c", "stop", priority=True),
        Binding("ctrl+q,f10", "quit", priority=True),
        Binding("f9,question_mark", "help", priority=True),
        # With priority, so that keys typed quickly after one of these reach the new page.
        *(Binding(f"f{n},{n}", f"go('{x.NAME}')", priority=True) for n, x in enumerate(PAGES, 1)),
    ]

    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self.lab, self.state = lab, lab.state
        self.is_interrupted, self._had_terminal = False, os.isatty(0)
        self.register_theme(THEME)
        self.theme = THEME.name
        self._pages = {page.NAME: page(lab) for page in PAGES}
        self.page: Page = self._pages[PAGES[0].NAME]
        self._switcher = ContentSwitcher(*self._pages.values(), initial=self.page.id)
        self._title, self._status, self._tabs, self._message, self._keys = (
            Line(id=name) for name in ("title", "status", "tabs", "message", "keys")
        )
        self._shown: object = None
        self._outcome: Outcome | SeriesOutcome | None = None

    def compose(self) -> ComposeResult:
        yield Horizontal(self._title, self._status, id="top")
        yield from (self._tabs, self._switcher, self._message, self._keys)

    def on_mount(self) -> None:
        self.page.enter()
        self.set_interval(_REFRESH_S, self._refresh)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action not in ("go", "help") or not isinstance(self.screen, ModalScreen)

    def action_stop(self) -> None:
        state = self.state
        was_busy, was_stopped = state.activity, state.is_stopped
        only_cancels = isinstance(self.screen, ModalScreen) and not (was_busy or state.jog_until)
        self.lab.stop()  # in any case, though nothing should be moving
        if only_cancels:
            state.is_stopped = was_stopped
        else:
            kept = " Every finished sweep is kept." if was_busy and state.folder else ""
            state.say(f"Stopped. Nothing moves until you say so.{kept}", "caution")
        state.fault = None
        while isinstance(self.screen, ModalScreen):
            self.pop_screen()

    async def action_quit(self) -> None:
        self.lab.stop()
        self.exit()

    def interrupt(self) -> None:
        """Stop the bench and end the console. Any thread may call it, and a signal's handler."""
        if not self.is_interrupted:
            self.lab.stop()
        self.is_interrupted = True

    async def action_go(self, name: str) -> None:
        await self.page.finish_typing()
        self._go(name)

    def _go(self, name: str) -> None:
        if name == self.page.NAME:
            return
        self.state.jog_until = 0.0
        self.page.leave()
        self.page = self._pages[name]
        self._switcher.current = self.page.id
        self.page.enter()

    def action_help(self) -> None:
        self.push_screen(HelpDialog(self.page.NAME))

    def on_page_go(self, message: Page.Go) -> None:
        self._go(message.name)

    def _handle_exception(self, error: Exception) -> None:
        # Textual has no public hook before it renders the traceback, which takes its time.
        # Were this one dropped, leaving the `Lab` would still stop the axes.
        self.lab.stop()
        super()._handle_exception(error)

    def _refresh(self) -> None:
        state = self.state
        if self._had_terminal and not os.isatty(0):  # no signal comes under nohup or sudo
            self.interrupt()
        if self.is_interrupted:
            self.exit()
        if not self.is_running or self.return_code is not None:
            return
        if 0 < state.jog_until < time.monotonic() and not state.activity:
            state.jog_until = 0.0
        if (now := (state.revision, self.size, self.screen)) == self._shown:
            return
        self._shown = now
        if state.outcome is not self._outcome:
            self._outcome = state.outcome
            if self.page.awaits_result and not state.is_measuring:
                self._go("Results")
        self._keep_dialogs()
        self._title.show(frame.title(state))
        self._status.show(frame.status(state))
        self._tabs.show(frame.tabs(list(self._pages), self.page.NAME, self.size.width))
        self._message.show(frame.last_message(state))
        self._keys.show(key_list([*self.page.keys(), ("F9", "help")], self.size.width - 2))
        self.page.show()

    def _keep_dialogs(self) -> None:
        """A question lies over every other dialog, and goes as soon as it is void."""
        state, top = self.state, self.screen
        question = state.question
        if question and (question.answered.is_set() or state.is_stopped):
            question = None
        if isinstance(top, QuestionDialog):
            if top.question is not question:
                self.pop_screen()
        elif question:
            self.push_screen(QuestionDialog(question))
        elif state.findings:
            self.push_screen(FindingsDialog(state.findings))
            state.findings = ()
        elif state.fault and not isinstance(top, FaultDialog | FindingsDialog):
            self.push_screen(FaultDialog(state.fault, self.lab))
