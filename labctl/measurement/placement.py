"""Where the sample truly is during one sweep, and what multiplies its S on the way to the horns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Real
from labctl.measurement.layers import Changes
from labctl.measurement.observations import Observation, Observations
from labctl.physics.beam import Beam
from labctl.physics.incidence import Incidence


@dataclass(frozen=True)
class Placement:
    """The true state of the bench during one sweep. Lengths are in metres, angles in degrees."""

    data: Observations
    sweep: Observation  # as it was stated
    theta: float
    phi: float
    thickness: float
    beam: Beam | None
    cutoff_hz: float  # of a waveguide
    front: float = 0.0  # of empty fixture, between the stated plane and the front face
    back: float = 0.0
    shift: float = 0.0  # toward the back horn, and so out of focus
    gain: Complex | float = 1.0  # a factor that the calibration left, laid out like S
    changes: Changes = ()  # of the layers' values, beyond the sweep's own
    grown: float = 0.0  # what those add to the depth

    @classmethod
    def as_stated(cls, data: Observations, sweep: Observation) -> "Placement":
        return cls(data, sweep, sweep.theta, sweep.phi, sweep.thickness, data.beam, data.cutoff_hz)

    def plus(self, **changes: float) -> "Placement":
        """Return it with those amounts added to the fields of the same names."""
        return replace(self, **{name: getattr(self, name) + by for name, by in changes.items()})

    def deepened(self, by: float) -> "Placement":
        """Return it with layers that are thicker by that much, in the air that they replace."""
        sweep = self.sweep
        return self.plus(grown=by, front=-by * sweep.on_plate, back=-by * sweep.replaces_air)

    @property
    def pose(self) -> object:
        """A key that is equal where a plane wave gives the same S on the faces."""
        stack = self.sweep.surroundings, self.changes
        return self.theta, self.phi % 360, self.thickness, self.cutoff_hz, stack

    @cached_property
    def wave(self) -> Incidence:
        return Incidence.at(self.data.frequency_hz, self.theta, self.phi, self.cutoff_hz)

    @cached_property
    def depth(self) -> float:
        """The thickness of the sample and the known parts around it."""
        return self.data.depth(self.sweep) + self.thickness - self.sweep.thickness + self.grown

    @cached_property
    def delays(self) -> Real:
        """The phase in radians between each stated plane and its face, [frequency, port]."""
        kz, sweep = self.wave.kz, self.sweep
        delays = np.outer(kz, [self.front, self.front, self.back, self.back])
        is_in_air = sweep.geometry == "in-line" or (
            sweep.geometry == "floquet" and sweep.replaces_air
        )
        if self.theta != sweep.theta and is_in_air:
            # The air that the sample replaces was taken out at the stated angle.
            depth = self.depth - self.grown * sweep.replaces_air  # `back` has the rest
            delays[:, 2:] -= ((kz - self.data.wave(sweep).kz) * depth)[:, None]
        if self.cutoff_hz != self.data.cutoff_hz:  # the offsets were taken off at the stated one
            delays += np.outer(kz - self.data.wave(sweep).kz, np.repeat(sweep.offsets, 2))
        return delays

    @property
    def factor(self) -> Complex | float:
        """What turns the S on the faces into the S on the stated planes, entry by entry."""
        is_same_wave = (self.theta, self.cutoff_hz) == (self.sweep.theta, self.data.cutoff_hz)
        if is_same_wave and not (self.front or self.back):
            return self.gain
        turns = np.exp(-1j * self.delays[:, ::2]).repeat(2, axis=1)
        return np.asarray(turns[:, :, None] * turns[:, None, :] * self.gain)
