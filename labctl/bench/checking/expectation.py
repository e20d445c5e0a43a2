"""The standard deviations to expect of a run, and the thickness that would reach wanted ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Mask, Real
from labctl.bench.checking.rehearsal import rehearsed
from labctl.bench.config import Config, ConfigFile
from labctl.bench.planning.forecast import best_poses, deviations, spills
from labctl.data.schemas import plausible
from labctl.data.schemas.dataset import Stack
from labctl.data.schemas.documents import suggestion
from labctl.data.schemas.limited_quantities import columns_named
from labctl.errors import InputError
from labctl.extraction.quantity import Quantity
from labctl.extraction.result import Parameter

_SEEDS = (1987, 1988, 1989)  # not usual ones, so that no simulated run has the same errors
_BY_CHANCE = ("flex", "drift", "ripple", "misfit")
_DOUBLINGS, _HALVINGS = 4, 2  # of the thickness, and then of the last step's logarithm
_WORTH_A_CHANGE = 0.9  # of the deviations, for other poses to be proposed
_MOSTLY = 0.5  # of the points must be valid for a thickness to be proposed


@dataclass(frozen=True)
class Figure:
    """One standard deviation, as its median over the band."""

    sd: float
    source: str  # the largest in its budget


@dataclass(frozen=True)
class Expectation:
    """What a config is expected to give for its rough sample."""

    config: Config
    seed: int  # of the bench's errors
    figures: Mapping[str, Mapping[str, Figure]]  # by parameter, and by re, im or loss_tangent
    quantities: Mapping[str, Quantity]  # by parameter
    valid_share: float

    @property
    def real_parts(self) -> dict[str, float]:
        return {name: each["re"].sd for name, each in self.figures.items()}

    @property
    def is_by_chance(self) -> bool:
        """Whether a largest source is one whose size each run finds anew."""
        return any(x.source in _BY_CHANCE for each in self.figures.values() for x in each.values())

    def wanted(self) -> dict[tuple[str, str], float]:
        """Return the config's wanted deviations, by parameter and part."""
        found: dict[tuple[str, str], float] = {}
        for name, sd in self.config.wanted.items():
            columns = columns_named(name, dict(self.quantities))
            if not (known := [(x, part) for x, part in columns if part in self.figures[x]]):
                given = [f"{x}_{part}" for x, parts in self.figures.items() for part in parts]
                raise InputError(f"wanted: this run gives no {name}; {suggestion(name, given)}")
            found |= dict.fromkeys(known, sd)
        return found

    def shortfall(self, wanted: Mapping[tuple[str, str], float]) -> float:
        """Return the largest ratio of an expected deviation to the wanted one."""
        if self.valid_share < _MOSTLY or any(
            x[1] not in self.figures.get(x[0], ()) for x in wanted
        ):
            return np.inf
        return max(self.figures[name][part].sd / sd for (name, part), sd in wanted.items())


