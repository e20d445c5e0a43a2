"""A GRBL 1.1 board, with its serial protocol carried over TCP."""

import math
import re
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence

from instruments.sim.axis import SimulatedAxis
from instruments.sim.behaviour import WIRE_FAULTS, Execution
from instruments.sim.drive import POLL_S, RUNAWAYS, addressed, fault_at_move
from instruments.sim.faults import SimulatedFault
from instruments.sim.grbl_gcode import AXES, MM_PER_INCH, NUMBER, Modes, Refusal, Status, parse
from instruments.sim.grbl_machine import Alarm, Machine, State
from instruments.sim.grbl_settings import HOMING, REPORT_INCHES, STATUS_MASK
from instruments.sim.motion_controller import SimulatedController
from instruments.sim.server import checked_time_scale

_NAMES = {name: axis for number, axis in enumerate(AXES, 1) for name in (axis, str(number))}
_FAULTS = (
    SimulatedFault.UNHOMED_AXIS,
    SimulatedFault.ERROR_ENTRY,
    SimulatedFault.LIMIT_SWITCH,
    *RUNAWAYS,
)
_STATUS, _HOLD, _RESUME, _RESET, _CANCEL_JOG = _REAL_TIME = b"?!~\x18\x85"
_IGNORED = re.compile(r"\([^)]*\)?|;.*|[\x00-\x20/\x80-\xff]")
_SETTING = re.compile(rf"\$([0-9]+)=({NUMBER})")
_LONGEST_LINE = 79
_REPORTS_PER_OFFSET = 10

_Lines = Generator[float, None, list[str]]


class _Abandoned(Exception):
    """A reset, or an alarm that calls for one, has left a line without its answer."""


