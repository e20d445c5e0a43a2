"""Traces from one file or several, put together into raw sweeps."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.limits import MAX_POSES
from labctl.data.readers.columns import Column, Entry, Part, Port
from labctl.data.readers.header import Header
from labctl.data.readers.raw_sweep import RawSweep, no_phase, rising_rows
from labctl.errors import InputError

_TURN = 2 * np.pi + 1e-3

Variation = tuple[tuple[str, float], ...]  # the values of a solver's swept variables


@dataclass(frozen=True)
class Trace:
    """A trace is one column of a table against frequency, such as the phase of S21."""

    where: str
    column: Column
    variation: Variation
    frequency_hz: Real
    values: Complex

    @classmethod
    def split(cls, sweep: RawSweep) -> Iterator["Trace"]:
        """Yield a complex trace for each S-parameter that a sweep holds."""
        for i, j in np.argwhere(sweep.s.any(axis=0)):
            column = Column.of_entry(i + 1, j + 1)
            yield cls(str(sweep.path), column, (), sweep.frequency_hz, sweep.s[:, i, j])


def complex_from(form: str, first: Real, second: Real) -> Complex:
    """Join two columns in Touchstone's format "ri", "ma" or "db". Angles are in degrees."""
    if form == "ri":
        return first + 1j * second
    size = first if form == "ma" else 10 ** (first / 20)
    return np.asarray(size * np.exp(1j * second * np.pi / 180))


def assembled(path: Path, traces: Sequence[Trace], header: Header) -> list[RawSweep]:
    """Return one sweep for each variation among the traces."""
    variations = defaultdict(list)
    for each in traces:
        variations[each.variation].append(each)
    if len(variations) > MAX_POSES:
        raise InputError(f"{path}: more than the limit of {MAX_POSES:,} poses; export fewer")
    ports = {port for each in traces for port in each.column.entry or ()}
    indices, places = port_indices(path, ports)
    phases = [each for each in traces if each.column.part is Part.PHASE]
    _require_phase_unit(phases)
    return [
        _sweep(path, same, indices, places, header, dict(variation))
        for variation, same in variations.items()
    ]


def port_indices(
    path: Path, ports: Iterable[Port]
) -> tuple[dict[Port, int], tuple[int, ...] | None]:
    """Return each port's row in S and, where modes say what the ports are, their places."""
    ports = [port for port in ports if port[1] <= 2]  # higher Floquet modes carry no power
    names = sorted({name for name, _ in ports}, key=_front_first)
    if all(name.isdecimal() and mode == 1 for name, mode in ports):
        if max(map(int, names), default=0) not in (1, 2, 3, 4):
            raise InputError(f"{path}: names ports beyond the fourth; export ports 1 to 4")
        return {port: int(port[0]) - 1 for port in ports}, None
    if len(names) > 2:
        raise InputError(f"{path}: has the ports {', '.join(names)}; export two, front and back")
    if all(mode == 1 for _, mode in ports):
        return {port: names.index(port[0]) for port in ports}, None
    return {port: 2 * names.index(port[0]) + port[1] - 1 for port in ports}, (0, 1, 2, 3)


def _front_first(name: str) -> tuple[bool, list[int], str]:
    is_back = bool(re.search("back|bot|rear|out|min", name))
    return is_back, [int(number) for number in re.findall(r"\d{1,9}", name)], name


def _require_phase_unit(phases: list[Trace]) -> None:
    """Refuse phases that could be radians, which as degrees give a plausible wrong answer."""
    unsure = [each for each in phases if each.column.unit != "rad"]
    if not unsure or not 0 < max(abs(each.values).max() for each in unsure) <= _TURN:
        return
    wraps = any(np.any(abs(np.diff(each.values)) > 5) for each in unsure)
    if wraps or not all(each.column.unit for each in unsure):
        raise InputError(
            f"{unsure[0].where}: {unsure[0].column.name.strip()!r} stays within ±2π, so it may be "
            "in radians; name its unit, like 'S21 Phase (rad)' or 'S21 Phase (deg)'"
        )


