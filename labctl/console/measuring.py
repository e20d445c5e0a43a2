"""The current run: its standards, its sample, pausing and resuming."""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from itertools import groupby, takewhile
from pathlib import Path

from labctl.bench.config import ConfigFile
from labctl.bench.driving.session import Bench
from labctl.bench.events import SweepSaved
from labctl.bench.planning.coverage import is_turned_by_hand
from labctl.bench.planning.forecast import schedule
from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.bench.running.resume import reused_folder, standards_kept_in
from labctl.bench.running.runner import Run, checked_plan
from labctl.console import entry
from labctl.console.archive import Archive
from labctl.console.history import new_folder
from labctl.console.previews import preview
from labctl.console.standards import FAULT, holding, name_of, quality_of, spoilt_by_repeating
from labctl.console.state import Pause, State
from labctl.console.station import Station
from labctl.console.worker import Work
from labctl.series.ahead import Ahead

_MAX_PREVIEWS = 60  # that are read back from a folder at once


class Measuring:
    """Commands that return at once. The worker's thread carries them out."""

    def __init__(self, state: State, station: Station, archive: Archive) -> None:
        self._state, self._station, self._archive = state, station, archive
        self.bench_file = state.file
        self._run: Run | None = None
        self._ahead: Ahead | None = None  # of the run's series
        self._held = station.at_close.enter_context(ExitStack())
        self._has_swept = False  # for this run, since it was opened
        station.operator.on_sweep = self._note_sweep
        station.worker.brake.before_going_on = lambda: self._stand_clear(station.bench())
        self._plan(state.file)

    @property
    def can_reuse(self) -> bool:
        """Return whether a calibration can serve again. It cannot if horns are turned by hand."""
        return not is_turned_by_hand(self._state.file.config)

    def enter_sample(self, file: ConfigFile) -> bool:
        """Plan a new run. The current run, if it has begun, stays on disk as it is."""
        return self._station.submit("Planning", lambda: self._plan(file))

    def calibrate(self) -> None:
        """Measure the standards that come before the sample's first sweep."""
        self._start("Calibrating", lambda: self._measure(standards_only=True))

    def measure(self) -> None:
        self._start("Measuring", self._measure)

    def measure_again(self, standard: Arrangement) -> None:
        def work() -> None:
            bench, run = self._station.bench(), self._opened()
            own = [step for step in run.steps if step.arrangement == standard and step.is_standard]
            later = spoilt_by_repeating(standard, self._state.taken, bench.arrangement)
            warning = f"The {name_of(standard)} will be measured again. "
            if later:
                warning += (
                    "The horn moves for it and never returns exactly to where it was, so the "
                    f"{len(later)} sweeps that followed it must be taken again too. "
                )
            self._ready(bench, run, warning)
            self._drop_ahead()
            self._archive.forget()
            run.forget([*own, *later])
            self._note_progress(run)
            self._take(bench, run, own)

        self._start("Calibrating", work)

    def resume(self, folder: Path) -> bool:
        def work() -> None:
            if folder != self._state.folder or self._run is None:
                self._plan(entry.resumed(self.bench_file, folder), folder)
            self._measure()

        return self._start("Measuring", work)

    def toggle_pause(self) -> None:
        brake = self._station.worker.brake
        self._state.pause = Pause.NONE if brake.paused else Pause.ASKED
        brake.paused = not brake.paused

    def abort(self) -> None:
        """Stop, and put the run aside. Its standards serve the next."""

        def work() -> None:
            state = self._state
            kept = f" Its sweeps are kept in {state.folder}" if state.folder else ""
            reuse = state.calibrated_in if self.can_reuse else None
            self._plan(entry.entered(self.bench_file, entry.values_of(state.file), reuse))
            state.say(f"The run is aborted.{kept}", "caution")

        self._station.worker.stop()
        self._station.worker.follow("Aborting", work)

    def _start(self, label: str, work: Work) -> bool:
        """Submit work that takes sweeps, unless a page holds values that it would ignore."""
        for warning in self._state.unused.values():
            self._state.say(f"Nothing is started. {warning}", "bad")
            return False
        return self._station.submit(label, work)

    def _plan(self, file: ConfigFile, earlier: Path | None = None) -> None:
        state, steps = self._state, checked_plan(file)
        with ExitStack() as stack:  # a refusal leaves the run in hand as it was
            run = stack.enter_context(Run(file, earlier, resume=True)) if earlier else None
            source = reused_folder(file)
            self._held.close()
            self._held.push(stack.pop_all())
        self._run, self._has_swept, state.has_started = run, False, run is not None
        steps = run.steps if run else steps
        keys = ("simulation", "series") if entry.is_all_simulated(file.config) else ("simulation",)
        is_another_slab = any(file.as_written(key) != state.file.as_written(key) for key in keys)
        state.file, state.steps, state.folder, state.previews = file, tuple(steps), earlier, {}
        state.done, state.quality, state.calibrated_in = frozenset(), (), None
        if run:
            self._note_progress(run)
        elif source:
            self._note(standards_kept_in(source, steps), source)
        if judged := earlier or source:
            state.quality = quality_of(judged)
        least = file.config.series.duration if file.config.series else 0.0
        state.seconds_left = max(schedule(file.config, state.pending or steps).machine_s, least)
        if is_another_slab:  # the simulated bench takes its sample when it is started
            self._station.reconnect()

    def _opened(self) -> Run:
        if self._run is None:
            file, now = self._state.file, f"{datetime.now():%Y-%m-%d %H%M%S}"
            folder = new_folder(self._archive.runs, now, file.config.sample.name)
            self._run = self._held.enter_context(Run(file, folder))
        return self._run

    def _measure(self, standards_only: bool = False) -> None:
        state, bench, run = self._state, self._station.bench(), self._opened()
        state.is_measuring, state.has_started = True, state.has_started or not standards_only
        try:
            self._ready(bench, run)
            steps = takewhile(lambda step: step.is_standard or not standards_only, run.pending)
            for _, alike in groupby(steps, lambda step: step.arrangement):
                if not self._take(bench, run, list(alike)):
                    return
        finally:
            state.is_measuring = False
        if run.pending:
            state.say("The standards are measured. Go on to the run with F5.", "good")
            return
        ahead = self._ahead
        self._held.close()
        self._run = None
        state.say("Every sweep is saved. Calibrating and extracting.", "good")
        self._archive.open(run.folder, ahead)

    def _ready(self, bench: Bench, run: Run, warning: str = "") -> None:
        """Prepare to go on with a run. The operator always answers before anything moves."""
        is_empty = bench.arrangement is not None and bench.arrangement.setup == Setup.EMPTY
        if not self._has_swept and (run.done or not is_empty):
            # The holder may hold another run's sample, and a resumed run must prove the bench.
            bench.arrangement = None
        held, pending = bench.arrangement, run.pending
        if held and pending and pending[0].arrangement.setup != held.setup and not warning:
            # The change of the holder is asked for later, so what it holds now does not matter.
            if bench.motors:
                self._station.ask("The axes will move.")
        elif held or warning:
            self._stand_clear(bench, warning)
        if self._state.folder is None:
            run.carry_out(bench, only=())  # which makes the folder, with any reused standards
        self._note_progress(run)  # a fault may have come between a sweep's file and its event

    def _stand_clear(self, bench: Bench, warning: str = "") -> None:
        check = f"See that {holding(bench.arrangement)}. " if bench.arrangement else ""
        moving = "The axes will move." if bench.motors else "The sweeps will begin."
        self._station.ask(f"{warning}{check}{moving}")

    def _take(self, bench: Bench, run: Run, steps: Sequence[Step]) -> bool:
        """Take the sweeps, and return whether the standards are still as good as they were."""
        state, operator = self._state, self._station.operator
        kept = operator.sweeps_kept
        try:
            run.carry_out(bench, only=set(steps))
        finally:
            self._note_progress(run)
        if not steps[0].is_standard:
            return True
        before, state.quality = state.quality, quality_of(run.folder)
        faults = [x for x in state.quality if x.startswith(FAULT) and x not in before]
        if operator.sweeps_kept > kept:  # the operator has seen the fault, and chosen to go on
            return True
        if faults:
            state.say(
                f"{faults[0].removeprefix(FAULT)}. Measure it again (F4), or go on as it is.", "bad"
            )
        return not faults

    def _note_sweep(self, event: SweepSaved) -> None:
        assert self._run is not None  # as only a run saves sweeps
        self._has_swept, self._state.seconds_left = True, event.seconds_left
        self._state.steps = tuple(self._run.steps)  # a resumed series has a further reference
        self._station.note_bench()
        self._note([*self._state.done, event.step], self._run.folder, [event.step])
        if event.step.is_member:
            self._archive.follow(self._run.folder)
            if self._ahead is None:
                self._ahead = Ahead(self._run.folder)
                self._held.callback(self._drop_ahead)
            self._ahead.reach(event.settled)

    def _drop_ahead(self) -> None:
        if self._ahead:
            self._ahead.stop()
        self._ahead = None

    def _note_progress(self, run: Run) -> None:
        self._state.folder, self._state.steps = run.folder, tuple(run.steps)
        self._note(run.done, run.folder)

    def _note(self, done: list[Step], folder: Path, new: list[Step] | None = None) -> None:
        state, taken = self._state, frozenset(done)
        previews = {step: each for step, each in state.previews.items() if step in taken}
        unread = new or [step for step in done[-_MAX_PREVIEWS:] if step not in previews]
        state.previews = previews | {step: preview(folder, step) for step in unread}
        state.done = taken
        if any(step.is_standard for step in taken):
            state.calibrated_in = folder