class SimulatedGrbl(SimulatedController):
    """A board driving `axes`, keyed "X" to "Z" or 1 to 3, on which one unit is one degree.

    `settings` replace some of its numbered settings. Without `origin_at_switch`, the build option
    Z, the count after homing follows from `$23`, `$27` and `$130`.

    It starts homed, with home at 0. A new client gets the banner, unless `greets` is false, but
    does not reset it. Position is counted steps: a stalled axis seems to arrive, and so a stall
    is not among the faults that it can commit. As on a real board, lines wait during a feed hold,
    and after `ALARM:1` or `ALARM:2` they go unanswered until a reset.
    """

    terminator = b"\n"
    immediate = _REAL_TIME
    flushing = bytes([_RESET])
    supported_faults = WIRE_FAULTS.union(_FAULTS, [SimulatedFault.POWER_CUT])

    def __init__(
        self,
        axes: Mapping[int | str, SimulatedAxis],
        *,
        time_scale: float = 1.0,
        greets: bool = True,
        settings: Mapping[int, float] | None = None,
        origin_at_switch: bool = True,
    ) -> None:
        super().__init__(axes.values())
        named = addressed(axes, _NAMES, "GRBL names its axes X to Z, or 1 to 3")
        self._time_scale = checked_time_scale(time_scale)
        self._machine = Machine(named, time_scale, origin_at_switch)
        for number, value in (settings or {}).items():
            self._machine.settings.store(number, value)
        self._greets = greets
        self._modes = Modes()
        self._resets = self._reports = 0

    def greeting(self) -> bytes:
        return _encode(self._banner()) if self._greets else b""

    def announcements(self) -> bytes:
        news, self._machine.news = self._machine.news, []
        return _encode(news)

    def advance(self) -> float:
        self._restart_if_cut()
        self._machine.catch_up()
        return self._machine.next_event_s

    def on_immediate(self, byte: int) -> bytes:
        if not self._hears():
            return b""
        machine = self._machine
        machine.catch_up()
        lines = []
        if byte == _RESET:
            machine.reset()
            lines = self._start_afresh()
        elif byte != _STATUS:
            {_HOLD: machine.hold, _RESUME: machine.resume, _CANCEL_JOG: machine.cancel_jog}[byte]()
        elif machine.state is not State.HOME:
            lines = [self._status()]
        return self.announcements() + _encode(lines)

    def _respond(self, message: str, backlog: Sequence[str]) -> Execution:
        reply = b""
        for line in message.split("\r"):  # so CR LF earns two answers
            try:
                yield from self._wait(lambda: self._machine.state in (State.HOLD, State.HOME))
                lines = [*(yield from self._run(_IGNORED.sub("", line).upper())), "ok"]
            except Refusal as refusal:
                lines = [f"error:{refusal.status:d}"]
            except _Abandoned:
                break
            reply += self.announcements() + _encode(lines)
        return reply

    def _run(self, line: str) -> _Lines:
        state = self._machine.state
        if len(line) > _LONGEST_LINE:
            raise Refusal(Status.LINE_OVERFLOW)
        if line.startswith("$J="):
            _require(state in (State.IDLE, State.JOG))
            yield from self._run_gcode(line.removeprefix("$J="), jog=True)
        elif line.startswith("$"):
            return (yield from self._run_system(line))
        elif line:
            _require(state not in (State.ALARM, State.JOG), Status.LOCKED_OUT)
            yield from self._run_gcode(line, jog=False)
        return []

    def _run_system(self, line: str) -> _Lines:
        machine = self._machine
        match line:
            case "$":
                return ["[HLP:$$ $G $I $x=val $J=line $X $H ~ ! ? ctrl-x]"]
            case "$$":
                _require(machine.state is not State.RUN)
                return machine.settings.listing()
            case "$G":
                return [f"[GC:{self._modes}]"]
            case "$X" if machine.state is State.ALARM:
                machine.state = State.IDLE
                return ["[MSG:Caution: Unlocked]"]
            case "$X":
                return []
        _require(machine.state in (State.IDLE, State.ALARM))
        if line == "$I":
            options = "VZ" if machine.settings.origin_at_switch else "V"
            return ["[VER:1.1h.20190830:SIMULATED]", f"[OPT:{options},15,128]"]
        if line == "$H":
            _require(bool(machine.settings[HOMING]), Status.SETTING_DISABLED)
            machine.home()
            yield from self._wait(lambda: machine.state is State.HOME)
        elif setting := _SETTING.fullmatch(line):
            machine.settings.store(int(setting[1]), float(setting[2]))
        else:
            raise Refusal(Status.INVALID_STATEMENT)
        return []

    def _run_gcode(self, line: str, *, jog: bool) -> Generator[float, None, None]:
        machine = self._machine
        yield from self._wait(lambda: machine.is_full)
        block = parse(line, self._modes, machine.destination, jog=jog)
        if block.dwell_s is not None:
            yield from self._wait(lambda: machine.state in (State.RUN, State.HOLD))
            end_s = time.perf_counter() + block.dwell_s * self._time_scale
            yield from self._wait(lambda: time.perf_counter() < end_s, end_s)
        if block.target is not None:
            feed = block.modes.feed if block.modes.motion == "G1" else math.inf
            self._move(block.target, feed, jog=jog)
        if not jog:
            if block.modes.offset != self._modes.offset:
                self._reports = 0
            self._modes = block.modes

    def _move(self, target: Mapping[str, float], feed: float, *, jog: bool) -> None:
        machine = self._machine
        if not machine.settings.allow(target):
            _require(not jog, Status.TRAVEL_EXCEEDED)
            machine.alarm(Alarm.SOFT_LIMIT)
            raise _Abandoned
        fault = fault_at_move(self.faults, _FAULTS)
        if fault is SimulatedFault.UNHOMED_AXIS:
            self._restart()
            raise Refusal(Status.NOT_IDLE if jog else Status.LOCKED_OUT)
        _require(fault is not SimulatedFault.ERROR_ENTRY, Status.BAD_NUMBER_FORMAT)
        machine.queue(State.JOG if jog else State.RUN, target, feed, fault)

    def _wait(
        self, is_held: Callable[[], bool], end_s: float = math.inf
    ) -> Generator[float, None, None]:
        resets = self._resets
        while True:
            next_event_s = self.advance()
            if self._machine.needs_reset or self._resets != resets:
                raise _Abandoned
            if not is_held():
                return
            yield max(min(next_event_s, end_s - time.perf_counter(), POLL_S), 0.0)

    def _restart(self) -> None:
        self._machine.lose_power()
        self._machine.news += self._start_afresh()

    def _start_afresh(self) -> list[str]:
        self._modes = Modes()
        self._resets += 1
        self._reports = 0
        return self._banner()

    def _banner(self) -> list[str]:
        locked = ["[MSG:'$H'|'$X' to unlock]"] if self._machine.state is State.ALARM else []
        return ["", "Grbl 1.1h ['$' for help]", *locked]

    def _status(self) -> str:
        machine, offset = self._machine, self._modes.offset
        if int(machine.settings[STATUS_MASK]) & 1:
            place = f"MPos:{self._coordinates(machine.position.values())}"
        else:
            work = (mm - offset[name] for name, mm in machine.position.items())
            place = f"WPos:{self._coordinates(work)}"
        occasional = {0: f"|WCO:{self._coordinates(offset.values())}", 1: "|Ov:100,100,100"}
        extra = occasional.get(self._reports % _REPORTS_PER_OFFSET, "")
        self._reports += 1
        return f"<{machine.reported_state}|{place}|FS:{machine.feed:.0f},0{extra}>"

    def _coordinates(self, millimetres: Iterable[float]) -> str:
        if self._machine.settings[REPORT_INCHES]:
            return ",".join(f"{mm / MM_PER_INCH:z.4f}" for mm in millimetres)
        return ",".join(f"{mm:z.3f}" for mm in millimetres)


def _require(condition: bool, status: Status = Status.NOT_IDLE) -> None:
    if not condition:
        raise Refusal(status)


def _encode(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()
