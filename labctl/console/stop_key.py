"""Making Esc stop the bench, whatever is typed straight after it.

A terminal sends the arrow and function keys as sequences that begin with Esc. Textual therefore
reads Esc and a neighbouring key, hit within 0.1 s, as one chord, and for some keys it drops the
Esc altogether. So the terminal's input is filtered before Textual parses it.
"""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from textual import constants, events
from textual.message import Message

from labctl.errors import InputError

_UNKNOWN_TEXTUAL = (
    "the console does not open, because this version of Textual lacks the part that makes Esc "
    'stop the bench every time; install one that labctl knows, with pip install "textual<9"'
)
try:
    from textual._xterm_parser import XTermParser
except ImportError:
    raise InputError(_UNKNOWN_TEXTUAL) from None

_ESC = "\x1b"
_UNFINISHED = re.compile(r"\x1b(O|\[\[|\[<[-\d;]{0,64}|\[[0-?]{0,64}[ -/]?)?")
_MODIFIERS = r"(;[\d:]+)?"
_NOT_A_STOP = re.compile(
    "|".join(
        rf"\x1b{sequence}"
        for sequence in (
            r"O[A-DFHP-S]",  # the arrows, End, Home and F1 to F4
            rf"\[(\d+{_MODIFIERS})?[A-DFHP-SZ]",  # the same, Shift-Tab, and the cursor's position
            r"\[\[[A-E]",  # F1 to F5 on the Linux console
            rf"\[([13-8]|1[1-9]|2[01]){_MODIFIERS}~",  # Home, Delete, End, PgUp, PgDn, F1 to F10
            r"\[(?!27\D)\d[\d:;]*u",  # any key but Esc, from a terminal that names each key
            r"\[20[01]~",  # the two ends of pasted text
            r"\[[IO]",  # the window gains or loses the focus
            r"\[<?\d+;-?\d+;-?\d+[mM]",  # the mouse, which may be outside the window
            r"\[\?[\d;]+\$y|\x1b\[48;[\d:;]+t",  # the terminal's modes and size
        )
    )
)


class StopFirstParser(XTermParser):
    """A parser that turns whatever begins with Esc, and is not a key of the console, into Esc."""

    _held = ""  # the beginning of a sequence
    _deadline = 0.0  # for its next character, on the monotonic clock

    def feed(self, data: str) -> Iterable[Message]:
        if not data:  # the end of the input
            yield from super().feed(data)
        for character in data:
            if character == _ESC and self._held:
                yield self._stop()
            if character != _ESC and not self._held:
                yield from super().feed(character)
                continue
            self._held += character
            self._deadline = time.monotonic() + constants.ESCAPE_DELAY
            if _NOT_A_STOP.fullmatch(self._held):
                sequence, self._held = self._held, ""
                yield from super().feed(sequence)
            elif not _UNFINISHED.fullmatch(self._held):
                yield self._stop()

    def tick(self) -> Iterable[Message]:
        if self._held and time.monotonic() >= self._deadline:
            yield self._stop()
        yield from super().tick()

    def _stop(self) -> Message:
        self._held = ""
        return events.Key("escape", _ESC)


@contextmanager
def stop_first() -> Iterator[None]:
    """Have Textual use that parser. It has no public way to choose one."""
    name = "win32" if sys.platform == "win32" else "linux_driver"
    driver: dict[str, object] = {}
    with suppress(ImportError):
        driver = vars(import_module(f"textual.drivers.{name}"))
    has_parts = all(hasattr(XTermParser, each) for each in ("feed", "tick"))
    if not has_parts or driver.get("XTermParser") is not XTermParser:
        raise InputError(_UNKNOWN_TEXTUAL)
    driver["XTermParser"] = StopFirstParser
    try:
        yield
    finally:
        driver["XTermParser"] = XTermParser
