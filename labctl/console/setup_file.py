"""A config as the Setup page's values, and the changed values put back into the user's file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from labctl.bench.config import Config, ConfigFile, examples_folder
from labctl.bench.config.earlier_results import with_absolute_paths
from labctl.bench.config.hardware import SIMULATED
from labctl.bench.running.runner import checked_plan
from labctl.console.entry import require_unchanged, simulated_eps
from labctl.console.kept_comments import with_content
from labctl.console.setup_axes import DRIVE_KEYS, drive_texts, with_drives
from labctl.console.setup_content import HORNS, Content, changed, field_value, value_at
from labctl.console.setup_fields import (
    AXES,
    FIXED,
    NONE,
    SAVE_AS,
    SIMULATED_EPS,
    Setting,
    Values,
    has_motor,
    is_simulated,
)
from labctl.data.files import read_text, rewrite_text
from labctl.data.limits import MAX_YAML_BYTES
from labctl.data.schemas.documents import faults_in, parse_value, plain_key
from labctl.errors import InputError
from labctl.report.wording import printable

_SWITCHES = {"true": "yes", "on": "yes", "false": "no", "off": "no"}


class Setup:
    """A config being edited. Whatever is not changed stays as it was written."""

    def __init__(self, file: ConfigFile, fields: Sequence[Setting]) -> None:
        self._fields = {field.key: field for field in fields}
        self.is_new = file.path.resolve().parent == examples_folder().resolve()
        if self.is_new:  # An example's beam, sample and axes must not pass into a lab's config.
            file = ConfigFile.of({key: x for key, x in _parsed(_new_bench()).items() if x})
        self._file, self._content = file, file.content
        if not self.is_new:
            with suppress(InputError):  # `save` says so, if the file has gone
                self._content = _parsed(read_text(file.path, MAX_YAML_BYTES))  # with its own paths
        texts = drive_texts(file.config, self._content)
        texts |= {key: self._text(key) for key in self._fields if key not in texts}
        texts[SAVE_AS] = "bench.yaml" if self.is_new else str(file.path)
        # As a field gives them back, so that one which nobody touched does not count as changed.
        self.values = {key: printable(texts[key]).strip() for key in self._fields}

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
        folder = self._file.path.parent
        movable = with_absolute_paths(content, folder)
        if reused := self._file.reused_run:
            movable = changed(movable, ["calibration", "reuse"], reused.resolve().as_posix())
        try:
            checked_plan(ConfigFile.of(movable))
        except InputError as error:
            raise InputError(re.sub(r"^config: (poses: )?", "", str(error))) from None
        if self.is_new:
            sections = _new_bench().split("\n\n")
            text = "\n\n".join(each for each in sections if _parsed(each).keys() <= content.keys())
        else:
            require_unchanged(self._file)
            text = read_text(self._file.path, MAX_YAML_BYTES)
        stays = path.parent.resolve() == folder.resolve()
        rewrite_text(path, with_content(text, content if stays else movable))
        return path

    def _text(self, key: str) -> str:
        """Return a field's first text."""
        config, value = self._file.config, value_at(self._content, *key.split(".")) or ""
        items = value if isinstance(value, list) else [value]
        if key in HORNS:
            return ", ".join(map(str, getattr(config.analyser, key.split(".")[1]).ports)) or NONE
        if key == "calibration.method":
            return config.calibration.method
        if key == "poses" and not (value and all(isinstance(each, str) for each in items)):
            return ", ".join(
                f"{x.theta:.12g}/{x.phi:.12g}" if x.phi else f"{x.theta:.12g}" for x in config.poses
            )
        if key == SIMULATED_EPS:
            return simulated_eps(self._file)
        text = ", ".join(map(str, items))
        return _SWITCHES.get(text.lower(), text) if self._fields[key].choices else text

    def _edited(self, values: Values, faults: dict[str, str]) -> Content:
        """Return the config's content with the changed values, and add to `faults`.

        A field that is hidden keeps its value, unless the config would then be refused.
        """
        content = with_drives(self._content, self._file.config, self.values, values, faults)
        shown = [key for key, field in self._fields.items() if field.applies(values)]
        new = [key for key in shown if values[key] != self.values[key]]
        for key in (each for each in new if each not in (SAVE_AS, SIMULATED_EPS, *DRIVE_KEYS)):
            try:
                content = changed(content, key.split("."), field_value(key, values[key]))
            except InputError as error:
                faults[key] = str(error).partition(": ")[2]
        if "analyser.adapter" not in shown:
            content = changed(content, ["analyser", "adapter"], None)
        if "beam.waist" in new and values["beam.waist"]:
            content = changed(content, ["beam", "waist_wavelengths"], None)
        if not is_simulated(values):
            return changed(content, ["simulation"], None) if self.is_new else content
        if values[SIMULATED_EPS] and {SIMULATED_EPS, "sample.thickness"}.intersection(new):
            layer = {
                "thickness": values["sample.thickness"] or "3 mm",
                "eps": values[SIMULATED_EPS],
            }
            content = changed(content, ["simulation", "layers"], [layer])
        return content

    def _field_at(self, place: str, values: Values, content: Content) -> str:
        """Return the key of the field in which a fault at this dotted place can be mended."""
        section, _, rest = place.partition(".")
        if section == "controllers":
            name, _, key = rest.partition(".")
            named = {x: str(value_at(content, "axes", x, "controller")).lower() for x in AXES}
            users = [axis for axis in AXES if named[axis] == name.lower()]
            place = f"axes.{users[0]}.{key.replace('driver', 'drive')}" if users else place
        elif section == "axes":
            axis = f"axes.{rest.partition('.')[0]}"
            place = f"{axis}.fixed" if values.get(f"{axis}.drive", "").lower() == FIXED else place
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


def _new_bench() -> str:
    return files(__package__).joinpath("new_bench.yaml").read_text(encoding="utf-8")
