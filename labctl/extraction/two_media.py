"""An asymmetric slab as two isotropic media, one for each direction.

The media belong to one angle and polarization, called a channel here.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.extraction.channel_beam import ChannelMedium, with_angles_of_stack
from labctl.extraction.fit.determinacy import is_determined, poses_of
from labctl.extraction.flags import FLAGS, valid_points
from labctl.extraction.models import Model
from labctl.extraction.outcome import Outcome, fit_model
from labctl.extraction.quantity import Quantity
from labctl.extraction.result import Parameter
from labctl.extraction.thresholds import (
    MAX_AMPLIFICATION,
    MAX_RELATIVE_SD,
    NEGATIVE_INDEX,
    SIGNIFICANT,
)
from labctl.extraction.uncertainty.budget import Outputs
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observation, Observations
from labctl.physics.incidence import IS_CROSS_POLARIZED, TE, TM, Incidence
from labctl.physics.medium import Entries, dense
from labctl.physics.network import surrounded

# Cross-polarized S. It changes the co-polarized S by about its square, and a bench leaks less.
_NOTABLE_MIXING = 0.03
_SAME_PHASE = np.pi / 4  # an eighth of the distance between two branches
_MOSTLY = 0.9  # of the band

# The derived parameters, in the order of `_derived`.
_QUANTITIES = {
    "n": Quantity("Index along the normal"),
    "eta": Quantity("Impedance offset"),
    "z_plus": Quantity("Wave impedance, forward"),
    "z_minus": Quantity("Wave impedance, backward"),
    "eps_plus": Quantity("Permittivity, forward", has_loss_tangent=True),
    "mu_plus": Quantity("Permeability, forward", has_loss_tangent=True),
    "eps_minus": Quantity("Permittivity, backward", has_loss_tangent=True),
    "mu_minus": Quantity("Permeability, backward", has_loss_tangent=True),
    "criterion": Quantity("Negative-index criterion"),
}


@dataclass(frozen=True)
class _Channel:
    theta: float
    phi: float
    polarization: int

    def part_of(self, each: Observation) -> Observation:
        ports = np.arange(4) % 2 == self.polarization
        is_here = (abs(each.theta), each.phi % 180) == (self.theta, self.phi)
        return replace(each, measured=each.measured & np.outer(ports, ports) & is_here)

    def data(self, data: Observations) -> Observations:
        return data.changed(self.part_of).only(np.ones((4, 4), bool))


@dataclass(frozen=True)
class TwoMedia:
    """The two media of each channel, beside the one medium fitted to them all."""

    outcome: Outcome  # of that one medium
    parameters: dict[str, Parameter]  # the model's own, and then the derived ones
    flags: dict[str, Mask]  # to be added to those of `outcome`
    partial_flags: tuple[str, ...]  # for which each parameter's `valid` allows already
    recomposed: list[tuple[Observation, Complex]]  # S[frequency, 4, 4] from the two media
    notes: list[str]


def two_media(model: Model, measurement: Measurement) -> TwoMedia:
    """Fit ε, μ and u to all data, and each channel's two media to that channel's data alone."""
    count = len(model.parameters)
    channels = _channels(measurement.data)
    own_data = {channel: channel.data(measurement.data) for channel in channels}
    lacking = [x for x in channels if not is_determined(model, poses_of(own_data[x]))]
    from_joint = lacking if len(channels) > 1 else channels
    joint = fit_model(model, measurement, _outputs(measurement.data, from_joint))
    data, fitted = joint.problem.data, joint.parameters()
    is_clear = valid_points(joint.flags, len(data.frequency_hz))
    parameters = {
        name: replace(each, valid=each.valid & is_clear)
        for name, each in zip(model.parameters, fitted, strict=False)
    }
    recomposed, flags = [], {"negative_index": np.zeros(len(data.frequency_hz), bool)}
    bench, mixed = joint.estimate.for_other_data(), _mixing(joint)
    alone = {x: joint for x in from_joint if x not in lacking} | {
        x: _fitted(model, bench.changed(x.data), x) for x in channels if x not in from_joint
    }
    alone = _with_branches_shared(alone)
    if data.beam:
        alone = _with_branches_shared(_through_beam(model, alone))
    for channel in channels:
        own = channel.data(data)
        if channel not in alone:
            outcome, first = joint, count + from_joint.index(channel) * len(_QUANTITIES)
        else:
            outcome, first = alone[channel], count
            own = outcome.problem.data
            for name, raised in _doubts(outcome).items():
                flags[name] = flags.get(name, raised) | raised
        is_mixed = mixed[channel.theta, channel.phi]
        flags["mixed_polarization"] = flags.get("mixed_polarization", is_mixed) | is_mixed
        is_clear = _unflagged(outcome) & (channel in alone) & ~is_mixed
        named = _named(outcome, first, is_clear, _label(channel, channels))
        n = named["n"]
        flags["negative_index"] |= n.valid & (n.value.real < -NEGATIVE_INDEX * n.re_sd)
        parameters |= {name + _suffix(channel, channels): each for name, each in named.items()}
        values = {name: each.value for name, each in named.items()}
        recomposed += [(each, _recomposed(values, each, own, channel)) for each in own.observations]
    partial = tuple(dict.fromkeys([*_doubts(joint), *flags]))
    return TwoMedia(joint, parameters, flags, partial, recomposed, _notes(channels, lacking))


def _mixing(joint: Outcome) -> dict[tuple[float, float], Mask]:
    """Return where each |θ| and φ cross-polarizes more than its errors and known layers do."""
    problem = joint.problem
    bound = np.maximum(SIGNIFICANT * joint.assessment.weights.known.total, _NOTABLE_MIXING)
    is_mixed = (abs(problem.residual(joint.values)) > bound) & problem.columns(IS_CROSS_POLARIZED)
    found: dict[tuple[float, float], Mask] = {}
    for (each, *_), columns in zip(problem.data.by_pose(), problem.pose_columns(), strict=True):
        pose, raised = (abs(each.theta), each.phi % 180), np.asarray(is_mixed[:, columns].any(1))
        found[pose] = found.get(pose, raised) | raised
    return found


def _fitted(model: Model, own: Measurement, channel: _Channel) -> Outcome:
    return fit_model(model, own, _outputs(own.data, [channel]))


def _with_branches_shared(alone: dict[_Channel, Outcome]) -> dict[_Channel, Outcome]:
    """Settle a channel's best branch where it has the index of another, whose branch is certain.

    A wrong branch is off by a whole turn at every frequency, and so has another slope. It cannot
    follow the phase that the other channel's medium would have at this angle.
    """
    certain = [x for x in alone.values() if _unflagged(x).mean() > _MOSTLY]

    def phase(medium: Outcome, at: Outcome) -> Real:
        data, (eps, mu, u) = at.problem.data, medium.values.T[:3]
        wave = data.wave(data.observations[0])
        n = np.sqrt(eps * mu - u**2 - wave.sin_theta**2)
        n = np.where((eps.real < 0) & (mu.real < 0), -n, n)
        return np.asarray(wave.k0 * data.thicknesses[-1] * n.real)

    def settled(own: Outcome) -> Outcome:
        solution = own.solution
        agreements = (abs(phase(x, own) - phase(own, own)) < _SAME_PHASE for x in certain)
        agrees = next((x for x in agreements if x.mean() > _MOSTLY), None)
        if agrees is None or any(own is x for x in certain):
            return own
        ambiguous = solution.ambiguous & ~agrees[:, None]
        rival = np.where(agrees[:, None], np.nan, solution.rival)
        return replace(own, solution=replace(solution, ambiguous=ambiguous, rival=rival))

    return {channel: settled(outcome) for channel, outcome in alone.items()}


def _through_beam(model: Model, alone: dict[_Channel, Outcome]) -> dict[_Channel, Outcome]:
    """Fit each channel again, with the beam's effect taken from the media of all angles."""
    media = {
        channel: ChannelMedium(channel.theta, channel.polarization, x.values, _unflagged(x))
        for channel, x in alone.items()
    }
    refitted = {}
    for channel, outcome in alone.items():
        in_plane = [medium for other, medium in media.items() if other.phi == channel.phi]
        own = with_angles_of_stack(outcome.estimate, media[channel], in_plane)
        refitted[channel] = _fitted(model, own, channel)
    return refitted


