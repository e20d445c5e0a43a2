"""The starts of a whole tensor, which are those of the simpler models that it contains."""

from collections.abc import Callable, Iterator, Sequence

from labctl.arrays import Complex, Index
from labctl.extraction.branch.modes import Mode, modes_for
from labctl.extraction.branch.starts import Starts
from labctl.extraction.models import Model


def widened_starts(
    model: Model,
    modes: Sequence[Mode],
    starts_of: Callable[[Model, Sequence[Mode]], Iterator[Starts]],
) -> Iterator[Starts]:
    """Yield each simpler model's starts. Every branch of them is then fitted as the whole."""
    for simpler in model.simpler:
        if own := modes_for(simpler, modes):
            yield from (_widened(model, simpler, each) for each in starts_of(simpler, own))


def _widened(model: Model, simpler: Model, plain: Starts) -> Starts:
    def values(turns: Index, points: Index) -> Complex:
        return model.values_of(simpler.medium(plain.values(turns, points)))

    further = plain.further
    return Starts(
        plain.reference,
        values,
        None if further is None else lambda turns: _widened(model, simpler, further(turns)),
        plain.likely_turns,
        implied_turns=plain.implied_turns,
    )
