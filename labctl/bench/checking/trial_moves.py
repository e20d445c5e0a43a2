"""A small move of each motor, with a person to say whether its scale and its sense are right."""

from collections.abc import Iterator

from instruments.errors import InstrumentError
from labctl.bench.config.hardware import axis_label
from labctl.bench.driving.session import Bench
from labctl.bench.events import Finding, Question
from labctl.errors import InputError

_STEPS = (5.0, -5.0, 2.0, -2.0)  # degrees or millimetres; the first that the limits allow is taken
_SENSES = {  # positive, and negative
    "turntable": ("clockwise, seen from above", "anticlockwise, seen from above"),
    "roll": ("anticlockwise, seen from the fixed horn", "clockwise, seen from the fixed horn"),
    "arm": ("anticlockwise, seen from above", "clockwise, seen from above"),
    "line": ("away from the holder", "towards the holder"),
    "x": ("to the right, seen from the fixed horn", "to the left, seen from the fixed horn"),
    "y": ("downwards", "upwards"),
}
_OF_A_HORN = ("in the sense from TE to TM", "in the sense from TM to TE")


class Declined(Exception):
    """The operator has answered no before a motor was to move."""


def try_axes(bench: Bench) -> Iterator[str]:
    """Offer to move each motor there and back, and yield each fault that the operator sees."""
    offer = (
        "Shall each motor move a little, so that you can check its scale and its sense? You are "
        "asked before each move. Keep a hand on the motors' switch."
    )
    if not (bench.motors and _affirms(bench, offer)):
        return
    for name in bench.motors:
        try:
            if fault := _try_axis(bench, name):
                yield fault
        except Declined:
            bench.tell(Finding(f"The {axis_label(name)} is not tried."))


def _try_axis(bench: Bench, name: str) -> str | None:
    stage, axis, label = bench.stage, bench.config.axes.named()[name], axis_label(name)
    stage.make_ready([name])
    start = stage.read()[name]
    if (step := next((x for x in _STEPS if _has_room(bench, name, start, x)), None)) is None:
        text = f"The {label} is not tried, as its limits leave no room to go there and back."
        bench.tell(Finding(text, is_good=False))
        return None
    move = f"{axis.show(abs(step))} {_SENSES.get(name, _OF_A_HORN)[step < 0]}"
    if not _affirms(bench, f"Note where the {label} stands. Shall it now move by {move}?"):
        raise Declined
    try:
        stage.move_to({name: start + step})
    except InputError as refusal:  # as another axis stands now
        bench.tell(Finding(f"The {label} is not tried, as {refusal}.", is_good=False))
        return None
    is_right = _affirms(bench, f"Did the {label} move by {move}? It goes back after your answer.")
    stage.move_to({name: start})
    if is_right:
        bench.tell(Finding(f"The {label} moved by {move}, as it should."))
        return None
    bench.tell(Finding(f"The {label} did not move by {move}.", is_good=False))
    return (
        f"the {label} did not move as it was told; if it went the other way, write sense: "
        f"{-axis.sense} under axes.{name}; if another part moved, check axes.{name}.axis; if the "
        "distance was wrong, check the scale in the controller or in its options"
    )


def _has_room(bench: Bench, name: str, start: float, step: float) -> bool:
    try:
        bench.stage.require_room([("a trial", {name: x}) for x in (start + step, start)])
    except (InputError, InstrumentError):
        if name not in bench.stage.referenced:  # a fault of the controller, and not a limit
            raise
        return False
    return True


def _affirms(bench: Bench, text: str) -> bool:
    bench.ask(question := Question(text))
    return question.is_affirmed
