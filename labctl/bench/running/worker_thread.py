"""The bench's work on a thread of its own, so that Ctrl-C is heard whatever a driver waits for."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import TypeVar

from labctl.bench import interrupts
from labctl.bench.control import WIND_DOWN_S, Control
from labctl.bench.events import Event, Operator, Request

_POLL_S = 0.02

Answer = TypeVar("Answer")


class _Relay:
    """An operator whose every word is spoken by the main thread."""

    def __init__(self, person: Operator, control: Control) -> None:
        self._person, self._control = person, control
        self.calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def tell(self, event: Event) -> None:
        self.calls.put(partial(self._person.tell, event))

    def ask(self, request: Request) -> None:
        answered = threading.Event()
        self.calls.put(partial(self._person.ask, request))
        self.calls.put(answered.set)
        while not answered.wait(_POLL_S):
            self._control.check()


def work_the_bench(work: Callable[[Operator, Control], Answer], person: Operator) -> Answer:
    """Carry out `work` on another thread, and return its result.

    Any exception in this thread, Ctrl-C above all, stops every axis at once.
    """
    control, outcome = Control(), Future[Answer]()
    relay = _Relay(person, control)

    def worker() -> None:
        try:
            outcome.set_result(work(relay, control))
        except BaseException as error:
            outcome.set_exception(error)

    interrupts.check()
    try:
        threading.Thread(target=worker, daemon=True).start()
        while not (outcome.done() and relay.calls.empty()):
            interrupts.check()
            with suppress(queue.Empty):
                relay.calls.get(timeout=_POLL_S)()
    except BaseException:
        _stop_despite_signals(control)
        deadline = time.monotonic() + WIND_DOWN_S
        while not outcome.done() and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        raise
    return outcome.result()


def _stop_despite_signals(control: Control) -> None:
    """Stop the axes, even if another signal comes meanwhile.

    A closed terminal signals twice, and the second must not end the process before the stop.
    """
    while True:
        with suppress(KeyboardInterrupt):
            control.stop()
            return
