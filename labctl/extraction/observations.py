"""Extraction's input: the corrected S on the sample's faces, pose by pose."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.physics.beam import Beam
from labctl.physics.incidence import Incidence
from labctl.physics.network import move_planes
from labctl.physics.stack import Part, stack_s


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The known parts between the planes and the sample, listed from the front.

    Each side is a function from frequencies in Hz to its parts.
    """

    front: Callable[[Real], list[Part]]
    back: Callable[[Real], list[Part]]  # ends in the metal, if there is any
    on_metal: bool = False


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
    on_plate: bool = False  # its plane was moved by that thickness from the plate to its face
    is_reverse: bool = False  # a reverse sweep, put in the forward one's place by reciprocity

    # What the horns see of the sample's S depends on the next four (see `fit.horns`).
    geometry: Literal["floquet", "in-line", "bistatic"] = "floquet"
    defocus: float = 0.0  # m, of the front face behind the beam's waist, apart from `on_plate`
    plate_thickness: float = 0.0  # m, of a plate that calibrated the reflections from both sides
    # [frequency, 4, 4], for single horns. The one measured entry of each 2×2 block is then the
    # sum over that block of these weights times S.
    horn_weights: Complex | None = None
    mounting: Hashable = None  # equal for sweeps between which the sample stayed in its holder

    # Extraction fills in the rest.
    shift: tuple[float, float] | None = None  # m: the place found, toward the back, and its sd
    excess: Complex | None = None  # what the horns add to a plane wave's S; it was taken off `s`

    @property
    def pose(self) -> tuple[float, float, float, Surroundings | None]:
        """Return a key that is equal for observations of one S."""
        return self.theta, self.phi % 360, self.thickness, self.surroundings

    def take(self, points: Index) -> "Observation":
        """Return the same observation at some of its frequencies."""

        def taken(deviation: Real) -> Real:
            return deviation[points] if np.ndim(deviation) == 3 else deviation

        return replace(
            self,
            s=self.s[points],
            noise=None if self.noise is None else taken(self.noise),
            errors={source: taken(error) for source, error in self.errors.items()},
            horn_weights=None if self.horn_weights is None else self.horn_weights[points],
            excess=None if self.excess is None else self.excess[points],
        )

    def moved(self, kz: Real, front: float, back: float) -> "Observation":
        """Return it with each plane moved away from the sample by that many metres."""
        excess = None if self.excess is None else move_planes(self.excess, kz, front, back)
        return replace(self, s=move_planes(self.s, kz, front, back), excess=excess)

    def shifted(self, kz: Real, by: float, sd: float) -> "Observation":
        """Return it with the planes moved to a sample that lies `by` ± `sd` metres further back."""
        return replace(self.moved(kz, -by, by), shift=(by + (self.shift or (0.0,))[0], sd))

    @property
    def has_both_reflections(self) -> bool:
        """Return whether a co-polarized reflection was measured from the front and the back."""
        own = self.measured.diagonal()
        return bool((own[:2] & own[2:]).any())


@dataclass(frozen=True)
class GeometryUncertainty:
    """Standard deviations of the bench's geometry. One that is not stated counts as zero."""

    thickness: float = 0.0  # m
    position: float = 0.0  # m, of the front face against the reference plane
    angle: float = 0.0  # degrees, of θ
    axes: float = 0.0  # degrees, of φ
    tilt: float = 0.0  # degrees, between the sample's face and the plate's
    waist: float = 0.0  # as a share of the beam's waist
    holder: float = 0.0  # m, of the empty fixture's length on both sides together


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
    magnification: float = 1.0  # the most by which renormalising has enlarged the files' errors
    # Degrees by which the turntable stands beyond each stated θ, and their sd, once found.
    zero: tuple[float, float] | None = None

    def take(self, points: Index) -> "Observations":
        """Return the same observations at some of the frequencies."""
        observations = tuple(each.take(points) for each in self.observations)
        return replace(self, frequency_hz=self.frequency_hz[points], observations=observations)

    def changed(self, change: Callable[[Observation], Observation]) -> "Observations":
        """Return them with `change` applied to each observation."""
        return replace(self, observations=tuple(map(change, self.observations)))

    def thickened(self, by: float, only: float | None = None) -> "Observations":
        """Return them with every sample, or each one `only` that thick, `by` metres thicker."""

        def change(each: Observation) -> Observation:
            if only not in (None, each.thickness):
                return each
            kz = self.wave(each).kz
            moved = each.moved(kz, by * each.on_plate, by * each.replaces_air)
            if each.shift and each.replaces_air:  # it was the sample's middle that was found
                moved = moved.shifted(kz, -by / 2, each.shift[1])
            return replace(moved, thickness=each.thickness + by)

        return self.changed(change)

    def lengthened(self, front: float, back: float) -> "Observations":
        """Return them for an empty fixture that is so many metres longer on each side."""
        return self.changed(lambda each: each.moved(self.wave(each).kz, -front, -back))

    def turned(self, degrees: float) -> "Observations":
        """Return them with the sample's x axis that far from the holder's, toward y."""
        return self.changed(lambda each: replace(each, phi=each.phi - degrees))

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
        front, back = (
            stack_s(parts, self.wave(observation)) if (parts := side(self.frequency_hz)) else None
            for side in (observation.surroundings.front, observation.surroundings.back)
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
