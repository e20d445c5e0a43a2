"""HP 8753 and 8720 analysers, whose commands on GPIB are older than SCPI.

It is written from published clients, and its data have 32 bits. On GPIB a stop halts the axes at
once, but waits for the sweep to end. It is unconfirmed whether the oldest models answer every
query, and whether every model steps at an IF bandwidth of 30 Hz or less.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from instruments.replies import flag
from instruments.vna.driver import Driver, Setup
from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import Sweep, SweepSettings
from instruments.vna.scpi import integer
from instruments.vna.session import Session
from instruments.vna.traces import Traces

_MAKER = r"((HEWLETT[ -]PACKARD|HP|Agilent)[^,]*, *|HP *)"  # an 8720B answers HP8720B,0,1.01
# It steps from point to point only if it is this slow, or its IF bandwidth this narrow.
_STEPPED_S, _STEPPED_HZ = 15e-3, 30.0
_RAMP = (
    "The analyser probably sweeps in a ramp. The long delay of free space then lowers the level "
    "and shifts the phase. For a stepped sweep, write if_bandwidth: 30 Hz in the sweep, or set a "
    "sweep time of more than {:.3g} s on the analyser."
)
_POINTS = (3, 11, 21, 26, 51, 101, 201, 401, 801, 1601)
_TRIGGER, _SWEEP_TYPE, _PARAMETER = "the trigger mode", "the sweep type", "the parameter"
# A choice has no header. Each alternative is a command, and answers 1 when asked if it is chosen.
_CHOICES = {
    _TRIGGER: ("HOLD", "CONT"),
    _SWEEP_TYPE: ("LINFREQ", "LOGFREQ", "LISFREQ", "POWS", "CWTIME"),
    _PARAMETER: ("S11", "S21", "S12", "S22", "AR", "BR", "AB", "MEASA", "MEASB", "MEASR"),
}
_HEADERS = Headers(
    hold={_TRIGGER: "HOLD"},
    modes={},
    correction="CORR",
    averaging=["AVERO"],
    linear={_SWEEP_TYPE: "LINFREQ"},
    start="STAR",
    stop="STOP",
    points="POIN",
    bandwidth="IFBW",
    power="POWE",
    averages="AVERFACT",
    output="SOUP",
    sweep_time="SWET",
)


class _HpSession(Session):
    ASK_NAME = "OUTPIDEN"
    _ASK_ERROR = "OUTPERRO"
    _CLEAR = ("CLES",)

    def chosen(self, choice: str) -> str:
        """Return the alternative that is chosen, or an empty text if we do not list it."""
        alternatives = _CHOICES[choice]
        return next((x for x in alternatives if self.link.query_as(flag, f"{x}?")), "")


class _HpTraces(Traces):
    """The active channel's one trace. It shows the first of the parameters that are asked for."""

    _session: _HpSession

    def remember(self) -> dict[str, str]:
        return {_PARAMETER: self._session.chosen(_PARAMETER)}

    def restoring(self, found: Mapping[str, str]) -> tuple[list[str], list[str]]:
        return [each for each in _CHOICES[_PARAMETER] if each == found.get(_PARAMETER)], []

    def _provide(self, parameters: Sequence[str]) -> dict[str, str]:
        self._session.execute_each(parameters[0])
        return {"1": parameters[0]}

    def _parameters(self) -> dict[str, str]:
        ask = self._session.link.query_as
        return {trace: each for trace, each in self.shown.items() if ask(flag, f"{each}?")}


class _HpPanel(Panel):
    _session: _HpSession

    def _ask(self, header: str) -> str:
        return self._session.chosen(header) if header in _CHOICES else super()._ask(header)

    def _commands(self, values: Mapping[str, str]) -> list[str]:
        return [x if header in _CHOICES else header + x for header, x in values.items() if x]


class Hp8753(Driver):
    """The driver of the 8753. It has three receivers, and so gives no switch terms.

    Each parameter takes a sweep of its own. `OUTPDATA` comes before the gate, delay and maths.
    """

    IDENTITY = re.compile(_MAKER + "8753", re.I)
    _FAMILY = "an HP 8753"
    _SESSION = _HpSession
    _ABORT = ()  # going into hold ends a sweep
    _BANDWIDTH_STEPS = (1, 3)

    def _configure(
        self, settings: SweepSettings, ports: Sequence[int], *, keep_correction: bool
    ) -> SweepSettings:
        self._setup = None
        if settings.points not in _POINTS:
            problem = f"{self._FAMILY} cannot sweep {settings.points} points"
            raise self._link.fault(problem, f"choose from {', '.join(map(str, _POINTS))}")
        actual = super()._configure(settings, ports, keep_correction=keep_correction)
        stepped_s = _STEPPED_S * actual.points
        if actual.if_bandwidth_hz > _STEPPED_HZ and self._panel.sweep_time_s() <= stepped_s:
            self.warnings.append(_RAMP.format(stepped_s))
        return actual

    def _open_panel(self) -> Panel:
        return _HpPanel(self._session, _HEADERS, _HpTraces(self._session), self.port_count)

    def _measure(self, setup: Setup, parameters: Sequence[str]) -> Sweep:
        measure = super()._measure
        sweeps = [measure(setup, [each]) for each in parameters]
        return Sweep(sweeps[0].frequency_hz, np.hstack([each.values for each in sweeps]))

    def _starting(self, settings: SweepSettings) -> list[str]:
        return [
            "AVERREST",
            f"OPC?;NUMG{settings.averages}" if settings.averages > 1 else "OPC?;SING",
        ]

    def _acquire(self, setup: Setup) -> None:
        """Wait for the reply to `OPC?`, because the analyser answers nothing while it sweeps."""
        self._waiting.begin(setup.sweep_limit_s)
        self._link.query_as(integer, *self._starting(setup.settings), extra_s=self._waiting.left_s)
        with self._session.going_on():
            self._waiting.poll(self._is_sweeping)
        self._waiting.pending = False

    def _is_sweeping(self) -> bool:
        return not self._link.query_as(flag, "HOLD?", extra_s=self._waiting.left_s)

    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        """Return the frequencies of the linear sweep, whose settings have been read back."""
        return np.linspace(settings.start_hz, settings.stop_hz, settings.points)

    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        """Read `#A`, a count of bytes, and big-endian 32-bit numbers, which have no terminator."""
        size = 8 * settings.points
        with self._link.exchange("FORM2", "OUTPDATA") as reply:
            if reply.read(4) != b"#A" + size.to_bytes(2, "big"):
                raise ValueError("header")
            return np.frombuffer(reply.read(size), ">f4").astype(np.float64)


class Hp8720(Hp8753):
    """The driver of the 8719, 8720 and 8722."""

    IDENTITY = re.compile(_MAKER + "87(19|2[02])", re.I)
    _FAMILY = "an HP 8720"
