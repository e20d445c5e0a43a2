"""A GPIB instrument behind a Prologix adapter, which is itself on a serial port or a socket.

PyVISA-py has such sessions too, but they give up on a reply after 50 ms, which no sweep meets.
"""

import re
import threading
import time
from contextlib import suppress
from dataclasses import replace

from pyvisa import rname

from instruments.connection import Connection, Framing
from instruments.errors import PassingFault
from instruments.wire import Wire, open_wire, reason

_BAUD_RATE = 115200  # any suits a Prologix, and its imitations use this
_LONGEST_LISTEN_S = 3.0  # the most that ++read_tmo_ms takes
_MARGIN_S = 0.3  # before it is surely no longer listening; a needless read is an error on the bus
_FIRST_SECONDARY = 96
_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_SETTINGS = (
    "savecfg 0",  # first, or each of the others would wear its memory
    "mode 1",  # as the controller of the bus
    "auto 0",  # the instrument talks only when it is asked to
    "eoi 1",
    "eos 3",  # our own terminator goes through, and none is added
    "eot_enable 0",
)


class _AdapterWire(Wire):
    """The messages of one instrument, carried by the adapter's byte stream."""

    def __init__(self, stream: Wire, connection: Connection, framing: Framing) -> None:
        self._stream, self._connection = stream, connection
        self._ending = framing.read_termination.encode()[-1:]
        # Short of the time-out, so that an abandoned read ends before the next one is late.
        self._listen_s = min(_LONGEST_LISTEN_S, connection.timeout_s / 2)
        self._listens_until = 0.0  # on the monotonic clock
        self._writing = threading.Lock()  # a stop comes from another thread
        self.caution, self._version = stream.caution, ""

    @property
    def library(self) -> str:
        return f"{self._version} at {self._connection.adapter}, through {self._stream.library}"

    def address(self, instrument: rname.GPIBInstr) -> None:
        """Set the adapter up, and discard whatever an earlier session has left unread."""
        address = instrument.primary_address
        if instrument.secondary_address:
            address += f" {_FIRST_SECONDARY + int(instrument.secondary_address)}"
        listen_ms = max(round(1000 * self._listen_s), 1)
        self._command(*_SETTINGS, f"read_tmo_ms {listen_ms}", f"addr {address}", "ver")
        deadline, heard = time.monotonic() + self._connection.timeout_s, b""
        while not (version := re.search(rb"[ -~]*GPIB[ -~]*\r?\n", heard[-200:])):
            if (left_s := deadline - time.monotonic()) <= 0:
                raise TimeoutError("no reply to ++ver")
            heard += self._stream.read(1, left_s, line=False, begun=False)
        self._version = version[0].decode().strip()

    def write(self, data: bytes) -> None:
        with self._writing:
            self._listens_until = 0.0
            self._stream.write(_SPECIAL.sub(b"\x1b\\g<0>", data) + b"\n")

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        """Ask the instrument to talk, and ask again each time that the adapter has given up."""
        deadline, data = time.monotonic() + within_s, b""
        while not (data and (not line or data.endswith(self._ending) or len(data) == most)):
            if (now := time.monotonic()) >= deadline:
                if data:
                    self._connection.note("read", data)
                raise TimeoutError
            asks = now > self._listens_until
            if asks:
                self._command("read eoi")
            piece = self._stream.read(
                most - len(data), deadline - now, line=line, begun=begun or bool(data)
            )
            if asks or piece:
                self._listens_until = time.monotonic() + self._listen_s + _MARGIN_S
            data += piece
        return data

    def clear(self) -> None:
        with suppress(Exception):
            self._command("clr")

    def close(self) -> None:
        with suppress(Exception):
            self._command("loc")  # which unlocks the front panel
        self._stream.close()

    def _command(self, *commands: str) -> None:
        data = "".join(f"++{each}\n" for each in commands).encode()
        with self._writing:
            self._connection.note("adapter", data)
            self._stream.write(data)


def open_adapter(connection: Connection, framing: Framing) -> Wire:
    """Open the connection's adapter, and address its instrument."""
    instrument = rname.parse_resource_name(connection.resource)
    if not (connection.adapter and isinstance(instrument, rname.GPIBInstr)):
        raise connection.fault("an adapter leads only to GPIB", "write it like GPIB0::16::INSTR")
    own = replace(connection, resource=connection.adapter, adapter=None)
    stream = open_wire(
        own, own.framing(Framing("\n", framing.read_termination, baud_rate=_BAUD_RATE))
    )
    wire = _AdapterWire(stream, connection, framing)
    try:
        wire.address(instrument)
    except Exception as error:
        stream.close()
        raise own.fault(
            f"no Prologix adapter answers ({reason(error)})",
            "check the adapter's address and its cable, and that no other program has it open",
            PassingFault,
        ) from error
    return wire
