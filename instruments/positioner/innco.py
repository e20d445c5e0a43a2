"""The driver of the innco CO3000.

It is written from single pages of the manual. The LAN port 5025 and its terminator LF are
unconfirmed. So are the error codes, whether `BU` lags, and the limits `LL` and `UL` of a linear
device.
"""

from collections.abc import Sequence
from contextlib import suppress

from instruments.errors import InstrumentError
from instruments.link import Guard
from instruments.positioner.registers import RegisterController, selecting
from instruments.replies import finite_number


class Innco(RegisterController):
    """The driver of a CO3000, which answers every command, and whose stop halts every device."""

    def close(self) -> None:
        try:
            if self._prepared and self._link.trusted:
                with suppress(InstrumentError):
                    self._link.query("LO")  # gives the front panel back
        finally:
            super().close()

    def _identify(self) -> str:
        if "INNCO" not in (identity := self._probe("*IDN?")).upper():
            raise self._wrong_instrument(identity, "an innco controller")
        return identity

    def _set(self, axis: int, command: str, guard: Guard | None = None) -> None:
        self._ask(axis, command, finite_number, guard)

    def _write_stop(self, axes: Sequence[int]) -> None:
        # A new connection may have to enter remote mode first, which selecting does.
        messages = ["ST"] if self._link.trusted else ["ST", selecting(axes[0]), "ST"]
        self._link.send_stop(*messages, replies=len(messages))
