"""One entry of a stack in a few words."""

from typing import Any

from labctl.data.schemas.stack_entries import METAL_ENTRY, StackPart

_KINDS = {
    "sheet": "sheet",
    "patches": "patch array",
    "metasurface": "metasurface",
    "adl": "artificial dielectric layers",
    "lattice": "wires and split rings",
    "result": "measured material",
    "matrix": "medium with a 6×6 matrix",
}
_UNITS = {"resistance": " Ω/sq", "rotation": "°", "conductivity": " S/m"}


def in_words(part: StackPart) -> str:
    """Return what an entry is made of, with its thickness only where that is not exact."""
    kind, thickness, text = row_of(part)
    is_open = any(each.parameter == "thickness" for each in part.own_values)
    texts = [thickness if is_open else "", "" if kind == "layer" else kind, text]
    return "; ".join(filter(None, texts))


def row_of(part: StackPart) -> tuple[str, str, str]:
    """Return an entry's kind, its thickness and its other keys."""
    if part == METAL_ENTRY:
        return "metal", "", ""
    stated = part.model_dump(exclude_unset=True, exclude={"name"})
    written, like = stated.pop("thickness", None), stated.pop("like", None)
    kind = next((name for key, name in _KINDS.items() if key in stated), "layer")
    if part.result:
        stated["result"] = f"{part.result.folder.name}, model {part.result.model.name}"
    if len(stated) == 1 and kind != "layer":
        (stated,) = stated.values()
    thickness = f"{part.thickness * 1e3:.6g} mm" if part.thickness else "–"
    if any(each.parameter == "thickness" for each in part.own_values):
        thickness = str(written)
    texts = [like and f"like {like}", _text(stated, is_outermost=True)]
    return kind, thickness, "; ".join(filter(None, texts)) or "air"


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
