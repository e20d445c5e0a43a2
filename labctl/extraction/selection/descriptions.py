"""Other descriptions of a measurement than the stated one, ranked by the same score as models."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.errors import InputError
from labctl.extraction.fit.determinacy import is_determined, poses_of, spare_equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS, Model
from labctl.extraction.selection.explanation import Explanation
from labctl.extraction.selection.least_score import LeastScore, least_dielectric_level, least_score
from labctl.extraction.selection.search import explained, needs_search, placed
from labctl.extraction.thresholds import COMPLETE, MAX_LENGTH_ERROR, RIPPLE
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import AXES, FOCUS, HOLDER

_POINTS = 32
DIELECTRIC = MODELS["dielectric"]


@dataclass(frozen=True)
class Description:
    """The data as they are under another description, what it costs, and who may speak for it."""

    load: Callable[[], Measurement]
    price: float
    models: tuple[Model, ...]


@dataclass(frozen=True)
class Ranking:
    """The stated description of the data, for which `model` was fitted, and its rivals."""

    fitted: Measurement  # as that fit left it
    model: Model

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
                least = min(least, found.score + min(as_stack, 0))
        return least

    def best(
        self, descriptions: Iterable[Description], to_beat: float, is_needed: bool = False
    ) -> tuple[Description, Explanation] | None:
        """Return the one that scores best, if it beats that score and the stated description.

        It must come near the data too, unless one of them `is_needed` whatever they score.
        """
        best = None
        for each in descriptions:
            try:
                bench = self._held(each.load())
            except InputError:
                continue
            for model in each.models:
                screen = _Screen(model, bench)
                if not (is_needed or screen.may_fit):
                    continue
                to_beat = to_beat if is_needed else min(to_beat, self.score)
                if each.price + screen.bound > to_beat:
                    continue
                found = self._explained(model, bench)
                is_possible = found and (is_needed or found.evidence.is_near_the_data)
                if found and is_possible and found.score + each.price < to_beat:
                    best, to_beat = (each, found), found.score + each.price
        return best

    def other_holder(self) -> Explanation | None:
        """Return a dielectric in a holder of another length, if the data show a small change."""
        data = self.fitted.data
        if DIELECTRIC not in self.models or not spare_equations(DIELECTRIC, poses_of(data)):
            return None
        free = replace(data, uncertainty=replace(data.uncertainty, holder=np.inf))
        if found := self._explained(DIELECTRIC, self._held(Measurement.of(free))):
            change, sd = found.estimate.of_kind(HOLDER)
            return found if sd < abs(change) < MAX_LENGTH_ERROR else None
        return None

    def _held(self, bench: Measurement) -> Measurement:
        """Return the bench with the axes and the waist as they were fitted."""
        held = (replace(x, prior=0.0) for x in self.fitted.unknowns if x.kind in (AXES, FOCUS))
        return bench.changed(lambda data: replace(data, beam=self.fitted.data.beam)).having(held)

    def _explained(self, model: Model, bench: Measurement) -> Explanation | None:
        try:
            return explained(model, bench, _POINTS, is_wide=False)
        except InputError:
            return None


class _Screen:
    """Tests of one model on one bench that are far quicker than a fit."""

    def __init__(self, model: Model, bench: Measurement) -> None:
        self._problem, self._bench = Problem(model, placed(model, bench).on_faces()), bench

    @property
    def bound(self) -> float:
        """A score that the model cannot beat."""
        return self._least.score - COMPLETE * self._least.may_fit_to_noise

    @property
    def may_fit(self) -> bool:
        """Whether the model could come near the data."""
        if self._problem.model is DIELECTRIC and not needs_search(self._bench):
            return least_dielectric_level(self._problem.data) < 3 * RIPPLE
        return self._least.level < 2 * RIPPLE

    @cached_property
    def _least(self) -> LeastScore:
        return least_score(self._problem)
