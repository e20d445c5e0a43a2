"""A sample that does not touch the conductors of its line shows a lower ε than it has.

The fit gives the ε and μ of a sample that would fill the line, and they are corrected afterward.
The formulas are in docs/jobs/waveguide.md.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from labctl.arrays import Complex, Real, as_parts
from labctl.data.schemas.air_gap import AirGap
from labctl.data.schemas.fixtures import Coax, Fixture
from labctl.errors import InputError
from labctl.extraction.result import Result
from labctl.extraction.thresholds import MAX_RELATIVE_SD
from labctl.physics.incidence import wavenumber

_USUAL_GAP = 1e-5  # m
_USUAL_LINE = Coax.model_validate({"inner": "3.04 mm", "outer": "7 mm"})
_NEWTON_STEPS = 12
_STEP = 1e-7  # relative, of a finite difference
_MAX_FACTOR = 3.0  # of ε. Beyond it the gap decides the result, and its exact shape matters.


def true_values(fixture: Fixture, frequency_hz: Real, gaps: Real, seen: Complex) -> Complex:
    """Return the sample's own ε, or its ε and μ, from those `seen[frequency, parameter]`.

    `gaps` are the inner one, the outer one and that of a guide, in metres.
    """
    eps, mu = seen[:, 0], seen[:, 1] if seen.shape[1] > 1 else np.ones(len(seen))
    if fixture.waveguide:
        air = gaps[2] / fixture.narrow_side
    else:
        line = fixture.coax if isinstance(fixture.coax, Coax) else _USUAL_LINE
        logs = np.log1p(2 * gaps[0] / line.inner) - np.log1p(-2 * gaps[1] / line.outer)
        air = logs / np.log(line.outer / line.inner)
    own_mu = (mu - air) / (1 - air)
    if fixture.waveguide:
        k0 = wavenumber(frequency_hz)
        own_eps = _of_lowest_mode(eps * mu, own_mu, k0 * fixture.narrow_side, air)
    else:
        own_eps = eps * (1 - air) / (1 - eps * air)
    return np.stack([own_eps, own_mu], axis=1)[:, : seen.shape[1]]


def _of_lowest_mode(seen: Complex, mu: Complex, k0b: Real, air: float) -> Complex:
    """Return the ε for which a partly filled guide has the mode of a full one with εμ = `seen`.

    Across the narrow side, the field turns by x in the sample and decays by y in the gap.
    """
    k0d, y = k0b * (1 - air), k0b * air * np.sqrt(seen - 1 + 0j)
    load = np.nan_to_num(y * np.tanh(y) / air) * (1 - air) / mu  # x·tan x = load·εμ
    square = load * seen / (1 + 4 * load * seen / np.pi**2)
    for _ in range(_NEWTON_STEPS):
        x = np.sqrt(square)
        sinc, cos, wanted = np.sinc(x / np.pi), np.cos(x), load * (seen + square / k0d**2)
        slope = (sinc + cos + wanted * sinc) / 2 - load / k0d**2 * cos
        square = square - (square * sinc - wanted * cos) / slope
    return np.asarray((seen + square / k0d**2) / mu)


def with_air_gap(result: Result, fixture: Fixture, gap: AirGap | None) -> Result:
    """Correct a result for the stated gap, or say what an unstated one would do."""
    names = list(result.parameters)
    is_plain = names in (["eps"], ["eps", "mu"])
    if gap and not is_plain:
        raise InputError(
            f"air_gap corrects ε and μ alone, and not the model {result.model}; use the model "
            "dielectric or isotropic, or remove air_gap"
        )
    if not (names and (fixture.coax or fixture.waveguide)):
        return result
    correct = partial(true_values, fixture, result.frequency_hz)
    with np.errstate(all="ignore"):
        if gap:
            return _corrected(result, correct, gap)
        assumed = _perfect_fit(result, fixture, correct)
    return replace(result, assumptions=(*result.assumptions, *assumed))


def _perfect_fit(
    result: Result, fixture: Fixture, correct: Callable[[Real, Complex], Complex]
) -> list[str]:
    name = next((x for x in result.fitted_names if "eps" in x), None)
    if name is None:
        return []
    point, seen = result.headline_point, result[name][:, None]
    eps = correct(np.full(3, _USUAL_GAP), seen)[point, 0]
    where, keys = "across the guide's narrow side", "air_gap: 10 um"
    if fixture.coax:
        where, keys = "at each conductor", "air_gap: {inner: 10 um, outer: 10 um}"
    if fixture.coax is True:
        where += " of a 7 mm line"
        keys += " and fixture: {coax: {inner: 3.04 mm, outer: 7 mm}}"
    change = abs(eps.real - seen[point, 0].real)
    effect = f"would move ε′ by {change:.2g} at {result.frequency_hz[point] / 1e9:.4g} GHz"
    if not abs(eps) < _MAX_FACTOR * abs(seen[point, 0]) or not eps.real * seen[point, 0].real > 0:
        effect = "would hide most of an ε as large as this"
    assumed = f"A perfect fit in the holder was assumed. An air gap of 10 µm {where} {effect}."
    if result.model in ("dielectric", "isotropic"):
        return [f"{assumed} To correct a gap, state {keys}."]
    return [assumed]


def _corrected(result: Result, correct: Callable[[Real, Complex], Complex], gap: AirGap) -> Result:
    parameters, (gaps, sds) = result.parameters.values(), np.array(gap.lengths).T
    seen = np.stack([each.value for each in parameters], axis=1)
    values, (count, size) = correct(gaps, seen), seen.shape
    steps = _STEP * np.maximum(abs(seen), 1)
    slopes = np.stack(
        [(correct(gaps, seen + steps * x) - values) / (steps @ x)[:, None] for x in np.eye(size)], 2
    )
    # From each real part and each imaginary part to each of those.
    linear = as_parts(np.stack([slopes, 1j * slopes], axis=3).reshape(count, size, 2 * size))
    moves = [correct(gaps + each, seen) - correct(gaps - each, seen) for each in np.diag(sds / 2)]
    of_gap = as_parts(np.stack(moves, axis=2))[:, :, sds > 0]

    def carried(parts: list[tuple[Real, Real]]) -> Real:
        return np.asarray(np.einsum("fij,jf->fi", linear**2, np.concatenate(parts) ** 2))

    nothing = np.zeros(count), np.zeros(count)
    sources = dict.fromkeys(source for each in parameters for source in each.budget)
    shares = {x: carried([each.budget.get(x, nothing) for each in parameters]) for x in sources}
    assert result.covariance is not None
    assert result.shared_errors is not None
    covariance = linear @ result.covariance @ linear.mT
    # The sources keep their proportions, and add up to the whole, which knows their correlation.
    scale = np.nan_to_num(np.einsum("fii->fi", covariance) / sum(shares.values()))
    budget = {source: np.sqrt(each * scale).T for source, each in shares.items()}
    budget["air_gap"] = np.linalg.norm(of_gap, axis=2).T
    covariance = covariance + of_gap @ of_gap.mT
    sd = np.sqrt(np.einsum("fii->if", covariance))
    rivals = correct(gaps, np.stack([each.alternative for each in parameters], axis=1))
    corrected = {
        name: replace(
            each,
            value=values[:, i],
            re_sd=sd[2 * i],
            im_sd=sd[2 * i + 1],
            budget={source: (x[2 * i], x[2 * i + 1]) for source, x in budget.items()},
            alternative=rivals[:, i],
        )
        for i, (name, each) in enumerate(result.parameters.items())
    }
    factor = values[:, 0] / seen[:, 0]
    is_sound = (factor.real > 0) & (abs(factor) < _MAX_FACTOR)
    is_sound &= budget["air_gap"][0] < MAX_RELATIVE_SD * np.maximum(abs(values[:, 0]), 1)
    flags = {**result.flags}
    if (is_decisive := ~is_sound & result.valid).any():
        flags["air_gap"] = is_decisive
    point = result.headline_point
    note = (
        f"The values are corrected for the air gap. Without that, ε′ would be "
        f"{seen[point, 0].real:.5g} at {result.frequency_hz[point] / 1e9:.4g} GHz."
    )
    assumed = []
    if not sds.any():
        wider = correct(gaps + 1e-6 * (gaps > 0), seen)[point, 0] - values[point, 0]
        assumed.append(
            f"The air gap was taken as exact. An error of 1 µm would move ε′ by "
            f"{abs(wider.real):.2g}. To include it, write the gap like 10 ± 1 um."
        )
    return replace(
        result,
        parameters=corrected,
        flags=flags,
        covariance=covariance,
        shared_errors=np.dstack([linear @ result.shared_errors, of_gap]),
        notes=(note, *result.notes),
        assumptions=(*result.assumptions, *assumed),
    )
