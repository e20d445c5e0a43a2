"""The Setup page shows a drive and an address for each axis, and a config names its controllers."""

from itertools import chain, count

from labctl.bench.config import Config, controller_commands
from labctl.bench.config.hardware import OPERATOR, SIMULATED
from labctl.bench.config.yaml_text import yaml_text
from labctl.console.setup_content import Content, changed, field_value, value_at, visa_address
from labctl.console.setup_fields import AXES, BY_HAND, FIXED, NONE, Values, has_motor
from labctl.errors import InputError

DRIVE_KEYS = {f"axes.{x}.{key}" for x in AXES for key in ("drive", "resource", "options", "fixed")}


def drive_texts(config: Config, content: Content) -> dict[str, str]:
    """Return the first text of each of the `DRIVE_KEYS`."""
    texts = dict.fromkeys(DRIVE_KEYS, "") | {f"axes.{name}.drive": NONE for name in AXES}
    for name, axis in config.axes.named().items():
        if axis.is_fixed:
            own = {"drive": FIXED, "fixed": f"{axis.limits[0]:.12g}"}
        elif axis.is_manual:
            own = {"drive": BY_HAND}
        else:
            controller = config.controllers[axis.controller]
            options = value_at(content, "controllers", axis.controller, "options") or {}
            text = " ".join(yaml_text(options).split())[1:-1]  # without its braces
            own = {"drive": controller.driver, "resource": controller.resource, "options": text}
        texts |= {f"axes.{name}.{key}": text for key, text in own.items()}
    return texts


def with_drives(
    content: Content, config: Config, before: Values, values: Values, faults: dict[str, str]
) -> Content:
    """Return the content with each axis on the drive that `values` give it, and add to `faults`."""
    axes = config.axes.named()
    earlier = {name: axis.controller for name, axis in axes.items() if not axis.is_manual}
    names, written = _controller_names(config, earlier, before, values), content
    for axis in AXES:
        here, (drive, address) = ["axes", axis], _reached(values, axis)
        if drive in (NONE, ""):
            content = changed(content, here, None)
        elif drive == FIXED:
            if any(values[x] != before[x] for x in (f"axes.{axis}.drive", f"axes.{axis}.fixed")):
                content = changed(content, here, {"fixed": values[f"axes.{axis}.fixed"]})
        elif drive == BY_HAND:
            if drive != _reached(before, axis)[0]:
                content = changed(content, [*here, "controller"], OPERATOR)
                for key in ("fixed", "home"):
                    content = changed(content, [*here, key], None)
        else:
            there = ["controllers", names[axis]]
            if names[axis] != earlier.get(axis):
                content = changed(content, [*here, "controller"], names[axis])
                content = changed(content, [*here, "fixed"], None)
            if value_at(content, *there) is None and axis in earlier:  # it leaves a shared one
                content = changed(content, there, value_at(written, "controllers", earlier[axis]))
            content = _with_connection(content, there, drive, address)
            if values[key := f"axes.{axis}.options"] != before[key]:
                try:
                    options = field_value(".".join([*there, "options"]), f"{{{values[key]}}}")
                    content = changed(content, [*there, "options"], options or None)
                except InputError:
                    faults[key] = "write them like name: value, name: value"
    for name in set(earlier.values()) - set(names.values()):  # or labctl would still connect to it
        content = changed(content, ["controllers", name], None)
    return content


def _reached(values: Values, axis: str) -> tuple[str, str]:
    return values[f"axes.{axis}.drive"].lower(), visa_address(values[f"axes.{axis}.resource"])


def _controller_names(
    config: Config, earlier: dict[str, str], before: Values, values: Values
) -> dict[str, str]:
    """Name each motor's controller. Axes at one address share one, which keeps its name."""
    motors = [axis for axis in AXES if has_motor(values, axis)]
    names = {x: earlier[x] for x in motors if _reached(values, x) == _reached(before, x)}
    idle = {
        (each.driver, each.resource): name
        for name, each in config.controllers.items()
        if name not in earlier.values()
    }

    def is_shared(axis: str, other: str) -> bool:
        _, address = reached = _reached(values, axis)
        # Two simulated controllers have the same address, and are still two.
        were_two = axis in earlier and earlier.get(other, earlier[axis]) != earlier[axis]
        return _reached(values, other) == reached and not (address == SIMULATED and were_two)

    for axis in (each for each in motors if each not in names):
        shared = (name for other, name in names.items() if is_shared(axis, other))
        own = (idle.get(_reached(values, axis)), earlier.get(axis))
        fresh = chain([f"{axis}_controller"], (f"{axis}_controller_{n}" for n in count(2)))
        free = chain(filter(None, own), (x for x in fresh if x not in config.controllers))
        names[axis] = next(chain(shared, (x for x in free if x not in names.values())))
    return names


def _with_connection(content: Content, there: list[str], drive: str, address: str) -> Content:
    """Set a controller's driver and address. It loses only the keys that they rule out."""
    for key, value in {"driver": drive, "resource": address}.items():
        if str(value_at(content, *there, key)).lower() != value.lower():
            content = changed(content, [*there, key], value or None)
    if drive != controller_commands.DRIVER:
        content = changed(content, [*there, "commands"], None)
    if not address.upper().startswith("GPIB"):
        content = changed(content, [*there, "adapter"], None)
    return content
