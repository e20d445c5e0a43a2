"""The operator's console. Like the command line, it only subscribes to the bench's runner."""

import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from labctl.console.app import ConsoleApp
from labctl.console.lab import Lab
from labctl.console.lost_terminal import watching_the_terminal
from labctl.console.stop_key import stop_first
from labctl.report.wording import printable

__all__ = ["open_console"]

_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each system has three of them


def open_console(config: Path, runs: Path) -> None:
    """Run the console until the operator quits.

    A signal, or the loss of its terminal, ends it with `KeyboardInterrupt`.
    """
    lab = Lab(config, runs)
    while saved := _run(lab):  # the Setup page has written a config, which is now to be used
        lab = Lab(saved, runs, is_just_saved=True)


def _run(lab: Lab) -> Path | None:
    app = ConsoleApp(lab)
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: app.interrupt()))
        with stop_first(), watching_the_terminal(app.interrupt), lab:
            saved = app.run()
    if not saved and (farewell := lab.farewell()):
        with suppress(OSError):  # the terminal may have been closed
            print(printable(farewell), file=sys.stderr)
    if app.is_interrupted:
        raise KeyboardInterrupt
    if app.return_code:
        raise SystemExit(app.return_code)
    return saved
