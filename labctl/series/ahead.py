"""Extracting a run's members while the bench still sweeps, so that few are left at its end."""

import queue
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from labctl.report.plots.comparison import Sample
from labctl.series.extraction import Extractor, RowJob, Runner
from labctl.series.table import SERIES_FILE, read_table

_WORTH_WORKERS_S = 3.0  # of work that is left; less is done before other processes have started


class Ahead:
    """A thread that extracts the first rows of a run's table, and writes their values.

    A row's result rests on no later reference than the one that settles it, so it is the result
    that the finished run gives.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._extractor = folder, Extractor()
        self._found: dict[str, Sample] = {}  # by the row's name
        self._seconds: list[float] = []
        self._asked, self._counts = 0, queue.SimpleQueue[int]()
        self._is_stopped = False
        # A daemon: every file is written whole or not at all, so an interrupt need not wait.
        self._thread = threading.Thread(target=self._serve, name="ahead", daemon=True)

    def reach(self, count: int) -> None:
        """Have the first `count` rows extracted. It returns at once."""
        if count > self._asked:
            if not self._asked:
                self._thread.start()
            self._asked = count
            self._counts.put(count)

    def stop(self) -> None:
        """Let the thread end after the row in hand."""
        self._is_stopped = True
        self._counts.put(0)

    def outcomes(self, runner: Runner, jobs: Sequence[RowJob]) -> Iterator[Sample | str]:
        """Yield the outcome of each job of the finished run. `runner` serves if many are left."""
        self.stop()
        if self._asked:
            self._thread.join()
        left = [job for job in jobs if job.row.name not in self._found]
        is_little = self._seconds and len(left) * min(self._seconds) < _WORTH_WORKERS_S
        others = iter(self._extractor.outcomes(left) if is_little else runner(left))
        for job in jobs:
            yield self._found.get(job.row.name) or next(others)

    def _serve(self) -> None:
        while count := self._counts.get():
            # A row that fails here is tried again at the end, which reports its fault.
            with suppress(Exception):
                self._extract(count)

    def _extract(self, count: int) -> None:
        for row in read_table(self._folder / SERIES_FILE, {})[len(self._found) : count]:
            if self._is_stopped:
                return
            began = time.thread_time()
            self._found[row.name] = self._extractor.sample(RowJob(row, self._folder))
            self._seconds.append(time.thread_time() - began)
