"""Fitted laws as text: an entry for a stack's `layers`, and comments on it. All of it is ASCII."""

import yaml

from labctl.extraction.dispersion.curves import Curves, Laws
from labctl.extraction.dispersion.thresholds import UNDETERMINED_POLE
from labctl.extraction.structures import METRES, Beta
from labctl.physics.dispersion import CONDUCTION, CONSTANT_LOSS, DRUDE, Term

_DIGITS = 8


def law_name(laws: Laws, parameter: int) -> str:
    """Name one parameter's terms, as in "debye + conductivity"."""
    return " + ".join(term.kind.law for term, _ in _terms(laws, parameter)[1:]) or "constant"


def heading(curves: Curves) -> str:
    """Say from how many points the laws come, and where they hold."""
    low, high = (f"{edge / 1e9:.6g}" for edge in curves.frequency_hz[[0, -1]])
    count = len(curves.frequency_hz)
    return f"Fitted to {count} valid points, and tested only from {low} to {high} GHz."


def remarks(curves: Curves, laws: Laws) -> list[list[str]]:
    """Give, for each parameter, a line on each of its poles and on any term that is not causal."""
    bounds, (lowest, highest) = curves.pole_bounds(laws), curves.frequency_hz[[0, -1]]
    lines: list[list[str]] = [[] for _ in curves.parameters]
    for term in sorted(laws.varying, key=lambda term: term.pole.hz):
        if term.kind == CONSTANT_LOSS:
            lines[term.parameter].append("  a constant loss describes this band, but is not causal")
        if term.pole not in bounds:
            continue
        poles = list(zip(term.pole.names, term.pole.hz, bounds[term.pole], strict=True))
        figures = [f"{x} {hz / 1e9:.6g} GHz (sd < {sd / 1e9:.2g})" for x, hz, sd in poles]
        if any(sd > UNDETERMINED_POLE * hz for _, hz, sd in poles):
            figures.append("poorly fixed by these data")
        elif "f0" in term.pole.names and not lowest <= term.pole.hz[0] <= highest:
            figures.append("outside the band")
        sharing = {x.parameter for x in laws.terms if x.pole == term.pole} - {term.parameter}
        if names := [curves.parameters[i].name for i in sorted(sharing)]:
            figures.append(f"shared with {' and '.join(names)}")
        if (line := f"  {term.kind.law}: {', '.join(figures)}") not in lines[term.parameter]:
            lines[term.parameter].append(line)
    return lines


def entry(curves: Curves, laws: Laws, thickness: float) -> str:
    """Write ε and μ from the diagonal of M, and every other parameter under its own name."""
    lines = [f"thickness: {thickness * 1e3:.{_DIGITS}g} mm"] if thickness else []
    is_surface = curves.parameters[0].unit == METRES
    keys = ("chi_ee", "chi_mm") if is_surface else ("eps", "mu")
    written = {each: _written(_terms(laws, i)) for i, each in enumerate(curves.parameters)}
    owners = {row: each for each in written if each.is_diagonal for row, _, _ in each.places}
    for key, rows in zip(keys, (range(3), range(3, 6)), strict=True):
        axes = [owners.get(row) for row in rows]
        if len(set(axes)) > 1:
            lines += [f"{key}:", *(f"  - {written[x] if x else 1}" for x in axes)]
        elif axes[0]:
            lines.append(f"{key}: {written[axes[0]]}")
    couplings = (x for x in written if not (x.is_diagonal or isinstance(x, Beta)))
    lines += [f"{each.name}: {written[each]}" for each in couplings]
    if is_surface:
        lines = ["metasurface:", *(f"  {line}" for line in lines)]
    for beta in (each for each in written if isinstance(each, Beta)):
        lines += [f"nonlocal: {beta.axis}", f"{beta.name}: {written[beta]}"]
    return "- " + "\n  ".join(lines)


def _terms(laws: Laws, parameter: int) -> list[tuple[Term, float]]:
    """List one parameter's terms with their amplitudes, from the constant to the highest pole."""
    pairs = zip(laws.terms, laws.amplitudes.tolist(), strict=True)
    return sorted((x for x in pairs if x[0].parameter == parameter), key=lambda x: x[0].pole.hz)


def _written(terms: list[tuple[Term, float]]) -> str:
    constant = sum(size * term.kind.phase for term, size in terms if term.kind.amplitude == "inf")
    keys: dict[str, object] = {"inf": _number(constant)}
    lists: dict[str, list[dict[str, object]]] = {}
    for term, amplitude in terms:
        kind = term.kind
        if kind == CONDUCTION:
            keys[kind.law] = f"{amplitude:.{_DIGITS}g} S/m"
        elif kind.poles:
            size = _gigahertz(amplitude**0.5) if kind == DRUDE else _number(amplitude * kind.phase)
            poles = dict(zip(kind.poles, map(_gigahertz, term.pole.hz), strict=True))
            lists.setdefault(kind.law, []).append({kind.amplitude: size, **poles})
    if len(keys | lists) == 1:
        return str(keys["inf"])
    text = yaml.safe_dump(keys | lists, default_flow_style=True, sort_keys=False, width=10**6)
    return text.strip()


def _number(value: complex) -> float | str:
    return f"{value:.{_DIGITS}g}" if value.imag else float(f"{value.real:.{_DIGITS}g}")


def _gigahertz(hertz: float) -> str:
    return f"{hertz / 1e9:.{_DIGITS}g} GHz"
