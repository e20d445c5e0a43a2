"""One horn measures reflection only, and is calibrated by its empty view and a plate."""

from collections.abc import Iterator

import numpy as np

from calibration import checks, thresholds
from calibration.arrivals import Arrivals, is_evenly_stepped
from calibration.checks import Check, decibels
from calibration.drift import Change, Drift
from calibration.error_model import CalibrationError, ErrorModel
from calibration.gate import without_echoes
from calibration.method import Calibration, Corrected
from calibration.ports import Complex, Real
from calibration.standards import Standards


class EmptyAndPlate(Calibration):
    """One horn: R = −(sample − empty)/(plate − empty). The source match is left to the gate."""

    port_counts = (1,)
    is_against_plate = is_tracked_by_plate = True

    def __init__(self, standards: Standards) -> None:
        f = standards.frequency_hz
        empty, plate = standards.thru, standards.plate
        self.ports, self.facts = 1, {}
        self.model = ErrorModel(empty, empty - plate, np.ones_like(empty), np.zeros_like(empty))
        self.horn_match, self._is_resolved = horn_echo(f, empty[:, 0, 0], plate[:, 0, 0])
        resolution = Check.of(
            "unresolved",
            not self._is_resolved,
            "the sweep separates the horn's echo from the plate's",
            "the sweep cannot separate the horn's echo from the plate's, so it is left in; "
            f"sweep in even steps, and {checks.gating_advice(f)}",
        )
        self.checks, self._moved, changes = [resolution], np.zeros(len(f)), []
        for each in standards.repeats:
            first = plate if each.is_plate else empty
            gain = gain_drift(f, first[:, 0, 0], each.sweep[:, 0, 0])
            changes.append(Change.of(gain[:, None], 1, each.arm_moved))
            if not each.is_plate:  # Only what passes the gate reaches a result.
                view = without_echoes(f, self.model.correct(each.sweep)[:, 0, 0])[0]
                self._moved = np.maximum(self._moved, abs(view))
        if changes:
            self.drift = Drift(changes, standards.stated_flex)
            change = np.maximum(self.drift.unwatched, self._moved)
            self.checks = [resolution, checks.drift(change, standards.stated_change)]

    @classmethod
    def inspect(cls, standards: Standards) -> Iterator[Check]:
        if standards.reflect is not None:
            change = require_plate(standards.thru[:, 0, 0], standards.plate[:, 0, 0])
            yield Check(f"the plate's echo is {decibels(change)} against the empty view")

    def correct(self, sweep: Complex) -> Corrected:
        r: Complex = (sweep - self.model.directivity) / self.model.receive_tracking
        theirs, errors = abs(r) ** 2 + abs(1 + r) ** 2, {}
        if not self._is_resolved:
            # The plate's sweep holds an echo, and the sample's one that it has reflected twice.
            errors["echoes"] = self.horn_match * abs(r) * (1 + abs(r)) / np.sqrt(2)
        # The empty view has been taken off, and what it changes by is counted as drift.
        return Corrected(r, np.ones((1, 1), bool), theirs / (theirs + 1), errors, np.zeros(r.shape))

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        return {"drift": self._moved[:, None, None]} if self.drift else {}


def require_plate(empty: Complex, plate: Complex) -> float:
    """Return how much the plate changes the view, and refuse it if that is little."""
    change = float(np.linalg.norm(plate - empty) / np.linalg.norm(empty).clip(min=1e-100))
    if not (change > thresholds.MIN_PLATE_CHANGE and np.all(plate != empty)):
        raise CalibrationError(
            "the plate's sweep is much like the empty view; was it in the holder for its sweep?"
        )
    return change


def horn_echo(frequency_hz: Real, empty: Complex, plate: Complex) -> tuple[float, bool]:
    """Return the size of the echo between horn and plate, and whether a gate can separate it."""
    # A horn returns about as much toward the plate as toward the analyser.
    guess = min(
        float(np.linalg.norm(empty) / np.linalg.norm(plate - empty)), thresholds.MAX_GUESSED_ECHO
    )
    if not is_evenly_stepped(frequency_hz):
        return guess, False
    seen, view, whole = (Arrivals.of(frequency_hz, x) for x in (plate - empty, empty, plate))
    main = seen.power.argmax()
    if view.power[main] > whole.power[main]:
        raise CalibrationError(
            "the empty view reflects more from the holder than the plate does; swap their files"
        )
    sooner = seen.strongest - view.since(seen.strongest - seen.period + seen.cell)
    horn = sooner[view.peaks(thresholds.MIN_HORN_ECHO_POWER * seen.power[main]) > 0]
    # What is nearer than any horn is the stand. It is in every sweep, and so is subtracted.
    horn = horn[horn + seen.cell / 2 > thresholds.NEAREST_HORN]
    is_near = np.any(horn < thresholds.MIN_ECHO_CELLS * seen.cell)
    return (guess, False) if is_near else (float(seen.lags()[1].sum()), True)


def gain_drift(frequency_hz: Real, empty: Complex, again: Complex) -> Complex:
    """Return the factor by which the channel's gain has changed, as linear in frequency."""
    line = np.vander(frequency_hz / frequency_hz[-1], 2)
    return np.asarray(1 + line @ np.linalg.lstsq(line * empty[:, None], again - empty)[0])
