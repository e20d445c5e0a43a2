"""The connected bench outside a run, for checking, homing, jogging and aligning."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from instruments.errors import InstrumentError
from labctl.bench.checking.check import Check
from labctl.bench.config import Config
from labctl.bench.config.hardware import axis_label
from labctl.bench.driving.session import Bench
from labctl.bench.driving.transcript import Transcript
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Finding, Request
from labctl.bench.planning.coverage import horn_settings
from labctl.bench.planning.limits import require_reachable
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.console.console_operator import ConsoleOperator
from labctl.console.state import State
from labctl.console.traces import trace_of
from labctl.console.worker import Work, Worker
from labctl.errors import InputError
from labctl.report.wording import listed

JOG_UNLOCKED_S = 10.0  # after the last jog
_LIVE_REST_S = 0.4  # between sweeps, so that drawing them never keeps a key waiting


class Station:
    """Commands that return at once. `bench`, `reconnect` and `ask` are the worker's own."""

    def __init__(self, state: State, runs: Path = Path()) -> None:
        self._state, self._runs = state, runs
        self._transcript: Transcript | None = None  # of the latest connection
        self._bench: Bench | None = None
        self._connection = ExitStack()
        self.at_close = ExitStack()
        self.at_close.callback(self._disconnect)
        self.worker = Worker(state, self._chore, self.at_close.close, self._explained)
        self.operator = ConsoleOperator(state, self.worker.brake)
        self._recovered_from = 0  # so many stops
        self._next_sweep = 0.0  # on the monotonic clock

    def bench(self) -> Bench:
        """Return the bench, connected, and ready to move again if it was stopped."""
        state, stops = self._state, self.worker.brake.stops
        if self._bench is None:
            self._transcript = Transcript("console", state.file.text)
            bench = Bench(
                state.file.config,
                self.operator,
                self.worker.brake,
                asks_always=True,
                transcript=self._transcript,
            )
            self._bench = self._connection.enter_context(bench)
            state.settings = bench.settings
            self._recovered_from, state.is_in_doubt = stops, False
            self._bench.stage.read()
            state.say("Connected. Nothing has moved.", "good")
        if self._recovered_from != stops:
            self._bench.recover()
            self._recovered_from, state.is_in_doubt = stops, False
        return self._bench

    def reconnect(self) -> None:
        self._disconnect()
        self.bench()

    def ask(self, instruction: str) -> None:
        self.operator.ask(Request(instruction))

    def submit(self, label: str, work: Work) -> bool:
        def watched() -> None:
            try:
                work()
            finally:
                self.note_bench()

        return self.worker.submit(label, watched)

    def note_bench(self) -> None:
        if bench := self._bench:
            self._state.referenced, self._state.held = bench.stage.referenced, bench.arrangement

    def connect(self, advice: str = "") -> None:
        """Connect, closing any earlier connection first."""

        def work() -> None:
            self.reconnect()
            if advice:
                self._state.say(advice)

        self.submit("Connecting", work)

    def disconnect(self) -> None:
        def work() -> None:
            self._disconnect()
            self._state.say("Disconnected. The instruments are free for other programs.")

        self.submit("Disconnecting", work)

    def check(self) -> None:
        """Try the instruments on a connection of their own, as `labctl check` does."""

        def work() -> None:
            check = Check(self._state.file, offers_moves=True, asks_always=True)
            self._disconnect()
            self._transcript, self.operator.findings = None, []
            try:
                check.carry_out(self.operator, self.worker.brake, self._runs / "check")
                self.operator.findings.append(Finding("The check has found no fault."))
            finally:
                self._disconnect()
                self._state.findings = tuple(self.operator.findings)
            self.bench()

        self.submit("Checking", work)

    def home(self, names: Sequence[str]) -> None:
        axes = listed(map(axis_label, names))

        def work() -> None:
            stage = self.bench().stage
            self.ask(
                f"Homing may take the {axes} across the whole travel. Some controllers home all "
                "of their axes together."
            )
            stage.home(*names)
            self._state.say(f"Homed the {axes}.", "good")

        self.submit("Homing", work)

    def unlock_jog(self) -> None:
        def work() -> None:
            bench, axes = self.bench(), self._config.axes.named()
            bench.stage.make_ready(name for name in bench.motors if not axes[name].home)
            self.ask(
                "The keys ← and → will move the axes, until neither has been pressed for "
                f"{JOG_UNLOCKED_S:g} s."
            )
            self._state.jog_until = time.monotonic() + JOG_UNLOCKED_S

        self.submit("Unlocking", work)

    def jog(self, name: str, step: float) -> None:
        state = self._state
        if state.activity:
            return  # a key that is held down must leave no moves waiting
        if time.monotonic() > state.jog_until:
            state.say("The jog keys are locked. Press u to unlock them.", "caution")
            return
        # Rounded, so that the errors of reading back do not add up.
        target = round(state.angles.get(name, 0.0) + step, 2)
        if refusal := self.refusal(name, target):
            state.say(refusal, "caution")
            return

        def work() -> None:
            self.bench().stage.move_to({name: target})
            if state.jog_until:
                state.jog_until = time.monotonic() + JOG_UNLOCKED_S

        self.submit("Moving", work)

    def go_to(self, name: str, angle: float) -> None:
        def work() -> None:
            stage, axis = self.bench().stage, self._config.axes.named()[name]
            if not axis.is_manual:
                stage.make_ready([name])
                self.ask(f"The {axis_label(name)} will move to {axis.show(angle)}.")
            stage.move_to({name: angle})

        self.submit("Moving", work)

    def refusal(self, name: str, angle: float) -> str | None:
        """Return why the axis cannot be sent there, or None if it can."""
        if self._config.axes.named()[name].home and name not in self._state.referenced:
            return (
                f"The {axis_label(name)} is not homed, so its position is not known. Home it first."
            )
        try:
            require_reachable(self._config, name, angle, "This")
        except InputError as error:
            return str(error).partition(";")[0] + "."
        return None

    def put_in(self, setup: Setup) -> None:
        def work() -> None:
            bench = self.bench()
            bench.config, held = self._config, bench.arrangement
            bench.arrange(
                Arrangement(setup, held.horns if held else horn_settings(self._config)[0])
            )

        self.submit("Changing the holder", work)

    def zero_turntable(self) -> None:
        def work() -> None:
            bench = self.bench()
            bench.arrangement = None  # so that it asks before it moves
            angle, axis = find_zero(bench), self._config.axes.turntable
            assert axis is not None  # or no zero would have been found
            self._state.say(
                f"The plate faces the horn at θ = {angle:z.2f}°. To make that 0°, set "
                f"the turntable's zero to {axis.reading(angle):z.2f} on the Setup page (F8).",
                "good",
            )

        self.submit("Finding θ = 0", work)

    @property
    def _config(self) -> Config:
        return self._state.file.config

    def _explained(self, error: Exception) -> Exception:
        if not (isinstance(error, InstrumentError) and self._transcript):
            return error
        return self._transcript.saved(error, self._state.folder or self._runs / "console")

    def _disconnect(self) -> None:
        state, self._bench = self._state, None
        state.is_live, state.is_in_doubt, state.jog_until = False, False, 0.0
        state.identities, state.angles, state.referenced, state.held = {}, {}, frozenset(), None
        state.settings = None
        self._connection.close()

    def _chore(self) -> Work | None:
        state = self._state
        if state.is_live and time.monotonic() > self._next_sweep:
            return self._sweep_live
        if state.live_sweep and state.trace and state.trace.asked != self._trace_wanted:
            return self._redraw
        is_unread = self._bench is not None and self._recovered_from != self.worker.brake.stops
        # Reading where a stop left the axes moves nothing.
        return self.bench if is_unread and not (state.is_in_doubt or state.fault) else None

    @property
    def _trace_wanted(self) -> tuple[tuple[int, int], float | None]:
        return self._state.live_entry, self._state.live_gate

    def _sweep_live(self) -> None:
        self._state.live_sweep = self.bench().sweep()
        self._redraw()
        self._next_sweep = time.monotonic() + _LIVE_REST_S

    def _redraw(self) -> None:
        sweep, self._state.live_sweep = self._state.live_sweep, None  # a failure is not repeated
        assert sweep is not None
        self._state.trace, self._state.live_sweep = trace_of(sweep, *self._trace_wanted), sweep
