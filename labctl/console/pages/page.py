"""What every page has."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

from textual.containers import Vertical
from textual.message import Message
from textual.widgets import DataTable, Input

from labctl.console.lab import Lab

Keys = list[tuple[str, str]]
_TYPING_S = 1.0  # at most, since the stop key waits meanwhile


class Page(Vertical, can_focus=True):
    """A page shows the state and passes keys on to the lab. It does no work of its own."""

    NAME: ClassVar[str]
    awaits_result = False  # whether a new result replaces it

    @dataclass
    class Go(Message):
        name: str

    def __init__(self, lab: Lab) -> None:
        super().__init__(id=self.NAME.lower())
        self.lab, self.state = lab, lab.state
        self._drawn: tuple[object, ...] | None = None

    def enter(self) -> None:
        self.screen.set_focus(next(iter(self.query(DataTable)), self))

    async def finish_typing(self) -> None:
        """Wait until the focused field has taken the keys that came before a key with priority."""
        done = asyncio.Event()
        if isinstance(field := self.app.focused, Input) and field.call_later(done.set):
            with suppress(TimeoutError):
                await asyncio.wait_for(done.wait(), _TYPING_S)

    def on_input_changed(self) -> None:
        self.redraw()
        if not self.display:  # an editing key that was still on its way when the page was left
            self.leave()

    def leave(self) -> None:
        pass

    def show(self) -> None:
        raise NotImplementedError

    def keys(self) -> Keys:
        """Return the keys that do something now, with their meanings."""
        raise NotImplementedError

    def go(self, name: str) -> None:
        self.post_message(self.Go(name))

    def redraw(self) -> None:
        self.state.revision += 1

    def is_stale(self, *sources: object) -> bool:
        """Return whether the plots, which are slow to draw, were last drawn from anything else."""
        is_new, self._drawn = sources != self._drawn, sources
        return is_new

    def on_data_table_row_highlighted(self) -> None:
        self.redraw()
