"""The waves inside a slab, in closed form from its R and T.

Lit evenly from both sides, a mirror-symmetric slab has the admittance Y = j·tan(x)·N⁻¹·B; lit
oddly, the impedance Z = j·A·N⁻¹·tan(x). Here G = [[0, A], [B, 0]], N² = B·A and x = k0·N·d/2. So
the data give each mode's phase up to whole turns, and A and B are linear in the modes' indices.
Where the polarizations do not couple, the faces may differ too: G = [[g, a], [b, −g]].
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Index, Mask, Real
from labctl.extraction.models import Model
from labctl.extraction.thresholds import MAX_PHASE_STEP, RIPPLE
from labctl.measurement.observations import Observation, Observations
from labctl.physics.blocks import Block
from labctl.physics.incidence import TE, TM, Incidence, cos_sin
from labctl.physics.network import swap_sides, without_front
from labctl.physics.roots import logarithm, square_root


@dataclass(frozen=True, eq=False)
class Mode:
    """One of the two waves in a slab at one pose or, with two `passes`, their sum.

    Its arrays run along frequency.
    """

    observation: Observation  # of the bare slab, with every entry that the pose has
    wave: Incidence
    polarization: int | None  # None where TE and TM are coupled
    phase: Complex  # k0·n·d, with its real part unwrapped along frequency
    transmission: Real  # the magnitude that the phase was read from
    shares: tuple[Block, Block] | None = None  # of A and of B, over n; None without reflection
    skew: Complex | float = 0.0  # g/n
    passes: int = 1

    @property
    def k0d(self) -> Real:
        return self.wave.k0 * self.observation.thickness * self.passes

    @property
    def unbroken(self) -> Mask:
        """Return whether the phase can be followed from each frequency to the next."""
        followed = np.asarray(abs(np.diff(self.phase)) < MAX_PHASE_STEP)
        # The ripple may turn the phase at the deepest point of each dip of |T| into it.
        edges = np.flatnonzero(np.diff(self.transmission < RIPPLE, prepend=False, append=False))
        for low, high in edges.reshape(-1, 2).tolist():
            if low > 0 and high < len(self.transmission):
                followed[low + self.transmission[low:high].argmin()] = False
        return followed

    def index(self, turns: Index, points: Index) -> Complex:
        """Return n = kz/k0 at `points`, with that many whole turns added to the phase."""
        return np.asarray((self.phase[points] + 2 * np.pi * turns) / self.k0d[points], complex)


def find_modes(data: Observations, model: Model) -> list[Mode]:
    """Return every mode whose transmission through the bare slab is known."""
    with np.errstate(all="ignore"):
        poses = (_with_echoes(_bare(data, _merged(same))) for same in data.by_pose())
        poses = (_on_axes(replace(pose, phi=model.plane(pose.phi))) for pose in poses)
        return [mode for pose in poses for mode in _pose_modes(pose, data.wave(pose), model)]


def modes_for(model: Model, modes: Sequence[Mode]) -> list[Mode]:
    """Return the modes of the same poses, as another model divides them."""
    poses = {id(each.observation): each for each in modes}.values()
    with np.errstate(all="ignore"):
        return [mode for x in poses for mode in _pose_modes(x.observation, x.wave, model)]


def clearest(modes: Sequence[Mode]) -> Mode:
    """Return the mode whose phase is easiest to follow. Coupled modes may swap places."""
    return max(
        modes,
        key=lambda mode: (
            mode.polarization is not None,
            np.quantile(np.nan_to_num(mode.transmission), 0.05),
        ),
    )


def own_entries(mode: Mode) -> Observation:
    """Return the mode's observation without the entries of the other polarization."""
    if mode.polarization is None:
        return mode.observation
    ports = np.arange(4) % 2 == mode.polarization
    return replace(mode.observation, measured=mode.observation.measured & np.outer(ports, ports))


def weakest_transmission(modes: Sequence[Mode]) -> Real:
    """Return |T| of the weakest kind of wave, each through the sample that passes it best."""
    by_sample = defaultdict(list)
    for mode in modes:
        kind = mode.observation.theta, mode.observation.phi, mode.polarization
        by_sample[kind, mode.observation.thickness].append(mode.transmission)
    by_kind = defaultdict(list)
    for (kind, _), transmissions in by_sample.items():
        by_kind[kind].append(np.min(transmissions, axis=0))
    best = [np.max(each, axis=0) for each in by_kind.values()]
    return np.asarray(np.min(best, axis=0, initial=np.inf))


def summed(pose: Observation, wave: Incidence) -> Mode:
    """Return both modes as one, from det T. Their sum stays continuous where they swap places."""
    first, second, _ = _either_side(pose)[1].spectrum()
    weaker = np.minimum(abs(first), abs(second))
    return Mode(pose, wave, None, unwrapped(first * second), weaker, passes=2)


def unwrapped(factor: Complex) -> Complex:
    """Return the phase x of P = exp(−jx) in radians, continuous along frequency."""
    factor = np.where(np.isfinite(factor) & (factor != 0), factor, 1e-30)
    return np.asarray(-np.unwrap(np.angle(factor)) + 1j * np.log(abs(factor)))


def _merged(observations: list[Observation]) -> Observation:
    """Return the mean of all that was measured of one pose, and zero elsewhere."""
    if len(observations) == 1 and observations[0].measured.all():
        return observations[0]
    counts = np.sum([each.measured for each in observations], axis=0)
    total = sum(np.where(each.measured, each.s, 0) for each in observations)
    return replace(observations[0], s=total * (1 / np.maximum(counts, 1)), measured=counts > 0)


