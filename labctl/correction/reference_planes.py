"""Where each sample lies: its thickness, its offsets and the parts around it."""

from dataclasses import dataclass

from calibration.holder import guide_width, holder_length
from calibration.method import Calibration
from labctl.correction import thresholds
from labctl.correction.stated_layers import StatedLayers
from labctl.data.readers.header import Header
from labctl.data.schemas.dataset import Dataset, Holder, MeasurementSpec, Stack
from labctl.data.schemas.documents import Misplaced
from labctl.data.schemas.stack_entries import METAL_ENTRY, require_few_layers
from labctl.errors import InputError
from labctl.extraction.models import METASURFACES, NONE, SHEET
from labctl.extraction.thresholds import MAX_WIDTH_ERROR
from labctl.loading.sweeps import SweepReader
from labctl.measurement.layers import Layers
from labctl.measurement.observations import Surroundings
from labctl.physics.incidence import SPEED_OF_LIGHT, wavenumber
from labctl.physics.stack import METAL, Junction, Part


@dataclass(frozen=True)
class Mounting:
    """How one measurement's sample lies between the planes. Lengths are in metres."""

    thickness: float
    depth: float  # of the whole stack
    offsets: tuple[float, float]  # the empty fixture's index included
    surroundings: Surroundings | None
    in_holder: bool  # the planes' distance is known, so a thicker sample leaves less air
    holder_error: float | None = None  # what the corrected length leaves of the empty holder's T

    @property
    def on_metal(self) -> bool:
        return self.surroundings is not None and self.surroundings.on_metal


class Mountings:
    """Finds mountings from a measurement's keys, then the dataset's, then a file's header."""

    def __init__(self, dataset: Dataset, sweeps: SweepReader) -> None:
        self._dataset, self._sweeps = dataset, sweeps
        self._surroundings: dict[Stack, Surroundings | None] = {}
        self._layers = StatedLayers()
        self.notes: dict[str, None] = {}  # in order, each once

    def of(
        self,
        each: MeasurementSpec,
        header: Header,
        sweeps: SweepReader,
        calibration: Calibration | None,
    ) -> Mounting:
        dataset = self._dataset
        thickness, stack = self._thickness(each, header), each.stack or dataset.stack or Stack()
        if dataset.layers and dataset.layers[-1] == METAL_ENTRY:
            stack = Stack(backing="metal")
        depth, holder = thickness + stack.thickness, dataset.holder or Holder()
        offsets, length = each.offsets or dataset.offsets, holder.length
        if offsets is None and length is None and header.holder_length:
            length = header.holder_length
            self._note(
                f"The file's header gives a holder of {length * 1e3:g} mm, with the sample "
                f"{(header.distance or 0) * 1e3:g} mm from its front, in {dataset.fixture}."
            )
        if offsets is None and length is not None:
            if (rest := length - depth - (header.distance or 0)) < -1e-9:
                raise InputError(
                    f"{self._sweeps.path(each.file)}: the sample ends {-rest * 1e3:.3g} mm beyond "
                    "its holder; check the thickness and the holder's length"
                )
            offsets = header.distance or 0.0, rest
        front, back = offsets or (0.0, 0.0)
        error = None
        if holder.empty:
            stated = length or (front + depth + back if offsets else None)
            found, error = self._empty_length(holder.empty, stated, depth, sweeps, calibration)
            back += found - (stated or depth)
        if stack not in self._surroundings:
            try:
                entries = (*stack.front, *dataset.fitted_layers, *stack.back)
                require_few_layers(entries, len(sweeps.frequency_hz))
            except ValueError as fault:
                raise Misplaced(str(fault), "layers" if dataset.layers else "stack") from None
            self._surroundings[stack] = _surroundings(stack, dataset, self._layers)
        index = dataset.fixture.index
        in_holder = bool(length or holder.empty) and index == 1 and not stack.backing
        offsets = front * index, back * index
        return Mounting(thickness, depth, offsets, self._surroundings[stack], in_holder, error)

    def _note(self, text: str) -> None:
        self.notes[text] = None

    def _thickness(self, each: MeasurementSpec, header: Header) -> float:
        path = self._sweeps.path(each.file)
        if layers := self._dataset.fitted_layers:  # with the middle of each range
            return sum(layer.thickness or 0.0 for layer in layers)
        stated = each.thickness or self._dataset.sample.thickness
        thickness = stated or header.thickness or 0.0
        wavelengths = thickness * self._sweeps.frequency_hz[-1] / SPEED_OF_LIGHT
        if self._dataset.model == SHEET.name:
            if wavelengths > thresholds.MAX_SHEET_WAVELENGTHS:
                raise InputError(
                    f"{path}: {thickness * 1e3:g} mm is too thick for a sheet; leave the thickness "
                    "out, and describe the substrate under the key stack"
                )
            return 0.0
        if not thickness and self._dataset.model in (NONE, *METASURFACES):
            return 0.0
        if not thickness:
            raise InputError(
                f"{path}: give the sample's thickness, like --thickness 3.2mm or, in a dataset, "
                "sample: {thickness: 3.2 mm}"
            )
        least, most = thresholds.PLAUSIBLE_WAVELENGTHS
        if not least < wavelengths < most:
            raise InputError(
                f"{path}: at its highest frequency the sample is {wavelengths:.2g} "
                "wavelengths thick; check the units of the thickness and of the frequencies"
            )
        if not stated:
            self._note(f"The thickness of {thickness * 1e3:g} mm is from the file's header.")
        return thickness

    def _empty_length(
        self,
        name: str,
        stated: float | None,
        depth: float,
        sweeps: SweepReader,
        calibration: Calibration | None,
    ) -> tuple[float, float]:
        """Return the empty holder's length in metres, and the deviation that this leaves in T."""
        if calibration and calibration.ports > 1:
            s = calibration.model.correct(sweeps.s(name, (calibration.ports,)))
        else:
            s = sweeps.s(name, (2, 4))
        path, fixture = self._sweeps.path(name), self._dataset.fixture
        if not (found := holder_length(s, sweeps.kz * fixture.index, stated or depth)):
            raise InputError(
                f"{path}: does not look like a length of empty {fixture}, since it loses too much "
                "or its phase is not that of a delay; check the file and the key fixture"
            )
        share, margin = thresholds.MAX_HOLDER_ERROR
        surplus, measures = found[0] - (stated or depth), f"measures {found[0] * 1e3:.5g} mm"
        is_near = abs(surplus) < share * (stated or depth) + margin
        if stated and not is_near:
            raise InputError(
                f"{path}: does not look like {stated * 1e3:g} mm of empty {fixture}, but "
                f"{measures}; check the file, the offsets and holder.length"
            )
        if surplus < 0 and not is_near:
            raise InputError(
                f"{path}: the empty holder {measures}, which is less than the sample's "
                f"{depth * 1e3:g} mm; check the file and the thickness"
            )
        if is_near:
            self._note(
                f"The empty holder is {abs(surplus) * 1e3:.3g} mm "
                f"{'longer' if surplus > 0 else 'shorter'} than the {(stated or depth) * 1e3:g} mm "
                "stated, and the back offset was corrected by that."
            )
        else:
            self._note(
                f"No length was given for the holder, and its empty sweep {measures}. That "
                "length is used. If the sample does not lie at the front of the holder and the "
                "file lacks S22, give its place with the key offsets."
            )
        return found


