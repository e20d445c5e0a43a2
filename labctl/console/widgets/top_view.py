"""The bench from above: the two horns, and the sample on its turntable."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from rich.text import Text
from textual.widget import Widget

from labctl.console.widgets.text import ACCENT, CURVES, DIM, FAINT, PAPER, lines

_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # of a Braille cell, by row
_BRAILLE = 0x2800
# A horn on the left, with the turntable's axis at 0 and the arm's length as 1.
_HORN = (-0.68 + 0.17j, -0.68 - 0.17j, -0.92 - 0.04j, -1 - 0.04j, -1 + 0.04j, -0.92 + 0.04j)


def top_view(angles: Mapping[str, float], has_arm_horn: bool, width: int, height: int) -> Text:
    """Draw the bench with the beam running to the right. The angles are in degrees."""
    scale = min(width, 2 * height) - 1  # dots, which are square
    cells: dict[tuple[int, int], tuple[int, str]] = {}

    def dots(points: np.ndarray, colour: str) -> None:
        for point in points:
            x, y = round(width + scale * point.real), round(2 * height - scale * point.imag)
            before, its_colour = cells.get((y // 4, x // 2), (0, colour))
            kept = before if its_colour == colour else 0
            cells[y // 4, x // 2] = (kept | _DOTS[y % 4][x % 2], colour)

    def path(corners: np.ndarray, colour: str, spacing: float = 0.5) -> None:
        for start, end in pairwise(corners):
            dots(np.linspace(start, end, 2 + int(abs(end - start) * scale / spacing)), colour)

    # A turn of θ sends the reflection to the arm's angle of 180° − 2θ.
    turn = np.exp(-1j * np.radians(angles.get("turntable", 0.0)))
    arm = -np.exp(1j * np.radians(angles.get("arm", 0.0)))
    horn = np.array([*_HORN, _HORN[0]])
    dots(0.84 * np.exp(2j * np.pi * np.linspace(0, 1, 37)), FAINT)
    for facing, colour in [(1, PAPER), *([(arm, ACCENT)] if has_arm_horn else [])]:
        path(facing * np.array([_HORN[0].real, 0]), DIM, spacing=2)
        path(facing * horn, colour)
    for depth in (0, 1 / scale):
        path(turn * np.array([depth - 0.4j, depth + 0.4j]), CURVES[1])

    def cell(row: int, column: int) -> tuple[str, str]:
        bits, colour = cells.get((row, column), (0, ""))
        return chr(_BRAILLE + bits) if bits else " ", colour

    return lines(Text.assemble(*(cell(y, x) for x in range(width))) for y in range(height))


class TopView(Widget):
    def __init__(self, has_arm_horn: bool) -> None:
        super().__init__(classes="box")
        self._has_arm_horn = has_arm_horn
        self._angles: Mapping[str, float] = {}
        self.border_title = "From above"
        legend = [("fixed horn", PAPER), ("sample", CURVES[1])]
        if has_arm_horn:
            legend.append(("arm", ACCENT))
        self.border_subtitle = Text(" ").join(Text.assemble(each) for each in legend)

    def show(self, angles: Mapping[str, float]) -> None:
        if angles != self._angles:
            self._angles = angles
            self.refresh()

    def render(self) -> Text:
        width, height = self.size
        if min(width, height) < 2:
            return Text()
        return top_view(self._angles, self._has_arm_horn, width, height)
