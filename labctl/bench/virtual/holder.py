"""What stands in the virtual bench's holder, and where exactly it stands."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.schemas.stack_entries import StackPart
from labctl.physics.incidence import Incidence, cos_sin, wavenumber
from labctl.physics.medium import Medium
from labctl.physics.network import swap_sides
from labctl.physics.stack import Junction, Layer, Part, stack_s

NOTHING = Junction(0, 1, 0)
ABSORBER = Junction(1e-3, 0, 1e-3)  # −60 dB
WIRE_GRID = Layer(Medium.of(eps=[-1e4 - 100j, 3, 1]), 25e-6)  # wires along x, on a film
_TM_REVERSED = np.outer([1, -1, 1, -1], [1, -1, 1, -1])


@dataclass(frozen=True)
class Contents:
    """The contents of the holder, in axes that turn and roll with it.

    The origin lies on the reference plane and on the turntable's axis, and z points away from the
    fixed horn while the turntable is at 0°.
    """

    parts: tuple[Part | StackPart, ...] = (NOTHING,)  # from the front, before any turning over
    front: float = 0.0  # m, the z of the face toward the fixed horn
    depth: float = 0.0  # m, from that face to the other
    is_turned_over: bool = False  # by 180° about y
    tilt: float = 0.0  # degrees, by which the contents lean in the holder
    tilt_direction: float = 0.0  # degrees; at 0 the tilt adds to θ at φ = 0

    def solver(self, frequency_hz: Real) -> Callable[[Real | float, Real | float], Complex]:
        """Give the function from θ and φ, in degrees, to S[frequency, 4, 4] on the faces."""
        parts = [x.at(frequency_hz) if isinstance(x, StackPart) else x for x in self.parts]

        def wave(theta: Real | float, phi: Real | float) -> Incidence:
            if isinstance(theta, np.ndarray):
                return Incidence(wavenumber(frequency_hz), cos_sin(theta)[1], phi)
            return Incidence.at(frequency_hz, theta, float(phi))

        if not self.is_turned_over:
            return lambda theta, phi: stack_s(parts, wave(theta, phi))
        # The turn reverses x and z. That mirrors the plane of incidence, and reverses one of its
        # two port vectors against the other.
        return lambda theta, phi: swap_sides(stack_s(parts, wave(theta, 180 - phi))) * _TM_REVERSED

    def solved(self, frequency_hz: Real, theta: Real, phi: Real, side: int) -> Complex:
        """Give S[frequency, wave, 4, 2] of waves that light one side at those angles."""
        solve, lit = self.solver(frequency_hz), slice(2 * side, 2 * side + 2)
        if all(isinstance(part, Junction) for part in self.parts):  # alike from every direction
            return solve(0, 0)[:, None, :, lit]
        return np.stack([solve(*each)[..., lit] for each in zip(theta.T, phi.T, strict=True)], 1)
