"""The writer of Touchstone files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.files import write_text


def write_touchstone(path: Path, frequency_hz: Real, s: Complex, comments: Sequence[str]) -> None:
    """Write `s[frequency, port, port]` as a Touchstone file."""
    write_text(path, touchstone_text(frequency_hz, s, comments))


def touchstone_text(frequency_hz: Real, s: Complex, comments: Sequence[str]) -> str:
    """Return version 1 text with every digit, so that a stored run gives the same result again."""
    ports = s.shape[-1]
    entries = np.ascontiguousarray(s.swapaxes(1, 2) if ports == 2 else s, complex).view(float)
    rows = entries.reshape(len(s), 1 if ports <= 2 else ports, -1).tolist()
    lines = [f"! {' '.join(comment.split())}" for comment in comments] + ["# Hz S RI R 50"]
    for frequency, matrix in zip(frequency_hz.tolist(), rows, strict=True):
        lines.append(f"{frequency!r} " + "\n ".join(" ".join(map(repr, row)) for row in matrix))
    return "\n".join(lines) + "\n"
