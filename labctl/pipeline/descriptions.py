"""Other descriptions of a measurement than the stated one, compared by the same score.

Each is tried as if the user had stated its keys, and pays a price for that. One that wins is named
and never applied unasked. The exceptions are small slips in the empty path's length and in a
guide's width, which are fitted like any other unknown of the bench.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, islice

import numpy as np

from labctl.arrays import spread_over
from labctl.data.schemas.dataset import Dataset
from labctl.errors import InputError
from labctl.extraction.engine import Extraction, extraction
from labctl.extraction.models import MODELS
from labctl.extraction.selection.descriptions import (
    DIELECTRIC,
    Description,
    Ranking,
    price_of_slips,
)
from labctl.extraction.selection.explanation import Explanation, price_of_lengths
from labctl.extraction.selection.findings import MEASURE_THE_HOLDER, holder_in_words
from labctl.extraction.selection.search import asked
from labctl.extraction.selection.thresholds import TYPICAL_HOLDER
from labctl.extraction.structures import NonlocalModel, SusceptibilityModel
from labctl.extraction.thresholds import GLITCH_SHARE, PRICE, RIPPLE, SIGNIFICANT
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import HOLDER, WIDTH, Kind
from labctl.pipeline.diffraction import with_lobes_discounted
from labctl.pipeline.key_changes import (
    USUAL_PORTS,
    Change,
    changed,
    conventions,
    empty_lengths,
    may_be_oblique,
    oblique,
    other_models,
    sign_jumps,
)

_THIN = 1.0  # radians of free space, at the highest frequency
_ELABORATE = 4 * PRICE  # the complexity of a μ with one pole, which two slips exceed
_MAX_FOLLOWED = 3  # descriptions, each of which takes a whole extraction

Changes = tuple[Change, ...]  # of several keys at once
Load = Callable[[Dataset], Observations]


def stated_bench(dataset: Dataset, data: Observations) -> Measurement:
    """Return the bench as the dataset describes it, with all that its key `fit` names unknown."""
    if "thickness" in dataset.fit and _has_holder(dataset, data):
        # A thin sample in a short holder looks just like a thinner one.
        data = replace(data, uncertainty=replace(data.uncertainty, holder=TYPICAL_HOLDER))
    return asked(with_lobes_discounted(data, dataset.sample), dataset.fit)


def best_described(
    dataset: Dataset, found: Extraction, load: Load
) -> tuple[Extraction, str | None]:
    """Return the extraction to give, and a note if the data contradict their description."""
    stated = _Stated(dataset, found, load)
    if dataset.is_uncorrected and not stated.jumps:
        return found, None
    if changes := _advisable(stated):
        return found, _advice(changes)
    if stated.jumps:
        return found, (
            f"The data look as if {stated.jumps[0].looks_like}. The key flipped undoes that, but "
            "the model does not explain the data with it either. Check the thickness, the planes "
            "and the model."
        )
    return found if stated.is_lattice else stated.corrected(), None


@dataclass(frozen=True)
class _Stated:
    """A dataset as the user described it, and what was extracted from it."""

    dataset: Dataset
    found: Extraction
    load: Load

    @property
    def _data(self) -> Observations:
        return self.found.measurement.data

    @cached_property
    def _ranking(self) -> Ranking:
        model = self.dataset.named_model or MODELS[self.found.result.model]
        return Ranking(self.found.measurement, model, not self._is_unnamed)

    @property
    def _misfits(self) -> bool:
        return bool({"misfit", "reflection_conflict"} & self.found.result.flags.keys())

    @property
    def is_lattice(self) -> bool:
        """Whether the sample's own structure explains a misfit, as a wrong key need not."""
        is_named = isinstance(self.dataset.named_model, SusceptibilityModel | NonlocalModel)
        return not self._has_gain and (self.found.has_wires or (is_named and not self._has_failed))

    @property
    def _has_gain(self) -> bool:
        return bool(np.mean(self.found.result.flags.get("gain", False)) > 0.5)

    @cached_property
    def jumps(self) -> list[Change]:
        return [] if self.dataset.flipped else list(sign_jumps(self._data))

    def rivals(self) -> Iterator[tuple[Changes, Explanation]]:
        """Yield the changes of one or two keys that explain the data better, the best first."""
        singles = self._worth_trying()
        if not (singles or self.jumps):
            return
        better = list(self._better((each,) for each in self.jumps or singles))
        better.sort(key=lambda each: each[0])
        is_doubted = better or self._has_gain or self._has_failed or self.found.misfit > PRICE
        is_doubted = is_doubted or (self._is_unnamed and self.found.complexity > _ELABORATE)
        if any(x.is_tested and x.fits and x.is_constant for _, _, x in better[:1]):
            yield better.pop(0)[1:]  # no pair can fit better, so they wait until this has failed
        if is_doubted and not self._slip:
            better += self._better(self._pairs(singles))
        yield from (each[1:] for each in sorted(better, key=lambda each: each[0]))

    @property
    def _has_failed(self) -> bool:
        """Whether there is nothing to lose by another description."""
        found = self.found
        return bool(
            found.refusal or self.jumps or not (found.is_possible and found.result.valid.any())
        )

    def _worth_trying(self) -> list[Change]:
        """Return the changes that could gain more than their price."""
        found, data, fits_thickness = self.found, self._data, "thickness" in self.dataset.fit
        # A thin sample takes up most of a wrong fixture or plane in its ε, and misfits very little.
        # So does any sample in a fitted thickness.
        is_thin = data.wave(data.observations[0]).k0[-1] * data.thicknesses[-1] < _THIN
        may_hide = self._misfits and (is_thin or fits_thickness)
        may_hide |= fits_thickness and price_of_lengths(found.measurement) > PRICE
        one_way = np.mean(found.result.flags.get("nonreciprocal", False))
        is_one_way = one_way > GLITCH_SHARE and self._is_unnamed
        excess = np.inf if self._has_failed or is_one_way else found.misfit + found.complexity
        if not (may_hide or excess > PRICE):
            return []
        parts = self.dataset, data, found.result
        every = [*conventions(*parts), *other_models(*parts)]
        if self._ranking.model is DIELECTRIC and may_be_oblique(self.dataset, data):
            every += oblique(self.dataset, data, self._ranking.apparent_mu())
        if self.is_lattice and not self.jumps:  # but no structure makes time run backward
            every = [x for x in every if x.key == "time_convention"]
        poses = {(abs(each.theta), each.surroundings) for each in data.observations}
        if self._ranking.model.is_sheet and [around for _, around in poses] == [None]:
            # Another impedance around a bare sheet only scales its values, and so cannot show.
            every = [x for x in every if x.key not in ("reference_impedance", "fixture")]
        return [x for x in every if x.price < excess or (may_hide and (x.is_plain or x.is_rough))]

    @property
    def _is_unnamed(self) -> bool:
        return self.dataset.model not in MODELS

    def _pairs(self, singles: list[Change]) -> Iterator[Changes]:
        # These lean on values that the other slip has spoilt.
        plain = [x for x in singles if x.key not in ("model", "theta") and not x.errors_came_first]
        # Where normalised_to_empty does as well as planes on the thru, it is the simpler to state.
        plain = [replace(x, price=x.price + (x.key == "offsets")) for x in plain]
        pairs = (
            [(jump, each) for jump in self.jumps for each in plain]
            if self.jumps
            else combinations([each for each in plain if not each.is_rough], 2)
        )
        # A normalised file's errors cannot be weighed at its own impedance, and would seem small.
        clash = {"reference_impedance", "normalised_to_empty"}
        yield from ((a, b) for a, b in pairs if a.key != b.key and {a.key, b.key} != clash)
        # Unknown offsets can be read from the phases only once those have their right meaning.
        if not self.jumps and any(each.key == "offsets" for each in singles):
            for each in (x for x in plain if x.key in ("fixture", "time_convention")):
                with suppress(InputError):
                    data = self.load(changed(self.dataset, [each]))
                    yield from ((each, offsets) for offsets in empty_lengths(data))

    def _better(self, every: Iterable[Changes]) -> Iterator[tuple[float, Changes, Explanation]]:
        to_beat = self._slip.score + self._price_of_slip if self._slip else np.inf
        for changes in every:
            description, is_needed = self._described(changes), bool(self.jumps)
            found = self._ranking.better(description, to_beat, is_needed)
            # Free lengths, or two keys, can trade a μ for a dispersion of ε.
            is_free = len(changes) > 1 or changes[0].is_rough
            if found and (found.is_constant or not is_free):
                # Of two rivals that are level, the one that leaves a dispersion has missed a slip.
                yield (
                    found.score + description.price + PRICE * (not found.is_constant),
                    changes,
                    found,
                )

    def _described(self, changes: Changes) -> Description:
        first, models = changes[0], self._ranking.models
        # Complexity alone speaks only for a description under which the sample is a dielectric.
        is_plain = len(changes) > 1 or first.is_plain or first.is_rough
        is_plain |= not (self.jumps or self.found.misfit > PRICE)
        judges = models[:1] if is_plain else models
        judges = (MODELS[first.value],) if first.key == "model" else judges
        # Among so many pairs, one may come near the data by chance.
        within = 1.5 * RIPPLE if len(changes) > 1 else np.inf if self.jumps else 2 * RIPPLE
        price = sum(each.price for each in changes)
        return Description(partial(self._bench, changes), price, judges, within)

    def _bench(self, changes: Changes) -> Measurement:
        other = changed(self.dataset, changes)
        data = self.load(other)
        if changes[0].errors_came_first:
            data = data.changed(lambda each: replace(each, mismatch=None))
        if any(each.is_rough for each in changes) and "thickness" not in other.fit:
            data = replace(data, uncertainty=replace(data.uncertainty, holder=np.inf))
        elif self.jumps and _has_holder(other, data):  # or a wrong length would pick the band
            data = replace(data, uncertainty=replace(data.uncertainty, holder=TYPICAL_HOLDER))
        return stated_bench(other, data)

    @cached_property
    def _slip(self) -> Explanation | None:
        """A dielectric in a path of another length or a guide of another width, if it wins."""
        dataset, data = self.dataset, self._data
        is_doubted = self._misfits or self._ranking.model.is_magnetic
        if self.jumps or "thickness" in dataset.fit or not is_doubted:
            return None
        is_over_empty = dataset.normalised_to_empty or any(x.empty for x in dataset.measurements)
        kinds: list[Kind] = []
        if _has_holder(dataset, data) or (is_over_empty and len(data.observations) == 1):
            kinds.append(HOLDER)
        if data.cutoff_hz and _has_holder(dataset, data) and not is_over_empty:
            kinds.append(WIDTH)
        found = self._ranking.slipped(kinds) if kinds else None
        return found if found and found.score < self._ranking.score else None

    @property
    def _price_of_slip(self) -> float:
        assert self._slip is not None
        # A user who names a magnetic model has said that μ is not 1.
        is_denied = not self._is_unnamed and self._ranking.model.is_magnetic
        return price_of_slips(self._slip) + PRICE * is_denied

    def corrected(self) -> Extraction:
        """Extract again with any slip that a dielectric shows, or with that much doubt."""
        if not (slip := self._slip):
            return self.found
        named, fits_laws = self.dataset.named_model, "law" in self.dataset.fit
        kinds = [kind for kind in (HOLDER, WIDTH) if slip.measurement.seeks(kind)]
        names = " and ".join(kind.name for kind in kinds)
        if slip.score + self._price_of_slip < self._ranking.score:
            model = named or DIELECTRIC
            bench = slip.measurement if model is DIELECTRIC else slip.as_known()
            found = extraction(bench, model, fits_laws)
            assumed = (f"μ = 1 was assumed to find {names}.", *found.result.assumptions)
            return replace(found, result=replace(found.result, assumptions=assumed))
        (longer, length_sd), (wider, width_sd) = map(slip.estimate.of_kind, (HOLDER, WIDTH))
        doubt = replace(
            self._data.uncertainty,
            holder=max(length_sd, abs(longer) / 2),
            width=max(width_sd, abs(wider) / 2),
        )
        found = extraction(Measurement.of(replace(self._data, uncertainty=doubt)), named, fits_laws)
        fixture = {
            HOLDER: f"a holder that is {holder_in_words(longer, length_sd)}",
            WIDTH: f"a guide that is {abs(wider):.2%} {'wider' if wider > 0 else 'narrower'}",
        }
        note = (
            f"A sample with μ = 1 in {', and in '.join(fixture[x] for x in kinds)} explains the "
            f"data as well. The standard deviations include that. {MEASURE_THE_HOLDER}"
        )
        return replace(found, result=replace(found.result, notes=(note, *found.result.notes)))


