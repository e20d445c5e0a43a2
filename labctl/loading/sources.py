"""A dataset's files by name, and the poses in each."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from labctl.data.file_name import SweepName
from labctl.data.files import find_file
from labctl.data.limits import MAX_POSE_POINTS, MAX_POSES, require_size
from labctl.data.readers import read_data
from labctl.data.readers.raw_sweep import RawSweep, no_phase
from labctl.data.schemas.dataset import Dataset, MeasurementSpec
from labctl.data.schemas.fixtures import Fixture
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.models import METASURFACES
from labctl.loading.companions import family
from labctl.physics.incidence import SPEED_OF_LIGHT

_ANGLES = ("theta", "phi")
_NO_THICKNESS = ("sheet", *METASURFACES, "none", "layers")  # the models that need none


class Sources:
    """The sources are the files of one dataset, each of which is read only once."""

    def __init__(self, folder: Path, at_hand: Mapping[str, RawSweep] | None = None) -> None:
        self._folder = folder
        self._read: dict[str, list[RawSweep]] = {k: [x] for k, x in (at_hand or {}).items()}

    def __getitem__(self, name: str) -> RawSweep:
        first, *others = self.variations(name)
        if others:
            raise InputError(f"{first.path}: holds several sweeps, where one is needed")
        return first

    def exists(self, name: str) -> bool:
        """Return whether all the files of this sweep are there."""
        return all(path.is_file() for path in self._paths(name))

    def variations(self, name: str) -> list[RawSweep]:
        """Return every sweep in a file. A solver's file may hold one for each angle."""
        if name not in self._read:
            self._read[name] = read_data(self._paths(name), needs_phase=False)
        return self._read[name]

    def poses(self, dataset: Dataset) -> tuple[Dataset, list[str]]:
        """Return the dataset with one measurement for each pose in its files, and notes on them.

        It has the fixture that the first file's header states, unless the user gave one.
        """
        measurements: list[MeasurementSpec] = []
        first = self.variations(dataset.measurements[0].file)[0]
        self._require_room(dataset)
        dataset, notes = _with_fixture(dataset, first)
        taken: set[str] = set()
        for stated in dataset.measurements:
            for each, sweep in self._expanded(stated, dataset, taken):
                _require_sample(sweep, stated, dataset)
                _require_clear_header(sweep, stated, dataset)
                notes += sweep.notes
                if (each.theta, each.phi) != (stated.theta, stated.phi):
                    notes.append("The angles of incidence are taken from the file.")
                if each.polarization != stated.polarization:
                    notes.append("The polarization is TM, since the file's ports are mode 2.")
                measurements.append(each)
            notes += self._notes_on_parts(stated.file)
            if len(measurements) > MAX_POSES:
                raise InputError(f"{sweep.path}: takes the dataset past {MAX_POSES:,} poses")
        _require_size(first, len(measurements), min(len(self[x.file].s) for x in measurements))
        changed = dataset.model_copy(update={"measurements": tuple(measurements)})
        return changed, list(dict.fromkeys(notes))

    def _paths(self, name: str) -> list[Path]:
        return [find_file(self._folder, part) for part in SweepName.of(name).parts]

    def _require_room(self, dataset: Dataset) -> None:
        """Refuse too many points before the files are read, judging the rest by their sizes."""
        names = [name for each in dataset.measurements for name in (each.file, *each.repeats)]
        sweeps = self.variations(names[0])
        points = len(sweeps[0].s)
        if len(names) * len(sweeps) * points <= MAX_POSE_POINTS:
            return
        sizes = {x: sum(p.stat().st_size for p in self._paths(x) if p.is_file()) for x in {*names}}
        share = sum(sizes[x] for x in names) / (sizes[names[0]] or 1)
        poses = len(sweeps) if len(sizes) > 1 and not dataset.measurements[0].select else 1
        _require_size(sweeps[0], round(share * poses), points)

    def _notes_on_parts(self, name: str) -> list[str]:
        parts, paths = SweepName.of(name).parts, self._paths(name)
        notes = [f"{', '.join(parts)} are read as one sweep."] if len(parts) > 1 else []
        if self.variations(name)[0].s[0].all() and self.variations(name)[0].ports > 1:
            return notes
        faults = [fault for path, fault in family(paths[0]).items() if path not in paths]
        return notes + [f"A file of a like name is not used. {x}." for x in faults if x]

    def _expanded(
        self, stated: MeasurementSpec, dataset: Dataset, taken: set[str]
    ) -> Iterator[tuple[MeasurementSpec, RawSweep]]:
        found = self.variations(stated.file)
        given = {name: vars(stated)[name] for name in _ANGLES if name in stated.model_fields_set}
        for number, sweep in _selected(found, {**given, **stated.select}, stated):
            own = {name: sweep.variation.get(name, vars(sweep.header)[name]) for name in _ANGLES}
            own = {
                name: x
                for name, x in own.items()
                if x is not None and dataset.fixture.is_free_space
            }
            if abs((angles := own | given).get("theta", 0)) >= 90:
                raise InputError(
                    f"{sweep.path}: holds θ = {angles['theta']:g}°; choose one pose by its theta"
                )
            name = (
                stated.file
                if len(found) == 1
                else SweepName(SweepName.of(stated.file).parts, number)
            )
            # A file that is named again may be read in another way, and the reader goes by name.
            while name in taken and (
                stated.ports or stated.reference_impedance or dataset.reference_impedance
            ):
                name = SweepName(SweepName.of(name).parts, number := number + len(found))
            taken.add(name)
            self._read[name] = [sweep]
            update = {**angles, "file": name}
            is_open = "polarization" not in stated.model_fields_set
            if sweep.polarization and is_open and dataset.fixture.is_free_space:
                update["polarization"] = sweep.polarization
            yield stated.model_copy(update=update), sweep