def _sweep(
    path: Path,
    traces: list[Trace],
    indices: dict[Port, int],
    places: tuple[int, ...] | None,
    header: Header,
    variation: dict[str, float],
) -> RawSweep:
    entries: dict[Entry, dict[Part, list[Trace]]] = defaultdict(lambda: defaultdict(list))
    for each in traces:
        if each.column.entry and all(port in indices for port in each.column.entry):
            entries[each.column.entry][each.column.part].append(each)
    if not entries:
        raise InputError(f"{path}: holds only higher modes; export modes 1 and 2")
    highest = max(indices.values())
    size = 4 if places or highest > 1 else highest + 1
    first = next(iter(next(iter(entries.values())).values()))
    grid = np.unique(np.concatenate([each.frequency_hz for each in first]))
    s, noise = np.zeros((len(grid), size, size), complex), np.zeros((len(grid), size, size))
    lacks_sd = np.zeros(len(grid), bool)
    for (out, into), parts in entries.items():
        frequency_hz, values, sd = _entry(parts)
        if frequency_hz.shape != grid.shape or np.any(abs(frequency_hz - grid) > 1e-6 * abs(grid)):
            raise _other_frequencies(next(iter(parts.values()))[0], first[0])
        if (unknown := np.isnan(sd)).any():
            lacks_sd |= unknown
            sd = np.where(unknown, sd[~unknown].max(initial=0), sd)
        s[:, indices[out], indices[into]], noise[:, indices[out], indices[into]] = values, sd
    has_noise = np.array_equal(noise.any(axis=0), s.any(axis=0)) and noise.any()
    notes = []
    if has_noise and lacks_sd.any():
        notes.append(
            f"{path.name} states no uncertainty in {lacks_sd.sum()} of its rows, the first at "
            f"{grid[lacks_sd][0] / 1e9:g} GHz. The largest that it states elsewhere is used there."
        )
    stated = noise if has_noise else None
    return RawSweep(path, grid, s, stated, header, variation, places, tuple(notes))


def _entry(parts: dict[Part, list[Trace]]) -> tuple[Real, Complex, Real]:
    """Return an S-parameter's frequencies, values and deviations, from any pair of its parts."""
    first = next(iter(parts.values()))[0]
    grids, columns = {}, {}
    for part, pieces in parts.items():
        grids[part] = np.concatenate([each.frequency_hz for each in pieces])
        columns[part] = np.concatenate([_plain(each) for each in pieces])

    def paired(*pair: Part) -> bool:
        if not all(part in parts for part in pair):
            return False
        if not np.array_equal(grids[pair[0]], grids[pair[-1]]):
            raise _other_frequencies(parts[pair[-1]][0], parts[pair[0]][0])
        return True

    sizes = (
        part for part in (Part.MAGNITUDE, Part.DECIBELS, Part.WHOLE) if paired(part, Part.PHASE)
    )
    if paired(Part.REAL, Part.IMAGINARY):
        lead, values = Part.REAL, columns[Part.REAL] + 1j * columns[Part.IMAGINARY]
    elif Part.WHOLE in parts and columns[Part.WHOLE].imag.any():
        lead, values = Part.WHOLE, columns[Part.WHOLE]
    elif size := next(sizes, None):
        lead, values = (
            size,
            _magnitude(parts[size][0], columns[size].real) * np.exp(1j * columns[Part.PHASE]),
        )
    elif Part.EXPRESSION in parts:
        raise InputError(
            f"{first.where}: {parts[Part.EXPRESSION][0].column.name.strip()!r} is an expression, "
            "which labctl does not undo; export the S-parameter itself, as real and imaginary "
            "parts or as magnitude and phase"
        )
    elif parts.keys() & {Part.REAL, Part.IMAGINARY, Part.PHASE}:
        raise InputError(
            f"{first.where}: {first.column.name.strip()!r} has no partner; export real and "
            "imaginary parts, or magnitude and phase"
        )
    else:
        raise no_phase(first.where)

    sd = np.zeros(len(values))
    if paired(lead, Part.MAGNITUDE_SD) and paired(lead, Part.PHASE_SD):
        sd = np.hypot(
            columns[Part.MAGNITUDE_SD].real, abs(values) * columns[Part.PHASE_SD].real
        ) / np.sqrt(2)
    elif len(columns.get(Part.PART_SD, ())) == 2 * len(values):
        sd = np.sqrt(np.mean(columns[Part.PART_SD].real.reshape(2, -1) ** 2, axis=0))
    rows = rising_rows(first.where, grids[lead], values)
    return grids[lead][rows], values[rows], sd[rows]


def _plain(trace: Trace) -> Complex:
    """Return a trace's values, with phases in radians."""
    in_degrees = trace.column.part in (Part.PHASE, Part.PHASE_SD) and trace.column.unit != "rad"
    return trace.values * (np.pi / 180 if in_degrees else 1)


def _magnitude(trace: Trace, values: Real) -> Real:
    # CST calls a level in dB "Magnitude". No true magnitude is negative.
    if trace.column.part is Part.DECIBELS or np.mean(values < 0) > 0.5:
        return np.asarray(10 ** (values / 20))
    if np.any(values < 0):
        raise InputError(
            f"{trace.where}: {trace.column.name.strip()!r} has negative values, so it is no "
            "magnitude; if it is in dB, say so in its name"
        )
    return values


def _other_frequencies(one: Trace, other: Trace) -> InputError:
    return InputError(
        f"{one.where}: {one.column.name.strip()!r} is not on the frequencies of "
        f"{other.column.name.strip()!r}; one of them is cut short, or from another sweep"
    )
