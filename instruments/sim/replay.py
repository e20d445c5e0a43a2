"""A simulator that answers as an instrument did in a transcript."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from instruments.sim.behaviour import Execution
from instruments.sim.faults import SimulatedFault
from instruments.sim.server import TcpInstrument

_POLL_SPAN = 8  # exchanges; a question that comes twice within so few is being polled
# What differs from one session to the next: a Zaber's message number, and a new file's name.
_NUMBERED = re.compile(rb"(/\d+ \d+ )(\d+)\b")
_NUMBERED_REPLY = re.compile(rb"^(@\d+ \d+ )\d+( .*?)(?::[0-9A-Fa-f]{2})?(?=\r?$)", re.MULTILINE)
_FILE_NAME = re.compile(rb"labctl-\d{8}-\d{6}-\w{4}")


@dataclass
class _Exchange:
    message: bytes
    reply: bytes = b""
    hangs_up: bool = False


class SimulatedReplay(TcpInstrument):
    """An instrument that expects the recorded messages in their order, and gives their replies.

    `events` are one instrument's, each as its kind and its bytes. How often a client polls depends
    on its clock. So a question may come once more than it did, and gets its last reply again. A
    poll may be left out ahead of a command, or if its reply was no news. Any other message goes
    into `unexpected`.
    """

    terminator = b"\n"

    def __init__(self, events: Iterable[tuple[str, bytes]]) -> None:
        super().__init__()
        self._exchanges = _exchanges(events)
        self._known = {each.message for each in self._exchanges}
        self._polls = {
            each.message
            for index, each in enumerate(self._exchanges)
            if each.reply
            and each.message in (x.message for x in self._exchanges[index + 1 : index + _POLL_SPAN])
        }
        self._next = 0
        self._last_replies: dict[bytes, bytes] = {}
        self.unexpected: list[str] = []

    @property
    def unasked(self) -> list[bytes]:
        """The recorded messages that have not come, other than polls."""
        return [x.message for x in self._exchanges[self._next :] if not self._is_poll(x)]

    def advance(self) -> float:
        return math.inf

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        """Find the recorded messages, which need have no terminator. Any other ends at a line."""
        messages = []
        while received:
            starts = (received[:end] for end in range(1, len(received) + 1))
            message = next((each for each in starts if _plain(each) in self._known), None)
            if message is None and (line := re.match(rb"[^\r\n]*[\r\n]+", received)):
                is_partial = any(each.startswith(_plain(received)) for each in self._known)
                message = None if is_partial else line[0]
            if message is None:
                break
            messages.append(message)
            received = received[len(message) :]
        return messages, received

    def execute(self, message: str, backlog: Sequence[str]) -> Execution:
        yield from ()
        data = message.encode("latin-1")
        reply = self._reply_to(_plain(data))
        if numbered := _NUMBERED.match(data):
            return _NUMBERED_REPLY.sub(rb"\g<1>" + numbered[2].zfill(2) + rb"\2", reply)
        return reply

    def _reply_to(self, message: bytes) -> bytes:
        for index in range(self._next, len(self._exchanges)):
            exchange = self._exchanges[index]
            if exchange.message == message:
                passed, self._next = self._exchanges[self._next : index + 1], index + 1
                self._last_replies |= {each.message: each.reply for each in passed}
                if exchange.hangs_up:
                    self.faults.add(SimulatedFault.DROPPED_CONNECTION)
                    return self.terminator  # which the fault takes the place of
                return exchange.reply
            is_news = exchange.reply != self._last_replies.get(exchange.message)
            if not self._is_poll(exchange) or (is_news and message in self._polls):
                break
        if not (reply := self._last_replies.get(message, b"")):
            wanted = repr(self.unasked[0]) if self.unasked else "nothing more"
            self.unexpected.append(f"{message!r} came where the transcript has {wanted}")
        return reply

    def _is_poll(self, exchange: _Exchange) -> bool:
        return bool(exchange.reply) and exchange.message in self._polls


def _exchanges(events: Iterable[tuple[str, bytes]]) -> list[_Exchange]:
    """Give each message all that was read between it and the next."""
    exchanges: list[_Exchange] = []
    for kind, data in events:
        if kind == "sent":
            exchanges.append(_Exchange(_plain(data)))
        elif kind == "read" and exchanges:
            exchanges[-1].reply += data
        elif kind == "failed" and exchanges:
            exchanges[-1].hangs_up = True
    for each in exchanges:
        if _NUMBERED.match(each.message):
            each.reply = _NUMBERED_REPLY.sub(rb"\g<1>00\2", each.reply)
    return exchanges


def _plain(message: bytes) -> bytes:
    return _FILE_NAME.sub(b"labctl", _NUMBERED.sub(rb"\g<1>0", message, count=1))
