"""From a stack file with ranges and limits to the stack that meets them best."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import yaml

from labctl.arrays import Real
from labctl.data.limits import MAX_LAYER_POSE_POINTS
from labctl.data.schemas.documents import validated
from labctl.data.schemas.open_values import Kind, OpenValue, with_text, written_in
from labctl.data.schemas.stack_file import StackToDesign, VariedStack
from labctl.design.search import best_point, evaluations
from labctl.errors import InputError
from labctl.pipeline.predict import Study, margins_of, studied
from labctl.prediction.margins import Margins
from labctl.prediction.predict import predict_stack

DIGITS = 5  # of a chosen value
_THINNEST = 1e-9  # m; a file cannot state a layer of no thickness
_PROFILE_POINTS = 201
_BEAM_WORK = 30  # plane waves


@dataclass(frozen=True)
class StackDesign:
    """The best stack within the ranges."""

    chosen: Mapping[OpenValue, float]
    text: str  # of best.yaml
    study: Study  # of that file
    # The worst margin along each range, while the other values stay as they were chosen.
    profiles: Mapping[OpenValue, tuple[Real, Real]]


class _Plain(yaml.SafeDumper):
    """labctl reads every scalar as text, so only what it would read as nothing needs quotes."""

    yaml_implicit_resolvers: ClassVar[Any] = {  # type: ignore[misc]
        first: [each for each in resolvers if each[0].endswith(":null")]
        for first, resolvers in yaml.SafeDumper.yaml_implicit_resolvers.items()
    }

    def ignore_aliases(self, data: Any) -> bool:
        return True


def design_stack(stack: StackToDesign, path: Path) -> StackDesign:
    """Make the worst margin to the limits as large as it can be. `path` names the stack."""
    margins = margins_of(stack, predict_stack(stack, path), path)
    chosen = _search(stack, margins, path) if stack.choices else {}
    content = _content(stack, chosen)
    best = validated(VariedStack, content, f"{path}: the best values", folder=path.parent)
    text = yaml.dump(
        content, Dumper=_Plain, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    profiles = {}
    for value in chosen:
        along = value.steps if value.step else _number(value, np.linspace(0, 1, _PROFILE_POINTS))
        numbers = {other: np.full(len(along), x) for other, x in chosen.items()} | {value: along}
        profiles[value] = along, margins.worst(numbers).min(axis=1)
    heading = "# The values that labctl design chose. labctl predict takes this file as it is.\n"
    return StackDesign(chosen, heading + text, studied(best, path), profiles)


def _number(value: OpenValue, share: Real) -> Real:
    """Return the numbers at these shares of a range."""
    high = value.steps[-1] if value.step else value.high
    numbers = value.low + share * (high - value.low)
    # A circuit's values act by their ratios, and their ranges often span decades.
    if value.key in ("resistance", "inductance", "capacitance") and value.low and not value.step:
        numbers = value.low * (high / value.low) ** share
    return numbers.clip(min=_THINNEST) if value.key == "thickness" else numbers


def _search(stack: StackToDesign, margins: Margins, path: Path) -> dict[OpenValue, float]:
    values, variants = stack.choices, margins.variants
    poses = len({id(pose) for pose, _ in variants.wanted})
    work = evaluations(len(values)) * len(stack.entries) * (_BEAM_WORK if variants.beam else 1)
    if poses * len(variants.frequency_hz) * work > MAX_LAYER_POSE_POINTS:
        raise InputError(
            f"{path}: the limits hold at {poses:,} poses and {len(variants.frequency_hz):,} "
            f"frequencies, which is too much for a search of {len(values)} values; keep the "
            f"product of the two within {MAX_LAYER_POSE_POINTS // work:,}, or choose fewer values"
        )

    def numbers(points: Real) -> dict[OpenValue, Real]:
        return {value: _number(value, x) for value, x in zip(values, points.T, strict=True)}

    best = best_point(
        lambda points: margins.each(numbers(points)),
        lambda points: margins.worst(numbers(points)).min(axis=1),
        [each.count if each.step else 0 for each in values],
    )
    return {value: float(each[0]) for value, each in numbers(best[None]).items()}


def _content(stack: StackToDesign, chosen: Mapping[OpenValue, float]) -> dict[str, Any]:
    """Return the file's keys as they were written, with the chosen values in place of ranges."""
    content, layers = stack.written, []
    for part, written in zip(stack.layers, content["layers"], strict=True):
        for each in list(written_in(written, ())) if isinstance(written, dict) else ():
            own = [x for x in part.own_values if x.place == each.place and x in chosen]
            if own:
                digits = 12 if own[0].kind is Kind.STEPS else DIGITS
                text = each.chosen({x.part: chosen[x] for x in own}, digits)
                written = with_text(written, each.place, text)
        if part.result:  # the file may go anywhere
            written = with_text(written, ("result",), part.result.folder.as_posix())
        layers.append(written)
    return {k: x for k, x in content.items() if k != "format"} | {"layers": layers}
