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
_SURELY_DECIBELS = -1.2  # no real part of a passive S lies below this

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


def is_in_format(form: str, first: Real, second: Real) -> bool:
    """Return whether pairs of numbers, [frequency] or [frequency, entry], can be in that format."""
    if form == "ma":
        return not np.any(first < 0)
    angles = abs(second).reshape(len(second), -1).max(axis=1)
    return form == "db" or not (np.median(angles) > 10 and angles.max() <= 360 and first.max() < 2)


def require_format(where: object, form: str, first: Real, second: Real) -> None:
    if not is_in_format(form, first, second):
        raise InputError(
            f"{where}: its numbers are not in the format {form.upper()} that its option line "
            "states; write RI, MA or DB there, whichever they are"
        )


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
    lacks_sd, phase_fault = np.zeros(len(grid), bool), ""
    for (out, into), parts in entries.items():
        frequency_hz, values, sd, fault = _entry(parts)
        phase_fault = phase_fault or fault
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
    s = abs(s) + 0j if phase_fault else s
    return RawSweep(path, grid, s, stated, header, variation, places, tuple(notes), phase_fault)


def _entry(parts: dict[Part, list[Trace]]) -> tuple[Real, Complex, Real, str]:
    """Return an S-parameter's frequencies, values and deviations, from any pair of its parts.

    From a magnitude alone the values are real, and the last item says why there is no phase.
    """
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
    fault, whole = "", columns.get(Part.WHOLE)
    if Part.COMPLEX in parts:
        lead, values = Part.COMPLEX, columns[Part.COMPLEX]
    elif paired(Part.REAL, Part.IMAGINARY):
        lead, values = Part.REAL, columns[Part.REAL] + 1j * columns[Part.IMAGINARY]
        if not is_in_format("ri", values.real, values.imag):
            raise InputError(
                f"{first.where}: {parts[Part.IMAGINARY][0].column.name.strip()!r} holds degrees, "
                "and no imaginary part; name the columns like 'S21 Mag, S21 Phase (deg)'"
            )
    elif whole is not None and (whole.imag.any() or not whole.any()):
        lead, values = Part.WHOLE, whole
    elif size := next(sizes, None):
        lead, values = (
            size,
            _magnitude(parts[size][0], columns[size].real) * np.exp(1j * columns[Part.PHASE]),
        )
    else:
        fault, lead = _why_no_phase(parts), _lone_magnitude(parts)
        values = _magnitude(parts[lead][0], columns[lead].real) + 0j

    sd = np.zeros(len(values))
    if paired(lead, Part.MAGNITUDE_SD) and paired(lead, Part.PHASE_SD):
        sd = np.hypot(
            columns[Part.MAGNITUDE_SD].real, abs(values) * columns[Part.PHASE_SD].real
        ) / np.sqrt(2)
    elif len(columns.get(Part.PART_SD, ())) == 2 * len(values):
        sd = np.sqrt(np.mean(columns[Part.PART_SD].real.reshape(2, -1) ** 2, axis=0))
    rows = rising_rows(first.where, grids[lead], values)
    return grids[lead][rows], values[rows], sd[rows], fault


def _why_no_phase(parts: dict[Part, list[Trace]]) -> str:
    first = next(iter(parts.values()))[0]
    if Part.EXPRESSION in parts:
        return (
            f"{first.where}: {parts[Part.EXPRESSION][0].column.name.strip()!r} is an expression, "
            "which labctl does not undo; export the S-parameter itself, as real and imaginary "
            "parts or as magnitude and phase"
        )
    halves = [Part.REAL, Part.IMAGINARY, Part.PHASE, *([Part.WHOLE] if len(parts) > 1 else [])]
    if lone := [parts[x][0] for x in halves if x in parts]:
        return (
            f"{first.where}: {lone[0].column.name.strip()!r} has no partner; export real and "
            "imaginary parts, or magnitude and phase"
        )
    return no_phase(f"{first.where}, column {first.column.name.strip()!r}")


def _lone_magnitude(parts: dict[Part, list[Trace]]) -> Part:
    """Return the part that surely gives the magnitude, or refuse the S-parameter."""
    named = [part for part in (Part.MAGNITUDE, Part.DECIBELS) if part in parts]
    # Any other column without its partner shows that a name is misspelt or out of place.
    if named and not parts.keys() & {Part.REAL, Part.IMAGINARY, Part.WHOLE}:
        return named[0]
    if parts.keys() != {Part.WHOLE}:
        raise InputError(_why_no_phase(parts))
    bare = parts[Part.WHOLE][0]
    if np.median(bare.values.real) > _SURELY_DECIBELS:
        raise InputError(
            f"{bare.where}: {bare.column.name.strip()!r} has no phase, and does not say what its "
            "numbers are; name it like 'S21 (dB)' or 'S21 Mag', and export any phase too"
        )
    return Part.WHOLE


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
