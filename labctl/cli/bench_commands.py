"""The commands that work the bench."""

import time
from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.app import app, exit_status

OptionalConfig = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="Without one, the simulated demo.")
]
RequiredConfig = Annotated[Path, typer.Argument(metavar="CONFIG", help="The bench, in YAML.")]
Transcript = Annotated[
    Path | None,
    typer.Option("--transcript", metavar="FILE", help="Record every byte, for a bug report."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any key of a config, like fields.lot=A7."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON, for a script.")]


@app.command()
def run(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the run.")],
    config: OptionalConfig = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in DIR.")] = False,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The sample's name.")] = None,
    thickness: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The sample's thickness, like 3.2mm.")
    ] = None,
    reuse: Annotated[
        Path | None, typer.Option(metavar="RUN", help="Use the calibration of this earlier run.")
    ] = None,
    settings: Settings = None,
    log: Transcript = None,
    as_json: AsJson = False,
) -> None:
    """Calibrate, measure a sample and extract its parameters.

    For the next sample on the same calibration, add --name, --thickness and --reuse.

    Example: labctl run demo.yaml --out runs/first
    """
    with exit_status():
        from labctl.bench.driving.transcript import transcript
        from labctl.cli.extracting import given_keys
        from labctl.cli.running import run_config

        named = {"sample.name": name, "sample.thickness": thickness}
        named["calibration.reuse"] = str(reuse.absolute()) if reuse else None
        with transcript(log):
            status = run_config(config, given_keys(settings or [], named), out, resume, as_json)
        raise typer.Exit(status)


@app.command()
def check(
    config: RequiredConfig,
    settings: Settings = None,
    log: Transcript = None,
    as_json: AsJson = False,
    no_sweep: Annotated[bool, typer.Option("--no-sweep", help="Take no trial sweeps.")] = False,
    no_move: Annotated[bool, typer.Option("--no-move", help="Offer no trial moves.")] = False,
) -> None:
    """Try every instrument, take two sweeps, and check the plan.

    In a terminal it offers to move each motor a little. Nothing moves unless you answer yes.

    Example: labctl check demo.yaml
    """
    with exit_status():
        from labctl.bench.driving.transcript import transcript
        from labctl.cli.extracting import given_keys
        from labctl.cli.running import check_config

        with transcript(log):
            check_config(config, given_keys(settings or [], {}), as_json, not no_sweep, not no_move)


@app.command()
def zero(config: RequiredConfig, log: Transcript = None) -> None:
    """Find the turntable's zero from the plate's reflection.

    Example: labctl zero demo.yaml
    """
    with exit_status():
        from labctl.bench.driving.transcript import transcript
        from labctl.cli.running import zero_turntable

        with transcript(log):
            zero_turntable(config)


@app.command()
def console(
    config: OptionalConfig = None,
    runs: Annotated[Path, typer.Option(metavar="DIR", help="Where runs are kept.")] = Path("runs"),
    log: Transcript = None,
) -> None:
    """Align, calibrate, measure and look at results, on one screen.

    F8 sets up a bench and saves its config, with no YAML to write. F9 gives help.

    Example: labctl console demo.yaml --runs runs
    """
    with exit_status():
        from labctl.bench.config import demo_config
        from labctl.bench.driving.transcript import transcript
        from labctl.console import open_console

        with transcript(log):
            open_console(config or demo_config(), runs)


@app.command(short_help="Serve a simulated bench, for other programs to connect to.")
def sim(config: OptionalConfig = None) -> None:
    """Serve a simulated bench until stopped, and print its resources, the analyser first.

    Example: labctl sim demo.yaml
    """
    with exit_status():
        from labctl.bench.config import Config, demo_config
        from labctl.bench.virtual import VirtualBench

        with VirtualBench(Config.load(config or demo_config()), everything=True) as bench:
            typer.echo("\n".join(bench.resources.values()))
            try:
                while True:
                    time.sleep(0.2)
            except KeyboardInterrupt:
                return  # its ordinary end


@app.command(short_help="Write example configs and data files.")
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where they go.")] = Path(),
) -> None:
    """Write commented example configs for simulated instruments, and simulated sweeps.

    Example: labctl init my-bench
    """
    with exit_status():
        from labctl.bench.config import examples_folder
        from labctl.data.files import read_text, require_room, write_text
        from labctl.data.limits import MAX_YAML_BYTES

        examples = [x for kind in ("*.yaml", "*.s2p") for x in sorted(examples_folder().glob(kind))]
        require_room(folder, [each.name for each in examples])
        for each in examples:
            write_text(folder / each.name, text := read_text(each, MAX_YAML_BYTES))
            typer.echo(f"{each.name:26}{text.splitlines()[0].strip('#! :')}")
        typer.echo(f"Try: labctl run {folder / 'demo.yaml'} --out first")
