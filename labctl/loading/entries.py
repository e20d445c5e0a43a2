"""A file's measured S-parameters, and their places among a pose's four ports."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Mask
from labctl.data.schemas.dataset import MeasurementSpec

_PLACEHOLDER = 1e-4  # a constant column below this is an analyser's "not measured", such as −200 dB


def in_pose(stated: MeasurementSpec, matrix: NDArray[Any]) -> NDArray[Any]:
    """Place a [..., n, n] matrix of one, two or four ports in a pose's [..., 4, 4] matrix."""
    count = matrix.shape[-1]
    ports = np.arange(4) if count == 4 else 2 * np.arange(count) + (stated.polarization == "TM")
    # Each entry lies in one piece along frequency, as extraction works through them.
    whole = np.moveaxis(np.zeros((4, 4, *matrix.shape[:-2]), matrix.dtype), (0, 1), (-2, -1))
    whole[..., ports[:, None], ports] = matrix
    return whole


def one_way(stated: MeasurementSpec, matrix: NDArray[Any], is_reverse: bool) -> NDArray[Any]:
    """Return one direction of a horn-to-horn sweep, placed as `cornered` does.

    The reverse sweep belongs to −θ, where reciprocity makes it the transpose.
    """
    half = matrix.shape[-1] // 2
    return cornered(stated, (matrix.swapaxes(-1, -2) if is_reverse else matrix)[..., half:, :half])


def cornered(stated: MeasurementSpec, block: NDArray[Any]) -> NDArray[Any]:
    """Place a horn-to-horn block as the front reflection or forward transmission of an S."""
    corner = [[1, 0], [0, 0]] if stated.geometry == "bistatic" else [[0, 0], [1, 0]]
    return np.kron(np.array(corner, bool), block)


def measured_entries(s: NDArray[Any]) -> Mask:
    """Return a [port, port] mask of the S-parameters that were measured."""
    constant = np.all(s == s[0], axis=0) & (len(s) > 1)
    return np.asarray(s.any(axis=0) & ~(constant & (abs(s[0]) < _PLACEHOLDER)))


def used_ports(s: NDArray[Any]) -> list[int]:
    """Return the ports that any measured S-parameter touches, counting from 0."""
    measured = measured_entries(s)
    return [int(port) for port in np.flatnonzero(measured.any(axis=0) | measured.any(axis=1))]


def copied_entries(s: NDArray[Any], present: Mask) -> Mask:
    """Mark the back's S-parameters that repeat the front's exactly, which would hide the noise."""
    half = s.shape[-1] // 2
    same = np.all(s == np.roll(s, half, axis=(1, 2)), axis=0) & present
    return np.asarray(same & (np.arange(s.shape[-1]) >= max(half, 1)))
