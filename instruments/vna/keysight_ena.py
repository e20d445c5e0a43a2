"""Keysight E5071C, whose dialect Copper Mountain shares: numbered traces and a bus trigger.

It is written from published clients. Switch terms are divided from single receivers. The correction
switch, the receivers' names and the switches for gates and fixtures are unconfirmed.
"""

import re
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.vna.checks import checked_axis
from instruments.vna.driver import Driver
from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import integer, read_binary
from instruments.vna.switch_terms import Ratio
from instruments.vna.traces import NumberedTraces

_MAKER = r"(Keysight|Agilent)[^,]*, *"
HEADERS = Headers(
    hold={"TRIG:SOUR": "BUS", "INIT1:CONT": "1"},
    modes={"FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
    averaging=["SENS1:AVER:STAT", "TRIG:AVER"],
    optional={"TRIG:SCOP": "ALL"},  # or a trigger reaches only the active channel
    bypassed={"SENS1:CORR:EXT": "0", "CALC1:FSIM:STAT": "0"},
    with_power={"SOUR1:POW:PORT:COUP": "1"},
)
_MEASURING = 1 << 4
_RECEIVER = r"[A-D]|[RT]\d"


class EnaTraces(NumberedTraces):
    """The numbered traces of an ENA. A receiver is written with its source port, as `A(1)`."""

    _ASK_SELECTED = "SERV:CHAN1:TRAC:ACT?"

    def _parameter(self, trace: str) -> str:
        parameter = super()._parameter(trace)
        if re.fullmatch(_RECEIVER, parameter):
            return f"{parameter}({self._session.link.query_as(integer, f'CALC1:PAR{trace}:SPOR?')})"
        return parameter

    def _defining(self, trace: str, parameter: str) -> list[str]:
        if match := re.fullmatch(rf"({_RECEIVER})\((\d+)\)", parameter):
            return [*super()._defining(trace, match[1]), f"CALC1:PAR{trace}:SPOR {match[2]}"]
        return super()._defining(trace, parameter)


class _KeysightTraces(EnaTraces):
    _UNPROCESSED: ClassVar = {
        ":CALC1:FILT:TIME:STAT": "0",
        ":CALC1:TRAN:TIME:STAT": "0",
        ":CALC1:MATH:FUNC": "NORM",
        ":CALC1:CORR:EDEL:TIME": "0",
        ":CALC1:CORR:OFFS:PHAS": "0",
        ":CALC1:CONV:STAT": "0",
    }


class KeysightEna(Driver):
    """The driver of the Keysight E5071C."""

    IDENTITY = re.compile(_MAKER + "E5071C", re.I)
    RELATED: ClassVar[re.Pattern[str] | None] = re.compile(_MAKER + "E50[67]", re.I)
    _FAMILY = "a Keysight E5071C"
    _ASK_PORTS = "SERV:PORT:COUN?"

    def _open_panel(self) -> Panel:
        return Panel(self._session, HEADERS, _KeysightTraces(self._session), self.port_count)

    def _starting(self, settings: SweepSettings) -> list[str]:
        return ["SENS1:AVER:CLE", "TRIG:SING"]

    def _is_sweeping(self) -> bool:
        status = self._link.query_as(integer, "STAT:OPER:COND?", extra_s=self._waiting.left_s)
        return bool(status & _MEASURING)

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        axis = read_binary(self._link, settings.points, "SENS1:FREQ:DATA?")
        return checked_axis(self._link, axis, settings)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        asking = f"CALC1:PAR{trace}:SEL", "CALC1:SEL:DATA:SDAT?"
        return read_binary(self._link, 2 * settings.points, *asking)

    def _ratio(self, ratio: Ratio) -> list[str]:
        """Name two single receivers, because the analyser has no ratio of them."""
        receivers = (
            f"R{wave[1:]}" if wave[0] == "a" else self._test_receiver(int(wave[1:]))
            for wave in (ratio.numerator, ratio.denominator)
        )
        return [f"{each}({ratio.source})" for each in receivers]

    def _test_receiver(self, port: int) -> str:
        return chr(ord("A") + port - 1)
