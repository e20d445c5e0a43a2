"""Keysight PNA, PNA-L, PNA-X and the analysers that share their firmware.

It is written from the vendor's help and three published clients. It is unconfirmed which commands
the oldest firmware lacks. E83xx and E88xx models are taken to have two ports. On E5080, Streamline
and PXI units, the factory correction is switched off too.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from instruments.vna.checks import checked_axis
from instruments.vna.driver import Driver
from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import means, read_binary
from instruments.vna.switch_terms import Ratio
from instruments.vna.traces import NamedTraces, selecting

_MODE = "SENS1:SWE:MODE"
_MAKER = r"(Keysight|Agilent)[^,]*, *"
_HEADERS = Headers(
    hold={_MODE: "HOLD"},
    modes={"FORM": "REAL,64", "FORM:BORD": "SWAP", "TRIG:SOUR": "IMM"},
    correction="SENS1:CORR",
    averaging=["SENS1:AVER"],
    sweep_counts=["SENS1:SWE:GRO:COUN"],
    optional={"SENS1:AVER:MODE": "SWE"},
    bypassed={"SENS1:CORR:EXT": "0", "CALC1:FSIM:STAT": "0"},
    power="SOUR1:POW{port}",  # the ports may be uncoupled
)
# Keysight's help asks for these before an outside 8-term calibration, on all but a true PNA.
_FACTORY_CORRECTION = {"SYST:FCOR:CHAN:COUP:STAT": "OFF", "SYST:FCOR:CHAN:RFR:STAT": "OFF"}
_CATALOGUES = ("CALC1:PAR:CAT:EXT? DEF", "CALC1:PAR:CAT:EXT?")  # the second lists titles as names
_WIDEST_BANDWIDTH_STEP = 1.999  # the ratio of neighbouring IF bandwidths stays below 2


class KeysightPna(Driver):
    """The driver of the Keysight PNA family."""

    # The E5071C has the same maker but another dialect.
    IDENTITY = re.compile(_MAKER + "(N52|E836|E508|P50|P93|M937|M98)", re.I)
    RELATED = re.compile(_MAKER + r"(E835|E880|N338|M9[0-9]|P9[0-9])", re.I)
    _FAMILY = "of the Keysight PNA family"
    _ASK_PORTS = "SYST:CAP:HARD:PORT:COUN?"

    def _count_ports(self) -> int:
        return 2 if self._is("E83|E88") else super()._count_ports()

    def _open_panel(self) -> Panel:
        traces = NamedTraces(self._session, define="CALC1:PAR:EXT", catalogues=_CATALOGUES)
        factory = {} if self._is("N52|N33|E8") else _FACTORY_CORRECTION
        headers = replace(_HEADERS, bypassed={**_HEADERS.bypassed, **factory})
        return Panel(self._session, headers, traces, self.port_count)

    def _is(self, models: str) -> bool:
        return re.match(f"{_MAKER}({models})", self.identity, re.I) is not None

    def _starting(self, settings: SweepSettings) -> list[str]:
        return ["SENS1:AVER:CLE", f"{_MODE} GRO"] if settings.averages > 1 else [f"{_MODE} SING"]

    def _is_sweeping(self) -> bool:
        # *OPC? is not documented to wait for a single sweep; the return to hold is.
        return not means(self._link.query(f"{_MODE}?", extra_s=self._waiting.left_s), "HOLD")

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        trace = selecting(next(iter(self._panel.traces.shown)))
        query = "SENS1:X?" if self._is("E8|N33") else "CALC1:X?"  # old firmware has only the first
        axis = read_binary(self._link, settings.points, trace, query)
        return checked_axis(self._link, axis, settings)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        return read_binary(self._link, 2 * settings.points, selecting(trace), "CALC1:DATA? SDATA")

    def _ratio(self, ratio: Ratio) -> list[str]:
        return [f"{ratio.numerator}/{ratio.denominator},{ratio.source}"]

    def _s_parameter(self, into: int, source: int) -> str:
        """Name an S-parameter. Port numbers of two digits need a separator."""
        return f"S{into}_{source}" if max(into, source) > 9 else f"S{into}{source}"

    def _bandwidths_hz(self, asked_hz: float) -> tuple[float, float]:
        """Allow only rounding up, to a list that varies by model. A lower value is a clamp."""
        return asked_hz, _WIDEST_BANDWIDTH_STEP * asked_hz
