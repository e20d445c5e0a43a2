"""Which symmetry the data break where a model misfits, and which wider model has room for that."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Real, spread_over
from labctl.extraction.branch.solve import coarse_solve
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.fit.determinacy import PoseCoverage, is_determined, poses_of
from labctl.extraction.fit.fitter import fit
from labctl.extraction.fit.pose_subset import pose_subset
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import (
    BIANISOTROPIC,
    BIANISOTROPIC_METASURFACE,
    DIELECTRIC_TENSOR,
    METASURFACE,
    MODELS,
    Model,
)
from labctl.extraction.thresholds import NOTABLE_RESIDUAL, RIPPLE

# Of the residual. More parameters always take up some of a bench's errors, or of a lattice's.
MUCH_LESS, _CLEARLY_LESS = 1 / 3, 0.6
_LEAST_MISFIT = 3 * NOTABLE_RESIDUAL  # rms in S
_POINTS, _STEPS = 12, 8
_MINOR = 0.3  # of the largest effect of any coupling


@dataclass(frozen=True)
class Trial:
    """A wider model, fitted quickly at a few frequencies."""

    problem: Problem
    values: Complex
    level: float  # the median rms residual in S
    share: float  # of the narrower model's residual, that is left


def tilted_model(poses: list[PoseCoverage]) -> Model | None:
    """Return the widest dielectric with tilted axes that the poses determine."""
    models = DIELECTRIC_TENSOR, MODELS["tilted-uniaxial"]
    return next((each for each in models if is_determined(each, poses)), None)


def tried_wider(wider: Model | None, fitted: Estimate) -> Trial | None:
    """Fit the wider model, if the fitted one leaves a misfit and the poses can tell."""
    narrow = fitted.problem
    if wider is None or narrow.data.observations[0].is_single_pass:
        return None
    points = spread_over(len(narrow.points), _POINTS)
    few, columns = pose_subset(Problem(wider, narrow.data.take(points)))
    sd, values = fitted.weights.total[points][:, columns], fitted.values[points]
    before = _level(Problem(narrow.model, few.data), values)
    if before < max(_LEAST_MISFIT, 2 * float(np.median(fitted.weights.noise))):
        return None
    if not is_determined(wider, poses_of(few.data)):
        return None
    best = fit(few, sd, wider.values_of(narrow.model.medium(values)), few.points, _STEPS)
    if wider.is_whole_tensor and _level(few, best.values) > RIPPLE and before > 3 * RIPPLE:
        # A model that is so far off is no start.
        whole = Problem(wider, pose_subset(Problem(wider, narrow.data))[0].data)
        best = coarse_solve(whole, fitted.weights.total[:, columns], points, thorough=False)[0]
    level = _level(few, best.values)
    return Trial(few, best.values, level, level / before) if level < RIPPLE else None


def symmetry_note(fitted: Estimate) -> str | None:
    """Name the symmetry that the data break, and the smallest model that then fits far better."""
    model = fitted.problem.model
    if (
        not (model.is_slab or model is METASURFACE)
        or model.baseline
        or not model.is_reciprocal
        or model.has_two_media
    ):
        return None
    for wider in _wider_models(model, poses_of(fitted.problem.data)):
        trial = tried_wider(wider, fitted)
        if not trial or trial.share > (_CLEARLY_LESS if wider.is_magnetic else MUCH_LESS):
            continue
        if kinds := _broken(trial, model):
            return (
                f"The data show {', and '.join(kinds)}, which the model {model.name} lacks. The "
                f"model {wider.name} leaves {trial.level:.1g} in S, in place of "
                f"{trial.level / trial.share:.1g}. Name it with the key model."
            )
    return None


def _wider_models(model: Model, poses: list[PoseCoverage]) -> Iterator[Model]:
    if model.is_sheet:
        yield BIANISOTROPIC_METASURFACE
    elif not (model.is_whole_tensor and model.is_magnetic):
        if (tilted := tilted_model(poses)) and tilted is not model:
            yield tilted
        yield BIANISOTROPIC


def _broken(trial: Trial, narrow: Model) -> list[str]:
    """Name the kinds of coupling that the narrower model lacks, and that act beyond the misfit."""
    problem, wider = trial.problem, trial.problem.model
    held = wider.values_of(narrow.medium(narrow.values_of(wider.medium(trial.values))))
    changes = problem.jacobian(trial.values, problem.points) * (trial.values - held).T[:, None]
    effects = np.median(_rms(changes, axis=1), axis=1) * ~wider.on_diagonal
    kinds: dict[str, list[str]] = {}
    for each, effect in zip(wider.declared, effects, strict=True):
        if effect > max(trial.level, _MINOR * effects.max()):
            row, column, _ = each.places[0]
            if each.is_electric or each.is_magnetic:
                kind = "turned axes" if column % 3 < 2 else "a tilted axis"
            else:
                kind = "chirality" if column == row + 3 else "a coupling of the omega kind"
            kinds.setdefault(kind, []).append(each.name)
    return [f"{kind} ({', '.join(names)})" for kind, names in kinds.items()]


def _level(problem: Problem, values: Complex) -> float:
    return float(np.median(_rms(problem.residual(values), axis=1)))


def _rms(values: Complex, axis: int) -> Real:
    return np.asarray(np.sqrt(np.mean(np.nan_to_num(abs(values), nan=1.0) ** 2, axis=axis)))
