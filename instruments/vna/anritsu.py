"""Anritsu ShockLine and VectorStar.

It is written from pages of the manuals, the vendor's examples and published clients. Averaging is
per point. The spelling of the ratios and of the traces' switches is unconfirmed. So are the abort
command, the VectorStar's port and greeting, and the MS461xx's power levels and receivers.
"""

import re
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.vna.checks import checked_axis
from instruments.vna.driver import Driver
from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import read_binary
from instruments.vna.session import Session
from instruments.vna.switch_terms import Ratio
from instruments.vna.traces import NumberedTraces

_HEADERS = Headers(
    hold={":SENS1:HOLD:FUNC": "HOLD"},
    modes={
        ":SENS1:AVER:TYP": "POIN",  # one trigger is not known to complete an average of sweeps
        ":FORM:DATA": "REAL",
        ":FORM:BORD": "SWAP",
    },
    correction=":SENS1:CORR:STAT",
    bypassed={":CALC1:FSIM:NETW:STAT": "0"},
    output=None,
    sweep_time=":SENS1:SWE:TIME",
    averaging=[":SENS1:AVER"],
    linear={":SENS1:SWE:TYP": "LIN"},
    power=":SOUR1:POW:PORT{port}",
)
_BLOCK_HEADER = "FDHX?"
_NO_BLOCK_HEADER = "2"


class _AnritsuSession(Session):
    def _parse_error(self, reply: str) -> str | None:
        """Parse an entry of the error queue, which need have no number."""
        if not reply:
            raise ValueError(reply)
        return None if re.fullmatch(r'(\+?0 *, *)?"?No Error"?', reply, re.I) else reply[:200]


class _AnritsuTraces(NumberedTraces):
    _ASK_SELECTED = ":CALC1:PAR:SEL?"
    _UNPROCESSED: ClassVar = {
        ":CALC1:TRANSFORM:TIME:GATE:STATE": "OFF",
        ":CALC1:TRANSFORM:TIME:TYPE": "FREQ",
        ":CALC1:MATH:DISPLAY": "DATA",
        ":CALC1:SMOOTHING:STATE": "0",
        ":CALC1:CONVERSION:STATE": "0",
    }

    def _parameter(self, trace: str) -> str:
        """Read a trace's parameter. A ratio may read back with other separators."""
        parameter = re.sub(r" *[/|,] *", ",", super()._parameter(trace))
        return f"USR,{parameter}" if re.fullmatch(r"\w+,\w+,PORT\d", parameter) else parameter


class _VectorStarPanel(Panel):
    """A panel that also switches on the header of binary blocks, by a command outside SCPI."""

    def remember(self) -> None:
        super().remember()
        if _BLOCK_HEADER not in self.found:
            self.found[_BLOCK_HEADER] = self._session.ask_if_known(_BLOCK_HEADER) or ""
        if self.found[_BLOCK_HEADER] in ("", _NO_BLOCK_HEADER):
            self._session.execute_each("FDH1")

    def _resuming(self) -> list[str]:
        if self.found.get(_BLOCK_HEADER) == _NO_BLOCK_HEADER:
            return ["FDH2", *super()._resuming()]
        return super()._resuming()


class AnritsuShockLine(Driver):
    """The driver of the Anritsu ShockLine."""

    IDENTITY = re.compile(r"ANRITSU[^,]*, *MS46[135]\d\d", re.I)
    RELATED = re.compile(r"ANRITSU[^,]*, *(MS46[^4]|ME786)", re.I)
    _FAMILY = "an Anritsu ShockLine"
    _ASK_PORTS = ":SYST:PORT:COUN?"
    _SESSION = _AnritsuSession
    _TO_LOCAL = ("RTL",)
    _BANDWIDTH_STEPS = (1, 3)

    def _open_panel(self) -> Panel:
        return Panel(self._session, _HEADERS, _AnritsuTraces(self._session), self.port_count)

    def _starting(self, settings: SweepSettings) -> list[str]:
        return [":SENS1:AVER:CLE", ":TRIG:SING"]

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        axis = read_binary(self._link, settings.points, ":SENS1:FREQ:DATA?")
        return checked_axis(self._link, axis, settings)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        return read_binary(self._link, 2 * settings.points, *self._asking_for(trace))

    def _asking_for(self, trace: str) -> list[str]:
        return [f":CALC1:PAR{trace}:DATA:SDAT?"]

    def _ratio(self, ratio: Ratio) -> list[str]:
        if "MS461" in self.identity.upper():  # thought to have too few receivers
            return []
        return [f"USR,{ratio.numerator},{ratio.denominator},PORT{ratio.source}".upper()]


class AnritsuVectorStar(AnritsuShockLine):
    """The driver of the Anritsu VectorStar."""

    IDENTITY = re.compile(r"ANRITSU[^,]*, *MS464\d", re.I)
    RELATED = re.compile(r"ANRITSU[^,]*, *ME78[0-5]", re.I)
    _FAMILY = "an Anritsu VectorStar"

    def _open_panel(self) -> Panel:
        headers = replace(_HEADERS, modes={**_HEADERS.modes, ":TRIG:SOUR": "AUTO"})
        traces = _AnritsuTraces(self._session)
        return _VectorStarPanel(self._session, headers, traces, self.port_count)

    def _asking_for(self, trace: str) -> list[str]:
        return [f":CALC1:PAR{trace}:SEL", ":CALC1:SEL:DATA:SDAT?"]
