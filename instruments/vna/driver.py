"""The cycle that every vendor's driver follows: configure, verify, sweep, restore.

Each setting is read back, and must be the same before and after every sweep. Both `*OPC?` and a
second sign must say that a sweep has ended. It may take three times as long as estimated, plus the
connection's time-out. `checks` then tests the data. Closing restores the user's settings, and
reconnects to do so if it must.
"""

import logging
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InstrumentError, PassingFault
from instruments.link import Connection, Link
from instruments.options import Options
from instruments.vna import checks
from instruments.vna.panel import Panel
from instruments.vna.protocol import Sweep, SweepSettings
from instruments.vna.scpi import integer
from instruments.vna.session import Refusal, Session, identify, open_link
from instruments.vna.switch_terms import Ratio, measure_switch_terms
from instruments.vna.waiting import Waiting

_log = logging.getLogger(__name__)

_RETUNE_S = 1e-3  # a point, generously
_SWEEP_TIME_MARGIN = 3.0  # for retrace, band changes and the shape of the IF filter
_RESTORE_ATTEMPTS = 3
_OPERATION_COMPLETE = 1  # in the event register
_ASSUMED_PORTS = 4
_INTERPOLATED = (
    "The sweep's frequencies differ from those that the analyser was set to, so it will "
    "interpolate its calibration. In free space that can be badly wrong, because the error terms "
    "change quickly with frequency. Use the start, stop and points of the calibration."
)
_NOT_AS_CALIBRATED = (
    "The sweep's {name} is {ours}, but the analyser was set to {own}. Its own calibration is less "
    "accurate at another {name}. To keep the analyser's, remove sweep.{key} from the config."
)
_UNCHECKED = (
    "The analyser does not know these commands, so labctl cannot switch off what they control: {}. "
    "Check on its screen that no time gate, trace maths, port extension or fixture is on, because "
    "each of them would make the results wrong."
)


@dataclass(frozen=True)
class Setup:
    """What `configure` has set up, with the longest time that one sweep may take."""

    settings: SweepSettings
    ports: tuple[int, ...]
    sweep_limit_s: float