def _doubts(outcome: Outcome) -> dict[str, Mask]:
    return {name: raised for name, raised in outcome.flags.items() if FLAGS[name].clears_valid}


def _unflagged(outcome: Outcome) -> Mask:
    """Return where no flag is raised but for a wide deviation, which each parameter has its own."""
    doubts = {name: x for name, x in _doubts(outcome).items() if name != "ill_conditioned"}
    is_regular = outcome.assessment.amplification < MAX_AMPLIFICATION
    return np.asarray(valid_points(doubts, len(is_regular)) & is_regular)


def _named(outcome: Outcome, first: int, is_clear: Mask, label: str) -> dict[str, Parameter]:
    """Return one channel's derived parameters, which begin at the output `first`."""
    named = {}
    for (name, quantity), each in zip(
        _QUANTITIES.items(), outcome.parameters()[first:], strict=False
    ):
        each = _real(each) if name == "criterion" else each
        is_fixed = np.maximum(each.re_sd, each.im_sd) < MAX_RELATIVE_SD * np.maximum(
            abs(each.value), 1
        )
        quantity = replace(quantity, label=quantity.label + label)
        named[name] = replace(each, valid=is_clear & is_fixed, quantity=quantity)
    return named


def _notes(channels: list[_Channel], lacking: list[_Channel]) -> list[str]:
    if len(channels) == 1:
        return []
    notes = []
    if len(lacking) < len(channels):
        notes.append(
            "The index, the impedances and the two equivalent media of each angle and polarization "
            "come from its own data, and are valid or not on their own. ε, μ and u are one fit to "
            "all."
        )
    if lacking:
        names = ", ".join(_label(each, channels).removeprefix(", ") for each in lacking)
        notes.append(
            f"The two equivalent media are not valid for {names}. They need the transmission and "
            "the reflections from both faces at that angle; measure what is missing. The values "
            "shown there follow from the fit to all angles, and may be far off."
        )
    return notes


