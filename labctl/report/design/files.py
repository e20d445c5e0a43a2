"""What the design commands write: for each structure its figures, plots and files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from labctl.data import formats
from labctl.data.files import require_room, write_text
from labctl.report.html import page, paragraph, plots, table
from labctl.report.plots.figures import Figure
from labctl.version import __version__


@dataclass(frozen=True)
class Chapter:
    """A chapter is one structure's share of the output."""

    name: str
    rows: list[tuple[str, str, str]]  # what, our figure, and any published one
    warnings: list[str]
    plots: dict[str, Figure]  # by caption
    files: dict[str, str]  # by name, which gets the structure's number
    facts: dict[str, Any]  # for summary.json, in SI units
    drawing: str  # of its cell, as SVG


def write_chapters(source: str, chapters: Sequence[Chapter], folder: Path) -> list[str]:
    """Write the page, the summary and each chapter's files, and return the files' names."""
    facts = [{"name": each.name, **each.facts, "warnings": each.warnings} for each in chapters]
    summary = {"format": formats.DESIGN_SUMMARY.version, "labctl": __version__, "structures": facts}
    title = chapters[0].name if len(chapters) == 1 else f"{len(chapters)} periodic structures"
    body = paragraph(f"Design from the file {source}", "kind") + f"<h1>{escape(title)}</h1>"
    body += paragraph("Computed, not measured.", "subject")
    files: dict[str, str] = {}
    for number, each in enumerate(chapters, start=1):
        if len(chapters) > 1:
            body += f"<h2>{number}. {escape(each.name)}</h2>"
        body += _html(each)
        files |= {f"{number}_{name}": text for name, text in each.files.items()}
    files["summary.json"] = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
    files["report.html"] = page(title, body, [x for each in chapters for x in each.plots.values()])
    require_room(folder, files)
    for name, text in files.items():
        write_text(folder / name, text)
    return list(files)


def _html(chapter: Chapter) -> str:
    columns = 3 if any(published for _, _, published in chapter.rows) else 2
    figures = table(("", "labctl", "published")[:columns], (x[:columns] for x in chapter.rows))
    doubts = "".join(f"<p><strong>Warning.</strong> {escape(x)}</p>" for x in chapter.warnings)
    return chapter.drawing + figures + doubts + plots(chapter.plots)
