"""Motion controllers, opened by driver name."""

from collections.abc import Callable, Mapping

from instruments.errors import InstrumentError
from instruments.link import Connection
from instruments.plugins import Registry
from instruments.positioner.commands import Commands
from instruments.positioner.controller import Controller
from instruments.positioner.ets_lindgren import Ets2090, EtsEmcenter
from instruments.positioner.grbl import Grbl
from instruments.positioner.innco import Innco
from instruments.positioner.maturo import Maturo
from instruments.positioner.newport_esp301 import NewportEsp301
from instruments.positioner.newport_smc100 import NewportSmc100
from instruments.positioner.protocol import Abilities, AxisName, Positioner, Reference, abilities_of
from instruments.positioner.thorlabs_apt import ThorlabsApt
from instruments.positioner.zaber import Zaber

__all__ = [
    "DRIVERS",
    "Abilities",
    "AxisName",
    "Controller",
    "Positioner",
    "Reference",
    "abilities_of",
    "open_positioner",
]

DRIVERS: Mapping[str, Callable[[Connection], Positioner]] = Registry(
    "labctl.positioners",
    {
        "newport-esp301": NewportEsp301,
        "newport-smc100": NewportSmc100,
        "thorlabs-apt": ThorlabsApt,
        "zaber": Zaber,
        "grbl": Grbl,
        "ets-emcenter": EtsEmcenter,
        "ets-2090": Ets2090,
        "innco": Innco,
        "maturo": Maturo,
        "commands": Commands,
    },
)


def open_positioner(driver: str, connection: Connection) -> Positioner:
    """Connect and identify. Nothing moves."""
    if driver not in DRIVERS:
        raise InstrumentError(
            f"{connection.resource}: there is no positioner driver {driver!r}; "
            f"choose from {', '.join(DRIVERS)}"
        )
    return DRIVERS[driver](connection)
