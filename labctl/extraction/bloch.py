"""The model `bloch`: the index of each pose's Bloch waves, from two counts of cells."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.errors import InputError
from labctl.extraction import thresholds
from labctl.extraction.checks.validity import PARTIAL_FLAGS
from labctl.extraction.fit.problem import Problem
from labctl.extraction.fit.weights import initial_weights
from labctl.extraction.flags import FLAGS
from labctl.extraction.models import BLOCH, SLABS
from labctl.extraction.poses import pose_fit
from labctl.extraction.quantity import Quantity
from labctl.extraction.result import Parameter, Result
from labctl.measurement.observations import Observation, Observations
from labctl.physics.bloch import bloch_phases
from labctl.physics.incidence import IS_CROSS_POLARIZED
from labctl.physics.network import move_planes, swap_sides

_STEP = 1e-7  # in S, for a slope
_MIXED = 5.0  # deviations, which noise alone leaves the cross-polarization below at most points
_Channels = Mapping[tuple[str, ...], list[int]]  # the waves' names, and their ports
_BOTH: _Channels = {("a", "b"): [0, 1, 2, 3]}
_APART: _Channels = {("te",): [0, 2], ("tm",): [1, 3]}
_ASSUMPTIONS = (
    "The samples were taken to have the same faces, and only two pairs of waves to cross a cell. "
    "Two counts of cells cannot test that; compare a prediction with a third count.",
    "Each index is that along the normal at the pose's stated angles, and in the first Brillouin "
    "zone of the difference in thickness. An error of the angle or the tilt is not counted.",
)
_FILLED = (
    "Where the back was not measured, it was taken to mirror the front. Cross-polarization that "
    "was not measured was taken as zero."
)
_BEYOND_THE_ZONE = (
    "The group delay shows that the phase across the added cells is beyond ±180°, where the index "
    "lacks a whole number of turns. Use samples that differ by one cell. A stack is not affected."
)


@dataclass(frozen=True)
class _Pose:
    """One pose of both samples. Its arrays are [sample, frequency, 4, 4]."""

    first: Observation
    s: Complex
    errors: Mapping[str, Real]  # by source
    known: Mask  # 4×4, in both samples
    is_filled: bool  # some entries were assumed


def extract_bloch(data: Observations) -> Result:
    """Return the indices. The fitted S of each pose is that from which they came."""
    if len(data.thicknesses) != 2:
        raise InputError(
            f"the model bloch needs samples of two thicknesses, and these have "
            f"{len(data.thicknesses)}; give each measurement its own key thickness"
        )
    poses, count = _poses(data), len(data.frequency_hz)
    parameters, flags = {}, dict[str, Mask]()
    for pose in poses.values():
        for name, parameter, raised in _indices(pose, data):
            parameters[f"n_{name}{pose.first.theta:g}_phi{pose.first.phi:g}"] = parameter
            flags |= {x: raised[x] | flags.get(x, False) for x in raised}
    fits = []
    for each in data.observations:
        pose = poses[each.pose[:2]]
        s = np.where(pose.known, pose.s[data.thicknesses.index(each.thickness)], np.nan)
        fits.append(pose_fit(each, data, s))
    gaps = np.hstack([abs(x.measured - x.fitted).reshape(count, -1) for x in fits])
    return Result(
        BLOCH,
        data.frequency_hz,
        parameters,
        {name: flags[name] for name in FLAGS if np.any(flags.get(name))},
        tuple(fits),
        np.sqrt(np.nanmean(gaps**2, axis=1)),
        (_BEYOND_THE_ZONE,) if flags["ambiguous"].any() else (),
        partial_flags=PARTIAL_FLAGS,
        assumptions=(
            *_ASSUMPTIONS,
            *([_FILLED] if any(x.is_filled for x in poses.values()) else []),
        ),
    )


def _poses(data: Observations) -> dict[tuple[float, float], _Pose]:
    """Average the sweeps of each pose and sample, and complete their S."""
    weights = initial_weights(problem := Problem(SLABS[0], data))  # no model enters these
    tables = {"noise": weights.noise, **weights.errors}
    poses = {}
    for angles, first in {x.pose[:2]: x for x in reversed(data.observations)}.items():
        s, counts = np.zeros((2, 4, 4, len(problem.points)), complex), np.zeros((2, 4, 4, 1))
        squares = {source: np.zeros(s.shape) for source in tables}
        column = 0
        for each in data.observations:
            columns = slice(column, column := column + int(each.measured.sum()))
            if each.pose[:2] == angles:
                at = data.thicknesses.index(each.thickness)
                s[at][each.measured] += each.s[:, each.measured].T
                counts[at][each.measured] += 1
                for source, table in tables.items():
                    squares[source][at][each.measured] += table[:, columns].T ** 2
        measured, counts = counts[:, None, :, :, 0] > 0, np.maximum(counts, 1)

        def whole(entries: Complex | Real, measured: Mask = measured) -> Complex:
            entries = np.moveaxis(entries, -1, 1)
            return np.where(measured, entries, swap_sides(entries))

        # Only the noise falls as sweeps are averaged.
        errors = {
            x: whole(np.sqrt(y / counts ** (1 + (x == "noise")))).real for x, y in squares.items()
        }
        both = (measured | swap_sides(measured)).all(axis=(0, 1))
        has = np.tile([both[p::2, p::2].all() for p in range(2)], 2)
        if not has.any():
            raise InputError(
                f"the model bloch needs R and T of both samples at θ = {first.theta:g}°, "
                f"φ = {first.phi:g}°; add the missing sweep, or remove that pose"
            )
        known = np.outer(has, has)
        poses[angles] = _Pose(
            first,
            whole(s / counts),
            errors,
            known,
            bool((~measured & known).any()) or not has.all(),
        )
    return {x.pose[:2]: poses[x.pose[:2]] for x in data.observations}


def _indices(pose: _Pose, data: Observations) -> Iterator[tuple[str, Parameter, dict[str, Mask]]]:
    """Yield each wave's name, its index, and where each flag concerns it."""
    sd = np.sqrt(sum(each**2 for each in pose.errors.values()))
    crossed = (abs(pose.s) / np.where(sd > 0, sd, np.inf))[..., IS_CROSS_POLARIZED & pose.known]
    is_mixed = np.quantile(crossed.max(axis=(0, 2), initial=0), 0.9) > _MIXED
    f, step = data.frequency_hz, data.thicknesses[1] - data.thicknesses[0]
    k0_step = data.wave(pose.first).k0[:, None] * step
    for names, ports in (_BOTH if is_mixed else _APART).items():
        if not pose.known[ports[0], ports[0]]:
            continue
        passed = pose.s[..., ports[len(names) :], :][..., ports[: len(names)]]
        weakest = np.linalg.svd(passed, compute_uv=False)[..., -1]
        floor = thresholds.MIN_TRANSMISSION_SNR * sd[..., ports[-1], ports[len(names) - 1]]
        is_opaque = ~np.all(weakest > floor, axis=0)
        # Where nothing passes there is no transfer matrix, so an empty path stands in.
        is_void = ~np.all(weakest > 0, axis=0)[:, None]
        s = np.where(is_void[..., None], swap_sides(np.eye(4)), pose.s)
        phases, budget = _phases(s, ports, pose, data)
        index = np.where(is_void, np.nan, phases / k0_step)
        air = data.wave(pose.first).cos_theta[:, None] * pose.first.replaces_air
        spread = np.sqrt(2) * data.uncertainty.thickness / step
        parts = {source: part / k0_step for source, part in budget.items()}
        parts["thickness"] = _sizes((index - air) * spread)
        for i, name in enumerate(names):
            n, own = index[:, i], {x: (y[:, i].real, y[:, i].imag) for x, y in parts.items()}
            re_sd, im_sd = np.linalg.norm(list(own.values()), axis=0)
            most = thresholds.MAX_RELATIVE_SD * np.maximum(abs(n), 1)
            raised = {
                "opaque": is_opaque,
                "ambiguous": _lacks_turns(f, phases[:, i].real, ~is_opaque),
                "ill_conditioned": ~(np.maximum(re_sd, im_sd) < most),
                "gain": ~is_opaque & (n.imag > thresholds.SIGNIFICANT * im_sd),
            }
            valid = ~np.any([raised[x] for x in PARTIAL_FLAGS], axis=0)
            label = (
                f"Bloch index, {name.upper()} at θ = {pose.first.theta:g}°, φ = {pose.first.phi:g}°"
            )
            rival = np.full(len(n), np.nan, complex)
            yield (
                name,
                Parameter(n, re_sd, im_sd, own, rival, valid, quantity=Quantity(label)),
                raised,
            )


