"""Where a periodic sample starts to send power into other directions than a slab does."""

import numpy as np

from labctl.physics.incidence import SPEED_OF_LIGHT, cos_sin

_ORDERS = np.array([(m, n) for m in range(-2, 3) for n in range(-2, 3) if m or n])


def first_lobe_hz(periods: tuple[float, float], theta: float, phi: float) -> float:
    """Return the frequency of the first grating lobe, for periods in metres along x and y."""
    (cos, sin), steps = cos_sin(theta), _ORDERS / periods
    along, size = sin * (steps @ cos_sin(phi)), np.linalg.norm(steps, axis=1)
    return SPEED_OF_LIGHT * float(np.min(size**2 / (np.hypot(along, size * cos) - along)))
