"""The one forward model: S = placement(horns(stack(values at each frequency, lengths)))."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Index
from labctl.measurement.horns import through_horns
from labctl.measurement.observations import Observation, Observations
from labctl.measurement.placement import Placement
from labctl.measurement.sample import Sample
from labctl.measurement.unknowns import KINDS, Kind, Unknown, layer_unknowns, unknowns_of

_DERIVATIVE = 1e-6  # of an unknown's longest step
_MAX_EXCESS = 2.0  # no two passive S differ by more, so the values that gave it are nonsense

# The measured entries that an unknown changes, counted through all sweeps, and their derivatives
# [frequency, entry].
Slope = tuple[Index, Complex]


@dataclass(frozen=True)
class Measurement:
    """The data as they were measured, and the present value of each unknown of the bench."""

    data: Observations
    unknowns: tuple[Unknown, ...] = ()

    @classmethod
    def of(cls, data: Observations) -> "Measurement":
        """Return the bench as it was stated, with an unknown for all that is not exact."""
        every = (each for kind in KINDS for each in unknowns_of(data, kind))
        return cls(data, (*(each for each in every if each.prior), *layer_unknowns(data)))

    def having(self, unknowns: Iterable[Unknown]) -> "Measurement":
        """Return it with these unknowns, in place of any of the same kind and group."""
        merged = {(each.kind, each.group): each for each in (*self.unknowns, *unknowns)}
        order = {kind: place for place, kind in enumerate(KINDS)}
        ordered = sorted(merged.values(), key=lambda each: order.get(each.kind, len(order)))
        # What is unchanged keeps all that was worked out for it.
        return self if tuple(ordered) == self.unknowns else replace(self, unknowns=tuple(ordered))

    def with_kind(self, kind: Kind, **fields: float) -> "Measurement":
        """Return it with that `prior`, `stated` or `value` for every unknown of one kind."""
        own = self.of_kind(kind) or unknowns_of(self.data, kind)
        return self.having(replace(each, **fields) for each in own)  # type: ignore[arg-type]

    def of_kind(self, kind: Kind) -> list[Unknown]:
        return [each for each in self.unknowns if each.kind is kind]

    def seeks(self, kind: Kind) -> bool:
        """Return whether an unknown of that kind is to be found."""
        return any(each.is_found for each in self.of_kind(kind))

    def value_of(self, kind: Kind) -> float:
        """Return the value of a kind that has one unknown, or zero if it has none."""
        return sum(each.value for each in self.of_kind(kind))

    @cached_property
    def inexact(self) -> list[Unknown]:
        """The unknowns that are not exact. Arrays over the unknowns are laid out like these."""
        sweeps = self.data.observations
        return [each for each in self.unknowns if each.prior and any(map(each.affects, sweeps))]

    def moved(self, steps: Iterable[float]) -> "Measurement":
        """Return it with each inexact unknown moved by its step."""
        pairs = zip(self.inexact, steps, strict=True)
        return self.having(replace(each, value=each.value + float(by)) for each, by in pairs)

    def changed(self, change: Callable[[Observations], Observations]) -> "Measurement":
        """Return the same bench with a part of the data."""
        data = change(self.data)
        return self if data is self.data else replace(self, data=data)

    def take(self, points: Index) -> "Measurement":
        return self.changed(lambda data: data.take(points))

    @cached_property
    def placements(self) -> list[Placement]:
        return [self._placement(each) for each in self.data.observations]

    @cached_property
    def sees_plane_wave(self) -> bool:
        """Whether the horns give the plane-wave S at each stated θ, as a solver does."""
        return not any(
            each.beam or each.theta != each.sweep.theta or each.sweep.horn_weights is not None
            for each in self.placements
        )

    def predicted(self, sample: Sample) -> Iterator[Complex]:
        """Yield what each sweep measures of the sample on its stated planes, [frequency, 4, 4]."""
        return (through_horns(sample, each) * each.factor for each in self.placements)

    def on_faces(self, sample: Sample | None = None) -> Observations:
        """Return the data as a plane wave at the stated θ would give them on the true faces.

        The residual of `sample` is the same there as in `predicted`, but for its phase. So closed
        forms and the quick fit at each frequency need to know nothing of the bench. Without a
        sample, what the horns add to its S stays in.
        """
        if sample is None or self.sees_plane_wave:
            return self._without_horns
        return self._faces(sample)

    @cached_property
    def _without_horns(self) -> Observations:
        return self._faces(None) if any(each.value for each in self.unknowns) else self.data

    def _faces(self, sample: Sample | None) -> Observations:
        observations = tuple(self._on_faces(each, sample) for each in self.placements)
        first = self.placements[0]
        return replace(
            self.data, observations=observations, beam=first.beam, cutoff_hz=first.cutoff_hz
        )

    def with_error(self, changes: Iterable[Complex]) -> "Measurement":
        """Return it as if each sweep's S on the faces had been larger by that much."""
        pairs = zip(self.placements, changes, strict=True)
        sweeps = tuple(replace(x.sweep, s=x.sweep.s + change * x.factor) for x, change in pairs)
        return self.changed(lambda data: replace(data, observations=sweeps))

    def slopes(
        self, sample: Sample, faces: Observations, unknowns: Sequence[Unknown]
    ) -> list[Slope]:
        """Return the derivative of the measured entries by each unknown, as `on_faces` has them.

        The horns add little to a derivative, so they are left out unless they are what changes.
        """
        found: list[list[Slope]] = [[] for _ in unknowns]
        first = 0
        for here, seen in zip(self.placements, faces.observations, strict=True):
            columns, factor = first + np.arange(seen.measured.sum()), here.factor
            first, s = first + len(columns), sample.s(here)
            for unknown, parts in zip(unknowns, found, strict=True):
                if not unknown.affects(here.sweep):
                    continue
                step = _DERIVATIVE * unknown.kind.longest_step
                if unknown.kind.of_layer:  # its changes add up, so the others can stay
                    there = unknown.kind.formula(here, step)
                else:
                    other = replace(unknown, value=unknown.value + step)
                    there = self._placement(here.sweep, other)
                moved = s * (there.factor / factor)
                if there.beam != here.beam:
                    moved += through_horns(sample, there) - through_horns(sample, here)
                elif there.pose != here.pose:
                    moved += sample.s(there) - s
                change = seen.as_filed(moved) - seen.as_filed(s)
                parts.append((columns, change[:, seen.measured] / step))
        nothing = np.zeros(0, np.intp), np.zeros((len(faces.frequency_hz), 0), complex)
        return [
            (np.concatenate(columns), np.hstack(changes))
            for columns, changes in (zip(nothing, *parts, strict=True) for parts in found)
        ]

    def _placement(self, sweep: Observation, other: Unknown | None = None) -> Placement:
        placement = Placement.as_stated(self.data, sweep)
        for each in self.having([other]).unknowns if other else self.unknowns:
            if each.value and each.affects(sweep):
                placement = each.kind.formula(placement, each.value)
        return placement

    def _on_faces(self, placement: Placement, sample: Sample | None) -> Observation:
        sweep = placement.sweep
        s, mismatch = sweep.s / placement.factor, sweep.mismatch
        if mismatch is not None:
            mismatch = mismatch * np.exp(-2j * placement.delays)
        if sample:
            stated = replace(placement, theta=sweep.theta)
            excess = through_horns(sample, placement) - sample.s(stated)
            s -= np.where(abs(excess).max(axis=(1, 2), keepdims=True) < _MAX_EXCESS, excess, 0)
        sweep = replace(sweep, s=s, mismatch=mismatch, changes=sweep.changes + placement.changes)
        return replace(sweep, phi=placement.phi, thickness=placement.thickness)
