"""Letting the console end when its terminal has gone.

Textual writes on a thread of its own, through a short queue. A write that fails ends that thread,
and the application then waits for room in the queue for ever.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO


class _Watched:
    """A stream that reports a failed write, and raises nothing."""

    def __init__(self, stream: TextIO, on_loss: Callable[[], None]) -> None:
        self._stream, self._on_loss = stream, on_loss

    def write(self, text: str) -> None:
        self._try(self._stream.write, text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _try(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError:
            self._on_loss()


@contextmanager
def watching_the_terminal(on_loss: Callable[[], None]) -> Iterator[None]:
    """Have `on_loss` called for each of Textual's writes that fails."""
    # Textual takes one of these two, by the system.
    streams = {name: getattr(sys, name) for name in ("__stdout__", "__stderr__")}
    for name, stream in streams.items():
        setattr(sys, name, stream and _Watched(stream, on_loss))
    try:
        yield
    finally:
        for name, stream in streams.items():
            setattr(sys, name, stream)
