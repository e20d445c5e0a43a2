"""The commands that design stacks, artificial dielectrics and lattices."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labctl.cli.app import FAILED_VERIFICATION, app, exit_status
from labctl.cli.predict_commands import Settings, show_study

if TYPE_CHECKING:
    from labctl.report.design.files import Chapter

Out = Annotated[Path, typer.Option(metavar="DIR", help="For the report and the tables.")]


@app.command("design")
def design_command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A stack with ranges and limits, or designs.")
    ],
    out: Out,
    keys: Settings = None,
) -> None:
    """Find the values of a stack that best meet its limits, or artificial dielectric layers.

    The exit status is 1 if the best stack fails a limit, and 2 for bad input.

    \b
    Examples:
      labctl design bumper.yaml --out bumper
      labctl design graded-absorber.yaml --out graded
      labctl design adl-design.yaml --out layers
    """
    with exit_status():
        from labctl.cli.extracting import given_keys
        from labctl.data.schemas.design_file import DesignFile, holds_designs
        from labctl.data.schemas.given_values import converted

        given = given_keys(keys or [], {})
        if not holds_designs(file):
            raise typer.Exit(_design_stack(file, given, out))
        from labctl.design.layers import study_layers
        from labctl.report.design.layers import layers_chapter

        studies = study_layers(file, converted(given, DesignFile))
        _deliver(file, [layers_chapter(study) for study in studies], out)


def _design_stack(file: Path, keys: Mapping[str, object], out: Path) -> int:
    from labctl.cli.terminal import say, show_table
    from labctl.data.files import require_room, write_text
    from labctl.data.schemas.given_values import converted
    from labctl.data.schemas.stack_file import StackToDesign
    from labctl.pipeline.design_stack import design_stack
    from labctl.report.design import stack as report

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


@app.command("lattice")
def lattice_command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The lattices, in YAML.")], out: Out
) -> None:
    """Find the bands, permittivity and permeability of a lattice of wires and split rings.

    Example: labctl lattice wire-ring-lattices.yaml --out lattices
    """
    with exit_status():
        from labctl.design.lattice import study_lattices
        from labctl.report.design.lattice import lattice_chapter

        _deliver(file, [lattice_chapter(study) for study in study_lattices(file)], out)


def _deliver(source: Path, chapters: Sequence["Chapter"], out: Path) -> None:
    from labctl.cli.terminal import say
    from labctl.report.design.files import write_chapters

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
