"""Where each horn and each polarization lies among a sweep's ports.

With one polarization the ports are the front and the back horn. With two they are front TE,
front TM, back TE and back TM.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def horns(sweep: NDArray[Any]) -> tuple[slice, slice]:
    """Return the ports of the front horn and those of the back horn."""
    half = sweep.shape[-1] // 2
    return slice(0, half), slice(half, None)


def polarizations(sweep: NDArray[Any]) -> list[slice]:
    """Return the front and the back port of each polarization."""
    half = sweep.shape[-1] // 2
    return [slice(first, None, half) for first in range(half)]


def of_other_horn(values: NDArray[Any], axis: int = -1) -> NDArray[Any]:
    """Give each port on that axis the value of the same polarization at the other horn."""
    return np.roll(values, values.shape[axis] // 2, axis=axis)


def reflections(sweep: NDArray[Any]) -> NDArray[Any]:
    """Return each port's reflection, [frequency, port]."""
    return np.diagonal(sweep, axis1=1, axis2=2)


def transmissions(sweep: Complex) -> Complex:
    """Return each port's co-polarized transmission to the other horn, [frequency, port]."""
    return reflections(of_other_horn(sweep, axis=1))


def transmission_blocks(sweep: Complex) -> Complex:
    """Return the sweep with only what passes from one horn to the other, and zeros elsewhere."""
    return np.where(is_transmission(sweep), sweep, 0)


def is_transmission(sweep: NDArray[Any]) -> Mask:
    """Return the mask, [port, port], of the entries that pass from one horn to the other."""
    is_back = np.arange(sweep.shape[-1]) >= horns(sweep)[1].start
    return np.asarray(np.not_equal.outer(is_back, is_back))


def forward_block(sweep: Complex) -> Complex:
    """Return what passes from the front horn to the back horn, [frequency, n, n]."""
    front, back = horns(sweep)
    return sweep[..., back, front]


def reverse_block(sweep: Complex) -> Complex:
    """Return what passes from the back horn to the front horn, [frequency, n, n]."""
    front, back = horns(sweep)
    return sweep[..., front, back]


def from_front(block: NDArray[Any], is_reflection: bool) -> NDArray[Any]:
    """Return a sweep that holds `block` as its front reflection or its forward transmission."""
    return np.kron(np.array([[is_reflection, 0], [not is_reflection, 0]], bool), block)


def diagonal(entries: Complex) -> Complex:
    """Return diagonal matrices from their entries on the last axis."""
    return entries[..., None] * np.eye(entries.shape[-1])
