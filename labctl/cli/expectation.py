"""What `labctl check` says of the standard deviations to expect."""

from typing import Any

from labctl.bench.checking.expectation import Expectation, Planner
from labctl.bench.checking.trial_sweeps import LEAST_MARGIN_DB
from labctl.bench.config import ConfigFile
from labctl.cli.operator import TerminalOperator
from labctl.data.units import LENGTH
from labctl.errors import InputError
from labctl.extraction.models import AUTO, MODELS

_PARTS = {"re": "real part", "im": "imaginary part", "loss_tangent": "loss tangent"}
_FEW_VALID = 0.9


def expectation_facts(file: ConfigFile, trial: dict[str, Any] | None) -> dict[str, Any]:
    """Return the keys that the JSON gains. `trial` has what the trial sweeps showed."""
    config = file.config
    if not config.rough or (config.model != AUTO and config.model not in MODELS):
        return {}
    # One horn sees nothing in an empty holder, and a faint signal means that it is not empty.
    margin = trial["margin_db"] if trial and config.analyser.arm_horn.ports else 0.0
    planner = Planner(file, margin if margin >= LEAST_MARGIN_DB else None)
    try:
        now = planner.expected()
        facts = _facts(now) | {"signal_to_noise_db": planner.margin_db}
        facts["varies_by_chance"] = now.is_by_chance
        if config.wanted:
            other = planner.with_wanted_thickness(now)
            facts["wanted"] = _facts(other) | {
                "thickness_m": other.config.sample.thickness,
                "is_reached": bool(other.shortfall(now.wanted()) <= 1),
            }
        if best := planner.with_best_poses(now):
            facts["proposal"] = {"poses": [dict(x) for x in best.config.poses], **_facts(best)}
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    return facts


def _facts(expected: Expectation) -> dict[str, Any]:
    return {
        "deviations": expected.real_parts,
        "expected": {
            name: {part: vars(figure) for part, figure in parts.items()}
            for name, parts in expected.figures.items()
        },
        "valid_share": expected.valid_share,
    }


def show_expectation(person: TerminalOperator, file: ConfigFile, facts: dict[str, Any]) -> None:
    config = file.config
    if "expected" not in facts:
        if config.model == AUTO or config.model in MODELS:
            advice = "To see the expected uncertainties, add a key like rough: {eps: 2.5}."
            person.say(advice, "dim")
        return
    noise = "a usual analyser's noise"
    if margin := facts["signal_to_noise_db"]:
        noise = f"the noise of the trial sweeps, which is {margin:.0f} dB below the signal"
    person.say(f"Expect these standard deviations, with {noise}:", "bold")
    _show_figures(person, facts)
    if facts["varies_by_chance"]:
        person.say(
            "Each run measures such sources anew, so its figures may differ two or threefold."
        )
    if wanted := facts.get("wanted"):
        _show_wanted(person, wanted, config.sample.thickness)
    else:
        advice = "To see which thickness would reach a figure, add a key like wanted: {df: 0.0002}."
        person.say(advice, "dim")
    if not (proposal := facts.get("proposal")):
        person.say("The beam spills over the sample at every angle. Use a larger sample.", "yellow")
    elif proposal["poses"] != [dict(each) for each in config.poses]:
        poses = (f"{{theta: {x['theta']:g}, phi: {x['phi']:g}}}" for x in proposal["poses"])
        person.say(f"The smallest uncertainty is with poses: [{', '.join(poses)}]", "bold")
        _show_figures(person, proposal)


def _show_wanted(person: TerminalOperator, wanted: dict[str, Any], stated: float | None) -> None:
    thickness = wanted["thickness_m"]
    if thickness == stated and wanted["is_reached"]:
        person.say("This sample reaches the wanted standard deviations.", "bold")
    elif wanted["is_reached"]:
        person.say(f"A sample of {LENGTH.write(thickness)} would reach the wanted ones:", "bold")
    else:
        nearest = "" if thickness == stated else f" The nearest is {LENGTH.write(thickness)}:"
        person.say(
            "No thickness that was tried reaches the wanted standard deviations; reduce their "
            f"largest source.{nearest}",
            "yellow",
        )
    if thickness != stated:
        _show_figures(person, wanted)


def _show_figures(person: TerminalOperator, facts: dict[str, Any]) -> None:
    for name, parts in facts["expected"].items():
        shown = ("re", "loss_tangent" if "loss_tangent" in parts else "im")
        figures = (
            f"{_PARTS[x]} ±{parts[x]['sd']:.2g} (largest source: {parts[x]['source']})"
            for x in shown
            if x in parts
        )
        person.say(f"  {name}: {', '.join(figures)}")
    if facts["valid_share"] < _FEW_VALID:
        person.say(f"  Only {facts['valid_share']:.0%} of the points would be valid.", "yellow")
