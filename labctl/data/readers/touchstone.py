"""The reader of Touchstone files, with guards against what scikit-rf gets silently wrong.

Rows of S in version 1 are converted here, which is quicker. All else is left to scikit-rf.
"""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.readers.header import Header
from labctl.data.readers.port_comments import as_commented
from labctl.data.readers.raw_sweep import RawSweep, rising_rows
from labctl.data.readers.touchstone_rows import OPTION_LINE, Rows
from labctl.data.readers.traces import complex_from, is_in_format, require_format
from labctl.errors import InputError

_DEFAULT_OPTIONS = "# GHz S MA R 50"
_MAX_PORTS = 64  # of a Floquet file, from which four are picked
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


def is_option_line(line: str) -> bool:
    return bool(OPTION_LINE.fullmatch(line)) and bool(re.search("hz", line, re.IGNORECASE))


def read_touchstone(path: Path, opening: list[str], header: Header) -> RawSweep:
    content = Rows.read(path)
    if "[mixed-mode order]" in content.keywords:
        raise InputError(f"{path}: holds mixed-mode parameters; export single-ended S")
    if content.keywords.get("[two-port data order]", "21_12").strip() not in ("21_12", "12_21"):
        raise InputError(f"{path}: cannot read [Two-Port Data Order]; write 21_12 or 12_21 there")
    ports, length = _shape(path, content)
    records = content.records(ports, length)
    stated = content.keywords.get("[number of frequencies]", "").strip()
    if stated.isdecimal() and int(stated[:12]) > len(records):
        raise InputError(
            f"{path}: holds {len(records)} of its {stated} frequencies; it is cut short"
        )
    try:
        options = _options(path, content.options, records)
        _, unit, kind, form, _, reference = options.lower().split()
        if kind == "s" and not content.keywords:
            frequency_hz, s = _converted(records, unit, form, ports)
        else:
            frequency_hz, s = _parsed(path, content, options, records, ports)
    except ValueError:
        for row, count in enumerate(content.counts):  # to name the line, if one is at fault
            content.numbers(row, count)
        raise
    if len(frequency_hz) != len(records):
        raise InputError(f"{path}: its keywords do not match its rows; export it again")
    kept = rising_rows(path, frequency_hz, s)
    notes = []
    if not content.options:
        notes.append(f"{path.name} has no option line, so it is read as '{options}'.")
    elif kind != "s":
        notes.append(
            f"{path.name} holds {kind.upper()}-parameters, which were converted to S at "
            f"{reference} Ω. If they are true impedances or admittances, the key "
            f"reference_impedance: {reference} ohm is needed."
        )
    sweep = RawSweep(path, frequency_hz[kept], s[kept], header=header, notes=tuple(notes))
    return as_commented(sweep, opening)


def _converted(records: list[str], unit: str, form: str, ports: int) -> tuple[Real, Complex]:
    """Return the frequencies in hertz and S of version 1, where a two-port lists S21 before S12."""
    table = np.loadtxt(records, ndmin=2, comments=None)
    if not np.isfinite(table).all():
        raise ValueError("a number is too large")
    s = complex_from(form, table[:, 1::2], table[:, 2::2]).reshape(-1, ports, ports)
    return table[:, 0] * _HERTZ[unit], s.mT if ports == 2 else s


def _parsed(
    path: Path, content: Rows, options: str, records: list[str], ports: int
) -> tuple[Real, Complex]:
    from skrf.io import Touchstone  # slow to import, and seldom needed

    # scikit-rf takes a step down in frequency for the start of noise data.
    records = sorted(records, key=lambda record: float(record.split(None, 1)[0]))
    keywords = [f"{key} {value}" for key, value in content.keywords.items()]
    lines = [*keywords[:1], options, *keywords[1:], *records, "[End]" if keywords else ""]
    stream = io.BytesIO("\n".join(lines).encode())  # a quarter of a StringIO's memory
    stream.name = f"data.s{ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(io.TextIOWrapper(stream, "utf-8"))
            return np.asarray(file.f, float), np.asarray(file.s, complex)
    except Exception as error:  # the parser has no exception of its own
        raise InputError(
            f"{path}: not a readable Touchstone file ({' '.join(str(error).split())}); "
            "check its option line and keywords"
        ) from None


def _shape(path: Path, content: Rows) -> tuple[int, int]:
    """Return the number of ports, and the count of numbers for each frequency."""
    named = re.fullmatch(r"\.s(\d{1,2})p", path.suffix.lower())
    stated = content.keywords.get("[number of ports]", "").strip()
    counts = content.counts
    if stated.isdecimal() or named:
        ports = int(stated[:4] if stated.isdecimal() else named[1] if named else 0)
    else:
        ports = {3: 1, 33: 4}.get(counts[0], 4 if counts[1:2] == [8] else 2)
    if ports in (0, 3) or ports > _MAX_PORTS:
        raise InputError(
            f"{path}: is a {ports}-port file; export one or two ports, or from 4 to {_MAX_PORTS}"
        )
    is_full = content.keywords.get("[matrix format]", "full").strip() == "full"
    return ports, 1 + (2 * ports**2 if is_full else ports * (ports + 1))


def _options(path: Path, stated: str | None, records: list[str]) -> str:
    """Return the option line in scikit-rf's order, once the numbers are seen to suit it."""
    if stated and not OPTION_LINE.fullmatch(stated):
        raise InputError(
            f"{path}: cannot read the option line {stated[:40]!r}; write it like '# Hz S RI R 50'"
        )
    words = (stated or "").lower().replace(",", ".").lstrip("#").split()
    unit, kind, form = (
        next((word for word in words if re.fullmatch(pattern, word)), default)
        for pattern, default in (("[kmg]?hz", "ghz"), ("[syzhg]", "s"), ("ri|ma|db", "ma"))
    )
    sample = np.array([record.split() for record in records[:: 1 + len(records) // 30]], float)
    sizes, angles = sample[:, 1::2], abs(sample[:, 2::2])
    is_polar = is_in_format("ma", sizes, angles)
    if stated is None and not (is_polar and angles.max() > 2 * np.pi and sample[:, 0].max() < 1e4):
        raise InputError(
            f"{path}: has no option line, and its numbers are not in GHz, magnitude and degrees; "
            "add one above the data, like '# Hz S RI R 50'"
        )
    if kind == "s":
        require_format(path, form, sizes, angles)
    reference = words[words.index("r") + 1] if "r" in words else "50"
    return f"# {unit} {kind} {form} r {reference}" if stated else _DEFAULT_OPTIONS
