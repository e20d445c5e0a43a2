"""A Prologix GPIB adapter, as its user manual describes it, with simulators on its bus."""

import math
import re
import time
from collections import deque
from collections.abc import Mapping, Sequence

from instruments.sim.behaviour import Behaviour, Execution
from instruments.sim.server import TcpInstrument

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)
_ENDINGS = {"0": b"\r\n", "1": b"\r", "2": b"\n", "3": b""}  # by ++eos
_VERSION = b"Prologix GPIB-ETHERNET Controller version SIMULATED\r\n"
_READ_MS = range(1, 3001)


class _Device:
    """An instrument on the bus. A new message discards a reply that has not been read."""

    def __init__(self, behaviour: Behaviour) -> None:
        self._behaviour = behaviour
        self._messages: deque[str] = deque()
        self._execution: Execution | None = None
        self.output = b""
        self.is_remote = False

    @property
    def is_busy(self) -> bool:
        return bool(self._execution or self._messages)

    def listen(self, data: bytes) -> None:
        messages, rest = self._behaviour.split(data)
        self._messages += [each.decode("latin-1") for each in (*messages, rest) if each]
        self.is_remote = True

    def clear(self) -> None:
        self._messages.clear()
        self._execution, self.output = None, b""

    def advance(self) -> float:
        while self.is_busy:
            if self._execution is None:
                self.output = b""
                self._execution = self._behaviour.execute(self._messages.popleft(), self._messages)
            try:
                return next(self._execution)
            except StopIteration as finished:
                self._execution, self.output = None, finished.value
        return self._behaviour.advance()


class SimulatedPrologix(TcpInstrument):
    """An adapter with `devices` at their GPIB addresses. They are not entered themselves.

    It starts as another program may have left it: reading after each write, and saving each
    setting. `needless_reads` counts the times that it asked an instrument with nothing to say.
    """

    terminator = b"\n"
    single_client = True

    def __init__(self, devices: Mapping[str, Behaviour]) -> None:
        super().__init__()
        self.devices = {address: _Device(each) for address, each in devices.items()}
        self.settings = {"mode": "1", "addr": "5", "auto": "1", "eoi": "1", "eos": "0"}
        self.settings |= {"eot_enable": "0", "eot_char": "0", "read_tmo_ms": "500", "savecfg": "1"}
        self.saves = self.needless_reads = 0

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        lines, end = [], 0
        while found := _LINE.match(received, end):
            lines.append(found[1])
            end = found.end()
        return list(filter(None, lines)), received[end:]

    def advance(self) -> float:
        return min((each.advance() for each in self.devices.values()), default=math.inf)

    def execute(self, message: str, backlog: Sequence[str]) -> Execution:
        device = self.devices.get(self.settings["addr"]) if self.settings["mode"] == "1" else None
        if not message.startswith("++"):
            # A plus sign or an escape that is not itself escaped is dropped.
            data = re.sub(r"\x1b(.)|\+", r"\1", message, flags=re.DOTALL).encode("latin-1")
            if device:
                device.listen(data + _ENDINGS[self.settings["eos"]])
                device.advance()
            return (yield from self._read(device)) if self.settings["auto"] == "1" else b""
        name, _, value = message[2:].partition(" ")
        if name == "read":
            return (yield from self._read(device))
        if name in self.settings:
            return self._setting(name, value)
        if name == "clr" and device:
            device.clear()
        elif name == "loc" and device:
            device.is_remote = False
        return {"ver": _VERSION, "clr": b"", "loc": b""}.get(name, b"Unrecognized command\r\n")

    def _setting(self, name: str, value: str) -> bytes:
        if not value:
            return f"{self.settings[name]}\r\n".encode()
        if name != "read_tmo_ms" or int(value) in _READ_MS:
            self.settings[name] = value
            self.saves += self.settings["savecfg"] == "1"
        return b""

    def _read(self, device: _Device | None) -> Execution:
        deadline = time.monotonic() + int(self.settings["read_tmo_ms"]) / 1000
        if device and not (device.is_busy or device.output):
            self.needless_reads += 1
        while (left_s := deadline - time.monotonic()) > 0:
            next_s = device.advance() if device else math.inf
            if device and device.output:
                reply, device.output = device.output, b""
                marks_end = self.settings["eot_enable"] == "1"
                return reply + bytes([int(self.settings["eot_char"])]) if marks_end else reply
            yield min(left_s, next_s)
        return b""
