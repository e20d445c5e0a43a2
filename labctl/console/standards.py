"""A calibration's standards: their names, their checks, and the repeating of one."""

from collections.abc import Sequence
from pathlib import Path

from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.correction.live_check import standards_quality
from labctl.data.schemas.dataset import DATASET_FILE, Dataset
from labctl.errors import InputError

FAULT, OK = "fault: ", "ok: "


def name_of(held: Arrangement) -> str:
    name = "metal plate" if held.setup == Setup.PLATE else held.name
    return name + (f" ({held.horns})" if held.horns else "")


def holding(held: Arrangement) -> str:
    if held.setup == Setup.LINE:
        return f"the holder is empty, and the second horn is moved back for the {name_of(held)}"
    if held.setup == Setup.EMPTY:
        return "the holder is empty"
    return f"the {name_of(held)} is in the holder"


def standards_in(steps: Sequence[Step]) -> dict[Arrangement, list[Step]]:
    found: dict[Arrangement, list[Step]] = {}
    for step in steps:
        if step.is_standard:
            found.setdefault(step.arrangement, []).append(step)
    return found


def quality_of(folder: Path) -> tuple[str, ...]:
    return tuple(standards_quality(Dataset.load(folder / DATASET_FILE), folder))


def spoilt_by_repeating(
    standard: Arrangement, taken: Sequence[Step], held: Arrangement | None
) -> list[Step]:
    """Return the other sweeps that must be repeated too, as a moved horn never re-seats."""
    if {taken[-1].arrangement.horns, (held or standard).horns} != {standard.horns}:
        raise InputError(
            f"the horns have been turned since the {name_of(standard)} was measured, and a horn "
            "never returns exactly to where it was; abort this run and begin another"
        )
    if standard.setup != Setup.LINE:
        return []
    return [x for x in taken if x.arrangement.horns == standard.horns and x.setup != Setup.LINE]
