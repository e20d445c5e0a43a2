"""What a material model is: parameters with their places in the 6×6 matrix M.

M takes (E, η0·H) to (D/ε0, c·B), so rows and columns 0 to 2 are electric and 3 to 5 magnetic.
Everything else about a model, such as its symmetry, is worked out here from those places.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.physics.incidence import SPEED_OF_LIGHT, Incidence, cos_sin
from labctl.physics.medium import Entries, Medium
from labctl.physics.stack import Layer, Part

Place = tuple[int, int, complex]  # M[row, column] gains factor·value

# A mirror in the slab's plane, half turns about x and y, and inversion: each swaps the faces.
_FACE_SWAPS = ((1, 1, -1), (1, -1, -1), (-1, 1, -1), (-1, -1, -1))
_RECIPROCITY = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # M is this times its transpose


@dataclass(frozen=True)
class ModelParameter:
    """One complex number of a model at each frequency, and where it stands in M."""

    name: str  # in files and in Python
    label: str  # on plots
    places: tuple[Place, ...]
    unit: str = ""

    @cached_property
    def matrix(self) -> Complex:
        """Its share of M for a value of 1, as a 6×6 array."""
        matrix = np.zeros((6, 6), complex)
        for row, column, factor in self.places:
            matrix[row, column] = factor
        return matrix

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it is an ε or a μ along some axes, whose imaginary part alone is a loss."""
        return all(row == column for row, column, _ in self.places)

    @property
    def is_electric(self) -> bool:
        return all(max(row, column) < 3 for row, column, _ in self.places)

    @property
    def is_magnetic(self) -> bool:
        return all(min(row, column) >= 3 for row, column, _ in self.places)

    @property
    def is_reciprocal(self) -> bool:
        return bool(np.array_equal(self.matrix, _RECIPROCITY * self.matrix.T))