def _require_sample(sweep: RawSweep, stated: MeasurementSpec, dataset: Dataset) -> None:
    """Refuse a sweep that cannot be the sample's S for this dataset."""
    if dataset.model != "none" and not sweep.has_phase:
        raise InputError(sweep.phase_fault or no_phase(sweep.path))
    if getattr(dataset.calibration_of(stated), "method", None) != "plate":  # which reads one trace
        sweep.require_variety()


def _require_size(first: RawSweep, poses: int, points: int) -> None:
    try:
        require_size(poses, points)
    except ValueError as error:
        raise InputError(f"{first.path}: with the dataset's other files, {error}") from None


def _with_fixture(dataset: Dataset, first: RawSweep) -> tuple[Dataset, list[str]]:
    """Return the dataset with the fixture that a header states, and a note that says so."""
    cutoff_hz = first.header.cutoff_hz
    if cutoff_hz is None or "fixture" in dataset.model_fields_set:
        return dataset, []
    wall = LENGTH.write(SPEED_OF_LIGHT / (2 * cutoff_hz)) if cutoff_hz > 0 else None
    fixture = Fixture.model_validate({"waveguide": wall, "coax": wall is None})
    note = (
        f"The header of {first.path.name} states a cut-off of {cutoff_hz / 1e9:g} GHz, so the "
        f"fixture is taken to be a {fixture}. If the sample was in free space, and that is only "
        "the cut-off of a horn, add --fixture free-space."
    )
    return dataset.model_copy(update={"fixture": fixture}), [note]


def _require_clear_header(sweep: RawSweep, stated: MeasurementSpec, dataset: Dataset) -> None:
    """Refuse a header that is ambiguous about a value which the user has not given."""
    has_thickness = stated.thickness or dataset.sample.thickness or dataset.model in _NO_THICKNESS
    has_offsets = stated.offsets or dataset.offsets
    known = {*stated.model_fields_set, *sweep.variation}
    settled = {
        "thickness": (has_thickness, "--thickness"),
        "cutoff_hz": ("fixture" in dataset.model_fields_set, "--fixture"),
        "holder_length": (has_offsets, "the key offsets"),
        "distance": (has_offsets, "the key offsets"),
        **{name: (name in known, f"the key {name}") for name in _ANGLES},
    }
    for name, doubt in sweep.header.doubts.items():
        is_settled, key = settled[name]
        if not is_settled:
            raise InputError(f"{sweep.path}: its header states {doubt}; give the value with {key}")


def _selected(
    found: list[RawSweep], wanted: dict[str, float], stated: MeasurementSpec
) -> list[tuple[int, RawSweep]]:
    """Return the variations that match. Any angles may be left, but only one of all else."""
    path, names = found[0].path, dict.fromkeys(name for each in found for name in each.variation)
    values = {
        name: sorted({x.variation[name] for x in found if name in x.variation}) for name in names
    }

    def listed(name: str) -> str:
        return ", ".join(f"{value:g}" for value in values[name][:12])

    if unknown := stated.select.keys() - values.keys():
        raise InputError(
            f"{path}: has no variable {unknown.pop()}; it has {', '.join(values) or 'none'}"
        )
    kept = list(enumerate(found))
    for name, value in wanted.items():
        if name in stated.select or len(values.get(name, ())) > 1:
            kept = [
                (i, x) for i, x in kept if np.isclose(x.variation.get(name, value), value, 1e-6, 0)
            ]
            if not kept:
                raise InputError(
                    f"{path}: has no sweep at {name} = {value:g}; it has {listed(name)}"
                )
    for name in values:
        if name not in _ANGLES and len({each.variation.get(name) for _, each in kept}) > 1:
            raise InputError(
                f"{path}: sweeps {name} over {listed(name)}; choose one with the measurement's key "
                f"select: {{{name}: {values[name][0]:g}}}"
            )
    return kept
