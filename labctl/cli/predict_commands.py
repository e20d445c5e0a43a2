"""The commands that predict stacks and fit material laws."""

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.app import app, exit_status

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any key of the file, like layers.2.thickness=3mm."
    ),
]


@app.command("predict", short_help="Predict the S-parameters of a stack of layers.")
def predict_command(
    stack: Annotated[Path, typer.Argument(metavar="STACK", help="The layers, in YAML.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the dataset and plots. Without it, only figures."),
    ] = None,
    keys: Settings = None,
) -> None:
    """Predict the S-parameters and the response of a stack of layers and sheets, and plot them.

    The exit status is 1 if a limit fails, and 2 for bad input.

    \b
    Examples:
      labctl predict stack.yaml --out predicted
      labctl predict stack.yaml --set "frequencies=10 GHz"
      labctl predict stack.yaml --out varied --set "layers.1.thickness=1 to 4 mm by 0.05 mm"
    """
    with exit_status():
        from labctl.cli.extracting import given_keys
        from labctl.cli.predicting import predict_stack

        raise typer.Exit(predict_stack(stack, given_keys(keys or [], {}), out))


@app.command("fit", short_help="Fit Debye, Lorentz or Drude laws to a result.")
def fit_command(
    result: Annotated[Path, typer.Argument(metavar="RESULT_DIR", help="From run or extract.")],
    poles: Annotated[int, typer.Option(min=0, max=8, help="The most for one parameter.")] = 4,
) -> None:
    """Fit causal Debye, Lorentz or Drude laws to a result, and print a layer for a stack.

    Example: labctl fit demo
    """
    with exit_status():
        from labctl.pipeline.fit_laws import fit_laws, layer_text

        typer.echo(layer_text(fit_laws(result, poles)))
