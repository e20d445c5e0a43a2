"""A calibration checks itself. Each check says what it saw, and a failed one what to change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration import thresholds
from calibration.lines import line_strength, weak_points
from calibration.ports import Complex, Mask, Real, forward_block, reflections, reverse_block


@dataclass(frozen=True)
class Check:
    """The outcome of one check, with the frequencies at which it failed."""

    text: str  # in lower case, with no full stop
    flag: str | None = None  # None where it passed
    where: Mask | bool = True

    @classmethod
    def of(cls, flag: str, where: Mask | bool, passed: str, failed: str) -> "Check":
        return cls(failed, flag, where) if np.any(where) else cls(passed)


def decibels(amplitude: float) -> str:
    return f"{20 * np.log10(max(amplitude, 1e-10)):.0f} dB".replace("-", "−")


def _span(frequency_hz: Real, where: Mask) -> str:
    if not where.any():
        return "nowhere"
    low, high = frequency_hz[where][[0, -1]] / 1e9
    return f"at {where.sum()} points from {low:.4g} to {high:.4g} GHz"


def line_phase(frequency_hz: Real, phase_constant: Real, lengths: Sequence[float]) -> Check:
    strength, weak = line_strength(phase_constant, lengths), weak_points(phase_constant, lengths)
    quarter_wave = np.pi / 2 / np.median(phase_constant[weak | ~weak.any()])
    return Check.of(
        "line_phase",
        weak,
        f"a line stays {np.degrees(np.arcsin(strength.min())):.0f}° or more from 0° and 180°",
        f"every line is within {thresholds.MIN_LINE_DEGREES}° of 0° or 180° "
        f"{_span(frequency_hz, weak)}, where TRL cannot tell it from the thru; "
        f"add a line of {quarter_wave * 1e3:.3g} mm",
    )


def line_medium(index: float, expected: float, eps: float) -> Check:
    return Check.of(
        "line_medium",
        abs(index / expected - 1) > thresholds.MAX_LINE_INDEX_ERROR,
        f"the lines measure {index / expected:.3f} times their stated length",
        f"the lines have an effective ε of {eps:.3g}, which is not the empty fixture's, and S is "
        "referred to their impedance; check their lengths and the key fixture",
    )


def horn_match(frequency_hz: Real, match: Complex) -> Check:
    worst = abs(reflections(match)).max(axis=1)
    return Check.of(
        "horn_match",
        worst >= 1,
        f"the horns' match is {decibels(float(np.median(worst)))}",
        f"a horn's source match is above 1 {_span(frequency_hz, worst >= 1)}, which no "
        "passive horn gives; measure the standards again, or narrow the band",
    )


def plate_thickness(phase_error: Real, found: float, stated: float) -> Check:
    return Check.of(
        "plate_thickness",
        bool(np.median(phase_error) > thresholds.MAX_PLATE_PHASE),
        f"the plate measures {found * 1e3:.3f} mm",
        f"the plate measures {found * 1e3:.2f} mm, not the {stated * 1e3:g} mm stated; measure it "
        "again, and check that it is flat and that no horn has moved",
    )


def absorber(reflection: Real) -> Check:
    level = decibels(float(np.median(reflection)))
    return Check.of(
        "absorber",
        reflection > thresholds.MAX_ABSORBER_REFLECTION,
        f"the absorber reflects about {level}",
        f"the absorber reflects up to {decibels(reflection.max())}; tilt it, use a better one, or "
        "use method grl",
    )


def unmeasured_absorber() -> Check:
    level = decibels(thresholds.ASSUMED_ABSORBER)
    text = f"no gate can measure the absorber's reflection in this sweep; {level} is assumed"
    return Check(text, "absorber")


def missing_switch_terms(effect: float) -> Check:
    """Check that sweeps with no switch terms need none. `effect` is their asymmetry in S."""
    return Check.of(
        "switch_terms_missing",
        effect > thresholds.MAX_MISSING_SWITCH_EFFECT,
        "forward and reverse agree without switch terms, so none are needed",
        f"forward and reverse transmission differ by {effect:.2g}, as they do when the analyser's "
        "switch terms are not removed; give switch_terms, or for two-port TRL write "
        "estimate_switch_terms: true",
    )


def gating_advice(frequency_hz: Real, points_needed: int | None = None) -> str:
    """Return what to change about a sweep in which a gate cannot separate the echoes.

    An echo later than 1/step folds back and looks early, so a coarse step is suspected first.
    """
    usual = int(np.ceil(thresholds.USUAL_PERIOD * np.ptp(frequency_hz))) + 1
    wider = "widen the band, or move the horns further from the holder"
    if len(frequency_hz) >= usual and not points_needed:
        return wider
    more = f"use more points: sweep {max(usual, points_needed or 0)} points or more"
    return more if points_needed else f"{more}. If that does not help, {wider}"


def gate_error(
    frequency_hz: Real,
    deviation: Real,
    points_needed: int | None,
    has_switch_terms: bool,
    is_resolved: bool,
) -> Check:
    """Check GRL's gate. If the horns' echo `is_resolved`, the sample's gate mends most of it."""
    is_coarse = points_needed or len(frequency_hz) < thresholds.USUAL_PERIOD * np.ptp(frequency_hz)
    most = thresholds.MAX_GATE_ERROR[is_resolved and not is_coarse]
    poor, advice = deviation > most, gating_advice(frequency_hz, points_needed)
    if not has_switch_terms:
        advice += ". Also give switch_terms if the analyser's own correction was off"
    return Check.of(
        "echoes",
        poor,
        f"the time gate separates the horns' echoes to {np.median(deviation):.1g} in S",
        f"the time gate cannot separate the horns' echoes {_span(frequency_hz, poor)}, so the "
        f"standard deviations are wider there; {advice}",
    )


