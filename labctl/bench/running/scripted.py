"""Running a bench from a script."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.bench.config import ConfigFile
from labctl.bench.events import Event, Notice, Request, RetakeOffer, SweepSaved
from labctl.bench.running.conclusion import conclude, conclude_series, measure
from labctl.extraction.result import Result
from labctl.series.extraction import in_turn
from labctl.series.files import as_dataframe

if TYPE_CHECKING:
    import pandas


def run(
    config: str | os.PathLike[str] | Mapping[str, object] | None = None,
    *,
    out: str | os.PathLike[str],
    resume: bool = False,
    keys: Mapping[str, object] | None = None,
    ask: Callable[[str], object] = input,
    tell: Callable[[str], object] | None = None,
) -> "Result | pandas.DataFrame":
    """Calibrate, measure and extract, as `labctl run` does. Any exception stops the axes.

    Args:
        config: A config file, or a dict of the same keys. With none, a new run is the simulated
            demo. A value may be text, a number, a path, a date, a list or an array.
        out: A new folder for the run.
        resume: Go on with the run in `out`, by its own config if no other is given.
        keys: Keys that replace the config's, as {"sample.name": "A"}.
        ask: It gets each task for the operator, and returns once that is done; the axes move
            next. When it is offered to take a doubtful sweep again, it may return "keep".
        tell: It gets a line for each sweep and each warning.

    Returns:
        The result. A config with `series` gives a DataFrame with the columns of comparison.csv.

    Raises:
        InputError: For anything that the caller can put right.
        InstrumentError: For a fault of an instrument.
    """
    folder = Path(out)
    if isinstance(config, Mapping):
        file = ConfigFile.of(config, keys)
    else:
        file = ConfigFile.for_run(Path(config) if config else None, folder, resume, keys)
    person = _Callbacks(ask, tell)
    result: Result | pandas.DataFrame
    ahead = measure(file, folder, resume, person)
    if file.config.series:
        series, stored = conclude_series(folder, partial(ahead.outcomes, in_turn))
        result = as_dataframe(series)
    else:
        result, stored = conclude(folder)
    if stored.remark:
        person.tell(Notice(stored.remark))
    return result


@dataclass(frozen=True)
class _Callbacks:
    """An operator made of a script's two functions."""

    on_task: Callable[[str], object]
    on_line: Callable[[str], object] | None

    def tell(self, event: Event) -> None:
        if self.on_line and isinstance(event, SweepSaved):
            self.on_line(f"[{event.done}/{event.total}] {event.step}")
        elif self.on_line and isinstance(event, Notice):
            self.on_line(event.text)

    def ask(self, request: Request) -> None:
        if isinstance(request, RetakeOffer):
            request.answer(self.on_task(f"{request.instruction} Or answer k to go on as it is."))
        else:
            self.on_task(request.instruction)
