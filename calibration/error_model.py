"""The error model describes all that lies between an analyser's receivers and the planes."""

from dataclasses import dataclass

import numpy as np

from calibration.ports import Complex, Real


class CalibrationError(ValueError):
    """The standards are not what they are said to be."""


def remove_switch_terms(sweep: Complex, switch_terms: Complex) -> Complex:
    """Return the sweep as it would be if the idle ports were matched.

    `switch_terms[frequency, i]` is a/b at port i while it is idle. S = B·A⁻¹, where column j of A
    and B holds the waves while port j drives. scikit-rf's `unterminate` gives the same for two
    ports, but cannot take four.
    """
    driving = np.eye(sweep.shape[-1], dtype=bool)
    incident = np.where(driving, 1, switch_terms[:, :, None] * sweep)
    return np.asarray(sweep @ np.linalg.inv(incident))


@dataclass(frozen=True)
class ErrorModel:
    """The error-box model, in which the analyser sees E00 + E01·S·(I − E11·S)⁻¹·E10.

    Each term is [frequency, port, port], with one block for each horn. With one polarization it is
    the eight-term model of scikit-rf's `EightTerm`: reflection tracking is E01·E10 of one horn, and
    transmission tracking is E01 of one horn times E10 of the other.
    """

    directivity: Complex  # E00; between the horns it holds the isolation
    receive_tracking: Complex  # E01
    source_tracking: Complex  # E10
    source_match: Complex  # E11, which is also the other direction's load match

    def remove_tracking(self, sweep: Complex) -> Complex:
        """Return S·(I − E11·S)⁻¹, which is the sweep with all errors but the echoes removed."""
        received = np.linalg.solve(self.receive_tracking, sweep - self.directivity)
        return np.asarray(received @ np.linalg.inv(self.source_tracking))

    def correct(self, sweep: Complex) -> Complex:
        """Return S between the planes, from a sweep that is free of switch terms."""
        echoing = self.remove_tracking(sweep)
        loop = np.eye(sweep.shape[-1]) + echoing @ self.source_match
        return np.asarray(np.linalg.solve(loop, echoing), complex)

    def rescaled(self, outgoing: Complex, incoming: Complex) -> "ErrorModel":
        """Return the model whose S is diag(outgoing)·S·diag(incoming), both [frequency, port]."""
        return ErrorModel(
            self.directivity,
            self.receive_tracking / outgoing[:, None, :],
            self.source_tracking / incoming[:, :, None],
            self.source_match / (incoming[:, :, None] * outgoing[:, None, :]),
        )

    def with_planes_moved(self, kz: Real, front: float, back: float) -> "ErrorModel":
        """Move each plane toward its own horn by that many metres. `kz` is in rad/m."""
        lengths = np.repeat([front, back], self.source_match.shape[-1] // 2)
        delay = np.exp(-1j * kz[:, None] * lengths)
        return self.rescaled(delay, delay)