def _bare(data: Observations, pose: Observation) -> Observation:
    """Take a pose's known layers off, which needs both reflections and a transmission."""
    if pose.surroundings is None:
        return pose
    s = np.where(pose.measured, pose.s, pose.s.swapaxes(1, 2))
    known = (pose.measured | pose.measured.T) & (not pose.surroundings.on_metal)
    whole = np.tile(known.reshape(2, 2, 2, 2).all(axis=(0, 2)), (2, 2))
    front, back = data.sides(pose)
    s = s if front is None else without_front(s, front)
    s = s if back is None else swap_sides(without_front(swap_sides(s), swap_sides(back)))
    return replace(pose, s=np.where(whole, s, 0), measured=whole, surroundings=None)


def _with_echoes(pose: Observation) -> Observation:
    """Put back the echoes that a gate took, where the reflection gives them."""
    if not pose.is_single_pass:
        return pose
    r, t = _either_side(pose)
    s = pose.s.copy()
    for p, face, first in ((TE, r.a, t.a), (TM, r.d, t.d)):
        crossing = first / (1 - face**2)
        echoes = 1 / (1 - (face * crossing) ** 2)
        s[:, p, p] = s[:, p + 2, p + 2] = face * (1 - crossing**2) * echoes
        s[:, p, p + 2] = s[:, p + 2, p] = first * echoes
    return replace(pose, s=s * pose.measured)


def _on_axes(pose: Observation) -> Observation:
    """Turn a pose at normal incidence onto the sample's axes, if it has whole 2×2 blocks."""
    blocks = pose.measured.reshape(2, 2, 2, 2)
    whole = np.kron(blocks.all(axis=(1, 3)), np.ones((2, 2), bool))
    if pose.theta or pose.phi % 90 == 0 or not (whole[2, 0] or whole[0, 2]):
        return pose
    cos, sin = cos_sin(pose.phi)
    turn = np.kron(np.eye(2), [[cos, sin], [-sin, cos]])
    return replace(pose, phi=0.0, s=turn @ np.where(whole, pose.s, 0) @ turn.T, measured=whole)


def _either_side(pose: Observation) -> tuple[Block, Block]:
    """Return R and T, each as the mean of both sides."""
    counts = pose.measured.astype(int) + swap_sides(pose.measured)
    means = (pose.s[..., :2] + pose.s[:, [2, 3, 0, 1], 2:]) * (1 / np.maximum(counts[:, :2], 1))
    return Block.of(means[:, :2]), Block.of(means[:, 2:])


def _pose_modes(pose: Observation, wave: Incidence, model: Model) -> list[Mode]:
    known = pose.measured | swap_sides(pose.measured)
    r, t = _either_side(pose)
    principal = model.has_principal_plane(pose.phi) or (pose.theta == 0 and pose.phi % 90 == 0)
    if not principal and known.all():
        return [Mode(pose, wave, None, *parts) for parts in _coupled(r, t)]
    if not principal and known[2:, :2].all():
        return [summed(pose, wave)]
    modes = []
    for p, reflection, transmission in ((TE, r.a, t.a), (TM, r.d, t.d)):
        if known[p + 2, p] and not known[p, p]:
            modes.append(Mode(pose, wave, p, unwrapped(transmission), abs(transmission)))
        elif known[p + 2, p]:
            faces = [reflection] * 2
            if not model.is_mirrored and pose.measured[p, p] and pose.measured[p + 2, p + 2]:
                faces = [pose.s[:, i, i] for i in (p, p + 2)]
            modes.append(Mode(pose, wave, p, *_decoupled(p, faces[0], faces[1], transmission)))
    return modes


def _decoupled(
    polarization: int, front: Complex, back: Complex, t: Complex
) -> tuple[Complex, Real, tuple[Block, Block], Complex]:
    """Return a mode's fields from the ABCD matrix, cos(k0·n·d) + j·sin(k0·n·d)·G/n."""
    factor = _propagation_factor(4 * t / ((1 + t) ** 2 - front * back), t)
    scale = factor / t / (1 - factor**2)
    total, difference = 1 + front * back - t**2, front + back
    zero = np.zeros_like(t)
    a, b = (
        Block(x, zero, zero, zero) if polarization == TE else Block(zero, zero, zero, x)
        for x in (scale * (total + difference), scale * (total - difference))
    )
    return unwrapped(factor), abs(t), (a, b), scale * (front - back)


def _coupled(r: Block, t: Block) -> list[tuple[Complex, Real, tuple[Block, Block]]]:
    even = (r + t).plus(1).inverse()
    odd = (t - r).plus(1).inverse()
    admittance, impedance = (even * 2).plus(-1), (odd * 2).plus(-1)
    # sec²x is proportional to T, so unlike tan²x it keeps its precision in an opaque slab.
    first, second, projector = (even @ t @ odd * 4).spectrum()
    parts = []
    for secant_squared, share in ((first, projector), (second, (projector * -1).plus(1))):
        transmission = (share @ t).trace
        factor = _propagation_factor(secant_squared, transmission)
        cotangent = (1 + factor) / (1 - factor)  # 1/(j·tan x)
        shares = impedance @ share * cotangent, share @ admittance * cotangent
        parts.append((unwrapped(factor), abs(transmission), shares))
    return parts


def _propagation_factor(secant_squared: Complex, transmission: Complex) -> Complex:
    """Return P from sec²x = 4P/(1 + P)². Of P and 1/P, the one nearer T is continuous."""
    factor = secant_squared / (1 + square_root(1 - secant_squared)) ** 2
    nearer = abs(logarithm(factor / transmission)) <= abs(logarithm(factor * transmission))
    factor = np.where(nearer, factor, 1 / factor)
    return np.where(np.isfinite(factor) & (factor != 0), factor, 1e-30)
