"""What a result says of its gate, and of the bench's errors that it does not count."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibration.arrivals import MIN_POINTS
from calibration.checks import gating_advice
from calibration.gate import Grid
from labctl.data.schemas.dataset import Dataset
from labctl.extraction.models import BLOCH, NONE
from labctl.extraction.result import Result
from labctl.measurement.gating import automatic_window
from labctl.measurement.observations import Observation

_FROM_RESIDUAL = ("misfit", "ripple", "conflict")
_LOOKED_AT = 4  # poses; a bench's echoes are in all of them


def with_bench_notes(result: Result, dataset: Dataset, sweeps: Sequence[Observation]) -> Result:
    """State the gate that those sweeps had, or why they had none."""
    gatings = [each.gating for each in sweeps if each.gating]
    gates = [each.window.gate for each in gatings if each.window]
    if gates:
        notes = [_gate_used(gates, len(sweeps), dataset, result.model in (NONE, BLOCH))]
    else:
        notes = list(_no_gate(result, dataset, sweeps))
    if any(each.is_too_long for each in gatings):
        notes.append(
            "An echo arrives within the stated gate, and the standard deviations count it. To "
            "remove it, shorten the gate, or write gate: auto."
        )
    if not gatings and dataset.uncertainty.drift is None:
        notes.append(_uncounted(result))
    facts: dict[str, object] = {"gate_s": max(gates, default=None)}
    if calibration := result.provenance.get("calibration"):
        facts["calibration"] = {**calibration, **facts}
    provenance = {**result.provenance, **facts}
    return replace(result, notes=(*result.notes, *notes), provenance=provenance)


def _gate_used(gates: list[float], count: int, dataset: Dataset, has_no_model: bool) -> str:
    lengths = " to ".join(dict.fromkeys(f"{x * 1e9:.2g}" for x in (min(gates), max(gates))))
    origin = "as stated" if isinstance(dataset.gate, float) else "chosen from the time response"
    some = f" from {len(gates)} of the {count} sweeps" if len(gates) < count else ""
    acts_on = "Ringing that falls steadily is kept, even where it outlasts the gate."
    if not has_no_model:
        acts_on = "It acts on what the sample's model leaves of S, so the sample's ringing is kept."
    return f"A time gate of {lengths} ns, {origin}, removed echoes and noise{some}. {acts_on}"


def _no_gate(result: Result, dataset: Dataset, sweeps: Sequence[Observation]) -> Iterator[str]:
    f, gatings = result.frequency_hz, [each.gating for each in sweeps if each.gating]
    if isinstance(dataset.gate, float):
        grid = Grid(f)
        is_short = len(f) >= MIN_POINTS and dataset.gate < grid.delays[-1] - grid.cell
        fix = "lengthen the gate, or widen the band" if is_short else "use more points"
        yield (
            f"The gate of {dataset.gate * 1e9:.3g} ns was not applied, because this sweep cannot "
            f"resolve it; {fix}."
        )
    elif any(each.stated is None for each in gatings):
        yield (
            "No time gate was applied, because the sweeps show no clear echo that a gate could "
            f"separate. If the values ripple, {gating_advice(f)}."
        )
    elif dataset.gate is None and _shows_echoes(result, sweeps):
        yield (
            "The sweeps show arrivals long after the sample's own. If those are echoes of the "
            "bench, state gate: auto to remove them."
        )


def _shows_echoes(result: Result, sweeps: Sequence[Observation]) -> bool:
    if len(result.frequency_hz) < MIN_POINTS or not (result.model == NONE or _has_residual(result)):
        return False
    grid = Grid(result.frequency_hz)
    for sweep, pose in zip(sweeps[:_LOOKED_AT], result.poses, strict=False):
        fitted = None if result.model == NONE else np.nan_to_num(pose.fitted)
        measured = replace(sweep, s=np.nan_to_num(pose.measured))
        if automatic_window(grid, measured).gate or automatic_window(grid, measured, fitted).gate:
            return True
    return False


def _has_residual(result: Result) -> bool:
    """Say whether errors that were read from the residual widen most of the deviations."""
    budgets = (each.budget for each in result.parameters.values())
    return any(np.median(x[name][0]) > 0 for x in budgets for name in _FROM_RESIDUAL if name in x)


def _uncounted(result: Result) -> str:
    counted = "no error of the calibration, which is right for a solver's data"
    if _has_residual(result):
        counted = "only those errors of the calibration that the residual shows"
    return (
        f"The standard deviations count {counted}. For a measured file, state uncertainty: "
        "{drift: 0.3}, which adds a usual bench's drift, tracking and leakage."
    )
