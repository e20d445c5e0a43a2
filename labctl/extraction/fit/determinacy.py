"""Whether a set of poses can determine a model, judged before any data are looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from labctl.arrays import Complex, Mask
from labctl.errors import InputError
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import Model
from labctl.extraction.structures import NonlocalModel, SheetModel
from labctl.measurement.observations import Observation, Observations, Surroundings
from labctl.physics.incidence import (
    IS_CROSS_POLARIZED,
    IS_FRONT_REFLECTION,
    IS_TRANSMISSION,
    SPEED_OF_LIGHT,
)
from labctl.physics.medium import Medium
from labctl.physics.stack import METAL, Layer, Part


@dataclass(frozen=True, eq=False)
class PoseCoverage:
    """A pose, with its angles in degrees, and the entries of its 4×4 S that are measured."""

    theta: float
    phi: float
    entries: Mask  # those measured
    thickness: float = 1.0  # only its ratio to the other poses' counts
    surroundings: Surroundings | None = None

    @property
    def _key(self) -> object:
        return self.theta, self.phi, self.entries.tobytes(), self.thickness, self.surroundings

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PoseCoverage) and self._key == other._key


RANK_TOLERANCE = 1e-5  # well above the error of a finite difference
_DISTINCT = 1e-3  # the least part of a parameter's effect that those before it cannot mimic
_REMEDIES = {
    "normal incidence (theta: 0)": (0, 0),
    "an oblique x–z pose (such as theta: 40, phi: 0)": (43, 0),
    "an oblique y–z pose (such as theta: 40, phi: 90)": (43, 90),
}


def poses_of(data: Observations) -> list[PoseCoverage]:
    """Return the poses and entries that the data cover."""
    unit = max(data.thicknesses, default=0.0) or 1.0
    return [
        PoseCoverage(each.theta, each.phi, each.measured, each.thickness / unit, each.surroundings)
        for each in data.observations
    ]


def require_determined(model: Model, poses: Sequence[PoseCoverage]) -> None:
    """Refuse poses that cannot determine the model, naming what is missing."""
    if not is_determined(model, poses):
        raise InputError(
            f"these poses cannot determine the model {model.name}: {_remedy(model, poses)}, "
            "or use a simpler model"
        )


def is_determined(model: Model, poses: Sequence[PoseCoverage]) -> bool:
    """Return whether these poses fix every parameter of the model."""
    measured = np.logical_or.reduce([pose.entries for pose in poses])
    if not np.any(measured):
        return False
    # T holds z only as z + 1/z, so ε and μ could be swapped; and co-polarized entries hold κ².
    blind = model.is_magnetic and not np.any(measured & ~IS_TRANSMISSION)
    if blind and (len(model.parameters) > 2 or len(_channels(poses)) < 2):
        return False
    if model.is_rotary and not np.any(measured & IS_CROSS_POLARIZED):
        return False
    if model.is_whole_tensor:
        return rank(model, poses) == len(model.parameters)
    return _counts(model, tuple(poses))[1] == len(model.parameters)


def fixed_parameters(model: Model, poses: Sequence[PoseCoverage]) -> Mask:
    """Return which parameters these poses fix, whatever the others are."""
    if not poses:
        return np.zeros(len(model.parameters), bool)
    problem, values = generic_slab(model, poses)
    return _is_in(_seen(problem, values))


def _seen(problem: Problem, values: Complex) -> Complex:
    """Return the combinations of the parameters that change S, as orthonormal rows."""
    jacobian = problem.jacobian(values, problem.points)[:, :, 0].T
    _, strengths, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.asarray(directions[strengths > RANK_TOLERANCE * strengths[0]])


def _is_in(seen: Complex) -> Mask:
    return np.asarray(np.linalg.norm(seen, axis=0) > 1 - RANK_TOLERANCE)


@lru_cache(maxsize=64)
def _seen_at_once(model: Model, poses: tuple[PoseCoverage, ...]) -> Complex:
    """Return `_seen` for a slab without couplings.

    A coupling that S holds only as a square, or in a product, has no slope there. Such data give
    neither its sign nor, while it is small, its size.
    """
    problem, values = generic_slab(model, poses)
    return _seen(problem, values * model.on_diagonal)


def rank(model: Model, poses: Sequence[PoseCoverage]) -> int:
    """Return how many combinations of a whole tensor's parameters these poses determine."""
    return len(_seen_at_once(model, tuple(poses)))


