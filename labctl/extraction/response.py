"""A pose's calibrated R and T, and the figures that follow from them with no material model.

The figures and their deviations are described in docs/response.md. Nothing is computed until it is
asked for, so a result that is never written pays nothing for its response.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.arrays import Complex, Mask, Real
from labctl.extraction import polarization as figures
from labctl.extraction.correlation import AVERAGING, Spans, time_spans
from labctl.extraction.noise import (
    ASSUMED_NOISE,
    MIN_POINTS,
    RAYLEIGH_MEDIAN,
    local_scatter,
    scatter,
)
from labctl.extraction.polarization import ABOVE_FLOOR, BOUND_MARGIN, DB_PER_NEPER, FORWARD, power
from labctl.physics.network import swap_sides

_ROUNDING = 1e-12  # in S, of a file with twelve digits
_LEAST_SHOWN = 1e-6
_FAR_MORE_POWER = 0.1  # of the incident; a poor calibration or a beam's focusing gives a few 0.01
_NORMAL_MEDIAN = 0.6745  # of a real error's size, in its deviations
_RAYLEIGH_SD = np.sqrt(2 - np.pi / 2)  # of the size of pure noise, in deviations of its parts


@dataclass(frozen=True)
class Kind:
    """A kind of figure, such as the shielding, with its unit and the end of its column's name."""

    label: str
    unit: str
    ending: str
    period: float = 0.0  # of an angle
    is_polarized: bool = True  # it is given for TE and for TM

    @property
    def title(self) -> str:
        return self.label[0].upper() + self.label[1:]


SIDES = ("front", "back")  # from which a wave arrives
POLARIZATIONS = ("TE", "TM")

KINDS = {
    "shielding": Kind("shielding", "dB", "_db"),
    "reflection_loss": Kind("reflection loss", "dB", "_db"),
    "absorption": Kind("absorption", "", ""),
    "insertion_phase": Kind("insertion phase", "°", "_deg", period=360),
    "axial_ratio": Kind("axial ratio", "dB", "_db"),
    "rotation": Kind("rotation", "°", "_deg", period=180),
    "conversion_t": Kind("conversion of T", "", ""),
    "conversion_r": Kind("conversion of R", "", ""),
    "circular_dichroism": Kind("circular dichroism", "", "", is_polarized=False),
    "asymmetric_transmission": Kind("asymmetric transmission", "", "", is_polarized=False),
}
# These are zero for a sample that keeps TE and TM apart, and are shown only where they are not.
OF_CROSS_POLARIZATION = tuple(KINDS)[5:]


def is_notable(kind: str, value: ArrayLike, sd: ArrayLike) -> Mask:
    """Return where a figure is worth showing. One of cross-polarization must be clear of zero."""
    is_clear = np.abs(value) > ABOVE_FLOOR * np.asarray(sd) + _LEAST_SHOWN
    return np.asarray(is_clear | (kind not in OF_CROSS_POLARIZATION))


def column_name(kind: str, polarization: str, side: str) -> str:
    """Return a figure's column, such as shielding_te_db or back_reflection_loss_te_db."""
    parts = ("back" if side == "back" else "", kind, polarization.lower())
    return "_".join(filter(None, parts)) + KINDS[kind].ending


def seen_from(side: str, matrices: NDArray[Any]) -> NDArray[Any]:
    """Return matrices [..., 4, 4] with the ports of that side first."""
    return matrices if side == "front" else swap_sides(matrices)


def kinds_given(measured: Mask, column: int, on_metal: bool, side: str = "front") -> set[str]:
    """Return the kinds of figure that a 4×4 mask of entries gives for TE (0) or TM (1)."""
    if on_metal and side == "back":
        return set()
    measured = seen_from(side, measured)
    rows = measured[:, column]
    gives = {
        "shielding": rows[2:].any(),
        "reflection_loss": rows[:2].any(),
        "absorption": rows[column] and (on_metal or rows[column + 2]),
        "insertion_phase": rows[column + 2],
        "axial_ratio": rows[2:].all(),
        "rotation": rows[2:].all(),
        "conversion_t": rows[2:].all(),
        "conversion_r": rows[:2].all(),
        "circular_dichroism": measured[2:, :2].all(),
        "asymmetric_transmission": measured[3, 0] and measured[2, 1],
    }
    return {kind for kind in KINDS if gives[kind]}


