"""The principal values and axes of a fitted permittivity tensor, for the summary."""

from typing import Any

import numpy as np

from labctl.data.band_tables import plain
from labctl.extraction.models import DIELECTRIC_TENSOR
from labctl.extraction.result import Result

_LOOSEST_AXIS = 20.0  # degrees of deviation, beyond which an axis is not given


def principal_axes(result: Result, point: int) -> list[dict[str, Any]]:
    """Return ε along each axis of its real part, from the least. It is empty for other results.

    The angles are those of the axis from z, and of its projection from x toward y.
    """
    if result.model != DIELECTRIC_TENSOR.name or result.covariance is None:
        return []
    if not result.valid[point]:
        return []
    basis = np.array([each.matrix[:3, :3].real for each in DIELECTRIC_TENSOR.declared])
    values = np.array([result[name][point] for name in DIELECTRIC_TENSOR.parameters])
    sizes, axes = np.linalg.eigh(np.tensordot(values.real, basis, 1))
    axes = axes * np.where(axes[2] < 0, -1, 1)
    slopes = np.moveaxis(axes.T @ basis @ axes, 0, -1)  # of each entry along the principal axes
    re_sd, im_sd = (
        np.sqrt(np.einsum("ijp,pq,ijq->ij", slopes, result.covariance[point, i::2, i::2], slopes))
        for i in (0, 1)
    )
    found = []
    for i, axis in enumerate(axes.T):
        others, value = np.arange(3) != i, slopes[i, i] @ values
        gaps = np.maximum(abs(sizes[others] - sizes[i]), 1e-12)
        # An error of the entry between two axes turns them by that error over their values' gap.
        axis_sd = float(np.degrees(np.linalg.norm(re_sd[i, others] / gaps)))
        is_split = np.all(gaps > 3 * np.hypot(re_sd.diagonal()[others], re_sd[i, i]))
        direction = {
            "vector": axis.tolist(),
            "theta_degrees": float(np.degrees(np.arccos(min(axis[2], 1)))),
            "phi_degrees": float(np.degrees(np.arctan2(axis[1], axis[0]))),
            "sd_degrees": axis_sd,
        }
        found.append(
            {
                "re": plain(value.real),
                "im": plain(value.imag),
                "re_sd": plain(re_sd[i, i]),
                "im_sd": plain(im_sd[i, i]),
                "axis": direction if is_split and axis_sd < _LOOSEST_AXIS else None,
            }
        )
    return found
