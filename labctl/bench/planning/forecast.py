"""What a run will take and give, worked out before anything moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labctl.arrays import Complex, Mask, Real
from labctl.bench.config import Config
from labctl.bench.driving.stage import turning_instruction
from labctl.bench.planning.coverage import (
    BISTATIC,
    IN_LINE,
    distinct_poses,
    measured_poses,
    planned_model,
    shortfalls,
)
from labctl.bench.planning.operator_prompts import instruction
from labctl.bench.planning.plan import axis_targets, plan_steps
from labctl.bench.planning.steps import Arrangement, Setup, Step
from labctl.bench.thresholds import MIN_EDGE_TAPER_DB
from labctl.data.schemas.dataset import Geometry
from labctl.data.schemas.poses import Pose
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.fit.bordered import at_truth
from labctl.extraction.fit.problem import Problem
from labctl.extraction.models import METASURFACES, SHEET
from labctl.extraction.noise import ASSUMED_NOISE
from labctl.extraction.structures import NonlocalModel
from labctl.extraction.uncertainty.budget import assess
from labctl.measurement.observations import Observation, Observations
from labctl.physics.beam import Beam
from labctl.physics.grating_lobes import first_lobe_hz
from labctl.physics.incidence import IS_TRANSMISSION
from labctl.physics.medium import Value
from labctl.physics.sheets import Metasurface, Nonlocal
from labctl.physics.stack import Layer, Sheet

TASK_S = 30.0  # allowed for each thing that the operator does
POINT_OVER_BANDWIDTH = 1.2  # an analyser's time for a point, in units of 1/IF bandwidth
_SWEEP_OVERHEAD_S = 0.2
_ANGLES = range(10, 80, 5)


@dataclass(frozen=True)
class Schedule:
    """The lines of a run's plan, and the seconds that its sweeps and moves will take."""

    lines: list[tuple[bool, str]]  # in order: whether it is the operator's task, and its words
    machine_s: float

    @property
    def tasks(self) -> int:
        return sum(is_task for is_task, _ in self.lines)


def schedule(config: Config, steps: Sequence[Step]) -> Schedule:
    """Return the operator's tasks and the sweeps in order, with the expected time."""
    axes, sweep = config.axes.named(), config.sweep
    one_way = POINT_OVER_BANDWIDTH * sweep.points * sweep.averages / sweep.if_bandwidth
    arrangement = Arrangement(Setup.EMPTY, steps[0].arrangement.horns)
    lines, seconds = [(True, instruction(config, None, arrangement))], 0.0
    angles = {name: 0.0 for name, axis in axes.items() if not axis.is_manual}
    for step in steps:
        targets = axis_targets(config, step)
        turns = {name: x for name, x in targets.items() if name in axes and angles.get(name) != x}
        for name, target in turns.items():
            if not (axis := axes[name]).is_manual:
                overshoot = 2 * axis.approach * (target < angles[name])
                seconds += (abs(target - angles[name]) + overshoot) / axis.speed + axis.settle
        if by_hand := {
            name: target for name, target in turns.items() if axes[name].is_turned_by_hand
        }:
            lines.append((True, turning_instruction(config, by_hand)))
        if task := instruction(config, arrangement, step.arrangement):
            lines.append((True, task))
        lines.append((False, str(step)))
        seconds += (one_way * len(config.analyser.ports) + _SWEEP_OVERHEAD_S) * (1 + step.is_thru)
        angles, arrangement = angles | turns, step.arrangement
    return Schedule(lines, seconds)


def warnings(config: Config) -> list[str]:
    """Return everything in a sound config that the operator should hear of before a run."""
    found = [*spills(config), *shortfalls(config), *_lobes(config)]
    if config.beam_waist and not config.beam:
        found.append(
            "beam_waist only warns of a beam that spills over the sample, and the result assumes "
            "a plane wave. To correct for the focused beam, write "
            f"beam: {{waist: {LENGTH.write(config.beam_waist)}}} in its place."
        )
    return found


def _lobes(config: Config) -> list[str]:
    """Return a warning if the sample's period gives grating lobes in the band."""
    if not config.sample.period:
        return []
    onsets = [(first_lobe_hz(config.sample.periods, x.theta, x.phi), x) for x in config.poses]
    onset, pose = min(onsets, key=lambda each: each[0])
    if onset > config.sweep.stop:
        return []
    return [
        f"At θ = {pose.theta:g}°, φ = {pose.phi:g}°, the sample's period gives grating lobes from "
        f"{onset / 1e9:.5g} GHz. Values from there on will be flagged diffraction, and will not be "
        "valid. Use smaller angles, or end the sweep below that frequency."
    ]


