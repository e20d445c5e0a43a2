"""The slow change of the cables on a real bench, as the room's temperature wanders."""

import numpy as np

from labctl.arrays import Complex

_PERIODS = (20, 90)  # minutes
_WAVES = 3
_GAIN = 0.15  # nepers for each radian
_OWN = 0.3  # of a cable's drift, beside what it shares with the other cable of its horn


class Drift:
    """The drift of four cables. `rate` is that of a transmission, in rms degrees a minute."""

    def __init__(self, random: np.random.Generator, rate: float) -> None:
        self._speeds = 2 * np.pi / random.uniform(*_PERIODS, _WAVES)
        shared, own = random.normal(size=(2, 2, _WAVES, 2)), random.normal(size=(2, 4, _WAVES, 2))
        gain, phase = (shared.repeat(2, axis=1) + _OWN * own) / np.hypot(1, _OWN)
        self._rates = np.radians(rate) / np.sqrt(2 * _WAVES) * (_GAIN * gain + 1j * phase)

    def at(self, minutes: float) -> Complex:
        """Give the loss and the delay that each cable has gained, in nepers + j·radians."""
        angles = self._speeds * minutes
        integrals = np.stack([np.sin(angles), 1 - np.cos(angles)], axis=1) / self._speeds[:, None]
        return np.asarray((self._rates * integrals).sum(axis=(1, 2)))
