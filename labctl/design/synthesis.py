"""The search for layers that can be made, for a wanted εx and εy.

The search runs on the static permittivity, which is smooth and cheap. Its aim is then corrected by
what extraction finds at the working frequency, until extraction finds what was wanted.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from labctl.arrays import Mask, Real
from labctl.data.schemas.adl import WIDEST_GAP, Adl
from labctl.data.schemas.design_file import Limits, Wanted
from labctl.design.effective import effective_tensors, in_plane, is_near_stop_band, rising_to
from labctl.errors import InputError
from labctl.physics.adl_sums import NARROWEST_GAP
from labctl.physics.incidence import SPEED_OF_LIGHT

TOLERANCE = 0.01
_CLOSE = 1e-3  # no better is sought
_USUAL_PERIOD = 0.2  # wavelengths in the host
_PERIOD_RANGE = 50
_LONGEST_STEP = 1.0  # radians from layer to layer; longer ones are far from a medium
_ROUNDS = 6
_GRID_MOVES, _GRID_TRIALS = range(-3, 4), 30

Shifts = tuple[float, float]  # along x and y, in periods


@dataclass(frozen=True)
class _Space:
    """The layers that the limits allow. `sizes` are px, py, wy, wx and the spacing."""

    wanted: Wanted
    grid: float
    least_gap: float
    periods: tuple[float, float]
    spacings: tuple[float, float]
    shifts: list[Shifts]

    @classmethod
    def of(cls, wanted: Wanted, limits: Limits, frequency_hz: float) -> "_Space":
        wavelength, grid = SPEED_OF_LIGHT / frequency_hz, limits.grid
        longest = limits.max_period or _USUAL_PERIOD * wavelength / wanted.host.real**0.5
        longest = 2 * grid * math.floor(longest / (2 * grid) + 1e-9)  # so half of it is on the grid
        gap = grid * math.ceil(max(limits.min_feature, 2 * NARROWEST_GAP * longest) / grid - 1e-9)
        if longest < gap / WIDEST_GAP:
            raise InputError(
                f"a period of at most {longest * 1e3:.4g} mm has no room for a gap and a patch; "
                "lower min_feature or raise max_period"
            )
        least, most = limits.spacing[0], limits.spacing[-1]
        step = _LONGEST_STEP * wavelength / (2 * math.pi * max(wanted.eps_x, wanted.eps_y) ** 0.5)
        # At no shift and at half a period, an error of registration has no first-order effect.
        shifts = (0.0, 0.5) if limits.shifts and wanted.layers > 1 else (0.0,)
        return cls(
            wanted,
            grid,
            gap,
            (max(gap / WIDEST_GAP, longest / _PERIOD_RANGE), longest),
            (least, min(most, max(least, step))),
            list(product(shifts, shifts)),
        )

    def sizes(self, shares: Real) -> Real:
        """Return the sizes that lie those shares of the way through their logarithmic ranges."""
        periods = self.periods[0] * (self.periods[1] / self.periods[0]) ** shares[:2]
        gaps = self.least_gap * (WIDEST_GAP * periods / self.least_gap) ** shares[2:4]
        spacing = self.spacings[0] * (self.spacings[1] / self.spacings[0]) ** shares[4]
        return np.array([*periods, *gaps, spacing])

    def allows(self, sizes: Real) -> Mask:
        """Return whether each row of `sizes[trial, 5]` keeps within the limits."""
        periods, gaps, slack = sizes[:, :2], sizes[:, 2:4], self.grid * 1e-3
        fits = (gaps > self.least_gap - slack) & (gaps < WIDEST_GAP * periods + slack)
        fits &= (periods > self.periods[0] - slack) & (periods < self.periods[1] + slack)
        return np.asarray(fits.all(axis=1))

    def layers(self, sizes: Real, shifts: Shifts) -> Adl:
        px, py, wy, wx, spacing = (round(float(size), 14) for size in sizes)
        return Adl.model_construct(
            layers=self.wanted.layers,
            px=px,
            py=py,
            wx=(wx,),
            wy=(wy,),
            spacing=(spacing,),
            sx=(shifts[0] * px,),
            sy=(shifts[1] * py,),
            host=self.wanted.host,
            margin=(spacing / 2,),
        )

    def static(self, sizes: Real, shifts: Shifts) -> Real:
        return self.layers(sizes, shifts).patches.static_permittivity.real

    def miss(self, sizes: Real, shifts: Shifts, aim: Real) -> Real:
        return np.asarray(np.log(self.static(sizes, shifts) / aim))

    def nearest(self, aim: Real) -> tuple[Real, Shifts]:
        """Return the sizes nearest to a static εx and εy that are furthest from the limits."""

        def search(shifts: Shifts) -> tuple[tuple[float, float], Real, Shifts]:
            def miss(shares: Real) -> Real:
                return self.miss(self.sizes(shares), shifts, aim)

            # With more unknowns than aims, this method takes the shortest way from the middle.
            found = least_squares(miss, [0.5] * 5, bounds=(0, 1), method="dogbox", max_nfev=60)
            if abs(found.fun).max() > _CLOSE:  # but it can stall against a limit
                found = least_squares(miss, found.x.clip(0.01, 0.99), bounds=(0, 1), max_nfev=60)
            merit = max(float(abs(found.fun).max()), _CLOSE), float(np.linalg.norm(found.x - 0.5))
            return merit, self.sizes(found.x), shifts

        return min(map(search, self.shifts), key=lambda each: each[0])[1:]

    def on_grid(self, aim: Real) -> Adl:
        """Return the best layers on the grid, which are seldom those nearest to the ideal."""
        ideal, shifts = self.nearest(aim)
        steps = self.grid * np.array([2, 2, 1, 1, 1])
        centre = np.round(ideal / steps) * steps
        centre[4] = np.clip(centre[4], *self.spacings)
        around = centre + steps * np.array([(*x, 0) for x in product(_GRID_MOVES, repeat=4)])
        around = around[self.allows(around)]

        base = self.miss(ideal, shifts, aim)
        slopes = [(self.miss(ideal * (1 + 1e-4 * x), shifts, aim) - base) / 1e-4 for x in np.eye(5)]
        expected = np.linalg.norm(base + np.log(around / ideal) @ np.array(slopes), axis=1)
        likeliest = around[np.argsort(expected)[:_GRID_TRIALS]]
        misses = [abs(self.miss(sizes, shifts, aim)).max() for sizes in likeliest]
        return self.layers(likeliest[np.argmin(misses)], shifts)

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest static ε of square layers."""
        sparse = self.static(self.sizes(np.array([0, 0, 1, 1, 1])), self.shifts[0])
        dense = self.static(self.sizes(np.array([1, 1, 0, 0, 0])), self.shifts[-1])
        return float(sparse[0]), float(dense[0])


