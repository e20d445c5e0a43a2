"""One open VISA session. Nothing else moves bytes through PyVISA."""

import logging
import math
import select
import socket
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

import pyvisa
from pyvisa import constants
from pyvisa.resources import MessageBasedResource, SerialInstrument, TCPIPSocket

from instruments.connection import Connection, Framing
from instruments.errors import PassingFault

CHECK_WIRE = "check the address, the cable, and that the instrument is on and not in use"

_LONGEST_TIMEOUT_MS = 2_000_000_000  # 23 days; a socket on Windows takes no more than 2³¹ ms
_SLICE_S = 0.025
_SERIAL_POLL_S = 0.001
_EXTRAS = {"USB": "usb", "GPIB": "gpib"}  # what PyVISA-py needs for these kinds of resource
_UNGUARDED = (
    "This version of PyVISA-py lacks the parts with which labctl limits a wait and notices a lost "
    "connection, so a fault of the network may hang the run. Install a version that labctl knows, "
    'with pip install "pyvisa-py<0.9".'
)

# PyVISA-py prints a line if a HiSLIP server prefers overlapped mode, which would spoil `--json`.
# Only that module's `print` is replaced, because redirecting stdout would affect every thread.
with suppress(ImportError):  # a session that needs the module then has a caution
    vars(import_module("pyvisa_py.protocols.hislip"))["print"] = logging.getLogger(__name__).debug


class MessageEnded(Exception):
    """The instrument ended its reply before all the expected bytes had come."""


class Wire:
    """A transport that marks the end of a message: GPIB, USB, VXI-11 or HiSLIP.

    A read that times out spoils such a session, so it waits in one piece.
    """

    is_byte_stream = False
    hung_up = False
    caution = ""  # for the operator, if a safeguard is missing

    def __init__(self, resource: MessageBasedResource) -> None:
        self._resource = resource
        self._stops_at_terminator = self._has_terminator = bool(resource.read_termination)

    @property
    def library(self) -> str:
        """The VISA library, with the version that a vendor's states."""
        resource = self._resource
        if _is_py(resource):
            return "PyVISA-py"
        with suppress(Exception):
            return f"{resource.resource_manufacturer_name} {resource.implementation_version:#x}"
        return str(resource.visalib)

    def write(self, data: bytes) -> None:
        self._resource.write_raw(data)

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        """Read up to `most` bytes of a reply, which may have `begun`, or up to the end of a `line`.

        A byte stream returns soon, with what has come so far, which may be nothing.
        """
        # Left on, each line feed inside a block would cost VXI-11 a round trip.
        self._stop_at_terminator(line)
        if not (data := self._receive(most, within_s)):
            raise MessageEnded
        return data

    def clear(self) -> None:
        # On a socket, clear() spins for ever if the peer has gone; serial and USB lack it.
        if not self.is_byte_stream:
            with suppress(Exception):
                self._resource.clear()

    def close(self) -> None:
        """Close the session. The resource manager stays open, because the process shares it."""
        with suppress(Exception):
            self._resource.close()

    def _receive(self, most: int, within_s: float) -> bytes:
        self._set_timeout(within_s)
        try:
            # Unless it may break off, PyVISA reads for ever past the end of a HiSLIP message.
            return self._resource.read_bytes(most, break_on_termchar=True)
        except pyvisa.VisaIOError as error:
            if error.error_code == constants.StatusCode.error_timeout:
                raise TimeoutError from error
            raise

    def _stop_at_terminator(self, wanted: bool) -> None:
        if self._has_terminator and wanted != self._stops_at_terminator:
            self._resource.set_visa_attribute(constants.ResourceAttribute.termchar_enabled, wanted)
            self._stops_at_terminator = wanted

    def _set_timeout(self, seconds: float) -> None:
        if self._resource.timeout != _milliseconds(seconds):
            self._resource.timeout = _milliseconds(seconds)


class _BoundedSocket:
    """A socket that fails when its peer has hung up or its `deadline` has passed.

    PyVISA-py discards stray HiSLIP messages in loops that test for neither.
    """

    def __init__(self, peer: socket.socket) -> None:
        self._peer = peer
        self.deadline = math.inf

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peer, name)

    def recv_into(self, buffer: bytearray | memoryview, count: int) -> int:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        if not (received := self._peer.recv_into(buffer, count)):
            raise ConnectionError("the instrument hung up")
        return received


class _PyHislipWire(Wire):
    """PyVISA-py's HiSLIP session, with every read bounded in time."""

    def __init__(self, resource: MessageBasedResource, client: Any) -> None:
        super().__init__(resource)
        self._channels = [_BoundedSocket(client._sync), _BoundedSocket(client._async)]
        client._sync, client._async = self._channels

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        self._allow(within_s)
        # A long block comes in pieces, each of which has its own time.
        piece = most if line else min(most, self._resource.chunk_size)
        return super().read(piece, within_s, line=line, begun=begun)

    def clear(self) -> None:
        self._allow(self._resource.timeout / 1000)
        super().clear()

    def _allow(self, seconds: float) -> None:
        for channel in self._channels:
            channel.deadline = time.monotonic() + seconds


