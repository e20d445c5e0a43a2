"""From a corrected dataset to its response, and to a result with no material model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from labctl.arrays import Mask, Real
from labctl.correction.corrected_dataset import CorrectedDataset
from labctl.data.schemas.dataset import Dataset
from labctl.data.schemas.limit_lines import band_fault
from labctl.errors import InputError
from labctl.extraction.checks.scores import pose_label
from labctl.extraction.models import AUTO, NONE
from labctl.extraction.noise import ASSUMED_NOISE, MIN_POINTS, scatter
from labctl.extraction.polarization import ABOVE_FLOOR
from labctl.extraction.poses import pose_fit
from labctl.extraction.response import Response, Take
from labctl.extraction.result import Result
from labctl.loading.entries import copied_entries
from labctl.measurement.horns import beam_error
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_TRANSMISSION
from labctl.pipeline.diffraction import DIFFRACTION, with_diffraction
from labctl.pipeline.limit_test import tested_limits

_NOTABLE_GAIN = 0.01  # of the incident power; a good calibration leaves a few thousandths


def without_model(corrected: CorrectedDataset) -> Result:
    """Return a result that holds the calibrated S and no parameter."""
    data = corrected.measurements
    unfitted = np.full((len(data.frequency_hz), 4, 4), complex(np.nan, np.nan))
    poses = tuple(pose_fit(each, data, unfitted) for each in data.observations)
    nothing = np.full(len(data.frequency_hz), np.nan)
    return Result(NONE, data.frequency_hz, {}, {}, poses, nothing, ())


def with_beam_counted(data: Observations) -> list[Observation]:
    """Return the sweeps with the error of a stated beam, which only a model could correct."""
    return [
        replace(
            each, errors={**each.errors, "beam": beam_error(data.frequency_hz, each, data.beam)}
        )
        if data.beam
        else each
        for each in data.observations
    ]


def with_response(
    result: Result, dataset: Dataset, corrected: CorrectedDataset, sweeps: Sequence[Observation]
) -> Result:
    """Return the result with each pose's response, its limit tests and the facts for its report."""
    f = result.frequency_hz
    if fault := band_fault(dataset.limits, dataset.report_at, f[0], f[-1]):
        raise InputError(fault)
    # A model's faults say nothing against the measured S.
    of_s = (*corrected.flags, "wrong_geometry", "convention")
    flags = {name: result.flags[name] for name in of_s if name in result.flags}
    depths = dict(zip(map(id, sweeps), corrected.depths, strict=True))
    response = tuple(
        _response(same, depths[id(same[0])], result, corrected, flags)
        for same in replace(corrected.measurements, observations=tuple(sweeps)).by_pose()
    )
    if (excess := np.any([each.has_excess_power for each in response], axis=0)).any():
        flags = {**flags, "excess_power": excess}
        response = tuple(replace(each, flags=flags) for each in response)
        result = _with_excess_power(result, excess, bool(dataset.limits))
    result = with_diffraction(replace(result, response=response), dataset.sample)
    record = dataset.record and dataset.record.model_dump(mode="json", exclude_defaults=True)
    facts = {
        "record": record,
        "report_at_hz": [list(x) if isinstance(x, tuple) else x for x in dataset.report_at],
        "period_m": list(dataset.sample.period),
        "normalised_to_references": any(each.reference for each in dataset.measurements),
    }
    result = replace(
        result,
        limits=tested_limits(
            dataset.limits, result.response, result, dataset.model in (None, AUTO)
        ),
        provenance={**result.provenance, **{key: x for key, x in facts.items() if x}},
    )
    return _with_remarks(result, dataset) if result.model == NONE else result


def _with_excess_power(result: Result, excess: Mask, has_limits: bool) -> Result:
    """Flag a result with no model. A model's parameters are judged by the flag `gain`."""
    if result.model == NONE:
        return replace(result, flags={**result.flags, "excess_power": excess})
    note = (
        f"At {excess.sum()} of {len(excess)} frequencies far more power leaves the sample than "
        "arrives, so no limit can pass there. Check the calibration."
    )
    return replace(result, notes=(*result.notes, note)) if has_limits else result


