"""The meaning of a file that holds one trace, or that was saved with one horn connected."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Real
from labctl.data.readers.raw_sweep import RawSweep
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.errors import InputError
from labctl.loading.companions import transmission_in_name
from labctl.loading.entries import used_ports
from labctl.loading.sources import Sources

_CLEARLY_MORE = 3  # times the change at any other port; two facing horns change about alike
_OPEN_CABLE, _ABSORBING, _NOTHING_PASSED = 0.9, 0.7, 0.01  # in |S|


@dataclass(frozen=True)
class LoneTraces:
    """Places the one trace of a file for which no key `ports` is stated, and notes how."""

    dataset: Dataset
    sources: Sources
    note: Callable[[str], None]

    def placed(
        self, sweep: RawSweep, owner: MeasurementSpec, matrix: NDArray[Any]
    ) -> NDArray[Any] | None:
        """Return the file's matrix with its trace in another place, or None if it stays."""
        if self.dataset.calibration_of(owner) or sweep.places:
            return None
        stack, name = owner.stack or self.dataset.stack, sweep.path.name
        on_metal = bool(stack and stack.backing) and not owner.is_horn_to_horn
        if sweep.is_unnamed and not on_metal:
            return self._by_name(sweep, matrix)
        # A material model can use a reflection from the back. These two cannot.
        if sweep.ports == 2 and (on_metal or self.dataset.model == "none"):
            if self._only_port_2 and not owner.reference:
                self.note(f"{name} holds only S22, which is read as the reflection from the front.")
                return matrix[:, 1:, 1:]
            if _seems_on_port_2(abs(sweep.s)):
                self.note(
                    f"In {name} port 1 reflects nearly everything, and port 2 does not. If the "
                    "horn was on port 2, state ports: [back, front]"
                )
        return None

    @cached_property
    def _only_port_2(self) -> bool:
        return all(used_ports(self.sources[x.file].s) == [1] for x in self.dataset.measurements)

    def _by_name(self, sweep: RawSweep, matrix: NDArray[Any]) -> NDArray[Any] | None:
        name = sweep.path.name
        if not (entry := transmission_in_name(sweep.path)):
            self.note(
                f"{name} does not say which S-parameter it holds, so it is read as the reflection "
                "from the front. If it is the transmission, name the file like slab_S21.s1p."
            )
            return None
        self.note(
            f"{name} is read as the transmission S{entry[0] + 1}{entry[1] + 1}, by its name. If it "
            "holds the reflection, add the key ports: [front]."
        )
        whole = np.zeros((len(matrix), 2, 2), matrix.dtype)
        whole[:, entry[0], entry[1]] = matrix[:, 0, 0]
        return whole


def horn_port(path: Path, empty: Real, plate: Real) -> int:
    """Return the port at which the plate changes |S| of the empty view, counting from 0.

    Magnitudes are compared, because the phase of an open cable moves whenever it is touched.
    """
    change = np.linalg.norm((plate - empty).diagonal(axis1=1, axis2=2), axis=0)
    *_, second, first = np.sort(change)
    if first > _CLEARLY_MORE * second or np.all(plate == plate[:, :1, :1]):
        return int(np.argmax(change))
    raise InputError(
        f"{path}: the plate changes the reflection at {'several ports' if first else 'no port'}, "
        "so the horn's port cannot be told; name it the front with the key ports, such as "
        "ports: [back, front] for port 2 of two"
    )


def _seems_on_port_2(size: Real) -> bool:
    """Return whether a two-port's |S| shows an open cable on port 1, and a sample on port 2."""
    typical = np.median(size, axis=0)
    is_apart = max(typical[0, 1], typical[1, 0]) < _NOTHING_PASSED
    absorbs = typical[1, 1] > _NOTHING_PASSED and size[:, 1, 1].min() < _ABSORBING
    return bool(is_apart and absorbs and size[:, 0, 0].min() > _OPEN_CABLE)
