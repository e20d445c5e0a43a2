"""Extraction of the lab samples, exact, noisy and with ripple, and the count of its outcomes."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
import yaml
from skrf import Frequency, Network

import labctl
from labctl.extraction.models import MODELS
from tests.lab_samples import FAMILIES, NAMED_ONLY, RESONANT, medium_of
from tests.support import OMEGA, C, airy, between_planes, first_pass, noisy

CONDITIONS = ("exact", "noisy", "ripple")
GUIDES = {"WR-137": 34.849e-3, "WR-90": 22.86e-3, "WR-62": 15.799e-3, "WR-28": 7.112e-3}
COMMON_SLIPS = (
    "none",
    "face on thru",
    "centred on thru",
    "guide unstated",
    "holder short",
    "50 ohm",
)
RARER_SLIPS = (
    *("guide wider", "empty long", "path long", "planes off", "oblique"),
    *("flipped", "normalised", "conjugated", "single pass"),
)
PAIRS = (
    "guide wider + holder short",
    "guide unstated + face on thru",
    "guide unstated + conjugated",
    "guide unstated + planes off",
    "flipped + normalised",
    "flipped + holder short",
    "conjugated + centred on thru",
    "conjugated + 50 ohm",
    "single pass + normalised",
)
SLIPS = (*COMMON_SLIPS, *RARER_SLIPS, *PAIRS)
# "advised" and "misled" are invalid with advice, which leads to a right or to a wrong valid value.
OUTCOMES = ("right", "advised", "invalid", "refused", "misled", "wrong")


@dataclass(frozen=True)
class Tally:
    points: int
    valid: int
    wrong: int  # a parameter is valid, yet beyond six deviations and 10 % off
    excused: int  # not counted as wrong, since the result names the assumption that made them so
    needless: int  # invalid, yet within 2 %
    is_found: bool  # valid and within 5 % at 80 % of the points where |T| > 0.03
    is_over_limit: bool  # over 1 % are wrong, or 5 % with ripple and no model named


def spoilt(random, f, s, condition, sizes=(0.005, 0.02), noises=(2e-4, 1e-3, 2e-3)):
    """With white noise, and for "ripple" also with the echoes that a calibration leaves."""
    if condition == "exact":
        return s
    half, measured = max(s.shape[-1] // 2, 1), s.any(axis=0)
    if condition == "ripple":
        cycles = random.uniform(0.7, 12, (3, 1, *s.shape[1:]))
        phases = cycles * ((f - f[0]) / np.ptp(f))[:, None, None] + random.random(cycles.shape)
        ripple = np.exp(-2j * np.pi * phases).sum(axis=0) * random.uniform(*sizes) / 3**0.5
        ripple = np.triu(ripple) + np.triu(ripple, 1).swapaxes(1, 2)
        side, polarization = np.divmod(np.arange(s.shape[-1]), half)
        is_reflection = np.equal.outer(side, side) & np.equal.outer(polarization, polarization)
        s = s + ripple * np.where(is_reflection, 1, s)
    return noisy(s, random.choice(noises), random.integers(2**30)) * measured


def extracted(f, sweeps, model, thickness, keys):
    frequency = Frequency.from_f(f, unit="Hz")
    networks = [Network(frequency=frequency, s=s, params=own) for s, own in sweeps]
    return labctl.extract(networks, model, thickness=f"{thickness} m", keys=keys)


def surveyed(name, seed, condition, is_named, **keys):
    """The sample, and its result. Advice to name a model that is never chosen is followed."""
    random = np.random.default_rng([crc32(name.encode()), seed])
    # A sweep must resolve a resonance, so those families get no coarse grids.
    is_smooth = FAMILIES[name] not in RESONANT and name != "turned_omega"
    sample = FAMILIES[name](random, random.choice([5, 21, 51, 201, 401][2 - 2 * is_smooth :]))
    sweeps = [(spoilt(random, sample.f, s, condition), own) for s, own in sample.sweeps]
    model = sample.model if is_named else None
    result = extracted(sample.f, sweeps, model, sample.thickness, sample.keys | keys)
    if FAMILIES[name] in NAMED_ONLY and (model := (advised_keys(result) or {}).get("model")):
        result = extracted(sample.f, sweeps, model, sample.thickness, sample.keys | keys)
    return sample, result


def differences(result, truth):
    """The true values, the errors, and each part's error in deviations, [parameter, frequency]."""
    model = MODELS[result.model]
    true = model.values_of(medium_of(truth))
    true = np.broadcast_to(true, (len(result.frequency_hz), len(model.parameters))).T
    own = [result.parameters[name] for name in model.parameters]
    error = np.array([each.value for each in own]) - true
    in_sd = abs(error.real) / [x.re_sd for x in own], abs(error.imag) / [x.im_sd for x in own]
    return true, error, np.array(in_sd)


