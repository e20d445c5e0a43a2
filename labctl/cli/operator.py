"""The operator at a terminal."""

import sys
import time
from contextlib import suppress
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from labctl.bench.config.hardware import axis_label
from labctl.bench.events import (
    Connected,
    Event,
    Finding,
    Homing,
    Notice,
    Question,
    Request,
    RetakeOffer,
    SweepSaved,
)
from labctl.cli.terminal import plain_console
from labctl.errors import InputError
from labctl.report.wording import duration, printable

_DEAF_S = 0.5  # after a question, so that a double press of Enter does not answer two


class TerminalOperator:
    """A context manager that shows a progress bar on a terminal, and plain lines in a log."""

    def __init__(self, on_stderr: bool = False) -> None:
        self._console = plain_console(on_stderr)
        self._progress = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar = self._progress.add_task("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with suppress(OSError):  # the terminal may have gone
            self._hide_bar()

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(printable(text), style=style, soft_wrap=True)

    def tell(self, event: Event) -> None:
        match event:
            case Connected(identities, simulated):
                for name, identity in identities.items():
                    self.say(f"{name}: {identity}")
                if simulated:
                    self.say("This bench is simulated.", "yellow")
            case Homing(axis):
                self.say(f"Homing the {axis_label(axis)}")
            case Notice(text):
                self.say(text, "yellow")
            case Finding(text, is_good):
                self.say(text, None if is_good else "yellow")
            case Request(instruction):
                self.say(f"Simulated operator: {instruction}", "dim")
            case SweepSaved(step, _, done, total, seconds_left) if self._console.is_terminal:
                text = f"{duration(seconds_left)} left · {step}"
                self._progress.update(self._bar, completed=done, total=total, description=text)
                self._progress.start()
            case SweepSaved(step, _, done, total):
                self.say(f"[{done:>{len(str(total))}}/{total}] {step}")

    def ask(self, request: Request) -> None:
        self._hide_bar()
        if isinstance(request, Question):
            self._ask_yes_or_no(request)
            return
        offer = request if isinstance(request, RetakeOffer) else None
        way_out = " Or type k and Enter to go on as it is." if offer else ""
        self.say(f"{request.instruction} Then stand clear and press Enter.{way_out}", "bold")
        reply = _required_reply()
        if offer:
            offer.answer(reply)

    def _ask_yes_or_no(self, question: Question) -> None:
        self.say(f"{question.instruction} Stand clear, type y or n, and press Enter.", "bold")
        while (reply := _required_reply().strip().lower()) not in ("y", "yes", "n", "no"):
            self.say("Type y for yes or n for no, and press Enter.", "bold")
        if reply.startswith("y"):
            question.affirm()

    def _hide_bar(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()


def has_terminal() -> bool:
    """Say whether a person can both see a question and answer it."""
    return all(x is not None and not x.closed and x.isatty() for x in (sys.stdin, sys.stdout))


def _required_reply() -> str:
    if not (reply := _read_reply()):
        raise InputError("a real bench needs an operator to answer; run it in a terminal")
    return reply


def _read_reply() -> str:
    """Return the next line that the operator types, or "" if there is nobody to type one."""
    if sys.stdin is None or sys.stdin.closed:
        return ""
    if sys.stdin.isatty():
        time.sleep(_DEAF_S)
        _discard_typed_keys()
    try:
        return sys.stdin.readline()
    except UnicodeDecodeError:
        return "\n"
    except OSError:
        return ""


def _discard_typed_keys() -> None:
    """Drop an earlier Enter, which must not start a move while a hand is in the holder."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
