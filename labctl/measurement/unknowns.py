"""The unknowns of the bench, which all frequencies share. Each is declared once, here.

A declaration and its formula are all that the solver, the budget and the laws need.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from labctl.arrays import Real
from labctl.measurement.layers import LayerValue, StatedLayer, values_of
from labctl.measurement.observations import GeometryUncertainty, Observation, Observations
from labctl.measurement.placement import Placement
from labctl.physics.beam import Beam
from labctl.physics.incidence import IS_TRANSMISSION, TE, TM, cos_sin

# The beam that `FOCUS` counts from where none is stated, as from a spot-focusing lens.
NARROW_BEAM = Beam(2.0, is_in_wavelengths=True)


@dataclass(frozen=True, eq=False)
class Kind:
    """One way in which the bench may differ from its description, by a real amount x."""

    name: str  # in messages
    source: str  # in the budget
    formula: Callable[[Placement, float], Placement]
    # The standard deviation of x about zero, from what the user stated and the sweep.
    prior: Callable[[GeometryUncertainty, Observation], float]
    longest_step: float  # of x in the solver, over which S is still nearly linear
    affects: Callable[[Observation], bool] = lambda _: True
    shared_by: Callable[[Observation], Hashable] = lambda _: None  # sweeps with one key have one x
    of_layer: LayerValue | None = None  # the value that x is added to, if it is a layer's


@dataclass(frozen=True)
class Unknown:
    """One x. Its prior deviation is zero if it is exact, and infinite if it is to be found."""

    kind: Kind
    group: Hashable
    prior: float
    stated: float = 0.0  # the value that the prior is centred on
    value: float = 0.0

    @property
    def is_found(self) -> bool:
        return self.prior == np.inf

    @property
    def is_in_range(self) -> bool:
        """Whether it is a layer's value that is to be found. Its prior is then its range."""
        return self.kind.of_layer is not None and self.kind.of_layer.role != "known"

    def affects(self, sweep: Observation) -> bool:
        return self.kind.affects(sweep) and self.kind.shared_by(sweep) == self.group


def unknowns_of(data: Observations, kind: Kind) -> Iterator[Unknown]:
    """Yield one for each group of sweeps that the kind affects, with the stated prior."""
    groups = {kind.shared_by(each): each for each in data.observations if kind.affects(each)}
    for group, sweep in groups.items():
        yield Unknown(kind, group, kind.prior(data.uncertainty, sweep))


def layer_unknowns(data: Observations) -> Iterator[Unknown]:
    """Yield one for each value of a layer that is not exact, and that the band shares."""
    stacks = dict.fromkeys(each.surroundings for each in data.observations)
    layers = [layer for each in stacks if each for layer in each.layers]
    return (layer_unknown(x, layers) for x in values_of(layers) if x.role != "free")


def layer_unknown(value: LayerValue, layers: Sequence[StatedLayer]) -> Unknown:
    """Return the unknown of a value, which is in the sweeps of those among `layers` with it."""
    return Unknown(_of_layer(value, frozenset(layers)), None, value.sd)


@lru_cache(maxsize=256)  # so that the same value of the same stacks is always the same kind
def _of_layer(value: LayerValue, layers: frozenset[StatedLayer]) -> Kind:
    owners = {each for each in layers if (value.of or value) in (*each.values, *each.exact)}

    def count(sweep: Observation) -> int:
        return len(owners.intersection(sweep.surroundings.layers)) if sweep.surroundings else 0

    def formula(placement: Placement, x: float) -> Placement:
        moved = placement.deepened(x * value.grows * count(placement.sweep))
        return replace(moved, changes=(*placement.changes, (value, x)))

    return Kind(
        value.in_words,
        value.name,
        formula,
        lambda *_: value.sd,
        longest_step=value.sd * (3 if value.role == "known" else 0.3),
        affects=lambda sweep: bool(count(sweep)),
        of_layer=value,
    )


def _thicker(placement: Placement, x: float) -> Placement:
    """Make the sample e^x times as thick. It grows into the air that it replaces."""
    sweep, by = placement.sweep, float(placement.thickness * np.expm1(x))
    return placement.plus(thickness=by, front=-by * sweep.on_plate, back=-by * sweep.replaces_air)


def _focused(placement: Placement, x: float) -> Placement:
    """Add x times its σ² to the beam, as its effect on S is proportional to that."""
    beam, strength = (placement.beam, 1 + x) if placement.beam else (NARROW_BEAM, x)
    return replace(placement, beam=beam.scaled(max(strength, 1e-9) ** -0.5))


def _leaning(axis: int) -> Callable[[Placement, float], Placement]:
    return lambda placement, x: placement.plus(theta=x * cos_sin(placement.sweep.phi)[axis])


def _deflected(placement: Placement, x: float) -> Placement:
    """Take off the reflection that a tilt of √x degrees sends past the horn."""
    if not (beam := placement.data.beam):
        return placement
    variance = beam.variance(placement.data.frequency_hz)[:, None, None] * np.degrees(1) ** 2
    left = np.where(IS_TRANSMISSION, 1, np.exp(-x / (2 * variance)))
    return replace(placement, gain=placement.gain * left.astype(complex))


