"""The commands that predict stacks and fit material laws."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labctl.cli.app import FAILED_VERIFICATION, app, exit_status

if TYPE_CHECKING:
    from labctl.pipeline.predict import Study

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Any key of the file, like layers.2.thickness=3mm."
    ),
]


@app.command("predict")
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
        from labctl.cli.terminal import say, show_table
        from labctl.data.schemas.given_values import converted
        from labctl.data.schemas.stack_file import VariedStack
        from labctl.pipeline.predict import studied
        from labctl.prediction.angle_sweep import angle_sweeps
        from labctl.prediction.predict import save_prediction
        from labctl.report.prediction import page as report
        from labctl.report.prediction.findings import variation_lines, variation_tables

        stated = VariedStack.load(stack, converted(given_keys(keys or [], {}), VariedStack))
        study = studied(stated, stack)
        prediction, files = study.prediction, {}
        if out:
            sweeps = angle_sweeps(study.stack, stack, prediction)
            files = report.prediction_files(stack.stem, study, sweeps)
            save_prediction(prediction, out, files)

        if stated.description:
            say(stated.description.strip())
        for caption, table in variation_tables(study).items():
            say(f"{caption}:")
            show_table(*table)
        for line in variation_lines(study):
            say(line, "bold")
        show_study(study)
        if prediction.equivalent:
            header, rows = report.score_table(stated, prediction)
            say(report.SCORE_CAPTION)
            for label, *cells in (header, *rows):
                say(f"{label:<20}" + "".join(f"{cell:>19}" for cell in cells))
            say(report.SCORE_CAVEAT)
        for warning in (*prediction.warnings, *report.media_doubts(prediction)):
            say(warning, "yellow")
        if out:
            say(f"Wrote a dataset and {', '.join(files)} to {out}")
        else:
            say("No file was written. Add --out DIR for the tables and the plots.")
        raise typer.Exit(0 if prediction.passed else FAILED_VERIFICATION)


def show_study(study: "Study") -> None:
    """Print the headline figures, the verdicts and the yield."""
    from labctl.cli.terminal import say, show_table
    from labctl.report.prediction import findings

    say(findings.headline_caption(study.prediction))
    show_table(*findings.headline_table(study.prediction))
    for each in study.prediction.limits:
        say(each.verdict, "bold green" if each.passed else "bold red")
    for line in findings.yield_lines(study):
        say(line, "bold")


@app.command("fit")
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
