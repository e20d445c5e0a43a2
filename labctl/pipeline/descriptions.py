"""Other descriptions of a measurement than the stated one, compared by the same score.

Each is tried as if the user had stated its key, and pays a price for that. One that wins is named
and never applied unasked. The exception is a small change of a holder's stated length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from labctl.arrays import Complex, spread_over
from labctl.data.schemas.conventions import Flipped, ReferenceImpedance
from labctl.data.schemas.dataset import Dataset
from labctl.data.schemas.fixtures import GUIDES, Fixture
from labctl.errors import InputError
from labctl.extraction.engine import Extraction, extraction
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.models import MODELS
from labctl.extraction.result import Result
from labctl.extraction.selection.descriptions import DIELECTRIC, Description, Ranking
from labctl.extraction.selection.explanation import Explanation, price_of_lengths
from labctl.extraction.selection.findings import MEASURE_THE_HOLDER, holder_in_words
from labctl.extraction.selection.position import likely_offsets
from labctl.extraction.selection.search import asked
from labctl.extraction.selection.thresholds import TYPICAL_HOLDER
from labctl.extraction.thresholds import DECISIVE, NEAR_VALUE, PRICE, SIGNIFICANT
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import HOLDER
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, IS_CROSS_POLARIZED, IS_TRANSMISSION

_THIN = 1.0  # radians of free space, at the highest frequency
_SOLVER_OHMS = 50.0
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
    errors_came_first: bool = False  # before the file was referred to another impedance


def stated_bench(dataset: Dataset, data: Observations) -> Measurement:
    """Return the bench as the dataset describes it, with all that its key `fit` names unknown."""
    if "thickness" in dataset.fit and _has_holder(dataset, data):
        # A thin sample in a short holder looks just like a thinner one.
        data = replace(data, uncertainty=replace(data.uncertainty, holder=TYPICAL_HOLDER))
    return asked(data, dataset.fit)


def best_described(
    dataset: Dataset, found: Extraction, load: Callable[[Dataset], Observations]
) -> tuple[Extraction, str | None]:
    """Return the extraction to give, and advice on any key that would explain the data better."""
    model, data = MODELS[found.result.model], found.measurement.data
    ranking, fits_thickness = Ranking(found.measurement, model), "thickness" in dataset.fit
    misfits = bool({"misfit", "reflection_conflict"} & found.result.flags.keys())
    # A thin sample takes up most of a wrong fixture or plane in its ε, and misfits very little. So
    # does any sample in a fitted thickness.
    is_thin = data.wave(data.observations[0]).k0[-1] * data.thicknesses[-1] < _THIN
    may_hide = misfits and (is_thin or fits_thickness)
    may_hide |= fits_thickness and price_of_lengths(found.measurement) > PRICE
    may_hide |= bool(found.refusal) or not found.result.valid.any()  # there is nothing to lose
    has_holder = _has_holder(dataset, data) and (misfits or model.is_magnetic)
    jumps = [] if dataset.flipped else list(_jumps(data))
    is_suspect = has_holder or may_hide or found.misfit + found.complexity > PRICE
    if not jumps and (dataset.is_uncorrected or not is_suspect):
        return found, None

    def changed(change: _Change) -> Measurement:
        other = dataset.model_copy(update={change.key: change.value})
        loaded = load(other)
        if change.errors_came_first:
            loaded = loaded.changed(lambda each: replace(each, mismatch=None))
        return stated_bench(other, loaded)

    def described(change: _Change) -> Description:
        # Complexity alone speaks only for a description under which the sample is a dielectric.
        is_plain = change.is_plain or not (jumps or found.misfit > PRICE)
        judges = ranking.models[:1] if is_plain else ranking.models
        judges = (MODELS[change.value],) if change.key == "model" else judges
        return Description(partial(changed, change), change.price, judges)

    holder = ranking.other_holder() if has_holder and not (jumps or fits_thickness) else None
    # A user who names a magnetic model has said that μ is not 1.
    price = 2 * PRICE if dataset.model and model.is_magnetic else PRICE
    changes = {described(x): x for x in jumps or _changes(dataset, data, found, may_hide)}
    to_beat = holder.score + price if holder else np.inf
    if best := ranking.best(changes, to_beat, is_needed=bool(jumps)):
        return found, _advice(changes[best[0]], best[1])
    if holder and holder.score < ranking.score:
        return _in_holder(dataset, found, holder, is_decided=to_beat < ranking.score), None
    return found, None


def _in_holder(
    dataset: Dataset, found: Extraction, holder: Explanation, is_decided: bool
) -> Extraction:
    """Extract again with the holder's length that a dielectric shows, or with that much doubt."""
    named, fits_laws = MODELS.get(dataset.model or ""), "law" in dataset.fit
    change, sd = holder.estimate.of_kind(HOLDER)
    if is_decided:
        model = named or DIELECTRIC
        bench = holder.measurement if model is DIELECTRIC else holder.as_known()
        found = extraction(bench, model, fits_laws)
        assumed = ("μ = 1 was assumed to find the holder's length.", *found.result.assumptions)
        return replace(found, result=replace(found.result, assumptions=assumed))
    data = found.measurement.data
    data = replace(data, uncertainty=replace(data.uncertainty, holder=max(sd, abs(change) / 2)))
    found = extraction(Measurement.of(data), named, fits_laws)
    note = (
        f"A sample with μ = 1 in a holder that is {holder_in_words(change, sd)} explains the data "
        f"as well. The standard deviations include that length. {MEASURE_THE_HOLDER}"
    )
    return replace(found, result=replace(found.result, notes=(note, *found.result.notes)))


def _advice(change: _Change, found: Explanation) -> str:
    written = change.written
    if change.key == "offsets":
        bench, (longer, sd) = found.measurement, found.estimate.of_kind(HOLDER)
        bench = bench if abs(longer) > SIGNIFICANT * sd else bench.with_kind(HOLDER, value=0.0)
        placement = bench.placements[0]
        offsets = np.add(change.value, [placement.front, placement.back]).tolist()
        written = "[{:g} mm, {:g} mm]".format(*(round(x * 1e3, 3) + 0.0 for x in offsets)) + written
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
    excess = found.misfit + found.complexity
    for each in _conventions(dataset, data, found.result):
        is_worth = each.price < excess or (each.is_plain and may_hide)
        if is_worth and each.key not in dataset.model_fields_set:
            yield each
    is_plain = dataset.model == DIELECTRIC.name and excess > 2 * PRICE
    if is_plain and is_determined(MODELS["isotropic"], poses_of(data)):
        yield _Change("the sample were magnetic", "model", "isotropic", "isotropic")


def _conventions(dataset: Dataset, data: Observations, result: Result) -> Iterator[_Change]:
    f, measured = data.frequency_hz, np.logical_or.reduce([x.measured for x in data.observations])
    has_t, has_r = np.any(measured & IS_TRANSMISSION), np.any(measured & ~IS_TRANSMISSION)
    if has_r and data.is_free_space:
        looks_like = "a solver had referred S to 50 Ω, and not to free space"
        value = ReferenceImpedance(file=_SOLVER_OHMS)
        yield (change := _Change(looks_like, "reference_impedance", value, "50 ohm", PRICE, True))
        # Renormalising for no reason shrinks most errors. But hardly any material has μ = η0/50 Ω.
        mu = float(np.median(result["mu"].real)) if "mu" in result.parameters else 1.0
        if abs(mu * _SOLVER_OHMS / FREE_SPACE_IMPEDANCE - 1) < NEAR_VALUE:
            yield replace(change, price=-DECISIVE, errors_came_first=True)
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


@lru_cache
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
