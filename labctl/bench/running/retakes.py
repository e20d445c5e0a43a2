"""Checking each sweep as it arrives, and offering to take a doubtful one again."""

from collections import Counter
from dataclasses import replace

import numpy as np

from instruments.vna import Sweep
from labctl.bench.config import Config
from labctl.bench.driving.session import Bench
from labctl.bench.events import Notice, RetakeOffer
from labctl.bench.planning.coverage import is_turned_by_hand
from labctl.bench.planning.operator_prompts import instruction
from labctl.bench.planning.steps import Arrangement, Repeat, Setup, Step
from labctl.bench.running.record import Record
from labctl.bench.thresholds import MAX_THRU_ERROR
from labctl.correction.sweep_check import sweep_fault
from labctl.errors import InputError

_MAX_OFFERS = 3  # for one fault, so that a script which always says yes comes to an end


class Retakes:
    """The doubts raised during one run, and what the operator made of them."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._offers: Counter[tuple[Arrangement, str]] = Counter()
        self._kept: set[tuple[Arrangement, str]] = set()

    def after(self, step: Step, bench: Bench) -> list[Step]:
        """Check the sweep just saved. Returns the steps to be taken again, which are set aside."""
        record = self._record
        if step.is_member and not _may_have_slipped(record.steps, step):
            return []  # a hole in a panel is a result, and nobody may be there to answer
        fault = sweep_fault(record.dataset_of(step), record.folder, step.file)
        if fault is None or (key := (step.arrangement, fault.cause)) in self._kept:
            return []
        spoilt = self._spoilt(bench.config, step, fault.cause)
        self._offers[key] += 1
        offer = _offer(bench.config, fault.text, fault.cause, spoilt)
        if self._offers[key] > _MAX_OFFERS:
            offer.decline()
        else:
            try:
                bench.arrangement = None  # until the operator has answered
                bench.ask(offer)
            finally:  # a run that is stopped here takes them again when it is resumed
                if not offer.is_declined:
                    for each in spoilt:
                        record.set_aside(each)
        if offer.is_declined:
            bench.arrangement = step.arrangement
            self._kept.add(key)
            bench.tell(Notice(f"{fault.text} The sweep is kept as it is.", logged_as="warnings"))
            return []
        bench.arrangement = spoilt[0].arrangement
        record.note("retakes", {"text": fault.text, "files": [each.file for each in spoilt]})
        return spoilt

    def _spoilt(self, config: Config, step: Step, cause: str) -> list[Step]:
        """Return the sweeps that mending the fault makes useless, as nothing re-seats exactly."""
        record = self._record
        taken = [x for x in record.steps if record.has(x) and not record.is_copied(x)]
        if not step.is_standard and config.series:  # the other members are as good as they were
            return [x for x in taken if (x.member, x.repeat) == (step.member, step.repeat)]
        if cause == "holder":
            is_last = step.repeat == Repeat.AT_THE_END
            same = (x for x in taken if x.arrangement == step.arrangement)
            return [x for x in same if (x.repeat == Repeat.AT_THE_END) == is_last]
        if cause == "line" and not is_turned_by_hand(config):
            return taken
        return [x for x in taken if x.arrangement.horns == step.arrangement.horns]


def _may_have_slipped(steps: list[Step], step: Step) -> bool:
    """Say whether the operator has handled the sample since the member before this one."""
    since = (x for x in steps if x.member == step.member - 1)
    held = (step.arrangement.setup, step.arrangement.mounting)
    return step.member == 1 or any(
        (x.arrangement.setup, x.arrangement.mounting) != held for x in since
    )


def require_plane_at_holder(step: Step, sweep: Sweep) -> None:
    """Refuse an analyser's calibration by which the empty holder is not a perfect thru."""
    if step.setup != Setup.EMPTY or step.theta or step.label:  # a series corrects its drift
        return
    ideal = np.roll(np.eye(step.ports), step.ports // 2, axis=0)
    error = float(np.median(abs(sweep.values - ideal).max(axis=(1, 2))))
    if not error < MAX_THRU_ERROR:
        raise InputError(
            f"by the analyser's own calibration, the empty holder's S is {error:.2g} away from "
            "that of a thru of zero length. Check that the holder is empty, and calibrate the "
            "analyser in free space with both planes at the holder, or use calibration.method grl"
        )


def _offer(config: Config, fault: str, cause: str, spoilt: list[Step]) -> RetakeOffer:
    held = spoilt[0].arrangement
    emptied = replace(held, setup=Setup.EMPTY, turned_over=False) if cause == "holder" else None
    task = instruction(config, emptied, held) or "Empty the holder."
    if spoilt[0].is_aside:
        task = "See that the beam passes well beside the sample and its frame at series.empty_at."
    sweeps = "that sweep" if len(spoilt) == 1 else f"the last {len(spoilt)} sweeps"
    return RetakeOffer(f"{fault} To take {sweeps} again: {task}", held)
