"""The plan: every sweep in order, checked against the bench's limits before anything moves."""

from dataclasses import replace

from labctl.bench.config import FOUR_PORTS_ASSUMED, Config
from labctl.bench.planning.coverage import horn_settings, is_turned_by_hand, require_enough
from labctl.bench.planning.limits import require_no_swing, require_reachable
from labctl.bench.planning.planned_dataset import plan_measurements, steps_in
from labctl.bench.planning.series_plan import planned_references, series_steps, slide_targets
from labctl.bench.planning.steps import Arrangement, Repeat, Setup, Step
from labctl.data.limits import MAX_POSES, require_size
from labctl.errors import InputError

# The lines come first, so that the horn is back in its place for the thru and all that follows.
_ORDER = (Setup.LINE, Setup.EMPTY, Setup.MATCH, Setup.GRID, Setup.PLATE, Setup.SAMPLE)
_HORN_ANGLES = {"TE": 0.0, "TM": 90.0}  # degrees
_BY_HAND = 1000  # a turn by hand costs as much as this many degrees of a motor's travel
_MAX_SORTED = 400  # steps of one setup; more are taken as they are listed


def plan_steps(config: Config) -> list[Step]:
    """Return every sweep of a run in order, or raise `InputError` for a plan that cannot work.

    Each thing goes into the holder once. A horn that is turned by hand never re-seats exactly,
    so each of its settings then has all its standards and the sample before the next.
    """
    measurements = plan_measurements(config)
    _require_few_enough(config, len(measurements))
    require_enough(config)
    settings, is_by_hand = horn_settings(config), is_turned_by_hand(config)

    def turn(step: Step) -> tuple[int, ...]:
        held, setting = step.arrangement, settings.index(step.arrangement.horns)
        is_last = step.repeat == Repeat.AT_THE_END
        visit = (is_last, _ORDER.index(held.setup), -held.line, held.turned_over)
        return (setting, *visit) if is_by_hand else (*visit, setting)

    groups: dict[tuple[int, ...], list[Step]] = {}
    for step in dict.fromkeys(steps_in(measurements)):
        groups.setdefault(turn(step), []).append(step)
    steps: list[Step] = []
    for _, group in sorted(groups.items()):
        steps += _in_order(config, steps[-1] if steps else None, group)
    if config.series:
        _require_sound_series(config, steps)
        steps = series_steps(config, steps, planned_references(config))
    for step in steps:
        _require_within_reach(config, step)
    return steps


def axis_targets(config: Config, step: Step) -> dict[str, float]:
    """Return where each axis stands for a step, in degrees, and for a linear one in mm."""
    return step.angles | motor_targets(config, step.arrangement) | slide_targets(config, step)


def motor_targets(config: Config, held: Arrangement) -> dict[str, float]:
    """Return the positions that an arrangement gives to any motors on the horns and the line."""
    line = config.calibration.lines[held.line] if held.setup == Setup.LINE else 0.0
    horns = zip(("fixed_horn", "arm_horn"), held.polarizations or (), strict=False)
    wanted = {name: _HORN_ANGLES[each] for name, each in horns} | {"line": round(1e3 * line, 9)}
    return {name: target for name, target in wanted.items() if name in config.axes.named()}


def _require_few_enough(config: Config, measurements: int) -> None:
    if measurements > MAX_POSES:
        raise InputError(
            f"these make {measurements} measurements with their polarizations and reflections, "
            f"and a run holds at most {MAX_POSES}; take larger steps, or make several runs"
        )
    try:
        require_size(measurements, config.sweep.points)
    except ValueError as error:
        raise InputError(str(error)) from None


def _require_sound_series(config: Config, single: list[Step]) -> None:
    assert config.series is not None
    if is_turned_by_hand(config):
        raise InputError(
            "a horn that is turned by hand never returns exactly to where it was calibrated, so a "
            "series can have only one polarization; write polarizations: [TE]"
        )
    if (sweeps := config.series.members * sum(not x.is_standard for x in single)) > MAX_POSES:
        raise InputError(
            f"these make up to {sweeps:,} sweeps, and a run holds at most {MAX_POSES:,}; measure "
            "fewer poses, or make several runs"
        )
    references = {step.setup for step in single if step.repeat == Repeat.AT_THE_END}
    if config.series.reference_every and not references:
        raise InputError("no reference can be repeated at these poses; remove reference_every")
    if config.series.empty_at.stated and Setup.EMPTY not in references:
        raise InputError("the empty path is no reference at these poses; remove empty_at")


def _require_within_reach(config: Config, step: Step) -> None:
    require_no_swing(config, axis_targets(config, step), f"the sweep of the {step}")
    try:
        for name, position in axis_targets(config, step).items():
            require_reachable(config, name, position, f"the sweep of the {step}")
    except InputError as error:
        hint = ""
        if step.setup == Setup.GRID and config.analyser.is_dual:
            hint = ", or write calibration.wire_grid: false"
            if config.assumes_four_ports:
                hint += f". {FOUR_PORTS_ASSUMED}"
        raise InputError(f"{error}{hint}") from None


def _in_order(config: Config, start: Step | None, group: list[Step]) -> list[Step]:
    """Order the sweeps of one arrangement, with moves between each sweep and its repeat."""
    repeats = [step for step in group if step.repeat == Repeat.AFTER_MOVES]
    tour = _shortest_way(config, start, [step for step in group if step not in repeats])
    for repeat in repeats:
        # The sweep that is repeated is brought forward, but not before the holder is loaded.
        first = replace(repeat, repeat=Repeat.NEVER)
        tour.remove(first)
        tour.insert(int(any(first.angles.values())), first)
    return tour + repeats


def _shortest_way(config: Config, start: Step | None, group: list[Step]) -> list[Step]:
    """Order the steps by nearest neighbour, from 0° on every axis, where the holder is loaded."""
    axes = {name: axis for name, axis in config.axes.pose().items() if not axis.is_fixed}

    def effort(step: Step) -> tuple[bool, float]:
        before = start.angles if start else dict.fromkeys(axes, 0.0)
        turns = [(abs(step.angles[name] - before[name]), axis) for name, axis in axes.items()]
        travel = sum(_BY_HAND if x and axis.is_manual else x for x, axis in turns)
        return any(step.angles.values()) and not any(x.is_manual for x in axes.values()), travel

    left, ordered = list(group), []
    while left and len(group) <= _MAX_SORTED:
        start = min(left, key=effort)
        left.remove(start)
        ordered.append(start)
    return ordered + left
