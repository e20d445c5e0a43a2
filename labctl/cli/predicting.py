"""What `predict` does, and shows."""

from collections.abc import Mapping
from pathlib import Path

from labctl.cli.app import FAILED_VERIFICATION
from labctl.cli.terminal import say, show_table
from labctl.data.schemas.given_values import converted
from labctl.data.schemas.stack_file import VariedStack
from labctl.pipeline.predict import Study, studied
from labctl.prediction.angle_sweep import angle_sweeps
from labctl.prediction.predict import save_prediction
from labctl.report.prediction import findings
from labctl.report.prediction import page as report


def predict_stack(stack: Path, keys: Mapping[str, object], out: Path | None) -> int:
    """Predict a stack file with `keys` replacing its own, and return the exit status."""
    stated = VariedStack.load(stack, converted(keys, VariedStack))
    study = studied(stated, stack)
    prediction, files = study.prediction, {}
    if out:
        sweeps = angle_sweeps(study.stack, stack, prediction)
        files = report.prediction_files(stack.stem, study, sweeps)
        save_prediction(prediction, out, files)

    if stated.description:
        say(stated.description.strip())
    for caption, table in findings.variation_tables(study).items():
        say(f"{caption}:")
        show_table(*table)
    for line in findings.variation_lines(study):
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
    return 0 if prediction.passed else FAILED_VERIFICATION


def show_study(study: Study) -> None:
    """Print the headline figures, the verdicts and the yield."""
    say(findings.headline_caption(study.prediction))
    show_table(*findings.headline_table(study.prediction))
    for each in study.prediction.limits:
        say(each.verdict, "bold green" if each.passed else "bold red")
    for line in findings.yield_lines(study):
        say(line, "bold")
