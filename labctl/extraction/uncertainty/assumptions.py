"""What the things that nobody stated would do to the headline values."""

import numpy as np

from labctl.arrays import Complex, Real
from labctl.extraction.fit.linearised import Linearised
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.models import Model
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import FOCUS, THICKNESS, Unknown, layer_unknown, unknowns_of

_THICKNESS_ERROR = 1e-5  # m
_MAX_NAMED = 3  # parameters
_MAX_LAYERS = 20  # whose errors are tried


def assumptions(problem: Problem, sd: Real, values: Complex, point: int) -> list[str]:
    """Return a sentence on an assumed plane wave, and on each kind of value taken as exact.

    `values[frequency, parameter]` were fitted with the deviations `sd`, and the sentences give
    the effects at the frequency `point`.
    """
    model, rows = problem.model, np.array([point])
    here, columns = pose_subset(Problem(model, problem.data.take(rows)))
    data, values = here.data, values[rows]
    assumes_plane_wave = data.is_free_space and not data.beam
    assumes_thickness = not (data.uncertainty.thickness or model.is_sheet)
    stacks = dict.fromkeys(each.surroundings for each in data.observations)
    layers = [layer for each in stacks if each for layer in each.layers][:_MAX_LAYERS]
    exact = [layer_unknown(value, layers) for each in layers for value in each.exact]
    if not (np.isfinite(values).all() and (assumes_plane_wave or assumes_thickness or exact)):
        return []
    local = Linearised(here, sd[rows][:, columns], values, here.distinct(values, here.points))

    def steps(errors: dict[Unknown, float]) -> Complex:
        """Return what each of those errors does, [error, parameter]."""
        slopes = Measurement(data).slopes(sample_of(model, values), data, list(errors))
        pairs = zip(slopes, errors.values(), strict=True)
        return np.array([local.step(change * x, at)[:, 0] for (at, change), x in pairs])

    def effect(errors: dict[Unknown, float]) -> str:
        moves = _moves(model, values[0], steps(errors).sum(axis=0))
        return f"{moves} at {data.frequency_hz[0] / 1e9:.4g} GHz"

    found = []
    if assumes_plane_wave:
        found.append(plane_wave_sentence(effect(dict.fromkeys(unknowns_of(data, FOCUS), 1.0))))
    if assumes_thickness:
        shares = (
            _THICKNESS_ERROR / each
            for each in dict.fromkeys(x.thickness for x in data.observations)
        )
        found.append(
            "The thickness was taken as exact. An error of 0.01 mm would move "
            f"{effect(dict(zip(unknowns_of(data, THICKNESS), shares, strict=True)))}. To include "
            "it, state uncertainty: {thickness: 0.01 mm}."
        )
    sentences = []
    for parameter in ("thickness", "eps"):
        alike = {x: y for x in exact if (y := x.kind.of_layer) and y.parameter == parameter}
        if alike:
            sizes = abs(steps({each: each.prior for each in alike})).max(axis=1)
            worst = list(alike)[int(sizes.argmax())]
            words = alike[worst].error_in_words
            sentences.append(f"An error of {words} would move {effect({worst: worst.prior})}.")
    if sentences:
        found.append(
            f"The known layers' values with no ± were taken as exact. {' '.join(sentences)} To "
            "include such errors, write the values like 3 ± 0.03 mm."
        )
    return found


def plane_wave_sentence(effect: str) -> str:
    return (
        "A plane wave was assumed. A focused beam with a waist of two wavelengths would move "
        f"{effect}. If horns or lenses made these measurements, state their waist with the key "
        "beam."
    )


def listed(parts: list[str]) -> str:
    """Join one or more parts, as in "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if parts[1:] else parts[0]


def _moves(model: Model, values: Complex, steps: Complex) -> str:
    """Return the largest changes in words, as "ε′ by 0.003 and ε″ by 0.001"."""
    labels = [
        f"({each.label}²)" if model.is_squared and each.name == model.signed else each.label
        for each in model.declared
    ]
    order = np.argsort(-abs(steps))[:_MAX_NAMED]
    if len(values) < _MAX_NAMED:
        parts = [
            f"{labels[i]}{prime} by {abs(part):.2g}"
            for i in sorted(order)
            for prime, part in (("′", steps[i].real), ("″", steps[i].imag))
        ]
    else:
        parts = [f"{labels[i]} by {abs(steps[i]):.2g}" for i in order]
        if len(values) > _MAX_NAMED:
            parts.append("the others by less")
    return listed(parts)
