"""A sweep from horn to horn is normalised: T to the empty holder, and R to the plate."""

import numpy as np

from calibration.error_model import CalibrationError
from calibration.leakage import fading, leakage_size
from calibration.method import Calibration, Corrected, Corrector
from calibration.ports import Complex, Real, forward_block, from_front, horns, transmission_blocks


class Normalisation(Corrector):
    """Corrector that divides by a reference at the sample's own angles.

    The reference is the plate if `is_against_plate`, and otherwise the empty holder. `leakage` is
    the other of the two. A `calibration` at normal incidence gives the fixed horn's polarization
    and the size of the echoes. If the incidence `is_normal`, the sample's reflection returns to
    the horns. The reverse sweep is used too if the sample `is_reciprocal`.
    """

    def __init__(
        self,
        frequency_hz: Real,
        reference: Complex,
        leakage: Complex | None,
        calibration: Calibration | None = None,
        *,
        is_against_plate: bool = False,
        is_normal: bool = False,
        is_reciprocal: bool = True,
    ) -> None:
        _require_signal(reference, leakage)
        self.ports, self.is_against_plate = reference.shape[-1], is_against_plate
        self.is_tracked_by_plate = is_against_plate
        self.has_grid = calibration is not None and calibration.has_grid
        self.drift = calibration.drift if calibration else None
        self.frequency_hz, self._calibration, self._leakage = frequency_hz, calibration, leakage
        self._reference = self._less_leakage(reference)
        self._is_normal, self._is_reciprocal = is_normal, is_reciprocal

    def correct(self, sweep: Complex) -> Corrected:
        ratio = self._ratio(self._less_leakage(sweep))
        identity, has_leakage = np.eye(ratio.shape[1], dtype=bool), self._leakage is not None
        theirs = abs(ratio) ** 2 + has_leakage * abs(identity - ratio) ** 2
        block = -ratio if self.is_against_plate else ratio
        s, measured, share = (
            from_front(each, self.is_against_plate)
            for each in (block, np.ones(block.shape[1:], bool), theirs / (theirs + 1))
        )
        errors, leakage = dict[str, Real](), None
        if self._calibration and np.any(echo := self._calibration.unresolved_echo(self._is_normal)):
            errors["echoes"] = self._echo_size(echo, ratio)[:, None, None] * fading(s)
        if self._leakage is not None:
            size = leakage_size(self.frequency_hz, self._ratio(self._leakage))
            leakage = from_front(size, self.is_against_plate)
        return Corrected(s, measured, share, errors, leakage)

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        return self._calibration.bench_errors(s) if self._calibration else {}

    def _echo_size(self, round_trips: Real | float, ratio: Complex) -> Real:
        """Return the echo's size in S, from that of one trip between the horns and back."""
        passed = abs(ratio).max(axis=(1, 2))
        reflected = np.sqrt(np.maximum(1 - passed**2, 0)) * self._is_normal
        return np.asarray(round_trips + np.sqrt(round_trips) * reflected * passed)

    def _less_leakage(self, sweep: Complex) -> Complex:
        return sweep if self._leakage is None else sweep - self._leakage

    def _ratio(self, sample: Complex) -> Complex:
        """Return the mean of the forward and the reverse sweep's ratio, [frequency, n, n].

        The analyser sees A·S·B, and the reference's S is a multiple of I. Only the fixed horn's own
        matrices are needed, so the arm may swing. The reverse sweep sees the opposite wave vector,
        and is transposed by reciprocity. Echoes between the horns are still in both.
        """
        model = self._calibration.model if self._calibration else None
        front, ratios = horns(sample)[0], list[Complex]()
        # A file may hold one direction only. Transposed, the reverse sweep is a forward one.
        for is_reverse in (False, True):
            ours, reference = (
                forward_block(each.swapaxes(1, 2) if is_reverse else each)
                for each in (sample, self._reference)
            )
            if not (ours.any() and reference.any()) or (ratios and not self._is_reciprocal):
                continue
            ratio = np.linalg.solve(reference, ours)
            if model:
                horn = (
                    model.receive_tracking.swapaxes(1, 2) if is_reverse else model.source_tracking
                )
                ratio = horn[:, front, front] @ ratio @ np.linalg.inv(horn[:, front, front])
            ratios.append(ratio)
        return np.asarray(np.mean(ratios or [0 * forward_block(sample)], axis=0), complex)


def _require_signal(reference: Complex, leakage: Complex | None) -> None:
    size = np.linalg.norm(transmission_blocks(reference))
    if not size:
        raise CalibrationError("the reference holds no transmission; export its S21 and S12")
    if leakage is not None and not np.linalg.norm(transmission_blocks(leakage)) < size:
        raise CalibrationError(
            "the leakage sweep is as strong as the reference, so the files empty and plate may be "
            "swapped; in line the empty holder must transmit, and bistatic the plate must reflect "
            "into the second horn"
        )