def _response(
    same: list[Observation],
    depth: float,
    result: Result,
    corrected: CorrectedDataset,
    flags: Mapping[str, Mask],
) -> Response:
    """Gather the sweeps of one pose, whose stack is `depth` metres thick as stated."""
    first, data = same[0], corrected.measurements
    kz, path = data.wave(first).kz * corrected.fixture.index, None
    passing = [each for each in same if each.measured[2:, :2].any() or each.measured[:2, 2:].any()]
    if passing and all(each.replaces_air for each in passing):
        path = kz * depth, 0 * kz  # T was measured against the empty path, so d drops out
    elif first.thickness or result.model != NONE:
        stated = first.thickness, data.uncertainty.thickness
        thickness, sd = result.geometry.get("thickness_m", stated)
        path = kz * (depth + thickness - first.thickness), kz * sd
    return Response(
        first.theta,
        first.phi,
        pose_label(first, data),
        data.frequency_hz,
        tuple(_take(each, data.frequency_hz) for each in same),
        bool(first.surroundings and first.surroundings.on_metal),
        path,
        flags,
        corrected.has_phase,
    )


def _take(sweep: Observation, frequency_hz: Real) -> Take:
    phase_sd = float(np.hypot(sweep.cables.drift, sweep.cables.flex))
    window = sweep.gating and sweep.gating.window
    gate = (window.first - window.gate, window.last + window.gate) if window else None
    errors = {x: error for x, error in sweep.errors.items() if x != DIFFRACTION}  # of a model alone
    # A fit leaves out the exact copies of the front. One of a noisy reflection was never measured.
    copies = copied_entries(sweep.s, np.roll(sweep.measured, 2, axis=(0, 1))) & ~sweep.measured
    if (reflected := copies & ~IS_TRANSMISSION).any() and len(frequency_hz) >= MIN_POINTS:
        copies &= IS_TRANSMISSION | ~scatter(frequency_hz, sweep.s[:, reflected])[1].any()
    sizes, measured = tuple(errors.values()), sweep.measured | copies
    return Take(sweep.s, measured, sweep.noise, sizes, phase_sd, tuple(errors), gate)


def _with_remarks(result: Result, dataset: Dataset) -> Result:
    """Say what is missing from a result with no model, or wrong with it, and what to do."""
    curves = [each for response in result.response for each in response.curves.values()]
    kinds, notes = {each.kind for each in curves}, []
    if not curves:
        raise InputError("no wave from the front (port 1) was measured; check the key ports")
    absorbed = (each for each in curves if each.kind == "absorption")
    excess = max((np.median(-x.value - ABOVE_FLOOR * x.sd) for x in absorbed), default=0)
    if excess > _NOTABLE_GAIN:
        notes.append(
            "More power leaves the sample than arrives, so the absorption is negative. Check the "
            "calibration, and that the file holds calibrated data."
        )
    if "shielding" in kinds and "insertion_phase" not in kinds and result.response[0].has_phase:
        notes.append("For the insertion phase, give the thickness, like --thickness 3.2mm.")
    if kinds == {"reflection_loss"}:
        notes.append(
            "No transmission was measured, so there is no absorption. If the sample lies on metal, "
            "say so with stack: {backing: metal}, or --set stack.backing=metal."
        )
    if any(each.is_bound.any() for each in curves if each.kind != "axial_ratio"):
        notes.append(
            "Where a signal is lost in the noise or the leakage, its loss is given as a lower "
            "bound (≥). A narrower IF bandwidth or more power lowers the noise."
        )
    if dataset.estimate is not None:
        notes.append("The key estimate has no effect, because no material is fitted.")
    assumptions = list(result.assumptions)
    if dataset.beam:
        assumptions.append(
            "These figures are what the beam sees. A plane wave's differ a little, which the "
            "standard deviations count. Correcting for that takes a material model."
        )
    if any(each.is_noise_guessed for each in result.response):
        assumptions.append(
            f"The sweep has too few points to show its noise, so {ASSUMED_NOISE:g} in S is "
            "assumed. State it with the key noise."
        )
    return replace(result, notes=(*result.notes, *notes), assumptions=tuple(assumptions))
