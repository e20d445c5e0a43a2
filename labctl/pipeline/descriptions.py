"""Other descriptions of a measurement than the stated one, compared by the same score.

Each is tried as if the user had stated its key, and pays a price for that. One that wins is named
and never applied unasked. The exception is a small change of a holder's stated length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from labctl.arrays import Complex, spread_over
from labctl.data.schemas.conventions import Flipped, ReferenceImpedance
from labctl.data.schemas.dataset import Dataset
from labctl.data.schemas.fixtures import GUIDES, Fixture
from labctl.errors import InputError
from labctl.extraction.engine import Extraction
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import MODELS, Model
from labctl.extraction.observations import Observation, Observations, Surroundings
from labctl.extraction.result import Result
from labctl.extraction.selection.coarse_fit import CoarseFit
from labctl.extraction.selection.geometry import place
from labctl.extraction.selection.holder import HolderLength, holder_length
from labctl.extraction.selection.least_score import least_dielectric_level, least_score
from labctl.extraction.selection.position import likely_offsets
from labctl.extraction.thresholds import COMPLETE, DECISIVE, NEAR_VALUE, PRICE, RIPPLE
from labctl.loading.impedance import completed, line_impedance, renormalised
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, IS_CROSS_POLARIZED, IS_TRANSMISSION
from labctl.physics.stack import Junction

_POINTS = 32
_THIN = 1.0  # radians of free space, at the highest frequency
_SOLVER_OHMS = 50.0
_DIELECTRIC = MODELS["dielectric"]
_USUAL_PORTS = ["front TE", "front TM", "back TE", "back TM"]


@dataclass(frozen=True)
class _Change:
    """One key of the dataset with another value, and what the data would then have looked like."""

    looks_like: str
    key: str
    value: Any
    written: str
    price: float = 2 * PRICE
    is_plain: bool = False  # any sample fits after it, so only a dielectric is evidence for it


def better_description(
    dataset: Dataset, data: Observations, found: Extraction, load: Callable[[Dataset], Observations]
) -> str | HolderLength | None:
    """Return advice on a key that would explain the data better, or a holder's true length."""
    model = MODELS[found.result.model]
    suspicion = found.misfit + found.complexity
    jumps = [] if dataset.flipped else list(_jumps(data))
    misfits = bool({"misfit", "reflection_conflict"} & found.result.flags.keys())
    has_holder = _has_holder(dataset, data) and (misfits or model.is_magnetic)
    # A thin sample takes up most of a wrong fixture or plane in its ε, and misfits very little.
    may_hide = misfits and data.wave(data.observations[0]).k0[-1] * data.thicknesses[-1] < _THIN
    may_hide |= not found.result.valid.any()  # then there is nothing to lose
    if not jumps and (dataset.is_uncorrected or not (has_holder or may_hide or suspicion > PRICE)):
        return None
    models = [model] if model.is_sheet else list(dict.fromkeys([_DIELECTRIC, model]))
    models = [each for each in models if is_determined(each, poses_of(data))]
    axes = found.result.geometry.get("axes_degrees", (0.0,))[0]

    @cache
    def stated() -> float:
        forms = [] if jumps else _forms(dataset, data.turned(axes))
        return min((_best_score(each, models) for each in forms), default=np.inf)

    is_bare = not any(each.surroundings for each in data.observations)
    best: str | HolderLength | None = None
    least = np.inf
    if has_holder and not jumps and models[0] is _DIELECTRIC and (length := holder_length(data)):
        # A user who names a magnetic model has said that μ is not 1.
        score = length.fit.evidence.score + PRICE * (
            1 + (bool(dataset.model) and model.is_magnetic)
        )
        # A model that nobody named may have won by leaving only noise, and so may this.
        if score - COMPLETE * (length.fit.fits and not dataset.model) < stated():
            best, least = length, score
        elif length.fit.evidence.score < stated():
            best = replace(length, is_decided=False)
    for change in jumps or _changes(dataset, data, found, may_hide):
        other = dataset.model_copy(update={change.key: change.value})
        try:
            changed = load(other).turned(axes)
        except InputError:
            continue
        # Complexity alone speaks only for a description under which the sample is a dielectric.
        is_plain = change.is_plain or not (jumps or found.misfit > PRICE)
        judges = [MODELS[change.value]] if change.key == "model" else models[: 2 - is_plain]
        # Renormalising for no reason shrinks most errors, so then only the file's form counts.
        is_unfounded = change.key == "reference_impedance" and change.price > 0
        for form, each in product(_forms(other, changed)[is_unfounded:], judges):
            problem = _placed(form, each)
            # Advice is given only if following it fits.
            if not (jumps or _may_fit(problem, is_bare)):
                continue
            if change.price + 2 * PRICE * len(each.parameters) < min(least, stated()):
                fit = CoarseFit.of(problem, most=_POINTS)
                score = fit.evidence.score + change.price
                if (jumps or fit.evidence.is_near_the_data) and score < min(least, stated()):
                    best, least = _advice(change, fit), score
    return best


