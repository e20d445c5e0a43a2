"""The key `poses`, which configs and stack files share."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter

from labctl.data.limits import MAX_POSES
from labctl.data.schemas.documents import Misplaced, Section, Upper
from labctl.data.schemas.given_values import ONE_OR_SEVERAL, require_one_reading
from labctl.data.units import ANGLE, Angle, Theta

_RANGE = re.compile(r"(?P<start>\S+) +to +(?P<stop>\S+) +by +(?P<step>\S+)", re.IGNORECASE)
# A file may hold a decimal comma, as in 22,5. With two digits after it, two angles are as likely.
_TWO_ANGLES = re.compile(r"\d,\d\d")

Polarization = Annotated[Literal["TE", "TM"], Upper]


class Pose(Section):
    theta: Theta = 0.0
    phi: Angle = 0.0


def _swept(given: Any) -> Any:
    """Return one angle, a list, "0 to 60 by 5" or {start, stop, step} as a list."""
    if isinstance(given, str):
        if words := _RANGE.fullmatch(given):
            given = words.groupdict()
        elif _TWO_ANGLES.search(given):
            require_one_reading(given)
    if not isinstance(given, dict):
        return given if isinstance(given, list) else [given]
    span = {key.lower(): value for key, value in given.items()}
    if set(span) != {"start", "stop", "step"}:
        raise ValueError("write a sweep like {start: 0, stop: 60, step: 5}")
    start, stop, step = (ANGLE.parse(span[key]) for key in ("start", "stop", "step"))
    if not step or (stop - start) / step < 0:
        sign = "negative" if stop < start else "positive"
        raise Misplaced(f"must be {sign} to lead from start to stop", "step")
    if not (stop - start) / step < MAX_POSES:
        raise Misplaced(f"must lead from start to stop in fewer than {MAX_POSES} steps", "step")
    return [round(start + i * step, 9) for i in range(int((stop - start) / step + 1e-9) + 1)]


Thetas = Annotated[tuple[Theta, ...], BeforeValidator(_swept), Field(min_length=1)]


class PoseSweep(Section):
    """A sweep of poses takes every θ at the first φ, then at the next."""

    theta: Thetas = (0.0,)
    phi: Annotated[tuple[Angle, ...], BeforeValidator(_swept), Field(min_length=1)] = (0.0,)


_SWEEPS = TypeAdapter(tuple[PoseSweep, ...], config=ConfigDict(defer_build=True))


def _each_pose(given: Any) -> Any:
    """Expand ranges and lists of angles. A bare angle, or a bare range, is that of θ."""

    def sweep(each: Any) -> Any:
        if isinstance(each, list):
            raise ValueError("write each pose as one angle, or like {theta: 40, phi: 90}")
        is_angle = not isinstance(each, dict) or "start" in map(str.lower, each)
        return {"theta": each} if is_angle else each

    listed = given if isinstance(given, list) else [given]
    if not (sweeps := _SWEEPS.validate_python([sweep(each) for each in listed])):
        raise ValueError("the list is empty; remove this key for normal incidence")
    if sum(len(each.theta) * len(each.phi) for each in sweeps) > MAX_POSES:
        raise ValueError(f"there are over {MAX_POSES}; take larger steps")
    return [{"theta": x, "phi": phi} for each in sweeps for phi in each.phi for x in each.theta]


Poses = Annotated[tuple[Pose, ...], BeforeValidator(_each_pose), ONE_OR_SEVERAL]
