"""Refusals of unknowns that the poses, or these very data, cannot give."""

from dataclasses import replace

import numpy as np

from labctl.errors import InputError
from labctl.extraction.fit.bordered import Estimate
from labctl.extraction.fit.determinacy import PoseCoverage, generic_slab, poses_of
from labctl.extraction.fit.posterior import Equations
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import Weights
from labctl.extraction.models import Model
from labctl.extraction.selection import thresholds
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import AXES, FOCUS, POSITION, THICKNESS, Kind, Unknown

ANY_ANGLE = 17.0  # degrees, at which a slab has no more symmetry than at any other
_EVERY_POSE = ((0, 0), (43, 0), (43, 90), (61, 38))
_NO_AXES = (
    "these data do not determine the angle of the axes; add cross-polarized entries, or a pose at "
    "phi: 45"
)


def shows(model: Model, poses: list[PoseCoverage], kind: Kind) -> bool:
    """Return whether a generic slab in these poses would show a change of that unknown."""
    generic, values = generic_slab(model, poses)
    bench = Measurement(generic.data).with_kind(AXES, value=ANY_ANGLE).with_kind(kind, prior=np.inf)
    problem = Problem(model, bench.on_faces())
    weights = Weights(
        np.ones(problem.measured.shape), np.zeros(problem.measured.shape[1], bool), {}
    )
    return bool(bench.inexact and len(Equations.of(bench, problem, weights, values).target))


def require_shown(model: Model, measurement: Measurement) -> None:
    """Refuse to seek what no data in these poses could give, and say what would help."""
    sought, poses = {x.kind for x in measurement.unknowns if x.is_found}, poses_of(measurement.data)
    if AXES in sought and not model.period:
        raise InputError(f"the model {model.name} has no axes in its plane; use a biaxial one")
    if AXES in sought and model.is_whole_tensor:
        raise InputError(f"the model {model.name} holds any axes; remove axes from the key fit")
    if AXES in sought and not shows(model, poses, AXES):
        raise InputError(_NO_AXES)
    if measurement.data.uncertainty.thickness < np.inf:
        return
    if len(measurement.data.thicknesses) > 1:
        raise InputError("the thickness is fitted for one sample at a time; give one thickness")
    if model.is_sheet:
        raise InputError("a sheet has no thickness to fit; remove thickness from the key fit")
    if not shows(model, poses, THICKNESS):
        whole = np.ones((4, 4), bool)
        every = [replace(poses[0], theta=x, phi=y, entries=whole) for x, y in _EVERY_POSE]
        if shows(model, every, THICKNESS):
            remedy = "; add reflection or another angle, or use a simpler model"
        else:
            remedy = (
                ", and no pose could help, since a thicker slab with other values has the same S. "
                "Measure the thickness, or use a simpler model"
            )
        raise InputError(f"{_opening(model)} thickness{remedy}")


def refusal(estimate: Estimate) -> str | None:
    """Say what was to be found, and is known less well than a ruler or a datasheet gives it."""
    opening, bench = _opening(estimate.problem.model), estimate.measurement
    for each, sd in zip(bench.inexact, estimate.posterior.sd, strict=False):
        if not each.is_found:
            continue
        if each.kind is AXES and not sd < thresholds.LOOSEST_AXES:
            return _NO_AXES
        if each.kind is THICKNESS:
            is_known = sd < thresholds.LOOSEST_THICKNESS or bool(confounded(estimate, each))
            if not (is_known and abs(each.value) < np.log(thresholds.FURTHEST_THICKNESS)):
                return f"{opening} thickness to within 10 %; measure it, or add a steeper angle"
        if each.kind is FOCUS and (beam := bench.placements[0].beam):
            is_possible = beam.spread(bench.data.frequency_hz).max() <= 1 / np.pi  # half a wave
            if not (is_possible and sd < 2 * thresholds.LOOSEST_WAIST * (1 + each.value)):
                return (
                    f"{opening} beam's waist to within 20 %; state it with the key beam, or fit it "
                    "from a thick plastic slab with the model dielectric, measured in R and T"
                )
    return None


def confounded(estimate: Estimate, unknown: Unknown) -> list[str]:
    """Name the others that can take an unknown's place, so that they cause most of its doubt."""
    unknowns, posterior = estimate.measurement.inexact, estimate.posterior
    rows = posterior.root / posterior.sd[:, None]
    return [
        each.kind.name
        for each, correlation in zip(unknowns, rows @ rows[unknowns.index(unknown)], strict=True)
        # A position only follows the lengths: it is that of the sample's front face.
        if abs(correlation) > thresholds.CONFOUNDED and each.kind not in (unknown.kind, POSITION)
    ]


def _opening(model: Model) -> str:
    return f"with the model {model.name}, these data do not determine the"
