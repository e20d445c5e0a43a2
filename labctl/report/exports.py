"""A result for other programs: calibrated S as Touchstone, and material tables for solvers."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import yaml

from labctl.arrays import Complex, Real
from labctl.correction.calibrated_export import fitted_networks
from labctl.data import formats
from labctl.data.files import write_text
from labctl.data.results import matrices_csv
from labctl.data.schemas.dataset import DATASET_FILE
from labctl.data.schemas.documents import suggestion
from labctl.data.touchstone_writer import touchstone_text
from labctl.errors import InputError
from labctl.extraction.models import LAYERS, MODELS, NONE
from labctl.extraction.result import Result
from labctl.report import MATRICES_FILE
from labctl.report.images import IMAGE_KINDS, write_images
from labctl.report.overlay import Overlay

_NOISE_IN_LOSS = 3  # deviations of gain that are written as no loss; a point with more is left out


def calibrated_files(result: Result) -> dict[str, str]:
    """Return a Touchstone file for each pose, and a dataset that lists them."""
    files, measurements = {}, []
    for each in fitted_networks(result):
        name = f"{each.name}.s{each.s.shape[-1]}p"
        files[name] = touchstone_text(result.frequency_hz, each.s, each.comments.splitlines())
        measurements.append({"file": name, **each.params})
    content = {"format": formats.DATASET.version, "simulated": result.provenance["simulated"]}
    if any(pose.thickness is None for pose in result.poses):
        content["model"] = NONE
    files[DATASET_FILE] = yaml.safe_dump(content | {"measurements": measurements}, sort_keys=False)
    return files


def hfss_files(result: Result) -> dict[str, str]:
    """Return two-column datasets for piecewise-linear properties, and three for a Debye fit."""
    (frequency_hz, values), files = _solver_table(result), {}
    for name, value in zip(result.fitted_names, values.T, strict=True):
        tangent = abs(value.imag) / value.real
        files[f"{name}.tab"] = _columns(frequency_hz, value.real, tangent)
        files[f"{name}_real.tab"] = _columns(frequency_hz, value.real)
        files[f"{name}_loss_tangent.tab"] = _columns(frequency_hz, tangent)
    return files


def cst_files(result: Result) -> dict[str, str]:
    """Return dispersion lists: GHz, then x′ and x″ once, or for each of x, y and z."""
    (frequency_hz, values), model, files = _solver_table(result), MODELS[result.model], {}
    tensors = np.split(model.medium(values).diagonal(), 2)
    for kind, tensor, is_electric in zip(("eps", "mu"), tensors, (True, False), strict=True):
        if given := [each for each in model.declared if each.is_electric == is_electric]:
            axes = tensor[:1] if len(given[0].places) == 3 else tensor
            parts = (part for value in axes for part in (value.real, abs(value.imag)))
            files[f"{kind}.txt"] = _columns(frequency_hz / 1e9, *parts)
    return files


EXPORTS: dict[str, Callable[[Result], Mapping[str, str | Iterable[str]]]] = {
    "touchstone": calibrated_files,
    "hfss": hfss_files,
    "cst": cst_files,
    "matrices": lambda result: {MATRICES_FILE: matrices_csv(result)},
}


def write_export(result: Result, folder: Path, kind: str, overlay: Overlay | None = None) -> None:
    if kind in IMAGE_KINDS:
        write_images(result, folder, kind, overlay)
        return
    for name, text in EXPORTS[kind](result).items():
        write_text(folder / name, text)


def export_kinds(given: list[str]) -> list[str]:
    kinds = list(dict.fromkeys(" ".join(given).lower().replace(",", " ").split()))
    known = [*EXPORTS, *IMAGE_KINDS]
    for kind in kinds:
        if kind not in known:
            raise InputError(f"there is no export {kind!r}; {suggestion(kind, known)}")
    return kinds


def _solver_table(result: Result) -> tuple[Real, Complex]:
    """Return the frequencies in Hz and the values [frequency, parameter] that a solver may use.

    A solver's table holds the diagonal of M, and any other model is refused. So M is passive
    exactly where every parameter is.
    """
    if result.model == LAYERS:
        raise InputError("a solver's table holds one material; take each layer's from layers.csv")
    if (model := MODELS.get(result.model)) is None:
        raise InputError("this result has no ε or μ for a solver's table; extract it with a model")
    if beyond := [name for name, x in zip(model.parameters, model.diagonal, strict=True) if not x]:
        raise InputError(
            f"a solver's material table holds only ε and μ along x, y and z, so it cannot hold "
            f"{', '.join(beyond)} of the model {model.name}; use parameters.csv, or a simpler model"
        )
    values = np.stack([result[name] for name in model.parameters], axis=1)
    im_sd = np.stack([result.parameters[name].im_sd for name in model.parameters], axis=1)
    passive = np.all(values.imag < _NOISE_IN_LOSS * im_sd + 1e-9, axis=1)
    if not np.any(kept := result.valid & passive):
        raise InputError("no point is both valid and passive, so there is no table to export")
    return result.frequency_hz[kept], values[kept].real + 1j * np.minimum(values[kept].imag, 0)


def _columns(*columns: Real) -> str:
    rows = zip(*columns, strict=True)
    return "".join("\t".join(f"{value:.10g}" for value in row) + "\n" for row in rows)
