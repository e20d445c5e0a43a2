"""The S of one homogeneous layer of any 6×6 medium; see docs/derivations.md."""

import math
from collections.abc import Collection

import numpy as np

from labctl.arrays import Complex, Real
from labctl.physics.blocks import Block
from labctl.physics.incidence import TE, TM, Incidence
from labctl.physics.medium import Entries, Medium, Value, dense
from labctl.physics.network import cascade_blocks, entries_of, from_quadrants, quadrants
from labctl.physics.roots import exponential, square_root

# A projector this large costs about as many digits, so the general path takes over.
_NEARLY_DEFECTIVE = 1e4
_THIN = 0.05  # radians, below which 1 − P would lose digits
_SAME = 1e-15  # relative; two values of n² that differ only by rounding
_SLICE_NORM = 1.0
_LARGEST_NORM = 1e13  # beyond it a layer has no digits left, and must not slow the rest of a batch
_TAYLOR_TERMS = 18  # 1/19! is below 1e-17
_BACK_FROM_THE_CUT = np.exp(-0.75j * np.pi)  # −j/√j
WAVES_TO_FIELDS = np.kron([[1, 1], [1, -1]], np.eye(2))


def slab_s(medium: Medium, thickness: float, wave: Incidence) -> Complex:
    """Return the S, [..., frequency, 4, 4], of a slab `thickness` metres thick."""
    return dense(slab_entries(medium.system(wave), wave.k0 * thickness), 4)


def slab_entries(system: Entries, k0d: Real, wanted: Collection[int] = (TE, TM)) -> Entries:
    """Return the entries of S that are not zero, at least for the `wanted` polarizations."""
    if is_decoupled(system):
        s: Entries = {}
        known: tuple[Complex, tuple[Complex, Complex]] | None = None
        for p in wanted:
            a, b, g = system[p, p + 2], system[p + 2, p], system.get((p, p))
            square = np.asarray(a * b if g is None else a * b + g * g)
            # In a constant isotropic medium, TE and TM share their exponential.
            if (
                known is None
                or square.ndim
                or not abs(square - known[0]).max() < _SAME * abs(square)
            ):
                known = square, _propagation(square, k0d)
            s |= _decoupled_s(a, b, g, *known[1], p)
        return s
    if any((row < 2) == (column < 2) for row, column in system):
        return entries_of(quadrants(general_s(dense(system, 4) * k0d[:, None, None])))
    return _mirror_symmetric_s(system, k0d)


def single_pass_s(medium: Medium, thickness: float, wave: Incidence) -> Complex:
    """Return `slab_s` without its echoes: each face's own reflection, and one crossing."""
    system = dense(medium.system(wave), 4)
    system = np.where(abs(system) < _LARGEST_NORM, system, 0)
    index, fields = np.linalg.eig(system)
    # In a passive medium, a wave decays in the direction in which it carries power.
    power = np.sum(fields[..., :2, :] * fields[..., 2:, :].conj(), axis=-2).real
    order = np.argsort(index.imag / (1 + abs(index)) - power, axis=-1)  # the forward ones first
    index = np.take_along_axis(index, order, -1)
    waves = WAVES_TO_FIELDS @ np.take_along_axis(fields, order[..., None, :], -1)
    crossing = np.exp(np.array([-1j, -1j, 1j, 1j]) * index * (wave.k0 * thickness)[:, None])
    a, b, c, d = quadrants(waves)  # the outer waves at a face, from the inner ones
    forward, backward = (
        Block(crossing[..., i], 0 * crossing[..., i], 0 * crossing[..., i], crossing[..., i + 1])
        for i in (0, 2)
    )
    into_front, into_back = a.inverse(), d.inverse()
    r_front, r_back = c @ into_front, b @ into_back
    t_forward = (a - r_back @ c) @ forward @ into_front
    t_backward = (d - r_front @ b) @ backward @ into_back
    return from_quadrants(r_front, t_backward, t_forward, r_back)


def is_decoupled(system: Entries) -> bool:
    """Return whether each polarization has its own G = [[g, a], [b, −g]]."""
    if any(row % 2 != column % 2 for row, column in system):
        return False
    skewed = (p for p in (TE, TM) if (p, p) in system or (p + 2, p + 2) in system)
    traces = (system.get((p, p), 0) + system.get((p + 2, p + 2), 0) for p in skewed)
    return not any(np.any(np.abs(trace) > 0) for trace in traces)


