"""The echoes of the room and of the stand, from scatterers that keep their places in the room."""

import numpy as np

from labctl.arrays import Complex, Real
from labctl.bench.virtual.axes import Aim, Stance, aims, from_room
from labctl.bench.virtual.holder import Contents
from labctl.bench.virtual.point_sources import leaving
from labctl.physics.incidence import wavenumber

_SCATTERERS = 4
# In metres, on a bench for X band.
_HEIGHT = (0.2, 0.9)  # of the floor and the ceiling, beyond the distance of a horn
_ASIDE = 0.6
_STAND_AHEAD = 0.075  # of the reference plane, so that its echo comes 0.5 ns early
_DEPOLARIZED = 0.3
_BY_THE_HOLDER = 0.4  # the field that a scatterer gets from the holder, over that from a horn


class Room:
    """The scatterers. `reach` is the distance of each horn's aperture, and `scale` the bench's."""

    def __init__(self, random: np.random.Generator, reach: float, scale: float) -> None:
        def phases(*shape: int) -> Complex:
            return np.asarray(np.exp(2j * np.pi * random.random(shape)))

        self._reach, self._ahead = reach, min(_STAND_AHEAD * scale, reach / 2)
        self._places = scale * random.uniform(-_ASIDE, _ASIDE, (_SCATTERERS, 3))
        heights = reach + scale * random.uniform(*_HEIGHT, _SCATTERERS)
        self._places[:, 1] = heights * (-1) ** np.arange(_SCATTERERS)
        mixing = _DEPOLARIZED / 2 * phases(_SCATTERERS, 3, 3)
        self._tensors = phases(_SCATTERERS, 1, 1) * (np.eye(3) + mixing + mixing.swapaxes(1, 2))
        self._stand = np.diag(phases() * (1 + _DEPOLARIZED / 2 * phases(2)))

    def echoes(self, contents: Contents, frequency_hz: Real, stance: Stance) -> Complex:
        """Give S[frequency, 4, 4] by way of the floor and the ceiling, for scatterers of size 1."""
        turned = from_room(contents, stance)
        places, tensors = self._places @ turned.T, turned @ self._tensors @ turned.T
        lit = [self._lit(contents, frequency_hz, aim, places) for aim in aims(contents, stance)]
        fields = np.concatenate(lit, axis=2)
        # By reciprocity, a horn hears a scatterer as strongly as it lights it.
        return np.asarray((fields @ tensors @ fields.swapaxes(2, 3)).sum(axis=1))

    def stand(self, frequency_hz: Real, stance: Stance) -> Complex:
        """Give S[frequency, 4, 4] by way of the stand's front, for a scatterer of size 1."""
        place, k0 = np.array([0, 0, -self._ahead]), wavenumber(frequency_hz)
        horns = aims(Contents(), stance._replace(turntable=0, roll=0))
        lit = np.exp(-1j * np.outer(k0, [self._way(aim, place) for aim in horns]))
        lit[:, 1] *= np.sin(np.radians(stance.arm) / 2) ** 2  # it is hidden from behind the holder
        return np.kron(lit[:, :, None] * lit[:, None], self._stand)

    def _way(self, aim: Aim, places: Real) -> Real:
        """Give the way from a horn's aperture to each place, less that to the reference plane."""
        aperture = -(self._reach + aim.setback) * aim.axis
        return np.asarray(np.linalg.norm(places - aperture, axis=-1) - self._reach)

    def _lit(self, contents: Contents, frequency_hz: Real, aim: Aim, places: Real) -> Complex:
        """Give E [frequency, scatterer, TE or TM, 3] from a horn's sidelobes and the holder."""
        k0, ways = wavenumber(frequency_hz), np.linalg.norm(places, axis=1)
        fields = np.exp(-1j * np.outer(k0, self._way(aim, places)))[..., None, None] * aim.fields
        onward = _BY_THE_HOLDER * np.exp(-1j * np.outer(k0, ways + aim.setback))
        waves = leaving(contents, frequency_hz, aim, np.tile(aim.axis, (len(k0), 1, 1)))
        for wave, direction in zip(waves, (aim.axis * [1, 1, -1], aim.axis), strict=True):
            lobe = 1 + places @ direction / ways
            fields = fields + (onward * lobe)[..., None, None] * wave
        return np.asarray(fields)
