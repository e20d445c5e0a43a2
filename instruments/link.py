"""Questions and answers with one instrument, kept in step."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Self, TypeVar

from instruments.connection import Connection, Framing
from instruments.errors import InstrumentError, PassingFault, Silence
from instruments.prologix import open_adapter
from instruments.replies import exactly, finite_number
from instruments.wire import CHECK_WIRE, MessageEnded, Wire, open_wire, reason

__all__ = ["Connection", "Framing", "Link", "Message", "finite_number"]

_Reply = TypeVar("_Reply")

Message = str | bytes  # bytes go out as they are, with no terminator
Guard = Callable[[], None]  # raises to withhold the messages that it is given with

_LONGEST_LINE = 65536  # bytes; bounds the read from a device that streams without a terminator
_LONG_READ = 256  # bytes; from here on, a read may take as long as it keeps coming
_REMEMBERED_COMMANDS = 100
_ROUND_TRIP_S = 0.05  # generous for a laboratory network
_LINGER_S = 0.2
_TURN_S = 0.02  # how long a stop waits for its turn on a session that cannot be shared


@dataclass(frozen=True)
class Reply:
    """The reply within an exchange. It iterates over lines, and `read(count)` returns bytes."""

    _next_line: Callable[[], str]
    read: Callable[[int], bytes]

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        return self._next_line()


class Link:
    """An open connection, shared safely between threads.

    A query takes any number of messages, of which the last, and only the last, is answered.
    Once an exchange has failed or been interrupted, its reply could still arrive and pass for
    the next one, so every later query is refused. A lost connection and a late, garbled or
    truncated reply raise `PassingFault`.

    A message of type `bytes` goes out as it is, with no terminator. A `ValueError` from the parser
    of `query_as` marks the reply as garbled. The logger `instruments.link` records each exchange at
    the debug level.
    """

    def __init__(self, connection: Connection, framing: Framing) -> None:
        self.connection = connection
        self._framing = connection.framing(framing)
        self._exchanging = threading.RLock()
        self._writing = threading.RLock()  # never held while waiting for a reply
        self._in_step = True
        self._interrupted = self._closed = False
        self._owed = 0  # replies to stops, which come ahead of the next query's
        self._deadline = self._stopped_at = -math.inf
        self._last_line = b""
        # The latest messages that have no reply, one of which an instrument's error may concern.
        self.unanswered: deque[Message] = deque(maxlen=_REMEMBERED_COMMANDS)
        self._unnoted = bytearray()  # what has been read since the listener was last told
        self._wire = self._open()

    @property
    def caution(self) -> str:
        """A sentence for the operator if the transport lacks a safeguard, or else nothing."""
        return self._wire.caution

    @property
    def trusted(self) -> bool:
        """Whether a query is still possible."""
        return self._in_step and not self._interrupted and not self._closed

    def fault(
        self, problem: str, advice: str, kind: type[InstrumentError] = InstrumentError
    ) -> InstrumentError:
        """Return an error of one line that names the resource, the problem and the advice."""
        return self.connection.fault(problem, advice, kind)

    def note(self, text: str) -> None:
        """Add a remark to the transcript."""
        self.connection.note("note", text)

    def query(self, *messages: Message, extra_s: float = 0.0) -> str:
        """Return a line of text, waiting `extra_s` beyond the connection's time-out."""
        return self.query_as(str, *messages, extra_s=extra_s)

    def query_as(
        self,
        parse: Callable[[str], _Reply],
        *messages: Message,
        extra_s: float = 0.0,
        longest: int = _LONGEST_LINE,
    ) -> _Reply:
        """Return a parsed line. `parse` raises `ValueError` for one that makes no sense."""
        with self.exchange(*messages, extra_s=extra_s, longest=longest) as lines:
            return parse(next(lines))

    def query_bytes(self, count: int, *messages: Message, extra_s: float = 0.0) -> bytes:
        """Return exactly `count` bytes, for a reply that is binary or has no terminator."""
        with self.exchange(*messages, extra_s=extra_s) as reply:
            return reply.read(count)

    def query_block(self, size: int, *messages: Message) -> bytes:
        """Return the payload of an IEEE 488.2 block, which must be `size` bytes long."""
        with self.exchange(*messages):
            # By count and not by line, since a payload contains line feeds.
            header = self._read(2, begun=False)
            if header[:1] != b"#" or header[1:] not in b"123456789":
                self._read_on()
                raise self._unexpected(messages, f"{header!r} in place of a binary block")
            count = self._read(int(header[1:]))
            self._note_read()
            if not count.isdigit() or int(count) != size:
                self._read_on()
                announced = count.decode("ascii", "replace")
                raise self._unexpected(messages, f"a block of {announced} bytes, not {size}")
            payload = self._read(size)
            termination = self._framing.read_termination.encode()
            with suppress(MessageEnded):  # the end of a message is a terminator too
                if self._read(len(termination)) != termination:
                    raise self._unexpected(messages, "a block longer than its header says")
            return payload

    def send(self, *messages: Message, guard: Guard | None = None) -> None:
        """Send messages that are not answered."""
        with self.exchange(*messages, guard=guard):
            self.unanswered += messages[-1:]

    def listen(self, seconds: float, until: Callable[[str], bool]) -> bool:
        """Pass each line that comes within `seconds` to `until`, and say whether it accepted one.

        Silence is no fault. Only a socket or a serial port can carry lines that come unasked.
        """
        end = time.monotonic() + seconds
        with self.exchange():
            while self._wire.is_byte_stream:
                self._deadline = end
                try:
                    first = self._read(1, begun=False)
                except TimeoutError:
                    break
                self._deadline = time.monotonic() + self.connection.timeout_s
                if until(self._read_line(_LONGEST_LINE, first)):
                    return True
        return False

    @contextmanager
    def exchange(
        self,
        *messages: Message,
        extra_s: float = 0.0,
        longest: int = _LONGEST_LINE,
        guard: Guard | None = None,
    ) -> Iterator[Reply]:
        """Send `messages` and yield their reply, which may have any number of lines or bytes.

        All must come within the one time-out. A `ValueError` in the block marks the last piece as
        garbled. `guard` may raise to withhold the messages: no stop can pass between it and them.
        """
        with self._exchanging:
            timeout_s = self.connection.timeout_s + extra_s
            sent = finished = False
            try:
                with self._writing:
                    self._require_trusted(messages)
                    if guard:
                        guard()
                    sent = True
                    owed, self._owed = self._owed, 0
                    self.unanswered += messages[:-1]
                    self._write(self._wire, messages)
                self._deadline = time.monotonic() + timeout_s
                for _ in range(owed):
                    self._read_line(longest)
                yield Reply(lambda: self._read_line(longest), self._read_bytes)
                finished = True
            except InstrumentError:
                raise
            except TimeoutError as error:
                problem = f"no complete reply to {_name(messages)} within {timeout_s:.3g} s"
                self._note_read()
                self.connection.note("timeout", f"{timeout_s:.3g} s")
                silence = Silence(*self.fault(problem, CHECK_WIRE).args)
                silence.query = _name(messages)
                raise silence from error
            except MessageEnded as error:
                raise self._unexpected(messages, "a reply that ends too soon") from error
            except UnicodeEncodeError as error:
                raise self.fault(f"cannot send {error.object!r}", "use ASCII alone") from error
            except ValueError as error:
                quoted = repr(self._last_line.strip()[:60]).removeprefix("b")
                raise self._unexpected(messages, quoted) from error
            except Exception as error:  # the backends raise OSError and even bare Exception
                self._note_read()
                raise self._failure(messages, error) from error
            finally:
                self._note_read()
                if sent and not finished:
                    self._in_step = False

    def interrupt(self) -> None:
        """End the query under way, and refuse others until `reconnect`. Any thread may call it.

        Only on a socket or a serial port does a query that is waiting end early.
        """
        self._interrupted = True

    def send_stop(self, *messages: Message, replies: int = 0) -> None:
        """Send messages that are safe to repeat, at once, from any thread, trusted or not.

        Their `replies`, a count of lines, are discarded.
        """
        self._require_open()
        self._stopped_at = time.monotonic()
        try:
            self._write_stop(messages, replies)
            if not self._in_step:
                # The first may have joined half a command, or gone to a peer that has hung
                # up, which only a later write reveals.
                time.sleep(_ROUND_TRIP_S)
                self._write_stop(messages, replies)
        except Exception:
            with self._writing:
                self._require_open()
                self._reopen()
                try:
                    self._write(self._wire, messages)
                except Exception as error:
                    raise self._failure(messages, error) from error

    def reconnect(self, question: str, answer: str) -> None:
        """Start a new session, trusted only if `question` gets its known `answer`."""
        with self._exchanging:
            with self._writing:
                self._require_open()
                self._reopen()
                self._wire.clear()
                self._in_step, self._interrupted, self._owed = True, False, 0
            self.query_as(exactly(answer), question)

    def close(self) -> None:
        """Disconnect."""
        with self._exchanging:
            if self._closed:
                return
            # Closing over an unread reply resets a socket, and may discard a stop in transit.
            if not self._in_step:
                time.sleep(_LINGER_S)
            time.sleep(max(self._stopped_at + _ROUND_TRIP_S - time.monotonic(), 0))
            with self._writing:
                self._closed = True
                self._wire.close()
                self.connection.note("closed")

    def _write_stop(self, messages: tuple[Message, ...], replies: int) -> None:
        if self._wire.hung_up:
            raise ConnectionError
        if self._wire.is_byte_stream:
            with self._writing:
                self._owed += replies
                self._write(self._wire, messages)
        elif self._exchanging.acquire(timeout=_TURN_S):
            try:
                self._write(self._wire, messages)
                # Here the next command may discard a reply, so none can be left owing.
                self._discard_now(replies)
            finally:
                self._exchanging.release()
        else:
            # The instrument may drop the reply that the other thread is waiting for.
            with self._writing, self._for_a_stop() as second:
                self._in_step = False
                self._write(second, messages)

    def _for_a_stop(self) -> AbstractContextManager[Wire]:
        """Return a wire to write on while another thread reads. An adapter has only the one."""
        return nullcontext(self._wire) if self.connection.adapter else closing(self._open())

    def _discard_now(self, replies: int) -> None:
        try:
            for _ in range(replies):
                line = self._wire.read(_LONGEST_LINE, _LINGER_S, line=True, begun=False)
                self.connection.note("read", line)
        except (TimeoutError, MessageEnded):
            self.connection.note("timeout", f"{_LINGER_S:.3g} s")
            self._in_step = False

    def _write(self, wire: Wire, messages: tuple[Message, ...]) -> None:
        ending = self._framing.write_termination
        lines = [m if isinstance(m, bytes) else (m + ending).encode("ascii") for m in messages]
        for data in lines:
            self.connection.note("sent", data)
        # A second small write on a socket may wait some 40 ms for the first to be acknowledged.
        # Joining with ";" would avoid that too, but a refused command may take the query with it.
        if wire.is_byte_stream and lines:
            lines = [b"".join(lines)]
        for data in lines:
            wire.write(data)

    def _read_line(self, longest: int, raw: bytes = b"") -> str:
        ending = self._framing.read_termination.encode()
        other = self._framing.other_ending.encode()
        if other and self._wire.is_byte_stream:
            # VISA knows one terminator only. Where both come, the second is no line.
            either = ending[-1:] + other
            while len(raw) < longest and not (raw.strip(either) and raw[-1] in either):
                raw += self._read(1, begun=False)
        elif not raw.endswith(ending[-1:]):
            raw += self._read(longest, begun=bool(raw), until=ending[-1:])
        self._last_line = raw
        self._note_read()
        if len(raw) >= longest:
            raise ValueError("unterminated")
        return raw.removesuffix(ending).strip(other).decode("ascii").strip()

    def _read_bytes(self, count: int) -> bytes:
        deadline = self._deadline
        self._last_line = self._read(count, begun=False)
        if count < _LONG_READ:  # or a stream of short frames could put off the time-out for ever
            self._deadline = deadline
        self._note_read()
        return self._last_line

    def _read(self, count: int, *, begun: bool = True, until: bytes = b"") -> bytes:
        wire, data = self._wire, bytearray()
        while len(data) < count:
            if self._interrupted:
                raise self.fault("interrupted while waiting for a reply", "connect again")
            if (left_s := self._deadline - time.monotonic()) <= 0:
                raise TimeoutError
            piece = wire.read(count - len(data), left_s, line=bool(until), begun=begun)
            data += piece
            self._unnoted += piece
            if until and (data.endswith(until) or not wire.is_byte_stream):
                break
            if piece and begun and not until:  # a block may take as long as it keeps coming
                self._deadline = time.monotonic() + self.connection.timeout_s
            begun = begun or bool(piece)
        return bytes(data)

    def _read_on(self) -> None:
        """Read a little more of a reply that is wrong, so that the transcript shows what it was."""
        self._deadline = time.monotonic() + _LINGER_S
        with suppress(Exception):
            self._read(_LONG_READ, until=self._framing.read_termination.encode()[-1:])

    def _note_read(self) -> None:
        if self._unnoted:
            self.connection.note("read", bytes(self._unnoted))
            self._unnoted.clear()

    def _open(self) -> Wire:
        connection = self.connection
        try:
            wire = (open_adapter if connection.adapter else open_wire)(connection, self._framing)
        except InstrumentError as error:
            connection.note("failed", str(error))
            raise
        connection.note("opened", f"{connection.resource} with {wire.library}; {self._framing}")
        return wire

    def _reopen(self) -> None:
        self._in_step = False
        self._wire.close()
        self._wire = self._open()

    def _require_open(self) -> None:
        if self._closed:
            raise self.fault("the connection has been closed", "connect again")

    def _require_trusted(self, messages: tuple[Message, ...]) -> None:
        self._require_open()
        unsent = f"{_name(messages)} was not sent, because"
        if self._interrupted:
            raise self.fault(f"{unsent} the connection was interrupted", "connect again")
        if not self._in_step:
            problem = f"{unsent} an earlier exchange did not finish"
            raise self.fault(problem, "connect again", PassingFault)

    def _failure(self, messages: tuple[Message, ...], error: Exception) -> InstrumentError:
        problem = f"the connection failed at {_name(messages)} ({reason(error)})"
        self.connection.note("failed", reason(error))
        return self.fault(problem, CHECK_WIRE, PassingFault)

    def _unexpected(self, messages: tuple[Message, ...], reply: str) -> InstrumentError:
        return self.fault(
            f"{_name(messages)} was answered with {reply}",
            "check that the driver suits the instrument and that nothing else is talking to it",
            PassingFault,
        )


def _name(messages: tuple[Message, ...]) -> str:
    last = messages[-1] if messages else "a command"
    return last if isinstance(last, str) else repr(last)[2:-1]
