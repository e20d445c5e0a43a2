"""Where a sweep of a turned sample, or of crossed horns, lies among a pose's ports."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Real
from labctl.data.schemas.dataset import MeasurementSpec
from labctl.loading.entries import in_pose
from labctl.physics.incidence import IS_CROSS_POLARIZED
from labctl.physics.network import swap_sides


def among_pose(stated: MeasurementSpec, matrix: NDArray[Any]) -> NDArray[Any]:
    """Put a sweep's S, mask or deviations among the pose's four ports, apart from any sign.

    Half a turn about the vertical shows the horns the back at −θ. By reciprocity that is the
    transpose of the back reflection at θ.
    """
    whole = in_pose(stated, matrix)
    return swap_sides(whole).swapaxes(-1, -2) if stated.side == "back" else whole


def signs_in_pose(stated: MeasurementSpec) -> Real:
    """Return the signs that S takes as well: half a turn reverses the TM direction."""
    return np.where(IS_CROSS_POLARIZED & (stated.side == "back"), -1.0, 1.0)


def polarization_indices(stated: MeasurementSpec) -> tuple[int, int]:
    """Return 0 for TE or 1 for TM, of the fixed horn and of the other horn."""
    named = stated.polarization
    fixed, other = (named, named) if isinstance(named, str) else named
    return int(fixed == "TM"), int(other == "TM")


def crossed_ports(stated: MeasurementSpec, matrix: NDArray[Any]) -> NDArray[Any]:
    """Return a two-port sweep of single horns as the four-port sweep that dual horns would give."""
    fixed, other = polarization_indices(stated)
    ports = np.array([fixed, 2 + other])
    whole = np.zeros((*matrix.shape[:-2], 4, 4), matrix.dtype)
    whole[..., ports[:, None], ports] = matrix
    return whole
