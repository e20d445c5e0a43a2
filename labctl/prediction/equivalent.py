"""The two media of Li and others that replace a stack, and the scores of that replacement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.errors import InputError
from labctl.extraction.baselines import forward_entries
from labctl.extraction.checks.scores import scores
from labctl.extraction.flags import FLAGS, valid_points
from labctl.extraction.models import MODELS, NRW
from labctl.extraction.outcome import fit_model
from labctl.extraction.result import Score
from labctl.extraction.two_media import two_media
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_CROSS_POLARIZED, TE, TM
from labctl.physics.medium import Medium
from labctl.physics.network import cascade
from labctl.physics.slab import slab_s
from labctl.physics.stack import METAL

STACK, TWO_MEDIA, SYMMETRIC, CARRIED = "stack", "two media", "symmetric", "carried"
ON_METAL = "S11 on metal"

_ENTRIES = {"S11": (0, 0), "S21": (2, 0), "S22": (2, 2)}  # for TE
_MEDIA = ("n", "z_plus", "z_minus", "eps_plus", "mu_plus", "eps_minus", "mu_minus")
_ASYMMETRIC = MODELS["asymmetric"]
_NOISE = 1e-10  # the data are exact, and an estimate would take their fine structure for noise
_NEGLIGIBLE = 1e-8  # in S


@dataclass(frozen=True)
class EquivalentMedia:
    """The equivalent media of one angle and polarization, as arrays over frequency.

    `traces` and `scores` go by model, then by S11, S21, S22 and "S11 on metal". The models are "two
    media"; "symmetric", which is NRW on S11 and S21; and "carried", the ε, μ and u of the first
    angle used at this one. `traces` also holds the "stack" itself.
    """

    theta: float
    polarization: str
    media: Mapping[str, Complex]
    flags: Mapping[str, Mask]  # those that make the media invalid; the scores are over every point
    traces: Mapping[str, Mapping[str, Complex]]
    scores: Mapping[str, Mapping[str, Score]]

    @property
    def valid(self) -> Mask:
        return valid_points(self.flags, len(self.media["n"]))


def equivalent_media(
    frequency_hz: Real, thickness: float, s_by_theta: Mapping[float, Complex], lead_in: int
) -> tuple[EquivalentMedia, ...]:
    """Find the media from the S of the stack without its backing, in the x–z plane.

    The first `lead_in` frequencies serve only to find the branch, and are not returned.
    """
    _require_media(thickness, np.array(list(s_by_theta.values()))[:, lead_in:])
    found, first = [], dict[int, Medium]()
    for theta, s in s_by_theta.items():
        for p in (TE, TM):
            ports = np.arange(4) % 2 == p
            seen = Observation(theta, 0.0, thickness, s, np.outer(ports, ports), np.array(_NOISE))
            with np.errstate(all="ignore"):
                data = Observations(frequency_hz, (seen,))
                each, medium = _channel(data, p, first.get(p), slice(lead_in, None))
            first.setdefault(p, medium)
            found.append(each)
    return tuple(found)


def _require_media(thickness: float, s: Complex) -> None:
    if not thickness:
        raise InputError("sheets alone fill no space; add a layer, or remove this section")
    if abs(s[..., IS_CROSS_POLARIZED]).max() > _NEGLIGIBLE:
        raise InputError(
            "these layers turn TE into TM, which two isotropic media cannot; remove this section"
        )
    if abs(s[..., [2, 3], [0, 1]]).min() < _NEGLIGIBLE:
        raise InputError(
            "at some frequencies nothing passes these layers, so they have no index; keep any "
            "metal for the backing, or narrow the band"
        )


def _channel(
    data: Observations, p: int, carried: Medium | None, band: slice
) -> tuple[EquivalentMedia, Medium]:
    """Return one polarization's media, and its ε, μ and u to be carried to other angles."""
    (seen,) = data.observations
    wave, both = data.wave(seen), two_media(_ASYMMETRIC, bench := Measurement(data))
    symmetric = NRW.medium(fit_model(NRW, forward_entries(bench, averaged=False)).values)
    matrices = {
        STACK: seen.s,
        TWO_MEDIA: both.recomposed[0][1],
        SYMMETRIC: slab_s(symmetric, seen.thickness, wave),
        **({CARRIED: slab_s(carried, seen.thickness, wave)} if carried else {}),
    }
    traces = {
        model: {name: s[band, i + p, j + p] for name, (i, j) in _ENTRIES.items()}
        | {ON_METAL: cascade(s, METAL.s(wave))[band, p, p]}
        for model, s in matrices.items()
    }
    scored = {
        model: {name: _score(data, model, name, traces[STACK][name], own[name]) for name in own}
        for model, own in traces.items()
        if model != STACK
    }
    media = {name: both.parameters[name].value[band] for name in _MEDIA}
    doubts = {
        name: raised[band]
        for name, raised in both.outcome.flags.items()
        if FLAGS[name].clears_valid and raised[band].any()
    }
    found = EquivalentMedia(seen.theta, ("TE", "TM")[p], media, doubts, traces, scored)
    return found, _ASYMMETRIC.medium(both.outcome.values)


def _score(data: Observations, model: str, entry: str, true: Complex, given: Complex) -> Score:
    corner = np.arange(16).reshape(4, 4) == 0
    seen = replace(data.observations[0], s=true[:, None, None], measured=corner)
    (score,) = scores(model, data, [(seen, given[:, None, None])], np.arange(len(true)))
    return replace(score, entry=entry)