def errors(result, truth):
    """Over max(1, |value|) and in deviations, each [parameter, frequency]."""
    true, error, in_sd = differences(result, truth)
    return abs(error) / np.maximum(abs(true), 1), in_sd.max(axis=0)


def covered(name, seed, is_stated):
    """Whether each valid real and imaginary part lies in its 95 % interval, with 0.2 % of ripple.

    If `is_stated`, the thickness has a standard deviation of 0.2 %, and is off at random by that.
    """
    random = np.random.default_rng([crc32(name.encode()), seed])
    sample = FAMILIES[name](random, 101)
    f, sd = sample.f, 0.002 * sample.thickness * is_stated
    sweeps = [(spoilt(random, f, s, "ripple", [0.002] * 2, [3e-4]), x) for s, x in sample.sweeps]
    keys = sample.keys | {"uncertainty": {"thickness": f"{sd} m"}}
    result = extracted(f, sweeps, sample.model, random.normal(sample.thickness, sd), keys)
    return differences(result, sample.truth)[2][:, :, result.valid].reshape(2, -1) < 1.96


def along_found_axes(sample, result):
    """The truth. A model with no ξ0 may call either axis x, and says which."""
    turn, truth = result.geometry.get("axes_degrees", (0,))[0] - sample.turn, sample.truth
    if result.model == "omega" or abs(np.sin(np.radians(turn))) < 0.9:
        return truth
    return truth | {f"{p}_{a}": truth[f"{p}_{b}"] for p in ("eps", "mu") for a, b in ("xy", "yx")}


def tally(name, seed, condition, is_named):
    return counted(*surveyed(name, seed, condition, is_named), condition, is_named)


