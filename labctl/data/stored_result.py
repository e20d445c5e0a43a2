"""A stored result is one that was extracted earlier, read back from its folder as a material."""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from labctl.arrays import Complex, Index, Mask, Real
from labctl.data import formats
from labctl.data.bloch_table import BLOCH_COLUMNS, BLOCH_FILE, bloch_columns
from labctl.data.files import read_lines, read_text
from labctl.data.limits import MAX_BYTES, MAX_JSON_BYTES
from labctl.data.results import summary
from labctl.data.schemas.documents import named_path
from labctl.errors import InputError
from labctl.extraction.models import BLOCH, LAYERS, MODELS, Model
from labctl.extraction.result import Result
from labctl.extraction.structures import NonlocalModel, unit_sizes
from labctl.physics.bloch import Cells
from labctl.physics.incidence import Incidence
from labctl.physics.stack import Part

_TABLE, _SUMMARY = "parameters.csv", "summary.json"
_SAME_FREQUENCY = 1e-9  # relative
_NOTABLE_BEND = 0.01  # of a value, between the cubic and the straight line through its points
_WHOLE_STEP = 0.02  # of a step, by which a rounded thickness may be off
# These leave a point valid, yet speak against carrying it to another thickness or angle.
_DOUBTS = ("spatial_dispersion", "misfit", "gain", "foster", "nonreciprocal", "reflection_conflict")


@dataclass(frozen=True)
class _Unknown:
    """A stand-in for a material outside its band, which refuses only when it is solved.

    Extraction counts a stack's parts at an arbitrary frequency, which must not fail.
    """

    thickness: float
    reason: str

    def s(self, wave: Incidence) -> Complex:
        raise InputError(self.reason)


