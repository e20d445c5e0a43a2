"""Copper Mountain analysers, through the server of the S2VNA or S4VNA program.

It is written from pages of the manual and from published clients. It reads the channel's raw
arrays. The correction switch, the receivers' names and binary data are unconfirmed.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from instruments.errors import PassingFault
from instruments.vna.checks import checked_axis
from instruments.vna.driver import Driver, Setup
from instruments.vna.keysight_ena import HEADERS, EnaTraces, KeysightEna
from instruments.vna.panel import Panel
from instruments.vna.protocol import Sweep, SweepSettings
from instruments.vna.scpi import read_binary, read_text
from instruments.vna.session import Refusal

# The raw arrays come before port extensions and fixtures, so those can stay on.
_HEADERS = replace(HEADERS, bypassed={})
_TEXT_HEADERS = replace(_HEADERS, modes={"FORM:DATA": "ASC"})
_TEXT_PRECISION = 1e-8


class CopperMountain(KeysightEna):
    """The driver of the S2VNA and S4VNA programs.

    Its socket is thought to carry no binary, so there the arrays are asked for as text.
    """

    IDENTITY = re.compile(r"(CMT|Copper Mountain[^,]*|Planar) *,", re.I)
    RELATED = None
    _FAMILY = "a Copper Mountain analyser"
    _numbered_receivers = False

    def _open_panel(self) -> Panel:
        self._sends_text = self._session.on_socket
        headers = _TEXT_HEADERS if self._sends_text else _HEADERS
        return Panel(self._session, headers, EnaTraces(self._session), self.port_count)

    def _is_sweeping(self) -> bool:
        return Driver._is_sweeping(self)  # the E5071C's measuring bit is not known to exist here

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        if not self._sends_text:
            try:
                return super()._read_axis(settings)
            except PassingFault:  # binary is unconfirmed on any transport, and text may have come
                self._session.reopen()
        axis = read_text(self._link, settings.points, "SENS1:FREQ:DATA?")
        self._sends_text = True
        return checked_axis(self._link, axis, settings, _TEXT_PRECISION)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        read = read_text if self._sends_text else read_binary
        # A trace's own array would hold the user's gate, delay and maths.
        array = "CORR" if self._panel.keeps_correction else "RAWD"
        query = f"SENS1:DATA:{array}? {self._panel.traces.shown[trace]}"
        return read(self._link, 2 * settings.points, query)

    def _switch_terms(self, setup: Setup, pairs: Sequence[tuple[int, int]]) -> Sweep | None:
        """S2VNA calls its test receivers A and B; S4VNA may call them T1 to T4."""
        try:
            return super()._switch_terms(setup, pairs)
        except Refusal:
            self._numbered_receivers = not self._numbered_receivers
            return super()._switch_terms(setup, pairs)

    def _test_receiver(self, port: int) -> str:
        return f"T{port}" if self._numbered_receivers else super()._test_receiver(port)
