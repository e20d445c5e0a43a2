"""The one interface through which the bench reports and asks."""

import threading
from dataclasses import dataclass, field
from typing import Protocol

from instruments.vna import Sweep
from labctl.bench.planning.steps import Arrangement, Step


@dataclass(frozen=True)
class Connected:
    """Every instrument has answered."""

    identities: dict[str, str]  # by the instrument's name in the config
    simulated: bool


@dataclass(frozen=True)
class Homing:
    """An axis is about to seek its home switch."""

    axis: str


@dataclass(frozen=True)
class Moved:
    """The axes' positions have been read."""

    angles: dict[str, float]  # of every axis whose angle is known


@dataclass(frozen=True)
class SweepSaved:
    """A sweep is on the disk."""

    step: Step
    sweep: Sweep
    done: int
    total: int
    seconds_left: float  # of sweeping and moving
    settled: int = 0  # the members of a series whose results no later sweep can change


@dataclass(frozen=True)
class Notice:
    """Something that the operator should know, such as a fault that is being retried."""

    text: str
    logged_as: str = ""  # the list in run.json that keeps it, if any


@dataclass(frozen=True)
class Finding:
    """One line of what a check of the bench has found."""

    text: str
    is_good: bool = True


@dataclass(frozen=True)
class Request:
    """A task for the operator. As an event, it is one that the simulated operator has done."""

    instruction: str
    arrangement: Arrangement | None = None  # None for turning an axis
    needs_person: bool = False  # the simulated operator must not answer, as real motors will move


@dataclass(frozen=True)
class RetakeOffer(Request):
    """A task that mends a doubtful sweep. To keep the sweep instead, decline it and return."""

    _declined: threading.Event = field(default_factory=threading.Event, compare=False)

    def decline(self) -> None:
        self._declined.set()

    def answer(self, reply: object) -> None:
        """Take a typed reply. "k" or "keep" declines."""
        if str(reply).strip().lower() in ("k", "keep"):
            self.decline()

    @property
    def is_declined(self) -> bool:
        return self._declined.is_set()


@dataclass(frozen=True)
class Question(Request):
    """A question to which the answer is no, unless a person affirms it before returning."""

    needs_person: bool = True
    _affirmed: threading.Event = field(default_factory=threading.Event, compare=False)

    def affirm(self) -> None:
        self._affirmed.set()

    @property
    def is_affirmed(self) -> bool:
        return self._affirmed.is_set()


Event = Connected | Homing | Moved | SweepSaved | Notice | Finding | Request


class Operator(Protocol):
    """Whoever follows a run and does its tasks: a terminal, the console or a script."""

    def tell(self, event: Event) -> None:
        """Show an event. This must return promptly."""

    def ask(self, request: Request) -> None:
        """Return once it is done, or raise `KeyboardInterrupt` to end the run."""
