"""The figures, plots and files of a stack of artificial dielectric layers."""

from typing import Any

import numpy as np
import yaml

from labctl.arrays import Real
from labctl.data import formats
from labctl.data.results import columns_csv, parameters_csv
from labctl.data.schemas.adl import Adl
from labctl.data.units import FREQUENCY, LENGTH
from labctl.design.effective import POSES
from labctl.design.layers import PATTERN_ANGLES, LayerStudy
from labctl.extraction.models import MODELS
from labctl.report.design.files import Chapter
from labctl.report.plots.drawings import patches_drawing
from labctl.report.plots.figures import COLOURS, Figure, numbers
from labctl.report.plots.single import curve, plot
from labctl.report.quantities import POLARIZATIONS

_WAVES = ("R TE", "R TM", "T TE", "T TM")
_DASHES = ("solid", "dash")  # lit by TE, and by TM
_QUOTED_ANGLES = (30, 50, 70)
_PLANES = {"e_plane": "E-plane", "h_plane": "H-plane"}
_STACK_POINTS = 101
_GEOMETRY = {
    "layers": "number of layers",
    "px": "period along x",
    "py": "period along y",
    "wx": "gap that runs along x",
    "wy": "gap that runs along y",
    "spacing": "distance between layers",
    "sx": "shift between layers along x",
    "sy": "shift between layers along y",
    "host": "ε between the layers",
    "margin": "host beyond the outer layers",
    "outside": "ε beyond the faces",
}


def layers_chapter(study: LayerStudy) -> Chapter:
    tensors, point = study.tensors, study.point
    files = {"stack.yaml": _stack_yaml(study), "parameters.csv": parameters_csv(tensors)}
    if study.patterns:
        levels = {f"{name}_db": level for name, level in study.patterns.items()}
        files["patterns.csv"] = columns_csv({"theta_degrees": PATTERN_ANGLES, **levels})
    facts: dict[str, Any] = {
        "frequency_hz": study.design_hz,
        "adl": _keys(study.slab),
        "thickness_m": study.slab.thickness,
        "valid": bool(tensors.valid[point]),
    }
    for name in tensors.parameters:
        value = tensors[name][point]
        real, imaginary = numbers(np.array([value.real, value.imag]))
        facts[name] = {"re": real, "im": imaginary}
    name = study.asked.name or "Artificial dielectric"
    drawing = patches_drawing(study.adl.patches)
    return Chapter(name, _rows(study), study.warnings, _plots(study), files, facts, drawing)


def _keys(adl: Adl) -> dict[str, Any]:
    """Return the layers' keys as a user would write them."""
    keys = adl.model_dump(mode="json", exclude_defaults=True) | {"correction": adl.correction}
    if "host" in keys:
        keys["host"] = _number(adl.host, 12)
    return {k: v[0] if isinstance(v, list) and len(set(v)) == 1 else v for k, v in keys.items()}


def _stack_yaml(study: LayerStudy) -> str:
    start, stop = (FREQUENCY.write(float(f"{x:.9g}")) for x in study.tensors.frequency_hz[[0, -1]])
    content = {
        "format": formats.STACK.version,
        "frequencies": {"start": start, "stop": stop, "points": _STACK_POINTS},
        "poses": [{"theta": theta, "phi": phi} for theta, phi in POSES],
        "layers": [{"adl": _keys(study.slab)}],
    }
    heading = (
        f"# Written by labctl design. With its margins, the slab is {_thickness(study)} thick.\n"
    )
    return heading + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=100)


def _thickness(study: LayerStudy) -> str:
    return LENGTH.write(round(study.slab.thickness, 13))


def _number(value: complex, digits: int = 4) -> str:
    is_real = abs(value.imag) < 0.1**digits * abs(value.real)
    return f"{value.real:.{digits}g}" + ("" if is_real else f"{value.imag:+.{digits}g}j")


