"""The key `fit: law`: causal laws fitted straight to S, from the fit at each frequency."""

from dataclasses import replace

import numpy as np

from labctl.arrays import Complex, Mask, Real, squared
from labctl.extraction.checks.physical import has_gain
from labctl.extraction.dispersion import layer, thresholds
from labctl.extraction.dispersion.curves import Laws, smooth_errors
from labctl.extraction.dispersion.deviations import Propagation
from labctl.extraction.dispersion.equations import Equations
from labctl.extraction.dispersion.search import best_laws
from labctl.extraction.fit.problem import Problem, sample_of
from labctl.extraction.flags import FLAGS, valid_points
from labctl.extraction.outcome import Outcome
from labctl.extraction.result import Parameter, Result
from labctl.extraction.structures import ImpedanceModel, unit_sizes

# These say that one frequency alone cannot fix the values, which a law that fits there can.
_LIFTED = ("ill_conditioned", "half_wave", "opaque", "spike")
# These sources stand for what the residual shows, which is judged anew from the laws' residual.
_REJUDGED = ("misfit", "gain")
_KEPT = "so each frequency was fitted alone, as without fit: law."
_STEPS = 10  # of the poles, once the terms are chosen


def with_laws(result: Result, outcome: Outcome) -> Result:
    """Replace the values of a result by those of causal laws, wherever such laws describe S.

    `outcome` is the fit at each frequency that the result came from. Where no law holds, the
    result keeps its values and is flagged `no_law`. Derived parameters are kept as they are.
    """
    model, count = outcome.problem.model, len(result.frequency_hz)
    if isinstance(model, ImpedanceModel) or model.baseline:
        return _without_law(result, f"The model {model.name} takes no law")
    if model.is_squared:
        return _without_law(result, f"A law for {model.signed} needs its sign, which is unknown")
    if result.valid.sum() < thresholds.MIN_POINTS:
        return _without_law(result, f"A law needs at least {thresholds.MIN_POINTS} valid points")

    others = {name: raised for name, raised in result.flags.items() if name not in _LIFTED}
    equations, laws, holds = _fitted(outcome, result.valid, valid_points(others, count))
    if np.mean(~holds[result.valid]) > thresholds.MAX_UNFITTED_SHARE:
        reason = "No sum of Debye, Lorentz, Drude and conductivity terms describes these sweeps"
        return _without_law(result, reason)

    values = laws.at(result.frequency_hz)
    residual = np.sqrt(squared(equations.problem.residual(values)).mean(axis=1))
    parts, root = _budget(equations, laws, outcome)
    covariance, sd = root @ root.mT, np.linalg.norm(root, axis=2).view(complex)
    sizes = np.maximum(abs(values), unit_sizes(model.declared, result.frequency_hz))
    is_sharp = abs(sd) < thresholds.MAX_RELATIVE_SD * sizes
    lifted = holds & (result.valid | is_sharp.all(axis=1))

    def chosen(of_law: np.ndarray, alone: np.ndarray | float) -> np.ndarray:
        return np.where(holds.reshape(-1, *[1] * (of_law.ndim - 1)), of_law, alone)

    parameters = dict(result.parameters)
    for i, name in enumerate(model.parameters):
        alone, budget = parameters[name], {}
        for source in dict.fromkeys([*parts, *alone.budget]):
            part = parts[source][:, i] if source in parts else np.zeros(count)
            real, imaginary = alone.budget.get(source, (0.0, 0.0))
            budget[source] = chosen(part.real, real), chosen(part.imag, imaginary)
        parameters[name] = Parameter(
            chosen(values[:, i], alone.value),
            chosen(sd[:, i].real, alone.re_sd),
            chosen(sd[:, i].imag, alone.im_sd),
            budget,
            alone.alternative,
            valid=alone.valid | lifted,
        )
    flags = {
        name: raised & ~(lifted & (name not in others)) for name, raised in result.flags.items()
    }
    flags["foster"] = result.flags.get("foster", holds) & ~holds  # a passive law obeys it
    flags["gain"] = chosen(has_gain(model, values, sd), result.flags.get("gain", False))
    flags["no_law"] = ~holds
    if not holds.all():
        own = outcome.assessment.across_band
        root = np.dstack([chosen(root, 0.0), chosen(0 * own, own)])
    return replace(
        result,
        parameters=parameters,
        flags={name: flags[name] for name in FLAGS if name in flags and flags[name].any()},
        covariance=chosen(covariance, np.nan if result.covariance is None else result.covariance),
        shared_errors=root,
        residual=chosen(residual, result.residual),
        notes=(*result.notes, _note(result, laws, holds, lifted)),
        layer=_layer_text(equations, laws, result.valid & ~holds),
    )


def _without_law(result: Result, reason: str) -> Result:
    flags = {**result.flags, "no_law": np.ones(len(result.frequency_hz), bool)}
    return replace(result, flags=flags, notes=(*result.notes, f"{reason}, {_KEPT}"))


