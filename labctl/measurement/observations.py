"""The corrected S on the sample's stated faces, pose by pose."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from calibration.gate import Window
from labctl.arrays import Complex, Index, Mask, Real
from labctl.measurement.layers import Changes, StatedLayer, changed
from labctl.physics.beam import Beam
from labctl.physics.incidence import BACK, FRONT, Incidence
from labctl.physics.network import move_planes, surrounded, swap_sides
from labctl.physics.stack import Layer, Part, SinglePass, stack_s


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The known parts between the planes and the sample, listed from the front.

    Each side is a function from frequencies in Hz to its parts.
    """

    front: Callable[[Real], list[Part]]
    back: Callable[[Real], list[Part]]  # ends in the metal, if there is any
    on_metal: bool = False
    layers: tuple[StatedLayer, ...] = ()  # as they were stated, from the front
    sample_at: int | None = None  # how many stand before the sample; None if they are the sample


@dataclass(frozen=True)
class Cables:
    """The standard deviations, in radians, of the phase by which a sweep's S may be off."""

    sweep: Hashable = None  # equal for the observations that come from one sweep
    drift: float = 0.0
    flex: float = 0.0
    arm: Hashable = None  # equal for sweeps between which the arm stood still


@dataclass(frozen=True)
class Gating:
    """How a sweep is to be gated, what it was like before, and what its present gate did."""

    stated: float | None  # s; None to find the gate, and infinite to count the echoes instead
    noise: Real | None
    errors: Mapping[str, Real]
    # These three hold for a real bench, which a key or an echo shows the sweep to come from.
    smooth: Mapping[str, Real]  # errors by source
    cables: Cables
    unstated_beam: bool
    is_real: bool = False
    stated_noise: float = 0.0
    removed: Complex | float = 0.0
    window: Window | None = None  # None while no gate has acted
    is_too_long: bool = False  # whether a stated gate lets an echo through


@dataclass(frozen=True)
class Observation:
    """One corrected sweep: some entries of the S of one pose, [frequency, 4, 4].

    Standard deviations are those of each real and each imaginary part, and broadcast against `s`.
    """

    theta: float  # degrees
    phi: float  # degrees
    thickness: float  # m
    s: Complex
    measured: Mask  # 4×4; the other entries of `s` mean nothing
    noise: Real | None = None  # None: to be estimated from the data
    errors: Mapping[str, Real] = field(default_factory=dict)  # further deviations, by source
    # The planes were fixed in the holder and moved to the faces by the stated thickness, which
    # makes the result less sensitive to that thickness.
    replaces_air: bool = False
    surroundings: Surroundings | None = None
    offsets: tuple[float, float] = (0.0, 0.0)  # m of empty fixture, taken off the front and back
    is_single_pass: bool = False  # a gate has removed the echoes inside the sample
    on_plate: bool = False  # its plane was moved by that thickness from the plate to its face
    is_reverse: bool = False  # a reverse sweep, put in the forward one's place by reciprocity

    # What the horns see of the sample's S depends on the next four (see `horns`).
    geometry: Literal["floquet", "in-line", "bistatic"] = "floquet"
    defocus: float = 0.0  # m, of the front face behind the beam's waist, apart from `on_plate`
    plate_thickness: float = 0.0  # m, of a plate that calibrated the reflections from both sides
    # [frequency, 4, 4], for single horns. The one measured entry of each 2×2 block is then the
    # sum over that block of these weights times S.
    horn_weights: Complex | None = None
    mounting: Hashable = None  # equal for sweeps between which the sample stayed in its holder
    # [frequency, port], for a file that was referred to another impedance: the reflection that a
    # wave meets as it leaves each port. `s` is then whole, and its errors are those of `as_filed`.
    mismatch: Complex | None = None
    cables: Cables = Cables()
    gating: Gating | None = None  # None for a sweep that is not to be gated
    changes: Changes = ()  # of the layers' values, from those that were stated

    @property
    def pose(self) -> tuple[float, float, float, Surroundings | None]:
        """Return a key that is equal for observations of one S."""
        return self.theta, self.phi % 360, self.thickness, self.surroundings

    def take(self, points: Index) -> "Observation":
        """Return the same observation at some of its frequencies, where no new gate can act."""

        def taken(deviation: Real) -> Real:
            return deviation[points] if np.ndim(deviation) == 3 else deviation

        return replace(
            self,
            s=self.s[points],
            noise=None if self.noise is None else taken(self.noise),
            errors={source: taken(error) for source, error in self.errors.items()},
            horn_weights=None if self.horn_weights is None else self.horn_weights[points],
            mismatch=None if self.mismatch is None else self.mismatch[points],
            gating=None,
        )

    def shown(self, sample: Part) -> Part:
        """Return the sample as this sweep shows it."""
        if self.is_single_pass and isinstance(sample, Layer):
            return SinglePass(sample.medium, sample.thickness)
        return changed(sample, self.changes)

    def moved(self, kz: Real, front: float, back: float) -> "Observation":
        """Return a sweep that has no `mismatch`, with each plane moved outward by those metres."""
        return replace(self, s=move_planes(self.s, kz, front, back))

    @cached_property
    def steps(self) -> tuple[Complex | None, Complex | None]:
        """The S of the lossless steps from the file's impedance, at the front and at the back."""
        if self.mismatch is None:
            return None, None

        def step(inner: Complex) -> Complex:
            inner, passed = (x[:, None] * np.eye(2) for x in (inner, np.sqrt(1 - abs(inner) ** 2)))
            return np.block([[-inner.conj(), passed], [passed, inner]])

        return step(self.mismatch[:, FRONT]), swap_sides(step(self.mismatch[:, BACK]))

    def as_filed(self, s: Complex, points: Index | slice = slice(None)) -> Complex:
        """Return an S of this pose at those frequencies, referred to the file's own impedance."""
        if self.mismatch is None:
            return s
        return surrounded(s, *(None if step is None else step[points] for step in self.steps))

    @property
    def has_both_reflections(self) -> bool:
        """Return whether a co-polarized reflection was measured from the front and the back."""
        own = self.measured.diagonal()
        return bool((own[:2] & own[2:]).any())


