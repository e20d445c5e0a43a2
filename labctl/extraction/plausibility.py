"""Whether a fit has given the values of a possible material."""

import numpy as np

from labctl.arrays import Complex
from labctl.extraction import thresholds
from labctl.extraction.branch.solve import WELL_TESTED
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.outcome import Outcome
from labctl.measurement.observations import Observations
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_TRANSMISSION

_FEWEST_POINTS = 5  # that can show a curve to be flat, or a phase to be a delay
_LONG_DELAY = 3  # turns of phase over the band
_COHERENT = 0.9  # the correlation of neighbouring points, above which their phase is no noise
_MOST = 0.75  # of the band; ripple gives gain over half of it
_WEAK = 0.5  # in S
_LEAST_COSINE = 0.25  # of an angle at which anybody measures


def impossibilities(outcome: Outcome, is_named: bool) -> tuple[list[str], list[str]]:
    """Return the notes on what voids the whole result, and those that only warn of it.

    A user who names a model vouches for the sample, and so do spare equations that bear its values
    out. Odd values then stay valid.
    """
    problem = outcome.problem
    spare, fault = spare_equations(problem.model, poses_of(problem.data)), None
    if spare < WELL_TESTED and not problem.model.is_sheet:  # or no slip would fit by chance
        fault = _below_one(outcome) or _active(outcome) or (None if spare else _uneven(outcome))
    is_void = bool(fault) and not (is_named or spare)
    has_failed = is_void or bool(outcome.flags["no_fit"].all())
    if note := _uncalibrated(outcome, has_failed):
        return [note], []
    if is_void:
        return [f"{fault} If the sample is a metamaterial, name its model to accept this."], []
    return [], [fault] if fault else []


def _uncalibrated(outcome: Outcome, has_failed: bool) -> str | None:
    """Notice the cables and the path between two horns, which delay more than a sample can."""
    data = outcome.estimate.measurement.data
    f, most = data.frequency_hz, max(thresholds.MAX_GROUP_INDEX, 1.5 * (data.estimate or 0) ** 0.5)
    for each in data.observations if len(f) > _FEWEST_POINTS else ():
        passed = each.s[:, each.measured & IS_TRANSMISSION & ~IS_CROSS_POLARIZED]
        reflected = each.s[:, each.measured & ~IS_TRANSMISSION]
        # A sample of so high an index would reflect much, and pass much only at its half waves.
        shown = reflected if reflected.size else passed
        if not passed.size or not (has_failed or np.quantile(abs(shown).max(axis=1), 0.9) < _WEAK):
            continue
        steps = np.sum(passed[1:] * passed[:-1].conj(), axis=1)
        turns = abs(np.angle(steps).sum()) / (2 * np.pi)
        path = 2 * np.pi * turns / np.ptp(data.wave(each).kz)
        is_delay = abs(np.mean(steps / abs(steps))) > _COHERENT and turns > _LONG_DELAY
        if is_delay and path > most * data.depth(each):
            return (
                f"The sweep looks uncalibrated. Its transmission is delayed by "
                f"{turns / np.ptp(f) * 1e9:.3g} ns, as by cables and horns, and a sample this thin "
                "cannot do that. State the standards with the key calibration, or a sweep with no "
                "sample with the key empty. If it is calibrated, check the thickness and offsets."
            )
    return None


def _below_one(outcome: Outcome) -> str | None:
    """Notice an ε′ or a μ′ that is flat, lossless and below 1, which no causal material has."""
    model, is_clear = outcome.problem.model, ~outcome.flags["opaque"]
    if is_clear.sum() < _FEWEST_POINTS or not model.is_mirrored:
        return None
    for i in np.flatnonzero(model.diagonal)[::-1]:
        values, sd = outcome.values[is_clear, i], outcome.assessment.sd[is_clear, i].real
        if _is_flat_below_one(values, float(np.median(sd))):
            value, each = float(np.median(values.real)), model.declared[i]
            note = (
                f"{each.label}′ is {value:.3g} across the band, with no loss. No material is so. "
            )
            return note + (_causes(value, outcome.problem.data) if each.is_magnetic else _CHECK)
    return None


def _is_flat_below_one(values: Complex, sd: float) -> bool:
    low, middle, high = np.quantile(values.real, [0.25, 0.5, 0.75])
    lack = 1 - middle
    is_flat = high - low < min(lack, abs(middle)) / 4 + 2 * sd
    is_lossless = abs(np.median(values.imag)) < lack / 4
    return bool(lack > max(thresholds.NEAR_ONE, 2 * sd) and is_flat and is_lossless)


_CHECK = "Check the thickness, the planes and the fixture."


def _causes(mu: float, data: Observations) -> str:
    """Name the slips that each make a dielectric look like a slab with that μ."""
    if mu < _LEAST_COSINE:
        return _CHECK
    if data.is_free_space:
        other = f"if a TE wave meets it at an unstated {np.degrees(np.arccos(mu)):.0f}°"
    else:
        other = f"if its line has {mu:.3g} times the impedance to which S is referred"
    return (
        f"A sample with μ = 1 looks so if it is {mu * data.thicknesses[-1] * 1e3:.4g} mm thick, "
        f"{other}, or if the planes lie nearer together than stated. Check those, and if μ is 1, "
        "name the model dielectric."
    )


def _active(outcome: Outcome) -> str | None:
    """Notice gain, or a fall against Foster's theorem, that fills the band as no resonance does."""
    evidence = outcome.solution.evidence
    # The ε and μ of a few layers obey neither law, but their index is smooth.
    if evidence is None or (evidence.may_be_stack and evidence.laws.poles[-1, 0] < 2):
        return None
    if (evidence.gain > thresholds.RIPPLE / 2) @ evidence.shares > _MOST:
        fault = "has gain"
    elif outcome.flags["foster"].mean() > _MOST:
        fault = "breaks Foster's theorem"
    else:
        return None
    return (
        f"With the model {outcome.problem.model.name}, the medium {fault} over most of the band. "
        f"No material does. {_CHECK} In a line, check the sample's contact."
    )


def _uneven(outcome: Outcome) -> str | None:
    """Notice that the model fails its only test: the S-parameters that it makes equal differ."""
    if not (level := float(np.median(outcome.assessment.rms_residual))) > 2 * thresholds.RIPPLE:
        return None
    return (
        f"The model {outcome.problem.model.name} fits any one R and T, but those of the two sides "
        f"differ, which leaves {level:.1g} in S. {_CHECK}"
    )
