"""A config as the Setup page's values, and those as a commented config."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from labctl.bench.config import Config, ConfigFile, examples_folder
from labctl.bench.hardware import OPERATOR, SIMULATED
from labctl.bench.runner import checked_plan
from labctl.bench.yaml_text import as_parsed, yaml_text
from labctl.console.entry import simulated_eps
from labctl.console.kept_comments import with_content
from labctl.console.setup_fields import (
    AXES,
    BY_HAND,
    NONE,
    SAVE_AS,
    SIMULATED_EPS,
    Setting,
    Values,
    has_axis,
    has_motor,
    is_simulated,
)
from labctl.data.files import read_text, replace_file, write_text
from labctl.data.limits import MAX_YAML_BYTES
from labctl.data.schemas.documents import faults_in, parse_value, plain_key, with_value
from labctl.errors import InputError

Content = dict[str, Any]

# An example's beam, sample and axes must not pass into a lab's own config, so it starts from this.
_NEW = """
sample: {name: First sample, thickness: 3 mm}
model: auto
sweep: {start: 8.2 GHz, stop: 12.4 GHz, points: 401}
poses: [0]
polarizations: [TE]
calibration: {method: grl, plate_thickness: 2 mm}
analyser: {driver: auto, resource: simulated, fixed_horn: 1, arm_horn: 2}
simulation: {layers: [{thickness: 3 mm, eps: 2.53-0.002j}]}
"""
_COMMENTS = {
    "sample": "The first sample. The console, or --name and --thickness, give the next ones.",
    "model": "The material model. auto takes the simplest that fits; none gives only R and T.",
    "sweep": "The analyser's sweep. It also takes if_bandwidth, power and averages.",
    "poses": "The angles of incidence theta and of roll phi, in degrees.",
    "polarizations": "The polarizations that are measured at each pose.",
    "calibration": "The calibration's method and its standards.",
    "analyser": "The analyser's driver and VISA address, and the port of each horn.",
    "controllers": "The motion controllers, under names that the axes use.",
    "axes": "No axis is sent beyond its limits. A controller reads zero + sense × position.",
    "horn_clearance": "The smallest angle between the horns, in degrees.",
    "beam": "The focused beam, for which the result is corrected.",
    "simulation": "What stands in the holder when the analyser is simulated.",
}
_OF_A_CONTROLLER = ("drive", "resource", "options")
_CONTROLLER_KEYS = {f"axes.{axis}.{key}" for axis in AXES for key in _OF_A_CONTROLLER}
_HORNS = ("analyser.fixed_horn", "analyser.arm_horn")
_LISTS = ("line_length", "polarizations")
_SWITCHES = {"true": "yes", "on": "yes", "false": "no", "off": "no"}


class Setup:
    """A config being edited. Whatever is not changed stays as it was written."""

    def __init__(self, file: ConfigFile, fields: Sequence[Setting]) -> None:
        self._fields = {field.key: field for field in fields}
        self.is_new = file.path.resolve().parent == examples_folder().resolve()
        self._file = ConfigFile.of(_parsed(_NEW)) if self.is_new else file
        self._content = self._file.content
        self._written = ""  # with the user's comments, which `file.text` may have lost
        if not self.is_new:
            with suppress(InputError):
                self._written = read_text(file.path, MAX_YAML_BYTES)
        self.values = {key: self._text(key) for key in self._fields}
        self.values[SAVE_AS] = "bench.yaml" if self.is_new else str(file.path)

    @property
    def other_keys(self) -> list[str]:
        """Return the config's top-level keys that no field shows."""
        shown = {key.partition(".")[0] for key in self._fields} | {"format", "controllers"}
        return [key for key in self._content if plain_key(key) not in shown]

    def faults(self, values: Values) -> dict[str, str]:
        """Return what is wrong, by the key of its field, or by "" if it has none."""
        found: dict[str, str] = {}
        content = self._edited(values, found)
        for place, message in faults_in(Config, content, self._file.path.parent):
            key = self._field_at(".".join(map(str, place)), values, content)
            where = "" if key else f"{'.'.join(map(str, place))}: "
            found.setdefault(key, where + message.partition(" (units:")[0])
        for axis in AXES:
            address = values[key := f"axes.{axis}.resource"].lower()
            if has_motor(values, axis) and address == SIMULATED and not is_simulated(values):
                found.pop("", None)  # which would ask for a simulated sample
                found[key] = "with a real analyser, the axes must be real too; give the address"
        if Path(values[SAVE_AS]).suffix.lower() not in (".yaml", ".yml"):
            found[SAVE_AS] = "give the file a name that ends in .yaml"
        return found

    def save(self, values: Values) -> Path:
        """Write the config, or raise `InputError` if its run cannot be planned."""
        content, path = self._edited(values, {}), Path(values[SAVE_AS]).expanduser()
        if reused := self._file.reused_run:
            content = _with(content, "calibration.reuse", reused.resolve().as_posix())
        try:
            checked_plan(ConfigFile.of(content))
        except InputError as error:
            raise InputError(re.sub(r"^config: (poses: )?", "", str(error))) from None
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; choose another name")
        spare = (path.with_name(f"{path.name}.old{number}") for number in count(1))
        fresh = path.with_name(f"{path.name}.new")
        content = {"format": Config.FORMAT.version, **content}
        kept = with_content(self._written, as_parsed(content)) if self._written else None
        write_text(fresh, kept or _commented(content, path))
        try:
            if path.exists():
                replace_file(path, next(each for each in spare if not each.exists()))
            replace_file(fresh, path)
        except OSError as error:
            raise InputError(f"{path}: cannot be replaced ({error.strerror})") from None
        return path

    def _text(self, key: str) -> str:
        """Return a field's first text."""
        config, inner = self._file.config, key.split(".")[1:]
        if key in _HORNS:
            return ", ".join(map(str, getattr(config.analyser, inner[0]).ports)) or NONE
        if key == "calibration.method":
            return config.calibration.method
        if key == "poses" and not isinstance(_at(self._content, key), str):
            return ", ".join(
                f"{x.theta:g}/{x.phi:g}" if x.phi else f"{x.theta:g}" for x in config.poses
            )
        if key == SIMULATED_EPS:
            return simulated_eps(self._file)
        if key in _CONTROLLER_KEYS:
            axis = config.axes.named().get(inner[0])
            if axis is None or axis.is_manual:
                return {"drive": BY_HAND if axis else NONE}.get(inner[1], "")
            controller = config.controllers[axis.controller]
            options = ", ".join(f"{name}: {x}" for name, x in controller.options.items())
            return {"drive": controller.driver, "resource": controller.resource}.get(
                inner[1], options
            )
        value = _at(self._content, key) or ""
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        return _SWITCHES.get(text.lower(), text) if self._fields[key].choices else text

    def _edited(self, values: Values, faults: dict[str, str]) -> Content:
        """Return the config's content with the changed values, and add to `faults`."""
        content = self._content
        changed = {key for key in self._fields if values[key] != self.values[key]}
        for key, field in self._fields.items():
            if key in (SAVE_AS, SIMULATED_EPS, *_CONTROLLER_KEYS):
                continue
            if not field.applies(values):
                content = _with(content, key, None)
            elif key in changed:
                content = _with(content, key, _value(key, values[key]))
        if "beam.waist" in changed and values["beam.waist"]:
            content = _with(content, "beam.waist_wavelengths", None)
        if changed & _CONTROLLER_KEYS:
            content = self._with_controllers(content, values, faults)
        if not is_simulated(values):
            return _with(content, "simulation", None) if self.is_new else content
        if values[SIMULATED_EPS] and changed & {SIMULATED_EPS, "sample.thickness"}:
            layer = {
                "thickness": values["sample.thickness"] or "3 mm",
                "eps": values[SIMULATED_EPS],
            }
            content = _with(content, "simulation.layers", [layer])
        return content

    def _with_controllers(
        self, content: Content, values: Values, faults: dict[str, str]
    ) -> Content:
        """Give each address one controller, which keeps any other keys that it had."""
        before, controllers = self._file.config.controllers, dict[str, Content]()
        names: dict[tuple[str, str], str] = {}
        for axis in AXES:
            drive, address, options = (values[f"axes.{axis}.{key}"] for key in _OF_A_CONTROLLER)
            if not has_motor(values, axis):
                key = f"axes.{axis}.controller" if has_axis(values, axis) else f"axes.{axis}"
                content = _with(content, key, OPERATOR if has_axis(values, axis) else None)
                continue
            if (same := (drive.lower(), _resource(address))) not in names:
                kept = [name for name, x in before.items() if (x.driver, x.resource) == same]
                free = (x for x in _names(axis) if x not in before and x not in controllers)
                names[same] = name = next(iter(kept), None) or next(free)
                earlier = _at(self._content, "controllers") if kept else {}
                own: Content = next((x for key, x in earlier.items() if key.lower() == name), {})
                own = _with(_with(own, "driver", drive), "resource", same[1] or None)
                if not kept and same[0] == self.values[f"axes.{axis}.drive"]:  # only a new address
                    was = self._file.config.axes.named()[axis].controller
                    own = _with(own, "commands", before[was].commands)
                controllers[name] = _with(own, "options", None)
            try:
                if options:
                    stated = parse_value(f"{{{options}}}", "options")
                    controllers[names[same]] = _with(controllers[names[same]], "options", stated)
            except InputError:
                faults[f"axes.{axis}.options"] = "write them like name: value, name: value"
            content = _with(content, f"axes.{axis}.controller", names[same])
        return _with(content, "controllers", controllers or None)

    def _field_at(self, place: str, values: Values, content: Content) -> str:
        """Return the key of the field in which a fault at this dotted place can be mended."""
        section, _, rest = place.partition(".")
        if section == "controllers":
            name, _, key = rest.partition(".")
            users = [x for x in AXES if str(_at(content, f"axes.{x}.controller")).lower() == name]
            place = f"axes.{users[0]}.{key.replace('driver', 'drive')}" if users else place
        elif section == "simulation":
            place = "sample.thickness" if place.endswith("thickness") else SIMULATED_EPS
        keys = [key for key, field in self._fields.items() if field.applies(values)]
        inside = (key for key in keys if f"{place}.".startswith(f"{key}."))
        around = (key for key in keys if key.startswith(f"{place}."))
        return next(inside, None) or next(around, "")


