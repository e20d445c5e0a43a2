"""What the command line shows. Nothing is read as markup."""

import errno
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import typer
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from labctl.extraction.models import LAYERS
from labctl.report import wording
from labctl.report.result import layers
from labctl.report.result.tensors import principal_lines
from labctl.report.wording import printable

_MAX_POSES, _MAX_WAVES, _MAX_PARAMETERS = 3, 4, 21
_SLOW_S = 1.5  # so that any work of two seconds shows its progress
_ANY_WIDTH = 10_000  # columns


class _Console(Console):
    def on_broken_pipe(self) -> None:  # rich would exit with 1, which means a failed limit
        raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))


def plain_console(on_stderr: bool = False) -> Console:
    return _Console(markup=False, emoji=False, highlight=False, stderr=on_stderr)


def say(text: str, style: str | None = None, on_stderr: bool = False) -> None:
    """Print a line. On a terminal it takes the `style`: "bold", a colour, or both."""
    words = [] if os.environ.get("NO_COLOR") else (style or "").split()
    colour = next((word for word in words if word != "bold"), None)
    text = printable(text)
    typer.echo(typer.style(text, fg=colour, bold="bold" in words) if words else text, err=on_stderr)


def show_json(content: object) -> None:
    """Print JSON in ASCII, which every code page holds."""
    print(json.dumps(content, indent=2, allow_nan=False), flush=True)


@contextmanager
def batch_progress(total: int, on_stderr: bool) -> Iterator[Callable[[str, str | None], None]]:
    """Show a bar on a terminal, or lines in a log. Call the value with each name and any error."""
    console = plain_console(on_stderr)
    columns = ("Extracting", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, transient=True, redirect_stderr=False)
    task = bar.add_task("", total=total)

    def finished(name: str, error: str | None) -> None:
        bar.advance(task)
        if not console.is_interactive:
            done = f"[{bar.tasks[task].completed:.0f}/{total}] {printable(name)}"
            console.print(done, soft_wrap=True)
        if error is not None:
            bar.live.stop()
            plain_console(on_stderr=True).print(f"labctl: {printable(error)}", soft_wrap=True)
            if console.is_interactive:
                bar.start()

    with bar if console.is_interactive else nullcontext():
        yield finished


@contextmanager
def slow_progress(text: str) -> Iterator[None]:
    """Show the time so far on a terminal, once the work has proved slow."""
    if not sys.stderr.isatty():
        yield
        return
    began = time.monotonic()

    def line() -> str:
        seconds = time.monotonic() - began
        return f"{text}: {seconds:.0f} s. Ctrl-C stops it." if seconds >= _SLOW_S else ""

    console = plain_console(on_stderr=True)
    with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
        yield


def show_comparison(outcomes: Mapping[str, wording.Summary | str]) -> None:
    """Print a table of each sample's first parameter, or response, as `report_at` asks for it."""
    rows: list[dict[str, str]] = []
    for name, facts in outcomes.items():
        rows.append(row := {"input": printable(name), "model": "failed"})
        if isinstance(facts, str):
            continue
        at = facts["reported"]
        row |= {"model": facts["model"], "valid": f"{facts['valid_points']}/{facts['points']}"}
        row["GHz"] = " to ".join(f"{f / 1e9:.4g}" for f in at.get("band_hz", [at["frequency_hz"]]))
        if wording.has_model(facts):
            label, real, imaginary, tangent = wording.value_rows(
                facts, facts["fitted_parameters"], at
            )[0]
            row |= {"": label, "real": real}
            row |= {"loss tangent": tangent} if tangent else {"imaginary": imaginary}
        else:
            header, (first, *_) = wording.response_table(at)
            row |= dict(zip(header[1:3], first[1:3], strict=True))
    header = list(dict.fromkeys(name for row in rows for name in row))
    show_table(header, [[row.get(name, "") for name in header] for row in rows])
    for name, facts in outcomes.items():
        if not isinstance(facts, str):
            _say_tests(facts, f"{name}: ")


def show_result(facts: wording.Summary, folder: Path | None, written: Sequence[str] = ()) -> None:
    """Print a summary, and the names that were `written` to the folder."""
    say("")
    say(wording.title(facts) + (" (simulated)" if facts["simulated"] else ""), "bold")
    for line in (wording.verdict(facts), *wording.validity_lines(facts)):
        say(line)
    chosen = {wording.place(at): at for at in (*facts["values_at"], *facts["bands"])}
    chosen.pop(wording.place(facts["headline"]), None)
    _show_values(facts, facts["headline"])
    for stack in layers.stacks(facts):
        # A fitted stack's materials stand in the table above.
        last = 3 if facts["model"] == LAYERS else 5
        rows = [[printable(x) for x in row[:last]] for row in layers.layer_rows(stack)]
        kept = [i for i in range(last) if any(row[i] for row in rows)]
        show_table([layers.HEADER[i] for i in kept], [[row[i] for i in kept] for row in rows])
    for assumption in facts["assumptions"]:
        say(assumption, "cyan")
    for at in chosen.values():
        _show_values(facts, at)
    for name, flag in facts["flags"].items():
        say(f"{name} at {wording.counted(flag['points'], 'point')}: {flag['meaning']}", "yellow")
    for note in (*wording.left_out_lines(facts)[:_MAX_POSES], *wording.other_notes(facts)):
        say(note)
    if facts["layer"]:
        say("The fitted laws, as a layer for a stack file:")
        for line in facts["layer"].splitlines():
            say(line)
    _say_tests(facts)
    if written:
        say(f"Wrote {', '.join(written)} to {folder}")


def _show_values(facts: wording.Summary, at: wording.Summary) -> None:
    """Print the values at one frequency of the summary, or over one band."""
    say(wording.headline_caption(facts, at) + ":")
    if not wording.has_model(facts):
        header, rows = wording.response_table(at)
        # Turned on its side, so that two waves at a time fit into 80 columns.
        most = 2 * _MAX_WAVES if "band_hz" in at else _MAX_WAVES  # each then has its range too
        for first in range(0, min(len(rows), most), 2):
            top, *rest = zip(header, *rows[first : first + 2], strict=True)
            show_table(top, [row for row in rest if set(row[1:]) != {"–"}])
        if len(rows) > most:
            say("The other poses are in response.csv.")
        return
    names = list(at["parameters"])
    imaginary = "imaginary" if wording.is_sheet(facts) else "imaginary (loss < 0)"
    values = wording.value_rows(facts, names[:_MAX_PARAMETERS], at)
    show_table(*wording.without_empty_column(("", "real", imaginary, "loss tangent"), values))
    for line in (*wording.conductivity_lines(facts, at), *principal_lines(at)):
        say(line)
    if len(names) > _MAX_PARAMETERS:
        say(f"{len(names) - _MAX_PARAMETERS} more are in parameters.csv, and given by --json.")


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table, console = Table(*header, box=None), plain_console()
    for row in rows:
        table.add_row(*row)
    # A number that is cut or folded would be misread, so a narrow terminal wraps whole lines.
    lines = console.render_lines(table, console.options.update_width(_ANY_WIDTH), pad=False)
    for number, line in enumerate(lines):
        say("".join(segment.text for segment in line).rstrip(), None if number else "bold")


def _say_tests(facts: wording.Summary, prefix: str = "") -> None:
    for passed, verdict in wording.pass_fail_tests(facts):
        say(prefix + verdict, "bold green" if passed else "bold red")
