"""Whether an oblique file looks like the geometry that it is said to have."""

import numpy as np

from calibration.ports import forward_block, horns, reverse_block
from labctl.arrays import Complex
from labctl.correction import thresholds
from labctl.data.schemas.dataset import MeasurementSpec


def geometry_doubt(stated: MeasurementSpec, s: Complex) -> str | None:
    """Return what speaks against the stated geometry of a calibrated file, if anything does."""
    if not stated.theta or s.shape[-1] == 1:
        return None
    front, forward, reverse = horns(s)[0], forward_block(s), reverse_block(s)
    reflected, passed = (
        np.median(np.sum(abs(block) ** 2, axis=1).mean(axis=1))
        for block in (s[:, front, front], forward)
    )
    # A solver's reverse wave keeps its wave vector, and an analyser's has the opposite one.
    as_is = np.linalg.norm(reverse - forward)
    as_transposed = np.linalg.norm(reverse - forward.swapaxes(1, 2))
    notable = thresholds.MIN_TRANSPOSE_DIFFERENCE * np.linalg.norm(forward)
    ratio, is_faint = thresholds.MIN_TRANSPOSE_RATIO, reflected < thresholds.MAX_UNSEEN_REFLECTION
    if stated.geometry == "floquet":
        # Power that is neither passed nor reflected went past the horns. A lossy slab at
        # Brewster's angle looks the same, so a geometry that is spelt out is believed.
        unseen = is_faint and 0 < reflected < thresholds.MAX_UNSEEN_SHARE * (1 - passed)
        if (as_is > max(ratio * as_transposed, notable) and is_faint) or (
            unseen and "geometry" not in stated.model_fields_set
        ):
            return (
                "looks like a sweep from horn to horn, and not like a solver's (Floquet) S; "
                "give it geometry: in-line or bistatic, or confirm with geometry: floquet."
            )
    elif reflected > thresholds.MIN_SLAB_REFLECTION and (
        as_transposed > max(ratio * as_is, notable)
        or abs(reflected + passed - 1) < thresholds.MAX_POWER_IMBALANCE * reflected
    ):
        return (
            "holds the slab's own reflection, as a solver's file does; "
            f"remove geometry: {stated.geometry}."
        )
    return None
