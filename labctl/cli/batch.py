"""Extracting many inputs on all cores, and comparing them."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

from labctl.cli.job import Job
from labctl.cli.terminal import batch_progress, say, show_comparison, show_json
from labctl.cli.workers import on_all_cores
from labctl.data.files import require_room
from labctl.errors import InputError
from labctl.report.comparison import COMPARISON_FILES, summaries, write_comparison
from labctl.report.plots.comparison import Sample
from labctl.report.wording import Summary
from labctl.series.extraction import Extractor, RowJob
from labctl.series.table import folder_names

_MANY = 10  # inputs, whose reports fill some 50 MB


def extract_batch(
    pattern: Job, sources: Sequence[Path], as_json: bool
) -> Mapping[str, Summary | str]:
    """Extract each source as `pattern` says, compare them, and return summaries or errors."""
    names, out = folder_names(sources), pattern.folder
    if out is not None:
        require_room(out, [*COMPARISON_FILES, *names])
    jobs = [
        replace(pattern, source=source, folder=out and out / name)
        for source, name in zip(sources, names, strict=True)
    ]
    outcomes = {}
    with batch_progress(len(jobs), on_stderr=as_json) as finished:
        for name, outcome in zip(names, run_all(jobs), strict=True):
            outcomes[name] = outcome
            finished(name, outcome if isinstance(outcome, str) else None)
    facts = summaries(outcomes)
    if as_json:
        show_json({name: {"error": x} if isinstance(x, str) else x for name, x in facts.items()})
    else:
        show_comparison(facts)
    if out is not None:
        write_comparison(outcomes, out)
        if not as_json:
            say(f"Wrote {', '.join(COMPARISON_FILES)} and a folder for each input to {out}")
    if len(jobs) >= _MANY and not as_json:
        say(
            "For one small report with statistics, list the files in a CSV table under the heading "
            "file, and extract that table."
        )
    return facts


def run_all(jobs: Sequence[Job | RowJob]) -> Iterator[Sample | str]:
    """Run the jobs on all cores, and yield each one's sample or error message in order."""
    with closing(on_all_cores(_sample, jobs)) as futures:
        for job, future in zip(jobs, futures, strict=True):
            try:
                yield future.result()
            except InputError as error:
                yield str(error)
            except (BrokenProcessPool, MemoryError):
                yield f"{job.source}: ran out of memory, or was killed; extract it alone"
            except Exception as error:  # a fault of ours must not cost the other results
                yield f"{job.source}: labctl failed ({error!r}); please report this"


def _sample(job: Job | RowJob) -> Sample:
    return Sample.of(job.run()) if isinstance(job, Job) else _extractor().sample(job)


@cache
def _extractor() -> Extractor:
    """Return the one extractor of a worker, which ends with its series."""
    return Extractor()
