"""The archive extracts, saves and reads results on its own thread, so the bench stays free."""

import os
import queue
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from labctl.bench.conclusion import store
from labctl.bench.locks import folder_lock
from labctl.console.history import new_folder, past_runs
from labctl.console.state import Outcome, State
from labctl.data.results import summary
from labctl.data.stored_result import StoredResult
from labctl.errors import InputError
from labctl.pipeline.extract import extract
from labctl.report import write_result
from labctl.report.comparison import write_comparison

_REPORT, _COMPARISON = "report.html", "comparison.html"


class Archive:
    """The archive's commands return at once, and are carried out in order."""

    def __init__(self, state: State, runs: Path) -> None:
        self._state, self.runs = state, runs
        self._jobs: queue.SimpleQueue[tuple[str, Callable[[], None]] | None] = queue.SimpleQueue()
        self._asked: set[Path] = set()

    def start(self) -> None:
        # A daemon: every file is written whole or not at all, so quitting need not wait.
        threading.Thread(target=self._serve, name="archive", daemon=True).start()

    def close(self) -> None:
        self._jobs.put(None)

    def open(self, folder: Path) -> None:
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
            opening = f"Press o to open the report, {folder / _REPORT}"
            if stored.written and stored.remark:
                self._state.say(f"{stored.remark} {opening}", "caution")
            else:
                self._state.say(opening, "good")

        self._jobs.put(("Extracting", work))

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
        self._jobs.put(("Opening", partial(self._browse, folder / _REPORT)))

    def compare(self, folders: Sequence[Path]) -> None:
        """Write the comparison of some finished runs beside them, and open its page."""

        def work() -> None:
            target = new_folder(self.runs, f"{datetime.now():%Y-%m-%d %H%M%S}", "comparison")
            write_comparison({folder.name: extract(folder) for folder in folders}, target)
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
