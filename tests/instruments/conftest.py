import tempfile
from contextlib import ExitStack

import pytest

from instruments import link, wire
from instruments.positioner import commands, controller
from instruments.vna import driver, waiting
from tests.instruments.analyser_bench import Bench
from tests.instruments.clock import Clock


@pytest.fixture(autouse=True)
def loopback_pauses(monkeypatch):
    """Shorten the pauses that are meant for a real network."""
    monkeypatch.setattr(link, "_LINGER_S", 0.01)
    monkeypatch.setattr(link, "_ROUND_TRIP_S", 0.01)


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in link, commands, controller, driver, waiting:
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(wire._PySocketWire, "read", clock.skipping(wire._PySocketWire.read))
    return clock


@pytest.fixture
def benches(tmp_path, monkeypatch):
    """Makes analysers' benches and clears them away. A driver's notes go into the test's folder."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ExitStack() as stack:
        yield lambda *args, **kwargs: stack.enter_context(Bench(*args, **kwargs))
