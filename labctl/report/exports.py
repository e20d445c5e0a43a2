"""A result for other programs: calibrated S as Touchstone, and material tables for solvers."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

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
from labctl.extraction.models import LAYERS, MODELS, NONE, SHEET
from labctl.extraction.result import Result
from labctl.report import MATRICES_FILE
from labctl.report.plots.images import IMAGE_KINDS, write_images
from labctl.report.plots.overlay import Overlay
from labctl.version import __version__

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


def feko_files(result: Result) -> dict[str, str]:
    """Return one XML file for an isotropic material or a sheet, and otherwise one for each axis."""
    if result.model == SHEET.name:
        frequency_hz, z = _sheet_table(result)
        # Feko's manual spells the second keyword without the f, so both spellings are written.
        columns = {"surf_imp_re": z.real, "surf_imp_im": z.imag, "sur_imp_im": z.imag}
        return {"sheet.xml": _feko_medium(result, "sheet", frequency_hz, columns)}
    frequency_hz, values = _solver_table(result)
    tensor = np.array(np.broadcast_arrays(*MODELS[result.model].medium(values).diagonal()))
    axes = {f"medium_{axis}": tensor[i::3] for i, axis in enumerate("xyz")}
    if np.all(tensor.reshape(2, 3, -1) == tensor[::3, None]):
        axes = {"medium": tensor[::3]}
    files = {}
    for name, (eps, mu) in axes.items():
        columns = {"permittivity": eps.real, "diel_loss_tangent": abs(eps.imag) / eps.real}
        columns |= {"permeability": mu.real, "mag_loss_tangent": abs(mu.imag) / mu.real}
        files[f"{name}.xml"] = _feko_medium(result, name, frequency_hz, columns)
    return files


def _feko_medium(result: Result, name: str, frequency_hz: Real, columns: dict[str, Real]) -> str:
    creator = f"labctl {__version__}" + (", from simulated data" if result.is_simulated else "")
    root = ElementTree.Element("materialDB", creator=creator, date=str(date.today()), version="1.0")
    material = ElementTree.SubElement(root, "material", name=name)
    for row in zip(frequency_hz, *columns.values(), strict=True):
        numbers = zip(("freq", *columns), row, strict=True)
        ElementTree.SubElement(material, "dataPoint", {key: f"{x:.10g}" for key, x in numbers})
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def comsol_files(result: Result) -> dict[str, str]:
    """Return a table for an interpolation function: hertz, then each parameter's two parts."""
    if result.model == SHEET.name:
        frequency_hz, z = _sheet_table(result)
        values = z[:, None]
    else:
        frequency_hz, values = _solver_table(result)
    names = [f"{name}_{part}" for name in result.fitted_names for part in ("re", "im")]
    origin = "simulated data" if result.is_simulated else "measured data"
    comments = (
        f"labctl {__version__}, model {result.model}, from {origin}",
        "Time factor exp(+j*omega*t). Each value is re + j*im. Loss in eps or mu has im < 0.",
        "\t".join(["freq (Hz)", *names]),
    )
    parts = (part for value in values.T for part in (value.real, value.imag))
    return {"material.txt": "".join(f"% {x}\n" for x in comments) + _columns(frequency_hz, *parts)}


EXPORTS: dict[str, Callable[[Result], Mapping[str, str | Iterable[str]]]] = {
    "touchstone": calibrated_files,
    "hfss": hfss_files,
    "cst": cst_files,
    "feko": feko_files,
    "comsol": comsol_files,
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
    held = {name for name, x in zip(model.parameters, model.diagonal, strict=True) if x}
    if beyond := [name for name in result.fitted_names if name not in held]:
        raise InputError(
            f"a solver's material table holds only ε and μ along x, y and z, so it cannot hold "
            f"{', '.join(beyond)} of the model {model.name}; use parameters.csv, or a simpler model"
        )
    values = np.stack([result[name] for name in model.parameters], axis=1)
    im_sd = np.stack([result.parameters[name].im_sd for name in model.parameters], axis=1)
    return _passive(result, values, im_sd)


def _sheet_table(result: Result) -> tuple[Real, Complex]:
    """Return the frequencies and the impedances of a sheet, where it is valid and passive."""
    (z,) = result.parameters.values()
    frequency_hz, values = _passive(result, -1j * z.value[:, None], z.re_sd[:, None])
    return frequency_hz, 1j * values[:, 0]


def _passive(result: Result, values: Complex, im_sd: Real) -> tuple[Real, Complex]:
    passive = np.all(values.imag < _NOISE_IN_LOSS * im_sd + 1e-9, axis=1)
    if not np.any(kept := result.valid & passive):
        raise InputError("no point is both valid and passive, so there is no table to export")
    return result.frequency_hz[kept], values[kept].real + 1j * np.minimum(values[kept].imag, 0)


def _columns(*columns: Real) -> str:
    rows = zip(*columns, strict=True)
    return "".join("\t".join(f"{value:z.10g}" for value in row) + "\n" for row in rows)
