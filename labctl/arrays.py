"""Names for the array types used throughout, and a few small operations on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def spread_over(count: int, most: int) -> Index:
    """Return at most `most` of the indices below `count`, evenly spaced, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def squared(values: Complex) -> Real:
    """Their squared magnitudes."""
    sizes = np.abs(values)
    return np.asarray(np.square(sizes, out=sizes))


def as_parts(changes: Complex) -> Real:
    """Lay `changes[frequency, parameter, k]` out as re₁, im₁, re₂, im₂ and so on."""
    count, size, last = changes.shape
    return np.stack([changes.real, changes.imag], axis=2).reshape(count, 2 * size, last)
