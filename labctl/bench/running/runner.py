"""The runner, which carries out a plan: it asks the operator, moves, sweeps and saves."""

import time
from collections.abc import Collection, Iterable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import numpy as np

from labctl.bench.config import CONFIG_FILE, ConfigFile
from labctl.bench.config.earlier_results import COPIES_FOLDER
from labctl.bench.config.hardware import SIMULATED
from labctl.bench.config.yaml_text import yaml_text
from labctl.bench.control import Control
from labctl.bench.driving.locks import folder_lock
from labctl.bench.driving.session import Bench
from labctl.bench.driving.transcript import Transcript
from labctl.bench.events import Notice, Operator, SweepSaved
from labctl.bench.planning.coverage import limits_fault
from labctl.bench.planning.forecast import warnings
from labctl.bench.planning.plan import axis_targets, plan_steps
from labctl.bench.planning.planned_dataset import plan_dataset
from labctl.bench.planning.series_plan import settled_members, simulated_seconds, with_references
from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.bench.running.record import MANIFEST_FILE, Record, read_manifest, require_same_homing
from labctl.bench.running.resume import (
    require_resumable,
    require_same_analyser,
    reused_folder,
    standards_kept_in,
    stored_config,
    without_lapsed_repeats,
)
from labctl.bench.running.retakes import Retakes, require_plane_at_holder
from labctl.bench.thresholds import MAX_RESUMED_CHANGE
from labctl.data.files import names_in, require_room
from labctl.data.limits import MAX_YAML_BYTES
from labctl.data.readers import read_data
from labctl.data.schemas.dataset import DATASET_FILE, Dataset
from labctl.data.schemas.documents import parse_value, validated
from labctl.errors import InputError
from labctl.writing import require_writable

_FULLEST = 0.9  # of the limit on a YAML file; the rest is left for the run's own facts
_OPENING_FILES = (COPIES_FOLDER, CONFIG_FILE, DATASET_FILE, MANIFEST_FILE)
_NO_SWITCH_TERMS = (
    "No switch terms were saved, because the analyser cannot measure them or has already corrected "
    "its sweeps for them. Two-port TRL estimates what is left."
)


def acquire(
    config: Path | ConfigFile,
    folder: Path,
    operator: Operator,
    resume: bool = False,
    control: Control | None = None,
) -> Path:
    """Take every sweep of a config into a folder, and return the dataset that they make."""
    file = config if isinstance(config, ConfigFile) else ConfigFile.load(config)
    with Run(file, folder, resume) as run:
        if run.pending:
            record = Transcript("run --resume" if run.done else "run", file.text)
            bench = Bench(file.config, operator, control, transcript=record)
            with record.saved_on_fault(folder), bench:
                run.carry_out(bench)
    return folder / DATASET_FILE


def checked_plan(file: ConfigFile) -> list[Step]:
    """Return the steps, after every check that needs no instrument."""
    try:
        steps = plan_steps(file.config)
    except InputError as error:
        key = "series" if file.config.series else "poses"
        raise InputError(f"{file.path}: {key}: {error}") from None
    if fault := limits_fault(file.config):
        raise InputError(f"{file.path}: {fault}")
    steps = without_lapsed_repeats(file.reused_run, steps)
    text = yaml_text(with_references(plan_dataset(file, steps), steps))
    try:
        if len(text.encode()) > _FULLEST * MAX_YAML_BYTES:
            raise InputError
        content = parse_value(text, "")
    except InputError:
        raise InputError(
            f"{file.path}: poses: these make {len(steps)} sweeps, which is more than one run's "
            "dataset can list; take larger steps, or make several runs"
        ) from None
    validated(Dataset, content, str(file.path))
    return steps