def _parsed(text: str) -> Content:
    content = parse_value(text, "config")
    assert isinstance(content, dict)
    return content


def _names(axis: str) -> Iterator[str]:
    yield f"{axis}_controller"
    yield from (f"{axis}_controller_{number}" for number in count(2))


def _at(content: Any, dotted: str) -> Any:
    """Return the value under a dotted key, or None."""
    for step in dotted.split("."):
        pairs = content.items() if isinstance(content, dict) else ()
        content = next((value for key, value in pairs if plain_key(key) == step), None)
    return content


def _with(content: Content, dotted: str, value: object) -> Content:
    """Return the content with a value set. None removes its key, and any section left empty."""
    changed = with_value(content, dotted.split("."), value)
    assert isinstance(changed, dict)

    def pruned(section: Any) -> Any:
        if not isinstance(section, dict):
            return section
        kept = {key: pruned(each) for key, each in section.items()}
        return {key: each for key, each in kept.items() if each not in (None, {})}

    return dict(pruned(changed)) if value is None else changed


def _value(key: str, text: str) -> object:
    """Return a field's text as the config holds it."""
    items = [item.strip() for item in re.split(r",\s+|;|,(?![\d])", text) if item.strip()]
    if not text:
        return None
    if key in _HORNS:
        ports = re.split(r"[\s,;]+", text)
        return dict(zip(("te", "tm"), ports, strict=True)) if len(ports) == 2 else text
    if key == "poses":  # here, as in the limits, a comma always separates
        poses = (each.partition("/") for each in re.split("[,;]", text) if each.strip())
        return [{"theta": x.strip(), "phi": phi.strip() or "0"} for x, _, phi in poses]
    if key.endswith(".limits"):
        return [each.strip() for each in re.split("[,;]| to ", text)]
    if key.endswith(_LISTS):
        return items
    return _resource(text) if key.endswith((".resource", ".adapter")) else text


def _resource(address: str) -> str:
    """Return a VISA address, which may have been given as a serial port's name."""
    if match := re.fullmatch(r"COM(\d+)|(/dev/\S+)", address, re.IGNORECASE):
        return f"ASRL{match[1] or match[2]}::INSTR"
    return SIMULATED if address.lower() == SIMULATED else address


def _commented(content: Content, path: Path) -> str:
    name = " ".join(path.name.split())
    lines = [
        "# A bench for labctl, written by the Setup page of its console. You may edit it by hand.",
        f"# Use it with: labctl console {name}",
    ]
    order = ["format", *_COMMENTS]
    keys = sorted(content, key=lambda key: (*order, plain_key(key)).index(plain_key(key)))
    for line in yaml_text({key: content[key] for key in keys}).splitlines():
        if not line.startswith((" ", "-")) and plain_key(key := line.partition(":")[0]) != "format":
            comment = _COMMENTS.get(plain_key(key))
            lines += ["", f"# {comment}"] if comment else [""]
        lines.append(line)
    return "\n".join(lines) + "\n"
