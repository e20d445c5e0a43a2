"""The start for a whole tensor, from the transfer matrix of each pose whose whole S is known.

That matrix is exp(−j·k0·d·G). Its eigenvectors give G as the sum of four projectors, each times the
index of its wave. G is also linear in the entries of M once Ez and hz are eliminated, and every
pose must give the same entries. That fixes the ratios of the indices, so that one number of turns
gives those of all waves.
"""

from collections.abc import Sequence

import numpy as np

from labctl.arrays import Complex, Index
from labctl.extraction.branch.modes import Mode, summed
from labctl.extraction.branch.starts import Starts
from labctl.extraction.models import Model
from labctl.physics.incidence import IS_CROSS_POLARIZED
from labctl.physics.medium import Medium, dense
from labctl.physics.slab import WAVES_TO_FIELDS

_STEP = 0.5  # G is linear, so any will do that leaves M regular
_LIKE_THE_MEAN = 1e-5  # the weight of a pull that settles the ratios which the poses leave loose


def transfer_starts(model: Model, modes: Sequence[Mode]) -> tuple[list[Starts], bool]:
    """Return the start if any pose has a whole S, and whether such poses determine the model.

    What they leave open starts with no coupling, and along z as it is in the plane.
    """
    poses = [x for x in {id(x.observation): x for x in modes}.values() if has_whole_s(x)]
    if not poses:
        return [], False
    vacuum = model.values_of(Medium.of())
    steps = _STEP * np.eye(len(vacuum) + 1, len(vacuum), -1)
    trials = _exchanged(model.medium(vacuum + steps[:, None]))
    first = np.zeros(1, np.intp)
    g = np.hstack([dense(trials.system(x.wave.take(first)), 4).reshape(-1, 16) for x in poses])
    design = (g[1:] - g[0]).T / _STEP
    solver = np.linalg.pinv(design, rcond=1e-9)
    unseen = np.eye(len(vacuum)) - solver @ design
    is_exact = bool(abs(unseen).max() < 1e-6)

    phases, projectors = zip(*map(_waves, poses), strict=True)
    phase, k0d = np.hstack(phases), np.repeat([x.k0d for x in poses], 4, axis=0).T
    shares = np.zeros((len(phase), len(design), phase.shape[1]), complex)  # of G, by each index
    for i, each in enumerate(projectors):
        shares[:, 16 * i : 16 * i + 16, 4 * i : 4 * i + 4] = each
    pulls = solver @ shares
    left, offset = shares - design @ pulls, g[0] - design @ solver @ g[0]

    # The indices that disagree least, given the mean of the first pose's two forward waves.
    reference = summed(poses[0].observation, poses[0].wave)
    direction, mean = np.tile([1, 1, -1, -1], len(poses)), np.zeros(phase.shape[1])
    mean[:2] = 0.5
    normal = left.conj().mT @ left + np.outer(mean, mean) + _LIKE_THE_MEAN * np.eye(len(mean))
    inverse = np.linalg.pinv(normal, hermitian=True)
    base = (inverse @ (left.conj().mT @ offset)[..., None])[..., 0]
    slope = inverse @ (mean + _LIKE_THE_MEAN * direction)

    def values(turns: Index, points: Index) -> Complex:
        rough = base[points] + slope[points] * reference.index(turns, points)[:, None]
        whole = np.round((rough * k0d[points] - phase[points]).real / (2 * np.pi))
        indices = (phase[points] + 2 * np.pi * whole) / k0d[points]
        unknowns = vacuum - solver @ g[0] + (pulls[points] @ indices[..., None])[..., 0]
        if not is_exact:
            m = model.medium(unknowns).entries
            eps, mu = ([1, 1, 2 / (m[i, i] + m[i + 1, i + 1])] for i in (0, 3))
            unknowns += (model.values_of(Medium.of(eps, mu)) - vacuum) @ unseen.T
        return model.values_of(_exchanged(model.medium(unknowns)))

    return [Starts(reference, values)], is_exact


def has_whole_s(mode: Mode) -> bool:
    """Return whether its pose has every entry, but for a solver's cross-polarization of zero."""
    measured = mode.observation.measured
    return bool(measured.all() or np.array_equal(measured, ~IS_CROSS_POLARIZED))


def _waves(mode: Mode) -> tuple[Complex, Complex]:
    """Return k0·n·d [frequency, wave] and the projectors [frequency, 16, wave], forward first."""
    s = np.nan_to_num(mode.observation.s * mode.observation.measured, posinf=0, neginf=0)
    front, back = (np.tile(np.eye(4, dtype=complex), (len(s), 1, 1)) for _ in range(2))
    front[:, 2:], back[:, :2] = s[:, :2], s[:, 2:]
    factors, vectors = np.linalg.eig(back @ np.linalg.pinv(front))
    order = np.argsort(-np.linalg.norm(vectors[:, :2], axis=1), axis=1)
    fields = WAVES_TO_FIELDS @ np.take_along_axis(vectors, order[:, None], axis=2)
    projectors = np.einsum("fik,fkj->fijk", fields, np.linalg.pinv(fields))
    phase = 1j * np.log(np.take_along_axis(factors, order, axis=1))
    return phase, projectors.reshape(len(s), 16, 4)


def _exchanged(medium: Medium) -> Medium:
    """Return the M whose entries are these once Ez and hz are eliminated."""
    m = medium.matrix().copy()
    z, t = np.array([2, 5]), np.array([0, 1, 3, 4])
    (a, b), (c, d) = np.moveaxis(m[..., z[:, None], z], (-2, -1), (0, 1))
    inverse = np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (0, 1), (-2, -1))
    column, row = m[..., t[:, None], z] @ inverse, m[..., z[:, None], t]
    m[..., t[:, None], t] += column @ row
    m[..., t[:, None], z], m[..., z[:, None], t] = column, inverse @ row
    m[..., z[:, None], z] = inverse
    return Medium.from_matrix(m)
