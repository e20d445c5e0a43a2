"""Where the config allows each axis to be."""

from collections.abc import Mapping

from labctl.bench.config import Config
from labctl.bench.config.hardware import axis_label
from labctl.errors import InputError

_ROUNDING = 1e-9  # degrees


def require_reachable(config: Config, name: str, position: float, purpose: str) -> None:
    """Refuse a target, in the axis's own unit, that it or its approach may not reach.

    The way between two allowed positions is allowed too, as no axis goes round through 180°.
    """
    if (axis := config.axes.named().get(name)) is None:
        if position:
            raise InputError(
                f"{purpose} needs the {axis_label(name)} at {position:g}°, and the bench has none; "
                f"add axes.{name}, with controller: operator if it is turned by hand, or as "
                f"{{fixed: {position:g}}} if it always stands there"
            )
        return
    if axis.is_fixed and abs(position - axis.limits[0]) > _ROUNDING:
        raise InputError(
            f"{purpose} needs the {axis_label(name)} at {axis.show(position)}, and it is fixed at "
            f"{axis.show(axis.limits[0])}; change the measurement or axes.{name}"
        )
    for reached in [position] if axis.is_manual else [position, position - axis.approach]:
        if problem := trespass(config, name, reached):
            approach = "" if reached == position else ", with its approach from below,"
            advice = "use a larger theta" if _is_too_close(config, name, reached) else ""
            raise InputError(
                f"{purpose}{approach} takes the {axis_label(name)} to {axis.show(reached)}, "
                f"{problem}; {advice or f'change the measurement or axes.{name}'}"
            )


def require_no_swing(config: Config, positions: Mapping[str, float], purpose: str) -> None:
    """Refuse a turned turntable together with a sample that is moved off its axis.

    Each may keep to its own limits, and the two together still swing a panel's edge into a horn.
    """
    axes = config.axes.named()
    moving = [name for name in ("turntable", "x") if name in axes and not axes[name].is_fixed]
    if sum(abs(positions.get(name, 0)) > 2 * axes[name].tolerance for name in moving) == 2:
        turn, shift = (axes[name].show(positions[name]) for name in moving)
        raise InputError(
            f"{purpose} has the turntable at {turn} with the x axis at {shift}, which could swing "
            "the sample into a horn; keep one of them at 0, or set the angle by hand and write "
            "axes.turntable: {fixed: ANGLE}"
        )


def trespass(config: Config, name: str, position: float, slack: float = 0.0) -> str | None:
    """Say why an axis may not be at a position, unless it is within `slack` of an allowed one."""
    axis = config.axes.named()[name]
    if _is_too_close(config, name, position, slack):
        return (
            f"which brings the horns within {abs(180 - abs(position)):g}° of each other, and "
            f"horn_clearance is {config.horn_clearance:g}°"
        )
    slack += _ROUNDING
    if not axis.limits[0] - slack <= position <= axis.limits[1] + slack:
        return f"outside its limits of {axis.show(axis.limits[0])} to {axis.show(axis.limits[1])}"
    return None


def allowed_span(config: Config, name: str) -> tuple[float, float]:
    """Return the lowest and the highest position that the limits and the clearance leave."""
    low, high = config.axes.named()[name].limits
    if name != "arm":
        return low, high
    farthest = 180 - (config.horn_clearance or 0)
    return max(low, -farthest), min(high, farthest)


def _is_too_close(config: Config, name: str, position: float, slack: float = 0.0) -> bool:
    return name == "arm" and 180 - abs(position) < (config.horn_clearance or 0) - slack