def determined_parameters(model: Model, poses: Sequence[PoseCoverage]) -> Mask:
    """Return which parameters of a whole tensor these poses give, with their signs."""
    return np.asarray(fixed_parameters(model, poses) & _is_in(_seen_at_once(model, tuple(poses))))


def fitted_part(model: Model, poses: Sequence[PoseCoverage]) -> Model:
    """Return the model, or as many of a whole tensor's parameters as the poses can take.

    The others stay as they are in empty space. Poses that cannot even start the fit are refused.
    """
    if not model.is_whole_tensor or isinstance(model, NonlocalModel) or is_determined(model, poses):
        require_determined(model, poses)
        return model
    if not is_determined(model.simpler[-1], poses):
        require_determined(model, poses)
    seen = _seen_at_once(model, tuple(poses))
    kept: list[int] = []
    for i in np.argsort(~model.on_diagonal, kind="stable").tolist():
        if np.linalg.matrix_rank(seen[:, [*kept, i]], tol=_DISTINCT) > len(kept):
            kept.append(i)
    declared = tuple(model.declared[i] for i in sorted(kept))
    return replace(model, name=f"{model.name}, in part", declared=declared)


def best_addition(model: Model, poses: Sequence[PoseCoverage]) -> str:
    """Name the one measurement that would determine most of what a whole tensor still lacks."""
    whole = np.ones((4, 4), bool)
    options = {
        "measure R and T with their cross-polarization at these poses": [
            replace(each, entries=whole) for each in poses
        ]
    } | {
        f"add {name}, with R and T and their cross-polarization": [
            *poses,
            replace(poses[0], theta=theta, phi=phi, entries=whole),
        ]
        for name, (theta, phi) in _REMEDIES.items()
    }
    best = max(options, key=lambda name: rank(model, options[name]))
    return f"{best}, which would determine {rank(model, options[best])}"


def spare_equations(model: Model, poses: Sequence[PoseCoverage]) -> int:
    """Return how many entries are left to test the model, without those that symmetry repeats."""
    equations, rank = _counts(model, tuple(poses))
    return max(0, equations - rank)


def distinct_entries(model: Model, poses: Sequence[PoseCoverage]) -> int:
    """Return how many of the measured entries differ, in a slab of that model."""
    return max(_counts(model, tuple(poses))[0], 1)


def shows_sign(model: Model, poses: Sequence[PoseCoverage]) -> bool:
    """Return whether any entry changes with the sign of the model's signed parameter."""
    return _shows_sign(model, tuple(poses))


@lru_cache(maxsize=64)
def _shows_sign(model: Model, poses: tuple[PoseCoverage, ...]) -> bool:
    problem, values = generic_slab(model, poses)
    flipped = values * [-1 if name == model.signed else 1 for name in model.parameters]
    plain, other = (problem.predict(each, problem.points) for each in (values, flipped))
    return bool(abs(plain - other).max() > 1e-9)


def generic_slab(model: Model, poses: Sequence[PoseCoverage]) -> tuple[Problem, Complex]:
    """Return a lossy slab, about a radian thick, with no accidental symmetry, and its values."""
    order = np.arange(len(model.parameters))
    values = (1.2 + np.sqrt(order + 2) % 1 - 0.1j * (1 + np.sqrt(order + 5) % 1))[None]
    values *= np.where(model.diagonal, 1, model.TYPICAL if isinstance(model, SheetModel) else 0.3)
    scale = 0.1 / (max(pose.thickness for pose in poses) or 1)  # the wavelength is 1 m
    stacks = dict.fromkeys(pose.surroundings for pose in poses if pose.surroundings)
    stand_ins = {stack: _stand_in(stack, number) for number, stack in enumerate(stacks)}
    observations = (
        Observation(
            pose.theta,
            pose.phi,
            pose.thickness * scale,
            np.zeros((1, 4, 4), complex),
            pose.entries,
            surroundings=pose.surroundings and stand_ins[pose.surroundings],
        )
        for pose in poses
    )
    return Problem(model, Observations(np.array([model.typical_hz]), tuple(observations))), values


