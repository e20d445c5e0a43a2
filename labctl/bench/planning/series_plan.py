"""How a series repeats the sweeps of a single sample, and the table that lists its members.

A run's dataset is that of the first member, with every reference. Each row of the table names
that dataset, and replaces the files of its measurements.
"""

import csv
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from labctl.bench.config import Config
from labctl.bench.config.series import Series
from labctl.bench.planning.planned_dataset import Content, plan_measurements
from labctl.bench.planning.steps import Repeat, Setup, Step
from labctl.data.schemas.dataset import DATASET_FILE
from labctl.series.extraction import LEAST_REFERENCES

_PACE_S = 30.0  # from one member to the next on a simulated bench, unless the series says


def series_steps(config: Config, single: Sequence[Step], after: Collection[int]) -> list[Step]:
    """Repeat a sample's sweeps for each member, with references after those members (0: before)."""
    series = config.series
    assert series is not None
    samples = [step for step in single if step.setup == Setup.SAMPLE]
    references = [step for step in single if step.repeat == Repeat.AT_THE_END]
    steps = [step for step in single if step.is_standard]
    for member in range(series.members + 1):
        if member:
            steps += [_of_member(series, step, member) for step in samples]
        if member == series.members:
            steps += [_reference(series, step, member) for step in references]
        elif member in after:
            between = (replace(step, repeat=Repeat.BETWEEN) for step in references)
            steps += [_reference(series, step, member) for step in between]
    return steps


def planned_references(config: Config) -> set[int]:
    """Return the members after which the references are swept.

    One comes before the first member if that needs no hands, since it shows at once whether the
    beam clears the sample. It also does if the standards are those of an earlier run.
    """
    series = config.series
    assert series is not None
    every = series.reference_every or series.members
    is_first = series.empty_at.stated or config.calibration.reuse
    return set(range(0 if is_first else every, series.members, every))


def settled_members(steps: Iterable[Step], taken: Step) -> int:
    """Return how many members have all their references, and can be taken again no more."""
    rounds = {x.member for x in steps if x.repeat == Repeat.BETWEEN and x.member < taken.member}
    return max(rounds) if len(rounds) >= LEAST_REFERENCES else 0


def with_every_reference(config: Config, steps: list[Step]) -> list[Step]:
    """Return the steps with a reference after each member, as a resumed run may have any."""
    if not config.series:
        return steps
    last = (x for x in steps if x.repeat == Repeat.AT_THE_END)
    single = [x for x in steps if x.is_standard or (x.is_member and x.member == 1)]
    return series_steps(config, [*single, *last], range(config.series.members))


def slide_targets(config: Config, step: Step) -> dict[str, float]:
    """Return where the axes x and y stand for a step, in millimetres.

    A standard goes where the middle of the panel will be. An axis that no series moves stays at 0.
    """
    place = dict.fromkeys(config.axes.slides(), 0.0)
    if not (series := config.series):
        return place
    if step.is_member:
        return place | series.place(step.member)
    is_empty = step.setup in (Setup.EMPTY, Setup.LINE)
    return place | series.middle | (series.empty_at.stated if is_empty else {})


def simulated_seconds(series: Series, steps: Sequence[Step]) -> dict[str, float]:
    """Return when a simulated bench takes each sweep, by its file, from the first member on."""
    standards = [step.file for step in steps if step.is_standard]
    seconds = {file: _PACE_S * (i - len(standards) - 1) for i, file in enumerate(standards)}
    for step in steps:
        if not step.is_standard:
            turns = step.member - (1 if step.is_member else 0.5)
            seconds[step.file] = turns * ((series.every if turns > 0 else None) or _PACE_S)
    return seconds


def with_references(dataset: Content, steps: Iterable[Step]) -> Content:
    """Name each reference between members wherever the dataset names the one at the end."""
    for step in (each for each in steps if each.repeat == Repeat.BETWEEN):
        last = replace(step, repeat=Repeat.AT_THE_END).file
        for section in (dataset, *dataset["measurements"]):
            if last in section.get("reference_again", ()):
                section["reference_again"].append(step.file)
            if (calibration := section.get("calibration", {})).get("thru_again") == last:
                repeats = calibration.setdefault("repeats", [])
                is_bent = any(str(x.get("arm_moved")).lower() == "true" for x in repeats)
                repeats.append({"file": step.file} | ({"arm_moved": True} if is_bent else {}))
    return dataset


def member_files(config: Config, members: Iterable[int]) -> list[dict[str, str]]:
    """Return the keys that turn the run's dataset into that of each member."""
    samples = dict(enumerate((each["file"] for each in plan_measurements(config)), start=1))
    return [
        {f"measurements.{i}.file": replace(x, member=member).file for i, x in samples.items()}
        for member in members
    ]


def series_table(config: Config, members: Sequence[int], times: Mapping[str, float]) -> str:
    """Return the text of the run's table, for those members. `times` are by file, in seconds."""
    series, text = config.series, io.StringIO()
    assert series is not None
    first, *files = member_files(config, [1, *members])
    start, rows = min(times.get(name, 0.0) for name in first.values()), []
    for member, own in zip(members, files, strict=True):
        fields = {f"{name}_mm": x for name, x in series.place(member).items()}
        if series.mountings:
            fields["mounting"] = member
        elif series.count:
            fields["time_s"] = round(min(times[name] for name in own.values()) - start, 3)
        row = {"input": f"{member:0{len(str(series.members))}}", "file": DATASET_FILE}
        rows.append(row | {f"fields.{name}": f"{x:z.10g}" for name, x in fields.items()} | own)
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _of_member(series: Series, step: Step, member: int) -> Step:
    held = replace(step.arrangement, mounting=member if series.mountings else 0)
    return replace(step, arrangement=held, member=member, label=series.label(member))


def _reference(series: Series, step: Step, member: int) -> Step:
    """The sample stays in the holder if the axes can take it out of the beam."""
    step = replace(step, member=member, label=f"after {member} of {series.members}")
    if not (series.empty_at.stated and step.setup == Setup.EMPTY):
        return step
    mounting = max(member, 1) if series.mountings else 0
    held = replace(step.arrangement, setup=Setup.SAMPLE, mounting=mounting)
    return replace(step, arrangement=held, is_aside=True)
