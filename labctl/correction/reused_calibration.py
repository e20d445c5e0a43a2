"""A dataset may take its calibration from another dataset or run."""

from dataclasses import dataclass
from pathlib import Path

from labctl.data.files import find_file
from labctl.data.schemas.dataset import DATASET_FILE, Dataset, MeasurementSpec
from labctl.data.schemas.standards import CalibrationSpec
from labctl.errors import InputError

_SHARED_KEYS = ("fixture", "ports", "time_convention")


@dataclass(frozen=True)
class Reused:
    """Another dataset's standards, named from the folder of the one that reuses them."""

    standards: CalibrationSpec
    name: str  # as the user wrote it
    simulated: bool


def reused(dataset: Dataset, each: MeasurementSpec, folder: Path, name: str) -> Reused:
    """Follow a chain of datasets to the one that measured its standards."""
    stated: CalibrationSpec | str = name
    within, seen, simulated = Path(), set(), False
    while isinstance(stated, str):
        relative = within / stated
        if find_file(folder, str(relative)).is_dir():
            relative /= DATASET_FILE
        path, within = find_file(folder, str(relative)), relative.parent
        if path.suffix.lower() not in (".yaml", ".yml") or not path.is_file():
            raise InputError(
                f"{path}: is not a dataset or a run's folder; as the calibration, name one of "
                "those, or list the standards like {method: trl, thru: ...}"
            )
        if path.resolve() in seen:
            raise InputError(f"{path}: its calibration leads back to itself; name the standards")
        seen.add(path.resolve())
        other = Dataset.load(path)
        for key in _SHARED_KEYS:
            if getattr(other, key) != getattr(dataset, key):
                raise InputError(
                    f"{path}: its key {key} differs from that of the dataset that reuses its "
                    "calibration; make them alike, or calibrate again"
                )
        stated, simulated = _serving(other, each, path), simulated or other.simulated
    return Reused(stated.renamed(lambda file: (within / file).as_posix()), name, simulated)


def _serving(other: Dataset, wanted: MeasurementSpec, path: Path) -> CalibrationSpec | str:
    """Return the calibration for that polarization, as a two-port bench has one for each."""
    if other.calibration and not any(each.calibration for each in other.measurements):
        return other.calibration
    alike = [each for each in other.measurements if each.polarization == wanted.polarization]
    found = {stated for each in alike if (stated := other.calibration_of(each))}
    if len(found) != 1:
        raise InputError(
            f"{path}: has {'several calibrations' if found else 'no calibration'} for "
            f"{wanted.polarization}; list the standards that are to be used, or measure only in "
            "the polarization that it was calibrated in"
        )
    return found.pop()