@dataclass(frozen=True)
class StoredResult:
    """A stored result holds a model's parameters as `values[frequency, parameter]`.

    The parameters are those that the model declares, in its order.
    """

    folder: Path
    model: Model = field(compare=False)
    thickness: float | None = field(compare=False)  # m, of the sample that was measured
    frequency_hz: Real = field(compare=False)
    values: Complex = field(compare=False)
    sd: Complex = field(compare=False)  # of the real parts, and as its imaginary part the others'
    valid: Mask = field(compare=False)
    flags: tuple[str, ...] = field(compare=False)  # each row's, as written
    axes: float = field(default=0.0, compare=False)  # degrees, from the holder's x to the sample's

    @classmethod
    def read(cls, folder: Path) -> "StoredResult":
        """Read the result in a folder, which may also be named by one of its files."""
        folder = folder.parent if folder.name in (_TABLE, _SUMMARY) else folder
        model, thickness, axes = _read_summary(folder / _SUMMARY)
        if model.name == BLOCH:
            rows = _read_table(folder / BLOCH_FILE, BLOCH_COLUMNS, is_one_band=False)
            return StoredCells.of_rows(folder.resolve(), *rows)
        table, flags = _read_table(folder / _TABLE, _columns(model))
        return cls._of_table(folder.resolve(), model, thickness, axes, table, flags)

    @classmethod
    def of(cls, result: Result) -> "StoredResult":
        """Return the material of a result that is in memory."""
        name = Path(repr(result).partition(":")[0][1:])
        model, thickness, axes = _facts(summary(result), name)
        if model.name == BLOCH:
            columns = bloch_columns(result)
            table = np.column_stack([columns[each] for each in BLOCH_COLUMNS])
            return StoredCells.of_rows(name, table, tuple(columns["flags"]))
        columns = result.columns()
        table = np.column_stack([columns[each] for each in _columns(model)]).astype(float)
        return cls._of_table(name, model, thickness, axes, table, tuple(columns["flags"]))

    @classmethod
    def _of_table(
        cls,
        folder: Path,
        model: Model,
        thickness: float | None,
        axes: float,
        table: Real,
        flags: tuple[str, ...],
    ) -> "StoredResult":
        pairs = np.ascontiguousarray(table[:, 2:]).view(complex)
        valid = (table[:, 1] == 1) & np.isfinite(pairs).all(axis=1)
        if not valid.any():
            raise InputError(f"{folder}: this result has no valid point; its report says why")
        values, sd = pairs[:, ::2], pairs[:, 1::2]
        return cls(folder, model, thickness, table[:, 0], values, sd, valid, flags, axes)

    def at(self, frequency_hz: Real, thickness: float) -> Part:
        """Return a slab of this material, `thickness` metres thick, at these frequencies."""
        try:
            return self.model.part(self._between_points(frequency_hz, degree=3))(thickness)
        except InputError as error:
            return _Unknown(thickness, str(error))

    def thickness_fault(self, thickness: float) -> str | None:
        """Say why there is no such sample."""
        return None

    def require_known(self, frequency_hz: Real) -> None:
        """Refuse frequencies that lie outside the stretches of valid points."""
        self._between_points(frequency_hz, degree=1)

    def doubts(self, points: Index) -> list[str]:
        """Return the flags at these points that speak against reusing the material."""
        raised = {name for point in points for name in self.flags[point].split(";")}
        return [name for name in _DOUBTS if name in raised]

    def warnings(self, frequency_hz: Real) -> list[str]:
        """Return what a user should know before using the material at these frequencies."""
        found = []
        f = self.frequency_hz
        first, last = np.searchsorted(f, frequency_hz.min()), np.searchsorted(f, frequency_hz.max())
        if raised := self.doubts(np.arange(len(f))[max(first - 1, 0) : last + 1]):
            found.append(
                f"This result is flagged {', '.join(raised)} in the band, so it may not hold at "
                "another thickness or angle."
            )
        cubic, straight = (self._between_points(frequency_hz, degree) for degree in (3, 1))
        bend = abs(cubic - straight) - self._tolerance(frequency_hz, cubic)
        if bend.max() > 0:
            found.append(
                "This result's points are too far apart to interpolate well near "
                f"{frequency_hz[bend.max(axis=1).argmax()] / 1e9:.4g} GHz. Use its own "
                "frequencies, or a law from labctl fit."
            )
        return found

    def _tolerance(self, frequency_hz: Real, values: Complex) -> Real | float:
        """Return the error of interpolation that is not worth a warning."""
        nearest = np.searchsorted(self.frequency_hz[self.valid], frequency_hz)
        noise = abs(self.sd[self.valid])[nearest.clip(max=self.valid.sum() - 1)]
        sizes = np.maximum(abs(values), unit_sizes(self.model.declared, frequency_hz))
        return np.asarray(3 * noise + _NOTABLE_BEND * sizes)

    def _between_points(self, frequency_hz: Real, degree: int) -> Complex:
        """Interpolate by a spline through each stretch of valid points, never across a gap."""
        from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

        values = np.full((len(frequency_hz), self.values.shape[1]), np.nan, complex)
        for rows in self._stretches():
            f = self.frequency_hz[rows]
            nearest = frequency_hz.clip(f[0], f[-1])
            inside = abs(frequency_hz - nearest) <= _SAME_FREQUENCY * nearest
            if len(rows) == 1:
                values[inside] = self.values[rows]
            elif inside.any():
                spline = make_interp_spline(f, self.values[rows], min(degree, len(rows) - 1))
                values[inside] = spline(nearest[inside])
        if (outside := np.isnan(values[:, 0])).any():
            raise InputError(self._refusal(frequency_hz[outside][0]))
        return values

    def _stretches(self) -> list[Index]:
        rows = np.flatnonzero(self.valid)
        return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)

    def _refusal(self, frequency_hz: float) -> str:
        stretches = self._stretches()
        longest = sorted(sorted(stretches, key=len)[-3:], key=lambda rows: rows[0])
        spans = ", ".join(
            "{:.10g} to {:.10g} GHz".format(*self.frequency_hz[rows[[0, -1]]] / 1e9)
            for rows in longest
        )
        return (
            f"{self.folder} has no valid value at {frequency_hz / 1e9:.10g} GHz, and is not "
            f"extrapolated; keep within {spans}, or use a law from labctl fit"
        )


