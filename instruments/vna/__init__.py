"""Vector network analysers, opened by driver name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from instruments.errors import InstrumentError
from instruments.link import Connection
from instruments.plugins import Registry
from instruments.vna.anritsu import AnritsuShockLine, AnritsuVectorStar
from instruments.vna.copper_mountain import CopperMountain
from instruments.vna.driver import Driver
from instruments.vna.hp87xx import Hp8720, Hp8753
from instruments.vna.keysight_ena import KeysightEna
from instruments.vna.keysight_fieldfox import KeysightFieldFox
from instruments.vna.keysight_pna import KeysightPna
from instruments.vna.librevna import LibreVna
from instruments.vna.protocol import Analyser, Sweep, SweepSettings
from instruments.vna.rohde_schwarz import RohdeSchwarzZnb, RohdeSchwarzZva
from instruments.vna.session import identify, open_link

__all__ = ["AUTO", "DRIVERS", "Analyser", "Sweep", "SweepSettings", "configure", "open_analyser"]

AUTO = "auto"

_OWN: dict[str, type[Driver]] = {
    "keysight-pna": KeysightPna,
    "keysight-ena": KeysightEna,
    "keysight-fieldfox": KeysightFieldFox,
    "hp-8753": Hp8753,
    "hp-8720": Hp8720,
    "copper-mountain": CopperMountain,
    "rohde-schwarz-znb": RohdeSchwarzZnb,
    "rohde-schwarz-zva": RohdeSchwarzZva,
    "anritsu-shockline": AnritsuShockLine,
    "anritsu-vectorstar": AnritsuVectorStar,
    "librevna": LibreVna,
}
DRIVERS: Mapping[str, Callable[[Connection], Analyser]] = Registry("labctl.analysers", _OWN)


def open_analyser(driver: str, connection: Connection) -> Analyser:
    """Connect and identify. No setting changes until `configure`.

    With `AUTO`, the reply to `*IDN?` chooses among our own drivers.
    """
    if driver == AUTO:
        return _recognise(connection)
    if driver not in DRIVERS:
        raise InstrumentError(
            f"{connection.resource}: there is no analyser driver {driver!r}; "
            f"choose from {', '.join([AUTO, *DRIVERS])}"
        )
    return DRIVERS[driver](connection)


def configure(
    analyser: Analyser,
    settings: SweepSettings,
    ports: Sequence[int],
    *,
    keep_correction: bool = False,
    as_found: Collection[str] = (),
) -> SweepSettings:
    """Prepare sweeps on any driver, and return the settings as read back.

    `as_found` may name `power_dbm` and `if_bandwidth_hz`, which then keep the analyser's own values
    if the driver is able to.

    A plug-in need not be able to leave the power alone or to keep the analyser's own calibration
    on. One that does not say that it can is refused here, and never handed such a request.
    """
    if "power_dbm" in as_found and getattr(analyser, "can_leave_power", False):
        settings = replace(settings, power_dbm=None)
    if "if_bandwidth_hz" in as_found and isinstance(analyser, Driver):
        own_hz = analyser.found_bandwidth_hz() or settings.if_bandwidth_hz
        settings = replace(settings, if_bandwidth_hz=own_hz)
    driver = f"the driver of {analyser.identity[:80]!r}"
    if settings.power_dbm is None and not getattr(analyser, "can_leave_power", False):
        raise InstrumentError(f"{driver} cannot leave the power unchanged; give a power in dBm")
    method = getattr(analyser, "configure_corrected" if keep_correction else "configure", None)
    if method is None:
        raise InstrumentError(
            f"{driver} cannot keep the analyser's own calibration on; choose another method"
        )
    actual: SweepSettings = method(settings, ports)
    return actual


def _recognise(connection: Connection) -> Analyser:
    # The driver takes the link over, since a server of one client may be slow to take another.
    link = open_link(connection)
    try:
        identity = identify(link)
        for driver in _OWN.values():
            if driver.IDENTITY.match(identity):
                return driver(connection, link)
        for name, driver in _OWN.items():
            if driver.RELATED and driver.RELATED.match(identity):
                problem = f"no driver was written for {identity[:80]!r}"
                raise link.fault(problem, f"write driver: {name} to try that of a related model")
        raise link.fault(
            f"{identity[:80]!r} is not an analyser that is recognised",
            f"check the address, or name a driver: {', '.join(DRIVERS)}",
        )
    except BaseException:
        link.close()
        raise
