"""The interface that every method of calibration has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from calibration.checks import Check
from calibration.drift import Drift
from calibration.error_model import ErrorModel
from calibration.ports import Complex, Mask, Real
from calibration.standards import Standards


@dataclass(frozen=True)
class Corrected:
    """A corrected sweep in the ports of its file, with both planes on the reference plane.

    Deviations are those of each real and imaginary part, and are shaped like `s` or
    [frequency, 1, 1].
    """

    s: Complex  # [frequency, port, port]
    measured: Mask  # [port, port]; the other entries of `s` mean nothing
    standards_share: Real  # of the noise's variance, which comes from the standards' sweeps
    errors: dict[str, Real]  # what the method leaves besides noise, by source
    # The size of the leakage that was measured and taken off, or None if it was not measured.
    leakage: Real | None = None


class Corrector(ABC):
    """A corrector turns raw sweeps into S. It does not change once it is made."""

    ports: int  # of the sweeps that it corrects
    has_grid = False  # whether cross-polarized entries are corrected
    is_against_plate = False  # whether a sample on metal is measured lying on the plate
    is_tracked_by_plate = False  # whether the plate's own reflection is divided out
    plate_thickness = 0.0  # m, of a plate that was taken to reflect alike from both sides
    checks: Sequence[Check] = ()  # those that need the solution
    drift: Drift | None = None  # None where no reference was repeated

    @abstractmethod
    def correct(self, sweep: Complex) -> Corrected:
        """Correct a sweep that is free of switch terms. Any echoes stay in it, for the gate."""

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        """Return the deviations that any S [frequency, n, n] of this bench has, besides drift."""
        return {}


class Calibration(Corrector):
    """A calibration is a corrector that is solved from standards at normal incidence."""

    port_counts: tuple[int, ...]  # that the method can take
    model: ErrorModel
    facts: dict[str, object]  # for the summary of a result, in types that JSON holds
    horn_match: float  # the typical size of the horns' reflection toward the sample

    @abstractmethod
    def __init__(self, standards: Standards) -> None:
        """Solve the standards, or raise `CalibrationError`."""

    @classmethod
    @abstractmethod
    def inspect(cls, standards: Standards) -> Iterator[Check]:
        """Check the sweeps that exist so far. A fault that leaves nothing to solve is raised."""

    def unresolved_echo(self, is_normal: bool) -> Real | float:
        """Return the size of a trip from horn to horn and back, if no gate can part it from S.

        Where the incidence `is_normal`, so must be the shorter trip between horn and sample.
        """
        return 0.0
