"""2×2 matrices as one array an entry, which is far quicker than LAPACK calls."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex
from labctl.physics.roots import square_root

# Below this share of a matrix's size, its departure from a multiple of I is rounding error.
_ROUNDING = 1e-14


@dataclass(frozen=True, slots=True)
class Block:
    """A block is the matrix [[a, b], [c, d]], with entries that broadcast against each other."""

    a: Complex
    b: Complex
    c: Complex
    d: Complex

    @classmethod
    def of(cls, matrix: Complex) -> "Block":
        """Return the block on the last two axes of an array."""
        return cls(matrix[..., 0, 0], matrix[..., 0, 1], matrix[..., 1, 0], matrix[..., 1, 1])

    def entry(self, row: int, column: int) -> Complex:
        return (self.a, self.b, self.c, self.d)[2 * row + column]

    def __add__(self, other: "Block") -> "Block":
        return Block(self.a + other.a, self.b + other.b, self.c + other.c, self.d + other.d)

    def __sub__(self, other: "Block") -> "Block":
        return Block(self.a - other.a, self.b - other.b, self.c - other.c, self.d - other.d)

    def __mul__(self, factor: Complex | complex) -> "Block":
        return Block(self.a * factor, self.b * factor, self.c * factor, self.d * factor)

    def __matmul__(self, other: "Block") -> "Block":
        return Block(
            self.a * other.a + self.b * other.c,
            self.a * other.b + self.b * other.d,
            self.c * other.a + self.d * other.c,
            self.c * other.b + self.d * other.d,
        )

    def plus(self, scalar: Complex | complex) -> "Block":
        """Return this matrix plus `scalar`·I."""
        return Block(self.a + scalar, self.b, self.c, self.d + scalar)

    def inverse(self) -> "Block":
        factor = np.reciprocal(self.a * self.d - self.b * self.c)
        negated = factor * -1  # four times as quick as numpy's negation
        return Block(self.d * factor, self.b * negated, self.c * negated, self.a * factor)

    @property
    def trace(self) -> Complex:
        return self.a + self.d

    def spectrum(self) -> tuple[Complex, Complex, "Block"]:
        """Return both eigenvalues, and the projector onto the first, which is the nearer to `a`.

        A multiple of I gets the projector diag(1, 0). That of a defective matrix is unbounded.
        """
        mean, half = (self.a + self.d) * 0.5, (self.a - self.d) * 0.5
        split = square_root(np.asarray(half * half + self.b * self.c, complex))
        split = split * np.where((split * half.conj()).real < 0, -1.0, 1.0)
        scalar = abs(half) + abs(self.b) + abs(self.c) <= _ROUNDING * abs(mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = np.reciprocal(split + split)
            lean: Complex = half * scale
            if scalar.any():
                scale, lean = np.where(scalar, 0, scale), np.where(scalar, 0.5, lean)
            projector = Block(0.5 + lean, self.b * scale, self.c * scale, 0.5 - lean)
        return mean + split, mean - split, projector
