"""The response of a stack that was solved, and not measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from labctl.arrays import Complex, Real
from labctl.extraction.response import POLARIZATIONS, Curve, Response, Take
from labctl.physics.incidence import IS_FRONT_REFLECTION, Incidence

CurveKey = tuple[int, str]  # the index of a pose, and the name of one of its curves


@dataclass(frozen=True)
class PredictedResponse(Response):
    """Its S is exact. Both mappings are by the name of a curve."""

    spread: Mapping[str, Real] = field(default_factory=dict, repr=False)  # from tolerances
    whole_phases: Mapping[str, Real] = field(default_factory=dict, repr=False)  # with their turns

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return self._with_spread("front")

    @cached_property
    def back_curves(self) -> dict[str, Curve]:
        return self._with_spread("back")

    def _with_spread(self, side: str) -> dict[str, Curve]:
        return {
            name: replace(each, sd=self.spread.get(name, np.zeros(len(each.sd))))
            for name, each in self._curves(side).items()
        }


def predicted_response(
    frequency_hz: Real,
    poses: Sequence[tuple[float, float]],
    s: Complex,
    thickness: float,
    on_metal: bool,
    spread: Mapping[CurveKey, Real] | None = None,
) -> tuple[PredictedResponse, ...]:
    """Return the response of each pose, from `s[pose, frequency, 4, 4]`."""
    known = IS_FRONT_REFLECTION if on_metal else np.ones((4, 4), bool)
    spreads: list[dict[str, Real]] = [{} for _ in poses]
    for (pose, name), sd in (spread or {}).items():
        spreads[pose][name] = sd
    return tuple(
        PredictedResponse(
            theta,
            phi,
            f"θ = {theta:g}°, φ = {phi:g}°",
            frequency_hz,
            (Take(own, known, np.array(0.0), ()),),
            on_metal,
            (Incidence.at(frequency_hz, theta).kz * thickness, 0 * frequency_hz),
            spread=sd,
        )
        for (theta, phi), own, sd in zip(poses, s, spreads, strict=True)
    )


def ports_of(curve: Curve) -> tuple[int, int]:
    """Return the port at which a curve's wave arrives, and the one that faces it."""
    port = POLARIZATIONS.index(curve.polarization) + 2 * (curve.side == "back")
    return port, (port + 2) % 4
