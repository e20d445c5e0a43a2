"""Which polarizations, geometries and sides are measured, and whether they suffice."""

import math
from functools import lru_cache
from typing import Final

import numpy as np

from labctl.arrays import Mask
from labctl.bench.config import Config, controller_commands
from labctl.bench.config.hardware import SIMULATED
from labctl.bench.planning.limits import require_reachable
from labctl.data.schemas.limit_lines import LimitLine, model_fault, plan_fault
from labctl.data.schemas.poses import Pose
from labctl.data.schemas.sheet_entries import wired_model
from labctl.errors import InputError
from labctl.extraction.fit.determinacy import (
    PoseCoverage,
    generic_slab,
    is_determined,
    require_determined,
)
from labctl.extraction.models import LAYERS, NONE, SLABS, Model, model_named
from labctl.extraction.response import OF_CROSS_POLARIZATION
from labctl.measurement.observations import Surroundings
from labctl.physics.incidence import IS_CROSS_POLARIZED, IS_FRONT_REFLECTION, IS_TRANSMISSION
from labctl.physics.stack import METAL

IN_LINE: Final = "in-line"
BISTATIC: Final = "bistatic"
GRID_ROLL = 45.0  # degrees
_ENTRIES: dict[str, Mask] = {
    BISTATIC: IS_FRONT_REFLECTION,
    IN_LINE: np.roll(IS_FRONT_REFLECTION, 2, axis=0),
}
_IS_BACK_REFLECTION = np.roll(IS_FRONT_REFLECTION, 2, axis=(0, 1))
_ROUNDING = 1e-9  # a generic slab's S is either below this, or far above it
_GRID_KEY = "calibration.wire_grid: true"


def planned_model(config: Config) -> Model:
    """Return the config's model, or the simplest one if it names none."""
    return wired_model(config, config.model) or SLABS[0]


def distinct_poses(config: Config) -> list[Pose]:
    return list(dict.fromkeys(config.poses))


def horn_settings(config: Config) -> list[str | None]:
    """Return the settings of single horns in order, or [None] for dual-polarized ones.

    The horns are turned only if the model, or the choice of one, needs it. From each setting
    of a crossed run to the next, one horn turns.
    """
    if config.analyser.is_dual:
        return [None]
    if crossed_poses(config):
        # With no model, nothing gives the fourth entry of a block from the other three.
        is_whole = config.model == NONE or any(x.needs_tm for x in _on_ellipse(config))
        return ["TE", "TE-TM", "TM", "TM-TE"] if is_whole else ["TE", "TE-TM", "TM"]
    if config.polarizations:
        return list(dict.fromkeys(config.polarizations))
    if config.calibration.method == "analyser":  # which holds for one setting only
        return ["TE"]
    is_open = model_named(config.model) is None and any(pose.theta for pose in config.poses)
    is_open |= any(limit.needs_tm for limit in config.limits)
    te_alone = config.model == NONE or is_determined(
        planned_model(config), _covered(config, ["TE"])
    )
    return ["TE"] if te_alone and not is_open else ["TE", "TM"]


def is_turned_by_hand(config: Config) -> bool:
    """Whether the operator turns a horn during the run. It then never re-seats exactly."""
    return len(horn_settings(config)) > 1 and not config.has_polarization_motors


def crossed_poses(config: Config) -> list[Pose]:
    """Return the poses that single horns sweep crossed: those that can cross-polarize."""
    if config.analyser.is_dual or not config.has_grid or _hindrance_to_crossing(config):
        return []
    model, limits = model_named(config.model), _on_ellipse(config)
    return [
        pose
        for pose in distinct_poses(config)
        if model is None
        or _cross_polarizes(model, pose)
        or any(each.applies_to(pose.theta, pose.phi) for each in limits)
    ]


def geometries(config: Config, pose: Pose) -> list[str]:
    """Return the geometries in which a pose is swept. "" is the whole S at normal incidence."""
    method = config.calibration.method
    if method == "empty":
        return [IN_LINE]
    if not pose.theta:
        return [""]
    if method == "plate" and not config.has_arm:
        raise InputError(
            f"reflection at θ = {pose.theta:g}° leaves at twice that angle, and needs a second "
            "horn on an arm; remove the pose, or add analyser.arm_horn and axes.arm. For an "
            f"arch, write axes: {{turntable: {{fixed: {pose.theta:g}}}, arm: {{fixed: "
            f"{arm_angle(pose.theta):g}}}}}"
        )
    if method == "plate":
        return [BISTATIC]
    return [IN_LINE, BISTATIC] if config.has_arm else [IN_LINE]


def arm_angle(theta: float) -> float:
    """Return where the arm catches the reflection, which leaves at twice the angle."""
    return math.copysign(180, theta) - 2 * theta


def measures_back(config: Config) -> bool:
    """Whether each oblique reflection is measured from the sample's back too."""
    wanted = _needs_back(config) if config.back_reflection is None else config.back_reflection
    return wanted and config.can_reflect_from_the_back


def measured_poses(config: Config) -> list[PoseCoverage]:
    """Return the entries of S that the plan measures at each pose."""
    return _covered(config, horn_settings(config))