def _label(channel: _Channel, channels: list[_Channel]) -> str:
    if len(channels) == 1:
        return ""
    plane = f" and φ = {channel.phi:g}°" if len({each.phi for each in channels}) > 1 else ""
    return f", {('TE', 'TM')[channel.polarization]} at {channel.theta:g}°{plane}"


def _channels(data: Observations) -> list[_Channel]:
    found = (
        _Channel(abs(each.theta), each.phi % 180, p)
        for each in data.observations
        for p in (TE, TM)
        if each.measured[p::2, p::2].any()
    )
    return list(dict.fromkeys(found))


def _suffix(channel: _Channel, channels: list[_Channel]) -> str:
    if len(channels) == 1:
        return ""
    plane = f"_phi{channel.phi:g}" if len({each.phi for each in channels}) > 1 else ""
    return f"_{('te', 'tm')[channel.polarization]}{channel.theta:g}{plane}"


def pose_of_parameter(name: str) -> tuple[float, float | None] | None:
    """Return the |θ| and any φ that a derived parameter's name ends in."""
    match = re.search(r"_t[em]([\d.]+)(?:_phi([\d.]+))?$", name)
    return match and (float(match[1]), float(match[2]) if match[2] else None)


def _outputs(data: Observations, channels: list[_Channel]) -> Outputs:
    waves = [data.wave(channel.data(data).observations[0]) for channel in channels]

    def outputs(values: Complex) -> Complex:
        pairs = zip(waves, channels, strict=True)
        derived = (_derived(values, wave, channel.polarization) for wave, channel in pairs)
        return np.hstack([values, *derived])

    return outputs


def _derived(values: Complex, wave: Incidence, polarization: int) -> Complex:
    """Return the `_QUANTITIES`, [frequency, quantity], from ε, μ and u.

    The impedances and the criterion are the generalized approach (12) and (14), and the media are
    Li and others (16) to (19).
    """
    (eps, mu, u), sin2, cos = values.T, wave.sin_theta**2, wave.cos_theta
    n = np.sqrt(eps * mu - u**2 - sin2)
    shunt = (eps - sin2 / mu) / cos if polarization == TE else eps * cos
    # The forward wave decays and carries power forward. Either sign alone may be lost in noise.
    n = np.where((n / shunt).real / abs(n / shunt) < n.imag / abs(n), -n, n)
    eta = 1j * u / shunt
    impedances, media = (n / shunt + eta, n / shunt - eta), []
    for z in impedances:
        known = z * n / cos if polarization == TE else n / (z * cos)
        other = (n**2 + sin2) / known
        media += [other, known] if polarization == TE else [known, other]
    # Its real part is ε′μ″ + μ′ε″ − 2u′u″, for x = x′ − jx″.
    criterion = 1j * (eps * mu - u**2)
    return np.stack([n, eta, *impedances, *media, criterion], axis=-1)


def _real(parameter: Parameter) -> Parameter:
    zero = np.zeros_like(parameter.re_sd)
    budget = {source: (real, zero) for source, (real, _) in parameter.budget.items()}
    value, rival = parameter.value.real + 0j, parameter.alternative.real + 0j
    return Parameter(value, parameter.re_sd, zero, budget, rival)


def _recomposed(
    media: dict[str, Complex], each: Observation, data: Observations, channel: _Channel
) -> Complex:
    """Return the pose's S, put together from each medium's face and their common index."""
    wave, n, p = data.wave(each), media["n"], channel.polarization
    faces = []
    for side in ("plus", "minus"):
        eps, mu = media[f"eps_{side}"], media[f"mu_{side}"]
        z = mu * wave.cos_theta / n if p == TE else n / (eps * wave.cos_theta)
        faces.append((z - 1) / (z + 1))
    passed, both = np.exp(-1j * wave.k0 * n * each.thickness), faces[0] * faces[1]
    echoes = 1 / (1 - both * passed**2)
    s: Entries = {
        (i, i): face * (1 - passed**2) * echoes for i, face in zip((p, p + 2), faces, strict=True)
    }
    s[p, p + 2] = s[p + 2, p] = passed * (1 - both) * echoes
    return surrounded(dense(s, 4), *data.sides(each))
