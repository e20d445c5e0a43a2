"""One horn measures reflection only, and is calibrated by its empty view and a plate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration import checks, thresholds
from calibration.arrivals import Arrivals, is_evenly_stepped
from calibration.checks import Check, decibels
from calibration.drift import Drift
from calibration.error_model import CalibrationError, ErrorModel
from calibration.gate import Gated, gate, usable_gate
from calibration.method import Calibration, Corrected
from calibration.ports import Complex, Real
from calibration.standards import Standards


class EmptyAndPlate(Calibration):
    """One horn: R = −(sample − empty)/(plate − empty). A gate removes the source match."""

    port_counts = (1,)
    is_against_plate = True

    def __init__(self, standards: Standards) -> None:
        f = self._frequency_hz = standards.frequency_hz
        empty, plate = standards.thru, standards.plate
        self.ports, self.facts = 1, {}
        self.model = ErrorModel(empty, empty - plate, np.ones_like(empty), np.zeros_like(empty))
        self._echoes = echoes = find_echoes(f, empty[:, 0, 0], plate[:, 0, 0])
        self.horn_match = echoes.size
        stop = standards.gate_s or (echoes.first and thresholds.GATE_SHARE * echoes.first)
        self._gate_s = usable_gate(f, stop)
        check, self._left_in = self._check_gate()
        self._moved, gains = np.zeros(len(f)), []
        for each in standards.repeats:
            first = plate if each.is_plate else empty
            gains.append((gain_drift(f, first[:, 0, 0], each.sweep[:, 0, 0]), each.arm_moved))
            if not each.is_plate:
                view = self.model.correct(each.sweep)[:, 0]
                # Only what lies within the gate reaches a result.
                view = gate(f, view, self.gate_s).traces if self.gate_s else view
                self._moved = np.maximum(self._moved, abs(view[:, 0]))
        self.checks, self.drift = [check], Drift.of(gains, standards.stated_flex)
        if self.drift:
            change = np.maximum(self.drift.largest, self._moved)
            self.checks = [check, checks.drift(change, standards.stated_change)]

    @classmethod
    def inspect(cls, standards: Standards) -> Iterator[Check]:
        if standards.reflect is not None:
            change = require_plate(standards.thru[:, 0, 0], standards.plate[:, 0, 0])
            yield Check(f"the plate's echo is {decibels(change)} against the empty view")

    @property
    def gate_s(self) -> float | None:
        return self._gate_s

    def correct(self, sweep: Complex, delay: Complex | None = None) -> Corrected:
        r: Complex = (sweep - self.model.directivity) / self.model.receive_tracking
        theirs = abs(r) ** 2 + abs(1 + r) ** 2
        # The plate's sweep holds an echo, and the sample's one that it has reflected twice.
        echo = abs(r) * (1 + abs(r))
        errors = {"echoes": self._left_in * echo / np.sqrt(2)} if self._left_in else {}
        r, noise = r if delay is None else r * delay[:, None, None], None
        if self.gate_s is not None:
            bound = 1.5 * self._echoes.size * echo[:, 0, 0]
            gated = gate_ratio(self._frequency_hz, r[:, 0, 0], self.gate_s, bound)
            r, noise = gated.traces[:, :, None], gated.noise[:, None, None]
            errors["gate"] = gated.cut_ringing[:, None, None]
        return Corrected(r, np.ones((1, 1), bool), theirs / (theirs + 1), errors, noise)

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        errors = super().bench_errors(s)
        return errors and {**errors, "drift": errors["drift"] + self._moved[:, None, None]}

    def _check_gate(self) -> tuple[Check, float]:
        """Return the check of the gate, and the size of the echo that it leaves in."""
        echoes, stop = self._echoes, self.gate_s
        if stop is None:
            text = (
                "the sweep cannot separate the horn's echo from the plate's, so it is left in; "
                f"sweep in even steps, and {checks.gating_advice(self._frequency_hz)}"
            )
            return Check(text, "unresolved"), echoes.size
        if echoes.first and stop > echoes.first:
            text = f"the horn's echo comes after {echoes.first * 1e9:.2g} ns, within the gate"
            return Check(f"{text}; shorten or remove the key gate", "echoes"), echoes.size
        start = -thresholds.GATE_LEAD_CELLS / float(np.ptp(self._frequency_hz))
        if echoes.connector_size and start < echoes.connector < stop:
            text = "the cable's late echo folds back into the time gate; use more points"
            return Check(text, "echoes"), echoes.connector_size
        return Check(f"a gate of {stop * 1e9:.2g} ns removes the horn's echoes"), 0.0


@dataclass(frozen=True)
class Echoes:
    """The echoes between the horn and the plate."""

    first: float | None  # s, after the plate's own; None where the sweep cannot show it
    size: float  # against the plate's own
    connector: float = 0.0  # s: when the echo from the cable's end falls, folded to near zero
    connector_size: float = 0.0


def require_plate(empty: Complex, plate: Complex) -> float:
    """Return how much the plate changes the view, and refuse it if that is little."""
    change = float(np.linalg.norm(plate - empty) / np.linalg.norm(empty).clip(min=1e-100))
    if not (change > thresholds.MIN_PLATE_CHANGE and np.all(plate != empty)):
        raise CalibrationError(
            "the plate's sweep is much like the empty view; was it in the holder for its sweep?"
        )
    return change


def find_echoes(frequency_hz: Real, empty: Complex, plate: Complex) -> Echoes:
    # A horn returns about as much toward the plate as toward the analyser.
    guess = min(
        float(np.linalg.norm(empty) / np.linalg.norm(plate - empty)), thresholds.MAX_GUESSED_ECHO
    )
    if not is_evenly_stepped(frequency_hz):
        return Echoes(None, guess)
    seen, view, whole = (Arrivals.of(frequency_hz, x) for x in (plate - empty, empty, plate))
    main = seen.power.argmax()
    if view.power[main] > whole.power[main]:
        raise CalibrationError(
            "the empty view reflects more from the holder than the plate does; swap their files"
        )
    sooner = seen.strongest - view.since(seen.strongest - seen.period + seen.cell)
    horn = sooner[view.peaks(thresholds.MIN_HORN_ECHO_POWER * seen.power[main]) > 0]
    if np.any(horn < thresholds.CLEAR_CELLS * seen.cell):
        return Echoes(max(float(horn.min()), seen.cell), guess)
    lags, sizes = seen.lags()
    first = float(lags[0] if len(lags) else horn.min(initial=seen.period / 2))
    size = float(sizes.sum())
    folded = float(seen.since(-seen.period / 2)[main])
    return Echoes(first, size, folded, float(np.sqrt(view.power[0] * seen.power[main])))


def gate_ratio(frequency_hz: Real, ratio: Complex, stop: float, echo_size: Real) -> Gated:
    """Gate a trace, having first removed a cable's echo, which comes later than `gate` looks."""
    if not is_evenly_stepped(frequency_hz):
        return gate(frequency_hz, ratio[:, None], stop, echo_size)
    found = Arrivals.of(frequency_hz, ratio)
    early = max(stop / 2, 3 * thresholds.CLEAR_CELLS * found.cell)
    late = found.between(2.2 * stop, found.period - early)[0]
    return gate(frequency_hz, (ratio - late)[:, None], stop, echo_size, found.noise)


def gain_drift(frequency_hz: Real, empty: Complex, again: Complex) -> Real:
    """Return how far the channel's gain has changed, which is taken to be linear in frequency."""
    line = np.vander(frequency_hz / frequency_hz[-1], 2)
    return np.asarray(abs(line @ np.linalg.lstsq(line * empty[:, None], again - empty)[0]))
