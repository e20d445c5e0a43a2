"""The one place that writes files, so that none is half written and none is lost."""

import errno
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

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
        with suppress(OSError):
            partial.unlink()
        require_writable(path.parent)
        raise write_fault(path, error) from None


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. Only trying tells, on Windows."""
    try:
        existing = next((each for each in (folder, *folder.parents) if each.exists()), folder)
        probe = existing / f".{uuid4().hex[:8]}.part"
        if existing == folder:
            probe.touch()
        else:
            probe.mkdir()
    except OSError as error:
        is_forbidden = isinstance(error, PermissionError) or error.errno == errno.EROFS
        if not is_forbidden:
            raise write_fault(folder, error) from None
        raise InputError(
            f"{folder}: this folder may not be written to ({error.strerror}); change its "
            "permissions, or choose another folder"
        ) from None
    with suppress(OSError):
        (probe.unlink if existing == folder else probe.rmdir)()


def write_fault(path: Path, error: OSError) -> InputError:
    """Return the refusal for a file that could not be written."""
    if isinstance(error, PermissionError):
        fix = "close any program that has it open and check its permissions"
    elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        fix = "free some space"
    else:
        fix = "check its name and its disk"
    return InputError(
        f"{path}: cannot be written ({error.strerror}); {fix}, or choose another place"
    )


def spare_ending(paths: Sequence[Path]) -> str:
    """Return the first of .old1, .old2 and so on that is free for all of these files."""
    endings = (f".old{number}" for number in count(1))
    return next(x for x in endings if not any(Path(f"{path}{x}").exists() for path in paths))


def set_aside(paths: Sequence[Path]) -> str:
    """Rename files so that new ones can take their names, and return the ending that they got."""
    ending = spare_ending(paths)
    for path in paths:
        require_writable(path.parent)
        try:
            replace_file(path, Path(f"{path}{ending}"))
        except OSError as error:
            raise write_fault(path, error) from None
    return ending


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