def counted(sample, result, condition, is_named):
    relative, in_sd = errors(result, along_found_axes(sample, result))
    valid, worst = result.valid, relative.max(axis=0)
    own = [result.parameters[name].valid for name in MODELS[result.model].parameters]
    wrong = np.any(own & (relative > 0.1) & (in_sd > 6), axis=0)
    untestable = {"isotropic": "μ = 1", "asymmetric": "faces are assumed to be alike"}
    is_excused = untestable.get(sample.model, "\n") in " ".join(getattr(result, "assumptions", ()))
    excused, wrong = int(wrong.sum()) * is_excused, wrong & (not is_excused)
    s = sample.sweeps[0][0]
    is_clear = abs(s[:, s.shape[-1] // 2 :, 0]).max(axis=1) > 0.03
    return Tally(
        len(valid),
        int(valid.sum()),
        int(wrong.sum()),
        excused,
        int(np.sum(~valid & (worst < 0.02))),
        bool(np.sum(valid & (worst < 0.05) & is_clear) >= 0.8 * is_clear.sum()),
        bool(wrong.mean() > (0.05 if condition == "ripple" and not is_named else 0.01)),
    )


def at_50_ohm(s):
    """A two-port in free space, as a solver exports it after renormalising."""
    step = (50 - 376.730313412) / (50 + 376.730313412)
    return (s - step * np.eye(2)) @ np.linalg.inv(np.eye(2) - step * s)


def slipped(name, seed, condition, fits_thickness=False):
    """A plain dielectric with those slips of description: its ε, and a call that extracts it.

    With `fits_thickness`, the thickness is to be found, and is stated up to 10 % off.
    """
    random = np.random.default_rng([crc32(name.encode()), seed])
    eps = random.uniform(2, 10) * (1 - 1j * random.choice([3e-4, 0.005, 0.02]))
    guide, wall = list(GUIDES.items())[random.integers(len(GUIDES))]
    f = np.linspace(1.25, 1.89, random.choice([41, 201])) * C / (2 * wall)
    thickness = round(random.uniform(0.03, 0.5) * C / f.mean() / eps.real**0.5, 6)
    slips, keys = name.split(" + "), {}
    in_guide = "guide" in name or ("holder short" in slips and random.random() < 0.7)
    if "guide wider" in slips:
        wall *= 1 + random.uniform(0.002, 0.008) * random.choice([-1, 1])
    cutoff, theta = in_guide * C / (2 * wall), random.choice([30, 45]) if name == "oblique" else 0
    s = airy(f, thickness, eps, theta=theta, cutoff=cutoff)
    if "single pass" in slips:
        thickness = round(thickness * 10, 6)
        # Transmission alone cannot show that it was normalised as well.
        has_r = random.integers(2) or len(slips) > 1
        s = first_pass(f, thickness, eps) * np.where(np.eye(2), has_r, 1)
    if name.endswith("thru") or "normalised" in slips:
        front = -thickness / 2 * ("centred on thru" in slips)
        s = between_planes(f, s, front, -thickness - front, cutoff)
    if "holder short" in slips or "guide wider" in slips:
        short = random.uniform(0.1e-3, 0.6e-3) * ("holder short" in slips)
        share = random.choice([0, 0.5, 1])
        front, back = np.array([0.03, 0.02]) * (random.integers(1, 6) if "wider" in name else 1)
        s = between_planes(f, s, front - share * short, back - (1 - share) * short, cutoff)
        keys = {"offsets": [f"{front} m", f"{back} m"], "fixture": guide if in_guide else "coax"}
    if "planes off" in slips:
        s = between_planes(f, s, *random.uniform(0, 1, 2) * C / f.mean(), cutoff)
    if "path long" in slips:
        s = between_planes(f, s, 0, random.uniform(0.03e-3, 0.4e-3))
    if "empty long" in slips:
        s = between_planes(f, s, 0, -thickness - random.uniform(0.03e-3, 0.4e-3))
        keys = {"normalised_to_empty": True}
    if "flipped" in slips:
        s[int(len(f) * random.uniform(0.2, 0.8)) :] *= 1 - 2 * np.eye(2)
    s = at_50_ohm(s) if "50 ohm" in slips else s
    s = s.conj() if "conjugated" in slips else s
    sweeps = [(spoilt(random, f, s, condition), {})]
    if fits_thickness:
        keys["fit"], thickness = "thickness", thickness * random.uniform(0.9, 1.1)
    return eps, lambda model, more={}: extracted(f, sweeps, model, thickness, keys | more)


def advised_keys(result):
    """The keys that the notes ask for, as the user would paste them."""
    advice = " ".join(result.notes[:1]).partition("If so, state ")[2].partition(", or better")[0]
    return yaml.safe_load(advice)


def slip_outcome(name, seed, condition, is_named, fits_thickness=False):
    """One of `OUTCOMES`. At one angle, only a dielectric shows its thickness."""
    eps, extract = slipped(name, seed, condition, fits_thickness)
    # Under these slips a magnetic slab fits exactly or is not determined, so its name is believed.
    is_plain = fits_thickness or any(x in name for x in ("path long", "oblique", "single pass"))
    model = ("dielectric", "isotropic")[seed % 2 and not is_plain] if is_named else None
    truth = dict(zip(OMEGA, [eps] * 3 + [1, 1, 1, 0], strict=True), u=0, kappa=0)

    def verdict(keys):
        try:
            result = extract(keys.pop("model", model), keys)
        except labctl.InputError:
            if not fits_thickness:
                raise
            return "refused", None
        relative, in_sd = errors(result, truth)
        if np.mean(result.valid & np.any((relative > 0.05) & (in_sd > 6), axis=0)) > 0.05:
            return "wrong", None
        return ("right", None) if result.valid.mean() > 0.5 else ("invalid", advised_keys(result))

    found, keys = verdict({})
    if keys and (after := verdict(keys)[0]) in ("right", "wrong"):
        return "advised" if after == "right" else "misled"
    return found
