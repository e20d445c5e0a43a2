"""The keys that a user may have left out, each with what the data would then look like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from labctl.arrays import Complex
from labctl.data.schemas.conventions import Flipped, ReferenceImpedance
from labctl.data.schemas.dataset import Dataset
from labctl.data.schemas.fixtures import GUIDES, Fixture
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.models import AUTO, MODELS
from labctl.extraction.result import Result
from labctl.extraction.selection.position import likely_offsets
from labctl.extraction.thresholds import DECISIVE, NEAR_VALUE, PRICE
from labctl.measurement.observations import Observations
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, IS_CROSS_POLARIZED, IS_TRANSMISSION

_SOLVER_OHMS = 50.0
_STEEPEST = 75.0  # degrees of incidence
_OFF_THE_FACES = "the planes lay off the sample's faces, as when its position or tilt is off"
USUAL_PORTS = ["front TE", "front TM", "back TE", "back TM"]


@dataclass(frozen=True)
class Change:
    """One key of the dataset with another value, and what the data would then have looked like."""

    looks_like: str
    key: str
    value: Any
    written: str
    price: float = 2 * PRICE
    is_plain: bool = False  # any sample fits after it, so only a dielectric is evidence for it
    errors_came_first: bool = False  # before the file was referred to another impedance
    is_rough: bool = False  # its offsets are only a start, from which they are fitted


def changed(dataset: Dataset, changes: Sequence[Change]) -> Dataset:
    """Return the dataset with those keys stated."""
    keys = {each.key: each.value for each in changes}
    if theta := keys.pop("theta", None):
        keys["measurements"] = (dataset.measurements[0].model_copy(update={"theta": theta}),)
    return dataset.model_copy(update=keys)


def other_models(dataset: Dataset, data: Observations, result: Result) -> Iterator[Change]:
    """Yield the models that the user could name, and that the choice of model has not tried."""
    others = {}
    if dataset.model == "dielectric":
        others = {"isotropic": "the sample were magnetic"}
    elif dataset.model in (None, AUTO) and "nonreciprocal" in result.flags:
        others = {"gyrotropic": "the sample were a magnetized ferrite"}
    for name, looks_like in others.items():
        if is_determined(MODELS[name], poses_of(data)):
            yield Change(looks_like, "model", name, name)


def conventions(dataset: Dataset, data: Observations, result: Result) -> list[Change]:
    """Return the changes that these data allow. A key that the user has stated is believed."""
    stated = dataset.model_fields_set.union(*(x.model_fields_set for x in dataset.measurements))
    every = *_of_the_bench(dataset, data, result), *_of_the_file(data)
    return [each for each in every if each.key not in stated]


def may_be_oblique(dataset: Dataset, data: Observations) -> bool:
    """Return whether the data are one wave in free space, at an angle that nobody has stated."""
    first, *others = dataset.measurements
    is_open = data.is_free_space and not (others or "theta" in first.model_fields_set)
    return is_open and not any(x.theta or x.measured[1::2].any() for x in data.observations)


def oblique(dataset: Dataset, data: Observations, mu: float) -> Iterator[Change]:
    """Yield the angle at which a TE wave makes a dielectric look like a slab with that μ."""
    if may_be_oblique(dataset, data) and np.cos(np.radians(_STEEPEST)) < mu < 1 - NEAR_VALUE:
        theta = float(np.degrees(np.arccos(mu)).round())
        looks_like = (
            f"a TE wave had met the sample at {theta:g}° (a sample that is only "
            f"{mu * data.thicknesses[0] * 1e3:.3g} mm thick would look the same)"
        )
        yield Change(looks_like, "theta", theta, f"{theta:g}", PRICE, True)


def empty_lengths(data: Observations) -> Iterator[Change]:
    """Yield the offsets that a plain dielectric would have in these data."""
    if (offsets := likely_offsets(data)) and min(offsets) > -data.thicknesses[0]:
        yield Change(_OFF_THE_FACES, "offsets", offsets, "", 3 * PRICE, is_rough=True)


def _usual(values: Complex) -> complex:
    return complex(np.median(values.real), np.median(values.imag))


def _has(data: Observations, entries: np.ndarray) -> bool:
    return any(np.any(each.measured & entries) for each in data.observations)


def _of_the_bench(dataset: Dataset, data: Observations, result: Result) -> Iterator[Change]:
    f, has_t, has_r = data.frequency_hz, _has(data, IS_TRANSMISSION), _has(data, ~IS_TRANSMISSION)
    mu = _usual(result["mu"]) if "mu" in result.parameters else 1 + 0j
    if has_r and data.is_free_space:
        looks_like = "a solver had referred S to 50 Ω, and not to free space"
        value = ReferenceImpedance(file=_SOLVER_OHMS)
        yield (change := Change(looks_like, "reference_impedance", value, "50 ohm", PRICE, True))
        # Renormalising for no reason shrinks most errors. But hardly any material has μ = η0/50 Ω.
        if abs(mu.real * _SOLVER_OHMS / FREE_SPACE_IMPEDANCE - 1) < NEAR_VALUE:
            yield replace(change, price=-DECISIVE, errors_came_first=True)
    if data.is_free_space and not any(each.theta for each in data.observations):
        for name, guide in _guides(f[0], f[-1]):
            yield Change("the sample filled a waveguide", "fixture", guide, name, PRICE, True)
    yield from oblique(dataset, data, mu.real)
    if has_t and has_r and not dataset.holder:
        looks_like = "the planes lay where the thru was, so that the sample replaces air"
        depth = data.thicknesses[0]
        # With both reflections, the fit itself finds where the sample lies between the planes.
        for front in [0.0] if data.observations[0].has_both_reflections else [0.0, -depth / 2]:
            yield Change(looks_like, "offsets", (front, -depth - front), "", is_plain=True)
        # A model that nobody named must beat a dielectric in a slightly different path, which
        # gives a μ with no loss. To a dielectric it gives a reflection that conflicts.
        has_odd_mu = dataset.model not in MODELS and abs(mu.imag) < abs(mu - 1) / 2
        if has_odd_mu or "reflection_conflict" in result.flags:
            yield Change(_OFF_THE_FACES, "offsets", (0.0, 0.0), "", PRICE, is_rough=True)
        yield from empty_lengths(data)
    is_bare = not any(each.surroundings for each in data.observations)
    if has_t and is_bare and not MODELS.get(dataset.model or "", MODELS["isotropic"]).needs_echoes:
        looks_like = "a time gate had removed the echoes inside the sample"
        yield Change(looks_like, "single_pass", True, "true", is_plain=True)


def _of_the_file(data: Observations) -> Iterator[Change]:
    f = data.frequency_hz
    yield Change("their time factor were exp(−iωt)", "time_convention", "exp(-iwt)", "exp(-iwt)")
    if _has(data, IS_TRANSMISSION):
        looks_like = "transmission had been normalised to the empty path"
        yield Change(looks_like, "normalised_to_empty", True, "true")
        for looks_like, ports in _other_ports(data):
            yield Change(looks_like, "ports", tuple(ports), f"[{', '.join(ports)}]")
    if _has(data, ~IS_TRANSMISSION):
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
        ports = [*USUAL_PORTS[:2], f"{te}back TE", f"{tm}back TM"]
        yield "transmission were negated, as by a mode of the opposite polarity", ports
    yield "the TM ports came first", ["front TM", "front TE", "back TM", "back TE"]


def sign_jumps(data: Observations) -> Iterator[Change]:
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
    """Return the steps across which the traces go on smoothly only if one side is negated."""
    if len(traces) < 6:
        return np.zeros(0, int)
    before, after = traces[1:-2], traces[2:-1]
    ahead, behind = 2 * before - traces[:-3], 2 * after - traces[3:]  # on straight lines
    kept, negated = (
        np.linalg.norm(np.hstack([after - sign * ahead, before - sign * behind]), axis=1)
        for sign in (1, -1)
    )
    return 1 + np.flatnonzero((kept > 4 * negated) & (kept > max(6 * np.median(kept), 0.03)))


def _flip(looks_like: str, name: str, low: float, high: float) -> Change:
    band = [f"{each / 1e9:.8g} GHz" for each in (low, high)]
    return Change(
        looks_like,
        "flipped",
        Flipped.model_validate({name: band}),
        f"{{{name}: [{', '.join(band)}]}}",
    )
