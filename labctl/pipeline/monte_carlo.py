"""The key `uncertainty.monte_carlo`: where simulated measurements and the linear budget differ."""

from dataclasses import replace
from typing import Any

import numpy as np

from labctl.arrays import Index, Real
from labctl.data.band_tables import plain
from labctl.data.schemas.budget_keys import HALF_WIDTH_PER_SD
from labctl.data.schemas.dataset import Dataset
from labctl.errors import InputError
from labctl.extraction.outcome import Outcome
from labctl.extraction.result import Result
from labctl.extraction.uncertainty.monte_carlo import Draws, drawn

_TOLERANCE = 1.25  # the ratio of two deviations within which they agree
_CHANCE = 4  # deviations of that ratio's logarithm, from the finite number of draws
_MOST_NAMED = 3


def with_monte_carlo(result: Result, outcome: Outcome, dataset: Dataset) -> Result:
    """Return the result with the check's figures in its provenance, and its finding as a note."""
    asked, model = dataset.uncertainty.monte_carlo, outcome.problem.model
    if asked is None:
        return result
    if model.baseline or model.is_squared or not result.valid.any():
        cause = "it needs valid values from a model's own fit, with every sign known"
        return replace(result, notes=(*result.notes, f"No Monte Carlo check was made: {cause}."))
    f, point = result.frequency_hz, result.headline_point
    if dataset.report_at:
        point = int(np.argmin(abs(f - np.mean(dataset.report_at[0]))))
    estimate = replace(outcome.estimate, weights=outcome.assessment.weights)
    inputs = result.provenance["uncertainty"]["inputs"]
    even = {each["source"] for each in inputs if each["distribution"] == "rectangular"}
    try:
        draws = drawn(estimate, asked.draws, asked.seed, even, point)
    except np.linalg.LinAlgError:
        raise InputError(
            "uncertainty.monte_carlo: a drawn bench could not be solved; check the deviations"
        ) from None
    draws = _with_other_sources(draws, result, even, asked.seed)
    tolerance = max(_TOLERANCE, float(np.exp(_CHANCE / np.sqrt(2 * asked.draws))))
    rows = [
        _compared(name, value, sd, values, result, draws.points, point, tolerance)
        for i, parameter in enumerate(result.fitted_names)
        for name, value, sd, values in _columns(result, parameter, draws, i)
    ]
    budgets = (result.parameters[name].budget.items() for name in result.fitted_names)
    acting = dict.fromkeys(x for budget in budgets for x, parts in budget if np.any(parts))
    facts = {
        **asked.model_dump(),
        "frequency_hz": float(f[point]),
        "agrees": not any(row["differs_hz"] for row in rows),
        "unchecked": [source for source in acting if source not in draws.sources],
        "values": rows,
    }
    facts["finding"] = finding = _finding(facts, tolerance)
    provenance = {**result.provenance, "monte_carlo": facts}
    return replace(result, notes=(*result.notes, finding), provenance=provenance)


def _with_other_sources(draws: Draws, result: Result, even: set[str], seed: int) -> Draws:
    """Add the sources that do not pass through S, such as a lab's own, to the drawn values."""
    random, values = np.random.default_rng([seed, 1]), draws.values.copy()
    shape, most = (2, len(values), 1), HALF_WIDTH_PER_SD
    for i, name in enumerate(result.fitted_names):
        for source, (re_sd, im_sd) in result.parameters[name].budget.items():
            if source not in draws.sources:
                re, im = (
                    random.uniform(-most, most, shape)
                    if source in even
                    else random.normal(size=shape)
                )
                values[:, :, i] += re * re_sd[draws.points] + 1j * im * im_sd[draws.points]
    return replace(draws, values=values)


def _columns(
    result: Result, name: str, draws: Draws, place: int
) -> list[tuple[str, Real, Real, Real]]:
    """Return each column's name, value, linear deviation and draws."""
    each, points, values = result.parameters[name], draws.points, draws.values[:, :, place]
    value, re_sd, im_sd = each.value[points], each.re_sd[points], each.im_sd[points]
    found = [
        (f"{name}_re", value.real, re_sd, values.real),
        (f"{name}_im", value.imag, im_sd, values.imag),
    ]
    if each.quantity.has_loss_tangent:
        tangent, sd = each.loss_tangent[points], each.loss_tangent_sd[points]
        found.append((f"{name}_loss_tangent", tangent, sd, -values.imag / values.real))
    return found


def _compared(
    name: str,
    value: Real,
    sd: Real,
    draws: Real,
    result: Result,
    points: Index,
    shown: int,
    tolerance: float,
) -> dict[str, Any]:
    errors, at = draws - value, int(np.searchsorted(points, shown))
    ratio = np.sqrt(np.mean(errors**2, axis=0)) / sd
    # A draw that could not be fitted is no agreement.
    gap = np.where(result.valid[points], np.nan_to_num(abs(np.log(ratio)), nan=np.inf), 0)
    differs = result.frequency_hz[points[gap > np.log(tolerance)]]
    # A fit that comes out too high means that the truth is lower.
    low, high = value[at] - np.quantile(errors[:, at], [0.975, 0.025])
    numbers = {"value": value[at], "linear_sd": sd[at], "sd": ratio[at] * sd[at]}
    numbers |= {"low": low, "high": high, "worst_ratio": ratio[np.argmax(gap)]}
    return {
        "quantity": name,
        **{key: plain(each) for key, each in numbers.items()},
        "differs_hz": differs[[0, -1]].tolist() if len(differs) else None,
    }


def _finding(facts: dict[str, Any], tolerance: float) -> str:
    opening = f"A Monte Carlo check of {facts['draws']} draws (seed {facts['seed']})"
    unchecked = ", ".join(facts["unchecked"])
    rest = f" It takes these sources as the budget states them: {unchecked}." if unchecked else ""
    if facts["agrees"]:
        return f"{opening} agrees with the linear budget within {tolerance - 1:.0%}.{rest}"
    rows = [row for row in facts["values"] if row["differs_hz"]]
    rows.sort(key=lambda row: -(row["worst_ratio"] or np.inf))
    named = [
        f"{row['quantity']} from {row['differs_hz'][0] / 1e9:.5g} to "
        f"{row['differs_hz'][1] / 1e9:.5g} GHz, where the draws' error reaches "
        f"{row['worst_ratio'] or np.inf:.2g} times the stated deviation"
        for row in rows[:_MOST_NAMED]
    ]
    advice = "The stated deviations are on the cautious side there."
    if (rows[0]["worst_ratio"] or np.inf) > 1:
        advice = "Where it is the larger, quote the interval of the draws, which the report gives."
    others = f"; and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    return (
        f"{opening} differs from the linear budget for {'; '.join(named)}{others}. {advice}{rest}"
    )