@dataclass(frozen=True, kw_only=True)
class StoredCells(StoredResult):
    """A result of the model `bloch`. Its `values` are the S of both samples in each pose."""

    poses: tuple[tuple[float, float], ...] = field(compare=False)
    thicknesses: tuple[float, float] = field(compare=False)

    @classmethod
    def of_rows(cls, folder: Path, table: Real, flags: tuple[str, ...]) -> "StoredCells":
        """Take the rows of bloch.csv."""
        f, thicknesses = np.unique(table[:, 0]), np.unique(table[:, 4]).tolist()
        count = len(table) // max(2 * len(f), 1)
        if len(thicknesses) != 2 or not np.array_equal(table[:, 0], np.tile(f, 2 * count)):
            raise InputError(f"{folder}: its {BLOCH_FILE} is not whole; extract the result again")
        rows = table.reshape(count, 2, len(f), -1)
        rows = rows[np.isfinite(rows).all(axis=(1, 2, 3))]
        if not len(rows):
            raise InputError(f"{folder}: a stack needs a pose that was measured in TE and TM")
        if not (valid := rows[0, 0, :, 1] == 1).any():
            raise InputError(f"{folder}: this result has no valid point; its report says why")
        s = np.ascontiguousarray(rows[..., 5:].transpose(2, 0, 1, 3)).view(complex)
        return cls(
            folder,
            Model(BLOCH, ()),
            thicknesses[1],
            f,
            s.reshape(len(f), -1),
            sd=np.zeros((len(f), 0), complex),
            valid=valid,
            flags=flags[: len(f)],
            poses=tuple((theta, phi) for theta, phi in rows[:, 0, 0, 2:4].tolist()),
            thicknesses=(thicknesses[0], thicknesses[1]),
        )

    def thickness_fault(self, thickness: float) -> str | None:
        thin, thick = self.thicknesses
        steps = (thickness - thin) / (thick - thin)
        if round(steps) >= 0 and abs(steps - round(steps)) < _WHOLE_STEP:
            return None
        return (
            f"this result holds for {thin * 1e3:g} mm and any whole number of further steps of "
            f"{(thick - thin) * 1e3:g} mm; use such a thickness"
        )

    def at(self, frequency_hz: Real, thickness: float) -> Part:
        if fault := self.thickness_fault(thickness):
            return _Unknown(thickness, f"{self.folder}: {fault}")
        try:
            s = self._between_points(frequency_hz, degree=3)
        except InputError as error:
            return _Unknown(thickness, str(error))
        (thin, thick), pairs = self.thicknesses, s.reshape(len(s), -1, 2, 4, 4)
        steps = round((thickness - thin) / (thick - thin))
        return Cells(self.poses, np.moveaxis(pairs, 0, 2), steps, thickness)

    def _tolerance(self, frequency_hz: Real, values: Complex) -> Real | float:
        return _NOTABLE_BEND


def _columns(model: Model) -> list[str]:
    parts = ("re", "im", "re_sd", "im_sd")
    return ["frequency_hz", "valid", *(f"{x}_{part}" for x in model.parameters for part in parts)]


def _facts(content: dict[str, Any], folder: Path) -> tuple[Model, float | None, float]:
    """Return a summary's model, the thickness in metres if it has one, and the axes' angle."""
    if content["model"] == "none":
        raise InputError(
            f"{folder}: this result has no material parameters; extract it again with a model, "
            "such as --model dielectric"
        )
    if content["model"] == LAYERS:
        raise InputError(
            f"{folder}: this result is a stack, and not one material; take each layer's values "
            "from its layers.csv"
        )
    thickness = float(content.get("sample", {}).get("thickness_m") or 0)
    axes = float(content.get("geometry", {}).get("axes_degrees", {}).get("value") or 0)
    model = Model(BLOCH, ()) if content["model"] == BLOCH else MODELS[content["model"]]
    if axis := content.get("nonlocal"):
        model = NonlocalModel.of(model, {"x": "x", "y": "y"}[axis])
    return model, thickness if 0 < thickness < np.inf else None, axes


def _read_summary(path: Path) -> tuple[Model, float | None, float]:
    text = read_text(path, MAX_JSON_BYTES)
    try:
        return _facts(formats.SUMMARY.upgraded({**json.loads(text)}, path), path.parent)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: this is not the summary of a result; extract it again") from None


def _read_table(
    path: Path, names: list[str], is_one_band: bool = True
) -> tuple[Real, tuple[str, ...]]:
    """Return the named columns as [row, column], and each row's flags."""
    numbers, flags, columns = [], [], None
    for number, line in read_lines(path, MAX_BYTES):
        try:
            cells = next(csv.reader([line]))
            if columns is None:
                columns = [cells.index(name) for name in (*names, "flags")]
                continue
            numbers.append([float(cells[i]) for i in columns[:-1]])
            flags.append(cells[columns[-1]])
        except (ValueError, IndexError, csv.Error):
            raise InputError(
                f"{path}, line {number}: this is not as labctl wrote it; extract the result again"
            ) from None
    table = np.array(numbers).reshape(-1, len(names))
    rises = np.all(np.diff(table[:, 0], prepend=0) > 0)
    if not np.all(np.isfinite(table[:, 0])) or (is_one_band and not rises):
        raise InputError(f"{path}: its frequencies do not rise; extract the result again")
    return table, tuple(flags)


def _named(given: object, info: ValidationInfo) -> StoredResult:
    if isinstance(given, StoredResult):
        return given
    if not isinstance(given, str):
        raise ValueError("name the folder of a result here, like result: runs/foam")
    return StoredResult.read(named_path(given, info))


NamedResult = Annotated[
    StoredResult, PlainValidator(_named), PlainSerializer(lambda result: str(result.folder))
]
