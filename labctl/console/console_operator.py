"""The console's operator passes the runner's events and questions to the state."""

from collections.abc import Callable

from labctl.bench import events
from labctl.bench.config.hardware import axis_label
from labctl.bench.control import Control
from labctl.bench.events import (
    Connected,
    Event,
    Finding,
    Homing,
    Moved,
    Notice,
    Request,
    RetakeOffer,
    SweepSaved,
)
from labctl.console.state import Message, Question, State

_POLL_S = 0.02


class ConsoleOperator:
    def __init__(self, state: State, control: Control) -> None:
        self._state, self._control = state, control
        self._homing: Message | None = None
        self.sweeps_kept = 0  # doubtful ones, which the operator chose not to take again
        self.findings: list[Finding] = []
        self.on_sweep: Callable[[SweepSaved], None] = lambda _: None

    def tell(self, event: Event) -> None:
        state = self._state
        match event:
            case Connected(identities, simulated):
                state.is_simulated, state.identities = simulated, identities
            case Homing(axis):
                state.say(f"Homing the {axis_label(axis)}.")
                self._homing = state.news
            case Moved(angles):
                state.angles = angles
                if state.news is self._homing:  # which is over
                    state.news = None
            case Notice(text):
                state.say(text, "caution")
            case Finding():
                self.findings.append(event)
            case SweepSaved():
                self.on_sweep(event)

    def ask(self, request: Request) -> None:
        decline = request.decline if isinstance(request, RetakeOffer) else None
        affirm = request.affirm if isinstance(request, events.Question) else None
        state, question = self._state, Question(request.instruction, decline, affirm)
        self._control.check()
        state.jog_until, state.question = 0.0, question
        try:
            while not question.answered.wait(_POLL_S):
                self._control.check()
            self._control.check()
        finally:
            state.question = None
        self.sweeps_kept += isinstance(request, RetakeOffer) and request.is_declined
        state.held = request.arrangement or state.held
