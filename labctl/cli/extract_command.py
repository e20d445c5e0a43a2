"""The command that extracts from files."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.app import app, exit_status


@app.command("extract")
def extract_command(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...",
            help="Data files, datasets, runs, folders of them, or one CSV table that lists them.",
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="auto (the default), dielectric, isotropic, asymmetric, chiral, omega, sheet, "
            "metasurface, bianisotropic-metasurface, bloch, "
            "uniaxial, biaxial, uniaxial-dielectric, uniaxial-x-dielectric, biaxial-dielectric, "
            "gyrotropic, dielectric-tensor, bianisotropic, "
            "tilted-uniaxial; layers, for a stack; none, for R and T alone; or a "
            "baseline: nrw, nrw-averaged, omega-closed-form.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the result's files. Without it, only the summary."),
    ] = None,
    thickness: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="With its unit, like 3.2mm.")
    ] = None,
    fixture: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="free-space (the default), coax, or a guide like WR-90."),
    ] = None,
    estimate: Annotated[
        str | None,
        typer.Option(metavar="EPS", help="A rough permittivity (times mu), to settle a tie."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT",
            help="Also fit the thickness, the axes or the beam; law fits causal laws.",
        ),
    ] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of a dataset, like theta=30."),
    ] = None,
    export: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="Also write touchstone (calibrated S), matrices (R and T, linear and circular), "
            "hfss, cst, feko or comsol, or the figures as png or svg.",
        ),
    ] = None,
    overlay: Annotated[
        Path | None,
        typer.Option(metavar="STACK", help="Lay this stack's predicted S over the measured S."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print only JSON: the summary, or one for each input.")
    ] = False,
) -> None:
    """Extract a slab's parameters from files. Several inputs are extracted apart, and compared.

    The exit status is 1 if a verification or a limit line fails, and 2 for bad input.

    \b
    Examples:
      labctl extract ptfe.s2p --thickness 3.2mm --model dielectric --out ptfe
      labctl extract guide.s2p --thickness 2mm --fixture WR-90 --json
      labctl extract shield.s2p --model none --out shield
      labctl extract runs/first --out figures --export png,svg
      labctl extract runs/first --out compared --overlay stack.yaml
      labctl extract a.s2p b.s2p c.s2p --thickness 5mm --out batch
      labctl extract lot.csv --model dielectric --out lot
    """
    with exit_status():
        from labctl.cli.extracting import extract_inputs, given_keys

        named = {"model": model, "thickness": thickness, "fixture": fixture, "estimate": estimate}
        named["fit"] = " ".join(fit) if fit else None
        given = given_keys(keys or [], named)
        raise typer.Exit(extract_inputs(inputs, given, out, export or [], overlay, as_json))