def _fitted(outcome: Outcome, valid: Mask, allowed: Mask) -> tuple[Equations, Laws, Mask]:
    """Find the laws, the equations that they were last fitted to, and where they hold."""
    problem, weights = outcome.problem, outcome.assessment.weights
    equations = everywhere = Equations.near(problem, weights, outcome.values, valid)
    laws = best_laws(equations.curves, equations.levels(outcome.values), rounds=1)
    if weights.estimated.any():
        weights = weights.rescaled(equations.noise_factor(laws))
    # From here on the equations are taken at the laws' own values, which are sound also where one
    # frequency alone says little. The last two passes only move the poles.
    for is_search in (True, False, False):
        del equations, everywhere  # with many poses, they fill much of the memory
        values = laws.at(problem.data.frequency_hz)
        if not (bench := outcome.estimate.measurement).sees_plane_wave:
            problem = Problem(problem.model, bench.on_faces(sample_of(problem.model, values)))
        equations = Equations.near(problem, weights, values, allowed | valid)
        everywhere = equations.only(allowed)
        where = everywhere.holds(laws) | (valid & is_search)
        if where.sum() < thresholds.MIN_POINTS:
            return equations, laws, np.zeros_like(valid)
        equations = equations.only(where)
        if is_search:
            laws = best_laws(equations.curves, equations.levels(values), start=laws.varying)
        else:
            laws = equations.curves.refined(laws.varying, _STEPS)
    return equations, laws, everywhere.holds(laws)


def _budget(equations: Equations, laws: Laws, outcome: Outcome) -> tuple[dict[str, Complex], Real]:
    """Return the laws' deviations by source, and what each error does, [frequency, 2P, error]."""
    assessment, frequency_hz = outcome.assessment, equations.problem.data.frequency_hz
    noise, white = equations.noise
    spare = smooth_errors(equations.unreachable(laws.at(frequency_hz)), 0, white)
    carry = Propagation(equations.curves, laws, frequency_hz)
    found = {"noise": carry.of_noise(noise)}
    for source, errors in assessment.weights.errors.items():
        found[source] = carry.of_smooth(equations.root(errors))
    estimate, by_unknown = replace(outcome.estimate, problem=equations.problem), []
    for columns, change in estimate.slopes(laws.at(frequency_hz)):
        whole = np.zeros(equations.sd.shape, complex)
        whole[:, columns] = change
        by_unknown.append(equations.projected(whole))
    for source, errors in estimate.errors.items():
        shifts = np.tensordot(errors.T, by_unknown, 1)
        found[source] = found.get(source, 0) + carry.of_shifts(shifts)

    # Each parameter's equations show their own smooth errors, and spare entries show more.
    count = len(equations.curves.parameters)
    own = [
        smooth_errors(laws.residual[:, i::count], laws.numbers / count, white) for i in range(count)
    ]
    level, excess = np.tile(np.maximum(own, spare).T, 2)
    rivals = carry.of_noise(np.diag(np.sqrt(level - white))), carry.of_smooth(np.diag(excess**0.5))
    found["ripple"] = max(rivals, key=lambda each: np.median(abs(carry.sd(each))))

    budget = {source: carry.sd(covariance) for source, covariance in found.items()}
    roots = [carry.root(np.sum(list(found.values()), axis=0))]
    for source, part in assessment.budget.items():
        if source not in (*found, *_REJUDGED) and part.any():  # it stays as it was
            budget[source] = np.ascontiguousarray(part[:, :count])
            roots.append(budget[source].view(float)[:, :, None] * np.eye(2 * count))
    return budget, np.dstack(roots)


def _note(result: Result, laws: Laws, holds: Mask, lifted: Mask) -> str:
    names = ", ".join(f"{x} ({layer.law_name(laws, i)})" for i, x in enumerate(result.fitted_names))
    text = f"Laws were fitted to S over the whole band, for {names}."
    if gained := int(np.sum(lifted & ~result.valid)):
        text += f" They also give values at {gained} frequencies that are not valid on their own."
    if not holds.all():
        text += f" They do not hold at {np.sum(~holds)} frequencies, which were fitted alone."
    return text


def _layer_text(equations: Equations, laws: Laws, unfitted: Mask) -> str:
    curves, data = equations.curves, equations.problem.data
    lines = [layer.heading(curves)]
    for i, remarks in enumerate(layer.remarks(curves, laws)):
        lines += [f"{curves.parameters[i].name}: {layer.law_name(laws, i)}.", *remarks]
    if unfitted.any():
        low, high = data.frequency_hz[unfitted][[0, -1]] / 1e9
        lines.append(
            f"The laws miss {unfitted.sum()} valid points from {low:.6g} to {high:.6g} GHz."
        )
    entry = layer.entry(curves, laws, data.observations[0].thickness)
    return "\n".join([*(f"# {line}" for line in lines), entry])