def _may_fit(problem: Problem, is_bare: bool) -> bool:
    """Return whether the model could come near the data, by tests far quicker than a fit."""
    if problem.model is not _DIELECTRIC:
        return least_score(problem).level < 2 * RIPPLE

    def from_both_sides(each: Observation) -> Observation:
        s, measured = completed(each.s, each.measured)
        return replace(each, s=s, measured=measured) if is_bare and each.surroundings else each

    # The closed forms take the steps of a file's impedance off only with both reflections.
    return least_dielectric_level(problem.data.changed(from_both_sides)) < 3 * RIPPLE


def _placed(data: Observations, model: Model) -> Problem:
    return Problem(model, place(data, model, (), False).data)


def _best_score(data: Observations, models: list[Model]) -> float:
    """Return the best score of those models, for the data as they are described."""
    least = np.inf
    for problem in (_placed(data, each) for each in reversed(models)):
        if least_score(problem).score < least:
            found = CoarseFit.of(problem, most=_POINTS).evidence
            least = min(least, found.score, found.as_stack.score + found.stack_price)
    return least


def _forms(dataset: Dataset, data: Observations) -> list[Observations]:
    """Return the data and, if they were renormalised, also as the file has them.

    Renormalising magnifies some errors of S and shrinks others, and they may have arisen on either
    side of it. In the file's form, the steps to its impedance stand around the sample.
    """
    if not (stated := dataset.reference_impedance):
        return [data]
    line = line_impedance(dataset.fixture, stated.line)
    ratio, ports = line / stated.file, np.full((len(data.frequency_hz), 4), stated.file)

    @cache
    def with_steps(own: Surroundings | None) -> Surroundings:
        around = own or Surroundings(lambda _: [], lambda _: [])
        return replace(
            around,
            front=lambda f: [Junction.step(ratio), *around.front(f)],
            back=lambda f: around.back(f) + [Junction.step(1 / ratio)] * (not around.on_metal),
        )

    def referred(each: Observation) -> Observation:
        s = renormalised(completed(each.s, each.measured)[0], line, ports)
        return replace(each, s=s, surroundings=with_steps(each.surroundings))

    return [data, data.changed(referred)]


def _advice(change: _Change, fit: CoarseFit) -> str:
    written = change.written
    if change.key == "offsets":
        shift = (fit.problem.data.observations[0].shift or (0.0,))[0]
        lengths = (round(x * 1e3, 3) + 0.0 for x in np.add(change.value, [shift, -shift]).tolist())
        written = "[{:g} mm, {:g} mm]".format(*lengths) + written
    return f"The data look as if {change.looks_like}. If so, state {change.key}: {written}"


def _has_holder(dataset: Dataset, data: Observations) -> bool:
    """Return whether a length between the planes is stated, and no empty holder has checked it."""
    holder = dataset.holder
    is_stated = dataset.offsets or (holder and holder.length)
    return bool(is_stated and not (holder and holder.empty) and len(data.thicknesses) == 1)


def require_usual_port_order(dataset: Dataset, data: Observations) -> None:
    """Refuse TE and TM as two two-ports side by side, for which no model can even be started."""
    for each in data.observations:
        size = np.median(abs(each.s[spread_over(len(each.s), 100)]), axis=0)
        is_whole = each.measured[:2, :2].all() and not each.surroundings
        if (
            is_whole
            and not dataset.ports
            and size[[1, 3], [0, 2]].min() > 10 * size[2:, :2].max() + 0.01
        ):
            raise InputError(
                "nothing passes from ports 1 and 2 to ports 3 and 4, so the ports seem to be in "
                "another order; if so, state ports: [front TE, back TE, front TM, back TM], and if "
                f"not, ports: [{', '.join(_USUAL_PORTS)}]"
            )


def _changes(
    dataset: Dataset, data: Observations, found: Extraction, may_hide: bool
) -> Iterator[_Change]:
    """Yield the changes that are worth their price. A key that the user has stated is believed."""
    suspicion = found.misfit + found.complexity
    for each in _conventions(dataset, data, found.result):
        is_worth = each.price < suspicion or (each.is_plain and may_hide)
        if is_worth and each.key not in dataset.model_fields_set:
            yield each
    is_plain = dataset.model == _DIELECTRIC.name and suspicion > 2 * PRICE
    if is_plain and is_determined(MODELS["isotropic"], poses_of(data)):
        yield _Change("the sample were magnetic", "model", "isotropic", "isotropic")


