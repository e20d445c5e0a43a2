"""A dataset's files on one frequency grid, and in labctl's conventions."""

from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.error_model import remove_switch_terms
from calibration.reciprocity import switch_terms_of
from labctl.arrays import Complex, Real
from labctl.data.readers.raw_sweep import RawSweep, among_ports
from labctl.data.schemas.conventions import picked_numbers, ports_in
from labctl.data.schemas.dataset import Dataset
from labctl.errors import InputError
from labctl.loading.entries import measured_entries, used_ports
from labctl.loading.grids import common_grid, describe, holds, nearest_rows, resampled
from labctl.loading.impedance import completed, renormalised, wave_impedance
from labctl.loading.one_horn import LoneTraces, horn_port
from labctl.loading.sources import Sources
from labctl.physics.incidence import Incidence

_FACES = ("front", "back")


class SweepReader:
    """A sweep reader gives the S of any of a dataset's files at the same `frequency_hz`.

    Frequencies at which no wave propagates in the fixture are left out.
    """

    def __init__(self, dataset: Dataset, sources: Sources) -> None:
        self._dataset, self._sources = dataset, sources
        self._ports = (1, 2, 4) if dataset.fixture.is_free_space else (1, 2)
        # Errors of calibration change too fast along frequency to be interpolated.
        self._may_resample = not (
            dataset.is_uncorrected or any(x.reference for x in dataset.measurements)
        )
        samples = [sources[name] for x in dataset.measurements for name in (x.file, *x.repeats)]
        self._first = samples[0]
        grid = common_grid(samples) if self._may_resample else self._first.frequency_hz
        cutoff_hz = dataset.fixture.cutoff_hz
        self.frequency_hz = grid[grid > cutoff_hz]
        if not len(self.frequency_hz):
            raise InputError(
                f"{self._first.path}: every frequency is below the guide's cut-off of "
                f"{cutoff_hz / 1e9:.4g} GHz; check the fixture"
            )
        self.notes: list[str] = []
        if left_out := len(grid) - len(self.frequency_hz):
            self.notes.append(f"{left_out} rows at 0 Hz or below cut-off were left out.")
        if any(len(each.frequency_hz) != len(grid) or not holds(each, grid) for each in samples):
            self.notes.append(
                "The files' frequencies differ. The coarsest grid in the band that they share is "
                f"used ({describe(grid)}), and the others are interpolated to it."
            )
        self._owners = {
            name: each
            for each in dataset.measurements
            for name in (each.file, *each.repeats, each.empty, each.plate, *each.reference_again)
            if name
        }
        sharing = [sources[x.file] for x in dataset.measurements if not x.ports]
        _require_listed(dataset.ports, sharing)
        for each in dataset.measurements:
            _require_listed(each.ports, [sources[each.file]])
        self.kz = Incidence.at(self.frequency_hz, cutoff_hz=cutoff_hz).kz  # at normal incidence
        self._switch_terms: list[Complex] = []
        self._horn = 0  # the port that is read where one is needed
        self._lone = LoneTraces(dataset, sources, self._note)

    def with_one_horn(self, empty: str, plate: str) -> "SweepReader":
        """Return a reader whose one-ports are the reflection at the port that saw the plate."""
        other, (without, with_plate) = copy(self), map(self._magnitudes, (empty, plate))
        if self._dataset.ports:
            other._horn = int(np.argmax(with_plate.diagonal(axis1=1, axis2=2).any(axis=0)))
        elif len(used := used_ports(with_plate)) == 1 or without.shape != with_plate.shape:
            other._horn = (used if with_plate.shape[-1] > 1 else used_ports(without) or [0])[0]
        elif with_plate.shape[-1] > 1:
            other._horn = horn_port(self.path(plate), without, with_plate)
        if not self._dataset.ports and max(without.shape[-1], with_plate.shape[-1]) > 1:
            self._note(f"The horn was on port {other._horn + 1}, and only its reflection is used.")
        return other

    def with_switch_terms(self, names: Sequence[str]) -> "SweepReader":
        """Return a reader that removes the switch terms in these one-port files."""
        other = copy(self)
        other._switch_terms = [
            self._with_phase(_with_ports(self._sources[x], (1,), 1))[:, 0, 0] for x in names
        ]
        return other

    def with_estimated_switch_terms(self, reciprocal: Sequence[str], plate: str) -> "SweepReader":
        """Return a reader that removes the switch terms which make these two-ports reciprocal."""
        if len(reciprocal) < 3:
            raise InputError(
                f"{self.path(plate)}: estimate_switch_terms needs the sample at normal incidence, "
                "or a second line"
            )
        *devices, leakage = (
            self._with_phase(_with_ports(self._sources[x], (2,), self._sources[x].ports))
            for x in (*reciprocal, plate)
        )
        other = copy(self)
        other._switch_terms = list(switch_terms_of(devices, leakage).T)
        return other

    def path(self, name: str) -> Path:
        return self._sources[name].path

    def s(self, name: str, ports: tuple[int, ...] = ()) -> Complex:
        """Return a file's S as [frequency, port, port]. `ports` lists the sizes it may have."""
        sweep = self._sources[name]
        s = self._with_phase(sweep)
        if self._switch_terms:
            if len(self._switch_terms) != sweep.ports:
                raise InputError(
                    f"{sweep.path}: has {sweep.ports} ports, but switch_terms lists "
                    f"{len(self._switch_terms)} files; give one for each port"
                )
            s = remove_switch_terms(s, np.stack(self._switch_terms, axis=-1))
        s = self._in_order(name, s.conj() if self._dataset.time_convention == "exp(-iwt)" else s)
        return self._renormalised(name, self._unflipped(self._sized(name, s, ports)))

    def magnitudes(self, name: str, ports: tuple[int, ...] = ()) -> Real:
        """Return a file's |S|, laid out as `s` does. The file need not have a phase."""
        return self._sized(name, self._magnitudes(name), ports)

    def noise(self, name: str) -> Real | None:
        """Return the standard deviations that a file states, laid out like its S."""
        sweep = self._sources[name]
        if sweep.noise is None:
            return None
        return abs(self._in_order(name, sweep.noise[nearest_rows(sweep, self.frequency_hz)]))

    def interpolation_error(self, name: str) -> Real | None:
        """Return the error in S at each frequency, if the file had to be interpolated."""
        return self._on_grid(self._sources[name])[1]

    def _magnitudes(self, name: str) -> Real:
        return abs(self._in_order(name, self._on_grid(self._sources[name])[0]))

    def _with_phase(self, sweep: RawSweep) -> Complex:
        if sweep.phase_fault:
            raise InputError(sweep.phase_fault)
        return self._on_grid(sweep)[0]

    def _sized(self, name: str, s: NDArray[Any], ports: tuple[int, ...]) -> NDArray[Any]:
        """Return S if it has one of these sizes, or the horn's reflection where one is needed."""
        sweep, horn = self._sources[name], slice(self._horn, self._horn + 1)
        if ports == (1,):
            if not (reflection := s if s.shape[-1] == 1 else s[:, horn, horn]).any():
                raise InputError(
                    f"{sweep.path}: holds no reflection at port {self._horn + 1}; export the "
                    "sample, the plate and the empty view at the horn's port"
                )
            return reflection
        allowed = tuple(each for each in ports or self._ports if each in self._ports) or ports
        _with_ports(sweep, allowed, s.shape[-1])
        return s

    def _on_grid(self, sweep: RawSweep) -> tuple[Complex, Real | None]:
        grid, own = self.frequency_hz, sweep.frequency_hz
        spans = own[0] <= grid[0] and grid[-1] <= own[-1] and len(own) > 3
        if not (holds(sweep, grid) or (self._may_resample and spans)):
            raise InputError(
                f"{sweep.path}: its frequencies ({describe(own)}) are not those of "
                f"{self._first.path.name} ({describe(self._first.frequency_hz)}); export all "
                "files on one grid"
            )
        return resampled(sweep, grid)

    def _in_order(self, name: str, matrix: NDArray[Any]) -> NDArray[Any]:
        """Order the ports by the key `ports`, or else by what the file says of its own."""
        sweep, owner = self._sources[name], self._owners.get(name)
        names = (owner and owner.ports) or self._dataset.ports or ()
        if owner and not names and (placed := self._lone.placed(sweep, owner, matrix)) is not None:
            return placed
        if numbers := picked_numbers(names):
            rows = _rows_of(sweep, numbers)
            matrix = matrix[:, rows][:, :, rows]
        elif len(names) != sweep.ports and (names or (sweep.ports == 4 and not sweep.places)):
            used = used_ports(sweep.s)
            if len(names) == len(used) or (not names and self._are_front_and_back(sweep, used)):
                matrix = matrix[:, used][:, :, used]
        if len(names) == matrix.shape[-1]:
            ports = ports_in(names)
            signs, places = np.array([x.sign for x in ports]), tuple(x.place for x in ports)
            size = 4 if ports[0].polarization else 2
            return among_ports(matrix * np.outer(signs, signs), places, size)
        return among_ports(matrix, sweep.places) if sweep.places else matrix

    def _are_front_and_back(self, sweep: RawSweep, used: list[int]) -> bool:
        """Return whether a four-port file is really a sweep on one or two analyser ports."""
        if not 0 < len(used) <= 2:
            return False
        numbers = " and ".join(str(port + 1) for port in used)
        opening = f"{sweep.path.name} holds only port{'s' if len(used) > 1 else ''} {numbers}"
        # As a pose's ports, 3 and 4 would be the back face alone.
        if used[0] >= 2 or not self._dataset.fixture.is_free_space:
            self._note(f"{opening}, read as the {' and the '.join(_FACES[: len(used)])}.")
            return True
        if used in ([0, 3], [1, 2]):
            self._note(
                f"{opening}, read as crossed polarizations. If they are simply the front and "
                "the back, add the key ports: [front, back]."
            )
        return False

    def _renormalised(self, name: str, s: Complex) -> Complex:
        """Refer S to the empty fixture, where the key reference_impedance says that it is not."""
        owner, size = self._owners.get(name), s.shape[-1]
        stated = (owner and owner.reference_impedance) or self._dataset.reference_impedance
        if stated is None:
            return s
        measured = measured_entries(s)
        whole, known = completed(s, measured)
        if np.any(known.any(axis=0) & ~known.diagonal()):
            raise InputError(
                f"{self.path(name)}: transmission alone cannot be referred to another impedance; "
                "export the reflection too, or export without renormalising"
            )
        if np.any(known.diagonal() & ~measured.diagonal()):
            self._note(
                "Changing the reference impedance needs the reflection from both faces. Only one "
                "is given, so the sample is taken to be symmetric."
            )
        is_tm = np.full(size, owner is not None and owner.polarization == "TM")
        new = wave_impedance(
            self._dataset.fixture,
            stated.line,
            self.frequency_hz,
            owner.theta if owner else 0.0,
            np.arange(4) % 2 == 1 if size == 4 else is_tm,
        )
        return np.where(measured, renormalised(whole, stated.file, new), 0)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _unflipped(self, s: Complex) -> Complex:
        side = 2 * np.arange(s.shape[-1]) // s.shape[-1]
        for name, band in self._dataset.flipped or ():
            if band:
                rows = (self.frequency_hz >= band[0]) & (self.frequency_hz <= band[1])
                entries = np.equal.outer(side, side) == (name == "reflection")
                s = np.where(rows[:, None, None] & entries, -s, s)
        return s


