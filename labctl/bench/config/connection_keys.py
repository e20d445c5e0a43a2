"""The keys of a config that say how an instrument is reached."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator
from pyvisa import rname

from instruments.link import Connection
from labctl.data.schemas.documents import Lower, Misplaced, Section, suggestion
from labctl.data.units import Time

SIMULATED = "simulated"
_TERMINATORS = {"lf": "\n", "cr": "\r", "crlf": "\r\n", "nul": "\0"}


def one_of(drivers: Collection[str], *others: str) -> AfterValidator:
    def check(name: str) -> str:
        if name.lower() not in others and name.lower() not in drivers:
            raise ValueError(
                f"there is no driver {name!r}; {suggestion(name, [*others, *drivers])}"
            )
        return name.lower()

    return AfterValidator(check)


def _resource(text: str) -> str:
    if text.lower() == SIMULATED:
        return SIMULATED
    try:
        rname.parse_resource_name(text)
    except ValueError:
        raise ValueError(
            f"{text!r} is not a VISA resource; write it like TCPIP0::<host>::5025::SOCKET or "
            f"ASRL3::INSTR, or write {SIMULATED}"
        ) from None
    return text


def _adapter(text: str) -> str:
    """Return the adapter's own serial port or socket, which may be spelt as for PyVISA-py."""
    with suppress(ValueError):
        match parsed := rname.parse_resource_name(text):
            case rname.ASRLInstr() | rname.TCPIPSocket():
                return text
            case rname.PrlgxASRLIntfc():
                return f"ASRL{parsed.serial_device}::INSTR"
            case rname.PrlgxTCPIPIntfc():
                return f"TCPIP0::{parsed.host_address}::{parsed.port}::SOCKET"
    raise ValueError(
        f"{text!r} is not the address of a Prologix adapter; write it like ASRL3::INSTR or "
        "TCPIP0::<host>::1234::SOCKET"
    )


def _terminator(text: str) -> str:
    if text in _TERMINATORS.values():
        return text
    if (name := text.lower().replace(" ", "").replace("+", "")) not in _TERMINATORS:
        raise ValueError(f"{text!r} is not a terminator; write LF, CR, CRLF or NUL")
    return _TERMINATORS[name]


Terminator = Annotated[str, AfterValidator(_terminator)]


class Instrument(Section):
    """The keys that say how an instrument is reached."""

    resource: Annotated[str, AfterValidator(_resource)]
    adapter: Annotated[str, AfterValidator(_adapter)] | None = None  # a Prologix, for GPIB
    visa_library: str = "@py"
    timeout: Time = 5.0
    # Each of these replaces the driver's own.
    write_termination: Terminator | None = None
    read_termination: Terminator | None = None
    baud_rate: int | None = Field(default=None, gt=0)
    data_bits: int | None = Field(default=None, ge=7, le=8)
    stop_bits: int | None = Field(default=None, ge=1, le=2)
    parity: Annotated[Literal["none", "even", "odd"], Lower] | None = None
    flow_control: Annotated[Literal["none", "rts-cts", "xon-xoff"], Lower] | None = None
    options: Mapping[str, str | float] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _adapter_leads_to_gpib(self) -> Self:
        if self.adapter and not re.fullmatch(
            r"GPIB\d*(::\d\d?){1,2}(::INSTR)?", self.resource, re.I
        ):
            raise Misplaced(
                "an adapter leads only to GPIB; write the resource like GPIB0::16::INSTR, or "
                "remove this key",
                "adapter",
            )
        return self

    def connection(self, resource: str, simulator: Mapping[str, str] | None = None) -> Connection:
        """Return the connection. The options that a `simulator` needs replace the config's."""
        options = {key.lower(): str(value) for key, value in self.options.items()}
        return Connection(
            resource,
            adapter=self.adapter if resource == self.resource else None,
            visa_library=self.visa_library,
            timeout_s=self.timeout,
            write_termination=self.write_termination,
            read_termination=self.read_termination,
            baud_rate=self.baud_rate,
            data_bits=self.data_bits,
            stop_bits=self.stop_bits,
            parity=self.parity,
            flow_control=self.flow_control,
            options={**options, **(simulator or {})},
        )