def general_s(k0d_system: Complex) -> Complex:
    """Return S from k0·d·G, both [..., 4, 4], by doubling a thin slice until it fills the layer.

    The slice is thin enough for a Taylor series. No eigenvector is needed, so degenerate media and
    waves at cut-off are not special cases.
    """
    size = np.abs(k0d_system).sum(axis=-1)
    largest = np.max(size, where=size < _LARGEST_NORM, initial=_SLICE_NORM)
    doublings = math.ceil(math.log2(largest / _SLICE_NORM))
    k0d_system = np.where(size[..., None] < _LARGEST_NORM, k0d_system, np.nan)
    exponent = WAVES_TO_FIELDS @ k0d_system @ WAVES_TO_FIELDS * (-0.5j / 2**doublings)
    square = exponent @ exponent
    transfer = identity = np.eye(4, dtype=complex)
    for order in range(_TAYLOR_TERMS, 0, -2):  # two terms for each product
        transfer = identity + (exponent + square @ transfer * (1 / order)) * (1 / (order - 1))
    t11, t12, t21, t22 = quadrants(transfer)
    s12 = t22.inverse()
    s11 = s12 @ t21 * -1
    s = s11, s12, t11 + t12 @ s11, t12 @ s12
    for _ in range(doublings):
        s = cascade_blocks(s, s)
    return from_quadrants(*s)


def _propagation(index_squared: Complex, k0d: Real) -> tuple[Complex, Complex]:
    """Return P = exp(−jk0·n·d) and Q = (1 − P)/2n, both bounded when opaque and at cut-off."""
    # Either root gives the same S. The cut lies away from the real axis, so that nearly equal
    # eigenvalues take the same one, and a root is changed only where P would grow large.
    exponent = square_root(np.asarray(1j * index_squared)) * (k0d * _BACK_FROM_THE_CUT)
    if (growing := exponent.real > 1).any():
        exponent[growing] *= -1
    p = exponential(exponent)
    change = p - 1
    if (thin := abs(exponent) < _THIN).any():
        exponent[thin] = np.where(exponent[thin] == 0, 1e-100, exponent[thin])
        change[thin] = np.expm1(exponent[thin])
    return p, change * np.reciprocal(exponent) * (0.5j * k0d)


def _decoupled_s(
    a: Value, b: Value, g: Value | None, p: Complex, q: Complex, front: int
) -> Entries:
    """Return one polarization's entries. For g = 0 they are Cohen and Shavit (15)."""
    back = front + 2
    mean = 0.5 * (1 + p)
    denominator = (mean + q * b) * (mean + q * a)
    inverse = np.reciprocal(denominator if g is None else denominator + (q * g) ** 2)
    reflected, t = mean * q * inverse, p * inverse
    r = reflected * (a - b)
    r_front, r_back = (r, r) if g is None else (r + 2 * g * reflected, r - 2 * g * reflected)
    return {(front, front): r_front, (back, back): r_back, (front, back): t, (back, front): t}


def _mirror_symmetric_s(system: Entries, k0d: Real) -> Entries:
    """Return S for G = [[0, A], [B, 0]], from the even and odd modes and the spectrum of B·A."""
    a, b = (
        Block(*(np.asarray(system.get((i + row, j + column), 0j)) for i in (0, 1) for j in (0, 1)))
        for row, column in ((0, 2), (2, 0))
    )
    first, second, projector = (b @ a).spectrum()
    (p1, q1), (p2, q2) = _propagation(first, k0d), _propagation(second, k0d)
    with np.errstate(invalid="ignore"):
        p, q = (projector * (p1 - p2)).plus(p2), (projector * (q1 - q2)).plus(q2)
        mean = p.plus(1) * 0.5
        even, odd = (mean + q @ b).inverse(), (mean + a @ q).inverse()
        passed = even @ p
        t = passed @ odd
        r = (passed + even - t).plus(-1)
    s = entries_of([r, t, t, r])

    size = abs(projector.a) + abs(projector.b) + abs(projector.c)
    defective = ~(size < _NEARLY_DEFECTIVE)
    if not (defective.any() and np.any(defective := defective & np.isfinite(first))):
        return s
    whole, rows = dense(s, 4), np.broadcast_to(defective, t.a.shape)
    whole[rows] = general_s((dense(system, 4) * k0d[:, None, None])[rows])
    return entries_of(quadrants(whole))
