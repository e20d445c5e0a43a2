"""Closing the console's window on Windows, with a stand-in for the system's call."""

import pytest

from labctl.bench.control import Control
from labctl.bench.driving import window_close


@pytest.mark.parametrize(("event", "stops"), [(0, False), (2, True), (5, True), (6, True)])
def test_the_stop_has_gone_out_when_the_handler_returns(monkeypatch, event, stops):
    handlers, sent, control = [], [], Control()
    control.on_stop.append(lambda: sent.append("stop"))

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    monkeypatch.setattr(window_close, "_windows", lambda: (set_handler, lambda handle: handle))
    with window_close.stopping_on_window_close(control):
        assert not handlers[0](event)  # so that Python still gets Ctrl-C, which is event 0
        assert sent == ["stop"] * stops
    assert handlers == []
