"""Whatever begins with Esc stops the bench, unless it is one of the console's own keys."""

import string
import sys
from importlib import import_module

import pytest
from textual import constants, events

from labctl.console.stop_key import StopFirstParser
from tests.cli.invoking import invoked


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(constants, "ESCAPE_DELAY", 0.0)


def keys_from(*reads):
    parser = StopFirstParser()
    found = [each for read in reads for each in parser.feed(read)] + list(parser.tick())
    return [each.key for each in found if isinstance(each, events.Key)]


@pytest.mark.parametrize("neighbour", ["", *string.printable, "\x7f", "\x1b", "é", "\x1b[A", "[x"])
def test_esc_with_any_neighbour_stops(neighbour):
    assert keys_from("\x1b" + neighbour)[0] == "escape"
    assert keys_from("\x1b", *neighbour)[0] == "escape"


@pytest.mark.parametrize("sequence", ["[27u", "[27;2u", "[27;1:1u", "[24~", "[2~", "[" + "1" * 99])
def test_a_named_esc_and_unused_keys_stop(sequence):
    assert keys_from("\x1b" + sequence)[0] == "escape"


@pytest.mark.parametrize(
    ("sequence", "keys"),
    [
        ("[A", ["up"]),
        ("OB", ["down"]),
        ("[1;5C", ["ctrl+right"]),
        ("OP", ["f1"]),
        ("[15~", ["f5"]),
        ("[20~", ["f9"]),
        ("[6~", ["pagedown"]),
        ("[3~", ["delete"]),
        ("[Z", ["shift+tab"]),
        ("[115;5u", ["ctrl+s"]),
        ("[I", []),
        ("[<35;10;5M", []),
        ("[<32;-7;9M", []),
        ("[<0;-12;-3m", []),
        ("[?2026;2$y", []),
        ("[48;24;80;480;800t", []),
        ("[200~3 mm\x1b[201~", []),
    ],
)
def test_the_consoles_keys_and_the_terminals_reports_do_not(sequence, keys):
    assert keys_from("\x1b" + sequence, "y") == [*keys, "y"]
    assert keys_from("\x1b", *sequence) == keys


@pytest.mark.parametrize("missing", ["the parser", "its use by the driver"])
def test_the_console_does_not_open_without_its_stop_key(monkeypatch, tmp_path, missing):
    if missing == "the parser":
        monkeypatch.setitem(sys.modules, "textual._xterm_parser", None)
        monkeypatch.delitem(sys.modules, "labctl.console")
        monkeypatch.delitem(sys.modules, "labctl.console.stop_key")
    else:
        name = "win32" if sys.platform == "win32" else "linux_driver"
        monkeypatch.delattr(import_module(f"textual.drivers.{name}"), "XTermParser")
    done = invoked("console", "--runs", tmp_path)
    assert done.exit_code == 2
    assert "makes Esc stop the bench every time; install one that labctl knows" in done.stderr