def find_layers(wanted: Wanted, limits: Limits, frequency_hz: float) -> Adl:
    """Return a slab whose εx and εy are within `TOLERANCE`, or refuse with what can be reached."""
    space = _Space.of(wanted, limits, frequency_hz)
    aim = goal = np.array([wanted.eps_x, wanted.eps_y])
    trials: list[tuple[float, Real, Adl]] = []
    for _ in range(_ROUNDS):
        slab = space.on_grid(aim)
        if any(slab == each for _, _, each in trials):
            break
        result = effective_tensors(slab.patches, rising_to(slab, frequency_hz))
        if is_near_stop_band(slab, result, -1):
            break
        found = in_plane(result, -1)
        trials.append((float(abs(found / goal - 1).max()), found, slab))
        if trials[-1][0] < _CLOSE:
            break
        aim = goal * slab.patches.static_permittivity.real / found

    asked = f"eps_x {wanted.eps_x:g} with eps_y {wanted.eps_y:g} cannot be reached"
    if not trials:
        raise InputError(
            f"{asked}: layers {space.spacings[0] * 1e3:g} mm apart and that dense are near a stop "
            "band, and no medium; allow a smaller spacing"
        )
    miss, found, slab = min(trials, key=lambda trial: trial[0])
    if miss > TOLERANCE:
        least, most = space.span()
        raise InputError(
            f"{asked} within the limits; the nearest found is eps_x {found[0]:.4g} with eps_y "
            f"{found[1]:.4g}, and square layers span {least:.4g} to {most:.4g} at low frequency; "
            "ask for that, or change the limits or the host"
        )
    return slab
