"""All that the console shows. Threads replace its values whole; pages read them."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import Literal

from instruments.errors import InstrumentError
from instruments.vna import Sweep, SweepSettings
from labctl.bench.config import ConfigFile
from labctl.bench.events import Finding
from labctl.bench.planning.steps import Arrangement, Step
from labctl.console.history import PastRun
from labctl.console.previews import Preview
from labctl.console.traces import Trace
from labctl.data.stored_result import StoredResult
from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.report.wording import Summary
from labctl.series.statistics import Series

Tone = Literal["plain", "good", "caution", "bad"]
_MAX_MESSAGES = 200


@dataclass(frozen=True)
class Message:
    text: str
    tone: Tone = "plain"
    time: datetime = field(default_factory=datetime.now)


@dataclass(frozen=True, eq=False)
class Question:
    """A task or a question for the operator, after which the axes may move."""

    instruction: str
    decline: Callable[[], None] | None = None  # where a doubtful sweep may be kept instead
    affirm: Callable[[], None] | None = None  # where the answer is yes or no
    answered: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True, eq=False)
class Fault:
    text: str
    is_instrument: bool = False
    retry: Callable[[], object] | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's result, as it was stored or as another model or gate gives it."""

    folder: Path
    result: Result
    summary: Summary
    gate: str = ""  # as it was typed
    thickness: str = ""  # likewise, if it is not the run's own
    is_trial: bool = False
    saved_in: Path | None = None


@dataclass(frozen=True, eq=False)
class SeriesOutcome:
    """The rows of a run that is a series, as far as they have been extracted."""

    folder: Path
    series: Series


class Pause(Enum):
    NONE, ASKED, HOLDING = range(3)


@dataclass
class State:
    file: ConfigFile  # with the sample that was entered
    revision: int = 0  # grows with every change

    activity: str = ""  # what the bench's thread is doing, if anything
    is_stopped: bool = False  # until the next thing is asked of the bench
    pause: Pause = Pause.NONE
    question: Question | None = None
    fault: Fault | None = None
    messages: tuple[Message, ...] = ()
    news: Message | None = None  # the last of them, until more is asked of the bench

    unused: Mapping[str, str] = field(default_factory=dict)  # by page; no run starts with any

    is_simulated: bool = False
    identities: Mapping[str, str] = field(default_factory=dict)  # empty until connected
    settings: SweepSettings | None = None  # as the analyser last read them back
    findings: tuple[Finding, ...] = ()  # of a check that has ended, until they have been read
    is_in_doubt: bool = False  # since an instrument's fault
    angles: Mapping[str, float] = field(default_factory=dict)
    referenced: frozenset[str] = frozenset()  # the motors whose readings can be trusted
    held: Arrangement | None = None

    axis: int = 0  # that is jogged
    jog_step: float = 1.0  # degrees, or millimetres of a linear stage
    jog_until: float = 0.0  # on the monotonic clock; zero while the jog keys are locked

    is_live: bool = False
    live_sweep: Sweep | None = None
    live_entry: tuple[int, int] = (0, 0)
    live_gate: float | None = None  # s; None has one found
    trace: Trace | None = None

    steps: tuple[Step, ...] = ()
    done: frozenset[Step] = frozenset()
    folder: Path | None = None  # once the run has one
    calibrated_in: Path | None = None  # the latest run whose standards another may take
    is_measuring: bool = False
    has_started: bool = False  # the run itself, and not only its calibration
    seconds_left: float = 0.0
    previews: Mapping[Step, Preview] = field(default_factory=dict)
    quality: tuple[str, ...] = ()

    reading: str = ""  # what the thread that reads and extracts is doing, if anything
    outcome: Outcome | SeriesOutcome | None = None
    so_far: SeriesOutcome | None = None  # of the series that is being measured
    past_runs: tuple[PastRun, ...] = ()
    stored: Mapping[Path, StoredResult | str] = field(default_factory=dict)  # or why there is none

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        super().__setattr__("revision", self.revision + 1)

    @property
    def taken(self) -> list[Step]:
        return [step for step in self.steps if step in self.done]

    @property
    def pending(self) -> list[Step]:
        return [step for step in self.steps if step not in self.done]

    @property
    def is_finished(self) -> bool:
        return len(self.done) == len(self.steps)

    def note_unused(self, page: str, warning: str) -> None:
        """Record, and say, that a page holds typed values that are not in use. "" clears that."""
        others = {name: text for name, text in self.unused.items() if name != page}
        self.unused = others | {page: warning} if warning else others
        if warning:
            self.say(warning, "caution")

    def say(self, text: str, tone: Tone = "plain") -> None:
        self.news = message = Message(text, tone)
        self.messages = (*self.messages[-_MAX_MESSAGES:], message)

    def report(self, error: Exception, retry: Callable[[], object] | None = None) -> None:
        is_instrument = isinstance(error, InstrumentError)
        is_foreseen = is_instrument or isinstance(error, InputError | OSError)
        text = str(error) if is_foreseen else f"labctl failed: {type(error).__name__}: {error}"
        self.is_in_doubt |= is_instrument
        self.say(text, "bad")
        self.fault = Fault(text, is_instrument, retry)
