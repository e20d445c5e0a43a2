"""What the data gave of the bench and of the sample's place, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.selection import thresholds
from labctl.extraction.selection.identifiability import confounded
from labctl.extraction.selection.position import largest_shift
from labctl.extraction.selection.zero import zero_of
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import (
    AXES,
    FOCUS,
    HOLDER,
    POSITION,
    THICKNESS,
    TURNTABLE,
    WIDTH,
    Kind,
)
from labctl.physics.incidence import SPEED_OF_LIGHT

MEASURE_THE_HOLDER = "To measure it directly, state holder: {empty: FILE}."


@dataclass(frozen=True)
class Finding:
    name: str | None  # in `Result.geometry`
    value: tuple[float, float]  # and its standard deviation
    note: str | None


def findings(whole: Estimate, final: Estimate) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Return the result's `geometry`, and its notes on that.

    `whole` is the fit to all entries, and `final` the one that gave the values.
    """
    finders = _holder, _width, _axes, _thickness, _waist
    found = [each for find in finders for each in find(final)]
    found += [*_shift(whole), *_zero(final)]
    notes = [each.note for each in found if each.note]
    notes += [*_not_parted(whole), *_spill(whole.problem.data)]
    return {each.name: each.value for each in found if each.name}, notes


def _rounded(sd: float) -> str:
    """Write a deviation to two digits, with no exponent, as the value beside it has none."""
    return np.format_float_positional(sd, 2, fractional=False, trim="-")


def holder_in_words(change: float, sd: float) -> str:
    return (
        f"{abs(change) * 1e3:.3g} ± {_rounded(sd * 1e3)} mm "
        f"{'longer' if change > 0 else 'shorter'} than its offsets or its length say"
    )


def _informed(estimate: Estimate, kind: Kind) -> Iterator[tuple[float, float, object]]:
    """Yield the value, sd and group of each unknown that is known better than stated, or moved."""
    for each, sd in zip(estimate.measurement.inexact, estimate.posterior.sd.tolist(), strict=False):
        is_narrowed = sd < thresholds.NARROWED * each.prior
        if each.kind is kind and (is_narrowed or abs(each.value) > each.prior or each.stated):
            yield each.value, sd, each.group


def _holder(estimate: Estimate) -> Iterator[Finding]:
    for change, sd, _ in _informed(estimate, HOLDER):
        note = f"The holder is {holder_in_words(change, sd)}, and the result is corrected for that."
        note += f" {MEASURE_THE_HOLDER}"
        if not any(any(each.offsets) for each in estimate.measurement.data.observations):
            note = (
                f"The path is {abs(change) * 1e3:.3g} ± {_rounded(sd * 1e3)} mm "
                f"{'longer' if change > 0 else 'shorter'} with the sample than it was when empty, "
                "and the result is corrected for that."
            )
        yield Finding("holder_change_m", (change, sd), note)


def _width(estimate: Estimate) -> Iterator[Finding]:
    for share, sd, _ in _informed(estimate, WIDTH):
        stated = SPEED_OF_LIGHT / (2 * estimate.measurement.data.cutoff_hz)
        width = stated * (1 + share)
        note = (
            f"The guide is {width * 1e3:.5g} ± {_rounded(sd * stated * 1e3)} mm wide, and not "
            f"{stated * 1e3:.5g} mm, and the result is corrected for that. For other samples in "
            f"this guide, state fixture: {{waveguide: {width * 1e3:.5g} mm}}."
        )
        yield Finding("guide_width_m", (width, sd * stated), note)


def _axes(estimate: Estimate) -> Iterator[Finding]:
    for degrees, sd, _ in _informed(estimate, AXES):
        note = (
            f"The sample's x axis lies {degrees:.2f}° ± {_rounded(sd)}° from the holder's, "
            "toward y. The parameters are along the sample's axes."
        )
        yield Finding("axes_degrees", (degrees, sd), note)


