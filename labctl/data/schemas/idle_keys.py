"""The keys that a model has no use for. They are refused, so that none is silently ignored."""

from collections.abc import Iterator, Sequence
from typing import Any

from labctl.data.schemas.documents import Misplaced, Place
from labctl.extraction.models import BLOCH, LAYERS, NONE

_OF_A_FIT = "fit", "expected", "single_pass", "uncertainty.sources", "uncertainty.monte_carlo"
_OF_LAYERS = {
    "each layer has its own thickness, which may have a range or ±": (
        "sample.thickness",
        "uncertainty.thickness",
        "measurements.thickness",
    ),
    "the known layers are among layers": ("stack.front", "stack.back"),
    "all sweeps are of the same stack": ("measurements.stack",),
    "the ranges say what is fitted": ("fit",),
    "the ranges take the place of an estimate": ("estimate",),
    "there is no one ε to compare; limits can test each": ("expected",),
    "the echoes between the faces are what tells the layers apart": ("single_pass",),
}
# For each model, the message and the keys that get it.
_IDLE: dict[str | None, dict[str, tuple[str, ...]]] = {
    NONE: {
        "this needs a material model; remove it, or name a model": (
            *_OF_A_FIT,
            "uncertainty.coverage_factor",
        )
    },
    BLOCH: {
        "the model bloch takes only the S of two bare samples; remove this": (
            *_OF_A_FIT,
            *("estimate", "stack", "air_gap", "measurements.stack"),
        )
    },
    LAYERS: {f"with the model layers, {why}; remove this": x for why, x in _OF_LAYERS.items()},
}


def refuse_idle_keys(section: Any) -> None:
    """Raise `Misplaced` for the first key of a dataset or a config that its model cannot use."""
    for message, keys in _IDLE.get(section.model, {}).items():
        for key in keys:
            for place in _stated(section, key.split(".")):
                raise Misplaced(message, *place)


def _stated(section: Any, path: Sequence[str]) -> Iterator[Place]:
    """Yield each place at which that key was given a value that would act."""
    if not section:
        return
    if not path:
        yield ()
    elif isinstance(section, tuple):
        yield from ((i, *x) for i, each in enumerate(section) for x in _stated(each, path))
    elif path[0] in section.model_fields_set:
        yield from ((path[0], *x) for x in _stated(getattr(section, path[0]), path[1:]))
