"""What `design` and `lattice` do, and show."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from labctl.cli.app import FAILED_VERIFICATION
from labctl.cli.predicting import show_study
from labctl.cli.terminal import say, show_table
from labctl.data.files import require_room, write_text
from labctl.data.schemas.design_file import DesignFile, holds_designs
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.stack_file import StackToDesign
from labctl.design.lattice import study_lattices
from labctl.design.layers import study_layers
from labctl.pipeline.design_stack import design_stack
from labctl.report.design import stack as report
from labctl.report.design.files import Chapter, write_chapters
from labctl.report.design.lattice import lattice_chapter
from labctl.report.design.layers import layers_chapter


def design_file(file: Path, keys: Mapping[str, object], out: Path) -> int:
    """Design a stack or artificial dielectrics, and return the exit status."""
    if not holds_designs(file):
        return _design_stack(file, keys, out)
    studies = study_layers(file, converted(keys, DesignFile))
    _deliver(file, [layers_chapter(study) for study in studies], out)
    return 0


def design_lattices(file: Path, out: Path) -> None:
    _deliver(file, [lattice_chapter(study) for study in study_lattices(file)], out)


def _design_stack(file: Path, keys: Mapping[str, object], out: Path) -> int:
    stack = StackToDesign.load(file, converted(keys, StackToDesign))
    require_room(out, report.DESIGN_FILES)
    design = design_stack(stack, file)
    for name, text in report.design_files(file.stem, design).items():
        write_text(out / name, text)

    if stack.description:
        say(stack.description.strip())
    if design.chosen:
        show_table(*report.choice_table(design))
    for line in report.design_lines(design):
        say(line, "bold")
    show_study(design.study)
    for warning in design.study.prediction.warnings:
        say(warning, "yellow")
    say(f"Wrote {', '.join(report.DESIGN_FILES)} to {out}")
    return 0 if design.study.prediction.passed else FAILED_VERIFICATION


def _deliver(source: Path, chapters: Sequence[Chapter], out: Path) -> None:
    names = write_chapters(source.name, chapters, out)
    for number, chapter in enumerate(chapters, start=1):
        say(f"{number}. {chapter.name}", "bold")
        width = max(len(label) for label, _, _ in chapter.rows)
        for label, ours, published in chapter.rows:
            say(f"  {label:{width}}  {ours}" + (f"  [published: {published}]" if published else ""))
        for warning in chapter.warnings:
            say(f"  {warning}", "yellow")
        say("")
    say(f"Wrote report.html and {len(names) - 1} more files to {out}")
