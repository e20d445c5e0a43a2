"""Reads a transcript, and carries out its command again on instruments that answer from it."""

import json
import re
from contextlib import ExitStack
from dataclasses import dataclass, field

from instruments.errors import InstrumentError
from instruments.sim.replay import SimulatedReplay
from labctl.bench.checking.check import Check
from labctl.bench.config import ConfigFile
from labctl.bench.control import Control
from labctl.bench.driving.session import Bench
from labctl.bench.driving.transcript import FORMAT, LABCTL
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Question, RetakeOffer
from labctl.bench.running.runner import acquire
from labctl.bench.virtual.simulated_operator import with_hands
from labctl.data.schemas.documents import parse_value, plain_key
from labctl.errors import InputError

_REPLAYABLE = ("check", "check --no-sweep", "run", "zero")
_NEEDS_A_PORT = ("adapter", "visa_library")


@dataclass
class Recording:
    """One command's part of a transcript."""

    place: str
    work: str
    config: str = ""
    events: list = field(default_factory=list)  # of who, kind and content

    def said(self, who, kind):
        return [content for name, event, content in self.events if (name, event) == (who, kind)]

    @property
    def ending(self):
        """The fault with which the command ended, or an empty text."""
        return self.said(LABCTL, "ended")[-1]


def read_transcript(path):
    recordings = []
    for number, line in enumerate(path.read_bytes().splitlines(), start=1):
        place = f"{path}, line {number}"
        try:
            match json.loads(line) if line.strip() else None:
                case {"transcript": str(work)} as heading:
                    FORMAT.upgraded(heading, place)
                    recordings.append(Recording(place, work))
                case {"config": str(text)}:
                    recordings[-1].config = text
                case [_, str(who), str(kind), {"hex": str(digits)}]:
                    recordings[-1].events.append((who, kind, bytes.fromhex(digits)))
                case [_, str(who), "sent" | "read" as kind, str(text)]:
                    recordings[-1].events.append((who, kind, text.encode("ascii")))
                case [_, str(who), str(kind), content]:
                    recordings[-1].events.append((who, kind, content))
                case other if other is not None:
                    raise ValueError
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(
                f"{place}: is not a line of a transcript; use the file as labctl wrote it"
            ) from None
    if not recordings:
        raise InputError(f"{path}: holds no transcript; use the file as labctl wrote it")
    return recordings


@dataclass
class _Answers:
    """An operator who answers as the recorded one did."""

    left: list

    def tell(self, event):
        pass

    def ask(self, request):
        if isinstance(request, Question) and self.left.pop(0) == "yes":
            request.affirm()
        elif isinstance(request, RetakeOffer) and self.left.pop(0) == "no":
            request.decline()


def replay(recording, folder):
    """Assert that labctl says what it said then, and ends as it did. A run goes into `folder`."""
    is_cut = any(kind == "dropped" for _, kind, _ in recording.events)
    if recording.work not in _REPLAYABLE or is_cut or not recording.said(LABCTL, "ended"):
        raise InputError(
            f"{recording.place}: only the whole of a check, a zero or a new run can be replayed; "
            "record one with --transcript FILE"
        )
    content = parse_value(recording.config, recording.place)
    sections = {plain_key(key): value for key, value in content.items()}
    instruments = {"analyser": sections["analyser"], **(sections.get("controllers") or {})}
    servers = {}
    with ExitStack() as stack:
        for name, keys in instruments.items():
            servers[name] = server = stack.enter_context(_server(recording, name.lower()))
            for key in [key for key in keys if plain_key(key) in (*_NEEDS_A_PORT, "resource")]:
                del keys[key]
            keys["resource"] = server.resource
        try:
            _carry_out(recording, ConfigFile.of(content), folder)
            ending = ""
        except (InputError, InstrumentError) as error:
            ending = str(error)
    for name, server in servers.items():
        assert not server.unexpected, f"{name}: {server.unexpected[0]}. It ended with {ending!r}"
    assert _gist(ending) == _gist(recording.ending)
    for name, server in servers.items():
        assert not server.unasked, f"{name}: {server.unasked[0]!r} never came"


def _server(recording, name):
    events = [(kind, content) for who, kind, content in recording.events if who == name]
    resource = next(iter(recording.said(name, "opened")), "SOCKET").split()[0].upper()
    server = with_hands(SimulatedReplay, lambda *_: None)(events)
    # An analyser's driver goes by whether the transport marks the end of a message.
    if name == "analyser" and not resource.endswith("SOCKET"):
        server.transport = "hislip"
    return server


def _carry_out(recording, file, folder):
    answers = recording.said(LABCTL, "answered")
    operator = _Answers(list(answers))
    if recording.work == "run":
        acquire(file, folder, operator)
    elif recording.work == "zero":
        with Bench(file.config, operator) as bench:
            find_zero(bench)
    else:
        Check(file, recording.work == "check", bool(answers)).carry_out(operator, Control(), folder)


def _gist(message):
    """A message without its addresses and files, which differ from one computer to another."""
    return re.sub(r"\S+::\S+|\. The last exchanges .*", "", message).rstrip(".")