@dataclass(frozen=True)
class GeometryUncertainty:
    """Standard deviations of the bench's geometry: zero if exact, and infinite if to be found."""

    thickness: float = 0.0  # m
    position: float = 0.0  # m, of the front face against the reference plane
    angle: float = 0.0  # degrees, of θ
    axes: float = 0.0  # degrees, of φ
    tilt: float = 0.0  # degrees, between the sample's face and the plate's
    waist: float = 0.0  # as a share of the beam's waist
    holder: float = 0.0  # m, of the empty fixture's length on both sides together
    wavefront: float = 0.0  # radians, of the phase of σ² between plain horns
    width: float = 0.0  # as a share of a waveguide's broad wall


@dataclass(frozen=True)
class Observations:
    """All observations of one material, on one rising frequency grid."""

    frequency_hz: Real
    observations: tuple[Observation, ...]
    cutoff_hz: float = 0.0  # of a waveguide fixture
    uncertainty: GeometryUncertainty = field(default_factory=GeometryUncertainty)
    estimate: float | None = None  # the user's rough εμ
    is_free_space: bool = True
    beam: Beam | None = None  # None: a plane wave
    sample_size: float | None = None  # m, across the sample's narrowest direction

    def take(self, points: Index) -> "Observations":
        """Return the same observations at some of the frequencies."""
        observations = tuple(each.take(points) for each in self.observations)
        return replace(self, frequency_hz=self.frequency_hz[points], observations=observations)

    def changed(self, change: Callable[[Observation], Observation]) -> "Observations":
        """Return them with `change` applied to each observation."""
        return replace(self, observations=tuple(map(change, self.observations)))

    @cached_property
    def thicknesses(self) -> list[float]:
        """Return the samples' distinct thicknesses in metres, from the thinnest."""
        return sorted({each.thickness for each in self.observations})

    def by_pose(self) -> list[list[Observation]]:
        """Group the observations by pose, in the order in which the poses first occur."""
        poses: dict[object, list[Observation]] = {}
        for each in self.observations:
            poses.setdefault(each.pose, []).append(each)
        return list(poses.values())

    def sides(self, observation: Observation) -> tuple[Complex | None, Complex | None]:
        """Return the S, [frequency, 4, 4], of what stands before the sample and behind it."""
        if observation.surroundings is None:
            return None, None
        around, f = observation.surroundings, self.frequency_hz
        front, back = (
            stack_s([changed(x, observation.changes) for x in parts], self.wave(observation))
            if parts
            else None
            for parts in (around.front(f), around.back(f))
        )
        return front, back

    def depth(self, observation: Observation) -> float:
        """Return the thickness of the sample and the known parts around it, in metres."""
        around, f = observation.surroundings, self.frequency_hz[:1]
        parts = [*around.front(f), *around.back(f)] if around else []
        return observation.thickness + sum(part.thickness for part in parts)

    def wave(self, observation: Observation) -> Incidence:
        """Return the plane wave of an observation's pose."""
        return Incidence.at(self.frequency_hz, observation.theta, observation.phi, self.cutoff_hz)

    def only(self, entries: Mask) -> "Observations":
        """Return the same observations without any entry outside a 4×4 mask."""
        kept = (replace(each, measured=each.measured & entries) for each in self.observations)
        return replace(self, observations=tuple(each for each in kept if each.measured.any()))
