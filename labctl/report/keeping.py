"""Seeing that a folder holds a result's files, without overwriting any."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from labctl.data.files import write_text
from labctl.writing import set_aside


@dataclass(frozen=True)
class Stored:
    """What had to be done so that a folder holds a result."""

    written: tuple[str, ...]
    remark: str = ""  # for the user, about the files that were there


def keep(
    texts: Mapping[str, Callable[[], str | Iterable[str]]], folder: Path, others: Iterable[str] = ()
) -> Stored:
    """Write the files that are missing. If any differs, first set all of the earlier ones aside.

    `others` name files that an earlier result may have had.
    """
    present = [
        path for name in dict.fromkeys([*others, *texts]) if (path := folder / name).exists()
    ]
    remark = ""

    def is_current(path: Path) -> bool:
        if path.suffix == ".html":  # it may bear the day on which it was written
            is_whole = path.read_bytes().rstrip().endswith(b"</html>")
            return is_whole and len(present) == len(texts)
        return path.name in texts and _holds(path, texts[path.name]())

    if not all(map(is_current, present)):
        remark = (
            "The result that was stored differs from this one, or was not whole. Its files are "
            f"kept with {set_aside(present)} after their names."
        )
    missing = tuple(name for name in texts if not (folder / name).exists())
    for name in missing:
        write_text(folder / name, texts[name]())
    return Stored(missing, remark if missing else f"{folder} holds this result already.")


def _holds(path: Path, text: str | Iterable[str]) -> bool:
    wanted = hashlib.sha256()
    for block in [text] if isinstance(text, str) else text:
        wanted.update(block.encode("utf-8", "replace"))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest() == wanted.digest()
