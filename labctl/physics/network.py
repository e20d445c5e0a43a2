"""Joining, splitting and shifting the S of a pose, [..., 4, 4]."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Complex, Real
from labctl.physics.blocks import Block
from labctl.physics.incidence import BACK, FRONT, TE, TM
from labctl.physics.medium import Entries, dense

_OTHER_SIDE = np.array([2, 3, 0, 1])
_CORNERS = ((0, 0), (0, 2), (2, 0), (2, 2))  # of the four blocks


def quadrants(s: Complex) -> tuple[Block, Block, Block, Block]:
    """Return the 2×2 blocks of a 4×4 matrix, row by row."""
    a, b, c, d = (Block.of(s[..., i, j]) for i in (FRONT, BACK) for j in (FRONT, BACK))
    return a, b, c, d


def from_quadrants(*blocks: Block) -> Complex:
    """Return the 4×4 matrix of four 2×2 blocks, given row by row."""
    return dense(entries_of(blocks), 4)


def cascade(front: Complex, back: Complex) -> Complex:
    """Return the S of two parts in series, by the Redheffer star product.

    Unlike a product of transfer matrices, it cannot overflow. See docs/derivations.md.
    """
    return from_quadrants(*cascade_blocks(quadrants(front), quadrants(back)))


def cascade_entries(front: Entries, back: Entries) -> Entries:
    """Return `cascade` of sparse matrices. It is far quicker where neither couples TE and TM."""
    if any(i % 2 != j % 2 for i, j in (*front, *back)):
        return entries_of(cascade_blocks(sparse_quadrants(front), sparse_quadrants(back)))
    s: Entries = {}
    for near, far in ((p, p + 2) for p in (TE, TM) if (p, p) in front and (p, p) in back):
        inner, outer = front[far, far], back[near, near]
        echoes = np.reciprocal(1 - inner * outer)
        forward, backward = front[far, near] * echoes, back[near, far] * echoes
        s[near, near] = front[near, near] + front[near, far] * outer * forward
        s[far, far] = back[far, far] + back[far, near] * inner * backward
        s[far, near], s[near, far] = back[far, near] * forward, front[near, far] * backward
    return s


def entries_of(blocks: Sequence[Block]) -> Entries:
    """Return the entries of the 4×4 matrix of four 2×2 blocks, given row by row."""
    pairs = zip(_CORNERS, blocks, strict=True)
    return {(r + i, c + j): x.entry(i, j) for (r, c), x in pairs for i in (0, 1) for j in (0, 1)}


def sparse_quadrants(s: Entries) -> list[Block]:
    """Return the `quadrants` of a sparse matrix."""
    return [
        Block(*(np.asarray(s.get((row + i, column + j), 0j)) for i, j in np.ndindex(2, 2)))
        for row, column in _CORNERS
    ]


def cascade_blocks(
    front: Sequence[Block], back: Sequence[Block]
) -> tuple[Block, Block, Block, Block]:
    """Return `cascade` of matrices that are given as their `quadrants`."""
    (a11, a12, a21, a22), (b11, b12, b21, b22) = front, back
    forward = (a22 @ b11 * -1).plus(1).inverse() @ a21
    backward = (b11 @ a22 * -1).plus(1).inverse() @ b12
    return a11 + a12 @ b11 @ forward, a12 @ backward, b21 @ forward, b22 + b21 @ a22 @ backward


def surrounded(s: Complex, front: Complex | None, back: Complex | None) -> Complex:
    """Return `s` in series with whatever stands in front of it and behind it."""
    s = s if front is None else cascade(front, s)
    return s if back is None else cascade(s, back)


def without_front(whole: Complex, front: Complex) -> Complex:
    """Return the `back` for which `cascade(front, back)` is `whole`."""
    m11, m12, m21, m22 = quadrants(whole)
    a11, a12, a21, a22 = quadrants(front)
    echoing = a12.inverse() @ (m11 - a11) @ a21.inverse()
    b11 = (echoing @ a22).plus(1).inverse() @ echoing
    backward, forward = a12.inverse() @ m12, m21 @ a21.inverse() @ (a22 @ b11 * -1).plus(1)
    b12 = (b11 @ a22 * -1).plus(1) @ backward
    return from_quadrants(b11, b12, forward, m22 - forward @ a22 @ backward)


def swap_sides(s: NDArray[Any]) -> NDArray[Any]:
    """Return S with the front and the back ports exchanged."""
    return s[..., _OTHER_SIDE, :][..., _OTHER_SIDE]


def move_planes(s: Complex, kz: Real, front: float, back: float) -> Complex:
    """Return S with each plane moved away from the sample through that much empty fixture.

    `s` is [frequency, 4, 4], `kz` is in rad/m, and the lengths are in metres.
    """
    if not front and not back:
        return s
    delay = np.exp(-1j * kz[:, None] * np.array([front, back])).repeat(2, axis=1)
    return np.asarray(s * delay[:, :, None] * delay[:, None, :])