def _require_listed(names: Sequence[str] | None, sweeps: list[RawSweep]) -> None:
    if not names or picked_numbers(names):
        return
    if sweeps and all(len(names) not in (x.ports, len(used_ports(x.s))) for x in sweeps):
        raise InputError(
            f"{sweeps[0].path}: has {sweeps[0].ports} ports, but the key ports lists "
            f"{len(names)}; name each of them once, or pick some by number, like [1, 2, 5, 6]"
        )


def _rows_of(sweep: RawSweep, numbers: Sequence[int]) -> list[int]:
    """Return where the sweep holds the ports with those numbers in its file."""
    held = sweep.numbers or range(1, sweep.ports + 1)
    if absent := [abs(each) for each in numbers if abs(each) not in held]:
        kind = "ports of the modes 1 and 2" if sweep.numbers else "ports"
        raise InputError(
            f"{sweep.path}: the key ports names port {absent[0]}, but the file's {kind} are "
            f"{', '.join(map(str, held))}; choose among those"
        )
    return [held.index(abs(each)) for each in numbers]


def _with_ports(sweep: RawSweep, allowed: tuple[int, ...], count: int) -> RawSweep:
    if count > 4 and 4 in allowed:
        raise InputError(
            f"{sweep.path}: has {count} ports. Give the numbers of its front TE, front TM, back TE "
            f"and back TM ports, like ports: [1, 2, {count // 2 + 1}, {count // 2 + 2}]"
        )
    if count not in allowed or (allowed == (1,) and sweep.ports != 1):
        raise InputError(
            f"{sweep.path}: is a {max(count, sweep.ports)}-port file, where a "
            f"{' or '.join(f'{each}-port' for each in allowed)} file is needed"
        )
    return sweep
