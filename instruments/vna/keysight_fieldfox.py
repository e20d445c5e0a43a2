"""Keysight FieldFox handheld analysers, in their network analyser mode.

It is written from published clients. The factory correction stays on. The switches for gates and
port extensions, and the power mode, are unconfirmed.
"""

import math
import re
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.vna.checks import checked_axis
from instruments.vna.driver import Driver, Setup
from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import read_binary
from instruments.vna.traces import NumberedTraces

_HEADERS = Headers(
    application={"INST:SEL": '"NA"'},
    hold={"INIT:CONT": "0"},
    modes={"FORM:DATA": "REAL,64", "AVER:MODE": "SWE"},
    correction="CORR:USER",  # the factory correction stays on
    bypassed={"CORR:EXT": "0"},
    with_power={"SOUR:POW:ALC": "MAN"},  # in its other modes, the level is not the one set
    linear={},  # it has no other kind of sweep
    start="SENS:FREQ:STAR",
    stop="SENS:FREQ:STOP",
    points="SENS:SWE:POIN",
    bandwidth="SENS:BWID",
    power="SOUR:POW",
    averages="AVER:COUN",
    output=None,
    sweep_time="SWE:MTIME",
)


class _FieldFoxTraces(NumberedTraces):
    _CALC = "CALC"
    _UNPROCESSED: ClassVar = {
        ":CALC:FILT:TIME:STAT": "0",
        ":CALC:TRAN:TIME:STAT": "0",
        ":CALC:MATH:FUNC": "NORM",
        ":CALC:CORR:EDEL:TIME": "0",
    }


class KeysightFieldFox(Driver):
    """The driver of the FieldFox. It gives no switch terms, because of its factory correction."""

    IDENTITY = re.compile(r"(Keysight|Agilent)[^,]*, *N99[1-5]\d", re.I)
    _FAMILY = "a Keysight FieldFox"
    _ABORT = ()
    _BANDWIDTH_STEPS = (1, 3)
    _swaps = False

    def _open_panel(self) -> Panel:
        self._traces = _FieldFoxTraces(self._session)
        return Panel(self._session, _HEADERS, self._traces, self.port_count)

    def _starting(self, settings: SweepSettings) -> list[str]:
        return ["INIT:IMM"]

    def _acquire(self, setup: Setup) -> None:
        """Trigger each sweep of the average, because one trigger takes only one."""
        self._session.execute_each("AVER:CLE")
        for _ in range(setup.settings.averages):
            self._link.query("*ESR?")  # which clears the last sweep's completion
            super()._acquire(setup)

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        """Read the frequencies, and learn the byte order from them, as its name is uncertain."""
        axis = read_binary(self._link, settings.points, "FREQ:DATA?")
        self._swaps = not math.isclose(axis[0], settings.start_hz, rel_tol=1e-3)
        return checked_axis(self._link, axis.byteswap() if self._swaps else axis, settings)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        asking = self._traces.selecting(trace), "CALC:DATA:SDATA?"
        values = read_binary(self._link, 2 * settings.points, *asking)
        return values.byteswap() if self._swaps else values
