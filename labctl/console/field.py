"""One line of a form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True)
class Field:
    """One line of a form, with the check that its text must pass."""

    key: str  # the config's, dotted
    label: str
    check: Callable[[str], object] = str  # raises `ValueError`
    hint: str = ""
    choices: tuple[str, ...] = ()
    heading: str = ""  # of the section that it opens

    def error(self, text: str) -> str:
        try:
            self.check(text)
        except ValueError as error:
            return str(error).partition(" (units:")[0]
        return ""

    def opening(self, heading: str) -> Self:
        return replace(self, heading=heading)
