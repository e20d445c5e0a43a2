"""The start for a chiral or gyrotropic slab, from its two circular waves.

It is exact at normal incidence. Each sense of rotation is a two-port of its own, which the
equations of Nicolson, Ross and Weir solve.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from labctl.arrays import Complex, Index, Real
from labctl.extraction.branch.modes import Mode, clearest, unwrapped
from labctl.extraction.branch.starts import Starts
from labctl.extraction.models import Model
from labctl.physics.medium import Entries, Medium

Values = Callable[[Complex, Index], Complex]


def circular_start(model: Model, modes: Sequence[Mode]) -> Starts | None:
    """Return the start, or None where no pose holds a cross-polarized transmission."""
    usable = [mode for mode in modes if mode.observation.measured[[3, 2, 0, 1], range(4)].any()]
    if not usable:
        return None
    mode = min(usable, key=lambda each: abs(each.observation.theta))
    # Lit from the back, a reciprocal slab turns the field the other way in the ports' axes.
    back = -1 if model.is_reciprocal else 1
    straight = _trace(mode, (2, 0), (3, 1), (0, 2), (1, 3))
    crossed = _trace(mode, (3, 0), (1, 2, back), (2, 1, -1), (0, 3, -back))
    reflected = _trace(mode, (0, 0), (1, 1), (2, 2), (3, 3))
    turned = _trace(mode, (1, 0), (3, 2), (0, 1, -1), (2, 3, -1)) * (not model.is_reciprocal)
    senses = np.array([[-1j], [1j]])
    t, r = straight + senses * crossed, reflected + senses * turned
    # In a reciprocal slab, a wave returns with the index of the other sense.
    middle = 1 + r**2 - t * t[::back]
    root = np.sqrt(middle**2 - 4 * r**2)
    face = 2 * r / (middle + np.where((root * middle.conj()).real < 0, -root, root))
    impedance = np.nan_to_num((1 + face) / (1 - face), nan=1)
    waves = [
        replace(mode, phase=unwrapped(factor), transmission=abs(passed), passes=1)
        for factor, passed in zip(t / (1 - r * face), t, strict=True)
    ]
    is_rough = bool(mode.observation.theta) or not reflected.any()

    def values(phases: Complex, points: Index) -> Complex:
        """Return the parameters for the two waves' whole phases [sense, trial]."""
        index = phases / waves[0].k0d[points]
        index *= np.sqrt(1 + (mode.wave.sin_theta[points] / index) ** 2)
        mean, z = (index + index[::back]) / 2, impedance[:, points]
        return model.values_of(_medium(mean / z, mean * z, (index - mean)[0]))

    if model.is_reciprocal:
        return _by_sum_and_difference(model, waves, values, is_rough)
    return _wave_by_wave(model, waves, impedance, values, is_rough)


def _whole_phase(mode: Mode, turns: Index, points: Index) -> Complex:
    return np.asarray(mode.phase[points] + 2 * np.pi * turns)


def _nearest_phase(mode: Mode, aim: Complex, points: Index) -> Complex:
    turns = np.nan_to_num((aim - mode.phase[points]).real / (2 * np.pi)).round()
    return np.asarray(mode.phase[points] + 2 * np.pi * turns)


def _by_sum_and_difference(
    model: Model, waves: list[Mode], values: Values, is_rough: bool
) -> Starts:
    """Choose the turns of a chiral slab. The sum of the phases gives ε and μ, and the rest κ."""
    first, second = waves
    weaker = np.minimum(first.transmission, second.transmission)
    both = replace(first, phase=first.phase + second.phase, transmission=weaker, passes=2)
    gained = _rotation_gained(first, second, weaker)

    def square(first: tuple[int, int], second: tuple[int, int]) -> Values:
        def product(values: Complex, _: Index) -> Complex:
            m = model.medium(values).entries
            return np.asarray(0 * values[..., 0] + m.get(first, 0) * m.get(second, 0))

        return product

    def by_sum(turns: Index, points: Index) -> Complex:
        total = _whole_phase(both, turns, points)
        one = _nearest_phase(first, total / 2 + gained[points], points)
        return values(np.array([one, total - one]), points)

    def further(sum_turns: Index) -> Starts:
        mean = _whole_phase(both, sum_turns, np.arange(len(weaker))) / 2
        rotation = replace(first, phase=first.phase - mean, transmission=weaker)

        def by_difference(turns: Index, points: Index) -> Complex:
            half = _whole_phase(rotation, turns, points)
            return values(np.array([mean[points] + half, mean[points] - half]), points)

        return Starts(
            rotation, by_difference, index_squared=square((0, 3), (3, 0)), is_rough=is_rough
        )

    return Starts(both, by_sum, further, index_squared=square((0, 0), (3, 3)), is_rough=is_rough)


def _rotation_gained(first: Mode, second: Mode, weaker: Real) -> Real:
    """Return the radians of rotation since the clearest point of each stretch of unbroken phase.

    Near a resonance the rotation passes half a turn. A κ that leapt back there would fit no law.
    """
    stretch = np.append(0, np.cumsum(~(first.unbroken & second.unbroken)))
    clearest_first = np.lexsort((-weaker, stretch))
    rotation = (first.phase - second.phase).real / 2
    return np.asarray(rotation - rotation[clearest_first[np.searchsorted(stretch, stretch)]])


def _wave_by_wave(
    model: Model,
    waves: list[Mode],
    impedance: Complex,
    values: Values,
    is_rough: bool,
    settled: Index | None = None,
) -> Starts:
    """Choose the turns of a ferrite's clearer wave, and then of the other. Both have one ε."""
    which = waves.index(clearest(waves)) ^ (settled is not None)
    reference, other, sign = waves[which], waves[1 - which], 1 - 2 * which

    def by_wave(turns: Index, points: Index) -> Complex:
        own = _whole_phase(reference, turns, points)
        aim = own * impedance[1 - which, points] / impedance[which, points]
        if settled is not None:
            aim = _whole_phase(other, settled[points], points)
        return values(np.array([own, _nearest_phase(other, aim, points)][::sign]), points)

    def index_squared(values: Complex, _: Index) -> Complex:
        m = model.medium(values).entries
        eps, mu = (m[i, i] + 1j * sign * m.get((i, i + 1), 0) for i in (0, 3))
        return np.asarray(eps * mu)

    further = partial(_wave_by_wave, model, waves, impedance, values, is_rough)
    return Starts(
        reference,
        by_wave,
        further if settled is None else None,
        None,
        index_squared,
        is_rough=is_rough,
    )


def _medium(eps: Complex, mu: Complex, kappa: Complex) -> Medium:
    """Return M from the ε and μ [sense, trial] of the two circular waves, and the chirality."""
    entries: Entries = dict(Medium.of(eps.mean(axis=0), mu.mean(axis=0), kappa=kappa).entries)
    for i, (first, second) in ((0, eps), (3, mu)):
        entries[i, i + 1], entries[i + 1, i] = (second - first) / 2j, (first - second) / 2j
    return Medium(entries)


def _trace(mode: Mode, *places: tuple[int, ...]) -> Complex:
    """Return the mean of those entries that were measured. A third number is an entry's sign."""
    pose = mode.observation
    found = [
        pose.s[:, row, column] * np.prod(sign)
        for row, column, *sign in places
        if pose.measured[row, column]
    ]
    return np.asarray(np.mean(found, axis=0) if found else np.zeros(len(pose.s), complex))