class Driver(ABC):
    """An `Analyser` on channel 1. A vendor's file adds the spellings and the quirks."""

    IDENTITY: ClassVar[re.Pattern[str]]
    RELATED: ClassVar[re.Pattern[str] | None] = None  # models that probably speak the same way
    can_leave_power = True
    _ASK_PORTS: ClassVar[str | None] = None
    _FAMILY: ClassVar[str]
    _SESSION: ClassVar[type[Session]] = Session
    _ABORT: ClassVar[tuple[str, ...]] = ("ABOR",)
    _TO_LOCAL: ClassVar[tuple[str, ...]] = ()
    _BANDWIDTH_STEPS: ClassVar[tuple[float, ...]] = (1, 1.5, 2, 3, 5, 7)

    def __init__(self, connection: Connection, link: Link | None = None) -> None:
        """Connect and identify the analyser. It takes over `link`, if one is open already."""
        Options(connection, known=())
        self._session = self._SESSION(link or open_link(connection))
        try:
            self._session.identity = identify(self._link, self._session.ASK_NAME)
            self._about_model = self._check_model()
            if self._link.caution:
                self._about_model.append(self._link.caution)
            self.warnings = list(self._about_model)  # for the operator, as sentences
            with self._session.explaining_silence():
                self._greet()
                self._port_count = self._count_ports()
            self._panel = self._open_panel()
        except BaseException:
            self._link.close()
            raise
        self._setup: Setup | None = None
        self._previous: NDArray[np.complex128] | None = None
        self._waiting = Waiting(connection)
        self._closing = False
        self._ending = threading.RLock()

    @property
    def identity(self) -> str:
        return self._session.identity

    @property
    def port_count(self) -> int:
        return self._port_count

    def configure(self, settings: SweepSettings, ports: Sequence[int]) -> SweepSettings:
        with self._session.explaining_silence():
            return self._configure(settings, ports, keep_correction=False)

    def configure_corrected(self, settings: SweepSettings, ports: Sequence[int]) -> SweepSettings:
        """Prepare sweeps as `configure` does, but keep the analyser's own calibration on."""
        with self._session.explaining_silence():
            return self._configure(settings, ports, keep_correction=True)

    def found_bandwidth_hz(self) -> float | None:
        """Return the IF bandwidth that the user had set, if it can be read."""
        with self._session.explaining_silence():
            self._session.clear()
            self._panel.remember()
        return self._panel.found_bandwidth_hz()

    def survey(self, refused: dict[str, str]) -> None:
        """From now on, go on past each command that the analyser refuses, as far as possible.

        `refused` gets the error for each. The sweeps are then only a test of the commands.
        """
        self._session.refused = refused

    @property
    def lacking(self) -> list[str]:
        """The queries that the analyser does not know, and that the driver can do without."""
        return sorted(self._session.lacking)

    def _configure(
        self, settings: SweepSettings, ports: Sequence[int], *, keep_correction: bool
    ) -> SweepSettings:
        self._setup = self._previous = None
        self.warnings = list(self._about_model)
        self._waiting.require_not_interrupted()
        checks.check_request(self._link, settings)
        checks.check_ports(self._link, ports, self._port_count)
        self._session.clear()
        self._panel.remember()
        if not self._panel.knows_traces:
            raise self._link.fault("its traces cannot be read", "so no sweep is tried", Refusal)
        self._panel.keeps_correction = keep_correction
        if keep_correction and not self._panel.require_calibration(settings):
            self.warnings.append(_INTERPOLATED)
        if unchecked := self._panel.unchecked():
            self.warnings.append(_UNCHECKED.format(", ".join(unchecked)))
        self._abort()  # a killed run may have left its sweep running
        self._panel.show(self._s_parameters(ports))
        at_each_port = self._panel.apply(settings, ports)
        rounded_hz = self._bandwidths_hz(settings.if_bandwidth_hz)
        for actual in at_each_port:
            checks.check_not_clamped(self._link, settings, actual, rounded_hz)
        actual = at_each_port[0]
        if keep_correction:
            self.warnings += self._departures(ports, at_each_port)
        # Each driving port takes a pass, and the user's traces may drive ports that ours do not.
        passes = self._port_count * actual.averages
        self._setup = Setup(
            actual, tuple(ports), _SWEEP_TIME_MARGIN * self._pass_s(actual) * passes
        )
        return actual

    def _departures(self, ports: Sequence[int], actual: Sequence[SweepSettings]) -> list[str]:
        """Return a warning for each setting that is not the one that the calibration was in."""
        own_hz = self._panel.found_bandwidth_hz()
        ours_hz: float | None = actual[0].if_bandwidth_hz
        pairs = [("IF bandwidth", "if_bandwidth", "Hz", own_hz, ours_hz)]
        pairs += [
            ("power", "power", "dBm", self._panel.found_power_dbm(port), each.power_dbm)
            for port, each in zip(ports, actual, strict=True)
        ]
        return [
            _NOT_AS_CALIBRATED.format(
                name=name, key=key, own=f"{own:g} {unit}", ours=f"{ours:g} {unit}"
            )
            for name, key, unit, own, ours in dict.fromkeys(pairs)
            if own is not None and own != ours
        ]

    def sweep(self) -> Sweep:
        setup = self._configured()
        with self._session.explaining_silence():
            flat = self._measure(setup, self._s_parameters(setup.ports))
            checks.check_not_blank(self._link, flat.values)
            if checks.repeats(flat.values, self._previous):
                flat = self._measure_again(setup, flat)
        self._previous = flat.values.copy()
        size = len(setup.ports)
        return Sweep(flat.frequency_hz, flat.values.reshape(-1, size, size))

    def switch_terms(self, driven_from: Sequence[int]) -> Sweep | None:
        setup = self._configured()
        checks.check_sources(self._link, setup.ports, driven_from)
        if self._panel.keeps_correction:
            return None
        pairs = list(zip(setup.ports, driven_from, strict=True))
        with self._session.explaining_silence():
            try:
                return self._switch_terms(setup, pairs)
            except Refusal as refusal:
                self._link.note(f"No switch terms were taken. {refusal}")
                return None

    def interrupt(self) -> None:
        with self._ending:
            self._waiting.interrupt()
            if not self._closing:
                self._link.interrupt()

    def close(self) -> None:
        """Restore the analyser's settings and disconnect.

        It never raises `InstrumentError`, which would hide the fault that led here.
        """
        with self._ending:
            if self._closing:
                return
            self._closing, self._setup = True, None
        try:
            self._restore()
            if self._TO_LOCAL and self._link.trusted:
                self._link.send_stop(*self._TO_LOCAL)  # last, since any query would undo it
        except InstrumentError as error:
            _log.warning("The analyser may not be as it was found. %s", error)
            self._link.note(f"The analyser may not be as it was found. {error}")
        finally:
            self._link.close()

    @abstractmethod
    def _open_panel(self) -> Panel: ...

    @abstractmethod
    def _starting(self, settings: SweepSettings) -> list[str]:
        """The commands that start one fresh measurement, with all its averaging."""

    @abstractmethod
    def _read_axis(self, settings: SweepSettings) -> NDArray[np.float64]:
        """Read the frequencies in Hz, of shape (points,), and check them against the settings."""

    @abstractmethod
    def _read_trace(self, trace: str, settings: SweepSettings) -> NDArray[np.float64]:
        """Read one trace as real and imaginary parts in turn, of shape (2·points,)."""

    def _count_ports(self) -> int:
        """Count the ports. If it will not say, a missing one is refused as traces are defined."""
        if self._ASK_PORTS is None:
            return 2
        if self._session.ask_if_known(self._ASK_PORTS) is None:
            return _ASSUMED_PORTS
        return self._link.query_as(integer, self._ASK_PORTS)

    def _greet(self) -> None:  # noqa: B027
        """Check whatever else must hold of an instrument that has the right name."""

    def _is_sweeping(self) -> bool:
        """Say whether the sweep is still running, by a sign other than `*OPC?`.

        The event register was cleared just before the trigger.
        """
        events = self._link.query_as(integer, "*OPC", "*ESR?", extra_s=self._waiting.left_s)
        return not events & _OPERATION_COMPLETE

    def _ratio(self, ratio: Ratio) -> Sequence[str]:
        """Name the parameter that measures `ratio`, or the two to divide, or none if it cannot."""
        return ()

    def _switch_terms(self, setup: Setup, pairs: Sequence[tuple[int, int]]) -> Sweep | None:
        """Measure the switch terms. A `Refusal` also means that there are none."""
        return measure_switch_terms(
            pairs, self._ratio, self._s_parameter, partial(self._measure, setup)
        )

    def _s_parameter(self, into: int, source: int) -> str:
        return f"S{into}{source}"

    def _bandwidths_hz(self, asked_hz: float) -> tuple[float, float]:
        """The span that an IF bandwidth may be rounded within."""
        return checks.neighbouring_steps(asked_hz, self._BANDWIDTH_STEPS)

    def _pass_s(self, settings: SweepSettings) -> float:
        """Estimate one pass. A manual sweep time shows only in the analyser's own figure."""
        estimate_s = settings.points * (1 / settings.if_bandwidth_hz + _RETUNE_S)
        return max(estimate_s, self._panel.sweep_time_s())

    def _check_health(self) -> None:
        """Raise whatever spoiled the sweep that has just ended."""
        self._session.execute("sweeping", kind=PassingFault)

    @property
    def _link(self) -> Link:
        return self._session.link

    def _s_parameters(self, ports: Sequence[int]) -> list[str]:
        return [self._s_parameter(into, source) for into in ports for source in ports]

    def _check_model(self) -> list[str]:
        """Refuse another instrument, and return a warning for a related model."""
        name = self.identity[:80]
        if self.IDENTITY.match(self.identity):
            return []
        if self.RELATED and self.RELATED.match(self.identity):
            return [
                f"The analyser {name!r} is not {self._FAMILY}, for which its driver was written. "
                "It probably takes the same commands, and every setting is read back. Measure a "
                "known sample before you trust a result."
            ]
        raise self._link.fault(
            f"{name!r} is not {self._FAMILY}", "check the address and the driver"
        )

    def _configured(self) -> Setup:
        self._waiting.require_not_interrupted()
        if self._setup is None:
            raise self._link.fault("no sweep is set up", "call configure() first")
        return self._setup

    def _measure(self, setup: Setup, parameters: Sequence[str]) -> Sweep:
        traces, settings = self._panel.traces, setup.settings
        if self._waiting.pending:
            self._abort()
        self._session.clear()
        if list(traces.shown.values()) != list(parameters):
            self._panel.show(parameters)
        going_on = self._session.going_on
        with going_on():
            self._session.execute("preparing to sweep", *self._panel.holding(), kind=PassingFault)
        self._panel.verify()
        try:
            self._acquire(setup)
        except PassingFault:
            if self._session.refused is not None and self._link.trusted:
                with going_on():  # a sweep may never end because a command was refused
                    self._check_health()
            raise
        with going_on():
            self._check_health()
        self._panel.verify()
        frequency_hz = np.linspace(settings.start_hz, settings.stop_hz, settings.points)
        with going_on():
            frequency_hz = self._read_axis(settings)
        read = {trace: self._read_trace(trace, settings) for trace in traces.shown}
        values = np.column_stack([each.view(np.complex128) for each in read.values()])
        checks.check_measured(self._link, parameters, values)
        first = next(iter(read))
        steady = np.array_equal(self._read_trace(first, settings), read[first])
        # After a refused selection, the previous trace is served again without complaint.
        self._session.execute("reading the traces", kind=PassingFault)
        if not steady:
            raise self._waiting.stale("the traces changed while they were being read")
        return Sweep(frequency_hz, values)

    def _measure_again(self, setup: Setup, doubted: Sweep) -> Sweep:
        """Tell old data, which another sweep replaces, from a source that has no noise."""
        again = self._measure(setup, self._s_parameters(setup.ports))
        if not np.array_equal(again.values, doubted.values):
            if checks.repeats(again.values, doubted.values):
                raise self._waiting.stale("the traces still hold part of an earlier sweep")
            checks.check_not_blank(self._link, again.values)
        elif self._previous is not None and np.array_equal(again.values, self._previous):
            _log.warning(
                "%s: three sweeps are the same to the last bit, as only a simulator's can be; "
                "check that its traces are not frozen",
                self._link.connection.resource,
            )
        return again

    def _acquire(self, setup: Setup) -> None:
        self._waiting.begin(setup.sweep_limit_s)
        self._link.send(*self._starting(setup.settings))
        # Polling comes first, so that the analyser stays free to hear an abort; and again last,
        # in case it began before the sweep did.
        with self._session.going_on():
            self._waiting.poll(self._is_sweeping)
        with self._session.going_on():
            self._link.query_as(integer, "*OPC?", extra_s=self._waiting.left_s)
        with self._session.going_on():
            self._waiting.poll(self._is_sweeping)
        self._waiting.pending = False

    def _abort(self) -> None:
        # Not every firmware knows the command, and going into hold then has to do.
        self._session.attempt(*self._ABORT, *self._panel.holding())
        self._waiting.pending = False

    def _restore(self) -> None:
        failures = 0
        while self._panel.found:
            began = time.monotonic()
            try:
                if not self._link.trusted:
                    self._session.reopen()
                self._abort()
                self._panel.restore()
                return
            except PassingFault:
                # Some analysers hear nothing until their sweep has ended.
                timed_out = time.monotonic() - began >= self._link.connection.timeout_s
                if not (timed_out and self._waiting.left_s):
                    failures += 1
                if failures >= _RESTORE_ATTEMPTS:
                    raise
