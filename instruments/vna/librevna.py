"""LibreVNA, through the SCPI server of LibreVNA-GUI 1.6.1 or later.

It is written from that program's source and its programming guide. Data come as text with six
digits. An overloaded receiver or an unlevelled source is a fault. It is unconfirmed whether the raw
receivers could give switch terms.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InstrumentError, PassingFault
from instruments.replies import flag
from instruments.vna import checks
from instruments.vna.driver import Driver
from instruments.vna.librevna_panel import CALIBRATION_FILE, STOP, LibrePanel, LibreSession
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import read_text
from instruments.vna.session import identify

_log = logging.getLogger(__name__)

_OLDEST = (1, 6, 1)  # 1.6.0 lacks VNA:SWEEPTYPE, and before it *OPC? did not wait
_NO_DEVICE = "Not connected"
_SIX_DIGITS = 5e-6
_WARNINGS = (
    ("DEV:STA:UNLO?", "a synthesiser lost lock", "check its reference", PassingFault),
    ("DEV:STA:ADCOVER?", "a receiver was overloaded", "lower the power", InstrumentError),
    ("DEV:STA:UNLEV?", "the source could not reach its level", "lower the power", InstrumentError),
)


class LibreVna(Driver):
    """The driver of LibreVNA-GUI."""

    IDENTITY = re.compile(r"LibreVNA", re.I)
    _FAMILY = "LibreVNA-GUI"
    _SESSION = LibreSession
    _ABORT = (STOP,)

    def _configure(
        self, settings: SweepSettings, ports: Sequence[int], *, keep_correction: bool
    ) -> SweepSettings:
        self._setup = None
        checks.check_request(self._link, settings)
        whole = replace(
            settings,
            start_hz=float(round(settings.start_hz)),
            stop_hz=float(round(settings.stop_hz)),
            if_bandwidth_hz=float(max(round(settings.if_bandwidth_hz), 1)),
        )
        return super()._configure(whole, ports, keep_correction=keep_correction)

    def close(self) -> None:
        super().close()
        if file := self._panel.found.pop(CALIBRATION_FILE, None):
            _log.warning(
                "Your calibration was not restored; in LibreVNA-GUI, load %s from the folder "
                "that the program was started in",
                file,
            )

    def _greet(self) -> None:
        version = re.search(r"(\d+)\.(\d+)\.?(\d*)", self.identity.rpartition(",")[2])
        if not version or tuple(int(part or 0) for part in version.groups()) < _OLDEST:
            problem = f"{self.identity[:80]!r} is too old, and lacks commands that labctl needs"
            raise self._link.fault(problem, "install LibreVNA-GUI 1.6.1 or later")
        if self._link.query("DEV:CONN?") == _NO_DEVICE:
            self._session.attempt("DEV:CONN")
            self._require_device(InstrumentError)
            self._session.identity = identify(self._link)  # now with the serial number

    def _open_panel(self) -> Panel:
        return LibrePanel(self._session, self.port_count)

    def _starting(self, settings: SweepSettings) -> list[str]:
        return [STOP, "VNA:ACQ:SINGLE TRUE"]  # which is ignored while a single sweep is running

    def _is_sweeping(self) -> bool:
        self._require_device(PassingFault)
        return not self._flag("VNA:ACQ:FIN?")

    def _check_health(self) -> None:
        super()._check_health()
        for query, problem, advice, kind in _WARNINGS:
            with self._session.going_on():
                if self._flag(query):
                    raise self._link.fault(f"{problem} during the sweep", advice, kind)

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        """Return the nominal frequencies. Each trace brings its own, which are checked."""
        return np.linspace(settings.start_hz, settings.stop_hz, settings.points)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        rows = read_text(self._link, 3 * settings.points, f"VNA:TRAC:DATA? {trace}").reshape(-1, 3)
        checks.checked_axis(self._link, rows[:, 0], settings, _SIX_DIGITS)
        return rows[:, 1:].flatten()

    def _bandwidths_hz(self, asked_hz: float) -> tuple[float, float]:
        return asked_hz, asked_hz

    def _require_device(self, kind: type[InstrumentError]) -> None:
        if self._link.query("DEV:CONN?") == _NO_DEVICE:
            raise self._link.fault("LibreVNA-GUI has no analyser", "check the USB cable", kind)

    def _flag(self, query: str) -> bool:
        return self._link.query_as(lambda reply: flag(reply, "TRUE", "FALSE"), query)
