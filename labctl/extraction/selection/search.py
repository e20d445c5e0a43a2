"""Starting values for the unknowns that are to be found, since the solver only goes downhill."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from labctl.extraction.fit.bordered import FEWEST_POINTS
from labctl.extraction.models import Model
from labctl.extraction.selection.axes import best_axes
from labctl.extraction.selection.explanation import Explanation
from labctl.extraction.selection.identifiability import require_shown
from labctl.extraction.selection.least_score import least_dielectric_level
from labctl.extraction.selection.position import centred
from labctl.extraction.selection.zero import with_typical_errors
from labctl.extraction.thresholds import (
    DECISIVE,
    MAX_LENGTH_ERROR,
    MAX_WIDTH_ERROR,
    SIGNIFICANT,
    WORKING_BENCH,
)
from labctl.measurement.model import Measurement
from labctl.measurement.observations import Observations
from labctl.measurement.unknowns import AXES, FOCUS, HOLDER, POSITION, THICKNESS, WIDTH
from labctl.physics.beam import Beam
from labctl.physics.incidence import SPEED_OF_LIGHT

_FIRST_WAIST = 2.5  # wavelengths, from which an unstated beam is sought
_OTHER_THICKNESSES = (-0.3, 0.3, -0.6, 0.6, -0.9, 0.9)  # natural logarithms of a ratio
_WIDTHS = np.linspace(-0.75, 0.75, 12) * MAX_WIDTH_ERROR
_DEVIATIONS = {"thickness": "thickness", "axes": "axes", "beam": "waist"}  # by the name in `fit`


def asked(data: Observations, fit: Collection[str]) -> Measurement:
    """Return the bench as it was stated, with no limit on the deviation of what `fit` names."""
    data = with_typical_errors(data) if "beam" in fit else data
    free = {_DEVIATIONS[name]: np.inf for name in fit if name in _DEVIATIONS}
    return Measurement.of(replace(data, uncertainty=replace(data.uncertainty, **free)))


def placed(model: Model, measurement: Measurement) -> Measurement:
    """Return the bench with the sample's position free, where the model and the data show it."""
    return centred(measurement) if model.is_mirrored else measurement


def needs_search(measurement: Measurement) -> bool:
    return any(each.is_found and each.kind is not POSITION for each in measurement.unknowns)


def explained(
    model: Model, measurement: Measurement, most: int = FEWEST_POINTS, is_wide: bool = True
) -> Explanation:
    """Return the model's best explanation. With `is_wide`, a thickness is sought far off too."""
    measurement = placed(model, measurement)
    if not needs_search(measurement):
        return Explanation.of(model, measurement, most=most)
    require_shown(model, measurement)
    beams = _with_beams(measurement)
    return min((_searched(model, each, most, is_wide) for each in beams), key=lambda x: x.level)


def _searched(model: Model, measurement: Measurement, most: int, is_wide: bool) -> Explanation:
    if measurement.seeks(AXES) and not measurement.value_of(AXES):
        measurement = best_axes(model, measurement).measurement
    tried: list[Explanation] = []
    for start in _starts(measurement, is_wide):
        is_thorough = not tried  # a search for starting values would take too long at each
        found = Explanation.of(model, placed(model, start), is_thorough, most)
        moved = found.measurement.value_of(THICKNESS) - start.value_of(THICKNESS)
        if abs(moved) > THICKNESS.longest_step and not found.fits:
            # The branch is chosen again at the new thickness.
            found = Explanation.of(model, found.measurement, is_thorough, most)
        tried.append(found)
        if found.fits or (found.level < WORKING_BENCH and not _may_be_short(measurement)):
            break
    tried = [each for each in tried if each.estimate.has_settled] or tried
    best, *others = sorted(tried, key=lambda each: each.score) if len(tried) > 1 else tried
    growth, sd = best.estimate.of_kind(THICKNESS)
    rivals = (x for x in others if x.score < best.score + DECISIVE and x.evidence.is_near_the_data)
    apart = max(SIGNIFICANT * sd, THICKNESS.longest_step)
    far = (x for x in rivals if abs(x.measurement.value_of(THICKNESS) - growth) > apart)
    return replace(best, rival=next(far, None))


def _may_be_short(measurement: Measurement) -> bool:
    """A short holder can take away all the delay of a thin sample, which misleads the branch."""
    return bool(measurement.of_kind(HOLDER)) and measurement.data.thicknesses[0] < MAX_LENGTH_ERROR


def _starts(measurement: Measurement, is_wide: bool) -> Iterator[Measurement]:
    yield measurement
    if measurement.seeks(WIDTH) and not measurement.value_of(WIDTH):
        # Over a long guide, a slightly wrong width is a large part of a turn.
        trials = (measurement.with_kind(WIDTH, value=x) for x in _WIDTHS)
        yield min(trials, key=lambda each: least_dielectric_level(centred(each).on_faces()))
    if _may_be_short(measurement):
        yield measurement.with_kind(HOLDER, value=-MAX_LENGTH_ERROR / 2)
    if is_wide and measurement.seeks(THICKNESS):
        yield from (measurement.with_kind(THICKNESS, value=x) for x in _OTHER_THICKNESSES)


def _with_beams(measurement: Measurement) -> list[Measurement]:
    """Where a waist is to be found and none is stated, try a fixed one and one in wavelengths."""
    data = measurement.data
    if data.beam or not measurement.seeks(FOCUS):
        return [measurement]
    middle = SPEED_OF_LIGHT / float(np.mean(data.frequency_hz[[0, -1]]))
    beams = Beam(_FIRST_WAIST * middle), Beam(_FIRST_WAIST, True)
    return [replace(measurement, data=replace(data, beam=beam)) for beam in beams]
