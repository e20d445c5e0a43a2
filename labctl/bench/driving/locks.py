"""One program at a time on an instrument or a run's folder. A lock dies with its process."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa import rname

from instruments.errors import InstrumentError
from labctl.errors import InputError


def folder_lock(folder: Path) -> AbstractContextManager[None]:
    refusal = InputError(f"{folder}: another labctl is running in it; wait, or choose another")
    return _held(os.path.normcase(folder.resolve()), refusal)


def instrument_lock(resource: str) -> AbstractContextManager[None]:
    refusal = InstrumentError(f"{resource}: another labctl is using it; end that one first")
    return _held(_address(resource), refusal)


def _address(resource: str) -> str:
    """Return one name for an instrument, however it is reached.

    Simulators on one host differ by their ports.
    """
    parsed = rname.parse_resource_name(resource)
    if isinstance(parsed, rname.ASRLInstr):
        if parsed.board.startswith("/"):  # perhaps a link, as in /dev/serial/by-id
            return os.path.realpath(parsed.board)
        return f"ASRL{parsed.board.upper().removeprefix('COM')}::INSTR"
    host = getattr(parsed, "host_address", "").lower().replace("localhost", "127.0.0.1")
    port = getattr(parsed, "port", "5025")
    return f"{host}:{port}" if host else str(parsed).upper()


@contextmanager
def _held(name: str, refusal: Exception) -> Iterator[None]:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]
    path = Path(tempfile.gettempdir()) / f"labctl-{digest}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise refusal from None
    except OSError as error:
        raise InputError(f"{path}: cannot be locked ({error.strerror}); remove it") from None
    try:
        yield
    finally:
        lock.release()
