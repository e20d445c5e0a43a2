"""The archive extracts, saves and reads results on its own thread, so the bench stays free."""

import os
import queue
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from labctl.bench.driving.locks import folder_lock
from labctl.bench.running.conclusion import conclude_series, store
from labctl.console.history import new_folder, past_runs
from labctl.console.state import Outcome, SeriesOutcome, State
from labctl.data.results import summary
from labctl.data.stored_result import StoredResult
from labctl.errors import InputError
from labctl.pipeline.extract import extract
from labctl.report import write_result
from labctl.report.keeping import Stored
from labctl.report.plots.comparison import Sample
from labctl.series.ahead import Ahead
from labctl.series.extraction import Extractor, RowJob, in_turn
from labctl.series.files import extract_series, keep_series
from labctl.series.statistics import Series
from labctl.series.table import SERIES_FILE, Row, read_table

_REPORT, _COMPARISON = "report.html", "comparison.html"


class Archive:
    """The archive's commands return at once, and are carried out in order."""

    def __init__(self, state: State, runs: Path) -> None:
        self._state, self.runs = state, runs
        self._jobs: queue.SimpleQueue[tuple[str, Callable[[], None]] | None] = queue.SimpleQueue()
        self._asked: set[Path] = set()
        self._followed: Path | None = None
        self._extractor = (
            Extractor()
        )  # of that series, so that each member reads only its own files
        self._members: dict[tuple[Path, str], Sample | str] = {}  # of that series, by their names

    def start(self) -> None:
        # A daemon: every file is written whole or not at all, so quitting need not wait.
        threading.Thread(target=self._serve, name="archive", daemon=True).start()

    def close(self) -> None:
        self._jobs.put(None)

    def open(self, folder: Path, ahead: Ahead | None = None) -> None:
        """Extract a run whose sweeps are all there, and see that its folder holds this result."""

        def work() -> None:
            with folder_lock(folder):
                result = extract(folder)
                outcome = Outcome(folder, result, summary(result))
                try:
                    stored = store(result, folder)
                except InputError:  # a run in a folder that is only for reading is still shown
                    self._state.outcome = outcome
                    raise
            if stored.written:
                self._asked.discard(folder)
            self._list()  # first, so that the history is never behind the result that is shown
            self._state.outcome = replace(outcome, saved_in=folder)
            self._offer(folder / _REPORT, stored)

        if folder == self._followed:
            self._followed = None
        of_series = partial(self._open_series, folder, ahead or Ahead(folder))
        self._jobs.put(("Extracting", of_series if (folder / SERIES_FILE).is_file() else work))

    def follow(self, folder: Path) -> None:
        """Extract the new members of a series under way, with the references so far."""

        def work() -> None:
            if folder != self._followed or not (folder / SERIES_FILE).is_file():
                return
            rows = read_table(folder / SERIES_FILE, {})
            known = self._members = {k: x for k, x in self._members.items() if k[0] == folder}
            new = [RowJob(row) for row in rows if (folder, row.name) not in known]
            for job, outcome in zip(new, self._extractor.outcomes(new), strict=True):
                known[folder, job.row.name] = outcome
                done = [row for row in rows if (folder, row.name) in known]
                series = Series(done, [known[folder, row.name] for row in done])
                self._state.so_far = SeriesOutcome(folder, series)
                if folder != self._followed:
                    return

        if folder != self._followed:
            self._followed, self._extractor = folder, Extractor()
        self._jobs.put(("Extracting", work))

    def _open_series(self, folder: Path, ahead: Ahead) -> None:
        def counted(jobs: Sequence[RowJob]) -> Iterator[Sample | str]:
            for number, outcome in enumerate(ahead.outcomes(in_turn, jobs), start=1):
                self._state.reading = f"Extracting {number} of {len(jobs)}"
                yield outcome

        series, stored = conclude_series(folder, counted)
        self._list()
        self._state.outcome = SeriesOutcome(folder, series)
        self._offer(folder / _COMPARISON, stored)

    def _offer(self, page: Path, stored: Stored) -> None:
        opening = f"Press o to open the report, {page}"
        if stored.written and stored.remark:
            self._state.say(f"{stored.remark} {opening}", "caution")
        else:
            self._state.say(opening, "good")

    def forget(self) -> None:
        """Drop the standards that were read for a series, since one is being measured again."""
        self._followed = None

    def try_again(self, folder: Path, model: str, gate: str, thickness: str) -> None:
        """Extract a run again, as a trial. A blank gate or thickness keeps the run's."""

        def work() -> None:
            keys = {"gate": gate} if gate else None
            result = extract(folder, model, thickness=thickness or None, keys=keys)
            self._state.outcome = Outcome(
                folder, result, summary(result), gate, thickness, is_trial=True
            )
            self._state.say("Extracted again. Nothing is written unless you save it.")

        self._jobs.put(("Extracting", work))

    def open_report(self, folder: Path) -> None:
        page = _COMPARISON if (folder / SERIES_FILE).is_file() else _REPORT
        self._jobs.put(("Opening", partial(self._browse, folder / page)))

    def compare(self, folders: Sequence[Path]) -> None:
        """Write the comparison of some finished runs beside them, and open its page."""

        def work() -> None:
            target = new_folder(self.runs, f"{datetime.now():%Y-%m-%d %H%M%S}", "comparison")
            rows = [Row(each.name, each, {}, {}, "History") for each in folders]
            keep_series(extract_series(rows, target), target, f"Comparison of {len(rows)} samples")
            self._browse(target / _COMPARISON)

        self._jobs.put(("Comparing", work))

    def _browse(self, page: Path) -> None:
        # With no desktop, Python would start a text browser over the console and its stop key.
        has_desktop = sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
        if has_desktop and webbrowser.open(page.resolve().as_uri()):
            self._state.say(f"Opened {page} in your browser.", "good")
        else:
            self._state.say(f"No browser can be started here. The page is {page}", "caution")

    def save(self, outcome: Outcome) -> None:
        """Save a trial beside the run's own result, which stays as it is."""

        def work() -> None:
            folder = new_folder(
                outcome.folder, "result", outcome.result.model, outcome.gate, outcome.thickness
            )
            write_result(outcome.result, folder)
            if self._state.outcome is outcome:
                self._state.outcome = replace(outcome, saved_in=folder)
            self._state.say(f"Saved in {folder}", "good")

        self._jobs.put(("Saving", work))

    def list_runs(self) -> None:
        self._jobs.put(("Reading", self._list))

    def load(self, folders: Iterable[Path]) -> None:
        for folder in set(folders) - self._asked:
            self._asked.add(folder)
            self._jobs.put(("Reading", partial(self._load, folder)))

    def _list(self) -> None:
        self._state.past_runs = past_runs(self.runs)

    def _load(self, folder: Path) -> None:
        found: StoredResult | str
        try:
            found = StoredResult.read(folder)
        except InputError as error:
            found = str(error)
        self._state.stored = {**self._state.stored, folder: found}

    def _serve(self) -> None:
        while job := self._jobs.get():
            self._state.reading, work = job
            try:
                work()
            except Exception as error:
                self._state.report(error, partial(self._jobs.put, job))
            self._state.reading = ""
