"""The `commands` section of a controller, which the driver of that name follows."""

from collections.abc import Mapping
from typing import Any

from instruments.positioner.command_table import (
    PATTERN_KEYS,
    PER_DEGREE,
    PER_MM,
    CommandTable,
    TableFault,
)
from instruments.sim.positioners import DRIVER_OPTIONS
from labctl.data.schemas.documents import Misplaced, plain_key

DRIVER = "commands"


def flat_table(section: Mapping[str, Any] | None, options: Mapping[str, object]) -> dict[str, str]:
    """Return the table as the driver takes it, with keys such as `position.reply`.

    Its entries may also stand in that form among the `options`, as the console writes them.
    """
    flat = {key.lower(): str(value) for key, value in options.items()}
    for written, entry in (section or {}).items():
        name = plain_key(written)
        for key, value in entry.items() if isinstance(entry, dict) else [("", entry)]:
            inner = plain_key(key)
            if (inner and name not in PATTERN_KEYS) or isinstance(value, dict | list):
                fault = "expected one line of text; put a command that has braces in quotes"
                raise Misplaced(fault, "commands", name)
            if (dotted := name if inner in ("", "ask") else f"{name}.{inner}") in flat:
                raise Misplaced("this is under options too; keep one", "commands", name)
            if value is not None:
                flat[dotted] = str(value)
    return flat


def require_sound(
    driver: str, section: Mapping[str, Any] | None, options: Mapping[str, object]
) -> None:
    """Check a controller's section, and name the key that is at fault."""
    if driver != DRIVER:
        if section is not None:
            raise Misplaced(f"only the driver {DRIVER} reads this; remove it", "commands")
        return
    if not (section or options):
        raise Misplaced("this is missing; add at least move, position and stop", "commands")
    try:
        CommandTable.parse(flat_table(section, options))
    except TableFault as fault:
        if fault.key in map(str.lower, options):
            raise Misplaced(str(fault), "options", fault.key) from None
        message = str(fault).replace(f"the driver has no option {fault.key!r}", "unknown key")
        raise Misplaced(message, "commands", *fault.key.split(".")) from None


def suits_the_simulator(table: Mapping[str, str]) -> bool:
    """Say whether the simulated controller knows these commands. If not, its own are used."""
    return table.items() <= DRIVER_OPTIONS[DRIVER].items()


def axis_fault(
    commands: Mapping[str, str], axis: int | str, *, is_linear: bool, homes: bool
) -> tuple[str, str] | None:
    """Return the key of an axis that a sound table cannot serve, and what to do about it."""
    table = CommandTable.parse(commands)
    if not table.names_its_axis and axis != 1:
        return (
            "axis",
            "the controller's commands name no axis; write {axis} in them, or remove this",
        )
    if not table.scale(str(axis), is_linear=is_linear):
        key = PER_MM if is_linear else PER_DEGREE
        return "controller", f"its commands lack {key}; add it, as 1 if it counts in that unit"
    if homes and "home" not in table.templates:
        return "home", "the controller's commands have no home; add it there, or remove this key"
    return None
