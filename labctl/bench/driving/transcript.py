"""A record of every byte exchanged with the instruments, for a bug report and for replaying it.

Each line is JSON: a heading, the config, and then `[seconds, who, event, content]` for each event.
"""

import json
import logging
import platform
import re
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path
from typing import NamedTuple, TextIO

from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection
from labctl.data.files import write_text
from labctl.data.formats import FileFormat
from labctl.errors import InputError
from labctl.version import __version__
from labctl.writing import write_fault

FORMAT = FileFormat("transcript")
LABCTL = "labctl"  # stands for the instrument in the events of the bench itself

_log = logging.getLogger(__name__)

# Of each instrument. A fault is followed by three more tries, each of which sets it up anew.
_KEPT_EVENTS, _KEPT_BYTES = 4000, 4 * 2**20
_LIBRARIES = ("pyvisa", "pyvisa-py", "pyserial")
_TEXT = re.compile(rb"[ -~\r\n\t]*")
_OPENING = re.compile(rb'\{"transcript": |\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3} [^\d\s]')
_files: dict[TextIO, list[OSError]] = {}  # that are being written, each with any fault


class _Event(NamedTuple):
    number: int
    seconds: float
    who: str
    kind: str
    content: bytes | str

    @property
    def line(self) -> str:
        content: object = self.content
        if isinstance(content, bytes):
            content = content.decode() if _TEXT.fullmatch(content) else {"hex": content.hex()}
        return _line([round(self.seconds, 3), self.who, self.kind, content])


@contextmanager
def transcript(path: Path | None) -> Iterator[None]:
    """Add every exchange with an instrument to a file.

    If the file fails, the work goes on, and `InputError` is raised at its end.
    """
    if path is None:
        yield
        return
    try:
        if path.is_file() and path.stat().st_size and not is_transcript(path):
            raise InputError(
                f"{path}: is not a transcript, and would be spoilt; give --transcript a new name, "
                "like bench.log"
            )
        file = path.open("a", encoding="utf-8", newline="\n", buffering=1)
    except OSError as error:
        raise write_fault(path, error) from None
    faults = _files[file] = []
    try:
        yield
    except BaseException:
        for fault in faults:  # what ended the work matters more, and sets the exit status
            _log.warning("%s: the transcript ends early (%s)", path, fault.strerror)
        raise
    finally:
        del _files[file]
        with suppress(OSError):
            file.close()
    if faults:
        raise InputError(f"{write_fault(path, faults[0])}. The rest of the work is done")


def is_transcript(path: Path) -> bool:
    """Tell whether a file begins as the transcripts of any release do."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return bool(_OPENING.match(file.read(64)))
    return False


class Transcript:
    """The exchanges of one connected bench. The last of them are kept, in case of a fault."""

    def __init__(self, work: str = "", config: str = "") -> None:
        """`work` is the command that is carried out, and `config` the text of its config."""
        versions = {"labctl": __version__, "python": platform.python_version()}
        for name in _LIBRARIES:
            with suppress(PackageNotFoundError):
                versions[name] = version(name)
        heading = {
            "transcript": work,
            "format": FORMAT.version,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "versions": versions,
            "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        }
        self._heading = _line(heading) + _line({"config": config})
        self._began, self._numbers = time.monotonic(), count()
        self._kept: dict[str, deque[_Event]] = defaultdict(deque)
        self._bytes: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._lock = threading.RLock()
        _write(self._heading)

    def listening_to(self, name: str, connection: Connection) -> Connection:
        """Return a connection whose events are recorded under the instrument's `name`."""
        return replace(connection, listener=partial(self.add, name))

    def add(self, who: str, kind: str, content: bytes | str = "") -> None:
        """Record an event, from any thread."""
        with self._lock:
            event = _Event(next(self._numbers), time.monotonic() - self._began, who, kind, content)
            (kept := self._kept[who]).append(event)
            self._bytes[who] += len(content)
            while len(kept) > _KEPT_EVENTS or (self._bytes[who] > _KEPT_BYTES and len(kept) > 1):
                self._bytes[who] -= len(kept.popleft().content)
                self._dropped[who] += 1
            if _files:
                _write(event.line)

    @contextmanager
    def saved_on_fault(self, beside: Path) -> Iterator[None]:
        """Record how the work ends. A fault of an instrument is raised as `saved` returns it."""
        try:
            yield
        except InstrumentError as fault:
            raise self.saved(fault, beside) from fault
        except BaseException as error:
            self.add(LABCTL, "ended", str(error) or "interrupted")
            raise
        self.add(LABCTL, "ended")

    def saved(self, fault: InstrumentError, beside: Path) -> InstrumentError:
        """Write the last exchanges beside a run or a config, and return a fault that says where."""
        self.add(LABCTL, "ended", str(fault))
        with self._lock:
            events = sorted(event for kept in self._kept.values() for event in kept)
            gaps = [_line([0, who, "dropped", number]) for who, number in self._dropped.items()]
        beside = beside if beside.name not in ("", "..") else beside.resolve()
        stem = f"{beside.name[:100]}-fault-{datetime.now():%Y%m%d-%H%M%S}"
        names = (f"{stem}-{number}.log" if number > 1 else f"{stem}.log" for number in count(1))
        try:
            path = next(x for name in names if not (x := beside.parent / name).exists())
            write_text(path, [self._heading, *gaps, *(event.line for event in events)])
            where = f"The last exchanges are in {path}"
        except (InputError, OSError):
            where = (
                f"The last exchanges cannot be written in {beside.parent}; add --transcript FILE"
            )
        kind = PassingFault if isinstance(fault, PassingFault) else InstrumentError
        return kind(f"{str(fault).rstrip('.')}. {where}")


def _line(content: object) -> str:
    return json.dumps(content) + "\n"


def _write(text: str) -> None:
    for file, faults in list(_files.items()):
        try:
            if not faults:
                file.write(text)
        except OSError as error:  # a full disk must not hold back a stop
            faults.append(error)
        except ValueError:  # another thread has just closed it
            continue