def _phases(
    s: Complex, ports: list[int], pose: _Pose, data: Observations
) -> tuple[Complex, dict[str, Complex]]:
    """Return kz·Δ [frequency, wave], and the deviations of its two parts by source."""
    phases, kz = bloch_phases(*s[..., ports, :][..., ports]), data.wave(pose.first).kz

    def slope(sample: int, change: Complex | Real) -> Complex:
        moved = s.copy()
        moved[sample] += _STEP * change
        gap = bloch_phases(*moved[..., ports, :][..., ports]) - phases
        return np.asarray(np.log(np.exp(1j * gap)) / (1j * _STEP))  # also across the zone's edge

    shifts: dict[str, list[Complex]] = {x: [] for x in (*pose.errors, "position", "drift")}
    cables = np.hypot(pose.first.cables.drift, pose.first.cables.flex)
    for sample in range(2):
        for row, column in ((i, j) for i in ports for j in ports):
            size = abs(slope(sample, np.outer(np.eye(4)[row], np.eye(4)[column]))) * (1 + 1j)
            for source, errors in pose.errors.items():
                shifts[source].append(
                    np.asarray(size * errors[sample, :, row, column, None], complex)
                )
        off = _STEP * data.uncertainty.position
        moved = (move_planes(s[sample], kz, off, -off) - s[sample]) / _STEP
        shifts["position"].append(slope(sample, moved))
        shifts["drift"].append(slope(sample, 1j * cables * s[sample]))
    return phases, {
        source: np.linalg.norm(np.real(x), axis=0) + 1j * np.linalg.norm(np.imag(x), axis=0)
        for source, x in shifts.items()
    }


def _sizes(change: Complex) -> Complex:
    return np.asarray(abs(change.real) + 1j * abs(change.imag))


def _lacks_turns(frequency_hz: Real, phase: Real, is_clear: Mask) -> Mask:
    """Return the stretches between a phase's wraps whose group delay calls for more turns."""
    lacks, rows = np.zeros(len(phase), bool), np.flatnonzero(is_clear)
    for own in np.split(rows, np.flatnonzero(abs(np.diff(phase[rows])) > np.pi) + 1):
        if len(own) > 1:
            delayed = frequency_hz[own] * np.gradient(phase[own], frequency_hz[own])
            lacks[own] = np.median(delayed - phase[own]) > np.pi
        else:
            lacks[own] = len(rows) > 1
    return lacks