class _SerialWire(Wire):
    """A serial port. It reads only what has arrived, as a short time-out would bind writes too."""

    is_byte_stream = True

    def __init__(self, port: SerialInstrument, framing: Framing) -> None:
        super().__init__(port)
        self._port = port
        port.baud_rate = framing.baud_rate
        port.data_bits = framing.data_bits
        port.parity = constants.Parity[framing.parity]
        port.stop_bits = constants.StopBits["one" if framing.stop_bits == 1 else "two"]
        port.flow_control = constants.ControlFlow[framing.flow_control.replace("-", "_")]

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        if waiting := self._port.bytes_in_buffer:
            return self._port.read_bytes(min(most, waiting), break_on_termchar=True)
        time.sleep(_SERIAL_POLL_S)
        return b""


class _VendorSocketWire(Wire):
    """A raw socket through a vendor's VISA library.

    A time-out discards a partial read, so only the wait for the first byte is sliced.
    """

    is_byte_stream = True

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        if begun:
            self._stop_at_terminator(line)
            return self._receive(most, within_s)
        try:
            return self._receive(1, _SLICE_S)
        except TimeoutError:
            return b""


class _PySocketWire(Wire):
    """PyVISA-py's socket, which cannot itself tell a closed peer from a slow one."""

    is_byte_stream = True

    def __init__(self, resource: MessageBasedResource, peer: socket.socket) -> None:
        super().__init__(resource)
        self._peer = peer
        # A pause then ends a read with what has come, so that a time-out discards nothing.
        resource.set_visa_attribute(constants.ResourceAttribute.suppress_end_enabled, False)
        with suppress(OSError):
            # Otherwise a stop waits for the query before it to be acknowledged.
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self, most: int, within_s: float, *, line: bool, begun: bool) -> bytes:
        try:
            return self._receive(min(most, self._resource.chunk_size), _SLICE_S)
        except TimeoutError:
            readable, _, _ = select.select([self._peer], [], [], 0)
            if readable and not self._peer.recv(1, socket.MSG_PEEK):
                self.hung_up = True
                raise ConnectionError("the instrument hung up") from None
            return b""


def open_wire(connection: Connection, framing: Framing) -> Wire:
    """Open a VISA session, and wrap it in the class that suits its transport."""
    library = connection.visa_library
    try:
        manager = pyvisa.ResourceManager(library)
    except Exception as error:
        raise connection.fault(
            f"cannot load the VISA library {library!r} ({reason(error)})",
            "install it, or use '@py'",
        ) from error
    timeout_ms = _milliseconds(connection.timeout_s)
    resource = None
    try:
        resource = manager.open_resource(connection.resource, open_timeout=timeout_ms)
        if not isinstance(resource, MessageBasedResource):
            raise TypeError("this kind of resource takes no text commands")
        resource.timeout = timeout_ms
        resource.read_termination = framing.read_termination
        return _wire_for(resource, framing)
    except Exception as error:
        if resource is not None:
            with suppress(Exception):
                resource.close()
        problem = f"cannot connect ({reason(error)})"
        # These mean a transport or a setting that the library lacks, which no retry cures.
        if isinstance(error, TypeError | ValueError | NotImplementedError):
            raise connection.fault(problem, _setup_advice(connection)) from error
        raise connection.fault(problem, CHECK_WIRE, PassingFault) from error


def reason(error: Exception) -> str:
    """Return a short text for an exception of a VISA backend."""
    # PyVISA-py gives only the number of this status. On Windows it also stands for a refusal.
    if str(error) == f"could not connect: {constants.StatusCode.error_timeout!s}":
        return "nothing accepted the connection within the time-out"
    return str(error).strip()[:200] or type(error).__name__


def _setup_advice(connection: Connection) -> str:
    for prefix, extra in _EXTRAS.items():
        if connection.resource.upper().startswith(prefix) and connection.visa_library == "@py":
            return (
                'if a vendor\'s VISA library is installed, write visa_library: "@ivi" beside the '
                f'resource; otherwise install labctl again with pip install ".[{extra}]"'
            )
    return "check the resource and its settings"


def _wire_for(resource: MessageBasedResource, framing: Framing) -> Wire:
    if isinstance(resource, SerialInstrument):
        return _SerialWire(resource, framing)
    is_socket = isinstance(resource, TCPIPSocket)
    plain = _VendorSocketWire(resource) if is_socket else Wire(resource)
    if not (_is_py(resource) and (is_socket or "::hislip" in str(resource).lower())):
        return plain
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    peer = getattr(session, "interface", None)
    if isinstance(peer, socket.socket):
        return _PySocketWire(resource, peer)
    if all(isinstance(getattr(peer, x, None), socket.socket) for x in ("_sync", "_async")):
        return _PyHislipWire(resource, peer)
    plain.caution = _UNGUARDED
    return plain


def _is_py(resource: MessageBasedResource) -> bool:
    return type(resource.visalib).__module__.startswith("pyvisa_py")


def _milliseconds(seconds: float) -> int:
    return min(max(math.ceil(seconds * 1000), 1), _LONGEST_TIMEOUT_MS)
