"""A result, written out for people and for programs.

Its pages are imported only when one is written, so that a command with no output starts quickly.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.data.files import require_room, write_text
from labctl.data.results import matrices_csv, parameters_csv, response_csv, summary_json
from labctl.errors import InputError
from labctl.extraction.result import Result

if TYPE_CHECKING:
    from labctl.report.overlay import Overlay

# Every release has written these. They are written last, so a folder that has them is whole.
RESULT_FILES = ("parameters.csv", "summary.json", "report.html")
RESPONSE_FILE, MATRICES_FILE = "response.csv", "matrices.csv"
ALL_RESULT_FILES = (RESPONSE_FILE, MATRICES_FILE, *RESULT_FILES)


def write_result(
    result: Result, folder: Path, exports: Sequence[str] = (), overlay: "Overlay | None" = None
) -> None:
    """Write a result's files into `folder`, and each export into a folder of its own name."""
    from labctl.report.exports import write_export
    from labctl.report.page import report_html

    require_room(folder, [*ALL_RESULT_FILES, *exports])
    if result.response:
        write_text(folder / RESPONSE_FILE, response_csv(result))
    if not result.parameters:
        write_text(folder / MATRICES_FILE, matrices_csv(result))
    table, facts, report = (folder / name for name in RESULT_FILES)
    write_text(table, parameters_csv(result))
    write_text(facts, summary_json(result))
    write_text(report, report_html(result, overlay))
    refusals = []
    for kind in exports:
        try:
            write_export(result, folder / kind, kind, overlay)
        except InputError as refusal:
            refusals.append(f"{folder}: the result is written, but not for {kind}: {refusal}")
    if refusals:
        raise InputError(refusals[0])
