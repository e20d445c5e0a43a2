"""One thread works the bench, and a stop reaches it from any other."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from labctl.bench.control import WIND_DOWN_S, Control
from labctl.console.state import Pause, State

_POLL_S = 0.05

Work = Callable[[], object]


class Brake(Control):
    """A control whose stop never keeps its caller waiting."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self._state = state
        self._lock = threading.RLock()  # a signal's handler may interrupt its holder
        self._stoppers: list[threading.Thread] = []
        self.stops = 0
        self.before_going_on: Work = lambda: None  # after a pause

    def pull(self) -> None:
        """Nothing more is begun once this returns, and the stop commands are on their way."""
        with self._lock:
            self.stops += 1
            self._stopped.set()
            stopper = threading.Thread(target=self.stop, name="stop")
            stopper.start()
            self._stoppers.append(stopper)

    def lift(self, stops: int) -> None:
        """Release the brake for work that was asked for after `stops` stops. A later one stands."""
        while self._stoppers:
            self._stoppers.pop().join()
        with self._lock:
            if stops != self.stops:
                raise KeyboardInterrupt
            self.release()

    def wait_while_paused(self) -> None:
        if self.paused:
            self._state.pause = Pause.HOLDING
            super().wait_while_paused()
            self._state.pause = Pause.NONE
            self.before_going_on()
        self.check()


@dataclass(frozen=True)
class _Job:
    label: str
    work: Work
    stops: int


class Worker:
    """A thread that does one job at a time and queues none, so that no key acts late."""

    def __init__(
        self,
        state: State,
        chore: Callable[[], Work | None],
        last: Work,
        explained: Callable[[Exception], Exception] = lambda error: error,
    ) -> None:
        """`chore` gives what there is to do between jobs, and `last` ends the thread's work.

        `explained` returns an error as it is to be shown.
        """
        self._state, self._chore, self._last, self._explained = state, chore, last, explained
        self.brake = Brake(state)
        self._jobs: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._turn, self._is_closing = threading.RLock(), False
        self._thread = threading.Thread(target=self._serve, name="bench", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def submit(self, label: str, work: Work) -> bool:
        """Start a job, and return whether the bench was free to take it."""
        if busy := self._state.activity:
            self._state.say(f"The bench is busy: {busy.lower()}. Wait, or stop it.", "caution")
            return False
        self.follow(label, work)
        return True

    def follow(self, label: str, work: Work) -> None:
        """Queue a job after the current one. It must not be one that moves an axis."""
        with self._turn:
            self._state.activity, self._state.is_stopped, self._state.news = label, False, None
            self._jobs.put(_Job(label, work, self.brake.stops))

    def stop(self) -> None:
        self.brake.pull()
        self._state.is_stopped, self._state.is_live, self._state.jog_until = True, False, 0.0

    def close(self) -> None:
        self._is_closing = True
        self.stop()
        if self._thread.is_alive():
            self._thread.join(WIND_DOWN_S)

    def _serve(self) -> None:
        try:
            while not self._is_closing:
                try:
                    job = self._jobs.get(timeout=_POLL_S)
                except queue.Empty:
                    stops = self.brake.stops
                    if chore := self._chore():
                        self._do(chore, stops, None)
                    continue
                self._do(job.work, job.stops, partial(self.submit, job.label, job.work))
                with self._turn:
                    self._state.pause = Pause.NONE
                    if self._jobs.empty():
                        self._state.activity = ""
        finally:
            self._last()

    def _do(self, work: Work, stops: int, retry: Work | None) -> None:
        try:
            self.brake.lift(stops)
            if not self._is_closing:
                work()
        except KeyboardInterrupt:
            pass
        except Exception as error:
            self.stop()
            self._state.report(self._explained(error), retry)
