"""From a stack to its S at each pose."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from skrf import Network

from labctl.arrays import Complex, Real
from labctl.data.files import require_room, write_text
from labctl.data.limits import require_size
from labctl.data.readers.header import Header, header_lines
from labctl.data.schemas.dataset import DATASET_FILE, Dataset
from labctl.data.schemas.stack_entries import StackPart, require_few_layers
from labctl.data.schemas.stack_file import StackFile
from labctl.data.touchstone_writer import write_touchstone
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.response import Response
from labctl.extraction.response_tables import Columns, response_columns
from labctl.extraction.result import LimitTest
from labctl.loading.networks import network
from labctl.physics.beam import Beam, beam_s
from labctl.physics.incidence import Incidence
from labctl.physics.stack import stack_s, write_stack_s
from labctl.prediction.equivalent import EquivalentMedia, equivalent_media
from labctl.prediction.response import CurveKey, predicted_response

if TYPE_CHECKING:
    import pandas

_SHEET_THICKNESS = 1e-9  # m; a dataset needs a thickness, even for a stack of sheets alone
_LEAD_IN = np.arange(1, 100) / 100  # of the lowest frequency
_CACHED_POINTS = 4096  # solved at once, so that the work stays in the processor's cache
_MAX_HELD = 400_000  # layers times points at once; as whole matrices they fill 230 MB


@dataclass(frozen=True)
class Prediction:
    """The predicted S of a stack, and the figures that follow from it.

    Attributes:
        frequency_hz: The frequencies, as [frequency].
        poses: θ and φ of each pose, in degrees.
        s: S as [pose, frequency, 4, 4]. The ports are front TE, front TM, back TE and back TM.
        thickness: That of the whole stack, in metres.
        warnings: Sentences on any entry that is used beyond what its model is good for.
        on_metal: Whether the stack has a metal backing.
        equivalent: The media of the key `equivalent`, one for each angle and polarization.
        beam: The beam through which `s` is seen. It is None for a plane wave.
        limits: The outcome of each item of the key `limits`.
        passing_share: The yield, for a stack with limits and tolerances.
        variation: The columns of variation.csv, for a stack with steps.
        spread: The standard deviations that tolerances give to the figures of the response.
    """

    frequency_hz: Real
    poses: tuple[tuple[float, float], ...]
    s: Complex
    thickness: float
    warnings: tuple[str, ...] = ()
    on_metal: bool = False
    equivalent: tuple[EquivalentMedia, ...] = ()
    beam: Beam | None = None
    limits: tuple[LimitTest, ...] = ()
    passing_share: float | None = None
    variation: Columns | None = field(default=None, repr=False)
    spread: Mapping[CurveKey, Real] | None = field(default=None, repr=False)

    @cached_property
    def response(self) -> tuple[Response, ...]:
        """The figures of each pose, such as `response[0]["reflection_loss_te_db"]`."""
        return predicted_response(
            self.frequency_hz, self.poses, self.s, self.thickness, self.on_metal, self.spread
        )

    @property
    def passed(self) -> bool:
        """Whether every limit passed. It is true if there are none."""
        return all(each.passed for each in self.limits)

    def to_dataframe(self, *, variation: bool = False) -> "pandas.DataFrame":
        """Return the table of response.csv, or that of variation.csv, as a pandas DataFrame."""
        import pandas  # slow to load, and seldom needed

        if not variation:
            return pandas.DataFrame(response_columns(self.response, simulated=True))
        if self.variation is None:
            raise InputError("this stack has no range with steps, like 2 to 4 mm by 0.01 mm")
        return pandas.DataFrame(self.variation)

    def networks(self) -> list[Network]:
        """Return one four-port a pose, with its angles in `params` and the thickness noted."""
        comments = header_lines(Header(self.thickness or None))
        return [
            network(
                self.frequency_hz,
                s,
                f"theta{theta:g}_phi{phi:g}",
                comments,
                {"theta": theta, "phi": phi},
            )
            for (theta, phi), s in zip(self.poses, self.s, strict=True)
        ]


def predict_at(
    path: str | os.PathLike[str],
    frequency_hz: Real,
    poses: Iterable[tuple[float, float]],
    cutoff_hz: float = 0.0,
) -> Complex:
    """Return S[pose, frequency, 4, 4] of a file's stack at other frequencies and poses (θ, φ).

    `cutoff_hz` is that of a waveguide fixture.
    """
    entries = StackFile.load(Path(path)).entries
    return solve_entries(entries, Path(path), np.asarray(frequency_hz, float), poses, cutoff_hz)


def frequencies_of(stack: StackFile, path: Path) -> Real:
    """Return the stated frequencies, or else those at which the stack's first result is valid."""
    if stack.frequencies:
        return stack.frequencies.frequency_hz
    for each in stack.layers:
        if each.result:
            return each.result.frequency_hz[each.result.valid]
    raise InputError(
        f"{path}: frequencies: this is missing; add it, like "
        "{start: 8 GHz, stop: 12 GHz, points: 201}"
    )


def predict_stack(stack: StackFile, path: Path) -> Prediction:
    """Solve a stack that has been read. `path` names it in messages."""
    frequency_hz, poses = frequencies_of(stack, path), stack.angles
    try:
        require_size(len(poses), len(frequency_hz))
    except ValueError as fault:
        raise InputError(f"{path}: {fault}") from None
    beam = stack.beam.at(frequency_hz) if stack.beam else None
    s = solve_entries(stack.entries, path, frequency_hz, poses, beam=beam)
    further = [(theta, 0.0) for theta in stack.equivalent.theta] if stack.equivalent else []
    equivalent = _equivalent(stack, path, frequency_hz, further) if further else ()
    warnings = warnings_of(stack.layers, frequency_hz, [*poses, *further])
    first = next((each.result for each in stack.layers if each.result), None)
    if not stack.frequencies and first and not first.valid.all():
        warnings += (
            f"{np.sum(~first.valid)} of the result's {len(first.valid)} frequencies are not valid. "
            "They are left out, so nothing is predicted or tested there.",
        )
    return Prediction(
        frequency_hz, poses, s, stack.thickness, warnings, stack.is_on_metal, equivalent, beam
    )