def with_measured_width(dataset: Dataset, sweeps: SweepReader) -> tuple[Dataset, str] | None:
    """Return the dataset with the width that its empty guide shows, if that is another one."""
    holder, stated = dataset.holder, dataset.fixture.waveguide
    if not (stated and holder and holder.empty) or dataset.is_uncorrected:
        return None
    s, k0 = sweeps.s(holder.empty, (2, 4)), wavenumber(sweeps.frequency_hz)
    length = holder.length or sum(dataset.offsets or ())
    if not (width := guide_width(s, k0, stated, MAX_WIDTH_ERROR, length)):
        return None
    note = (
        f"The empty holder shows a guide that is {width * 1e3:.5g} mm wide, and not "
        f"{stated * 1e3:.5g} mm. That width is used."
    )
    fixture = dataset.fixture.model_copy(update={"waveguide": width})
    return dataset.model_copy(update={"fixture": fixture}), note


def _surroundings(stack: Stack, dataset: Dataset, stated: StatedLayers) -> Surroundings | None:
    fixture, fitted = dataset.fixture, stated.of(dataset.fitted_layers, "layers")
    if stack == Stack() and not (fixture.microstrip or fitted):
        return None
    # On a microstrip, impedances are relative to the same line in air.
    into: list[Part] = [Junction.step(fixture.index)] if fixture.microstrip else []
    out: list[Part] = [Junction.step(1 / fixture.index)] if fixture.microstrip else []
    front, back = stated.of(stack.front, "front"), stated.of(stack.back, "back")
    before = [*into, *([Layers(front)] if front else [])]
    behind = [*([Layers(back)] if back else []), *([METAL] if stack.backing else out)]
    return Surroundings(
        lambda _: before,
        lambda _: behind,
        stack.backing is not None,
        (*front, *fitted, *back),
        None if fitted else len(front),
    )
