"""The command `extract`, for one input or many."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from labctl.cli.app import BAD_INPUT, FAILED_VERIFICATION
from labctl.cli.job import Job
from labctl.cli.terminal import say, show_json, show_result, slow_progress
from labctl.data.results import summary
from labctl.data.schemas.documents import parse_value
from labctl.data.schemas.given_values import Typed
from labctl.data.schemas.stack_file import StackFile
from labctl.errors import InputError
from labctl.loading.inputs import separate_inputs
from labctl.report import ALL_RESULT_FILES, result_texts
from labctl.series.table import in_natural_order, table_at


def given_keys(settings: Sequence[str], named: Mapping[str, str | None]) -> dict[str, object]:
    """Return the keys that the named options and each `--set KEY=VALUE` give.

    A setting may also be a whole mapping, as the notes advise for several keys.
    """
    keys: dict[str, object] = {}
    for setting in settings:
        mapping = parse_value(setting, "--set") if setting.lstrip().startswith("{") else None
        if isinstance(mapping, dict):
            keys |= mapping
            continue
        mark = re.search(r"=|:\s", setting) or re.search(":", setting)
        key, value = (setting[: mark.start()], setting[mark.end() :]) if mark else ("", "")
        if not key.strip() or not value.strip():
            raise InputError(f"--set {setting}: write it as KEY=VALUE, like --set model=dielectric")
        keys[key.strip()] = Typed(value.strip())
    return keys | {key: value for key, value in named.items() if value is not None}


def extract_inputs(
    inputs: Sequence[Path],
    keys: Mapping[str, object],
    out: Path | None,
    export: list[str],
    stack: Path | None = None,
    as_json: bool = False,
) -> int:
    """Extract each input, and return the exit status; bad input outranks a failed test."""
    for option, given in {"--export": export, "--overlay": stack}.items():
        if given and out is None:
            raise InputError(f"{option} needs a folder; add --out DIR")
    # What only an option needs is imported only then, so that the plain command starts quickly.
    if export:
        from labctl.report.exports import export_kinds

        export = export_kinds(export)
    if stack:
        StackFile.load(stack)  # refused once, and before any work
    if len(inputs) == 1 and (table := table_at(inputs[0])):
        if stack:
            raise InputError(f"{table}: --overlay is for one sample's report; extract a row alone")
        from labctl.cli.series import extract_table

        return extract_table(table, keys, out, export, as_json)
    skipped = [each for each in inputs if _is_output(each)] if len(inputs) > 1 else []
    if len(skipped) == len(inputs):  # then each is refused with its own reason
        skipped = []
    sources = separate_inputs([each for each in inputs if each not in skipped])
    for each in skipped:
        say(f"Skipped {each}, which labctl wrote and which holds no sweeps", on_stderr=as_json)
    tables = [each for each in sources if table_at(each)]
    if len(tables) == len(sources):
        raise InputError(f"{tables[0]}: is a series, which is extracted alone; name only that")
    for each in tables:
        say(f"Skipped {each}, which is a series; extract it alone", on_stderr=as_json)
    sources = in_natural_order([each for each in sources if each not in tables])
    job = Job(sources[0], keys, out, export, stack)
    if len(sources) == 1:
        return 0 if _extract_one(job, as_json) else FAILED_VERIFICATION
    from labctl.cli.batch import extract_batch

    outcomes = extract_batch(job, sources, as_json).values()
    passed = [each["passed"] for each in outcomes if not isinstance(each, str)]
    return BAD_INPUT if len(passed) < len(outcomes) else 0 if all(passed) else FAILED_VERIFICATION


def _is_output(path: Path) -> bool:
    """Tell whether a path is one of the transcripts, results or comparisons that lie among runs."""
    from labctl.bench.driving.transcript import is_transcript
    from labctl.series.files import SERIES_FILES

    if not path.is_dir():
        return is_transcript(path)
    files = {x.name for x in path.iterdir() if x.is_file() and not x.name.startswith(".")}
    return bool(files) and files <= {*ALL_RESULT_FILES, *SERIES_FILES}


def _extract_one(job: Job, as_json: bool) -> bool:
    """Extract and show one input, and tell whether it passed its tests."""
    with slow_progress("Extracting"):
        result = job.run()
    if as_json:
        show_json(summary(result))
    else:
        written = [*result_texts(result), *job.exports] if job.folder else []
        show_result(summary(result), job.folder, written)
    return result.passed