@dataclass(frozen=True)
class Curve:
    """One figure for one incident polarization. Every array is [frequency].

    Attributes:
        kind: The figure, such as "shielding".
        polarization: "TE" or "TM". It is empty for a figure of both.
        value: The figure's values, in its `unit`. Its `label` names it in words.
        sd: Their standard deviations.
        is_bound: Where the signal is in the floor, so that the true value is at least `value`.
        side: "front" or "back", from which the wave arrives.
    """

    kind: str
    polarization: str
    value: Real
    sd: Real
    is_bound: Mask
    side: str = "front"

    @property
    def name(self) -> str:
        """Its column in response.csv."""
        return column_name(self.kind, self.polarization, self.side)

    @property
    def wave(self) -> str:
        """The wave that arrives, such as "TE" or "TM from the back"."""
        name = self.polarization or "TE and TM"
        return name if self.side == "front" else f"{name} from the back"

    @property
    def label(self) -> str:
        """Its name for a reader, such as "shielding, TE"."""
        return f"{KINDS[self.kind].label}, {self.wave}"

    @property
    def unit(self) -> str:
        return KINDS[self.kind].unit


@dataclass(frozen=True, repr=False)
class Take:
    """One sweep of a pose. Its deviations broadcast against `s`, which is [frequency, 4, 4]."""

    s: Complex
    measured: Mask  # 4×4
    noise: Real | None  # None: to be read from the scatter along frequency
    errors: tuple[Real, ...]
    phase_sd: float = 0.0  # radians, of all entries together; it changes no magnitude
    sources: tuple[str, ...] = ()  # of the `errors`
    gate_s: tuple[float, float] | None = None  # when its time gate was open

    def only(self, source: str) -> "Take":
        """Return the same sweep with no error but that of one source."""
        errors = tuple(
            x for x, name in zip(self.errors, self.sources, strict=False) if name == source
        )
        noise = self.noise if source == "noise" else np.zeros(())
        return Take(self.s, self.measured, noise, errors)


