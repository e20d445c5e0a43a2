"""The reader of TICRA's tables of a periodic cell: 2×2 R and T over θ, φ and frequency."""

import re
from itertools import product
from pathlib import Path

import numpy as np

from labctl.data.files import read_lines
from labctl.data.limits import MAX_BYTES, MAX_POSES, MAX_TICRA_ROWS
from labctl.data.readers import cells
from labctl.data.readers.raw_sweep import RawSweep, rising_rows
from labctl.data.units import FREQUENCY
from labctl.errors import InputError

# Their TM points the other way. With this, S at normal incidence turns with φ as a tensor does.
_POLARITY = np.outer([1, -1, 1, -1], [1, -1, 1, -1])


def read_ticra(path: Path) -> list[RawSweep]:
    stated: dict[str, list[str]] = {}
    frequencies, numbers = [], []
    rows: list[list[str]] = []
    for number, line in read_lines(path, MAX_BYTES):
        where, (key, *words) = f"{path}, line {number}", line.lower().split()
        if key in ("[sfront]", "[srear]"):
            if len(words) != 16 or (key == "[srear]") != len(rows) % 2:
                raise InputError(f"{where}: a row is cut short or missing; export the table again")
            if len(rows) == MAX_TICRA_ROWS:
                raise InputError(f"{path}: more than the limit of {MAX_TICRA_ROWS:,} rows")
            numbers.append(number)
            rows.append(words)
        elif key == "[frequency]":
            try:
                frequencies.append(FREQUENCY.parse(re.sub(r"[][]", "", " ".join(words[1:]))))
            except ValueError as error:
                raise InputError(f"{where}: {error}") from None
        else:
            stated[key] = words
    poses = _poses(path, stated)
    is_whole = stated.get("[frequencies]") == [str(len(frequencies))]
    if not (rows and is_whole and len(rows) == 2 * len(poses) * len(frequencies)):
        raise InputError(f"{path}: its rows do not match its header; it is cut short or altered")

    columns = [cells.numbers(path, numbers, each, ".").real for each in zip(*rows, strict=True)]
    # [frequency, pose, side, R or T, outgoing, incoming]
    blocks = (
        np.stack(columns, axis=1).view(complex).reshape(-1, len(poses), 2, 2, 2, 2).swapaxes(4, 5)
    )
    (r_front, t_front), (r_back, t_back) = np.moveaxis(blocks, (2, 3), (0, 1))
    s = np.block([[r_front, t_back], [t_front, r_back]]) * _POLARITY
    frequency_hz = np.array(frequencies)
    kept = rising_rows(path, frequency_hz, s)
    return [
        RawSweep(path, frequency_hz[kept], s[kept, i], variation=pose, places=(0, 1, 2, 3))
        for i, pose in enumerate(poses)
    ]


def _poses(path: Path, stated: dict[str, list[str]]) -> list[dict[str, float]]:
    if "[title]" not in stated:
        raise InputError(
            f"{path}: TICRA's older table of a scatterer states no frequency; export the table "
            "of a periodic unit cell"
        )
    if stated.get("[parametersweeps]", ["0"]) != ["0"]:
        raise InputError(f"{path}: sweeps the cell's geometry; export one geometry")
    try:
        *limits, unit = stated["[incidenceangles]"]
        first_theta, last_theta, thetas, first_phi, last_phi, phis = map(float, limits)
        if unit != "[deg]" or not 0 < thetas * phis <= MAX_POSES:
            raise ValueError
        angles = product(
            np.linspace(first_phi, last_phi, int(phis)),
            np.linspace(first_theta, last_theta, int(thetas)),
        )
    except (KeyError, ValueError):
        raise InputError(
            f"{path}: [IncidenceAngles] must give at most {MAX_POSES:,} poses, in [deg]"
        ) from None
    return [{"theta": float(theta), "phi": float(phi)} for phi, theta in angles]