class Run:
    """One folder's sweeps. As a context manager, it holds the folder against other programs."""

    def __init__(self, file: ConfigFile, folder: Path, resume: bool = False) -> None:
        self.file, self.folder, self.steps = file, folder, checked_plan(file)
        self._resume, self._held = resume, ExitStack()
        self._record: Record | None = None
        self._retakes: Retakes | None = None
        self._seconds: list[float] = []  # that each step has taken

    def __enter__(self) -> Self:
        names = names_in(self.folder)
        with ExitStack() as stack:
            stack.enter_context(folder_lock(self.folder))
            if self._resume and (self.folder / MANIFEST_FILE).exists():
                require_resumable(self.folder, self.file)
                self._record = Record.reopen(self.folder, self.file, self.steps)
                self._record.relabel(stored_config(self.folder))
                self.steps = self._record.steps
            else:
                self._require_new_folder(names)
            if self.pending:
                require_writable(self.folder)
            self._earlier = None if self._record else reused_folder(self.file)
            self._held = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    @property
    def done(self) -> list[Step]:
        return [step for step in self.steps if self._record and self._record.has(step)]

    @property
    def pending(self) -> list[Step]:
        return [step for step in self.steps if not (self._record and self._record.has(step))]

    def carry_out(self, bench: Bench, only: Collection[Step] | None = None) -> None:
        """Take the sweeps that are still missing, or `only` those of them.

        It may be called again after a stop or a fault, once the bench has recovered.
        """
        bench.config = self.file.config  # the sample may have changed since it was connected
        for folder in filter(None, [self._earlier, self.folder if self._record else None]):
            require_analyser_of(folder, bench)
        require_room_for(bench, self.pending)
        if not self._record:
            for text in warnings(self.file.config):
                bench.tell(Notice(text, logged_as="warnings"))
        is_returning = bench.arrangement is None and bool(self.done)
        if bench.arrangement is None:
            # Asked before the folder exists, so that a run declined here leaves nothing behind.
            first = self.pending[0] if self.pending else self.steps[0]
            empty = Arrangement(Setup.EMPTY, first.arrangement.horns)
            bench.arrange(empty, "The axes will move after each answer." if bench.motors else "")
        bench.stage.make_ready()
        record = self._record or self._begin(bench)
        self._retakes = retakes = self._retakes or Retakes(record)
        planned, self.steps = set(self.steps), record.steps
        is_amid_series = is_returning and any(step.is_member for step in self.done)
        if is_amid_series:  # the bench may have drifted far, and the sample may have changed
            record.add_references()
            require_room_for(bench, self.pending)
        queue = [x for x in self.pending if only is None or x in only or x not in planned]
        deferred = len(self.pending) - len(queue)
        with bench.logging_to(lambda notice: record.note(notice.logged_as, {"text": notice.text})):
            if is_returning and queue:
                record.note("resumed", {"angles": dict(bench.stage.angles)})
                if not is_amid_series:
                    self._check_holder(bench, queue[0])
            try:
                while queue:
                    bench.control.wait_while_paused()
                    self._take(bench, record, queue[0], deferred + len(queue) - 1)
                    queue[:1] = retakes.after(queue[0], bench)
            finally:
                record.list_members()
            if not self.pending:
                bench.stage.park()

    def forget(self, steps: Collection[Step]) -> None:
        """Have these measured again. Their sweeps are kept under other names."""
        for step in steps:
            if self._record and self._record.has(step):
                self._record.set_aside(step)

    def _require_new_folder(self, names: set[str]) -> None:
        if (self.folder / MANIFEST_FILE).is_file():
            raise InputError(
                f"{self.folder}: already holds a run, and nothing is overwritten; choose a new "
                "folder, or go on with --resume"
            )
        stored = self.folder / CONFIG_FILE
        # A kill in a run's first moment leaves only these.
        is_stub = {name.removesuffix(".part") for name in names} <= set(_OPENING_FILES)
        is_ours = DATASET_FILE not in names or stored.is_file()
        if self._resume and names and is_stub and is_ours:
            if stored.is_file():
                require_resumable(self.folder, self.file)
        else:
            require_room(self.folder)

    def _begin(self, bench: Bench) -> Record:
        self._record = record = Record.begin(
            self.folder, self.file, self.steps, bench.is_simulated, bench.description()
        )
        if self._earlier:
            record.adopt(standards_kept_in(self._earlier, self.steps), self._earlier)
        return record

    def _reach(self, bench: Bench, step: Step) -> dict[str, float]:
        """Set the bench up for a step, and return the angles that were read back."""
        targets = axis_targets(bench.config, step)
        angles = bench.stage.move_to(targets)
        if bench.arrange(step.arrangement):
            angles = bench.stage.move_to(targets)  # an axis may have been pushed
        return angles

    def _take(self, bench: Bench, record: Record, step: Step, left: int) -> None:
        """Take one sweep, after which the run has `left` more."""
        needs_hands, began = step.arrangement != bench.arrangement, time.monotonic()
        angles = self._reach(bench, step)
        began = time.monotonic() if needs_hands else began
        series, seconds = self.file.config.series, None
        if series and bench.is_simulated:
            seconds = simulated_seconds(series, self.steps)[step.file]
        if step.is_member and (wait := self._wait_before(record, step)) > 0:
            bench.control.wait(wait)
            began += wait
        moment = datetime.now(UTC) if series else None
        sweep = bench.sweep(self.steps.index(step), seconds)
        standards = self.file.config.calibration
        if standards.method == "analyser":
            require_plane_at_holder(step, sweep)
        if step.is_thru and standards.has_standards:  # first, as the thru's file stands for both
            record.add_switch_terms(step, terms := bench.switch_terms())
            if terms is None and self.file.config.analyser.switch_terms:
                bench.tell(Notice(_NO_SWITCH_TERMS))
        record.add_sweep(step, sweep, angles, moment)
        self._seconds.append(time.monotonic() - began)
        total, seconds_left = len(self.steps), left * float(np.mean(self._seconds))
        if series:
            seconds_left = max(seconds_left, (series.members - step.member) * self._period)
        settled = settled_members(self.steps, step)
        bench.tell(SweepSaved(step, sweep, total - left, total, seconds_left, settled))

    @property
    def _period(self) -> float:
        """The seconds that pass from one member of a timed series to the next, or else 0."""
        config = self.file.config
        every = (config.series and config.series.every) or 0.0
        if config.simulation and config.analyser.resource == SIMULATED:
            return every * config.simulation.time_scale
        return every

    def _wait_before(self, record: Record, step: Step) -> float:
        """Return the seconds until a member is due. Those that a stop missed are not made up."""
        if not self._period or not 0 < len(times := record.member_times()) < step.member:
            return 0.0
        periods = round((times[-1] - times[0]).total_seconds() / self._period) + 1
        wait = periods * self._period - (datetime.now(UTC) - times[0]).total_seconds()
        return min(wait, 1.5 * self._period)  # in case the computer's clock has been set back

    def _check_holder(self, bench: Bench, upcoming: Step) -> None:
        """Take an earlier sweep again: of what is in the holder or, failing that, of the thru."""
        alike = [x for x in self.done if x.arrangement.horns == upcoming.arrangement.horns]
        ranked = [x for x in alike if x.arrangement == upcoming.arrangement]
        ranked += [x for x in alike if x.setup == Setup.EMPTY]
        # A sweep that holds only leakage would look the same whatever had happened.
        telling = [x for x in ranked if not x.turntable or x.setup == Setup.SAMPLE]
        if not telling:
            return
        step = telling[0]
        self._reach(bench, step)
        now = bench.sweep().values[:, : step.ports, : step.ports]
        before = read_data([self.folder / step.file])[0].s
        change = float(np.linalg.norm(now - before) / np.linalg.norm(before))
        if not change < MAX_RESUMED_CHANGE:
            bench.arrangement = None
            raise InputError(
                f"{self.folder}: the {step} differs by {change:.0%} from its earlier sweep; check "
                "what is in the holder and resume again, or start anew if a horn or cable has moved"
            )
        bench.tell(Notice(f"The {step} agrees with its earlier sweep within {change:.2%}."))


def require_analyser_of(folder: Path, bench: Bench) -> None:
    """Refuse a bench whose analyser, or its settings, are not those of an earlier run."""
    bench.keep_to(read_manifest(folder)["analyser"]["settings"])
    require_same_analyser(folder, bench.description())
    require_same_homing(folder, bench.description())


def require_room_for(bench: Bench, steps: Iterable[Step]) -> None:
    """Check every move of these steps against what the controllers report. Nothing moves."""
    moves = [(f"the sweep of the {step}", axis_targets(bench.config, step)) for step in steps]
    bench.stage.require_room(moves)
