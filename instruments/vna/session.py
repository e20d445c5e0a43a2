"""A conversation with an analyser: its name, its error queue, and starting afresh."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import ClassVar

from instruments.errors import InstrumentError, PassingFault, Silence
from instruments.link import Connection, Framing, Link

NOBODY_ELSE = "check that nobody else is using the analyser"

_MAX_ERRORS = 100  # bounds the reading of a queue that never empties
_ERRORS_SHOWN = 3
_PROBE_S = 1.0  # the first wait for the reply to a query that the analyser may not know
_GREETING = "100 Connection accepted"  # a VectorStar's socket may open with it
_MISMATCH = "the driver does not suit this model or firmware; labctl check lists every such command"


class Refusal(InstrumentError):
    """The analyser did not accept a command. `reported` holds the errors that it gave."""

    command = reported = ""


def identify(link: Link, query: str = "*IDN?") -> str:
    """Ask the instrument its name."""
    with link.exchange(query) as lines:
        return next(line for line in lines if not line.startswith(_GREETING))


class Session:
    """A link that can be replaced, to an analyser that reports errors as SCPI lays down.

    Once `refused` is a dict, the session is a survey: it notes each refusal there, by command, and
    goes on wherever it can. Its sweeps are then no measurements.
    """

    ASK_NAME: ClassVar[str] = "*IDN?"
    _ASK_ERROR: ClassVar[str] = "SYST:ERR?"
    _CLEAR: ClassVar[tuple[str, ...]] = ("*CLS",)
    _NOT_UNDERSTOOD = re.compile(r"^-1\d\d\b|syntax error|command error|undefined header", re.I)

    def __init__(self, link: Link) -> None:
        self.link = link
        self.identity = ""
        self.refused: dict[str, str] | None = None
        self.lacking: set[str] = set()  # the queries that `ask_if_known` has found unknown
        self._accepted: set[str] = set()  # the forms of the commands that have brought no error
        self._suspects: list[str] = []  # the others that came before the latest errors

    @property
    def on_socket(self) -> bool:
        return self.link.connection.resource.upper().endswith("::SOCKET")

    def reopen(self) -> None:
        """Leave late replies behind, and make sure of reaching the same instrument."""
        if not self.on_socket:
            self.link.reconnect(self.ASK_NAME, self.identity)  # with a device clear
            return
        self.link.close()
        unanswered, self.link = self.link.unanswered, open_link(self.link.connection)
        self.link.unanswered = unanswered
        if (identity := identify(self.link, self.ASK_NAME)) != self.identity:
            self.link.close()
            problem = f"{identity[:80]!r} now answers in place of {self.identity[:80]!r}"
            raise self.link.fault(problem, "check the address", PassingFault)

    def execute(self, doing: str, *commands: str, kind: type[InstrumentError] = Refusal) -> None:
        """Send `commands`, if any, then empty the error queue and raise whatever it held."""
        if not (errors := self.attempt(*commands)):
            return
        suspects = self._suspects or list(commands) or [f"a command for {doing}"]
        known = [each for each in suspects if _form(each) in map(_form, self.refused or ())]
        culprit = " or ".join(known if len(known) >= len(errors) else suspects)
        if any(map(self._NOT_UNDERSTOOD.search, errors)):
            unknown = self._unknown(culprit, errors)
            # During a run the error may be another client's, and so is worth another try.
            raise unknown if self.refused is not None or kind is Refusal else kind(*unknown.args)
        fault = self.link.fault(
            f"the analyser reported error {_listed(errors)} while {doing}",
            "check its screen, and that the settings are within its range",
            kind,
        )
        if isinstance(fault, Refusal):
            fault.command, fault.reported = culprit, _listed(errors)
        raise fault

    def execute_each(self, *commands: str) -> list[str]:
        """Send `commands` one at a time, so that an error names its command.

        Return those that were accepted, which outside a survey are all.
        """
        accepted = []
        for command in commands:
            with self.going_on():
                self.execute(f"executing {command}", command)
                accepted.append(command)
        return accepted

    @contextmanager
    def explaining_silence(self) -> Iterator[None]:
        """Read the error queue after a query that went unanswered, before the cable is blamed."""
        try:
            yield
        except Silence as silence:
            errors = []
            with suppress(InstrumentError):
                self.reopen()
                errors = self._complaints()
            if any(map(self._NOT_UNDERSTOOD.search, errors)):
                others = self._suspects if len(errors) > 1 else []
                raise self._unknown(" or ".join([*others, silence.query]), errors) from None
            if errors:
                problem = f"the analyser met {silence.query} with error {_listed(errors)}"
                raise self.link.fault(problem, "check its screen", PassingFault) from None
            raise PassingFault(str(silence)) from silence  # so that the queue is read only once

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """In a survey, note a refusal within the block, and go on after it."""
        if self.refused is None:
            yield
            return
        try:
            with self.explaining_silence():
                yield
        except Refusal as refusal:
            if not refusal.command:
                raise
            if _form(refusal.command) not in map(_form, self.refused):
                self.refused[refusal.command] = refusal.reported

    def attempt(self, *commands: str) -> list[str]:
        """Send `commands`, if any, then empty the error queue and return what it held."""
        errors: list[str] = []
        while len(errors) < _MAX_ERRORS and (error := self._next_error(*commands)):
            errors.append(error)
            commands = ()
        texts = [x for x in self.link.unanswered if isinstance(x, str) and "?" not in x]
        sent = {_form(each): each for each in reversed(texts)}
        self.link.unanswered.clear()
        if not errors:
            self._accepted |= sent.keys()
        self._suspects = [sent[form] for form in reversed(sent) if form not in self._accepted]
        return errors

    def ask_if_known(self, query: str) -> str | None:
        """Return the reply to `query`, or None if the analyser does not know it.

        It shows that by silence and an error. The first wait is short, because a model may lack
        several queries; silence with no error is then given the whole time-out.
        """
        if query in self.lacking:
            return None
        with suppress(PassingFault):
            return self._probe(query, min(_PROBE_S - self.link.connection.timeout_s, 0.0))
        return self._probe(query, 0.0)

    def _probe(self, query: str, extra_s: float) -> str | None:
        try:
            return self.link.query(*self._CLEAR, query, extra_s=extra_s)
        except PassingFault:
            self.reopen()
            if not self._complaints():
                raise
            self.lacking.add(query)
            return None

    def _complaints(self) -> list[str]:
        # Errors from -400 down only say that a reply was abandoned.
        return [error for error in self.attempt() if not error.startswith("-4")]

    def _unknown(self, command: str, errors: Sequence[str]) -> Refusal:
        problem = f"the analyser does not know {command}, and reported error {_listed(errors)}"
        refusal = self.link.fault(problem, _MISMATCH, Refusal)
        assert isinstance(refusal, Refusal)
        refusal.command, refusal.reported = command, _listed(errors)
        return refusal

    def clear(self) -> None:
        """Empty the error queue and the event register."""
        self.attempt(*self._CLEAR)

    def _next_error(self, *commands: str) -> str | None:
        return self.link.query_as(self._parse_error, *commands, self._ASK_ERROR)

    def _parse_error(self, reply: str) -> str | None:
        code, text = reply.split(",", 1)
        text = text.strip(" \"'")
        return f"{int(code)} ({text[:200]})" if int(code) else None


def _form(commands: str) -> str:
    """Return the headers alone, so that one command is known whatever its numbers and values."""
    headers = (each.partition(" ")[0] for each in commands.split(" or "))
    return " ".join(re.sub(r"[-+.\d]+(E[-+]\d+)?", "", each) for each in headers)


def _listed(errors: Sequence[str]) -> str:
    return ", ".join(errors[:_ERRORS_SHOWN])


def open_link(connection: Connection) -> Link:
    """Open a link whose messages end in a line feed, as every analyser's do."""
    return Link(connection, Framing())
