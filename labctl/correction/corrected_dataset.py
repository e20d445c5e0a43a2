"""A dataset on disk becomes S on the sample's faces, pose by pose."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration.error_model import CalibrationError
from calibration.gate import Grid
from labctl.arrays import Mask
from labctl.correction import unturned_horns
from labctl.correction.calibrations import CalibrationSet
from labctl.correction.deembed import Deembedder
from labctl.correction.deviations import Deviations
from labctl.correction.geometry_check import geometry_doubt
from labctl.correction.magnitudes import Magnitudes, file_without_phase
from labctl.correction.reference_planes import Mountings, with_measured_width
from labctl.correction.single_horns import SingleHorns
from labctl.correction.thresholds import USUAL_WAIST_ERROR, USUAL_WAVEFRONT_ERROR
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.documents import Misplaced
from labctl.data.schemas.fixtures import Fixture
from labctl.errors import InputError
from labctl.loading.sources import Sources
from labctl.loading.sweeps import SweepReader
from labctl.measurement.gating import gated
from labctl.measurement.observations import Observations


@dataclass(frozen=True)
class CorrectedDataset:
    """The corrected measurements, and what was noticed on the way to them."""

    measurements: Observations
    fixture: Fixture
    flags: dict[str, Mask]
    notes: list[str]
    geometry_doubts: list[str]
    calibration: dict[str, object] | None
    simulated: bool
    depths: tuple[float, ...]  # m, of each observation's whole stack
    has_phase: bool = True  # if not, the observations hold magnitudes


def checked_correction(path: Path, dataset: Dataset, sources: Sources) -> CorrectedDataset:
    """Correct the dataset in the file `path`, and name that file in any refusal."""
    try:
        return correct_dataset(dataset, path.parent, sources)
    except CalibrationError as error:
        raise InputError(f"{path}: calibration: {error}") from None
    except Misplaced as error:
        raise InputError(f"{path}: {'.'.join(map(str, error.place))}: {error}") from None
    except np.linalg.LinAlgError:
        raise InputError(
            f"{path}: a standard or reference carries no signal on some port; check its files"
        ) from None


def correct_dataset(dataset: Dataset, folder: Path, sources: Sources) -> CorrectedDataset:
    """Correct every measurement. Neither the dataset nor the files' arrays are changed."""
    dataset, notes = sources.poses(dataset)
    if any(sources[each.file].header.is_simulated for each in dataset.measurements):
        dataset = dataset.model_copy(update={"simulated": True})
    sweeps = SweepReader(dataset, sources)
    if measured := with_measured_width(dataset, sweeps):
        dataset, notes = measured[0], [*notes, measured[1]]
        sweeps = SweepReader(dataset, sources)
    if scalar := file_without_phase(dataset, sources):
        magnitudes = Magnitudes(dataset, folder, sweeps, scalar)
        return _of_magnitudes(dataset, sources, sweeps, magnitudes, notes)
    beam = dataset.beam.at(sweeps.frequency_hz) if dataset.beam else None
    calibrations = CalibrationSet(dataset, folder, sources, sweeps)
    mountings = Mountings(dataset, sweeps)
    horns = SingleHorns(dataset, sweeps, calibrations, beam)
    observations, depths, doubts, remarks = [], [], [], dict[str, None]()
    for each in dataset.measurements:
        reader, solved = calibrations.of(each)
        mounting = mountings.of(each, sources[each.file].header, reader, solved)
        deviations = Deviations(dataset, sweeps.frequency_hz, calibrations.repeated(each), remarks)
        deembedder = Deembedder(dataset, reader, solved, horns, deviations, calibrations.checks)
        if not (found := deembedder.observe(each, mounting)):
            raise _nothing_measured(each, sweeps)
        observations += [(each, observation) for observation in found]
        depths += [mounting.depth] * len(found)
        is_bare = not (each.reference or solved or mounting.surroundings)
        if is_bare and (doubt := geometry_doubt(each, sweeps.s(each.file))):
            doubts.append(f"{sweeps.path(each.file).name} {doubt}")

    notes += [*calibrations.notes(), *sweeps.notes, *mountings.notes, *remarks]
    if any(each.repeats for each in dataset.measurements):
        notes.append("Repeats were averaged, and their spread gives their noise.")
    elif dataset.noise is None and any(
        sources[x.file].noise is not None for x in dataset.measurements
    ):
        notes.append("The noise is taken from the uncertainties in the file.")
    grid = Grid(sweeps.frequency_hz)
    corrected = tuple(gated(grid, each) for each in horns.unmixed(observations))
    uncertainty = dataset.uncertainty.of_geometry(beam, sweeps.frequency_hz)
    if beam and any(each.gating and each.gating.is_real for each in corrected):
        waist = uncertainty.waist or USUAL_WAIST_ERROR
        wavefront = USUAL_WAVEFRONT_ERROR if beam.distance else 0.0
        uncertainty = replace(uncertainty, waist=waist, wavefront=wavefront)
    measurements = Observations(
        sweeps.frequency_hz,
        corrected,
        dataset.fixture.cutoff_hz,
        uncertainty,
        dataset.estimate,
        dataset.fixture.is_free_space,
        beam,
        dataset.sample.size,
    )
    flags = calibrations.flags()
    if note := unturned_horns.unturned_note(measurements):
        flags[unturned_horns.FLAG] = np.ones(len(sweeps.frequency_hz), bool)
        notes.insert(0, note)
    return CorrectedDataset(
        measurements,
        dataset.fixture,
        flags,
        notes,
        doubts,
        calibrations.quality(),
        dataset.simulated or calibrations.simulated,
        tuple(depths),
    )


def _of_magnitudes(
    dataset: Dataset,
    sources: Sources,
    sweeps: SweepReader,
    magnitudes: Magnitudes,
    notes: list[str],
) -> CorrectedDataset:
    """Correct a dataset with no phase, in which no plane is moved and no calibration solved."""
    mountings = Mountings(dataset.model_copy(update={"holder": None}), sweeps)
    observations, depths, doubts = [], [], []
    for each in dataset.measurements:
        mounting = mountings.of(each, sources[each.file].header, sweeps, None)
        if not (found := list(magnitudes.observe(each, mounting))):
            raise _nothing_measured(each, sweeps)
        observations += found
        depths += [mounting.depth] * len(found)
        is_bare = not (each.reference or mounting.surroundings)
        if is_bare and (doubt := geometry_doubt(each, sweeps.magnitudes(each.file) + 0j)):
            doubts.append(f"{sweeps.path(each.file).name} {doubt}")
    fixture = dataset.fixture
    measurements = Observations(
        sweeps.frequency_hz,
        tuple(observations),
        fixture.cutoff_hz,
        is_free_space=fixture.is_free_space,
    )
    notes = [*notes, *magnitudes.notes, *sweeps.notes]
    return CorrectedDataset(
        measurements, fixture, {}, notes, doubts, None, dataset.simulated, tuple(depths), False
    )


def _nothing_measured(each: MeasurementSpec, sweeps: SweepReader) -> InputError:
    wanted = "transmission" if each.is_horn_to_horn else "reflection from the front"
    return InputError(f"{sweeps.path(each.file)}: holds no {wanted}; check the file")