def _conventions(dataset: Dataset, data: Observations, result: Result) -> Iterator[_Change]:
    f, measured = data.frequency_hz, np.logical_or.reduce([x.measured for x in data.observations])
    has_t, has_r = np.any(measured & IS_TRANSMISSION), np.any(measured & ~IS_TRANSMISSION)
    if has_r and data.is_free_space:
        looks_like = "a solver had referred S to 50 Ω, and not to free space"
        value = ReferenceImpedance(file=_SOLVER_OHMS)
        # Hardly any material has μ = η0/50 Ω = 7.53, so for such a result a tie is enough.
        mu = float(np.median(result["mu"].real)) if "mu" in result.parameters else 1.0
        is_telling = abs(mu * _SOLVER_OHMS / FREE_SPACE_IMPEDANCE - 1) < NEAR_VALUE
        price = -DECISIVE if is_telling else PRICE
        yield _Change(looks_like, "reference_impedance", value, "50 ohm", price, True)
    if data.is_free_space and not any(each.theta for each in data.observations):
        for name, guide in _guides(f[0], f[-1]):
            yield _Change("the sample filled a waveguide", "fixture", guide, name, PRICE, True)
    if has_t and has_r and not dataset.holder and not any(x.offsets for x in dataset.measurements):
        looks_like = "the planes lay where the thru was, so that the sample replaces air"
        depth = data.thicknesses[0]
        for front in (0.0, -depth / 2)[: 2 - data.observations[0].has_both_reflections]:
            yield _Change(looks_like, "offsets", (front, -depth - front), "", is_plain=True)
        if (offsets := likely_offsets(data)) and min(offsets) > -depth:
            looks_like, more = "the planes lay off the sample's faces", ", or better as measured"
            yield _Change(looks_like, "offsets", offsets, more, 3 * PRICE)
    yield _Change("their time factor were exp(−iωt)", "time_convention", "exp(-iwt)", "exp(-iwt)")
    if has_t:
        looks_like = "transmission had been normalised to the empty path"
        yield _Change(looks_like, "normalised_to_empty", True, "true")
        for looks_like, ports in _other_ports(data):
            yield _Change(looks_like, "ports", tuple(ports), f"[{', '.join(ports)}]")
    if has_r:
        yield _flip("reflection were negated", "reflection", f[0] * 0.99, f[-1] * 1.01)


def _guides(low_hz: float, high_hz: float) -> list[tuple[str, Fixture]]:
    """Return the standard guides in which this band has a single mode."""
    guides = {f"WR-{x}": Fixture.model_validate({"waveguide": f"{GUIDES[x]} in"}) for x in GUIDES}
    suited = {
        x: name
        for name, x in guides.items()
        if 1.05 * x.cutoff_hz < low_hz <= high_hz < 2.05 * x.cutoff_hz
    }
    return [(name, guide) for guide, name in suited.items()]


def _other_ports(data: Observations) -> Iterator[tuple[str, list[str]]]:
    if not any(
        each.measured[::2, ::2].any() and each.measured[1::2, 1::2].any()
        for each in data.observations
    ):
        yield "S21 were negated, as by a port of the opposite polarity", ["front", "-back"]
        return
    for te, tm in (("-", "-"), ("-", ""), ("", "-")):
        ports = [*_USUAL_PORTS[:2], f"{te}back TE", f"{tm}back TM"]
        yield "transmission were negated, as by a mode of the opposite polarity", ports
    yield "the TM ports came first", ["front TM", "front TE", "back TM", "back TE"]


def _jumps(data: Observations) -> Iterator[_Change]:
    """Yield the mends for a trace that suddenly changes sign. Either side may be wrong."""
    f = data.frequency_hz
    for name, entries in (("reflection", ~IS_TRANSMISSION), ("transmission", IS_TRANSMISSION)):
        for each in data.observations:
            traces = each.s[:, each.measured & entries & ~IS_CROSS_POLARIZED]
            if len(steps := _sign_changes(traces)):
                edges = [0.99 * f[0], *(f[steps[:2]] + f[steps[:2] + 1]) / 2, 1.01 * f[-1]]
                looks_like = f"{name} flipped by 180° at {edges[1] / 1e9:.5g} GHz"
                yield _flip(looks_like, name, edges[1], edges[2])
                if len(steps) == 1:
                    yield _flip(looks_like, name, edges[0], edges[1])
                return


def _sign_changes(traces: Complex) -> np.ndarray:
    """Return where they all leap to their negatives, and do not pass through zero as at a null."""
    steps, sums = (np.linalg.norm(traces[1:] + sign * traces[:-1], axis=1) for sign in (-1, 1))
    around = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    usual = np.median(steps) if len(steps) > 4 else np.inf
    return np.flatnonzero((steps > 4 * np.maximum(sums, around)) & (steps > max(10 * usual, 0.02)))


def _flip(looks_like: str, name: str, low: float, high: float) -> _Change:
    band = [f"{each / 1e9:.8g} GHz" for each in (low, high)]
    return _Change(
        looks_like,
        "flipped",
        Flipped.model_validate({name: band}),
        f"{{{name}: [{', '.join(band)}]}}",
    )
