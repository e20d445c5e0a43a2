"""A sweep from horn to horn is normalised: T to the empty holder, and R to the plate."""

import numpy as np

from calibration.arrivals import Arrivals, is_evenly_stepped
from calibration.error_model import CalibrationError, ErrorModel
from calibration.gate import gate, gate_before, usable_gate
from calibration.leakage import fading, leakage_errors
from calibration.method import Calibration, Corrected, Corrector
from calibration.ports import (
    Complex,
    Real,
    forward_block,
    from_front,
    horns,
    reflections,
    transmission_blocks,
)
from calibration.thresholds import GATE_SHARE, MIN_SURVIVING_ECHO


class Normalisation(Corrector):
    """Corrector that divides by a reference at the sample's own angles, and gates the ratio.

    The reference is the plate if `is_against_plate`, and otherwise the empty holder. `leakage` is
    the other of the two. A `calibration` at normal incidence gives the fixed horn's polarization
    and the time of the echoes. `gate_s` is the gate that the user stated, in seconds. If the
    incidence `is_normal`, the sample's reflection returns to the horns and echoes sooner. The
    reverse sweep is used too if the sample `is_reciprocal`.
    """

    def __init__(
        self,
        frequency_hz: Real,
        reference: Complex,
        leakage: Complex | None,
        calibration: Calibration | None = None,
        gate_s: float | None = None,
        *,
        is_against_plate: bool = False,
        is_normal: bool = False,
        is_reciprocal: bool = True,
    ) -> None:
        _require_signal(reference, leakage)
        self.ports, self.is_against_plate = reference.shape[-1], is_against_plate
        self.has_grid = calibration is not None and calibration.has_grid
        self.drift = calibration.drift if calibration else None
        self._frequency_hz, self._calibration, self._leakage = frequency_hz, calibration, leakage
        self._reference, self._stated_gate = self._less_leakage(reference), gate_s
        self._is_normal, self._is_reciprocal = is_normal, is_reciprocal

    def correct(self, sweep: Complex, delay: Complex | None = None) -> Corrected:
        ratio = self._ratio(self._less_leakage(sweep))
        identity, has_leakage = np.eye(ratio.shape[1], dtype=bool), self._leakage is not None
        theirs = abs(ratio) ** 2 + has_leakage * abs(identity - ratio) ** 2
        ratio = ratio if delay is None else ratio * delay[:, None, None]
        stop, round_trips, left_in = self._echoes(ratio)
        errors, noise = {}, None
        if stop is not None:
            bound = None if round_trips is None else 2 * self._echo_size(round_trips, ratio)
            gated = gate(self._frequency_hz, ratio.reshape(len(ratio), -1), stop, bound)
            ratio, noise = gated.traces.reshape(ratio.shape), gated.noise[:, None, None]
            errors["gate"] = gated.cut_ringing[:, None, None]
        block = -ratio if self.is_against_plate else ratio
        s, measured, share = (
            from_front(each, self.is_against_plate)
            for each in (block, np.ones(block.shape[1:], bool), theirs / (theirs + 1))
        )
        if np.any(left_in):
            errors["echoes"] = self._echo_size(left_in, ratio)[:, None, None] * fading(s)
        leakage = None if self._leakage is None else self._ratio(self._leakage)
        for source, error in leakage_errors(ratio, identity, leakage).items():
            errors[source] = from_front(error, self.is_against_plate)
        return Corrected(s, measured, share, errors, noise)

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        return self._calibration.bench_errors(s) if self._calibration else {}

    def _echoes(self, ratio: Complex) -> tuple[float | None, Real | float | None, Real | float]:
        """Return the gate in seconds, the size of the horns' echoes, and that of those left in."""
        f, calibration, stated = self._frequency_hz, self._calibration, self._stated_gate
        if calibration:
            stop, size = calibration.gate_s, abs(round_trip(calibration.model)).max(axis=1)
            stop = holder_gate(f, calibration, stated) if self._is_normal else stop
            return stop, size, 0.0 if stop else size
        stop = usable_gate(f, stated)
        if not is_evenly_stepped(f):
            return stop, None, 0.0
        passed = [
            x for x in (self._reference, self._reference.swapaxes(1, 2)) if forward_block(x).any()
        ]
        lags, sizes = Arrivals.of(f, forward_block(passed[0])[:, 0, 0]).lags()
        if not len(lags):
            return stop, None, 0.0
        # An echo within one horn's own cable is in the sample's sweep too, and divides out.
        survives = Arrivals.of(f, ratio[:, 0, 0]).size_at(lags) > MIN_SURVIVING_ECHO * sizes
        survives[sizes.argmax()] |= not survives.any()
        # At normal incidence the first echo is from the holder, about half way between the horns.
        stops = GATE_SHARE * lags / (1 + self._is_normal)
        stop = stop or next(filter(None, (usable_gate(f, float(x)) for x in stops[survives])), None)
        is_inside = survives & (stops < (stop or np.inf) * (not stated or not stop))
        return stop, float(sizes.sum()), float(sizes[is_inside].sum())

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


def holder_gate(frequency_hz: Real, calibration: Calibration, stated: float | None) -> float | None:
    """Return the gate, in seconds, that removes the echoes between a horn and the holder."""
    if stated or calibration.gate_s is None:
        return calibration.gate_s
    stop = gate_before(frequency_hz, reflections(calibration.model.source_match))
    # With a coarse step, the echo from horn to horn may fold back to an earlier time still.
    return stop and min(stop, calibration.gate_s)


def round_trip(model: ErrorModel) -> Complex:
    """Return the factor of one trip from horn to horn and back, [frequency, polarization]."""
    front, back = horns(model.source_match)
    match = reflections(model.source_match)
    return np.asarray(match[:, front] * match[:, back])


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
