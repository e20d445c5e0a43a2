"""A raw sweep is what a data file holds, whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Complex, Index, Real
from labctl.data.limits import MAX_POINTS
from labctl.data.readers.header import Header
from labctl.errors import InputError

_PLAUSIBLE_HZ = (1e3, 1e14)  # for the top of a sweep
_LARGEST_S = 1e6  # an uncorrected ratio may be large, but not this large
_SAME_SWEEP = 0.02  # of |S|, between two values at one frequency


@dataclass(frozen=True)
class RawSweep:
    """A raw sweep holds `s[frequency, port, port]` as its file has it, on rising frequencies.

    It is the first of a sweep's three forms, before the corrected and the fitted one. An
    S-parameter that is zero throughout was not measured.
    """

    path: Path
    frequency_hz: Real
    s: Complex
    noise: Real | None = None  # of each real and imaginary part, laid out like `s`
    header: Header = field(default_factory=Header)
    variation: Mapping[str, float] = field(default_factory=dict)  # theta and phi in degrees
    places: tuple[int, ...] | None = None  # of its ports among a pose's four, if the file says
    notes: tuple[str, ...] = ()
    # The refusal for any use that needs the phase, where the file has none and `s` is real.
    phase_fault: str = ""
    polarization: str | None = None  # of all its ports, if the file says
    is_unnamed: bool = False  # a one-port that does not say which S-parameter it holds
    numbers: tuple[int, ...] = ()  # of its ports in the file, from 1, if others were dropped

    def __post_init__(self) -> None:
        path, low, high = self.path, self.frequency_hz[0], self.frequency_hz[-1]
        if low < 0 or high < 1e-3:
            raise InputError(
                f"{path}: its first column runs from {low:g} to {high:g}, as in a time-domain "
                "trace; switch the transform off and export S against frequency"
            )
        if not _PLAUSIBLE_HZ[0] <= high < _PLAUSIBLE_HZ[1]:
            raise InputError(
                f"{path}: its frequencies run from {low:g} to {high:g} Hz; give the right unit "
                "in its header, or in its option line, like '# Hz S RI R 50'"
            )
        if not np.all(abs(self.s) < _LARGEST_S):
            raise InputError(
                f"{path}: holds values far too large for S; check the format that its header or "
                "option line states"
            )

    @property
    def ports(self) -> int:
        return int(self.s.shape[-1])

    @property
    def has_phase(self) -> bool:
        """Whether a sample's sweep has a phase. Some programs fill a missing one with zeros."""
        if self.phase_fault:
            return False
        varying = self.s[:, np.any(self.s != self.s[0], axis=0)]
        return bool(not varying.size or varying.imag.any() or np.any(varying.real < 0))

    def require_variety(self) -> None:
        """Refuse what cannot be a sample's S, though it could be a standard's or a switch term."""
        if self.ports > 1 and self.s.any() and np.all(self.s == self.s[:, :1, :1]):
            raise InputError(
                f"{self.path}: one parameter is repeated in every column, as when a single trace "
                "is saved as a two-port; measure all four, or keep only the one"
            )


def no_phase(where: object) -> str:
    return (
        f"{where}: holds magnitudes with no phase, and a permittivity or a calibration needs the "
        "phase; export real and imaginary parts, or magnitude and phase. For the shielding and "
        "the reflection loss alone, use --model none"
    )


def in_time(where: object) -> InputError:
    return InputError(
        f"{where}: this is a time-domain trace, a pulse in time, and labctl reads only S against "
        "frequency. On an analyser, switch the transform off and export again. For a terahertz "
        "spectrometer, see 'Pulses in time' in the manual (docs/files.md), whose few lines turn "
        "the ratio of the sample's and the reference's spectra into a network"
    )


def too_many_points(where: object) -> InputError:
    return InputError(f"{where}: more than the limit of {MAX_POINTS:,} points; export fewer")


def among_ports(matrix: NDArray[Any], places: tuple[int, ...], size: int = 4) -> NDArray[Any]:
    """Move each of a file's ports to its place, with zeros for the ports that it lacks."""
    ordered = np.zeros((len(matrix), size, size), matrix.dtype)
    ordered[:, np.array(places)[:, None], places] = matrix
    return ordered


def rising_rows(where: object, frequency_hz: Real, values: Complex) -> Index:
    """Return the rows in order of frequency, with the first of any that repeat."""
    order = np.argsort(frequency_hz, kind="stable")
    is_first = np.append(True, np.diff(frequency_hz[order]) > 0)
    if is_first.sum() > MAX_POINTS:
        raise too_many_points(where)
    if np.mean(is_first) <= 0.55:
        gaps = abs(np.diff(values[order], axis=0)).reshape(len(order) - 1, -1).max(axis=1)
        if np.median(gaps[~is_first[1:]]) > _SAME_SWEEP:
            raise InputError(
                f"{where}: holds several different sweeps over the same frequencies; export one "
                "to a file, or add a column that tells them apart"
            )
    return np.asarray(order[is_first])
