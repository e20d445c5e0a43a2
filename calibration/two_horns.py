"""What all calibrations of two facing horns share: their checks and their deviations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count

import numpy as np

from calibration import checks, thresholds
from calibration.checks import Check, decibels
from calibration.drift import Change, Drift, Repeat
from calibration.error_model import CalibrationError, ErrorModel
from calibration.gate import resolves_echo
from calibration.leakage import fading, leakage_size, without_inner_leakage
from calibration.method import Calibration, Corrected
from calibration.normal import calibrate
from calibration.ports import (
    Complex,
    Real,
    horns,
    reflections,
    transmission_blocks,
    transmissions,
)
from calibration.smoothing import running_power, without_noise
from calibration.standards import Standards, require_blocking

_STEP = 1e-7  # in S; small enough to act linearly
_SHARE_POINTS = 51  # over which the effect of a random perturbation is averaged


@dataclass(frozen=True)
class ErrorSource:
    """One way in which a standard may be off."""

    name: str  # in the budget
    perturbed: ErrorModel  # solved with the standard off by a small step
    deviation: Real  # [frequency], of the standard's sweep


@dataclass(frozen=True)
class Findings:
    """What some of the standards show of a solved calibration."""

    checks: Sequence[Check] = ()
    facts: dict[str, object] = field(default_factory=dict)
    sources: Sequence[ErrorSource] = ()
    floors: dict[str, Real] = field(default_factory=dict)  # [frequency], in every entry of S
    plate_phase: Real | None = None  # radians by which the plate's thickness turns a reflection


class TwoHorns(Calibration):
    """A method completes the standards with lines or a match, and says what those leave."""

    port_counts = (2, 4)

    def __init__(self, standards: Standards) -> None:
        self._standards, self.ports = standards, standards.thru.shape[-1]
        self.has_grid, self.plate_thickness = standards.grid is not None, standards.plate_thickness
        complete, seeds = self._completed(standards), count(1)
        self.model = calibrate(complete)
        self._noisier = calibrate(complete.mapped(lambda sweep: _perturbed(sweep, next(seeds))))
        self.horn_match = float(np.median(abs(reflections(self.model.source_match))))
        self._findings = [self._assess(complete)]
        is_air = not any(each.flag == "line_medium" for each in self._findings[0].checks)
        if standards.fixture.is_free_space and is_air:
            self._findings.append(self._assess_plate())
        if standards.repeats:
            self.drift = Drift([*map(self._change, standards.repeats)], standards.stated_flex)
            self._findings.append(
                Findings([checks.drift(self.drift.unwatched, standards.stated_change)])
            )
        self.checks = [
            checks.horn_match(standards.frequency_hz, self.model.source_match),
            *(check for each in self._findings for check in each.checks),
        ]
        self.facts = {key: fact for each in self._findings for key, fact in each.facts.items()}

    def _completed(self, standards: Standards) -> Standards:
        """Return the standards as `normal.calibrate` takes them."""
        return standards

    def _assess(self, complete: Standards) -> Findings:
        """Return what the method's own standards show, now that `model` is solved."""
        return Findings()

    @classmethod
    def inspect(cls, standards: Standards) -> Iterator[Check]:
        if not np.all(passed := transmissions(standards.thru)):
            raise CalibrationError(
                "the thru has a transmission of zero; export all its parameters, both ways"
            )
        yield Check(f"the thru transmits {decibels(float(np.median(abs(passed))))}")
        for role, sweep in (("plate", standards.reflect), ("absorber", standards.match)):
            if sweep is not None:
                leaked = require_blocking(role, sweep, standards.thru)
                yield Check(f"the {role} blocks the beam, to {decibels(leaked)}")

    def unresolved_echo(self, is_normal: bool) -> Real | float:
        match = reflections(self.model.source_match)
        front, back = horns(match)
        trip = match[:, front] * match[:, back]
        echoes = [trip, match[:, front], match[:, back]] if is_normal else [trip]
        is_parted = all(resolves_echo(self._standards.frequency_hz, each) for each in echoes)
        return 0.0 if is_parted else abs(trip).max(axis=1)

    def correct(self, sweep: Complex) -> Corrected:
        s = self.model.correct(sweep)
        # All sweeps are taken to be equally noisy, so equal perturbations give their shares.
        theirs, its_own = (
            running_power(other - s, _SHARE_POINTS).clip(min=1e-100)
            for other in (self._noisier.correct(sweep), self.model.correct(_perturbed(sweep, 0)))
        )
        share, errors = theirs / (theirs + its_own), self._errors(sweep, s)
        s = without_inner_leakage(self.model, self._standards.plate, sweep)
        return Corrected(s, np.ones(s.shape[1:], bool), share, errors, self._leakage)

    def bench_errors(self, s: Complex) -> dict[str, Real]:
        error = self._standards.switch_error
        return {"switch_terms": error * fading(s)} if error else {}

    @cached_property
    def _leakage(self) -> Real:
        passed = transmission_blocks(self.model.remove_tracking(2 * self.model.directivity))
        return leakage_size(self._standards.frequency_hz, passed)

    def _change(self, repeat: Repeat) -> Change:
        s = self.model.correct(repeat.sweep)
        if not repeat.is_plate:
            return Change.of(transmissions(s), 1, repeat.arm_moved)
        first = reflections(self.model.correct(self._standards.plate))
        return Change.of(reflections(s) / first, 2, repeat.arm_moved)

    def _errors(self, sweep: Complex, s: Complex) -> dict[str, Real]:
        errors: dict[str, Real] = {}
        for found in self._findings:
            for each in found.sources:
                slope = abs(each.perturbed.correct(sweep) - s) / _STEP
                # Forward and reverse share the error, and the fit takes them to be independent.
                change = np.sqrt(2) * slope * each.deviation[:, None, None]
                errors[each.name] = np.hypot(errors.get(each.name, 0), change)
            errors |= {
                name: floor[:, None, None] * fading(s) for name, floor in found.floors.items()
            }
            if found.plate_phase is not None:
                errors["plate"] = found.plate_phase[:, None, None] * abs(s - transmission_blocks(s))
        return errors

    def _assess_plate(self) -> Findings:
        """Measure the plate, whose centre the planes are counted from."""
        standards = self._standards
        plate = reflections(self.model.correct(standards.plate))
        front, back = (plate[:, horn][:, 0] for horn in horns(plate))
        expected = standards.plate_at_its_centre**2 * standards.plate_defocus
        phase = np.angle(without_noise(front * back / expected)) / 2
        thickness = standards.plate_thickness + float(np.median(phase / standards.kz))
        return Findings(
            [checks.plate_thickness(abs(phase), thickness, standards.plate_thickness)],
            {"plate_thickness_m": thickness},
            plate_phase=abs(phase) if np.median(abs(phase)) > thresholds.MIN_PLATE_PHASE else None,
        )


def match_errors(name: str, standards: Standards, deviation: Real) -> list[ErrorSource]:
    """Return a source for each entry of the match that has a `deviation`, shaped like a sweep."""
    assert standards.match is not None
    sources = []
    for i, j in np.argwhere(deviation.any(axis=0)):
        match = standards.match.copy()
        match[:, i, j] += _STEP
        perturbed = calibrate(replace(standards, match=match))
        sources.append(ErrorSource(name, perturbed, deviation[:, i, j]))
    return sources


def _perturbed(sweep: Complex, seed: int) -> Complex:
    turns = np.random.default_rng(seed).random(sweep.shape)
    return np.asarray(sweep + _STEP * np.exp(2j * np.pi * turns))