def _cable(source: str, polarization: int) -> Kind:
    """Return the phase that the cables of one polarization add, in radians for one pass."""
    ports = np.arange(4) % 2 == polarization
    evenly = np.add.outer(ports, ports, dtype=float) / 2
    back = ports & (np.arange(4) >= 2)
    on_arm = np.add.outer(back, back, dtype=float)

    def passes(sweep: Observation) -> Real:
        """Only the arm's cables flex, and at normal incidence they serve the back ports."""
        return np.asarray(on_arm if source == "flex" and sweep.geometry == "floquet" else evenly)

    def formula(placement: Placement, x: float) -> Placement:
        return replace(placement, gain=placement.gain * np.exp(1j * x * passes(placement.sweep)))

    return Kind(
        f"the cables' {source}",
        source,
        formula,
        lambda _, sweep: getattr(sweep.cables, source),
        longest_step=0.2,
        affects=lambda x: bool(getattr(x.cables, source) and passes(x)[x.measured].any()),
        shared_by=lambda x: x.cables.arm if source == "flex" else x.cables.sweep,
    )


def _rms_square(sd: float) -> float:
    """Return the rms of δ² for a normally distributed δ."""
    return float(np.sqrt(3) * sd**2)


def is_in_line(sweep: Observation) -> bool:
    return bool(sweep.theta) and sweep.geometry == "in-line"


THICKNESS = Kind(
    "the thickness",
    "thickness",
    _thicker,
    lambda stated, sweep: stated.thickness / sweep.thickness,
    longest_step=0.05,
    affects=lambda sweep: sweep.thickness > 0,
    shared_by=lambda sweep: sweep.thickness,  # each sample was measured on its own
)
HOLDER = Kind(
    "the holder's length",
    "holder",
    lambda placement, x: placement.plus(front=x / 2, back=x / 2),
    lambda stated, _: stated.holder,
    longest_step=0.25e-3,
)
# An error in the length on one side also moves the sample's middle, unless a sweep shows that.
HOLDER_SIDE = replace(
    HOLDER,
    name="the sample's place in its holder",
    formula=lambda placement, x: placement.plus(front=x / 2, back=-x / 2),
    affects=lambda sweep: not sweep.has_both_reflections,
)
WIDTH = Kind(
    "the guide's width",
    "holder",
    lambda placement, x: replace(placement, cutoff_hz=placement.cutoff_hz / (1 + x)),
    lambda stated, _: stated.width,
    longest_step=0.002,
)
AXES = Kind(
    "the angle of the axes",
    "axes",
    lambda placement, x: placement.plus(phi=-x),
    lambda stated, _: stated.axes,
    longest_step=8.0,
)
FOCUS = Kind(
    "the beam's waist", "waist", _focused, lambda stated, _: 2 * stated.waist, longest_step=0.9
)
WAVEFRONT = Kind(
    "the horns' pattern",
    "waist",
    lambda placement, x: replace(
        placement, beam=placement.beam and replace(placement.beam, turn=x)
    ),
    lambda stated, _: stated.wavefront,
    longest_step=0.4,
)
TURNTABLE = Kind(
    "the turntable's zero",
    "angle",
    lambda placement, x: placement.plus(theta=x),
    lambda stated, _: stated.angle,
    longest_step=2.0,
    affects=lambda sweep: bool(sweep.theta) and sweep.geometry != "bistatic",
)
ARM = replace(
    TURNTABLE,
    name="the arm's angle",
    affects=lambda sweep: bool(sweep.theta) and sweep.geometry == "bistatic",
)
# The sample leans about either of its axes, which changes the angle of an in-line sweep.
LEANS = tuple(
    Kind("the sample's lean", "tilt", _leaning(axis), lambda x, _: x.tilt, 2.0, is_in_line)
    for axis in range(2)
)
LOSS_BY_TILT = Kind(
    "the reflection that a tilt loses",
    "tilt",
    _deflected,
    lambda stated, _: _rms_square(stated.tilt),
    longest_step=1.0,
)
# A wrong zero of the turntable tilts the plate too, by which an oblique reflection is divided. But
# where no tilt is stated, the deviation of the angle stands for that of the tilt there.
LOSS_BY_ZERO = replace(
    LOSS_BY_TILT, prior=lambda stated, _: _rms_square(stated.angle), affects=lambda x: not x.theta
)
LOSS_BY_ARM = replace(
    LOSS_BY_TILT,
    prior=lambda stated, _: 0.0 if stated.tilt else _rms_square(stated.angle),
    affects=lambda sweep: bool(sweep.theta),
)
POSITION = Kind(
    "the sample's position",
    "position",
    lambda placement, x: placement.plus(front=x, back=-x, shift=x),
    lambda stated, _: stated.position,
    longest_step=1e-3,
    affects=lambda sweep: (
        sweep.mismatch is not None or bool(sweep.measured[~IS_TRANSMISSION].any())
    ),
    shared_by=lambda sweep: sweep.mounting,
)
CABLES = tuple(_cable(source, each) for source in ("drift", "flex") for each in (TE, TM))

# Where the data fix only a combination of two, the budget names the one that comes first.
KINDS = (
    *(THICKNESS, HOLDER, HOLDER_SIDE, WIDTH, AXES, FOCUS, WAVEFRONT, TURNTABLE, ARM, *LEANS),
    *(LOSS_BY_TILT, LOSS_BY_ZERO, LOSS_BY_ARM, POSITION, *CABLES),
)
