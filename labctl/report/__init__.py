"""A result, written out for people and for programs.

The page and the exports are imported on use, which saves a sixth of a job that writes nothing.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.data.bloch_table import BLOCH_FILE, bloch_columns
from labctl.data.files import require_room, write_text
from labctl.data.results import (
    bands_csv,
    csv_blocks,
    layers_csv,
    matrices_csv,
    parameters_csv,
    response_csv,
    summary_json,
)
from labctl.errors import InputError
from labctl.extraction.bands import reported_bands
from labctl.extraction.models import BLOCH
from labctl.extraction.result import Result

if TYPE_CHECKING:
    from labctl.report.plots.overlay import Overlay

# Every release has written these. They are written last, so a folder that has them is whole.
RESULT_FILES = _TABLE, SUMMARY_FILE, REPORT_FILE = "parameters.csv", "summary.json", "report.html"
RESPONSE_FILE, MATRICES_FILE, BANDS_FILE = "response.csv", "matrices.csv", "bands.csv"
LAYERS_FILE = "layers.csv"
ALL_RESULT_FILES = (
    BLOCH_FILE,
    LAYERS_FILE,
    RESPONSE_FILE,
    MATRICES_FILE,
    BANDS_FILE,
    *RESULT_FILES,
)


def result_texts(
    result: Result, overlay: "Overlay | None" = None
) -> dict[str, Callable[[], str | Iterable[str]]]:
    """Return the name of each of a result's files, with a function that gives its text."""

    def report() -> str:
        from labctl.report.result.page import report_html

        return report_html(result, overlay)

    texts: dict[str, Callable[[], str | Iterable[str]]] = {}
    if result.response:
        texts[RESPONSE_FILE] = partial(response_csv, result)
    if not result.parameters:
        texts[MATRICES_FILE] = partial(matrices_csv, result)
    if result.model == BLOCH:
        texts[BLOCH_FILE] = lambda: csv_blocks(bloch_columns(result), missing="nan")
    if reported_bands(result):
        texts[BANDS_FILE] = partial(bands_csv, result)
    if any(each.values for each in result.layers):
        texts[LAYERS_FILE] = partial(layers_csv, result)
    texts[_TABLE] = partial(parameters_csv, result)
    texts[SUMMARY_FILE] = partial(summary_json, result)
    return texts | {REPORT_FILE: report}


def write_result(
    result: Result, folder: Path, exports: Sequence[str] = (), overlay: "Overlay | None" = None
) -> None:
    """Write a result's files into `folder`, and each export into a folder of its own name."""
    from labctl.report.exports import write_export

    require_room(folder, [*ALL_RESULT_FILES, *exports])
    for name, text in result_texts(result, overlay).items():
        write_text(folder / name, text())
    refusals = []
    for kind in exports:
        try:
            write_export(result, folder / kind, kind, overlay)
        except InputError as refusal:
            refusals.append(f"{folder}: the result is written, but not for {kind}: {refusal}")
    if refusals:
        raise InputError(refusals[0])