@dataclass(frozen=True)
class Response:
    """The response of the sample in one pose. Ports are front TE, front TM, back TE, back TM.

    `response["shielding_te_db"]` gives a column of response.csv, as [frequency].

    Attributes:
        theta: The angle of incidence, in degrees.
        phi: The angle of the plane of incidence from the sample's x axis, in degrees.
        label: The pose's name.
        frequency_hz: The frequencies, as [frequency].
        takes: The sweeps that are averaged into `s`.
        on_metal: Whether the sample has a metal backing.
        empty_path: The phase of the empty path through the sample's place, and its standard
            deviation, in radians.
        flags: A mask [frequency] for each flag that concerns S itself.
        has_phase: False if `s` holds magnitudes alone.
    """

    theta: float
    phi: float
    label: str
    frequency_hz: Real = field(repr=False)
    takes: tuple[Take, ...] = field(repr=False)
    on_metal: bool = False
    empty_path: tuple[Real, Real] | None = field(default=None, repr=False)
    flags: Mapping[str, Mask] = field(default_factory=dict, repr=False)
    has_phase: bool = True

    def __getitem__(self, name: str) -> Real:
        return (self.back_curves if name.startswith("back_") else self.curves)[name].value

    @cached_property
    def s(self) -> Complex:
        """The calibrated S, [frequency, 4, 4], with NaN for entries that were not measured."""
        return np.asarray(sum(np.where(x.measured, x.s, 0) for x in self.takes) * self._share)

    @property
    def sd(self) -> Real:
        """The standard deviation of each real and each imaginary part of `s`."""
        return np.asarray(np.hypot(self._deviations[0], self._phase_sd * abs(self.s)))

    @property
    def circular(self) -> Complex:
        """`s` between circular waves: front right-handed, front left-handed, and so the back.

        Each wave's hand is the IEEE's, about its own direction of travel. A 2×2 block is NaN
        unless all of its entries were measured, with their phases.
        """
        blocks = np.where(self.has_phase, self.s, np.nan).reshape(-1, 2, 2, 2, 2)
        arriving = np.array([FORWARD, FORWARD.conj()])  # by side; what leaves is its conjugate
        turned = np.einsum("aik,faibj,bjl->fakbl", arriving, blocks, arriving, optimize=True)
        return np.asarray(turned.reshape(-1, 4, 4))

    @property
    def circular_sd(self) -> Real:
        """The standard deviation of each part of `circular`."""
        blocks = np.mean(self.sd.reshape(-1, 2, 2, 2, 2) ** 2, axis=(2, 4))
        return np.asarray(np.sqrt(blocks).repeat(2, axis=1).repeat(2, axis=2))

    @property
    def is_noise_guessed(self) -> bool:
        return len(self.frequency_hz) < MIN_POINTS and any(x.noise is None for x in self.takes)

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """Every figure that the measured entries give from the front, by its column's name."""
        return self._curves("front")

    @cached_property
    def back_curves(self) -> dict[str, Curve]:
        """The same for waves that arrive from the back."""
        return self._curves("back")

    def curves_from(self, side: str) -> dict[str, Curve]:
        return self.curves if side == "front" else self.back_curves

    @property
    def time_spans(self) -> dict[str, Spans]:
        return time_spans(self.frequency_hz, (each.gate_s for each in self.takes))

    def part_of(self, curve: Curve, source: str) -> Real:
        """Return the part of a curve's deviation that comes from a source that averages."""
        alone = self._by_source.get(source)
        return alone.curves_from(curve.side)[curve.name].sd if alone else np.zeros(len(curve.sd))

    @cached_property
    def _by_source(self) -> dict[str, "Response"]:
        present = {"noise", *(source for each in self.takes for source in each.sources)}
        path = self.empty_path and (self.empty_path[0], 0 * self.frequency_hz)
        return {
            source: replace(self, takes=tuple(x.only(source) for x in self.takes), empty_path=path)
            for source in present.intersection(AVERAGING)
        }

    @property
    def has_excess_power(self) -> Mask:
        """The mask [frequency] where far more power leaves than arrives from the front."""
        size = np.nan_to_num(abs(self.s[:, :, :2]))
        excess = np.sum(size**2, axis=1) - 1 - _FAR_MORE_POWER
        if excess.max() > 0:  # only then is the noise worth estimating
            excess -= ABOVE_FLOOR * power(size, np.nan_to_num(self.sd[:, :, :2]))[1]
        return np.asarray(excess.max(axis=1) > 0)

    @property
    def _share(self) -> Real:
        """The weight of one sweep in each entry's mean, which is NaN where there is none."""
        count = np.sum([take.measured for take in self.takes], axis=0)
        return np.where(count, 1 / count.clip(min=1), np.nan)

    @property
    def _phase_sd(self) -> Real:
        return np.asarray(sum(x.phase_sd * x.measured for x in self.takes) * self._share)

    @cached_property
    def _deviations(self) -> tuple[Real, Real]:
        """The deviation of the sweeps' mean, and the floor in which a signal is lost.

        Noise averages out between sweeps, and the other errors do not.
        """
        noise, certain, errors = np.zeros((3, len(self.frequency_hz), 4, 4))
        for take in self.takes:
            own, lowest = _noise_of(take, self.frequency_hz, self.has_phase)
            noise += np.where(take.measured, own**2, 0)
            certain += np.where(take.measured, lowest**2, 0)
            errors += np.where(take.measured, sum(each**2 for each in take.errors), 0)
        share = self._share
        sd, floor = (np.sqrt(each * share**2 + errors * share) for each in (noise, certain))
        return sd, np.maximum(floor, _ROUNDING)

    def _curves(self, side: str) -> dict[str, Curve]:
        with np.errstate(all="ignore"):
            found = [
                Curve(kind, polarization, *parts, side)
                for column, polarization in enumerate(POLARIZATIONS)
                for kind, parts in self._figures(column, side)
            ]
            nowhere = np.zeros(len(self.frequency_hz), bool)
            found += [Curve(kind, "", *parts, nowhere, side) for kind, parts in self._of_both(side)]
        return {each.name: each for kind in KINDS for each in found if each.kind == kind}

    def _given(self, column: int, side: str) -> set[str]:
        return kinds_given(np.asarray(np.isfinite(self.s).any(axis=0)), column, self.on_metal, side)

    def _of_both(self, side: str) -> Iterator[tuple[str, tuple[Real, Real]]]:
        """Yield the value and deviation of each kind that compares TE with TM."""
        given = self._given(0, side)
        if "asymmetric_transmission" in given:
            t, sd = (seen_from(side, each)[:, 2:, :2] for each in (self.s, self._deviations[0]))
            yield "asymmetric_transmission", figures.asymmetric_transmission(abs(t), sd)
            if "circular_dichroism" in given and self.has_phase:
                value, spread = figures.circular_dichroism(t, seen_from(side, self.sd)[:, 2:, :2])
                # A wave's hand is counted about its own direction of travel.
                yield "circular_dichroism", (value if side == "front" else -value, spread)

    def _figures(self, column: int, side: str) -> Iterator[tuple[str, tuple[Real, Real, Mask]]]:
        """Yield each kind's value, deviation and bounds for the wave that arrives at a port."""
        s, sd, floor, whole_sd = (
            seen_from(side, each)[:, :, column] for each in (self.s, *self._deviations, self.sd)
        )
        rows = np.flatnonzero(np.isfinite(s).any(axis=0))
        given = self._given(column, side)
        reflected, passed, nowhere = rows[rows < 2], rows[rows >= 2], np.zeros(len(s), bool)
        for kind, part in (("shielding", passed), ("reflection_loss", reflected)):
            if kind in given:
                yield kind, _loss(abs(s[:, part]), sd[:, part], floor[:, part])
        if "absorption" in given:
            total, total_sd = power(abs(s[:, rows]), sd[:, rows])
            yield "absorption", (1 - total, total_sd, nowhere)
        if "insertion_phase" in given and self.empty_path and self.has_phase:
            (phase, phase_sd), t = self.empty_path, s[:, column + 2]
            t = np.where(abs(t) > ABOVE_FLOOR * floor[:, column + 2], t, np.nan)
            spread = np.degrees(np.hypot(whole_sd[:, column + 2] / abs(t), phase_sd))
            yield "insertion_phase", (np.angle(t * np.exp(1j * phase), deg=True), spread, nowhere)
        if "axial_ratio" in given and self.has_phase:
            yield "axial_ratio", figures.axial_ratio(s[:, 2:], sd[:, 2:], floor[:, 2:])
            turn = figures.rotation(s[:, 2:], whole_sd[:, 2:], floor[:, 2:], column)
            yield "rotation", (*turn, nowhere)
        for kind, part in (("conversion_t", passed), ("conversion_r", reflected)):
            if kind in given:
                share = figures.conversion(abs(s[:, part]), sd[:, part], floor[:, part], column)
                yield kind, (*share, nowhere)


