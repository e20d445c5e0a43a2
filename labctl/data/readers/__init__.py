"""Readers that tell data files apart by what they hold, and not by their names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES
from labctl.data.readers.cells import half_width, looks_numeric
from labctl.data.readers.citi import citi_traces
from labctl.data.readers.columns import Column
from labctl.data.readers.header import read_header
from labctl.data.readers.mdif import is_mdif, mdif_traces
from labctl.data.readers.raw_sweep import RawSweep
from labctl.data.readers.table import table_traces
from labctl.data.readers.ticra import read_ticra
from labctl.data.readers.touchstone import is_option_line, read_touchstone
from labctl.data.readers.traces import Trace, assembled
from labctl.errors import InputError

TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
PARAMETER_IN_NAME = re.compile(r"(?<![a-z])s([1-4])([1-4])(?!\d)", re.IGNORECASE)
_OPENING_LINES, _RUN_OF_DATA = 400, 30


def read_data(paths: Sequence[Path], needs_phase: bool = True) -> list[RawSweep]:
    """Return one sweep for each angle or other variation in a file.

    Several paths are files that each hold some of the S-parameters. Magnitudes alone are refused
    if the caller `needs_phase`.
    """
    traces: dict[Path, list[Trace]] = {}
    comments: list[str] = []
    with np.errstate(all="ignore"):
        for path in paths:
            if not (opening := _opening(path)):
                raise InputError(f"{path}: the file is empty; export it again")
            if opening[0].lower().startswith(("[title]", "ticra-el_prop")):
                return read_ticra(path)
            comments += opening
            if any(line.upper().startswith("CITIFILE") for line in opening):
                traces[path] = citi_traces(path)
            elif is_mdif(opening):
                traces[path] = mdif_traces(path)
            elif TOUCHSTONE_SUFFIX.fullmatch(path.suffix) or any(map(is_option_line, opening)):
                sweep = read_touchstone(path, opening, read_header(opening))
                if len(paths) == 1:
                    return [sweep]
                traces[path] = _as_named(sweep)
            else:
                traces[path] = table_traces(path, opening)
        _require_distinct(traces)
        joined = [each for own in traces.values() for each in own]
        sweeps = assembled(paths[0], joined, read_header(comments))
    if needs_phase and (fault := max(each.phase_fault for each in sweeps)):
        raise InputError(fault)
    return sweeps


def entry_in_name(path: Path) -> tuple[int, int] | None:
    """Return the row and column of the one S-parameter in a file's name, counting from 0."""
    found = PARAMETER_IN_NAME.findall(path.name)
    return (int(found[0][0]) - 1, int(found[0][1]) - 1) if len(found) == 1 else None


def _as_named(sweep: RawSweep) -> list[Trace]:
    """Return a Touchstone file's traces. A one-port's is the S-parameter in its name, if any."""
    traces, entry = list(Trace.split(sweep)), entry_in_name(sweep.path)
    if sweep.ports > 1 or entry is None:
        return traces
    return [replace(each, column=Column.of_entry(entry[0] + 1, entry[1] + 1)) for each in traces]


def _require_distinct(traces: dict[Path, list[Trace]]) -> None:
    """Refuse two files that hold the same column over the same band."""
    seen: dict[object, Path] = {}
    for path, own in traces.items() if len(traces) > 1 else ():
        for each in own:
            band = each.frequency_hz.min(), each.frequency_hz.max()
            key = each.column.entry, each.column.part, each.variation, band
            if (other := seen.setdefault(key, path)) != path:
                raise InputError(
                    f"{other} and {path.name} both hold {each.column.name.strip()!r}, so they are "
                    "not one sweep; put each file's S-parameter in its name, like slab_S21.s1p, "
                    "or extract them apart"
                )


def _opening(path: Path) -> list[str]:
    """Return the lines that may say what the file is: those up to a long run of numbers."""
    lines, run = [], 0
    for _, line in islice(read_lines(path, MAX_BYTES), _OPENING_LINES):
        lines.append(half_width(line))
        if (run := run + 1 if looks_numeric(line) else 0) == _RUN_OF_DATA:
            break
    return lines
