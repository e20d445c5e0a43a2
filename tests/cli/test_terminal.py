"""The terminal's tables, and its clock for slow work."""

import io
import time

import pytest

from labctl.cli import terminal
from tests.instruments.clock import wait_until


def test_a_table_lines_up_wide_characters_and_takes_no_markup(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    terminal.show_comparison({"試料板": "unreadable", "[b]a:cat:": "unreadable"})
    assert capsys.readouterr().out.splitlines() == [
        " input      model",
        " 試料板     failed",
        " [b]a:cat:  failed",
    ]


@pytest.mark.parametrize(("is_terminal", "slow_s"), [(True, 0), (True, 1000), (False, 0)])
def test_only_slow_work_at_a_terminal_shows_its_time(monkeypatch, is_terminal, slow_s):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream := Stream())
    monkeypatch.setattr(terminal, "_SLOW_S", slow_s)
    is_shown = is_terminal and not slow_s
    with terminal.slow_progress("Extracting"):
        time.sleep(0.3)
        wait_until(lambda: not is_shown or "Extracting: " in stream.getvalue())
    assert ("Ctrl-C stops it." in stream.getvalue()) == is_shown
    assert bool(stream.getvalue()) == is_terminal
