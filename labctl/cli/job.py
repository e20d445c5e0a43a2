"""Extracting one input, and writing its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from labctl.data.files import require_room
from labctl.extraction.result import Result
from labctl.pipeline.extract import extract
from labctl.report import ALL_RESULT_FILES, write_result


@dataclass(frozen=True)
class Job:
    """One input of `labctl extract`, with the options that apply to it."""

    source: Path
    keys: Mapping[str, object]
    folder: Path | None
    exports: Sequence[str]
    stack: Path | None = None  # to lay over the measured S

    def run(self) -> Result:
        if self.folder is None:
            return extract(self.source, keys=self.keys)
        from labctl.report.plots.overlay import predicted_overlay  # brings all of prediction

        require_room(self.folder, [*ALL_RESULT_FILES, *self.exports])
        result = extract(self.source, keys=self.keys)
        overlay = predicted_overlay(self.stack, result) if self.stack else None
        write_result(result, self.folder, self.exports, overlay)
        return result
