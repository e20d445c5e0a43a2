"""The figures, plots and table of a lattice of wires and split rings."""

import numpy as np

from labctl.data.results import columns_csv
from labctl.design.lattice import LatticeStudy
from labctl.physics.incidence import SPEED_OF_LIGHT, wavenumber
from labctl.physics.lattice_bands import Span
from labctl.report.design.files import Chapter
from labctl.report.plots.drawings import lattice_drawing
from labctl.report.plots.figures import Figure
from labctl.report.plots.single import BLUE, GREEN, ORANGE, PINK, curve, plot

_BANDS = {
    "stop": "stop bands",
    "complex": "complex modes (no homogenization)",
    "backward": "backward wave",
    "pass": "other pass bands",
    "double_negative": "ε and μ both negative",
}
_SHADES = {"stop": "#888888", "complex": PINK, "backward": GREEN}
_GIGAHERTZ = "frequency (GHz)"


def lattice_chapter(study: LatticeStudy) -> Chapter:
    ring = study.crystal.ring
    facts = {
        "ring_spacing_m": ring.spacing,
        "magnetic_resonance_hz": ring.magnetic_resonance_hz,
        "electric_resonance_hz": ring.electric_resonance_hz,
        "plasma_hz": study.crystal.plasma_hz,
        "bands_hz": study.bands,
        "matched_hz": study.matched_hz,
        "mean_velocity": _mean_velocities(study),
    }
    columns = {
        "frequency_hz": study.frequency_hz,
        "band": np.select(list(study.kinds.values()), list(study.kinds), ""),
        "beta_d_re": study.phase.real,
        "beta_d_im": study.phase.imag,
        "group_velocity": study.group_velocity,
        **study.parameters,
        "polarizability_re": study.polarizability.real,
        "polarizability_im": study.polarizability.imag,
    }
    files = {"dispersion.csv": columns_csv(columns)}
    name = study.asked.name or "Wires and split rings"
    drawing = lattice_drawing(study.crystal)
    return Chapter(name, _rows(study), study.warnings, _plots(study), files, facts, drawing)


def _mean_velocities(study: LatticeStudy) -> list[float]:
    """Return the mean group velocity over c of each backward band that lies in the sweep."""
    start, stop = study.frequency_hz[[0, -1]]
    whole = (x for x in study.bands["backward"] if start < x[0] and x[1] < stop)
    return [2 * (high - low) * study.crystal.d / SPEED_OF_LIGHT for low, high in whole]


def _rows(study: LatticeStudy) -> list[tuple[str, str, str]]:
    def listed(texts: list[str], unit: str) -> str:
        return f"{', '.join(texts)} {unit}" if texts else "none in the sweep"

    ring, published = study.crystal.ring, dict(study.asked.published)
    electric = ring.electric_resonance_hz
    ours = {
        "spacing": ("spacing of the loops", f"{ring.spacing * 1e3:.5g} mm"),
        "magnetic_resonance": ("magnetic resonance", f"{ring.magnetic_resonance_hz / 1e9:.3f} GHz"),
        "electric": ("electric resonance", f"{electric / 1e9:.3f} GHz" if electric else "unknown"),
        "plasma": ("plasma frequency of the wires", f"{study.crystal.plasma_hz / 1e9:.3f} GHz"),
    }
    for kind, label in _BANDS.items():
        spans = [f"{low / 1e9:.3f}–{high / 1e9:.3f}" for low, high in study.bands[kind]]
        ours[kind] = label, listed(spans, "GHz")
    ours["matched"] = "ε = μ", listed([f"{x / 1e9:.3f}" for x in study.matched_hz], "GHz")
    velocities = [f"{x * 1e3:.1f}e-3" for x in _mean_velocities(study)]
    ours["mean_velocity"] = "band width over zone width", listed(velocities, "c")
    return [(label, figure, published.get(key, "")) for key, (label, figure) in ours.items()]


def _plots(study: LatticeStudy) -> dict[str, Figure]:
    gigahertz, near = study.frequency_hz / 1e9, _near_resonance(study)
    phase, shades = study.phase / np.pi, _shades(study, "x")
    host = np.arccos(np.cos(wavenumber(study.frequency_hz) * study.crystal.d)) / np.pi
    travelling = np.where(np.isfinite(study.group_velocity), phase.real, np.nan)
    modes = [
        curve("E along the wires", travelling, gigahertz, BLUE),
        curve("E across them", host, gigahertz, ORANGE, "dot"),
    ]
    parts = [
        curve("real", gigahertz, phase.real, BLUE),
        curve("decay", gigahertz, -phase.imag, ORANGE, "dash"),
    ]
    values = study.parameters
    media = [
        curve("εxx", gigahertz, values["eps"], BLUE),
        curve("μt", gigahertz, values["mu"], ORANGE),
        curve("ε, quasi-static", gigahertz, values["eps_quasi_static"], BLUE, "dot"),
        curve("μ, quasi-static", gigahertz, values["mu_quasi_static"], ORANGE, "dot"),
    ]
    velocity = curve("dω/dβ", gigahertz, study.group_velocity, BLUE)
    is_backward = study.kinds["backward"]
    slowest = 1.2 * float(study.group_velocity[is_backward].min()) if is_backward.any() else 0
    # A lone ring's line is far narrower than the lattice's bands, so it needs a sweep of its own.
    ring = study.crystal.ring
    line_hz = ring.magnetic_resonance_hz * (1 + 0.1 * np.linspace(-1, 1, 801) ** 5)
    volume = ring.polarizability(line_hz) * 1e9
    line = [
        curve("real", line_hz / 1e9, volume.real, BLUE),
        curve("imaginary", line_hz / 1e9, volume.imag, ORANGE),
    ]
    return {
        "Dispersion diagram": plot(modes, "βd/π", _GIGAHERTZ, shapes=_shades(study, "y")),
        "βd/π near the resonance": plot(parts, _GIGAHERTZ, "βd/π", near, (0, 1.5), shades),
        "ε and μ": plot(media, _GIGAHERTZ, "value", None, (-12, 8), shades),
        "ε and μ near the resonance": plot(media, _GIGAHERTZ, "value", near, (-12, 8), shades),
        "Group velocity": plot(
            [velocity], _GIGAHERTZ, "over c", *((near, (slowest, 0)) if slowest else ())
        ),
        "Magnetic polarizability of a lone ring": plot(line, _GIGAHERTZ, "a_mm/μ0 (mm³)"),
    }


def _near_resonance(study: LatticeStudy) -> Span | None:
    """Return the first backward band in GHz, widened by its own width on each side."""
    if not study.bands["backward"]:
        return None
    low, high = study.bands["backward"][0]
    return (2 * low - high) / 1e9, (2 * high - low) / 1e9


def _shades(study: LatticeStudy, axis: str) -> list[Figure]:
    """Return a shade across the plot for each band; frequency runs along `axis`."""
    other = "y" if axis == "x" else "x"
    style = {"type": "rect", "opacity": 0.2, "line": {"width": 0}, "layer": "below"}
    style |= {f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    return [
        style
        | {f"{axis}0": low / 1e9, f"{axis}1": high / 1e9, "fillcolor": colour}
        | {"name": kind, "showlegend": i == 0}
        for kind, colour in _SHADES.items()
        for i, (low, high) in enumerate(study.bands[kind])
    ]