@dataclass(frozen=True)
class Model:
    """A kind of material. Diagonal entries of M that no parameter fills are `EMPTY`.

    Arrays of values hold the parameters on their last axis, in the declared order.
    """

    name: str
    declared: tuple[ModelParameter, ...]
    is_sheet: bool = False  # it has no thickness and no branch; see `structures`
    baseline: Literal["nrw", "nrw-averaged", "closed-form"] | None = None  # a textbook method
    is_squared: bool = False  # the values hold the square of the `signed` parameter
    # Takes the model and its modes to starts for the fit, in place of the general closed forms.
    start: Callable[..., Iterable[Any]] | None = None
    typical_hz: float = SPEED_OF_LIGHT  # at which poses are judged; any will do for a slab
    # Short of a whole S, a whole tensor's fit starts from the closed forms of these, in turn.
    simpler: tuple["Model", ...] = ()

    EMPTY: ClassVar[int] = 1  # the diagonal of M in empty space

    def __hash__(self) -> int:
        return hash((self.name, self.is_squared))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names."""
        return tuple(each.name for each in self.declared)

    @cached_property
    def is_slab(self) -> bool:
        """Whether the sample is one homogeneous layer."""
        return not self.is_sheet

    @cached_property
    def diagonal(self) -> Mask:
        """Which parameters are an ε or a μ along some axes."""
        return self.on_diagonal & (not self.is_sheet)

    @cached_property
    def on_diagonal(self) -> Mask:
        """Which parameters are no coupling, in a slab or in a sheet."""
        return np.array([each.is_diagonal for each in self.declared], bool)

    @cached_property
    def is_magnetic(self) -> bool:
        return any(each.is_magnetic for each in self.declared)

    @cached_property
    def is_reciprocal(self) -> bool:
        return all(each.is_reciprocal for each in self.declared)

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether the slab's two faces reflect alike."""
        # All but the mirror also reverse the wave vector, which only reciprocity makes up for.
        swaps = _FACE_SWAPS if self.is_reciprocal else _FACE_SWAPS[:1]
        moved = (self._moved(np.diag(np.array(signs, float))) for signs in swaps)
        return any(np.allclose(each, self._basis) for each in moved)

    @property
    def is_whole_tensor(self) -> bool:
        """Whether it holds a material in any orientation, so that it has no axes to be found."""
        return bool(self.simpler)

    @property
    def has_two_media(self) -> bool:
        """Whether its faces differ, and an isotropic medium stands for each of them."""
        return not (self.is_mirrored or self.is_whole_tensor)

    @property
    def needs_echoes(self) -> bool:
        """Whether its values come from formulas for the whole S, so that one pass will not do."""
        return self.is_sheet or bool(self.baseline) or not self.is_mirrored

    @cached_property
    def period(self) -> float:
        """The least turn about z, in degrees, that only renames the parameters. 0 if any does."""
        if np.allclose(self._turned(37), self._basis):
            return 0.0
        both = np.vstack([self._basis, self._turned(90)]).reshape(-1, 36)
        return 90.0 if np.linalg.matrix_rank(both) == len(self.declared) else 180.0

    @cached_property
    def signed(self) -> str | None:
        """The parameter that a half turn about z negates. Some poses show only its square."""
        if self.is_whole_tensor:  # it has several, whose products show their signs
            return None
        pairs = zip(self.declared, self._turned(180), strict=True)
        return next((each.name for each, m in pairs if np.allclose(m, -each.matrix)), None)

    @cached_property
    def is_rotary(self) -> bool:
        """Whether its waves at normal incidence are circular, so that it turns a linear one."""
        return not self.period and self._couples(Incidence.at(np.ones(1)))

    def plane(self, phi: float) -> float:
        """The simplest φ, in degrees, that gives the same S."""
        return phi if self.period else 0.0

    def has_principal_plane(self, phi: float) -> bool:
        """Whether the model's axes leave TE and TM apart in this plane of incidence."""
        return not self.period or not self._couples(Incidence.at(np.ones(1), 37, phi))

    def medium(self, values: Complex) -> Medium:
        """M for `values[..., parameter]`."""
        entries: Entries = {(i, i): self.EMPTY for i in range(6)}
        for i, each in enumerate(self.declared):
            value = values[..., i]
            if self.is_squared and each.name == self.signed:
                value = np.sqrt(value)
            # A coupling that is zero is left out, which lets the solver take its quicker paths.
            if each.is_diagonal or value.any():
                entries |= {(r, c): value if x == 1 else x * value for r, c, x in each.places}
        return Medium(entries)

    def values_of(self, medium: Medium) -> Complex:
        """The values [..., parameter] whose M is nearest to that of any medium."""
        values = [
            sum(medium.entries.get((r, c), 0) / x for r, c, x in each.places) / len(each.places)
            for each in self.declared
        ]
        shape = np.broadcast_shapes(*map(np.shape, medium.entries.values()))
        return np.stack([np.broadcast_to(each, shape) for each in values], axis=-1, dtype=complex)

    def index_squared(self, values: Complex) -> Complex:
        """The mean n² of the two waves at normal incidence."""
        g = self.medium(values).system(Incidence.at(np.ones(1)))
        trace = sum(entry * g.get((j, i), 0) for (i, j), entry in g.items())  # of G²
        return np.asarray(np.zeros(values.shape[:-1], complex) + trace / 4)

    def in_plane(self, values: Complex, frequency_hz: Real) -> Complex:
        """The mean of M's electric entries along x and y. For any sheet it is a χ in metres."""
        entries = self.medium(values).entries
        return np.asarray((entries[0, 0] + entries[1, 1]) / 2, complex)

    def part(self, values: Complex) -> Callable[[float], Part]:
        """The sample as a part of a stack, given its thickness in metres."""
        return partial(Layer, self.medium(values))

    def squared(self) -> "Model":
        """The same model, fitted in the square of its signed parameter, which is regular at 0."""
        return replace(self, is_squared=True)

    @cached_property
    def _basis(self) -> Complex:
        return np.array([each.matrix for each in self.declared])

    def _moved(self, operation: Real) -> Complex:
        """Each parameter's matrix after a 3×3 rotation or mirror. H is an axial vector."""
        both = np.kron(np.diag([1, np.linalg.det(operation)]), operation)
        return np.asarray(both @ self._basis @ both.T)

    def _turned(self, degrees: float) -> Complex:
        cos, sin = cos_sin(degrees)
        return self._moved(np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]))

    def _couples(self, wave: Incidence) -> bool:
        system = self.medium(np.sqrt(np.arange(len(self.declared)) + 2) + 0j).system(wave)
        return any(row % 2 != column % 2 for row, column in system)
