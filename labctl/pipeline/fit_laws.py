"""From a result's folder to a causal law for each parameter, and to a layer for a stack."""

import os
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labctl.arrays import Complex, Real
from labctl.data.stored_result import StoredResult
from labctl.errors import InputError
from labctl.extraction.declaration import ModelParameter
from labctl.extraction.dispersion import layer, thresholds
from labctl.extraction.dispersion.curves import Curves, Laws
from labctl.extraction.dispersion.search import MAX_POLES, best_laws
from labctl.extraction.models import BLOCH
from labctl.extraction.structures import ImpedanceModel, unit_sizes
from labctl.extraction.thresholds import SMOOTH_COUNT

_MEDIAN_STEP = 6 * 0.455  # of the squared second difference of white noise of unit variance


@dataclass(frozen=True)
class Misfit:
    """A misfit says how far one parameter's law lies from its values, in their deviations."""

    rms: float
    bias: float  # the largest mean residual of a stretch of the band
    bias_hz: float

    @property
    def is_small(self) -> bool:
        return self.rms <= thresholds.MAX_RMS and self.bias <= thresholds.MAX_BIAS


@dataclass(frozen=True)
class FittedResult:
    """The laws of one stored result, with the valid points that they were fitted to."""

    curves: Curves
    laws: Laws
    thickness: float  # m, of the sample
    doubts: tuple[str, ...]  # the result's flags that bear on its use elsewhere
    axes: float = 0.0  # degrees, by which the sample was found to be turned


def fit_laws(folder: str | os.PathLike[str], max_poles: int = MAX_POLES) -> FittedResult:
    """Fit the model's own parameters over the valid points. Nothing is written."""
    result = StoredResult.read(Path(folder))
    if isinstance(result.model, ImpedanceModel):
        raise InputError(
            f"{folder}: this is a sheet's impedance, not a material; a stack takes it as "
            "{result: FOLDER}"
        )
    if result.model.name == BLOCH:
        raise InputError(
            f"{folder}: Bloch waves have no law, since they hold only for their own poses; a stack "
            "takes them as {result: FOLDER}"
        )
    valid = np.flatnonzero(result.valid)
    if len(valid) < thresholds.MIN_POINTS:
        raise InputError(
            f"{folder}: a law needs at least {thresholds.MIN_POINTS} valid points, and this result "
            f"has {len(valid)}; measure more frequencies"
        )
    curves = curves_of(
        result.model.declared, result.frequency_hz[valid], result.values[valid], result.sd[valid]
    )
    laws = fitted(curves, max_poles)
    doubts = tuple(result.doubts(valid))
    thickness = result.thickness or (0.0 if result.model.is_sheet else 1e-3)
    return FittedResult(curves, laws, thickness, doubts, result.axes)


def curves_of(
    parameters: tuple[ModelParameter, ...], frequency_hz: Real, values: Complex, sd: Complex
) -> Curves:
    """Weigh `values[frequency, parameter]`. Each part of `sd` is the deviation of that part."""
    floor = thresholds.MIN_SD * np.maximum(abs(values), unit_sizes(parameters, frequency_hz))
    weights = 1 / np.maximum(sd.real, floor), -1j / np.maximum(sd.imag, floor)
    rows = np.concatenate([each[:, :, None] * np.eye(len(parameters)) for each in weights], axis=1)
    return Curves(parameters, frequency_hz, rows, (rows @ values[:, :, None])[:, :, 0].real)


def fitted(curves: Curves, max_poles: int = MAX_POLES) -> Laws:
    """Find causal laws or, if none fits, laws that may have a constant loss."""
    # What scatters from point to point is noise, and only the rest of a deviation is systematic.
    steps = np.diff(curves.refined(()).residual, 2, axis=0)
    systematic = max(1 - float(np.median(steps**2)) / _MEDIAN_STEP, 0)
    level = 1 + systematic * len(curves.frequency_hz) / SMOOTH_COUNT
    most_level = thresholds.MAX_RMS**2 * len(curves.frequency_hz)
    closest: list[tuple[int, Laws]] = []
    # The last try takes the deviations for mere noise, and so lets weaker terms in.
    for least_level, is_causal in ((level, True), (level, False), (1.0, False)):
        laws = best_laws(curves, (least_level, most_level), max_poles, is_causal)
        if not (unfitted := sum(not each.is_small for each in misfits(curves, laws))):
            return laws
        closest.append((unfitted, laws))
    return min(closest, key=lambda each: each[0])[1]


def misfits(curves: Curves, laws: Laws) -> list[Misfit]:
    """Judge each parameter's law."""
    count = len(curves.frequency_hz)
    length = min(max(thresholds.MIN_STRETCH, count // thresholds.STRETCHES), count)
    found = []
    for residual in laws.residual.reshape(count, 2, -1).T:  # [part, frequency] of a parameter
        sums = np.cumsum(np.pad(residual, ((0, 0), (1, 0))), axis=1)
        bias = abs(sums[:, length:] - sums[:, :-length]).max(axis=0) / length
        place = curves.frequency_hz[bias.argmax() + length // 2]
        found.append(Misfit(float(np.mean(residual**2) ** 0.5), float(bias.max()), float(place)))
    return found


def layer_text(result: FittedResult) -> str:
    """Write an entry for a stack's `layers`, with the findings as comments, all in ASCII.

    If a parameter has no law the entry is a comment too, so that it is not used unawares.
    """
    curves, laws = result.curves, result.laws
    lines, judged = [layer.heading(curves)], misfits(curves, laws)
    for i, (misfit, remarks) in enumerate(zip(judged, layer.remarks(curves, laws), strict=True)):
        name = curves.parameters[i].name
        finding = f"{layer.law_name(laws, i)}, residual {misfit.rms:.2g} sd rms"
        if misfit.is_small:
            lines += [f"{name}: {finding}.", *remarks]
        else:
            worst = f"{misfit.bias:.2g} sd near {misfit.bias_hz / 1e9:.4g} GHz"
            lines.append(f"{name}: no law fits. The closest is {finding}, and {worst}.")
    if result.doubts:
        lines.append(
            f"The result is flagged {', '.join(result.doubts)}, and the laws inherit that."
        )
    entry = layer.entry(curves, laws, result.thickness)
    if result.axes:
        entry += f"\n  rotation: {result.axes:.2f}"
    if not all(misfit.is_small for misfit in judged):
        lines += [
            "Check the result's flags and model, or allow more --poles. A stack can also take",
            "the result itself, as {result: FOLDER}. The closest layer, which does not fit:",
        ]
        entry = textwrap.indent(entry, "# ")
    return "\n".join([*(f"# {line}" for line in lines), entry])
