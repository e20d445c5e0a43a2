"""A run's folder, written as the run goes so that a fault loses nothing."""

import json
import platform
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from instruments.vna import Sweep
from labctl.bench.config import CONFIG_FILE, Config, ConfigFile
from labctl.bench.config.earlier_results import copy_results, naming_copies
from labctl.bench.config.hardware import axis_label
from labctl.bench.config.yaml_text import yaml_text
from labctl.bench.planning.planned_dataset import plan_dataset, without_switch_terms
from labctl.bench.planning.series_plan import (
    member_files,
    series_table,
    simulated_seconds,
    with_every_reference,
    with_references,
)
from labctl.bench.planning.steps import Setup, Step
from labctl.data import formats
from labctl.data.files import read_text, write_text
from labctl.data.limits import MAX_BYTES, MAX_JSON_BYTES, MAX_YAML_BYTES
from labctl.data.schemas.dataset import DATASET_FILE, Dataset
from labctl.data.schemas.documents import parse_value
from labctl.data.touchstone_writer import write_touchstone
from labctl.errors import InputError
from labctl.series.table import SERIES_FILE
from labctl.version import __version__
from labctl.writing import set_aside

MANIFEST_FILE = "run.json"
_LIBRARIES = ("numpy", "scipy", "scikit-rf", "pyvisa", "pyvisa-py")
_OF_THE_LAB = ("operator", "fields")  # keys of a config that go into the record as they are
_LISTINGS = 100  # of a long series' members, since each takes longer as the table grows
_PORTS = {
    1: "Port: the fixed horn.",
    2: "Ports: fixed horn, arm horn.",
    4: "Ports: fixed horn TE, fixed horn TM, arm horn TE, arm horn TM.",
}
Manifest = dict[str, Any]


def read_manifest(folder: Path) -> Manifest:
    """Return the content of a run's run.json."""
    path = folder / MANIFEST_FILE
    try:
        manifest = formats.RUN.upgraded({**json.loads(read_text(path, MAX_JSON_BYTES))}, path)
        sweeps = manifest["sweeps"]
        is_whole = all(each["file"] and _measured(each) for each in sweeps)
        if is_whole and isinstance(sweeps, list) and manifest["analyser"]["settings"]:
            return manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{path}: is not the record of a run; start a new run in another folder")


def require_same_homing(folder: Path, bench: Manifest) -> None:
    """Refuse to add to a run's sweeps if homing now puts an axis's 0 at another place."""
    earlier = read_manifest(folder).get("stage_settings", {})
    for axis, settings in bench.get("stage_settings", {}).items():
        for name, now in settings.items():
            before = earlier.get(axis, {}).get(name, now)
            if name.startswith("home_") and name != "home_speed" and before != now:
                raise InputError(
                    f"{folder}: was measured with the {name} of the {axis_label(axis)} as "
                    f"{before}, and now it is {now}, which moves its zero; set it as it was, or "
                    "start anew"
                )


