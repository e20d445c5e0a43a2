"""Where the horns stand and how their waves are polarized, in the axes of the holder's contents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from labctl.arrays import Real
from labctl.bench.virtual.holder import Contents

GRAZING = 1e-3  # the least cosine of a wave against a horn's axis or the sample's normal


class Stance(NamedTuple):
    """The true angles of the axes in degrees, and how far the arm's horn is moved back in m."""

    turntable: float = 0.0
    roll: float = 0.0
    arm: float = 0.0
    travel: float = 0.0


@dataclass(frozen=True)
class Aim:
    """The way in which one horn looks at the holder."""

    axis: Real  # [3], toward the holder
    fields: Real  # [2, 3], the directions of E on the axis for TE and TM
    setback: float  # m, by which it is moved back along its axis

    @property
    def side(self) -> int:
        """The face that it lights, which is 0 for the front."""
        return int(self.axis[2] < 0)

    def polarizations(self, directions: Real) -> Real:
        """Give unit E [..., TE or TM, 3], as the shortest turn from the axis carries it."""
        turn = (directions + self.axis) / np.maximum(1 + directions @ self.axis, GRAZING)[..., None]
        across = directions @ self.fields.T
        return np.asarray(self.fields - across[..., None] * turn[..., None, :])


def from_room(contents: Contents, stance: Stance) -> Real:
    """Give the rotation [3, 3] from the room's axes, where y is up and z leaves the fixed horn."""
    rotation = scipy.spatial.transform.Rotation
    direction = np.radians(contents.tilt_direction)
    lean = contents.tilt * np.array([-np.sin(direction), np.cos(direction), 0])
    holder = rotation.from_euler("yz", [stance.turntable, stance.roll], degrees=True)
    return np.asarray((rotation.from_rotvec(lean, degrees=True) * holder).as_matrix())


def aims(contents: Contents, stance: Stance) -> list[Aim]:
    """Place the fixed horn and the arm's."""
    turned, found = from_room(contents, stance), []
    for swing, facing, setback in ((0.0, 1, 0.0), (stance.arm, -1, stance.travel)):
        swung = scipy.spatial.transform.Rotation.from_euler("y", swing, degrees=True)
        x, y, z = (turned @ swung.as_matrix()).T
        found.append(Aim(facing * z, np.array([y, x]), setback))
    return found


def pose_of(directions: Real) -> tuple[Real, Real]:
    """Give θ and φ in degrees, for waves [..., 3] that meet either face."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return np.degrees(np.arctan2(np.hypot(x, y), abs(z))), np.degrees(np.arctan2(y, x))


def port_fields(directions: Real) -> Real:
    """Give unit E [..., TE or TM, 3] of the solver's port waves in each direction."""
    x, y, z = np.moveaxis(directions, -1, 0)
    azimuth = np.arctan2(y, x)
    cos, sin = np.cos(azimuth), np.sin(azimuth)
    te = [-sin, cos, 0 * z]
    tm = [abs(z) * cos, abs(z) * sin, -np.copysign(np.hypot(x, y), z)]
    return np.moveaxis(np.array([te, tm]), (0, 1), (-2, -1))
