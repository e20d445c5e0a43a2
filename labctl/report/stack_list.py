"""A stack's parts, drawn and listed for the prediction page."""

from typing import Any

from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart
from labctl.data.schemas.stack_file import StackFile
from labctl.report.drawings import stack_drawing
from labctl.report.html import paragraph, table

_MAX_ROWS = 200
_KINDS = {
    "sheet": "sheet",
    "patches": "patch array",
    "adl": "artificial dielectric layers",
    "lattice": "wires and split rings",
    "result": "measured material",
    "matrix": "medium with a 6×6 matrix",
}
_UNITS = {"resistance": " Ω/sq", "rotation": "°", "conductivity": " S/m"}


def stack_html(stack: StackFile) -> str:
    rows = [(str(i), *_row(each)) for i, each in enumerate(stack.layers[:_MAX_ROWS], start=1)]
    if stack.backing is not None:
        rows.append(("", "metal backing", "", ""))
    parts = [
        stack_drawing([each.thickness or 0.0 for each in stack.unbacked], stack.is_on_metal),
        table(("", "from the front", "thickness", "as the stack file gives it"), rows),
    ]
    if len(stack.layers) > _MAX_ROWS:
        parts.append(paragraph(f"These are the first {_MAX_ROWS} of {len(stack.layers)} parts."))
    return "".join(parts)


def _row(part: StackPart) -> tuple[str, str, str]:
    if part == METAL_ENTRY:
        return "metal", "", ""
    stated = part.model_dump(exclude_unset=True, exclude={"thickness"})
    kind = next((name for key, name in _KINDS.items() if key in stated), "layer")
    if part.result:
        stated["result"] = f"{part.result.folder.name}, model {part.result.model.name}"
    if len(stated) == 1 and kind != "layer":
        (stated,) = stated.values()
    thickness = f"{part.thickness * 1e3:.6g} mm" if part.thickness else "–"
    return kind, thickness, _text(stated, is_outermost=True) or "air"


def _text(value: Any, key: str = "", is_outermost: bool = False) -> str:
    """Write a part's keys briefly: a constant law as its number, and three equal axes as one."""
    if isinstance(value, dict):
        if set(value) == {"inf"}:
            return _text(value["inf"])
        items = [f"{name} = {_text(each, name)}" for name, each in value.items()]
        return "; ".join(items) if is_outermost else f"({', '.join(items)})"
    if isinstance(value, list | tuple):
        items = [_text(each, key) for each in value]
        is_one = len(items) == 1 or (key in ("eps", "mu") and len(set(items)) == 1)
        return items[0] if is_one else f"[{', '.join(items)}]"
    if isinstance(value, complex | float):
        return f"{value if value.imag else value.real:.6g}{_UNITS.get(key, '')}"
    return str(value).lower() if isinstance(value, bool) else str(value)
