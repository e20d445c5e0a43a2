"""Line drawings of a stack and of periodic cells, as SVG within a page. Lengths are in metres."""

from collections.abc import Sequence
from html import escape
from itertools import accumulate

from labctl.physics.adl import PatchStack
from labctl.physics.lattice import WireRingLattice

_INK, _METAL, _HOST = "#1c2330", "#b87333", "#eaf2f8"
_FILLS = ("#cfe3f2", "#fbe3c9", "#d3ecdf", "#f1dbe8")
_WIDTH = 760  # px
_MAX_NUMBERED, _MAX_LAYERS = 40, 20


def stack_drawing(thicknesses: Sequence[float], on_metal: bool) -> str:
    """Draw a stack from its side, with its parts numbered. A part with no thickness is a line."""
    total, count = sum(thicknesses), max(len(thicknesses), 1)
    least = min(22, 300 / count)  # px, so that a thin part and its number still show
    widths = [least + (480 - least * count) * x / (total or 1) for x in thicknesses]
    edges = list(accumulate(widths, initial=170.0))
    parts = [_arrow(40, 70, 150, 70), _text(95, 60, "wave from port 1"), _text(95, 92, "front")]
    for i, (left, width) in enumerate(zip(edges, widths, strict=False)):
        if thicknesses[i]:
            parts.append(_box(left, 24, width, 92, _FILLS[i % len(_FILLS)], _INK))
        else:
            parts.append(_line(left + width / 2, 24, left + width / 2, 116, _METAL, 4, "7 3"))
        if count <= _MAX_NUMBERED:
            parts.append(_text(left + width / 2, 17, str(i + 1)))
    if on_metal:
        parts.append(_box(edges[-1], 24, 12, 92, "#555555"))
    parts.append(_text(edges[-1] + 45, 74, "metal" if on_metal else "back"))
    if total:
        parts.append(_across(edges[0], edges[-1], 128, _mm(total)))
    return _svg("The stack from its side", 156, parts)


def patches_drawing(stack: PatchStack) -> str:
    """Draw two by two cells of the first layer from the front, and the layers from their side."""
    x_slots, y_slots = stack.along_x, stack.along_y
    px, py, wx, wy = y_slots.period, x_slots.period, x_slots.gaps[0], y_slots.gaps[0]
    scale, left, top = 100 / max(px, py), 130, 56
    width, height = px * scale, py * scale
    parts = [_text(left + width, 16, "First layer, from the front (x across, y up)")]
    parts.append(_box(left, top, 2 * width, 2 * height, _HOST))
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        corner = left + i * width + wy * scale / 2, top + j * height + wx * scale / 2
        parts.append(_box(*corner, (px - wy) * scale, (py - wx) * scale, _METAL))
    parts += [
        _across(left, left + width, top + 2 * height + 12, f"px = {_mm(px)}"),
        _down(left - 12, top + height, top + 2 * height, f"py = {_mm(py)}"),
        _line(left + width, top - 12, left + width, top),
        _text(left + width, top - 17, f"gap wy = {_mm(wy)}"),
        _line(left + 2 * width, top + height, left + 2 * width + 12, top + height),
        _text(left + 2 * width + 16, top + height + 4, f"gap wx = {_mm(wx)}", "start"),
    ]
    # The section has a scale of its own along z, as the layers are often very close.
    left, shown = 500, min(len(y_slots.gaps), _MAX_LAYERS)
    depths = list(accumulate(stack.spacings[: shown - 1], initial=0.0))
    shifts = list(accumulate(y_slots.shifts, initial=0.0))
    which = f"{shown} of {len(y_slots.gaps)} layers" if shown < len(y_slots.gaps) else "The layers"
    parts += [_text(left + 100, 16, f"{which}, cut along x"), _box(left, top, 200, 200, _HOST)]
    for depth, shift, gap in zip(depths, shifts, y_slots.gaps, strict=False):
        y = top + (20 + 160 * depth / depths[-1] if depths[-1] else 100)
        for cell in (-1, 0, 1):
            start = 100 * (cell + shift / px % 1 + gap / px / 2)
            start, stop = max(start, 0), min(start + 100 * (1 - gap / px), 200)
            if stop > start:
                parts.append(_line(left + start, y, left + stop, y, _METAL, 4))
    span = f"{_mm(depths[-1])} from the top layer to the bottom one" if depths[-1] else ""
    parts.append(_text(left + 100, top + 222, span))
    return _svg("The cell of the patch layers", 300, parts)


