"""Rohde & Schwarz ZNB, ZNA and ZVA.

It is written from pages of the manuals, the vendor's examples and published clients. Averaging is
set to the complex mode, and a ZVL is put into its network mode. The de-embedding switches are
unconfirmed, and so are the ZVA's IF bandwidth steps of 1, 2 and 5.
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
from instruments.vna.scpi import read_binary
from instruments.vna.switch_terms import Ratio
from instruments.vna.traces import NamedTraces, selecting

_MAKER = r"Rohde *[-&] *Schwarz[^,]*, *"


class RohdeSchwarzZnb(Driver):
    """The driver of the ZNB and ZNA."""

    IDENTITY = re.compile(_MAKER + "ZN[AB]", re.I)
    RELATED = re.compile(_MAKER + "ZN[CDL]", re.I)
    _FAMILY = "a Rohde & Schwarz ZNB or ZNA"
    _ASK_PORTS = "INST:PORT:COUN?"
    _TO_LOCAL = ("SYST:DISP:UPD ON", "@LOC")
    _HEADERS = Headers(
        hold={"INIT1:CONT": "0"},
        modes={"FORM": "REAL,64", "TRIG1:SEQ:SOUR": "IMM"},
        optional={
            "FORM:BORD": "SWAP",  # a ZNL may lack it, and is little-endian
            "SENS1:AVER:MODE": "RED",  # the other modes may average magnitude and phase
        },
        bypassed={
            "CALC1:TRAN:VNET:SEND:DEEM{port}": "0",
            "CALC1:TRAN:VNET:SEND:EMB{port}": "0",
        },
        averaging=["SENS1:AVER:STAT"],
        sweep_counts=["SENS1:SWE:COUN"],  # a trigger takes this many, whatever the average
        bandwidth="SENS1:BAND",
    )

    def _open_panel(self) -> Panel:
        traces = NamedTraces(self._session, define="CALC1:PAR:SDEF", catalogues=["CALC1:PAR:CAT?"])
        headers = self._HEADERS
        if re.match(_MAKER + "ZVL", self.identity, re.I):  # it may be in its spectrum mode
            headers = replace(headers, application={"INST": "NWA"})
        return Panel(self._session, headers, traces, self.port_count)

    def _starting(self, settings: SweepSettings) -> list[str]:
        return ["SENS1:AVER:CLE", "INIT1:IMM"]

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        trace = selecting(next(iter(self._panel.traces.shown)))
        axis = read_binary(self._link, settings.points, trace, "CALC1:DATA:STIM?")
        return checked_axis(self._link, axis, settings)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        return read_binary(self._link, 2 * settings.points, selecting(trace), "CALC1:DATA? SDAT")

    def _ratio(self, ratio: Ratio) -> list[str]:
        return [f"{ratio.numerator}D{ratio.source}/{ratio.denominator}D{ratio.source}".upper()]

    def _s_parameter(self, into: int, source: int) -> str:
        """Name an S-parameter. If either port number has two digits, both are given two."""
        return f"S{into:02}{source:02}" if max(into, source) > 9 else f"S{into}{source}"


class RohdeSchwarzZva(RohdeSchwarzZnb):
    """The driver of the ZVA.

    Its hold is for all channels, and a trigger sweeps them all unless its scope is single.
    """

    IDENTITY = re.compile(_MAKER + "ZVA", re.I)
    RELATED = re.compile(_MAKER + "ZV[BLT]", re.I)
    _FAMILY = "a Rohde & Schwarz ZVA"
    _BANDWIDTH_STEPS = (1, 2, 5)
    _HEADERS = replace(
        RohdeSchwarzZnb._HEADERS, optional={"FORM:BORD": "SWAP", "INIT1:SCOP": "SING"}
    )
