"""Closed-form starts for the fitter: one for each whole number of turns in a reference mode."""

from collections.abc import Callable
from dataclasses import dataclass

from labctl.arrays import Complex, Index
from labctl.extraction.branch.modes import Mode
from labctl.measurement.observations import Observation


@dataclass(frozen=True)
class Starts:
    """The starting values of a fit, for each whole number of turns of a reference mode.

    `values(turns, points)` is [trial, parameter], with a trial for each pair of its arguments. A
    fixed number of turns follows one branch for as long as `reference.phase` is unbroken.
    """

    reference: Mode
    values: Callable[[Index, Index], Complex]
    # Given this reference's turns at every point, the starts for another reference's choice.
    further: Callable[[Index], "Starts"] | None = None
    likely_turns: Index | None = None  # where earlier choices have narrowed them down
    # The reference's n² + sin²θ from values and their points, where it is not the slab's mean.
    index_squared: Callable[[Complex, Index], Complex] | None = None
    evidence: tuple[Observation, ...] | None = None  # all that bears on this choice, if not all
    implied_turns: Index | None = None  # at every point, as the earlier choice took them to be
    is_rough: bool = False  # not exact even for exact data, so it may miss the solution
