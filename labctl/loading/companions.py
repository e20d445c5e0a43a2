"""The files of a sweep that was saved as one file for each S-parameter."""

import re
from pathlib import Path

import numpy as np

from labctl.data.readers import PARAMETER_IN_NAME, entry_in_name, read_data
from labctl.data.readers.raw_sweep import RawSweep
from labctl.errors import InputError
from labctl.loading.grids import holds


def companions(path: Path) -> list[Path]:
    """Return the files that make one sweep with this one, such as slab_S11.csv and slab_S21.csv."""
    return [each for each, fault in family(path).items() if not fault]


def family(path: Path) -> dict[Path, str]:
    """Return the files that by their names belong with this one, each with why it cannot be used.

    The reason is empty for a file that can. A file that is whole stands alone, and so do
    specimens that are merely numbered S11, S12 and so on.
    """
    alone = {path: ""}
    if entry_in_name(path) is None or not path.is_file():
        return alone
    pattern = PARAMETER_IN_NAME.sub("|", path.name).lower()
    alike = sorted(
        x for x in path.parent.iterdir() if PARAMETER_IN_NAME.sub("|", x.name).lower() == pattern
    )
    if len(alike) < 2 or not isinstance(own := _one_parameter(path), RawSweep):
        return alone
    found = {each: own if each == path else _one_parameter(each) for each in alike}
    # A one-port file does not say which S-parameter it holds. Only its name does.
    if any(isinstance(x, RawSweep) and x.ports == 1 and entry_in_name(each) != (0, 0)
           for each, x in found.items()):  # fmt: skip
        named = {entry_in_name(each) or (0, 0) for each in alike}
        ports = {port for entry in named for port in entry}
        if len(ports) > 2 or not ((1, 0) in named or path.stem[3:]):
            return alone
    faults = {each: _fault(each, sweep, own) for each, sweep in found.items()}
    return {each: fault for each, fault in faults.items() if fault is not None}


def transmission_in_name(path: Path) -> tuple[int, int] | None:
    """Return the entry of an S21 or S12 in a file's name, unless that is a specimen's number."""
    entry = entry_in_name(path)
    if entry != (1, 0) and not (entry == (0, 1) and path.stem[3:]):
        return None
    before, *_, after = PARAMETER_IN_NAME.split(path.name)
    numbered = rf"{re.escape(before)}s(?![12][12](?!\d))\d+{re.escape(after)}"
    others = (re.fullmatch(numbered, x.name, re.IGNORECASE) for x in path.parent.iterdir())
    return None if any(others) else entry


def _one_parameter(path: Path) -> RawSweep | InputError | None:
    """Return the file's first sweep if it can be the S-parameter in its name, or else its fault."""
    try:
        sweep = read_data([path], needs_phase=False)[0]
    except InputError as error:
        return error
    held = np.argwhere(sweep.s.any(axis=0)).tolist()
    is_one = len(held) == 1 and (
        tuple(held[0]) == entry_in_name(path) or sweep.ports == 1 or sweep.places is not None
    )
    return sweep if is_one else None


def _fault(path: Path, sweep: RawSweep | InputError | None, own: RawSweep) -> str | None:
    if not isinstance(sweep, RawSweep):
        return None if sweep is None else str(sweep).replace(str(path), path.name)
    if bool(sweep.phase_fault) != bool(own.phase_fault):
        return f"{path.name}: only one of it and {own.path.name} has a phase"
    is_alike = len(sweep.frequency_hz) == len(own.frequency_hz) and holds(sweep, own.frequency_hz)
    return "" if is_alike else f"{path.name}: its frequencies are not those of {own.path.name}"
