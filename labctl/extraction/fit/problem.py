"""A model and the measured entries, laid out as the table that the fitter works on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.fit.pooling import Pooled, Ties
from labctl.extraction.fit.slab_table import Setting, SlabTable, slab_table
from labctl.extraction.models import Model
from labctl.measurement.observations import Observation, Observations
from labctl.measurement.sample import Sample
from labctl.physics.network import surrounded

_STEP = 1e-7  # relative; balances rounding against truncation in a forward difference


def sample_of(model: Model, values: Complex) -> Sample:
    """Return the material with `values[frequency, parameter]`, for the forward model."""
    return Sample(model.part(values), bool(model.period))


@dataclass(frozen=True)
class Problem:
    """A model and the measured entries, with one row a frequency and one column an entry.

    Methods take `values[b]` to be a trial at the frequency `points[b]`, so that any number of
    branches and frequencies are worked as one batch.
    """

    model: Model
    data: Observations

    def take(self, points: Index) -> "Problem":
        """Return the same problem at some of the frequencies."""
        return Problem(self.model, self.data.take(points))

    def table(self, matrices: Callable[[Observation], Any]) -> NDArray[Any]:
        """Return the measured entries [frequency, column] of anything shaped like each S."""
        parts = [
            np.broadcast_to(matrices(each), each.s.shape).transpose(1, 2, 0)[each.measured]
            for each in self.data.observations
        ]
        return np.concatenate(parts).T  # each column lies in one piece

    def columns(self, entries: Mask) -> Mask:
        """Return which columns lie in a 4×4 mask."""
        return np.concatenate([entries[each.measured] for each in self.data.observations])

    @cached_property
    def measured(self) -> Complex:
        return self.table(lambda each: each.as_filed(each.s))

    @cached_property
    def points(self) -> Index:
        return np.arange(len(self.data.frequency_hz))

    @cached_property
    def _settings(self) -> list[Setting]:
        return [
            (self.data.wave(replace(each, phi=self.model.plane(each.phi))), *self.data.sides(each))
            for each in self.data.observations
        ]

    def matrices(self, values: Complex, points: Index) -> Iterable[Complex]:
        """Yield the model's whole S [trial, 4, 4] for each observation."""
        part_of = self.model.part(values)
        known: tuple[object, Complex] | None = None
        for each, (wave, front, back) in zip(self.data.observations, self._settings, strict=True):
            if known is None or known[0] != each.pose:
                s = each.shown(part_of(each.thickness)).s(wave.take(points))
                sides = (None if side is None else side[points] for side in (front, back))
                known = each.pose, surrounded(s, *sides)
            yield known[1]

    def pose_columns(self) -> list[Mask]:
        """Return which columns belong to each pose of `data.by_pose()`."""
        numbers: dict[object, int] = {}
        owners = [numbers.setdefault(each.pose, len(numbers)) for each in self.data.observations]
        owners_of_columns = np.repeat(owners, [x.measured.sum() for x in self.data.observations])
        return [owners_of_columns == number for number in numbers.values()]

    def predict(self, values: Complex, points: Index) -> Complex:
        """Return the model's entries [trial, column]."""
        return np.moveaxis(self.distinct(values, points)[self.ties.entries], 0, -1)

    def residual(self, values: Complex) -> Complex:
        """Return measured less modelled S, for `values[frequency, parameter]`."""
        predicted = self.predict(values, self.points)
        return np.subtract(self.measured, predicted, out=predicted)

    def jacobian(self, values: Complex, points: Index) -> Complex:
        """Return the derivatives of S, laid out [parameter, column, trial]."""
        return self.slopes(values, points, self.distinct(values, points))[:, self.ties.entries]

    @cached_property
    def ties(self) -> Ties:
        return self._slab.ties if self._slab else Ties(np.arange(self.measured.shape[1]))

    def pooled(self, sd: Real, points: Index) -> Pooled:
        """Return the measured entries with the tied ones merged. `sd` is [frequency, column]."""
        if len(points) > len(sd):
            return self.pooled(sd, self.points).take(points)
        return Pooled.of(self.ties, self.measured.T.take(points, axis=1), sd.T.take(points, axis=1))

    def distinct(self, values: Complex, points: Index) -> Complex:
        """Return the model's distinct entries, on the first axis."""
        if self._slab:
            return self._slab.entries(values, points)
        pairs = zip(self.matrices(values, points), self.data.observations, strict=True)
        return np.concatenate(
            [np.moveaxis(x.as_filed(s, points)[..., x.measured], -1, 0) for s, x in pairs]
        )

    def slopes(
        self, values: Complex, points: Index, distinct: Complex, weight: Real | float = 1.0
    ) -> Complex:
        """Return the derivatives [parameter, distinct entry, trial], times `weight`.

        S is analytic in the parameters, so one real step gives each complex derivative.
        """
        count, here = values.shape[1], values.T
        if not count:
            return np.zeros((0, *distinct.shape), complex)
        steps = _STEP * np.maximum(abs(here), 1)
        shifted = np.repeat(here[:, None], count, axis=1)  # [parameter, the one moved, trial]
        shifted.reshape(count**2, -1)[:: count + 1] += steps
        if self._slab:
            changes = self._slab.changes(shifted.transpose(1, 2, 0), points, distinct)
        else:
            moved = self.distinct(shifted.transpose(1, 2, 0), points).swapaxes(0, 1)
            changes = np.subtract(moved, distinct, order="C")
        changes *= (1 / steps[:, None]).astype(complex)
        changes *= np.asarray(weight, complex)
        return changes

    @cached_property
    def _slab(self) -> SlabTable | None:
        """A slab's entries are quicker to compute than its whole S."""
        if not self.model.is_slab or self.data.observations[0].is_single_pass:
            return None
        return slab_table(self.model, self.data.observations, self._settings)
