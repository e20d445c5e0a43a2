"""What one standard deviation of each dimension of the bench does to the measured S."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from labctl.arrays import Complex, Real
from labctl.extraction.fit.horns import as_plane_wave
from labctl.extraction.fit.problem import Problem
from labctl.extraction.observations import Observation, Observations
from labctl.physics.incidence import IS_TRANSMISSION, cos_sin

SHARE = 1e-3  # of a deviation, by which a dimension is moved to find its effect
_FRONT_AGAINST_BACK = np.kron(np.diag([1, -1]), np.ones((2, 2)))

# A source of error, and what it adds to the residual, laid out like `Problem.measured`.
Change = tuple[str, Complex]


def reflection_changes(problem: Problem) -> Iterator[Change]:
    """Yield the errors that need no model: each mounting's position, and tilt."""
    data = problem.data
    for key in dict.fromkeys(x.mounting for x in data.observations if _position_sd(data, x)):

        def misplacement(each: Observation, key: object = key) -> Complex:
            phase = 2 * data.wave(each).kz * _position_sd(data, each) * (each.mounting == key)
            return np.asarray(-1j * phase[:, None, None] * _FRONT_AGAINST_BACK * each.s)

        yield "position", problem.table(misplacement)
    if not data.beam:
        return
    spread = data.beam.spread(data.frequency_hz)[:, None, None]
    for normal, oblique in _tilts_squared(data):

        def loss(each: Observation, squares: tuple[float, float] = (normal, oblique)) -> Complex:
            left = np.expm1(-squares[each.theta != 0] * np.radians(1) ** 2 / (2 * spread**2))
            return np.asarray(left * ~IS_TRANSMISSION * each.s)

        if (change := problem.table(loss)).any():
            yield "tilt", change


def edge_error(data: Observations, each: Observation) -> Real | float:
    """Return the deviation of S from the power that misses the sample, [frequency, 1, 1]."""
    if not (data.beam and data.sample_size):
        return 0.0
    return data.beam.spill(data.frequency_hz, data.sample_size, each.theta)[:, None, None]


def moved_geometries(problem: Problem, values: Complex) -> Iterator[tuple[str, Observations]]:
    """Yield the data with each uncertain dimension off by `SHARE` of its deviation."""
    data = problem.data
    stated = data.uncertainty
    if stated.thickness:
        for thickness in data.thicknesses:  # each sample was measured on its own
            yield "thickness", data.thickened(SHARE * stated.thickness, only=thickness)
    if side := SHARE * stated.holder / 2**0.5:  # each side has half of the variance
        yield "holder", data.lengthened(side, 0)
        yield "holder", data.lengthened(0, side)
    for source, degrees in _angle_errors(data):
        if any(map(degrees, data.observations)):
            yield source, _at_other_angles(data, degrees)
    if stated.axes:
        yield "axes", data.turned(SHARE * stated.axes)
    if stated.waist and data.beam:
        yield "waist", _with_other_waist(problem, values)


def _position_sd(data: Observations, each: Observation) -> float:
    """A sweep that was centred by its own two reflections has no error of position left."""
    if each.shift is None:
        return data.uncertainty.position
    return 0.0 if each.has_both_reflections else each.shift[1]


def _tilts_squared(data: Observations) -> list[tuple[float, float]]:
    """Return the rms of δ² in degrees², at normal and at oblique incidence, for each cause.

    For a normally distributed δ, that is √3 times its variance. A wrong zero of the turntable tilts
    the plate too, which an oblique reflection is divided by; but where no tilt is stated, the
    deviation of the angle stands for both.
    """
    tilt, angle = (3**0.5 * sd**2 for sd in (data.uncertainty.tilt, data.uncertainty.angle))
    zero = max(angle, data.zero[0] ** 2 if data.zero else 0.0)
    return [(zero, 0.0), (tilt, tilt or angle)]


def _angle_errors(data: Observations) -> Iterator[tuple[str, Callable[[Observation], float]]]:
    """Yield each independent error of θ, as its size in degrees for each observation."""
    stated = data.uncertainty
    turntable = data.zero[1] if data.zero else stated.angle
    yield "angle", lambda each: turntable * (each.geometry != "bistatic")
    yield "angle", lambda each: stated.angle * (each.geometry == "bistatic")  # the arm sets it
    in_line = {
        x.phi: np.array(cos_sin(x.phi)) for x in data.observations if x.geometry == "in-line"
    }
    # The sample leans about either of its axes. A fitted zero holds what all poses have in common.
    common = np.mean(list(in_line.values()), axis=0) if data.zero and in_line else 0.0
    for axis in range(2):

        def lean(each: Observation, axis: int = axis) -> float:
            is_in_line = each.geometry == "in-line"
            return float(stated.tilt * (in_line[each.phi] - common)[axis]) if is_in_line else 0.0

        yield "tilt", lean


def _at_other_angles(data: Observations, degrees: Callable[[Observation], float]) -> Observations:
    def change(each: Observation) -> Observation:
        turned = replace(each, theta=each.theta + SHARE * degrees(each))
        if each.geometry == "in-line" or (each.geometry == "floquet" and each.replaces_air):
            # The air that the sample replaces was taken out at the stated angle.
            return turned.moved(data.wave(turned).kz - data.wave(each).kz, 0, data.depth(each))
        return turned

    return data.changed(change)


def _with_other_waist(problem: Problem, values: Complex) -> Observations:
    """Return the data moved by `SHARE` of what one deviation of the waist would do.

    The beam's effect goes as 1/w², and the step is a whole deviation of that, so the correction
    that the data already carry can serve as its start.
    """
    data, model = problem.data, problem.model
    assert data.beam is not None
    if any(each.excess is None for each in data.observations):
        start = as_plane_wave(data, model, values)
    else:
        start = data
    narrower = data.beam.scaled((1 + 2 * data.uncertainty.waist) ** -0.5)
    end = as_plane_wave(replace(start, beam=narrower), model, values)
    moved = (
        replace(each, s=each.s + SHARE * (after.s - before.s))
        for each, before, after in zip(
            data.observations, start.observations, end.observations, strict=True
        )
    )
    return replace(data, observations=tuple(moved))
