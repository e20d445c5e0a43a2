"""From a file or a dataset to a result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from labctl.correction.air_gap import with_air_gap
from labctl.correction.corrected_dataset import CorrectedDataset, checked_correction
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.sheet_entries import wire_axis
from labctl.errors import InputError
from labctl.extraction.bloch import extract_bloch
from labctl.extraction.engine import extraction
from labctl.extraction.fit.determinacy import poses_of, spare_equations
from labctl.extraction.layers.result import extract_layers
from labctl.extraction.models import BLOCH, LAYERS, MODELS, NONE
from labctl.extraction.outcome import Outcome
from labctl.extraction.result import Result
from labctl.extraction.selection.symmetry import symmetry_note
from labctl.loading.inputs import dataset_for, dataset_of
from labctl.loading.sources import Sources
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation
from labctl.pipeline.bench_notes import with_bench_notes
from labctl.pipeline.descriptions import best_described, require_usual_port_order, stated_bench
from labctl.pipeline.monte_carlo import with_monte_carlo
from labctl.pipeline.response import with_beam_counted, with_response, without_model
from labctl.pipeline.stated_budget import with_stated_budget
from labctl.pipeline.verification import verify

if TYPE_CHECKING:
    from skrf import Network

_MISFITS = ("misfit", "no_fit", "reflection_conflict")


def extract(
    path: "str | os.PathLike[str] | Network | Sequence[Network]",
    model: str | None = None,
    *,
    thickness: str | None = None,
    fixture: str | None = None,
    estimate: complex | str | None = None,
    fit: str | Sequence[str] | None = None,
    keys: Mapping[str, object] | None = None,
) -> Result:
    """Fit a material model to a data file, a dataset, a run's folder or networks.

    The arguments replace the dataset's keys of the same names. Nothing is written.

    Args:
        path: A data file, a dataset, a run's folder, a scikit-rf network, or a list of networks.
        model: The model's name. With none, the simplest that the data support is chosen.
        thickness: The sample's thickness with its unit, as "3.2 mm".
        fixture: "free-space", "coax", or a waveguide such as "WR-90".
        estimate: A rough εμ, which settles a tie between branches.
        fit: Any of "thickness", "axes", "beam" and "law".
        keys: Any other keys of a dataset, as {"uncertainty.thickness": "5 um"}.

    Raises:
        InputError: For anything that the caller can put right.
    """
    named = {
        "model": model,
        "thickness": thickness,
        "fixture": fixture,
        "estimate": estimate,
        "fit": fit,
    }
    given = {**(keys or {}), **{key: value for key, value in named.items() if value is not None}}
    given = converted(given, Dataset, MeasurementSpec)
    if isinstance(path, str | os.PathLike):
        path, dataset = dataset_for(Path(path), given)
        return extracted(path, dataset, Sources(path.parent))
    from skrf import Network  # slow to import, and the caller has it already

    networks = [path] if isinstance(path, Network) else list(path)
    return extracted(Path("networks"), *dataset_of(networks, given))


def extracted(path: Path, dataset: Dataset, sources: Sources) -> Result:
    """Return the result of a dataset that was read from `path`."""
    with np.errstate(all="ignore"):
        poses = checked_correction(path, dataset, sources)
        data = poses.measurements
        try:
            result, doubts, sweeps, outcome = _fitted(path, dataset, sources, poses)
            result = with_air_gap(result, poses.fixture, dataset.air_gap)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    everywhere = np.ones(len(result.frequency_hz), bool)
    is_fitted = "thickness" in dataset.fit or dataset.model == LAYERS
    fitted = result.geometry.get("thickness_m") if is_fitted else None
    thicknesses = [fitted[0]] if fitted else data.thicknesses
    result = replace(
        result,
        flags={
            **result.flags,
            **poses.flags,
            **dict.fromkeys(doubts, everywhere),
        },
        notes=(*(note for notes in doubts.values() for note in notes), *poses.notes, *result.notes),
        provenance={
            "source": path.name,
            **({"nonlocal": axis} if (axis := wire_axis(dataset)) else {}),
            "sample": {
                "name": dataset.sample.name,
                "thickness_m": thicknesses[0],
                "thicknesses_m": thicknesses,
            },
            "fixture": str(poses.fixture),
            "cutoff_hz": None if poses.fixture.is_free_space else data.cutoff_hz,
            "simulated": poses.simulated,
            "calibration": poses.calibration,
        },
    )
    try:
        if poses.has_phase:
            result = with_bench_notes(result, dataset, sweeps)
        result = with_stated_budget(result, dataset.uncertainty)
        if outcome:
            result = with_monte_carlo(result, outcome, dataset)
        result = with_response(result, dataset, poses, sweeps)
        if dataset.expected is None:
            return result
        verification = verify(result, dataset.expected)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(result, verification=verification, notes=(verification.verdict, *result.notes))


def _fitted(
    path: Path, dataset: Dataset, sources: Sources, poses: CorrectedDataset
) -> tuple[Result, dict[str, list[str]], Sequence[Observation], Outcome | None]:
    """Return the result, the notes of each flag that doubts the keys, the sweeps and the fit."""
    data, model = poses.measurements, dataset.named_model
    require_usual_port_order(dataset, data)
    if dataset.model in (NONE, BLOCH):
        doubts = {"wrong_geometry": poses.geometry_doubts} if poses.geometry_doubts else {}
        counted = replace(data, observations=tuple(with_beam_counted(data)))
        result = extract_bloch(counted) if dataset.model == BLOCH else without_model(poses)
        return result, doubts, counted.observations, None
    if dataset.model == LAYERS:
        result, sweeps = extract_layers(data)
        return result, {}, sweeps, None
    found = extraction(stated_bench(dataset, data), model, "law" in dataset.fit)
    doubts = {"wrong_geometry": poses.geometry_doubts}
    if not poses.geometry_doubts or _is_borne_out(found.result, poses):
        found, advice = best_described(
            dataset, found, lambda x: checked_correction(path, x, sources).measurements
        )
        doubts = {"convention": [advice]} if advice else {}
    if found.refusal:
        if "convention" not in doubts:
            raise InputError(found.refusal)
        found = extraction(Measurement.of(data), model, fits_laws=False)  # to carry the advice
    result = found.result
    misfits = any(np.mean(result.flags.get(name, False)) > 0.5 for name in _MISFITS)
    if misfits and not doubts and (note := symmetry_note(found.outcome.estimate)):
        result = replace(result, notes=(note, *result.notes))
    return result, doubts, found.sweeps, found.outcome


def _is_borne_out(result: Result, poses: CorrectedDataset) -> bool:
    """Whether the data, read as they were, pass a test that they could have failed."""
    failed = [result.flags.get(name, False) for name in ("misfit", "reflection_conflict")]
    could_fail = spare_equations(MODELS[result.model], poses_of(poses.measurements)) > 0
    return could_fail and max(float(np.mean(raised)) for raised in failed) < 0.5