class Record:
    """The files of one run, and in `steps` the sweeps that its dataset names.

    A sweep's file is the proof that it was taken, since it gets its name only once it is whole.
    """

    def __init__(
        self, folder: Path, file: ConfigFile, steps: Sequence[Step], manifest: Manifest
    ) -> None:
        self.folder, self.steps, self._file, self._manifest = folder, list(steps), file, manifest
        self._dataset: Dataset | None = None
        self._unlisted = 0  # sweeps of a series that its dataset and its table still lack

    @classmethod
    def begin(
        cls, folder: Path, file: ConfigFile, steps: list[Step], simulated: bool, bench: Manifest
    ) -> "Record":
        """Start a run's folder. `bench` holds the instruments' identities and settings."""
        versions = {"labctl": __version__, "python": platform.python_version()}
        manifest = {
            "format": formats.RUN.version,
            "simulated": simulated,
            "started": _now(),
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            **bench,
            "sweeps": [],
        }
        record = cls(folder, file, steps, manifest)
        copies = copy_results(file.content, folder)
        text = yaml_text(naming_copies(file.content, copies)) if copies else file.text
        write_text(folder / CONFIG_FILE, text)
        dataset = naming_copies(with_references(plan_dataset(file, steps), steps), copies)
        record._save_dataset(dataset | {"simulated": simulated, "record": record._facts()})
        record._save_manifest()  # last, as it marks the folder as a run's
        return record

    @classmethod
    def reopen(cls, folder: Path, file: ConfigFile, steps: list[Step]) -> "Record":
        """Open a run to go on with it. It keeps to the sweeps with which it was begun."""
        manifest = read_manifest(folder)
        named = read_text(folder / DATASET_FILE, MAX_YAML_BYTES)
        steps = [
            x for x in with_every_reference(file.config, steps) if x.is_member or x.file in named
        ]
        record = cls(folder, file, steps, manifest)
        listed = {each["file"] for each in manifest["sweeps"]}
        for step in record.steps:
            if record.has(step) and step.file not in listed:  # a fault came between the two
                saved = datetime.fromtimestamp((folder / step.file).stat().st_mtime, UTC)
                record.note("sweeps", {"file": step.file, "time": _written(saved)})
        if file.config.series:
            record._save_series()
        return record

    @property
    def dataset(self) -> Dataset:
        """The run's dataset, which may name sweeps that are still to be taken."""
        self._dataset = self._dataset or Dataset.load(self.folder / DATASET_FILE)
        return self._dataset

    def dataset_of(self, step: Step) -> Dataset:
        """Return the dataset that names a sweep, which in a series is that of its member."""
        if not step.is_member:
            return self.dataset
        return Dataset.load(
            self.folder / DATASET_FILE, *member_files(self._file.config, [step.member])
        )

    def member_times(self) -> list[datetime]:
        """Return when each member of a series was begun, of those that have been."""
        firsts = {step.member: step.file for step in reversed(self.steps) if step.is_member}
        files = set(firsts.values())
        return sorted(_measured(x) for x in self._manifest["sweeps"] if x["file"] in files)

    def add_references(self) -> None:
        """Plan references after the member that a stop came in, to measure the drift anew."""
        last = max((x.member for x in self.steps if x.is_member and self.has(x)), default=0)
        every = with_every_reference(self._file.config, self.steps)
        later = (x.member for x in every if x.repeat and x.member >= last and not self.has(x))
        member, planned = min(later, default=None), set(self.steps)
        new = [x for x in every if x.member == member and x not in planned]
        self._save_dataset(with_references(self._dataset_content(), new))
        self.steps[:] = [x for x in every if x in planned or x in new]

    def has(self, step: Step) -> bool:
        return (self.folder / step.file).is_file()

    def is_copied(self, step: Step) -> bool:
        """Whether a sweep was taken in an earlier run."""
        return any(x["file"] == step.file and "copied_from" in x for x in self._manifest["sweeps"])

    def add_sweep(
        self, step: Step, sweep: Sweep, angles: dict[str, float], began: datetime | None = None
    ) -> None:
        is_corrected = self._file.config.calibration.method == "analyser"
        state = "corrected by the analyser" if is_corrected else "uncorrected"
        comments = [f"{self._origin} by labctl, {state}: {step.setup}", _PORTS[step.ports]]
        s = sweep.values[:, : step.ports, : step.ports]
        write_touchstone(self.folder / step.file, sweep.frequency_hz, s, comments)
        self.note(
            "sweeps", {"file": step.file, "angles": angles, "time": began and began.isoformat()}
        )
        # In a series that is of the first member, so that all its members have one record.
        last = next(x for x in reversed(self.steps) if x.member <= 1 and x.setup == Setup.SAMPLE)
        if self._file.config.series:
            self._unlisted += 1
            if not step.is_member or self._unlisted >= len(self.steps) // _LISTINGS:
                self._save_series()
        elif self.has(last):
            self._save_dataset(self._dataset_content() | {"swept_at": self._times()})
        if step == last:
            stated = self._dataset_content().get("record") or {}
            self._update_record(self._facts() | {key: stated.get(key) for key in _OF_THE_LAB})

    def list_members(self) -> None:
        """See that the table of a series has every member that is whole."""
        if self._unlisted:
            self._save_series()

    def relabel(self, before: Config) -> None:
        """Take the operator and the fields from the config, where it differs from `before`."""
        now = self._file.config
        if keys := [key for key in _OF_THE_LAB if getattr(now, key) != getattr(before, key)]:
            self._update_record({key: getattr(now, key) for key in keys})

    def add_switch_terms(self, step: Step, terms: Sweep | None) -> None:
        """Save the terms that were measured with a thru, or note that there are none."""
        if terms is None:
            self._save_dataset(without_switch_terms(self._dataset_content(), self._file.config))
            return
        comments = [f"{self._origin} by labctl: a/b at an idle port"]
        for name, term in zip(step.switch_term_files, terms.values.T, strict=True):
            write_touchstone(self.folder / name, terms.frequency_hz, term[:, None, None], comments)

    def adopt(self, steps: Iterable[Step], earlier: Path) -> None:
        """Copy standards from an earlier run, so that this folder stands alone."""
        times = {x["file"]: _written(_measured(x)) for x in read_manifest(earlier)["sweeps"]}
        for step in steps:
            terms = step.switch_term_files if step.is_thru else []
            if not all((earlier / name).is_file() for name in terms):
                terms = []
                self.add_switch_terms(step, None)
            for name in (*terms, step.file):
                write_text(self.folder / name, read_text(earlier / name, MAX_BYTES))
            origin = {"copied_from": earlier.resolve().name, "measured": times.get(step.file)}
            self.note("sweeps", {"file": step.file, **origin})

    def set_aside(self, step: Step) -> None:
        """Keep a sweep that is to be taken again, under another name."""
        name = step.file + set_aside([self.folder / step.file])
        for each in self._manifest["sweeps"]:
            if each["file"] == step.file:
                each["file"] = name
        self._save_manifest()
        if step.is_member:
            self._save_series()

    def note(self, kind: str, entry: Manifest) -> None:
        """Add an entry, with its time, to one of the lists in run.json."""
        self._manifest.setdefault(kind, []).append({**entry, "time": entry.get("time") or _now()})
        self._save_manifest()

    @property
    def _origin(self) -> str:
        return "SIMULATED" if self._manifest["simulated"] else "Measured"

    def _facts(self) -> dict[str, Any]:
        """Return the dataset's `record` section, with its times in the lab's time zone."""
        config, analyser = self._file.config, self._manifest["analyser"]
        files = {step.file for step in self.steps if step.is_standard}
        standards = [each for each in self._manifest["sweeps"] if each["file"] in files]
        calibrated = min(map(_measured, standards), default=None)
        is_ours = calibrated and config.calibration.method != "analyser"
        facts = {
            "date": _written(datetime.now().astimezone()),
            "operator": config.operator,
            "fields": config.fields,
            "analyser": analyser["identity"],
            "settings": _labelled(analyser["settings"]),
            "calibrated": calibrated and is_ours and _written(calibrated.astimezone()),
            "reused_from": next((x["copied_from"] for x in standards if "copied_from" in x), None),
        }
        return {key: value for key, value in facts.items() if value}

    def _update_record(self, facts: dict[str, Any]) -> None:
        content = self._dataset_content()
        facts = (content.get("record") or {}) | facts
        self._save_dataset(content | {"record": {key: x for key, x in facts.items() if x}})

    def _save_series(self) -> None:
        """Bring the times and the table up to date, so that a stopped series can be extracted."""
        times, content, self._unlisted = self._times(), self._dataset_content(), 0
        if {name: float(x) for name, x in content.get("swept_at", {}).items()} != times:
            self._save_dataset(content | {"swept_at": times})
        members = [step for step in self.steps if step.is_member]
        waiting = {step.member for step in members if step.file not in times}
        path = self.folder / SERIES_FILE
        if whole := sorted({step.member for step in members} - waiting):
            text = series_table(self._file.config, whole, times)
            if not (path.is_file() and read_text(path, MAX_BYTES) == text):
                write_text(path, text)
        else:
            path.unlink(missing_ok=True)

    def _times(self) -> dict[str, float]:
        """Return when each sweep was taken, in seconds. A simulated bench counts its sweeps."""
        files = {step.file for step in self.steps}
        sweeps = [each for each in self._manifest["sweeps"] if each["file"] in files]
        series = self._file.config.series
        if self._manifest["simulated"] and series:
            seconds = simulated_seconds(series, self.steps)
            return {x["file"]: seconds[x["file"]] for x in sweeps}
        if self._manifest["simulated"]:
            return {x["file"]: number for number, x in enumerate(sweeps)}
        start = min(map(_measured, sweeps), default=datetime.now(UTC))
        return {x["file"]: round((_measured(x) - start).total_seconds(), 3) for x in sweeps}

    def _dataset_content(self) -> Any:
        path = self.folder / DATASET_FILE
        return parse_value(read_text(path, MAX_YAML_BYTES), str(path))

    def _save_dataset(self, content: dict[str, Any]) -> None:
        write_text(self.folder / DATASET_FILE, yaml_text(content))
        self._dataset = None

    def _save_manifest(self) -> None:
        write_text(self.folder / MANIFEST_FILE, json.dumps(self._manifest, indent=2) + "\n")


def _labelled(settings: Manifest) -> dict[str, str]:
    """Return the analyser's settings, as they were read back, as a report prints them."""
    band = f"{settings['start_hz'] / 1e9:.10g} to {settings['stop_hz'] / 1e9:.10g} GHz"
    power = settings["power_dbm"]
    return {
        "Sweep": f"{band}, {settings['points']} points",
        "IF bandwidth": f"{settings['if_bandwidth_hz']:.10g} Hz",
        "Power": "as set on the analyser" if power is None else f"{power:g} dBm",
        "Averages": str(settings["averages"]),
    }


def _measured(entry: Manifest) -> datetime:
    """Return when a sweep of run.json was taken. For a copy, that was in the earlier run."""
    return datetime.fromisoformat(entry.get("measured") or entry["time"]).astimezone(UTC)


def _now() -> str:
    return _written(datetime.now(UTC))


def _written(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")
