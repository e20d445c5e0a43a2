"""Errors that a stack's description may have: what each would do, and whether the residual has it.

None of them is fitted, since the user described another stack. One that the residual shows widens
the deviations by the shift that it would cause.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Real, spread_over
from labctl.extraction.fit.bordered import FEWEST_POINTS, Estimate, taken
from labctl.extraction.fit.posterior import Equations
from labctl.extraction.layers.doubts import amount
from labctl.extraction.stack_model import StackModel
from labctl.extraction.uncertainty.assumptions import listed, plane_wave_sentence
from labctl.measurement.layers import LayerValue, values_of
from labctl.measurement.unknowns import (
    FOCUS,
    HOLDER,
    POSITION,
    TURNTABLE,
    Kind,
    Unknown,
    layer_unknown,
)

_SOURCE = "model"
_SHOWN = 25.0  # in χ²: five deviations, since many errors are tried
_ALSO = 0.3  # of the best one's χ². Errors that look alike in S can move the values quite unalike.
_MAX_SHOWN, _MAX_NAMED = 4, 3
_LEAST_RESIDUAL = 1e-4  # rms in S; the beam's quadrature leaves this much of exact data
_PLANE = "a layer is missing at the {0}, or the {0} plane lies {{mm:.2g}} mm off its face"
# Each with what it would mean, for an amount x.
_OF_THE_BENCH: list[tuple[Kind, str]] = [
    (replace(HOLDER, formula=lambda at, x: at.plus(front=x)), _PLANE.format("front")),
    (replace(HOLDER, formula=lambda at, x: at.plus(back=x)), _PLANE.format("back")),
    (replace(POSITION, shared_by=lambda _: None), "the sample lies {mm:.2g} mm off its place"),
    (TURNTABLE, "every oblique angle is {x:.2g}° off"),
]


@dataclass(frozen=True)
class _Suspect:
    unknown: Unknown  # whose prior is a small error of this kind
    meaning: str  # a template, for the amount as `x`, in `mm` and in `percent`
    exact: LayerValue | None = None  # the value that it is an error of
    is_beam: bool = False


def _suspects(estimate: Estimate) -> Iterator[_Suspect]:
    model, data = estimate.problem.model, estimate.measurement.data
    assert isinstance(model, StackModel)

    def unknown(kind: Kind, prior: float, value: LayerValue | None = None) -> Unknown:
        return Unknown(replace(kind, source=_SOURCE, of_layer=value), None, prior)

    for kind, meaning in _OF_THE_BENCH:
        if any(map(kind.affects, data.observations)):
            yield _Suspect(unknown(kind, kind.longest_step), meaning)
    if data.is_free_space and not data.beam:
        yield _Suspect(unknown(FOCUS, 1.0), "the horns have a beam that is not stated", None, True)
    for value in (x for layer in model.layers for x in layer.exact):
        size = "{mm:.2g} mm" if value.grows else "{percent:.2g} %"
        error = unknown(layer_unknown(value, model.layers).kind, value.sd)
        yield _Suspect(error, f"{value.in_words} is {size} off", value)
    low, high = data.frequency_hz[[0, -1]]

    def place(frequency_hz: Real) -> Real:
        return np.asarray((frequency_hz - (low + high) / 2) / (high - low))

    for value in values_of(model.layers):
        if value.places and value.role != "free" and not value.shape and low < high:
            slope = replace(value, role="known", of=value, shape=place)
            error = unknown(layer_unknown(slope, model.layers).kind, value.sd, slope)
            yield _Suspect(error, f"{value.in_words} changes by {{x:.2g}} over the band")


@dataclass(frozen=True)
class Suspects:
    """The fit to first order in each such error. Amounts are counted in their longest steps."""

    estimate: Estimate  # at a few frequencies
    every: list[_Suspect]
    equations: Equations  # with the fitted unknowns first

    @classmethod
    def of(cls, estimate: Estimate) -> "Suspects":
        few = taken(estimate, spread_over(len(estimate.values), FEWEST_POINTS))
        every = list(_suspects(few))
        bench = few.measurement.having(each.unknown for each in every)
        return cls(few, every, Equations.of(bench, few.problem, few.weights, few.values))

    @cached_property
    def _units(self) -> Real:
        return np.array([each.kind.longest_step for each in self.equations.unknowns])

    @cached_property
    def _eliminated(self) -> tuple[Real, Real]:
        """What a step of each suspect does to all unknowns, and what the fitted ones leave of it.

        Those are [unknown, suspect] and [equation, suspect], with the residual as a last column.
        """
        equations, fitted = self.equations, self.estimate.measurement.inexact
        stiffness = np.array([each.kind.longest_step / each.prior for each in fitted])
        pull = [(each.stated - each.value) / each.prior for each in fitted]
        data = np.column_stack([equations.slopes, equations.target]) / np.sqrt(equations.level)
        priors = np.column_stack([np.diag(stiffness), np.zeros((len(pull), len(self.every))), pull])
        own, others = np.hsplit(np.vstack([data, priors]), [len(fitted)])
        follow = np.linalg.lstsq(own, others)[0]
        return np.vstack([-follow[:, :-1], np.eye(len(self.every))]), others - own @ follow

    @cached_property
    def _shown(self) -> dict[int, float]:
        """The amounts of the suspects that the residual shows, by their places in the list."""
        residual = self.estimate.problem.residual(self.estimate.values)
        if not np.median(abs(residual)) > _LEAST_RESIDUAL:
            return {}
        left, target = self._eliminated[1][:, :-1], self._eliminated[1][:, -1]
        sizes = np.linalg.norm(left, axis=0) + 1e-6
        amounts = target @ left / sizes**2
        is_possible = (amounts > 0) | [not each.is_beam for each in self.every]
        gains = np.where(is_possible, (amounts * sizes) ** 2, 0)
        best = np.argsort(-gains)[:_MAX_SHOWN].tolist()
        return {i: amounts[i] for i in best if gains[i] > max(_SHOWN, _ALSO * gains.max())}

    def counted(self, estimate: Estimate) -> Estimate:
        """Return the estimate with an unknown for each error that the residual shows."""
        if not self._shown:
            return estimate
        posterior, count, shown = estimate.posterior, len(estimate.posterior.step), [*self._shown]
        rows = [*range(count), *(count + i for i in shown)]
        shifts = (self._units[:, None] * self._eliminated[0])[rows][:, shown]
        root = np.pad(posterior.root, [(0, len(shown)), (0, 0)])
        posterior = replace(
            posterior,
            step=np.zeros(len(rows)),
            root=np.hstack([root, shifts * list(self._shown.values())]),
            causes=np.append(posterior.causes, np.arange(count, len(rows))),
            is_felt=np.ones(len(rows), bool),
        )
        bench = estimate.measurement.having(self.every[i].unknown for i in shown)
        return replace(estimate, measurement=bench, posterior=posterior)

    def notes(self) -> list[str]:
        meanings = []
        for i, steps in self._shown.items():
            x = abs(steps) * self.every[i].unknown.kind.longest_step
            meanings.append(self.every[i].meaning.format(x=x, mm=1e3 * x, percent=100 * x))
        if not meanings:
            return []
        return [
            f"The residual suggests that {'; or that '.join(meanings)}. The standard deviations "
            f"include what that would do, as the source {_SOURCE}. Mend the description to narrow "
            "them."
        ]

    def assumptions(self) -> Iterator[str]:
        """Say what a beam that nobody stated would do, and a small error of an exact value."""
        effects = {i: self._effects(i) for i, x in enumerate(self.every) if x.exact or x.is_beam}

        def in_words(i: int) -> str:
            return listed([text for _, text in effects[i]])

        if not all(effects.values()):
            return
        yield from (plane_wave_sentence(in_words(i)) for i in effects if self.every[i].is_beam)
        if exact := {i: value for i in effects if (value := self.every[i].exact)}:
            worst = max(exact, key=effects.__getitem__)
            yield (
                "The values with no range and no ± were taken as exact. An error of "
                f"{exact[worst].error_in_words} would move {in_words(worst)}. To include such an "
                "error, write the value with ±."
            )

    def _effects(self, suspect: int) -> list[tuple[float, str]]:
        """Return a small error's largest effects in words, each after its share of the value."""
        error, values = self.every[suspect].unknown, self.estimate.values
        steps = self._eliminated[0][:, suspect] * error.prior / error.kind.longest_step
        found = [
            (by / abs(value.stated + x.value), f"{value.in_words} by {amount(value, by, digits=2)}")
            for x, by in zip(self.equations.unknowns, abs(steps * self._units), strict=True)
            if (value := x.kind.of_layer) and value.role == "range"
        ]
        middle, names = len(values) // 2, self.estimate.problem.model.parameters
        drifts = abs(steps @ self.equations.drift[:, :, middle])
        for name, by, size in zip(names, drifts, abs(values[middle]), strict=True):
            found.append((by / max(size, 1), f"{name} by {by:.2g}"))
        return sorted(found, reverse=True)[:_MAX_NAMED]
