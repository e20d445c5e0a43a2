"""The exceptions that drivers raise."""


class InstrumentError(Exception):
    """An instrument is unreachable, refused a command, or did not do as it was told."""


class PassingFault(InstrumentError):
    """A lost connection, or a late, garbled or stale reply: a fresh connection may cure it."""


class Silence(PassingFault):
    """No complete reply to `query` came in time."""

    query = ""