def _thickness(estimate: Estimate) -> Iterator[Finding]:
    data = estimate.measurement.data
    for growth, share, stated in _informed(estimate, THICKNESS):
        assert isinstance(stated, float)
        thickness = stated * float(np.exp(growth))
        note = (
            f"The thickness is fitted as {thickness * 1e3:.6g} ± "
            f"{_rounded(share * thickness * 1e3)} mm, from the {stated * 1e3:g} mm stated."
        )
        name = "thickness_m" if len(data.thicknesses) == 1 else None
        yield Finding(name, (thickness, share * thickness), note)


def _waist(estimate: Estimate) -> Iterator[Finding]:
    beam = estimate.measurement.placements[0].beam
    for strength, sd, _ in _informed(estimate, FOCUS) if beam else ():
        assert beam is not None
        share = max(sd / (2 + 2 * strength), thresholds.FINEST_WAIST)
        if beam.distance:
            apart, doubt = beam.distance, 2 * share * beam.distance
            note = (
                f"The horns' distance is fitted as {apart * 1e3:.4g} ± {_rounded(doubt * 1e3)} mm."
            )
            yield Finding("distance_m", (apart, doubt), note)
            continue
        key = f"waist_wavelengths: {beam.waist:.4g}" if beam.is_in_wavelengths else f"waist: {beam}"
        note = (
            f"The beam's waist is fitted as {beam} ± {_rounded(100 * share)} %. For other "
            f"samples on this bench, state beam: {{{key}}}."
        )
        name = "waist_wavelengths" if beam.is_in_wavelengths else "waist_m"
        yield Finding(name, (beam.waist, share * beam.waist), note)


def _shift(estimate: Estimate) -> Iterator[Finding]:
    bench = estimate.measurement
    if abs(shift := largest_shift(bench)) * bench.placements[0].wave.k0[-1] < 1e-4:  # rounding
        return
    for value, sd, group in _informed(estimate, POSITION):
        if value == shift:
            is_shared = sum(each.mounting == group for each in bench.data.observations) > 1
            note = (
                f"The reflections from the two sides put the sample {abs(shift) * 1e3:.3g} mm "
                f"nearer the {'back' if shift > 0 else 'front'} than stated. The reference planes "
                f"were moved to it{', in every sweep of that mounting' if is_shared else ''}. If "
                "its two faces differ instead, use the model asymmetric."
            )
            is_notable = abs(shift) > thresholds.NOTABLE_SHIFT * sd
            yield Finding("shift_m", (shift, sd), note if is_notable else None)
            return


def _zero(estimate: Estimate) -> Iterator[Finding]:
    bench = estimate.measurement
    if not (bench.of_kind(TURNTABLE) and zero_of(bench)):
        return
    zero, sd = estimate.found(zero_of)
    stated = np.hypot(bench.of_kind(TURNTABLE)[0].prior, bench.data.uncertainty.tilt)
    if sd < thresholds.NARROWED * stated or bench.of_kind(TURNTABLE)[0].stated:
        note = (
            f"The in-line sweeps put the sample at {zero:+.3f}° ± {_rounded(sd)}° from each "
            "stated θ, and the result is corrected for that. The turntable's zero is off by that "
            "much, or the sample leans in its holder."
        )
        yield Finding("zero_degrees", (zero, sd), note)


def _not_parted(estimate: Estimate) -> Iterator[str]:
    named: set[str] = set()
    for each in estimate.measurement.inexact:
        is_asked = each.is_found and each.kind in (THICKNESS, HOLDER, WIDTH, AXES, FOCUS)
        if is_asked and each.kind.name not in named and (others := confounded(estimate, each)):
            named.update(others)
            names = " and ".join(dict.fromkeys(others))
            yield (
                f"These data hardly part {each.kind.name} from {names}. The standard deviations "
                "allow for any mix of them. Measure one of them to narrow the rest."
            )


def _spill(data: Observations) -> Iterator[str]:
    if not (data.beam and data.sample_size):
        return
    theta = max(abs(each.theta) for each in data.observations)
    spill = float(data.beam.spill(data.frequency_hz, data.sample_size, theta).max())
    if spill > thresholds.NOTABLE_SPILL:
        yield (
            f"At θ = {theta:g}°, {10 * np.log10(spill):.0f} dB of the beam's power misses the "
            "sample. The standard deviations include this, as the source edge. To keep it under "
            "−40 dB, use a larger sample, a narrower beam or a smaller angle."
        )
