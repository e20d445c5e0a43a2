"""Faults that a simulator can be told to commit."""

import threading
from enum import StrEnum


class SimulatedFault(StrEnum):
    """A fault that a simulator can commit, after letting some occasions for it pass."""

    # At a reply:
    DROPPED_CONNECTION = "dropped_connection"
    LATE_REPLY = "late_reply"
    TRUNCATED_REPLY = "truncated_reply"
    # At a sweep or, for an error, also at a move:
    STALE_COMPLETION = "stale_completion"
    ERROR_ENTRY = "error_entry"
    # At a command that sets the sweep:
    CLAMPED_SETTING = "clamped_setting"
    # At a move:
    STALLED_AXIS = "stalled_axis"
    UNHOMED_AXIS = "unhomed_axis"
    LIMIT_SWITCH = "limit_switch"
    RUNAWAY = "runaway"  # the wrong way, and without end
    OVERRUN = "overrun"  # the right way, and on past the target
    # At any message to a motion controller:
    POWER_CUT = "power_cut"


class FaultPlan:
    """The faults still to come. It may be used from any thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: dict[SimulatedFault, int] = {}
        self.struck: list[SimulatedFault] = []

    def add(self, fault: SimulatedFault, after: int = 0) -> None:
        with self._lock:
            self._waiting[fault] = after

    def strikes(self, fault: SimulatedFault) -> bool:
        """Count one opportunity for `fault`, and say whether this is the one."""
        with self._lock:
            if fault not in self._waiting:
                return False
            self._waiting[fault] -= 1
            if self._waiting[fault] >= 0:
                return False
            del self._waiting[fault]
            self.struck.append(fault)
            return True
