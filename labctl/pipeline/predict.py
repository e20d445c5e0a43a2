"""From a stack file to its prediction, with its limits, its steps and its tolerances.

Pickles of the first release name `Prediction` by this module.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from labctl.arrays import Real
from labctl.data.limits import MAX_VARIATION_ROWS
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.open_values import Kind
from labctl.data.schemas.stack_entries import require_few_layers
from labctl.data.schemas.stack_file import StackFile, VariedStack
from labctl.data.schemas.stack_values import with_numbers
from labctl.errors import InputError
from labctl.extraction.result import LimitTest
from labctl.pipeline.limit_test import tested_limits
from labctl.prediction import variation as varied
from labctl.prediction.from_python import axes_warnings, stack_from_python
from labctl.prediction.margins import Margins
from labctl.prediction.predict import Prediction, frequencies_of, predict_stack
from labctl.prediction.response import PredictedResponse
from labctl.prediction.variation import Variation

__all__ = ["Prediction", "Study", "predict", "studied"]


@dataclass(frozen=True)
class Study:
    """A prediction, with all that its report shows."""

    stack: StackFile  # each range with steps stands at the step that is predicted
    prediction: Prediction
    variation: Variation | None = None
    margins: Real | None = None  # each limit's worst, [limit]
    drawn_margins: Real | None = None  # the same over the tolerances, [draw, limit]


def predict(
    path: str | os.PathLike[str] | Mapping[str, object], *, keys: Mapping[str, object] | None = None
) -> Prediction:
    """Solve a stack of layers and sheets. Nothing is written.

    Args:
        path: A stack file, or a dict with the same keys. In a dict, a layer's `result` may be a
            `Result`, and its `eps` or `mu` an array [frequency] or [frequency, 3]. Three plain
            values always mean x, y and z.
        keys: Keys that replace the stack's, as {"layers.2.thickness": "3 mm"}.

    Raises:
        InputError: For anything that the caller can put right.
    """
    if isinstance(path, Mapping):
        found = studied(stack_from_python(path, keys or {}), Path("stack")).prediction
        doubts = axes_warnings(path, len(found.frequency_hz))
        return replace(found, warnings=(*found.warnings, *doubts))
    stack = VariedStack.load(Path(path), converted(keys or {}, VariedStack))
    return studied(stack, Path(path)).prediction


def margins_of(stack: StackFile, prediction: Prediction, path: Path) -> Margins:
    try:
        return Margins.of(stack, prediction)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None


def studied(stack: StackFile, path: Path) -> Study:
    """Predict a stack that has been read. `path` names it in messages."""
    variation = margins = drawn_margins = None
    if stack.values_of(Kind.STEPS):
        stack, variation = _varied(stack, path)
    prediction = predict_stack(stack, path)
    if stack.limits:
        limits = margins_of(stack, prediction, path)
        margins = limits.worst({})[0]
        prediction = replace(prediction, limits=_tested(stack, prediction))
    if varied.tolerances(stack):
        size = prediction.s[..., 0, 0].size
        _require_little_work(stack, path, varied.draws_for(size), "draws of the tolerances")
        prediction = replace(prediction, spread=varied.spread(stack, prediction))
        if stack.limits:
            count = varied.draws_for(size, is_for_yield=True)
            drawn_margins = limits.worst(varied.drawn(stack, count))
            share = float(np.mean(np.all(drawn_margins >= 0, axis=1)))
            prediction = replace(prediction, passing_share=share)
    if variation:
        prediction = replace(prediction, variation=variation.columns())
    return Study(stack, prediction, variation, margins, drawn_margins)


def _varied(stack: StackFile, path: Path) -> tuple[StackFile, Variation]:
    """Solve every step, and return the stack at the best one or, with no limits, in the middle."""
    stepped = stack.values_of(Kind.STEPS)
    numbers = varied.combinations(stepped)
    shape = [each.count for each in stepped]
    count, points = int(np.prod(shape)), len(frequencies_of(stack, path))
    if count * len(stack.poses) * points > MAX_VARIATION_ROWS:
        raise InputError(
            f"{path}: {count:,} steps at {len(stack.poses):,} poses and {points:,} frequencies "
            "are too many; use fewer of them, so that their product is at most "
            f"{MAX_VARIATION_ROWS:,}"
        )
    _require_little_work(stack, path, count, "steps")

    def at(variant: int) -> StackFile:
        chosen = {value: float(each[variant]) for value, each in numbers.items()}
        return stack.model_copy(update={"layers": with_numbers(stack.layers, chosen)})

    chosen = int(np.ravel_multi_index([each // 2 for each in shape], shape))
    middle, margins = predict_stack(at(chosen), path), None
    if stack.limits:
        margins = margins_of(stack, middle, path).worst(numbers).min(axis=1)
        chosen = int(np.argmax(margins))
    wanted = varied.all_curves(middle)
    figures = varied.figures_of(stack, middle, wanted, numbers)
    return at(chosen), Variation(numbers, wanted, figures, margins, chosen)


def _require_little_work(stack: StackFile, path: Path, count: int, what: str) -> None:
    try:
        require_few_layers(stack.layers, len(frequencies_of(stack, path)), count * len(stack.poses))
    except ValueError:
        raise InputError(
            f"{path}: {count:,} {what} are too many to solve for so large a stack; use fewer "
            "layers, poses or frequencies"
        ) from None


def _tested(stack: StackFile, prediction: Prediction) -> tuple[LimitTest, ...]:
    """Test the limits. A stack's layers tell the whole turns of a phase, which a sweep may not."""
    response = list(prediction.response)
    if any(each.kind == "insertion_phase" for each in stack.limits):
        for i, pose in enumerate(response):
            assert isinstance(pose, PredictedResponse)
            both = (*pose.curves.values(), *pose.back_curves.values())
            wanted = [(pose, each) for each in both if each.kind == "insertion_phase"]
            (phases,) = varied.figures_of(stack, prediction, wanted, {})
            whole = {each.name: x for (_, each), x in zip(wanted, phases, strict=True)}
            response[i] = replace(pose, whole_phases=whole)
    return tested_limits(stack.limits, response)
