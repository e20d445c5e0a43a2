"""What LibreVNA-GUI does in place of an error queue, spare traces and a correction switch."""

import re
import secrets
import time
from collections.abc import Sequence

from instruments.vna.headers import Headers
from instruments.vna.panel import Panel
from instruments.vna.protocol import SweepSettings
from instruments.vna.scpi import integer
from instruments.vna.session import Refusal, Session
from instruments.vna.traces import Traces

STOP = "VNA:ACQ:STOP"
CALIBRATION_FILE = "calibration file"

_SINGLE, _RUN = "VNA:ACQ:SINGLE", "VNA:ACQ:RUN"
_HEADERS = Headers(
    hold={"DEV:MODE": "VNA"},
    modes={},
    correction=None,
    output=None,
    sweep_time=None,
    linear={"VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN"},
    start="VNA:FREQ:START",
    stop="VNA:FREQ:STOP",
    points="VNA:ACQ:POINTS",
    bandwidth="VNA:ACQ:IFBW",
    power="VNA:STIM:LVL",
    averages="VNA:ACQ:AVG",
)
_ERROR_BITS = 0b111100
# Replies that show a trace to hold something other than the last raw sweep.
_UNFIT = {"PAUSED": ("TRUE",), "TYPE": ("MAXHOLD", "MINHOLD"), "DEEMB:ACT": ("TRUE",)}


class LibreSession(Session):
    """A session with LibreVNA-GUI, which reports errors only in its event register."""

    _NOT_UNDERSTOOD = re.compile(r"^(3[26]|4[048]|5[26]|60) ")  # with the bit of a command error

    def ask_if_known(self, query: str) -> str | None:
        """Ask `query` and then `*IDN?`, because a failed query sends nothing."""
        with self.link.exchange(query, "*IDN?") as lines:
            replies = list(iter(lines.__next__, self.identity))
        if replies and replies[0] != "ERROR":
            return replies[0]
        self.attempt()
        return None

    def _next_error(self, *commands: str) -> str | None:
        status = self.link.query_as(integer, *commands, "*ESR?") & _ERROR_BITS
        return f"{status} (in its event register)" if status else None


class _LibreTraces(Traces):
    """The user's own traces, which are read and never changed."""

    def _provide(self, parameters: Sequence[str]) -> dict[str, str]:
        fit: dict[str, str] = {}
        for index, name in enumerate(self._session.link.query("VNA:TRAC:LIST?").split(",")):
            # A label is the user's text, and goes into a command only if it is a plain word.
            trace = name if re.fullmatch(r"[A-Za-z]\w*", name) else str(index)
            if (parameter := self._live_parameter(trace)) is not None:
                fit.setdefault(parameter, trace)
        if missing := [each for each in parameters if each not in fit]:
            raise self._session.link.fault(
                f"no live trace measures {', '.join(missing)}",
                "add one in LibreVNA-GUI that is not paused, held or de-embedded",
                Refusal,
            )
        return {fit[each]: each for each in parameters}

    def _parameters(self) -> dict[str, str]:
        return {trace: self._live_parameter(trace) or "" for trace in self.shown}

    def _live_parameter(self, trace: str) -> str | None:
        ask = self._session.ask_if_known
        for header, unfit in _UNFIT.items():
            if (ask(f"VNA:TRAC:{header}? {trace}") or "").upper() in unfit:
                return None
        return ask(f"VNA:TRAC:PARAM? {trace}")


class LibrePanel(Panel):
    """The settings of LibreVNA-GUI.

    Only a reset turns correction off, and it deletes the calibration, so that is saved first.
    """

    def __init__(self, session: Session, ports: int) -> None:
        super().__init__(session, _HEADERS, _LibreTraces(session), ports)

    def holding(self) -> list[str]:
        return [*super().holding(), STOP]

    def apply(self, settings: SweepSettings, ports: Sequence[int]) -> list[SweepSettings]:
        if self.keeps_correction:
            if self._calibration() is None:  # it was saved and reset by a run that was killed
                self._load(self.found[CALIBRATION_FILE])
            return super().apply(settings, ports)
        if calibration := self._calibration():
            self._save(calibration)
        actual = super().apply(settings, ports)  # which notes the file's name, in case of a kill
        if calibration:
            self._session.execute_each("VNA:CAL:RESET")
        return actual

    def verify(self) -> None:
        super().verify()
        if bool(calibration := self._calibration()) != self.keeps_correction:
            wanted = "a calibration" if self.keeps_correction else "None"
            raise self._differs("VNA:CAL:ACTIVE", calibration or "None", wanted)

    def restore(self) -> None:
        # One that is active now is either the same, or newer than the file.
        if CALIBRATION_FILE in self.found and (
            self._calibration() or self._load(self.found[CALIBRATION_FILE])
        ):
            del self.found[CALIBRATION_FILE]
        super().restore()

    def _was_corrected(self) -> bool:
        return CALIBRATION_FILE in self.found or self._calibration() is not None

    def _calibration(self) -> str | None:
        reply = self._session.link.query("VNA:CAL:ACTIVE?")
        return None if not reply or reply.upper().startswith("NONE") else reply

    def _save(self, calibration: str) -> None:
        # Always a new name: after a save that failed unnoticed, an old file would pass the proof.
        file = f"labctl-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.cal"
        if (
            self._session.attempt(f"VNA:CAL:SAVE {file}")
            or not self._load(file)
            or self._calibration() != calibration
        ):
            raise self._session.link.fault(
                "its calibration must be off for raw data, but LibreVNA-GUI cannot save it first",
                "disable the calibration there, or start the program in a folder it can write to",
            )
        self.found[CALIBRATION_FILE] = file

    def _load(self, file: str) -> bool:
        return self._session.ask_if_known(f"VNA:CAL:LOAD? {file}") == "TRUE"

    def _read_hold(self) -> dict[str, str]:
        found = super()._read_hold() | self._read(_SINGLE)
        running = self._session.ask_if_known(f"{_RUN}?")
        return found | {_RUN: running or ("FALSE" if found.get(_SINGLE) == "TRUE" else "TRUE")}

    def _resuming(self) -> list[str]:
        running = _RUN if self.found.get(_RUN) == "TRUE" else STOP
        return [f"{_SINGLE} {self.found.get(_SINGLE, 'FALSE')}", running, *super()._resuming()]
