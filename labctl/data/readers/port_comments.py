"""What a Touchstone file's comments say of its ports: a solver's modes, or an analyser's trace."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labctl.data.readers.columns import Port
from labctl.data.readers.raw_sweep import RawSweep
from labctl.errors import InputError

_PORT_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # HFSS: Port[1] = FloquetPort1:2
        r"\bport\[(\d{1,2})\]\s*=\s*([^:]+)(?::(\d{1,3}))?",
        # CST: Touchstone port 1 = CST MWS port Zmax ("") mode 2
        r"touchstone port\s*(\d{1,2})\s*=[^(]*\b(\w+\s*\(.*?\"\))(?:\D*(\d{1,3}))?",
    )
]
_ONE_TRACE = re.compile(r".*measurements?:\s*<?s([1-4])([1-4])\b(?!.*s\d\d)", re.IGNORECASE)


def as_commented(sweep: RawSweep, comments: Sequence[str]) -> RawSweep:
    """Return the sweep with what the comments say of its ports."""
    if ports := _listed_ports(sweep, comments):
        return _with_modes(sweep, ports)
    if sweep.ports > 1:
        return sweep
    if not (match := next(filter(None, map(_ONE_TRACE.match, comments)), None)):
        return replace(sweep, is_unnamed=True)
    row, column = int(match[1]) - 1, int(match[2]) - 1
    # Which analyser ports beyond the second had the horns says nothing about the sample.
    if max(row, column) > 1:
        row, column = int(row > column), int(row < column)
    if not (row or column):
        return sweep
    whole = np.zeros((len(sweep.s), 2, 2), complex)
    whole[:, row, column] = sweep.s[:, 0, 0]
    return replace(sweep, s=whole)


def _with_modes(sweep: RawSweep, ports: Sequence[Port]) -> RawSweep:
    """Return the sweep with modes 1 and 2 as TE and TM. The port that comes first is the front."""
    kept = [i for i, (_, mode) in enumerate(ports) if mode <= 2]  # higher ones carry no power
    if not kept:
        raise InputError(f"{sweep.path}: holds only higher modes; export modes 1 and 2")
    if len(kept) < len(ports):
        note = f"The modes above 2 in {sweep.path.name} are not used."
        sweep = replace(sweep, s=sweep.s[:, kept][:, :, kept], notes=(*sweep.notes, note))
        sweep = replace(sweep, numbers=tuple(i + 1 for i in kept))
        ports = [ports[i] for i in kept]
    names, modes = list(dict.fromkeys(name for name, _ in ports)), {mode for _, mode in ports}
    if modes == {1}:  # once the higher ones are gone
        return sweep
    if len(names) > 2:
        raise InputError(
            f"{sweep.path}: has the ports {', '.join(names)}; export two, front and back"
        )
    if modes == {2}:
        return replace(sweep, polarization="TM")
    return replace(sweep, places=tuple(2 * names.index(name) + mode - 1 for name, mode in ports))


def _listed_ports(sweep: RawSweep, comments: Sequence[str]) -> list[Port]:
    """Return each port's name and mode, if a solver's list has other modes than the first."""
    lines, count = [line for line in comments if "=" in line], sweep.ports
    matches = filter(None, (pattern.search(x) for x in lines for pattern in _PORT_NAMES))
    listed = {int(x[1]): (" ".join(x[2].lower().split()), int(x[3] or 1) or 1) for x in matches}
    ports = [listed[number] for number in range(1, count + 1) if number in listed]
    if len(listed) > count or all(mode == 1 for _, mode in ports):
        return []  # as of a larger network from which this one was cut, or of plain ports
    if len(set(ports)) < count:
        raise InputError(
            f"{sweep.path}: its comments list modes, but not a different one for each of its "
            f"{count} ports; export it again, or remove that list and state the key ports"
        )
    return ports