def _stand_in(stack: Surroundings, number: int) -> Surroundings:
    """Return known parts of the generic slab's scale, on the sides where the stack has any."""

    def side(parts: list[Part], thickness: float) -> list[Part]:
        layer = Layer(Medium.of(2.2 - 0.1j), thickness / (1 + number))
        has_parts = any(part is not METAL for part in parts)
        return [*([layer] if has_parts else []), *(part for part in parts if part is METAL)]

    one = np.array([SPEED_OF_LIGHT])
    front, back = side(stack.front(one), 0.05), side(stack.back(one), 0.08)
    return replace(stack, front=lambda _: front, back=lambda _: back)


@lru_cache(maxsize=64)
def _counts(model: Model, poses: tuple[PoseCoverage, ...]) -> tuple[int, int]:
    """Count the distinct entries, and the parameters that they determine."""
    problem, values = generic_slab(model, poses)
    predicted = problem.predict(values, problem.points)
    jacobian = problem.jacobian(values, problem.points)[:, :, 0].T
    strengths = np.linalg.svd(jacobian * abs(values), compute_uv=False)
    sizes = np.sort(np.append(abs(predicted[0]), 0))
    rank = np.sum(strengths > RANK_TOLERANCE * strengths.max(initial=0.1))
    return int(np.sum(np.diff(sizes) > 1e-10)), int(rank)


def _channels(poses: Sequence[PoseCoverage]) -> set[tuple[float, int]]:
    """Return the angles and polarizations. At normal incidence, TE and TM count as one."""
    return {
        (abs(pose.theta), int(column % 2) if pose.theta else 0)
        for pose in poses
        for column in np.flatnonzero(pose.entries.any(axis=0))
    }


def _remedy(model: Model, poses: Sequence[PoseCoverage]) -> str:
    first = poses[0]
    on_metal = bool(first.surroundings and first.surroundings.on_metal)
    possible = IS_FRONT_REFLECTION if on_metal else np.ones((4, 4), bool)

    def suffices(entries: Mask) -> bool:
        """Return whether it is enough to add those entries, in each pose's polarizations."""
        added = (_same_polarizations(pose.entries) & entries & possible for pose in poses)
        pairs = zip(poses, added, strict=True)
        return is_determined(model, [replace(p, entries=p.entries | more) for p, more in pairs])

    if suffices(IS_FRONT_REFLECTION):
        return "reflection is missing; measure it"
    if suffices(IS_TRANSMISSION):
        return "transmission is missing; measure it"
    if suffices(possible):
        return "R from the front, R from the back and T are all needed; measure the missing one"
    if is_determined(model, [replace(pose, entries=possible) for pose in poses]):
        return "a polarization is missing; measure TE, TM and the cross-polarization"
    thinner = replace(first, thickness=0.6 * first.thickness)
    also = ", or a second thickness" if is_determined(model, [*poses, thinner]) else ""
    for count in range(1, len(_REMEDIES) + 1):
        for names in combinations(_REMEDIES, count):
            more = (
                PoseCoverage(*_REMEDIES[n], possible, first.thickness, first.surroundings)
                for n in names
            )
            if is_determined(model, [*poses, *more]):
                what = "R" if on_metal else "R and T"
                return f"add {' and '.join(names)}, with {what} in TE and TM{also}"
    return "measure the sample without its metal backing too"


def _same_polarizations(entries: Mask) -> Mask:
    """Return R and T from both sides, for each pair of polarizations that `entries` has."""
    return np.tile(entries.reshape(2, 2, 2, 2).any(axis=(0, 2)), (2, 2))
