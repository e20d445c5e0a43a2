"""The sweeps from which a calibration is solved, and what its solvers share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.drift import Repeat
from calibration.error_model import CalibrationError, ErrorModel
from calibration.lines import Lines, line_index
from calibration.ports import Complex, Real, diagonal, polarizations, transmission_blocks
from calibration.thresholds import MAX_BLOCKED_TRANSMISSION


@dataclass(frozen=True)
class EmptyFixture:
    """What is known of the fixture with no sample in it."""

    is_free_space: bool = True
    index: float = 1.0  # its propagation constant over `kz`
    cutoff_hz: float = 0.0


@dataclass(frozen=True)
class Grid:
    """A wire grid's four-port sweeps at normal incidence."""

    aligned: Complex  # at φ = 0
    rolled: Complex
    roll: float  # φ of `rolled`, in degrees; 45 is best


@dataclass(frozen=True)
class Standards:
    """The standards' sweeps at normal incidence, as far as they have been measured.

    Each is [frequency, port, port], and is free of switch terms.
    """

    frequency_hz: Real
    kz: Real  # of the fixture filled with air, in rad/m
    thru: Complex  # the empty holder, or the empty view of a single horn
    reflect: Complex | None  # the plate
    plate_thickness: float  # m; its front face lies on the reference plane
    lines: Lines = ()
    match: Complex | None = None  # each horn with nothing coming back to it
    grid: Grid | None = None
    repeats: Sequence[Repeat] = ()
    fixture: EmptyFixture = EmptyFixture()
    has_switch_terms: bool = False  # whether measured ones were removed
    switch_error: float = 0.0  # in S, that is left where they were estimated or are missing
    plate_defocus: Complex | float = 1.0  # what a focused beam makes of the back face's reflection
    stated_drift: float = 0.0  # radians, as a standard deviation
    stated_flex: float = 0.0  # likewise
    lines_to_come: int = 0
    line_index: float = 1.0  # the value of `measured_line_index` by which TRL picks its roots

    @property
    def stated_change(self) -> float:
        """The deviation, in radians, by which the user expects repeats to differ."""
        return float(np.hypot(self.stated_drift, self.stated_flex))

    @property
    def lengths(self) -> list[float]:
        """The lengths that the lines add to the thru, in metres."""
        return [length for _, length in self.lines]

    @cached_property
    def measured_line_index(self) -> float:
        """Roughly the lines' propagation constant over `kz`, from their raw sweeps."""
        is_known = self.fixture.is_free_space and len(self.lines) + self.lines_to_come == 1
        return line_index(self.kz, self.thru, self.lines, self.fixture.index, is_known)

    @property
    def plate(self) -> Complex:
        """The plate's sweep, without which nothing can be solved."""
        if self.reflect is None:
            raise CalibrationError("the plate has not been measured yet")
        return self.reflect

    @property
    def plate_at_its_centre(self) -> Complex:
        """The plate's reflection at its centre, where it is the same from both sides."""
        return np.asarray(-np.exp(1j * self.kz * self.plate_thickness))

    def mapped(self, change: Callable[[Complex], Complex]) -> "Standards":
        """Apply `change` to each sweep that a solver reads."""
        grid = self.grid
        return replace(
            self,
            thru=change(self.thru),
            reflect=change(self.plate),
            lines=[(change(sweep), length) for sweep, length in self.lines],
            match=None if self.match is None else change(self.match),
            grid=grid and Grid(change(grid.aligned), change(grid.rolled), grid.roll),
        )


def require_blocking(name: str, sweep: Complex, thru: Complex) -> float:
    """Return what the standard passes as a share of the thru, and refuse it if that is much."""
    blocked, clear = (np.linalg.norm(transmission_blocks(each)) for each in (sweep, thru))
    passed = float(blocked / clear)
    if not passed < MAX_BLOCKED_TRANSMISSION:
        raise CalibrationError(
            f"the {name} transmits almost as well as the thru; was it in the holder for its sweep?"
        )
    return passed


def solved_by_polarization(
    standards: Standards, solve: Callable[[Standards], Complex]
) -> ErrorModel:
    """Solve each polarization as a two-port, and put both planes on the plate's front face.

    `solve` gives the four terms of `ErrorModel` in their order, each [frequency, port], with the
    planes at the plate's centre.
    """
    ports = standards.thru.shape[-1]
    terms = np.zeros((4, len(standards.kz), ports), complex)
    for pair in polarizations(standards.thru):
        with np.errstate(all="ignore"):
            terms[:, :, pair] = solve(_of_ports(standards, pair))
    if not np.all(np.isfinite(terms)) or np.median(abs(terms[3])) >= 1:
        others = "line files are not mixed up, and the line's length"
        raise CalibrationError(
            "the horns seem to reflect more than they receive; check that the thru, plate and "
            + (others if standards.lines else "other files are not mixed up")
        )
    half = standards.plate_thickness / 2
    return ErrorModel(*diagonal(terms)).with_planes_moved(standards.kz, half, -half)


def terms_from(coefficients: Mapping[str, Complex]) -> Complex:
    """Convert scikit-rf's eight-term coefficients to what `solved_by_polarization` takes."""
    k = coefficients["k"]
    sides = [
        (
            coefficients[f"{way} directivity"],
            coefficients[f"{way} reflection tracking"] * scale,
            1 / scale,
            coefficients[f"{way} source match"],
        )
        for way, scale in (("forward", np.ones_like(k)), ("reverse", k))
    ]
    return np.stack(sides, axis=-1)


def _of_ports(standards: Standards, ports: slice) -> Standards:
    return standards.mapped(lambda sweep: sweep[:, ports, ports])