def _noise_of(take: Take, frequency_hz: Real, has_phase: bool) -> tuple[Real, Real]:
    """Return a sweep's noise, and the floor that it sets. A coarse grid's curvature sets none."""
    if take.noise is not None:
        return take.noise, take.noise
    noise, is_noise = np.full(take.s.shape, ASSUMED_NOISE), np.zeros((4, 4), bool)
    if len(frequency_hz) >= MIN_POINTS:
        traces = take.s[:, take.measured]
        is_noise[take.measured] = scatter(frequency_hz, traces)[1]
        noise[:, take.measured] = local_scatter(frequency_hz, traces)
        if not has_phase:  # a magnitude scatters in one part only, and less still in the floor
            noise *= RAYLEIGH_MEDIAN / _NORMAL_MEDIAN
            return noise, noise * is_noise / _RAYLEIGH_SD
    return noise, noise * is_noise


def _loss(size: Real, sd: Real, floor: Real) -> tuple[Real, Real, Mask]:
    """Return −10·log10 of the waves' power in dB, or its lower bound where all are in the floor."""
    is_bound = np.all(size < ABOVE_FLOOR * floor, axis=1)
    total, total_sd = power(size + BOUND_MARGIN * floor * is_bound[:, None], sd)
    return -10 * np.log10(total), DB_PER_NEPER / 2 * total_sd / total, np.asarray(is_bound)
