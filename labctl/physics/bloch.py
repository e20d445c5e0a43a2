"""Bloch waves, and any count of cells, from the S of two counts of cells."""

from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex
from labctl.errors import InputError
from labctl.physics.incidence import Incidence, cos_sin
from labctl.physics.network import cascade, swap_sides, without_front

_SAME_ANGLE = 1e-9


def transfer_matrix(s: Complex) -> Complex:
    """Return the matrix that takes the forward and backward waves at the back to the front.

    `s` is [..., 2, 2] for one polarization, or [..., 4, 4] for both.
    """
    (r, t_back), (t, r_back) = (np.split(rows, 2, axis=-1) for rows in np.split(s, 2, axis=-2))
    undone = np.linalg.inv(t)
    return np.block([[undone, -undone @ r_back], [r @ undone, t_back - r @ undone @ r_back]])


def bloch_phases(thin: Complex, thick: Complex) -> Complex:
    """Return kz·Δ [..., wave] in the first Brillouin zone, for samples that differ by Δ.

    What the faces do drops out of the eigenvalues. Of two waves, the faster decaying comes last,
    or the one with less phase if both propagate.
    """
    factors, waves = np.linalg.eig(transfer_matrix(thick) @ np.linalg.inv(transfer_matrix(thin)))
    count = thin.shape[-1] // 2
    # A forward wave carries power forward, or decays that way. In a passive cell, both agree.
    power = np.sum(abs(waves[..., :count, :]) ** 2 - abs(waves[..., count:, :]) ** 2, axis=-2)
    factors = np.take_along_axis(factors, np.argsort(-power - np.log(abs(factors))), axis=-1)
    forward, backward = factors[..., :count], factors[..., count:]
    # Each backward wave undoes its forward one, so the two give one mean phase.
    gaps = [np.log(forward * each) for each in (backward, backward[..., ::-1])]
    straight, crossed = (abs(each).sum(axis=-1, keepdims=True) for each in gaps)
    phases = -1j * np.log(forward * np.exp(-np.where(straight <= crossed, *gaps) / 2))
    return np.take_along_axis(phases, np.argsort(-(phases**2).real), axis=-1)


@dataclass(frozen=True)
class Cells:
    """The thinner of two samples, after `steps` times what the thicker one adds to it."""

    poses: tuple[tuple[float, float], ...]  # θ and φ in degrees
    pairs: Complex  # [pose, the thinner and the thicker, frequency, 4, 4]
    steps: int
    thickness: float

    def _pair(self, wave: Incidence) -> Complex:
        for (theta, phi), pair in zip(self.poses, self.pairs, strict=True):
            turn = (wave.phi - phi + 180) % 360 - 180
            if np.all(abs(wave.sin_theta - cos_sin(theta)[1]) + abs(turn) < _SAME_ANGLE):
                return np.asarray(pair)
        known = ", ".join(f"({theta:g}°, {phi:g}°)" for theta, phi in self.poses)
        raise InputError(
            "a result of the model bloch holds only for a plane wave in a pose that was measured "
            f"in TE and TM; use (θ, φ) = {known}"
        )

    def s(self, wave: Incidence) -> Complex:
        total, thick = self._pair(wave)
        # Unlike powers of a transfer matrix, cascades keep their digits where a wave decays.
        step = swap_sides(without_front(swap_sides(thick), swap_sides(total)))
        for digit in reversed(f"{self.steps:b}"):
            total = cascade(step, total) if digit == "1" else total
            step = cascade(step, step)
        return np.asarray(total)
