"""The dataset that a run will make, with a `Step` wherever it will name a file.

The plan takes its sweeps from here, so that no sweep is measured without a use and none is
missing. The dataset holds nothing of a simulated sample.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from labctl.bench.config import Config, ConfigFile
from labctl.bench.planning import coverage
from labctl.bench.planning.coverage import BISTATIC, GRID_ROLL, IN_LINE
from labctl.bench.planning.limits import require_reachable
from labctl.bench.planning.steps import Arrangement, Repeat, Setup, Step
from labctl.data import formats
from labctl.data.schemas.poses import Pose
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.models import model_named

_AS_WRITTEN = (
    "nonlocal",
    "beam",
    "uncertainty",
    "stack",
    "layers",
    "estimate",
    "fit",
    "expected",
    "limits",
    "report_at",
)
Content = dict[str, Any]


def plan_measurements(config: Config) -> list[Content]:
    """Return the dataset's measurements, each with its own references and calibration."""
    found = []
    for horns in coverage.horn_settings(config):
        is_crossed = Arrangement(Setup.SAMPLE, horns).is_crossed
        found += _crossed(config, horns) if is_crossed else _parallel(config, horns)
    return found


def plan_dataset(file: ConfigFile, steps: list[Step]) -> Content:
    """Return the content of dataset.yaml. It names only those repeats that are among `steps`."""
    config, measurements = file.config, plan_measurements(file.config)
    calibrations = [each.get("calibration") for each in measurements]
    shared = calibrations[0] if all(each == calibrations[0] for each in calibrations) else None
    taken = set(steps)
    if config.series:  # the first member stands for all, and series_plan adds the references
        for each in measurements:
            each["file"] = replace(each["file"], member=1).file
        taken |= {x for x in steps_in(measurements) if x.repeat == Repeat.AT_THE_END}
    if shared:
        for each in measurements:
            del each["calibration"]
    sizes = {"thickness": config.sample.thickness, "size": config.sample.size}
    content = {
        "format": formats.DATASET.version,
        "sample": {"name": config.sample.name}
        | {key: LENGTH.write(size) for key, size in sizes.items() if size}
        | config.sample.model_dump(mode="json", include={"period"}, exclude_defaults=True),
        "model": config.model,
        **{key: file.as_written(key) for key in _AS_WRITTEN},
        "calibration": shared,
        "gate": config.calibration.model_dump(mode="json")["gate"],
        "measurements": measurements,
    }
    named: Content = _with_file_names(content, taken.__contains__)
    return named


def steps_in(content: object) -> Iterator[Step]:
    """Yield every sweep that a part of the planned dataset names, perhaps several times."""
    if isinstance(content, Step):
        yield content
    elif isinstance(content, dict | list):
        for each in content.values() if isinstance(content, dict) else content:
            yield from steps_in(each)


def without_switch_terms(dataset: Content, config: Config) -> Content:
    """Return a run's dataset for an analyser that turns out to give no switch terms."""
    is_two_port_trl = config.calibration.lines and not config.analyser.is_dual
    can_estimate = is_two_port_trl and not all(pose.theta for pose in config.poses)
    for section in (dataset, *dataset["measurements"]):
        if section.get("calibration", {}).pop("switch_terms", None) and can_estimate:
            section["calibration"]["estimate_switch_terms"] = True
    return dataset


def step_at(config: Config, arrangement: Arrangement, pose: Pose, geometry: str = "") -> Step:
    """Return the sweep of an arrangement at a pose."""
    arm = coverage.arm_angle(pose.theta) if geometry == BISTATIC else 0.0
    is_one_port = config.calibration.method == "plate" and not pose.theta
    ports = 1 if is_one_port else len(config.analyser.ports)
    return Step(arrangement, ports, pose.theta, pose.phi, arm)


def _parallel(config: Config, horns: str | None) -> list[Content]:
    method, found = config.calibration.method, []
    calibration = _calibration(config, horns) if config.calibration.has_standards else None
    for pose in coverage.distinct_poses(config):
        for geometry in coverage.geometries(config, pose):
            sample, empty, plate = (
                step_at(config, Arrangement(setup, horns), pose, geometry)
                for setup in (Setup.SAMPLE, Setup.EMPTY, Setup.PLATE)
            )
            each: Content = {"file": sample, "theta": pose.theta, "phi": pose.phi}
            each |= {"polarization": horns, "geometry": geometry or None}
            if geometry or method == "analyser":
                each["empty"] = empty
            if geometry and (method != "empty" or config.calibration.has_plate):
                each["plate"] = plate
            elif method == "analyser" and config.calibration.has_plate:
                thickness = LENGTH.write(config.calibration.plate_thickness)
                each["plate"] = {"file": plate, "thickness": thickness}
            if calibration and not (method == "plate" and pose.theta):
                each["calibration"] = calibration
            found.append(each)
            if geometry == BISTATIC and coverage.measures_back(config):
                found.append(each | _from_the_back(config, sample))
    _repeat_references(config, found)
    return found