def solve_entries(
    entries: Sequence[StackPart],
    path: Path,
    frequency_hz: Real,
    poses: Iterable[tuple[float, float]],
    cutoff_hz: float = 0.0,
    beam: Beam | None = None,
) -> Complex:
    """Return S[pose, frequency, 4, 4] of the entries. `path` names the stack in messages."""
    for number, each in enumerate(entries, start=1):
        try:
            each.require_known(frequency_hz)
        except InputError as error:
            raise InputError(f"{path}: layers[{number}]: {error}") from None
    poses = list(poses)
    try:
        require_few_layers(entries, len(frequency_hz), len(poses))
    except ValueError as fault:
        raise InputError(f"{path}: layers: {fault}") from None
    # Each entry of S lies in one piece, as the solver gives it.
    s = np.moveaxis(np.empty((len(poses), 4, 4, len(frequency_hz)), complex), -1, 1)
    is_finite = np.ones(len(frequency_hz), bool)
    depth = sum(each.thickness or 0.0 for each in entries)
    count = min(_CACHED_POINTS, _MAX_HELD // len(entries))
    with np.errstate(all="ignore"):
        for first in range(0, len(frequency_hz), count):
            f = frequency_hz[here := slice(first, first + count)]
            parts = [each.at(f) for each in entries]
            for own, (theta, phi) in zip(s, poses, strict=True):
                if beam:
                    own[here] = beam_s(partial(stack_s, parts), beam, f, theta, phi, depth=depth)
                    is_finite[here] &= np.isfinite(own[here]).all(axis=(1, 2))
                else:
                    wave = Incidence.at(f, theta, phi, cutoff_hz)
                    is_finite[here] &= write_stack_s(own[here], parts, wave)
    if not is_finite.all():
        raise InputError(
            f"{path}: the stack has no finite solution at "
            f"{frequency_hz[~is_finite][0] / 1e9:.6g} GHz, as when εz or μz is exactly zero or "
            "two metal sheets touch; give it a little loss"
        )
    return s


def _equivalent(
    stack: StackFile, path: Path, frequency_hz: Real, poses: Sequence[tuple[float, float]]
) -> tuple[EquivalentMedia, ...]:
    # Followed up from nearly zero, the phase leaves no doubt of its whole turns.
    lead_in = frequency_hz[0] * _LEAD_IN[: 0 if any(x.result for x in stack.layers) else None]
    frequency_hz = np.append(lead_in, frequency_hz)
    s = solve_entries(stack.unbacked or stack.layers, path, frequency_hz, poses)
    s_by_theta = {theta: each for (theta, _), each in zip(poses, s, strict=True)}
    try:
        return equivalent_media(frequency_hz, stack.thickness, s_by_theta, len(lead_in))
    except InputError as error:
        raise InputError(f"{path}: equivalent: {error}") from None


def warnings_of(
    entries: Sequence[StackPart], frequency_hz: Real, poses: Sequence[tuple[float, float]]
) -> tuple[str, ...]:
    """Return each warning once, after the numbers of the entries that it concerns."""
    places: dict[str, list[str]] = {}
    for number, each in enumerate(entries, start=1):
        for warning in each.warnings(frequency_hz, poses):
            places.setdefault(warning, []).append(str(number))
    return tuple(f"layers[{', '.join(numbers)}]: {text}" for text, numbers in places.items())


def _beam_keys(beam: Beam) -> dict[str, object]:
    keys: dict[str, object] = {"distance": LENGTH.write(beam.distance)} if beam.distance else {}
    if beam.is_in_wavelengths:
        return {"waist_wavelengths": beam.waist, **keys}
    return {"waist": LENGTH.write(beam.waist), **keys} if beam.waist else keys


def save_prediction(
    prediction: Prediction, folder: Path, pages: Mapping[str, str | Iterable[str]] | None = None
) -> None:
    """Save it as a dataset of one four-port file a pose. `pages` holds further files by name."""
    width = len(str(len(prediction.poses)))
    measurements = [
        {"file": f"{i:0{width}}_theta{theta:g}_phi{phi:g}.s4p", "theta": theta, "phi": phi}
        for i, (theta, phi) in enumerate(prediction.poses, start=1)
    ]
    names = [str(each["file"]) for each in measurements]
    require_room(folder, [DATASET_FILE, *names, *(pages or {})])
    comments = ["Predicted by labctl. Ports: front TE, front TM, back TE, back TM."]
    comments += [f"Warning: {warning}" for warning in prediction.warnings]
    for name, s in zip(names, prediction.s, strict=True):
        write_touchstone(folder / name, prediction.frequency_hz, s, comments)
    content = {
        "sample": {"thickness": LENGTH.write(round(prediction.thickness, 15) or _SHEET_THICKNESS)},
        "simulated": True,
        "stack": {"backing": "metal"} if prediction.on_metal else None,
        "beam": None if prediction.beam is None else _beam_keys(prediction.beam),
        "measurements": measurements,
    }
    Dataset.model_validate(content).save(folder / DATASET_FILE)
    for name, text in (pages or {}).items():
        write_text(folder / name, text)