def spills(config: Config) -> list[str]:
    """Return a warning if the beam reaches past the sample's edge at some angle."""
    lowest_hz, size = np.array([config.sweep.start]), config.sample.size
    beams = [Beam(config.beam_waist)] if config.beam_waist else []
    beams += [config.beam.at(lowest_hz)] if config.beam else []
    waist = max((float(beam.radius(lowest_hz)[0]) for beam in beams), default=0.0)
    # A reflection is divided by that of a plate of the sample's size, which loses as much.
    if not (waist and size) or config.calibration.method == "plate":
        return []
    tapers = {
        theta: 20 * np.log10(np.e) * (size / 2 * np.cos(np.radians(theta)) / waist) ** 2
        for theta in sorted({abs(pose.theta) for pose in config.poses})
    }
    angles = [theta for theta, taper in tapers.items() if taper < MIN_EDGE_TAPER_DB]
    if not angles:
        return []
    taper, more = tapers[angles[-1]], f" to {angles[-1]:g}°" if len(angles) > 1 else ""
    smaller = "smaller angles, or " if angles[-1] else ""
    enough = np.ceil(1e3 * size * np.sqrt(MIN_EDGE_TAPER_DB / taper))
    return [
        f"At θ = {angles[0]:g}°{more} the beam spills over the sample: at the edge it is only "
        f"{np.floor(taper):.0f} dB below its centre, and {MIN_EDGE_TAPER_DB:g} dB are needed. Use "
        f"{smaller}a sample at least {enough:.0f} mm across."
    ]


def deviations(config: Config) -> dict[str, float]:
    """Return each parameter's deviation for one fixed error in S, which is quick and ranks poses.

    The deviations that a run will have come from `rehearsal`.
    """
    model, poses = planned_model(config), measured_poses(config)
    frequency_hz = np.linspace(config.sweep.start, config.sweep.stop, 21)
    values = _rough_values(config, frequency_hz)
    blank = np.zeros((len(frequency_hz), 4, 4), complex)
    beam = config.beam.at(frequency_hz) if config.beam else None
    uncertainty = config.uncertainty.of_geometry(beam, frequency_hz)
    # An oblique pose's reflection and its transmission are swept in different geometries.
    oblique: dict[Geometry, Mask] = {IN_LINE: IS_TRANSMISSION, BISTATIC: ~IS_TRANSMISSION}
    normal: dict[Geometry, Mask] = {"floquet": np.ones((4, 4), bool)}
    swept = [
        (pose, geometry, pose.entries & entries)
        for pose in poses
        for geometry, entries in (oblique if pose.theta else normal).items()
        if (pose.entries & entries).any()
    ]

    def problem(sweeps: Sequence[Complex]) -> Problem:
        observations = tuple(
            Observation(
                x.theta,
                x.phi,
                x.thickness,
                s,
                entries,
                np.array(0.0),
                {"calibration": np.array(ASSUMED_NOISE)},  # smooth, so it does not average
                replaces_air=True,
                surroundings=x.surroundings,
                geometry=geometry,
            )
            for (x, geometry, entries), s in zip(swept, sweeps, strict=True)
        )
        data = Observations(frequency_hz, observations, uncertainty=uncertainty)
        return Problem(model, replace(data, beam=beam, sample_size=config.sample.size))

    with np.errstate(all="ignore"):
        empty = problem([blank] * len(swept))
        exact = problem(list(empty.matrices(values, empty.points)))
        sd = assess(at_truth(exact, values)).sd
    medians = np.median(abs(sd), axis=0) / np.sqrt(2)
    if not (np.isfinite(medians).all() and np.isfinite(exact.measured).all()):
        raise InputError("rough: such a sample gives no finite uncertainty; check its values")
    return dict(zip(model.parameters, medians.tolist(), strict=True))


def best_poses(config: Config) -> Config | None:
    """Return the config with the oblique angle that gives the least deviations and no spill."""
    poses, options = distinct_poses(config), []
    if not any(pose.theta for pose in poses):
        options, poses = [config], [*poses, Pose(theta=1)]
    for theta in _ANGLES:
        moved = (Pose(theta=theta * np.sign(pose.theta), phi=pose.phi) for pose in poses)
        options.append(config.model_copy(update={"poses": tuple(dict.fromkeys(moved))}))
    scale = np.maximum(np.median(abs(_rough_values(config, config.sweep.frequency_hz)), axis=0), 1)
    best, least = None, np.inf
    for each in (option for option in options if not spills(option)):
        try:
            plan_steps(each)
            spread = float(np.linalg.norm(list(deviations(each).values()) / scale))
        except InputError:  # out of the bench's reach
            continue
        if spread < least:
            best, least = each, spread
    return best


_ROUGH: dict[str, tuple[type, str]] = {
    SHEET.name: (Sheet, "{sheet: {resistance: 240}}"),
    **dict.fromkeys(METASURFACES, (Metasurface, "{metasurface: {chi_ee: 2 mm}}")),
}


def _rough_values(config: Config, frequency_hz: Real) -> Complex:
    """Return the model's parameters for the rough sample, as [frequency, parameter]."""
    model, part = planned_model(config), config.rough and config.rough.at(frequency_hz)
    kind, example = _ROUGH.get(model.name, (Layer, "{eps: 2.5, mu: 1}"))
    beta: Value = 1.0  # that of perfect wires, unless the rough sample states it
    if isinstance(part, Nonlocal):
        beta, part = part.beta, part.part
    if model is SHEET and isinstance(part, Sheet):
        values = np.asarray(part.impedance, complex)[..., None]
    elif isinstance(part, Layer | Metasurface) and type(part) is kind:
        values = model.values_of(part.medium)
    else:
        raise InputError(f"rough: for the model {model.name}, write it like {example}")
    values = np.broadcast_to(values, (len(frequency_hz), len(model.parameters))).copy()
    if isinstance(model, NonlocalModel):
        values[:, -1] = beta
    return values