def _advisable(stated: _Stated) -> Changes | None:
    """Return the best rival that, once stated, ends at a possible material."""
    dataset, odd = stated.dataset, None
    for changes, explanation in islice(stated.rivals(), _MAX_FOLLOWED):
        changes = tuple(_as_fitted(each, explanation) for each in changes)
        if not (followed := _explained(changed(dataset, changes), stated.load)):
            continue
        if followed.is_possible:
            return changes
        # A solver's constant medium may be odd, and so may one whose model the user has named.
        is_vouched = dataset.named_model not in (None, DIELECTRIC) or explanation.is_constant
        if is_vouched and changes[0].value != "isotropic":  # which fits anything
            odd = odd or changes
    return odd


def _explained(dataset: Dataset, load: Load) -> Extraction | None:
    """Return what a user who states these keys gets, if that fit explains the data."""
    try:
        bench = stated_bench(dataset, load(dataset))
        found = extraction(bench, dataset.named_model, fits_laws=False)
        found = _Stated(dataset, found, load).corrected()
    except InputError:
        return None
    is_explained = np.mean(found.result.flags.get("no_fit", False)) < 0.5
    return found if is_explained and not found.refusal else None


def _as_fitted(change: Change, found: Explanation) -> Change:
    """Return a change of the offsets with the lengths that the fit found."""
    if change.key != "offsets":
        return change
    placement, (longer, sd) = found.measurement.placements[0], found.estimate.of_kind(HOLDER)
    offsets = np.add(change.value, [placement.front, placement.back])
    # The distance between the planes keeps its round value, unless the data refute that.
    excess = offsets.sum() if change.is_rough else longer
    offsets = (offsets - excess / 2 * (abs(excess) < SIGNIFICANT * sd)).round(6) + 0.0
    written = "[{:g} mm, {:g} mm]".format(*offsets * 1e3)
    return replace(change, value=tuple(offsets.tolist()), written=written)


def _advice(changes: Changes) -> str:
    looks_like = ", and as if ".join(each.looks_like for each in changes)
    keys = ", ".join(f"{each.key}: {each.written}" for each in changes)
    keys = f"{{{keys}}}" if len(changes) > 1 else keys
    if any(each.is_rough for each in changes):
        keys += ", or better as measured"
    return f"The data look as if {looks_like}. If so, state {keys}"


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
                f"not, ports: [{', '.join(USUAL_PORTS)}]"
            )
