"""The driver of the maturo NCD.

It is written from single pages of the manual, a client and a third party's simulator. The LAN port
200, the gap between commands and everything about the FCU are unconfirmed. So are `*IDN?` and `RP`,
which may be refused but must be answered.
"""

import math
import re
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from instruments.link import Connection, Framing, Guard
from instruments.options import Options
from instruments.positioner.registers import ERROR_REPLY, FINE_STEP, RegisterController, selecting
from instruments.replies import finite_number

_Reply = TypeVar("_Reply")

_COMMAND_GAP_S = 0.1
_STRAGGLER_S = 0.5


class Maturo(RegisterController):
    """The driver of an NCD.

    It answers only for registers, and may lose a command that follows another too closely.
    """

    _FRAMING = Framing(other_ending="\0")
    _OPTIONS = ("command_gap",)

    def __init__(self, connection: Connection) -> None:
        self._sent_at = -math.inf
        self._readout: dict[int, tuple[str, float]] = {}  # the position's register and its step
        super().__init__(connection)

    def _read_options(self, options: Options) -> None:
        self._gap_s = options.seconds("command_gap", _COMMAND_GAP_S)

    def _identify(self) -> str:
        identity = self._probe("*IDN?")
        self._sent_at = time.monotonic()
        if ERROR_REPLY.fullmatch(identity):
            return "maturo controller"  # it lacks *IDN?, but has refused it in its own language
        if not re.search("MATURO|NCD|FCU", identity.upper()):
            raise self._wrong_instrument(identity, "a maturo controller")
        return identity

    def _enable(self, axis: int) -> str:
        self._position(axis)
        return super()._enable(axis)

    def _step(self, axis: int | None) -> float:
        return (self._readout[axis][1] if axis in self._readout else FINE_STEP) * self._scale(axis)

    def _position(self, axis: int) -> float:
        if axis not in self._readout:
            self._readout[axis] = self._find_readout(axis)
        return self._read(axis, self._readout[axis][0], finite_number) * self._scale(axis)

    def _find_readout(self, axis: int) -> tuple[str, float]:
        """Return the register that gives the position best, and its step.

        CP may hold whole degrees only, and RP, which has decimals, may not exist.
        """
        with self._selecting:
            coarse = self._read(axis, "CP", str)
            self._pace()
            if not ERROR_REPLY.fullmatch(self._probe("RP", finite_number)):
                return "RP", FINE_STEP
            return "CP", FINE_STEP if "." in coarse else 1.0

    def _set(self, axis: int, command: str, guard: Guard | None = None) -> None:
        self._pace()
        self._link.send(command, guard=guard)

    def _ask(
        self, axis: int, message: str, parse: Callable[[str], _Reply], guard: Guard | None = None
    ) -> _Reply:
        self._pace()
        return super()._ask(axis, message, parse, guard)

    def _recover(self) -> None:
        # The error may belong to the command before, with this register's value still to come.
        self._link.listen(_STRAGGLER_S, lambda line: not self._is_harmless_error(line))

    def _write_stop(self, axes: Sequence[int]) -> None:
        # A device in motion is the selected one, so its stop goes first.
        each = [message for axis in axes for message in (selecting(axis), "ST")]
        self._link.send_stop("ST", *each)
        self._sent_at = time.monotonic()

    def _abandon(self, axis: int) -> None:
        self._send_stop([axis])
        if self._gap_s:
            # That could not wait for the gap, so it may have been lost.
            for message in ("ST", selecting(axis), "ST"):
                self._pace()
                with self._stopping:
                    self._stops_sent += 1
                    self._link.send_stop(message)
                    self._sent_at = time.monotonic()

    def _pace(self) -> None:
        # The tenth added allows for commands that bunch up on the way.
        while (left_s := self._sent_at + 1.1 * self._gap_s - time.monotonic()) > 0:
            time.sleep(left_s)
        self._sent_at = time.monotonic()