def require_enough(config: Config) -> None:
    """Refuse a plan that cannot determine its model, and name the key that would mend it."""
    model = planned_model(config)
    if config.model == NONE or is_determined(model, measured_poses(config)):
        return
    refusal = f"this bench cannot determine the model {model.name}"
    standards = config.calibration

    def suffices(**changes: object) -> bool:
        changed = standards.model_copy(update=changes)
        other = config.model_copy(update={"calibration": changed, "polarizations": ()})
        return is_determined(model, measured_poses(other))

    if config.polarizations and suffices():
        raise InputError(f"{refusal} from {config.polarizations[0]} alone; remove polarizations")
    if suffices(wire_grid=True):
        raise InputError(
            f"{refusal} without cross-polarized sweeps; add {_GRID_KEY}, which measures them with "
            "a wire grid as the standard"
        )
    if not standards.has_standards and suffices(method="grl", wire_grid=True):
        grid = "" if suffices(method="grl") else f" and {_GRID_KEY}"
        lack = "no reflection" if standards.method == "empty" else "one polarization"
        raise InputError(
            f"{refusal}, since calibration.method {standards.method} gives {lack}; use the "
            f"method grl or trl{grid}, or a simpler model"
        )
    try:
        require_determined(model, measured_poses(config))
    except InputError as error:
        is_oblique = any(pose.theta for pose in config.poses)
        arm = "; oblique reflection needs axes.arm" if is_oblique and not config.has_arm else ""
        raise InputError(f"{error}{arm}") from None


def limits_fault(config: Config) -> str | None:
    """Return a message if the plan does not measure what a limit line or `report_at` names."""
    poses = [(pose.theta, pose.phi, pose.entries) for pose in measured_poses(config)]
    band = config.sweep.start, config.sweep.stop
    if fault := model_fault(config.limits, config.model):
        return fault
    return plan_fault(config.limits, config.report_at, *band, poses, config.is_on_metal)


def shortfalls(config: Config) -> list[str]:
    """Return a warning for each thing that the config asks for and the plan leaves out."""
    found = []
    is_oblique = any(pose.theta for pose in config.poses)
    if is_oblique and _needs_back(config) and not measures_back(config):
        remedy = "remove back_reflection" if config.can_reflect_from_the_back else "add axes.arm"
        found.append(
            "The oblique reflection from the sample's back is not measured, so the sample's two "
            f"sides are told apart only at normal incidence. To measure it, {remedy}."
        )
    if config.calibration.wire_grid and not config.has_grid:
        found.append(
            "calibration.wire_grid has no effect here. Crossed sweeps need two horns, both "
            "polarizations, and the method trl, trm or grl."
        )
    elif config.has_grid and (hindrance := _hindrance_to_crossing(config)):
        found.append(
            "No cross-polarized sweep is taken, although calibration.wire_grid is true, because "
            f"{hindrance}. The model can do without them."
        )
    for name, each in config.controllers.items():
        if each.resource == SIMULATED and each.driver == controller_commands.DRIVER:
            table = controller_commands.flat_table(each.commands, each.options)
            if not controller_commands.suits_the_simulator(table):
                found.append(
                    f"controllers.{name}.commands are not tried, because the simulated controller "
                    "has other commands. They take effect once you name the real resource."
                )
    return found


def _on_ellipse(config: Config) -> list[LimitLine]:
    return [each for each in config.limits if each.kind in ("axial_ratio", *OF_CROSS_POLARIZATION)]


def _hindrance_to_crossing(config: Config) -> str | None:
    """Say what keeps single horns from crossed sweeps, if the run can do without those.

    A run that needs them gets them planned, and is then refused with what to add.
    """
    if config.analyser.is_dual or config.model == NONE or _on_ellipse(config):
        return None
    try:
        for roll in (0.0, GRID_ROLL):
            require_reachable(config, "roll", roll, "")
    except InputError:
        hindrance = f"the grid needs an axes.roll that reaches from 0° to {GRID_ROLL:g}°"
    else:
        if config.calibration.reuse is None or config.has_polarization_motors:
            return None
        hindrance = "turning a horn by hand would spoil the calibration that is reused"
    no_grid = config.calibration.model_copy(update={"wire_grid": False})
    parallel = measured_poses(config.model_copy(update={"calibration": no_grid}))
    return hindrance if is_determined(planned_model(config), parallel) else None


def _needs_back(config: Config) -> bool:
    model = model_named(config.model)
    return model is not None and not model.is_mirrored and not config.is_on_metal


@lru_cache(maxsize=1024)
def _cross_polarizes(model: Model, pose: Pose) -> bool:
    entries = IS_CROSS_POLARIZED if pose.theta else IS_CROSS_POLARIZED & IS_TRANSMISSION
    problem, values = generic_slab(model, [PoseCoverage(pose.theta, pose.phi, entries)])
    return bool(abs(problem.predict(values, problem.points)).max() > _ROUNDING)


def _covered(config: Config, settings: list[str | None]) -> list[PoseCoverage]:
    used = np.tile([None in settings or name in settings for name in ("TE", "TM")], 2)
    parallel: Mask = np.outer(used, used) & ~IS_CROSS_POLARIZED
    metal = Surroundings(lambda _: [], lambda _: [METAL], True) if config.is_on_metal else None
    crossed = set(crossed_poses(config))
    is_whole = config.analyser.is_dual and (
        config.has_grid or config.calibration.method == "analyser"
    )

    def entries(pose: Pose) -> Mask:
        normal = IS_FRONT_REFLECTION if config.calibration.method == "plate" else np.True_
        blocks = np.zeros((4, 4), bool)
        for geometry in geometries(config, pose):
            blocks |= _ENTRIES.get(geometry, normal)
        usable = parallel | is_whole
        if pose in crossed:  # their reflection at normal incidence returns to one horn, unseen
            usable = usable | IS_TRANSMISSION | bool(pose.theta)
        back = _IS_BACK_REFLECTION & (parallel | is_whole) & measures_back(config)
        return np.asarray(usable & blocks | back)

    thickness = config.sample.thickness or float(config.model == LAYERS)
    return [
        PoseCoverage(x.theta, x.phi, entries(x), thickness, metal) for x in distinct_poses(config)
    ]