@dataclass(frozen=True)
class Planner:
    """Rehearses a config, and others like it."""

    file: ConfigFile
    margin_db: float | None = None  # of the empty bench's signal over its noise, if measured

    def expected(self) -> Expectation:
        """Rehearse the config: once or, where chance sets the deviations, for a middling run."""
        found = [self._rehearsed(self.file.config, _SEEDS[0])]
        if found[0].is_by_chance:
            found += [self._rehearsed(self.file.config, seed) for seed in _SEEDS[1:]]
        found.sort(key=lambda each: np.mean(np.log(list(each.real_parts.values()))))
        return found[len(found) // 2]

    def _rehearsed(self, config: Config, seed: int) -> Expectation:
        assert config.rough
        deviations(config)  # which refuses a rough sample that does not suit the model
        rough, stack = config.rough, config.stack or Stack()
        if rough.thickness:
            rough = rough.model_copy(update={"thickness": config.sample.thickness})
        layers = (*stack.front, rough, *stack.back)
        try:
            result = rehearsed(replace(self.file, config=config), layers, seed, self.margin_db)
        except InputError as error:
            reason = str(error).removeprefix(f"{self.file.path}: ")
            raise InputError(f"rough: a run with such a sample would fail: {reason}") from None
        own = {name: result.parameters[name] for name in result.fitted_names}
        figures = {name: _figures(each) for name, each in own.items()}
        if not all("re" in each for each in figures.values()):
            raise InputError("rough: such a sample gives no finite uncertainty; check its values")
        quantities = {name: each.quantity for name, each in own.items()}
        return Expectation(config, seed, figures, quantities, float(result.valid.mean()))

    def with_best_poses(self, now: Expectation) -> Expectation | None:
        """Return the best oblique angle's, or None if the beam spills at every angle."""
        if (best := best_poses(now.config)) is None:
            return None
        if spills(now.config):
            return self._rehearsed(best, now.seed)
        # The quick forecast spares a rehearsal where there is little to gain.
        if _mean_ratio(deviations(best), deviations(now.config)) > _WORTH_A_CHANGE:
            return now
        other = self._rehearsed(best, now.seed)
        return other if _mean_ratio(other.real_parts, now.real_parts) < 1 else now

    def with_wanted_thickness(self, now: Expectation) -> Expectation:
        """Return a near thickness that reaches the wanted deviations, or the best one tried."""
        wanted, start = now.wanted(), now.config.sample.thickness
        is_slab = now.config.rough and now.config.rough.thickness
        if now.shortfall(wanted) <= 1 or not (start and is_slab):
            return now
        tried = {start: now}

        def shortfall(thickness: float) -> float:
            thickness = _rounded(thickness)
            if thickness not in tried and thickness <= plausible.MAX_BENCH_THICKNESS:
                sample = now.config.sample.model_copy(update={"thickness": thickness})
                config = now.config.model_copy(update={"sample": sample})
                try:
                    tried[thickness] = self._rehearsed(config, now.seed)
                except InputError:  # such as an uncertainty that is larger than this thickness
                    return np.inf
            return tried[thickness].shortfall(wanted) if thickness in tried else np.inf

        # A sample of low loss gains from more thickness, and an opaque one from less.
        for factor in (2, 0.5):
            near, before = start, now.shortfall(wanted)
            for _ in range(_DOUBLINGS):
                if (after := shortfall(far := near * factor)) <= 1:
                    for _ in range(_HALVINGS):
                        middle = float(np.sqrt(near * far))
                        near, far = (near, middle) if shortfall(middle) <= 1 else (middle, far)
                    return tried[_rounded(far)]
                if after > before:
                    break
                near, before = far, after
            if np.isfinite(before) and near != start:
                break
        return min(tried.values(), key=lambda each: each.shortfall(wanted))


def _mean_ratio(new: Mapping[str, float], old: Mapping[str, float]) -> float:
    """Return the geometric mean over the parameters that both have, or 1 if there is none."""
    logarithms = [np.log(new[name] / old[name]) for name in new if name in old]
    return float(np.exp(np.mean(logarithms or [0])))


def _rounded(thickness: float) -> float:
    return float(f"{thickness:.2g}")


def _figures(parameter: Parameter) -> dict[str, Figure]:
    used: Mask = parameter.valid if parameter.valid.any() else ~parameter.valid

    def median(sd: Real) -> float:
        known = sd[used & np.isfinite(sd)]
        return float(np.median(known)) if known.size else np.nan

    def figure(sd: Real, part: int) -> Figure:
        shares = {source: median(each[part]) for source, each in parameter.budget.items()}
        return Figure(median(sd), max(shares, key=lambda x: np.nan_to_num(shares[x]), default=""))

    found = {"re": figure(parameter.re_sd, 0), "im": figure(parameter.im_sd, 1)}
    if parameter.quantity.has_loss_tangent:
        found["loss_tangent"] = figure(parameter.loss_tangent_sd, 1)
    return {part: each for part, each in found.items() if np.isfinite(each.sd)}
