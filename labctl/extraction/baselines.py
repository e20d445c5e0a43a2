"""The textbook methods, kept to compare with: plain and averaged NRW, and Cohen and Shavit's."""

from dataclasses import replace
from itertools import product

import numpy as np

from labctl.errors import InputError
from labctl.extraction.models import MODELS
from labctl.extraction.outcome import Outcome, fit_model
from labctl.extraction.selection.position import centred
from labctl.measurement.model import Measurement
from labctl.measurement.unknowns import POSITION
from labctl.physics.incidence import TE, TM


def forward_entries(measurement: Measurement, averaged: bool) -> Measurement:
    """Keep S21 of the first sweep that has it, with S11 or, if `averaged`, with √(S11·S22)."""
    bench = centred(measurement) if averaged else measurement
    for each, p in product(bench.data.observations, (TE, TM)):
        kept = np.zeros((4, 4), bool)
        kept[[p, p + 2], p] = True
        if each.measured[kept].all() and (each.measured[p + 2, p + 2] or not averaged):
            one = replace(bench, data=replace(bench.data, observations=(each,)))
            one = _with_mean_reflection(one, p) if averaged else one
            return one.changed(lambda data, kept=kept: data.only(kept))  # type: ignore[misc]
    needed = "S11, S21 and S22" if averaged else "S11 and S21"
    raise InputError(f"NRW needs {needed} in one file; measure them, or use the model isotropic")


def _with_mean_reflection(one: Measurement, p: int) -> Measurement:
    """Put √(S11·S22) in the place of S11. That mean does not depend on the sample's position."""
    faces = one.on_faces()
    if not one.sees_plane_wave:  # the horns add other things to the two reflections
        fitted = fit_model(MODELS["isotropic"], one).estimate
        one, faces = fitted.for_other_data(), fitted.problem.data
    s = faces.observations[0].s
    front, back, change = s[:, p, p], s[:, p + 2, p + 2], np.zeros_like(s)
    root = np.sqrt(front * back)
    change[:, p, p] = np.where((root * (front + back).conj()).real < 0, -root, root) - front
    return one.with_error([change]).with_kind(POSITION, prior=0.0)


def before_the_fit(outcome: Outcome) -> Outcome:
    """Return the closed forms' own values, with their distance from the fit's as a deviation."""
    solution = outcome.solution
    gap = solution.start - outcome.values
    return replace(
        outcome,
        solution=replace(solution, fit=replace(solution.fit, values=solution.start)),
        assessment=outcome.assessment.with_source(
            "closed_form", abs(gap.real) + 1j * abs(gap.imag)
        ),
    )
