"""Other descriptions of a measurement than the stated one, ranked by the same score as models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from labctl.errors import InputError
from labctl.extraction.fit.determinacy import is_determined, poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS, Model
from labctl.extraction.selection.explanation import Explanation
from labctl.extraction.selection.least_score import LeastScore, least_dielectric_level, least_score
from labctl.extraction.selection.search import explained, placed
from labctl.extraction.thresholds import COMPLETE, MAX_LENGTH_ERROR, MAX_WIDTH_ERROR, PRICE
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import AXES, FOCUS, HOLDER, THICKNESS, WIDTH, Kind

_POINTS = 32
# The slips that are corrected unasked: each one's standard deviation by name, its largest size, and
# its price. A guide is machined more exactly than its length is known.
_SLIPS = {HOLDER: ("holder", MAX_LENGTH_ERROR, PRICE), WIDTH: ("width", MAX_WIDTH_ERROR, 2 * PRICE)}
DIELECTRIC = MODELS["dielectric"]


@dataclass(frozen=True)
class Description:
    """The data as they are under another description, what it costs, and who may speak for it."""

    load: Callable[[], Measurement]
    price: float
    models: tuple[Model, ...]
    within: float  # the rms in S to which it must fit at most points


@dataclass(frozen=True)
class Ranking:
    """The stated description of the data, for which `model` was fitted, and its rivals."""

    fitted: Measurement  # as that fit left it
    model: Model
    is_named: bool  # the model; only then may its values stand for several layers

    @cached_property
    def models(self) -> tuple[Model, ...]:
        """The simplest model and the fitted one, as far as the poses determine them."""
        both = [self.model] if self.model.is_sheet else dict.fromkeys([DIELECTRIC, self.model])
        return tuple(each for each in both if is_determined(each, poses_of(self.fitted.data)))

    @cached_property
    def score(self) -> float:
        """The best score under the stated description."""
        least, bench = np.inf, self._held(self.fitted)
        for model in reversed(self.models):
            if _Screen(model, bench).bound < least and (found := self._explained(model, bench)):
                evidence = found.evidence
                as_stack = evidence.as_stack.score + evidence.stack_price - evidence.score
                least = min(least, found.score + min(as_stack, 0) * self.is_named)
        return least

    def better(
        self, description: Description, to_beat: float, is_needed: bool = False
    ) -> Explanation | None:
        """Return its best explanation, if that beats this score and the stated description.

        If another description `is_needed`, the stated one is out.
        """
        try:
            bench = self._held(description.load())
        except InputError:
            return None
        best = None
        for model in description.models:
            screen = _Screen(model, bench)
            if not screen.may_fit(description.within):
                continue
            to_beat = to_beat if is_needed else min(to_beat, self.score)
            if description.price + screen.bound > to_beat:
                continue
            found = self._explained(model, bench)
            is_near = found and found.evidence.is_within(description.within)
            if found and is_near and found.score + description.price < to_beat:
                best, to_beat = found, found.score + description.price
        return best

    def slipped(self, kinds: Sequence[Kind]) -> Explanation | None:
        """Return a dielectric for which some of those unknowns are found a little off, if any."""
        data = self.fitted.data
        if DIELECTRIC not in self.models or not spare_equations(DIELECTRIC, poses_of(data)):
            return None
        tried = []
        for some in (x for count in (1, 2) for x in combinations(kinds, count)):
            free = replace(data.uncertainty, **{_SLIPS[kind][0]: np.inf for kind in some})
            bench = self._held(Measurement.of(replace(data, uncertainty=free)))
            if found := self._explained(DIELECTRIC, bench):
                changes = [(*found.estimate.of_kind(kind), _SLIPS[kind][1]) for kind in some]
                if all(sd < abs(change) < most for change, sd, most in changes):
                    tried.append(found)
        return min(tried, key=lambda each: each.score + price_of_slips(each), default=None)

    def apparent_mu(self) -> float:
        """Return the usual μ′ of a magnetic slab in the stated bench, or 1 if there is none."""
        model = MODELS["isotropic"]
        if not is_determined(model, poses_of(self.fitted.data)):
            return 1.0
        found = self._explained(model, self._held(self.fitted))
        return float(np.median(found.estimate.values[:, 1].real)) if found else 1.0

    def _held(self, bench: Measurement) -> Measurement:
        """Return the bench with the axes and the waist as they were fitted."""
        held = (replace(x, prior=0.0) for x in self.fitted.unknowns if x.kind in (AXES, FOCUS))
        return bench.changed(lambda data: replace(data, beam=self.fitted.data.beam)).having(held)

    def _explained(self, model: Model, bench: Measurement) -> Explanation | None:
        try:
            return explained(model, bench, _POINTS, is_wide=False)
        except InputError:
            return None


def price_of_slips(found: Explanation) -> float:
    return sum(price for kind, (*_, price) in _SLIPS.items() if found.measurement.seeks(kind))


class _Screen:
    """Tests of one model on one bench that are far quicker than a fit."""

    def __init__(self, model: Model, bench: Measurement) -> None:
        self._problem, self._bench = Problem(model, placed(model, bench).on_faces()), bench

    @property
    def bound(self) -> float:
        """A score that the model cannot beat."""
        return self._least.score - COMPLETE * self._least.may_fit_to_noise

    def may_fit(self, within: float) -> bool:
        """Return whether the model could come that near the data, as an rms in S."""
        data = self._problem.data
        if self._problem.model is not DIELECTRIC or self._bench.seeks(THICKNESS):
            return self._least.level < within
        if self._bench.seeks(HOLDER):  # its phase may be off by this much, in half of the entries
            within += float(np.median(data.wave(data.observations[0]).kz)) * MAX_LENGTH_ERROR / 2
        return least_dielectric_level(data) < 1.5 * within

    @cached_property
    def _least(self) -> LeastScore:
        return least_score(self._problem)