def _rows(study: LayerStudy) -> list[tuple[str, str, str]]:
    asked, point = study.asked, study.point
    published = dict(asked.published)
    geometry = _keys(study.adl)
    rows = [
        *(
            (f"{meaning} ({key})", ", ".join(map(str, np.ravel(geometry[key]))), "")
            for key, meaning in _GEOMETRY.items()
            if key in geometry
        ),
        ("thickness of the slab", _thickness(study), ""),
        ("frequency", f"{study.design_hz / 1e9:.6g} GHz", ""),
    ]
    for name in study.tensors.parameters:
        wanted = getattr(asked.wanted, name, None)
        ours = _number(study.tensors[name][point]) + (f" (wanted {wanted:g})" if wanted else "")
        rows.append((name, ours, published.get(name, "")))
    factors = ", ".join(f"{x:.3f}" for x in study.adl.patches.corrections.min(axis=1))
    applied = "applied" if study.adl.correction else "not applied"
    rows.append(("dipole correction of Bx, By", f"{factors} ({applied})", published["correction"]))
    for column, polarization in enumerate(POLARIZATIONS):
        waves = zip(_WAVES, study.s[point, :, column], strict=True)
        ours = ", ".join(f"{wave} {value:.4f}" for wave, value in waves if value)
        label = f"S for {polarization} at {_pose(study)}"
        rows.append((label, ours, published[f"s_{polarization.lower()}"]))
    for key, plane in _PLANES.items() if study.patterns else ():
        label = f"{plane} at {', '.join(f'{x}°' for x in _QUOTED_ANGLES)}"
        rows.append((label, _levels(study.patterns[key]), published[key]))
        rows.append((f"{plane} with no layers", _levels(study.patterns[f"{key}_bare"]), ""))
    return rows


def _pose(study: LayerStudy) -> str:
    return f"θ {study.asked.pose.theta:g}°, φ {study.asked.pose.phi:g}°"


def _levels(pattern: Real) -> str:
    levels = np.interp(_QUOTED_ANGLES, PATTERN_ANGLES, pattern)
    return ", ".join(f"{level:.1f}" for level in levels) + " dB"


def _plots(study: LayerStudy) -> dict[str, Figure]:
    tensors, plots = study.tensors, {}
    gigahertz = tensors.frequency_hz / 1e9
    declared = MODELS[tensors.model].declared
    for is_electric, caption in ((True, "Effective ε′"), (False, "Effective μ′")):
        shown = (each for each in declared if each.is_electric == is_electric)
        curves = [
            curve(x.label, gigahertz, np.where(tensors.valid, tensors[x.name].real, np.nan), colour)
            for x, colour in zip(shown, COLOURS, strict=False)
        ]
        plots[f"{caption}, where it is valid"] = plot(curves, "frequency (GHz)", "value")
    for what, unit, levels in (
        ("Magnitude", "magnitude", abs(study.s)),
        ("Phase", "degrees", np.angle(study.s, deg=True)),
    ):
        curves = [
            curve(f"{lit}→{wave}", gigahertz, levels[:, row, column], COLOURS[row], _DASHES[column])
            for column, lit in enumerate(POLARIZATIONS)
            for row, wave in enumerate(_WAVES)
            if study.s[:, row, column].any()
        ]
        plots[f"{what} of S at {_pose(study)}"] = plot(curves, "frequency (GHz)", unit)
    if study.patterns:
        theta = np.r_[-PATTERN_ANGLES[:0:-1], PATTERN_ANGLES]
        curves = [
            curve(plane + words, theta, np.r_[level[:0:-1], level], colour, dash)
            for suffix, words, dash in (("", "", "solid"), ("_bare", ", no layers", "dot"))
            for (key, plane), colour in zip(_PLANES.items(), COLOURS, strict=False)
            for level in [study.patterns[key + suffix]]
        ]
        top = float(max(level.max() for level in study.patterns.values())) + 2
        plots["The double slot's patterns"] = plot(
            curves, "θ (degrees)", "dB from broadside", y_range=(-30, top)
        )
    return plots