def lattice_drawing(lattice: WireRingLattice) -> str:
    """Draw one cell with its wire and its two rings, seen along y and along x."""
    ring, scale = lattice.ring, 190 / max(lattice.a, lattice.b, lattice.d)
    depth, radius, top = lattice.d * scale, ring.radius * scale, 34
    wire = max(lattice.wire_radius * scale, 1.5)
    parts = []
    for left, name, period, view in ((120, "a", lattice.a, "y"), (480, "b", lattice.b, "x")):
        height = period * scale
        x, y = left + depth / 2, top + height / 2
        parts += [
            _text(x, 16, f"One cell, seen along {view} (z across)"),
            _box(left, top, depth, height, _HOST, _INK),
            _across(left, left + depth, top + height + 12, f"d = {_mm(lattice.d)}"),
            _down(left - 14, top, top + height, f"{name} = {_mm(period)}"),
        ]
        if view == "y":
            around = 6.283 * radius
            parts += [
                _line(x, top, x, top + height, "#888888", 2 * wire),
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="none" '
                f'stroke="{_METAL}" stroke-width="{ring.width * scale:.1f}" '
                f'stroke-dasharray="{0.95 * around:.1f} {0.05 * around:.1f}"/>',
            ]
        else:
            for end in (top, top + height):  # each pair of rings lies midway between two wires
                parts.append(f'<circle cx="{x:.1f}" cy="{end:.1f}" r="{wire:.1f}" fill="#888888"/>')
            half, apart = radius + ring.width * scale / 2, max(ring.spacing * scale / 2, 2)
            parts += [_line(x - half, y + z, x + half, y + z, _METAL, 2) for z in (-apart, apart)]
    sizes = (
        f"Wires along x, of radius {_mm(lattice.wire_radius)}. Two split rings, "
        f"{_mm(2 * ring.radius + ring.width)} across, {_mm(ring.width)} wide and "
        f"{_mm(ring.spacing)} apart."
    )
    foot = round(top + max(lattice.a, lattice.b) * scale) + 58
    return _svg("The cell of the lattice", foot + 10, [*parts, _text(_WIDTH / 2, foot, sizes)])


def _mm(length: float) -> str:
    return f"{length * 1e3:.4g} mm"


def _svg(title: str, height: int, parts: Sequence[str]) -> str:
    return (
        f'<svg class="drawing" role="img" width="{_WIDTH}" viewBox="0 0 {_WIDTH} {height}" '
        f'font-size="13" fill="{_INK}"><title>{title}</title>{"".join(parts)}</svg>\n'
    )


def _box(x: float, y: float, width: float, height: float, fill: str, edge: str = "none") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} fill="{fill}" stroke="{edge}" stroke-width="0.7"/>'


def _line(
    x1: float, y1: float, x2: float, y2: float, colour: str = _INK, width: float = 1, dash: str = ""
) -> str:
    style = f'stroke="{colour}" stroke-width="{width:.1f}" stroke-dasharray="{dash or "none"}"'
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" {style}/>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _arrow(x1: float, y1: float, x2: float, y2: float) -> str:
    return _line(x1, y1, x2, y2, width=1.5) + f'<path d="M{x2} {y2}l-10 -4v8z"/>'


def _across(left: float, right: float, y: float, label: str) -> str:
    """Return a horizontal dimension line, with its label below."""
    ticks = "".join(_line(x, y - 4, x, y + 4) for x in (left, right))
    return _line(left, y, right, y) + ticks + _text((left + right) / 2, y + 18, label)


def _down(x: float, top: float, bottom: float, label: str) -> str:
    """Return a vertical dimension line, with its label on the left."""
    ticks = "".join(_line(x - 4, y, x + 4, y) for y in (top, bottom))
    return _line(x, top, x, bottom) + ticks + _text(x - 8, (top + bottom) / 2 + 4, label, "end")
