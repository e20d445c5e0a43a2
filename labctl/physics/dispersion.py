"""The one form of a causal law: a sum of terms, each a ratio of polynomials in jf.

Stacks state such laws, `fit: law` and `labctl fit` search for their terms, and the score of a
branch fits one ratio with free coefficients. Each named kind of term solves the equation of motion
that docs/derivations.md gives for it. Frequencies are in Hz.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.arrays import Complex, Real
from labctl.physics.incidence import FREE_SPACE_IMPEDANCE, SPEED_OF_LIGHT

_STEP = 1e-6  # relative, for a derivative by a pole


def powers(frequency_hz: Real, count: int, band_hz: tuple[float, float] | None = None) -> Complex:
    """Return 1, jf, (jf)² and so on, as [degree, frequency].

    In a narrow band these are nearly alike. With `band_hz`, they are real polynomials in jf of the
    same degrees that stay apart there: f is over the band's top, and (jf)² runs from −1 to 1.
    """
    if band_hz:
        f, low = frequency_hz / band_hz[1], band_hz[0] / band_hz[1]
        square = (2 * f**2 - 1 - low**2) / max(1 - low**2, 1e-12)
    else:
        f, square = frequency_hz, -(frequency_hz**2)
    found = np.zeros((count, len(f)), complex)
    found[0], found[1:2].imag = 1, f
    for degree in range(2, count):
        np.multiply(found[degree - 2], square, out=found[degree])
    return found


@dataclass(frozen=True)
class Ratio:
    """Any number of ratios of polynomials, by their coefficients [..., degree] of `powers`."""

    numerator: NDArray[Any]
    denominator: Real
    band_hz: tuple[float, float] | None = None

    def at(self, frequency_hz: Real) -> Complex:
        """Return the values [..., frequency]."""
        basis = powers(frequency_hz, self.denominator.shape[-1], self.band_hz)
        return np.asarray(self.numerator @ basis / (self.denominator @ basis))


@dataclass(frozen=True)
class Kind:
    """A named kind of term, with the keys under which a stack states it."""

    law: str
    amplitude: str
    poles: tuple[str, ...]
    # From the poles' frequencies to the numerator's and the denominator's factors of 1, jf, (jf)².
    polynomials: Callable[..., tuple[list[complex], list[float]]]
    phase: complex = 1  # of a fitted amplitude, which is real but for this factor


def _line(amplitude: str, numerator: Callable[[float], list[complex]]) -> Kind:
    """Return a kind of Lorentz line, whose denominator is f0² − f² + jγf."""
    return Kind(
        "lorentz", amplitude, ("f0", "gamma"), lambda f0, g: (numerator(f0), [f0 * f0, g, 1])
    )


CONSTANT = Kind("constant", "inf", (), lambda: ([1, 0, 0], [1, 0, 0]))
CONSTANT_LOSS = replace(CONSTANT, law="constant loss", phase=-1j)  # the one that is not causal
CONDUCTION = Kind(  # −j/(ωε0), for an amplitude in S/m
    "conductivity",
    "conductivity",
    (),
    lambda: ([FREE_SPACE_IMPEDANCE * SPEED_OF_LIGHT, 0, 0], [0, 2 * np.pi, 0]),
)
DEBYE = Kind("debye", "delta", ("f0",), lambda f0: ([f0, 0, 0], [f0, 1, 0]))
DRUDE = Kind("drude", "fp", ("gamma",), lambda g: ([1, 0, 0], [0, g, 1]))  # its amplitude is fp²
OSCILLATOR = _line("delta", lambda f0: [f0 * f0, 0, 0])  # a dielectric's line
RING = _line("strength", lambda _: [0, 0, -1])  # Cohen and Shavit (24), with the sign of loss
CONDON = _line("condon", lambda f0: [0, -1j * f0, 0])  # the coupling of a helix or a split ring


@dataclass(frozen=True)
class Pole:
    """A term's characteristic frequencies. Terms with equal poles share them."""

    names: tuple[str, ...] = ()
    hz: tuple[float, ...] = ()


@dataclass(frozen=True)
class Term:
    """A kind of term in one parameter, with its pole in place and an amplitude of 1."""

    parameter: int  # its place among the model's
    kind: Kind
    pole: Pole = Pole()


def shapes_of(terms: Sequence[Term], frequency_hz: Real) -> Complex:
    """Return the values [term, frequency] of one or more terms."""
    above, below = zip(*(term.kind.polynomials(*term.pole.hz) for term in terms), strict=True)
    phases = np.array([[term.kind.phase] for term in terms], complex)
    return Ratio(phases * above, np.array(below)).at(frequency_hz)


def poles_of(terms: Iterable[Term]) -> list[Pole]:
    """List the distinct poles of some terms, in order."""
    return list(dict.fromkeys(term.pole for term in terms if term.pole.hz))


def pole_slopes(terms: Sequence[Term], frequency_hz: Real) -> tuple[list[int], list[int], Complex]:
    """Give the slopes [k, frequency] of the terms by the logarithms of their poles' frequencies.

    The first two results are the place of each slope's term, and that of its frequency among the
    frequencies of all distinct poles.
    """
    numbered = [pole for pole in poles_of(terms) for _ in pole.hz]
    owners, numbers, pairs = [], [], []
    for i, term in enumerate(terms):
        for k, hz in enumerate(term.pole.hz):
            moved = (*term.pole.hz[:k], hz * (1 + _STEP), *term.pole.hz[k + 1 :])
            owners.append(i)
            numbers.append(numbered.index(term.pole) + k)
            pairs += [term, Term(0, term.kind, Pole(hz=moved))]
    shapes = shapes_of(pairs, frequency_hz) if pairs else np.zeros((0, len(frequency_hz)), complex)
    return owners, numbers, (shapes[1::2] - shapes[::2]) / _STEP


@dataclass(frozen=True, eq=False)
class Law:
    """One or more parameters, each the sum of its terms times their amplitudes."""

    terms: tuple[Term, ...]  # first the constant of each parameter
    amplitudes: NDArray[Any]  # real if they were fitted

    @cached_property
    def varying(self) -> tuple[Term, ...]:
        """The terms after the parameters' constants."""
        return tuple(term for term in self.terms if term.kind is not CONSTANT)

    @cached_property
    def numbers(self) -> int:
        """The count of its amplitudes and of its poles' frequencies."""
        return len(self.terms) + sum(len(pole.hz) for pole in poles_of(self.terms))

    def at(self, frequency_hz: Real) -> Complex:
        """Give the values [frequency, parameter]."""
        count = len(self.terms) - len(self.varying)
        values = np.empty((count, len(frequency_hz)), complex)
        values[:] = self.amplitudes[:count, None]
        if self.varying:
            shares = shapes_of(self.varying, frequency_hz) * self.amplitudes[count:, None]
            for term, share in zip(self.varying, shares, strict=True):
                values[term.parameter] += share
        return values.T

    def slopes(self, frequency_hz: Real) -> Complex:
        """Give [frequency, parameter, number]: by each amplitude, then by each pole's logarithm."""
        count, owners = len(self.terms), [term.parameter for term in self.terms]
        slopes = np.zeros((count - len(self.varying), self.numbers, len(frequency_hz)), complex)
        slopes[owners, range(count)] = shapes_of(self.terms, frequency_hz)
        for i, number, change in zip(*pole_slopes(self.terms, frequency_hz), strict=True):
            slopes[owners[i], count + number] += self.amplitudes[i] * change
        return np.moveaxis(slopes, -1, 0)
