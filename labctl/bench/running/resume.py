"""Checks that an earlier run's sweeps belong with this config and this bench."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from labctl.bench.config import CONFIG_FILE, Config, ConfigFile
from labctl.bench.config.earlier_results import by_fingerprint
from labctl.bench.planning.coverage import horn_settings, is_turned_by_hand, measures_back
from labctl.bench.planning.steps import Repeat, Step
from labctl.bench.running.record import MANIFEST_FILE, Manifest, read_manifest
from labctl.data.schemas.dataset import DATASET_FILE, Dataset
from labctl.errors import InputError

# The keys that a run's dataset takes from its config when it begins.
_OF_A_RUN = (
    *("sample", "model", "poses", "series", "beam", "uncertainty"),
    *("estimate", "fit", "expected", "limits", "report_at"),
)


def require_resumable(folder: Path, file: ConfigFile) -> None:
    """Refuse a config that differs from the run's in more than its connections and drives."""
    config, before = file.config, stored_config(folder)

    def measured(each: Config) -> dict[str, Any]:
        gate = {"calibration.gate": each.calibration.gate, "back_reflection": measures_back(each)}
        stack = dict.fromkeys(("stack", "layers"))
        stack |= by_fingerprint(each.model_dump(include=set(stack), exclude_unset=True))
        return _shared(each) | {name: getattr(each, name) for name in _OF_A_RUN} | gate | stack

    if key := _difference(measured(config), measured(before)):
        raise InputError(
            f"{folder}: cannot be resumed, because {key} is not as in its {CONFIG_FILE}; resume "
            "it with no config and no changes, or start a new run"
        )


def reused_folder(file: ConfigFile) -> Path | None:
    """Return the run whose standards this config reuses, after checking that they suit it."""
    if (folder := file.reused_run) is None:
        return None
    where = f"{file.path}: calibration.reuse"
    if not (folder / MANIFEST_FILE).is_file():
        raise InputError(f"{where}: there is no run in {folder}; give the folder of an earlier run")
    read_manifest(folder)
    if is_turned_by_hand(file.config):
        raise InputError(
            f"{where}: this run measures {' and '.join(map(str, horn_settings(file.config)))}, and "
            "a horn that is turned by hand never returns exactly to where it was calibrated. To "
            "reuse a calibration, write polarizations: [TE] for both runs; otherwise calibrate anew"
        )
    earlier = stored_config(folder)
    # A config says what would be measured today, and the run's dataset what was measured.
    if not any(each.is_crossed for each in Dataset.load(folder / DATASET_FILE).measurements):
        standards = earlier.calibration.model_copy(update={"reuse": str(folder)})
        earlier = earlier.model_copy(update={"calibration": standards})
    if key := _difference(_shared(file.config), _shared(earlier)):
        raise InputError(
            f"{where}: {key} is not as it was in {folder}; make them agree, or calibrate anew"
        )
    return folder


def standards_kept_in(folder: Path | None, steps: Iterable[Step]) -> list[Step]:
    """Return the steps whose sweeps can be copied from an earlier run's folder."""
    return [x for x in steps if folder and x.is_standard and (folder / x.file).is_file()]


def without_lapsed_repeats(folder: Path | None, steps: list[Step]) -> list[Step]:
    """Leave out the repeat of a reused standard if the earlier run did not take it at the time."""
    kept = set(standards_kept_in(folder, steps))
    return [
        step
        for step in steps
        if step in kept
        or step.repeat != Repeat.AFTER_MOVES
        or replace(step, repeat=Repeat.NEVER) not in kept
    ]


def require_same_analyser(folder: Path, bench: Manifest) -> None:
    before = read_manifest(folder)["analyser"]
    if key := _difference(bench["analyser"], before):
        raise InputError(
            f"{folder}: was measured with the analyser's {key} as {before.get(key)}, and now it is "
            f"{bench['analyser'][key]}; connect that analyser, or start anew"
        )


def stored_config(folder: Path) -> Config:
    # Its simulated sample is not compared, and may name a result that has since been removed.
    unused = {"simulation": {"layers": [{"thickness": "1 mm"}]}, "rough": None}
    return Config.load(folder / CONFIG_FILE, unused)


def _shared(config: Config) -> dict[str, Any]:
    """Return every setting that a calibration depends on, by its name in a message."""
    standards = config.calibration
    return {
        **{f"sweep.{name}": value for name, value in config.sweep},
        "calibration.method": standards.method,
        "calibration.plate_thickness": standards.plate_thickness,
        "calibration.line_length": standards.lines,
        "calibration.wire_grid": config.has_grid,
        "a horn's port": config.analyser.ports,
        "polarizations": horn_settings(config),
        "axes": list(config.axes.named()),
        **{
            f"axes.{name}'s zero or sense": (x.zero, x.sense)
            for name, x in config.axes.named().items()
        },
    }


def _difference(now: dict[str, Any], before: dict[str, Any]) -> str | None:
    return next((key for key, value in now.items() if before.get(key) != value), None)
