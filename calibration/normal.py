"""The solution for two facing horns: first the leakage, then the polarization, then TRL or TRM."""

from dataclasses import replace

import numpy as np

from calibration.error_model import ErrorModel
from calibration.polarization import horn_bases, with_channel_ratio, without_cross_terms
from calibration.ports import Complex, transmission_blocks
from calibration.standards import Grid, Standards, require_blocking
from calibration.thresholds import MIN_LEAKAGE_COHERENCE
from calibration.trl import solve_trl
from calibration.trm import solve_trm


def calibrate(standards: Standards) -> ErrorModel:
    """Return the error model, with both planes on the reference plane.

    The standards hold lines or a match. Without a grid, only co-polarized S is corrected.
    """
    leakage = _leakage(standards)
    standards = standards.mapped(lambda sweep: sweep - leakage)
    model = _polarized(standards, standards.grid) if standards.grid else _solve(standards)
    return replace(model, directivity=model.directivity + leakage)


def _polarized(standards: Standards, grid: Grid) -> ErrorModel:
    receive, transmit = horn_bases(standards.thru, grid)
    horns_alone = ErrorModel(np.zeros_like(receive), receive, transmit, np.zeros_like(receive))
    inner = _solve(replace(standards, grid=None).mapped(horns_alone.remove_tracking))
    model = ErrorModel(
        receive @ inner.directivity @ transmit,
        receive @ inner.receive_tracking,
        inner.source_tracking @ transmit,
        inner.source_match,
    )
    others = [sweep for sweep, _ in standards.lines]
    if standards.match is not None:
        others.append(standards.match)
    model = without_cross_terms(model, [standards.thru, standards.plate, *others, grid.aligned])
    return with_channel_ratio(model, grid)


def _solve(standards: Standards) -> ErrorModel:
    return solve_trl(standards) if standards.lines else solve_trm(standards)


def _leakage(standards: Standards) -> Complex:
    """Return what passes the plate, or zeros if that is only noise, which would add to ours."""
    require_blocking("plate", standards.plate, standards.thru)
    leaked = transmission_blocks(standards.plate)
    coherence = abs(np.sum(leaked[1:] * leaked[:-1].conj(), axis=0)).sum()
    return np.asarray(leaked * (coherence > MIN_LEAKAGE_COHERENCE * np.linalg.norm(leaked) ** 2))
