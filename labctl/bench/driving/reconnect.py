"""An instrument whose passing faults are retried on a fresh connection."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from instruments.errors import InstrumentError, PassingFault
from labctl.bench.control import Control
from labctl.bench.events import Notice, Operator

_ATTEMPTS = 4
_FIRST_WAIT_S = 0.1


class _Closable(Protocol):
    def close(self) -> None: ...


Driver = TypeVar("Driver", bound=_Closable)
Answer = TypeVar("Answer")


@dataclass
class Supervised(Generic[Driver]):
    """An instrument that is opened when it is needed, and opened again after a fault."""

    open: Callable[[], Driver]
    control: Control
    operator: Operator
    name: str = "instrument"
    prepare: Callable[[Driver], object] = lambda _: None  # after each opening
    driver: Driver | None = None

    def do(self, action: Callable[[Driver], Answer]) -> Answer:
        """Carry out an action on the driver.

        `action` must be safe to begin again. After any fault, the connection is not reused.
        """
        for attempt in range(_ATTEMPTS):
            self.control.check()
            try:
                if self.driver is None:
                    self.driver = self.open()
                    self.prepare(self.driver)
                    self.control.check()  # preparing lifts a stop that came just before it
                return action(self.driver)
            except InstrumentError as fault:
                self.close()
                self.control.check()
                if not isinstance(fault, PassingFault) or attempt == _ATTEMPTS - 1:
                    raise
                text = f"Trying again on a new connection ({self.name}), after this fault: {fault}"
                self.operator.tell(Notice(text, logged_as="reconnections"))
                self.control.wait(_FIRST_WAIT_S * 3**attempt)
        raise AssertionError("the last attempt returns or raises")

    def close(self) -> None:
        driver, self.driver = self.driver, None
        if driver is not None:
            with suppress(InstrumentError):
                driver.close()
