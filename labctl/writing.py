"""Files that are never left half written."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

from labctl.errors import InputError

_REPLACE_PATIENCE_S = 8.0  # for a virus scanner or a sync client to let go of a file


def write_whole(path: Path, blocks: Iterable[bytes | memoryview]) -> None:
    """Write blocks to a file, which gets its name only once they are all on the disk."""
    partial = path.with_name(path.name + ".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.writelines(blocks)
            file.flush()
            os.fsync(file.fileno())
        replace_file(partial, path)
    except OSError as error:
        fix = "close any program that has it open" if isinstance(error, PermissionError) else ""
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); {fix or 'free some space'}, or choose "
            "another folder"
        ) from None


def replace_file(source: Path, target: Path) -> None:
    """Rename a file. Windows refuses while another program has either open, so wait for that."""
    deadline, pause = time.monotonic() + _REPLACE_PATIENCE_S, 0.005
    while True:
        try:
            source.replace(target)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(pause := min(2 * pause, 0.1))
        else:
            return