def _repeat_references(config: Config, measurements: list[Content]) -> None:
    """Repeat a bistatic plate where motors make that free, and the empty holder if no thru is."""
    bistatic = [each for each in measurements if each["geometry"] == BISTATIC]
    moving = [axis for axis in config.axes.named().values() if not axis.is_fixed]
    if bistatic and not any(axis.is_manual for axis in moving):
        when = Repeat.AFTER_MOVES if moving else Repeat.AT_THE_END  # an arch can only drift
        bistatic[0]["reference_again"] = [replace(bistatic[0]["plate"], repeat=when)]
    facing = [each for each in measurements if each["geometry"] != BISTATIC]
    if facing and not any("calibration" in each for each in measurements):
        first = min(facing, key=lambda each: abs(each["theta"]))
        first["reference_again"] = [replace(first["empty"], repeat=Repeat.AT_THE_END)]


def _from_the_back(config: Config, front: Step) -> Content:
    """Turn the sample by half a turn: on the turntable if it reaches, and otherwise by hand."""
    for turntable in sorted([front.turntable - 180, front.turntable + 180], key=abs):
        try:
            require_reachable(config, "turntable", turntable, "")
        except InputError:
            continue
        return {"file": replace(front, turntable=turntable), "side": "back", "turned": "holder"}
    model = model_named(config.model)
    is_alike = model is not None and model.plane(front.roll) == model.plane(-front.roll)
    turned_over = replace(front.arrangement, turned_over=True)
    back = replace(front, arrangement=turned_over, roll=front.roll if is_alike else 0 - front.roll)
    return {"file": back, "side": "back", "turned": "sample"}


def _crossed(config: Config, horns: str | None) -> list[Content]:
    """Each place of the arm has its own references, and in line those at θ = 0 serve every θ."""
    found = []
    for pose in coverage.crossed_poses(config):
        for geometry in coverage.geometries(config, pose):
            place = Pose(theta=pose.theta if geometry == BISTATIC else 0)
            sample = step_at(config, Arrangement(Setup.SAMPLE, horns), pose, geometry)
            empty, plate, grid = (
                step_at(config, Arrangement(setup, horns), place, geometry)
                for setup in (Setup.EMPTY, Setup.PLATE, Setup.GRID)
            )
            found.append(
                {"file": sample, "theta": pose.theta, "phi": pose.phi}
                | {"polarization": list(sample.arrangement.polarizations or ())}
                | {"geometry": geometry or IN_LINE, "empty": empty, "plate": plate}
                | {"grid": _grid(grid)}
            )
    return found


def _grid(aligned: Step) -> Content:
    return {"aligned": aligned, "rolled": replace(aligned, roll=GRID_ROLL), "roll": GRID_ROLL}


def _calibration(config: Config, horns: str | None) -> Content:
    standards = config.calibration

    def normal(setup: Setup, line: int = 0) -> Step:
        return step_at(config, Arrangement(setup, horns, line), Pose())

    thru, thickness = normal(Setup.EMPTY), LENGTH.write(standards.plate_thickness)
    content: Content = {
        "method": standards.method,
        "empty" if standards.method == "plate" else "thru": thru,
        "plate": {"file": normal(Setup.PLATE), "thickness": thickness},
        "lines": [
            {"file": normal(Setup.LINE, i), "length": LENGTH.write(length)}
            for i, length in enumerate(standards.lines)
        ],
        "match": normal(Setup.MATCH) if standards.method == "trm" else None,
        "switch_terms": thru.switch_term_files if thru.is_thru else None,
    }
    if config.analyser.is_dual and config.has_grid:
        content["grid"] = _grid(normal(Setup.GRID))
    elif coverage.crossed_poses(config):
        content["grid"] = {"aligned": normal(Setup.GRID)}
    if any(pose.theta for pose in config.poses):
        again = replace(thru, repeat=Repeat.AFTER_MOVES)
        content["repeats"] = [{"file": again, "arm_moved": config.has_arm}]
    return content | {"thru_again": replace(thru, repeat=Repeat.AT_THE_END)}


def _with_file_names(content: Any, is_taken: Callable[[Step], bool]) -> Any:
    """Name each step's file, and leave out empty keys and whatever needs a sweep not taken."""
    if isinstance(content, Step):
        return content.file if is_taken(content) else None
    if isinstance(content, list):
        return [x for each in content if (x := _with_file_names(each, is_taken)) is not None]
    if not isinstance(content, dict):
        return content
    named = {key: _with_file_names(value, is_taken) for key, value in content.items()}
    if named.get("file", "") is None:
        return None
    return {key: value for key, value in named.items() if value not in (None, [])}
