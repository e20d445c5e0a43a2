"""A connection says where an instrument is, and how its messages are framed."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace

from pyvisa import rname

from instruments.errors import InstrumentError

_log = logging.getLogger("instruments.link")

_CHOICES = {
    "data_bits": (5, 6, 7, 8),
    "parity": ("none", "even", "odd"),
    "stop_bits": (1, 2),
    "flow_control": ("none", "rts-cts", "xon-xoff"),
}


@dataclass(frozen=True)
class Framing:
    """The terminators and serial settings that one kind of instrument uses."""

    write_termination: str = "\n"
    read_termination: str = "\n"
    _: KW_ONLY
    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"
    other_ending: str = ""  # one character that may end a reply in place of the usual


@dataclass(frozen=True)
class Connection:
    """The address of an instrument, with its time-out in seconds and its serial settings.

    A serial setting or terminator that is given replaces the driver's own. `options` holds the
    settings that only one driver has. `adapter` is the address of a Prologix adapter through which
    a GPIB resource is reached. `listener` is told each event of a link, with its bytes or words.
    """

    resource: str
    _: KW_ONLY
    visa_library: str = "@py"
    timeout_s: float = 5.0
    baud_rate: int | None = None
    write_termination: str | None = None
    read_termination: str | None = None
    data_bits: int | None = None
    parity: str | None = None
    stop_bits: int | None = None
    flow_control: str | None = None
    options: Mapping[str, str] = field(default_factory=dict, hash=False)
    adapter: str | None = None
    listener: Callable[[str, bytes | str], None] | None = field(
        default=None, compare=False, repr=False
    )

    def note(self, event: str, content: bytes | str = "") -> None:
        """Pass an event to the listener and to the log."""
        _log.debug("%s %s %r", self.resource, event, content)
        if self.listener:
            self.listener(event, content)

    def fault(
        self, problem: str, advice: str, kind: type[InstrumentError] = InstrumentError
    ) -> InstrumentError:
        """Return an error of one line that names the resource, the problem and the advice."""
        return kind(" ".join(f"{self.resource}: {problem}; {advice}".split()))

    def framing(self, own: Framing) -> Framing:
        """Return the driver's `own` framing with this connection's settings, once checked."""
        self._check()
        given = {each.name: getattr(self, each.name, None) for each in fields(own)}
        return replace(own, **{name: value for name, value in given.items() if value is not None})

    def _check(self) -> None:
        try:
            rname.parse_resource_name(self.resource)
        except Exception as error:
            raise self.fault(
                "not a VISA resource string",
                "write it like TCPIP0::<host>::5025::SOCKET or ASRL<port>::INSTR",
            ) from error
        if not 0 < self.timeout_s < math.inf:
            raise self.fault(f"cannot use a time-out of {self.timeout_s} s", "give a positive one")
        if self.baud_rate is not None and self.baud_rate <= 0:
            raise self.fault(f"cannot use a baud rate of {self.baud_rate}", "give a positive one")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                listed = ", ".join(map(str, choices))
                raise self.fault(f"cannot use {value!r} as {name}", f"choose from {listed}")
        for name in ("write_termination", "read_termination"):
            if (value := getattr(self, name)) is not None and not _is_terminator(value):
                raise self.fault(
                    f"cannot use {value!r} as {name}", "give control characters such as CR or LF"
                )


def _is_terminator(text: str) -> bool:
    # Printable ones would become part of every command, and VISA ends a read at the last one.
    return bool(text) and all(each < " " for each in text) and text[-1] not in text[:-1]
