"""The commands that design stacks, artificial dielectrics and lattices."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.app import app, exit_status
from labctl.cli.predict_commands import Settings

Out = Annotated[Path, typer.Option(metavar="DIR", help="For the report and the tables.")]


@app.command("design", short_help="Design a stack to its limits, or an artificial dielectric.")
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
        from labctl.cli.designing import design_file
        from labctl.cli.extracting import given_keys

        raise typer.Exit(design_file(file, given_keys(keys or [], {}), out))


@app.command("lattice", short_help="Analyse a lattice of wires and split rings.")
def lattice_command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The lattices, in YAML.")], out: Out
) -> None:
    """Find the bands, permittivity and permeability of a lattice of wires and split rings.

    Example: labctl lattice wire-ring-lattices.yaml --out lattices
    """
    with exit_status():
        from labctl.cli.designing import design_lattices

        design_lattices(file, out)
