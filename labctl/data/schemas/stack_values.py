"""The open values of a whole stack: ties between its layers, and the stack for given numbers."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from labctl.data import limits
from labctl.data.schemas.documents import Misplaced, suggestion
from labctl.data.schemas.open_values import Kind, OpenValue
from labctl.data.schemas.stack_entries import StackPart


def resolve(section: Any, *keys: str) -> None:
    """Name the layers that a section lists under these keys, and fill in each `like`.

    Call this from the section's validator. A layer may be like one under another of the keys.
    """
    parts = {(key, i): x for key in keys for i, x in enumerate(getattr(section, key) or ())}
    if not any(each.name or each.like or each.open_values for each in parts.values()):
        return
    names = {(key, i): x.name or layer_name(key, i) for (key, i), x in parts.items()}
    places: dict[str, tuple[str, int]] = {}
    for place in sorted(parts, key=lambda place: bool(parts[place].name)):
        if places.setdefault(names[place].casefold(), place) != place:
            raise Misplaced("another layer has this name; give each its own", *place, "name")
    done: dict[tuple[str, int], StackPart] = {}
    for start in parts:
        chain, base = [start], None
        while chain[-1] not in done and (like := parts[chain[-1]].like):
            if like.casefold() not in places:
                stated = [each.name for each in parts.values() if each.name]
                advice = suggestion(like, stated) if stated else f"add name: {like} to one"
                raise Misplaced(f"no layer is named {like!r}; {advice}", *chain[-1], "like")
            if places[like.casefold()] in chain:
                raise Misplaced(
                    "this leads back to the same layer; let one of them state its own values",
                    *chain[-1],
                    "like",
                )
            if len(chain) > limits.MAX_OPEN_VALUES:
                raise Misplaced("this chain is too long; name its first layer", *start, "like")
            chain.append(places[like.casefold()])
        for place in reversed(chain):
            try:
                base = done[place] = done.get(place) or parts[place].named(names[place], base)
            except Misplaced as fault:
                raise Misplaced(str(fault), *place, *fault.place) from None
    if (count := len(open_values(list(done.values())))) > limits.MAX_OPEN_VALUES:
        raise Misplaced(
            f"{count:,} values are not exact, and at most {limits.MAX_OPEN_VALUES} may be; "
            "state some exactly, or tie layers together with like",
            next(iter(parts))[0],
        )
    for key in keys:
        if stated := getattr(section, key):
            object.__setattr__(section, key, tuple(done[key, i] for i in range(len(stated))))


def layer_name(key: str, index: int) -> str:
    """Return the name of a layer that states none, such as layer2 or front1."""
    return f"{key.removesuffix('s')}{index + 1}"


def require_kinds(section: Any, keys: Sequence[str], allowed: Collection[Kind], why: str) -> None:
    """Refuse the first open value of another kind. `why` goes on from "a range cannot be used"."""
    for key in keys:
        for i, part in enumerate(getattr(section, key) or ()):
            for each in part.own_values:
                if each.kind not in allowed and each.kind is not Kind.LOSS:
                    raise Misplaced(f"{each.kind.value} cannot be used {why}", key, i, *each.place)


def exact(part: StackPart) -> StackPart:
    """Validate a layer that stands alone, where nothing may be left open."""
    if part.like or part.open_values:
        place = part.open_values[0].place if part.open_values else ("like",)
        raise Misplaced("this cannot be used here; give one exact value", *place)
    return part


def open_values(parts: Sequence[StackPart]) -> tuple[OpenValue, ...]:
    """Return the values that are not exact, from the front. One that layers share comes once."""
    return tuple(dict.fromkeys(value for part in parts for value in part.open_values))


def with_numbers(
    parts: Sequence[StackPart], numbers: Mapping[OpenValue, Any]
) -> tuple[StackPart, ...]:
    """Return the layers with these numbers. An open value that has none stays at its centre."""
    return tuple(part.with_numbers(numbers) for part in parts)
