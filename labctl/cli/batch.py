"""Extracting many inputs on all cores, and comparing them."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from labctl.cli.job import Job
from labctl.cli.terminal import batch_progress, say, show_comparison, show_json
from labctl.cli.workers import on_all_cores
from labctl.data.files import require_room
from labctl.data.schemas.dataset import DATASET_FILE
from labctl.errors import InputError
from labctl.report.comparison import COMPARISON_FILES, summaries, write_comparison
from labctl.report.comparison_figures import Sample
from labctl.report.wording import Summary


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
    return facts


def folder_names(sources: Sequence[Path]) -> list[str]:
    """Name a folder after each input, so that the names differ in any letter case."""
    taken: dict[str, str] = {}
    for source in map(Path.absolute, sources):
        own = source.parent if source.name.lower() == DATASET_FILE else source
        stem = (own.name if own.is_dir() else own.stem).strip(". ") or "input"
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken[name.lower()] = name
    return list(taken.values())


def run_all(jobs: Sequence[Job]) -> Iterator[Sample | str]:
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


def _sample(job: Job) -> Sample:
    return Sample.of(job.run())
