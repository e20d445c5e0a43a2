"""What the operator is asked to do with the holder and the horns."""

from dataclasses import replace

from labctl.bench.config import Config
from labctl.bench.planning.steps import Arrangement, Setup
from labctl.data.units import LENGTH

_ON_THE_PLANE = "with its front face on the reference plane"
_FIELDS = {"TE": "vertical", "TM": "horizontal"}
_HORNS = ("fixed_horn", "arm_horn")


def instruction(config: Config, before: Arrangement | None, after: Arrangement) -> str:
    """Return the task that leads from one arrangement to the next, or "" if motors do it all.

    With `before` None, nothing is known of how the bench stands.
    """
    after = _by_hand(config, after)
    before = before and _by_hand(config, before)
    is_same = before is not None and replace(before, horns=after.horns) == after
    if config.is_on_metal and before and (before.setup, after.setup) == (Setup.SAMPLE, Setup.PLATE):
        return f"Take the sample off the plate. {_turning(config, before, after)}".strip()
    parts = [
        "" if is_same else _clearing(config, before, after),
        _turning(config, before, after),
        "" if is_same else _placing(config, before, after),
    ]
    return " ".join(filter(None, parts))


def _by_hand(config: Config, held: Arrangement) -> Arrangement:
    """To the operator, a line that a motor makes is the empty holder."""
    is_driven = held.setup == Setup.LINE and "line" in config.axes.named()
    return Arrangement(Setup.EMPTY, held.horns) if is_driven else held


def _horn(config: Config, key: str) -> str:
    ports = getattr(config.analyser, key).ports
    if len(ports) == 2:
        return f"the horn on ports {ports[0]} and {ports[1]}"
    return f"the port {ports[0]} horn"


def _clearing(config: Config, before: Arrangement | None, after: Arrangement) -> str:
    if before is None:
        if config.calibration.lines and "line" not in config.axes.named():
            horn = _horn(config, "arm_horn")
            return f"Empty the holder. Check that {horn} is in its normal position."
        return "Empty the holder."
    if before.setup == Setup.LINE:
        return f"Return {_horn(config, 'arm_horn')} to its normal position."
    if before.setup == Setup.SAMPLE and config.is_on_metal:
        return "Take out the sample and the plate."
    keeps_plate = config.is_on_metal and (before.setup, after.setup) == (Setup.PLATE, Setup.SAMPLE)
    if before.setup == Setup.EMPTY or keeps_plate or _is_turning_over(before, after):
        return ""
    return f"Take out the {before.name}."


def _turning(config: Config, before: Arrangement | None, after: Arrangement) -> str:
    earlier = (before and before.polarizations) or (None, None)
    turns = {
        key: now
        for key, was, now in zip(_HORNS, earlier, after.polarizations or (), strict=False)
        if was != now and getattr(config.analyser, key).ports and key not in config.axes.named()
    }
    names = {_horn(config, key): setting for key, setting in turns.items()}
    if len(names) == 2 and not after.is_crossed:
        names = {"both horns": turns["fixed_horn"]}
    verb, how = ("Turn", " by 90°") if before else ("Set", "")
    parts = [
        f"{verb} {name}{how} to {setting}, with the electric field {_FIELDS[setting]}."
        for name, setting in names.items()
    ]
    if before and parts:
        parts.append("Always turn a horn in the same direction.")
    return " ".join(parts)


def _is_turning_over(before: Arrangement | None, after: Arrangement) -> bool:
    return after.turned_over and before is not None and before.setup == Setup.SAMPLE


def _placing(config: Config, before: Arrangement | None, after: Arrangement) -> str:
    sample = f"the sample {config.sample.name}".strip()
    if after.mounting:
        sample += f" (mounting {after.mounting})"
    if after.setup == Setup.LINE:
        length = LENGTH.write(config.calibration.lines[after.line])
        return f"Move {_horn(config, 'arm_horn')} back by {length}, and leave the holder empty."
    if after.turned_over:
        start = "Turn" if _is_turning_over(before, after) else "Put in"
        return (
            f"{start} {sample} back to front: its back face on the reference plane, and its +x "
            "mark on the side opposite the holder's mark."
        )
    if after.setup == Setup.SAMPLE and config.is_on_metal:
        return f"With the plate on the reference plane, lay {sample} flat on it."
    if after.setup == Setup.PLATE and config.calibration.method == "plate":
        return (
            f"Put in the metal plate, {_ON_THE_PLANE}. If the beam reaches past the sample's edge, "
            "the plate must be of the sample's size."
        )
    return {
        Setup.PLATE: f"Put in the metal plate, {_ON_THE_PLANE}.",
        Setup.MATCH: "Put in the absorber, so that it covers the beam from both sides.",
        Setup.GRID: "Put in the wire grid, with its wires along the holder's +x mark.",
        Setup.SAMPLE: f"Put in {sample}, {_ON_THE_PLANE} and its +x mark at the holder's mark.",
    }.get(after.setup, "")
