"""Stopping the axes when a console window is closed on Windows."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from labctl.bench.control import Control

_CLOSE, _LOG_OFF, _SHUT_DOWN = 2, 5, 6  # the events after which Windows ends the process


@contextmanager
def stopping_on_window_close(control: Control) -> Iterator[None]:
    """Stop the bench if the window is closed meanwhile. Other systems send a signal for that.

    Windows calls a handler on a thread of its own, and ends the process once the handler returns
    or five seconds have passed. A Python signal handler would run too late, so the stops are sent
    from Windows' thread.
    """
    if (windows := _windows()) is None:
        yield
        return
    set_handler, prototype = windows

    def handle(event: int) -> bool:
        if event in (_CLOSE, _LOG_OFF, _SHUT_DOWN):
            control.stop()
        return False  # the next handler, Python's own, gets the event too

    handler = prototype(handle)
    set_handler(handler, True)
    try:
        yield
    finally:
        set_handler(handler, False)


def _windows() -> tuple[Any, Any] | None:
    """Return `SetConsoleCtrlHandler` and the type of a handler, where the system has them."""
    if sys.platform == "win32":
        prototype = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
        return ctypes.WinDLL("kernel32").SetConsoleCtrlHandler, prototype
    return None
