"""The settings of channel 1: noting the user's, making ours, watching them, and going back."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from instruments.errors import InstrumentError, PassingFault
from instruments.replies import finite_number
from instruments.vna.headers import Headers
from instruments.vna.panel_note import PanelNote
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import means
from instruments.vna.session import NOBODY_ELSE, Session
from instruments.vna.traces import Traces

_MODE_CHANGE_S = 20.0  # generous, for loading another application
_LONGEST_SWEEP_S = 86_400.0  # the longest that an analyser can be set to; more is a garbled reply


class Panel:
    """The front-panel settings that a run changes and then restores.

    `found` holds the user's settings, as far as they have been read.
    """

    def __init__(self, session: Session, headers: Headers, traces: Traces, ports: int) -> None:
        self._session, self._headers, self.traces = session, headers, traces
        self._all_ports = range(1, ports + 1)
        self._note = PanelNote(session.link.connection.resource, session.identity)
        self._remembered = False
        self._ours: dict[str, str] = {}
        self._indicators: set[str] = set()
        self._bypassed = {
            header.format(port=port): value
            for header, value in headers.bypassed.items()
            for port in self._all_ports
        }
        self.found: dict[str, str] = {}
        self.keeps_correction = False
        self.knows_traces = True  # well enough to restore them; only a survey goes on without

    def remember(self) -> None:
        """Read the user's settings, before the first of ours."""
        if self._remembered:
            return
        headers = self._headers
        self._keep(self._read(*headers.application))
        self._enter(headers.application)
        self._keep(self._read_hold())
        traces = None
        with self._session.going_on():
            self._keep(traces := self.traces.remember())
        self.knows_traces = traces is not None
        self._keep(self._read(*self._switches(), *headers.linear))
        self._keep(self._read_if_known(*self._optional()))
        # In other kinds of sweep, the stimulus goes unanswered or means something else.
        self._session.execute_each(*self.holding(), *self._commands(self._known(headers.linear)))
        self._keep(self._read(*self._stimulus([1])))
        # An analyser that does not count its ports may have fewer than we assume.
        others = [x for x in self._stimulus(self._all_ports) if x not in self._stimulus([1])]
        self._keep(self._read_if_known(*others))
        self._indicators = {
            *self._read_if_known(*filter(None, [headers.output, headers.sweep_time]))
        }
        self.found = self._note.found_earlier(self.found) or self.found
        self._remembered = True

    def unchecked(self) -> list[str]:
        """Return the settings that would alter the data, and that this firmware does not know."""
        ours = [] if self.keeps_correction else self._bypassed
        return [*self.traces.unchecked, *(each for each in ours if each not in self.found)]

    def holding(self) -> list[str]:
        """Return the commands that leave it waiting for our trigger, if they can be undone."""
        return self._commands(self._known(self._headers.hold))

    def show(self, parameters: Sequence[str]) -> None:
        """Set up a trace for each parameter, and note what that changes of the user's traces."""
        try:
            self.traces.show(parameters)
        finally:
            if self.traces.borrowed.keys() - self.found.keys():
                self._keep(self.traces.borrowed)
                self._write_note()

    def require_calibration(self, settings: SweepSettings) -> bool:
        """Refuse unless the user's calibration is on and spans `settings`.

        Return whether its frequencies are the same too, so that nothing is interpolated.
        """
        fault, headers = self._session.link.fault, self._headers
        if not self._was_corrected():
            raise fault(
                "the run is to use the analyser's own calibration, but its correction is off",
                "calibrate the analyser or recall its calibration, and switch correction on",
            )
        start, stop, points = (
            _number(self.found.get(header, "")) or 0.0
            for header in (headers.start, headers.stop, headers.points)
        )
        margins_hz = round(settings.start_hz - start), round(stop - settings.stop_hz)
        if min(margins_hz) < 0:
            raise fault(
                f"the analyser's own calibration is in use from {start / 1e9:.10g} to "
                f"{stop / 1e9:.10g} GHz, and the sweep goes outside that band",
                "narrow the sweep, or calibrate the analyser over the whole of it",
            )
        return margins_hz == (0, 0) and points == settings.points

    def found_bandwidth_hz(self) -> float | None:
        return _number(self.found.get(self._headers.bandwidth, ""))

    def found_power_dbm(self, port: int) -> float | None:
        return _number(self.found.get(self._headers.power.format(port=port), ""))

    def apply(self, settings: SweepSettings, ports: Sequence[int]) -> list[SweepSettings]:
        """Make our settings, and return them as they read back at each port."""
        headers = self._headers
        self._require_output()
        optional = {**headers.optional, **self._bypassed}
        if self.keeps_correction:
            optional |= self._found(*self._bypassed)
        if settings.power_dbm is not None:
            self._require_level(ports)
            optional |= headers.with_power
        modes = {**headers.linear, **headers.modes}
        modes |= self._known(optional)
        modes |= dict.fromkeys(headers.averaging, "1" if settings.averages > 1 else "0")
        switch = dict.fromkeys(filter(None, [headers.correction]), f"{self.keeps_correction:d}")
        counts = dict.fromkeys(headers.sweep_counts, str(settings.averages))
        stimulus = {
            header: f"{value:.15g}"
            for header, name in self._stimulus(ports).items()
            if (value := getattr(settings, name)) is not None
        }
        if self.keeps_correction and settings.power_dbm is None:  # a killed run may have left ours
            powers = self._found(*(headers.power.format(port=port) for port in ports))
            stimulus |= {header: x for header, x in powers.items() if self._ask(header) != x}
        values = modes | self._without_crossing(stimulus) | counts
        # Correction goes off before the stimulus changes, or on after it.
        values = values | switch if self.keeps_correction else switch | values
        self._session.execute_each(*self.holding())
        skipped = [header for header, value in values.items() if not self._set(header, value)]
        self._ours = self._read(*(x for x in self._stimulus(ports) | values if x not in skipped))
        for header, wanted in (modes | switch).items():
            if not means(self._ours.get(header, wanted), wanted):
                raise self._differs(header, self._ours[header], wanted)
        self._write_note()
        actual = [self._settings_at(port, settings) for port in ports]
        for header in counts.keys() & self._ours.keys():
            if self._number(header) != actual[0].averages:
                raise self._differs(header, self._ours[header], str(actual[0].averages))
        return actual

    def verify(self) -> None:
        """Check that our settings and traces are unchanged.

        The front panel and other clients stay live, so nothing set earlier is taken on trust.
        """
        with self._session.going_on():
            self.traces.verify()
        self._require_output()
        for header, ours in self._ours.items():
            if (now := self._ask(header)) != ours:
                raise self._differs(header, now, ours)

    def sweep_time_s(self) -> float:
        """Return the time that the analyser expects one sweep to take, or 0 if it does not say."""
        seconds = _number(self._indicator(self._headers.sweep_time)) or 0.0
        return seconds if seconds <= _LONGEST_SWEEP_S else 0.0

    def restore(self) -> None:
        """Put back the settings and traces that `remember` found."""
        if not self.found:
            return
        headers = self._headers
        self._session.attempt(*self.holding())
        if headers.start in self.found:
            self._session.attempt(*self._commands(self._known(headers.linear)))
        before, after = self.traces.restoring(self.found) if self.knows_traces else ([], [])
        # Correction, among the switches, follows the stimulus that it was calibrated for.
        values = self._without_crossing(self._found(*self._stimulus(self._all_ports)))
        values |= self._found(*headers.linear, *self._optional(), *self._switches())
        commands = [*before, *self._commands(values), *after, *self._resuming()]
        if self._session.refused is None:
            # All in one go, so that a refusal does not keep the rest from being restored.
            self._session.execute("restoring its settings", *commands)
        else:
            self._session.execute_each(*commands)
        self._enter(self._found(*headers.application))
        if self._remembered:
            self._note.discard()

    def _set(self, header: str, value: str) -> bool:
        """Make a setting, and say whether it was made. A survey skips what it could not undo."""
        if self._session.refused is not None and header not in self.found:
            return False
        return bool(self._session.execute_each(*self._commands({header: value})))

    def _enter(self, application: Mapping[str, str]) -> None:
        for header, value in self._known(application).items():
            if not means(self._ask(header), value):
                self._session.link.query(f"{header} {value}", "*OPC?", extra_s=_MODE_CHANGE_S)
                self._session.execute("changing its mode")

    def _read_hold(self) -> dict[str, str]:
        return self._read(*self._headers.hold)

    def _resuming(self) -> list[str]:
        # Restoring "single" or "groups" would trigger a sweep; both end in hold.
        return self._commands(
            {
                header: "HOLD" if means(value, "SING") or means(value, "GRO") else value
                for header, value in self._found(*reversed(list(self._headers.hold))).items()
            }
        )

    def _switches(self) -> list[str]:
        headers = self._headers
        correction = filter(None, [headers.correction])
        return [*headers.averaging, *headers.sweep_counts, *correction, *headers.modes]

    def _optional(self) -> list[str]:
        return [*self._headers.optional, *self._bypassed, *self._headers.with_power]

    def _was_corrected(self) -> bool:
        return means(self.found.get(self._headers.correction or "", "0"), "1")

    def _indicator(self, header: str | None) -> str:
        """Read something that we never set. It is empty if the analyser lacks it."""
        return self._ask(header) if header in self._indicators else ""

    def _require_output(self) -> None:
        """Refuse if RF is off. It is not switched on, because somebody may have had a reason."""
        if means(self._indicator(self._headers.output), "0"):
            raise self._session.link.fault(
                "the analyser's RF output is off, so it would measure only noise",
                "switch RF power on at the analyser",
            )

    def _require_level(self, ports: Sequence[int]) -> None:
        powers = self._found(*(self._headers.power.format(port=port) for port in ports))
        if word := next(filter(str.isalpha, powers.values()), None):
            raise self._session.link.fault(
                f"the analyser gives its power as {word[:20]} and not in dBm",
                "choose the level on the analyser, and write power: unchanged in the sweep",
            )

    def _write_note(self) -> None:
        # The data format may belong to the connection, and so not outlast it.
        self._note.write(self.found, {h: v for h, v in self._ours.items() if "FORM" not in h})

    def _stimulus(self, ports: Sequence[int]) -> dict[str, str]:
        """Headers, with the field of `SweepSettings` that each sets."""
        headers = self._headers
        return {
            headers.start: "start_hz",
            headers.stop: "stop_hz",
            headers.points: "points",
            headers.bandwidth: "if_bandwidth_hz",
            **{headers.power.format(port=port): "power_dbm" for port in ports},
            headers.averages: "averages",
        }

    def _settings_at(self, port: int, asked: SweepSettings) -> SweepSettings:
        """Return the settings as read back. One that a survey has skipped stays as `asked`."""
        read: dict[str, Any] = {}
        for header, name in self._stimulus([port]).items():
            if name == "power_dbm" and self._ours.get(header, "").isalpha():
                read[name] = None
            elif header in self._ours:
                value = self._number(header)
                read[name] = round(value) if name in ("points", "averages") else value
        return replace(asked, **read)

    def _number(self, header: str) -> float:
        if (value := _number(self._ours[header])) is None:
            raise self._differs(header, self._ours[header], "a number")
        return value

    def _without_crossing(self, values: dict[str, str]) -> dict[str, str]:
        """Put the stop frequency first if the start would otherwise pass the present stop."""
        start, stop = self._headers.start, self._headers.stop
        if stop not in self.found:
            return values
        with suppress(KeyError, ValueError):  # if they were never read, or made no sense
            if float(values[start]) >= self._session.link.query_as(finite_number, f"{stop}?"):
                return {stop: values[stop]} | values
        return values

    def _read(self, *headers: str) -> dict[str, str]:
        replies = {}
        for header in headers:
            if f"{header}?" not in (self._session.refused or ()):  # or it is waited for again
                with self._session.going_on():
                    replies[header] = self._ask(header)
        return replies

    def _known(self, values: Mapping[str, str]) -> dict[str, str]:
        """Return those settings whose earlier values were read, so that they can be undone."""
        return {header: each for header, each in values.items() if header in self.found}

    def _ask(self, header: str) -> str:
        return self._session.link.query(f"{header}?")

    def _read_if_known(self, *headers: str) -> dict[str, str]:
        replies = {header: self._session.ask_if_known(f"{header}?") for header in headers}
        return {header: reply for header, reply in replies.items() if reply is not None}

    def _commands(self, values: Mapping[str, str]) -> list[str]:
        return [f"{header} {value}" for header, value in values.items()]

    def _keep(self, values: dict[str, str]) -> None:
        self.found |= {header: each for header, each in values.items() if header not in self.found}

    def _found(self, *headers: str) -> dict[str, str]:
        return {header: self.found[header] for header in headers if header in self.found}

    def _differs(self, header: str, reply: str, wanted: str) -> InstrumentError:
        link = self._session.link
        garbled = self._ask(header) != reply
        problem = f"the analyser's setting {header} is {reply[:40]}, but should be {wanted}"
        return link.fault(problem, NOBODY_ELSE, PassingFault if garbled else InstrumentError)


def _number(reply: str) -> float | None:
    try:
        return finite_number(reply)
    except ValueError:
        return None