def drift(change: Real, stated: float) -> Check:
    """Check a reference's relative change, of which the user expects `stated` as a deviation."""
    return Check.of(
        "drift",
        change > max(thresholds.MAX_DRIFT, thresholds.MAX_STATED_DRIFT_EXCESS * stated),
        f"the repeated reference has drifted by {100 * np.median(change):.2g} %",
        f"the empty holder has changed by up to {100 * change.max():.2g} % since it was first "
        "swept, and the standard deviations include this; check that it was empty, let the "
        "analyser warm up, and support the cables so that they bend less",
    )


def switch_terms(
    corrected: Sequence[Complex], raw: Sequence[Complex], swapped: Sequence[Complex]
) -> Check:
    """Check that the switch terms make the sweeps more reciprocal.

    The arguments hold sweeps that transmit, the thru first: with the terms, without them, and with
    the two horns' terms swapped.
    Once the switch is out of them, all reciprocal sweeps have one ratio of forward to reverse.
    """
    with_them, without, other_way = map(_asymmetry, (corrected, raw, swapped))
    better = min(without, other_way)
    cause = (
        "the sweeps seem corrected for the switch already; remove switch_terms (in a bench "
        "config, write analyser.switch_terms: false)"
        if without <= other_way
        else "they seem to be in the wrong order; list the term of port 1, a1/b1, first"
    )
    return Check.of(
        "switch_terms",
        with_them > max(thresholds.MIN_SWITCH_WORSENING * better, thresholds.MIN_SWITCH_ASYMMETRY),
        f"with the switch terms, forward and reverse agree within {with_them:.1g}",
        f"the switch terms make forward and reverse differ by {with_them:.2g} instead of "
        f"{better:.2g}, so {cause}",
    )


def _asymmetry(sweeps: Sequence[Complex]) -> float:
    s = np.array(sweeps)
    forward, reverse = np.linalg.det(forward_block(s)), np.linalg.det(reverse_block(s))
    return float(np.median(abs(forward / forward[0] - reverse / reverse[0]), axis=1).max())
