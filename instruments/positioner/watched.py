"""Supervision of a plug-in whose `move` and `home` do their own waiting."""

import io
import math
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pyvisa.resources import Resource

from instruments.errors import InstrumentError
from instruments.link import Connection, Link
from instruments.positioner.protocol import AxisName, Positioner, abilities_of
from instruments.positioner.supervision import (
    ANYWHERE,
    HOMING_S,
    HomingWatch,
    Motion,
    MoveWatch,
    Span,
    Watch,
    longest_move_s,
)

_POLL_S = 0.05
_PORTS = (Resource, socket.socket, io.RawIOBase)  # the last includes pySerial's
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_DEEPEST_PORT = 3  # as in a driver that holds an instrument that holds an adapter
_LIVE_ADVANCES = 2  # a driver that only remembers its target shows one, as the move ends


class Watched:
    """A plug-in's motions on one axis, with a second thread that reads the position meanwhile.

    The readings that the plug-in takes for itself through `position` are judged too.
    """

    def __init__(self, driver: Positioner, connection: Connection, *, is_linear: bool) -> None:
        self.confines = ANYWHERE
        self._driver, self._connection, self._is_linear = driver, connection, is_linear
        self._can_share = not _has_unguarded_port(driver, _DEEPEST_PORT)
        self._is_live = False  # whether its reading has been seen to follow a motion

    def cautions(self) -> list[str]:
        if self._can_share:
            return []
        return [
            f"{self._connection.resource}: the driver guards its port with no lock, so labctl "
            "cannot read the position during a move, and may not see a runaway. Have the driver "
            "talk through a Link, or hold a lock for each exchange."
        ]

    def move(self, axis: AxisName, target: float, tolerance: float) -> float:
        start = self._driver.position(axis)
        allowed_s = longest_move_s(abs(target - start)) + self._connection.timeout_s
        doing = f"moving axis {axis} to {target:g}{' mm' if self._is_linear else '°'}"
        watch = MoveWatch(self._motion(doing, allowed_s), start, target, tolerance)
        with self._watching(axis, watch, (target - tolerance, target + tolerance)) as judge:
            return judge(self._driver.move(axis, target, tolerance))

    def home(self, axis: AxisName) -> None:
        end = abilities_of(self._driver).home_position(axis)
        with self._watching(axis, HomingWatch(self._motion(f"homing axis {axis}", HOMING_S), end)):
            self._driver.home(axis)

    def _motion(self, doing: str, allowed_s: float) -> Motion:
        return Motion(
            self._connection, doing, self._is_linear, self.confines, allowed_s, time.monotonic
        )

    @contextmanager
    def _watching(
        self, axis: AxisName, watch: Watch, arrival: Span = (math.inf, math.inf)
    ) -> Iterator[Callable[[float], float]]:
        """Watch for as long as the block lasts, and yield the judge of a reading.

        Within `arrival`, a driver may wait for as long as it likes for the stage to settle.
        """
        read, ended, judging = self._driver.position, threading.Event(), threading.Lock()
        faults: list[InstrumentError] = []

        def judge(position: float, read_after: float | None = None) -> float:
            with judging:
                try:
                    watch.require_on_course(position)
                    if read_after is not None and not arrival[0] <= position <= arrival[1]:
                        self._require_advancing(watch, position, read_after)
                except InstrumentError as fault:
                    faults.append(fault)
                    raise
            return position

        def position(*arguments: Any, **keywords: Any) -> float:
            now, reading = time.monotonic(), read(*arguments, **keywords)
            return judge(reading, now) if (*arguments, *keywords.values()) == (axis,) else reading

        def follow() -> None:
            while not faults and not ended.wait(_POLL_S):
                # A driver may refuse a reading in motion. It reports its own faults as it ends.
                with suppress(Exception):
                    if self._can_share:
                        position(axis)
                try:
                    watch.require_in_time(time.monotonic())
                except InstrumentError as fault:
                    faults.append(fault)
            if not ended.is_set():
                self._stop()

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            with _replaced(self._driver, "position", position):
                yield judge
        except InstrumentError:
            if not faults:  # otherwise it only tells of our own stop
                raise
        finally:
            ended.set()
            follower.join(self._connection.timeout_s)
            has_stopped = not faults or self._stop()
        if faults:
            raise faults[0] if has_stopped else type(faults[0])(f"{faults[0]}; the stop failed")

    def _require_advancing(self, watch: Watch, position: float, read_after: float) -> None:
        """Judge a stall, but only of a driver whose reading is known to follow the stage."""
        self._is_live = self._is_live or watch.advances >= _LIVE_ADVANCES
        try:
            watch.require_advancing(position, read_after)
        except InstrumentError:
            if self._is_live:
                raise

    def _stop(self) -> bool:
        try:
            self._driver.stop()
        except InstrumentError:
            return False
        return True


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Give an object another member for a while, unless it has only slots."""
    members = getattr(owner, "__dict__", {})
    before = {name: members[name]} if name in members else {}
    members[name] = value
    try:
        yield
    finally:
        del members[name]
        members.update(before)


def _has_unguarded_port(owner: object, depth: int) -> bool:
    """Say whether an object holds a port and no lock, so that two threads could swap replies."""
    if isinstance(owner, _PORTS):
        return True
    parts = list(getattr(owner, "__dict__", {}).values())
    if isinstance(owner, Link) or any(isinstance(each, _LOCKS) for each in parts):
        return False
    return depth > 0 and any(_has_unguarded_port(each, depth - 1) for each in parts)
