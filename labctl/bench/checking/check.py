"""Trying a bench's instruments before a run, so that one report shows every mismatch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from instruments.errors import InstrumentError
from instruments.vna import Analyser
from instruments.vna.driver import Driver
from instruments.vna.session import Refusal
from labctl.bench.checking.trial_moves import Declined, try_axes
from labctl.bench.checking.trial_sweeps import try_sweeps
from labctl.bench.config import ConfigFile
from labctl.bench.control import Control
from labctl.bench.driving.session import Bench
from labctl.bench.driving.transcript import Transcript
from labctl.bench.events import Finding, Operator, Question, Request
from labctl.bench.planning.steps import Step
from labctl.bench.running.resume import reused_folder, standards_kept_in
from labctl.bench.running.runner import checked_plan, require_analyser_of, require_room_for


@dataclass
class Check:
    """One check of a config's bench. It leaves the analyser as it was found."""

    file: ConfigFile
    sweeps: bool = True
    offers_moves: bool = False  # only where a person can answer
    asks_always: bool = False  # as for a `Bench`
    steps: list[Step] = field(init=False)  # that a run would have to take

    def __post_init__(self) -> None:
        steps, self._earlier = checked_plan(self.file), reused_folder(self.file)
        spared = set(standards_kept_in(self._earlier, steps))
        self.steps = [step for step in steps if step not in spared]

    def carry_out(
        self, operator: Operator, control: Control, beside: Path | None = None
    ) -> dict[str, Any]:
        """Tell the operator each finding, and return the facts.

        It goes on after a fault of an instrument, and at the end raises one that names them all.
        The last exchanges are then written beside the config, or `beside` that path.
        """
        record = Transcript("check" if self.sweeps else "check --no-sweep", self.file.text)
        with record.saved_on_fault(beside or self.file.path):
            bench = _Survey(self.file.config, operator, control, self.asks_always, record)
            faults: list[str] = []
            with bench:
                facts = self._try_analyser(bench, faults)
                if bench.refused and faults:
                    faults[0] = f"perhaps as a result, {faults[0]}"
                with _noted_in(faults):
                    require_room_for(bench, self.steps)
                    facts["angles"] = bench.stage.angles
                    if self.offers_moves:
                        faults.extend(try_axes(bench))
            for command, reported in bench.refused.items():  # with those met in restoring it
                text = f"The analyser refuses {command}, with error {reported}."
                operator.tell(Finding(text, is_good=False))
            if bench.refused:
                faults.insert(0, _mismatch(list(bench.refused)))
            if faults:
                raise InstrumentError(". Also, ".join(faults))
        return {"simulated": bench.is_simulated, **bench.description(), **facts}

    def _try_analyser(self, bench: "_Survey", faults: list[str]) -> dict[str, Any]:
        facts: dict[str, Any] = {}
        with _noted_in(faults):
            try:
                bench.set_up_analyser()
                if self._earlier:
                    require_analyser_of(self._earlier, bench)
                if self.sweeps:
                    facts["sweep"] = try_sweeps(bench, any(step.is_thru for step in self.steps))
            except Refusal as refusal:
                if not refusal.command:
                    raise
                bench.refused.setdefault(refusal.command, refusal.reported)
        if lacking := bench.lacking:
            names = ", ".join(lacking)
            bench.tell(Finding(f"The analyser lacks these queries, which a run skips: {names}"))
        return facts | {"skipped_queries": lacking}


class _Survey(Bench):
    """A bench whose analyser is set up only on request, and goes on past what it refuses."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.refused: dict[str, str] = {}  # the analyser's error, by command
        self._driver: Driver | None = None

    @property
    def lacking(self) -> list[str]:
        return self._driver.lacking if self._driver else []

    def ask(self, request: Request) -> None:
        """Make a question of each warning too, or an n that is typed would start the homing."""
        if isinstance(request, Question):
            super().ask(request)
            return
        super().ask(question := Question(f"{request.instruction} Shall it go on?"))
        if not question.is_affirmed:
            raise Declined

    def set_up_analyser(self) -> None:
        super()._set_up_analyser()

    def _set_up_analyser(self) -> None:
        pass

    def _configure(self, driver: Analyser) -> None:
        if isinstance(driver, Driver):  # a plug-in ends at its first fault
            driver.survey(self.refused)
            self._driver = driver
        super()._configure(driver)


@contextmanager
def _noted_in(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except InstrumentError as fault:
        faults.append(str(fault).rstrip("."))


def _mismatch(commands: Sequence[str]) -> str:
    return (
        f"the analyser refuses {', '.join(commands)}; check that the sweep is within its range, "
        "and that the driver is the one for its model"
    )
