"""What `run`, `check` and `zero` do, and show."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from labctl.bench.checking.check import Check
from labctl.bench.config import Config, ConfigFile
from labctl.bench.config.hardware import SIMULATED, axis_label
from labctl.bench.control import Control
from labctl.bench.driving.session import Bench
from labctl.bench.driving.transcript import Transcript
from labctl.bench.driving.zeroing import find_zero
from labctl.bench.events import Operator
from labctl.bench.planning import forecast
from labctl.bench.running.conclusion import conclude, conclude_series, measure
from labctl.bench.running.worker_thread import work_the_bench
from labctl.cli.app import FAILED_VERIFICATION
from labctl.cli.batch import run_all
from labctl.cli.expectation import expectation_facts, show_expectation
from labctl.cli.operator import TerminalOperator, has_terminal
from labctl.cli.series import show_series, with_progress
from labctl.cli.terminal import say, show_json, show_result, slow_progress
from labctl.data.results import summary
from labctl.data.schemas.given_values import converted
from labctl.report.wording import duration

_SIMULATED_SAMPLE = (
    "On a simulated bench, the thickness that you state does not change the sample in the holder. "
    "To change that too, add an option like --set simulation.layers.1.thickness=3mm"
)


def run_config(
    config: Path | None, keys: Mapping[str, object], out: Path, resume: bool, as_json: bool
) -> int:
    """Run a config with `keys` replacing its own, and return the exit status."""
    file = ConfigFile.for_run(config, out, resume, keys)
    sets_layers = any(key.startswith("simulation") for key in keys)
    is_simulated = file.config.analyser.resource == SIMULATED
    with TerminalOperator(as_json) as person:
        if is_simulated and "sample.thickness" in keys and not sets_layers:
            person.say(_SIMULATED_SAMPLE, "yellow")
        ahead = measure(file, out, resume, person)
        person.say("Calibrating and extracting")
    if file.config.series:
        runner = partial(with_progress, as_json, partial(ahead.outcomes, run_all))
        return show_series(*conclude_series(out, runner), out, as_json)
    with slow_progress("Extracting"):
        result, stored = conclude(out)
    if as_json:
        show_json(summary(result))
    else:
        show_result(summary(result), out, stored.written)
    if stored.remark:
        say(stored.remark, on_stderr=as_json)
    return 0 if result.passed else FAILED_VERIFICATION


def check_config(
    config: Path,
    keys: Mapping[str, object],
    as_json: bool,
    sweeps: bool = True,
    offers_moves: bool = True,
) -> None:
    """Try the instruments, and show the plan and its forecast. It asks only at a terminal."""
    file = ConfigFile.load(config, converted(keys, Config))
    check = Check(file, sweeps, offers_moves and not as_json and has_terminal())
    with TerminalOperator(as_json) as person:
        facts = work_the_bench(check.carry_out, person)
        bandwidth = {"if_bandwidth": facts["analyser"]["settings"]["if_bandwidth_hz"]}
        as_set = file.config.model_copy(
            update={"sweep": file.config.sweep.model_copy(update=bandwidth)}
        )
        plan = forecast.schedule(as_set, check.steps)
        if series := file.config.series:
            plan = replace(plan, machine_s=max(plan.machine_s, series.duration))
        facts |= {
            "steps": [text for is_task, text in plan.lines if not is_task],
            "tasks": [text for is_task, text in plan.lines if is_task],
            "machine_s": plan.machine_s,
            "operator_s": plan.tasks * forecast.TASK_S,
            "warnings": forecast.warnings(file.config),
        }
        if not as_json:  # first, since the rehearsals take some seconds
            _show_check(person, file.config, plan, facts)
        with slow_progress("Rehearsing the run"):
            facts |= expectation_facts(replace(file, config=as_set), facts.get("sweep"))
        if as_json:
            show_json(facts)
        else:
            show_expectation(person, file, facts)


def zero_turntable(config: Path) -> None:
    """Find the turntable's zero, and say what to write in the config."""
    file = ConfigFile.load(config)

    def work(relay: Operator, control: Control) -> float:
        record = Transcript("zero", file.text)
        bench = Bench(file.config, relay, control, transcript=record)
        with record.saved_on_fault(config), bench:
            return find_zero(bench)

    with TerminalOperator() as person:
        angle, axis = work_the_bench(work, person), file.config.axes.turntable
        assert axis is not None  # or no zero would have been found
        person.say(f"The plate faces the fixed horn at θ = {angle:z.2f}° by the present zero.")
        person.say(f"In {config}, set axes.turntable.zero to {axis.reading(angle):z.2f}", "bold")


def _show_check(
    person: TerminalOperator, config: Config, plan: forecast.Schedule, facts: dict[str, Any]
) -> None:
    for name, position in facts["angles"].items():
        person.say(f"The {axis_label(name)} is at {position:z.2f}{config.axes.named()[name].unit}.")
    number = 0
    for is_task, text in plan.lines:
        if is_task:
            person.say(f"Operator: {text}", "bold")
        else:
            number += 1
            person.say(f"{number:>4}  {text}")
    person.say(
        f"{number} sweeps and {plan.tasks} tasks, all within the limits. Expected time: "
        f"{duration(plan.machine_s)} of sweeping and moving, and about "
        f"{duration(facts['operator_s'])} for the operator."
    )
    for warning in facts["warnings"]:
        person.say(warning, "yellow")
