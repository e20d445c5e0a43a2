"""What the bench asks of any vector network analyser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SweepSettings:
    """The settings of a linear frequency sweep.

    `power_dbm` is the source power at each port. None asks to leave it as it is, and is also what
    is read back from an analyser that gives its power as a word.
    """

    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float
    power_dbm: float | None
    averages: int = 1


@dataclass(frozen=True)
class Sweep:
    """The complex receiver ratios of one sweep.

    `frequency_hz` has the shape (points,). `values` has the shape (points, ports, ports) for
    S-parameters, and (points, ports) for switch terms.
    """

    frequency_hz: NDArray[np.float64]
    values: NDArray[np.complex128]


class Analyser(Protocol):
    """A connected analyser.

    A fault raises `InstrumentError`, or its subclass `PassingFault` if a fresh connection may
    cure it.

    Three more members are optional. A config that needs one of the first two is refused without it.

    - `can_leave_power = True` says that `configure` accepts a `power_dbm` of None.
    - `configure_corrected(settings, ports)` does as `configure` does, but keeps the analyser's own
      calibration on. If the config states no power, a driver that can leave it gets None.
    - `warnings` holds sentences for the operator, which are shown after configuring.
    """

    @property
    def identity(self) -> str:
        """The reply to `*IDN?`."""

    @property
    def port_count(self) -> int:
        """How many test ports it has."""

    def configure(self, settings: SweepSettings, ports: Sequence[int]) -> SweepSettings:
        """Prepare uncorrected sweeps among `ports`, and return the settings as read back.

        A setting that the analyser rounded is returned as rounded; one that it clamped is a fault.
        """

    def sweep(self) -> Sweep:
        """Take a fresh sweep. `values[f, i, j]` is b/a from `ports[j]` into `ports[i]`."""

    def switch_terms(self, driven_from: Sequence[int]) -> Sweep | None:
        """Measure the switch terms, with a thru in place.

        `values[f, i]` is a/b at `ports[i]` while `driven_from[i]` drives.

        It is None if the analyser cannot measure them, or if its sweeps are no longer the raw
        ratios to which they apply.
        """

    def interrupt(self) -> None:
        """Make the sweep under way, and any later one, raise `InstrumentError`, from any thread.

        Only `close` is of use afterwards.
        """

    def close(self) -> None:
        """End any sweep, leave the analyser as found as far as it answers, and disconnect."""
